"""Rates by age and calendar year, and the diagonal that a woman follows through them."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError
from cohortsim.hazards.base import Hazard
from cohortsim.hazards.piecewise import Piecewise
from cohortsim.support.arrays import Floats, Ints

_MOST_TOTALS = 4_000_000
_SAME_MOMENT = 1e-10


class LexisSurface(Hazard):
    """Rates that are constant on cells of age by calendar year, or of age by birth cohort.

    The last age is open, and the first and the last year hold for all earlier and later ones.
    `along` gives a woman's own hazard. As a hazard of age alone, which suffices to choose a grid or
    to draw a typical schedule, it is that of a woman born in the middle of `births`.

    Between two neighbouring `knots`, the cumulative hazard at any of `ages` is linear in the date
    of birth. So it is tabulated once, and no woman's life is walked year by year.

    Args:
        ages: Where each interval of age starts. There is no hazard before the first.
        years: Where each calendar period, or each cohort's births, start.
        rates: A row for each of `years`, with a rate for each of `ages`.
        births: The first and the last date of birth of the women who follow it.
        by_cohort: Whether a row holds the rates of a cohort, and not of a period.
    """

    def __init__(
        self,
        ages: ArrayLike,
        years: ArrayLike,
        rates: ArrayLike,
        births: tuple[float, float],
        by_cohort: bool = False,
    ) -> None:
        self.ages: Floats = np.array(ages, float)
        self.years: Floats = np.array(years, float)
        self.rates: Floats = np.array(rates, float)
        _check_surface(self.ages, self.years, self.rates)
        if self.ages[0] > 0:
            self.ages = np.append(0.0, self.ages)
            self.rates = np.pad(self.rates, ((0, 0), (1, 0)))
        self.births = births
        self.by_cohort = by_cohort
        # By year and age: that age's rate, added up over calendar time from the first year.
        self._over_time = np.zeros_like(self.rates)
        self._over_time[1:] = np.cumsum(self.rates[:-1] * np.diff(self.years)[:, None], axis=0)
        self.knots = self._knots()
        self.totals, self.slopes = self._tabulate()

    def __repr__(self) -> str:
        return f"<LexisSurface of {len(self.ages)} ages by {len(self.years)} years>"

    def along(self, born: Floats | float) -> Diagonal:
        """Give the hazard of a woman born on a date, or of several women side by side."""
        return Diagonal(self, born)

    def table_for(self, born: float) -> Piecewise:
        """Write out one woman's diagonal as a table by age."""
        diagonal = self.along(born)
        starts = diagonal.breaks
        return Piecewise(starts, diagonal.h((starts + np.append(starts[1:], starts[-1] + 1)) / 2))

    @cached_property
    def highest(self) -> Piecewise:
        """The highest rate at each age, in any year."""
        return Piecewise(self.ages, self.rates.max(axis=0))

    def shifted(self, years: float) -> LexisSurface:
        """The same rates in the same calendar years, `years` later in life."""
        if not years:
            return self
        starts = np.maximum(self.ages + years, 0)
        kept = np.append(np.diff(starts) > 0, True)
        rates = self.rates[:, kept]
        return LexisSurface(starts[kept], self.years, rates, self.births, self.by_cohort)

    @property
    def breaks(self) -> Floats:
        return self.ages

    def _h(self, age: Floats) -> Floats:
        return self._typical.h(age)

    def _H(self, age: Floats) -> Floats:
        return self._typical.H(age)

    def _H_inverse(self, budget: Floats) -> Floats:
        return self._typical.H_inverse(budget)

    @cached_property
    def _typical(self) -> Piecewise:
        return self.table_for(sum(self.births) / 2)

    def _knots(self) -> Floats:
        """Find the dates of birth whose diagonals pass through a corner of a cell."""
        first, last = self.births
        if self.by_cohort:
            corners = self.years
        else:
            corners = np.subtract.outer(self.years, self.ages).round(9)
        inside = np.unique(corners[(corners > first) & (corners <= last)])
        if len(inside) * len(self.ages) > _MOST_TOTALS:
            raise CohortsimError(
                "has ages and years that are too finely and unevenly spaced to follow. "
                "Put both on a regular grid, such as whole years or months."
            )
        knots = np.append(first, inside)
        return np.append(knots, max(last, knots[-1] + 1e-3))

    def _tabulate(self) -> tuple[Floats, Floats]:
        """Find H at each age for a birth on each knot, and its slope from there to the next."""
        pieces = np.arange(len(self.ages) - 1)
        gains = self.gained(pieces, self.knots[:, None], self.ages[1:])
        totals = np.pad(gains.cumsum(axis=1), ((0, 0), (1, 0)))
        if self.by_cohort:
            return totals[:-1], np.zeros_like(totals[:-1])
        return totals[:-1], np.diff(totals, axis=0) / np.diff(self.knots)[:, None]

    def row_of(self, date: Floats | float) -> Ints:
        """Find the row of `rates` that holds each date."""
        return np.maximum(self.years.searchsorted(date, "right") - 1, 0)

    def gained(self, piece: Ints, born: Floats | float, age: Floats) -> Floats:
        """Add up the hazard from the start of an interval of age to an `age` within it."""
        start = self.ages[piece]
        if self.by_cohort:
            rate = self.rates[self.row_of(born), piece]
            return rate * np.where(rate > 0, age - start, 0.0)

        def so_far(age: Floats) -> Floats:
            row = self.row_of(born + age)
            rate = self.rates[row, piece]
            years = np.where(rate > 0, born - self.years[row] + age, 0.0)
            return self._over_time[row, piece] + rate * years

        return so_far(age) - so_far(start)

    @cached_property
    def _lists(self) -> tuple[list[float], list[float], list[list[float]]]:
        """On one number at a time, lists and `bisect` are several times as fast as NumPy."""
        return self.ages.tolist(), self.years.tolist(), self.rates.tolist()


class Diagonal(Hazard):
    """A surface's hazard for a woman born on a date. For many women, give an age for each."""

    def __init__(self, surface: LexisSurface, born: Floats | float) -> None:
        self.surface = surface
        self.born = born
        self._knot = np.maximum(surface.knots[:-1].searchsorted(born, "right") - 1, 0)

    @property
    def is_stepwise(self) -> bool:
        return True

    @property
    def breaks(self) -> Floats:
        """The ages at which one woman's hazard can jump."""
        if self.surface.by_cohort:
            return self.surface.ages
        new_years = (self.surface.years[1:] - self.born).round(10)
        return np.union1d(self.surface.ages, new_years[new_years > 0])

    def next_break(self, age: Floats) -> Floats:
        """Find the first age after each woman's `age` at which her hazard can jump."""
        surface = self.surface
        birthday = np.append(surface.ages, np.inf)[surface.ages.searchsorted(age, "right")]
        if surface.by_cohort:
            return birthday
        row = surface.row_of(self.born + age + _SAME_MOMENT)
        return np.minimum(birthday, np.append(surface.years, np.inf)[row + 1] - self.born)

    def _h(self, age: Floats) -> Floats:
        surface = self.surface
        if surface.by_cohort:
            row = surface.row_of(self.born)
        else:
            row = surface.row_of(self.born + age)
        return surface.rates[row, surface.ages.searchsorted(age, "right") - 1]

    def _H(self, age: Floats) -> Floats:
        piece = self.surface.ages.searchsorted(age, "right") - 1
        return self._total_at(piece) + self.surface.gained(piece, self.born, age)

    def _total_at(self, piece: Ints | slice) -> Floats:
        surface, knot = self.surface, self._knot
        later = self.born - surface.knots[knot]
        return surface.totals[knot, piece] + surface.slopes[knot, piece] * later

    @cached_property
    def _totals(self) -> list[float]:
        return self._total_at(slice(None)).tolist()

    def _H_of_one(self, age: float) -> float:
        piece = bisect_right(self.surface._lists[0], age) - 1
        total = self._totals[piece]
        for start, stop, rate in self._cells(piece):
            if start < age and rate > 0:
                total += rate * (min(stop, age) - start)
        return total

    def _H_inverse_of_one(self, budget: float) -> float:
        piece = max(bisect_left(self._totals, budget) - 1, 0)
        budget -= self._totals[piece]
        stop = math.inf
        for start, stop, rate in self._cells(piece):
            if rate > 0:
                if budget <= rate * (stop - start):
                    return start + budget / rate
                budget -= rate * (stop - start)
        return stop

    def _cells(self, piece: int) -> list[tuple[float, float, float]]:
        """List (from age, to age, rate) for each cell that she crosses in one interval of age."""
        ages, years, rates = self.surface._lists
        born = float(self.born)
        start = ages[piece]
        end = math.inf
        if piece + 1 < len(ages):
            end = ages[piece + 1]
        if self.surface.by_cohort:
            return [(start, end, rates[max(bisect_right(years, born) - 1, 0)][piece])]
        row = max(bisect_right(years, born + start) - 1, 0)
        cells = []
        while row + 1 < len(years) and years[row + 1] - born < end:
            cells.append((start, years[row + 1] - born, rates[row][piece]))
            start = years[row + 1] - born
            row += 1
        return [*cells, (start, end, rates[row][piece])]


def _check_surface(ages: Floats, years: Floats, rates: Floats) -> None:
    if not (ages.size and years.size) or rates.shape != (len(years), len(ages)):
        raise CohortsimError(
            f"has {years.size} years and {ages.size} ages. "
            "Give a row of rates for each year, with a rate for each age."
        )
    for noun, values in (("age", ages), ("year", years)):
        if not (np.diff(values) > 0).all():
            raise CohortsimError(f"must list each {noun} once, in increasing order.")
    if not (np.isfinite(rates) & (rates >= 0)).all():
        raise CohortsimError("has a rate that is missing or negative. Give 0 or more in each cell.")
