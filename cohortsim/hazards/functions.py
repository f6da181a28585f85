"""Hazards that a user writes as a Python function of age. They run on the SimPy engine."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from cohortsim.errors import CohortsimError
from cohortsim.hazards.base import Hazard
from cohortsim.hazards.calculus import CERTAIN, OLDEST_AGE, Integral, derivative
from cohortsim.support.arrays import Floats


class CumulativeFunction(Hazard):
    """A hazard given by its cumulative hazard.

    Args:
        function: H(age), for an array or for one number. It starts at 0 and never falls.

    Examples:
        >>> hazard = CumulativeFunction(lambda age: (age / 80) ** 5)
        >>> print(hazard.H_inverse(1).round(6))
        80.0
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        # Try it over a lifetime now, so that a mistake is refused before any simulation.
        ages = np.arange(0, 128, 0.125)
        values = _evaluate(function, ages)
        if abs(values[0]) > 1e-12:
            raise CohortsimError(f"A cumulative hazard must be 0 at age 0, not {values[0]:g}.")
        falls = values[1:] < values[:-1] * (1 - 1e-12)  # By more than rounding error.
        if falls.any():
            raise CohortsimError(
                "A cumulative hazard never falls, but this one does after age "
                f"{ages[falls.argmax()]:g}. If the function is the hazard itself, use "
                "HazardFunction."
            )

    def _h(self, age: Floats) -> Floats:
        return derivative(self._cumulative, age)

    def _H(self, age: Floats) -> Floats:
        return self._cumulative(age)

    def _cumulative(self, age: Floats) -> Floats:
        """Evaluate the user's H, which is held level after OLDEST_AGE.

        At an infinite age, give infinity if the event is certain by then. A finite total would say
        that some women never have it.
        """
        total = _evaluate(self._function, np.minimum(age, OLDEST_AGE))
        return np.where((age == np.inf) & (total > CERTAIN), np.inf, total)


class HazardFunction(Hazard):
    """A hazard given as a function, which is integrated numerically.

    Args:
        function: h(age), for an array or for one number. It may jump, and be infinite at age 0.

    Examples:
        >>> births = HazardFunction(lambda age: 0.1 if 15 <= age < 45 else 0)
        >>> print(births.H(50).round(6))
        3.0
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._integral = Integral(partial(_evaluate, function))

    def _h(self, age: Floats) -> Floats:
        return _evaluate(self._function, age)

    def _H(self, age: Floats) -> Floats:
        return self._integral(age)

    @property
    def breaks(self) -> Floats:
        return self._integral.jumps


def _evaluate(function: Callable[..., Any], ages: Floats) -> Floats:
    """Evaluate a user's function at each age, and refuse a value that is negative or NaN.

    Try the whole array first. A function written for one number fails on it, or returns another
    shape, and is then called age by age.
    """

    def at_one_age(age: float) -> float:
        try:
            return float(function(float(age)))
        except (OverflowError, ZeroDivisionError):
            return math.inf  # Python's floats raise where NumPy's give infinity.

    with np.errstate(all="ignore"):
        try:
            values = np.asarray(function(ages), dtype=float)
        except (TypeError, ValueError):
            values = None
        if values is None or values.shape != ages.shape:
            values = np.vectorize(at_one_age, otypes=[float])(ages)
    invalid = ~(values >= 0)  # Unlike `values < 0`, this catches NaN.
    if invalid.any():
        index = invalid.argmax()
        raise CohortsimError(
            f"The function gives {values.flat[index]:g} at age {ages.flat[index]:g}. "
            "A hazard must be 0 or more at every age."
        )
    return values
