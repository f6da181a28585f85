"""Event files with a time and a cause in each row: a row per person, episode or transition."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError, no_effect
from cohortsim.language import Note
from cohortsim.readers.events import event_names as named
from cohortsim.readers.events.causes import in_scenario_terms, read_causes
from cohortsim.readers.events.codes import first_rows
from cohortsim.readers.events.context import Reading
from cohortsim.readers.events.reading_options import NOT_THERE
from cohortsim.readers.events.stays import Stays, renamed
from cohortsim.readers.events.times import (
    HALF_A_YEAR,
    Ages,
    are_whole,
    possible_ages,
    read_ages,
    read_durations,
    read_entries,
    reject_times,
)
from cohortsim.readers.events.transitions import as_scenario_transitions, states_after
from cohortsim.readers.names import flag, listed
from cohortsim.support.arrays import Flags, Floats

_MOST_DECIMALS = 6


def stays_from_rows(reading: Reading) -> tuple[Stays, Ages, Floats | None]:
    """The episodes, the columns as ages, and the age at each row's interview if there is one."""
    columns = reading.columns
    times = [columns.time] if columns.time else []
    ages = read_ages(reading, times, [columns.entry, columns.interview])
    state = _states(reading)
    event = _events(reading, state)
    entries = read_entries(reading, ages)
    last_seen = None
    if columns.interview:
        last_seen = possible_ages(reading, ages, columns.interview)
    # One date for everybody is where the observation begins, not where each row does.
    starts = None
    if columns.entry not in columns.for_all:
        starts = entries
    if columns.duration:
        starts, exits = _from_durations(reading, ages, entries)
    else:
        exits = possible_ages(reading, ages, times[0])
    filled = np.isnan(exits).any()
    exits = _with_empty_exits_filled(reading, exits, event, last_seen)
    stays = Stays(reading, np.arange(len(exits)), exits, exits, event, state)
    if starts is not None:
        stays = replace(stays, entry=starts)
    stays = _sorted(_without_repeated_rows(stays), has_entries=starts is not None)
    if reading.rules.moves is not None:
        stays = _in_scenario_terms(stays)
    events = dict.fromkeys([*stays.event.categories, *(reading.rules.moves or ())])
    reading.rules = replace(reading.rules, events=tuple(events))
    reading.rules.check_ending()
    stays = stays.checked()
    if last_seen is None:
        _check_end_of_observation(stays)
    else:
        stays = _followed_to_interview(stays, ages, last_seen, has_filled=bool(filled))
    if stays.state is None:
        stays = stays.with_states()
    if starts is None and entries is not None:
        stays = stays.observed_from(entries)
    return stays, ages, last_seen


def _states(reading: Reading) -> pd.Categorical | None:
    name = reading.columns.state
    if name is None:
        return None
    state = reading.table.categories(name)
    reading.require(name, state.isna())
    if reading.columns.are_cohortsims_own or state.categories.str.casefold().is_unique:
        return state
    # As with causes, `Well` and `WELL` are one, in the spelling that comes first.
    spellings = {text.casefold(): text for text in reversed(state.categories)}
    return renamed(
        state, {n: spellings[text.casefold()] for n, text in enumerate(state.categories)}
    )


def _events(reading: Reading, state: pd.Categorical | None) -> pd.Categorical:
    """Each row's event. A move to the state that a person is already in is none."""
    if state is None or not reading.to_states:
        return read_causes(reading)
    event = read_causes(reading, list(state.categories))
    destination = reading.table.categories(str(reading.columns.cause))
    numbers = {text.casefold(): number for number, text in enumerate(state.categories)}
    as_state = np.array(
        [*(numbers.get(text.casefold(), -1) for text in destination.categories), -1]
    )
    stays_put = (as_state[destination.codes] == state.codes) & state.notna()
    if stays_put.any():
        reading.notes.append(Note("events.staying"))
        event[stays_put] = np.nan
    return event.remove_unused_categories()


def _in_scenario_terms(stays: Stays) -> Stays:
    if stays.state is None:
        return replace(stays, event=in_scenario_terms(stays.reading, stays.event))
    return as_scenario_transitions(stays)


def _from_durations(reading: Reading, ages: Ages, entries: Floats | None) -> tuple[Floats, Floats]:
    """Each row's entry and exit. Without entries, a person's rows follow on in the file's order."""
    durations = read_durations(reading, ages)
    person = reading.person
    if entries is None or reading.columns.entry in reading.columns.for_all:
        if entries is None:
            start = np.zeros(len(person))
        else:
            start = entries
        return _end_to_end(start, durations, person)
    order = np.lexsort((durations > 0, entries, person))
    starts, lengths = entries[order], durations[order]
    gaps = np.abs(starts - np.roll(starts + lengths, 1))
    same_person = np.diff(person[order], prepend=-1) == 0
    if _are_completed_ages(reading, ages, entries, durations):
        reading.notes.append(Note("events.completed_ages", {"column": reading.columns.entry}))
        ages.resolution = 1  # An exit that falls on a whole age errs on neither side.
        runs = np.cumsum(~(same_person & (gaps < 1)))
        starts, stops = _end_to_end(starts + HALF_A_YEAR, lengths, runs)
    else:
        # An entry and a duration, each rounded, add up to nearly the next entry.
        follows = same_person & (gaps <= 1.5 * _last_decimal(np.append(entries, durations)))
        stops = np.where(np.roll(follows, -1), np.roll(starts, -1), starts + lengths)
    back = np.argsort(order)
    return starts[back], stops[back]


def _end_to_end(starts: Floats, lengths: Floats, groups: np.ndarray) -> tuple[Floats, Floats]:
    """Lay each group's lengths one after another, from the start of its first."""
    origin = pd.Series(starts).groupby(groups).transform("first")
    stops = origin + pd.Series(lengths).groupby(groups).cumsum()
    return stops.groupby(groups).shift().fillna(origin).to_numpy(), stops.to_numpy()


def _are_completed_ages(reading: Reading, ages: Ages, entries: Floats, durations: Floats) -> bool:
    name = reading.columns.entry
    if reading.layout or name in ages.dated or not named.is_named(name, named.AGE):
        return False
    firsts = pd.Series(entries).groupby(reading.person).min()
    return are_whole(entries) and not are_whole(durations) and firsts.nunique() > 1


def _last_decimal(values: Floats) -> float:
    """The unit to which the values were rounded. Whole numbers are taken as exact."""
    sample = np.nan_to_num(values[:: max(1, len(values) // 10_000)])
    for decimals in range(_MOST_DECIMALS):
        if np.allclose(sample, sample.round(decimals), rtol=0, atol=1e-9):
            if decimals:
                return 10.0**-decimals
            return 0.0
    # Stata keeps seven digits by default.
    return max(10.0**-_MOST_DECIMALS, 2e-7 * float(sample.max()))


def _with_empty_exits_filled(
    reading: Reading, exits: Floats, event: pd.Categorical, last_seen: Floats | None
) -> Floats:
    """Those still at risk often have no exit. Theirs is the interview."""
    name = str(reading.columns.time or reading.columns.duration)
    empty = np.isnan(exits)
    censored = np.asarray(event.isna())
    if last_seen is not None:
        if count := int(reading.remaining(empty & censored).sum()):
            reading.notes.append(Note("events.empty_exit", {"column": name, "count": count}))
        exits = np.where(empty & censored, last_seen, exits)
    else:
        faulty = reading.remaining(empty & censored)
        # Leaving them out would keep only those who had the event.
        if faulty.sum() > reading.remaining(censored).sum() / 2:
            reading.table.refuse(
                faulty,
                f"column '{name}' has no value, and there is no event.",
                "If these people were still at risk when the study ended, give that age or date, "
                f"or its column, with {flag('interview', 'COLUMN')}.",
            )
    reading.require(name, np.isnan(exits))
    return exits


def _without_repeated_rows(stays: Stays) -> Stays:
    """A file with a row for each visit repeats the person's one time and cause in all of them."""
    person = stays.reading.person
    neighbours_differ = (person[1:] == person[:-1]) & (stays.exit[1:] > stays.exit[:-1])
    if person.max() + 1 == len(person) or neighbours_differ.any():
        return stays
    first = first_rows(person)
    for values in (stays.exit, stays.entry, stays.event.codes):
        if not np.array_equal(values, values[first][person], equal_nan=True):
            return stays
    counts = {"rows": len(person), "count": len(first)}
    stays.reading.notes.append(Note("events.repeated_rows", counts))
    return stays.take(first)


def _sorted(stays: Stays, *, has_entries: bool) -> Stays:
    """The rows in order of person and age. Without entries, each starts where the last ended."""
    stays = stays.remaining()
    ids = stays.reading.ids
    is_number = ids.dtype.kind in "iu" and not ids.hasnans
    person = (ids.to_numpy() if is_number else stays.reading.person)[stays.rows]
    starts, exits = stays.entry, stays.exit
    # Events at one age keep the file's order, but nothing follows a death or a censoring.
    closes = stays.ends | np.asarray(stays.event.isna())
    instant = (exits[1:] == exits[:-1]) & (starts[1:] == starts[:-1])
    ordered = (starts[1:] >= exits[:-1]) & ~(instant & closes[:-1] & ~closes[1:])
    in_order = np.where(person[1:] == person[:-1], ordered, person[1:] > person[:-1]).all()
    if not in_order:
        stays = stays.take(np.lexsort((closes, exits, starts, person)))
    if has_entries:
        return stays
    stays = replace(stays, entry=np.where(stays.first, 0.0, np.roll(stays.exit, 1)))
    _check_one_clock(stays)
    return stays


def _check_one_clock(stays: Stays) -> None:
    """Without entries, a person's times must be ages on one clock, and not separate waits."""
    reading = stays.reading
    resumed = np.asarray(stays.event.isna()) & ~stays.last
    if stays.state is not None or not resumed.any():
        return
    time = str(reading.columns.time)
    backwards = ~stays.first & (stays.rows < np.roll(stays.rows, 1))
    if backwards.any():
        faulty = stays.rows_of(resumed)
        reading.table.refuse(
            faulty,
            f"the id {reading.table.cell(str(reading.columns.id), faulty)} is censored here, but "
            f"has a later time in another row, and the times in '{time}' are not in order.",
            f"If each counts from the row before, give {flag('duration', time)}. If the rows are "
            f"different kinds of event, choose one with {flag('where', 'COLUMN=VALUE')}. If they "
            f"are different units, such as eyes, give {flag('id', NOT_THERE)}. If they are "
            "ages in one life, sort the rows.",
        )
    if (resumed & (np.roll(stays.exit, -1) == stays.exit)).any():
        reading.cautions.append(Note("events.censored_twice", {"column": reading.columns.id}))


def _left_open(stays: Stays) -> Flags:
    """Mark the last episodes whose event does not end the history."""
    return stays.last & np.asarray(stays.event.notna()) & ~stays.ends


def _check_end_of_observation(stays: Stays) -> None:
    """A list of transitions does not say how long each person was followed after the last."""
    reading = stays.reading
    if "interview" in reading.columns.settled or stays.event.isna().any():
        return
    if reading.columns.entry and reading.columns.entry not in reading.columns.for_all:
        return
    outlived = np.unique(stays.event.codes[~stays.last])
    if (faulty := _left_open(stays) & np.isin(stays.event.codes, outlived)).any():
        at = int(faulty.argmax())
        raise CohortsimError(
            f"{reading.table.place(int(stays.rows[at]))}: this history stops at '{stays.event[at]}'"
            ", after which others go on, and no row is censored. Give the age or date to which "
            f"people were followed with {flag('interview', 'AGE')}, or if each was followed only "
            f"to the last row, {flag('interview', NOT_THERE)}."
        )


def _followed_to_interview(
    stays: Stays, ages: Ages, last_seen: Floats, *, has_filled: bool
) -> Stays:
    """Stop each history at the interview, and carry on to it those that have not ended."""
    reading = stays.reading
    name = str(reading.columns.interview)
    changed = has_filled
    late = stays.exit > last_seen[stays.rows]
    if name in reading.columns.for_all and late.any():
        changed = True
        stays = _cut(stays, last_seen)
    elif late.any():
        time = str(reading.columns.time or reading.columns.duration)
        latest = last_seen + ages.doubt(time) + ages.doubt(name)
        if (faulty := stays.rows_of(stays.exit > latest[stays.rows])).any():
            reject_times(reading, time, faulty, "after_interview", f"is after '{name}'.")
        stays = stays.remaining()
    if reading.to_states or not stays.first.all():
        reading.require(name, stays.rows_of(_left_open(stays)) & np.isnan(last_seen))
        stays = stays.remaining()
        if (unended := _left_open(stays) & (stays.exit <= last_seen[stays.rows])).any():
            return _extended(stays, unended, last_seen)
    # Whether anybody outlives a simulation is chance, so its end may rightly change nothing.
    if not changed and name in reading.columns.for_all and reading.layout != "MicSim":
        raise no_effect("interview", "when every history already has its own end")
    return stays


def _cut(stays: Stays, last_seen: Floats) -> Stays:
    until = last_seen[stays.rows]
    late = stays.exit > until
    kept = ~late | (stays.entry < until)
    if not kept.any():
        raise CohortsimError("nobody is observed before the age or date of --interview.")
    if count := int((late & stays.event.notna()).sum()):
        stays.reading.notes.append(Note("events.cut", {"count": count}))
    event = stays.event.copy()
    event[late] = np.nan
    return replace(stays, exit=np.minimum(stays.exit, until), event=event).take(kept)


def _extended(stays: Stays, unended: Flags, last_seen: Floats) -> Stays:
    """Add a censored episode after each of these."""
    reading = stays.reading
    events = stays.event[unended].remove_unused_categories().categories
    values = {"count": int(unended.sum()), "events": listed(events, most=6)}
    reading.notes.append(Note("events.followed_on", values))
    outlived = set(stays.event[~stays.last].dropna())
    doubtful = [event for event in events if event not in outlived]
    if doubtful and reading.rules.moves is None and reading.rules.ending is None:
        reading.cautions.append(Note("events.may_end", {"event": doubtful[0]}))

    after = None
    if stays.state is not None:
        after = states_after(stays, unended)
    places = np.repeat(np.arange(len(unended)), 1 + unended)
    added = np.diff(places, prepend=-1) == 0
    longer = stays.take(places)
    longer.event[added] = np.nan
    entry = np.where(added, longer.exit, longer.entry)
    exit_ = np.where(added, last_seen[longer.rows], longer.exit)
    state = longer.state
    if state is not None and after is not None:
        state = state.add_categories(
            [name for name in dict.fromkeys(after) if name not in state.categories]
        )
        state[added] = after
    return replace(longer, entry=entry, exit=exit_, state=state)
