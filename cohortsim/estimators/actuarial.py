"""The actuarial life table, q = d / (n - w / 2), and its multiple-decrement form."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError, warn
from cohortsim.estimators.age_grid import AgeGrid, intervals_of
from cohortsim.estimators.cautions import UnobservedAgesWarning
from cohortsim.estimators.curves import (
    Intervals,
    PlottedCurves,
    Polyline,
    cause_position,
    design_notes,
    left_out_notes,
)
from cohortsim.estimators.incidence import incidence_curves
from cohortsim.estimators.inputs import (
    ROUNDING,
    Sample,
    as_amounts,
    as_edges,
    as_queries,
    refuse_rows,
)
from cohortsim.estimators.interval_counts import IntervalCounts, IntervalRows, net_q
from cohortsim.estimators.plots import Sketch
from cohortsim.estimators.product_limit import survival_curve
from cohortsim.estimators.risk_table import RiskSet, just_before, ratio, warn_of_gap
from cohortsim.estimators.rounding import Rounding
from cohortsim.estimators.row_options import RowOptions
from cohortsim.estimators.survey import Clusters, SurveyDesign
from cohortsim.language import Language, Note
from cohortsim.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False, repr=False)
class ActuarialTable(PlottedCurves):
    """Survival by interval. Where there are causes, also the crude probability of each."""

    causes: tuple[Hashable, ...]
    variance: str
    left_out: int
    _counts: IntervalCounts
    _curves: tuple[Polyline, ...]  # Survival, then each cause's incidence.
    _design: SurveyDesign | None = None
    _rounding: Rounding | None = None
    _half_seen: Note | None = None

    @property
    def table(self) -> pd.DataFrame:
        """Counts, q, p, the hazard and density at mid-interval, and survival to the end."""
        counts, risk, survival = self._counts, self._counts.risk(), self._curves[0]
        q = ratio(risk.events, risk.at_risk, otherwise=np.nan)
        width = np.diff(counts.edges)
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
                **self._columns(survival),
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
                    **self._columns(curve),
                }
            )
            for cause, events, curve in zip(
                self.causes, risk.exits[1:], self._curves[1:], strict=True
            )
        ]
        if parts:
            return pd.concat(parts, ignore_index=True)
        return pd.DataFrame()

    def _columns(self, curve: Polyline) -> dict[str, Floats]:
        """A curve's estimate and interval, which are NaN until someone has been observed."""
        begun = np.cumsum(self._counts.risk().at_risk) > 0
        columns = curve.intervals.columns(curve.estimate, curve.se)
        return {name: np.where(begun, values, np.nan) for name, values in columns.items()}

    def at(self, times: ArrayLike, *, cause: Hashable = None) -> pd.DataFrame:
        """Read survival, or a cause's incidence, on straight lines between the intervals' edges.

        Args:
            times: The times at which to read it.
            cause: The cause whose incidence to read. Without one, it reads survival.

        Returns:
            A row for each time, with `time`, `estimate`, `se`, `lower` and `upper`.

        Examples:
            >>> from cohortsim import estimators as est
            >>> fit = est.actuarial_table_from_counts([0, 1], events=[20], withdrawn=[0], size=100)
            >>> fit.at([0.5, 1])["estimate"].round(3).tolist()
            [0.9, 0.8]
        """
        if cause is None:
            index = 0
        else:
            index = cause_position(cause, self.causes) + 1
        return self._curves[index].at(times)

    @property
    def rounding(self) -> Rounding | None:
        return self._rounding

    def at_risk(self, times: ArrayLike) -> Floats:
        """Count those who are there at the start of the interval in which each time lies.

        Args:
            times: The times at which to count.

        Returns:
            The number at risk at each time.

        Examples:
            >>> from cohortsim import estimators as est
            >>> fit = est.actuarial_table_from_counts([0, 1], events=[20], withdrawn=[0], size=100)
            >>> fit.at_risk([0, 1]).tolist()
            [100.0, 80.0]
        """
        counts = self._counts
        outliving = counts.at_start[-1] + counts.entered[-1] - counts.exits[:, -1].sum()
        when = as_queries(times)
        # Beyond the last edge, the table does not know.
        interval = intervals_of(when, counts.edges, "left")
        at_edges = np.concatenate([[np.nan], counts.at_start, [max(outliving, 0.0)]])
        beyond = (when > counts.edges[-1] * (1 + ROUNDING)) & self._curves[0].outlived
        return np.where(beyond, np.nan, at_edges[interval + 1])

    def sketch(self, say: Language) -> Sketch:
        """Survival, and each cause's incidence if there are several."""
        edges = self._counts.edges
        middles = (edges[:-1] + edges[1:]) / 2
        withdrawals = middles[(self._counts.exits[0] > 0) & np.isfinite(middles)]
        edges = edges[np.isfinite(edges)]
        if len(self.causes) < 2:
            return Sketch("axis.survival", edges, {None: self.at}, self.at_risk, withdrawals, False)
        names = (say("axis.survival"), *self.causes)
        curves = {name: curve.at for name, curve in zip(names, self._curves, strict=True)}
        return Sketch("axis.probability", edges, curves, self.at_risk, withdrawals, False)

    def _title(self, say: Language) -> str:
        return say("estimator_title.actuarial")

    def _notes(self, say: Language) -> list[str]:
        notes = [say("estimators.actuarial"), self._curves[0].intervals.note(self.variance, say)]
        if self._half_seen is not None:
            notes.append(say.note(self._half_seen))
        return notes + design_notes(self._design, say) + left_out_notes(self.left_out, say)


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
    psu: Clusters = None,
    survey_strata: ArrayLike | None = None,
    rounded: str | None = None,
    rounding: str | None = None,
    ci: str = "log-log",
    level: float = 0.95,
) -> ActuarialTable:
    """Build the actuarial life table, in which q = d / (n + e / 2 - w / 2).

    n are there at the start of an interval, e enter during it, w are withdrawn and d fail.
    Survival is NaN from any interval on that some reach but in which no one is observed.

    Args:
        time, event: When each row ends, and whether in the event.
        ages: The intervals' edges. By default, every whole number.
        closed: "left" for the intervals [a, b), or "right" for (a, b].
        entry, weights, weight_type, psu, survey_strata, rounded, rounding: As in `kaplan_meier`.
        ci, level: The scale and level of the intervals, as in `kaplan_meier`.

    Returns:
        The table, with `.table`, `.at(times)`, `.at_risk(times)` and `.plot()`.

    Examples:
        >>> actuarial_table([0.2, 0.7, 1.4, 1.5, 1.9], [1, 0, 1, 1, 1]).table.at_risk.tolist()
        [4.5, 3.0]
    """
    options = RowOptions(entry, weights, weight_type, psu, survey_strata, rounded, rounding)
    sample = options.event_sample(time, event)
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
    psu: Clusters = None,
    survey_strata: ArrayLike | None = None,
    rounded: str | None = None,
    rounding: str | None = None,
    censored: Hashable = 0,
    causes: Iterable[Hashable] | None = None,
    ci: str = "log-log",
    level: float = 0.95,
) -> ActuarialTable:
    """Build the actuarial table by cause. A net q takes the other causes' exits as withdrawals.

    Args:
        time, cause, censored, causes: As in `cumulative_incidence`.
        ages: The intervals' edges. By default, every whole number.
        closed: "left" for the intervals [a, b), or "right" for (a, b].
        entry, weights, weight_type, psu, survey_strata, rounded, rounding: As in `kaplan_meier`.
        ci, level: The scale and level of the intervals, as in `kaplan_meier`.

    Returns:
        The table, with `.table` by cause, `.all_causes`, `.at(times, cause=)` and `.plot()`.

    Examples:
        >>> fit = multiple_decrement_table([0.2, 0.7, 0.8, 1], ["a", "b", "a", 0], ages=[0, 1])
        >>> fit.table.crude_q.tolist()
        [0.5, 0.25]
    """
    options = RowOptions(entry, weights, weight_type, psu, survey_strata, rounded, rounding)
    sample = options.cause_sample(time, cause, censored, causes)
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
    """Build the actuarial table from the counts in each interval.

    Args:
        ages: The intervals' edges.
        events: The events in each interval; or a mapping of each cause to its events, which gives
            a multiple-decrement table.
        withdrawn: Those censored in each interval.
        size: The number at the first edge. By default, all the events and withdrawals.
        ci, level: The scale and level of the intervals, as in `kaplan_meier`.

    Returns:
        What `actuarial_table` or `multiple_decrement_table` returns.

    Examples:
        >>> fit = actuarial_table_from_counts([0, 1], events=[19], withdrawn=[10], size=100)
        >>> fit.table.q.tolist()
        [0.2]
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
    """Count the rows by interval, and build a table of this `kind`."""
    grid = AgeGrid.of(sample, ages, closed)
    rows = IntervalRows.of(grid)
    counts = rows.counts(sample.row_weights)
    occupied = np.flatnonzero(counts.at_start + counts.entered)
    gaps = occupied[1:][(counts.at_start[occupied[1:]] == 0) | (np.diff(occupied) > 1)]
    if len(gaps):
        warn_of_gap(counts.edges[gaps[0]])
    half_seen = _half_seen(grid, occupied, closed)
    if half_seen is not None and ages is not None:
        warn(UnobservedAgesWarning(half_seen))
    curves = _curves(counts, intervals, outlived=grid.outlived)
    if sample.needs_influence:
        errors = rows.robust_errors(counts.risk())
        curves = tuple(
            replace(curve, se=np.where(np.isnan(curve.se), np.nan, se))
            for curve, se in zip(curves, errors, strict=True)
        )
    variance = sample.variance_name("greenwood")
    return kind(
        sample.causes,
        variance,
        sample.left_out,
        counts,
        curves,
        sample.design,
        sample.rounding,
        half_seen,
    )


def _half_seen(grid: AgeGrid, occupied: Ints, closed: str) -> Note | None:
    """A remark on the first of the `occupied` intervals that goes unobserved for over half."""
    if np.isin(grid.sample.time, grid.edges).all():
        return None  # Such times name their intervals, and say nothing of where in them they lie.
    unobserved = grid.unobserved_share(RiskSet.without_warning(grid.sample), closed)
    mostly = occupied[unobserved[occupied] > 0.5 + ROUNDING]
    if not len(mostly):
        return None
    start, end = grid.edges[mostly[0] : mostly[0] + 2].tolist()
    return Note("estimator_caution.interval_half_seen", {"start": start, "end": end})


def _curves(counts: IntervalCounts, intervals: Intervals, outlived: bool) -> tuple[Polyline, ...]:
    """Survival and each cause's incidence, at the end of every interval."""
    risk = counts.risk()
    survival = survival_curve(risk, intervals)
    unobserved = (risk.at_risk == 0) & (np.cumsum(risk.at_risk) > 0) & (survival.estimate > 0)
    unknown = np.maximum.accumulate(unobserved)

    def at_ends(time: Floats, values: Floats) -> Floats:
        steps = np.searchsorted(time, risk.time, "right")
        return np.where(unknown, np.nan, np.append(0.0, values)[steps])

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
        for curve in (survival, *incidence_curves(risk, intervals))
    )
