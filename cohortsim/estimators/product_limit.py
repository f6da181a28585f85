"""The Kaplan-Meier estimator, its quantiles and its restricted mean."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError
from cohortsim.estimators.areas import Area, area_table, areas_beyond, as_horizons
from cohortsim.estimators.curves import Curve, CurveResult, Intervals
from cohortsim.estimators.influence import Influence
from cohortsim.estimators.inputs import as_queries
from cohortsim.estimators.plots import Sketch
from cohortsim.estimators.risk_table import RiskSet, RiskTable
from cohortsim.estimators.row_options import RowOptions, straddled
from cohortsim.estimators.survey import Clusters
from cohortsim.language import Language
from cohortsim.support.arrays import Floats

_FLAT = 1e-10  # A product of fractions that should be one half misses it by less than this.


@dataclass(frozen=True, eq=False, repr=False)
class KaplanMeier(CurveResult):
    """A survival curve, S(t) = P(T > t).

    `table` has each exit time: at_risk, events, censored, p (the share surviving it), then S.
    """

    _curve: Curve
    _influence: Influence | None

    def _tabulate(self) -> pd.DataFrame:
        risk = self._risk_set.risk
        p = risk.at_risk - risk.events
        p /= risk.at_risk
        return self._curve.table(
            at_risk=risk.at_risk, events=risk.events, censored=risk.censored, p=p
        )

    def at(self, times: ArrayLike) -> pd.DataFrame:
        """Read the survival curve at some times.

        Args:
            times: The times at which to read it.

        Returns:
            A row for each time, with `time`, `estimate`, `se`, `lower` and `upper`.

        Examples:
            >>> from cohortsim import estimators as est
            >>> fit = est.kaplan_meier([2, 4, 5, 6], [1, 0, 1, 1])
            >>> fit.at([3, 5])["estimate"].round(3).tolist()
            [0.75, 0.375]
        """
        return self._curve.at(times)

    @property
    def median(self) -> float:
        """The median time, or NaN if it is not reached."""
        return crossing(self._curve.time, self._curve.estimate, 0.5)

    def quantiles(self, probabilities: ArrayLike = (0.25, 0.5, 0.75)) -> pd.DataFrame:
        """The times by which given shares have had the event.

        Args:
            probabilities: The shares, each between 0 and 1.

        Returns:
            probability, estimate, lower, upper. The limits are where the pointwise limits of S
            cross (Brookmeyer and Crowley). NaN means not reached.

        Examples:
            >>> from cohortsim import estimators as est
            >>> fit = est.kaplan_meier([2, 4, 5, 6], [1, 0, 1, 1])
            >>> fit.quantiles([0.5])["estimate"].round(3).tolist()
            [5.0]
        """
        shares = as_queries(probabilities, "probabilities")
        if ((shares <= 0) | (shares >= 1)).any():
            raise CohortsimError("probabilities must lie between 0 and 1, such as 0.5.")
        curve = self._curve
        lower, upper = self._intervals.around(curve.estimate, curve.se)
        times = {
            name: np.array([crossing(curve.time, values, 1 - share) for share in shares])
            for name, values in {"estimate": curve.estimate, "lower": lower, "upper": upper}.items()
        }
        rounding = self._risk_set.rounding
        if rounding is not None:  # Each limit may lie anywhere in its unit.
            times["lower"] = np.maximum(rounding.unit_start(times["lower"]), rounding.origin)
            times["upper"] = rounding.unit_start(times["upper"]) + rounding.width
        return pd.DataFrame({"probability": shares, **times})

    def restricted_mean(self, until: ArrayLike | None = None) -> pd.DataFrame:
        """The mean time lived before `until`, which is the area under S from zero to there.

        Args:
            until: One time or several. By default, the last exit.

        Returns:
            time, estimate, se, lower, upper.

        Examples:
            >>> from cohortsim import estimators as est
            >>> fit = est.kaplan_meier([2, 4, 5, 6], [1, 0, 1, 1])
            >>> fit.restricted_mean(5)["estimate"].round(3).tolist()
            [4.25]
        """
        ends = as_horizons(until, self._risk_set.risk)
        return area_table(ends, [self.area(end) for end in ends], self._intervals.level)

    def area(self, end: float) -> Area:
        """One restricted mean, in the form that can be compared with another group's."""
        risk = self._risk_set.risk
        beyond = areas_beyond(risk.time, self._curve.estimate, end)
        mean = min(risk.time[0], end) + beyond[0]
        if self._influence is None:
            return Area(mean, float(beyond**2 @ risk.greenwood_terms()))
        residuals = self._influence.residuals(-beyond * risk.per_survivor())
        return Area.from_influence(mean, residuals.final, self._influence)

    def sketch(self, say: Language) -> Sketch:
        return self._sketch_of("axis.survival", {None: self.at})

    def _title(self, say: Language) -> str:
        return say("estimator_title.kaplan_meier")

    def _notes(self, say: Language) -> list[str]:
        median = {
            name: say("estimators.not_reached") if math.isnan(value) else value
            for name, value in self.quantiles(0.5).iloc[0].items()
        }
        return [say("estimators.median", **median), *super()._notes(say)]


def crossing(time: Floats, curve: Floats, height: float) -> float:
    """When a falling curve reaches `height`: the midpoint if it is flat there, NaN if never."""
    reached = curve <= height + _FLAT
    if not reached.any():
        return math.nan
    passed = curve < height - _FLAT
    if passed.any():
        flat_until = time[passed.argmax()]
    else:
        flat_until = time[-1]
    return float(time[reached.argmax()] + flat_until) / 2


def kaplan_meier(
    time: ArrayLike,
    event: ArrayLike,
    *,
    entry: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    weight_type: str = "frequency",
    psu: Clusters = None,
    survey_strata: ArrayLike | None = None,
    rounded: str | None = None,
    rounding: str | None = None,
    ci: str = "log-log",
    level: float = 0.95,
) -> KaplanMeier:
    """Estimate survival: S(t) is the product, over the times up to t, of 1 - d / n.

    Args:
        time: When each row ends. Any list, array or pandas column will do, here and below.
        event: 1 or True where the row ends in the event, and 0 or False where it is censored.
        entry: When each row comes under observation. It is then at risk on (entry, time].
            Without it, all are at risk from zero inclusive.
        weights: A weight for each row.
        weight_type: "frequency" if a weight counts identical rows, or "sampling" if it is a
            survey's. Sampling weights get robust errors in place of Greenwood's.
        psu: Each row's cluster in a survey, or a `SurveyDesign` for these rows. The errors are
            then design-based, whatever the `weight_type`.
        survey_strata: Each row's stratum in the survey.
        rounded: "years" or "months" if the ages, given in years, are known only to that unit.
            An event then goes to the middle of its unit, and a row that enters or is censored
            in a unit is at risk for half of it. By default, or with "no", the ages are exact.
        rounding: How they were rounded: "down" (completed ages; the default), "nearest" or "up".
        ci: The scale of the pointwise intervals: "log-log", "log" or "plain".
        level: Their confidence level.

    Returns:
        The curve, with `.table`, `.at(times)`, `.median`, `.quantiles()`, `.restricted_mean()`,
        `.at_risk(times)` and `.plot()`.

    Examples:
        >>> fit = kaplan_meier([2, 4, 5, 6, 9], [1, 0, 1, 1, 0])
        >>> fit.median
        6.0
        >>> fit.at(5).round(3)
           time  estimate     se  lower  upper
        0   5.0     0.533  0.248  0.068  0.863
    """
    intervals = Intervals(ci, level)
    options = RowOptions(entry, weights, weight_type, psu, survey_strata, rounded, rounding)
    sample = straddled(options.event_sample(time, event))
    risk_set = RiskSet.of(sample)
    influence = Influence.if_needed(sample, risk_set.risk)
    curve = survival_curve(risk_set.risk, intervals, influence)
    return KaplanMeier(risk_set, intervals, sample.variance_name("greenwood"), curve, influence)


def survival_curve(
    risk: RiskTable, intervals: Intervals, influence: Influence | None = None
) -> Curve:
    """Survival from all causes, with Greenwood's errors or else those of the `influence`."""
    survival = risk.survival()
    if influence is None:
        se = risk.greenwood_terms()
        np.cumsum(se, out=se)
    else:
        se = influence.variance(risk.per_survivor())
    np.sqrt(se, out=se)
    se *= survival
    se[survival == 0] = np.nan
    return Curve(risk.time, survival, se, 1.0, intervals)
