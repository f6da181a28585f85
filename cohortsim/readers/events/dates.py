"""Calendar dates as people write them, and exact ages from them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.types import is_datetime64_any_dtype

from cohortsim.readers.names import flag
from cohortsim.readers.tables.table import Table
from cohortsim.support.arrays import Flags, Floats

Days = NDArray[np.datetime64]
ORDERS = ("dmy", "mdy")
_MONTHS = "jan|ene feb mar apr|abr may jun jul aug|ago sep|set oct nov dec|dic"
_CLOCK_TIME = re.compile(r"[ t]\d{1,2}:\d\d.*")


class _Written(NamedTuple):
    year: int
    month: int
    day: int | None
    swappable: bool = False
    """The month and the day are as in day/month/year, but might be the other way round."""


def _parse(text: str) -> _Written | None:
    parts = re.findall(r"[0-9]{1,8}|[a-z]{3,}", _CLOCK_TIME.sub("", text.lower()))
    words = [part for part in parts if part.isalpha() and part != "del"]
    digits = [part for part in parts if part.isdecimal()]
    if len(digits) == 1 and len(digits[0]) == 8:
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


def read_dates(
    table: Table, absent: dict[str, Flags], order: str | None
) -> tuple[dict[str, Days], bool]:
    """The dates in these columns, apart from `absent` cells, and whether all give the day."""
    days: dict[str, Days] = {}
    written = {}
    for name, skipped in absent.items():
        column = table.stored(name)
        if is_datetime64_any_dtype(column):
            local = column.dt.tz_localize(None).to_numpy().astype("datetime64[D]")
            days[name] = np.where(skipped, np.datetime64("NaT", "D"), local)
        else:
            codes, texts = pd.factorize(table.texts(name).mask(skipped))
            written[name] = codes, [_parse(text) for text in texts]
            _refuse_unread(
                table, name, np.array([*(not w for w in written[name][1]), False])[codes]
            )
    every = [one for _, dates in written.values() for one in dates if one]
    order = order or _settled_order(table, written, every)
    for name, (codes, dates) in written.items():
        found = np.array([*(_day(one, order) for one in dates if one), None], "datetime64[D]")
        days[name] = found[codes]
        if (faulty := np.isnat(days[name]) & (codes >= 0)).any():
            problem = f"'{table.cell(name, faulty)}' in column '{name}' is not in the calendar."
            table.refuse(faulty, problem, "Check the order of its day and month.")
    return days, all(one.day is not None for one in every)


def _refuse_unread(table: Table, name: str, faulty: Flags) -> None:
    if faulty.any():
        cell = table.cell(name, faulty)
        table.refuse(
            faulty,
            f"'{cell}' in column '{name}' is neither a number nor a date with a four-digit year.",
            f"Write dates as 1990-04-23, or if it means no event, give {flag('none', cell)}.",
        )


def _settled_order(
    table: Table,
    written: dict[str, tuple[NDArray[np.intp], list[_Written | None]]],
    every: Sequence[_Written],
) -> str:
    """A number above 12 anywhere in the file shows which part is the day."""
    swappable = [one for one in every if one.swappable and one.day != one.month]
    day_first = any((one.day or 0) > 12 for one in swappable)
    month_first = any(one.month > 12 for one in swappable)
    for name, (codes, dates) in written.items() if swappable and day_first == month_first else ():
        unclear = np.array([*(one == swappable[0] for one in dates), False])[codes]
        if unclear.any():
            why = "the file has both orders" if day_first else "no date in the file settles it"
            table.refuse(
                unclear,
                f"'{table.cell(name, unclear)}' in column '{name}' could have the day or the "
                f"month first, and {why}.",
                f"Give {flag('dates', 'dmy')} or {flag('dates', 'mdy')}.",
            )
    return "mdy" if month_first else "dmy"


def _day(written: _Written, order: str) -> date | None:
    year, month, day, swappable = written
    if swappable and order == "mdy" and day is not None:
        month, day = day, month
    try:
        return date(year, month, 15 if day is None else day)
    except ValueError:
        return None


def years_between(born: Days, then: Days, *, by_day: bool) -> Floats:
    """Exact age: a whole number on each birthday, however the leap years fall."""
    birth_month = born.astype("datetime64[M]")
    missing = np.isnat(then)
    then = np.where(missing, born, then)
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
