"""Running tallies by state and cell of age, whose size does not depend on the cohort's."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from cohortsim.arrays import Floats, Ints
from cohortsim.histories import CENSORED, Episodes
from cohortsim.jit import compiled, inlined
from cohortsim.model.ages import AgeGrid, age_grid
from cohortsim.model.course import END, Model

COUNT, OFFSET = 0, 1
"""The last axis of a tally: how many, and the sum of their places in the cell, in cells."""


@dataclass(frozen=True, eq=False)
class Outcomes:
    """The ways in which an episode can end: each of the model's moves, and censoring."""

    state: Ints
    event: Ints
    target: Ints
    index: Ints
    """By state and event + 1. An event that cannot happen there counts as censoring."""


@lru_cache(maxsize=256)
def outcomes_of(model: Model) -> Outcomes:
    states = range(len(model.states))
    rows = [(state, CENSORED, END) for state in states]
    index = np.array([[state] * (len(model.events) + 1) for state in states], np.uint32)
    for (state, event), target in model.moves.items():
        index[state, event + 1] = len(rows)
        rows.append((state, event, target))
    origins, events, targets = np.array(rows).T.copy()
    return Outcomes(origins, events, targets, index)


@dataclass(frozen=True, eq=False)
class Tally:
    model: Model
    exits: Floats
    """By replicate, outcome, cell, and COUNT or OFFSET."""
    recorded_entries: Floats | None
    """By replicate, state, cell, and COUNT or OFFSET; None where they follow from the exits."""

    @classmethod
    def of(
        cls, model: Model, episodes: Episodes, size: int, replicates: int, *, whole: bool
    ) -> Tally:
        """With `whole`, each history starts at the start, and each move leads to an episode."""
        grid, outcomes = age_grid(model), outcomes_of(model)
        bounds = episodes.woman.searchsorted(size * np.arange(replicates + 1))

        def count(ages: Floats, rows: Ints, length: int) -> Floats:
            out = np.zeros((replicates, length, len(grid.cell_starts), 2))
            scale = grid.start, 1 / grid.cell_width
            _count(ages, episodes.state, episodes.event, rows, bounds, scale, out)
            return out

        exits = count(episodes.exit, outcomes.index, len(outcomes.state))
        if whole:
            return cls(model, exits, None)
        by_state = outcomes.state[outcomes.index].astype(np.uint32)
        return cls(model, exits, count(episodes.entry, by_state, len(model.states)))

    def __add__(self, other: Tally) -> Tally:
        ours, theirs = self.recorded_entries, other.recorded_entries
        entries = None if ours is None or theirs is None else ours + theirs
        return Tally(self.model, self.exits + other.exits, entries)

    @property
    def grid(self) -> AgeGrid:
        return age_grid(self.model)

    @property
    def outcomes(self) -> Outcomes:
        return outcomes_of(self.model)

    @cached_property
    def entries(self) -> Floats:
        if self.recorded_entries is not None:
            return self.recorded_entries
        outcomes, (replicates, _, cells, _) = self.outcomes, self.exits.shape
        entries = np.zeros((replicates, len(self.model.states), cells, 2))
        women = np.zeros(replicates)
        for outcome, target in enumerate(outcomes.target):
            if target == END:
                women += self.exits[:, outcome, :, COUNT].sum(axis=1)
            else:
                entries[:, target] += self.exits[:, outcome]
        place = (self.model.start_age - self.grid.start) / self.grid.cell_width
        cell = max(math.ceil(place) - 1, 0)
        entries[:, 0, cell] += np.outer(women, [1, place - cell])
        return entries

    @cached_property
    def _staying(self) -> Floats:
        """Entries less exits."""
        net = self.entries.copy()
        for outcome, state in enumerate(self.outcomes.state):
            net[:, state] -= self.exits[:, outcome]
        return net

    @cached_property
    def present(self) -> Floats:
        """Women at the end of each cell, by replicate, state and cell."""
        return self._staying[..., COUNT].cumsum(axis=-1)

    @cached_property
    def exposure(self) -> Floats:
        """Woman-years by replicate, state and cell."""
        cells = self.present - self._staying[..., OFFSET]
        return np.where(cells > 1e-12, cells * self.grid.cell_width, 0.0)

    def exits_by(self, events: frozenset[int] | set[int]) -> Floats:
        """The exits that are one of `events`, by replicate, cell, and COUNT or OFFSET."""
        return self.exits[:, np.isin(self.outcomes.event, list(events))].sum(axis=1)


@inlined
def _place(age: float, start: float, cells_per_year: float, last: int) -> tuple[int, float]:
    place = (age - start) * cells_per_year
    cell = min(max(np.ceil(place) - 1, 0.0), last)
    return int(cell), place - cell


@compiled
def _count(
    ages: Floats,
    states: Ints,
    events: Ints,
    rows: Ints,
    bounds: Ints,
    scale: tuple[float, float],
    out: Floats,
) -> None:
    for replicate in range(len(out)):
        tally = out[replicate]
        for episode in range(np.uintp(bounds[replicate]), np.uintp(bounds[replicate + 1])):
            cell, offset = _place(ages[episode], scale[0], scale[1], out.shape[2] - 1)
            row = rows[np.uintp(states[episode]), np.uintp(events[episode] + 1)]
            tally[row, np.uintp(cell), COUNT] += 1
            tally[row, np.uintp(cell), OFFSET] += offset
