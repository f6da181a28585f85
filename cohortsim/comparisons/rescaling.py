"""Multiply a hazard by a constant, and move its calendar."""

from __future__ import annotations

import numpy as np

from cohortsim.hazards import Hazard, Piecewise
from cohortsim.hazards.surface import LexisSurface
from cohortsim.support.arrays import Floats


def rescaled(
    hazard: Hazard, factor: float, years: float, births: tuple[float, float] | None
) -> Hazard:
    """Multiply a hazard by `factor`. One by date is also moved `years` later, for `births`."""
    if isinstance(hazard, LexisSurface):
        assert births
        rates = factor * hazard.rates
        return LexisSurface(hazard.ages, hazard.years + years, rates, births, hazard.by_cohort)
    if factor == 1:
        return hazard
    if factor == 0:
        return Piecewise([0], [0])
    if hazard.is_stepwise:
        return Piecewise(hazard.breaks, factor * hazard.h(hazard.breaks))
    return _Multiple(hazard, factor)


def later_period(period: Piecewise | None, years: float) -> Piecewise | None:
    """Move a factor by calendar year `years` later. Its first value holds for all earlier dates."""
    if period is None or not years:
        return period
    starts = np.append(0, np.maximum(period.ages[1:] + years, 0))
    kept = np.append(np.diff(starts) > 0, True)
    return Piecewise(starts[kept], period.rates[kept])


class _Multiple(Hazard):
    """Another hazard, times a factor above 0."""

    def __init__(self, hazard: Hazard, factor: float) -> None:
        self.hazard = hazard
        self.factor = factor

    def _h(self, age: Floats) -> Floats:
        return self.factor * self.hazard.h(age)

    def _H(self, age: Floats) -> Floats:
        return self.factor * self.hazard.H(age)

    def _H_inverse(self, budget: Floats) -> Floats:
        return self.hazard.H_inverse(budget / self.factor)

    @property
    def breaks(self) -> Floats:
        return self.hazard.breaks
