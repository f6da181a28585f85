"""Files that name their own states: where each event leads, and how they match a scenario's."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError, choices_for
from cohortsim.language import Note
from cohortsim.readers.events.event_names import among
from cohortsim.readers.events.moves import Rules
from cohortsim.readers.events.stays import Stays, renamed
from cohortsim.readers.names import flag, listed, names_death, plain
from cohortsim.support.arrays import Flags
from cohortsim.support.text_columns import TEXT

_Step = tuple[str, str]
"""A state, and an event that happens in it."""


def _steps(stays: Stays) -> dict[_Step, str | None]:
    """Each step in the file with the state that it leads to, or None if that is never seen."""
    assert stays.state is not None
    reading = stays.reading
    if reading.to_states:
        following = reading.table.categories(str(reading.columns.cause))[stays.rows]
    else:
        following = stays.state.shift(-1)
        following[stays.last] = np.nan
    steps = pd.DataFrame({"state": stays.state, "event": stays.event, "to": following})
    counts = steps.groupby(list(steps), observed=True, dropna=False).size()
    found: dict[_Step, str | None] = {}
    for state, event, to in counts.sort_values(kind="stable").index:
        if pd.notna(event):
            if pd.notna(to):
                found[state, event] = to
            else:
                found[state, event] = found.get((state, event))
    return found


def states_after(stays: Stays, episodes: Flags) -> list[str]:
    """The state to which each of these episodes' events leads."""
    assert stays.state is not None
    rules = stays.reading.rules
    steps = _steps(stays)
    after = {}
    for (state, event), seen in steps.items():
        if rules.moves is not None:
            after[state, event] = rules.after(state, event)
        else:
            after[state, event] = seen or event
    return [after[step] for step in zip(stays.state[episodes], stays.event[episodes], strict=True)]


def as_scenario_transitions(stays: Stays) -> Stays:
    """Give the file's states and events the scenario's names.

    Names that the scenario has are kept. For the others, both are followed from the starting
    state, and a move in the file is the only event of the scenario that can make it.
    """
    assert stays.state is not None
    reading = stays.reading
    match = _Match(reading.rules, _steps(stays), list(stays.state.categories), reading.to_states)
    match.start_from(stays.state[stays.first])
    match.follow()
    changed = [f"{name} = {state}" for name, state in match.states.items() if name != state]
    for (state, name), event in match.events.items():
        if name != event:
            changed.append(f"{state} > {name} = {event}")
    if changed:
        reading.notes.append(Note("events.matched", {"names": listed(changed, most=12)}))

    states, events = stays.state.categories, stays.event.categories
    names = sorted(set(match.events.values()))
    codes = np.full((len(states), len(events) + 1), -1, np.int32)
    for (state, name), event in match.events.items():
        codes[states.get_loc(state), events.get_loc(name)] = names.index(event)
    own = codes[stays.state.codes, stays.event.codes]
    known = {
        number: match.states[name] for number, name in enumerate(states) if name in match.states
    }
    return replace(
        stays,
        state=renamed(stays.state, known),
        event=pd.Categorical.from_codes(own, pd.Index(names, dtype=TEXT)),
    )


@dataclass
class _Match:
    """The scenario's name for each of a file's states and steps, as far as it has been found."""

    rules: Rules
    steps: dict[_Step, str | None]
    origins: list[str]
    """The states in which people spend time."""
    to_states: bool
    states: dict[str, str] = field(default_factory=dict)
    events: dict[_Step, str] = field(default_factory=dict)
    _needed: list[str] = field(default_factory=list)

    def start_from(self, first_states: pd.Categorical) -> None:
        """Match states by name, and take those that nothing leads to for the starting state."""
        own = {plain(state): state for state in self.rules.scenario_states}
        for state in dict.fromkeys([*self.origins, *filter(None, self.steps.values())]):
            if state in own.values():
                self.states[state] = state
            elif plain(state) in own:
                self.states[state] = own[plain(state)]
        counts = pd.Series(first_states).value_counts()
        self._needed = list(counts.index[counts > 0])
        if self.rules.start in self.states.values():
            return
        reached = {to for (state, _), to in self.steps.items() if to != state}
        starts = [state for state in self._needed if state not in reached] or self._needed[:1]
        for state in starts:
            self.states.setdefault(state, self.rules.start)

    def follow(self) -> None:
        """Match every step that leaves a state already matched, until none is left."""
        waiting = list(self.steps)
        while ready := [step for step in waiting if step[0] in self.states]:
            for step in ready:
                waiting.remove(step)
                event = self.events[step] = self._event_of(step)
                if (to := self.steps[step]) and not self.rules.ends(event):
                    self.states.setdefault(to, self.rules.after(self.states[step[0]], event))
        for state in [*self._needed, *self.origins]:
            if state not in self.states:
                choices = choices_for(state, self.rules.scenario_states)
                raise CohortsimError(
                    f"has the state '{state}', which the scenario lacks. {choices}"
                )

    def _event_of(self, step: _Step) -> str:
        state, name = step
        rules = self.rules
        advice = f"Say which it is with {flag('label', f'{name}=EVENT')}."
        if among(name, rules.moves or ()) or not self.to_states:
            return rules.known_as(name, advice)
        origin, to = self.states[state], str(self.steps[step])
        possible = [event for event in rules.moves or () if rules.allows(origin, event)]
        lasting = [event for event in possible if not rules.ends(event)]
        if to in self.states:
            possible = [event for event in lasting if rules.after(origin, event) == self.states[to]]
        elif names_death(to):
            possible = [event for event in possible if rules.ends(event)]
        elif to in self.origins:
            possible = lasting
        elif len(possible) > 1:
            possible = [event for event in possible if not names_death(event)]
        taken = {event for (other, _), event in self.events.items() if other == state}
        if len(possible) != 1 or possible[0] in taken:
            raise CohortsimError(
                f"has moves from '{state}' to '{to}', and it is not clear which of the scenario's "
                f"events ({listed(rules.moves or ())}) that is. {advice}"
            )
        return possible[0]
