"""Exact values by birth order, from a model whose states also hold each woman's count."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cohortsim.exact.chains import Chain
from cohortsim.exact.values import Exact, Solution, Solver, likely_seconds
from cohortsim.model.graph import END, Endpoint
from cohortsim.model.multistate_model import Model
from cohortsim.support.arrays import Floats

_MOST_SECONDS = 3.0
_MOST_COMPONENTS_FOR_INTERVALS = 8
_DURATION_STEPS = 240


def exact_orders(exact: Exact, name: str, highest: int) -> dict[tuple[int, str], float]:
    """Find the exact value of each (order, measure) of a count, where there is one.

    There is none under a copula, and none for orders that would take too long to solve.
    """
    model, coarse = exact.model, exact.solvers[0]
    if model.dependence or model.origin > model.start_age:
        return {}
    for orders in range(highest, 0, -1):
        counting = _CountingModel(model, frozenset(model.counts[name]), orders)
        work = 2 * (2 ** len(exact.solvers) - 1)
        if work * likely_seconds(counting.model, coarse.components, coarse.mesh) <= _MOST_SECONDS:
            break
    else:
        return {}
    solvers = tuple(
        Solver(counting.model, each.components, each.mesh, each.ages) for each in exact.solvers
    )
    counted = Exact(counting.model, exact.ages, solvers)
    found = {}
    for order in range(1, orders + 1):
        found[order, "probability"] = counted.value(counting.reader("probability", order))[0]
        before = found.get((order - 1, "probability"), 1.0)
        found[order, "progression"] = found[order, "probability"] / (before or math.nan)
        found[order, "median_age"] = counted.value(counting.reader("median_age", order))[0]
        if order > 1:
            found[order, "median_interval"] = counting.median_interval(solvers[-1], order)
    return found


@dataclass(frozen=True, eq=False)
class _CountingModel:
    """A model in which a state is a pair: the original state, and her number of `events` so far."""

    original: Model
    events: frozenset[int]
    orders: int
    """She is followed until her event of this order, or until she can have no more."""

    def _next(self, state: int, count: int, event: int) -> tuple[int, int] | None:
        target = self.original.moves[state, event]
        count += event in self.events
        if target in self._waiting and count < self.orders:
            return (target, count)
        return None

    @cached_property
    def _waiting(self) -> frozenset[int]:
        return self.original.graph.first_of(self.events).states

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        """Each (state, count) that a woman can reach."""
        pairs = [(0, 0)]
        for state, count in pairs:  # The list grows as it is read.
            for origin, event in self.original.moves:
                pair = None
                if origin == state:
                    pair = self._next(state, count, event)
                if pair and pair not in pairs:
                    pairs.append(pair)
        return pairs

    @cached_property
    def model(self) -> Model:
        """The model on those pairs. It has the same risks, in the same order."""
        risks = []
        for risk in self.original.risks:
            targets, hazards = {}, {}
            for number, (state, count) in enumerate(self.pairs):
                if state in risk.targets:
                    pair = self._next(state, count, risk.event)
                    if pair:
                        targets[number] = self.pairs.index(pair)
                    else:
                        targets[number] = END
                    hazards[number] = risk.hazards[state]
            risks.append(replace(risk, targets=targets, hazards=hazards))
        return replace(self.original, states=tuple(map(str, self.pairs)), risks=tuple(risks))

    @cached_property
    def _chain(self) -> Chain:
        return Chain.of(self.model, Endpoint(frozenset(), frozenset(range(len(self.pairs)))))

    @cached_property
    def _net_chain(self) -> Chain:
        """Without the moves, other than the counted ones, after which she can have no more."""
        kept = [
            transition
            for transition in self._chain.transitions
            if self._is_counted(transition.risk) or transition.target < len(self.pairs)
        ]
        return replace(self._chain, transitions=tuple(kept))

    @cached_property
    def _flows(self) -> dict[Solver, Floats]:
        return {}

    def _is_counted(self, risk: int) -> bool:
        return self.model.risks[risk].event in self.events

    def _columns(self, chain: Chain, order: int) -> list[int]:
        """Find the transitions that are events of this order."""
        return [
            column
            for column, (state, risk, _) in enumerate(chain.transitions)
            if self._is_counted(risk) and self.pairs[state][1] == order - 1
        ]

    def reader(self, measure: str, order: int) -> Callable[[Solution], float]:
        """Give the function that reads a probability or a median age off a solution."""

        def probability(solution: Solution) -> float:
            flows = solution.path(self._chain).flows
            return float(flows[:, self._columns(self._chain, order)].sum())

        def median_age(solution: Solution) -> float:
            if self._can_stop_short_of(order):
                return math.nan
            flows = solution.path(self._net_chain).flows[:, self._columns(self._net_chain, order)]
            return _reaching_half(solution.mesh, flows.sum(axis=1).cumsum())

        if measure == "probability":
            return probability
        return median_age

    def _can_stop_short_of(self, order: int) -> bool:
        """Whether a counted event of a lower order can be her last, which has no net meaning."""
        return any(
            self._is_counted(risk)
            and target >= len(self.pairs)
            and self.pairs[state][1] < order - 1
            for state, risk, target in self._chain.transitions
        )

    def median_interval(self, solver: Solver, order: int) -> float:
        """Find what Kaplan-Meier's median of the interval tends to in a large cohort.

        Each age at the event before adds its events and its time at risk to each duration. This
        is done only where a woman stays in one state meanwhile, and nobody is lost.
        """
        chain, mesh = self._chain, solver.mesh
        between = [number for number, (_, count) in enumerate(self.pairs) if count == order - 1]
        moves_between = any(
            state in between and target in between for state, _, target in chain.transitions
        )
        too_many = len(solver.components) > _MOST_COMPONENTS_FOR_INTERVALS
        stops = self._can_stop_short_of(order)
        if moves_between or too_many or stops or not self.model.observation.is_complete:
            return math.nan
        if solver not in self._flows:  # One solution serves every order.
            self._flows[solver] = solver.component_paths(chain, solver.components).flows
        flows = self._flows[solver]
        starts = (mesh[1:] + mesh[:-1]) / 2
        span = solver.ages[-1] - solver.ages[0]
        cuts = [hazard.duration.ages for hazard in self.model.hazards if hazard.duration]
        durations = np.unique(
            np.concatenate([span * np.linspace(0, 1, _DURATION_STEPS) ** 2, *cuts])
        )
        events, exposure = np.zeros((2, len(durations) - 1))
        for state in between:
            arriving = flows[:, :, chain.ends[1] == state].sum(axis=2)
            arriving *= solver.components.weights[:, :1]
            used = arriving.sum(axis=0) > 1e-9 * arriving.sum()
            ages = np.minimum(starts[used, None] + durations, self.model.observation.horizon)
            for component, share in enumerate(arriving[:, used]):
                own, every = self._increments(solver, component, state, ages, durations)
                still_waiting = np.exp(every - every.cumsum(axis=1))
                exposed = still_waiting * -np.expm1(-every - 1e-300) / (every + 1e-300)
                events += share @ (exposed * own)
                exposure += share @ (exposed * np.diff(ages))
        hazard = np.diff(durations) * events / np.maximum(exposure, 1e-300)
        return _reaching_half(durations, hazard.cumsum() / (2 * math.log(2)))

    def _increments(
        self, solver: Solver, component: int, state: int, ages: Floats, durations: Floats
    ) -> tuple[Floats, Floats]:
        """Add up the hazards of the counted events, and of all, in each step of duration."""
        own, every = np.zeros((2, len(ages), len(durations) - 1))
        for number, risk in enumerate(self.model.risks):
            if state not in risk.hazards:
                continue
            hazard = risk.hazards[state][solver.components.levels[component, number]]
            factor = hazard.scale * solver.components.multipliers[component, number]
            if hazard.duration:
                factor = factor * hazard.duration.h((durations[1:] + durations[:-1]) / 2)
            increments = factor * np.diff(np.minimum(hazard.age.H(ages), 1e150))
            every += increments
            if risk.event in self.events:
                own += increments
        return own, every


def _reaching_half(edges: Floats, at_ends: Floats) -> float:
    """Find where a curve that rises from 0, with these values at the later edges, reaches 1/2."""
    if not at_ends[-1] >= 0.5:
        return math.nan
    curve = np.append(0, at_ends)
    step = int(curve.searchsorted(0.5))
    return float(np.interp(0.5, curve[step - 1 : step + 1], edges[step - 1 : step + 1]))
