"""The graph of states and events, which alone says what competes and what recurs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from cohortsim.model.domains import ONLY_DOMAIN, Domains

END = -1
"""Where an event leads when it ends the history."""


class Status(IntEnum):
    """What the end of an episode means to a woman who is waiting for an event."""

    EVENT = 0
    """She has the event."""
    COMPETING = 1
    """Something else happens, after which she can no longer have it."""
    CENSORED = 2
    """She is no longer observed."""
    WAITING = 3
    """She moves to another state, and may still have it."""
    OUTSIDE = 4
    """She was not at risk during this episode."""


@dataclass(frozen=True)
class Endpoint:
    """What a survival analysis waits for: one of `events`, while she is in one of `states`."""

    events: frozenset[int]
    states: frozenset[int]

    def status(self, state: int, event: int, target: int) -> Status:
        """Classify the move that `event` makes from `state` to `target`."""
        if state not in self.states:
            return Status.OUTSIDE
        if event in self.events:
            return Status.EVENT
        if target in self.states:
            return Status.WAITING
        return Status.COMPETING


@dataclass(frozen=True, eq=False)
class StateGraph:
    """States, events, and where each event leads. Both are referred to by their positions."""

    states: tuple[str, ...]
    """With several domains, these are their combined states."""
    events: tuple[str, ...]
    moves: Mapping[tuple[int, int], int]
    """For each (state, event) that can happen, the next state, or END."""
    starts: frozenset[int] = frozenset([0])
    """The states in which women start."""
    declared_domains: Domains | None = None

    @cached_property
    def domains(self) -> Domains:
        """The domains that the states combine. Unless some were declared, there is one."""
        return self.declared_domains or Domains({ONLY_DOMAIN: self.states})

    def events_moving(self, domains: Collection[int]) -> set[int]:
        """Find the events that change her state in any of some domains."""
        return {event for event, domain in enumerate(self.domain_moved_by) if domain in domains}

    @cached_property
    def domain_moved_by(self) -> tuple[int | None, ...]:
        """For each event, the domain in which it changes her state, or None if it changes none."""
        places = self.domains.places
        found: list[int | None] = [None] * len(self.events)
        for (state, event), target in self.moves.items():
            if found[event] is None and target not in (END, state):
                found[event] = int((places[state] != places[target]).argmax())
        return tuple(found)

    @cached_property
    def domain_of(self) -> tuple[int, ...]:
        """For each event, the domain of its `from` and `to`. Without either, it is the first."""
        found = []
        for event, domain in enumerate(self.domain_moved_by):
            if domain is None:
                is_origin = np.isin(range(len(self.states)), self.origins(event))
                domain = min(self.domains.telling_apart(is_origin), default=0)
            found.append(domain)
        return tuple(found)

    @cached_property
    def domain_moves(self) -> tuple[dict[int, int], ...]:
        """For each event, where it leads from each state of its own domain, or END.

        These states are positions in `domains.states`.
        """
        members = self.domains.members.tolist()
        moves: tuple[dict[int, int], ...] = tuple({} for _ in self.events)
        for (state, event), target in self.moves.items():
            domain = self.domain_of[event]
            if target != END:
                target = members[target][domain]
            moves[event][members[state][domain]] = target
        return moves

    @classmethod
    def of_names(
        cls,
        states: Iterable[str] | Mapping[str, Sequence[str]],
        moves: Mapping[str, Mapping[str, str | None]],
        starts: Collection[str] = (),
    ) -> StateGraph:
        """Build a graph from names.

        Args:
            states: The states, or those of each domain.
            moves: `{event: {state: next state}}`, within one domain. None ends the history.
            starts: The states in which women start. By default, the first of each domain.
        """
        if not isinstance(states, Mapping):
            states = {ONLY_DOMAIN: tuple(states)}
        domains = Domains({name: tuple(own) for name, own in states.items()})
        numbered = {}
        for event, targets in enumerate(moves.values()):
            for state, target in targets.items():
                for origin, leads_to in _combined_moves(domains, state, target):
                    numbered[origin, event] = leads_to
        places = [
            [place for place, state in enumerate(own) if state in starts] or [0]
            for own in domains.by_name.values()
        ]
        starting = frozenset(domains.combine(np.meshgrid(*places)).ravel().tolist())
        return cls(domains.combined_states, tuple(moves), numbered, starting, domains)

    def named_states(self) -> Sequence[str] | Mapping[str, Sequence[str]]:
        """List the states in the form that `of_names` takes."""
        if self.domains.are_declared:
            return self.domains.by_name
        return self.states

    def named_moves(self) -> dict[str, dict[str, str | None]]:
        """List the moves in the form that `of_names` takes."""
        names: dict[int, str | None] = {**dict(enumerate(self.domains.states)), END: None}
        return {
            event: {self.domains.states[state]: names[target] for state, target in own.items()}
            for event, own in zip(self.events, self.domain_moves, strict=True)
        }

    def named_starts(self) -> list[str]:
        """Name the states of each domain in which women start."""
        members = np.unique(self.domains.members[list(self.starts)])
        return [self.domains.states[member] for member in members]

    def event_names(self, events: Iterable[int]) -> list[str]:
        """Name some events, in the graph's order."""
        return [self.events[event] for event in sorted(events)]

    @cached_property
    def endings(self) -> frozenset[int]:
        """The events that end the history."""
        return frozenset(event for (_, event), target in self.moves.items() if target == END)

    def origins(self, event: int) -> list[int]:
        """List the states in which an event can happen."""
        return list(self._origins[event])

    @cached_property
    def _origins(self) -> list[list[int]]:
        origins: list[list[int]] = [[] for _ in self.events]
        for state, event in self.moves:
            origins[event].append(state)
        return origins

    def reachable_from(self, states: Iterable[int]) -> set[int]:
        """Find the states that a woman can reach from `states`, those included."""
        links = [(state, target) for (state, _), target in self.moves.items() if target != END]
        return _follow_links(links, states)

    def states_before(self, event: int) -> set[int]:
        """Find the states that a woman can be in without ever having had an event."""
        links = [
            (state, target)
            for (state, other), target in self.moves.items()
            if other != event and target != END
        ]
        return _follow_links(links, self.starts)

    def first_of(self, events: Collection[int]) -> Endpoint:
        """The wait for the first of `events`, through every state from which one can still come."""
        events = frozenset(events)
        if events not in self._first_waits:
            backwards = [(target, state) for (state, _), target in self.moves.items()]
            waiting = _follow_links(backwards, self.exposure_to(events).states)
            self._first_waits[events] = Endpoint(events, frozenset(waiting))
        return self._first_waits[events]

    @cached_property
    def _first_waits(self) -> dict[frozenset[int], Endpoint]:
        return {}

    def exposure_to(self, events: Collection[int]) -> Endpoint:
        """The time in the states where one of `events` can happen next, as a hazard counts it."""
        states = frozenset(state for event in events for state in self.origins(event))
        return Endpoint(frozenset(events), states)

    @cached_property
    def end_of_history(self) -> Endpoint:
        """The wait for whatever ends the history, in any state."""
        return Endpoint(self.endings, frozenset(range(len(self.states))))

    @cached_property
    def closing(self) -> Endpoint:
        """The wait for the end of the history or, where nothing ends it, for any event."""
        if self.endings:
            return self.end_of_history
        return self.first_of(range(len(self.events)))

    def moves_with_status(self, endpoint: Endpoint, status: Status) -> list[tuple[int, int]]:
        """List each (state, event) that has this status for an endpoint."""
        return [
            (state, event)
            for (state, event), target in self.moves.items()
            if endpoint.status(state, event, target) == status
        ]

    def competitors(self, event: int) -> list[int]:
        """List the events that can put `event` out of a woman's reach."""
        if event not in self._competitors:
            competing = self.moves_with_status(self.first_of([event]), Status.COMPETING)
            self._competitors[event] = {other for _, other in competing}
        return sorted(self._competitors[event])

    @cached_property
    def _competitors(self) -> dict[int, set[int]]:
        return {}

    @cached_property
    def recurring(self) -> frozenset[int]:
        """The events that can happen to one woman more than once."""
        waiting = [self.first_of([event]).states for event in range(len(self.events))]
        return frozenset(
            event for (_, event), target in self.moves.items() if target in waiting[event]
        )

    def counts(self, totals: Mapping[str, tuple[int, ...]]) -> dict[str, tuple[int, ...]]:
        """Name what is counted per woman: each event that can recur, and then the `totals`."""
        recurring = {self.events[event]: (event,) for event in sorted(self.recurring)}
        return {**recurring, **totals}

    def repeats_at_once(self, event: int) -> bool:
        """Whether a woman who has just had an event is at risk of it again straight away."""
        origins = set(self.origins(event))
        return any(self.moves[state, event] in origins for state in origins)

    def has_steps_before(self, event: int) -> bool:
        """Whether a woman can change state and still be waiting for the event."""
        steps = self.moves_with_status(self.first_of([event]), Status.WAITING)
        return any(self.moves[state, other] != state for state, other in steps)


def _combined_moves(domains: Domains, state: str, target: str | None) -> Iterable[tuple[int, int]]:
    """List the moves between combined states that one move within a domain stands for."""
    for name in (state, target):
        if name is not None and name not in domains.states:
            raise ValueError(f"There is no state '{name}'.")
    origins = sorted(domains.combined_with(state))
    if target is None:
        return [(origin, END) for origin in origins]
    # The two lists differ in that domain alone, so they pair off in order.
    return zip(origins, sorted(domains.combined_with(target)), strict=True)


def _follow_links(links: list[tuple[int, int]], starts: Iterable[int]) -> set[int]:
    """Find every node that (from, to) links lead to from `starts`, those included."""
    leads_to = defaultdict(list)
    for start, end in links:
        leads_to[start].append(end)
    found = set(starts)
    new = found
    while new := {end for start in new for end in leads_to[start]} - found:
        found |= new
    return found
