"""Event files with a column for each event's age or date, and a row per person or per birth."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from cohortsim.errors import no_effect
from cohortsim.language import Note
from cohortsim.readers.events import event_names as named
from cohortsim.readers.events.causes import in_scenario_terms, read_causes
from cohortsim.readers.events.codes import (
    Cells,
    advice_on_code,
    first_rows,
    numbers_in,
    typical,
    unknown_cells,
    yes_or_no,
)
from cohortsim.readers.events.context import Reading
from cohortsim.readers.events.moves import Rules
from cohortsim.readers.events.people import personal_columns, varies_within
from cohortsim.readers.events.stays import Stays
from cohortsim.readers.events.times import (
    OLDEST_AGE,
    Ages,
    are_whole,
    are_years,
    centre,
    possible_ages,
    read_ages,
    read_durations,
    read_entries,
    reject_times,
)
from cohortsim.readers.names import flag, matching
from cohortsim.support.arrays import Flags, Floats, Ints
from cohortsim.support.text_columns import TEXT

_COMMON_CODES = (88, 97, 98, 99)
_RECORD_AGE = 120
_NO_EVENT = -1


class _Occurrences(NamedTuple):
    """Who had an event, and when."""

    event: str
    person: Ints
    age: Floats


def stays_from_columns(reading: Reading) -> tuple[Stays, Ages, Floats]:
    """The episodes, the columns as ages, and the age at which each row's person was last seen."""
    columns = reading.columns
    if reading.options.label and not columns.cause:
        raise no_effect("label", "when there is no column of causes")
    _check_one_person_to_an_id(reading)
    ages = read_ages(reading, columns.dating, [columns.entry, columns.interview])
    entries = read_entries(reading, ages)
    last_seen = _last_seen(reading, ages, entries)
    _apply_indicators(reading, ages, last_seen)
    for event, column in columns.events:
        last_seen = _check_event_ages(reading, ages, event, column, last_seen)
    _join_columns_in_reverse_order(reading, ages)
    closing = _closing_events(reading, last_seen)
    occurrences, repeating = _occurrences(reading, ages)
    stays = _in_order(reading, occurrences, repeating, closing, last_seen)
    if entries is not None:
        stays = stays.observed_from(entries)
    _check_number_of_children(reading, stays)
    return stays, ages, last_seen


def _repeats_people(reading: Reading) -> bool:
    return bool(reading.person.max() + 1 < len(reading.person))


def _check_one_person_to_an_id(reading: Reading) -> None:
    """Rows with one id must agree on whatever a person has only one of."""
    if not _repeats_people(reading):
        return
    table = reading.table
    for name in personal_columns(reading):
        faulty = reading.remaining(varies_within(table.stored(name), reading.person))
        if not faulty.any():
            continue
        repeats = len(reading.person) - reading.person.max() - 1
        problem = (
            f"the id {table.cell(str(reading.columns.id), faulty)} is repeated, with another "
            f"value in column '{name}'."
        )
        if faulty.sum() < repeats / 2 or repeats == 1:
            reading.reject(faulty, "columns_disagree", problem)
            continue
        advice = (
            f"If it takes several columns to tell people apart, give {flag('id', 'A,B')}. If the "
            f"rows are a panel's waves, choose one with {flag('where', 'COLUMN=VALUE')}."
        )
        table.refuse(faulty, problem, advice)


def _last_seen(reading: Reading, ages: Ages, entries: Floats | None) -> Floats:
    columns = reading.columns
    if columns.duration:
        if columns.interview:
            raise no_effect("interview", "when --duration says when each person was last seen")
        durations = read_durations(reading, ages)
        if entries is None:
            return durations
        return entries + durations
    if (name := columns.interview) is not None:
        if _has_events_within_completed_age(reading, ages, name):
            centre(reading, ages, name)
        return possible_ages(reading, ages, name).copy()
    # Where an event has not happened, the time beside its 0 says how long it was waited for.
    last_seen = np.full(len(reading.table), np.nan)
    for name in columns.indicators:
        last_seen = np.fmax(last_seen, ages.columns[name])
    return last_seen


def _has_events_within_completed_age(reading: Reading, ages: Ages, name: str) -> bool:
    """A birth at 24.7 to a woman aged 24 shows that her age is in completed years."""
    seen = ages.columns[name]
    if name in ages.dated or name in reading.columns.for_all or not are_whole(seen):
        return False
    excess = [ages.columns[column] - seen for column in reading.columns.dating]
    return any(((years > 0) & (years < 1)).any() for years in excess)


def _apply_indicators(reading: Reading, ages: Ages, last_seen: Floats) -> None:
    """Keep the time of an event only where its 0/1 column says that it happened."""
    for name, status in reading.columns.indicators.items():
        happened = yes_or_no(reading.table, status)
        assert happened is not None
        times = ages.columns[name]
        unknown_cells(reading, Cells(reading.table, status))
        reading.require(status, np.isnan(happened) & ~np.isnan(times))
        reading.require(name, (happened == 1) & np.isnan(times))
        if count := int(reading.remaining((happened == 0) & (times < last_seen)).sum()):
            reading.cautions.append(Note("events.followed_less", {"column": name, "count": count}))
        ages.columns[name] = np.where(happened == 1, times, np.nan)


def _check_event_ages(
    reading: Reading, ages: Ages, event: str, column: str, last_seen: Floats
) -> Floats:
    """Reject the ages that cannot be. Return `last_seen`, moved up to any event just after it."""
    times = ages.columns[column]

    def described(faulty: Flags, why: str) -> str:
        return f"puts '{event}' at age {times[faulty][0]:g}, {why}."

    if (faulty := reading.remaining(times < 0)).any():
        problem = described(faulty, "before the person's own birth")
        reject_times(reading, column, faulty, "before_birth", problem)
    doubt = ages.doubt(column) + ages.doubt(reading.columns.interview)
    if (faulty := reading.remaining(times > last_seen + doubt)).any():
        why = f"after the person was last seen at {last_seen[faulty][0]:g}"
        advice = ""
        if np.ptp(last_seen[faulty]) > 0 and typical(times) > OLDEST_AGE > typical(last_seen):
            advice = f"If it holds dates, name the date of birth with {flag('birth', 'COLUMN')}."
        reject_times(reading, column, faulty, "after_interview", described(faulty, why), advice)
    if (faulty := reading.remaining(times > _oldest(reading, ages, column))).any():
        advice = f"If it holds dates, name the date of birth with {flag('birth', 'COLUMN')}."
        if ages.origin:
            advice = f"Check what the dates count, which {flag('dates', 'FORM')} can say."
        problem = described(faulty, "which nobody reaches")
        reject_times(reading, column, faulty, "too_old", problem, advice)
    _check_for_codes(reading, ages, event, column, last_seen)
    if (late := times > last_seen).any():
        if column in ages.mid_year and column != reading.in_completed_months:
            ages.columns[column] = np.where(late & ages.mid_year[column], last_seen, times)
        return np.where(ages.columns[column] > last_seen, ages.columns[column], last_seen)
    return last_seen


def _oldest(reading: Reading, ages: Ages, column: str) -> float:
    """The latest time at which an event can be. Times in days have no such limit."""
    times = ages.columns[column]
    is_duration = column in reading.columns.indicators or named.is_named(
        column, named.LIKELY_DURATION
    )
    is_age = column in ages.dated or named.is_named(column, named.AGE)
    if is_duration and not (is_age or are_years(times)):
        return np.inf
    # Simulated lives run on past any real one, but unlike a code or a slip they thin out slowly.
    simulated = ((times > _RECORD_AGE) & (times <= OLDEST_AGE)).any()
    if simulated:
        return 2 * OLDEST_AGE
    return OLDEST_AGE


def _check_for_codes(
    reading: Reading, ages: Ages, event: str, column: str, last_seen: Floats
) -> None:
    """Ask about ages that are possible, but more likely stand for something else."""
    if column in reading.columns.indicators or column in ages.dated:
        return
    times = ages.columns[column]
    never_empty = len(times) >= 20 and not np.isnan(times).any()
    if never_empty and 0.2 < (times == last_seen).mean() < 1:
        reading.cautions.append(Note("events.needs_status", {"column": column}))
    if reading.options.none or column == reading.in_completed_months:
        return
    stored = times - ages.doubt(column)
    for code in (0, *_COMMON_CODES):
        found = reading.remaining(stored == code)
        crowded = found.sum() > max(2, (0.5 if code == 0 else 0.2) * len(times))
        if found.any() and (crowded or named.kind_of(event) == "birth"):
            reading.table.refuse(
                found,
                f"{code} in column '{column}' puts '{event}' at age {code}, which looks like a "
                "code.",
                f"{advice_on_code(reading, column, str(code))} If it is an age, give "
                f"{flag('none', 'NA')}.",
            )


def _join_columns_in_reverse_order(reading: Reading, ages: Ages) -> None:
    """Numbered columns are a first, a second and so on, unless the latest comes first."""
    if reading.options.event:
        return
    events = reading.columns.events
    for kind in ("birth", "union"):
        own = [pair for pair in events if named.kind_of(pair[0]) == kind]
        own.sort(key=lambda pair: named.meaning(pair[0])[1])
        if len({event for event, _ in own if named.stated_order(event) is not None}) < 2:
            continue
        gaps = ages.columns[own[1][1]] - ages.columns[own[0][1]]
        pattern = re.sub(r"\d+", "*", own[0][1])
        numbered = "*" in pattern and not re.search(r"\*(st|nd|er)", pattern)
        if numbered and (gaps < 0).sum() > (gaps > 0).sum():
            events[:] = [(kind if pair in own else pair[0], pair[1]) for pair in events]
            reading.notes.append(Note("events.latest_first", {"event": kind, "pattern": pattern}))
        elif numbered and reading.rules.moves is None:
            reading.notes.append(Note("events.numbered", {"event": kind, "pattern": pattern}))


def _closing_events(reading: Reading, last_seen: Floats) -> list[_Occurrences]:
    """Beside the events' own columns, a column of causes says what happened when last seen."""
    if not reading.columns.cause:
        return []
    causes = in_scenario_terms(reading, read_causes(reading))
    lead = first_rows(reading.person)
    reading.require(
        reading.columns.interview or reading.columns.cause, causes.notna() & np.isnan(last_seen)
    )
    found = []
    for event in causes.categories:
        people = np.flatnonzero((causes == event)[lead])
        found.append(_Occurrences(event, people, last_seen[lead[people]]))
    return found


def _occurrences(reading: Reading, ages: Ages) -> tuple[list[_Occurrences], set[str]]:
    """Each column's occurrences, and the events that the file can hold more than once."""
    places = Counter(event for event, _ in reading.columns.events)
    repeating = {event for event, count in places.items() if count > 1}
    found = []
    for event, column in reading.columns.events:
        times = ages.columns[column]
        rows = np.flatnonzero(~np.isnan(times))
        if _repeats_people(reading):
            if _has_a_row_each(reading, event, column, times, rows, alone=places[event] == 1):
                repeating.add(event)
            else:
                rows = rows[np.unique(reading.person[rows], return_index=True)[1]]
        found.append(_Occurrences(event, reading.person[rows], times[rows]))
    for event in places:
        _check_enough_columns(reading, event, [own for own in found if own.event == event])
    return found, repeating


def _check_enough_columns(reading: Reading, event: str, columns: list[_Occurrences]) -> None:
    """If many people fill all of an event's columns, some will have had more events."""
    fullest = min(len(own.person) for own in columns)
    if len(columns) > 1 and fullest >= max(10, 0.1 * (reading.person.max() + 1)):
        values = {"event": event, "columns": len(columns), "count": fullest}
        reading.cautions.append(Note("events.columns_full", values))


def _has_a_row_each(
    reading: Reading, event: str, column: str, times: Floats, rows: Ints, *, alone: bool
) -> bool:
    """Whether a person's rows are so many occurrences of this event, or only repeat the one."""
    differs = np.zeros(len(times), bool)
    if len(rows):
        people = pd.factorize(reading.person[rows])[0]
        differs[rows] = varies_within(pd.Series(times[rows]), people)
    can_repeat = alone and named.stated_order(event) is None and not reading.rules.ends(event)
    if can_repeat and (differs.any() or named.is_named(column, "b3")):
        people_with_it = len(np.unique(reading.person[rows]))
        reading.notes.append(Note("events.row_each", {"event": event, "column": column}))
        if people_with_it == reading.person.max() + 1:
            reading.cautions.append(Note("events.only_with_event", {"event": event}))
        return True
    if (faulty := reading.remaining(differs)).any():
        reading.reject(
            faulty,
            "columns_disagree",
            f"the id {reading.table.cell(str(reading.columns.id), faulty)} is repeated, with "
            f"another value in column '{column}', and '{event}' happens only once.",
            f"If the rows are a person's births, give {flag('event', f'birth={column}')}."
            if named.kind_of(event) == "birth" and alone
            else "",
        )
    return False


def _in_order(
    reading: Reading,
    occurrences: list[_Occurrences],
    repeating: set[str],
    closing: list[_Occurrences],
    last_seen: Floats,
) -> Stays:
    """An episode for each of a person's events, and one more unless the last closes the history."""
    lead = first_rows(reading.person)
    until = last_seen[lead]
    occurrences, repeating, until = _by_scenario_names(reading, occurrences, repeating, until)
    occurrences += _no_later_than(closing, until)
    events = tuple(dict.fromkeys(own.event for own in occurrences))
    counts = Counter(own.event for own in occurrences)
    once = [event for event in events if counts[event] == 1 and event not in repeating]
    rules = reading.rules = replace(reading.rules, events=events, once=once)
    rules.check_ending()

    closers = {own.event for own in closing} | _never_outlived(reading, occurrences, until)
    goes_on = np.ones(len(lead), bool)
    for own in occurrences:
        if rules.ends(own.event) or own.event in closers:
            goes_on[own.person] = False
    _require_last_seen(reading, goes_on[reading.person] & np.isnan(last_seen))
    # Among events at the same age, this order decides.
    occurrences.sort(key=lambda own: (own.event in closers, *_precedence(own.event, rules)))
    codes = [np.full(len(own.person), events.index(own.event), np.int16) for own in occurrences]
    codes.append(np.full(goes_on.sum(), _NO_EVENT, np.int16))
    person = np.concatenate([*(own.person for own in occurrences), np.flatnonzero(goes_on)])
    exits = np.concatenate([*(own.age for own in occurrences), until[goes_on]])
    order = np.lexsort((exits, person))
    person, exits = person[order], exits[order]
    entries = np.where(np.diff(person, prepend=-1) != 0, 0.0, np.roll(exits, 1))
    event = pd.Categorical.from_codes(np.concatenate(codes)[order], pd.Index(events, dtype=TEXT))
    return Stays(reading, lead[person], entries, exits, event).remaining().checked().with_states()


def _require_last_seen(reading: Reading, missing: Flags) -> None:
    columns = reading.columns
    if name := columns.interview or columns.duration:
        reading.require(name, missing)
    elif (faulty := reading.remaining(missing)).any():
        reading.table.refuse(
            faulty,
            "nothing says when this person was last seen, so the time at risk is unknown.",
            f"Give a column of interview dates or ages, or one for all, with "
            f"{flag('interview', 'COLUMN')}.",
        )


def _never_outlived(reading: Reading, occurrences: list[_Occurrences], until: Floats) -> set[str]:
    """Of the events with a time and a status, those at which the follow-up always stops."""
    events = {event for event, name in reading.columns.events if name in reading.columns.indicators}
    return {
        own.event
        for own in occurrences
        if own.event in events and (own.age == until[own.person]).all()
    }


def _no_later_than(occurrences: list[_Occurrences], until: Floats) -> list[_Occurrences]:
    kept = []
    for event, person, age in occurrences:
        seen = ~(age > until[person])
        kept.append(_Occurrences(event, person[seen], age[seen]))
    return kept


def _by_scenario_names(
    reading: Reading, occurrences: list[_Occurrences], repeating: set[str], until: Floats
) -> tuple[list[_Occurrences], set[str], Floats]:
    """Name the events as the scenario does, which may have one for each order of birth.

    If the file has only the first of an event that the scenario repeats, observation stops there.
    """
    rules = reading.rules
    if rules.moves is None:
        return occurrences, repeating, until
    found = []
    for event, column in dict(reading.columns.events).items():
        own = [one for one in occurrences if one.event == event]
        person = np.concatenate([one.person for one in own])
        age = np.concatenate([one.age for one in own])
        advice = f"Name it with {flag('event', f'EVENT={column}')}."
        if event in repeating:
            found += _by_order(reading, _Occurrences(event, person, age), advice)
            continue
        name = rules.known_as(event, advice)
        found.append(_Occurrences(name, person, age))
        if name in rules.recurring and name != event and named.stated_order(event) == 1:
            until = until.copy()
            until[person] = np.fmin(until[person], age)
            reading.notes.append(Note("events.first_only", {"column": column, "event": name}))
    return _no_later_than(found, until), set(rules.recurring), until


def _by_order(reading: Reading, own: _Occurrences, advice: str) -> list[_Occurrences]:
    first, later = reading.rules.by_order(own.event, advice)
    order = np.lexsort((own.age, own.person))
    person, age = own.person[order], own.age[order]
    earlier = np.arange(len(person)) - person.searchsorted(person)
    chosen = {name: earlier == count for count, name in enumerate(first)}
    if later is not None:
        chosen[later] = earlier >= len(first)
    elif (earlier >= len(first)).any():
        reading.notes.append(Note("events.later_unread", {"event": own.event, "last": first[-1]}))
    return [_Occurrences(name, person[rows], age[rows]) for name, rows in chosen.items()]


def _precedence(event: str, rules: Rules) -> tuple[bool, int, int]:
    """Endings come last; before them, the scenario's order, or first births before second ones."""
    kind, order = named.meaning(event)
    if rules.moves is None:
        return rules.ends(event), order, {"union": 0, "separation": 2}.get(kind, 1)
    # A first birth comes before its twin, wherever the scenario lists the later births.
    is_later = event in rules.recurring and named.kind_of(event) == "birth"
    return rules.ends(event), is_later, list(rules.moves).index(event)


def _check_number_of_children(reading: Reading, stays: Stays) -> None:
    """A mother whose birth has no date would pass for childless."""
    births = [name for name in stays.event.categories if named.kind_of(name) == "birth"]
    counted = matching(reading.free, f"{named.CHILDREN}|v201")
    if not (births and counted) or reading.columns.entry:
        return
    children = numbers_in(reading.table, counted[0])
    if children is None:
        return
    with_birth = np.zeros(reading.person.max() + 1, bool)
    with_birth[reading.person[stays.rows[stays.event.isin(births)]]] = True
    undated = reading.remaining((children > 0) & (children < 50) & ~with_birth[reading.person])
    if count := len(np.unique(reading.person[undated])):
        reading.cautions.append(Note("events.undated", {"column": counted[0], "count": count}))
