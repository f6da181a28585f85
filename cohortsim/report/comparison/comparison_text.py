"""What a comparison's page and its terminal summary both say."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from cohortsim.analysis.measures import SummaryRow
from cohortsim.comparisons.comparison_folder import Comparison
from cohortsim.language import UNDEFINED, Language
from cohortsim.report.common_text import files_written
from cohortsim.report.comparison.comparison_view import ComparisonView
from cohortsim.report.labels import sentence_case
from cohortsim.report.page import Block, Heading, Items, Paragraph, Table

_MOST_SPLITS_IN_A_TERMINAL = 6
_UNPAIRED_MARK = " \N{DAGGER}"


def comparison_summary(
    comparison: Comparison, say: Language, folder: Path, *, report: bool
) -> Iterator[Block]:
    """Summarise a comparison for the terminal: its differences, their sources, and its files."""
    view = ComparisonView(comparison, say)
    yield Heading(say("compare.title"))
    yield from (Paragraph(view.scenario_name(side)) for side in view.sides)
    yield Paragraph(subtitle(view))
    asked = view.record["measures"]
    rows = [row for row in view.worth_showing if row.group is None or row.name in asked]
    yield from differences(view, rows)
    yield Heading(say("compare.sources"))
    splits = list(view.contributions)
    if not asked:
        splits = splits[:_MOST_SPLITS_IN_A_TERMINAL]
    yield from sources(view, splits)
    yield from cautions(view)
    yield from files_written(say, folder, report=report)


def subtitle(view: ComparisonView) -> str:
    """Say how the two cohorts were simulated."""
    say, record = view.say, view.record
    women = say("run.one_woman") if record["size"] == 1 else say("run.women", size=record["size"])
    return say("compare.subtitle", women=women, seed=record["seed"])


def differences(view: ComparisonView, rows: Sequence[SummaryRow]) -> Iterator[Block]:
    """Make the table of exact figures and that of simulated ones, with the notes to them."""
    say = view.say
    columns = [say("column.measure"), "A", "B", say("compare.difference")]
    exact, simulated = [], []
    for row in rows:
        own = view.figures[row]
        decimals = view.decimals(row, own.se)
        spec = f".{decimals}f"
        name = view.measure_name(row)
        if math.isfinite(own.exact_a) or math.isfinite(own.exact_b):
            values = say.number(own.exact_a, spec), say.number(own.exact_b, spec)
            exact.append([name, *values, view.signed(own.exact_difference, decimals)])
        values = say.number(own.a, spec), say.number(own.b, spec)
        difference = view.signed(own.difference, decimals)
        simulated.append([name, *values, difference, _interval(view, row, decimals)])
    if exact:
        yield Table(columns, exact, say("compare.exact"))
    yield Table([*columns, say("column.interval")], simulated, say("compare.simulated"))
    yield from (Paragraph(note, "note") for note in _explanations(view, rows))


def _interval(view: ComparisonView, row: SummaryRow, decimals: int) -> str:
    """Write a difference's interval, or why it has none."""
    say, own = view.say, view.figures[row]
    remark = view.record["intervals"].get(row.name)
    if math.isfinite(own.lower):
        lower, upper = view.signed(own.lower, decimals), view.signed(own.upper, decimals)
        text = say("compare.interval", lower=lower, upper=upper)
        if remark == "unpaired":
            text += _UNPAIRED_MARK
        return text
    if remark == "same":
        return say("compare.same")
    if reason := _reason(view, row):
        return say(f"empty.{reason}")
    for side, record in view.sides.items():
        if math.isnan(own.difference) and row.name in record["measures"]:
            return say("compare.only", side=side)
    return UNDEFINED


def _reason(view: ComparisonView, row: SummaryRow) -> str | None:
    """Find why a measure of both scenarios lacks its difference or its interval."""
    if not all(row.name in side["measures"] for side in view.sides.values()):
        return None
    remark = view.record["intervals"].get(row.name)
    if remark == "same" or math.isfinite(view.figures[row].lower):
        return None
    reasons = (side["why_empty"].get(row.name) for side in view.sides.values())
    return next(filter(None, reasons), remark)


def _explanations(view: ComparisonView, rows: Sequence[SummaryRow]) -> Iterator[str]:
    say = view.say
    remarks = {view.record["intervals"].get(row.name) for row in rows}
    if "same" in remarks:
        yield say("compare.why_same")
    if "unpaired" in remarks:
        yield say("compare.why_unpaired")
    for reason in dict.fromkeys(filter(None, (_reason(view, row) for row in rows))):
        yield f"{sentence_case(say(f'empty.{reason}'))}: {say(f'why_empty.{reason}')}"


def sources(view: ComparisonView, rows: Sequence[SummaryRow]) -> Iterator[Block]:
    """Split some differences by event and factor, over all ages, or say why they are not split."""
    say = view.say
    refusals = view.notes_on("unsplit.")
    yield from (Paragraph(note, "caution") for note in refusals)
    if not rows:
        if not refusals:
            yield Paragraph(say("compare.no_difference"))
        return
    lines = []
    for row in rows:
        totals = totals_by_source(view, view.contributions[row])
        decimals = view.decimals(row, totals.abs().max() / 100)
        lines.append([view.measure_name(row)])
        for name, total in totals.items():
            lines.append([str(name), view.signed(total, decimals)])
        whole = view.figures[row].exact_difference
        lines.append([say("compare.total"), view.signed(whole, decimals)])
    yield Table([say("compare.source"), say("compare.contribution")], lines)
    for note in [say("compare.method"), *view.notes_on("split.")]:
        yield Paragraph(note, "note")


def totals_by_source(view: ComparisonView, parts: pd.DataFrame) -> pd.Series:
    """Add up a measure's contributions over the ages, by the name of their source."""
    totals = parts.groupby([parts["event"], parts["age"].notna()], sort=False)["contribution"].sum()
    names = [view.source_name(key, by_age=by_age) for key, by_age in totals.index]
    return pd.Series(totals.to_numpy(), names, float)


def cautions(view: ComparisonView) -> Iterator[Block]:
    """Repeat the cautions of both scenarios, after those of the comparison."""
    if remarks := view.remarks():
        yield Heading(view.say("run.notes"))
        yield Items(remarks)
