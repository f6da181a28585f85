"""Solve a model's forward equations, and read exact values off the solution."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from cohortsim.exact.chains import REACHED, Chain, Path
from cohortsim.exact.dependent import check_solvable
from cohortsim.exact.mixture import NoExactValue
from cohortsim.exact.solvers import Refinement, Solver
from cohortsim.language import Note
from cohortsim.model.ages import age_grid
from cohortsim.model.graph import Endpoint
from cohortsim.model.multistate_model import Model
from cohortsim.support.arrays import Floats

AIM = 2e-5
"""Steps are halved until a value's relative error is below this, if the work allows."""
TOLERANCE = 1e-4
"""A value whose relative error may be above this is not given."""

_SMALL_VALUE = 0.01  # The error of a smaller value is taken relative to this.
_MOST_HALVINGS = 9
_MOST_SECONDS = 40.0


class Curves(NamedTuple):
    """Values at some ages, among those who are at risk when observation begins."""

    occupied: Floats
    """By age, and by each state of each domain."""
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
    """A model's solution, on steps that are halved until what is read off it has settled."""

    refinement: Refinement
    halvings: int | None = None
    """Halve this many times instead, so that values change smoothly with the model's numbers."""
    gaps: dict[str, Note] = field(default_factory=dict)
    """Why some of the values that have been read are missing."""
    _solutions: dict[tuple[int, str | None], Solution] = field(default_factory=dict)

    @property
    def model(self) -> Model:
        """The model that is solved."""
        return self.refinement.model

    @property
    def ages(self) -> Floats:
        """The ages at which curves are given."""
        return self.refinement.ages

    def value(self, read: Callable[[Solution], Any], group: str | None = None) -> tuple[Any, Any]:
        """Read a number or an array off the solution for a group, or for all the women.

        Returns:
            The value, and a bound on its error. Both are NaN where that is above TOLERANCE, or
            where the equations are too large to solve; `gaps` then says why.
        """
        values: list[Any] = []
        best, error = math.nan, math.inf
        scale: Any = _SMALL_VALUE
        reason = Note("exact.not_settled")
        most = _MOST_HALVINGS
        if self.halvings is not None:
            most = self.halvings
        for level in range(most + 1):
            try:
                values.append(read(self._solution(level, group)))
            except NoExactValue as refusal:
                reason = refusal.note
                break
            if self.refinement.is_exact:
                return np.asarray(values[0])[()], np.zeros_like(values[0])[()]
            best, error = self.extrapolated(values)
            scale = np.max(np.abs(best), initial=_SMALL_VALUE, where=np.isfinite(best))
            aim = TOLERANCE
            if np.ndim(best) == 0:
                aim = AIM
            if self.halvings is None and not np.any(error > aim * scale):
                break
        is_doubtful = np.asarray(error > TOLERANCE * scale)
        if self.halvings is not None and len(values) > self.halvings:
            is_doubtful[...] = False
        if is_doubtful.any():
            self.gaps[reason.key] = reason
        return np.where(is_doubtful, np.nan, best)[()], np.where(is_doubtful, np.nan, error)[()]

    def extrapolated(self, values: list[Any]) -> tuple[Any, Any]:
        """Give Richardson's extrapolation of values on ever finer steps, and how far it last moved.

        The error falls fourfold when the steps are halved. Where many women have an event at one
        age, it also has a part that falls twofold.
        """
        lattice = self.refinement.lattice
        table = np.array(values, float)
        if len(table) == 1:
            return table[0], np.full(table.shape[1:], np.inf)
        latest = table[-1]
        if lattice and lattice.has_jumps and len(table) > 2:
            table = 2 * table[1:] - table[:-1]
        change = abs(table[-1] - table[-2])
        table = table[1:] + (table[1:] - table[:-1]) / 3
        best = np.where(latest >= 0, np.maximum(table[-1], 0), table[-1])
        if len(table) > 1:
            # Two extrapolations can agree by chance, so some of the plain change counts too.
            error = np.maximum(abs(table[-1] - table[-2]), change / 50)
        elif lattice:
            error = np.full(best.shape, np.inf)
        else:
            error = change
        # A value that is missing on the finest steps is missing. On coarser ones, it is in doubt.
        return best, np.where(np.isnan(latest), 0, np.nan_to_num(error, nan=np.inf, posinf=np.inf))

    def _solution(self, level: int, group: str | None) -> Solution:
        if (level, group) not in self._solutions:
            row = [None, *self.model.groups].index(group)
            self._solutions[level, group] = Solution(self.refinement.solver(level), row)
        return self._solutions[level, group]

    @cached_property
    def by_group(self) -> dict[str | None, Curves]:
        """The curves at `ages`, for the whole cohort under None and then for each group."""
        return {group: self._curves(group) for group in [None, *self.model.groups]}

    def _curves(self, group: str | None) -> Curves:
        def table(names: tuple[str, ...], read: Callable[[Solution, str], Floats]) -> Floats:
            columns = np.empty((len(self.ages), len(names)))
            for position, name in enumerate(names):
                columns[:, position] = self.value(partial(read, name=name), group)[0]  # type: ignore[call-arg]
            return columns

        states, events = self.model.domains.states, self.model.events
        return Curves(
            occupied=table(states, lambda exact, name: exact.at_ages(exact.occupied(name))),
            years=table(states, lambda exact, name: exact.by_interval(exact.years(name))),
            flows=table(events, lambda exact, name: exact.by_interval(exact.flows(name))),
            crude=table(events, lambda exact, name: exact.at_ages(exact.first(name).crude)),
            net=table(events, lambda exact, name: exact.at_ages(exact.first(name).net)),
        )


def solve(model: Model, size: int, ages: Floats) -> Exact:
    """Set up a model's equations, or raise NoExactValue. They are solved when first read.

    Args:
        model: The model.
        size: The number of women, which matters only if they come from a file.
        ages: Where curves are wanted: sorted, and within the ages observed.
    """
    check_solvable(model)
    chains = 1 + 2 * len(model.events)
    return Exact(Refinement(model, size, ages, _MOST_SECONDS / min(1.5 * chains, 20)))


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
        """Give a chain's path from the origin on, for a woman who is still waiting then."""
        first = len(self.solver.mesh) - len(self.mesh)
        whole = self.solver.solved(chain).path
        later = Path(*(part[self.row, first:] / self._present(chain) for part in whole))
        later.occupied[0, REACHED] = 0
        return later

    def _present(self, chain: Chain) -> float:
        """Find the share of the cohort who are in this group, and still waiting at the origin."""
        first = len(self.solver.mesh) - len(self.mesh)
        occupied = self.solver.solved(chain).path.occupied[self.row, first]
        return float(occupied[: self.model.domains.shape[0]].sum()) or math.nan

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

    def chain_with_state(self, state: str) -> Chain:
        """Give a chain of whole lives that tells who is in a state."""
        domain, _ = self.model.domains.locate(state)
        return self.solver.refinement.chains.chain(self.life.endpoint, domains=[domain])

    def chain_with_event(self, event: int) -> Chain:
        """Give a chain of whole lives that has the flows of an event."""
        return self.solver.refinement.chains.chain(self.life.endpoint, events=[event])

    def occupied(self, state: str) -> Floats:
        """Find the share of women in a state, at each age of the mesh."""
        column = self.model.domains.states.index(state)
        return self.path(self.chain_with_state(state)).occupied[:, column]

    def years(self, state: str) -> Floats:
        """Find the mean years lived in a state, in each step."""
        column = self.model.domains.states.index(state)
        return self.path(self.chain_with_state(state)).years[:, column]

    def flows(self, event: str) -> Floats:
        """Find the mean number of an event, in each step."""
        column = self.model.events.index(event)
        return self.path(self.chain_with_event(column)).flows[:, column]

    def years_in(self, state: str) -> float:
        """Find the mean years lived in a state."""
        return self.sum_over_life(self.years(state))

    def share(self, state: str) -> float:
        """Find the share of women in a state at the horizon."""
        return float(self.occupied(state)[-1])

    def count(self, name: str) -> float:
        """Find the mean number of a repeating event, or of a total."""
        flows = [self.flows(self.model.events[event]) for event in self.model.counts[name]]
        return self.sum_over_life(np.sum(flows, axis=0))

    def mean_age_over(self, name: str) -> float:
        """Find the mean age over all the occurrences of a repeating event, or of a total."""
        events = self.model.counts[name]
        ages = [self.path(self.chain_with_event(event)).flow_ages[:, event] for event in events]
        return self.sum_over_life(np.sum(ages, axis=0)) / (self.count(name) or math.nan)

    def present_value(self, name: str) -> float:
        """Find the mean present value of one of the model's valuations."""
        states = self.model.domains.states
        [position] = [i for i, each in enumerate(self.model.values) if each.name == name]
        valuation = self.model.values[position]
        total = 0.0
        for column, amount in enumerate([*valuation.per_year, *valuation.on_event]):
            if not amount:
                continue
            if column < len(states):
                chain = self.chain_with_state(states[column])
            else:
                chain = self.chain_with_event(column - len(states))
            worth = self.solver.solved(chain).present_values[self.row, position, column]
            total += amount * worth / self._present(chain)
        is_endless = valuation.discount <= 0 and math.isnan(self.life.years)
        if is_endless or not math.isfinite(total):
            return math.nan
        return float(total)

    def sum_over_life(self, by_step: Floats) -> float:
        """Add up a value for each step. Give NaN if absurd ages still add to it.

        That happens when frailty makes a mean infinite.
        """
        grid = age_grid(self.model)
        absurd = self.mesh[1:] > grid.start + 1e6 * grid.step * grid.steps
        if abs(by_step[absurd].sum()) > 1e-6 * by_step.sum():
            return math.nan
        return float(by_step.sum())

    def at_ages(self, on_mesh: Floats) -> Floats:
        """Read a curve at the ages that were asked for."""
        return on_mesh[self.mesh.searchsorted(self.solver.refinement.ages)]

    def by_interval(self, by_step: Floats) -> Floats:
        """Add up the steps from each age that was asked for to the next, and after the last."""
        starts = self.mesh.searchsorted(self.solver.refinement.ages)
        return np.add.reduceat(np.append(by_step, 0), starts)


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
        return self.solution.solver.refinement.chains.chain(self.endpoint)

    @cached_property
    def path(self) -> Path:
        """The chain's solution."""
        return self.solution.path(self.chain)

    @cached_property
    def _net_path(self) -> Path:
        chains = self.solution.solver.refinement.chains
        return self.solution.path(chains.chain(self.endpoint, net=True))

    @property
    def crude(self) -> Floats:
        """The cumulative incidence."""
        return np.minimum(self.path.occupied[:, REACHED].cumsum(), 1)

    @property
    def net(self) -> Floats:
        """The cumulative incidence if nothing competed. It is NaN if a date cuts waits short."""
        if self.solution.model.is_stopped_by_date:
            return np.full(len(self.mesh), np.nan)
        return np.minimum(self._net_path.occupied[:, REACHED].cumsum(), 1)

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
        waiting = self.path.years[:, : self.solution.model.domains.shape[0]]
        return self.solution.sum_over_life(waiting.sum(axis=1))

    @property
    def mean_age(self) -> float:
        """The mean age at the event, among those who have it."""
        # In a step, their ages add up to the step's end less the years since the event.
        ages = self.mesh[1:] * self.path.occupied[1:, REACHED] - self.path.years[:, REACHED]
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
        slope = 6 * self._net_path.years[step, REACHED] / (width * rise) - 2
        root = math.sqrt(max(slope**2 + 4 * (1 - slope) * short, 0))
        return float(self.mesh[step] + width * 2 * short / (slope + root))
