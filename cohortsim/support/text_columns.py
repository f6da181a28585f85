"""Columns of text that behave alike under pandas 2.3 and pandas 3.

To pandas 2, the dtype "str" means Python objects, and turns a missing value into the text "nan".
So the package never names that dtype, and uses `TEXT`, which is what pandas 3 means by it.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

TEXT = pd.StringDtype("pyarrow", na_value=np.nan)


def text_columns(table: pd.DataFrame) -> list[str]:
    """Name the columns that hold text, whether as strings or as Python objects."""
    return [name for name, column in table.items() if _holds_text(column)]


def with_text_columns(table: pd.DataFrame) -> pd.DataFrame:
    """Give a table whose columns of text all have the dtype `TEXT`."""
    return table.astype(dict.fromkeys(text_columns(table), TEXT))


def _holds_text(column: pd.Series) -> bool:
    """Tell whether all of a column's values, but the missing ones, are strings."""
    return pd.api.types.infer_dtype(column, skipna=True) == "string"
