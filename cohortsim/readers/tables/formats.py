"""The one place where a saved file, of any format, becomes a table."""

from __future__ import annotations

import gzip
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from cohortsim.errors import CohortsimError, choices_for
from cohortsim.language import Note
from cohortsim.readers.names import option
from cohortsim.readers.tables.cells import MARKS
from cohortsim.readers.tables.files import LEGACY_ENCODING, MEGABYTE, decode, read_bytes
from cohortsim.readers.tables.grids import (
    MOST_TEXT_BYTES,
    Grid,
    sheet_name,
    text_grid,
    workbook_grid,
)
from cohortsim.readers.tables.headers import find_body
from cohortsim.readers.tables.r_files import R_SUFFIXES, r_tables
from cohortsim.readers.tables.stata_spss import ColumnChoice, read_spss, read_stata
from cohortsim.readers.tables.table import Table

MOST_BINARY_BYTES = 4000 * MEGABYTE
MOST_PARQUET_CELLS = 1_000_000_000
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_table(
    path: Path,
    *,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    choose: ColumnChoice | None = None,
) -> Table:
    """Read text, a workbook, Parquet, Stata, SPSS or R, known by its content more than its name."""
    start = read_bytes(path, MOST_BINARY_BYTES, first=16)
    if path.suffix.lower() in R_SUFFIXES:
        table = _r_table(path, sheet)
    elif start.startswith(_WORKBOOK_STARTS):
        with _damage_reported("a workbook"):
            grid = workbook_grid(read_bytes(path, MOST_TEXT_BYTES), sheet)
        table = _from_grid(grid, [Note("reading.sheet", {"sheet": grid.sheet})] * bool(grid.sheet))
    elif sheet is not None:
        raise CohortsimError(f"is not a workbook, so remove {option('sheet', sheet)}.")
    elif start.startswith(b"PAR1"):
        table = _parquet(path)
    elif start.startswith(b"<stata_dta>") or (path.suffix.lower() == ".dta" and b"\0" in start):
        with _damage_reported("a Stata file"):
            table = read_stata(path, choose)
    elif start.startswith((b"$FL2", b"$FL3")):
        with _damage_reported("an SPSS file"):
            table = read_spss(path, choose)
    else:
        table = _text(read_bytes(path, MOST_TEXT_BYTES), encoding)
    if not len(table):
        raise CohortsimError("has no rows of data.")
    return replace(table, decimal=_decimal_mark(decimal))


def _decimal_mark(decimal: str | None) -> str | None:
    marks = {word: mark for mark, word in MARKS.items()} | {mark: mark for mark in MARKS}
    if decimal is not None and decimal.lower() not in marks:
        raise CohortsimError(
            f"'{decimal}' is not a decimal mark. {choices_for(decimal, MARKS.values())}"
        )
    return decimal and marks[decimal.lower()]


@contextmanager
def _damage_reported(kind: str) -> Iterator[None]:
    """Other libraries' parsers fail on a damaged file in more ways than can be listed."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (CohortsimError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in the workbook reader is no Exception.
        raise CohortsimError(
            f"cannot be read as {kind} ({str(error)[:120] or type(error).__name__}). It may be "
            "damaged, cut short or locked by a password: save or download it again."
        ) from None


def _text(content: bytes, encoding: str | None) -> Table:
    if content.startswith(b"\x1f\x8b"):
        with _damage_reported("a gzip file"), gzip.open(io.BytesIO(content)) as packed:
            content = packed.read(MOST_TEXT_BYTES + 1)
        if len(content) > MOST_TEXT_BYTES:
            raise CohortsimError(
                f"unpacks to more than {MOST_TEXT_BYTES // MEGABYTE} MB. Keep only the part "
                "that you need."
            )
    text, used = decode(content, encoding)
    guessed = encoding is None and used == LEGACY_ENCODING
    return _from_grid(text_grid(text), [Note("reading.legacy_encoding")] * guessed)


def _from_grid(grid: Grid, notes: list[Note]) -> Table:
    body = find_body(grid)
    return Table(
        body.frame, body.lines, grid.separator, title=body.title, notes=(*notes, *body.notes)
    )


def _r_table(path: Path, sheet: str | int | None) -> Table:
    """The only table in one of R's files, or the one that `sheet` names."""
    with _damage_reported("one of R's files"):
        tables = r_tables(read_bytes(path, MOST_TEXT_BYTES), path.stem)
    names = list(tables)
    if not names:
        raise CohortsimError("holds no data frame, and no matrix or vector with names.")
    if sheet is not None:
        return tables[sheet_name(names, sheet)]
    if len(names) > 1:
        raise CohortsimError(
            f"holds several tables ({', '.join(names[:20])}). Choose one with "
            f"{option('sheet', names[0])}."
        )
    return tables[names[0]]


def _parquet(path: Path) -> Table:
    import pyarrow as pa
    import pyarrow.parquet as pq

    with _damage_reported("Parquet"), pq.ParquetFile(path) as file:
        if file.metadata.num_rows * file.metadata.num_columns > MOST_PARQUET_CELLS:
            raise CohortsimError(
                f"has {file.metadata.num_rows:,} rows, and more than the limit of "
                f"{MOST_PARQUET_CELLS:,} cells. Keep a sample of the women."
            )
        flat = [column.name for column in file.schema_arrow if not pa.types.is_nested(column.type)]
        stored = file.read([name for name in flat if not name.startswith("__index_level_")])
        frame = stored.to_pandas(ignore_metadata=True, date_as_object=False, split_blocks=True)
    return Table(frame)
