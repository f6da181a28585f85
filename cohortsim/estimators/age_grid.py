"""A sample laid over intervals of age or duration."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError
from cohortsim.estimators.inputs import ROUNDING, Sample, as_edges, position_of, refuse_rows
from cohortsim.estimators.risk_table import RiskSet, sums_by, sums_from
from cohortsim.support.arrays import Floats, Ints

MOST_UNIT_INTERVALS = 100_000


@dataclass(frozen=True)
class AgeGrid:
    """`last` is each row's interval of exit: -1 before the edges, and one too many after."""

    sample: Sample
    edges: Floats
    last: Ints

    @classmethod
    def of(cls, sample: Sample, ages: ArrayLike | None, closed: str) -> AgeGrid:
        """The grid with the edges in `ages`, or else every whole number that the sample spans."""
        position_of(closed, ("right", "left"), "value of closed")
        if ages is None:
            edges = _whole_numbers(sample, closed)
        else:
            edges = as_edges(ages).copy()
            _refuse_split_units(edges, sample)
        return cls(sample, edges, intervals_of(sample.time, edges, closed))

    def total(self, values: Floats, intervals: Ints | None = None) -> Floats:
        """The sum of `values` by interval of exit, or by the `intervals` given."""
        if intervals is None:
            intervals = self.last
        return sums_by(intervals + 1, values, len(self.edges) + 1)[1:-1]

    def exposure(self, weights: Floats, power: int = 1) -> Floats:
        """By interval, the weighted sum of each row's time there, raised to `power`."""
        edges = self.edges
        start = np.clip(self.entry, edges[0], edges[-1])
        end = np.clip(self.sample.time, edges[0], edges[-1])
        first = np.minimum(np.searchsorted(edges, start, "right") - 1, len(edges) - 2)
        last = np.maximum(np.searchsorted(edges, end) - 1, first)
        crosses = last > first
        opening = np.minimum(end, edges[first + 1]) - start
        closing = np.where(crosses, end - edges[last], 0.0)

        def passing(values: Floats) -> Floats:
            """The sum of `values` over the rows that pass right through each interval."""
            return sums_from(self.total(values, last - 1) - self.total(values, first))

        whole = np.where(passing(crosses.astype(float)) > 0, np.diff(edges) ** power, 0.0)
        return (
            self.total(weights * opening**power, first)
            + self.total(weights * closing**power, last)
            + whole * passing(weights * crosses)
        )

    def unobserved_share(self, risk_set: RiskSet, closed: str) -> Floats:
        """The share of each interval in which no one is at risk. It is zero for an open one.

        Where all at risk fail, the rest of that interval does not count: no one is left to see.
        """
        risk = risk_set.risk
        finite = self.edges[np.isfinite(self.edges)]
        emptied, refilled = risk_set.gaps()
        emptied = np.append(emptied, len(risk.time) - 1)
        when = risk.time[emptied]
        interval_ends = finite.take(intervals_of(when, finite, closed) + 1, mode="clip")
        when = np.where(risk.censored[emptied] == 0, np.maximum(when, interval_ends), when)
        starts = np.append(0.0, when)
        ends = np.concatenate([[self.entry.min()], refilled, finite[-1:]])
        real = starts < ends
        starts, ends = starts[real], ends[real]
        # The time unobserved before an edge: the gaps begun by then, less what remains of the last.
        begun = np.searchsorted(starts, finite)
        before = np.append(0.0, np.cumsum(ends - starts))[begun]
        before -= np.maximum(np.append(0.0, ends)[begun] - finite, 0.0)
        shares = np.zeros(len(self.edges) - 1)
        shares[: len(finite) - 1] = np.diff(before) / np.diff(finite)
        return shares

    @property
    def entry(self) -> Floats:
        """Each row's entry, which is zero where none was given."""
        if self.sample.entry is None:
            return np.zeros(len(self.sample))
        return self.sample.entry

    @cached_property
    def outlived(self) -> bool:
        """Whether any row leaves after the last finite edge."""
        return bool(self.last.max() >= np.isfinite(self.edges).sum() - 1)

    def time_in_last(self) -> Floats:
        """How long each row was at risk in its interval of exit."""
        start = np.maximum(self.edges[np.clip(self.last, 0, len(self.edges) - 2)], self.entry)
        return np.maximum(self.sample.time - start, 0.0)


def intervals_of(time: Floats, edges: Floats, closed: str) -> Ints:
    """The interval of each time. One within rounding error of an edge counts as on it."""
    if closed == "left":
        return np.searchsorted(edges, time * (1 + ROUNDING), "right") - 1
    intervals = np.searchsorted(edges, time * (1 - ROUNDING)) - 1
    # An event at time zero has no earlier interval to go to.
    if edges[0] == 0:
        return np.maximum(intervals, 0)
    return intervals


def _whole_numbers(sample: Sample, closed: str) -> Floats:
    """The edges of the intervals of width one that cover a sample, and split no rounded age."""
    if sample.rounding is None:
        offset = 0.0
    else:
        offset = sample.rounding.offset
    if sample.entry is None:
        start = 0
    else:
        start = math.floor(sample.entry.min() + offset)
    latest = float(sample.time.max()) + offset
    if closed == "left":
        end = math.floor(latest * (1 + ROUNDING)) + 1
    else:
        end = max(math.ceil(latest * (1 - ROUNDING)), start + 1)
    if end - start > MOST_UNIT_INTERVALS:
        raise CohortsimError(
            f"Times run to {latest:g}, which makes over {MOST_UNIT_INTERVALS:,} intervals of "
            "width 1. Give the edges of wider ones."
        )
    return np.maximum(np.arange(start, end + 1.0) - offset, 0.0)


def _refuse_split_units(edges: Floats, sample: Sample) -> None:
    """Among the ages observed, an edge may lie only between two units of rounding."""
    rounding = sample.rounding
    if rounding is None:
        return
    end = min(rounding.unit_start(sample.time).max() + rounding.width, rounding.horizon)
    split = (
        (rounding.origin < edges) & (edges < end) & rounding.splits_a_unit(np.minimum(edges, end))
    )
    if split.any():
        start = rounding.unit_start(edges[split])[0]
        problem = f"splits one of the {rounding.unit} to which the times were rounded"
        remedy = f"Use an edge such as {max(start, 0):.7g} or {start + rounding.width:.7g}."
        refuse_rows(split, edges, "ages", problem, remedy)
