"""Solve a model's chains on ever finer steps, each chain once, and add up over the components."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cohortsim.exact.chains import REACHED, Chain, ChainBuilder, Path, is_timed
from cohortsim.exact.duration_cells import ClockedChain
from cohortsim.exact.lattice import Lattice, lattice_for
from cohortsim.exact.markov import solve_markov
from cohortsim.exact.mesh import births_vary, is_stepwise, mesh_for, subdivided
from cohortsim.exact.mixture import MixtureComponents, NoExactValue, mixture_components
from cohortsim.model.copulas import Gaussian
from cohortsim.model.multistate_model import Model
from cohortsim.model.valuation import Valuation, next_anniversary
from cohortsim.support.arrays import Floats

_MOST_COMPONENTS_ON_A_FINE_MESH = 200
_MOST_NODES_IN_A_MATRIX = 20
_MOST_STEPS = 600_000
_LEAST_SECONDS_ON_A_LATTICE = 1e-3  # For one component.
_NUMBERS_AT_A_TIME = 2**19
_SECONDS_OF_WORK = 4e-9  # For each unit that `LatticeSolver` counts.


class GroupPaths(NamedTuple):
    """A chain's solution, by group: first for the whole cohort, and then for each of its groups."""

    path: Path
    present_values: Floats
    """By valuation, what 1 is worth for each of `Domains.states`, and then for each column."""


class Refinement:
    """A model's equations, and the ever finer steps on which they can be solved.

    Small Markov chains are solved by matrix exponentials, and all others on a lattice. The limit of
    `seconds` for one chain on one set of steps is judged from a count of the work, so that all
    computers agree on it.
    """

    def __init__(
        self, model: Model, size: int, ages: Floats, seconds: float, orders: int = 1
    ) -> None:
        self.model = model
        self.size = size
        self.ages = ages
        self.seconds = seconds
        self.chains = ChainBuilder(model)
        self.components = mixture_components(model, size)
        self.clocked: dict[Chain, ClockedChain] = {}
        self._solvers: dict[int, Solver] = {}
        self.lattice: Lattice | None = None
        if not self._suits_matrices(orders):
            self.lattice = lattice_for(model)

    @property
    def is_exact(self) -> bool:
        """Whether the first steps leave no error."""
        return self.lattice is None and is_stepwise(self.model)

    @cached_property
    def first_mesh(self) -> Floats:
        """The ages between which matrix exponentials step, before any halving."""
        is_few = len(self.components) <= _MOST_COMPONENTS_ON_A_FINE_MESH
        fine = (is_few or not is_stepwise(self.model)) and not births_vary(self.model)
        return mesh_for(self.model, self.ages, fine=fine)

    def solver(self, level: int) -> Solver:
        """Give the solver whose steps have been halved `level` times."""
        if level not in self._solvers:
            self._solvers[level] = Solver(self, level)
        return self._solvers[level]

    def _suits_matrices(self, orders: int) -> bool:
        model = self.model
        if any(map(is_timed, model.hazards)):
            return False
        nodes = len(model.states) * orders
        for events in {effect.events for _, effect in model.count_effects}:
            nodes *= 1 + max(e.highest for _, e in model.count_effects if e.events == events)
        if nodes > _MOST_NODES_IN_A_MATRIX and nodes > len(model.domains.states):
            return False
        seconds = matrix_seconds(model, nodes, len(self.components), len(self.first_mesh))
        if not is_stepwise(model):
            seconds *= 2
        if min(seconds, _LEAST_SECONDS_ON_A_LATTICE * len(self.components)) > self.seconds:
            raise NoExactValue("exact.too_many_kinds")
        return seconds <= self.seconds


def matrix_seconds(model: Model, nodes: int, components: int, steps: int) -> float:
    """Guess how long one chain takes by matrix exponentials."""
    nanoseconds = 1500 + 8 * (nodes + 1) ** 3
    if model.dependence and isinstance(model.dependence.copula, Gaussian):
        nanoseconds += 20_000
    elif model.dependence:
        nanoseconds += 1000
    return 1e-9 * nanoseconds * steps * components


class Solver:
    """Solves a model's chains on one set of steps, each once."""

    def __init__(self, refinement: Refinement, level: int) -> None:
        self.refinement = refinement
        self.model = refinement.model
        self.level = level
        self._solved: dict[Chain, GroupPaths | str] = {}
        self._work: dict[Chain, float] = {}
        self.seconds = 0.0
        """About how long its chains have taken, judged from a count of the work."""

    @cached_property
    def components(self) -> MixtureComponents:
        """The cohort's components. A range of birth dates is divided as finely as age is."""
        if self.level and births_vary(self.model):
            return mixture_components(self.model, self.refinement.size, 2**self.level)
        return self.refinement.components

    @cached_property
    def mesh(self) -> Floats:
        """The ages at which paths are known. They include the ages that were asked for."""
        if self._lattice is None:
            return subdivided(self.refinement.first_mesh, 2**self.level)
        model = self.model
        ages = np.minimum(model.start_age + self._lattice.times, model.observation.horizon)
        asked = np.append(self.refinement.ages, model.origin)
        nearest = np.minimum(ages.searchsorted(asked - 1e-9), len(ages) - 1)
        is_there = abs(ages[nearest] - asked) <= 1e-9
        ages[nearest[is_there]] = asked[is_there]
        return np.union1d(ages, asked)

    def solved(self, chain: Chain) -> GroupPaths:
        """Solve a chain, or raise NoExactValue."""
        if chain not in self._solved:
            try:
                self._solved[chain] = self._add_up(chain)
            except NoExactValue as refusal:
                self._solved[chain] = refusal.note.key
        found = self._solved[chain]
        if isinstance(found, str):
            raise NoExactValue(found)
        return found

    def component_paths(self, chain: Chain) -> Iterator[tuple[MixtureComponents, Path]]:
        """Solve a chain for a few components at a time, and yield them with their paths."""
        components, seconds = self.components, self.refinement.seconds
        if self._lattice is None:
            needed = matrix_seconds(self.model, len(chain.nodes), len(components), len(self.mesh))
            if self.level > 1 and needed > seconds:
                raise NoExactValue("exact.too_costly")
            self.seconds += needed
            size = len(self.mesh) * ((len(chain.nodes) + 1) ** 2 + len(chain.transitions))
            for some in _in_batches(components, size):
                yield some, solve_markov(chain, some, self.mesh)
            return

        from cohortsim.exact.semi_markov import LatticeSolver

        clocked = self.refinement.clocked
        if chain not in clocked:
            clocked[chain] = ClockedChain(chain)
        most_work = seconds / _SECONDS_OF_WORK
        if self.level and self._likely_work(chain) > most_work:
            raise NoExactValue("exact.too_costly")
        solver = LatticeSolver(clocked[chain], self._lattice, most_work)
        size = len(self.mesh) * (len(self.model.domains.states) + chain.width)
        for some in _in_batches(components, size):
            yield some, solver.solve(some, self.mesh)
        self._work[chain] = solver.work
        self.seconds += solver.work * _SECONDS_OF_WORK

    @cached_property
    def _lattice(self) -> Lattice | None:
        if self.refinement.lattice is None:
            return None
        lattice = self.refinement.lattice.halved(self.level)
        if sum(phase.stop - phase.first for phase in lattice.phases) > _MOST_STEPS:
            raise NoExactValue("exact.too_costly")
        return lattice

    def _likely_work(self, chain: Chain) -> float:
        """Guess the work from that of the coarser steps, so as to give up before starting."""
        coarser = self.refinement.solver(self.level - 1)
        growth = 2.0
        if self.level > 1:
            coarsest = self.refinement.solver(self.level - 2)
            growth = coarser._work.get(chain, 0.0) / coarsest._work.get(chain, np.inf)
        return growth * coarser._work.get(chain, 0.0)

    def _add_up(self, chain: Chain) -> GroupPaths:
        totals: list[Any] = [0.0] * (len(Path._fields) + 1)
        for some, path in self.component_paths(chain):
            values = np.zeros(
                (len(some), len(self.model.values), path.years.shape[2] - 1 + chain.width)
            )
            for position, valuation in enumerate(self.model.values):
                values[:, position] = _present_values(valuation, some, path, self.mesh)
            for position, part in enumerate([*path, values]):
                totals[position] += np.tensordot(some.weights.T, part, 1)
        return GroupPaths(Path(*totals[:-1]), totals[-1])


def _in_batches(components: MixtureComponents, size_of_each: int) -> Iterator[MixtureComponents]:
    at_a_time = max(_NUMBERS_AT_A_TIME // size_of_each, 1)
    for start in range(0, len(components), at_a_time):
        yield components[start : start + at_a_time]


def _present_values(
    valuation: Valuation, components: MixtureComponents, path: Path, mesh: Floats
) -> Floats:
    """Find, by component, the present value of 1 a year in each state, and of 1 on each flow."""
    origins = np.maximum(components.start_ages, components.model.origin)[:, None]
    times = np.maximum(components.own_ages(mesh) - origins, 0)
    since, until = times[:, :-1], times[:, 1:]
    widths = np.maximum(until - since, 1e-300)
    present = path.years[..., :REACHED] / widths[..., None] * (until > since)[..., None]
    with np.errstate(over="ignore", invalid="ignore"):
        of_stay = valuation.of_stay(since, until)
        of_event = np.where(until > since, valuation.of_event((since + until) / 2), 0)
        if valuation.paid == "yearly":  # It goes to those who are there on the very day.
            share = np.clip((next_anniversary(since) - since) / widths, 0, 1)[..., None]
            before, after = path.occupied[:, :-1, :REACHED], path.occupied[:, 1:, :REACHED]
            on_the_day = before + share * (after - before)
            present = np.where(widths[..., None] < 1.5, on_the_day, present)
        amounts = np.concatenate(
            [present * of_stay[..., None], path.flows * of_event[..., None]], 2
        )
    is_somebody = np.concatenate([present, path.flows], axis=2) > 0
    return np.where(is_somebody, amounts, 0).sum(axis=1)
