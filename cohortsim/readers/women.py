"""A table of covariates, one row per woman."""

from pathlib import Path

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_integer_dtype, is_numeric_dtype

from cohortsim.errors import located
from cohortsim.readers.tables.formats import read_table
from cohortsim.readers.tables.headers import ROW_NAMES
from cohortsim.readers.tables.table import Table
from cohortsim.support.text_columns import TEXT


def read_women(
    path: Path | str,
    *,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Every column as integers, floats or text. No cell may be missing."""
    with located(path):
        table = read_table(Path(path), sheet=sheet, decimal=decimal, encoding=encoding)
        return pd.DataFrame(
            {name: _covariate(table, name) for name in table.names if name != ROW_NAMES}
        )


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
