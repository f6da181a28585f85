"""Events observed and expected, laid out in the ways that the checks look at them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cohortsim.model.ages import CELLS_PER_STEP, AgeGrid
from cohortsim.support.arrays import Floats

OBSERVED, EXPECTED = 0, 1


@dataclass(frozen=True, eq=False)
class EventCounts:
    """For one event. The first three are by OBSERVED or EXPECTED, replicate, and class."""

    by_age: Floats
    by_phase: Floats
    """By the part of the year of age."""
    by_stratum: Floats
    impossible: Floats
    """Events where the hazard is zero, by replicate and age."""

    @classmethod
    def from_cells(
        cls, grid: AgeGrid, cells: Floats, by_stratum: Floats, impossible: Floats
    ) -> EventCounts:
        years = cells[..., :-1].reshape(*cells.shape[:2], grid.steps, CELLS_PER_STEP)
        return cls(grid.by_step(cells), years.sum(axis=2), by_stratum, grid.by_step(impossible))

    @classmethod
    def stacked(cls, parts: Sequence[EventCounts]) -> EventCounts:
        """The replicates of all the parts."""
        fields = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(np.concatenate(arrays, axis=-2) for arrays in fields))

    def __add__(self, other: EventCounts) -> EventCounts:
        return EventCounts(*map(np.add, vars(self).values(), vars(other).values()))
