"""Split the exact difference between two models, by stepwise replacement in both directions.

One way leads from A to B. It first replaces each factor in which they differ, and then the rates,
event by event from the youngest age to the oldest. The other way leads from B to A, in the same
order. A contribution is the mean of the change on the way there and minus that on the way back.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.analysis.measures import SummaryRow
from cohortsim.comparisons import stepwise
from cohortsim.comparisons.alignment import CannotSplit, aligned
from cohortsim.comparisons.factors import GRID, Factor
from cohortsim.comparisons.hybrids import Hybrids
from cohortsim.comparisons.stepwise import Known, RateReplacement, band_edges, differing_cells
from cohortsim.exact.mixture import NoExactValue
from cohortsim.exact.values import Exact, solve
from cohortsim.language import Note
from cohortsim.model.ages import table_ages
from cohortsim.model.multistate_model import Model
from cohortsim.support.arrays import Floats
from cohortsim.support.text_columns import TEXT

COLUMNS = ("measure", "event", "age", "width", "contribution")

_BAND_STEPS = (1, 5, 10, 20, 50, 1000)
_PASSES = 8
_ROUNDING = 1e-12  # Of a measure.
_MOST_SHARED_OUT = 0.005  # Of the sum of the sizes of its contributions.


def _as_table(lines: Sequence[tuple[Any, ...]] = ()) -> pd.DataFrame:
    table = pd.DataFrame(lines, columns=list(COLUMNS))
    return table.astype(dict.fromkeys(COLUMNS[:2], TEXT) | dict.fromkeys(COLUMNS[2:], float))


@dataclass(frozen=True, eq=False)
class Decomposition:
    """A difference in parts, and what to know of them."""

    table: pd.DataFrame = field(default_factory=_as_table)
    factors: Sequence[Factor] = ()
    """Those that have rows of their own."""
    notes: Sequence[Note] = ()


def decompose(a: Exact, b: Exact, rows: Sequence[SummaryRow]) -> Decomposition:
    """Split the difference b - a in some measures, which must have exact values in both.

    If that cannot be done, the table is empty and a note says why.
    """
    try:
        first, second = aligned(a.model, b.model)
        size = a.refinement.size
        known = _known(a, rows), _known(b, rows)
        there = _Way(Hybrids(first, second), size, rows, *known)
        back = _Way(Hybrids(second, first), size, rows, *reversed(known))
        return _mean_of(there, back)
    except CannotSplit as reason:
        return Decomposition(notes=[reason.note])
    except NoExactValue:
        return Decomposition(notes=[Note("unsplit.hybrid")])


def _known(exact: Exact, rows: Sequence[SummaryRow]) -> Known:
    def value(row: SummaryRow) -> tuple[float, float]:
        read = row.measure.exact
        assert read
        return exact.value(lambda solution: read(solution, row.subject), row.group)

    return Known(*np.array([value(row) for row in rows], float).reshape(-1, 2).T)


class _Way:
    """The replacements that lead from one model to the other.

    Attributes:
        by_factor: The change that each factor makes in each measure.
        both_rates: The model whose rates are then replaced.
    """

    def __init__(
        self, hybrids: Hybrids, size: int, rows: Sequence[SummaryRow], start: Known, end: Known
    ) -> None:
        self.size = size
        self.rows = rows
        self.start = start
        self.end = end
        self.factors = list(hybrids.factors)
        self.both_rates = hybrids.with_both_rates()
        all_ages = np.array([self.both_rates.start_age, math.inf])
        self.rates_differ = bool(differing_cells(self.both_rates, all_ages).any())

        stops = [start]
        for count in range(1, len(self.factors) + 1):
            if count == len(self.factors) and not self.rates_differ:
                stops.append(end)
            else:
                stops.append(self._solved(hybrids.replacing(self.factors[:count])))
        self.by_factor = np.diff([stop.values for stop in stops], axis=0)
        self._before_rates = stops[-1]

    def _solved(self, model: Model) -> Known:
        try:
            return _known(solve(model, self.size, table_ages(model)), self.rows)
        except NoExactValue:
            return Known(*np.full((2, len(self.rows)), np.nan))

    def replacement(self, edges: Floats) -> RateReplacement | None:
        """Set up the replacement of the rates, if they differ."""
        if not self.rates_differ:
            return None
        ends = self._before_rates, self.end
        return RateReplacement(self.both_rates, self.size, self.rows, *ends, edges)


def _mean_of(there: _Way, back: _Way) -> Decomposition:
    """Replace the rates both ways, and lay out the mean changes."""
    models = [there.both_rates, back.both_rates]
    narrowest = band_edges(models, 1)
    replacements = [there.replacement(narrowest), back.replacement(narrowest)]
    edges = _affordable_edges(models, list(filter(None, replacements)))
    notes = []
    if len(edges) == 2 < len(narrowest):
        notes.append(Note("split.all_ages"))
    elif len(edges) < len(narrowest):
        notes.append(Note("split.wide_bands", {"years": float(np.diff(edges[:-1]).max())}))

    names = np.array([row.name for row in there.rows], object)
    events = there.both_rates.events
    in_passes = np.zeros(len(names), bool)
    changes = []
    for way, replacement in zip((there, back), replacements, strict=True):
        by_age = np.zeros((len(edges) - 1, len(events), len(names)))
        if replacement:
            is_known = np.isfinite(way.by_factor).all(axis=0)
            by_age[..., is_known] = replacement.contributions(edges, is_known)
            # A hybrid may lack a median that both ends have. One nearer the straight line has it.
            again = np.isnan(by_age.sum(axis=(0, 1)))
            if again.any():
                by_age[..., again] = replacement.contributions(edges, again, _PASSES)
                in_passes |= again
        changes.append(np.vstack([*by_age.swapaxes(0, 1), way.by_factor]))

    forward, backward = changes[0], -changes[1]
    lacks_forward, lacks_backward = np.isnan(forward).any(axis=0), np.isnan(backward).any(axis=0)
    means = np.where(lacks_forward, backward, forward) + np.where(lacks_backward, forward, backward)
    means /= 2
    is_split = ~(lacks_forward & lacks_backward)
    remarks = {
        "split.in_passes": in_passes & is_split,
        "split.one_way": lacks_forward != lacks_backward,
        "unsplit.measures": ~is_split,
    }
    notes += [Note(key, {"names": ", ".join(names[on])}) for key, on in remarks.items() if on.any()]

    factors = [*there.factors, GRID]
    widths = np.diff(edges)
    places = [(name, *band) for name in events for band in zip(edges, widths, strict=False)]
    places += [(factor.key, math.nan, math.nan) for factor in factors]
    differs = differing_cells(models[0], edges) | differing_cells(models[1], edges)
    is_listed = np.concatenate([differs.T.ravel(), np.ones(len(there.factors), bool)])
    lines = []
    for column in np.flatnonzero(is_split):
        parts = _adding_up(means[:, column], there.start.values[column], there.end.values[column])
        for position in np.flatnonzero(np.append(is_listed, parts[-1] != 0)):
            lines.append((names[column], *places[position], parts[position]))
    return Decomposition(_as_table(lines), factors, notes)


def _affordable_edges(models: Sequence[Model], replacements: Sequence[RateReplacement]) -> Floats:
    """Choose the narrowest bands of age whose hybrids can be solved in the time allowed."""
    for steps in _BAND_STEPS:
        edges = band_edges(models, steps)
        seconds = [own.seconds * differing_cells(own.model, edges).sum() for own in replacements]
        if max(seconds, default=0) <= stepwise.MOST_SECONDS:
            break
    return edges


def _adding_up(parts: Floats, start: float, end: float) -> Floats:
    """Make a measure's contributions add up to its exact difference, and append what is left.

    The hybrids are solved on other steps than the two models, which leaves a small gap. It is
    shared out in proportion to the contributions, unless it is large beside them.
    """
    rounding = _ROUNDING * max(abs(start), abs(end))
    parts = np.where(abs(parts) > rounding / 10, parts, 0.0)
    gap = end - start - parts.sum()
    total = abs(parts).sum()
    if 0 < abs(gap) <= _MOST_SHARED_OUT * total:
        return np.append(parts + gap * abs(parts) / total, 0.0)
    if abs(gap) <= 100 * rounding:
        return np.append(parts, 0.0)
    return np.append(parts, gap)
