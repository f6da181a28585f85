"""The results by calendar year and by birth cohort, for a run's page and for the terminal."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import pandas as pd

from cohortsim.report.labels import sentence_case
from cohortsim.report.page import Block, Chart, Items, Paragraph
from cohortsim.report.run import calendar_figures as figures
from cohortsim.report.run.calendar_view import INDEX, CalendarView
from cohortsim.report.run.headlines import Headlines
from cohortsim.report.run.view import RunView
from cohortsim.report.summary_table import Figure

_SUBJECTS_IN_A_TERMINAL = 2
_SUBJECTS_ON_A_PAGE = 4
_MOST_SURFACES = 4
_STANDS_OUT = 0.002  # An exact value does, if it lies this share beyond those at both ends.
_DECIMALS = {"total_rate": 3, "tempo_adjusted_rate": 3, "mean_count": 3, "probability": 4}


def calendar_summary(view: RunView, headlines: Headlines) -> Iterator[Block]:
    """Give the terminal a few years and cohorts of the main measures."""
    calendar = CalendarView(view)
    yield from _tables(calendar, headlines, calendar.subjects[:_SUBJECTS_IN_A_TERMINAL])


def calendar_section(view: RunView, headlines: Headlines) -> Iterator[Block]:
    """Give the page its tables, periods beside cohorts, the Lexis diagram and the surfaces."""
    say, calendar = view.say, CalendarView(view)
    if "periods" not in view.run.tables:
        return
    subjects = calendar.subjects[:_SUBJECTS_ON_A_PAGE]
    yield Paragraph(say("by_date.introduction"))
    yield Items(calendar_remarks(view))
    yield Items(list(_bases(view)))
    run, lang = view.run, say.code
    for measure, pair in calendar.pairs.items():
        if pair.subject in subjects:
            draw = partial(figures.period_and_cohort, run, lang=lang, measure=measure)
            yield Chart(f"period_and_cohort-{measure}", say(f"by_date.{pair.kind}_caption"), draw)
    if calendar.has_lives:
        yield Chart("lexis", say("by_date.lexis_caption"), partial(figures.lexis, run, lang=lang))
    drawn = [event.name for event in view.events if len(figures.surface_cells(view, event.name))]
    for event in drawn[:_MOST_SURFACES]:
        draw = partial(figures.rate_surface, run, lang=lang, event=event)
        yield Chart(f"rate_surface-{event}", say("by_date.surface_caption"), draw)
    yield from _tables(calendar, headlines, subjects)


def calendar_remarks(view: RunView) -> list[str]:
    """List the remarks that the page makes in this section, and so not beside its main results."""
    if "periods" not in view.run.tables:
        return []
    return [view.say.note(note) for note in view.record.remarks if note.key.startswith("calendar.")]


def _bases(view: RunView) -> Iterator[str]:
    """Say how each event's rates were obtained, where its file tells."""
    for event in view.events:
        if event.basis:
            kinds = view.listed(dict.fromkeys(basis for *_, basis in event.basis))
            yield view.say("by_date.basis", event=view.heading(event), kinds=kinds)


def _tables(
    calendar: CalendarView, headlines: Headlines, subjects: Sequence[str]
) -> Iterator[Block]:
    """Make a table of some years and one of some cohorts, with each measure as a subheading."""
    notes = {"periods": "by_date.some_years", "cohorts": "by_date.some_cohorts"}
    for table, index in INDEX.items():
        lines: list[list[str]] = []
        for subject in subjects:
            lines += _lines(calendar, headlines, table, subject)
        if lines:
            note = calendar.say(notes[table])
            yield from headlines.summary.table(f"by_date.{index}", lines, [note])


def _lines(
    calendar: CalendarView, headlines: Headlines, table: str, subject: str
) -> Iterator[list[str]]:
    """Show a subject's measures in their first and last years, and where the first stands out."""
    index = INDEX[table]
    measures = calendar.measures(table, subject)
    striking = _striking(calendar.rows(table, *measures[:1]).set_index(index)["exact"].dropna())
    for measure in measures:
        rows = calendar.rows(table, measure).dropna(subset=["estimate", "exact"], how="all")
        if rows.empty:
            continue
        yield [sentence_case(calendar.name(measure, table))]
        decimals = _DECIMALS.get(measure.rpartition(".")[2], 2)
        shown = rows[rows[index].isin([rows[index].min(), *striking, rows[index].max()])]
        for year, *numbers in shown[[index, *Figure._fields]].to_numpy():
            yield [str(int(year)), *headlines.summary.numbers(Figure(*numbers), decimals)]


def _striking(exact: pd.Series) -> list[int]:
    """Find the years of the lowest and the highest value, if they stand out from both ends.

    Only exact values choose them: the lowest of many estimates would be lowest by chance.
    """
    years = []
    if len(exact):
        ends = exact.iloc[[0, -1]]
        if exact.min() < ends.min() * (1 - _STANDS_OUT):
            years.append(int(exact.idxmin()))
        if exact.max() > ends.max() * (1 + _STANDS_OUT):
            years.append(int(exact.idxmax()))
    return years
