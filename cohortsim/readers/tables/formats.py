"""The one place where a saved file, of any format, becomes a table."""

from __future__ import annotations

import gzip
import io
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from cohortsim.errors import CohortsimError, choices_for
from cohortsim.language import Note
from cohortsim.readers.names import listed, option
from cohortsim.readers.tables.cells import MARKS
from cohortsim.readers.tables.files import LEGACY_ENCODING, MEGABYTE, decode, read_bytes
from cohortsim.readers.tables.grids import (
    MOST_TEXT_BYTES,
    Grid,
    holds_table,
    sheet_name,
    text_grid,
    workbook_grids,
)
from cohortsim.readers.tables.headers import find_body
from cohortsim.readers.tables.r_files import R_SUFFIXES, r_tables
from cohortsim.readers.tables.ranges import cropped
from cohortsim.readers.tables.stata_spss import ColumnChoice, read_spss, read_stata
from cohortsim.readers.tables.table import Table
from cohortsim.readers.tables.xtbml import is_xml, xtbml_tables
from cohortsim.support.text_columns import TEXT

MOST_BINARY_BYTES = 4000 * MEGABYTE
MOST_PARQUET_CELLS = 1_000_000_000
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True, eq=False)
class Contents:
    """All that a file holds: text as a grid of cells, and typed data as a table."""

    sheets: dict[str, Grid | Table]
    """By the name of each sheet or R object. A file without such parts has one, named ''."""
    notes: tuple[Note, ...] = ()


def read_table(
    path: Path,
    *,
    sheet: str | int | None = None,
    cell_range: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    choose: ColumnChoice | None = None,
) -> Table:
    """Read the one table of a file, or of the sheet and range of cells that are named."""
    contents = read_contents(
        path, sheet=sheet, cell_range=cell_range, encoding=encoding, choose=choose
    )
    name = _only_sheet(contents.sheets)
    table = contents.sheets[name]
    notes = list(contents.notes)
    if len(contents.sheets) > 1:
        notes.append(Note("reading.sheet", {"sheet": name}))
    if isinstance(table, Grid):
        body = find_body(table)
        table = Table(body.frame, body.lines, table.separator, title=body.title, notes=body.notes)
    if not len(table):
        raise CohortsimError("has no rows of data.")
    return replace(table, decimal=decimal_mark(decimal), notes=(*notes, *table.notes))


def read_contents(
    path: Path,
    *,
    sheet: str | int | None = None,
    cell_range: str | None = None,
    encoding: str | None = None,
    choose: ColumnChoice | None = None,
) -> Contents:
    """Read text, a workbook, XTbML, Parquet, Stata, SPSS or R, known mostly by its content."""
    start = read_bytes(path, MOST_BINARY_BYTES, first=16)
    if path.suffix.lower() in R_SUFFIXES:
        contents = _r_objects(path)
    elif start.startswith(_WORKBOOK_STARTS):
        with _damage_reported("a workbook"):
            contents = Contents({**workbook_grids(read_bytes(path, MOST_TEXT_BYTES), sheet)})
        sheet = None
    elif start.startswith(b"PAR1"):
        contents = Contents({"": _parquet(path)})
    elif start.startswith(b"<stata_dta>") or (path.suffix.lower() == ".dta" and b"\0" in start):
        with _damage_reported("a Stata file"):
            contents = Contents({"": read_stata(path, choose)})
    elif start.startswith((b"$FL2", b"$FL3")):
        with _damage_reported("an SPSS file"):
            contents = Contents({"": read_spss(path, choose)})
    else:
        contents = _text(read_bytes(path, MOST_TEXT_BYTES), encoding)
    if sheet is not None:
        if "" in contents.sheets:
            raise CohortsimError(f"is not a workbook, so remove {option('sheet', sheet)}.")
        name = sheet_name(list(contents.sheets), sheet)
        contents = replace(contents, sheets={name: contents.sheets[name]})
    if cell_range is not None:
        contents = _within(contents, cell_range)
    return contents


def _within(contents: Contents, cell_range: str) -> Contents:
    sheets: dict[str, Grid | Table] = {}
    for name, grid in contents.sheets.items():
        if not isinstance(grid, Grid):
            raise CohortsimError(
                f"is neither text nor a workbook, so remove {option('range', cell_range)}."
            )
        inside = cropped(grid, cell_range)
        if len(inside.lines):
            sheets[name] = inside
    if not sheets:
        raise CohortsimError(f"has nothing in the range {cell_range}.")
    return replace(contents, sheets=sheets)


def _only_sheet(sheets: Mapping[str, Grid | Table]) -> str:
    """The only sheet that holds a table, or failing that the only one that holds anything."""
    grids = {name: grid for name, grid in sheets.items() if isinstance(grid, Grid)}
    names = [name for name in sheets if name not in grids or holds_table(grids[name])]
    names = names or [name for name in grids if len(grids[name].lines)] or list(sheets)[:1]
    if len(names) > 1:
        parts = "sheets with tables" if grids else "tables"
        raise CohortsimError(
            f"has several {parts} ({listed(names)}). Choose one with {option('sheet', names[0])}."
        )
    return names[0]


def decimal_mark(decimal: str | None) -> str | None:
    """The mark that the user means by `point`, `comma` or the mark itself."""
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


def _text(content: bytes, encoding: str | None) -> Contents:
    if content.startswith(b"\x1f\x8b"):
        with _damage_reported("a gzip file"), gzip.open(io.BytesIO(content)) as packed:
            content = packed.read(MOST_TEXT_BYTES + 1)
        if len(content) > MOST_TEXT_BYTES:
            raise CohortsimError(
                f"unpacks to more than {MOST_TEXT_BYTES // MEGABYTE} MB. Keep only the part "
                "that you need."
            )
    text, used = decode(content, encoding)
    if is_xml(text):
        return Contents({**xtbml_tables(text)})
    if encoding is None and used == LEGACY_ENCODING:
        return Contents({"": text_grid(text)}, (Note("reading.legacy_encoding"),))
    return Contents({"": text_grid(text)})


def _r_objects(path: Path) -> Contents:
    with _damage_reported("one of R's files"):
        tables = r_tables(read_bytes(path, MOST_TEXT_BYTES), path.stem)
    if not tables:
        raise CohortsimError("holds no data frame, matrix or vector of numbers.")
    return Contents({**tables})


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
        frame = stored.to_pandas(
            ignore_metadata=True,
            date_as_object=False,
            split_blocks=True,
            types_mapper=dict.fromkeys(
                [pa.string(), pa.large_string(), pa.string_view()], TEXT
            ).get,
        )
    return Table(frame)
