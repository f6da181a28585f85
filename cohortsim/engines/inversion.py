"""H and its inverse for the compiled engine: `model/clocks.py`, on the arrays of `tables.py`."""

import math
from typing import Any

import numpy as np

from cohortsim.arrays import Floats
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
from cohortsim.jit import allocation_free, inlined


@allocation_free
def _law(clock: Any, pieces: Floats, x: float) -> tuple[float, float]:
    """H and h of a sum of exponentials, before any shift."""
    total = rate = 0.0
    for piece in range(clock.first_piece, clock.end_piece):
        a, b = pieces[piece, 0], pieces[piece, 1]
        growth = math.expm1(b * x) if b else 0.0
        total += a / b * growth if b else a * x
        rate += a * (1 + growth)
    return total, rate


@allocation_free
def _law_inverse(clock: Any, pieces: Floats, budget: float) -> float:
    """Newton's method inside a bracket. No term alone gets there sooner than their sum."""
    low, high = 0.0, math.inf
    for piece in range(clock.first_piece, clock.end_piece):
        a, b = pieces[piece, 0], pieces[piece, 1]
        high = min(high, math.log1p(max(b * budget / a, -1.0)) / b if b else budget / a)
    if clock.end_piece - clock.first_piece < 2:
        return high
    if high > OLDEST_AGE and _law(clock, pieces, OLDEST_AGE)[0] < budget:
        return math.inf
    x = high = min(high, OLDEST_AGE)
    for _ in range(200):
        total, rate = _law(clock, pieces, x)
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
def cumulative(clock: Any, pieces: Floats, age: float) -> float:
    low, high = clock.first_piece, clock.end_piece - 1
    if clock.kind == TABLE:
        while high - low > 1:
            middle = (low + high) >> 1
            low, high = (middle, high) if pieces[middle, AGE] <= age else (low, middle)
        return pieces[low, TOTAL] + pieces[low, RATE] * (age - pieces[low, AGE])
    x = max(age - clock.shift, 0.0)
    if clock.kind == WEIBULL:
        return (x / pieces[low, 1]) ** pieces[low, 0] - clock.lost
    return _law(clock, pieces, x)[0] - clock.lost


@allocation_free
def _H_inverse(clock: Any, hazards: Hazards, budget: float) -> float:
    pieces, first = hazards.pieces, clock.first_piece
    if clock.kind == TABLE:
        piece = hazards.guide[clock.first_guide + guide_mark(clock.guides_per_unit, budget)]
        return table_inverse(pieces, piece, budget)
    if clock.kind == WEIBULL:
        return clock.shift + pieces[first, 1] * (budget + clock.lost) ** (1 / pieces[first, 0])
    return clock.shift + _law_inverse(clock, pieces, budget + clock.lost)


@allocation_free
def spent(clock: Any, hazards: Hazards, entered: float, since: float, age: float) -> float:
    total, spells = 0.0, hazards.spells
    for spell in range(clock.first_spell, clock.end_spell):
        start, stop = max(entered + spells[spell, 0], since), min(entered + spells[spell, 1], age)
        if start < stop:
            gain = cumulative(clock, hazards.pieces, stop) - cumulative(
                clock, hazards.pieces, start
            )
            total += spells[spell, 2] * gain
    return total


@allocation_free
def due(clock: Any, hazards: Hazards, entered: float, budget: float) -> float:
    if not budget < math.inf:
        return math.inf
    spells = hazards.spells
    for spell in range(clock.first_spell, clock.end_spell):
        stop, factor = entered + spells[spell, 1], spells[spell, 2]
        before = cumulative(clock, hazards.pieces, entered + max(spells[spell, 0], 0.0))
        room = (
            factor * (cumulative(clock, hazards.pieces, stop) - before) if stop < math.inf else stop
        )
        if budget <= room:
            age = _H_inverse(clock, hazards, before + budget / factor)
            return age if age > entered else np.nextafter(entered, math.inf)
        budget -= room
    return math.inf
