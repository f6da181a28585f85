"""The compiled loops of the partial likelihood.

Event times are numbered in order, stratum after stratum, and row i is at risk at the times
`first[i] <= k < stop[i]`. Running totals carry their own rounding error beside them, because a
row that leaves is subtracted from a total that may be many powers of ten above what remains.
"""

import math
from typing import Any

import numpy as np

from cohortsim.support.arrays import Flags, Floats, Ints
from cohortsim.support.jit import compiled, inlined

_TERMS_ADDED = 32  # With this many, the formula for the rest is right to 1e-14.


@inlined
def _add(total: Any, addend: Any) -> tuple[float, float]:
    """A sum and what rounding took from it (Knuth's two-sum)."""
    rounded = total + addend
    part = rounded - total
    return rounded, (total - (rounded - part)) + (addend - part)


@compiled
def add_risk_sums(
    x: Floats, risk: Floats, first: Ints, stop: Ints, scale: Floats, sums: Floats
) -> None:
    """Add to `sums[k]` the totals of `risk * x` and, last, `risk` over the rows at risk."""
    steps, columns = len(sums), x.shape[1]
    anyone_leaves = first.any()
    for j in range(columns + 1):
        change, lost = np.zeros(steps + 1), np.zeros(steps + 1)
        for i in range(len(risk)):
            value = risk[i] * x[i, j] if j < columns else risk[i]
            if not anyone_leaves:
                change[stop[i]] += value
            elif first[i] < stop[i]:
                change[stop[i]], error = _add(change[stop[i]], value)
                lost[stop[i]] += error
                change[first[i]], error = _add(change[first[i]], -value)
                lost[first[i]] += error
        total = total_lost = 0.0
        for k in range(steps, 0, -1):
            total, error = _add(total, change[k])
            total_lost += error + lost[k]
            sums[k - 1, j] += (total + total_lost) * scale[k - 1]


@compiled
def while_at_risk(steps: Floats, first: Ints, stop: Ints) -> Floats:
    """For each row, the total of `steps` over the times at which it is at risk."""
    total, lost = np.zeros(len(steps) + 1), np.zeros(len(steps) + 1)
    for k in range(len(steps)):
        total[k + 1], error = _add(total[k], steps[k])
        lost[k + 1] = lost[k] + error
    result = np.empty(len(first))
    for i in range(len(first)):
        result[i] = (total[stop[i]] - total[first[i]]) + (lost[stop[i]] - lost[first[i]])
    return result


@compiled
def efron_means(shares: Floats, counts: Floats) -> tuple[Floats, Floats, Floats]:
    """For each tied time, the means of log(1 + h), h and h ** 2 over m = 0, ..., d - 1.

    The d = `counts[k]` tied events hold the share q = `shares[k]` of the risk, and
    1 + h = c / (c - m) with c = d / q. Frequency weights can make d many millions, so only the
    last terms, which change fastest, are added one by one.
    """
    logs, firsts, seconds = np.zeros(len(shares)), np.zeros(len(shares)), np.zeros(len(shares))
    for k in range(len(shares)):
        if not shares[k] > 1e-18:
            continue
        count = counts[k]
        c = count / min(shares[k], 1.0)
        smooth = max(count - _TERMS_ADDED, 0.0)
        log = first = second = 0.0
        if smooth > 0:
            log, first, second = _smooth_efron_sums(c, smooth)
        for term in range(int(count - smooth)):
            h = (smooth + term) / (c - smooth - term)
            log += math.log1p(h)
            first += h
            second += h * h
        logs[k] = log / count
        firsts[k] = first / count
        seconds[k] = second / count
    return logs, firsts, seconds


@inlined
def _smooth_efron_sums(c: float, n: float) -> tuple[float, float, float]:
    """The sums of log(1 + h), h and h ** 2 over m < n, by the Euler-Maclaurin midpoint formula.

    They follow from those of log z, 1 / z and 1 / z ** 2, where z = c - m.
    """
    low, high = c - n + 0.5, c + 0.5
    span = math.log1p(n / low)
    logs = n * math.log1p(0.5 / c) + low * span - n
    inverses = span
    squares = n / low / high
    for z, sign in ((low, 1.0), (high, -1.0)):
        u = 1 / z
        logs += sign * (u / 24 - 7 * u**3 / 2880 + 31 * u**5 / 40320)
        inverses -= sign * (u**2 / 24 - 7 * u**4 / 960 + 31 * u**6 / 8064)
        squares -= sign * (u**3 / 12 - 7 * u**5 / 240 + 31 * u**7 / 1344)
    return -logs, c * inverses - n, c * c * squares - 2 * c * inverses + n


@compiled
def censoring_residuals(
    change: Floats, each: Floats, hazard: Floats, last: Ints, censored: Flags
) -> Floats:
    """For each row, the integral of q / Y over its censoring martingale.

    q is the total of `change` before a time, `each` is 1 / Y, and `last` is the time of exit.
    """
    effect, expected = np.empty(len(change)), np.empty(len(change))
    straddling = total = 0.0
    for u in range(len(change)):
        effect[u] = straddling * each[u]
        total += effect[u] * hazard[u]
        expected[u] = total
        straddling += change[u]
    result = np.empty(len(last))
    for i in range(len(last)):
        result[i] = censored[i] * effect[last[i]] - expected[last[i]]
    return result


@inlined
def _risk_then(x: Floats, clock: Floats, coef: Floats, i: int, k: int, values: Floats) -> float:
    """Row i's relative risk at time k. Its covariates at that time are left in `values`."""
    predictor = 0.0
    for j in range(len(coef)):
        values[j] = x[i, j] * clock[k, j]
        predictor += values[j] * coef[j]
    return math.exp(predictor)


@compiled
def clocked_risk_sums(
    x: Floats, clock: Floats, coef: Floats, weights: Floats, first: Ints, stop: Ints
) -> Floats:
    """As `add_risk_sums`, where the covariates at time k are `x * clock[k]`."""
    values, sums = np.empty(len(coef)), np.zeros((len(clock), len(coef) + 1))
    for i in range(len(x)):
        for k in range(first[i], stop[i]):
            risk = weights[i] * _risk_then(x, clock, coef, i, k, values)
            sums[k, -1] += risk
            for j in range(len(coef)):
                sums[k, j] += risk * values[j]
    return sums


@compiled
def clocked_second_moments(
    x: Floats, clock: Floats, coef: Floats, weights: Floats, first: Ints, stop: Ints, steps: Floats
) -> Floats:
    """The total of `risk * steps[k] * x x'` over all rows and their times at risk."""
    values, total = np.empty(len(coef)), np.zeros((len(coef), len(coef)))
    for i in range(len(x)):
        for k in range(first[i], stop[i]):
            expected = weights[i] * _risk_then(x, clock, coef, i, k, values) * steps[k]
            for j in range(len(coef)):
                for other in range(j + 1):
                    total[j, other] += expected * values[j] * values[other]
    return total + np.tril(total, -1).T


@compiled
def clocked_expectations(
    x: Floats,
    clock: Floats,
    coef: Floats,
    weights: Floats,
    first: Ints,
    stop: Ints,
    steps: Floats,
    mean_steps: Floats,
) -> Floats:
    """For each row, the totals of `risk * steps`, and then of `risk * (x * steps - mean_steps)`."""
    values, result = np.empty(len(coef)), np.zeros((len(x), len(coef) + 1))
    for i in range(len(x)):
        for k in range(first[i], stop[i]):
            risk = weights[i] * _risk_then(x, clock, coef, i, k, values)
            result[i, 0] += risk * steps[k]
            for j in range(len(coef)):
                result[i, j + 1] += risk * (values[j] * steps[k] - mean_steps[k, j])
    return result
