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
from cohortsim.model.ages import AgeGrid, age_grid
from cohortsim.model.graph import END
from cohortsim.model.multistate_model import Model
from cohortsim.model.transition_hazards import NOT_STARTED
from cohortsim.support.arrays import Flags, Floats, Ints
from cohortsim.support.jit import compiled
from cohortsim.validation.exposures import EpisodeParts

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


def expected_from_rates(
    lives: Lives, grid: AgeGrid, rates: Floats, past: Past, times: Floats
) -> ByPast:
    """The expected events, where the hazard is one of `rates` in each state and cell of age."""
    cumulative = np.zeros_like(rates)
    cumulative[:, 1:] = grid.cell_width * rates[:, :-1].cumsum(axis=1)
    table = _CumulativeHazard(grid.start, grid.cell_width, rates, cumulative)
    expected = ByPast.zeros(lives.replicates, times)
    at_risk = rates.max(axis=1) > 0
    _add_expected(lives.episodes, at_risk, lives.size, table, past, times, expected)
    return expected


def expected_from_parts(
    lives: Lives, parts: Sequence[EpisodeParts], past: Past, times: Floats
) -> ByPast:
    """The expected events, from each woman's own hazard in the `parts` of her episodes."""
    expected = ByPast.zeros(lives.replicates, times)
    for part in parts:
        replicate = lives.episodes.woman[part.rows] // lives.size
        cells = replicate * len(COUNT_CLASSES) + past.count_class[part.rows]
        sums = np.bincount(cells, part.cumulative_hazard, expected.by_count.size)
        expected.by_count[:] += sums.reshape(expected.by_count.shape)

        pieces, time_class = _by_time_since(part, past.last_age, times)
        cells = lives.episodes.woman[pieces.rows] // lives.size * len(times) + time_class
        sums = np.bincount(cells, pieces.cumulative_hazard, expected.by_time.size)
        expected.by_time[:] += sums.reshape(expected.by_time.shape)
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


class _CumulativeHazard(NamedTuple):
    """A hazard that is constant in each cell. The two tables are by state and cell."""

    start: float
    cell_width: float
    rates: Floats
    at_cell_start: Floats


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


@compiled
def _add_expected(
    episodes: Episodes,
    at_risk: Flags,
    size: int,
    table: _CumulativeHazard,
    past: Past,
    times: Floats,
    out: ByPast,
) -> None:
    """Walk each episode through the classes of time, and add to each the hazard gathered in it."""
    # Plain arrays and a closure: passing a tuple of arrays to a function costs more than its work.
    woman, states, entry, exit_, _ = episodes
    first_age, cell_width, rates, at_cell_start = table
    count_class, last_age = past
    by_count, by_time = out
    cells_per_year = 1 / cell_width
    last_cell = rates.shape[1] - 1.0

    def cumulative(state: int, age: float) -> float:
        years = age - first_age
        cell = np.uintp(min(max(years * cells_per_year, 0.0), last_cell))
        return float(at_cell_start[state, cell] + rates[state, cell] * (years - cell * cell_width))

    for row in range(len(woman)):
        state = states[row]
        if not at_risk[state]:
            continue
        replicate = woman[row] // size
        so_far = cumulative(state, entry[row])
        at_exit = cumulative(state, exit_[row])
        by_count[replicate, count_class[row]] += at_exit - so_far
        if np.isnan(last_age[row]):
            continue
        column = 0
        while column + 1 < len(times):
            class_end = last_age[row] + times[column + 1]
            if class_end >= exit_[row]:
                break
            if class_end > entry[row]:
                at_class_end = cumulative(state, class_end)
                by_time[replicate, column] += at_class_end - so_far
                so_far = at_class_end
            column += 1
        by_time[replicate, column] += at_exit - so_far
