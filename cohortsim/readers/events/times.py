"""Columns of ages, dates, calendar years or century-month codes, all as ages."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from pandas.api.types import is_datetime64_any_dtype, is_numeric_dtype

from cohortsim.errors import CohortsimError, choices_for
from cohortsim.language import Note
from cohortsim.readers.events.dates import ORDERS, read_dates, years_between
from cohortsim.readers.names import flag, plain
from cohortsim.readers.tables.cells import NUMBER, as_text
from cohortsim.readers.tables.table import Table
from cohortsim.support.arrays import Flags, Floats

OLDEST_AGE = 130
NO_EVENT = (
    r"(right_)?cens(ored|ura|urad[oa])?|none|never|nunca|ningun[oa]?|alive|viv[oa]|no|false|falso"
    r"|(no|sin|never)_(first_)?(event|evento|births?|child(ren)?|hijos?|union|married)|childless"
)
_UNITS_IN_A_YEAR = {"cmc": 12, "years": 1, "days": 365.25}
DATE_FORMS = (*ORDERS, *_UNITS_IN_A_YEAR)


@dataclass(frozen=True, eq=False)
class Ages:
    """Ages by column, with NaN where a cell holds none."""

    columns: dict[str, Floats]
    origin: str | None = None
    """The column that they are counted from, if any of them were dates."""
    resolution: float | None = None


def coded_as_none(table: Table, name: str, none: Collection[str]) -> Flags:
    """The cells that hold one of the user's codes for no event."""
    column = table.stored(name)
    if not none:
        return np.zeros(len(table), bool)
    if is_numeric_dtype(column) and name not in table.labels:
        return column.isin([float(code) for code in none if _is_plain_number(code)]).to_numpy()
    codes = [code.lower() for code in none]
    labels = table.categories(name).astype("str")
    stored = table.texts(name).str.lower().str.replace(r"[.,]0+$", "", regex=True)
    return stored.isin(codes).to_numpy() | np.isin(np.char.lower(np.array(labels, str)), codes)


def _is_plain_number(code: str) -> bool:
    return bool(re.fullmatch(r"-?[0-9]+(\.[0-9]+)?|inf", code.lower()))


def _absent(table: Table, name: str, none: Collection[str], notes: list[Note]) -> Flags:
    """Blanks, the user's codes, and words or labels such as 'never' and 'No birth'."""
    absent = table.is_blank(name) | coded_as_none(table, name, none)
    for code, label in table.labels.get(name, {}).items():
        if re.fullmatch(NO_EVENT, plain(label)) and (found := table.stored(name) == code).any():
            values = {"column": name, "code": as_text(code), "label": label}
            notes.append(Note("events.labelled_none", values))
            absent = absent | found.to_numpy()
    if not is_numeric_dtype(table.stored(name)):
        texts = table.texts(name)
        words = texts[texts.str.match(r"[A-Za-z]")].unique()
        nones = [word for word in words if re.fullmatch(NO_EVENT, plain(word))]
        absent = absent | texts.isin(nones).to_numpy()
    return absent


def _numbers(table: Table, name: str, absent: Flags) -> Floats | None:
    """The column as numbers, or None if it holds dates."""
    column = table.stored(name)
    if is_datetime64_any_dtype(column):
        return np.full(len(table), np.nan) if absent.all() else None
    if is_numeric_dtype(column):
        values = table.numbers(name)
        values = np.where(absent, np.nan, values) if absent.any() else values
    else:
        present = table.take(~absent)
        if len(present) and present.texts(name).str.fullmatch(NUMBER).mean() < 0.5:
            return None
        values = np.full(len(table), np.nan)
        values[~absent] = present.numbers(name)
    if (faulty := np.isinf(values)).any():
        advice = f"Correct it, or in the column of an event, give {flag('none', 'inf')}."
        table.refuse(faulty, f"column '{name}' is infinite.", advice)
    # 19900423 is a date without its dashes.
    return None if 15_000_000 < typical(values) < 22_000_000 else values


def typical(values: Floats) -> float:
    """The median of some of the values that are there, or 0."""
    sample = values[:: max(1, len(values) // 10_000)]
    sample = sample[~np.isnan(sample)]
    return float(np.median(sample)) if len(sample) else 0.0


def holds_ages(table: Table, name: str) -> bool:
    values = _numbers(table, name, _absent(table, name, (), []))
    return values is not None and typical(values) <= OLDEST_AGE


def read_ages(
    table: Table,
    names: Sequence[str],
    *,
    optional: Collection[str],
    birth: str | None,
    entry: str | None,
    none: Collection[str],
    dates: str | None,
    notes: list[Note],
) -> Ages:
    """The columns `names` as ages. The codes for no event apply to the `optional` ones.

    Dates are counted from `birth`, or else from `entry`.
    """
    if dates is not None and dates not in DATE_FORMS:
        raise CohortsimError(f"there is no date form '{dates}'. {choices_for(dates, DATE_FORMS)}")
    every = [*names, *filter(None, [birth])]
    absent = {name: _absent(table, name, none if name in optional else (), notes) for name in every}
    numbers = {name: _numbers(table, name, absent[name]) for name in names}
    ages = {name: values for name, values in numbers.items() if values is not None}
    late = [name for name, values in ages.items() if birth and typical(values) > OLDEST_AGE]
    if birth and late and (born := _numbers(table, birth, absent[birth])) is not None:
        # A follow-up in days is larger than any age, but is no date if it precedes the births.
        late = [name for name in late if typical(ages[name]) >= typical(born)]
    dated = [name for name in names if name not in ages] + late
    if not dated:
        return Ages(ages)
    origin = birth or (entry if entry in dated else None)
    if origin is None:
        raise CohortsimError(
            f"column '{dated[0]}' holds dates or text ('{table.cell(dated[0], ~absent[dated[0]])}'"
            "), and there is no date of birth to make ages of them. Name its column with "
            f"{flag('birth', 'COLUMN')}."
        )
    if (faulty := absent[origin]).any():
        table.refuse(faulty, f"column '{origin}' has no date.", "Fill it in, or remove the row.")
    start = _numbers(table, origin, absent[origin])
    for name in dated:
        if (name in late) != (start is not None):
            raise CohortsimError(
                f"columns '{origin}' ('{table.cell(origin, ~absent[origin])}') and '{name}' "
                f"('{table.cell(name, ~absent[name])}') do not give dates in the same form. Use "
                f"one form, or if a value means no event, give {flag('none', 'CODE')}."
            )
    if start is None:
        order = dates if dates in ORDERS else None
        days, by_day = read_dates(table, {name: absent[name] for name in (origin, *dated)}, order)
        ages |= {name: years_between(days[origin], days[name], by_day=by_day) for name in dated}
        notes.append(Note("events.dates", {"origin": origin}))
        return Ages(ages, origin, 1 / (_UNITS_IN_A_YEAR["days"] if by_day else 12))
    form = dates if dates in _UNITS_IN_A_YEAR else _numeric_form(origin, start)
    whole = all(
        (np.nan_to_num(values) % 1 == 0).all() for values in [start, *(ages[n] for n in dated)]
    )
    ages |= {name: (ages[name] - start) / _UNITS_IN_A_YEAR[form] for name in dated}
    notes.append(Note(f"events.{form}", {"origin": origin}))
    return Ages(ages, origin, 1 / _UNITS_IN_A_YEAR[form] if whole else None)


def _numeric_form(origin: str, births: Floats) -> str:
    """Century-month codes count from January 1900, so they stay below 1,600 until 2033."""
    if OLDEST_AGE < typical(births) < 1600:
        return "cmc"
    if births.min() >= 1600 and births.max() <= 2200:
        return "years"
    raise CohortsimError(
        f"the dates of birth in column '{origin}' are numbers from {births.min():g} to "
        f"{births.max():g}, which could count months, years or days. Give {flag('dates', 'cmc')}, "
        "`years` or `days`."
    )
