"""The columns that the user names: by a pattern, in pairs, or as one value for everybody."""

from __future__ import annotations

import re
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError, choices_for, no_effect
from cohortsim.language import Note
from cohortsim.readers.events import event_names as named
from cohortsim.readers.events.codes import numbers_in, yes_or_no
from cohortsim.readers.events.context import Reading
from cohortsim.readers.events.dates import month_numbers
from cohortsim.readers.events.reading_options import NOT_THERE
from cohortsim.readers.events.times import are_years
from cohortsim.readers.names import flag, listed, matching, plain
from cohortsim.readers.tables.grids import is_value
from cohortsim.readers.tables.table import Table

_DATED_ROLES = ("birth", "entry", "time", "interview")
_YEAR_TO_MONTH = (
    ("year", "month"),
    ("yr", "mo"),
    ("yr", "m"),
    ("y", "m"),
    ("yy", "mm"),
    ("anio", "mes"),
    ("ano", "mes"),
    ("a", "m"),
)
_TIME_TO_STATUS = ("stat", "status", "event", "ind")


def take_given_columns(reading: Reading) -> None:
    """Check the columns that the options name, and give them their roles."""
    columns = reading.columns
    for role, text in reading.options.roles.items():
        columns.settled.add(role)
        if text != NOT_THERE or text in reading.table.names:
            setattr(columns, role, _column_for(reading, role, text))
    for event, text in reading.options.event:
        for parts in _expanded(reading.table, text):
            if (event, parts[0]) in columns.events:
                raise CohortsimError(f"--event gives '{parts[0]}' twice for '{event}'. Keep one.")
            columns.events.append((event, _with_companions(reading, parts, is_event=True)))
    if columns.time and columns.duration:
        raise CohortsimError("--time and --duration both give the exit. Keep one.")
    if columns.events and columns.time:
        raise CohortsimError(
            f"with {flag('event', 'NAME=COLUMN')}, name the column that ends the observation "
            f"with {flag('interview', columns.time)}, not `--time`."
        )
    if columns.events and columns.state:
        raise no_effect("state", "when the states follow from the columns of --event")


def _is_a_column(table: Table, text: str) -> bool:
    return any(name.casefold() == text.casefold() for name in table.names)


def _parts(table: Table, text: str) -> list[str]:
    if _is_a_column(table, text):
        return [text]
    return [part.strip() for part in text.split(",")]


def _column_for(reading: Reading, role: str, text: str) -> str:
    table = reading.table
    if role in ("interview", "entry") and text not in table.names and _is_age_or_date(text):
        reading.columns.for_all.add(name := reading.add_column(f"--{role}", text))
        return name
    parts = _parts(table, text)
    if len(parts) > 1 and role in _DATED_ROLES:
        return _with_companions(reading, parts, is_event=False)
    if len(parts) > 1 and role in ("id", "psu", "survey_strata"):
        return joined(reading, [table.column(part) for part in parts], covariate=role != "id")
    return table.column(text)


def _is_age_or_date(text: str) -> bool:
    return is_value(text) or bool(re.fullmatch(r"\d{4}-\d\d?", text))


def joined(reading: Reading, names: list[str], *, covariate: bool = False) -> str:
    """Add a column that joins these columns' codes. It is empty where any of them is."""
    table = reading.table
    texts = table.texts(names[0]).str.cat([table.texts(name) for name in names[1:]], sep=" ")
    blank = np.any([table.is_blank(name) for name in names], axis=0)
    name = reading.add_column(",".join(names), texts.mask(blank, ""))
    if covariate:
        reading.columns.spent.remove(name)
    return name


def _expanded(table: Table, text: str) -> list[list[str]]:
    """`b3_*` stands for each column that fits it, and `y*,m*` for each pair of them."""
    parts = _parts(table, text)
    if _is_a_column(table, text) or not re.search(r"[*?]", text):
        return [parts]
    found = [fitting(table.names, part) for part in parts]
    for part, names in zip(parts, found, strict=True):
        if not names:
            raise CohortsimError(f"has no column like '{part}'. {choices_for(part, table.names)}")
    if len({len(names) for names in found}) > 1:
        counts = ", ".join(str(len(names)) for names in found)
        raise CohortsimError(f"the patterns in '{text}' fit {counts} columns, which do not pair.")
    return [list(group) for group in zip(*found, strict=True)]


def fitting(names: list[str], pattern: str) -> list[str]:
    """The names that fit a pattern with * and ?, in the order of their numbers.

    If some of them have only digits in place of the *, the others are not meant: `kid*` is kid1
    and kid2, without kid1_sex.
    """

    def comparable(text: str) -> str:
        return re.sub(r"[$.\[]", "_", text.casefold())

    found = [name for name in names if fnmatchcase(comparable(name), comparable(pattern))]
    digits = re.escape(comparable(pattern)).replace(r"\*", r"_?\d+").replace(r"\?", ".")
    numbered = [name for name in found if re.fullmatch(digits, comparable(name))]
    return sorted(numbered or found, key=lambda name: list(map(int, re.findall(r"\d+", name))))


def _with_companions(reading: Reading, parts: list[str], *, is_event: bool) -> str:
    """Record the month of YEAR,MONTH or the status of TIME,STATUS, and return the first column."""
    table, columns = reading.table, reading.columns
    name = table.column(parts[0])
    if parts[1:] == [NOT_THERE]:
        columns.months[name] = []
        return name
    others = [table.column(part) for part in parts[1:]]
    if len(others) > 2:
        raise CohortsimError(f"'{','.join(parts)}' has too many columns. Give YEAR,MONTH,DAY.")
    if is_event and len(others) == 1 and _is_status(table, name, others[0]):
        columns.indicators[name] = others[0]
    elif others:
        if np.isnan(month_numbers(table, others[0])).all() and not table.is_blank(name).all():
            raise CohortsimError(
                f"column '{others[0]}' holds no months. Give a date as YEAR,MONTH, or a time with "
                "its 0/1 column as TIME,STATUS."
            )
        columns.months[name] = others
    return name


def _is_status(table: Table, time: str, status: str) -> bool:
    """A column of ones beside years could also be a column of Januaries."""
    values = yes_or_no(table, status)
    if values is None:
        return False
    return bool((values[~table.is_blank(time)] == 0).any()) or not _holds_years(table, time)


def _holds_years(table: Table, name: str) -> bool:
    values = numbers_in(table, name)
    return values is not None and are_years(values)


def find_companions(reading: Reading) -> None:
    """Give each column of years its column of months, and each time its 0/1 column, by name."""
    columns = reading.columns
    dated = [columns.roles[role] for role in _DATED_ROLES if role in columns.roles]
    found = []
    for name in dict.fromkeys([*dated, *columns.dating]):
        if name in columns.months or name in columns.indicators or name in columns.for_all:
            continue
        if month := _month_beside(reading, name):
            columns.months[name] = [month]
            found.append(f"{name},{month}")
        elif name in columns.dating:
            status = status_beside(reading, name) or _status_of_event(reading, name)
            if status:
                columns.indicators[name] = status
    if found:
        reading.notes.append(Note("events.year_and_month", {"columns": listed(found, most=4)}))
    if columns.indicators:
        pairs = (f"{time},{status}" for time, status in columns.indicators.items())
        reading.notes.append(Note("events.time_and_status", {"columns": listed(pairs, most=6)}))


def _month_beside(reading: Reading, name: str) -> str | None:
    spellings = [
        re.escape(re.sub(rf"(?<![a-z]){year}(?![a-z])|{year}$|^{year}", month, plain(name)))
        for year, month in _YEAR_TO_MONTH
    ]
    found = matching(reading.free, *spellings)
    if len(found) != 1:
        return None
    table = reading.table
    blank = table.is_blank(name)
    if not (blank.all() or _holds_years(table, name)):
        return None
    known = ~np.isnan(month_numbers(table, found[0]))[~blank]
    if blank.all() or known.any():
        return found[0]
    return None


def status_beside(reading: Reading, name: str) -> str | None:
    """The 0/1 column that is named after this time: prtime and prstat, or rec and rec.s."""
    stem = re.sub(r"^(time|t)_|_?time$|_t$", "", plain(name))
    if not stem:
        return None
    words = "|".join(_TIME_TO_STATUS)
    spellings = [rf"{re.escape(stem)}(_?({words})|_[sd])|({words}|d)_{re.escape(stem)}"]
    if stem != plain(name):
        spellings.append(re.escape(stem))
    others = [other for other in reading.free if other != name]
    found = matching(others, *spellings)
    if len(found) == 1 and yes_or_no(reading.table, found[0]) is not None:
        return found[0]
    return None


def _status_of_event(reading: Reading, name: str) -> str | None:
    """The yes-or-no column for this column's event: `dead` beside `age_at_death`.

    A column that is only called `status` is taken if it fits a file's one event.
    """
    events = reading.columns.events
    event = next(event for event, column in events if column == name)
    if reading.layout or sum(other == event for other, _ in events) > 1:
        return None
    for other in reading.free:
        bare = re.sub(r"^(had|has|ever|is|tuvo)_", "", plain(other))
        is_own = named.meaning(bare) == named.meaning(event)
        if not (is_own or (len(events) == 1 and named.is_named(other, named.STATUS))):
            continue
        happened = yes_or_no(reading.table, other)
        if happened is None or not (happened == 0).any():
            continue
        filled = ~reading.table.is_blank(name)
        if is_own or filled.all() or (filled == (happened == 1)).mean() > 0.9:
            return other
    return None


def check_numbered_columns(reading: Reading) -> None:
    """Where the user names one of several numbered columns, see that the rest do not matter."""
    for event, column in reading.columns.events:
        parts = re.fullmatch(r"(.{2,}\D)\d{1,2}(\D*)", column)
        if parts is None:
            continue
        shape = rf"{re.escape(parts[1])}\d{{1,2}}{re.escape(parts[2])}"
        unread = [name for name in reading.free if re.fullmatch(shape, name)]
        unread = [name for name in unread if not reading.table.is_blank(name).all()]
        pattern = f"{parts[1]}*{parts[2]}"
        if named.stated_order(event) == 1:
            _refuse_if_not_first(reading, event, column, unread, pattern)
        elif unread and named.stated_order(event) is None and not plain(event).startswith("last"):
            values = {"columns": listed(unread, most=4), "event": event, "pattern": pattern}
            reading.cautions.append(Note("events.numbered_unread", values))


def _refuse_if_not_first(
    reading: Reading, event: str, column: str, others: list[str], pattern: str
) -> None:
    """A DHS lists births from the latest back, so b3_01 is not the first."""
    table = reading.table
    for other in others[:3]:
        both = pd.DataFrame({name: _sortable(table, name) for name in (column, other)}).dropna()
        if len(both) and (both[other] < both[column]).mean() > 0.5:
            advice = f"Give {flag('event', f'{named.kind_of(event)}={pattern}')} to read them all"
            if first := table.find("v211"):
                advice += f", or {flag('event', f'{event}={first}')} for the first"
            raise CohortsimError(
                f"column '{column}' does not date '{event}': '{other}' holds earlier dates, so "
                f"the latest comes first. {advice}."
            )


def _sortable(table: Table, name: str) -> pd.Series:
    """The column's positive numbers, or its dates if they are written as 1990-04-23."""
    values = numbers_in(table, name)
    if values is None:
        dates = pd.to_datetime(table.texts(name), format="ISO8601", errors="coerce")
        return (dates - pd.Timestamp(0)).dt.days
    return pd.Series(values).where(values > 0)
