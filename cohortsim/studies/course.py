"""The life course that a file shows: where each event leads, and what competes with it."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError
from cohortsim.readers.events.event_file import EventData
from cohortsim.readers.names import names_death
from cohortsim.support.arrays import Flags


@dataclass(frozen=True)
class Course:
    states: tuple[str, ...]
    """The one in which most women start comes first."""
    at_risk: Mapping[str, tuple[str, ...]]
    moves: Mapping[tuple[str, str], str]
    """Where each (state, event) was most often seen to lead."""
    endings: tuple[str, ...]
    """The events after which the file follows nobody."""
    deaths: tuple[str, ...]
    """Those of them that are known to end a history."""

    @classmethod
    def of(cls, data: EventData) -> Course:
        episodes = data.episodes
        state, event = episodes["state"], episodes["event"]
        if not event.notna().any():
            raise CohortsimError(
                "has no event at all, so there is nothing to estimate. Check --cause and --none."
            )
        followed = goes_on(episodes)
        steps = pd.DataFrame({"state": state, "event": event, "to": state.shift(-1)})[followed]
        counts = steps.groupby(list(steps), observed=True).size().sort_values(kind="stable")
        moves = {(origin, name): to for origin, name, to in counts.index}
        last = set(event.dropna().unique()) - {name for _, name in moves}
        at_risk = _in_order_of_life(data)
        first = ~np.roll(followed, 1)
        youngest = first & (episodes["entry"] == episodes["entry"].min())
        start = state[youngest].value_counts().idxmax()
        return cls(
            tuple(dict.fromkeys([start, *state.cat.categories])),
            at_risk,
            moves,
            tuple(name for name in at_risk if name in last or name in data.ending),
            data.ending,
        )

    @property
    def events(self) -> tuple[str, ...]:
        return tuple(self.at_risk)

    @property
    def closing(self) -> tuple[str, ...]:
        """What the life table is of: the endings or, where there are none, any event."""
        return self.endings or self.events

    @property
    def is_mortal(self) -> bool:
        """Whether the time to the closing events is a length of life."""
        return set(self.closing) <= set(self.deaths)

    def waiting_for(self, events: Collection[str]) -> frozenset[str]:
        """The states from which one of `events` can still come."""
        found, size = {state for event in events for state in self.at_risk[event]}, 0
        while size < len(found):
            size = len(found)
            found |= {origin for (origin, _), to in self.moves.items() if to in found}
        return frozenset(found)

    def ways_out(self, states: Collection[str]) -> set[tuple[str, str]]:
        """Each (state, event) that takes a woman out of `states`."""
        return {
            (state, event)
            for event, origins in self.at_risk.items()
            for state in origins
            if state in states
            and (event in self.endings or self.moves.get((state, event), state) not in states)
        }

    def recurs(self, event: str) -> bool:
        waiting = self.waiting_for([event])
        return any(name == event and to in waiting for (_, name), to in self.moves.items())

    def leaves_at_risk(self, event: str) -> bool:
        """Whether a woman can have it again at once."""
        states = self.at_risk[event]
        return any(self.moves.get((state, event)) in states for state in states)

    def competition_may_vary(self, event: str) -> bool:
        """Whether women pass through states in which what competes may act differently."""
        waiting = self.waiting_for([event])
        steps = ({state, to} for (state, name), to in self.moves.items() if name != event)
        rivals = any(name != event for _, name in self.ways_out(waiting))
        return rivals and any(len(step) > 1 and step <= waiting for step in steps)


def _in_order_of_life(data: EventData) -> dict[str, tuple[str, ...]]:
    """By the age at which women come to be at risk, with deaths last."""
    entries = data.episodes.groupby("state", observed=False)["entry"].mean()
    possible = {
        name: states for name, states in (data.at_risk or _where_seen(data)).items() if states
    }
    keys = {name: (name in data.ending, entries[list(s)].min()) for name, s in possible.items()}
    return {name: possible[name] for name in sorted(possible, key=keys.__getitem__)}


def _where_seen(data: EventData) -> dict[str, tuple[str, ...]]:
    """The states in which each event happened. Death threatens in all of them."""
    state, event = data.episodes["state"].cat, data.episodes["event"].cat
    seen = np.zeros((len(event.categories) + 1, len(state.categories)), bool)
    seen[event.codes, state.codes] = True
    for code, name in enumerate(event.categories):
        seen[code] |= name in data.ending and names_death(name)
    return {name: tuple(state.categories[seen[code]]) for code, name in enumerate(event.categories)}


def goes_on(episodes: pd.DataFrame) -> Flags:
    """Whether the next episode is the same woman's."""
    woman = episodes["id"].to_numpy()
    return np.append(woman[1:] == woman[:-1], False)
