"""The Aalen-Johansen estimator of cumulative incidence under competing risks."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError
from cohortsim.estimators.areas import Area, area_table, as_horizons
from cohortsim.estimators.curves import Curve, CurvesByCause, Intervals, cause_position
from cohortsim.estimators.influence import Influence
from cohortsim.estimators.inputs import Sample, position_of
from cohortsim.estimators.product_limit import KaplanMeier, survival_curve
from cohortsim.estimators.risk_table import (
    RiskSet,
    RiskTable,
    just_before,
    ratio,
    sums_from,
    tie_factor,
)
from cohortsim.estimators.row_options import RowOptions, straddled
from cohortsim.estimators.survey import Clusters
from cohortsim.support.arrays import Floats, Ints

VARIANCES = ("greenwood", "aalen", "robust")


@dataclass(frozen=True, eq=False, repr=False)
class CumulativeIncidence(CurvesByCause):
    """Crude probabilities: F_k(t) = P(T <= t, by cause k), with all causes acting."""

    _TITLE = "estimator_title.cumulative_incidence"
    _AXIS = "axis.cumulative_incidence"

    _influence: Influence | None

    @cached_property
    def survival(self) -> KaplanMeier:
        """Survival from all causes, which is one less the sum of the incidences."""
        curve = survival_curve(self._risk_set.risk, self._intervals, self._influence)
        if self._influence is None:
            variance = "greenwood"
        else:
            variance = self.variance
        return KaplanMeier(self._risk_set, self._intervals, variance, curve, self._influence)

    def years_lost(self, until: ArrayLike | None = None, *, cause: Hashable = None) -> pd.DataFrame:
        """The mean time lost to each cause before `until`: the area under its incidence.

        The causes' years lost and the restricted mean of `survival` add up to `until`.

        Args:
            until: One time or several. By default, the last exit.
            cause: One cause. By default, all.

        Returns:
            cause, time, estimate, se, lower, upper.

        Examples:
            >>> fit = cumulative_incidence([1, 2, 3, 4], ["a", "b", "a", 0])
            >>> fit.years_lost(4)[["cause", "estimate"]]
              cause  estimate
            0     a       1.0
            1     b       0.5
        """
        ends = as_horizons(until, self._risk_set.risk)
        causes = self.causes if cause is None else (cause,)
        areas = [self.area(end, each) for each in causes for end in ends]
        table = area_table(np.tile(ends, len(causes)), areas, self._intervals.level)
        table.insert(0, "cause", [each for each in causes for _ in ends])
        return table

    def area(self, end: float, cause: Hashable) -> Area:
        """One cause's years lost, in the form that can be compared with another group's."""
        risk = self._risk_set.risk
        status = cause_position(cause, self.causes) + 1
        events = risk.exits[status]
        # An event of this cause loses the time that remains. Any event forestalls later losses.
        direct = np.maximum(end - risk.time, 0.0) * _share_of_each_event(risk)
        losses = direct * events
        forestalled = -np.append(sums_from(losses)[1:], 0.0) * risk.per_survivor()
        lost = float(losses.sum())
        if self._influence is not None:
            residuals = self._influence.residuals(direct, status)
            residuals += self._influence.residuals(forestalled)
            return Area.from_influence(lost, residuals.final, self._influence)
        squares = events * (direct + forestalled) ** 2 + (risk.events - events) * forestalled**2
        mean_square = (losses + risk.events * forestalled) ** 2 / risk.at_risk
        return Area(lost, max(float(np.sum(squares - mean_square)), 0.0))


def cumulative_incidence(
    time: ArrayLike,
    cause: ArrayLike,
    *,
    entry: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    weight_type: str = "frequency",
    psu: Clusters = None,
    survey_strata: ArrayLike | None = None,
    rounded: str | None = None,
    rounding: str | None = None,
    censored: Hashable = 0,
    causes: Iterable[Hashable] | None = None,
    variance: str | None = None,
    ci: str = "log-log",
    level: float = 0.95,
) -> CumulativeIncidence:
    """Estimate each competing cause's cumulative incidence (Aalen and Johansen).

    F_k(t) is the sum, over the times u up to t, of S(u-) d_k / n.

    Args:
        time: When each row ends.
        cause: What ends it, as a number or as text.
        entry, weights, weight_type, psu, survey_strata, rounded, rounding: As in `kaplan_meier`.
        censored: The `cause` of the censored rows. None means that theirs is missing.
        causes: The causes, in the order wanted. Some may never occur.
        variance: "greenwood" (the delta method, as R's etm; the default), "aalen" (as cmprsk), or
            "robust" (as survfit; the only one for sampling weights and survey designs).
        ci, level: The scale and level of the intervals, as in `kaplan_meier`.

    Returns:
        The curves, with `.table`, `.at(times, cause=)`, `.years_lost(until)`, `.survival` from all
        causes, `.at_risk(times)` and `.plot()`.

    Examples:
        >>> fit = cumulative_incidence([1, 2, 3, 4], ["birth", "death", "birth", 0])
        >>> fit.at(3, cause="birth")[["estimate", "se"]]
           estimate    se
        0       0.5  0.25
    """
    intervals = Intervals(ci, level)
    options = RowOptions(entry, weights, weight_type, psu, survey_strata, rounded, rounding)
    sample = straddled(options.cause_sample(time, cause, censored, causes))
    formula = _formula(variance, sample)
    risk_set = RiskSet.of(sample)
    influence = None
    if formula == "robust":
        influence = Influence(sample, risk_set.risk)
    curves = incidence_curves(risk_set.risk, intervals, formula, influence)
    name = sample.variance_name(formula)
    return CumulativeIncidence(risk_set, intervals, name, sample.causes, curves, influence)


def _formula(variance: str | None, sample: Sample) -> str:
    """The `variance` asked for, or the default one, if it suits the sample."""
    if variance is None:
        if sample.needs_influence:
            return "robust"
        return "greenwood"
    position_of(variance, VARIANCES, "variance")
    if sample.needs_influence and variance != "robust":
        raise CohortsimError(
            f"Sampling weights and survey designs need variance='robust', not {variance!r}."
        )
    return variance


def incidence_curves(
    risk: RiskTable,
    intervals: Intervals,
    variance: str = "greenwood",
    influence: Influence | None = None,
) -> tuple[Curve, ...]:
    """Each cause's incidence, stored at the times of its own events."""
    estimator = _AalenJohansen(risk, variance, influence)
    return tuple(estimator.curve(cause, intervals) for cause in range(1, len(risk.exits)))


def incidences(risk: RiskTable) -> Floats:
    """Every cause's incidence at every time of the table, a row for each cause."""
    return np.cumsum(risk.exits[1:] * _share_of_each_event(risk), axis=1)


def _share_of_each_event(risk: RiskTable) -> Floats:
    """S(t-) / n: the probability that one event at t carries."""
    before = just_before(risk.survival(), 1.0)
    return ratio(before, risk.at_risk, out=before)


class _AalenJohansen:
    """What all causes share. Each variance is a - 2 b F(t) + c F(t)**2, in running sums."""

    def __init__(self, risk: RiskTable, formula: str, influence: Influence | None) -> None:
        self.risk = risk
        self.formula = formula
        self.influence = influence
        self.share = _share_of_each_event(risk)
        if formula == "greenwood":
            self.greenwood = risk.greenwood_terms()
            np.cumsum(self.greenwood, out=self.greenwood)

    def curve(self, cause: int, intervals: Intervals) -> Curve:
        steps = np.flatnonzero(self.risk.exits[cause] > 0)
        rises = self.share[steps] * self.risk.exits[cause][steps]
        estimate = np.cumsum(rises)
        if self.formula == "greenwood":
            variance = self._delta_method(steps, rises)
        else:
            variance = self._aalen_or_robust(cause)[steps]
        certain = estimate > 1 - 1e-12  # All have failed of this cause, but for rounding.
        estimate[certain] = 1.0
        if self.formula != "aalen":
            variance[certain] = 0.0
        se = np.sqrt(np.maximum(variance, 0.0, out=variance), out=variance)
        return Curve(self.risk.time[steps], estimate, se, 0.0, intervals)

    def _delta_method(self, steps: Ints, rises: Floats) -> Floats:
        """Add up the variance of each rise and its covariance with all the rises before it.

        A rise r has variance r**2 (g - 1/n) + r S(u-) / n, where g is Greenwood's sum before it,
        and covariance r r' (g - 1/n) with each later rise r'.
        """
        carried = np.where(steps > 0, self.greenwood[steps - 1], 0.0)
        carried -= 1 / self.risk.at_risk[steps]
        carried *= rises
        terms = 2 * np.cumsum(carried)
        terms -= carried
        terms += self.share[steps]
        terms *= rises
        return np.cumsum(terms, out=terms)

    def _aalen_or_robust(self, cause: int) -> Floats:
        """The variance at every time of the table.

        An event at u moves F(t) by a part that is fixed at u, less F(t) / (n - d).
        """
        risk = self.risk
        own = risk.exits[cause]
        incidence = np.cumsum(self.share * own)
        per_survivor = risk.per_survivor()
        if self.influence is not None:
            fixed = self.influence.residuals(self.share, cause)
            fixed += self.influence.residuals(incidence * per_survivor)
            scaled = self.influence.residuals(per_survivor)
            a = self.influence.covariance(fixed, fixed)
            b = self.influence.covariance(fixed, scaled)
            c = self.influence.covariance(scaled, scaled)
        else:
            per_survivor = np.where(self.share > 0, per_survivor, 0.0)
            carried = incidence * per_survivor
            mine, others = (d * tie_factor(d, risk.at_risk) for d in (own, risk.events - own))
            a = np.cumsum(mine * (self.share + carried) ** 2 + others * carried**2)
            b = np.cumsum((mine * (self.share + carried) + others * carried) * per_survivor)
            c = np.cumsum((mine + others) * per_survivor**2)
        return a - 2 * b * incidence + c * incidence**2
