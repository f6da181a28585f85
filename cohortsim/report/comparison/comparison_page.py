"""A comparison's report: the differences, where they come from, the curves, how to repeat it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from cohortsim.comparisons.comparison_folder import KIND, TABLES, Comparison, load_comparison
from cohortsim.errors import CohortsimError
from cohortsim.language import Language
from cohortsim.report.common_text import made_with
from cohortsim.report.comparison import comparison_figures as figures
from cohortsim.report.comparison import comparison_text as text
from cohortsim.report.comparison.comparison_view import ComparisonView
from cohortsim.report.labels import in_language
from cohortsim.report.page import (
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
from cohortsim.support.folders import REPORT, staged_folder

_MOST_SPLITS = 12
_MOST_CURVES = 12
_CURVES = ("alive", "rate", "crude", "state")


def write_comparison_report(comparison: Comparison, folder: Path, say: Language) -> None:
    """Write report.html and figures/ into `folder`."""
    write_page(comparison_page(comparison, say), folder, say)


def redraw(folder: Path, say: Language, *, formats: Sequence[str] = ()) -> None:
    """Draw a stored comparison's report again, with its figures also in `formats`."""
    comparison = load_comparison(folder)
    try:
        page = comparison_page(comparison, say)
    except (LookupError, TypeError, ValueError, AttributeError):
        raise CohortsimError(
            f"{folder}: is not as cohortsim wrote it. Run `cohortsim compare` again."
        ) from None
    with staged_folder(folder, KIND, names=[REPORT], adding=True) as stage:
        write_page(page, stage, say, formats=formats)


def comparison_page(comparison: Comparison, say: Language) -> Page:
    """Lay out a comparison's report, section by section."""
    view = ComparisonView(comparison, say)
    sections = {
        "section.results": _results(view),
        "compare.sources": _sources(view),
        "compare.curves": _curves(view),
        "section.groups": _groups(view),
        "section.repeat": _repeat(view),
    }
    return Page(
        say("compare.title"),
        text.subtitle(view),
        [Section(say(key), list(blocks)) for key, blocks in sections.items()],
    )


def _results(view: ComparisonView) -> Iterator[Block]:
    yield Items([view.scenario_name(side) for side in view.sides])
    yield from text.differences(view, [row for row in view.worth_showing if row.group is None])
    yield Paragraph(view.say("compare.how_to_read"), "note")
    yield from text.cautions(view)


def _sources(view: ComparisonView) -> Iterator[Block]:
    """Split each difference by source, and draw the contributions of the rates by age."""
    say = view.say
    rows = list(view.contributions)
    yield from text.sources(view, rows)
    charts = []
    for row, parts in view.contributions.items():
        by_age = parts.dropna(subset="age")["contribution"]
        if by_age.any():
            total = view.signed(by_age.sum(), view.decimals(row, by_age.abs().sum() / 100))
            caption = say("compare.bars", measure=view.measure_name(row), total=total)
            draw = partial(figures.contributions, view, row)
            charts.append(Chart(f"contributions-{row.name}", caption, draw))
    if charts:
        yield Heading(say("compare.by_age"))
        yield from _first_of(view, charts, _MOST_SPLITS)


def _curves(view: ComparisonView) -> Iterator[Block]:
    """Lay the two scenarios' curves over each other."""
    table = view.comparison.tables["curves"]
    charts = []
    for curve in _CURVES:
        own = table[table["curve"] == curve]
        for name, rows in own.groupby(own["name"].fillna(""), sort=False):
            if curve == "crude" and _is_the_only_ending(view, name):
                continue  # Its incidence is the curve of survival, upside down.
            caption = view.say(f"overlay.about_{curve}", name=view.label(name))
            charts.append(Chart(f"{curve}-{name}", caption, partial(figures.overlay, view, rows)))
    yield from _first_of(view, charts, _MOST_CURVES)


def _is_the_only_ending(view: ComparisonView, event: str) -> bool:
    return all(
        design.graph.event_names(design.graph.endings) == [event] and not design.windows
        for design in view.designs.values()
    )


def _first_of(view: ComparisonView, charts: Sequence[Chart], most: int) -> Iterator[Block]:
    yield from charts[:most]
    if len(charts) > most:
        yield Paragraph(view.say("compare.first_of", shown=most, all=len(charts)), "note")


def _groups(view: ComparisonView) -> Iterator[Block]:
    """Give the differences within each group, measure by measure."""
    order = {row: position for position, row in enumerate(view.figures)}
    rows = [row for row in view.worth_showing if row.group]
    rows.sort(key=lambda row: order[row._replace(group=None)])
    if rows:
        yield from text.differences(view, rows)


def _repeat(view: ComparisonView) -> Iterator[Block]:
    say, record = view.say, view.record
    if record["command"]:
        yield Paragraph(say("compare.command"))
        yield Code(record["command"])
    tables = ", ".join(f"{name}.csv" for name in TABLES)
    yield Items([say("repeat.tables", tables=tables), made_with(say, record["versions"])])
    credits = [in_language(own, say) for side in view.sides.values() for own in side["sources"]]
    if credits:
        yield Heading(say("input.sources"))
        yield Items(list(dict.fromkeys(credits)))
