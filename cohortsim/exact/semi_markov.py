"""The forward equations where a hazard also depends on the time spent in a state.

Those who enter a state in one step are followed together from its midpoint. Once they are past
the last cut of duration they are pooled with all who came before.
"""

import math
from typing import NamedTuple

import numpy as np

from cohortsim.exact.chains import Chain, Path
from cohortsim.support.arrays import Floats, Ints
from cohortsim.support.jit import allocation_free, compiled

_MOST_MOVES_IN_A_STEP = 40


class _Transitions(NamedTuple):
    """A chain's transitions as arrays, for the compiled code."""

    states: Ints
    targets: Ints
    cuts: Floats
    """A row for each transition: where its spans of duration start, padded with infinity."""
    factors: Floats
    last_cuts: Floats
    """For each state, the duration past which none of its hazards changes with duration."""


def solve_semi_markov(chain: Chain, mesh: Floats, increments: Floats) -> Path:
    """Solve the equations for each component, with an error of the order of the step squared."""
    durations = chain.durations
    origins, targets = chain.ends
    widest = max(len(duration.ages) for duration in durations if duration)
    cuts = np.full((len(durations), widest + 1), np.inf)
    factors = np.ones(cuts.shape)
    last_cuts = np.zeros(len(chain.model.states))
    cuts[:, 0] = 0
    for row, duration in enumerate(durations):
        if duration:
            cuts[row, : len(duration.ages)] = duration.ages
            factors[row, : len(duration.ages)] = duration.rates
            last_cuts[origins[row]] = max(last_cuts[origins[row]], duration.ages[-1])
    transitions = _Transitions(origins, targets, cuts, factors, last_cuts)

    components, steps, _ = increments.shape
    occupied = np.zeros((components, steps + 1, len(last_cuts) + 2))
    path = Path(occupied, np.zeros_like(occupied[:, 1:]), np.zeros_like(increments))
    for component in range(components):
        _follow(transitions, mesh, increments[component], Path(*(part[component] for part in path)))
    return path


@allocation_free
def _mean_factor(cuts: Floats, factors: Floats, since: float, width: float) -> float:
    """The mean of a duration's factor over `width` years, from the duration `since`."""
    total = 0.0
    span = 0
    while cuts[span] <= since + width:
        before = max(cuts[span] - since, 0.0)
        after = max(since + width - cuts[span + 1], 0.0)
        total += factors[span] * max(width - before - after, 0.0)
        span += 1
    return total / width


@allocation_free
def _expose(
    moves: _Transitions,
    state: int,
    entrants: tuple[float, float, float, float],
    increments: Floats,
    totals: tuple[Floats, Floats, Floats, Floats],
) -> float:
    """Take those who entered a state together through a step, and return the mass that remains.

    `entrants` holds their mass, their duration so far, the step's width, and the part of the step
    that they live through, which is its last. Their years and moves are added to `totals`.
    """
    mass, since, width, part = entrants
    hazards, arrivals, years, flows = totals
    total = 0.0
    for move in range(len(hazards)):
        hazards[move] = 0.0
        if moves.states[move] == state and increments[move] > 0:
            factor = _mean_factor(moves.cuts[move], moves.factors[move], since, width * part)
            hazards[move] = increments[move] * part * factor
            total += hazards[move]
    if total > 0:
        exposed = -math.expm1(-total) / total
    else:
        exposed = 1.0
    years[state] += mass * exposed * width * part
    if total > 1e-5:
        after_leaving = (1 - exposed) / total
    else:
        after_leaving = 0.5 - total / 6
    for move in range(len(hazards)):
        flows[move] += mass * exposed * hazards[move]
        arrivals[moves.targets[move]] += mass * exposed * hazards[move]
        if moves.targets[move] >= len(moves.last_cuts):
            years[moves.targets[move]] += mass * hazards[move] * after_leaving * width * part
    return mass * math.exp(-total)


@compiled
def _follow(moves: _Transitions, mesh: Floats, increments: Floats, path: Path) -> None:
    """Fill in the `path` of one component, step by step."""
    states = len(moves.last_cuts)
    masses = np.zeros((states, len(mesh)))  # By state, and by the step in which it was entered.
    entered = np.full(len(mesh), mesh[0])
    oldest = np.zeros(states, np.intp)  # Where each state's pool of earlier entrants is.
    hazards = np.zeros(len(moves.states))
    masses[0, 0] = path.occupied[0, 0] = 1.0
    for step in range(len(mesh) - 1):
        age = mesh[step]
        width = mesh[step + 1] - age
        arrivals = path.occupied[step + 1]
        if width <= 0:
            width = 1e-300
        totals = hazards, arrivals, path.years[step], path.flows[step]
        for state in range(states):
            mass = masses[state]
            while (
                oldest[state] < step and age - entered[oldest[state] + 1] >= moves.last_cuts[state]
            ):
                mass[oldest[state] + 1] += mass[oldest[state]]
                oldest[state] += 1
            for index in range(oldest[state], step + 1):
                if mass[index] > 0:
                    entrants = mass[index], age - entered[index], width, 1.0
                    mass[index] = _expose(moves, state, entrants, increments[step], totals)

        # Those who moved live the second half of the step in their new state, and may move again.
        entered[step + 1] = age + width / 2
        for _ in range(_MOST_MOVES_IN_A_STEP):
            for state in range(states):
                if arrivals[state] > 1e-20:
                    entrants = arrivals[state], 0.0, width, 0.5
                    arrivals[state] = 0.0
                    masses[state, step + 1] += _expose(
                        moves, state, entrants, increments[step], totals
                    )
        for state in range(states):
            masses[state, step + 1] += arrivals[state]
            arrivals[state] = 0.0
            for index in range(oldest[state], step + 2):
                arrivals[state] += masses[state, index]
