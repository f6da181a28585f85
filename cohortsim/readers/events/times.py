"""Columns of ages, dates, calendar years or century-month codes, all as ages."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError, no_effect
from cohortsim.language import Note
from cohortsim.readers.events import event_names as named
from cohortsim.readers.events.codes import (
    Cells,
    advice_on_code,
    code_among,
    doubt_codes_for_none,
    no_event_cells,
    typical,
    unknown_cells,
)
from cohortsim.readers.events.context import Reading, Reason
from cohortsim.readers.events.dates import read_dates, years_between
from cohortsim.readers.events.reading_options import UNITS_IN_A_YEAR
from cohortsim.readers.names import flag, plain
from cohortsim.readers.tables.table import Table
from cohortsim.support.arrays import Flags, Floats

OLDEST_AGE = 130
HALF_A_YEAR = 0.5
_LATEST_FIRST_ENTRY = 1000


@dataclass(eq=False)
class Ages:
    """Ages by column, with NaN where a cell holds none."""

    columns: dict[str, Floats]
    dated: list[str] = field(default_factory=list)
    """The columns that held dates."""
    origin: str | None = None
    """The column that they are counted from."""
    form: str | None = None
    """What their numbers count, if they were numbers."""
    resolution: float | None = None
    mid_year: dict[str, Flags] = field(default_factory=dict)
    """The cells that gave only a year or a completed age, and were put at its middle."""

    def doubt(self, name: str | None) -> Floats | float:
        """How far, in years, each true age may lie from the one that was read."""
        if name not in self.mid_year:
            return 0.0
        return np.where(self.mid_year[name], HALF_A_YEAR, 0.0)


def read_ages(reading: Reading, events: Sequence[str], others: Sequence[str | None]) -> Ages:
    """Read columns as ages. Dates are counted from the birth, or else from the first entry.

    `events` are the columns that time events, in which a code can mean no event. `others` are
    those of the entry and the interview, where the file has them.
    """
    names = list(dict.fromkeys([*filter(None, others), *events]))
    absent: dict[str, Flags] = {}
    numbers: dict[str, Floats | None] = {}
    for name in names:
        absent[name], numbers[name] = _read_cells(reading, name, is_event=name in events)
    ages = Ages({name: values for name, values in numbers.items() if values is not None})
    births = _look_at_births(reading)
    ages.dated = [name for name in names if _holds_dates(reading, name, numbers[name], births)]
    if ages.dated:
        ages.origin = _origin(reading, ages.dated, absent)
        if ages.origin not in absent:
            absent[ages.origin], numbers[ages.origin] = _read_cells(reading, ages.origin)
        reading.require(ages.origin, absent[ages.origin])
        involved = list(dict.fromkeys([ages.origin, *ages.dated]))
        if any(numbers[name] is None or reading.columns.months.get(name) for name in involved):
            _check_one_form(reading, {name: numbers[name] for name in involved}, absent)
            _from_calendar(reading, ages, {name: absent[name] for name in involved})
        else:
            _from_counts(reading, ages, numbers[ages.origin])
    elif reading.was_given("birth") and reading.columns.birth:
        raise no_effect("birth", "when no column that is read holds dates")
    _centre_completed_ages(reading, ages, events)
    return ages


def _read_cells(reading: Reading, name: str, is_event: bool = False) -> tuple[Flags, Floats | None]:
    """Which cells hold no time, and the numbers in the others; None if they are written dates."""
    cells = Cells(reading.table, name)
    absent = cells.blank | unknown_cells(reading, cells)
    if is_event:
        absent |= no_event_cells(reading, cells)
    values = cells.numbers(absent)
    if values is None or _are_dates_without_dashes(values):
        return absent, None
    if (faulty := np.isinf(values)).any():
        advice = f"Correct it, or in the column of an event, give {flag('none', 'inf')}."
        reading.table.refuse(faulty, f"column '{name}' is infinite.", advice)
    if is_event:
        doubt_codes_for_none(reading, cells, values)
    return absent, values


def _are_dates_without_dashes(values: Floats) -> bool:
    return 15_000_000 < typical(values) < 22_000_000


def are_years(values: Floats) -> bool:
    """Whether nearly all could be calendar years."""
    return typical(values, 0.05) >= 1600 and typical(values, 0.95) <= 2200


def are_whole(values: Floats) -> bool:
    return not (np.nan_to_num(values) % 1).any()


def _quiet_numbers(table: Table, name: str) -> Floats | None:
    """A column's numbers, passing over any words; None if it holds written dates."""
    cells = Cells(table, name)
    words = [code for code, word in cells.words().items() if not re.search(r"\d{4}", word)]
    values = cells.numbers(cells.blank | cells.coded(words))
    if values is None or _are_dates_without_dashes(values):
        return None
    return values


def holds_ages(table: Table, name: str) -> bool:
    values = _quiet_numbers(table, name)
    return values is not None and 0 <= typical(values) <= OLDEST_AGE


def _look_at_births(reading: Reading) -> Floats | None:
    if reading.columns.birth is None:
        return None
    return _quiet_numbers(reading.table, reading.columns.birth)


def _holds_dates(reading: Reading, name: str, values: Floats | None, births: Floats | None) -> bool:
    """Tell dates from ages and lengths of time, by holding each against its own row's birth."""
    if values is None or reading.columns.months.get(name):
        return True
    if name == reading.in_completed_months or np.isnan(values).all():
        return False
    if reading.columns.birth is None:
        return _counts_from_entry(reading) and not named.is_named(name, named.AGE)
    if births is None:
        return are_years(values)
    like_ages = 0 <= typical(values) <= OLDEST_AGE
    if typical(births, 0.1) <= OLDEST_AGE and reading.options.dates in UNITS_IN_A_YEAR:
        # This count of days or months runs through zero, so its dates can look like ages.
        return not named.is_named(name, named.AGE)
    # A follow-up in days is larger than any age, but is no date if it precedes the births.
    return not like_ages and typical(values - births) >= 0


def _counts_from_entry(reading: Reading) -> bool:
    """Without a birth, numbers are dates only if `--dates` says so, and is not about a duration."""
    columns = reading.columns
    has_dated_entry = columns.entry is not None and not named.is_named(columns.entry, named.AGE)
    return reading.options.dates in UNITS_IN_A_YEAR and has_dated_entry and not columns.duration


def _origin(reading: Reading, dated: list[str], absent: dict[str, Flags]) -> str:
    columns = reading.columns
    if columns.birth:
        return columns.birth
    if columns.entry in dated:
        return columns.entry
    example = reading.table.cell(dated[0], ~absent[dated[0]])
    raise CohortsimError(
        f"column '{dated[0]}' holds dates or text ('{example}'), and there is no date of birth to "
        f"make ages of them. Name its column with {flag('birth', 'COLUMN')}, or count time from "
        f"another date with {flag('entry', 'COLUMN')}."
    )


def _check_one_form(
    reading: Reading, numbers: dict[str, Floats | None], absent: dict[str, Flags]
) -> None:
    """Beside calendar dates, a column of numbers can only be of whole years."""
    for name, values in numbers.items():
        if values is None or reading.columns.months.get(name):
            continue
        if not (are_years(values) and are_whole(values)):
            other = next(own for own in numbers if own != name)
            cells = [reading.table.cell(own, ~absent[own]) for own in (name, other)]
            raise CohortsimError(
                f"columns '{name}' ('{cells[0]}') and '{other}' ('{cells[1]}') do not give dates "
                "in the same form. Write both as 1990-04-23, or both as numbers."
            )


def _earliest_of_each_person(reading: Reading, ages: Ages, origins: Any) -> Any:
    """Without a date of birth, all of a person's rows are timed from the first entry."""
    if ages.origin == reading.columns.birth:
        return origins
    return pd.Series(origins).groupby(reading.person).transform("min").to_numpy(origins.dtype)


def _from_calendar(reading: Reading, ages: Ages, absent: dict[str, Flags]) -> None:
    assert ages.origin is not None
    dates = read_dates(reading, absent)
    by_day = all(column.by_day for column in dates.values())
    origin = dates[ages.origin]
    start = _earliest_of_each_person(reading, ages, origin.days)
    for name in ages.dated:
        values = years_between(start, dates[name].days, by_day=by_day)
        # A death in the year of birth may seem to come before it, if either is put at mid-year.
        doubt = HALF_A_YEAR * (origin.year_only | dates[name].year_only)
        ages.columns[name] = np.where((values < 0) & (values >= -doubt), 0.0, values)
    for name, column in dates.items():
        if count := int(column.year_only.sum()):
            ages.mid_year[name] = column.year_only
            reading.cautions.append(Note("events.year_only", {"column": name, "count": count}))
    ages.resolution = 1 / UNITS_IN_A_YEAR["days" if by_day else "months"]
    reading.notes.append(Note("events.dates", {"origin": ages.origin}))


def _from_counts(reading: Reading, ages: Ages, start: Floats | None) -> None:
    """Dates that are numbers: of years, or of months, weeks or days since some day."""
    assert start is not None
    if reading.date_form in UNITS_IN_A_YEAR:
        form = reading.date_form
        reading.used_options.add("dates")
    else:
        form = _likely_form(ages, start)
    start = _earliest_of_each_person(reading, ages, start)
    whole = are_whole(start) and all(are_whole(ages.columns[name]) for name in ages.dated)
    for name in ages.dated:
        _refuse_years_among_months(reading, name, ages.columns[name], start, form)
        ages.columns[name] = (ages.columns[name] - start) / UNITS_IN_A_YEAR[form]
    ages.form = form
    if whole:
        ages.resolution = 1 / UNITS_IN_A_YEAR[form]
    else:
        ages.resolution = None
    reading.notes.append(Note(f"events.{form}", {"origin": ages.origin}))


def _likely_form(ages: Ages, births: Floats) -> str:
    """Century-month codes count from January 1900, so they stay below 1,600 until 2033."""
    low, high = typical(births, 0.05), typical(births, 0.95)
    if OLDEST_AGE < typical(births) < 1600 and low > 0 and high < 2200:
        return "cmc"
    if are_years(births):
        return "years"
    raise CohortsimError(
        f"the dates of birth in column '{ages.origin}' are numbers from about {low:.0f} to "
        f"{high:.0f}, which could count months, years or days. Give {flag('dates', 'months')}, "
        "`years` or `days`."
    )


def _refuse_years_among_months(
    reading: Reading, name: str, values: Floats, births: Floats, form: str
) -> None:
    """As a century-month code, 2015 would be in the year 2067."""
    like_years = typical(values, 0.05) > 1900 and typical(values, 0.95) < 2100
    if form == "cmc" and not reading.options.dates and like_years and typical(births) < 1400:
        raise CohortsimError(
            f"column '{name}' seems to hold calendar years, and the dates of birth century-month "
            f"codes. Give both in one form, or if both are such codes, add {flag('dates', 'cmc')}."
        )


def _centre_completed_ages(reading: Reading, ages: Ages, events: Sequence[str]) -> None:
    """Where events have dates, put any completed ages beside them at the middle of their year.

    If all the events are completed ages, they are left for the analysis, which allows for them.
    """
    if months := reading.in_completed_months:
        ages.columns[months] = (ages.columns[months] + 0.5) / 12
        ages.mid_year[months] = np.ones(len(reading.table), bool)
    if not any(name in ages.dated for name in events):
        if events:
            ages.resolution = None
        return
    for name, values in ages.columns.items():
        if name not in ages.dated and name not in reading.columns.for_all:
            present = values[values <= OLDEST_AGE]
            # One age for everybody is where the observation was cut, and is exact.
            if len(present) and are_whole(present) and (name in events or np.ptp(present) > 0):
                centre(reading, ages, name)


def centre(reading: Reading, ages: Ages, name: str) -> None:
    """Take a column for completed ages, and add half a year."""
    ages.columns[name] = ages.columns[name] + HALF_A_YEAR
    ages.mid_year[name] = np.ones(len(reading.table), bool)
    reading.notes.append(Note("events.completed_ages", {"column": name}))


def reject_times(
    reading: Reading, name: str, faulty: Flags, reason: Reason, problem: str, advice: str = ""
) -> None:
    """Reject impossible times. `problem` follows the first cell and the name of its column.

    A code such as 9999 is always an error: `--drop-invalid` would remove all without the event.
    """
    table = reading.table
    if (coded := code_among(table, name, faulty)).any():
        cell = table.cell(name, coded)
        if coded[faulty.argmax()]:
            problem = problem
        else:
            problem = "is impossible."
        advice = advice_on_code(reading, name, cell)
        table.refuse(coded, f"{cell} in column '{name}' {problem}", advice)
    cell = table.cell(name, faulty)
    reading.reject(faulty, reason, f"{cell} in column '{name}' {problem}", advice)


def possible_ages(reading: Reading, ages: Ages, name: str) -> Floats:
    """The ages at entry, exit or interview, of which none may be negative or beyond any life."""
    values = ages.columns[name]
    if name == reading.columns.entry and name in reading.columns.for_all:
        values = np.maximum(values, 0)  # Those born after the study began enter at birth.
    if name not in ages.dated:
        if (faulty := reading.remaining(values < 0)).any():
            reject_times(reading, name, faulty, "before_birth", "is negative.")
        return values
    advice = ""
    if not reading.was_given("birth") and reading.layout is None:
        advice = f"If it is not a date, give {flag('birth', 'none')}."
    if (faulty := reading.remaining(values < 0)).any():
        reject_times(reading, name, faulty, "before_birth", f"is before '{ages.origin}'.", advice)
    if (faulty := reading.remaining(values > OLDEST_AGE)).any():
        if ages.form == "years":
            advice += f" If the dates are century-month codes, give {flag('dates', 'cmc')}."
        problem = f"is more than {OLDEST_AGE} years after '{ages.origin}'."
        reject_times(reading, name, faulty, "too_old", problem, advice.strip())
    return values


def read_entries(reading: Reading, ages: Ages) -> Floats | None:
    """The age at entry in each row, if the file gives it."""
    name = reading.columns.entry
    if name is None:
        return None
    reading.require(name, np.isnan(ages.columns[name]))
    earliest = typical(ages.columns[name], 0)
    if earliest > _LATEST_FIRST_ENTRY and not reading.layout:
        reading.cautions.append(Note("events.calendar_time", {"column": name, "first": earliest}))
    return possible_ages(reading, ages, name)


def read_durations(reading: Reading, ages: Ages) -> Floats:
    """The time from entry to exit in each row, in the unit of the entries."""
    columns = reading.columns
    assert columns.duration is not None
    name = columns.duration
    _, values = _read_cells(reading, name)
    if values is None:
        raise CohortsimError(
            f"column '{name}' holds dates or text, not lengths of time. If it dates the exit, "
            f"give {flag('time', name)}."
        )
    if (faulty := reading.remaining(values < 0)).any():
        reject_times(reading, name, faulty, "exit_before_entry", "is negative.")
    if columns.entry is None:
        return values
    in_years = columns.entry in ages.dated or named.is_named(columns.entry, named.AGE)
    unit = _unit_of_durations(reading, ages, name, in_years)
    if unit is not None and unit != "years":
        values = values / UNITS_IN_A_YEAR[unit]
        divisor = UNITS_IN_A_YEAR[unit]
        reading.notes.append(Note("events.duration_unit", {"column": name, "divisor": divisor}))
    exits = ages.columns[columns.entry] + values
    if unit is None and in_years and typical(exits, 0.99) > OLDEST_AGE:
        raise _unit_unknown(name, f"Added to '{columns.entry}' as years, it gives ages over 130.")
    reading.notes.append(Note("events.duration", {"column": name, "entry": columns.entry}))
    return values


def _unit_of_durations(reading: Reading, ages: Ages, name: str, in_years: bool) -> str | None:
    """As the user says, or the column's name, or the entries' dates. None for the entries' own."""
    stated = [unit for unit, words in named.UNITS.items() if _has_word(name, words)]
    if stated and in_years:
        return stated[0]
    if reading.options.dates in UNITS_IN_A_YEAR:
        reading.used_options.add("dates")
        return reading.options.dates
    if reading.columns.entry in ages.dated and ages.form is None:
        raise _unit_unknown(name, f"Column '{reading.columns.entry}' holds calendar dates.")
    if reading.columns.entry in ages.dated and ages.form != "years":
        return ages.form
    return None


def _has_word(name: str, words: str) -> bool:
    return any(re.fullmatch(words, word) for word in plain(name).split("_"))


def _unit_unknown(name: str, why: str) -> CohortsimError:
    return CohortsimError(
        f"nothing says what the durations in column '{name}' count. {why} Give "
        f"{flag('dates', 'days')}, `weeks`, `months` or `years`, or end its name in `_days`."
    )
