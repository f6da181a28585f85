"""Event files with a time and a cause in each row: one row per woman, or one per episode."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError, choices_for
from cohortsim.language import Note
from cohortsim.readers.events import event_names
from cohortsim.readers.events.moves import Rules
from cohortsim.readers.events.stays import Stays
from cohortsim.readers.events.times import NO_EVENT, coded_as_none
from cohortsim.readers.names import flag, listed, matching, plain
from cohortsim.readers.tables.cells import NO_NUMBER
from cohortsim.readers.tables.table import Table
from cohortsim.support.arrays import Floats

MOST_EVENTS = 200
_YES = r"1|true|yes|si|verdadero"


def read_causes(
    table: Table,
    column: str,
    *,
    none: Collection[str],
    labels: Mapping[str, str],
    rules: Rules,
    notes: list[Note],
) -> pd.Categorical:
    """The event that ends each row, null where it is censored."""
    written = table.categories(column)
    if len(written.categories) > MOST_EVENTS:
        raise CohortsimError(
            f"column '{column}' has more than {MOST_EVENTS} different values, so it does not hold "
            f"causes. Name the right one with {flag('cause', 'COLUMN')}, or if it holds ages or "
            f"dates, give {flag('event', f'NAME={column}')}."
        )
    codes = _codes(table, column, written, none)
    if not none:
        _refuse_unclear_codes(column, [code.text for code in codes])
    _check_labels(labels, [text for code in codes for text in (code.text, code.stored)], column)
    named = {*labels, *(rules.moves or ())}
    zero_is_none = not any(code.given_as_none for code in codes) or _names_blank(none)
    nones = [code for code in codes if code.means_none(named, zero_is_none=zero_is_none)]
    if nones and (blank := written.isna()).any() and not _names_blank(none):
        table.refuse(
            blank,
            f"column '{column}' is empty, while other rows mark no event with '{nones[0].text}'.",
            f"Fill it in, or if it also means no event, add {flag('none', 'NA')}.",
        )
    if nones:
        texts = listed(code.text for code in nones)
        notes.append(Note("events.censored", {"column": column, "codes": texts}))
    spellings: dict[str, str] = {}
    for code in codes:
        if code not in nones and code.text.casefold() not in spellings:
            spellings[code.text.casefold()] = code.text
    names = {
        code.number: labels.get(code.text)
        or labels.get(code.stored)
        or _event_name(spellings[code.text.casefold()], column, len(spellings), rules)
        for code in codes
        if code not in nones
    }
    return _recoded(written, names)


class _Code(NamedTuple):
    """One of the values in a column of causes."""

    number: int
    text: str
    stored: str
    """What the file stores, where `text` is its label."""
    given_as_none: bool

    def means_none(self, events: Collection[str], *, zero_is_none: bool) -> bool:
        if self.given_as_none or self.text in events or self.stored in events:
            return self.given_as_none
        by_word = self.text in NO_NUMBER or re.fullmatch(NO_EVENT, plain(self.text))
        return bool(by_word) or (zero_is_none and "0" in (self.text, self.stored))


def _codes(
    table: Table, column: str, written: pd.Categorical, none: Collection[str]
) -> list[_Code]:
    first = pd.Series(written.codes).drop_duplicates()
    first = first[first >= 0]
    sample = table.take(first.index.to_numpy())
    texts = (re.sub(r"^(-?\d+)[.,]0+$", r"\1", written.categories[number]) for number in first)
    given = coded_as_none(sample, column, none).tolist()
    return list(map(_Code, first, texts, sample.texts(column), given))


def _names_blank(none: Collection[str]) -> bool:
    return any(code.lower() in ("", "na") for code in none)


def _refuse_unclear_codes(column: str, values: list[str]) -> None:
    if matching([column], event_names.CENSORING):
        raise CohortsimError(
            f"column '{column}' could mark the censored rows or the events. Give the code of the "
            f"censored ones: {flag('none', 1)} or {flag('none', 0)}."
        )
    if set(values) == {"1", "2"} and not matching([column], event_names.CAUSE[0]):
        raise CohortsimError(
            f"column '{column}' holds 1 and 2, which could be censored and dead, or two causes. "
            f"Give the code for no event: {flag('none', 1)}, or {flag('none', 0)} if no row has it."
        )


def _check_labels(labels: Mapping[str, str], values: list[str], column: str) -> None:
    if labels and not set(labels) & set(values):
        code = next(iter(labels))
        choices = choices_for(code, dict.fromkeys(values))
        raise CohortsimError(f"column '{column}' has no code '{code}' to label. {choices}")


def _event_name(value: str, column: str, count: int, rules: Rules) -> str:
    """A lone 1 or TRUE says only that the column's own event happened."""
    if count > 1 or not (re.fullmatch(_YES, plain(value)) or value in ("0", "2")):
        return value
    if matching([column], event_names.CAUSE[0]):
        return value
    if not matching([column], *event_names.CAUSE, event_names.CENSORING):
        return column
    return next(iter(rules.moves)) if rules.moves and len(rules.moves) == 1 else "event"


def _recoded(written: pd.Categorical, names: Mapping[int, str]) -> pd.Categorical:
    events = sorted(set(names.values()))
    codes = np.full(len(written.categories) + 1, -1, np.int16)
    for code, name in names.items():
        codes[code] = events.index(name)
    return pd.Categorical.from_codes(codes[written.codes], pd.Index(events, dtype="str"))


def named_by_rules(event: pd.Categorical, rules: Rules) -> pd.Categorical:
    names = {
        code: rules.known_as(name, f"Say which it is with {flag('label', f'{name}=EVENT')}.")
        for code, name in enumerate(event.categories)
    }
    return _recoded(event, names)


def stays_from_rows(
    table: Table,
    ids: pd.Series,
    entry: Floats | None,
    exit: Floats,
    event: pd.Categorical,
    state: pd.Categorical | None,
    rules: Rules,
) -> Stays:
    """The rows in order of woman and age. Without entries, each starts where the last ended."""
    women = ids.to_numpy() if ids.dtype.kind in "iu" else pd.factorize(ids)[0]
    same = women[1:] == women[:-1]
    starts = exit if entry is None else entry
    stays = Stays(table, None, np.append(True, ~same), starts, exit, event, state)
    ends = stays.ends(rules)
    # Events at one age keep the file's order, but nothing follows a death or a censoring.
    last = ends | np.asarray(event.isna())
    instant = (exit[1:] == exit[:-1]) & (starts[1:] == starts[:-1])
    ordered = (starts[1:] >= exit[:-1]) & ~(instant & last[:-1] & ~last[1:])
    if not np.where(same, ordered, women[1:] > women[:-1]).all():
        order = np.lexsort((last, exit, starts, women))
        stays = replace(stays.take(order), first=np.append(True, np.diff(women[order]) != 0))
    if entry is None:
        stays = replace(stays, entry=np.where(stays.first, 0.0, np.roll(stays.exit, 1)))
    return stays
