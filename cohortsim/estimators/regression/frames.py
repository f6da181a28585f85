"""Reading named columns from a user's table."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError, choices_for, warn
from cohortsim.estimators.inputs import as_labels, position_of
from cohortsim.estimators.regression.values import Labels, Logical
from cohortsim.support.arrays import Flags, Ints

Table: TypeAlias = pd.DataFrame | Mapping[str, Any]
Names: TypeAlias = str | Sequence[str] | None

_NUMBERS_IN_OBJECTS = ("integer", "floating", "mixed-integer-float", "decimal")


def as_frame(data: Table, name: str) -> pd.DataFrame:
    """A DataFrame, or a mapping of columns in which a single value stands for every row."""
    if isinstance(data, pd.DataFrame):
        return data
    if not isinstance(data, Mapping):
        raise CohortsimError(f"{name} must be a DataFrame or a dict, not {type(data).__name__}.")
    try:
        single = all(np.ndim(values) == 0 for values in data.values())
        return pd.DataFrame(dict(data), index=[0] if single else None)
    except (ValueError, TypeError) as error:
        raise CohortsimError(f"{name} is not a table ({error}).") from None


def as_names(names: Names) -> tuple[str, ...]:
    """None, one name or several, as a tuple."""
    if names is None:
        return ()
    return tuple(names) if isinstance(names, list | tuple) else (names,)  # type: ignore[return-value]


def as_count(value: object, name: str, least: int, most: int | None) -> int:
    """A whole number within limits. Errors call it `name`."""
    if not isinstance(value, Integral) or not least <= int(value) <= (most or np.inf):
        if most:
            span = f"from {least} to {most:,}"
        else:
            span = f"of at least {least}"
        raise CohortsimError(f"{name} must be a whole number {span}, not {value!r}.")
    return int(value)


def pick(frame: pd.DataFrame, names: Iterable[object], table: str) -> dict[str, pd.Series]:
    """The named columns of `frame`, which errors call `table`."""
    picked = {}
    for name in names:
        if not isinstance(name, str):
            raise CohortsimError(f"Name each column of {table} by text, not by {name!r:.40}.")
        if name not in frame.columns:
            raise CohortsimError(
                f"There is no column '{name}' in {table}. {choices_for(name, frame.columns)}"
            )
        picked[name] = frame[name]
        if isinstance(picked[name], pd.DataFrame):
            raise CohortsimError(f"Several columns of {table} are named '{name}'. Rename them.")
    return picked


def incomplete_rows(columns: Mapping[str, pd.Series], missing: str, remedy: str) -> Flags | None:
    """The rows with a missing value, if any. Each column that has one is named."""
    position_of(missing, ("refuse", "drop"), "value of missing")
    gaps = {name: gap for name, column in columns.items() if (gap := pd.isna(column.array)).any()}
    if not gaps:
        return None
    where = "; ".join(
        f"{name} in {gap.sum():,} row(s), first in row {gap.argmax() + 1}"
        for name, gap in gaps.items()
    )
    if missing == "refuse":
        raise CohortsimError(f"Values are missing: {where}. {remedy}")
    incomplete = np.logical_or.reduce(list(gaps.values()))
    warn(f"Left out {incomplete.sum():,} row(s) with missing values: {where}.")
    return incomplete


def as_covariate(column: pd.Series, rows: Ints) -> Any:
    """The `rows` of a column, as a formula reads them: numbers, Logical or Labels."""
    kind = column.dtype.kind
    if kind in "mMc":
        raise CohortsimError(f"{column.name} holds {column.dtype} values. Give numbers or text.")
    contents = None
    if column.dtype == object:
        contents = pd.api.types.infer_dtype(column)
    if kind == "b" or contents == "boolean":
        return Logical(column.to_numpy(dtype=float).take(rows))
    if kind in "iuf" or contents in _NUMBERS_IN_OBJECTS:
        return column.to_numpy(dtype=float).take(rows)
    return Labels.of(column.array.take(rows), str(column.name))


def as_groups(columns: Sequence[pd.Series], rows: Ints) -> tuple[Ints, Sequence[Hashable]]:
    """A code for each of `rows`, and the value, or tuple of values, that each code stands for."""
    codes = np.zeros(len(rows), dtype=np.intp)
    labels: list[tuple[Hashable, ...]] = [()]
    for column in columns:
        own, values = as_labels(column.to_numpy()[rows], str(column.name))
        if len(columns) == 1:
            return own, values
        codes, pairs = pd.factorize(codes * len(values) + own, sort=True)
        labels = [(*labels[pair // len(values)], values[pair % len(values)]) for pair in pairs]
    return codes, labels
