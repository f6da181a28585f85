"""Stata's and SPSS's files, with their value labels, missing-value codes and kinds of date."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.io.stata import StataMissingValue, StataReader

from cohortsim.errors import CohortsimError
from cohortsim.readers.tables.cells import as_text
from cohortsim.readers.tables.grids import check_shape
from cohortsim.readers.tables.table import Table
from cohortsim.support.text_columns import TEXT, with_text_columns

ColumnChoice = Callable[[list[str]], list[str]]
"""Given the names of a file's columns, those that are worth reading."""

_CELLS_AT_A_TIME = 20_000_000
# What Stata stores for "." in each type. The numbers above it are .a to .z.
_PLAIN_MISSING = {
    "int8": 101,
    "int16": 32_741,
    "int32": 2_147_483_621,
    "float32": 2.0**127,
    "float64": 2.0**1023,
}
_STATA_EPOCH = np.datetime64("1960-01-01", "ms")
_SPSS_EPOCH = np.datetime64("1582-10-14", "ms")
_DAY = 86_400_000  # In milliseconds.
# The length in days of Stata's periods. A week, quarter or half-year is put at its middle.
_STATA_PERIODS = {"w": 365.25 / 52, "q": 365.25 / 4, "h": 365.25 / 2}


class _StataFile(NamedTuple):
    """A .dta file's columns as they are stored, and what it says of each by its name."""

    frame: pd.DataFrame
    formats: dict[str, str]
    labels: dict[str, dict[Any, str]]
    unknown: dict[str, pd.Series]


def read_stata(path: Path, choose: ColumnChoice | None = None) -> Table:
    """Read a .dta file. The codes .a to .z are empty in the frame, and listed as `unknown`."""
    try:
        stored = _stata_by_pandas(path, choose or list)
    except AttributeError:  # A private part of pandas has gone.
        stored = _stata_by_pyreadstat(path, choose or list)
    frame = with_text_columns(stored.frame)
    for name in list(frame):
        if kind := re.match(r"%-?(?:t([cCdwmqhy])|d)", stored.formats[name]):
            frame[name] = _stata_dates(frame[name], kind[1] or "d")
    return Table(frame, labels=stored.labels, unknown=stored.unknown)


def _stata_by_pandas(path: Path, choose: ColumnChoice) -> _StataFile:
    """Read with pandas, which has no public way to tell a column's format or its set of labels."""
    if not hasattr(StataReader, "_do_convert_missing"):
        raise AttributeError("pandas would pass over the codes .a to .z")
    with _StataReader(path, convert_categoricals=False, convert_dates=False) as reader:
        every = list(reader.variable_labels())
        names = choose(every)
        check_shape(reader._nobs, len(names))
        formats = dict(zip(every, reader._fmtlist, strict=True))
        label_sets = dict(zip(every, reader._lbllist, strict=True))
        reader.coded = {}
        step = max(1, _CELLS_AT_A_TIME // len(every))
        blocks = [reader.read(step, columns=names) for _ in range(0, reader._nobs, step)]
        sets = reader.value_labels()
    if blocks:
        frame = pd.concat(blocks)
    else:
        frame = pd.DataFrame(columns=names)
    labels = {name: sets[label_sets[name]] for name in names if label_sets[name] in sets}
    unknown = {name: pd.concat(parts) for name, parts in reader.coded.items()}
    return _StataFile(frame, formats, _with_lettered_codes(labels), unknown)


def _stata_by_pyreadstat(path: Path, choose: ColumnChoice) -> _StataFile:
    """Read with pyreadstat, which is optional, and gives the codes .a to .z as bare letters."""
    pyreadstat = _pyreadstat(f"is a Stata file, which with pandas {pd.__version__}")
    _, about = pyreadstat.read_dta(str(path), metadataonly=True)
    names = choose(about.column_names)
    check_shape(about.number_rows or 0, len(names))
    frame, about = pyreadstat.read_dta(
        str(path), usecols=names, user_missing=True, disable_datetime_conversion=True
    )
    unknown = {}
    for name, letters in about.missing_user_values.items():
        lettered = frame[name].isin(letters)
        unknown[name] = _by_row_number("." + frame[name][lettered])
        frame[name] = frame[name].mask(lettered)
    for name, kind in about.readstat_variable_types.items():
        if kind != "string":
            frame[name] = pd.to_numeric(frame[name])
        if kind == "float":
            frame[name] = frame[name].astype(np.float32)
    labels = {
        name: {f".{code}" if isinstance(code, str) else code: text for code, text in own.items()}
        for name, own in about.variable_value_labels.items()
    }
    return _StataFile(frame[names], about.original_variable_types, labels, unknown)


def _pyreadstat(file: str) -> Any:
    """Import pyreadstat, or say how to install it. `file` begins that sentence."""
    try:
        import pyreadstat
    except ImportError:
        raise CohortsimError(
            f"{file} needs one more package: pip install 'cohortsim[spss]'."
        ) from None
    return pyreadstat


class _StataReader(StataReader):  # type: ignore[misc]
    """Records where .a to .z stand, which pandas would keep only as a Python object a cell."""

    coded: dict[str, list[pd.Series]]

    def _do_convert_missing(self, data: pd.DataFrame, *more: Any, **named: Any) -> pd.DataFrame:
        for name, column in data.items():
            if column.dtype.kind not in "if" or self._format_version < 113:
                continue
            lettered = column[column > _PLAIN_MISSING[column.dtype.name]]
            if len(lettered):
                codes = lettered.map(StataMissingValue.MISSING_VALUES)
                self.coded.setdefault(str(name), []).append(_by_row_number(codes))
        return super()._do_convert_missing(data, *more, **named)


def _by_row_number(codes: pd.Series) -> pd.Series:
    return codes.astype(TEXT).set_axis(codes.index + 1)


def _with_lettered_codes(labels: dict[str, dict[Any, str]]) -> dict[str, dict[Any, str]]:
    """Stata stores the label of .a under the integer that stands for it."""
    plain_missing = _PLAIN_MISSING["int32"]
    letters = {
        code: text
        for code, text in StataMissingValue.MISSING_VALUES.items()
        if code > plain_missing
    }
    return {
        name: {letters.get(code, code): label for code, label in own.items()}
        for name, own in labels.items()
    }


def _stata_dates(column: pd.Series, kind: str) -> pd.Series:
    """A year stays a number and a month becomes 1990-04, so that neither passes for a day."""
    if kind == "y":
        return column
    counts = column.to_numpy(float)
    if kind == "m":
        return _as_months(np.datetime64("1960-01") + counts.astype("timedelta64[M]"))
    if kind in _STATA_PERIODS:
        counts = np.floor((counts + 0.5) * _STATA_PERIODS[kind])
    milliseconds = counts if kind in "cC" else counts * _DAY
    return pd.Series(_STATA_EPOCH + milliseconds.astype("timedelta64[ms]"))


def _as_months(dates: Any) -> pd.Series:
    months, places = np.unique(np.asarray(dates).astype("datetime64[M]"), return_inverse=True)
    texts = pd.Series(np.datetime_as_string(months), dtype=TEXT).mask(np.isnat(months))
    return pd.Series(texts.array.take(places))


def read_spss(path: Path, choose: ColumnChoice | None = None) -> Table:
    """Read a .sav file. User-missing values are empty in the frame, and listed as `unknown`."""
    pyreadstat = _pyreadstat("is an SPSS file, which")
    _, about = pyreadstat.read_sav(str(path), metadataonly=True)
    if choose:
        names = choose(about.column_names)
    else:
        names = about.column_names
    check_shape(about.number_rows or 0, len(names))
    frame, about = pyreadstat.read_sav(
        str(path), usecols=names, dates_as_pandas_datetime=True, user_missing=True
    )
    unknown = {}
    for name, ranges in about.missing_ranges.items():
        column = frame[name]
        declared = np.zeros(len(frame), bool)
        for limits in ranges:
            declared |= column.between(limits["lo"], limits["hi"]).to_numpy()
        if declared.any():
            unknown[name] = _by_row_number(column[declared].map(as_text))
            frame[name] = column.mask(declared)
    for name, form in about.original_variable_types.items():
        if re.match("MOYR|QYR|WKYR", form or ""):
            frame[name] = _spss_periods(frame[name], form)
    return Table(with_text_columns(frame), labels=about.variable_value_labels, unknown=unknown)


def _spss_periods(column: pd.Series, form: str) -> pd.Series:
    """SPSS stores a month, quarter or week as the seconds from its epoch to the first day."""
    starts = column.to_numpy()
    if starts.dtype.kind == "f":
        starts = _SPSS_EPOCH + (starts * 1000).astype("timedelta64[ms]")
    if form.startswith("MOYR"):
        return _as_months(starts)
    return pd.Series(starts + np.timedelta64(45 if form.startswith("QYR") else 3, "D"))
