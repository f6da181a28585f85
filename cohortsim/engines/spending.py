"""How a hazard uses up a budget, in the compiled engine.

`spent` and `due` are those of `model/transition_hazards.py`, which the SimPy engine uses, and the
product of two hazards is that of `hazards/products.py`.

`hazard` is one record of `Hazards.hazards`. `times` is the age at which her clock started, her date
of birth, and the age from which to count.
"""

import math
from typing import Any, TypeAlias

import numpy as np

from cohortsim.engines.diagonals import surface_cell
from cohortsim.engines.inversion import cumulative, inverse, piece_holding, rate_of_law
from cohortsim.engines.tables import AGE, NO_CLOCK, NO_LAW, RATE, SURFACE, TABLE, Hazards
from cohortsim.hazards.calculus import OLDEST_AGE
from cohortsim.hazards.products import NARROWEST, NODES, NOISE, TOLERANCE, WEIGHTS
from cohortsim.support.arrays import Floats
from cohortsim.support.jit import allocation_free

Times: TypeAlias = tuple[float, float, float]

_CEILING = 1e100
_MOST_STEPS = 200


@allocation_free
def spent(hazard: Any, hazards: Hazards, times: Times, age: float) -> float:
    """The cumulative hazard up to `age`."""
    if not hazard.is_plain:
        return _spend(hazard, hazards, times, age, math.inf)[1]
    entered, born, since = times
    spans = hazards.spans
    pieces = hazards.pieces
    total = 0.0
    for span in range(hazard.first_span, hazard.end_span):
        start = max(entered + spans[span, 0], since)
        stop = min(entered + spans[span, 1], age)
        if start < stop:
            gain = cumulative(hazard, pieces, born, stop) - cumulative(hazard, pieces, born, start)
            total += spans[span, 2] * gain
    return total


@allocation_free
def due(hazard: Any, hazards: Hazards, times: Times, budget: float) -> float:
    """The age at which `budget` runs out."""
    entered, born, since = times
    if not budget < math.inf:
        return math.inf
    if hazard.wait:
        return max(entered + hazard.wait, since)
    if not hazard.is_plain:
        return _after(_spend(hazard, hazards, times, math.inf, budget)[0], since)
    spans = hazards.spans
    pieces = hazards.pieces
    for span in range(hazard.first_span, hazard.end_span):
        start = max(entered + spans[span, 0], since)
        stop = entered + spans[span, 1]
        if start >= stop:
            continue
        factor = spans[span, 2]
        before = cumulative(hazard, pieces, born, start)
        room = math.inf
        if stop < math.inf:
            room = factor * (cumulative(hazard, pieces, born, stop) - before)
        if budget <= room:
            return _after(inverse(hazard, hazards, born, before + budget / factor), since)
        budget -= room
    return math.inf


@allocation_free
def _after(age: float, since: float) -> float:
    if age > since:
        return age
    return np.nextafter(since, math.inf)


@allocation_free
def _spend(
    hazard: Any, hazards: Hazards, times: Times, until: float, budget: float
) -> tuple[float, float]:
    """Spend a budget up to an age, span by span of duration and of calendar time.

    Returns the age at which it runs out, or infinity; and how much was spent by then.
    """
    entered, born, since = times
    spans = hazards.spans
    total = 0.0
    if hazard.wait:
        return math.inf, total
    is_stopped = hazard.clock != NO_CLOCK and entered == math.inf
    count = hazard.end_span - hazard.first_span
    if is_stopped:
        count = int(hazard.unstarted > 0)
    for span in range(hazard.first_span, hazard.first_span + count):
        first, last, by_duration = since, until, hazard.unstarted
        if not is_stopped:
            first = max(entered + spans[span, 0], since)
            last = min(entered + spans[span, 1], until)
            by_duration = spans[span, 2]
        for period in range(hazard.first_period, hazard.end_period):
            start = max(spans[period, 0] - born, first)
            stop = min(spans[period, 1] - born, last)
            if start >= stop:
                continue
            factor = by_duration * spans[period, 2]
            left = (budget - total) / factor
            if hazard.law == NO_LAW or is_stopped:
                age, gain = _spend_by_age(hazard, hazards, (entered, born, start), stop, left)
            elif hazard.form == TABLE or hazard.form == SURFACE:
                age, gain = _spend_over_a_table(hazard, hazards, (entered, born, start), stop, left)
            else:
                age, gain = _spend_over_panels(hazard, hazards, (entered, born, start), stop, left)
            if age < math.inf:
                return age, budget
            total += factor * gain
    return math.inf, total


@allocation_free
def _spend_by_age(
    hazard: Any, hazards: Hazards, times: Times, stop: float, budget: float
) -> tuple[float, float]:
    _, born, start = times
    before = cumulative(hazard, hazards.pieces, born, start)
    if stop < math.inf:
        room = cumulative(hazard, hazards.pieces, born, stop) - before
        if budget > room:
            return math.inf, room
    return inverse(hazard, hazards, born, before + budget), budget


@allocation_free
def _spend_over_a_table(
    hazard: Any, hazards: Hazards, times: Times, stop: float, budget: float
) -> tuple[float, float]:
    """Spend a budget on a table by age times a law in duration, one interval at a time."""
    entered, born, start = times
    pieces = hazards.pieces
    law = hazards.hazards[hazard.law]
    total = 0.0
    before = min(cumulative(law, pieces, born, start - entered), _CEILING)
    while start < stop:
        if hazard.form == SURFACE:
            rate, end = surface_cell(hazard, pieces, born, start)
        else:
            piece = piece_holding(hazard, pieces, start)
            rate, end = pieces[piece, RATE], pieces[piece + 1, AGE]
        end = min(end, stop)
        after = math.inf
        if end < math.inf:
            after = min(cumulative(law, pieces, born, end - entered), _CEILING)
        if rate > 0:
            if rate * (after - before) > budget - total:
                years = inverse(law, hazards, born, before + (budget - total) / rate)
                return min(entered + years, end), budget
            total += rate * (after - before)
        start, before = end, after
    return math.inf, total


@allocation_free
def _spend_over_panels(
    hazard: Any, hazards: Hazards, times: Times, stop: float, budget: float
) -> tuple[float, float]:
    """Spend a budget on the product of two laws, in panels as wide as their error allows."""
    entered, _, start = times
    law = hazards.hazards[hazard.law]
    low = start - entered
    end = min(stop, OLDEST_AGE) - entered
    width = max(low, 1.0)
    total = 0.0
    while low < end:
        high = min(low + width, end)
        value, error = _panel(hazard, law, hazards.pieces, entered, low, high)
        is_narrowest = high - low <= NARROWEST * max(entered + high, 1e-6)
        if not (error <= TOLERANCE * max(value, 1.0) or is_narrowest):
            width = (high - low) / 4
        elif total + value > budget:
            years = _within_panel(hazard, law, hazards.pieces, entered, (low, high), budget - total)
            return entered + years, budget
        else:
            total += value
            width = 2 * (high - low)
            low = high
    return math.inf, total


@allocation_free
def _within_panel(
    hazard: Any, law: Any, pieces: Floats, entered: float, panel: tuple[float, float], budget: float
) -> float:
    """Find the duration at which a budget runs out, by Newton's method inside a bracket."""
    low, high = panel
    years = (low + high) / 2
    for _ in range(_MOST_STEPS):
        excess = _panel(hazard, law, pieces, entered, panel[0], years)[0] - budget
        if excess < 0:
            low = years
        else:
            high = years
        rate = rate_of_law(hazard, pieces, entered + years) * rate_of_law(law, pieces, years)
        step = excess / rate
        if abs(step) <= 1e-12 * years:
            return years - step
        if low < years - step < high:
            years -= step
        else:
            years = (low + high) / 2
        if high - low <= 1e-14:
            break
    return years


@allocation_free
def _panel(
    hazard: Any, law: Any, pieces: Floats, entered: float, low: float, high: float
) -> tuple[float, float]:
    """Integrate f by age times g by duration over one panel. Also returns a bound on the error."""
    width = high - low
    product = f_mean = g_mean = f = g = f_most = g_most = 0.0
    f_least = g_least = math.inf
    for node in range(len(NODES)):
        years = low + width * NODES[node]
        f = min(rate_of_law(hazard, pieces, entered + years), _CEILING)
        g = min(rate_of_law(law, pieces, years), _CEILING)
        product += WEIGHTS[node] * f * g
        f_mean += WEIGHTS[node] * f
        g_mean += WEIGHTS[node] * g
        f_least, f_most = min(f_least, f), max(f_most, f)
        g_least, g_most = min(g_least, g), max(g_most, g)
    f_missed = _missed(hazard, pieces, (entered + low, entered + high), width * f_mean, f)
    g_missed = _missed(law, pieces, (low, high), width * g_mean, g)
    error = abs(f_missed) * (g_most - g_least) + abs(g_missed) * (f_most - f_least)
    error += abs(f_missed * g_missed) / width
    return max(width * product + f_missed * g_mean + g_missed * f_mean, 0.0), error


@allocation_free
def _missed(
    hazard: Any, pieces: Floats, ages: tuple[float, float], by_gauss: float, last_rate: float
) -> float:
    """Find how much of one factor's integral Gauss's rule misses, unless that is mere noise."""
    after = cumulative(hazard, pieces, 0.0, ages[1])
    missed = after - cumulative(hazard, pieces, 0.0, ages[0]) - by_gauss
    if not after < _CEILING or abs(missed) <= NOISE * (after + ages[1] * last_rate):
        return 0.0
    return missed
