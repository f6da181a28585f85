"""What every hazard can do."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError
from cohortsim.support.arrays import Floats

OLDEST_AGE = 2.0**17
"""Root finding looks no further: an event that has not happened by then never does."""
_HUGE = 1e300


class Hazard(ABC):
    """A hazard of age, zero before age 0. Each method takes a number or an array."""

    @abstractmethod
    def _h(self, age: Floats) -> Floats: ...

    @abstractmethod
    def _H(self, age: Floats) -> Floats: ...

    def h(self, age: ArrayLike) -> Floats:
        """The hazard: events per year among those at risk."""
        return _from_age_zero(self._h, age)

    def H(self, age: ArrayLike) -> Floats:
        """The cumulative hazard: the integral of h from 0."""
        return _from_age_zero(self._H, age)

    def S(self, age: ArrayLike) -> Floats:
        """The survival function, exp(-H)."""
        return np.exp(-self.H(age))

    def F(self, age: ArrayLike) -> Floats:
        """The distribution function, 1 - S."""
        return -np.expm1(-self.H(age))

    def f(self, age: ArrayLike) -> Floats:
        """The density, h S."""
        survival = self.S(age)
        return np.where(survival == 0, 0.0, self.h(age)) * survival

    def H_inverse(self, budget: ArrayLike) -> Floats:
        """The first age at which H reaches `budget`; infinity if it never does."""
        budgets = np.asarray(budget, dtype=float)
        if not np.all(budgets >= 0):
            raise CohortsimError(f"A cumulative hazard must be 0 or more, not {budgets.min()}.")
        ages = np.where(budgets == 0, 0.0, np.inf)
        solvable = (budgets > 0) & (budgets < np.inf)
        with np.errstate(over="ignore", divide="ignore"):
            ages[solvable] = self._H_inverse(budgets[solvable])
        return ages[()]

    def sample(self, size: int, *, seed: int | None = None) -> Floats:
        """Ages at the event, drawn by inversion: H^-1(-log U)."""
        return self.H_inverse(-np.log1p(-np.random.default_rng(seed).random(size)))

    def shifted(self, years: float) -> Hazard:
        """The same schedule, `years` later in life."""
        return Shifted(self, years) if years else self

    @property
    def breaks(self) -> Floats:
        """The ages at which h is known to start or jump."""
        return np.zeros(1)

    def _H_inverse(self, budget: Floats) -> Floats:
        """By root finding, for hazards with no closed form."""
        from scipy.optimize.elementwise import find_root

        knots, totals = self._brackets
        above = np.searchsorted(totals, budget)
        reached = above < len(knots)
        ages = np.full(len(budget), np.inf)
        ages[reached] = find_root(
            lambda age, target: np.minimum(self.H(age), _HUGE) - target,
            (knots[above[reached] - 1], knots[above[reached]]),
            args=(budget[reached],),
            tolerances={"xatol": 1e-15},
        ).x
        return ages

    def _H_of_one(self, age: float) -> float:
        """H, for the SimPy engine: on one number, NumPy's overhead is most of the cost."""
        return float(self.H(age))

    def _H_inverse_of_one(self, budget: float) -> float:
        from scipy.optimize import brentq

        knots, totals = self._brackets
        above = totals.searchsorted(budget)
        if not 0 < above < len(knots):
            return math.inf if above else 0.0
        low, high = knots[above - 1] * (1 - 1e-12), knots[above] * (1 + 1e-12)
        return brentq(lambda age: min(self._H_of_one(age), _HUGE) - budget, low, high, xtol=1e-15)

    @cached_property
    def _brackets(self) -> tuple[Floats, Floats]:
        knots = np.concatenate([np.arange(0, 128, 0.25), np.geomspace(128, OLDEST_AGE, 200)])
        return knots, np.maximum.accumulate(self.H(knots))


class Shifted(Hazard):
    """`hazard`, moved `years` later. What a negative shift moves before age 0 is lost."""

    def __init__(self, hazard: Hazard, years: float) -> None:
        self.hazard, self.years = hazard, years
        self.lost = float(hazard.H(-years))

    def _h(self, age: Floats) -> Floats:
        return self.hazard.h(age - self.years)

    def _H(self, age: Floats) -> Floats:
        return self.hazard.H(age - self.years) - self.lost

    def _H_inverse(self, budget: Floats) -> Floats:
        return self.hazard.H_inverse(budget + self.lost) + self.years

    def _H_of_one(self, age: float) -> float:
        return self.hazard._H_of_one(max(age - self.years, 0.0)) - self.lost

    def _H_inverse_of_one(self, budget: float) -> float:
        return self.hazard._H_inverse_of_one(budget + self.lost) + self.years

    @property
    def breaks(self) -> Floats:
        return np.maximum(self.hazard.breaks + self.years, 0)


def _from_age_zero(function: Callable[[Floats], Floats], age: ArrayLike) -> Floats:
    ages = np.asarray(age, dtype=float)
    if np.isnan(ages).any():
        raise CohortsimError("An age is missing (NaN). Give a number for each.")
    with np.errstate(over="ignore", divide="ignore"):
        return np.where(ages < 0, 0.0, function(np.maximum(ages, 0)))[()]


def parameter(name: str, value: float, *, least: float = 0.0, strict: bool = False) -> float:
    """`value`, once it is known to be a finite number at or above `least`."""
    if not math.isfinite(value):
        raise CohortsimError(f"{name} must be a finite number, not {value}.")
    if value < least or (strict and value == least):
        bound = f"above {least:g}" if strict else f"{least:g} or more"
        raise CohortsimError(f"{name} must be {bound}, not {value:g}.")
    return float(value)
