"""The actuarial life table, q = d / (n - w / 2), and its multiple-decrement form."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError
from cohortsim.estimators.age_grid import AgeGrid
from cohortsim.estimators.by_cause import cause_position
from cohortsim.estimators.curves import Intervals, Polyline, left_out_notes
from cohortsim.estimators.incidence import incidence_curves
from cohortsim.estimators.inputs import (
    ROUNDING,
    Sample,
    as_amounts,
    as_edges,
    cause_sample,
    event_sample,
    refuse_rows,
)
from cohortsim.estimators.interval_counts import IntervalCounts, IntervalRows, net_q
from cohortsim.estimators.plots import plot_curves
from cohortsim.estimators.product_limit import survival_curve
from cohortsim.estimators.results import Result
from cohortsim.estimators.risk_table import just_before, ratio, read_steps, warn_of_gap
from cohortsim.language import Language
from cohortsim.support.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class ActuarialTable(Result):
    """Survival by interval. Where there are causes, also the crude probability of each."""

    causes: tuple[Hashable, ...]
    variance: str
    left_out: int
    _counts: IntervalCounts
    _curves: tuple[Polyline, ...]  # Survival, then each cause's incidence.

    @property
    def table(self) -> pd.DataFrame:
        """Counts, q, p, the hazard and density at mid-interval, and survival to the end."""
        counts, risk, survival = self._counts, self._counts.risk(), self._curves[0]
        q, width = ratio(risk.events, risk.at_risk, otherwise=np.nan), np.diff(counts.edges)
        known_width = np.where(np.isfinite(width), width, np.nan)
        return pd.DataFrame(
            {
                "age": counts.edges[:-1],
                "width": width,
                "at_start": counts.at_start,
                "entered": counts.entered,
                "withdrawn": risk.censored,
                "events": risk.events,
                "at_risk": risk.at_risk,
                "q": q,
                "p": 1 - q,
                "hazard": q / (known_width * (1 - q / 2)),
                "density": q * just_before(survival.estimate, 1.0) / known_width,
                **survival.intervals.columns(survival.estimate, survival.se),
            }
        )

    @property
    def by_cause(self) -> pd.DataFrame:
        """For each cause and interval: crude and net q, and the incidence by the end."""
        risk, edges = self._counts.risk(), self._counts.edges
        parts = [
            pd.DataFrame(
                {
                    "cause": cause,
                    "age": edges[:-1],
                    "width": np.diff(edges),
                    "events": events,
                    "crude_q": ratio(events, risk.at_risk, otherwise=np.nan),
                    "net_q": np.where(risk.at_risk > 0, net_q(risk, events), np.nan),
                    **curve.intervals.columns(curve.estimate, curve.se),
                }
            )
            for cause, events, curve in zip(
                self.causes, risk.exits[1:], self._curves[1:], strict=True
            )
        ]
        return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()

    def at(self, times: ArrayLike, *, cause: Hashable = None) -> pd.DataFrame:
        """Survival at `times`, or the incidence of a `cause`, on straight lines between edges."""
        index = 0 if cause is None else cause_position(cause, self.causes) + 1
        return self._curves[index].at(times)

    def plot(self, ax: Axes | None = None, *, lang: str = "en", label: str | None = None) -> Axes:
        """Survival, and each cause's incidence if there are several."""
        edges = self._counts.edges[np.isfinite(self._counts.edges)]
        if len(self.causes) < 2:
            return plot_curves(ax, lang, "axis.survival", edges, {label: self.at}, steps=False)
        names = (Language(lang)("axis.survival"), *self.causes)
        curves = {name: curve.at for name, curve in zip(names, self._curves, strict=True)}
        return plot_curves(ax, lang, "axis.probability", edges, curves, label, steps=False)

    def _title(self, say: Language) -> str:
        return say("estimator_title.actuarial")

    def _notes(self, say: Language) -> list[str]:
        intervals = self._curves[0].intervals.note(self.variance, say)
        return [say("estimators.actuarial"), intervals, *left_out_notes(self.left_out, say)]


@dataclass(frozen=True, eq=False, repr=False)
class MultipleDecrementTable(ActuarialTable):
    """An actuarial table that prints by cause. `all_causes` is the table of them together."""

    @property
    def table(self) -> pd.DataFrame:
        return self.by_cause

    @property
    def all_causes(self) -> pd.DataFrame:
        return super().table

    def _title(self, say: Language) -> str:
        return say("estimator_title.multiple_decrement")


def actuarial_table(
    time: ArrayLike,
    event: ArrayLike,
    *,
    ages: ArrayLike | None = None,
    closed: str = "left",
    entry: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    weight_type: str = "frequency",
    ci: str = "log-log",
    level: float = 0.95,
) -> ActuarialTable:
    """q = d / (n + e / 2 - w / 2) between the edges in `ages` (by default every whole number).

    n are there at the start of the interval, e enter during it, and w are withdrawn.
    """
    sample = event_sample(time, event, entry=entry, weights=weights, weight_type=weight_type)
    return _from_rows(ActuarialTable, sample, ages, closed, Intervals(ci, level))


def multiple_decrement_table(
    time: ArrayLike,
    cause: ArrayLike,
    *,
    ages: ArrayLike | None = None,
    closed: str = "left",
    entry: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    weight_type: str = "frequency",
    censored: Hashable = 0,
    causes: Iterable[Hashable] | None = None,
    ci: str = "log-log",
    level: float = 0.95,
) -> ActuarialTable:
    """`actuarial_table` by cause. The net q takes the other causes' exits as withdrawals."""
    sample = cause_sample(time, cause, censored, causes, entry, weights, weight_type)
    return _from_rows(MultipleDecrementTable, sample, ages, closed, Intervals(ci, level))


def actuarial_table_from_counts(
    ages: ArrayLike,
    events: ArrayLike | Mapping[Hashable, ArrayLike],
    withdrawn: ArrayLike,
    *,
    size: float | None = None,
    ci: str = "log-log",
    level: float = 0.95,
) -> ActuarialTable:
    """The table of counts by interval; a multiple-decrement one if `events` maps cause to counts.

    `size` is the number at the first edge: by default, all the events and withdrawals.
    """
    edges = as_edges(ages).copy()
    by_cause = events if isinstance(events, Mapping) else {1: events}
    columns = [("withdrawn", withdrawn), *(("events", counts) for counts in by_cause.values())]
    exits = np.array([as_amounts(counts, name, rows=len(edges) - 1) for name, counts in columns])
    gone = np.cumsum(exits.sum(axis=0))
    start = gone[-1] if size is None else as_amounts([size], "size")[0]
    if start == 0:
        raise CohortsimError("There is no one in the table: every count is zero.")
    too_many = gone > start * (1 + ROUNDING)
    refuse_rows(too_many, gone, "The sum of exits", f"passes size={start:g}", "Check the counts.")
    counts = IntervalCounts(edges, start - just_before(gone, 0.0), np.zeros(len(gone)), exits)
    curves = _curves(
        counts, Intervals(ci, level), outlived=bool(start > gone[-1] or edges[-1] == np.inf)
    )
    kind = MultipleDecrementTable if isinstance(events, Mapping) else ActuarialTable
    return kind(tuple(by_cause), "greenwood", 0, counts, curves)


def _from_rows(
    kind: type[ActuarialTable],
    sample: Sample,
    ages: ArrayLike | None,
    closed: str,
    intervals: Intervals,
) -> ActuarialTable:
    grid = AgeGrid.of(sample, ages, closed)
    rows = IntervalRows.of(grid)
    counts = rows.counts(sample.row_weights)
    occupied = np.flatnonzero(counts.at_start + counts.entered)
    if len(gaps := occupied[1:][counts.at_start[occupied[1:]] == 0]):
        warn_of_gap(counts.edges[gaps[0]])
    curves = _curves(counts, intervals, outlived=grid.outlived)
    if sample.sampling:
        errors = rows.robust_errors(counts.risk())
        errors[0, curves[0].estimate == 0] = np.nan
        curves = tuple(replace(curve, se=se) for curve, se in zip(curves, errors, strict=True))
    variance = "robust" if sample.sampling else "greenwood"
    return kind(sample.causes, variance, sample.left_out, counts, curves)


def _curves(counts: IntervalCounts, intervals: Intervals, outlived: bool) -> tuple[Polyline, ...]:
    risk = counts.risk()

    def at_ends(time: Floats, values: Floats) -> Floats:
        return read_steps(time, values, 0.0, risk.time)

    return tuple(
        Polyline(
            risk.time,
            at_ends(curve.time, curve.estimate),
            at_ends(curve.time, curve.se),
            curve.start,
            intervals,
            origin=counts.edges[0],
            outlived=outlived,
        )
        for curve in (survival_curve(risk, intervals), *incidence_curves(risk, intervals))
    )
