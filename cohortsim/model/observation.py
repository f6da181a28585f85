"""What is seen of a life, as opposed to what happens in it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cohortsim.hazards import Hazard
from cohortsim.model.covariates import Uniform
from cohortsim.support.arrays import Floats


@dataclass(frozen=True)
class Observation:
    """The design of the study that sees the women: when it begins and stops, and whom it misses."""

    until: float = math.inf
    loss: Hazard | None = None
    """The hazard of being lost to follow-up."""
    interview: Uniform | None = None
    """The age at a retrospective survey."""
    survivors_of: frozenset[int] = frozenset()
    """The events that keep a woman from being interviewed."""
    entry: Uniform | None = None
    """The age at which observation begins."""
    units_per_year: int | None = None
    """Ages are reported in completed units of this size."""
    until_year: float = math.inf
    """A date that stops women at different ages. `until` is then the oldest of those ages."""

    @property
    def horizon(self) -> float:
        """The oldest age at which anyone is seen."""
        return min(self.until, self.interview.high if self.interview else math.inf)

    @property
    def is_complete(self) -> bool:
        """Whether every woman is followed from the start to her end or to `until`."""
        return self.loss is None and self.interview is None and self.entry is None

    @property
    def is_staggered(self) -> bool:
        """Whether women enter observation at different ages."""
        return self.entry is not None and self.entry.low < self.entry.high

    def completed(self, ages: Floats) -> Floats:
        """Round ages down to completed units, if that is how they are reported."""
        if self.units_per_year is None:
            return ages
        return np.floor(ages * self.units_per_year) / self.units_per_year
