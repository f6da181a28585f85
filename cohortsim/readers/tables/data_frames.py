"""A pandas DataFrame as a table, so that it is read as a saved file would be."""

from __future__ import annotations

import pandas as pd
from pandas.api.types import infer_dtype, is_object_dtype, is_timedelta64_dtype

from cohortsim.errors import CohortsimError
from cohortsim.readers.tables.cells import as_text, tidy
from cohortsim.readers.tables.table import Table
from cohortsim.support.text_columns import TEXT

_YEAR = pd.Timedelta(days=365.25)
_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "empty")


def table_from_frame(frame: pd.DataFrame) -> Table:
    """The frame's columns, and the levels of its index that have names. It is not changed."""
    if frame.empty:
        raise CohortsimError("has no rows of data.")
    levels = [name for name in frame.index.names if name is not None and name not in frame]
    if levels:
        frame = frame.reset_index(levels)
    frame = frame.reset_index(drop=True)
    columns = [_readable(column).rename(str(name)) for name, column in frame.items()]
    return Table(pd.concat(columns, axis=1))


def _readable(column: pd.Series) -> pd.Series:
    """The column as numbers, dates, categories or text. Lengths of time become years."""
    if is_timedelta64_dtype(column):
        return column / _YEAR
    if isinstance(column.dtype, pd.StringDtype):
        return tidy(column.astype(TEXT))
    if not is_object_dtype(column):
        return column
    if infer_dtype(column) in _NUMBERS:
        return pd.to_numeric(column)
    return tidy(column.map(as_text, na_action="ignore").astype(TEXT))
