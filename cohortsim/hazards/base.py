"""What every hazard can do, given its h and H."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError
from cohortsim.hazards.calculus import OLDEST_AGE, Integral, derivative
from cohortsim.support.arrays import Floats

_HUGE = 1e300  # Stands for an infinite H, which root finders cannot take.

# The methods that say what a hazard is, and those that only reach the same answers faster.
_RATE = ("h", "_h")
_CUMULATIVE = ("H", "_H")
_SHORTCUTS = ("H_inverse", "_H_inverse", "_H_of_one", "_H_inverse_of_one", "shifted")


class Hazard(ABC):
    """A hazard of age, which is zero before age 0. Each method takes a number or an array.

    A subclass gives `_h` and `_H`, for arrays of ages from 0 on, and `_H_inverse` if that has a
    closed form. A subclass of another hazard may override either or both. It then loses the
    shortcuts of its parent, which would give the parent's answers.

    Examples:
        >>> class Linear(Hazard):
        ...     def _h(self, age):
        ...         return age / 50
        ...
        ...     def _H(self, age):
        ...         return age**2 / 100
        >>> print(Linear().H_inverse(4).round(6))
        20.0
    """

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        _drop_outdated_methods(cls)

    @abstractmethod
    def _h(self, age: Floats) -> Floats: ...

    @abstractmethod
    def _H(self, age: Floats) -> Floats: ...

    def h(self, age: ArrayLike) -> Floats:
        """Give the hazard.

        Args:
            age: An age in years, or an array of ages.

        Returns:
            The events per year among those at risk, at each age.

        Examples:
            >>> from cohortsim.hazards import Exponential
            >>> print(Exponential(0.1).h(10))
            0.1
        """
        return _from_age_zero(self._h, age)

    def H(self, age: ArrayLike) -> Floats:
        """Give the cumulative hazard.

        Args:
            age: An age in years, or an array of ages.

        Returns:
            The integral of h from 0 to each age.

        Examples:
            >>> from cohortsim.hazards import Exponential
            >>> print(Exponential(0.1).H(10))
            1.0
        """
        return _from_age_zero(self._H, age)

    def S(self, age: ArrayLike) -> Floats:
        """Give the survival function, exp(-H).

        Args:
            age: An age in years, or an array of ages.

        Returns:
            The share who have not had the event by each age.

        Examples:
            >>> from cohortsim.hazards import Exponential
            >>> print(Exponential(0.1).S(10).round(3))
            0.368
        """
        return np.exp(-self.H(age))

    def F(self, age: ArrayLike) -> Floats:
        """Give the distribution function, 1 - S.

        Args:
            age: An age in years, or an array of ages.

        Returns:
            The share who have had the event by each age.

        Examples:
            >>> from cohortsim.hazards import Exponential
            >>> print(Exponential(0.1).F(10).round(3))
            0.632
        """
        return -np.expm1(-self.H(age))

    def f(self, age: ArrayLike) -> Floats:
        """Give the density, h S.

        Args:
            age: An age in years, or an array of ages.

        Returns:
            The events per year at each age, as a share of all who started.

        Examples:
            >>> from cohortsim.hazards import Exponential
            >>> print(Exponential(0.1).f(10).round(4))
            0.0368
        """
        survival = self.S(age)
        return np.where(survival == 0, 0.0, self.h(age)) * survival

    def H_inverse(self, budget: ArrayLike) -> Floats:
        """Find the age at which the cumulative hazard reaches a value.

        Args:
            budget: The value, or an array of them. log(2) gives the median age.

        Returns:
            The first such age, or infinity if H never gets there.

        Examples:
            >>> from cohortsim.hazards import Exponential
            >>> print(Exponential(0.1).H_inverse(2))
            20.0
        """
        budgets = np.asarray(budget, dtype=float)
        if not np.all(budgets >= 0):
            raise CohortsimError(f"A cumulative hazard must be 0 or more, not {budgets.min()}.")
        ages = np.where(budgets == 0, 0.0, np.inf)
        solvable = (budgets > 0) & (budgets < np.inf)
        with np.errstate(over="ignore", divide="ignore"):
            ages[solvable] = self._H_inverse(budgets[solvable])
        return ages[()]

    def sample(self, size: int, *, seed: int | None = None) -> Floats:
        """Draw ages at the event, by inversion: H^-1(-log U).

        Args:
            size: How many to draw.
            seed: The same seed gives the same ages.

        Returns:
            The ages. That of one who never has the event is infinite.

        Examples:
            >>> from cohortsim.hazards import Exponential
            >>> print(Exponential(0.1).sample(3, seed=1).round(1))
            [ 7.2 30.1  1.6]
        """
        return self.H_inverse(-np.log1p(-np.random.default_rng(seed).random(size)))

    def shifted(self, years: float) -> Hazard:
        """Move the schedule to other ages.

        Args:
            years: How much later in life. A negative number moves it earlier.

        Returns:
            The hazard after the move.

        Examples:
            >>> from cohortsim.hazards import Exponential
            >>> print(Exponential(0.1).shifted(15).h([10, 20]))
            [0.  0.1]
        """
        if years:
            return Shifted(self, years)
        return self

    @property
    def breaks(self) -> Floats:
        """The ages at which h is known to start or jump."""
        return np.zeros(1)

    @property
    def is_stepwise(self) -> bool:
        """Whether h is known to be constant between its `breaks`."""
        return False

    def follows(self, kind: type[Hazard]) -> bool:
        """Whether this is a `kind` that still has that class's h and H.

        Ask this, never `isinstance`, before reading a hazard's table or parameters in place of
        calling it: a subclass may have the same attributes and another hazard.
        """
        if not isinstance(self, kind):
            return False
        own = type(self)
        return all(getattr(own, name) is getattr(kind, name) for name in _RATE + _CUMULATIVE)

    def _H_inverse(self, budget: Floats) -> Floats:
        """Invert H at positive, finite budgets. Without a closed form, it takes root finding."""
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
        """H at one age, for the SimPy engine. Override it to spare NumPy's overhead."""
        return float(self.H(age))

    def _H_inverse_of_one(self, budget: float) -> float:
        """The inverse of H at one budget, for the SimPy engine."""
        from scipy.optimize import brentq

        knots, totals = self._brackets
        above = totals.searchsorted(budget)
        if above == 0:
            return 0.0
        if above == len(knots):
            return math.inf
        # A little wider than the bracket, as H of one number may round otherwise than H of many.
        low = knots[above - 1] * (1 - 1e-12)
        high = knots[above] * (1 + 1e-12)
        return brentq(lambda age: min(self._H_of_one(age), _HUGE) - budget, low, high, xtol=1e-15)

    @cached_property
    def _brackets(self) -> tuple[Floats, Floats]:
        """Some ages and H at each, between which to look for a root."""
        knots = np.concatenate([np.arange(0, 128, 0.25), np.geomspace(128, OLDEST_AGE, 200)])
        return knots, np.maximum.accumulate(self.H(knots))

    @cached_property
    def _integral_of_h(self) -> Integral:
        return Integral(self.h)


def _drop_outdated_methods(cls: type[Hazard]) -> None:
    """Replace what a subclass inherits from a parent whose h or H it has overridden.

    If it overrides only one of the two, the other is worked out from that one. Shortcuts that
    are older than its h or H give way to the general methods of `Hazard`.
    """
    lineage = cls.__mro__

    def distance(*names: str) -> int:
        """How many classes up the nearest definition of any of these methods is."""
        return next(i for i, parent in enumerate(lineage) if vars(parent).keys() & names)

    def is_outdated(older: int, newer: int) -> bool:
        """Whether the method at `older` served a whole hazard before `newer` changed it."""
        return any(map(_is_complete, lineage[newer + 1 : older + 1]))

    rate = distance(*_RATE)
    cumulative = distance(*_CUMULATIVE)
    if is_outdated(cumulative, rate):
        cls._H = lambda self, age: self._integral_of_h(age)  # type: ignore[method-assign]
    elif is_outdated(rate, cumulative):
        cls._h = lambda self, age: derivative(self.H, age)  # type: ignore[method-assign]
    for name in _SHORTCUTS:
        if is_outdated(distance(name), min(rate, cumulative)):
            setattr(cls, name, getattr(Hazard, name))


def _is_complete(cls: type) -> bool:
    """Whether a class has both an h and an H of its own, as an abstract base or mixin has not."""
    methods = [getattr(cls, name, None) for name in ("_h", "_H")]
    return all(method and not hasattr(method, "__isabstractmethod__") for method in methods)


def refuse_inconsistent(hazard: Hazard) -> None:
    """Refuse a subclass of a hazard whose overrides contradict one another.

    The engines read H and its inverse, and reports read h, so nothing else would show the slip.
    """
    if isinstance(hazard, Shifted):
        refuse_inconsistent(hazard.hazard)
    parents = type(hazard).__mro__[1:]
    if type(hazard).__module__.startswith("cohortsim.") or not any(map(_is_complete, parents)):
        return

    def refuse_unequal(found: Floats, wanted: Floats, ages: Floats, problem: str) -> None:
        unequal = ~np.isclose(found, wanted, rtol=1e-4, atol=1e-7)
        if unequal.any():
            raise CohortsimError(
                f"{type(hazard).__name__} contradicts itself at age {ages[unequal][0]:g}: "
                f"{problem}. Override `_h`, `_H` or both, and let the other methods follow."
            )

    ages = np.geomspace(math.e / 100, 40 * math.pi, 50)  # No table has a break at such an age.
    ages = ages[hazard.H(ages * 1.001) < 30]
    totals = hazard.H(ages)
    refuse_unequal(hazard.h(ages), derivative(hazard.H, ages), ages, "h is not the slope of H")
    refuse_unequal(hazard.S(ages), np.exp(-totals), ages, "S is not exp(-H)")
    refuse_unequal(hazard.F(ages), -np.expm1(-totals), ages, "F is not 1 - exp(-H)")
    one_by_one = np.array([hazard._H_of_one(age) for age in ages.tolist()])
    refuse_unequal(one_by_one, totals, ages, "H of one age is not H of many")
    rising = hazard.h(ages) > 1e-6
    ages, totals = ages[rising], totals[rising]
    refuse_unequal(hazard.H_inverse(totals), ages, ages, "its inverse does not undo H")


class Shifted(Hazard):
    """Another hazard, moved `years` later in life.

    Attributes:
        lost: The cumulative hazard that a negative shift moves before age 0, where it is lost.
    """

    def __init__(self, hazard: Hazard, years: float) -> None:
        self.hazard = hazard
        self.years = years
        self.lost = float(hazard.H(-years))

    def __repr__(self) -> str:
        return f"{self.hazard!r}.shifted({self.years})"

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
    """Apply `function` to the ages from 0 on, and give 0 at earlier ones."""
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
        if strict:
            bound = f"above {least:g}"
        else:
            bound = f"{least:g} or more"
        raise CohortsimError(f"{name} must be {bound}, not {value:g}.")
    return float(value)
