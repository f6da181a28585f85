"""Write the scenario in which each birth has the rates of its own order."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

import pandas as pd

from cohortsim.model.graph import END, StateGraph
from cohortsim.readers.events.event_names import kind_of
from cohortsim.scenario.schema import MOST_EVENTS, MOST_STATES
from cohortsim.studies.first_births import BIRTH, FIRST_BIRTH
from cohortsim.studies.scenario_writing import state_name, ways_of


def repeating_birth(graph: StateGraph) -> str | None:
    """Name the event that is every birth, if there is one and it repeats."""
    births = [name for name in graph.events if kind_of(name) == "birth"]
    if len(births) == 1 and graph.events.index(births[0]) in graph.recurring:
        return births[0]
    return None


def scenario_by_parity(
    graph: StateGraph, birth: str, pooled: Mapping[str, Any], order_rates: pd.DataFrame
) -> dict[str, Any] | None:
    """Split the states of the `pooled` scenario by parity, and its birth by order.

    The births read order_rates.csv, and are counted together under the name `birth`. Give None
    if that takes more states or events than a scenario can have.
    """
    orders = order_rates.loc[order_rates["event"] == birth, "order"].unique().tolist()
    if not orders or orders != list(range(1, len(orders) + 1)):
        return None
    names = [f"{birth}_{order}" for order in orders]
    if birth == BIRTH:
        names[0] = FIRST_BIRTH
    if graph.domains.are_declared or _starts_elsewhere(graph, pooled):
        return _by_count(graph, birth, names, pooled)
    split = _split_by_parity(graph, graph.events.index(birth), names)

    events = {}
    births = []
    for number, name in enumerate(split.events):
        for way, keys in ways_of(split, number):
            if name in names:
                events[way] = keys | {"hazard": _rates_of_order(birth, names.index(name) + 1)}
                births.append(way)
            elif name in pooled["events"]:
                events[way] = keys | {"hazard": copy.deepcopy(pooled["events"][name]["hazard"])}
    if len(events) > MOST_EVENTS or len(split.states) > MOST_STATES:
        return None
    cohort = pooled["cohort"] | {"state": state_name(split, 0)}
    return {**pooled, "cohort": cohort, "events": events, "totals": {birth: births}}


def _starts_elsewhere(graph: StateGraph, pooled: Mapping[str, Any]) -> bool:
    """Whether any of a scenario's women start in another state than the first."""
    first = state_name(graph, 0)
    return bool(pooled["cohort"].get("state", first) != first)


def _rates_of_order(birth: str, order: int) -> dict[str, Any]:
    return {"file": "order_rates.csv", "event": birth, "where": {"order": order}, "kind": "rates"}


def _by_count(
    graph: StateGraph, birth: str, names: list[str], pooled: Mapping[str, Any]
) -> dict[str, Any] | None:
    """Keep the states as they are, and let each order act only at its own count of births."""
    ways = dict(ways_of(graph, graph.events.index(birth)))
    events = {
        name: copy.deepcopy(own) for name, own in pooled["events"].items() if name not in ways
    }
    births = {}
    for earlier, name in enumerate(names):
        for way, keys in ways.items():
            births[name + way.removeprefix(birth)] = copy.deepcopy(keys) | {
                "hazard": _rates_of_order(birth, earlier + 1),
                "by_count": {birth: [0] * earlier + [1, 0]},
            }
    if len(events) + len(births) > MOST_EVENTS:
        return None
    return {**pooled, "events": births | events, "totals": {birth: list(births)}}


def _split_by_parity(graph: StateGraph, birth: int, names: list[str]) -> StateGraph:
    """Pair each state with each parity at which it can be reached. `names` are of the orders."""
    places = [(0, 0)]
    links: dict[str, dict[tuple[int, int], tuple[int, int] | None]] = {name: {} for name in names}
    for state, parity in places:  # The list grows as new pairs are reached.
        for (origin, event), target in graph.moves.items():
            if origin != state or (event == birth and parity == len(names)):
                continue
            if event == birth:
                name = names[parity]
            else:
                name = graph.events[event]
            if target == END:
                reached = None
            else:
                reached = (target, parity + (event == birth))
            links.setdefault(name, {})[state, parity] = reached
            if reached and reached not in places:
                places.append(reached)

    states_of_mothers = {state for state, parity in places if parity}
    labels = {}
    for state, parity in places:
        if parity == 0:
            labels[state, parity] = graph.states[state]
        elif len(states_of_mothers) == 1:
            labels[state, parity] = f"parity_{parity}"
        else:
            labels[state, parity] = f"{graph.states[state]}_parity_{parity}"
    moves = {
        name: {labels[origin]: labels[to] if to else None for origin, to in own.items()}
        for name, own in links.items()
    }
    return StateGraph.of_names(labels.values(), moves)
