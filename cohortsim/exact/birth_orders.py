"""Exact values by birth order, from chains whose nodes also hold each woman's count."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from cohortsim.exact.chains import REACHED, Chain
from cohortsim.exact.mixture import MixtureComponents, NoExactValue
from cohortsim.exact.solvers import Refinement
from cohortsim.exact.values import Exact, Solution
from cohortsim.model.graph import Endpoint
from cohortsim.support.arrays import Floats

_MOST_SECONDS = 1.0
_MOST_COMPONENTS_FOR_INTERVALS = 8
_DURATION_STEPS = 240
_MOST_STARTS = 150


def exact_orders(exact: Exact, name: str, highest: int) -> dict[tuple[int, str], float]:
    """Find the exact value of each (order, measure) of a count, where there is one.

    There is none under a copula, and none for orders that would take too long to solve.
    """
    model, whole = exact.model, exact.refinement
    if model.dependence or model.origin > model.start_age:
        return {}
    endpoint = model.graph.first_of(model.counts[name])
    seconds = min(whole.seconds, _MOST_SECONDS)
    orders = highest
    while orders:
        try:
            counted = Exact(Refinement(model, whole.size, whole.ages, seconds, orders))
            found = dict(_Orders(counted, endpoint, orders).values())
        except NoExactValue:
            found = {}
        if not math.isnan(found.get((1, "probability"), math.nan)):
            return found
        orders //= 3
    return {}


@dataclass(frozen=True, eq=False)
class _Orders:
    """Follows women until their event of the `highest` order, or until they can have no more."""

    exact: Exact
    endpoint: Endpoint
    highest: int

    def values(self) -> Iterator[tuple[tuple[int, str], float]]:
        """Yield each (order, measure) with its value."""
        before = 1.0
        for order in range(1, self.highest + 1):
            probability = float(self.exact.value(partial(self._probability, order))[0])
            if math.isnan(probability):
                return
            yield (order, "probability"), probability
            yield (order, "progression"), self._progression(order, before)
            before = probability
            if self._can_stop_short_of(order):
                continue
            yield (order, "median_age"), self.exact.value(partial(self._median_age, order))[0]
            if order > 1:
                yield (order, "median_interval"), self._median_interval(order)

    @cached_property
    def _chain(self) -> Chain:
        return self.exact.refinement.chains.chain(self.endpoint, orders=self.highest)

    def _columns(self, chain: Chain, order: int) -> list[int]:
        """Find the flows that are events of this order."""
        pairs = zip(chain.columns, chain.origins, strict=True)
        return [column for column, node in pairs if column and chain.nodes[node].order == order - 1]

    def _probability(self, order: int, solution: Solution) -> float:
        return float(solution.path(self._chain).flows[:, self._columns(self._chain, order)].sum())

    def _progression(self, order: int, before: float) -> float:
        def ratio(solution: Solution) -> float:
            earlier = 1.0
            if order > 1:
                earlier = self._probability(order - 1, solution)
            return self._probability(order, solution) / (earlier or math.nan)

        if before < 1e-9:
            return math.nan
        return float(self.exact.value(ratio)[0])

    def _median_age(self, order: int, solution: Solution) -> float:
        if self.exact.model.is_stopped_by_date:
            return math.nan
        chain = self.exact.refinement.chains.chain(self.endpoint, net=True, orders=self.highest)
        flows = solution.path(chain).flows[:, self._columns(chain, order)]
        return _reaching_half(solution.mesh, flows.sum(axis=1).cumsum())

    def _can_stop_short_of(self, order: int) -> bool:
        """Whether a counted event of a lower order can be her last, which has no net meaning."""
        chain = self._chain
        return any(
            target == REACHED and chain.nodes[origin].order < order - 1
            for origin, _, target in chain.transitions
        )

    def _waits_in_one_node(self, order: int) -> bool:
        """Whether nothing but her age and the time since the event before changes her hazards."""
        chain = self._chain
        for (origin, _, target), timed in zip(chain.transitions, chain.timed, strict=True):
            if chain.nodes[origin].order != order - 1:
                continue
            if target >= 0 and chain.nodes[target].order == order - 1:
                return False
            if timed and (timed.wait or timed.law):
                return False
            if timed and timed.clock and not self.endpoint.events <= timed.clock.restarted_by:
                return False
        return True

    @cached_property
    def _flows(self) -> tuple[Floats, list[tuple[MixtureComponents, Floats]]]:
        """A mesh, and each component with its flows on it. One solution serves every order."""
        refinement = self.exact.refinement
        solver = refinement.solver(2 * (refinement.lattice is not None))
        batches = solver.component_paths(self._chain)
        found = [
            (some[i : i + 1], path.flows[i]) for some, path in batches for i in range(len(some))
        ]
        return solver.mesh, found

    def _median_interval(self, order: int) -> float:
        """Find what Kaplan-Meier's median of the interval tends to in a large cohort.

        Each age at the event before adds its events and its time at risk to each duration. This
        is done only where a woman stays in one node meanwhile, and nobody is lost.
        """
        model, chain = self.exact.model, self._chain
        too_many = len(self.exact.refinement.components) > _MOST_COMPONENTS_FOR_INTERVALS
        is_whole = model.observation.is_complete and not model.has_own_windows
        if too_many or not (is_whole and self._waits_in_one_node(order)):
            return math.nan
        mesh, flows_of = self._flows
        span = self.exact.ages[-1] - self.exact.ages[0]
        cuts = [hazard.duration.breaks for hazard in model.hazards if hazard.duration]
        durations = np.unique(
            np.concatenate([span * np.linspace(0, 1, _DURATION_STEPS) ** 2, *cuts])
        )
        events, exposure = np.zeros((2, len(durations) - 1))
        columns = np.array(chain.columns)
        for node in (i for i, node in enumerate(chain.nodes) if node.order == order - 1):
            for component, flows in flows_of:
                arriving = flows[:, columns[chain.targets == node]].sum(axis=1)
                starts, shares = _gathered(mesh, arriving * component.weights[0, 0])
                ages = np.minimum(starts[:, None] + durations, model.observation.horizon)
                own, every = self._increments(component, node, ages)
                still_waiting = np.exp(every - every.cumsum(axis=1))
                exposed = still_waiting * -np.expm1(-every - 1e-300) / (every + 1e-300)
                events += shares @ (exposed * own)
                exposure += shares @ (exposed * np.diff(ages))
        hazard = np.diff(durations) * events / np.maximum(exposure, 1e-300)
        return _reaching_half(durations, hazard.cumsum() / (2 * math.log(2)))

    def _increments(
        self, component: MixtureComponents, node: int, ages: Floats
    ) -> tuple[Floats, Floats]:
        """Add up the hazards of the counted events, and of all, in each step of duration."""
        chain = self._chain
        own, every = np.zeros((2, len(ages), ages.shape[1] - 1))
        if not len(ages):
            return own, every
        sources = chain.source_increments(component[[0] * len(ages)], ages)
        multiples = chain.multiples(component)[0]
        for number in np.flatnonzero(chain.origins == node):
            increments = multiples[number] * sources[..., chain.source_of[number]]
            if (timed := chain.timed[number]) and timed.duration:
                increments *= timed.duration.h((ages[:, 1:] + ages[:, :-1]) / 2 - ages[:, :1])
            every += increments
            if chain.columns[number]:
                own += increments
        return own, every


def _gathered(mesh: Floats, flows: Floats) -> tuple[Floats, Floats]:
    """Gather a flow over a mesh into a few mean ages, and the share that comes at each."""
    used = np.flatnonzero(flows > 1e-9 * flows.sum())
    group = np.arange(len(used)) * _MOST_STARTS // max(len(used), _MOST_STARTS)
    shares = np.bincount(group, flows[used]).astype(float)
    return np.bincount(group, flows[used] * (mesh[used] + mesh[used + 1]) / 2) / shares, shares


def _reaching_half(edges: Floats, at_ends: Floats) -> float:
    """Find where a curve that rises from 0, with these values at the later edges, reaches 1/2."""
    if not at_ends[-1] >= 0.5:
        return math.nan
    curve = np.append(0, at_ends)
    step = int(curve.searchsorted(0.5))
    return float(np.interp(0.5, curve[step - 1 : step + 1], edges[step - 1 : step + 1]))
