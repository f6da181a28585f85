"""What `cohortsim run` prints."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from cohortsim.language import Language
from cohortsim.report.calibration_summary import calibration_blocks
from cohortsim.report.common_text import ORDERS_IN_A_TERMINAL, files_written
from cohortsim.report.order_table import order_tables
from cohortsim.report.page import Block, Heading, Items, Paragraph
from cohortsim.report.run import headlines, model_words
from cohortsim.report.run.calendar_section import calendar_summary
from cohortsim.report.run.view import RunView
from cohortsim.report.validation_summary import verdict
from cohortsim.runs.run_folder import Run


def run_summary(run: Run, say: Language, folder: Path, *, report: bool) -> Iterator[Block]:
    """Summarise a run for the terminal: its figures, cautions, verdict and files."""
    view = RunView(run, say)
    figures = headlines.Headlines(view)
    yield Heading(headlines.title(view))
    yield Paragraph(headlines.subtitle(view))
    yield from map(Paragraph, model_words.starting_state(view))
    yield from figures.summary.cohort(brief=view.is_crowded)
    if view.is_crowded:
        yield Paragraph(say("course.main_figures"), "note")
    else:
        orders = run.tables.get("orders")
        yield from order_tables(orders, say, view.labels, most=ORDERS_IN_A_TERMINAL)
    yield from calendar_summary(view, figures)
    yield from figures.groups(brief=True)
    yield from figures.net_survival()
    yield from calibration_blocks(view.record.scenario, view.say, view.labels, brief=True)
    if rates := list(_rates(view)):
        yield Heading(say("run.rates"))
        yield Items(rates)
    if remarks := headlines.remarks(view):
        yield Heading(say("run.notes"))
        yield Items(remarks)
    yield Heading(say("run.verdict"))
    yield from verdict(run.validation, say, view.label)
    yield from files_written(say, folder, report=report)


def _rates(view: RunView) -> Iterator[str]:
    """Say, for each event, where its rates came from and how its table is closed."""
    for event in view.model.events:
        spans = headlines.basis_spans(view, event)
        origins = "; ".join(f"{view.label(basis)} {ages}" for basis, ages in spans.items())
        sentences = []
        if spans:
            sentences = [view.say("input.basis", spans=origins)]
        sentences += headlines.closing_rules(view, event)
        if sentences:
            yield f"{view.heading(event)}. {' '.join(sentences)}"
