"""Tell whether two models have the same states and events, and number both alike."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from cohortsim.language import Note
from cohortsim.model.domains import Domains
from cohortsim.model.graph import END
from cohortsim.model.multistate_model import Model, Risk
from cohortsim.model.transition_hazards import Clock, TransitionHazard


class CannotSplit(Exception):
    """The difference between two models cannot be split. `note` says why."""

    def __init__(self, note: Note) -> None:
        super().__init__(str(note))
        self.note = note


def aligned(first: Model, second: Model) -> tuple[Model, Model]:
    """Give two models with their states and events in one order, or raise CannotSplit.

    The order does not depend on which of them comes first.
    """
    if names := set(first.events) ^ set(second.events):
        raise CannotSplit(Note("unsplit.events", {"names": _listed(names)}))
    if len(first.states) == len(second.states) == 1:  # The name of the only state is no matter.
        first = replace(first, domains=min(first.domains, second.domains, key=_names_in))
        second = replace(second, domains=first.domains)
    if names := set(first.domains.states) ^ set(second.domains.states):
        raise CannotSplit(Note("unsplit.states", {"names": _listed(names)}))
    if _as_sets(first.domains) != _as_sets(second.domains):
        raise CannotSplit(Note("unsplit.domains"))
    if _order_of_waits(first, second) != _order_of_waits(second, first):
        raise CannotSplit(Note("unsplit.waits"))

    domains = min(first.domains, second.domains, key=_names_in)
    events = min(first.events, second.events)
    first = _Renumbering(first, domains, events).model()
    second = _Renumbering(second, domains, events).model()
    if moves := set(first.moves.items()) ^ set(second.moves.items()):
        names = {events[event] for (_, event), _ in moves}
        raise CannotSplit(Note("unsplit.moves", {"names": _listed(names)}))
    return first, second


def _listed(names: Iterable[str]) -> str:
    return ", ".join(sorted(names))


def _names_in(domains: Domains) -> list[tuple[str, tuple[str, ...]]]:
    return list(domains.by_name.items())


def _as_sets(domains: Domains) -> set[frozenset[str]]:
    return set(map(frozenset, domains.by_name.values()))


def _order_of_waits(model: Model, other: Model) -> list[str]:
    """List the events with a fixed wait in either model. Their order settles ties."""
    waiting = {risk.name for risk in (*model.risks, *other.risks) if risk.wait}
    return [event for event in model.events if event in waiting]


class _Renumbering:
    """Rewrites a model for another order of its domains, states and events."""

    def __init__(self, old: Model, domains: Domains, events: tuple[str, ...]) -> None:
        self.old = old
        self.domains = domains
        self.events = events
        self.new_event = [events.index(name) for name in old.events]
        # For each state of each old domain: its new domain, and its place there.
        self.new_location = np.array([domains.locate(state) for state in old.domains.states])
        members = old.domains.members
        self.old_domains = np.argsort(self.new_location[members[0], 0])
        places = self.new_location[members[:, self.old_domains], 1]
        self.new_state = dict(enumerate(domains.combine(list(places.T)).tolist())) | {END: END}

    def model(self) -> Model:
        """Give the same model in the new order."""
        old = self.old
        if old.events == self.events and _names_in(old.domains) == _names_in(self.domains):
            return old
        starts = []
        for domain in self.old_domains:
            own = old.population.states[domain]
            states = list(old.domains.by_name.values())[domain]
            places = tuple(self.domains.locate(states[place])[1] for place in own.places)
            starts.append(replace(own, places=places))
        values = [
            replace(
                value,
                per_year=_reordered(value.per_year, old.domains.states, self.domains.states),
                on_event=_reordered(value.on_event, old.events, self.events),
            )
            for value in old.values
        ]
        survivors_of = self._events(old.observation.survivors_of)
        return replace(
            old,
            domains=self.domains,
            events=self.events,
            risks=tuple(map(self._risk, old.risks)),
            population=replace(old.population, states=tuple(starts)),
            observation=replace(old.observation, survivors_of=survivors_of),
            totals={name: tuple(self._events(own)) for name, own in old.totals.items()},
            values=tuple(values),
            all_orders=self._events(old.all_orders),
        )

    def _events(self, events: Collection[int]) -> frozenset[int]:
        return frozenset(self.new_event[event] for event in events)

    def _risk(self, risk: Risk) -> Risk:
        new_state = self.new_state
        hazards = {own: tuple(map(self._hazard, own)) for own in risk.distinct_hazards}
        return replace(
            risk,
            event=self.new_event[risk.event],
            targets={new_state[state]: new_state[to] for state, to in risk.targets.items()},
            hazards={new_state[state]: hazards[own] for state, own in risk.hazards.items()},
            by_count=tuple(replace(own, events=self._events(own.events)) for own in risk.by_count),
        )

    def _hazard(self, hazard: TransitionHazard) -> TransitionHazard:
        if hazard.clock is None:
            return hazard
        stopped_in = frozenset(self.new_state[state] for state in hazard.clock.stopped_in)
        return replace(hazard, clock=Clock(self._events(hazard.clock.restarted_by), stopped_in))


def _reordered(
    amounts: tuple[float, ...], old: tuple[str, ...], new: tuple[str, ...]
) -> tuple[float, ...]:
    by_name = dict(zip(old, amounts, strict=True))
    return tuple(by_name[name] for name in new)
