"""Find a scenario's states: those that `domains` declares, or else those that its events name."""

from __future__ import annotations

import math

from cohortsim.errors import CohortsimError, choices_for
from cohortsim.histories import COLUMNS
from cohortsim.model.domains import ONLY_DOMAIN, Domains
from cohortsim.scenario.checking import KeyedError, under
from cohortsim.scenario.schema import MOST_COMBINED_STATES, MOST_STATES, Event, ScenarioSpec


def domains_of(spec: ScenarioSpec) -> Domains:
    """Build the domains, and refuse an event whose states do not lie in one of them."""
    if not spec.domains:
        return Domains({ONLY_DOMAIN: _states_named(spec)})
    with under("domains"):
        _check_declared(spec)
    domains = Domains({name: tuple(states) for name, states in spec.domains.items()})
    for name, event in spec.events.items():
        with under("events", name):
            _check_event(event, domains)
    return domains


def _states_named(spec: ScenarioSpec) -> tuple[str, ...]:
    """List the states that the events name, with those in which women start first."""
    origins = [state for event in spec.events.values() for state in event.origins or ()]
    mentioned: list[str] = []
    for event in spec.events.values():
        mentioned += event.origins or []
        if event.to:
            mentioned.append(event.to)
    known = {*mentioned, *(state for event in spec.events.values() for state in event.in_state)}
    for start in spec.start_states:
        if origins and start not in known:
            keys: tuple[str, ...] = ("cohort", "women", "state")
            if start in (spec.cohort.state or ()):
                keys = ("cohort", "state")
            choices = choices_for(start, dict.fromkeys(origins))
            raise KeyedError(keys, f"no event starts from '{start}'. {choices}")
    states = tuple(dict.fromkeys([*spec.start_states, *mentioned]))
    if len(states) > MOST_STATES:
        raise KeyedError(("events",), f"name {len(states)} states; the limit is {MOST_STATES}.")
    return states


def _check_declared(spec: ScenarioSpec) -> None:
    home: dict[str, str] = {}
    for name, states in spec.domains.items():
        if name in (*COLUMNS, *spec.events, "censoring_age"):
            problem = "is the name of an event, or of a column of the histories. Choose another."
            raise KeyedError((name,), problem)
        if not states:
            raise KeyedError((name,), "needs its states, such as [single, married].")
        for state in states:
            if state in home:
                problem = f"'{state}' is already a state of '{home[state]}'. Rename one."
                raise KeyedError((name,), problem)
            home[state] = name
    if len(home) > MOST_STATES:
        raise CohortsimError(f"have {len(home)} states; the limit is {MOST_STATES}.")
    combinations = math.prod(map(len, spec.domains.values()))
    if combinations > MOST_COMBINED_STATES:
        raise CohortsimError(
            f"combine into {combinations:,} states; the limit is {MOST_COMBINED_STATES:,}. A "
            "domain that only counts events, as parity does, can give way to `by_count`."
        )


def _check_event(event: Event, domains: Domains) -> None:
    named = [("from", state) for state in event.origins or ()]
    if event.to:
        named.append(("to", event.to))
    names = list(domains.by_name)
    for key, state in named:
        if state not in domains.states:
            choices = choices_for(state, domains.states)
            raise KeyedError((key,), f"'{state}' is not a state of any of `domains`. {choices}")
        _, first = named[0]
        own, other = domains.locate(first)[0], domains.locate(state)[0]
        if own != other:
            raise KeyedError(
                (key,),
                f"'{state}' is a state of '{names[other]}', and '{first}' of '{names[own]}'. "
                "`from` and `to` lie in one domain. Let another domain act through `in_state`, "
                "where `scale: 0` rules the event out.",
            )
