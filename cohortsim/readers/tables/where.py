"""Choosing rows by what they hold: `Departamento=Norte`, `edad>=40` or `{"sexo": 2}`."""

from __future__ import annotations

import operator
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError, choices_for, located
from cohortsim.readers.names import plain
from cohortsim.readers.tables import cells
from cohortsim.readers.tables.age_labels import names_total, parse_age
from cohortsim.readers.tables.table import Table
from cohortsim.support.arrays import Flags, Floats

Where = str | Mapping[str, Any] | Iterable[str]
"""One condition as text, several of them, or a mapping from columns to values."""

_ORDERINGS = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}
_SIGN = r"(==|!=|>=|<=|=|>|<)"
_FORMS = "Write COLUMN=VALUE, or compare with !=, <, <=, > or >=, as in edad>=40."


@dataclass(frozen=True)
class Condition:
    """One column, held against one value or several."""

    column: str
    sign: str
    values: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.column}{self.sign}{','.join(self.values)}"


def rows_where(table: Table, where: Where | None) -> Flags:
    """Mark the rows that meet every condition, and refuse conditions that leave none.

    Columns and values match in any letter case, with or without accents. A labelled code of
    Stata, SPSS or R matches by its number or its label. `region=Norte,Sur`, or a list in a
    mapping, takes either value. An empty cell meets no condition.
    """
    kept = np.ones(len(table), bool)
    for condition in conditions_in(where):
        with located(f"where {condition}"):
            meeting = rows_meeting(table, condition)
            if not (kept & meeting).any():
                raise no_rows(table.take(kept), condition)
        kept &= meeting
    return kept


def conditions_in(where: Where | None) -> list[Condition]:
    """Parse `where`, in any of its forms."""
    if where is None:
        return []
    if isinstance(where, Mapping):
        return [_from_entry(str(column), value) for column, value in where.items()]
    if isinstance(where, str) or not isinstance(where, Iterable):
        return [_from_text(where)]
    return [_from_text(text) for text in where]


def _from_text(text: object) -> Condition:
    parts = re.fullmatch(rf"\s*(.+?)\s*{_SIGN}\s*(\S.*?)\s*", str(text), re.DOTALL)
    if parts is None:
        raise CohortsimError(f"where '{text}' is not a condition. {_FORMS}")
    column, sign, value = parts.groups()
    return Condition(column.strip("'\""), sign.replace("==", "="), (value.strip("'\""),))


def _from_entry(column: str, value: object) -> Condition:
    """A mapping's value may hold the sign too, as in `{"edad": ">=40"}`."""
    if isinstance(value, str) and re.match(_SIGN, value):
        return _from_text(column + value)
    if isinstance(value, Iterable) and not isinstance(value, str):
        return Condition(column, "=", tuple(map(cells.as_text, value)))
    return Condition(column, "=", (cells.as_text(value),))


def rows_meeting(table: Table, condition: Condition) -> Flags:
    """Mark the rows that meet one condition, which may be none."""
    column = table.column(condition.column)
    if condition.sign in _ORDERINGS:
        return _compared(table, column, condition)
    equal = np.zeros(len(table), bool)
    for value in condition.values:
        equal |= _equal_to(table, column, value)
    if condition.sign == "=":
        return equal
    return ~equal & table.categories(column).notna()


def no_rows(table: Table, condition: Condition) -> CohortsimError:
    """The error for a condition that no row meets, with the values that are there."""
    held = table.categories(table.column(condition.column)).remove_unused_categories().categories
    if condition.sign == "=":
        return CohortsimError(f"no row has it. {choices_for(','.join(condition.values), held)}")
    return CohortsimError(f"leaves no rows. The column holds: {', '.join(held[:12])}.")


def _equal_to(table: Table, column: str, value: str) -> Flags:
    """Match the text itself, or failing that its plain form, or else each value of a list."""
    codes, stored = pd.factorize(table.texts(column))
    labels = {cells.as_text(code): text for code, text in table.labels.get(column, {}).items()}
    forms: list[Callable[[str], str]] = [_comparable]
    if re.search(r"[^\W\d]", value):
        forms.insert(0, str)
    for form in forms:
        wanted = form(value)
        same = [wanted in (form(text), form(labels.get(text, text))) for text in stored]
        if any(same):
            return np.array(same)[codes]
    equal = np.zeros(len(table), bool)
    if "," in value:
        for part in value.split(","):
            found = _equal_to(table, column, part.strip())
            if not found.any():
                raise no_rows(table, Condition(column, "=", (part.strip(),)))
            equal |= found
    return equal


def _comparable(text: str) -> str:
    """One spelling for 2, 02 and 2.0, and one for Perú and PERU."""
    if re.fullmatch(r"[-+]?\d{1,15}(\.\d*)?", text):
        return repr(float(text))
    if re.search(r"[^\W\d_]", text):
        return plain(text)
    return text


def _compared(table: Table, column: str, condition: Condition) -> Flags:
    """Compare numbers, dates written as 1990-04-23, or age groups by their first age."""
    compare = _ORDERINGS[condition.sign]
    [limit] = condition.values
    if re.fullmatch(r"\d{4}-\d\d-\d\d", limit):
        dates = pd.to_datetime(table.texts(column), format="ISO8601", errors="coerce")
        if (faulty := dates.isna().to_numpy() & ~table.is_blank(column)).any():
            problem = f"'{table.cell(column, faulty)}' is not a date such as 1990-04-23."
            table.refuse(faulty, problem)
        return compare(dates.dt.strftime("%Y-%m-%d"), limit).to_numpy() & dates.notna().to_numpy()
    if not re.fullmatch(cells.notation("."), limit):
        raise CohortsimError(f"'{limit}' is not a number, so nothing is above or below it.")
    return compare(_magnitudes(table, column), cells.parse_numbers(pd.Series([limit]), ".")[0])


def _magnitudes(table: Table, column: str) -> Floats:
    if table.holds_numbers(column):
        return table.numbers(column)
    values = table.categories(column)
    groups = [parse_age(text) for text in values.categories]
    has_total = any(map(names_total, values.categories))
    if not has_total and not any(group and group.form != "start" for group in groups):
        return table.numbers(column)  # This names the first cell that is not a number.
    starts = [group.low if group else np.nan for group in groups]
    return np.array([*starts, np.nan])[values.codes]
