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
def event_means(
    sums: Floats,
    x: Floats,
    risk: Floats,
    bounds: Ints,
    efron: bool,
    totals: Floats,
    means: Floats,
) -> None:
    """For each event, fill in the total risk that it faced and the risk-weighted mean of x.

    The events of time k are `bounds[k]:bounds[k + 1]`. By Efron's rule, the m-th of d has m / d
    of their own risk taken out of `sums[k]`.
    """
    columns = x.shape[1]
    for j in range(columns, -1, -1):
        for k in range(len(sums)):
            start, tied = bounds[k], bounds[k + 1] - bounds[k]
            own = 0.0
            if efron and tied > 1:
                for e in range(start, start + tied):
                    own += (risk[e] * x[e, j] if j < columns else risk[e]) / tied
            for m in range(tied):
                if j == columns:
                    totals[start + m] = sums[k, j] - m * own
                else:
                    means[start + m, j] = (sums[k, j] - m * own) / totals[start + m]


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
