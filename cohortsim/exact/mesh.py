"""The ages between which the forward equations of a Markov chain are stepped."""

import numpy as np

from cohortsim.hazards.surface import LexisSurface
from cohortsim.model.ages import age_grid
from cohortsim.model.multistate_model import Model
from cohortsim.model.transition_hazards import TransitionHazard
from cohortsim.support.arrays import Floats

_HAZARD_PER_STEP = 0.04
_NEARLY_CERTAIN = 20.0
_MOST_PARTS = 16
_MOST_ROUNDS = 5
_MOST_PAYMENTS = 1_000
_TAIL = np.concatenate([np.geomspace(1, 30, 70), np.geomspace(40, 1e12, 50)])


def is_stepwise(model: Model) -> bool:
    """Whether every rate is constant between the mesh's ages, so that a step has no error."""
    tables = all(hazard.age.is_stepwise for hazard in model.hazards)
    has_more = model.dependence or model.values or model.has_own_windows or births_vary(model)
    return tables and not has_more


def births_vary(model: Model) -> bool:
    """Tell whether women are born on different dates, and that matters."""
    first, last = model.births or (0.0, 0.0)
    return first < last and model.depends_on_birth


def jumps_of(hazard: TransitionHazard, model: Model) -> Floats:
    """List the ages at which a hazard jumps, whatever her duration, for the first woman born."""
    if hazard.period is None or model.births is None:
        return hazard.age.breaks
    return np.append(hazard.age.breaks, hazard.period.ages - model.births[0])


def mesh_for(model: Model, ages: Floats, *, fine: bool) -> Floats:
    """Choose the ages of a mesh, which include `ages` and every jump of a hazard.

    A `fine` one is closer still where a hazard is high.
    """
    grid = age_grid(model)
    start = model.start_age
    horizon = model.observation.horizon
    span = grid.ages[-1] - grid.start
    points = [grid.cell_starts if fine else grid.ages, grid.start + span * _TAIL, ages]
    points.append(np.array([start, model.origin, horizon]))
    points.append(np.array(model.population.ages))
    if model.values:  # Yearly payments fall on these.
        points.append(model.origin + np.arange(min(span, _MOST_PAYMENTS)))
    if births_vary(model):  # Women born in mid-year meet each new year at these ages.
        points.append(grid.ages + grid.step / 2)
    for hazard in model.hazards:
        points.append(jumps_of(hazard, model))
        is_table = hazard.age.is_stepwise or isinstance(hazard.age, LexisSurface)
        if model.dependence or not is_table:
            # A law may be infinitely steep where it starts, and so may a copula.
            onset = max(float(hazard.age.H_inverse(1e-300)), start)
            points.append(round(onset, 9) + grid.step * np.append(0, np.geomspace(1e-9, 2, 120)))
    mesh = np.unique(np.concatenate(points))
    mesh = mesh[(mesh >= start) & (mesh <= horizon) & np.isfinite(mesh)]
    if fine:
        for _ in range(_MOST_ROUNDS):
            mesh = subdivided(mesh, _parts_needed(model, mesh))
    return mesh


def _parts_needed(model: Model, mesh: Floats) -> Floats:
    """Into how many parts to cut each step, so that no hazard gathers much in one."""
    parts = np.ones(len(mesh) - 1)
    for hazard in model.hazards:
        spent = hazard.most_spent(np.full_like(mesh, mesh[0]), mesh)
        needed = np.ceil(np.diff(spent) / _HAZARD_PER_STEP - 0.1)
        parts = np.maximum(parts, np.where(spent[:-1] < _NEARLY_CERTAIN, needed, 1))
    return np.minimum(parts, _MOST_PARTS)


def subdivided(mesh: Floats, parts: Floats | int) -> Floats:
    """Cut each step of a mesh into equal parts."""
    positions = np.append(0, np.cumsum(np.broadcast_to(parts, len(mesh) - 1)))
    return np.interp(np.arange(positions[-1] + 1), positions, mesh)
