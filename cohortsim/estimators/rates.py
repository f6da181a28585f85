"""Occurrence/exposure rates: the maximum-likelihood estimates of a piecewise-constant hazard."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.arrays import Floats, Ints
from cohortsim.errors import CohortsimError
from cohortsim.estimators.curves import Intervals, left_out_notes
from cohortsim.estimators.inputs import (
    ROUNDING,
    Sample,
    as_amounts,
    as_edges,
    as_level,
    event_sample,
    position_of,
)
from cohortsim.estimators.plots import chart, draw_steps
from cohortsim.estimators.results import Result
from cohortsim.estimators.risk_table import ratio, sums_from
from cohortsim.language import Language

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_UNIT_INTERVALS = 100_000


def poisson_rates(events: ArrayLike, exposure: ArrayLike, *, level: float = 0.95) -> pd.DataFrame:
    """rate, lower, upper: events / exposure with Garwood's exact limits; NaN with no exposure."""
    from scipy.special import gammaincinv

    tail = (1 - as_level(level)) / 2
    counts = as_amounts(events, "events")
    years = as_amounts(exposure, "exposure", rows=len(counts))
    columns = {
        "rate": counts,
        "lower": np.where(counts > 0, gammaincinv(counts, tail), 0.0),
        "upper": gammaincinv(counts + 1, 1 - tail),
    }
    return pd.DataFrame({name: ratio(c, years, otherwise=np.nan) for name, c in columns.items()})


@dataclass(frozen=True, eq=False, repr=False)
class OccurrenceExposure(Result):
    """Rates by interval of age."""

    _table: pd.DataFrame
    _sampling: bool
    level: float
    left_out: int

    @property
    def table(self) -> pd.DataFrame:
        """age, width, events, exposure, rate, lower, upper."""
        return self._table.copy()

    def plot(self, ax: Axes | None = None, *, lang: str = "en", label: str | None = None) -> Axes:
        points = self._table.rename(columns={"age": "time", "rate": "estimate"})
        widths = points["width"][np.isfinite(points["width"])]
        end = points.tail(1).assign(time=points["time"].iloc[-1] + (list(widths) or [1.0])[-1])
        with chart(ax, Language(lang), "estimator_axis.rate", x="estimator_axis.age") as axes:
            draw_steps(axes, pd.concat([points, end]), label)
        return axes

    def _title(self, say: Language) -> str:
        return say("estimator_title.occurrence_exposure")

    def _notes(self, say: Language) -> list[str]:
        key = "estimators.robust_rates" if self._sampling else "estimators.poisson"
        return [say(key, level=100 * self.level), *left_out_notes(self.left_out, say)]


def occurrence_exposure(
    time: ArrayLike,
    event: ArrayLike,
    *,
    entry: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    weight_type: str = "frequency",
    ages: ArrayLike | None = None,
    closed: str = "right",
    level: float = 0.95,
) -> OccurrenceExposure:
    """Events over time at risk, between the edges in `ages` (by default every whole number).

    An event exactly on an edge goes to the interval that ends there if `closed` is "right", as
    risk on (entry, exit] implies, and to the one that starts there if "left", which suits ages
    in completed years. What happens outside the edges is not counted.
    """
    sample = event_sample(time, event, entry=entry, weights=weights, weight_type=weight_type)
    grid = AgeGrid.of(sample, ages, closed)
    events = grid.total(sample.row_weights * sample.status)
    exposure = grid.exposure(sample.row_weights)
    rates = poisson_rates(events, exposure, level=level)
    if sample.sampling:
        rate = rates["rate"].to_numpy()
        se = ratio(np.sqrt(_robust_variance(grid, rate)), exposure, otherwise=np.nan)
        se[events == 0] = np.nan
        rates["lower"], rates["upper"] = Intervals("log", level, math.inf).around(rate, se)
    counts = {"age": grid.edges[:-1], "width": np.diff(grid.edges), "events": events}
    table = pd.DataFrame({**counts, "exposure": exposure, **rates})
    return OccurrenceExposure(table, sample.sampling, level, sample.left_out)


@dataclass(frozen=True)
class AgeGrid:
    """A sample laid over intervals. `last` is each row's interval of exit, maybe out of range."""

    sample: Sample
    edges: Floats
    last: Ints

    @classmethod
    def of(cls, sample: Sample, ages: ArrayLike | None, closed: str) -> AgeGrid:
        position_of(closed, ("right", "left"), "value of closed")
        time = sample.time * (1 + ROUNDING if closed == "left" else 1 - ROUNDING)
        edges = _whole_numbers(sample, time, closed) if ages is None else as_edges(ages)
        if closed == "left":
            return cls(sample, edges, np.searchsorted(edges, time, "right") - 1)
        last = np.searchsorted(edges, time) - 1
        if edges[0] == 0:  # An event at time zero has no earlier interval to go to.
            np.maximum(last, 0, out=last)
        return cls(sample, edges, last)

    def total(self, values: Floats, intervals: Ints | None = None) -> Floats:
        """The sum of `values` by interval of exit, or by the `intervals` given."""
        intervals = self.last if intervals is None else intervals
        return np.bincount(intervals + 1, values, len(self.edges) + 1)[1:-1]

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

        whole = np.where(passing(crosses * 1.0) > 0, np.diff(edges) ** power, 0.0)
        return (
            self.total(weights * opening**power, first)
            + self.total(weights * closing**power, last)
            + whole * passing(weights * crosses)
        )

    @property
    def entry(self) -> Floats:
        return np.zeros(len(self.sample)) if self.sample.entry is None else self.sample.entry

    def time_in_last(self) -> Floats:
        """How long each row was at risk in its interval of exit."""
        start = np.maximum(self.edges[np.clip(self.last, 0, len(self.edges) - 2)], self.entry)
        return np.maximum(self.sample.time - start, 0.0)


def _whole_numbers(sample: Sample, time: Floats, closed: str) -> Floats:
    start = 0 if sample.entry is None else math.floor(sample.entry.min())
    end = math.floor(time.max()) + 1 if closed == "left" else max(math.ceil(time.max()), start + 1)
    if end - start > MOST_UNIT_INTERVALS:
        raise CohortsimError(
            f"Times run to {time.max():g}, which makes over {MOST_UNIT_INTERVALS:,} intervals of "
            "width 1. Give the edges of wider ones."
        )
    return np.arange(start, end + 1.0)


def _robust_variance(grid: AgeGrid, rate: Floats) -> Floats:
    """The sum over rows of (weight * (event - rate * exposure)) ** 2."""
    squares = grid.sample.row_weights**2
    failed = squares * grid.sample.status
    cross = grid.total(failed * grid.time_in_last())
    return np.maximum(
        grid.total(failed) - 2 * rate * cross + rate**2 * grid.exposure(squares, power=2), 0.0
    )
