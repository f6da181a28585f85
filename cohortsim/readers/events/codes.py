"""Cells that hold no age or date: those that mean no event, and those that mean "unknown"."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_datetime64_any_dtype, is_numeric_dtype

from cohortsim.language import Note
from cohortsim.readers.events import event_names as named
from cohortsim.readers.events.context import Reading
from cohortsim.readers.names import flag
from cohortsim.readers.tables.cells import NUMBER, as_text
from cohortsim.readers.tables.table import Table
from cohortsim.support.arrays import Flags, Floats, Ints

_USUAL_CODE = r"0|-[1789]|-?(9+[4-9]|88+|77+)|9999\D.*|.*\D9999|1900-01-01.*"
_SMALL_CODES = ("-2", "-3", "-4", "-5", "-6")
_LARGE_CODES = (888, 997, 998, 999, 7777, 8888, 9997, 9998, 9999, 88888, 99999)
_SAMPLE_SIZE = 10_000
_YES = r"1|1_0+|true|yes|si|verdadero|dead|died|muert[oa]|fallecid[oa]"
_NO = r"0|0_0+|false|no|falso|alive|viv[oa]|censored|censurad[oa]"
_STATA_CODE = r"\.[a-z]"


class Cells:
    """One column of a table. Each different text in it is judged only once."""

    def __init__(self, table: Table, name: str) -> None:
        self.name = name
        stored = table.stored(name)
        self.is_text = not (is_numeric_dtype(stored) or is_datetime64_any_dtype(stored))
        self._values = replace(table, frame=stored.to_frame(), source=table.source or table)
        self._places: Any = slice(None)
        if self.is_text:
            self._places = pd.factorize(stored, use_na_sentinel=False)[0]
            self._values = self._values.take(first_rows(self._places))

    @property
    def blank(self) -> Flags:
        return self._values.is_blank(self.name)[self._places]

    @property
    def has_text_besides_numbers(self) -> bool:
        return self.is_text and not self._values.holds_numbers(self.name)

    def coded(self, codes: Collection[str]) -> Flags:
        """The cells that hold one of these codes, or have it for their label."""
        values = self._values
        wanted = [code.lower() for code in codes]
        labels = values.labels.get(self.name, {})
        wanted += [as_text(code) for code, label in labels.items() if label.lower() in wanted]
        stored = values.stored(self.name)
        if is_numeric_dtype(stored):
            numbers = [float(code) for code in wanted if re.fullmatch(r"-?\d+(\.\d+)?|inf", code)]
            return stored.isin(numbers).to_numpy(bool)
        if not wanted:
            return np.zeros(len(values), bool)[self._places]
        texts = values.texts(self.name).str.lower().str.replace(" 00:00:00", "")
        bare = texts.str.replace(r"[.,]0+$", "", regex=True)
        return (texts.isin(wanted) | bare.isin(wanted)).to_numpy()[self._places]

    def words(self) -> dict[str, str]:
        """Each code with its label, and each text that starts with a letter with itself."""
        labels = self._values.labels.get(self.name, {})
        found = {as_text(code): label for code, label in labels.items()}
        if self.is_text:
            texts = self._values.texts(self.name)
            found |= {word: word for word in texts[texts.str.match(r"\.?[A-Za-z]")]}
        return found

    def numbers(self, absent: Flags) -> Floats | None:
        """The numbers, with NaN in the `absent` cells; or None if most cells are not numbers."""
        values = self._values
        if is_datetime64_any_dtype(values.stored(self.name)):
            if not absent.all():
                return None
            return np.full(len(absent), np.nan)
        if not self.is_text:
            numbers = values.numbers(self.name)
            if absent.any():
                return np.where(absent, np.nan, numbers)
            return numbers
        counts = np.bincount(self._places[~absent], minlength=len(values))
        is_number = values.texts(self.name).str.fullmatch(NUMBER).to_numpy()
        if counts[is_number].sum() < counts.sum() / 2:
            return None
        numbers = np.full(len(values), np.nan)
        numbers[counts > 0] = values.take(counts > 0).numbers(self.name)
        return np.where(absent, np.nan, numbers[self._places])


def first_rows(codes: Ints) -> Ints:
    """The row in which each code first stands, for codes numbered in order of appearance."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))


def numbers_in(table: Table, name: str) -> Floats | None:
    """A look at a column that may hold anything: its numbers, or None if it has other cells."""
    cells = Cells(table, name)
    if cells.has_text_besides_numbers:
        return None
    return cells.numbers(cells.blank)


def yes_or_no(table: Table, name: str) -> Floats | None:
    """A column of 0 and 1, or of no and yes, as numbers. None if it holds anything else."""
    written = table.categories(name)
    if not 0 < len(written.categories) <= 4:
        return None
    codes = {label: as_text(code) for code, label in table.labels.get(name, {}).items()}
    values = []
    for text in written.categories:
        if not named.is_named(text, _YES, _NO):
            text = codes.get(text, text)
        if not named.is_named(text, _YES, _NO) or text.startswith("-"):
            return None
        values.append(float(named.is_named(text, _YES)))
    return np.array([*values, np.nan])[written.codes]


def typical(values: Floats, share: float = 0.5) -> float:
    """The median, or another quantile, of a sample of the values; or 0 if there are none.

    Codes such as 9999 are passed over, unless there is nothing else: 997 is also a month's code.
    """
    present = values[np.isfinite(values)]
    if not len(present):
        return 0.0
    sample = present[:: max(1, len(present) // _SAMPLE_SIZE)]
    is_code = np.isin(sample, _LARGE_CODES)
    return float(np.quantile(sample if is_code.all() else sample[~is_code], share))


def no_event_cells(reading: Reading, cells: Cells) -> Flags:
    """The user's codes for no event, and words or labels such as 'never' and 'No birth'."""
    found = cells.coded(_codes_for_none(reading, cells.name))
    if found.any():
        reading.used_options.add("none")
    for code, word in (_labels_of_same_event(reading, cells.name) | cells.words()).items():
        if named.is_named(word, named.NO_EVENT) and (worded := cells.coded([code])).any():
            found = found | worded
            if code != word:
                values = {"column": cells.name, "code": code, "label": word}
                reading.notes.append(Note("events.labelled_none", values))
    return found


def doubt_codes_for_none(reading: Reading, cells: Cells, values: Floats) -> None:
    """Warn of a `--none` that lies among the column's other `values`, and so may be one of them."""
    for code in _codes_for_none(reading, cells.name):
        if re.fullmatch(_USUAL_CODE, code) or not re.fullmatch(r"\d+(\.\d+)?", code):
            continue
        among = (values < float(code)).any() and (values > float(code)).any()
        if among and (count := int(cells.coded([code]).sum())):
            about = {"column": cells.name, "code": code, "count": count}
            reading.cautions.append(Note("events.none_among_values", about))


def _codes_for_none(reading: Reading, name: str) -> Collection[str]:
    """In a column of exits, the 1 or 2 that marks censoring among the causes is a time."""
    codes = reading.options.none
    if name in reading.columns.dating:
        return codes
    if reading.columns.interview is None:
        return ()
    return [code for code in codes if not re.fullmatch(r"\d", code)]


def _labels_of_same_event(reading: Reading, name: str) -> dict[str, str]:
    """The last of an event's numbered columns often lack the labels of the first."""
    events = reading.columns.events
    own = {event for event, column in events if column == name}
    return {
        as_text(code): label
        for event, column in events
        if event in own
        for code, label in reading.table.labels.get(column, {}).items()
    }


def unknown_cells(reading: Reading, cells: Cells, *, by_word: bool = True) -> Flags:
    """Find the cells whose value is unknown, and leave out or reject their people.

    They hold a code of `--unknown`, one that Stata or SPSS declares missing, or, with `by_word`,
    a word or label such as "Don't know".
    """
    options = reading.options
    unknown = cells.coded(options.unknown)
    if unknown.any():
        reading.used_options.add("unknown")
        reading.leave_out(unknown, "unknown")
    words = cells.words()
    doubtful = _declared_missing(reading, cells.name)
    for code, word in words.items():
        says_unknown = by_word and named.is_named(word, named.UNKNOWN)
        if code not in doubtful and (says_unknown or re.fullmatch(_STATA_CODE, code)):
            doubtful[code] = cells.coded([code])
    for code, rows in doubtful.items():
        word = words.get(code, code)
        spellings = {code.lower(), word.lower()}
        if spellings & {given.lower() for given in options.none}:
            reading.used_options.add("none")
        elif spellings & {given.lower() for given in options.unknown}:
            reading.used_options.add("unknown")
            reading.leave_out(rows, "unknown")
            unknown = unknown | rows
        elif not named.is_named(word, named.NO_EVENT):
            _reject_unknown(reading, cells.name, reading.remaining(rows), code, word)
            unknown = unknown | rows
    return unknown


def _declared_missing(reading: Reading, name: str) -> dict[str, Flags]:
    """The rows with each of Stata's .a to .z, or SPSS's user-missing values."""
    declared = reading.table.unknown.get(name)
    if declared is None:
        return {}
    codes = declared.reindex(reading.row_numbers)
    return {code: (codes == code).to_numpy() for code in codes.dropna().unique()}


def _reject_unknown(reading: Reading, name: str, faulty: Flags, code: str, word: str) -> None:
    if not faulty.any():
        return
    # "Not applicable" most often stands for no event, so it takes more than --drop-invalid.
    if reading.options.drop_invalid and not named.is_named(word, named.NOT_APPLICABLE):
        reading.leave_out(faulty, "unknown")
        return
    label = f" ('{word}')" if word != code else ""
    problem = f"{code}{label} in column '{name}' marks a missing value."
    advice = advice_on_code(reading, name, code)
    if named.is_named(word, named.UNKNOWN):
        advice = f"Fill it in, or leave those people out with {flag('unknown', code)}."
    reading.table.refuse(faulty, problem, advice)


def advice_on_code(reading: Reading, name: str, code: str) -> str:
    """The two things that a code can mean, each with its option."""
    advice = f"If the value is unknown, leave those people out with {flag('unknown', code)}."
    columns = reading.columns
    if name in (*columns.dating, columns.cause) or (name == columns.time and columns.interview):
        advice += f" If it means that the event has not happened, give {flag('none', code)}."
    return advice


def code_among(table: Table, name: str, faulty: Flags) -> Flags:
    """The faulty cells that seem to hold one code, such as 9999, and not slips of the pen."""
    stored = table.stored(name)
    counts = stored[faulty].value_counts()
    for value, count in counts.head(20).items():
        same = (stored == value).to_numpy(bool, na_value=False)
        always_faulty = count == same.sum()
        crowded = count >= max(5, 0.8 * faulty.sum()) or (
            count >= 3 and as_text(value) in _SMALL_CODES
        )
        if re.fullmatch(_USUAL_CODE, re.sub(r"[.,]0+$", "", as_text(value))):
            # 998 is also a century-month code, which other people may rightly have.
            if always_faulty or count > same.sum() / 2:
                return same & faulty
        elif always_faulty and crowded:
            return same
    return np.zeros(len(faulty), bool)
