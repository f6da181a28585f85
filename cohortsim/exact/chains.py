"""A model as a chain: nodes, and the transitions between them.

A node holds all that her hazards need of her past, but for durations: her state, her counts, and
which clocks have yet to start. A chain leaves out the events that cannot affect its question.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from cohortsim.exact.dependent import dependent_increments
from cohortsim.exact.mixture import MixtureComponents, NoExactValue
from cohortsim.model.graph import END, Endpoint
from cohortsim.model.multistate_model import Model
from cohortsim.model.transition_hazards import Clock, TransitionHazard
from cohortsim.support.arrays import Floats, Ints

REACHED, RULED_OUT = -1, -2
"""Where a transition leads if she has had the endpoint, or can no longer have it."""

_CEILING = 1e150
_MOST_HAZARD_IN_A_STEP = 1e7
_MOST_TRANSITIONS = 300_000
_FEW_STATES = 8


class Node(NamedTuple):
    """A class of women who have the same hazards, given their covariates and their durations."""

    state: int
    counts: tuple[int, ...]
    """Her number of the events of each count effect, up to the highest that matters."""
    stopped: frozenset[Clock]
    order: int = 0
    """Her number of the endpoint's events."""


class Transition(NamedTuple):
    """A risk that takes a woman from one node to another, or else to REACHED or RULED_OUT."""

    origin: int
    risk: int
    target: int


class Source(NamedTuple):
    """A hazard by age and date, of which those of some transitions are multiples."""

    risk: int
    hazards: tuple[TransitionHazard, ...]
    state: int | None
    """Under a copula, each state of a joined risk has its own."""


class Path(NamedTuple):
    """A solution of the forward equations. The first axis is for components, or for groups.

    The last axis of `occupied` and `years` holds `Domains.states`, and then the endpoint.
    """

    occupied: Floats
    """At each age of the mesh. For the endpoint, what arrived in the step before."""
    years: Floats
    """Lived in each step. For the endpoint, by those who arrived in that step."""
    flows: Floats
    """In each step, by the chain's columns."""
    flow_ages: Floats
    """Each flow, times its mean age."""


@dataclass(frozen=True, eq=False)
class Chain:
    """The nodes that a woman can reach while she waits for an endpoint, and her moves."""

    model: Model
    nodes: tuple[Node, ...]
    transitions: tuple[Transition, ...]
    starts: dict[int, int]
    """The node of each starting state in which she is waiting."""
    columns: tuple[int, ...]
    """For each transition, the column of `Path.flows` to which it adds. It is usually the event."""
    width: int
    """The number of those columns."""

    @cached_property
    def origins(self) -> Ints:
        """The node that each transition leaves."""
        return np.array([each.origin for each in self.transitions], np.intp)

    @cached_property
    def targets(self) -> Ints:
        """Where each transition leads."""
        return np.array([each.target for each in self.transitions], np.intp)

    @cached_property
    def members(self) -> Ints:
        """By node and domain, the position of her state in `Domains.states`."""
        return self.model.domains.members[[node.state for node in self.nodes]]

    def hazards_of(self, transition: Transition) -> tuple[TransitionHazard, ...]:
        """Give a transition's hazard for each level of its risk."""
        return self.model.risks[transition.risk].hazards[self.nodes[transition.origin].state]

    @cached_property
    def timed(self) -> tuple[TransitionHazard | None, ...]:
        """For each transition, its hazard if that changes with a clock which is running."""
        found: list[TransitionHazard | None] = []
        for transition in self.transitions:
            hazard = self.hazards_of(transition)[0]
            if is_timed(hazard) and hazard.clock not in self.nodes[transition.origin].stopped:
                found.append(hazard)
            else:
                found.append(None)
        return tuple(found)

    @cached_property
    def _sources(self) -> tuple[list[Source], Ints, Floats]:
        """The sources, each transition's position among them, and the multiple that it is."""
        joined: Collection[int] = ()
        if self.model.dependence:
            joined = self.model.dependence.risks
        sources: dict[Source, int] = {}
        positions, multiples = [], []
        for transition, timed in zip(self.transitions, self.timed, strict=True):
            hazards, node = self.hazards_of(transition), self.nodes[transition.origin]
            if transition.risk in joined:
                source, multiple = Source(transition.risk, hazards, node.state), 1.0
            else:
                source, multiple = Source(transition.risk, _by_age(hazards), None), hazards[0].scale
                if hazards[0].clock in node.stopped:
                    multiple *= hazards[0].before_clock
                elif not timed:
                    [(_, _, multiple)] = hazards[0].spans
            positions.append(sources.setdefault(source, len(sources)))
            multiples.append(multiple)
        return list(sources), np.array(positions, np.intp), np.array(multiples, float)

    @property
    def source_of(self) -> Ints:
        """Each transition's column in `source_increments`."""
        return self._sources[1]

    def source_increments(self, components: MixtureComponents, ages: Floats) -> Floats:
        """Find the hazard gathered in each step, by component, step and source.

        `ages` has a row for each component, or one for them all.
        """
        sources = self._sources[0]
        table = self.latent_increments(components, ages)
        if self.model.dependence:
            columns = {(s.state, s.risk): i for i, s in enumerate(sources) if s.state is not None}
            totals = np.pad(table, ((0, 0), (1, 0), (0, 0))).cumsum(axis=1)
            spent = {key: totals[..., column] for key, column in columns.items()}
            for key, steps in dependent_increments(self.model, spent).items():
                if key in columns:
                    table[..., columns[key]] = steps
        return np.maximum(table, 0)

    def latent_increments(self, components: MixtureComponents, ages: Floats) -> Floats:
        """Find `source_increments` as they are before any copula acts."""
        sources = self._sources[0]
        table = np.zeros((len(components), ages.shape[1] - 1, len(sources)))
        for column, source in enumerate(sources):
            gains = _increments(source, components, ages)
            table[..., column] = gains * components.multipliers[:, source.risk, None]
        return table

    @property
    def source_events(self) -> list[int]:
        """The event of each column of `source_increments`."""
        return [self.model.risks[source.risk].event for source in self._sources[0]]

    def multiples(self, components: MixtureComponents) -> Floats:
        """Find what multiplies each transition's source, by component and transition."""
        model = self.model
        multiples = np.tile(self._sources[2], (len(components), 1))
        for position, (risk, effect) in enumerate(model.count_effects):
            own = np.flatnonzero(self._risks == risk)
            rows = components.levels[:, len(model.risks) + position, None]
            multiples[:, own] *= effect.factor(rows, self._counts[self.origins[own], position])
        return multiples

    def increments(self, components: MixtureComponents, ages: Floats) -> Floats:
        """Find the hazard gathered in each step, by component, step and transition."""
        table = self.source_increments(components, ages)[..., self.source_of]
        table *= self.multiples(components)[:, None]
        return table / np.maximum(table.sum(axis=2, keepdims=True) / _MOST_HAZARD_IN_A_STEP, 1)

    def at_start(self, components: MixtureComponents) -> Floats:
        """Find the share of each component that starts in each node."""
        shares = np.zeros((len(components), len(self.nodes)))
        for state, node in self.starts.items():
            shares[:, node] += components.share_starting_in(state)
        return shares

    @cached_property
    def _risks(self) -> Ints:
        return np.array([each.risk for each in self.transitions], np.intp)

    @cached_property
    def _counts(self) -> Ints:
        return np.array([node.counts for node in self.nodes], np.intp, ndmin=2)


def is_timed(hazard: TransitionHazard) -> bool:
    """Tell whether a hazard changes as its clock runs."""
    return hazard.wait is not None or hazard.law is not None or len(hazard.spans) > 1


@lru_cache(maxsize=4096)
def _by_age(hazards: tuple[TransitionHazard, ...]) -> tuple[TransitionHazard, ...]:
    return tuple(TransitionHazard(hazard.age, period=hazard.period) for hazard in hazards)


def _increments(source: Source, components: MixtureComponents, ages: Floats) -> Floats:
    """Find one source's hazard in each step, before the ratios of the covariates."""
    gains = np.empty((len(components), ages.shape[1] - 1))
    levels = components.levels[:, source.risk]
    for level in np.unique(levels):
        hazard, rows = source.hazards[level], levels == level
        own = ages
        if len(ages) > 1:
            own = ages[rows]
        if hazard.depends_on_birth:
            times = np.broadcast_arrays(components.births[rows, None], own[:, :-1], own[:, 1:])
            spent = hazard.cumulative(np.zeros(1), *(each.ravel() for each in times))
            gains[rows] = spent.reshape(times[0].shape)
        else:
            gains[rows] = hazard.scale * np.diff(np.minimum(hazard.age.H(own), _CEILING))
    return gains


class ChainBuilder:
    """Builds the chains of one model, and gives equal chains as one object."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._built: dict[object, Chain] = {}

    def chain(
        self,
        endpoint: Endpoint,
        *,
        net: bool = False,
        events: Collection[int] = (),
        domains: Collection[int] = (),
        orders: int | None = None,
    ) -> Chain:
        """Build the chain of the wait for an endpoint.

        Args:
            endpoint: What she waits for.
            net: Whether to take away the moves that compete with it.
            events: Further events whose flows are wanted.
            domains: Those whose states are wanted.
            orders: To wait for the endpoint's event of this order. Each such event then has a
                column of its own, and all other flows share column 0.
        """
        wanted = {*endpoint.events, *events}
        if not net:
            wanted |= self.model.endings
        key = endpoint, net, self._all_that_affects(wanted, domains), orders
        if key not in self._built:
            chain = self._explore(*key)
            self._built[key] = self._built.setdefault(
                (chain.nodes, chain.transitions, orders), chain
            )
        return self._built[key]

    def _all_that_affects(
        self, events: Collection[int], domains: Collection[int]
    ) -> tuple[frozenset[int], frozenset[int]]:
        """Add the events and the domains on which some depend, at first hand or through others."""
        model = self.model
        is_small = len(model.states) <= _FEW_STATES and not (model.clocks or model.count_effects)
        if is_small or model.dependence:
            return frozenset(range(len(model.events))), frozenset(range(len(model.domains)))
        events, domains = set(events), set(domains)
        found = -1
        while found < len(events) + len(domains):
            found = len(events) + len(domains)
            for index, risk in enumerate(model.risks):
                if risk.event in events:
                    domains |= self._domains_of[index]
                    events |= risk.earlier_events
            events |= model.graph.events_moving(domains)
        return frozenset(events), frozenset(domains)

    @cached_property
    def _domains_of(self) -> list[frozenset[int]]:
        return [self.model.domains.telling_apart(own) for own in self.model.hazard_numbers.T]

    def _explore(
        self,
        endpoint: Endpoint,
        net: bool,
        relevant: tuple[frozenset[int], frozenset[int]],
        orders: int | None,
    ) -> Chain:
        """List every node that a woman can reach from the start."""
        model = self.model
        events, domains = relevant
        risks = [index for index, risk in enumerate(model.risks) if risk.event in events]
        clocks = {clock for index in risks for clock in model.risks[index].clocks}
        effects = [effect for _, effect in model.count_effects]
        highest = [effect.highest * (risk in risks) for risk, effect in model.count_effects]
        # A domain that does not matter stays in its first state.
        matters = np.isin(range(len(model.domains)), list(domains))
        merged = model.domains.combine(list((model.domains.places * matters).T)).tolist()

        def moves_from(node: Node) -> Iterator[tuple[int, Node | int]]:
            for index in risks:
                risk = model.risks[index]
                if node.state not in risk.targets or risk.hazards[node.state][0].scale == 0:
                    continue
                target = risk.targets[node.state]
                is_awaited = risk.event in endpoint.events
                goes_on = target != END and target in endpoint.states
                if is_awaited and (node.order + 1 == (orders or 1) or not goes_on):
                    yield index, REACHED
                elif goes_on:
                    counts = tuple(
                        min(count + (risk.event in effect.events), most)
                        for count, effect, most in zip(node.counts, effects, highest, strict=True)
                    )
                    stopped = node.stopped - {
                        c for c in node.stopped if risk.event in c.restarted_by
                    }
                    yield index, Node(merged[target], counts, stopped, node.order + is_awaited)
                elif not net:
                    yield index, RULED_OUT

        numbers: dict[Node, int] = {}
        starts = {}
        for state in sorted(model.graph.starts & endpoint.states):
            stopped = frozenset(clock for clock in clocks if state in clock.stopped_in)
            first = Node(merged[state], (0,) * len(effects), stopped)
            starts[state] = numbers.setdefault(first, len(numbers))
        nodes = list(numbers)
        transitions = []
        for origin, node in enumerate(nodes):  # The list grows as it is read.
            for risk, target in moves_from(node):
                if isinstance(target, Node):
                    if target not in numbers:
                        numbers[target] = len(nodes)
                        nodes.append(target)
                    target = numbers[target]
                transitions.append(Transition(origin, risk, target))
            if len(transitions) > _MOST_TRANSITIONS:
                raise NoExactValue("exact.too_many_kinds")

        columns = tuple(model.risks[transition.risk].event for transition in transitions)
        chain = Chain(model, tuple(nodes), tuple(transitions), starts, columns, len(model.events))
        if orders is None:
            return chain
        is_awaited = np.isin(columns, list(endpoint.events))
        own = tuple((is_awaited * is_awaited.cumsum()).tolist())
        return replace(chain, columns=own, width=1 + int(is_awaited.sum()))
