"""Solve a model's forward equations, and read exact values off the solution."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cohortsim.exact.chains import Chain, Path
from cohortsim.exact.dependent import check_solvable
from cohortsim.exact.markov import solve_markov
from cohortsim.exact.mesh import is_stepwise, mesh_for, subdivided
from cohortsim.exact.mixture import MixtureComponents, NoExactValue, mixture_components
from cohortsim.model.ages import age_grid
from cohortsim.model.copulas import Gaussian
from cohortsim.model.graph import Endpoint
from cohortsim.model.multistate_model import Model
from cohortsim.support.arrays import Floats

_MOST_COMPONENTS_ON_A_FINE_MESH = 200
_MOST_SECONDS = 40.0
_NUMBERS_AT_A_TIME = 2**19
# A path's last two columns are not states. They gather those with the event, and those ruled out.
_STATES, _EVENT = slice(-2), -2


class Curves(NamedTuple):
    """Values at some ages, among those who are at risk when observation begins."""

    occupied: Floats
    """By age and state."""
    years: Floats
    """Lived from each age to the next, by state. After the last age come all that remain."""
    flows: Floats
    """The events in those same intervals, by event."""
    crude: Floats
    """The cumulative incidence of each event's first occurrence, by age and event."""
    net: Floats
    """The same, were nothing to compete with the event."""


@dataclass(frozen=True, eq=False)
class Exact:
    """A model's solution: on one mesh if that is exact, or else on a mesh and one twice as fine."""

    model: Model
    ages: Floats
    solvers: tuple[Solver, ...]

    def value(self, read: Callable[[Solution], Any], group: str | None = None) -> tuple[Any, Any]:
        """Read a number or an array off the solution for a group, or for all the women.

        Returns:
            The value, and how far halving the steps moved it, which bounds its error.
        """
        values = [read(solver.solutions[group]) for solver in self.solvers]
        change = values[-1] - values[0]
        # Richardson's extrapolation: the error falls fourfold when the step is halved.
        return np.maximum(values[-1] + change / 3, 0), abs(change)

    @cached_property
    def by_group(self) -> dict[str | None, Curves]:
        """The curves at `ages`, for the whole cohort under None and then for each group."""
        return {group: self._curves(group) for group in [None, *self.model.groups]}

    def _curves(self, group: str | None) -> Curves:
        def column(name: str) -> Floats:
            return self.value(lambda solution: getattr(solution.curves, name), group)[0]

        return Curves(*map(column, Curves._fields))


def solve(model: Model, size: int, ages: Floats) -> Exact:
    """Set up a model's equations, or raise NoExactValue. They are solved when first read.

    Args:
        model: The model.
        size: The number of women, which matters only if they come from a file.
        ages: Where curves are wanted: sorted, and within the ages observed.
    """
    check_solvable(model)
    components = mixture_components(model, size)
    stepwise = is_stepwise(model)
    fine = len(components) <= _MOST_COMPONENTS_ON_A_FINE_MESH or not stepwise
    meshes = [mesh_for(model, ages, fine=fine)]
    if not stepwise:
        meshes.append(subdivided(meshes[0], 2))
    chains = 1 + 2 * len(model.events)
    if (
        chains * likely_seconds(model, components, meshes[0]) * (2 ** len(meshes) - 1)
        > _MOST_SECONDS
    ):
        raise NoExactValue("exact.too_many_kinds")
    return Exact(model, ages, tuple(Solver(model, components, mesh, ages) for mesh in meshes))


def likely_seconds(model: Model, components: MixtureComponents, mesh: Floats) -> float:
    """Guess one chain's time from a count of the work, so that all computers agree on it."""
    nanoseconds = len(mesh) * (1500 + 8 * (len(model.states) + 2) ** 3)
    if cuts := [hazard.duration.ages[-1] for hazard in model.hazards if hazard.duration]:
        entry_cohorts = (np.arange(len(mesh)) - mesh.searchsorted(mesh - max(cuts))).sum()
        nanoseconds = (entry_cohorts + 4 * len(mesh)) * 30 * len(model.moves)
    if model.dependence:
        is_gaussian = isinstance(model.dependence.copula, Gaussian)
        nanoseconds += len(mesh) * (20_000 if is_gaussian else 1000)
    return 1e-9 * nanoseconds * len(components)


@dataclass(frozen=True, eq=False)
class Solver:
    """Solves a model's chains on one mesh, each once."""

    model: Model
    components: MixtureComponents
    mesh: Floats
    ages: Floats
    _paths: dict[object, Path] = field(default_factory=dict)

    @cached_property
    def solutions(self) -> Mapping[str | None, Solution]:
        """The solution for all the women, under None, and for each group."""
        return {group: Solution(self, row) for row, group in enumerate([None, *self.model.groups])}

    def path(self, chain: Chain) -> Path:
        """Sum the components' paths by their weights: over all of them, and then in each group."""
        if chain.transitions not in self._paths:
            size = len(self.mesh) * (len(self.model.states) + 2) ** 2
            at_a_time = max(_NUMBERS_AT_A_TIME // size, 1)
            totals: list[Any] = [0.0, 0.0, 0.0]
            for start in range(0, len(self.components), at_a_time):
                some = self.components[start : start + at_a_time]
                for position, part in enumerate(self.component_paths(chain, some)):
                    totals[position] += np.einsum("kg,k...->g...", some.weights, part)
            self._paths[chain.transitions] = Path(*totals)
        return self._paths[chain.transitions]

    def component_paths(self, chain: Chain, components: MixtureComponents) -> Path:
        """Solve a chain for each of some components."""
        increments = chain.increments(components, self.mesh)
        if not any(chain.durations):
            return solve_markov(chain, self.mesh, increments)
        from cohortsim.exact.semi_markov import solve_semi_markov

        return solve_semi_markov(chain, self.mesh, increments)


@dataclass(frozen=True, eq=False)
class Solution:
    """The exact solution for one group's women, from the first age at which they are observed."""

    solver: Solver
    row: int
    """0 for the whole cohort, and then the groups."""

    @property
    def model(self) -> Model:
        """The model that is solved."""
        return self.solver.model

    @cached_property
    def mesh(self) -> Floats:
        """The ages between which the equations are stepped, from the origin on."""
        return self.solver.mesh[self.solver.mesh >= self.model.origin]

    def path(self, chain: Chain) -> Path:
        """Give a chain's path from the origin on, for a woman who is still in some state then."""
        whole = self.solver.path(chain)
        first = len(self.solver.mesh) - len(self.mesh)
        present = whole.occupied[self.row, first, _STATES].sum()
        later = Path(*(part[self.row, first:] / (present or math.nan) for part in whole))
        later.occupied[0, _EVENT:] = 0
        return later

    def first(self, event: str) -> ExactWait:
        """Give the wait for an event's first occurrence."""
        return ExactWait(self, self.model.graph.first_of([self.model.events.index(event)]))

    @cached_property
    def life(self) -> ExactWait:
        """The wait for the end of the history."""
        return ExactWait(self, self.model.graph.end_of_history)

    @property
    def closing(self) -> ExactWait:
        """The wait for the end of the history or, where nothing ends it, for any event."""
        return ExactWait(self, self.model.graph.closing)

    def years_in(self, state: str) -> float:
        """Find the mean years lived in a state."""
        return self.sum_over_life(self.life.path.years[:, self.model.states.index(state)])

    def share(self, state: str) -> float:
        """Find the share of women in a state at the horizon."""
        return float(self.life.path.occupied[-1, self.model.states.index(state)])

    def count(self, name: str) -> float:
        """Find the mean number of a repeating event, or of a total."""
        return self.sum_over_life(self._flows[:, self.model.counts[name]].sum(axis=1))

    def mean_age_over(self, name: str) -> float:
        """Find the mean age over all the occurrences of a repeating event, or of a total."""
        ages = self.life.path.flows * self.ages_of_flows(self.life.chain, self.life.path)
        total = (ages @ self._event_of_transition)[:, self.model.counts[name]].sum(axis=1)
        return self.sum_over_life(total) / (self.count(name) or math.nan)

    def ages_of_flows(self, chain: Chain, path: Path) -> Floats:
        """Find the mean age of each transition's flow in each step.

        That is the step's middle, moved towards the end at which its state is fuller.
        """
        origins = chain.ends[0]
        widths = np.diff(self.mesh)[:, None]
        years = np.maximum(path.years[:, origins], 1e-300)
        tilt = np.diff(path.occupied[:, origins], axis=0) * widths / (12 * years)
        return self.mesh[:-1, None] + widths * (0.5 + np.clip(tilt, -0.5, 0.5))

    def sum_over_life(self, by_step: Floats) -> float:
        """Add up a value for each step. Give NaN if absurd ages still add to it.

        That happens when frailty makes a mean infinite.
        """
        grid = age_grid(self.model)
        absurd = self.mesh[1:] > grid.start + 1e6 * grid.step * grid.steps
        if abs(by_step[absurd].sum()) > 1e-6 * by_step.sum():
            return math.nan
        return float(by_step.sum())

    @cached_property
    def _event_of_transition(self) -> Floats:
        """A matrix that adds up the transitions of the whole life by their event."""
        events = [self.model.risks[each.risk].event for each in self.life.chain.transitions]
        return np.eye(len(self.model.events))[events]

    @cached_property
    def _flows(self) -> Floats:
        return self.life.path.flows @ self._event_of_transition

    @cached_property
    def curves(self) -> Curves:
        """The curves at the solver's ages."""
        at = self.mesh.searchsorted(self.solver.ages)

        def by_interval(by_step: Floats) -> Floats:
            return np.add.reduceat(np.vstack([by_step, np.zeros(by_step.shape[1])]), at)

        waits = [self.first(event) for event in self.model.events]
        return Curves(
            occupied=self.life.path.occupied[at, _STATES],
            years=by_interval(self.life.path.years[:, _STATES]),
            flows=by_interval(self._flows),
            crude=np.column_stack([wait.crude for wait in waits])[at],
            net=np.column_stack([wait.net for wait in waits])[at],
        )


@dataclass(frozen=True, eq=False)
class ExactWait:
    """The exact wait for an endpoint. `crude` and `net` are curves at each age of `mesh`."""

    solution: Solution
    endpoint: Endpoint

    @property
    def mesh(self) -> Floats:
        """The ages at which the curves are known."""
        return self.solution.mesh

    @cached_property
    def chain(self) -> Chain:
        """The moves that a waiting woman can make."""
        return Chain.of(self.solution.model, self.endpoint)

    @cached_property
    def path(self) -> Path:
        """The chain's solution."""
        return self.solution.path(self.chain)

    @cached_property
    def _net_path(self) -> Path:
        return self.solution.path(Chain.of(self.solution.model, self.endpoint, net=True))

    @property
    def crude(self) -> Floats:
        """The cumulative incidence."""
        return np.minimum(self.path.occupied[:, _EVENT].cumsum(), 1)

    @property
    def net(self) -> Floats:
        """The cumulative incidence if nothing competed."""
        return np.minimum(self._net_path.occupied[:, _EVENT].cumsum(), 1)

    @property
    def probability(self) -> float:
        """The chance of the event by the horizon."""
        return float(self.crude[-1])

    @property
    def net_probability(self) -> float:
        """That chance if nothing competed."""
        return float(self.net[-1])

    @property
    def years(self) -> float:
        """The mean years spent waiting."""
        waiting = self.path.years[:, sorted(self.endpoint.states)]
        return self.solution.sum_over_life(waiting.sum(axis=1))

    @property
    def mean_age(self) -> float:
        """The mean age at the event, among those who have it."""
        # In a step, their ages add up to the step's end less the years since the event.
        ages = self.mesh[1:] * self.path.occupied[1:, _EVENT] - self.path.years[:, _EVENT]
        return self.solution.sum_over_life(ages) / (self.probability or math.nan)

    def quantile(self, share: float) -> float:
        """Find the age at which the net incidence reaches `share`, or NaN if it never does.

        Within its step the curve is taken as the parabola with the same ends and area.
        """
        incidence = self.net
        if not incidence[-1] >= share:
            return math.nan
        step = int(incidence.searchsorted(share)) - 1
        width = self.mesh[step + 1] - self.mesh[step]
        rise = incidence[step + 1] - incidence[step]
        short = (share - incidence[step]) / rise
        slope = 6 * self._net_path.years[step, _EVENT] / (width * rise) - 2
        root = math.sqrt(max(slope**2 + 4 * (1 - slope) * short, 0))
        return float(self.mesh[step] + width * 2 * short / (slope + root))
