"""Hazards that are constant on intervals of age."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right

import numpy as np
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError
from cohortsim.hazards.base import Hazard, parameter
from cohortsim.support.arrays import Floats


class Piecewise(Hazard):
    """A table of rates, each constant from its age to the next, and zero outside the table.

    Args:
        ages: Where each interval starts, in increasing order.
        rates: The events per year at risk in each interval.
        end: Where the last interval ends. It is open if this is left out.

    Attributes:
        ages, rates: The table for all of life, with the zeros outside it written out.

    Examples:
        >>> first_birth = Piecewise([15, 25], [0.05, 0.1], end=45)
        >>> first_birth.h([10, 20, 30, 50]).tolist()
        [0.0, 0.05, 0.1, 0.0]
        >>> print(first_birth.H(50))
        2.5
    """

    def __init__(self, ages: ArrayLike, rates: ArrayLike, *, end: float = math.inf) -> None:
        starts = np.array(ages, dtype=float)
        values = np.array(rates, dtype=float)
        _check_table(starts, values, end)
        if starts[0] > 0:
            starts = np.append(0.0, starts)
            values = np.append(0.0, values)
        if end < math.inf:
            starts = np.append(starts, end)
            values = np.append(values, 0.0)
        self.ages: Floats = starts
        self.rates: Floats = values
        self._totals: Floats = np.append(0.0, np.cumsum(values[:-1] * np.diff(starts)))
        self._ends: Floats = np.append(starts[1:], np.inf)
        # On one number at a time, lists and `bisect` are several times as fast as NumPy.
        self._lists = starts.tolist(), self._totals.tolist(), values.tolist()
        for array in (self.ages, self.rates):
            array.flags.writeable = False

    def __repr__(self) -> str:
        return f"{type(self).__name__}(ages={self.ages.tolist()}, rates={self.rates.tolist()})"

    def _h(self, age: Floats) -> Floats:
        return self.rates[self.ages.searchsorted(age, "right") - 1]

    def _H(self, age: Floats) -> Floats:
        piece = self.ages.searchsorted(age, "right") - 1
        rate = self.rates[piece]
        return self._totals[piece] + rate * np.where(rate > 0, age - self.ages[piece], 0.0)

    def _H_inverse(self, budget: Floats) -> Floats:
        piece = self._totals.searchsorted(budget) - 1
        age = self.ages[piece] + (budget - self._totals[piece]) / self.rates[piece]
        return np.minimum(age, self._ends[piece])  # Rounding must not carry it into a zero rate.

    def _H_of_one(self, age: float) -> float:
        ages, totals, rates = self._lists
        piece = bisect_right(ages, age) - 1
        if rates[piece] == 0:  # The age may be infinite.
            return totals[piece]
        return totals[piece] + rates[piece] * (age - ages[piece])

    def _H_inverse_of_one(self, budget: float) -> float:
        ages, totals, rates = self._lists
        piece = max(bisect_left(totals, budget) - 1, 0)
        if piece + 1 < len(ages):
            end = ages[piece + 1]
        else:
            end = math.inf
        if rates[piece] == 0:
            return end
        return min(ages[piece] + (budget - totals[piece]) / rates[piece], end)

    def shifted(self, years: float) -> Hazard:
        """The same table, `years` later in life."""
        if not years:
            return self
        starts = np.maximum(self.ages + years, 0)
        kept = np.append(np.diff(starts) > 0, True)
        return Piecewise(starts[kept], self.rates[kept])

    @property
    def is_stepwise(self) -> bool:
        return self.follows(Piecewise)

    @property
    def breaks(self) -> Floats:
        return self.ages


def _check_table(ages: Floats, rates: Floats, end: float) -> None:
    if ages.ndim != 1 or ages.shape != rates.shape or not len(ages):
        raise CohortsimError(
            f"There are {ages.size} ages and {rates.size} rates. "
            "Give the age at which each interval starts, and one rate for each."
        )
    for age, rate in zip(ages, rates, strict=True):
        parameter("An age", age)
        parameter(f"The rate at age {age:g}", rate)
    edges = np.append(ages, end)
    out_of_order = ~(np.diff(edges) > 0)
    if out_of_order.any():
        index = out_of_order.argmax()
        raise CohortsimError(
            f"Age {edges[index + 1]:g} comes after age {edges[index]:g}. "
            "List each age once, in increasing order."
        )
