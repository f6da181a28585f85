"""Slips that would run and give wrong figures.

They are a mistyped name that makes a new state or event, a death that leads to a state, repeats
or leaves a state out, and a starting state that only the order of the events picked. Most could
also be meant as written, so they are cautions and not errors.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import combinations

from cohortsim.language import Note
from cohortsim.model.multistate_model import Model
from cohortsim.readers.names import DEATH, RELATIVE, names_death, words_of
from cohortsim.scenario.checking import KeyedError
from cohortsim.scenario.schema import ScenarioSpec
from cohortsim.scenario.spelling import Likeness, likeness

# Beside a word for death, these name a state of the living: `near_death`, `widowed`.
_STILL_ALIVE = re.compile(
    r"widow(ed|er|hood)?|orphan(ed)?|bereaved|near|not|risk"
    r"|viud([ao]|ez)|huerfan[ao]|no|riesgo|viuv([ao]|ez)|orfao?|nao"
)


def cautions_on(spec: ScenarioSpec, model: Model) -> list[Note]:
    """What looks like a slip in a scenario's states and events."""
    cautions = [*_twin_states(spec, model), *_twin_events(spec)]
    for event, state in deaths_into_states(spec):
        cautions.append(Note("slip.death_to_state", {"event": event, "state": state}))
    cautions += _odd_deaths(model)
    if spec.cohort.state is None and _is_in_a_cycle(model):
        cautions.append(Note("slip.start_in_cycle", {"state": model.states[0]}))
    return cautions


def _odd_deaths(model: Model) -> Iterator[Note]:
    """Find a death that repeats, and states in which nobody can die although in others they do."""
    graph = model.graph
    deaths = [event for event, name in enumerate(graph.events) if names_death(name)]
    for event in deaths:
        if any(graph.moves[state, event] == state for state in graph.origins(event)):
            yield Note("slip.death_repeats", {"event": graph.events[event]})
    if graph.endings.isdisjoint(deaths):
        return
    mortal = graph.exposure_to(graph.endings).states
    immortal = [
        graph.states[state]
        for state in sorted(graph.reachable_from([0]))
        if mortal.isdisjoint(graph.reachable_from([state]))
    ]
    if immortal:
        yield Note("slip.nobody_dies", {"states": ", ".join(immortal)})


def _is_in_a_cycle(model: Model) -> bool:
    """Whether another state leads to the starting state, and so could as well be the start."""
    return any(state != 0 and target == 0 for (state, _), target in model.moves.items())


def _twin_events(spec: ScenarioSpec) -> Iterator[Note]:
    for first, second in combinations(spec.events, 2):
        if likeness(first, second) >= Likeness.MISTYPED and not _are_labelled(spec, first, second):
            yield Note("slip.twin_events", {"first": first, "second": second})


def _twin_states(spec: ScenarioSpec, model: Model) -> Iterator[Note]:
    moves = {(state, event.to) for event in spec.events.values() for state in event.origins or ()}
    left = {state for state, _ in moves}
    entered = {model.states[0], *(target for _, target in moves)}
    for first, second in combinations(model.states, 2):
        alike = likeness(first, second)
        # An event from one to the other shows that two states were meant.
        is_linked = (first, second) in moves or (second, first) in moves
        # A mistyped state is cut off: nothing leads out of it, or nothing into it.
        one_is_cut_off = any((first in side) != (second in side) for side in (left, entered))
        is_suspect = (
            alike == Likeness.SAME
            or (alike == Likeness.MISTYPED and not is_linked)
            or (alike == Likeness.CLOSE and not is_linked and one_is_cut_off)
        )
        if is_suspect and not _are_labelled(spec, first, second):
            yield Note("slip.twin_states", {"first": first, "second": second})


def _are_labelled(spec: ScenarioSpec, first: str, second: str) -> bool:
    """A label for each of two names says that both are meant."""
    return first in spec.labels and second in spec.labels


def deaths_into_states(spec: ScenarioSpec) -> Iterator[tuple[str, str]]:
    """Each event that seems to be the woman's death and yet has a `to`, with that state."""
    for name, event in spec.events.items():
        if event.to is None:
            continue
        words = [*words_of(name), *words_of(event.to)]
        is_hers = not any(
            RELATIVE.fullmatch(word) or _STILL_ALIVE.fullmatch(word) for word in words
        )
        is_death = any(map(DEATH.fullmatch, words))
        if is_hers and (_means_dead(event.to) or (is_death and not _leads_on(spec, event.to))):
            yield name, event.to


def refuse_dead_states(spec: ScenarioSpec) -> None:
    """Refuse a last state whose whole name is a word for death."""
    for event, state in deaths_into_states(spec):
        if _means_dead(state) and not _leads_on(spec, state):
            raise death_is_no_state(event, state)


def death_is_no_state(event: str, state: str) -> KeyedError:
    """The error for a death that leads to a state."""
    return KeyedError(
        ("events", event, "to"),
        f"would count the years spent '{state}' as years of life. "
        "Remove it: an event without `to` ends the history.",
    )


def _means_dead(state: str) -> bool:
    return bool(DEATH.fullmatch("".join(words_of(state))))


def _leads_on(spec: ScenarioSpec, state: str) -> bool:
    """Whether some event takes a woman from `state` to another."""
    return any(
        state in (event.origins or ()) and event.to not in (None, state)
        for event in spec.events.values()
    )
