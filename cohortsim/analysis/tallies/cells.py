"""Running tallies by state and cell of age, whose size does not depend on the cohort's."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from cohortsim.histories import CENSORED, Episodes
from cohortsim.model.ages import AgeGrid, age_grid
from cohortsim.model.course import Model
from cohortsim.model.graph import END
from cohortsim.support.arrays import Floats, Ints
from cohortsim.support.jit import compiled, inlined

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
    entries: Floats | None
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
        ours, theirs = self.entries, other.entries
        entries = None if ours is None or theirs is None else ours + theirs
        return Tally(self.model, self.exits + other.exits, entries)

    @property
    def grid(self) -> AgeGrid:
        return age_grid(self.model)

    @property
    def outcomes(self) -> Outcomes:
        return outcomes_of(self.model)

    @property
    def exposure(self) -> Floats:
        """Woman-years by replicate, state and cell."""
        return self._balances[1]

    @property
    def present(self) -> Floats:
        """Women at the end of each cell, by replicate, state and cell."""
        return self._balances[0]

    @cached_property
    def _balances(self) -> Floats:
        outcomes, (replicates, _, cells, _) = self.outcomes, self.exits.shape
        out = np.empty((2, replicates, len(self.model.states), cells))
        whole = self.entries is None
        arrivals = self.exits if self.entries is None else self.entries
        into = outcomes.target if whole else np.arange(len(self.model.states))
        start = (self.model.start_age - self.grid.start) / self.grid.cell_width
        _balance(self.exits, outcomes.state, arrivals, into, start, self.grid.cell_width, out)
        return out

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


@compiled
def _balance(
    exits: Floats,
    out_of: Ints,
    arrivals: Floats,
    into: Ints,
    start: float,
    width: float,
    out: Floats,
) -> None:
    """Who is present, and the exposure. Exits that no arrival matches are of women at the start."""
    cells = exits.shape[2]
    net = np.empty((out.shape[2], 2 * cells))
    for row in range(len(exits)):
        net[:] = 0.0
        for index in range(len(out_of)):
            change, leaving = net[out_of[index]], exits[row, index].reshape(-1)
            for place in range(2 * cells):
                change[place] -= leaving[place]
        for index in range(len(into)):
            if into[index] != END:
                change, arriving = net[into[index]], arrivals[row, index].reshape(-1)
                for place in range(2 * cells):
                    change[place] += arriving[place]
        women, first = 0.0, max(math.ceil(start) - 1, 0)
        for state in range(len(net)):
            for cell in range(cells):
                women -= net[state, 2 * cell + COUNT]
        net[0, 2 * first + COUNT] += women
        net[0, 2 * first + OFFSET] += women * (start - first)
        for state in range(len(net)):
            present = 0.0
            for cell in range(cells):
                present += net[state, 2 * cell + COUNT]
                lived = present - net[state, 2 * cell + OFFSET]
                out[0, row, state, cell] = present
                out[1, row, state, cell] = width * lived if lived > 1e-12 else 0.0
