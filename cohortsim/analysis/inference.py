"""Infer a design from the histories in a file: what leads where, and how much of it is seen."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from cohortsim.analysis.cohort import Cohort
from cohortsim.analysis.design import Design
from cohortsim.analysis.risk_sets import RiskSet
from cohortsim.histories import CENSORED, goes_on, is_her_first
from cohortsim.language import Note
from cohortsim.model.graph import StateGraph
from cohortsim.readers.events.event_file import EventData
from cohortsim.support.arrays import Flags, Floats

_TELLING_ABSENCE = 5.0
"""An event is missing from a state if it was never seen there, where this many were expected."""


@dataclass(frozen=True, eq=False)
class InferredGraph:
    """A file's states and moves, and what a reader should know of how they were found."""

    graph: StateGraph
    notes: tuple[Note, ...]


def infer_graph(data: EventData, possible: Mapping[str, Collection[str]]) -> InferredGraph:
    """Find where each event of a file can happen, and where it leads.

    Args:
        data: The histories, and whatever their layout tells.
        possible: The states in which some events can happen, by the user's word.
    """
    seen = _SeenMoves(data)
    notes = []
    origins = {}
    for event in seen.events:
        if event in possible:
            origins[event] = set(possible[event]) | seen.origins(event)
        elif data.at_risk is not None:
            origins[event] = set(data.at_risk.get(event, ()))
        else:
            origins[event] = seen.likely_origins(event)
            if missing := [state for state in seen.states if seen.is_doubtful(event, state)]:
                values = {"event": event, "states": ", ".join(missing)}
                notes.append(Note("study_caution.never_seen", values))
    events = seen.in_order_of_life({event: own for event, own in origins.items() if own})
    moves = {
        event: {
            state: seen.target(state, event) for state in seen.states if state in origins[event]
        }
        for event in events
    }
    return InferredGraph(StateGraph.of_names(seen.states, moves), tuple(notes))


class _SeenMoves:
    """The moves that a file shows."""

    def __init__(self, data: EventData) -> None:
        self.episodes = episodes = data.episodes
        self.declared_endings = data.ending
        followed = goes_on(episodes["id"].to_numpy())
        state, event = episodes["state"], episodes["event"]
        steps = pd.DataFrame({"state": state, "event": event, "to": state.shift(-1)})[followed]
        counts = steps.groupby(list(steps), observed=True).size().sort_values(kind="stable")
        # The counts rise, so what is kept is the commonest target of each move and each event.
        self.targets = {(origin, name): to for origin, name, to in counts.index}
        self.usual_targets = {name: to for _, name, to in counts.index}
        self.pairs = set(episodes.groupby(["state", "event"], observed=True).size().index)
        self.events = list(dict.fromkeys([*(data.at_risk or ()), *event.cat.categories]))

        is_first = is_her_first(episodes["id"].to_numpy())
        youngest = is_first & (episodes["entry"] == episodes["entry"].min())
        start = state[youngest].value_counts().idxmax()
        self.states = list(dict.fromkeys([start, *state.cat.categories]))

    def origins(self, event: str) -> set[str]:
        """Find the states in which an event was seen."""
        return {state for state, name in self.pairs if name == event}

    def ends(self, event: str) -> bool:
        """Whether an event is known to end the history, or the file follows nobody after it."""
        is_unfollowed = bool(self.origins(event)) and event not in self.usual_targets
        return event in self.declared_endings or is_unfollowed

    def target(self, state: str, event: str) -> str | None:
        """Find where an event leads from a state: None if it ends the history."""
        if self.ends(event):
            return None
        return self.targets.get((state, event), self.usual_targets.get(event, state))

    @cached_property
    def _graph(self) -> StateGraph:
        moves: dict[str, dict[str, str | None]] = {event: {} for event in self.events}
        for (state, event), target in self.targets.items():
            moves[event][state] = target
        return StateGraph.of_names(self.states, moves)

    def _downstream(self, states: Collection[str]) -> set[str]:
        numbers = self._graph.reachable_from(map(self.states.index, states))
        return {self.states[number] for number in numbers}

    def likely_origins(self, event: str) -> set[str]:
        """Find the states in which an event can happen, whether or not it was seen there.

        Death can come anywhere. Any other event stays possible as a woman moves on from where it
        was seen, unless something shows that it does not.
        """
        seen_in = self.origins(event)
        if event in self.declared_endings:
            return set(self.states)
        later = self._downstream(seen_in) - seen_in
        return seen_in | {state for state in later if not self._is_ruled_out(event, state)}

    def _is_ruled_out(self, event: str, state: str) -> bool:
        if self.ends(event):
            # Where each state has an ending of its own, they are one ending under several names.
            return any(
                self.ends(other) and not self.origins(other) & self.origins(event)
                for origin, other in self.pairs
                if origin == state
            )
        led_to = {to for (_, name), to in self.targets.items() if name == event}
        can_repeat = bool(led_to & self.origins(event))
        has_had_it = state in self._downstream(led_to) and not can_repeat
        return has_had_it or self._expected(event, state) >= _TELLING_ABSENCE

    def is_doubtful(self, event: str, state: str) -> bool:
        """Whether an event is taken as possible in a state from which it is strikingly absent."""
        if (state, event) in self.pairs or event in self.declared_endings:
            return False
        is_possible = state in self.likely_origins(event)
        return is_possible and self._expected(event, state) >= _TELLING_ABSENCE

    def _expected(self, event: str, state: str) -> float:
        """Count the events that a state would have had, at the rate of the other states."""
        episodes = self.episodes
        ages = episodes["exit"][episodes["event"] == event]
        years = episodes["exit"].clip(upper=ages.max()) - episodes["entry"].clip(lower=ages.min())
        by_state = years.clip(lower=0).groupby(episodes["state"], observed=False).sum()
        elsewhere = by_state[list(self.origins(event))].sum()
        if elsewhere:
            return float(len(ages) * by_state[state] / elsewhere)
        return 0.0

    def in_order_of_life(self, origins: Mapping[str, Collection[str]]) -> list[str]:
        """Sort events by the age at which women come to be at risk, with deaths last."""
        entries = self.episodes.groupby("state", observed=False)["entry"].mean()

        def place(event: str) -> tuple[bool, float]:
            return event in self.declared_endings, entries[list(origins[event])].min()

        return sorted(origins, key=place)


def as_observed(cohort: Cohort) -> Cohort:
    """Complete a cohort's design with what its histories show: late entry, gaps and loss.

    An inferred design also gets its horizon here.
    """
    design = cohort.design
    if design.is_inferred and design.horizon == math.inf:
        design = _with_horizon(cohort)
    woman, _, entry, exit_, event = cohort.episodes
    continues = goes_on(woman)
    if cohort.group is not None and (continues & _changes(cohort.group)).any():
        design = replace(design, groups_change=True)
    if design.windows:  # Each history is whole, within her own window.
        return replace(cohort, design=design)
    enters_late = bool((entry[is_her_first(woman)] > design.origin).any())
    has_gaps = bool((continues & (exit_ != np.roll(entry, -1))).any())
    is_lost = ~continues & ~np.isin(event, list(design.graph.endings)) & (exit_ < design.horizon)
    design = replace(
        design,
        enters_late=design.enters_late or (enters_late and not design.is_staggered),
        is_staggered=design.is_staggered or enters_late or has_gaps,
        loses_women=design.loses_women or bool(is_lost.any()),
    )
    if design.is_inferred:
        design = replace(design, stops_at_horizon=design.is_complete and design.horizon < math.inf)
    return replace(cohort, design=design)


def _changes(values: np.ndarray) -> Flags:
    """Flag each value that differs from the next."""
    return values != np.roll(values, -1)


def _with_horizon(cohort: Cohort) -> Design:
    """Observation ends with the last exit, unless the oldest women are followed to their end."""
    design = cohort.design

    def horizon(exits: Floats, has_ended: Flags) -> float:
        if design.rounding:
            ages = design.rounding.unit_start(exits)
        else:
            ages = exits
        if has_ended[ages == ages.max()].all():
            return math.inf
        return float(exits.max())

    is_last = ~goes_on(cohort.episodes.woman)
    _, _, _, exits, events = cohort.episodes.rows(is_last)
    ended = (events != CENSORED) & np.isin(events, list(design.graph.endings))
    design = replace(design, horizon=horizon(exits, ended))
    if design.graph.endings:
        return design
    rows = RiskSet.of(cohort, design.closing)
    return replace(design, last_event_free_age=horizon(rows.exit, rows.happened))


def describe(graph: StateGraph) -> Iterator[Note]:
    """Say what was inferred of each event, so that a wrong guess can be seen."""
    for event, name in enumerate(graph.events):
        origins = graph.origins(event)
        if event in graph.endings:
            outcome = "ends"
        elif event in graph.recurring:
            outcome = "repeats"
        else:
            outcome = "once"
        if len(origins) == len(graph.states):
            yield Note(f"design.{outcome}_anywhere", {"event": name})
        else:
            states = ", ".join(graph.states[state] for state in origins)
            yield Note(f"design.{outcome}", {"event": name, "states": states})
        if rivals := graph.competitors(event):
            names = ", ".join(graph.event_names(rivals))
            yield Note("design.competes", {"event": name, "rivals": names})
