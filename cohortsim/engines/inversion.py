"""H and its inverse for the compiled engine, on the arrays of `tables.py`.

`hazard` is always one record of `Hazards.hazards`, and `born` matters only to a surface.
"""

import math
from typing import Any

import numpy as np

from cohortsim.engines.diagonals import surface_cumulative, surface_inverse
from cohortsim.engines.polynomials import TERMS
from cohortsim.engines.tables import (
    AGE,
    COLUMNS,
    EXPONENTIAL_SUM,
    GUIDE_SIZE,
    RATE,
    SURFACE,
    TABLE,
    TOTAL,
    WEIBULL,
    YEARS_PER_UNIT,
    Hazards,
)
from cohortsim.hazards.calculus import OLDEST_AGE
from cohortsim.support.arrays import Floats
from cohortsim.support.jit import allocation_free, inlined

_MOST_STEPS = 200


@allocation_free
def cumulative(hazard: Any, pieces: Floats, born: float, age: float) -> float:
    """H at `age`, before any factor of scale, duration or period."""
    if hazard.form == TABLE:
        return table_cumulative(hazard, pieces, age)
    return _other_cumulative(hazard, pieces, born, age)


@allocation_free
def _other_cumulative(hazard: Any, pieces: Floats, born: float, age: float) -> float:
    """H of any form but a table. Kept apart, it leaves `cumulative` small enough to be inlined."""
    if hazard.form == SURFACE:
        return surface_cumulative(hazard, pieces, born, age)
    age = max(age - hazard.shift, 0.0)
    if hazard.form == WEIBULL:
        shape, scale = pieces[hazard.first_piece, 0], pieces[hazard.first_piece, 1]
        return (age / scale) ** shape - hazard.lost
    if hazard.form == EXPONENTIAL_SUM:
        return _exponential_sum(hazard, pieces, age)[0] - hazard.lost
    return _polynomials_cumulative(hazard, pieces, age) - hazard.lost


@allocation_free
def inverse(hazard: Any, hazards: Hazards, born: float, budget: float) -> float:
    """The first age at which `cumulative` reaches `budget`."""
    pieces = hazards.pieces
    if hazard.form == TABLE:
        piece = hazards.guide[hazard.first_guide + guide_mark(hazard.guides_per_unit, budget)]
        return table_inverse(pieces, piece, budget)
    return _other_inverse(hazard, hazards, born, budget)


@allocation_free
def _other_inverse(hazard: Any, hazards: Hazards, born: float, budget: float) -> float:
    """The inverse of `_other_cumulative`."""
    pieces = hazards.pieces
    if hazard.form == SURFACE:
        return surface_inverse(hazard, pieces, hazards.guide, born, budget)
    budget += hazard.lost
    if hazard.form == WEIBULL:
        shape, scale = pieces[hazard.first_piece, 0], pieces[hazard.first_piece, 1]
        return hazard.shift + scale * budget ** (1 / shape)
    if hazard.form == EXPONENTIAL_SUM:
        return hazard.shift + _exponential_sum_inverse(hazard, pieces, budget)
    return hazard.shift + _polynomials_inverse(hazard, pieces, budget)


@allocation_free
def rate_of_law(hazard: Any, pieces: Floats, age: float) -> float:
    """h at `age`, for any form but a table or a surface."""
    age -= hazard.shift
    if age <= 0:
        return 0.0
    if hazard.form == WEIBULL:
        shape, scale = pieces[hazard.first_piece, 0], pieces[hazard.first_piece, 1]
        return shape / scale * (age / scale) ** (shape - 1)
    if hazard.form == EXPONENTIAL_SUM:
        return _exponential_sum(hazard, pieces, age)[1]
    piece = piece_holding(hazard, pieces, age)
    start, end = pieces[piece, AGE], pieces[piece + 1, AGE]
    if age >= end:
        return 0.0
    _, slope = _polynomial(hazard, pieces, piece, 2 * (age - start) / (end - start) - 1)
    return 2 * slope / (end - start)


@allocation_free
def piece_holding(hazard: Any, pieces: Floats, age: float) -> int:
    """The last interval that starts at or before `age`, by bisection."""
    piece = hazard.first_piece
    candidates = hazard.end_piece - 1 - piece
    while candidates > 1:
        half = candidates >> 1
        # In arithmetic, since a branch would be mispredicted half of the time.
        piece += half & -np.intp(pieces[np.uintp(piece + half), AGE] <= age)
        candidates -= half
    return int(piece)


@allocation_free
def table_cumulative(hazard: Any, pieces: Floats, age: float) -> float:
    """H of a table at `age`."""
    piece = np.uintp(piece_holding(hazard, pieces, age))
    return pieces[piece, TOTAL] + pieces[piece, RATE] * (age - pieces[piece, AGE])


@inlined
def guide_mark(guides_per_unit: float, budget: float) -> int:
    """Which step of a table's guide holds `budget`."""
    mark = budget * guides_per_unit
    return np.int32(mark if mark < GUIDE_SIZE else GUIDE_SIZE)  # type: ignore[return-value]


@inlined
def table_inverse(pieces: Floats, from_piece: int, budget: float) -> float:
    """The age at which a table's H reaches `budget`, searching on from the guide's piece."""
    piece = np.uintp(from_piece)
    one = np.uintp(1)  # Unsigned indices spare numba its test for negative ones.
    while pieces[piece + one, TOTAL] < budget:
        piece += one
    age = pieces[piece, AGE] + (budget - pieces[piece, TOTAL]) * pieces[piece, YEARS_PER_UNIT]
    end = pieces[piece + one, AGE]
    if age < end:
        return age
    return end


@allocation_free
def _exponential_sum(hazard: Any, pieces: Floats, age: float) -> tuple[float, float]:
    """H and h of a sum of exponentials."""
    total = 0.0
    rate = 0.0
    for piece in range(hazard.first_piece, hazard.end_piece):
        a, b = pieces[piece, 0], pieces[piece, 1]
        if b == 0:
            total += a * age
            rate += a
        else:
            growth = math.expm1(b * age)
            total += a / b * growth
            rate += a * (1 + growth)
    return total, rate


@allocation_free
def _exponential_sum_inverse(hazard: Any, pieces: Floats, budget: float) -> float:
    """Newton's method inside a bracket. No term alone gets there sooner than their sum."""
    low = 0.0
    high = math.inf
    for piece in range(hazard.first_piece, hazard.end_piece):
        a, b = pieces[piece, 0], pieces[piece, 1]
        if b:
            alone = math.log1p(max(b * budget / a, -1.0)) / b
        else:
            alone = budget / a
        high = min(high, alone)
    if hazard.end_piece - hazard.first_piece < 2:
        return high
    if high > OLDEST_AGE and _exponential_sum(hazard, pieces, OLDEST_AGE)[0] < budget:
        return math.inf
    high = min(high, OLDEST_AGE)
    age = high
    for _ in range(_MOST_STEPS):
        total, rate = _exponential_sum(hazard, pieces, age)
        if total < budget:
            low = age
        else:
            high = age
        step = (total - budget) / rate
        if abs(step) <= 1e-14 * age:
            return age - step
        if low < age - step < high:
            age = age - step
        else:
            age = (low + high) / 2
    return age


@inlined
def _polynomial(hazard: Any, pieces: Floats, piece: int, u: float) -> tuple[float, float]:
    """One interval's polynomial and its slope at `u`, by Horner's rule."""
    first_row = hazard.first_polynomial + (piece - hazard.first_piece) * (TERMS // COLUMNS)
    value = 0.0
    slope = 0.0
    for power in range(TERMS - 1, -1, -1):
        slope = slope * u + value
        value = value * u + pieces[first_row + power // COLUMNS, power % COLUMNS]
    return value, slope


@allocation_free
def _polynomials_cumulative(hazard: Any, pieces: Floats, age: float) -> float:
    """H from its polynomials. Past the last interval it no longer changes."""
    piece = piece_holding(hazard, pieces, age)
    start, end = pieces[piece, AGE], pieces[piece + 1, AGE]
    if age >= end:
        return pieces[piece + 1, TOTAL]
    gain, _ = _polynomial(hazard, pieces, piece, 2 * (age - start) / (end - start) - 1)
    return pieces[piece, TOTAL] + max(gain, 0.0)


@allocation_free
def _polynomials_inverse(hazard: Any, pieces: Floats, budget: float) -> float:
    """Find the interval by bisection, and the age in it by Newton's method inside a bracket."""
    piece = hazard.first_piece
    after = hazard.end_piece - 1
    if budget > pieces[after, TOTAL]:
        return math.inf
    if budget <= 0:
        return 0.0
    while after - piece > 1:
        middle = (piece + after) >> 1
        if pieces[middle, TOTAL] < budget:
            piece = middle
        else:
            after = middle
    wanted = budget - pieces[piece, TOTAL]
    low = -1.0
    high = 1.0
    u = 2 * wanted / (pieces[after, TOTAL] - pieces[piece, TOTAL]) - 1
    for _ in range(_MOST_STEPS):
        gain, slope = _polynomial(hazard, pieces, piece, u)
        if gain < wanted:
            low = u
        else:
            high = u
        step = (gain - wanted) / slope
        if abs(step) <= 1e-9:  # The error left is about its square.
            u -= step
            break
        if low < u - step < high:
            u = u - step
        else:
            u = (low + high) / 2
    return pieces[piece, AGE] + (pieces[after, AGE] - pieces[piece, AGE]) * (u + 1) / 2
