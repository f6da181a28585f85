"""The Kaplan-Meier estimator, its quantiles and its restricted mean."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError, warn
from cohortsim.estimators.curves import Curve, CurveResult, Intervals
from cohortsim.estimators.influence import Influence
from cohortsim.estimators.inputs import Sample, as_amounts, as_queries, event_sample
from cohortsim.estimators.plots import plot_curves
from cohortsim.estimators.risk_table import QUERY_SLACK, RiskSet, RiskTable, ratio, sums_from
from cohortsim.language import Language
from cohortsim.support.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FLAT = 1e-10  # A product of fractions that should be one half misses it by less than this.


@dataclass(frozen=True, eq=False, repr=False)
class KaplanMeier(CurveResult):
    """A survival curve, S(t) = P(T > t).

    `table` has each exit time: at_risk, events, censored, p (the share surviving it), then S.
    """

    _curve: Curve
    _influence: Influence | None

    def _tabulate(self) -> pd.DataFrame:
        risk = self._follow.risk
        p = risk.at_risk - risk.events
        p /= risk.at_risk
        return self._curve.table(
            at_risk=risk.at_risk, events=risk.events, censored=risk.censored, p=p
        )

    def at(self, times: ArrayLike) -> pd.DataFrame:
        """S at `times`: time, estimate, se, lower, upper."""
        return self._curve.at(times)

    @property
    def median(self) -> float:
        """The median time, or NaN if it is not reached."""
        return crossing(self._curve.time, self._curve.estimate, 0.5)

    def quantiles(self, probabilities: ArrayLike = (0.25, 0.5, 0.75)) -> pd.DataFrame:
        """When these shares have had the event: probability, estimate, lower, upper.

        The limits are where the pointwise limits of S cross (Brookmeyer and Crowley).
        NaN means not reached.
        """
        shares = as_queries(probabilities, "probabilities")
        if ((shares <= 0) | (shares >= 1)).any():
            raise CohortsimError("probabilities must lie between 0 and 1, such as 0.5.")
        curve = self._curve
        lower, upper = self._intervals.around(curve.estimate, curve.se)
        times = {
            name: [crossing(curve.time, values, 1 - share) for share in shares]
            for name, values in {"estimate": curve.estimate, "lower": lower, "upper": upper}.items()
        }
        return pd.DataFrame({"probability": shares, **times})

    def restricted_mean(self, until: ArrayLike | None = None) -> pd.DataFrame:
        """The area under S from zero to each `until` (by default the last exit), as `at` gives."""
        time = self._curve.time
        ends = time[-1:] if until is None else as_amounts(as_queries(until, "until"), "until")
        if self._curve.estimate[-1] > 0 and (ends > time[-1] * (1 + QUERY_SLACK)).any():
            warn(f"Follow-up ends at {time[-1]:g}. The mean beyond it assumes no more events.")
        mean, se = np.array([self._area(end) for end in ends]).reshape(-1, 2).T
        intervals = Intervals("plain", self._intervals.level, math.inf)
        return pd.DataFrame({"time": ends, **intervals.columns(mean, se)})

    def _area(self, end: float) -> tuple[float, float]:
        risk = self._follow.risk
        beyond = areas_beyond(risk.time, self._curve.estimate, end)
        if self._influence is None:
            variance = float(beyond**2 @ risk.greenwood_terms())
        else:
            variance = self._influence.final_variance(ratio(beyond, risk.at_risk - risk.events))
        return min(risk.time[0], end) + beyond[0], math.sqrt(variance)

    def plot(self, ax: Axes | None = None, *, lang: str = "en", label: str | None = None) -> Axes:
        return plot_curves(ax, lang, "axis.survival", self._curve.time, {label: self.at})

    def _title(self, say: Language) -> str:
        return say("estimator_title.kaplan_meier")

    def _notes(self, say: Language) -> list[str]:
        median = {
            name: say("estimators.not_reached") if math.isnan(value) else value
            for name, value in self.quantiles(0.5).iloc[0].items()
        }
        return [say("estimators.median", **median), *super()._notes(say)]


def areas_beyond(time: Floats, survival: Floats, end: float) -> Floats:
    """The area under a step curve from each of its times to `end`."""
    return sums_from(np.diff(np.minimum(time, end), append=end) * survival)


def crossing(time: Floats, curve: Floats, height: float) -> float:
    """When a falling curve reaches `height`: the midpoint if it is flat there, NaN if never."""
    reached, passed = curve <= height + _FLAT, curve < height - _FLAT
    if not reached.any():
        return math.nan
    return float(time[reached.argmax()] + time[passed.argmax() if passed.any() else -1]) / 2


def kaplan_meier(
    time: ArrayLike,
    event: ArrayLike,
    *,
    entry: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    weight_type: str = "frequency",
    ci: str = "log-log",
    level: float = 0.95,
) -> KaplanMeier:
    """The product-limit estimate, S(t) = the product over times up to t of 1 - d / n.

    A row is at risk on (entry, time], or from zero inclusive if there is no `entry`.
    Errors are Greenwood's, or robust if `weight_type` is "sampling".
    `ci` is "plain", "log" or "log-log".
    """
    intervals = Intervals(ci, level)
    sample = event_sample(time, event, entry=entry, weights=weights, weight_type=weight_type)
    follow = RiskSet.of(sample)
    return survival_of(follow, intervals, influence_of(sample, follow))


def influence_of(sample: Sample, follow: RiskSet) -> Influence | None:
    return Influence(sample, follow.risk) if sample.sampling else None


def survival_of(follow: RiskSet, intervals: Intervals, influence: Influence | None) -> KaplanMeier:
    """Survival from all causes together."""
    curve = survival_curve(follow.risk, intervals, influence)
    return KaplanMeier(follow, intervals, "robust" if influence else "greenwood", curve, influence)


def survival_curve(
    risk: RiskTable, intervals: Intervals, influence: Influence | None = None
) -> Curve:
    survival = risk.survival()
    if influence is None:
        se = risk.greenwood_terms()
        np.cumsum(se, out=se)
    else:
        se = influence.variance(ratio(np.ones(len(survival)), risk.at_risk - risk.events))
    np.sqrt(se, out=se)
    se *= survival
    se[survival == 0] = np.nan
    return Curve(risk.time, survival, se, 1.0, intervals)
