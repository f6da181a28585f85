"""Which state a woman is in after each event, and which events can happen there."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

from cohortsim.errors import CohortsimError, choices_for
from cohortsim.readers.events.event_names import among, predecessor
from cohortsim.readers.names import flag, names_death

Moves: TypeAlias = Mapping[str, tuple[Collection[str] | None, str | None]]
"""For each event, the states that it leaves (None for any), and where it leads (None to end)."""

_DEFAULT_START = "alive"
_JOIN = "+"


@dataclass(frozen=True)
class Rules:
    """The caller's moves or, without them, states named after the events that a woman has had."""

    moves: Moves | None
    start_state: str | None
    ending: Collection[str] | None
    events: tuple[str, ...] = ()
    once: Collection[str] = ()
    """The events that cannot happen twice."""

    @property
    def start(self) -> str:
        named = (state for sources, _ in (self.moves or {}).values() for state in sources or ())
        return self.start_state or next(named, _DEFAULT_START)

    def known_as(self, event: str, advice: str) -> str:
        """The caller's name for an event in the file."""
        if self.moves is None:
            return event
        if (name := among(event, self.moves)) is None:
            raise CohortsimError(
                f"has an event '{event}' that the scenario does not. "
                f"{choices_for(event, self.moves)} {advice}"
            )
        return name

    def check_ending(self) -> None:
        for event in self.ending or ():
            if event not in self.events:
                raise CohortsimError(
                    f"has no event '{event}' for {flag('ending', event)}. "
                    f"{choices_for(event, self.events)}"
                )

    def ends(self, event: str) -> bool:
        if self.moves is not None and event in self.moves:
            return self.moves[event][1] is None
        return names_death(event) if self.ending is None else event in self.ending

    def allows(self, state: str, event: str) -> bool:
        if self.moves is not None:
            sources = self.moves[event][0]
            return not sources or state in sources
        had = self._had(state)
        needed = predecessor(event, self.once)
        return not (event in had and event in self.once) and (needed is None or needed in had)

    def after(self, state: str, event: str) -> str:
        """The state that an event leads to, if it does not end the history."""
        if self.moves is not None:
            return self.moves[event][1] or state
        had = self._had(state) | {event}
        implied = {predecessor(name, self.once) for name in had}
        return _JOIN.join(name for name in self.events if name in had - implied)

    def _had(self, state: str) -> set[str]:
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
