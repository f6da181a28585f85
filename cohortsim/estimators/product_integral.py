"""The compiled loops of the multi-state estimator.

`flows[t, h, j]` is the share of those in state h at time t who move to j; on the diagonal, the
share who stay.
"""

import numpy as np

from cohortsim.support.arrays import Floats, Ints
from cohortsim.support.jit import allocation_free, compiled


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
    flows: Floats,
    origin: Floats,
    at_risk: Floats,
    changes: Ints,
    weights: Floats,
    factor: Floats,
) -> Floats:
    """The sum over groups of rows of `factor` times their squared influence on one row of P.

    A group is a vector: its influence on each state's probability, then its weight at risk in each
    state. Each time maps every group's vector in the same linear way, so the sum of their outer
    products can be carried forward as one matrix. A group's own vector is brought up to date only
    when one of its rows enters or leaves, by maps that span 1, 2, 4, ... times.

    Args:
        flows: The matrices I + dA.
        origin: The row of P just before each time.
        at_risk: The weight at risk in each state at each time.
        changes: A row for each entry and exit, in order of time: how many times have passed by
            then, its group, its state, and the state that it moves to (its own if none).
        weights: The weight of each change: positive for an entry, and negative for an exit.
        factor: A number for each group.
    """
    times, states, _ = flows.shape
    maps = _spanning_maps(flows, origin, at_risk)
    vectors = np.zeros((len(factor), 2 * states))
    updated = np.zeros(len(factor), dtype=np.int64)
    squares = np.zeros((2 * states, 2 * states))
    variances = np.zeros((times, states))
    spare = np.zeros(states)
    change = 0
    for passed in range(times + 1):
        while change < len(changes) and changes[change, 0] == passed:
            group, state, destination = changes[change, 1], changes[change, 2], changes[change, 3]
            vector = vectors[group]
            _advance(vector, maps, updated[group], passed, spare)
            updated[group] = passed
            _add_outer_product(squares, vector, -factor[group])
            vector[states + state] += weights[change]
            if destination != state:
                moved = -weights[change] * origin[passed - 1, state] / at_risk[passed - 1, state]
                vector[state] -= moved
                vector[destination] += moved
            _add_outer_product(squares, vector, factor[group])
            change += 1
        if passed > 0:
            for j in range(states):
                variances[passed - 1, j] = squares[j, j]
        if passed < times:
            for k in range(2 * states):
                _apply(squares[k], maps[times + passed], spare)
            for k in range(2 * states):
                _apply(squares[:, k], maps[times + passed], spare)
    return variances


@compiled
def _spanning_maps(flows: Floats, origin: Floats, at_risk: Floats) -> Floats:
    """A binary tree of maps. Node `times + t` is that of time t, and node k joins 2k and 2k + 1.

    A map gives the new influence from the old influence (its upper half) and from the weights at
    risk (its lower half), which it leaves as they are.
    """
    times, states, _ = flows.shape
    maps = np.zeros((2 * times, 2 * states, states))
    for t in range(times):
        for h in range(states):
            if at_risk[t, h] > 0:
                share = origin[t, h] / at_risk[t, h]
            else:
                share = 0.0
            for j in range(states):
                maps[times + t, h, j] = flows[t, h, j]
                maps[times + t, states + h, j] = share * ((h == j) - flows[t, h, j])
    for node in range(times - 1, 0, -1):
        for k in range(2 * states):
            for h in range(states):
                if maps[2 * node, k, h]:
                    for j in range(states):
                        maps[node, k, j] += maps[2 * node, k, h] * maps[2 * node + 1, h, j]
            if k >= states:
                for j in range(states):
                    maps[node, k, j] += maps[2 * node + 1, k, j]
    return maps


@allocation_free
def _advance(vector: Floats, maps: Floats, start: int, stop: int, spare: Floats) -> None:
    """Apply the maps of the times from `start` to before `stop`, in the fewest nodes."""
    leaf = len(maps) // 2 + start
    end = len(maps) // 2 + stop
    height = 0
    while leaf < end:
        while leaf & ((2 << height) - 1) == 0 and leaf + (2 << height) <= end:
            height += 1
        while leaf + (1 << height) > end:
            height -= 1
        _apply(vector, maps[leaf >> height], spare)
        leaf += 1 << height


@allocation_free
def _apply(vector: Floats, step: Floats, spare: Floats) -> None:
    """Replace the influence in a group's `vector` by what one map makes of it."""
    for j in range(len(spare)):
        total = 0.0
        for k in range(len(vector)):
            total += vector[k] * step[k, j]
        spare[j] = total
    for j in range(len(spare)):
        vector[j] = spare[j]


@allocation_free
def _add_outer_product(squares: Floats, vector: Floats, factor: float) -> None:
    for j in range(len(vector)):
        for k in range(len(vector)):
            squares[j, k] += factor * vector[j] * vector[k]
