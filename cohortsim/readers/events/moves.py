"""The names of events and states: a scenario's if there is one, or else made from the file's."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

from cohortsim.errors import CohortsimError, choices_for
from cohortsim.readers.events.event_names import among, kind_of, meaning, predecessor
from cohortsim.readers.names import flag, names_death

Moves: TypeAlias = Mapping[str, tuple[Collection[str] | None, str | None]]
"""For each event, the states that it leaves (None for any), and where it leads.

It leads to a state, to "" if the person stays in the same one, or to None if the history ends.
"""

_DEFAULT_START = "alive"
_JOIN = "+"


@dataclass(frozen=True)
class Rules:
    """A scenario's moves or, without them, states named after the events that a person has had.

    An event that repeats is named once in a state, so twenty births make two states.
    """

    moves: Moves | None = None
    start_state: str | None = None
    recurring: Collection[str] = ()
    """The scenario's events that can happen more than once."""
    ending: Collection[str] | None = None
    """The events that the user says end a history."""
    events: tuple[str, ...] = ()
    """The events that the file has a place for."""
    once: Collection[str] = ()
    """Those of them for which it has only one place."""

    @property
    def start(self) -> str:
        return next(iter(self.scenario_states), _DEFAULT_START)

    @property
    def scenario_states(self) -> list[str]:
        """The states that the scenario names, with the starting one first."""
        states = [self.start_state]
        for sources, _ in (self.moves or {}).values():
            states += sources or ()
        states += [target for _, target in (self.moves or {}).values()]
        return [state for state in dict.fromkeys(states) if state]

    def known_as(self, event: str, advice: str) -> str:
        """The scenario's name for an event in the file."""
        if self.moves is None:
            return event
        if (name := among(event, self.moves)) is None:
            raise CohortsimError(
                f"has an event '{event}' that the scenario does not. "
                f"{choices_for(event, self.moves)} {advice}"
            )
        return name

    def by_order(self, event: str, advice: str) -> tuple[list[str], str | None]:
        """The scenario's names for the first occurrences of a repeating event, and for the rest.

        The second is None if the scenario has no event for the rest.
        """
        if self.moves is None:
            return [], event
        alike = [name for name in self.moves if kind_of(name) == kind_of(event)]
        repeating = [name for name in alike if name in self.recurring]
        single = {meaning(name)[1]: name for name in alike if name not in repeating}
        first: list[str] = []
        while len(first) + 1 in single:
            first.append(single[len(first) + 1])
        if event in repeating:
            return first, event
        if len(repeating) == 1:
            return first, repeating[0]
        if first and not repeating:
            return first, None
        return [], self.known_as(event, advice)

    def check_ending(self) -> None:
        for event in self.ending or ():
            if event not in self.events:
                raise CohortsimError(
                    f"has no event '{event}' for {flag('ending', event)}. "
                    f"{choices_for(event, self.events)}"
                )

    def ends(self, event: str) -> bool:
        """Whether the event ends a history."""
        if self.moves is not None and event in self.moves:
            return self.moves[event][1] is None
        if self.ending is None:
            return names_death(event)
        return event in self.ending

    def allows(self, state: str, event: str) -> bool:
        """Whether the scenario, or else the layout, has a place for the event in this state."""
        if self.moves is not None:
            sources = self.moves[event][0]
            return not sources or state in sources
        had = self._had(state)
        if event in had and event in self.once:
            return False
        needed = predecessor(event, self.once)
        return needed is None or needed in had

    def after(self, state: str, event: str) -> str:
        """The state that an event leads to, if it does not end the history."""
        if self.moves is not None:
            return self.moves[event][1] or state
        had = self._had(state) | {event}
        implied = {predecessor(name, self.once) for name in had}
        return _JOIN.join(name for name in self.events if name in had - implied)

    def _had(self, state: str) -> set[str]:
        """The events that a state's name lists, and those that must have come before them."""
        had = {name for name in self.events if f"{_JOIN}{name}{_JOIN}" in f"{_JOIN}{state}{_JOIN}"}
        while earlier := {predecessor(name, self.once) or name for name in had} - had:
            had |= earlier
        return had

    def at_risk(self, states: Iterable[str]) -> dict[str, tuple[str, ...]]:
        states = list(states)
        return {
            event: tuple(state for state in states if self.allows(state, event))
            for event in self.events
        }
