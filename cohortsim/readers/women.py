"""A table of covariates, one row per woman."""

from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_integer_dtype, is_numeric_dtype

from cohortsim.errors import CohortsimError, located
from cohortsim.readers.tables.formats import read_table
from cohortsim.readers.tables.headers import ROW_NAMES
from cohortsim.readers.tables.table import Table
from cohortsim.support.text_columns import TEXT


def read_women(
    path: Path | str,
    *,
    named: Collection[str] = (),
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read every column as integers, floats or text. No cell may be missing.

    A column that is `named` in another letter case, or without its accents, takes that spelling.
    """
    with located(path):
        table = read_table(Path(path), sheet=sheet, decimal=decimal, encoding=encoding)
        women = pd.DataFrame(
            {name: _covariate(table, name) for name in table.names if name != ROW_NAMES}
        )
    for name in named:
        with suppress(CohortsimError):  # The scenario says which of its keys names no column.
            women = women.rename(columns={table.column(name): name})
    return women


def _covariate(table: Table, name: str) -> pd.Series:
    """Read one column, refusing empty cells and a stray word among numbers."""
    column = table.typed(name)
    numeric = is_numeric_dtype(column)
    if numeric:
        missing = ~np.isfinite(column.to_numpy(float))
    else:
        missing = table.categories(name).isna()
    table.require(name, missing)
    if numeric:
        return column.astype(int if is_integer_dtype(column) or is_bool_dtype(column) else float)
    texts = column.astype(TEXT)
    # One slip of the keyboard must not turn a measurement into hundreds of categories.
    words = pd.to_numeric(texts.str.replace(",", "."), errors="coerce").isna().to_numpy()
    if 0 < words.mean() <= 0.1 and texts[~words].nunique() > 10:
        problem = f"'{table.cell(name, words)}' is not a number, like the rest of column '{name}'."
        table.refuse(words, problem, "Correct it.")
    return texts
