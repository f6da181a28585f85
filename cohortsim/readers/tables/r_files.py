"""R's own files (.rds, .rda and .RData), as tables."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError
from cohortsim.readers.tables.files import MEGABYTE
from cohortsim.readers.tables.grids import MOST_TEXT_BYTES, check_shape
from cohortsim.readers.tables.headers import ROW_NAMES
from cohortsim.readers.tables.table import Table
from cohortsim.support.text_columns import TEXT

R_SUFFIXES = (".rds", ".rda", ".rdata")
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_DEEPEST_LIST = 4
_SHORTEST_VECTOR = 10


@dataclass(frozen=True)
class _Labelled:
    """A column of haven's, with the label of each code."""

    codes: Any
    labels: dict[Any, str]


def r_tables(content: bytes, name: str) -> dict[str, Table]:
    """Each data frame, matrix and vector of figures in the file, by its name in R.

    Tables inside a list are named as `list$table`. The one object of an .rds file takes `name`.
    No R code is run.
    """
    from rdata import conversion, parser

    unpacked = _unpacked(content)
    is_workspace = unpacked.startswith(b"RD")
    parsed = parser.parse_data(unpacked, extension=".rda" if is_workspace else ".rds")
    classes = {
        **conversion.DEFAULT_CLASS_MAP,
        "data.frame": _data_frame,
        "Date": lambda days, _: _dates(days, "D"),
        "POSIXct": lambda seconds, _: _dates(seconds, "s"),
        "haven_labelled": _labelled,
    }
    converter = conversion.SimpleConverter(classes, default_encoding="utf-8")
    if not is_workspace:
        return dict(_tables_in(converter.convert(parsed), name))
    tables: dict[str, Table] = {}
    entry = parsed.object
    while entry.tag is not None:
        stored, following = entry.value
        # A workspace also holds functions and the like, which are no business of ours.
        if stored.info.type.name in ("VEC", "REAL", "INT", "ALTREP"):
            label = converter.convert(parser.RData(parsed.versions, parsed.extra, entry.tag))
            value = converter.convert(parser.RData(parsed.versions, parsed.extra, stored))
            tables.update(_tables_in(value, str(label)))
        entry = following
    return tables


def _unpacked(content: bytes) -> bytes:
    for start, unpacker in _UNPACKERS.items():
        if content.startswith(start):
            with unpacker(io.BytesIO(content)) as packed:
                content = packed.read(MOST_TEXT_BYTES + 1)
            break
    if len(content) > MOST_TEXT_BYTES or content.startswith(tuple(_UNPACKERS)):
        raise CohortsimError(
            f"is packed twice, or unpacks to more than {MOST_TEXT_BYTES // MEGABYTE} MB. Save "
            "only the table that you need, with saveRDS()."
        )
    return content


def _dates(counts: Any, unit: Any) -> Any:
    return pd.to_datetime(np.ma.filled(counts.astype(float), np.nan), unit=unit).to_numpy()


def _labelled(codes: Any, attributes: Mapping[str, Any]) -> _Labelled:
    named: Any = attributes.get("labels")
    if not hasattr(named, "coords"):
        return _Labelled(codes, {})
    texts = map(str, named.coords[named.dims[0]].to_numpy())
    return _Labelled(codes, dict(zip(named.to_numpy().tolist(), texts, strict=True)))


def _data_frame(columns: Mapping[str, Any], attributes: Mapping[str, Any]) -> Table:
    series = {}
    labels = {}
    row_names = np.asarray(attributes.get("row.names", []))
    if row_names.dtype.kind == "U":
        series[ROW_NAMES] = _column(row_names)
    for name, values in columns.items():
        if isinstance(values, _Labelled):
            labels[str(name)] = values.labels
            values = values.codes
        if getattr(values, "ndim", None) == 1:
            series[str(name)] = _column(values)
    frame = pd.DataFrame(series)
    check_shape(*frame.shape)
    return Table(frame, labels=labels)


def _column(values: Any) -> pd.Series:
    """A vector in the types that the other formats give, with NA as a null."""
    if isinstance(values, pd.Categorical):
        return pd.Series(values)
    if values.dtype.kind in "UO":
        return pd.Series(np.ma.asanyarray(values).tolist(), dtype=TEXT)
    if np.ma.is_masked(values):
        return pd.Series(values.astype(float).filled(np.nan))
    return pd.Series(np.asarray(values))


def _tables_in(value: Any, name: str, depth: int = 0) -> Iterator[tuple[str, Table]]:
    if isinstance(value, Table):
        yield name, value
    elif isinstance(value, dict) and depth < _DEEPEST_LIST:
        for key, inner in value.items():
            yield from _tables_in(inner, f"{name}${key}", depth + 1)
    elif getattr(value, "ndim", 0) in (1, 2) and _holds_figures(value):
        yield name, _from_array(value)


def _holds_figures(array: Any) -> bool:
    """Without names, a matrix of numbers may be a table, and so may a long vector of reals."""
    if hasattr(array, "coords"):
        return True
    if array.ndim == 2:
        return array.dtype.kind in "fi"
    return array.dtype.kind == "f" and len(array) >= _SHORTEST_VECTOR


def _from_array(array: Any) -> Table:
    """A matrix or a vector, with such names as its rows and columns have."""
    values = np.asarray(array).reshape(len(array), -1)
    check_shape(*values.shape)
    names = [f"V{number + 1}" for number in range(values.shape[1])]
    if not hasattr(array, "coords"):
        return Table(pd.DataFrame(values, columns=names))
    if array.ndim == 2 and array.dims[1] in array.coords:
        names = [str(name) for name in array.coords[array.dims[1]].to_numpy()]
    frame = pd.DataFrame(values, columns=names)
    if array.dims[0] in array.coords:
        frame.insert(0, ROW_NAMES, _column(array.coords[array.dims[0]].to_numpy().astype(str)))
    return Table(frame)
