"""Cumulative hazards: Nelson and Aalen's, overall and by cause, and the subdistribution's."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.estimators.curves import Curve, CurveResult, CurvesByCause, Intervals
from cohortsim.estimators.incidence import incidence_curves
from cohortsim.estimators.influence import Influence
from cohortsim.estimators.plots import Sketch
from cohortsim.estimators.risk_table import RiskSet, RiskTable, just_before, ratio
from cohortsim.estimators.row_options import RowOptions, straddled
from cohortsim.estimators.survey import Clusters
from cohortsim.language import Language
from cohortsim.support.arrays import Floats


@dataclass(frozen=True, eq=False, repr=False)
class NelsonAalen(CurveResult):
    """A cumulative hazard, H(t)."""

    _curve: Curve

    def _tabulate(self) -> pd.DataFrame:
        risk = self._risk_set.risk
        return self._curve.table(at_risk=risk.at_risk, events=risk.events, censored=risk.censored)

    def at(self, times: ArrayLike) -> pd.DataFrame:
        """Read the cumulative hazard at some times.

        Args:
            times: The times at which to read it.

        Returns:
            A row for each time, with `time`, `estimate`, `se`, `lower` and `upper`.

        Examples:
            >>> from cohortsim import estimators as est
            >>> fit = est.nelson_aalen([2, 4, 5, 6], [1, 0, 1, 1])
            >>> fit.at([3, 5])["estimate"].round(3).tolist()
            [0.25, 0.75]
        """
        return self._curve.at(times)

    def sketch(self, say: Language) -> Sketch:
        return self._sketch_of("axis.cumulative_hazard", {None: self.at})

    def _title(self, say: Language) -> str:
        return say("estimator_title.nelson_aalen")


@dataclass(frozen=True, eq=False, repr=False)
class CauseSpecificHazards(CurvesByCause):
    """Each cause's cumulative hazard. They add up to the overall one."""

    _TITLE = "estimator_title.cause_specific_hazards"
    _AXIS = "axis.cumulative_hazard"


@dataclass(frozen=True, eq=False, repr=False)
class SubdistributionHazard(CurvesByCause):
    """Each cause's cumulative subdistribution hazard.

    `table` adds `hazard`, each step, and `risk_set`, which keeps those lost to other causes.
    """

    _TITLE = "estimator_title.subdistribution_hazard"
    _AXIS = "estimator_axis.subdistribution_hazard"

    _hazards: Floats

    def _tabulate(self) -> pd.DataFrame:
        table = super()._tabulate()
        table.insert(
            4, "risk_set", ratio(table["events"].to_numpy(), self._hazards, otherwise=np.nan)
        )
        table.insert(5, "hazard", self._hazards.copy())
        return table


def nelson_aalen(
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
    ci: str = "log",
    level: float = 0.95,
) -> NelsonAalen:
    """Estimate the cumulative hazard: H(t) is the sum, over the times up to t, of d / n.

    The variance is Aalen's, the sum of d / n**2, unless the rows come from a survey.

    Args:
        time, event: When each row ends, and whether in the event.
        entry, weights, weight_type, psu, survey_strata, rounded, rounding: As in `kaplan_meier`.
        ci: The scale of the pointwise intervals: "log" or "plain".
        level: Their confidence level.

    Returns:
        The curve, with `.table`, `.at(times)`, `.at_risk(times)` and `.plot()`.

    Examples:
        >>> nelson_aalen([1, 2, 3, 4], [1, 0, 1, 0]).at([1, 3]).estimate.tolist()
        [0.25, 0.75]
    """
    intervals = Intervals(ci, level, math.inf)
    options = RowOptions(entry, weights, weight_type, psu, survey_strata, rounded, rounding)
    sample = straddled(options.event_sample(time, event))
    risk_set = RiskSet.of(sample)
    curve = _hazard(risk_set.risk, 1, intervals, Influence.if_needed(sample, risk_set.risk))
    return NelsonAalen(risk_set, intervals, sample.variance_name("aalen"), curve)


def cause_specific_hazards(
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
    ci: str = "log",
    level: float = 0.95,
) -> CauseSpecificHazards:
    """Estimate each competing cause's cumulative hazard, as `nelson_aalen` does for one.

    Args:
        time, cause, censored, causes: As in `cumulative_incidence`.
        entry, weights, weight_type, psu, survey_strata, rounded, rounding: As in `kaplan_meier`.
        ci: The scale of the pointwise intervals: "log" or "plain".
        level: Their confidence level.

    Returns:
        The curves, with `.table`, `.at(times, cause=)`, `.at_risk(times)` and `.plot()`.

    Examples:
        >>> fit = cause_specific_hazards([1, 2, 3, 4], ["birth", "death", "birth", 0])
        >>> fit.at(3, cause="birth").estimate.tolist()
        [0.75]
    """
    intervals = Intervals(ci, level, math.inf)
    options = RowOptions(entry, weights, weight_type, psu, survey_strata, rounded, rounding)
    sample = straddled(options.cause_sample(time, cause, censored, causes))
    risk_set = RiskSet.of(sample)
    influence = Influence.if_needed(sample, risk_set.risk)
    curves = tuple(
        _hazard(risk_set.risk, status, intervals, influence).only(np.flatnonzero(events))
        for status, events in enumerate(risk_set.risk.exits[1:], start=1)
    )
    variance = sample.variance_name("aalen")
    return CauseSpecificHazards(risk_set, intervals, variance, sample.causes, curves)


def subdistribution_hazard(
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
    ci: str = "log",
    level: float = 0.95,
) -> SubdistributionHazard:
    """Estimate the hazard that belongs to each cause's cumulative incidence F.

    It is the sum of the steps dF(t) / (1 - F(t-)), so the product of one less each step is 1 - F.
    Its error is F's own, divided by 1 - F.

    Args:
        time, cause, censored, causes: As in `cumulative_incidence`.
        entry, weights, weight_type, psu, survey_strata, rounded, rounding: As in `kaplan_meier`.
        ci: The scale of the pointwise intervals: "log" or "plain".
        level: Their confidence level.

    Returns:
        The curves, with `.table`, `.at(times, cause=)`, `.at_risk(times)` and `.plot()`.

    Examples:
        >>> fit = subdistribution_hazard([1, 2, 3, 4], ["birth", "death", "birth", 0])
        >>> fit.table.risk_set.round(9).tolist()
        [4.0, 3.0, 4.0]
    """
    intervals = Intervals(ci, level, math.inf)
    options = RowOptions(entry, weights, weight_type, psu, survey_strata, rounded, rounding)
    sample = straddled(options.cause_sample(time, cause, censored, causes))
    risk_set = RiskSet.of(sample)
    influence = Influence.if_needed(sample, risk_set.risk)
    formula = "greenwood" if influence is None else "robust"
    hazards = [np.empty(0)]
    curves = []
    for crude in incidence_curves(risk_set.risk, intervals, formula, influence):
        before = just_before(crude.estimate, 0.0)
        hazards.append(ratio(crude.estimate - before, 1 - before))
        se = ratio(crude.se, 1 - crude.estimate, otherwise=np.nan)
        curves.append(Curve(crude.time, np.cumsum(hazards[-1]), se, 0.0, intervals))
    variance = sample.variance_name(formula)
    return SubdistributionHazard(
        risk_set, intervals, variance, sample.causes, tuple(curves), np.concatenate(hazards)
    )


def _hazard(
    risk: RiskTable, cause: int, intervals: Intervals, influence: Influence | None
) -> Curve:
    """The cumulative hazard of one cause, numbered from 1, at every time of the table."""
    steps = risk.exits[cause] / risk.at_risk
    if influence is None:
        variance = np.cumsum(steps / risk.at_risk)
    else:
        variance = influence.variance(1 / risk.at_risk, cause)
    return Curve(risk.time, np.cumsum(steps), np.sqrt(variance), 0.0, intervals)
