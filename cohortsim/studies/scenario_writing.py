"""Write the scenario that simulates a study's rates."""

from __future__ import annotations

import io
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.histories import CENSORED, is_her_first
from cohortsim.language import LANGUAGES, Language, Note
from cohortsim.model.graph import StateGraph
from cohortsim.studies.studied_cohort import StudiedCohort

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
    if any("from" in way for way in events.values()):
        cohort["state"] = state_name(graph, 0)
        if (elsewhere := _share_starting_elsewhere(studied, ends[0])) > _MOST_STARTING_ELSEWHERE:
            values = {"state": cohort["state"], "percent": 100 * elsewhere}
            notes.append(Note("study_caution.one_start", values))
    title = {code: Language(code)("study.scenario_title", file=source) for code in LANGUAGES}
    scenario: dict[str, Any] = {"title": title, "cohort": cohort, "seed": 1, "events": events}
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


def _share_starting_elsewhere(studied: StudiedCohort, age: float) -> float:
    """Of those first seen before `age`, find the share who are not then in the starting state."""
    episodes = studied.cohort.episodes
    is_first = is_her_first(episodes.woman)
    weights = studied.cohort.episode_weights * (is_first & (episodes.entry < age))
    if not weights.any():
        return 0.0
    return float(np.average(episodes.state != 0, weights=weights))


def state_name(graph: StateGraph, state: int) -> str:
    """Name a state. Where other living states follow, `alive` would read as all of them."""
    name = graph.states[state]
    misleads = name == "alive" and len(graph.states) > 1
    if misleads and _NO_EVENT_YET not in graph.states:
        return _NO_EVENT_YET
    return name


def ways_of(graph: StateGraph, event: int) -> Iterator[tuple[str, dict[str, Any]]]:
    """Write an event's keys. A scenario's event leads to one state, so one may become several."""
    name, origins = graph.events[event], sorted(graph.origins(event))
    hazard = {"file": "rates.csv", "event": name}
    if event in graph.endings:
        if len(origins) == len(graph.states):
            yield name, {"hazard": hazard}
        else:
            yield name, {"from": [state_name(graph, state) for state in origins], "hazard": hazard}
        return
    by_target: dict[int | None, list[str]] = {}
    for state in origins:
        target = graph.moves[state, event]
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
