"""Turn the keys of a duration into its factor, and into the clock on which it is read."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from cohortsim.errors import CohortsimError, choices_for
from cohortsim.hazards import Hazard, Piecewise
from cohortsim.model.domains import Domains
from cohortsim.model.transition_hazards import Clock
from cohortsim.scenario.changes import copy_of
from cohortsim.scenario.checking import KeyedError, under
from cohortsim.scenario.law_keys import LAWS, law_of
from cohortsim.scenario.schedules import from_python
from cohortsim.scenario.schema import Duration, ScenarioSpec

ANY_EVENT = "any_event"


def factor_by_duration(duration: Duration) -> Hazard:
    """Build the table, the law or the Python hazard that a duration's keys give."""
    forms = [key for key in ("years", *LAWS, "python") if getattr(duration, key) is not None]
    if (duration.years is None) != (duration.rates is None):
        missing = next(key for key in ("years", "rates") if getattr(duration, key) is None)
        raise KeyedError((missing,), "is required. Add it.")
    if len(forms) != 1:
        raise CohortsimError(f"needs either `years` and `rates`, or one law: {', '.join(LAWS)}.")
    if duration.years is not None and duration.rates is not None:
        return Piecewise(duration.years, duration.rates)
    if duration.python is not None:
        return from_python(duration.python)
    return law_of(duration)


@dataclass(frozen=True)
class Clocks:
    """Finds what restarts each duration of a scenario."""

    spec: ScenarioSpec
    domains: Domains
    countable: Mapping[str, tuple[int, ...]]
    """The events that the name of each event, and of each total, stands for."""

    def of(self, name: str, since: list[str] | None, in_state: str | None) -> Clock:
        """Find the clock of an event's duration, which may be the one given for a state."""
        if since:
            with under("since"):
                clocks = [self._since(origin) for origin in since]
            restarted_by = frozenset().union(*(clock.restarted_by for clock in clocks))
            return Clock(restarted_by, frozenset.intersection(*(c.stopped_in for c in clocks)))

        event = self.spec.events[name]
        own_repeat: frozenset[int] = frozenset()
        if event.repeats:
            own_repeat = frozenset(self.countable[name])
        if state := next(iter(event.origins or ()), in_state):
            domain, _ = self.domains.locate(state)
        elif event.repeats:
            return Clock(own_repeat)
        elif len(self.domains) == 1:
            domain = 0
        else:
            raise CohortsimError(
                "could count from her entry into a state of any domain. Give the event a `from`, "
                "or the duration a `since`."
            )
        return Clock(own_repeat | self._entering(list(self.domains.by_name.values())[domain]))

    def _since(self, origin: str) -> Clock:
        """Find the clock that counts from an event, a total, a state, a domain or any event."""
        everywhere = frozenset(range(len(self.domains.combined_states)))
        events = list(self.spec.events.values())
        if origin in self.countable:
            restarts = [event for event in self.countable[origin] if not events[event].ends_history]
            if not restarts:
                raise CohortsimError(f"'{origin}' ends the history, so no time passes after it.")
            return Clock(frozenset(restarts), everywhere)
        if origin in self.domains.states:
            return Clock(self._entering((origin,)), everywhere - self.domains.combined_with(origin))
        if origin in self.spec.domains:
            return Clock(self._entering(self.domains.by_name[origin]))
        if origin == ANY_EVENT:
            return Clock(frozenset(i for i, event in enumerate(events) if not event.ends_history))
        known = [*self.countable, *self.domains.states, *self.spec.domains, ANY_EVENT]
        raise CohortsimError(
            f"there is no event, total, state or domain '{origin}'. {choices_for(origin, known)}"
        )

    def _entering(self, states: tuple[str, ...]) -> frozenset[int]:
        events = self.spec.events.values()
        return frozenset(number for number, event in enumerate(events) if event.to in states)


def with_one_clock(content: Any) -> Any:
    """Write out the rule of format 1, that any event restarts every duration, in a stored scenario.

    Give None where it cannot matter. Only an event that repeats tells the two rules apart.
    """
    content = copy_of(content)
    try:
        events = list(content["events"].values())
        going_on = [event for event in events if event.get("to") or event.get("repeats")]
        parts = [own for event in events for own in (event, *event.get("in_state", {}).values())]
        durations = [part["duration"] for part in parts if part.get("duration")]
        for duration in durations:
            duration["since"] = ANY_EVENT
    except (LookupError, TypeError, AttributeError):  # Checking it will say what is wrong.
        return None
    if durations and len(going_on) > 1 and any(event.get("repeats") for event in going_on):
        return content
    return None
