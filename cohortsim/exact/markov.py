"""Kolmogorov's forward equations, P' = P Q, where hazards depend on age and state."""

import numpy as np

from cohortsim.exact.chains import REACHED, Chain, Path
from cohortsim.exact.mixture import MixtureComponents
from cohortsim.support.arrays import Floats

_SMALL = 2.0**-4
_TERMS = 9  # Of the series below, whose remainder at _SMALL is under 1e-16.


def solve_markov(chain: Chain, components: MixtureComponents, mesh: Floats) -> Path:
    """Solve the equations for each component of the cohort, with Q constant within each step.

    Outside her own ages of observation a woman stays as she is, and lives no years.
    """
    ages = components.own_ages(mesh)
    increments = chain.increments(components, ages)
    steps = len(mesh) - 1
    nodes = len(chain.nodes)
    # One more node gathers those who reach the endpoint.
    generators = np.zeros((steps, len(components), nodes + 1, nodes + 1))
    for column, (origin, _, target) in enumerate(chain.transitions):
        if target != origin:
            generators[:, :, origin, origin] -= increments[:, :, column].T
            if target >= REACHED:
                generators[:, :, origin, target] += increments[:, :, column].T
    moved, averaged = _exponential_and_mean(generators)

    by_step = np.zeros((steps + 1, len(components), 1, nodes + 1))
    by_step[0, :, 0, :nodes] = chain.at_start(components)
    living = by_step[..., :nodes]
    for now, transition, later in zip(living, moved[:, :, :nodes], by_step[1:], strict=False):
        np.matmul(now, transition, out=later)
    occupied = by_step[:, :, 0].swapaxes(0, 1)
    mean = (living[:-1] @ averaged[:, :, :nodes])[:, :, 0].swapaxes(0, 1)
    widths = np.diff(ages)[..., None]
    years = mean * widths
    years[..., REACHED] += occupied[:, 1:, REACHED] * (mesh[1:] - ages[:, 1:])

    # A flow's mean age is the step's middle, moved towards the end at which its node is fuller.
    tilt = np.diff(occupied, axis=1) / (12 * np.maximum(mean, 1e-300))
    mean_ages = ages[:, :-1, None] + widths * (0.5 + np.clip(tilt, -0.5, 0.5))
    flows = mean[..., chain.origins] * increments
    flow_ages = flows * mean_ages[..., chain.origins]

    by_state = np.zeros((nodes + 1, len(chain.model.domains.states) + 1))
    by_state[np.arange(nodes)[:, None], chain.members] = by_state[REACHED, REACHED] = 1
    by_column = np.eye(chain.width)[list(chain.columns)]
    return Path(occupied @ by_state, years @ by_state, flows @ by_column, flow_ages @ by_column)


def _exponential_and_mean(generators: Floats) -> tuple[Floats, Floats]:
    """Find exp(Q) and the mean of exp(Q t) over (0, 1), for a stack of Q."""
    if generators.shape[-1] == 2:
        return _of_one_node(generators)
    is_moving = generators.any(axis=(-2, -1))
    if is_moving.all():
        return _by_squaring(generators)
    # Nothing moves outside a woman's own ages of observation, which may be most of the steps.
    moved = np.zeros_like(generators) + np.eye(generators.shape[-1])
    mean = moved.copy()
    moved[is_moving], mean[is_moving] = _by_squaring(generators[is_moving])
    return moved, mean


def _of_one_node(generators: Floats) -> tuple[Floats, Floats]:
    """Find the same in closed form, where a woman can only stay or leave."""
    leaving = -generators[..., 0, 0]
    reaching = generators[..., 0, 1]
    # The mean over the step of the time waited so far. Its formula loses digits near 0.
    waited = np.zeros_like(leaving)
    small = np.minimum(leaving, _SMALL)
    for term in range(_TERMS + 1, 1, -1):
        waited = (1 - small * waited) / term
    staying = np.divide(-np.expm1(-leaving), leaving, out=np.ones_like(leaving), where=leaving > 0)
    np.divide(1 - staying, leaving, out=waited, where=leaving > _SMALL)

    moved = np.zeros_like(generators)
    moved[..., 0, 0] = np.exp(-leaving)
    moved[..., 0, 1] = reaching * staying
    moved[..., 1, 1] = 1
    mean = np.zeros_like(generators)
    mean[..., 0, 0] = staying
    mean[..., 0, 1] = reaching * waited
    mean[..., 1, 1] = 1
    return moved, mean


def _by_squaring(generators: Floats) -> tuple[Floats, Floats]:
    """Find the same by scaling and squaring.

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
