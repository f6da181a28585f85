"""A run's report: the verdict, what went in, what happened, what came back, how to repeat it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from cohortsim.errors import located
from cohortsim.language import Language
from cohortsim.report.figure_files import FIGURE_HEIGHT
from cohortsim.report.names import sentence_case
from cohortsim.report.page import (
    REPORT,
    Block,
    Chart,
    Code,
    Heading,
    Items,
    Page,
    Paragraph,
    Section,
    write_page,
)
from cohortsim.report.passages import made_with
from cohortsim.report.run import estimate_figures as recovered
from cohortsim.report.run import headlines
from cohortsim.report.run import input_figures as inputs
from cohortsim.report.run import life_figures as lives
from cohortsim.report.run.run_life_table import life_table
from cohortsim.report.run.view import Event, RunView
from cohortsim.report.verdict import every_check, verdict
from cohortsim.runs.results import Run, load_run
from cohortsim.support.folders import staged_folder

_LIFE_LINES_HEIGHT = 4.2
_FEW_AGES = 10


def write_run_report(run: Run, folder: Path, say: Language) -> None:
    """Write report.html and figures/ into `folder`."""
    write_page(run_page(run, say), folder, say)


def redraw(folder: Path, say: Language, *, formats: Sequence[str] = ()) -> None:
    """Draw a stored run's report again, with its figures also in `formats`."""
    run = load_run(folder)
    with located(folder):
        page = run_page(run, say)
    with staged_folder(folder, "run", names=[REPORT], adding=True) as stage:
        write_page(page, stage, say, formats=formats)


def run_page(run: Run, say: Language) -> Page:
    shown = RunView(run, say)
    figures = headlines.Headlines(shown)
    sections = {
        "section.results": _results(shown, figures),
        "section.went_in": _went_in(shown),
        "section.happened": _happened(shown),
        "section.came_back": _came_back(shown, figures),
        "section.groups": _groups(shown, figures),
        "section.checks": every_check(run.validation, say, shown.label),
        "section.repeat": _repeat(shown),
    }
    return Page(
        headlines.title(shown),
        headlines.subtitle(shown),
        [Section(say(key), list(blocks)) for key, blocks in sections.items()],
    )


def _chart(
    shown: RunView,
    figure: Callable[..., object],
    caption: str,
    *,
    height: float = FIGURE_HEIGHT,
    **options: Any,
) -> Chart:
    """Its file is named after the function in `cohortsim.plots` that draws it."""
    name = "-".join([figure.__name__, *options.values()])
    return Chart(name, caption, partial(figure, shown.run, lang=shown.say.code, **options), height)


def _results(shown: RunView, figures: headlines.Headlines) -> Iterator[Block]:
    yield from verdict(shown.run.validation, shown.say, shown.label)
    yield Items(figures.in_words())
    yield from figures.cohort()
    yield Paragraph(shown.say("headline.how_to_read"), "note")
    if remarks := headlines.remarks(shown):
        yield from (Heading(shown.say("run.notes")), Items(remarks))


def _went_in(shown: RunView) -> Iterator[Block]:
    say, events = shown.say, shown.model.events
    yield Paragraph(say("input.introduction"))
    if len(events) > len(shown.events):
        yield Paragraph(say("input.many", shown=len(shown.events), all=len(events)), "caution")
    for event in events:
        yield Heading(shown.heading(event))
        yield Paragraph(" ".join([*_role(shown, event), *headlines.closing_rules(shown, event)]))
        yield Items(list(_basis(shown, event)))
        if event in shown.events:
            yield from _input_charts(shown, event)
    if shown.model.sources:
        yield from (Heading(say("input.sources")), Items([*map(shown.text, shown.model.sources)]))


def _role(shown: RunView, event: Event) -> Iterator[str]:
    say = shown.say
    if len(event.moves) == len(shown.model.states):
        yield say("input.any_state")
    else:
        yield say("input.from", states=shown.listed(event.moves))
    if targets := [to for state, to in event.moves.items() if to not in (None, state)]:
        yield say("input.to", states=shown.listed(dict.fromkeys(map(str, targets))))
    if event.ends_history:
        yield say("input.ends")
    if event.recurs:
        yield say("input.recurs")
    if not event.has_age_schedule:
        yield say("input.duration_only")
    if event.differs_by:
        yield say("input.differs", traits=shown.listed(event.differs_by))


def _basis(shown: RunView, event: Event) -> Iterator[str]:
    for basis, ages in headlines.basis_spans(shown, event).items():
        meaning = shown.text(shown.model.basis.get(basis, ""))
        yield f"{sentence_case(shown.label(basis))}, {ages}. {meaning}".strip()


def _input_charts(shown: RunView, event: Event) -> Iterator[Block]:
    say, chart = shown.say, partial(_chart, shown, event=event.name)
    if not inputs.schedules_of(shown, event):
        yield Paragraph(say("input.zero"), "caution")
        return
    yield chart(inputs.hazard, say("caption.hazard"))
    yield chart(inputs.cumulative_hazard, say("caption.cumulative"))
    yield chart(inputs.survival, say("caption.survival"))
    from_the_start = shown.model.states[0] in event.moves or not event.has_age_schedule
    caption = [say("caption.inversion"), *[say("caption.later_state")] * (not from_the_start)]
    yield chart(inputs.inversion, " ".join(caption))
    if inputs.duration_factors(shown, event):
        yield chart(inputs.duration_factor, say("caption.duration"))


def _happened(shown: RunView) -> Iterator[Block]:
    say = shown.say
    if not len(shown.run.tables["lives"]):
        yield Paragraph(say("absent.lives"), "caution")
    else:
        yield _chart(shown, lives.life_lines, say("caption.lives"), height=_LIFE_LINES_HEIGHT)
    if shown.by_state("share").notna().any(axis=None):
        caption = "caption.states_survey" if shown.model.survivors_only else "caption.states"
        yield _chart(shown, lives.states, say(caption), height=_LIFE_LINES_HEIGHT)


def _came_back(shown: RunView, figures: headlines.Headlines) -> Iterator[Block]:
    say = shown.say
    yield Paragraph(say("recovered.introduction"))
    for event in shown.events:
        yield Heading(shown.heading(event))
        yield from _recovered(shown, event)
    if stacks := lives.stacks_of(shown):
        yield Heading(say("recovered.competing"))
        for kind in stacks:
            yield _chart(shown, lives.stacked_incidence, say(f"stacked.{kind}"), of=kind)
    if table := figures.net_survival():
        yield from (Heading(say("recovered.net")), Paragraph(say("recovered.net_introduction")))
        yield from table
        yield _chart(shown, recovered.net_survival, say("caption.net"))
    yield Heading(say("life.heading"))
    yield from life_table(shown)


def _recovered(shown: RunView, event: Event) -> Iterator[Block]:
    say, chart = shown.say, partial(_chart, shown, event=event.name)
    has = partial(recovered.has_values, shown, event=event)
    if not has(table="rates", column="rate"):
        unseen = shown.model.survivors_only and event.ends_history
        yield Paragraph(say("unchecked.survivors" if unseen else "absent.exposure"), "caution")
        return
    count, years = shown.count(event), shown.rows("rates", event)["exposure"].sum()
    yield Paragraph(say("recovered.counts", count=count, years=years))
    if not count:
        yield Paragraph(say("absent.events"), "caution")
    if count or inputs.schedules_of(shown, event):
        caption = [say("caption.rates")]
        caption += [say("caption.all_women")] * recovered.has_rate_over_all_women(shown, event)
        yield chart(recovered.rates, " ".join(caption))
    if has(table="rates", column="residual"):
        sparse = (
            shown.rows("rates", event)["expected"].between(0, 1, inclusive="neither").sum()
            > _FEW_AGES
        )
        caption = [say("caption.residuals"), *[say("caption.sparse")] * bool(sparse)]
        yield chart(recovered.residuals, " ".join(caption))
    if count:
        yield from _curves(shown, event)


def _curves(shown: RunView, event: Event) -> Iterator[Block]:
    say, chart = shown.say, partial(_chart, shown, event=event.name)
    has_net = recovered.has_values(shown, "survival", event, "survival")
    has_crude = recovered.has_values(shown, "incidence", event, "crude")
    rivals = shown.listed(shown.competitors(event))
    if has_net:
        caption = [say("caption.kaplan_meier"), *[say("caption.biased")] * event.net_may_be_biased]
        yield chart(recovered.kaplan_meier, " ".join(caption))
    if has_crude and has_net and rivals:
        yield chart(recovered.crude_and_net, say("caption.crude_and_net", rivals=rivals))
    elif has_crude and has_net:
        yield Paragraph(say("absent.rivals"), "note")
    elif has_crude:
        yield chart(recovered.crude_and_net, say("caption.crude"))
    else:
        reason = "remark.survivors" if shown.model.survivors_only else "remark.late_entry"
        yield Paragraph(say(reason), "note")


def _groups(shown: RunView, figures: headlines.Headlines) -> Iterator[Block]:
    yield from figures.groups()
    column = "net" if shown.model.survivors_only else "crude"
    for event in shown.events:
        if shown.count(event) and recovered.has_values(shown, "groups", event, column):
            yield _chart(shown, recovered.groups, shown.say("caption.groups"), event=event.name)


def _repeat(shown: RunView) -> Iterator[Block]:
    say, record = shown.say, shown.record
    if record.command:
        yield from (Paragraph(say("repeat.command")), Code(record.command))
    if record.repeatable:
        yield from (Paragraph(say("repeat.stored")), Code("cohortsim run run.json"))
    else:
        yield Paragraph(say("repeat.python"), "caution")
    hashes = [say("repeat.input", file=file, hash=digest) for file, digest in record.inputs.items()]
    tables = ", ".join(f"{name}.csv" for name in shown.run.tables)
    yield Items(
        [
            f"{headlines.subtitle(shown)}.",
            made_with(say, record.versions),
            *hashes,
            say("repeat.tables", tables=tables),
        ]
    )
