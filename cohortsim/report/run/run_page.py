"""A run's report: the verdict, what went in, what happened, what came back, how to repeat it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cohortsim.analysis.orders import MOST_ORDERS
from cohortsim.errors import located
from cohortsim.language import Language
from cohortsim.report.calibration_summary import calibration_blocks
from cohortsim.report.common_text import made_with
from cohortsim.report.figure_files import FIGURE_HEIGHT, fill_frame
from cohortsim.report.labels import sentence_case
from cohortsim.report.order_table import order_tables
from cohortsim.report.page import (
    Block,
    Chart,
    Code,
    Heading,
    Items,
    Page,
    Paragraph,
    Section,
    Table,
    write_page,
)
from cohortsim.report.run import estimate_figures as recovered
from cohortsim.report.run import headlines, model_words
from cohortsim.report.run import input_figures as inputs
from cohortsim.report.run import life_figures as lives
from cohortsim.report.run.calendar_section import calendar_remarks, calendar_section
from cohortsim.report.run.diagram import Layout, diagram
from cohortsim.report.run.run_life_table import life_table
from cohortsim.report.run.view import Event, RunView
from cohortsim.report.validation_summary import every_check, verdict
from cohortsim.runs.run_folder import Run, load_run
from cohortsim.support.folders import REPORT, staged_folder

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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
    """Lay out a run's report, section by section."""
    view = RunView(run, say)
    figures = headlines.Headlines(view)
    sections = {
        "section.results": _results(view, figures),
        "calibration.heading": calibration_blocks(view.record.scenario, view.say, view.labels),
        "by_date.heading": calendar_section(view, figures),
        "course.heading": _model(view),
        "section.went_in": _went_in(view),
        "section.happened": _happened(view),
        "section.came_back": _came_back(view, figures),
        "section.groups": _groups(view, figures),
        "section.checks": every_check(run.validation, say, view.label),
        "section.repeat": _repeat(view),
    }
    return Page(
        headlines.title(view),
        headlines.subtitle(view),
        [Section(say(key), list(blocks)) for key, blocks in sections.items()],
    )


def _chart(
    view: RunView,
    figure: Callable[..., object],
    caption: str,
    *,
    height: float = FIGURE_HEIGHT,
    **options: Any,
) -> Chart:
    """Make a chart from a function of `cohortsim.plots`. Its file is named after the function."""
    name = "-".join([figure.__name__, *options.values()])
    return Chart(name, caption, partial(figure, view.run, lang=view.say.code, **options), height)


def _results(view: RunView, figures: headlines.Headlines) -> Iterator[Block]:
    """Give the verdict, the main figures, and what to know before quoting them."""
    yield from verdict(view.run.validation, view.say, view.label)
    yield Items([*model_words.starting_state(view), *figures.in_words()])
    yield from figures.summary.cohort(brief=view.is_crowded)
    yield Paragraph(view.say("headline.how_to_read"), "note")
    orders = view.run.tables.get("orders")
    by_order = order_tables(orders, view.say, view.labels, most=MOST_ORDERS)
    if view.is_crowded:
        yield from _folded([*figures.summary.cohort(), *by_order], view.say("course.every_figure"))
    else:
        yield from by_order
    made_later = calendar_remarks(view)
    if remarks := [remark for remark in headlines.remarks(view) if remark not in made_later]:
        yield Heading(view.say("run.notes"))
        yield Items(remarks)


def _folded(blocks: Iterable[Block], caption: str) -> Iterator[Block]:
    """Fold each table away under its own caption, or else under `caption`."""
    for block in blocks:
        if isinstance(block, Table):
            yield replace(block, caption=block.caption or caption, folded=True)
        else:
            yield block


def _model(view: RunView) -> Iterator[Block]:
    """Draw each domain's states and events, and say what the values add up."""
    yield from (_diagram(view, domain) for domain in view.domains)
    yield from model_words.values(view)


def _diagram(view: RunView, domain: str) -> Block:
    """Chart a domain or, if it has too many arrows, list them."""
    layout = Layout(view, domain)
    if not layout.is_legible:
        return model_words.moves_table(view, domain)
    caption = view.say("diagram.caption")
    if domain != view.domain(None):
        caption = view.say("diagram.domain", domain=view.label(domain))
    chart = _chart(view, diagram, caption, height=layout.inches, **_naming(view, domain))

    def draw(ax: Axes) -> None:
        fill_frame(ax)
        chart.draw(ax)

    return replace(chart, draw=draw)


def _naming(view: RunView, domain: str) -> dict[str, Any]:
    """Give the option that names a domain to a figure. Without domains, none is needed."""
    if view.model.domains:
        return {"domain": domain}
    return {}


def _went_in(view: RunView) -> Iterator[Block]:
    """Describe each event and draw its rates, and then credit their sources."""
    say = view.say
    events = view.model.events
    introduction = [say("input.introduction")]
    if any(event.wait is not None for event in events):
        introduction.append(say("course.some_wait"))
    yield Paragraph(" ".join(introduction))
    if len(events) > len(view.events):
        yield Paragraph(say("input.many", shown=len(view.events), all=len(events)), "caution")
    for event in events:
        yield Heading(view.heading(event))
        sentences = [*model_words.role(view, event), *headlines.closing_rules(view, event)]
        yield Paragraph(" ".join(sentences))
        yield Items(list(_basis(view, event)))
        factors = list(model_words.factor_tables(view, event))
        yield from factors
        if event in view.events and event.wait is None:
            if factors:
                yield Paragraph(say("course.before_factors"), "note")
            yield from _input_charts(view, event)
    if view.model.sources:
        yield Heading(say("input.sources"))
        yield Items([view.text(source) for source in view.model.sources])


def _basis(view: RunView, event: Event) -> Iterator[str]:
    """Say which ages each basis of an event's rates covers, and what that basis means."""
    for basis, ages in headlines.basis_spans(view, event).items():
        meaning = view.text(view.model.basis.get(basis, ""))
        yield f"{sentence_case(view.label(basis))}, {ages}. {meaning}".strip()


def _input_charts(view: RunView, event: Event) -> Iterator[Block]:
    """Draw an event's hazard in each of its forms, or say that it is zero."""
    say = view.say
    chart = partial(_chart, view, event=event.name)
    if not inputs.schedules_of(view, event):
        yield Paragraph(say("input.zero"), "caution")
        return
    yield chart(inputs.hazard, say("caption.hazard"))
    yield chart(inputs.cumulative_hazard, say("caption.cumulative"))
    if event.all_orders:
        return  # The next charts would show a share who stay childless.
    yield chart(inputs.survival, say("caption.survival"))
    caption = [say("caption.inversion")]
    starts = view.starting_shares(view.domain_of(event))
    if event.has_age_schedule and not set(starts) <= set(event.moves):
        caption.append(say("caption.later_state"))
    elif event.has_age_schedule and view.model.has_own_start_ages:
        caption.append(say("course.from_youngest"))
    yield chart(inputs.inversion, " ".join(caption))
    if inputs.duration_factors(view, event):
        yield chart(inputs.duration_factor, say("caption.duration"))


def _happened(view: RunView) -> Iterator[Block]:
    """Draw the first women's lives, and the share of the cohort in each state."""
    say = view.say
    has_lives = len(view.run.tables["lives"]) > 0
    if not has_lives:
        yield Paragraph(say("absent.lives"), "caution")
    caption = [say("caption.states_survey" if view.model.survivors_only else "caption.states")]
    if view.has_own_windows:
        caption.append(say("course.padded"))
    for domain in view.domains:
        options: dict[str, Any] = {"height": _LIFE_LINES_HEIGHT, **_naming(view, domain)}
        if has_lives:
            yield _chart(view, lives.life_lines, say("caption.lives"), **options)
        if view.by_state("share", domain).notna().any(axis=None):
            yield _chart(view, lives.states, " ".join(caption), **options)


def _came_back(view: RunView, figures: headlines.Headlines) -> Iterator[Block]:
    """Present the estimates: each event's, then competing events, net survival, the life table."""
    say = view.say
    yield Paragraph(say("recovered.introduction"))
    for event in view.events:
        yield Heading(view.heading(event))
        yield from _recovered(view, event)
    if stacks := lives.stacks_of(view):
        yield Heading(say("recovered.competing"))
        for kind in stacks:
            yield _chart(view, lives.stacked_incidence, say(f"stacked.{kind}"), of=kind)
    if table := figures.net_survival():
        yield Heading(say("recovered.net"))
        yield Paragraph(say("recovered.net_introduction"))
        yield from table
        yield _chart(view, recovered.net_survival, say("caption.net"))
    yield Heading(say("life.heading"))
    yield from life_table(view)


def _recovered(view: RunView, event: Event) -> Iterator[Block]:
    """Present an event's estimated rates, residuals and curves, or say why there are none."""
    say = view.say
    chart = partial(_chart, view, event=event.name)
    if not recovered.has_values(view, "rates", event, "rate"):
        unseen = view.model.survivors_only and event.ends_history
        yield Paragraph(say("unchecked.survivors" if unseen else "absent.exposure"), "caution")
        return
    rows = view.rows("rates", event)
    count = view.count(event)
    years = rows["exposure"].sum()
    yield Paragraph(say("recovered.counts", count=count, years=years))
    if not count:
        yield Paragraph(say("absent.events"), "caution")
    if count or inputs.schedules_of(view, event):
        caption = [say("caption.rates" if event.wait is None else "course.wait_rates")]
        if recovered.has_rate_over_all_women(view, event):
            caption.append(say("caption.all_women"))
        yield chart(recovered.rates, " ".join(caption))
    if recovered.has_values(view, "rates", event, "residual"):
        caption = [say("caption.residuals")]
        sparse_ages = rows["expected"].between(0, 1, inclusive="neither").sum()
        if sparse_ages > _FEW_AGES:
            caption.append(say("caption.sparse"))
        yield chart(recovered.residuals, " ".join(caption))
    if count:
        yield from _curves(view, event)


def _curves(view: RunView, event: Event) -> Iterator[Block]:
    """Draw an event's net and crude curves, as far as the run has them and they differ."""
    say = view.say
    chart = partial(_chart, view, event=event.name)
    has_net = recovered.has_values(view, "survival", event, "survival")
    has_crude = recovered.has_values(view, "incidence", event, "crude")
    rivals = view.listed(view.competitors(event))
    if has_net:
        caption = [say("caption.kaplan_meier")]
        if event.net_may_be_biased:
            caption.append(say("caption.biased"))
        yield chart(recovered.kaplan_meier, " ".join(caption))
    if has_crude and has_net and rivals:
        yield chart(recovered.crude_and_net, say("caption.crude_and_net", rivals=rivals))
    elif has_crude and has_net:
        yield Paragraph(say("absent.rivals"), "note")
    elif has_crude and view.has_own_windows:
        yield chart(recovered.crude_and_net, say("course.no_net_in_windows"))
    elif has_crude:
        yield chart(recovered.crude_and_net, say("caption.crude"))
    else:
        if view.model.survivors_only:
            reason = "remark.survivors"
        elif event.all_orders:
            reason = "remark.all_orders"
        else:
            reason = "remark.unknown_order"
        yield Paragraph(say(reason), "note")


def _groups(view: RunView, figures: headlines.Headlines) -> Iterator[Block]:
    """Present the figures of each group, and draw each event's curves by group."""
    yield from figures.groups()
    column = "net" if view.model.survivors_only else "crude"
    for event in view.events:
        if view.count(event) and recovered.has_values(view, "groups", event, column):
            yield _chart(view, recovered.groups, view.say("caption.groups"), event=event.name)


def _repeat(view: RunView) -> Iterator[Block]:
    """Say how to repeat the run, and what it was made from."""
    say = view.say
    record = view.record
    if record.command:
        yield Paragraph(say("repeat.command"))
        yield Code(record.command)
    if record.repeatable:
        yield Paragraph(say("repeat.stored"))
        yield Code("cohortsim run run.json")
    else:
        yield Paragraph(say("repeat.python"), "caution")
    hashes = [say("repeat.input", file=file, hash=sha256) for file, sha256 in record.inputs.items()]
    tables = ", ".join(f"{name}.csv" for name in view.run.tables)
    yield Items(
        [
            f"{headlines.subtitle(view)}.",
            made_with(say, record.versions),
            *hashes,
            say("repeat.tables", tables=tables),
        ]
    )
