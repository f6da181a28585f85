"""Areas under curves up to a time: restricted means and years lost, and their differences."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.errors import warn
from cohortsim.estimators.cautions import UnobservedAgesWarning
from cohortsim.estimators.curves import Intervals
from cohortsim.estimators.influence import Influence
from cohortsim.estimators.inputs import ROUNDING, as_amounts, as_queries
from cohortsim.estimators.risk_table import RiskTable, sums_from
from cohortsim.estimators.survey import SurveyDesign
from cohortsim.language import Note
from cohortsim.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Area:
    """An area and its variance. In a survey it keeps its PSUs' `totals` of influence."""

    estimate: float
    variance: float
    design: SurveyDesign | None = None
    totals: Floats | None = None

    @classmethod
    def from_influence(cls, estimate: float, values: Floats, influence: Influence) -> Area:
        """The area whose rows have these influence `values`."""
        units = influence.units
        totals = units.totals(values)
        return cls(estimate, units.variance(totals), units.design, totals)

    def minus(self, other: Area) -> Area:
        """The difference from another group's area. Groups of one survey may share clusters."""
        difference = self.estimate - other.estimate
        if self.design is None or self.totals is None or other.totals is None:
            return Area(difference, self.variance + other.variance)
        deviations = self.design.deviations((self.totals - other.totals)[:, None])
        return Area(difference, float(np.sum(deviations**2)))


def as_horizons(until: ArrayLike | None, risk: RiskTable) -> Floats:
    """The times up to which areas are wanted. It warns of any past the end of follow-up."""
    if until is None:
        return risk.time[-1:]
    ends = as_amounts(as_queries(until, "until"), "until")
    last = float(risk.time[-1])
    if (ends > last * (1 + ROUNDING)).any() and risk.survival()[-1] > 0:
        warn(UnobservedAgesWarning(Note("estimator_caution.beyond_follow_up", {"time": last})))
    return ends


def areas_beyond(time: Floats, curve: Floats, end: float) -> Floats:
    """The area under a step curve from each of its times to `end`."""
    return sums_from(np.diff(np.minimum(time, end), append=end) * curve)


def area_table(ends: Floats, areas: Sequence[Area], level: float) -> pd.DataFrame:
    """time, estimate, se, lower, upper, with normal intervals that stop at zero."""
    estimate = np.array([area.estimate for area in areas])
    se = np.sqrt([area.variance for area in areas])
    return pd.DataFrame({"time": ends, **Intervals("plain", level, math.inf).columns(estimate, se)})
