"""Hazards that a user writes as a Python function of age. They run on the SimPy engine."""

import math
from collections.abc import Callable
from contextlib import suppress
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
        ages = np.arange(0, 128, 0.125)
        values = _evaluate(function, ages)
        if abs(values[0]) > 1e-12:
            raise CohortsimError(f"A cumulative hazard must be 0 at age 0, not {values[0]:g}.")
        falls = values[1:] < values[:-1] * (1 - 1e-12)
        if falls.any():
            raise CohortsimError(
                "A cumulative hazard never falls, but this one does after age "
                f"{ages[falls.argmax()]:g}. If the function is the hazard itself, use "
                "HazardFunction."
            )

    def _h(self, age: Floats) -> Floats:
        return derivative(self._given, age)

    def _H(self, age: Floats) -> Floats:
        return self._given(age)

    def _given(self, age: Floats) -> Floats:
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
    """Call a function written for arrays, or for one number at a time."""

    def at_one_age(age: float) -> float:
        with suppress(OverflowError, ZeroDivisionError):
            return float(function(float(age)))
        return math.inf

    with np.errstate(all="ignore"):
        values = None
        with suppress(TypeError, ValueError):
            values = np.asarray(function(ages), dtype=float)
        if values is None or values.shape != ages.shape:
            values = np.vectorize(at_one_age, otypes=[float])(ages)
    invalid = ~(values >= 0)
    if invalid.any():
        index = invalid.argmax()
        raise CohortsimError(
            f"The function gives {values.flat[index]:g} at age {ages.flat[index]:g}. "
            "A hazard must be 0 or more at every age."
        )
    return values
