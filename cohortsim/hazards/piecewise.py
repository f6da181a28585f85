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
    """`rates[i]` from `ages[i]` to the next age, the last until `end`, and zero outside.

    The attributes `ages` and `rates` cover all of life, with those zeros written out.
    """

    def __init__(self, ages: ArrayLike, rates: ArrayLike, *, end: float = math.inf) -> None:
        starts, values = np.array(ages, dtype=float), np.array(rates, dtype=float)
        _check_table(starts, values, end)
        if starts[0] > 0:
            starts, values = np.append(0.0, starts), np.append(0.0, values)
        if end < math.inf:
            starts, values = np.append(starts, end), np.append(values, 0.0)
        self.ages: Floats = starts
        self.rates: Floats = values
        self._totals: Floats = np.append(0.0, np.cumsum(values[:-1] * np.diff(starts)))
        self._ends: Floats = np.append(starts[1:], np.inf)
        self._lists = starts.tolist(), self._totals.tolist(), values.tolist()
        for array in (self.ages, self.rates):
            array.flags.writeable = False

    def __repr__(self) -> str:
        return f"Piecewise(ages={self.ages.tolist()}, rates={self.rates.tolist()})"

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
        return totals[piece] + (rates[piece] and rates[piece] * (age - ages[piece]))

    def _H_inverse_of_one(self, budget: float) -> float:
        ages, totals, rates = self._lists
        piece = max(bisect_left(totals, budget) - 1, 0)
        age = ages[piece] + (budget - totals[piece]) / rates[piece] if rates[piece] else math.inf
        return min(age, ages[piece + 1]) if piece + 1 < len(ages) else age

    def shifted(self, years: float) -> Piecewise:
        if not years:
            return self
        starts = np.maximum(self.ages + years, 0)
        kept = np.append(np.diff(starts) > 0, True)
        return Piecewise(starts[kept], self.rates[kept])

    @property
    def breaks(self) -> Floats:
        return self.ages


class Exponential(Piecewise):
    """The same `rate` at every age."""

    def __init__(self, rate: float) -> None:
        super().__init__([0.0], [parameter("The rate", rate)])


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
    for index in np.flatnonzero(~(np.diff(edges) > 0)):
        raise CohortsimError(
            f"Age {edges[index + 1]:g} comes after age {edges[index]:g}. "
            "List each age once, in increasing order."
        )
