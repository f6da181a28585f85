"""Kolmogorov's forward equations, P' = P Q, where hazards depend on age and state."""

import numpy as np

from cohortsim.exact.chains import Chain, Path
from cohortsim.support.arrays import Floats

_SMALL = 2.0**-4
_TERMS = 9  # Of the series below, whose remainder at _SMALL is under 1e-16.


def solve_markov(chain: Chain, mesh: Floats, increments: Floats) -> Path:
    """Solve the equations for each component of the cohort, with Q constant within each step."""
    components, steps, _ = increments.shape
    states = len(chain.model.states)
    generators = np.zeros((steps, components, states + 2, states + 2))
    for column, (state, _, target) in enumerate(chain.transitions):
        if target != state:
            generators[:, :, state, target] += increments[:, :, column].T
            generators[:, :, state, state] -= increments[:, :, column].T
    moved, averaged = _exponential_and_mean(generators)

    occupied = np.zeros((steps + 1, components, 1, states + 2))
    occupied[0, :, 0, 0] = 1
    living = occupied[..., :states]
    for now, transition, later in zip(living, moved[:, :, :states], occupied[1:], strict=False):
        np.matmul(now, transition, out=later)
    mean = (living[:-1] @ averaged[:, :, :states])[:, :, 0].swapaxes(0, 1)
    flows = mean[..., chain.ends[0]] * increments
    return Path(occupied[:, :, 0].swapaxes(0, 1), mean * np.diff(mesh)[:, None], flows)


def _exponential_and_mean(generators: Floats) -> tuple[Floats, Floats]:
    """exp(Q) and the mean of exp(Q t) over (0, 1), for a stack of Q, by scaling and squaring.

    scipy's `expm` would need matrices twice as wide for the mean, and takes them one by one.
    """
    identity = np.eye(generators.shape[-1])
    size = -np.einsum("...ii->...i", generators).min(axis=-1)
    halvings = np.ceil(np.log2(np.maximum(size / _SMALL, 1)))
    small = generators * 0.5 ** halvings[..., None, None]
    mean = identity + small / (_TERMS + 1)
    for term in range(_TERMS, 1, -1):
        mean = small @ mean
        mean /= term
        mean += identity
    change = small @ mean  # exp(Q) - I, which keeps a slow rate's digits beside a fast one's.
    for round_ in range(int(halvings.max(initial=0))):
        due = halvings > round_
        part = change[due]
        mean[due] += part @ mean[due] / 2
        change[due] = 2 * part + part @ part
    return np.maximum(identity + change, 0), mean
