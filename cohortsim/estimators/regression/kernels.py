"""The compiled loops of the partial likelihood.

Event times are numbered in order, stratum after stratum, and row i is at risk at the times
`first[i] <= k < stop[i]`. Running totals carry their own rounding error beside them, because a
row that leaves is subtracted from a total that may be many powers of ten above what remains.
"""

import math
from typing import Any

import numpy as np

from cohortsim.arrays import Floats, Ints
from cohortsim.jit import compiled, inlined


@inlined
def _add(total: Any, addend: Any) -> tuple[float, float]:
    """A sum and what rounding took from it (Knuth's two-sum)."""
    rounded = total + addend
    part = rounded - total
    return rounded, (total - (rounded - part)) + (addend - part)


@compiled
def risk_sums(
    x: Floats, risk: Floats, first: Ints, stop: Ints, by_first: Ints, sums: Floats
) -> None:
    """Fill `sums[k]` with the totals of `risk * x` and, last, `risk` over the rows at risk.

    Rows come in order of `stop`, and `by_first` puts them in order of `first`.
    """
    columns = x.shape[1]
    total, lost = np.zeros(columns + 1), np.zeros(columns + 1)
    joining = leaving = len(risk) - 1
    for k in range(len(sums) - 1, -1, -1):
        while leaving >= 0 and first[by_first[leaving]] > k:
            i = by_first[leaving]
            leaving -= 1
            if first[i] < stop[i]:
                _include(total, lost, x, i, -risk[i])
        while joining >= 0 and stop[joining] > k:
            if first[joining] < stop[joining]:
                _include(total, lost, x, joining, risk[joining])
            joining -= 1
        for j in range(columns + 1):
            sums[k, j] = total[j] + lost[j]


@inlined
def _include(total: Floats, lost: Floats, x: Floats, i: int, risk: float) -> None:
    columns = x.shape[1]
    for j in range(columns):
        total[j], error = _add(total[j], risk * x[i, j])
        lost[j] += error
    total[columns], error = _add(total[columns], risk)
    lost[columns] += error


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
    weights: Floats,
    bounds: Ints,
    efron: bool,
    totals: Floats,
    shares: Floats,
    means: Floats,
) -> None:
    """For each event, fill in the total risk that it faced and the risk-weighted mean of x.

    The events of time k are `bounds[k]:bounds[k + 1]`, and each takes an equal share of their
    weight. By Efron's rule the m-th of d has m / d of their own risk taken out of `sums[k]`.
    """
    columns = x.shape[1]
    own = np.zeros(columns + 1)
    for k in range(len(sums)):
        start, tied = bounds[k], bounds[k + 1] - bounds[k]
        weight = 0.0
        for e in range(start, start + tied):
            weight += weights[e]
        if efron and tied > 1:
            own[:] = 0.0
            for e in range(start, start + tied):
                own[columns] += risk[e]
                for j in range(columns):
                    own[j] += risk[e] * x[e, j]
        for m in range(tied):
            gone = m / tied if efron else 0.0
            totals[start + m] = sums[k, columns] - gone * own[columns]
            shares[start + m] = weight / tied
            inverse = 1.0 / totals[start + m]
            for j in range(columns):
                means[start + m, j] = (sums[k, j] - gone * own[j]) * inverse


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
    x: Floats, clock: Floats, coef: Floats, weights: Floats, first: Ints, stop: Ints, sums: Floats
) -> None:
    """As `risk_sums`, where the covariates at time k are `x * clock[k]`."""
    values = np.empty(len(coef))
    sums[:] = 0.0
    for i in range(len(x)):
        for k in range(first[i], stop[i]):
            risk = weights[i] * _risk_then(x, clock, coef, i, k, values)
            sums[k, -1] += risk
            for j in range(len(coef)):
                sums[k, j] += risk * values[j]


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
    """For each row, the totals of `risk * (x * steps - mean_steps)` and, last, `risk * steps`."""
    values, result = np.empty(len(coef)), np.zeros((len(x), len(coef) + 1))
    for i in range(len(x)):
        for k in range(first[i], stop[i]):
            risk = weights[i] * _risk_then(x, clock, coef, i, k, values)
            result[i, -1] += risk * steps[k]
            for j in range(len(coef)):
                result[i, j] += risk * (values[j] * steps[k] - mean_steps[k, j])
    return result


@compiled
def centred(columns: Floats, centre: Floats) -> tuple[Floats, Floats]:
    """The columns, less `centre`, as a matrix in row order, and the largest size left in each."""
    width, size = columns.shape
    x, reach = np.empty((size, width)), np.zeros(width)
    for i in range(size):
        for j in range(width):
            x[i, j] = columns[j, i] - centre[j]
            reach[j] = max(reach[j], abs(x[i, j]))
    return x, reach
