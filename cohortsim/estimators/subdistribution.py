"""The subdistribution hazard: the hazard that belongs to a cumulative incidence curve."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.estimators.by_cause import CurvesByCause
from cohortsim.estimators.curves import Curve, Intervals
from cohortsim.estimators.incidence import incidence_curves
from cohortsim.estimators.inputs import cause_sample
from cohortsim.estimators.product_limit import influence_of
from cohortsim.estimators.risk_table import RiskSet, just_before, ratio
from cohortsim.support.arrays import Floats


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


def subdistribution_hazard(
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
) -> SubdistributionHazard:
    """The sum of the steps dF(t) / (1 - F(t-)), where F is a cause's cumulative incidence.

    The product of one less each step is 1 - F. The error is F's own, divided by 1 - F.
    """
    intervals = Intervals(ci, level, math.inf)
    sample = cause_sample(time, cause, censored, causes, entry, weights, weight_type)
    follow = RiskSet.of(sample)
    variance = "robust" if sample.sampling else "greenwood"
    hazards, curves = [np.empty(0)], []
    for crude in incidence_curves(follow.risk, intervals, variance, influence_of(sample, follow)):
        before = just_before(crude.estimate, 0.0)
        hazards.append(ratio(crude.estimate - before, 1 - before))
        se = ratio(crude.se, 1 - crude.estimate, otherwise=np.nan)
        curves.append(Curve(crude.time, np.cumsum(hazards[-1]), se, 0.0, intervals))
    return SubdistributionHazard(
        follow, intervals, variance, sample.causes, tuple(curves), np.concatenate(hazards)
    )
