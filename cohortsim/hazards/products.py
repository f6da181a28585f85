"""The integral of a hazard by age times a law in duration, and its inverse.

Where the hazard by age is a table, each of its intervals has a closed form. Otherwise the product
is integrated by Gauss's rule. Each factor's own integral is known, so the rule's error on each is
known too. It is corrected for, and it says when a panel must be halved.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.polynomial.legendre import leggauss

from cohortsim.hazards.base import Hazard
from cohortsim.hazards.calculus import OLDEST_AGE
from cohortsim.hazards.surface import Diagonal
from cohortsim.support.arrays import Floats

_POINTS, _WEIGHTS = leggauss(10)
NODES = (_POINTS + 1) / 2
WEIGHTS = _WEIGHTS / 2
TOLERANCE = 1e-14
"""The error that one panel may have, relative to its integral if that is above 1."""
NOISE = 2e-14
"""A difference of cumulative hazards is only known to this share of the larger."""
NARROWEST = 1e-13
"""A panel this narrow, as a share of the age, is never halved."""

_CEILING = 1e100
_FIRST_EDGES = np.append(0, 3.0 ** np.arange(-21, 16))  # Laws are steepest at short durations.


def product_integral(
    by_age: Hazard, by_duration: Hazard, entered: Floats, start: Floats, stop: Floats
) -> Floats:
    """Integrate the product between finite ages, for women whose durations began at `entered`."""
    if by_age.is_stepwise:
        return _over_a_table(by_age, by_duration, entered, start, stop)
    edges = np.clip(_FIRST_EDGES, (start - entered)[:, None], (stop - entered)[:, None])
    woman, panel = np.nonzero(edges[:, 1:] > edges[:, :-1])
    low, high = edges[woman, panel], edges[woman, panel + 1]
    parts = _over_panels(by_age, by_duration, entered[woman], low, high)
    return np.bincount(woman, parts, len(start)).astype(float)


def spend_product(
    by_age: Hazard, by_duration: Hazard, entered: float, ages: tuple[float, float], budget: float
) -> tuple[float, float]:
    """Spend one woman's budget between two ages.

    Returns:
        The age at which it runs out, or infinity; and how much of it was spent by then.
    """
    start, stop = ages
    if by_age.is_stepwise:
        return _spend_over_a_table(by_age, by_duration, entered, start, stop, budget)

    from scipy.optimize import brentq

    def between(low: Floats, high: Floats) -> Floats:
        return _over_panels(by_age, by_duration, np.full(len(low), entered), low, high)

    edges = np.unique(np.clip(_FIRST_EDGES, start - entered, min(stop, OLDEST_AGE) - entered))
    spent = 0.0
    # The long durations are seldom reached, and a steep law takes many panels there.
    for some in np.split(np.arange(len(edges) - 1), np.flatnonzero(edges[:-1] > 20)):
        totals = spent + np.append(0, between(edges[some], edges[some + 1]).cumsum())
        spent = totals[-1]
        if len(some) and spent > budget:
            panel = max(totals.searchsorted(budget) - 1, 0)
            low, high = edges[some[panel]], edges[some[panel] + 1]

            def excess(years: float, low: float = low, before: float = totals[panel]) -> float:
                return float(before + between(np.array([low]), np.array([years]))[0] - budget)

            if excess(high) <= 0:
                return entered + high, budget
            return entered + brentq(excess, low, high, xtol=1e-14, maxiter=500), budget
    return math.inf, spent


def _next_break(table: Hazard, age: Floats) -> Floats:
    if isinstance(table, Diagonal):
        return table.next_break(age)
    return np.append(table.breaks, np.inf)[table.breaks.searchsorted(age, "right")]


def _over_a_table(
    table: Hazard, law: Hazard, entered: Floats, start: Floats, stop: Floats
) -> Floats:
    total = np.zeros(len(start))
    while (start < stop).any():
        end = np.maximum(np.minimum(_next_break(table, start), stop), start)
        gain = np.diff(np.minimum(law.H([start - entered, end - entered]), _CEILING), axis=0)[0]
        total += table.h((start + end) / 2) * gain
        start = end
    return total


def _spend_over_a_table(
    table: Hazard, law: Hazard, entered: float, start: float, stop: float, budget: float
) -> tuple[float, float]:
    breaks = table.breaks
    starts = np.append(start, breaks[(breaks > start) & (breaks < stop)])
    ends = np.append(starts[1:], stop)
    rates = table.h((starts + np.minimum(ends, starts + 1)) / 2)
    totals = np.minimum(law.H(np.append(starts, stop) - entered), _CEILING)
    spent = np.append(0, np.cumsum(rates * np.diff(totals)))
    if not spent[-1] > budget:
        return math.inf, spent[-1]
    piece = spent.searchsorted(budget, "right") - 1
    years = law._H_inverse_of_one(float(totals[piece] + (budget - spent[piece]) / rates[piece]))
    return float(min(entered + years, ends[piece])), budget


def _over_panels(
    by_age: Hazard, by_duration: Hazard, entered: Floats, low: Floats, high: Floats
) -> Floats:
    """Integrate over panels of duration, halving each until its error is negligible."""
    totals = np.zeros(len(low))
    owner = np.flatnonzero(low < high)
    low, high = low[owner], high[owner]
    while len(owner):
        weights = (high - low)[:, None] * WEIGHTS
        f, f_missed = _sampled(by_age, entered[owner] + low, entered[owner] + high, weights)
        g, g_missed = _sampled(by_duration, low, high, weights)
        value = (weights * f * g).sum(axis=1) + f_missed * (g @ WEIGHTS) + g_missed * (f @ WEIGHTS)
        error = abs(f_missed) * np.ptp(g, axis=1) + abs(g_missed) * np.ptp(f, axis=1)
        error += abs(f_missed * g_missed) / (high - low)
        is_done = error <= TOLERANCE * np.maximum(value, 1)
        is_done |= high - low <= NARROWEST * np.maximum(entered[owner] + high, 1e-6)
        totals += np.bincount(owner[is_done], value[is_done], len(totals))
        owner, low, high = owner[~is_done], low[~is_done], high[~is_done]
        middle = (low + high) / 2
        owner, low, high = np.tile(owner, 2), np.append(low, middle), np.append(middle, high)
    return np.maximum(totals, 0)


def _sampled(hazard: Hazard, low: Floats, high: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Give h at the nodes of each panel, and how much of its integral Gauss's rule misses."""
    with np.errstate(invalid="ignore"):
        rates = np.fmin(hazard.h(low[:, None] + (high - low)[:, None] * NODES), _CEILING)
        before, after = np.fmin(hazard.H([low, high]), _CEILING)
    missed = after - before - (weights * rates).sum(axis=1)
    is_noise = abs(missed) <= NOISE * (after + high * rates[:, -1])
    return rates, np.where(is_noise | (after == _CEILING), 0.0, missed)
