"""The Nelson-Aalen estimator, overall and by cause."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.estimators.by_cause import CurvesByCause
from cohortsim.estimators.curves import Curve, CurveResult, Intervals
from cohortsim.estimators.influence import Influence
from cohortsim.estimators.inputs import cause_sample, event_sample
from cohortsim.estimators.plots import plot_curves
from cohortsim.estimators.product_limit import influence_of
from cohortsim.estimators.risk_table import RiskSet, RiskTable
from cohortsim.language import Language

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class NelsonAalen(CurveResult):
    """A cumulative hazard, H(t)."""

    _curve: Curve

    def _tabulate(self) -> pd.DataFrame:
        risk = self._follow.risk
        return self._curve.table(at_risk=risk.at_risk, events=risk.events, censored=risk.censored)

    def at(self, times: ArrayLike) -> pd.DataFrame:
        """H at `times`: time, estimate, se, lower, upper."""
        return self._curve.at(times)

    def plot(self, ax: Axes | None = None, *, lang: str = "en", label: str | None = None) -> Axes:
        return plot_curves(ax, lang, "axis.cumulative_hazard", self._curve.time, {label: self.at})

    def _title(self, say: Language) -> str:
        return say("estimator_title.nelson_aalen")


@dataclass(frozen=True, eq=False, repr=False)
class CauseSpecificHazards(CurvesByCause):
    """Each cause's cumulative hazard. They add up to the overall one."""

    _TITLE = "estimator_title.cause_specific_hazards"
    _AXIS = "axis.cumulative_hazard"


def nelson_aalen(
    time: ArrayLike,
    event: ArrayLike,
    *,
    entry: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    weight_type: str = "frequency",
    ci: str = "log",
    level: float = 0.95,
) -> NelsonAalen:
    """H(t) = the sum over times up to t of d / n, with Aalen's variance, the sum of d / n**2.

    `ci` is "plain" or "log". The other options are those of `kaplan_meier`.
    """
    intervals = Intervals(ci, level, math.inf)
    sample = event_sample(time, event, entry=entry, weights=weights, weight_type=weight_type)
    follow = RiskSet.of(sample)
    curve = _hazard(follow.risk, 1, intervals, influence_of(sample, follow))
    return NelsonAalen(follow, intervals, "robust" if sample.sampling else "aalen", curve)


def cause_specific_hazards(
    time: ArrayLike,
    cause: ArrayLike,
    *,
    entry: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    weight_type: str = "frequency",
    censored: Hashable = 0,
    causes: Iterable[Hashable] | None = None,
    ci: str = "log",
    level: float = 0.95,
) -> CauseSpecificHazards:
    """`nelson_aalen` for each cause, with the data of `cumulative_incidence`."""
    intervals = Intervals(ci, level, math.inf)
    rows = cause_sample(time, cause, censored, causes, entry, weights, weight_type)
    follow = RiskSet.of(rows)
    influence = influence_of(rows, follow)
    curves = tuple(
        _hazard(follow.risk, k, intervals, influence).only(np.flatnonzero(events))
        for k, events in enumerate(follow.risk.exits[1:], start=1)
    )
    variance = "robust" if rows.sampling else "aalen"
    return CauseSpecificHazards(follow, intervals, variance, rows.causes, curves)


def _hazard(
    risk: RiskTable, cause: int, intervals: Intervals, influence: Influence | None
) -> Curve:
    steps = risk.exits[cause] / risk.at_risk
    if influence is None:
        variance = np.cumsum(steps / risk.at_risk)
    else:
        variance = influence.variance(1 / risk.at_risk, cause)
    return Curve(risk.time, np.cumsum(steps), np.sqrt(variance), 0.0, intervals)
