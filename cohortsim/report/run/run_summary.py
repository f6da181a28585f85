"""What `cohortsim run` prints."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from cohortsim.language import Language
from cohortsim.report.page import Block, Heading, Items, Paragraph
from cohortsim.report.passages import files_written
from cohortsim.report.run import headlines
from cohortsim.report.run.view import RunView
from cohortsim.report.verdict import verdict
from cohortsim.runs.results import Run


def run_summary(run: Run, say: Language, folder: Path, *, report: bool) -> Iterator[Block]:
    shown = RunView(run, say)
    figures = headlines.Headlines(shown)
    yield Heading(headlines.title(shown))
    yield Paragraph(headlines.subtitle(shown))
    yield from figures.cohort()
    yield from figures.groups(brief=True)
    yield from figures.net_survival()
    for key, items in (("run.rates", list(_rates(shown))), ("run.notes", headlines.remarks(shown))):
        if items:
            yield from (Heading(say(key)), Items(items))
    yield Heading(say("run.verdict"))
    yield from verdict(run.validation, say, shown.label)
    yield from files_written(say, folder, report=report)


def _rates(shown: RunView) -> Iterator[str]:
    """For each event, where its rates came from and how its table is closed."""
    for event in shown.model.events:
        spans = headlines.basis_spans(shown, event)
        origins = "; ".join(f"{shown.label(basis)} {ages}" for basis, ages in spans.items())
        sentences = [shown.say("input.basis", spans=origins)] if spans else []
        sentences += headlines.closing_rules(shown, event)
        if sentences:
            yield f"{shown.heading(event)}. {' '.join(sentences)}"
