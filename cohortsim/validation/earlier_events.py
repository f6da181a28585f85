"""Events observed and expected, by the number of earlier events and the time since the last.

Histories can have the right rate at every age and still be wrong, as when births cluster in some
women or come at regular intervals. A woman's past is known before her next event, so it divides
her time at risk into classes just as her age does, and the same tests apply.

Only the events that were seen are counted. That keeps the checks valid under delayed entry.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cohortsim.histories import CENSORED, Episodes, Lives
from cohortsim.model.ages import age_grid
from cohortsim.model.graph import END
from cohortsim.model.multistate_model import Model
from cohortsim.model.transition_hazards import NOT_STARTED
from cohortsim.support.arrays import Flags, Floats, Ints
from cohortsim.support.jit import compiled, compiled_in_place
from cohortsim.validation.age_curves import AgeCurve, curve_for, look_up
from cohortsim.validation.exposures import EpisodeParts
from cohortsim.validation.records import Records
from cohortsim.validation.walking import Stretches

COUNT_CLASSES = (0, 1, 2, 3, 4, 6, 9, 14, 22, 40)
"""The least number of earlier events in each class."""

_CLASS_OF_COUNT = np.searchsorted(COUNT_CLASSES, np.arange(COUNT_CLASSES[-1] + 1), "right") - 1
_TIME_CLASSES = np.array([0, 0.005, 0.02, 0.08, 0.25, 0.5, 1, 2, 4, 8, 16])
_ANY_EVENT = -2
OWN_CLOCK = -3


class Lookback(NamedTuple):
    """One way to read a woman's past, and the two checks that it gives."""

    counted: int
    """The event that is counted, or _ANY_EVENT, or OWN_CLOCK for what starts its duration."""
    count_check: str | None
    """None where her state already tells the count, so that `subgroups` covers it."""
    time_check: str


class Past(NamedTuple):
    """What had been seen of a woman when each of her episodes began."""

    count_class: Ints
    """The position in COUNT_CLASSES of her number of earlier events."""
    last_age: Floats
    """Her age at the last of them, or NaN if there was none."""

    @classmethod
    def of(cls, episodes: Episodes, counted: int) -> Past:
        """The past of each episode, in terms of the event `counted`."""
        if counted == _ANY_EVENT:
            is_counted = episodes.event != CENSORED
        else:
            is_counted = episodes.event == counted
        return cls(*_look_back(episodes.woman, episodes.exit, is_counted, _CLASS_OF_COUNT))

    @classmethod
    def on_clocks(cls, episodes: Episodes, parts: Sequence[EpisodeParts]) -> Past:
        """The past in which the last event is whatever started the duration of her hazard."""
        last_age = np.full(len(episodes.exit), np.nan)
        for part in parts:
            if part.stratum.duration not in (None, NOT_STARTED):
                last_age[part.rows] = part.stretches.entered
        return cls(np.zeros(len(last_age), np.intp), last_age)


class ByPast(NamedTuple):
    """Numbers of events, each table by replicate and class."""

    by_count: Floats
    by_time: Floats
    """Leaves out the time before a woman's first event."""

    @classmethod
    def zeros(cls, replicates: int, times: Floats) -> ByPast:
        return cls(np.zeros((replicates, len(COUNT_CLASSES))), np.zeros((replicates, len(times))))


def lookbacks_for(model: Model, event: int) -> list[Lookback]:
    """The ways in which to check `event` against a woman's past."""
    lookbacks = _by_earlier_events(model, event)
    hazards = [
        hazard
        for risk in model.risks
        if risk.event == event
        for own in risk.distinct_hazards
        for hazard in own
    ]
    # The spans of a table in duration are strata already.
    if any(hazard.law for hazard in hazards):
        lookbacks.append(Lookback(OWN_CLOCK, None, "duration"))
    return lookbacks


def _by_earlier_events(model: Model, event: int) -> list[Lookback]:
    counts = _possible_counts(model)
    counts_at_origins = [counts[state] for state in model.origins(event)]
    if not any(max(possible, default=0) for possible in counts_at_origins):
        return []
    # Mortality beside a single first birth is the commonest model, and stays on the fast path.
    has_one_step = max(max(possible, default=0) for possible in counts) == 1
    risks = [risk for risk in model.risks if risk.event == event]
    if has_one_step and all(
        model.graph.starts <= risk.hazards.keys() and risk.has_one_schedule for risk in risks
    ):
        return []

    state_tells_count = all(len(possible) <= 1 for possible in counts_at_origins)
    count_check = None
    if not state_tells_count or len(model.domains) > 1:
        count_check = "earlier_events"
    lookbacks = [Lookback(_ANY_EVENT, count_check, "time_since_event")]
    has_other_events = len(model.events) - len(model.endings) > 1
    if model.recurs(event) and has_other_events:
        lookbacks.append(Lookback(event, "earlier_occurrences", "time_since_occurrence"))
    return lookbacks


@lru_cache(maxsize=256)
def _possible_counts(model: Model) -> list[set[int]]:
    """For each state, the lowest three numbers of events that can bring a woman to it."""
    leads_to = defaultdict(set)
    for (state, _), target in model.moves.items():
        if target != END:
            leads_to[state].add(target)
    counts: list[set[int]] = [set() for _ in model.states]
    reached = set(model.graph.starts)
    count = 0
    while reached:
        for state in reached:
            counts[state].add(count)
        reached = {to for state in reached for to in leads_to[state] if len(counts[to]) < 3}
        count += 1
    return counts


def time_classes(model: Model, rounded_to: float = 0.0) -> Floats:
    """Where each class of time since the last event starts, in years.

    Ages that were rounded say little of shorter times, so no class is narrower than their unit.
    """
    starts = age_grid(model).step * _TIME_CLASSES
    return starts[(starts == 0) | (starts >= rounded_to)]


def observed_by_past(lives: Lives, happened: Flags, past: Past, times: Floats) -> ByPast:
    """Count the episodes that end in the event, which `happened` marks."""
    observed = ByPast.zeros(lives.replicates, times)
    _add_observed(lives.episodes, np.flatnonzero(happened), lives.size, past, times, observed)
    return observed


def expected_by_past(
    records: Records, parts: Sequence[EpisodeParts], past: Past, times: Floats
) -> ByPast:
    """The expected events, from each woman's own hazard in the `parts` of her episodes."""
    grid, replicate = age_grid(records.model), records.replicate
    expected = ByPast.zeros(records.lives.replicates, times)
    for part in parts:
        if part.is_by_age_alone:
            curve = curve_for(part.schedule, grid, part.stretches)
            _add_expected(curve, part.stretches, part.rows, replicate, past, times, expected)
        else:
            cells = replicate[part.rows], past.count_class[part.rows]
            np.add.at(expected.by_count, cells, part.cumulative_hazard)
            pieces, time_class = _by_time_since(part, past.last_age, times)
            cells = replicate[pieces.rows], time_class
            np.add.at(expected.by_time, cells, pieces.cumulative_hazard)
    # Changes made by processes cancel only to rounding.
    return ByPast(*(np.maximum(table, 0) for table in expected))


def _by_time_since(
    parts: EpisodeParts, last_age: Floats, times: Floats
) -> tuple[EpisodeParts, Ints]:
    """Cut parts where the time since `last_age` enters a new class, and give each piece's class."""
    start, stop, *_ = parts.stretches
    part, time_class, first, last = _cut(start, stop, last_age[parts.rows], times)
    return parts.take(part).between(first, last), time_class


@compiled
def _cut(
    start: Floats, stop: Floats, origin: Floats, times: Floats
) -> tuple[Ints, Ints, Floats, Floats]:
    """List each piece's part, class, start and stop. A part with no origin has no pieces."""
    room = len(start) * len(times)
    part, time_class = np.empty((2, room), np.intp)
    first, last = np.empty((2, room))
    found = 0
    for index in range(len(start)):
        if np.isnan(origin[index]):
            continue
        age = start[index]
        for column in range(len(times)):
            end = stop[index]
            if column + 1 < len(times):
                end = min(end, origin[index] + times[column + 1])
            if end > age:
                part[found], time_class[found] = index, column
                first[found], last[found] = age, end
                found += 1
                age = end
    return part[:found], time_class[:found], first[:found], last[:found]


@compiled
def _look_back(
    woman: Ints, exit_: Floats, is_counted: Flags, class_of_count: Ints
) -> tuple[Ints, Floats]:
    count_class = np.empty(len(woman), np.intp)
    last_age = np.empty(len(woman))
    count = 0
    age = np.nan
    for row in range(len(woman)):
        if row and woman[row] != woman[row - 1]:
            count = 0
            age = np.nan
        count_class[row] = class_of_count[min(count, len(class_of_count) - 1)]
        last_age[row] = age
        if is_counted[row]:
            count += 1
            age = exit_[row]
    return count_class, last_age


@compiled
def _add_observed(
    episodes: Episodes, rows: Ints, size: int, past: Past, times: Floats, out: ByPast
) -> None:
    for row in rows:
        replicate = episodes.woman[row] // size
        out.by_count[replicate, past.count_class[row]] += 1
        if not np.isnan(past.last_age[row]):
            column = 0
            for time in times[1:]:
                column += episodes.exit[row] > past.last_age[row] + time
            out.by_time[replicate, column] += 1


@compiled_in_place
def _add_expected(
    curve: AgeCurve,
    stretches: Stretches,
    rows: Ints,
    replicate: Ints,
    past: Past,
    times: Floats,
    out: ByPast,
) -> None:
    """Take each stretch through the classes of time, and add to each the hazard gathered in it."""
    start, stop, weights, _, _ = stretches
    for index in range(len(rows)):
        row = np.uintp(rows[index])
        own, weight = np.uintp(replicate[row]), weights[index]
        _, so_far = look_up(curve, start[index])
        _, at_stop = look_up(curve, stop[index])
        out.by_count[own, np.uintp(past.count_class[row])] += weight * (at_stop - so_far)
        last_age = past.last_age[row]
        if np.isnan(last_age):
            continue
        column = np.uintp(0)
        for time in times[1:]:
            class_end = last_age + time
            if class_end >= stop[index]:
                break
            if class_end > start[index]:
                _, at_class_end = look_up(curve, class_end)
                out.by_time[own, column] += weight * (at_class_end - so_far)
                so_far = at_class_end
            column += np.uintp(1)
        out.by_time[own, column] += weight * (at_stop - so_far)
