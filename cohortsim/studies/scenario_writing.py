"""Write the scenario that simulates a study's rates."""

from __future__ import annotations

import io
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.estimators.risk_table import sums_by
from cohortsim.histories import CENSORED, is_her_first
from cohortsim.language import LANGUAGES, Language, Note
from cohortsim.model.graph import StateGraph
from cohortsim.studies.studied_cohort import StudiedCohort
from cohortsim.support.arrays import Floats

_SIZE = 100_000
_MOST_STARTING_ELSEWHERE = 0.01
_NO_EVENT_YET = "no_event_yet"


def scenario_of(
    studied: StudiedCohort, rates: pd.DataFrame, source: str
) -> tuple[dict[str, Any] | None, list[Note]]:
    """Make a scenario that reads rates.csv, unless the rates have a gap; and say what to know."""
    graph = studied.graph
    known = rates.dropna(subset="rate")
    starts = np.unique(known["age"])
    ends = np.unique(known["age"] + known["width"])
    if not len(starts) or not np.allclose(starts[1:], ends[:-1]):
        return None, [Note("study.no_scenario")]
    events: dict[str, Any] = {}
    notes = []
    for event, name in enumerate(graph.events):
        if name in set(known["event"]):
            ways = dict(ways_of(graph, event))
            events |= ways
            if len(ways) > 1:
                notes.append(Note("study.split", {"event": name, "names": ", ".join(ways)}))

    cohort: dict[str, Any] = {"size": _SIZE}
    if start := float(max(studied.design.origin, starts[0])):
        cohort["start_age"] = start
    is_of_a_model = graph.domains.are_declared or not studied.design.is_inferred
    if len(graph.states) > 1 and is_of_a_model:
        cohort["state"] = starting_states(studied, ends[0])
    elif any("from" in way for way in events.values()):
        cohort["state"] = state_name(graph, 0)
        elsewhere = 1 - _starting_shares(studied, ends[0])[0]
        if elsewhere > _MOST_STARTING_ELSEWHERE:
            values = {"state": cohort["state"], "percent": 100 * elsewhere}
            notes.append(Note("study_caution.one_start", values))
    title = {code: Language(code)("study.scenario_title", file=source) for code in LANGUAGES}
    scenario: dict[str, Any] = {"title": title, "cohort": cohort, "seed": 1}
    scenario |= domain_keys(graph) | {"events": events}
    if studied.data.people != "women":
        scenario["people"] = studied.data.people
    dies_out = _dies_out(studied, known, events)
    if not dies_out:
        scenario["observe"] = {"until": float(ends[-1] if ends[-1] < np.inf else studied.end)}
    for name in set(graph.event_names(graph.endings)) & set(events):
        last = known[known["event"] == name].iloc[-1]
        if dies_out and last["width"] < np.inf:
            if last["rate"] > 0:
                events[name]["hazard"]["beyond"] = "last"
            else:
                events[name]["hazard"]["beyond"] = "zero"
        elif last["age"] + last["width"] < ends[-1]:
            events[name]["hazard"]["beyond"] = "zero"
    return scenario, notes


def domain_keys(graph: StateGraph) -> dict[str, Any]:
    """Write the key `domains`, if the graph declares any."""
    if not graph.domains.are_declared:
        return {}
    return {"domains": {name: list(own) for name, own in graph.domains.by_name.items()}}


def starting_states(studied: StudiedCohort, age: float) -> str | dict[str, float]:
    """Write `cohort.state`, with the states of the women who are first seen before `age`."""
    shares = _starting_shares(studied, age)
    found = {
        state_name(studied.graph, state): float(shares[state])
        for state in np.flatnonzero(shares).tolist()
    }
    if len(found) == 1:
        return next(iter(found))
    return found


def _starting_shares(studied: StudiedCohort, age: float) -> Floats:
    """Of those first seen before `age`, find the share who are then in each state."""
    episodes, domains = studied.cohort.episodes, studied.graph.domains
    is_early = is_her_first(episodes.woman) & (episodes.entry < age)
    states, weights = episodes.state[is_early], studied.cohort.episode_weights[is_early]
    if not len(states):
        states, weights = np.array([min(studied.graph.starts)]), np.ones(1)
    members = domains.members[states].ravel()
    by_state = sums_by(members, weights.repeat(len(domains)), len(domains.states))
    return by_state / weights.sum()


def state_name(graph: StateGraph, state: int) -> str:
    """Name a domain's state. Where other living states follow, `alive` would read as them all."""
    name = graph.domains.states[state]
    misleads = name == "alive" and len(graph.states) > 1
    if misleads and _NO_EVENT_YET not in graph.domains.states:
        return _NO_EVENT_YET
    return name


def ways_of(graph: StateGraph, event: int) -> Iterator[tuple[str, dict[str, Any]]]:
    """Write an event's keys. A scenario's event leads to one state, so one may become several."""
    name, moves = graph.events[event], graph.domain_moves[event]
    origins = sorted(moves)
    hazard = {"file": "rates.csv", "event": name}
    if event in graph.endings:
        if len(graph.origins(event)) == len(graph.states):
            yield name, {"hazard": hazard}
        else:
            yield name, {"from": [state_name(graph, state) for state in origins], "hazard": hazard}
        return
    by_target: dict[int | None, list[str]] = {}
    for state in origins:
        target = moves[state]
        by_target.setdefault(None if target == state else target, []).append(
            state_name(graph, state)
        )
    for number, (to, states) in enumerate(by_target.items()):
        leads = {"repeats": True} if to is None else {"to": state_name(graph, to)}
        # Without `kind`, a rate that rises with age would be refused as misplaced mortality.
        keys = {"from": states, **leads, "hazard": hazard | {"kind": "rates"}}
        yield (f"{name}_from_{states[0]}" if number else name), keys


def _dies_out(studied: StudiedCohort, rates: pd.DataFrame, events: dict[str, Any]) -> bool:
    """Whether the oldest women all end by an event that any woman can have."""
    episodes, graph = studied.cohort.episodes, studied.graph
    last = rates[rates["age"] == rates["age"].max()]
    is_certain = any(
        name in graph.event_names(graph.endings) and "from" not in events[name]
        for name in last["event"][last["rate"] > 0]
    )
    reaches_the_end = (last["age"] + last["width"] >= studied.end).all()
    oldest_end = (episodes.event[episodes.exit == studied.end] != CENSORED).all()
    return bool(is_certain and reaches_the_end and oldest_end and studied.options.until is None)


def as_yaml(content: object, *, one_line: bool = False) -> str:
    """Write plain values as YAML, with their keys in the order given."""
    from ruamel.yaml import YAML

    writer = YAML(typ="safe", pure=True)
    writer.default_flow_style = True if one_line else None
    writer.width = 10_000
    writer.allow_unicode = True
    writer.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
    text = io.StringIO()
    writer.dump(content, text)
    return text.getvalue()
