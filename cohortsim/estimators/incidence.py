"""The Aalen-Johansen estimator of cumulative incidence under competing risks."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError
from cohortsim.estimators.by_cause import CurvesByCause
from cohortsim.estimators.curves import Curve, Intervals
from cohortsim.estimators.influence import Influence
from cohortsim.estimators.inputs import Sample, cause_sample, position_of
from cohortsim.estimators.product_limit import KaplanMeier, survival_of
from cohortsim.estimators.risk_table import RiskSet, RiskTable, just_before, ratio, tie_factor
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
        return survival_of(self._follow, self._intervals, self._influence)


def cumulative_incidence(
    time: ArrayLike,
    cause: ArrayLike,
    *,
    entry: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    weight_type: str = "frequency",
    censored: Hashable = 0,
    causes: Iterable[Hashable] | None = None,
    variance: str | None = None,
    ci: str = "log-log",
    level: float = 0.95,
) -> CumulativeIncidence:
    """F_k(t) = the sum over times u up to t of S(u-) d_k / n (Aalen and Johansen).

    Causes are numbers or text. `censored` is the label of censored rows; None means that their
    cause is missing. `causes` fixes the list and its order, and may name some that never occur.
    `variance` is "greenwood" (the delta method, as R's etm; the default), "aalen" (as cmprsk) or
    "robust" (as survfit; the only one for sampling weights).
    """
    intervals = Intervals(ci, level)
    sample = cause_sample(time, cause, censored, causes, entry, weights, weight_type)
    variance = _formula(variance, sample)
    follow = RiskSet.of(sample)
    influence = Influence(sample, follow.risk) if variance == "robust" else None
    curves = incidence_curves(follow.risk, intervals, variance, influence)
    return CumulativeIncidence(follow, intervals, variance, sample.causes, curves, influence)


def _formula(variance: str | None, sample: Sample) -> str:
    if variance is None:
        return "robust" if sample.sampling else "greenwood"
    position_of(variance, VARIANCES, "variance")
    if sample.sampling and variance != "robust":
        raise CohortsimError(f"Sampling weights need variance='robust', not {variance!r}.")
    return variance


def incidence_curves(
    risk: RiskTable,
    intervals: Intervals,
    variance: str = "greenwood",
    influence: Influence | None = None,
) -> tuple[Curve, ...]:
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
        self.risk, self.formula, self.influence = risk, formula, influence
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
            variance = self._expanded(cause)[steps]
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

    def _expanded(self, cause: int) -> Floats:
        risk = self.risk
        own, n = risk.exits[cause], risk.at_risk
        incidence = np.cumsum(self.share * own)
        per_survivor = ratio(np.ones(len(n)), n - risk.events)
        carried = incidence * per_survivor
        if self.influence is not None:
            fixed = self.influence.residuals(self.share, cause) + self.influence.residuals(carried)
            scaled = self.influence.residuals(per_survivor)
            pairs = (fixed, fixed), (fixed, scaled), (scaled, scaled)
            a, b, c = (self.influence.covariance(*pair) for pair in pairs)
        else:
            per_survivor = np.where(self.share > 0, per_survivor, 0.0)
            carried = incidence * per_survivor
            mine, others = (d * tie_factor(d, n) for d in (own, risk.events - own))
            a = np.cumsum(mine * (self.share + carried) ** 2 + others * carried**2)
            b = np.cumsum((mine * (self.share + carried) + others * carried) * per_survivor)
            c = np.cumsum((mine + others) * per_survivor**2)
        return a - 2 * b * incidence + c * incidence**2
