"""The cohorts, ages and calendar years by which results in calendar time are tallied."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from cohortsim.model.ages import age_grid
from cohortsim.model.covariates import Covariate, Uniform
from cohortsim.model.multistate_model import Model
from cohortsim.support.arrays import Floats, Ints

_LONGEST_LIFE = 120
_MOST_AGES = 320


class LexisGrid(NamedTuple):
    """Single years of birth from `first_cohort`, by single ages from 0.

    The last age is open. Calendar years count from `first_cohort` too.
    """

    first_cohort: int
    cohorts: int
    ages: int

    @property
    def years(self) -> int:
        """The number of calendar years in which some cohort is at one of the ages."""
        return self.cohorts + self.ages

    def age_of(self, exact_ages: Floats) -> Ints:
        """Find the single age that begins at, or runs through, each exact age."""
        return np.minimum(exact_ages + 1e-9, self.ages - 1).astype(np.intp)


def lexis_grid(model: Model) -> LexisGrid | None:
    """Choose a model's grid. It has none if all its women are born on one date."""
    first, last = model.births or (0.0, 0.0)
    if first == last:
        return None
    if has_range_of_births(model):  # Nobody is born at the very end of a range.
        last = math.nextafter(last, -math.inf)
    oldest = min(max(age_grid(model).ages[-1], _LONGEST_LIFE), age_limit(model), _MOST_AGES)
    cohorts = math.floor(last) - math.floor(first) + 1
    return LexisGrid(math.floor(first), cohorts, math.ceil(oldest) + 1)


def has_range_of_births(model: Model) -> bool:
    """Tell whether dates of birth are drawn evenly from a range, and not read from a file."""
    birth = model.population.birth
    return isinstance(birth, Covariate) and isinstance(birth.source, Uniform)


def age_limit(model: Model) -> float:
    """Find the age at which a scenario stops, leaving aside any date at which it does."""
    assert model.births
    seen = model.observation
    if seen.horizon >= seen.until_year - model.births[0]:
        return math.inf
    return seen.horizon
