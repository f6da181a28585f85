"""The grid of ages on which a model's results are tallied and tabulated."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from cohortsim.model.multistate_model import Model
from cohortsim.support.arrays import Floats

CELLS_PER_STEP = 8
_MOST_STEPS = 320
_FEWEST_STEPS = 4
_NEARLY_ALL = 14.0  # A cumulative hazard that one in a million outlives.
_USUAL_SPAN = 150.0


@dataclass(frozen=True)
class AgeGrid:
    """A grid of `steps` intervals of `step` years from `start`, and then an open interval.

    Each closed interval is cut into CELLS_PER_STEP cells. An interval or a cell includes its upper
    end, and not its lower one.
    """

    start: float
    step: float
    steps: int

    @cached_property
    def ages(self) -> Floats:
        """The start of each interval, the open one included."""
        return self.start + self.step * np.arange(self.steps + 1)

    @property
    def cell_width(self) -> float:
        """The width of a cell, in years."""
        return self.step / CELLS_PER_STEP

    @cached_property
    def cell_starts(self) -> Floats:
        """The start of each cell, and last that of the open interval."""
        return self.start + self.cell_width * np.arange(self.steps * CELLS_PER_STEP + 1)

    def edges_between(self, first: float, last: float) -> Floats:
        """Give the edges of every interval, the open one too, cut to two ages. Some may repeat."""
        return np.clip(np.append(self.ages, np.inf), first, last)

    def ages_between(self, first: float, last: float) -> Floats:
        """Give the different finite edges between two ages."""
        ages = np.unique(self.edges_between(first, last))
        return ages[np.isfinite(ages)]

    def by_step(self, cells: Floats) -> Floats:
        """Sum the last axis from cells to intervals."""
        return np.add.reduceat(cells, np.arange(0, cells.shape[-1], CELLS_PER_STEP), axis=-1)


@lru_cache(maxsize=256)
def age_grid(model: Model) -> AgeGrid:
    """Choose a model's grid: single years, unless lives are far shorter or longer than people's."""
    top = model.observation.horizon
    if top - model.start_age >= _MOST_STEPS:
        top = min(top, _nearly_everyone_has_left(model))
    span = min(max(top - model.start_age, 1e-6), 1e12)
    step = 1.0
    if span > _MOST_STEPS:
        step = 2.0 ** math.ceil(math.log2(span / _MOST_STEPS))
    elif span < _FEWEST_STEPS:
        step = 2.0 ** math.floor(math.log2(span / _FEWEST_STEPS))
    start = step * math.floor(model.start_age / step)
    return AgeGrid(start, step, math.ceil((model.start_age + span - start) / step))


def _nearly_everyone_has_left(model: Model) -> float:
    """Find a rough age by which nearly all histories have ended.

    It takes the quickest way to end a history in each state, and then the slowest of the states.
    """
    _, start = model.population.ages
    _, born = model.births or (0.0, 0.0)
    by_state: dict[int, float] = {}
    for risk in model.risks:
        if risk.event not in model.endings:
            continue
        ages = {
            hazards: max(hazard.due(start, born, start, _NEARLY_ALL) for hazard in hazards)
            for hazards in risk.distinct_hazards
        }
        for state, hazards in risk.hazards.items():
            by_state[state] = min(by_state.get(state, math.inf), ages[hazards])
    finite = [age for age in by_state.values() if age < math.inf]
    age = max(finite, default=start + _USUAL_SPAN)
    span = age - model.start_age
    if any(risk.effects or risk.by_count for risk in model.risks if risk.event in model.endings):
        span = max(span, min(4 * span, _USUAL_SPAN))  # Women of low risk live longer.
    if span < 8 * _MOST_STEPS or _has_rates_by_age(model):
        # Single years matter more than a long tail.
        span = min(span, _MOST_STEPS - 1)
    return model.start_age + span


def _has_rates_by_age(model: Model) -> bool:
    """Tell whether some hazard steps at an age that people reach, as a table of rates does."""
    for hazard in model.hazards:
        breaks = hazard.age.breaks
        if ((breaks > 0) & (breaks < _USUAL_SPAN)).any():
            return True
    return False


def table_edges(model: Model) -> Floats:
    """Give the edges of the grid's intervals, cut to the ages observed. Some may repeat."""
    return age_grid(model).edges_between(model.origin, model.observation.horizon)


def table_ages(model: Model) -> Floats:
    """Give the ages at which a model's curves are tabulated."""
    return age_grid(model).ages_between(model.origin, model.observation.horizon)
