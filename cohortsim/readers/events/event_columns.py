"""Finding what each column of an event file is for by its name, and testing that on its values."""

from __future__ import annotations

import re
from collections import Counter

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError
from cohortsim.language import Note
from cohortsim.readers.events import event_names as named
from cohortsim.readers.events.codes import numbers_in, typical, yes_or_no
from cohortsim.readers.events.context import Reading
from cohortsim.readers.events.given_columns import status_beside
from cohortsim.readers.events.reading_options import NOT_THERE, ROLES
from cohortsim.readers.events.times import OLDEST_AGE, holds_ages
from cohortsim.readers.names import flag, listed, matching, plain
from cohortsim.support.arrays import Floats

_MOST_COLUMNS_TRIED = 30
_ROWS_TRIED = 100


def find_columns(reading: Reading) -> None:
    """Give a column to each role that is still open, where a name shows which."""
    columns = reading.columns
    fill(reading, "id", "id", named.ID)
    fill(reading, "entry", named.ENTRY)
    _find_entry_with_exit(reading)
    fill(reading, "birth", *named.BIRTH)
    vague = reading.table.find(named.BIRTH_OR_EVENT)
    if vague in reading.free and not holds_ages(reading.table, vague):
        fill(reading, "birth", named.BIRTH_OR_EVENT)
    if not columns.events:
        _find_time_and_cause(reading)
    if columns.events or not columns.cause:
        _find_event_columns(reading)
        if not columns.duration:
            fill(reading, "interview", *named.INTERVIEW[:-1])
            if not _are_times_since_entry(reading):
                fill(reading, "interview", named.INTERVIEW[-1])
    _find_weights(reading)
    if not columns.events and not ((columns.time or columns.duration) and columns.cause):
        raise CohortsimError(
            f"its columns ({listed(reading.table.names, most=25)}) do not say which hold the "
            f"events. Give {flag('time', 'COLUMN')} and {flag('cause', 'COLUMN')}, or "
            f"{flag('event', 'NAME=COLUMN')} for each column of ages or dates."
        )


def fill(reading: Reading, role: str, *patterns: str) -> None:
    """Give the role the free column whose name fits, and ask if several do."""
    if role in reading.columns.settled:
        return
    candidates = reading.free
    if role in ("entry", "time", "interview"):
        # A column of yes and no named `fin` is no exit.
        alike = []
        if patterns:
            alike = matching(candidates, "|".join(patterns))
        candidates = [name for name in alike if not _says_yes_or_no(reading, name)]
    names = matching(candidates, *patterns)
    if len(set(names)) > 1:
        raise CohortsimError(
            f"several columns could be the {role} ({listed(names)}). Choose one with "
            f"{flag(role, names[0])}."
        )
    if names:
        reading.columns.offer(role, names[0])


def _says_yes_or_no(reading: Reading, name: str) -> bool:
    start = reading.table.take(np.arange(min(len(reading.table), _ROWS_TRIED)))
    return not start.holds_numbers(name) and yes_or_no(start, name) is not None


def note_columns(reading: Reading) -> None:
    """Tell the user which columns were taken without being named."""
    columns = reading.columns
    if columns.are_cohortsims_own:
        return
    roles = {role: name for role, name in columns.roles.items() if name not in columns.spent}
    found = [f"{role} = {name}" for role, name in roles.items() if not reading.was_given(role)]
    if not reading.options.event:
        for event in dict.fromkeys(event for event, _ in columns.events):
            own = [column for name, column in columns.events if name == event]
            if len(own) == 1:
                span = own[0]
            else:
                span = f"{own[0]} ... {own[-1]}"
            # The event `birth` is not the person's own.
            found.append(f"event {event} = {span}" if event in ROLES else f"{event} = {span}")
    if found:
        reading.notes.append(Note("events.columns", {"columns": ", ".join(found)}))


def _find_entry_with_exit(reading: Reading) -> None:
    columns = reading.columns
    for entry, exit_ in named.ENTRIES_WITH_EXITS:
        exits = matching([columns.time] if columns.time else reading.free, exit_)
        if not (exits and matching(reading.free, entry)) or columns.events or columns.duration:
            continue
        # Beside a column that is plainly the time, these may be anything.
        if columns.time or not matching(reading.free, *named.TIME[:2]):
            fill(reading, "entry", entry)
            columns.offer("time", exits[0])


def _find_time_and_cause(reading: Reading) -> None:
    """Find nothing if events have columns of their own, and none is the time."""
    columns = reading.columns
    if not (columns.time or columns.duration or columns.cause):
        if not matching(reading.free, *named.TIME):
            return
        if not matching(reading.free, *named.TIME[:2]) and _dating(reading):
            return
    fill(reading, "cause", *named.CAUSE, named.DESTINATION)
    if not columns.cause:
        _find_indicator(reading)
    if not columns.cause:
        return
    if not columns.duration:
        _find_time(reading)
    if named.is_named(columns.cause, named.DESTINATION):
        reading.to_states = True
    if columns.entry or reading.to_states:
        fill(reading, "state", named.STATE)
    fill(reading, "interview", *_interview_beside_time(reading))
    if not columns.state:
        for name in _dating(reading):
            reading.notes.append(Note("events.kept_as_covariate", {"column": name}))


def _find_indicator(reading: Reading) -> None:
    """A yes-or-no column such as `death`, or one of censoring, in place of a column of causes."""
    marks = [name for name in _eventful(reading) if _is_indicator(reading, name)]
    marks = marks or matching(reading.free, named.CENSORING, named.FAILURE)
    if len(marks) == 1 and _is_indicator(reading, marks[0]):
        reading.columns.offer("cause", marks[0])


def _find_time(reading: Reading) -> None:
    columns = reading.columns
    guessed = "time" not in columns.settled
    fill(reading, "time", *named.TIME)
    dating = _dating(reading)
    if len(dating) == 1:
        columns.offer("time", dating[0])
    if columns.time is None:
        return
    if guessed and _is_time_since_entry(reading):
        columns.duration, columns.time = columns.time, None
    elif guessed and named.is_named(columns.time, named.PLAIN_AGE) and not columns.entry:
        _check_age_is_exit(reading, columns.time)
    elif named.is_named(columns.entry, named.AGE):
        _check_time_is_age(reading, columns.time, guessed=guessed)


def _is_time_since_entry(reading: Reading) -> bool:
    columns = reading.columns
    if columns.entry is None:
        return False
    if named.is_named(columns.time, named.DURATION):
        return True
    after_age = named.is_named(columns.entry, named.AGE)
    return named.is_named(columns.time, named.FOLLOW_UP) and after_age


def _check_time_is_age(reading: Reading, time: str, *, guessed: bool) -> None:
    """Beside an age at entry, a time of 1,500 is neither an age nor, without a birth, a date."""
    values = numbers_in(reading.table, time)
    if values is None or (reading.columns.birth and typical(values) > OLDEST_AGE):
        return
    in_units = guessed and re.search(r"_(months|meses|weeks|semanas|days|dias)$", plain(time))
    if in_units or typical(values, 0.9) > OLDEST_AGE:
        raise CohortsimError(
            f"column '{reading.columns.entry}' is an age at entry, but '{time}' is not an age at "
            f"exit. If it is the time since entry, give {flag('duration', time)}; or count from "
            f"the entry, with {flag('entry', NOT_THERE)}."
        )


def _check_age_is_exit(reading: Reading, age: str) -> None:
    """A column named `age` is as often the age at entry, with the follow-up in another column."""
    table = reading.table
    ages = numbers_in(table, age)
    measured = {}
    for name in [
        *matching(reading.free, named.LIKELY_DURATION),
        *reading.free[:_MOST_COLUMNS_TRIED],
    ]:
        values = numbers_in(table, name)
        if values is not None and not (values < 0).any() and pd.Series(values).nunique() > 2:
            measured[name] = values
    likely = matching(measured, named.LIKELY_DURATION)
    if reading.columns.id and ages is not None:
        ids = pd.factorize(table.stored(reading.columns.id))[0]
        follows = ids[1:] == ids[:-1]
        for name, values in measured.items():
            # Added to the age, a duration gives the age in the same person's next row.
            errors = np.abs(np.diff(ages) - values[:-1])[follows]
            if len(errors) > 2 and (errors < 1).mean() > 0.9 and np.ptp(values[:-1][follows]) >= 2:
                likely.insert(0, name)
    if likely:
        raise CohortsimError(
            f"column '{age}' could be the age at exit, or the age at entry with the time since "
            f"then in '{likely[0]}'. Give {flag('time', age)}, or `--entry {age} --duration "
            f"{likely[0]}`, or {flag('time', likely[0])} to count from the entry."
        )
    varied = [name for name, values in measured.items() if pd.Series(values).nunique() > 20]
    varied = [name for name in varied if not named.is_named(name, named.LIKELY_ID, "row_names")]
    if varied:
        about = {"column": age, "others": listed(varied, most=5)}
        reading.cautions.append(Note("events.age_as_exit", about))


def _interview_beside_time(reading: Reading) -> tuple[str, ...]:
    """A column of interviews is taken unasked only where some exits are empty."""
    time = reading.columns.time or reading.columns.duration
    if time and reading.table.is_blank(time).any():
        return named.INTERVIEW[:2]
    return ()


def _find_event_columns(reading: Reading) -> None:
    columns = reading.columns
    if columns.events or columns.duration:
        return
    if columns.time:
        _exit_as_event(reading, columns.time)
        return
    dating = _dating(reading)
    columns.events = [(named.event_in(name), name) for name in dating]
    if not dating:
        _find_times_with_status(reading)
    for event, count in Counter(event for event, _ in columns.events).items():
        if count > 1:
            same = [column for name, column in columns.events if name == event]
            raise CohortsimError(
                f"several columns could date '{event}' ({listed(same)}). Choose one with "
                f"{flag('event', f'{event}={same[0]}')}."
            )
    if reading.rules.moves is not None:
        columns.events = [(_repeating(reading, name) or name, at) for name, at in columns.events]
        columns.events = [pair for pair in columns.events if _in_scenario(reading, pair[0])]


def _are_times_since_entry(reading: Reading) -> bool:
    """Whether the events' times are of a follow-up, beside which `age` is no age at interview."""
    table, columns = reading.table, reading.columns
    age = table.find(named.INTERVIEW[-1])
    if age is None or "interview" in columns.settled:
        return False
    ages = numbers_in(table, age)
    for name in columns.dating:
        if named.is_named(name, named.AGE):
            return False
        if name in columns.indicators or status_beside(reading, name):
            return True
        times = None
        if named.is_named(name, named.LIKELY_DURATION):
            times = numbers_in(table, name)
        if ages is not None and times is not None and (times > ages + 1).mean() > 0.05:
            return columns.birth is None
    return False


def _exit_as_event(reading: Reading, time: str) -> None:
    """With no column of causes, an exit that is empty for some marks the event in the others."""
    columns = reading.columns
    fill(reading, "interview", *named.INTERVIEW[:2])
    if columns.interview and reading.table.is_blank(time).any():
        event = named.event_in(time)
        if not named.is_familiar(event):
            moves = reading.rules.moves
            if moves and len(moves) == 1:
                event = next(iter(moves))
            else:
                event = "event"
        columns.events = [(event, time)]
        columns.time = None


def _find_times_with_status(reading: Reading) -> None:
    """Events that each have a time and a 0/1 column, such as prtime and prstat."""
    for name in reading.free[:_MOST_COLUMNS_TRIED]:
        status = None
        if name in reading.free:
            status = status_beside(reading, name)
        if status and not _is_indicator(reading, name):
            event = re.sub(r"^(time|t)_|_?time$|_t$", "", plain(name))
            reading.columns.events.append((event, name))
            reading.columns.indicators[name] = status


def _repeating(reading: Reading, event: str) -> str | None:
    """For one of several numbered columns, the scenario's repeating event of that kind."""
    kind = named.kind_of(event)
    if sum(named.kind_of(other) == kind for other, _ in reading.columns.events) < 2:
        return None
    alike = [name for name in reading.rules.recurring if named.kind_of(name) == kind]
    if len(alike) == 1:
        return alike[0]
    return None


def _in_scenario(reading: Reading, event: str) -> bool:
    return named.among(event, reading.rules.moves or ()) is not None


def _eventful(reading: Reading) -> list[str]:
    """The free columns that are named after an event: the scenario's, or a familiar one."""
    events = {name: named.event_in(name) for name in reading.free}
    if not reading.rules.moves:
        return [name for name, event in events.items() if named.is_familiar(event)]
    repeating = {named.kind_of(event) for event in reading.rules.recurring}
    return [
        name
        for name, event in events.items()
        if _in_scenario(reading, event)
        or (named.stated_order(event) is not None and named.kind_of(event) in repeating)
    ]


def _dating(reading: Reading) -> list[str]:
    return [name for name in _eventful(reading) if not _is_indicator(reading, name)]


def _is_indicator(reading: Reading, name: str) -> bool:
    """Yes or no, or a few categories, and so not an age."""
    if named.event_in(name) != plain(name):
        return False
    values = [plain(value) for value in reading.table.categories(name).categories[:20]]
    codes = all(value in ("0", "1", "2") or not value[:1].isdecimal() for value in values)
    return bool(values) and codes and not any(re.search(r"\d{4}", value) for value in values)


def _find_weights(reading: Reading) -> None:
    fill(reading, "weights", named.WEIGHT)
    if "weights" in reading.columns.settled:
        return
    vague = matching(reading.free, named.WEIGHT_OR_MASS)
    values = None
    if vague:
        values = numbers_in(reading.table, vague[0])
    if values is None or np.isnan(values).all():
        return
    like_kilos_or_pounds = not ((values < 25) | (values > 350)).any()
    has_height = reading.table.find(r"height|altura|talla|estatura|bmi|imc")
    if like_kilos_or_pounds or _are_like_birth_weights(values) or has_height:
        raise CohortsimError(
            f"column '{vague[0]}' could be a sampling weight or a body weight. Give "
            f"{flag('weights', vague[0])} or {flag('weights', NOT_THERE)}."
        )
    reading.columns.offer("weights", vague[0])


def _are_like_birth_weights(values: Floats) -> bool:
    """Whether they gather closely round 3.2 kilos, in kilos or in grams."""
    low, middle, high = np.nanquantile(values, [0.25, 0.5, 0.75])
    is_usual = 2.5 <= middle <= 4 or 2500 <= middle <= 4000
    return bool(is_usual and 0 < high - low < 0.35 * middle)
