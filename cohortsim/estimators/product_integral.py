"""The compiled loops of the multi-state estimator.

`flows[t, h, j]` is the share of those in state h at time t who move to j; on the diagonal, the
share who stay.
"""

import numpy as np

from cohortsim.support.arrays import Floats, Ints
from cohortsim.support.jit import compiled


@compiled
def running_products(flows: Floats) -> Floats:
    """The identity matrix, then its product with each of the flows in turn."""
    times, states, _ = flows.shape
    products = np.zeros((times + 1, states, states))
    for i in range(states):
        products[0, i, i] = 1.0
    for t in range(times):
        for h in range(states):
            for j in range(states):
                if flows[t, h, j]:
                    for i in range(states):
                        products[t + 1, i, j] += products[t, i, h] * flows[t, h, j]
    return products


@compiled
def greenwood_variances(flows: Floats, products: Floats, at_risk: Floats) -> Floats:
    """Carry each row's covariance C forward as M' C M, and add the multinomial noise of M."""
    times, states, _ = flows.shape
    variances = np.zeros(flows.shape)
    half = np.zeros((states, states))
    for i in range(states):
        covariance = np.zeros((states, states))
        for t in range(times):
            move = flows[t]
            _transposed_product(covariance, move, half)
            _transposed_product(half, move, covariance)
            for h in range(states):
                if move[h, h] < 1:
                    scale = products[t, i, h] ** 2 / at_risk[t, h]
                    for j in range(states):
                        for k in range(states):
                            covariance[j, k] += scale * move[h, j] * ((j == k) - move[h, k])
            for j in range(states):
                variances[t, i, j] = covariance[j, j]
    return variances


@compiled
def _transposed_product(matrix: Floats, move: Floats, out: Floats) -> None:
    """out = (matrix @ move)', skipping the many zeros of `move`."""
    out[:] = 0.0
    for h in range(len(move)):
        for j in range(len(move)):
            if move[h, j]:
                for k in range(len(move)):
                    out[j, k] += matrix[k, h] * move[h, j]


@compiled
def robust_variances(
    flows: Floats, products: Floats, at_risk: Floats, stays: Ints, weights: Floats
) -> Floats:
    """Carry each person's influence forward, and add up its squares.

    A row of `stays` is person, state, destination, first time and last time, sorted by person.
    """
    times, states, _ = flows.shape
    variances = np.zeros(flows.shape)
    influence, spare = np.zeros((states, states)), np.zeros((states, states))
    begin = 0
    while begin < len(stays):
        end = begin
        while end < len(stays) and stays[end, 0] == stays[begin, 0]:
            end += 1
        influence[:] = 0.0
        for t in range(times):
            _transposed_product(influence, flows[t], spare)
            for row in range(begin, end):
                h, destination = stays[row, 1], stays[row, 2]
                if stays[row, 3] <= t <= stays[row, 4]:
                    went = destination if t == stays[row, 4] else h
                    for j in range(states):
                        residual = weights[row] * ((j == went) - flows[t, h, j]) / at_risk[t, h]
                        for i in range(states):
                            spare[j, i] += products[t, i, h] * residual
            for i in range(states):
                for j in range(states):
                    influence[i, j] = spare[j, i]
                    variances[t, i, j] += spare[j, i] ** 2
        begin = end
    return variances
