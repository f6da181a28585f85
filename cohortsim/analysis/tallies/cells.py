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
from cohortsim.support.jit import compiled_in_place, inlined

COUNT, OFFSET = 0, 1
"""The last axis of a tally: how many, and the sum of their places in the cell, in cells."""

_NO_WEIGHTS = np.zeros(0)
_OF_ANOTHER_DOMAIN = -2


@dataclass(frozen=True, eq=False)
class Outcomes:
    """The ways in which an episode can end: each move of the graph, and censoring in each state.

    States are those of each domain, and an episode has an outcome in every domain. Its event is
    named only in the event's own domain, so that it counts once.
    """

    state: Ints
    event: Ints
    target: Ints
    by_domain: Ints
    """By domain, combined state and event + 1. An event that cannot happen there is censoring."""

    @property
    def index(self) -> Ints:
        """The same by state and event + 1, for a graph with one domain."""
        [index] = self.by_domain
        return np.asarray(index)


@lru_cache(maxsize=256)
def outcomes_of(graph: StateGraph) -> Outcomes:
    """Number the outcomes of a graph, with censoring in each state first."""
    domains = graph.domains
    numbers = {(state, CENSORED, END): state for state in range(len(domains.states))}
    index = np.empty((len(domains.states), len(graph.events) + 1), np.uint32)
    for state, name in enumerate(domains.states):
        index[state] = state
        domain, _ = domains.locate(name)
        for event, moves in enumerate(graph.domain_moves):
            if state in moves:
                outcome = state, event, moves[state]
            elif graph.domain_of[event] == domain:
                continue
            elif event in graph.endings:
                outcome = state, _OF_ANOTHER_DOMAIN, END
            else:
                outcome = state, _OF_ANOTHER_DOMAIN, state
            index[state, event + 1] = numbers.setdefault(outcome, len(numbers))
    origins, events, targets = np.array(list(numbers)).T.copy()
    return Outcomes(origins, events, targets, np.ascontiguousarray(index[domains.members.T]))


@dataclass(frozen=True, eq=False)
class Tally:
    """How many episodes end, and begin, in each cell of age. Exposure follows from the two.

    Its states are those of each domain, one domain after another, and never their combinations.
    """

    graph: StateGraph
    grid: AgeGrid
    origin: float
    exits: Floats
    """By replicate, outcome, cell, and COUNT or OFFSET."""
    entries: Floats | None
    """By replicate, state, cell, and COUNT or OFFSET.

    None if every history starts at the origin, and each move leads to an episode.
    """

    @classmethod
    def of(cls, cohort: Cohort) -> Tally:
        """Tally the episodes of a cohort, at the ages that are analysed."""
        design = cohort.design
        cohort = cohort.counted
        entries_follow = cohort.is_simulated and not (
            design.enters_late or design.is_staggered or design.windows
        )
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

        def count(ages: Floats, by_domain: Ints, length: int) -> Floats:
            out = np.zeros((len(bounds) - 1, length, len(self.grid.cell_starts), 2))
            for rows in by_domain:
                _count(ages, episodes.state, episodes.event, weights, rows, bounds, scale, out)
            return out

        exits = count(episodes.exit, outcomes.by_domain, len(outcomes.state))
        if not with_entries:
            return replace(self, exits=exits)
        by_state = outcomes.state[outcomes.by_domain].astype(np.uint32)
        entries = count(episodes.entry, by_state, len(self.graph.domains.states))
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

    @property
    def total_exposure(self) -> Floats:
        """Woman-years in any state, by replicate and cell."""
        return self.exposure[:, : self.graph.domains.shape[0]].sum(axis=1)

    def exposure_to(self, event: int) -> Floats:
        """Add up the woman-years at risk of an event, by replicate and cell."""
        return self.exposure[:, list(self.graph.domain_moves[event])].sum(axis=1)

    def held(self, replicate: int) -> Floats:
        """Count the women by state: at their start, and then at the end of each cell.

        A woman holds her first state before she is seen, and her last after she is censored.
        """
        outcomes = self.outcomes
        exits = self.exits[replicate, ..., COUNT]
        is_censoring = outcomes.event == CENSORED
        goes_on = outcomes.target != END
        changes = np.zeros_like(exits[is_censoring])
        np.subtract.at(changes, outcomes.state[~is_censoring], exits[~is_censoring])
        np.add.at(changes, outcomes.target[goes_on], exits[goes_on])
        starting = exits[is_censoring].sum(axis=1) - changes.sum(axis=1)
        return np.column_stack([starting, changes]).cumsum(axis=1)

    @cached_property
    def _balances(self) -> Floats:
        replicates, _, cells, _ = self.exits.shape
        states = len(self.graph.domains.states)
        if self.entries is None:
            arrivals, into = self.exits, self.outcomes.target
        else:
            arrivals, into = self.entries, np.arange(states)
        start = (self.origin - self.grid.start) / self.grid.cell_width
        out = np.empty((2, replicates, states, cells))
        net = np.empty((states, 2 * cells))
        leaving, arriving = (
            each.reshape(replicates, -1, 2 * cells) for each in (self.exits, arrivals)
        )
        _balance(
            leaving, self.outcomes.state, arriving, into, start, self.grid.cell_width, net, out
        )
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


@compiled_in_place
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


@compiled_in_place
def _balance(
    exits: Floats,
    out_of: Ints,
    arrivals: Floats,
    into: Ints,
    start: float,
    width: float,
    net: Floats,
    out: Floats,
) -> None:
    """Work out who is present in each cell, and their exposure, from arrivals less exits.

    In those two and in the working table `net`, each cell's COUNT and OFFSET stand side by side.
    """
    cells = out.shape[3]
    for replicate in range(len(exits)):
        for state in range(len(net)):
            for place in range(2 * cells):
                net[state, place] = 0.0
        for index in range(len(out_of)):
            change, leaving = net[out_of[index]], exits[replicate, index]
            for place in range(2 * cells):
                change[place] -= leaving[place]
        for index in range(len(into)):
            if into[index] != END:
                change, arriving = net[into[index]], arrivals[replicate, index]
                for place in range(2 * cells):
                    change[place] += arriving[place]

        # Exits that no arrival matches are of women who were there from the start.
        first = max(math.ceil(start) - 1, 0)
        for state in range(len(net)):
            women = 0.0
            for cell in range(cells):
                women -= net[state, 2 * cell + COUNT]
            net[state, 2 * first + COUNT] += women
            net[state, 2 * first + OFFSET] += women * (start - first)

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
