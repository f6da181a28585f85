"""Slips that would run and give wrong figures.

They are a mistyped name that makes a new state or event, a death that leads to a state, repeats
or leaves a state out, and a starting state that only the order of the events picked. Most could
also be meant as written, so they are cautions and not errors.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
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


_NAMES_OF_ROLES = {
    "start_age": r"((start|starting|initial|entry|current)_?)?age(_at_(start|entry))?"
    r"|(edad|idade)(_(inicial|actual|(de_)?(inicio|entrada)))?",
    "state": r"((start|starting|initial)_?)?(state|status)|estado(_inicial)?",
    "birth_year": r"birth_?(year|date)|(year|date)_of_birth|born|yob|cohorte?|coorte"
    r"|an(i|y)?o(_(de_)?nac(imiento)?)?",
    "weight": r"((sample|sampling|survey|person)_?)?weights?|wt|wgt|perwt|pesos?|ponderador"
    r"|pondera(cion)?|factor(_(de_)?expansion)?|fexp",
}
_TOTAL = re.compile(r"(sub-?)?total(es)?|both sexes|ambos sexos", re.IGNORECASE)
_UNKNOWN_CODES = (888, 998, 999, 8888, 9998, 9999)
_MOST_LISTED = 12
_OLDEST_AGE = 150
_EARLIEST_REAL_DATE = 1000


def cautions_on(spec: ScenarioSpec, model: Model) -> list[Note]:
    """What looks like a slip in a scenario's states and events."""
    cautions = [*_twin_states(spec, model), *_twin_events(spec)]
    for event, state in deaths_into_states(spec):
        cautions.append(Note("slip.death_to_state", {"event": event, "state": state}))
    cautions += _odd_deaths(model)
    is_chosen = spec.cohort.state or spec.domains or model.population.states[0].covariate
    if not is_chosen and _is_in_a_cycle(model):
        cautions.append(Note("slip.start_in_cycle", {"state": model.states[0]}))
    if spec.domains:
        cautions += _unreachable_states(model)
    else:
        cautions += _clocks_that_run_on(spec, model)
    cautions += _unused_columns(spec)
    cautions += _rows_that_are_no_women(spec)
    cautions += _periods_that_are_no_dates(spec, model)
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
    mortal = graph.first_of(graph.endings).states
    immortal = [graph.states[state] for state in sorted(model.reachable - mortal)]
    separator = ", "
    if len(model.domains) > 1:  # Combined states have commas of their own.
        separator = "; "
    if immortal:
        yield Note("slip.nobody_dies", {"states": separator.join(immortal[:_MOST_LISTED])})


def _unreachable_states(model: Model) -> Iterator[Note]:
    """Find the declared states in which nobody starts, and to which nothing leads."""
    reached = set(model.domains.members[sorted(model.reachable)].ravel().tolist())
    states = [state for number, state in enumerate(model.domains.states) if number not in reached]
    if states:
        yield Note("slip.unreachable", {"states": ", ".join(states)})


def _clocks_that_run_on(spec: ScenarioSpec, model: Model) -> Iterator[Note]:
    """Find each duration that another event restarted in release 0.1.0, and no longer does."""
    for risk in model.risks[: len(model.events)]:
        event = spec.events[risk.name]
        others = set()
        for (_, other), target in model.moves.items():
            clock = target in risk.hazards and risk.hazards[target][0].clock
            if not clock or other in clock.restarted_by:
                continue
            own = event.in_state.get(model.states[target], event)
            duration = own.duration or event.duration
            if duration and duration.years and not duration.since:
                others.add(other)
        if others:
            names = ", ".join(model.graph.event_names(others))
            yield Note("slip.clock_runs_on", {"event": risk.name, "others": names})


def changes_meaning(cautions: Iterable[Note]) -> bool:
    """Tell from a scenario's cautions whether release 0.1.0 took one of its durations otherwise."""
    return any(note.key == "slip.clock_runs_on" for note in cautions)


def _unused_columns(spec: ScenarioSpec) -> Iterator[Note]:
    """Find columns of a file of women that are named as a starting age is, say, and are not one."""
    women = spec.cohort.women
    if women is None:
        return
    used = {women.start_age, women.birth_year, women.weight, *(women.state or ())}
    acting = {name for event in spec.events.values() for name in event.ratios}
    for column in women.columns or ():
        name = "_".join(words_of(column))
        for key, pattern in _NAMES_OF_ROLES.items():
            is_meant = column in acting and name != key
            if getattr(women, key) or column in used or is_meant:
                continue
            if re.fullmatch(pattern, name):
                yield Note("slip.unused_column", {"column": column, "key": key})


def _rows_that_are_no_women(spec: ScenarioSpec) -> Iterator[Note]:
    """Find subtotals in a file of women, and codes for an unknown age or date of birth."""
    women = spec.cohort.women
    if women is None:
        return
    for column, values in (women.columns or {}).items():
        distinct = dict.fromkeys(values)
        totals = [own for own in distinct if isinstance(own, str) and _TOTAL.fullmatch(own)]
        if totals and len(distinct) > 1:
            yield Note("slip.total_row", {"column": column, "value": totals[0]})
        for code in _UNKNOWN_CODES:
            if column in (women.start_age, women.birth_year) and code in distinct:
                # Where times are in days, say, the code may be a value like those around it.
                others = [own for own in distinct if own not in _UNKNOWN_CODES]
                if others and code > 2 * max(others):
                    yield Note("slip.unknown_code", {"column": column, "value": str(code)})


def _periods_that_are_no_dates(spec: ScenarioSpec, model: Model) -> Iterator[Note]:
    """Find each `period` whose years look like ages or durations, beside real dates of birth."""
    if model.births is None or model.births[0] < _EARLIEST_REAL_DATE:
        return
    for name, event in spec.events.items():
        if event.period and 0 < event.period.years[-1] <= _OLDEST_AGE:
            yield Note("slip.period_not_dates", {"event": name})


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
    entered = {*spec.start_states, *(target for _, target in moves)}
    if spec.domains:  # Each state was declared, so none comes of a slip.
        return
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
