"""Calendar dates as people write them, and exact ages from them."""

from __future__ import annotations

import re
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.types import is_datetime64_any_dtype

from cohortsim.errors import CohortsimError
from cohortsim.readers.events.codes import Cells, advice_on_code, typical
from cohortsim.readers.events.context import Reading
from cohortsim.readers.events.reading_options import ORDERS
from cohortsim.readers.names import flag
from cohortsim.readers.tables.table import Table
from cohortsim.support.arrays import Flags, Floats

Days = NDArray[np.datetime64]
_MONTHS = "jan|ene feb mar apr|abr may jun jul aug|ago sep|set oct nov dec|dic"
_CLOCK_TIME = re.compile(r"[ t]\d{1,2}:\d\d.*")
_MID_YEAR = 7
_MID_MONTH = 15


class Dates(NamedTuple):
    """A column of dates. A month is put at its 15th, and a year at 1 July."""

    days: Days
    year_only: Flags
    """The cells that give no month."""
    by_day: bool
    """Whether all the others give the day."""


class _Written(NamedTuple):
    year: int
    month: int | None
    day: int | None
    swappable: bool = False
    """The month and the day are as in day/month/year, but might be the other way round."""


_Parsed = tuple[NDArray[np.intp], list[_Written]]
"""A column's different dates, and which of them each row has; -1 for none."""


def _parse(text: str) -> _Written | None:
    """The parts of a date with a four-digit year, or None if it is no such date."""
    if re.fullmatch(r"[0-9]{4}(\.0)?", text):
        return _Written(int(text[:4]), None, None)
    parts = re.findall(r"[0-9]{1,8}|[a-z]{3,}", _CLOCK_TIME.sub("", text.lower()))
    words = [part for part in parts if part.isalpha() and part != "del"]
    digits = [part for part in parts if part.isdecimal()]
    if digits and len(digits[0]) == 8 and digits[1:] in ([], ["0"]):
        digits = [digits[0][:4], digits[0][4:6], digits[0][6:]]
    years = [part for part in digits if len(part) == 4]
    rest = [int(part) for part in digits if len(part) < 3]
    if len(years) != 1 or len(rest) + 1 != len(digits) or len(words) + len(rest) not in (1, 2):
        return None
    if words:
        months = [n for n, names in enumerate(_MONTHS.split(), 1) if re.match(names, words[0])]
        if not months or len(words) > 1:
            return None
        return _Written(int(years[0]), months[0], next(iter(rest), None))
    if len(rest) == 1:
        return _Written(int(years[0]), rest[0], None)
    if digits[0] == years[0]:
        return _Written(int(years[0]), rest[0], rest[1])
    return _Written(int(years[0]), rest[1], rest[0], swappable=True)


def read_dates(reading: Reading, absent: dict[str, Flags]) -> dict[str, Dates]:
    """The dates in these columns, apart from their `absent` cells."""
    table = reading.table
    found: dict[str, Dates] = {}
    written: dict[str, _Parsed] = {}
    for name, skipped in absent.items():
        column = table.stored(name)
        if is_datetime64_any_dtype(column):
            local = column.dt.tz_localize(None).to_numpy().astype("datetime64[D]")
            days = np.where(skipped, np.datetime64("NaT", "D"), local)
            found[name] = Dates(days, np.zeros(len(days), bool), by_day=True)
        elif reading.columns.months.get(name):
            found[name] = _from_parts(reading, name, skipped)
        else:
            written[name] = _parsed(reading, name, skipped)
    order = _order_of_day_and_month(reading, written)
    for name, (codes, dates) in written.items():
        days = np.array([*(_day(one, order) for one in dates), None], "datetime64[D]")[codes]
        if (faulty := reading.remaining(np.isnat(days) & (codes >= 0))).any():
            problem = f"'{table.cell(name, faulty)}' in column '{name}' is not in the calendar."
            reading.reject(faulty, "no_such_date", problem, "Check the order of its day and month.")
        year_only = np.array([*(one.month is None for one in dates), False])[codes]
        by_day = all(one.day is not None for one in dates if one.month is not None)
        found[name] = Dates(days, year_only, by_day)
    return found


def _parsed(reading: Reading, name: str, absent: Flags) -> _Parsed:
    codes, texts = pd.factorize(reading.table.texts(name).mask(absent))
    dates = [_parse(text) for text in texts]
    faulty = np.array([*(one is None for one in dates), False])[codes]
    if faulty.any():
        cell = reading.table.cell(name, faulty)
        advice = "Write dates as 1990-04-23."
        if not re.fullmatch(r"\W*\d+\W\w+\W\d+\W*", cell):
            advice += f" {advice_on_code(reading, name, cell)}"
        reading.table.refuse(
            faulty,
            f"'{cell}' in column '{name}' is neither a number nor a date with a four-digit year.",
            advice,
        )
    return codes, [one for one in dates if one is not None]


def month_numbers(table: Table, name: str) -> Floats:
    """A column of months as numbers or names, with NaN for any other cell, such as 99."""
    codes, texts = pd.factorize(table.texts(name))
    months = []
    for text in texts:
        written = _parse(f"2000-{re.sub(r'[.,]0+$', '', text)}")
        is_month = written and written.day is None and not text.startswith("-")
        months.append(written.month if written and is_month else np.nan)
    numbers = np.array(months, float)[codes]
    return np.where((numbers >= 1) & (numbers <= 12), numbers, np.nan)


def _from_parts(reading: Reading, name: str, absent: Flags) -> Dates:
    """Dates whose year, month and perhaps day each have a column."""
    table = reading.table
    month_column, *day_column = reading.columns.months[name]
    years = Cells(table, name).numbers(absent)
    if years is None or not (absent.all() or typical(years) > 1000):
        raise CohortsimError(
            f"column '{name}' does not hold years of four digits, so it makes no date with "
            f"'{month_column}'. Give the columns as YEAR,MONTH."
        )
    months = month_numbers(table, month_column)
    year_only = np.isnan(months) & ~absent
    count = (np.clip(years, 0, 99_999) - 1970) * 12 + np.where(year_only, _MID_YEAR, months) - 1
    month = np.datetime64("1970-01") + count.astype("timedelta64[M]")
    day = np.where(year_only, 1.0, _MID_MONTH)
    if day_column:
        given = table.numbers(day_column[0])
        day = np.where((given >= 1) & (given <= 31) & ~year_only, given, day)
    days = month.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    if (faulty := reading.remaining(~absent & (days.astype("datetime64[M]") != month))).any():
        problem = f"the day in column '{day_column[0]}' is not in the calendar."
        reading.reject(faulty, "no_such_date", problem)
    return Dates(days, year_only, by_day=bool(day_column))


def _order_of_day_and_month(reading: Reading, written: dict[str, _Parsed]) -> str:
    """As the user says, or as a number above 12 anywhere in the file shows."""
    if reading.date_form in ORDERS:
        reading.used_options.add("dates")
        return reading.date_form
    every = [one for _, dates in written.values() for one in dates]
    swappable = [one for one in every if one.swappable and one.day != one.month]
    day_first = any((one.day or 0) > 12 for one in swappable)
    month_first = any((one.month or 0) > 12 for one in swappable)
    if swappable and day_first == month_first:
        if day_first:
            why = "the file has both orders"
        else:
            why = "no date in the file settles it"
        _ask_for_order(reading, written, swappable[0], why)
    if month_first:
        return "mdy"
    return "dmy"


def _ask_for_order(
    reading: Reading, written: dict[str, _Parsed], example: _Written, why: str
) -> None:
    name = next(name for name, (_, dates) in written.items() if example in dates)
    codes, dates = written[name]
    unclear = codes == dates.index(example)
    reading.table.refuse(
        unclear,
        f"'{reading.table.cell(name, unclear)}' in column '{name}' could have the day or the "
        f"month first, and {why}.",
        f"Give {flag('dates', 'dmy')} or {flag('dates', 'mdy')}.",
    )


def _day(written: _Written, order: str) -> date | None:
    year, month, day, swappable = written
    if month is None:
        month, day = _MID_YEAR, 1
    if swappable and order == "mdy" and day is not None:
        month, day = day, month
    try:
        return date(year, month, _MID_MONTH if day is None else day)
    except ValueError:
        return None


def years_between(born: Days, then: Days, *, by_day: bool) -> Floats:
    """Exact age: a whole number on each birthday, however the leap years fall."""
    missing = np.isnat(then) | np.isnat(born)
    born = np.where(missing, np.datetime64(0, "D"), born)
    then = np.where(missing, born, then)
    birth_month = born.astype("datetime64[M]")
    months = (then.astype("datetime64[M]") - birth_month).astype(int)
    if not by_day:
        return np.where(missing, np.nan, months / 12)

    def birthday(age: NDArray[np.int64]) -> Days:
        month = birth_month + (12 * age).astype("timedelta64[M]")
        return month.astype("datetime64[D]") + (born - birth_month.astype("datetime64[D]"))

    years = months // 12
    years -= birthday(years) > then
    ages = years + (then - birthday(years)) / (birthday(years + 1) - birthday(years))
    return np.where(missing, np.nan, ages)
