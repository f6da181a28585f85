"""H and its inverse for the compiled engine: `model/hazards.py`, on the arrays of `tables.py`."""

import math
from typing import Any

import numpy as np

from cohortsim.engines.tables import (
    AGE,
    GUIDE_SIZE,
    RATE,
    TABLE,
    TOTAL,
    WEIBULL,
    YEARS_PER_UNIT,
    Hazards,
)
from cohortsim.hazards.base import OLDEST_AGE
from cohortsim.support.arrays import Floats
from cohortsim.support.jit import allocation_free, inlined


@allocation_free
def _law(hazard: Any, pieces: Floats, x: float) -> tuple[float, float]:
    """H and h of a sum of exponentials, before any shift."""
    total = rate = 0.0
    for piece in range(hazard.first_piece, hazard.end_piece):
        a, b = pieces[piece, 0], pieces[piece, 1]
        growth = math.expm1(b * x) if b else 0.0
        total += a / b * growth if b else a * x
        rate += a * (1 + growth)
    return total, rate


@allocation_free
def _law_inverse(hazard: Any, pieces: Floats, budget: float) -> float:
    """Newton's method inside a bracket. No term alone gets there sooner than their sum."""
    low, high = 0.0, math.inf
    for piece in range(hazard.first_piece, hazard.end_piece):
        a, b = pieces[piece, 0], pieces[piece, 1]
        high = min(high, math.log1p(max(b * budget / a, -1.0)) / b if b else budget / a)
    if hazard.end_piece - hazard.first_piece < 2:
        return high
    if high > OLDEST_AGE and _law(hazard, pieces, OLDEST_AGE)[0] < budget:
        return math.inf
    x = high = min(high, OLDEST_AGE)
    for _ in range(200):
        total, rate = _law(hazard, pieces, x)
        low, high = (x, high) if total < budget else (low, x)
        step = (total - budget) / rate
        if abs(step) <= 1e-14 * x:
            return x - step
        x = x - step if low < x - step < high else (low + high) / 2
    return x


@inlined
def guide_mark(guides_per_unit: float, budget: float) -> int:
    mark = budget * guides_per_unit
    return np.int32(mark if mark < GUIDE_SIZE else GUIDE_SIZE)  # type: ignore[return-value]


@inlined
def table_inverse(pieces: Floats, from_piece: int, budget: float) -> float:
    piece = np.uintp(from_piece)
    one = np.uintp(1)  # Unsigned indices spare numba its test for negative ones.
    while pieces[piece + one, TOTAL] < budget:
        piece += one
    age = pieces[piece, AGE] + (budget - pieces[piece, TOTAL]) * pieces[piece, YEARS_PER_UNIT]
    end = pieces[piece + one, AGE]
    return age if age < end else end


@allocation_free
def cumulative(hazard: Any, pieces: Floats, age: float) -> float:
    low, high = hazard.first_piece, hazard.end_piece - 1
    if hazard.kind == TABLE:
        while high - low > 1:
            middle = (low + high) >> 1
            low, high = (middle, high) if pieces[middle, AGE] <= age else (low, middle)
        return pieces[low, TOTAL] + pieces[low, RATE] * (age - pieces[low, AGE])
    x = max(age - hazard.shift, 0.0)
    if hazard.kind == WEIBULL:
        return (x / pieces[low, 1]) ** pieces[low, 0] - hazard.lost
    return _law(hazard, pieces, x)[0] - hazard.lost


@allocation_free
def _H_inverse(hazard: Any, hazards: Hazards, budget: float) -> float:
    pieces, first = hazards.pieces, hazard.first_piece
    if hazard.kind == TABLE:
        piece = hazards.guide[hazard.first_guide + guide_mark(hazard.guides_per_unit, budget)]
        return table_inverse(pieces, piece, budget)
    if hazard.kind == WEIBULL:
        return hazard.shift + pieces[first, 1] * (budget + hazard.lost) ** (1 / pieces[first, 0])
    return hazard.shift + _law_inverse(hazard, pieces, budget + hazard.lost)


@allocation_free
def spent(hazard: Any, hazards: Hazards, entered: float, since: float, age: float) -> float:
    total, spells = 0.0, hazards.spells
    for spell in range(hazard.first_spell, hazard.end_spell):
        start, stop = max(entered + spells[spell, 0], since), min(entered + spells[spell, 1], age)
        if start < stop:
            gain = cumulative(hazard, hazards.pieces, stop) - cumulative(
                hazard, hazards.pieces, start
            )
            total += spells[spell, 2] * gain
    return total


@allocation_free
def due(hazard: Any, hazards: Hazards, entered: float, budget: float) -> float:
    if not budget < math.inf:
        return math.inf
    spells = hazards.spells
    for spell in range(hazard.first_spell, hazard.end_spell):
        stop, factor = entered + spells[spell, 1], spells[spell, 2]
        before = cumulative(hazard, hazards.pieces, entered + max(spells[spell, 0], 0.0))
        room = (
            factor * (cumulative(hazard, hazards.pieces, stop) - before)
            if stop < math.inf
            else stop
        )
        if budget <= room:
            age = _H_inverse(hazard, hazards, before + budget / factor)
            return age if age > entered else np.nextafter(entered, math.inf)
        budget -= room
    return math.inf
