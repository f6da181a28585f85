"""A column of causes: which of its values mean no event, and what the others are called."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError, choices_for
from cohortsim.language import Note
from cohortsim.readers.events import event_names as named
from cohortsim.readers.events.codes import Cells, numbers_in, unknown_cells, yes_or_no
from cohortsim.readers.events.context import Reading
from cohortsim.readers.events.stays import renamed
from cohortsim.readers.names import flag, listed, matching
from cohortsim.readers.tables.cells import NO_NUMBER
from cohortsim.support.arrays import Flags

MOST_EVENTS = 200
_YES = r"1|true|yes|si|verdadero"


class _Code(NamedTuple):
    """One of the values in a column of causes."""

    number: int
    text: str
    stored: str
    """What the file stores, where `text` is its label."""
    given_as_none: bool


def read_causes(reading: Reading, states: Collection[str] = ()) -> pd.Categorical:
    """The event that ends each row, null where it is censored.

    `states` are those that the file has. Where causes are destinations, none of them is censoring.
    """
    column = reading.columns.cause
    assert column is not None
    written = reading.table.categories(column)
    if len(written.categories) > MOST_EVENTS:
        raise CohortsimError(
            f"column '{column}' has more than {MOST_EVENTS} different values, so it does not hold "
            f"causes. Name the right one with {flag('cause', 'COLUMN')}, or if it holds ages or "
            f"dates, give {flag('event', f'NAME={column}')}."
        )
    # "Unknown" is a cause of death like any other, unless the user says otherwise.
    has_stata_codes = written.categories.str.startswith(".").any()
    if reading.options.unknown or column in reading.table.unknown or has_stata_codes:
        written[unknown_cells(reading, Cells(reading.table, column), by_word=False)] = np.nan
    codes = _codes(reading, column, written)
    _check_labels(reading, codes, column)
    nones = _codes_for_no_event(reading, codes, states)
    nones += _held_against_status(reading, written, codes, nones)
    if not (reading.options.none or reading.to_states or nones):
        _refuse_unclear_codes(column, [code.text for code in codes], blanks=written.isna().any())
    _check_censoring(reading, column, written.isna(), codes, nones)
    events = [code for code in codes if code not in nones]
    return renamed(written, _event_names(reading, column, events))


def _codes(reading: Reading, column: str, written: pd.Categorical) -> list[_Code]:
    if not reading.options.none and named.is_named(column, named.CENSORING):
        raise CohortsimError(
            f"column '{column}' could mark the censored rows or the events. Give the code of the "
            f"censored ones: {flag('none', 1)} or {flag('none', 0)}."
        )
    first = pd.Series(written.codes).drop_duplicates()
    first = first[first >= 0]
    sample = reading.table.take(first.index.to_numpy())
    texts = (re.sub(r"^(-?\d+)[.,]0+$", r"\1", written.categories[number]) for number in first)
    given = Cells(sample, column).coded(reading.options.none)
    if given.any():
        reading.used_options.add("none")
    return list(map(_Code, first, texts, sample.texts(column), given.tolist()))


def _blank_is_none(reading: Reading) -> bool:
    return any(code.lower() in ("", "na") for code in reading.options.none)


def _codes_for_no_event(
    reading: Reading, codes: list[_Code], states: Collection[str]
) -> list[_Code]:
    """The user's codes, words such as 'censored', and 0 unless the user names another code."""
    events = {*reading.options.label, *(reading.rules.moves or ())}
    if reading.to_states:
        events.update(states)
    zero_is_none = not any(code.given_as_none for code in codes) or _blank_is_none(reading)
    if reading.transitions is not None:
        zero_is_none = False
    nones = []
    for code in codes:
        by_word = code.text in NO_NUMBER or named.is_named(code.text, named.NO_EVENT)
        by_zero = zero_is_none and "0" in (code.text, code.stored)
        is_event = code.text in events or code.stored in events
        if code.given_as_none or (not is_event and (by_word or by_zero)):
            nones.append(code)
    return nones


def _held_against_status(
    reading: Reading, written: pd.Categorical, codes: list[_Code], nones: list[_Code]
) -> list[_Code]:
    """The further causes that a status of 0 beside them shows to mean no event.

    Rows in which the two columns still disagree are rejected.
    """
    column = reading.columns.cause
    if reading.columns.are_cohortsims_own:
        return []
    for status in matching(reading.free, named.STATUS):
        stopped = _rows_of_status_zero(reading, status)
        if stopped is None:
            continue
        no_event = written.isna() | np.isin(written.codes, [code.number for code in nones])
        if (no_event == stopped).all() or (no_event == ~stopped).all():
            continue
        with_event = set(np.unique(written.codes[~stopped]).tolist())
        settled = [code for code in codes if code.number not in with_event and code not in nones]
        if reading.options.none or reading.to_states:
            settled = []
        settled = [code for code in settled if code.text not in reading.options.label]
        if settled:
            values = {"status": status, "codes": listed(code.text for code in settled)}
            reading.notes.append(Note("events.status_settles", values))
        no_event |= np.isin(written.codes, [code.number for code in settled])
        if (faulty := reading.remaining(no_event != stopped)).any():
            _disagree(reading, str(column), status, faulty)
        return settled
    return []


def _rows_of_status_zero(reading: Reading, status: str) -> Flags | None:
    """None unless the column is a status with some zeros, and no gaps."""
    values = yes_or_no(reading.table, status)
    if values is None:
        values = numbers_in(reading.table, status)
    if values is None or np.isnan(values).any() or values.min() != 0 or values.max() == 0:
        return None
    return values == 0


def _disagree(reading: Reading, cause: str, status: str, faulty: Flags) -> None:
    if reading.was_given("cause") and not reading.options.drop_invalid:
        values = {"cause": cause, "status": status, "count": int(faulty.sum())}
        reading.cautions.append(Note("events.status_disagrees", values))
        return
    table = reading.table
    reading.reject(
        faulty,
        "columns_disagree",
        f"'{cause}' ('{table.cell(cause, faulty)}') and '{status}' "
        f"('{table.cell(status, faulty)}') disagree on whether there was an event.",
        f"If one of them is right, choose it with {flag('cause', cause)} or "
        f"{flag('cause', status)}.",
    )


def _refuse_unclear_codes(column: str, values: list[str], *, blanks: bool) -> None:
    if set(values) == {"1", "2"} and not named.is_named(column, named.CAUSE[0]):
        if blanks:
            no_code = flag("none", "NA")
        else:
            no_code = flag("none", 0)
        raise CohortsimError(
            f"column '{column}' holds 1 and 2, which could be censored and dead, or two causes. "
            f"Give the code for no event: {flag('none', 1)}, or {no_code} if neither is."
        )


def _check_labels(reading: Reading, codes: list[_Code], column: str) -> None:
    labels = reading.options.label
    values = [text for code in codes for text in (code.text, code.stored)]
    if labels and not set(labels) & set(values):
        code = next(iter(labels))
        choices = choices_for(code, dict.fromkeys(values))
        raise CohortsimError(f"column '{column}' has no code '{code}' to label. {choices}")


def _check_censoring(
    reading: Reading, column: str, blank: Flags, codes: list[_Code], nones: list[_Code]
) -> None:
    """Say how censoring is marked. An empty cell beside a code for it may mean anything."""
    if nones:
        faulty = reading.remaining(blank)
        if faulty.any() and not _blank_is_none(reading):
            reading.reject(
                faulty,
                "missing_value",
                f"column '{column}' is empty, while other rows mark no event with "
                f"'{nones[0].text}'.",
                f"If it also means no event, add {flag('none', 'NA')}.",
            )
        texts = listed(code.text for code in nones)
        reading.notes.append(Note("events.censored", {"column": column, "codes": texts}))
        return
    cryptic = len(codes) > 1 and all(len(code.text) <= 2 for code in codes)
    labelled = all(code.text in reading.options.label for code in codes)
    if cryptic and not (labelled or blank.any() or reading.to_states or reading.options.none):
        texts = listed(sorted(code.text for code in codes))
        reading.cautions.append(Note("events.uncensored", {"column": column, "codes": texts}))


def _event_names(reading: Reading, column: str, events: list[_Code]) -> dict[int, str]:
    """Each code's label, or else its first spelling in the file."""
    labels = reading.options.label
    spellings: dict[str, str] = {}
    for code in events:
        spellings.setdefault(code.text.casefold(), code.text)
    names = {}
    for code in events:
        name = spellings[code.text.casefold()]
        if len(spellings) == 1 and not reading.to_states:
            name = _name_of_lone_event(reading, name, column)
        names[code.number] = labels.get(code.text) or labels.get(code.stored) or name
    return names


def _name_of_lone_event(reading: Reading, value: str, column: str) -> str:
    """A lone 1 or TRUE says only that the column's own event happened."""
    says_yes = named.is_named(value, _YES) or value in ("0", "2")
    if not says_yes or named.is_named(column, named.CAUSE[0]):
        return value
    if column.lower() != "_d" and not named.is_named(column, *named.CAUSE, named.CENSORING):
        return column
    moves = reading.rules.moves
    if moves and len(moves) == 1:
        return next(iter(moves))
    return "event"


def in_scenario_terms(reading: Reading, event: pd.Categorical) -> pd.Categorical:
    """The events by the scenario's names for them, if there is a scenario."""
    names = {}
    for number, name in enumerate(event.categories):
        advice = f"Say which it is with {flag('label', f'{name}=EVENT')}."
        names[number] = reading.rules.known_as(name, advice)
    return renamed(event, names)
