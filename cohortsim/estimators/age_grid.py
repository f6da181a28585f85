"""A sample laid over intervals of age or duration."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError
from cohortsim.estimators.inputs import ROUNDING, Sample, as_edges, position_of
from cohortsim.estimators.risk_table import sums_by, sums_from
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
        position_of(closed, ("right", "left"), "value of closed")
        edges = _whole_numbers(sample, closed) if ages is None else as_edges(ages).copy()
        return cls(sample, edges, intervals_of(sample.time, edges, closed))

    def total(self, values: Floats, intervals: Ints | None = None) -> Floats:
        """The sum of `values` by interval of exit, or by the `intervals` given."""
        intervals = self.last if intervals is None else intervals
        return sums_by(intervals + 1, values, len(self.edges) + 1)[1:-1]

    def exposure(self, weights: Floats, power: int = 1) -> Floats:
        """By interval, the weighted sum of each row's time there, raised to `power`."""
        edges, size = self.edges, len(self.edges) - 1
        start, end = (np.clip(t, edges[0], edges[-1]) for t in (self.entry, self.sample.time))
        first = np.minimum(np.searchsorted(edges, start, "right") - 1, size - 1)
        last = np.maximum(np.searchsorted(edges, end) - 1, first)
        crosses = last > first
        opening = np.minimum(end, edges[first + 1]) - start
        closing = np.where(crosses, end - edges[last], 0.0)

        def passing(values: Floats) -> Floats:
            change = self.total(values, last - 1) - self.total(values, first)
            return sums_from(change)

        whole = np.where(passing(crosses.astype(float)) > 0, np.diff(edges) ** power, 0.0)
        return (
            self.total(weights * opening**power, first)
            + self.total(weights * closing**power, last)
            + whole * passing(weights * crosses)
        )

    @property
    def entry(self) -> Floats:
        return np.zeros(len(self.sample)) if self.sample.entry is None else self.sample.entry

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
    return np.maximum(intervals, 0) if edges[0] == 0 else intervals


def _whole_numbers(sample: Sample, closed: str) -> Floats:
    start = 0 if sample.entry is None else math.floor(sample.entry.min())
    latest = float(sample.time.max())
    if closed == "left":
        end = math.floor(latest * (1 + ROUNDING)) + 1
    else:
        end = max(math.ceil(latest * (1 - ROUNDING)), start + 1)
    if end - start > MOST_UNIT_INTERVALS:
        raise CohortsimError(
            f"Times run to {latest:g}, which makes over {MOST_UNIT_INTERVALS:,} intervals of "
            "width 1. Give the edges of wider ones."
        )
    return np.arange(start, end + 1.0)
