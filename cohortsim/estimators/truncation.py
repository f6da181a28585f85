"""Right-truncated data, by the product-limit estimator in reverse time."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.errors import warn
from cohortsim.estimators.curves import Curve, Intervals, PlottedCurves, design_notes
from cohortsim.estimators.influence import Influence
from cohortsim.estimators.inputs import (
    Sample,
    as_amounts,
    as_queries,
    merge_close_times,
    refuse_rows,
)
from cohortsim.estimators.plots import Sketch
from cohortsim.estimators.product_limit import crossing, survival_curve
from cohortsim.estimators.risk_table import (
    Positions,
    RiskTable,
    just_before,
    rounding_error,
)
from cohortsim.estimators.row_options import RowOptions
from cohortsim.estimators.survey import Clusters
from cohortsim.language import Caution, Language, Note
from cohortsim.support.arrays import Flags, Floats


@dataclass(frozen=True, eq=False, repr=False)
class RightTruncated(PlottedCurves):
    """P(T > t given T <= `horizon`), the greatest limit. The data say nothing beyond it."""

    horizon: float
    variance: str
    _backwards: RiskTable
    _curve: Curve
    _sample: Sample
    _limits: Floats

    @property
    def table(self) -> pd.DataFrame:
        """`at_risk` counts the rows with time <= t <= limit."""
        risk = self._backwards
        return self._curve.table(at_risk=risk.at_risk[::-1], events=risk.events[::-1]).copy()

    @property
    def median(self) -> float:
        """The conditional median time."""
        return crossing(self._curve.time, self._curve.estimate, 0.5)

    def at(self, times: ArrayLike) -> pd.DataFrame:
        """Read the conditional survival at some times.

        Args:
            times: The times at which to read it.

        Returns:
            A row for each time, with `time`, `estimate`, `se`, `lower` and `upper`.

        Examples:
            >>> from cohortsim import estimators as est
            >>> fit = est.right_truncated([18, 21, 25], limit=[30, 40, 35])
            >>> fit.at([20])["estimate"].round(3).tolist()
            [0.667]
        """
        return self._curve.at(times)

    def at_risk(self, times: ArrayLike) -> Floats:
        """Count the risk set in reverse time: the rows with time <= t <= limit.

        Args:
            times: The times at which to count.

        Returns:
            The number at risk at each time.

        Examples:
            >>> from cohortsim import estimators as est
            >>> fit = est.right_truncated([18, 21, 25], limit=[30, 40, 35])
            >>> fit.at_risk([22]).tolist()
            [2.0]
        """
        when = as_queries(times)
        slack = rounding_error(when, self._curve.time)
        return np.array(
            [
                self._sample.row_weights
                @ ((self._sample.time <= latest) & (earliest <= self._limits))
                for earliest, latest in zip(when - slack, when + slack, strict=True)
            ]
        )

    def sketch(self, say: Language) -> Sketch:
        y = "estimator_axis.conditional_survival"
        return Sketch(y, self._curve.time, {None: self.at}, self.at_risk, np.empty(0))

    def _title(self, say: Language) -> str:
        return say("estimator_title.right_truncated", horizon=self.horizon)

    def _notes(self, say: Language) -> list[str]:
        intervals = self._curve.intervals.note(self.variance, say)
        return [intervals, *design_notes(self._sample.design, say)]


def right_truncated(
    time: ArrayLike,
    limit: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    weight_type: str = "frequency",
    psu: Clusters = None,
    survey_strata: ArrayLike | None = None,
    rounded: str | None = None,
    rounding: str | None = None,
    ci: str = "log-log",
    level: float = 0.95,
) -> RightTruncated:
    """Survival from rows that are seen only because their event came by their own `limit`.

    For example, age at first birth among mothers only, with age at interview as the limit.
    P(T <= t) is the product over times above t of 1 - d / n (Lagakos, Barraj and De Gruttola).

    Args:
        time: When each row's event came.
        limit: The latest time at which it would still have been seen.
        weights, weight_type, psu, survey_strata, ci, level: As in `kaplan_meier`.
        rounded, rounding: As there too. The unit in which a rounded limit lies was seen only in
            part, so it is left out, with any event in it.

    Returns:
        Survival given an event by `.horizon`, the greatest limit, with `.table`, `.at(times)`,
        `.median`, `.at_risk(times)` and `.plot()`.

    Examples:
        >>> right_truncated([18, 21, 22, 25, 31], limit=[24, 40, 23, 35, 44]).median
        25.0
    """
    intervals = Intervals(ci, level)
    times = as_amounts(time, "time")
    times, limits = merge_close_times(times, as_amounts(limit, "limit", rows=len(times)))
    refuse_rows(times > limits, times, "time", "is after its limit", "Are they swapped?")
    options = RowOptions(None, weights, weight_type, psu, survey_strata, rounded, rounding)
    if options.has_rounded_ages:
        row_weights = options.row_weights(len(times))
        times, limits = _in_whole_units(times, limits, options, used=row_weights > 0)
        seen = row_weights * (times <= limits)
        options = replace(options, weights=seen, rounded=None, rounding=None)
        if psu is None and weights is None and survey_strata is not None:
            options = replace(options, weight_type="sampling")
    sample = options.event_sample(times, np.ones(len(times)))
    if sample.kept is not None:
        limits = limits[sample.kept]
    # Ranks reverse time without rounding, and keep a row at risk at its own limit.
    distinct = np.unique(sample.time)
    exits = len(distinct) - np.searchsorted(distinct, sample.time)
    entries = len(distinct) - np.searchsorted(distinct, limits, "right")
    backwards = replace(sample, time=exits.astype(float), entry=entries.astype(float))
    risk = Positions.of(backwards).tally(sample.row_weights)
    below = survival_curve(risk, intervals, Influence.if_needed(backwards, risk))
    distribution = just_before(below.estimate, 1.0)[::-1]
    se = just_before(below.se, 0.0)[::-1]
    if distribution[0] == 0:
        first = float(distinct[np.argmax(distribution > 0)])
        warn(Caution(Note("estimator_caution.truncation_gap", {"time": first})))
    curve = Curve(distinct, 1 - distribution, se, 1.0, intervals)
    variance = sample.variance_name("greenwood")
    rows = sample.subset(np.arange(len(sample)))  # Copies, which the user cannot change.
    return RightTruncated(float(limits.max()), variance, risk, curve, rows, limits.copy())


def _in_whole_units(
    times: Floats, limits: Floats, options: RowOptions, used: Flags
) -> tuple[Floats, Floats]:
    """Rounded times at the middle of their units, and rounded limits at the start of theirs."""
    reported = np.concatenate([times, limits])
    is_limit = np.arange(len(reported)) >= len(times)
    entry = np.zeros(len(reported))
    rounding = options.rounding_of(entry, reported, is_limit, np.tile(used, 2))
    ages = rounding.centred(entry, reported, is_limit)
    placed = np.where(is_limit & ages.exit_is_rounded, rounding.unit_start(ages.exit), ages.exit)
    return placed[~is_limit], placed[is_limit]
