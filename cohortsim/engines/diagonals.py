"""A woman's diagonal through a surface of rates, for the compiled engine.

This is `Diagonal` of `hazards/surface.py`, on the arrays of `tables.py`.
"""

import math
from typing import Any

import numpy as np

from cohortsim.engines.tables import AGE, RATE, SLOPE, SURFACE_GUIDE_SIZE, TOTAL, YEARS_PER_UNIT
from cohortsim.support.arrays import Floats, Ints
from cohortsim.support.jit import allocation_free

_PER_YEAR = 1  # The column, beside a date, that says how closely the dates lie.


@allocation_free
def surface_cumulative(hazard: Any, pieces: Floats, born: float, age: float) -> float:
    """H at `age`, for a woman born on a date."""
    if age == 0:
        return 0.0
    piece = _piece_of_age(hazard, pieces, age)
    totals, later = _totals_of(hazard, pieces, born)
    total = _total(pieces, totals + piece, later)
    start = pieces[hazard.first_piece + piece, AGE]
    year = _year_of(hazard, pieces, born, start)
    while start < age:
        stop = min(_end_of_year(hazard, pieces, born, year), age)
        rate = pieces[_cell(hazard, year, piece), RATE]
        if rate > 0:
            total += rate * (stop - start)
        start = stop
        year += 1
    return total


@allocation_free
def surface_inverse(hazard: Any, pieces: Floats, guide: Ints, born: float, budget: float) -> float:
    """The first age at which `surface_cumulative` reaches `budget`."""
    if not budget < math.inf:
        return math.inf
    knot = _position(pieces, hazard.first_knot, hazard.knots, born)
    totals, later = _totals_of(hazard, pieces, born)
    mark = int(min(budget * hazard.guides_per_unit, SURFACE_GUIDE_SIZE))
    piece: Any = np.intp(
        guide[np.uintp(hazard.first_guide + knot * (SURFACE_GUIDE_SIZE + 1) + mark)]
    )
    while _total(pieces, totals + piece + 1, later) < budget:
        piece += 1
    budget -= _total(pieces, totals + piece, later)
    start = pieces[np.uintp(hazard.first_piece + piece), AGE]
    end = pieces[np.uintp(hazard.first_piece + piece + 1), AGE]
    year = _year_of(hazard, pieces, born, start)
    while start < end:
        stop = min(_end_of_year(hazard, pieces, born, year), end)
        cell = _cell(hazard, year, piece)
        if pieces[cell, RATE] > 0:
            age = start + budget * pieces[cell, YEARS_PER_UNIT]
            if age <= stop:
                return age
            budget -= pieces[cell, RATE] * (stop - start)
        start = stop
        year += 1
    return end


@allocation_free
def surface_cell(hazard: Any, pieces: Floats, born: float, age: float) -> tuple[float, float]:
    """Her rate just after `age`, and the age up to which it holds."""
    piece = _piece_of_age(hazard, pieces, age)
    year = _year_of(hazard, pieces, born, age)
    if _end_of_year(hazard, pieces, born, year) <= age:  # By rounding.
        year += 1
    end = min(pieces[hazard.first_piece + piece + 1, AGE], _end_of_year(hazard, pieces, born, year))
    return pieces[_cell(hazard, year, piece), RATE], end


@allocation_free
def _position(pieces: Floats, first: int, count: int, value: float) -> int:
    """Find the last of some dates that is not after `value`. If evenly spaced, the guess holds."""
    guess = (value - pieces[np.uintp(first), AGE]) * pieces[np.uintp(first), _PER_YEAR]
    position = int(min(max(guess, 0.0), count - 1))
    while position + 1 < count and pieces[np.uintp(first + position + 1), AGE] <= value:
        position += 1
    while position > 0 and pieces[np.uintp(first + position), AGE] > value:
        position -= 1
    return position


@allocation_free
def _piece_of_age(hazard: Any, pieces: Floats, age: float) -> int:
    return _position(pieces, hazard.first_piece, hazard.end_piece - hazard.first_piece - 1, age)


@allocation_free
def _totals_of(hazard: Any, pieces: Floats, born: float) -> tuple[int, float]:
    """Find the first row of her knot's totals, and how long after that knot she was born."""
    knot = _position(pieces, hazard.first_knot, hazard.knots, born)
    first_row = hazard.first_total + knot * (hazard.end_piece - hazard.first_piece)
    return first_row, born - pieces[np.uintp(hazard.first_knot + knot), AGE]


@allocation_free
def _total(pieces: Floats, row: int, later: float) -> float:
    return pieces[np.uintp(row), TOTAL] + pieces[np.uintp(row), SLOPE] * later


@allocation_free
def _year_of(hazard: Any, pieces: Floats, born: float, age: float) -> int:
    date = born
    if not hazard.by_cohort:
        date += age
    return _position(pieces, hazard.first_year, hazard.years, date)


@allocation_free
def _end_of_year(hazard: Any, pieces: Floats, born: float, year: int) -> float:
    """Find the age at which she leaves a row of rates."""
    if hazard.by_cohort:
        return math.inf
    return pieces[np.uintp(hazard.first_year + year + 1), AGE] - born


@allocation_free
def _cell(hazard: Any, year: int, piece: int) -> Any:
    return np.uintp(hazard.first_cell + year * (hazard.end_piece - hazard.first_piece - 1) + piece)
