"""Running tallies by state and cell of age, whose size does not depend on the cohort's."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from cohortsim.analysis.cohort import Cohort
from cohortsim.histories import CENSORED, Episodes, Lives
from cohortsim.model.ages import AgeGrid, age_grid
from cohortsim.model.graph import END, StateGraph
from cohortsim.model.multistate_model import Model
from cohortsim.support.arrays import Floats, Ints
from cohortsim.support.jit import compiled, inlined

COUNT, OFFSET = 0, 1
"""The last axis of a tally: how many, and the sum of their places in the cell, in cells."""

_NO_WEIGHTS = np.zeros(0)


@dataclass(frozen=True, eq=False)
class Outcomes:
    """The ways in which an episode can end: each move of the graph, and censoring in each state."""

    state: Ints
    event: Ints
    target: Ints
    index: Ints
    """By state and event + 1. An event that cannot happen there counts as censoring."""


@lru_cache(maxsize=256)
def outcomes_of(graph: StateGraph) -> Outcomes:
    """Number the outcomes of a graph, with censoring in each state first."""
    states = range(len(graph.states))
    rows = [(state, CENSORED, END) for state in states]
    index = np.array([[state] * (len(graph.events) + 1) for state in states], np.uint32)
    for (state, event), target in graph.moves.items():
        index[state, event + 1] = len(rows)
        rows.append((state, event, target))
    origins, events, targets = np.array(rows).T.copy()
    return Outcomes(origins, events, targets, index)


@dataclass(frozen=True, eq=False)
class Tally:
    """How many episodes end, and begin, in each cell of age. Exposure follows from the two."""

    graph: StateGraph
    grid: AgeGrid
    origin: float
    exits: Floats
    """By replicate, outcome, cell, and COUNT or OFFSET."""
    entries: Floats | None
    """By replicate, state, cell, and COUNT or OFFSET.

    None if every history starts in state 0 at the origin, and each move leads to an episode.
    """

    @classmethod
    def of(cls, cohort: Cohort) -> Tally:
        """Tally the episodes of a cohort, at the ages that are analysed."""
        design = cohort.design
        cohort = cohort.counted
        entries_follow = cohort.is_simulated and not (design.enters_late or design.is_staggered)
        empty = cls(design.graph, design.grid, design.origin, _NO_WEIGHTS, None)
        if cohort.weights is None:
            weights = _NO_WEIGHTS
        else:
            weights = cohort.weights
        bounds = cohort.episodes.woman.searchsorted(cohort.size * np.arange(cohort.replicates + 1))
        return empty._filled(cohort.episodes, bounds, weights, with_entries=not entries_follow)

    @classmethod
    def of_lives(cls, model: Model, lives: Lives) -> Tally:
        """Tally lives from any source at their exact ages, in the model's terms."""
        empty = cls(model.graph, age_grid(model), model.origin, _NO_WEIGHTS, None)
        bounds = lives.episodes.woman.searchsorted(lives.size * np.arange(lives.replicates + 1))
        return empty._filled(lives.episodes, bounds, _NO_WEIGHTS, with_entries=True)

    def _filled(
        self, episodes: Episodes, bounds: Ints, weights: Floats, *, with_entries: bool
    ) -> Tally:
        """Count episodes, whose replicates start at the positions `bounds`."""
        outcomes = self.outcomes
        scale = self.grid.start, 1 / self.grid.cell_width

        def count(ages: Floats, rows: Ints, length: int) -> Floats:
            out = np.zeros((len(bounds) - 1, length, len(self.grid.cell_starts), 2))
            _count(ages, episodes.state, episodes.event, weights, rows, bounds, scale, out)
            return out

        exits = count(episodes.exit, outcomes.index, len(outcomes.state))
        if not with_entries:
            return replace(self, exits=exits)
        by_state = outcomes.state[outcomes.index].astype(np.uint32)
        entries = count(episodes.entry, by_state, len(self.graph.states))
        return replace(self, exits=exits, entries=entries)

    def __add__(self, other: Tally) -> Tally:
        if self.entries is None or other.entries is None:
            return replace(self, exits=self.exits + other.exits)
        return replace(self, exits=self.exits + other.exits, entries=self.entries + other.entries)

    @property
    def outcomes(self) -> Outcomes:
        """What each position on the second axis of `exits` stands for."""
        return outcomes_of(self.graph)

    @property
    def present(self) -> Floats:
        """Women at the end of each cell, by replicate, state and cell."""
        return self._balances[0]

    @property
    def exposure(self) -> Floats:
        """Woman-years by replicate, state and cell."""
        return self._balances[1]

    @cached_property
    def _balances(self) -> Floats:
        replicates, _, cells, _ = self.exits.shape
        states = len(self.graph.states)
        if self.entries is None:
            arrivals, into = self.exits, self.outcomes.target
        else:
            arrivals, into = self.entries, np.arange(states)
        start = (self.origin - self.grid.start) / self.grid.cell_width
        out = np.empty((2, replicates, states, cells))
        _balance(self.exits, self.outcomes.state, arrivals, into, start, self.grid.cell_width, out)
        return out

    def exits_by(self, events: Collection[int]) -> Floats:
        """Add up the exits that are one of `events`, by replicate, cell, and COUNT or OFFSET."""
        return self.exits[:, np.isin(self.outcomes.event, list(events))].sum(axis=1)


@inlined
def _place(age: float, start: float, cells_per_year: float, last: int) -> tuple[int, float]:
    """Find an age's cell, and how far into it the age lies."""
    place = (age - start) * cells_per_year
    cell = min(max(np.ceil(place) - 1, 0.0), last)
    return int(cell), place - cell


@compiled
def _count(
    ages: Floats,
    states: Ints,
    events: Ints,
    weights: Floats,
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
            weight = weights[episode] if len(weights) else 1.0
            tally[row, np.uintp(cell), COUNT] += weight
            tally[row, np.uintp(cell), OFFSET] += weight * offset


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
    """Work out who is present in each cell, and their exposure, from arrivals less exits."""
    cells = exits.shape[2]
    net = np.empty((out.shape[2], 2 * cells))
    for replicate in range(len(exits)):
        net[:] = 0.0
        for index in range(len(out_of)):
            change, leaving = net[out_of[index]], exits[replicate, index].reshape(-1)
            for place in range(2 * cells):
                change[place] -= leaving[place]
        for index in range(len(into)):
            if into[index] != END:
                change, arriving = net[into[index]], arrivals[replicate, index].reshape(-1)
                for place in range(2 * cells):
                    change[place] += arriving[place]

        # Exits that no arrival matches are of women who were there from the start.
        women = 0.0
        for state in range(len(net)):
            for cell in range(cells):
                women -= net[state, 2 * cell + COUNT]
        first = max(math.ceil(start) - 1, 0)
        net[0, 2 * first + COUNT] += women
        net[0, 2 * first + OFFSET] += women * (start - first)

        for state in range(len(net)):
            present = 0.0
            most = 1.0
            for cell in range(cells):
                present += net[state, 2 * cell + COUNT]
                most = max(most, present)
                lived = present - net[state, 2 * cell + OFFSET]
                out[0, replicate, state, cell] = present
                if lived > 1e-13 * most:
                    out[1, replicate, state, cell] = width * lived
                else:
                    out[1, replicate, state, cell] = 0.0
