"""The grid of ages on which a model's results are tallied and tabulated."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from cohortsim.model.graph import END
from cohortsim.model.multistate_model import Model
from cohortsim.support.arrays import Floats

CELLS_PER_STEP = 8
_MOST_STEPS = 320
_FEWEST_STEPS = 4
_NEARLY_ALL = 14.0  # A cumulative hazard that one in a million outlives.
_USUAL_SPAN = 150.0


@dataclass(frozen=True)
class AgeGrid:
    """`steps` intervals of `step` years from `start`, and then an open one.

    Each closed interval is cut into cells. An interval or cell holds its upper end.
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
        return self.step / CELLS_PER_STEP

    @cached_property
    def cell_starts(self) -> Floats:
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
    """Single years, unless lives are far shorter or longer than people's."""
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
    """A rough age, from the quickest way to end the history in each state."""
    by_state: dict[int, float] = {}
    for risk in model.risks:
        for state, hazards in risk.hazards.items():
            if risk.targets[state] == END:
                start = model.start_age
                age = max(hazard.due(start, start, _NEARLY_ALL) for hazard in hazards)
                by_state[state] = min(by_state.get(state, math.inf), age)
    finite = [age for age in by_state.values() if age < math.inf]
    age = max(finite, default=model.start_age + _USUAL_SPAN)
    span = age - model.start_age
    if any(risk.effects for risk in model.risks if risk.event in model.endings):
        span = max(span, min(4 * span, _USUAL_SPAN))  # Women of low risk live longer.
    by_age = any(((c.age.breaks > 0) & (c.age.breaks < _USUAL_SPAN)).any() for c in model.hazards)
    if span < 8 * _MOST_STEPS or by_age:  # Single years matter more than a long tail.
        span = min(span, _MOST_STEPS - 1)
    return model.start_age + span


def table_edges(model: Model) -> Floats:
    """The edges of the grid's intervals, cut to the ages that are observed. Some may repeat."""
    return age_grid(model).edges_between(model.origin, model.observation.horizon)


def table_ages(model: Model) -> Floats:
    """The ages at which curves are tabulated."""
    return age_grid(model).ages_between(model.origin, model.observation.horizon)
