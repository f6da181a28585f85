"""Delimited text and workbooks as grids of text, before any row is taken for a header."""

from __future__ import annotations

import csv
import io
import re
import zipfile
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, time
from itertools import islice

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError, choices_for
from cohortsim.readers.names import matching, plain
from cohortsim.readers.tables.age_labels import SPACED_AGE, parse_age
from cohortsim.readers.tables.cells import AMBIGUOUS, as_text, is_number, tidy
from cohortsim.readers.tables.files import MEGABYTE
from cohortsim.support.arrays import Ints
from cohortsim.support.text_columns import TEXT

MOST_TEXT_BYTES = 500 * MEGABYTE
MOST_ROWS = 5_000_000
MOST_COLUMNS = 20_000
MOST_CELLS = 100_000_000
SAMPLE_ROWS = 300
_BLOCK_ROWS = 50_000
_LONGEST_LINE = MEGABYTE
_SEPARATORS = ("\t", ";", "|", ",", " ")
_ONE_COLUMN = "\0"
_WORD = re.compile(rf'"((?:[^"]|"")*)"(?!\S)|({SPACED_AGE}|\S+)')
_SEVERAL_CELLS = re.compile(r'"[,;]|[^\W\d][,;]\d|\d[,;][^,;]*[,;]\d+\.')
_DATE = re.compile(r"\d{1,4}[-/.]\w{1,4}[-/.]\d{1,4}([ T].*)?")


@dataclass(frozen=True, eq=False)
class Grid:
    """Rows that hold something, padded with empty cells to one width."""

    cells: pd.DataFrame
    lines: Ints
    widths: Ints
    """How many cells each row had as it was written."""
    separator: str | None
    """None for a workbook."""
    first_column: int = 0
    """The sheet's column at which the grid starts, counted from 0."""


def column_number(letters: str) -> int:
    """A spreadsheet's column, counted from 0: A is 0, and AA is 26."""
    number = 0
    for letter in letters:
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1


def column_letters(number: int) -> str:
    """The inverse of `column_number`."""
    rounds, letter = divmod(number, 26)
    return (column_letters(rounds - 1) if rounds else "") + chr(ord("A") + letter)


def is_value(cell: str) -> bool:
    """A number, an age or a date: what headers and titles are not made of."""
    is_name = re.fullmatch(r"[xyXY]\d+", cell)  # In a header it may stand for an age or a year.
    return (
        len(cell) < 40
        and not is_name
        and (is_number(cell) or bool(_DATE.fullmatch(cell) or parse_age(cell)))
    )


def check_shape(rows: int, columns: int) -> None:
    """Refuse a table that is past the limits."""
    if rows > MOST_ROWS or columns > MOST_COLUMNS or rows * columns > MOST_CELLS:
        raise CohortsimError(
            f"is larger than the limit for a table: {MOST_ROWS:,} rows, {MOST_COLUMNS:,} columns "
            f"and {MOST_CELLS:,} cells. Keep only the part that you need, or save it as Parquet."
        )


def text_grid(text: str) -> Grid:
    """Split text into cells, by the separator that it declares or that fits it best."""
    check_shape(text.count("\n"), 1)
    lines = text.split("\n")
    if max(map(len, lines)) > _LONGEST_LINE:
        raise CohortsimError(f"has a line of more than {_LONGEST_LINE:,} characters: not a table.")
    if declared := re.fullmatch(r'"?sep=([;,|\t])"?\W*', lines[0], re.I):
        separator = declared[1]
        lines[0] = ""
    else:
        sample = list(islice((line for line in lines if line.strip()), SAMPLE_ROWS))
        separator = _likely_separator([line[:5000] for line in sample])
    return _grid(_split(lines, separator), separator)


def _split(lines: Sequence[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row, with the line on which it starts."""
    if separator == " ":
        yield from enumerate(map(_words, lines), start=1)
        return
    ended = (f"{line}\n" for line in [*lines, _ONE_COLUMN])
    reader = csv.reader(ended, delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for row in reader:
            if reader.line_num > len(lines):
                break
            yield start, row
            start = reader.line_num + 1
    except csv.Error:
        pass
    if start <= len(lines):
        raise CohortsimError(
            f"line {start}: a quotation mark opens here and never closes, or a cell is far too "
            "long. Close or remove the mark."
        )


def _words(line: str) -> list[str]:
    """Split at spaces, but not inside quotes or an age such as `85 y más`."""
    if not re.search(r'[A-Za-z"<]|\d - \d', line):
        return line.split()
    return [bare or quoted.replace('""', '"') for quoted, bare in _WORD.findall(line)]


def _likely_separator(lines: list[str]) -> str:
    """The one that gives even rows under a header, and leaves the most values whole."""
    scores = {separator: _score(lines, separator) for separator in (*_SEPARATORS, _ONE_COLUMN)}
    best = max(scores, key=scores.__getitem__)
    if scores[best] > 0:
        return best
    return _ONE_COLUMN


def _score(lines: list[str], separator: str) -> float:
    """How well a separator splits the lines. It is 0 if it does not split them at all."""
    rows = []
    try:
        for _, row in _split(lines, separator):
            rows.append([cell.strip() for cell in row])
    except CohortsimError:
        pass  # The sample may end inside a quoted cell.
    valued = [row for row in rows if any(map(is_value, row))]
    if not rows or (not valued and separator in (" ", _ONE_COLUMN)):
        return 0
    width = Counter(map(len, reversed(valued or rows))).most_common(1)[0][0]
    if width < 2 and separator != _ONE_COLUMN:
        return 0
    body = [row for row in valued or rows if len(row) == width][-30:]
    whole = float(np.mean([is_value(cell) for row in body for cell in row if cell] or [False]))
    # The first row with values may be one of years, above the rest of the header.
    top = rows[: rows.index(body[0]) + (2 if width > 1 else 1)]
    headed = any(
        max(width - 1, min(width, 2)) <= len(row) <= width
        and not is_value(next(filter(None, row), "0"))
        for row in top
    )
    even = sum(len(row) == width for row in rows) / len(rows)
    if separator == _ONE_COLUMN:
        header = rows[max(0, rows.index(valued[0]) - 1)]
        several = bool(re.search("[,;\t]", "".join(header)))
        if several:
            return 0
        return whole * (1 + even + headed) - 0.1
    if separator == " " and all(any(map(_SEVERAL_CELLS.search, row)) for row in body):
        return 0  # Every row has cells that another separator sets apart.
    # Spaces and commas also stand inside cells, so they need the stronger case.
    return whole + even + headed + (0 if separator in " ," else 0.5)


def _grid(rows: Iterator[tuple[int, list[str]]], separator: str | None) -> Grid:
    """Gather numbered rows into a grid, and drop those that are empty."""
    blocks: list[pd.DataFrame] = []
    lines: list[int] = []
    widths: list[int] = []
    while True:
        # One flat list a block: keeping a list for each row would keep the collector busy.
        done = len(lines)
        flat: list[str] = []
        for line, row in islice(rows, _BLOCK_ROWS):
            lines.append(line)
            widths.append(len(row))
            flat += row
        if len(lines) == done:
            break
        check_shape(len(lines), max(widths))
        blocks.append(_padded(flat, np.array(widths[done:])))
    if blocks:
        cells = pd.concat(blocks, ignore_index=True).fillna("")
    else:
        cells = pd.DataFrame()
    kept = (cells != "").any(axis=1).to_numpy()
    cells = cells[kept].reset_index(drop=True)
    return Grid(cells, np.array(lines, int)[kept], np.array(widths, int)[kept], separator)


def _padded(flat: list[str], widths: Ints) -> pd.DataFrame:
    cells = tidy(pd.Series([*flat, ""], dtype=TEXT)).array
    starts = np.cumsum(widths) - widths
    places = (np.where(column < widths, starts + column, -1) for column in range(widths.max()))
    return pd.DataFrame(dict(enumerate(map(cells.take, places))), index=range(len(widths)))


def workbook_grids(content: bytes, sheet: str | int | None) -> dict[str, Grid]:
    """The sheet of that name or number, or else every sheet."""
    from python_calamine import CalamineWorkbook

    # An old .xls with a drawing has a zip archive inside it, so only the start tells.
    if content.startswith(b"PK") and zipfile.is_zipfile(io.BytesIO(content)):
        _check_unpacked_size(content)
        content = _with_errors_as_text(content)
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
    names = workbook.sheet_names
    if sheet is not None:
        names = [sheet_name(names, sheet)]
    grids = {}
    for name in names:
        stored = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
        rows = ([_cell_text(cell) for cell in row] for row in stored)
        grids[name] = _grid(enumerate(rows, start=1), None)
    return grids


def _check_unpacked_size(content: bytes) -> None:
    """A small workbook can unpack to gigabytes, or have one far cell that makes it so."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = archive.namelist()
        if not any(name.startswith(("xl/", "content.xml")) for name in names):
            raise CohortsimError("is a zip archive, not a table. Unpack it, and give one file.")
        if sum(member.file_size for member in archive.infolist()) > MOST_TEXT_BYTES:
            raise CohortsimError(
                f"unpacks to more than {MOST_TEXT_BYTES // MEGABYTE} MB. Save the sheet that "
                "you need as CSV."
            )
        for name in (name for name in names if name.startswith("xl/worksheets/")):
            last_row = last_column = 0
            for cell in re.finditer(rb'<c r="([A-Z]{1,3})(\d{1,9})"[^>/]*>', archive.read(name)):
                last_row = max(last_row, int(cell[2]))
                last_column = max(last_column, column_number(cell[1].decode()) + 1)
            check_shape(last_row, last_column)


def _with_errors_as_text(content: bytes) -> bytes:
    """The reader gives a cell such as #REF! as empty, which would pass for no event."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    if not any(b' t="e"' in part for part in parts.values()):
        return content
    with zipfile.ZipFile(mended := io.BytesIO(), "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, re.sub(rb'(<c [^<>]{0,80})t="e"', rb'\1t="str"', part))
    return mended.getvalue()


def sheet_name(names: list[str], sheet: str | int) -> str:
    """The sheet that a user means, by its name in any letter case or by its number."""
    if str(sheet) in names:
        return str(sheet)
    if found := matching(names, re.escape(plain(str(sheet)))):
        return found[0]
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise CohortsimError(f"has no sheet '{sheet}'. {choices_for(sheet, names)}")


def holds_table(grid: Grid) -> bool:
    """Whether two rows or more have a value beside another cell, as a page of notes does not."""
    sample = (list(filter(None, row)) for row in grid.cells.head(SAMPLE_ROWS).to_numpy())
    return sum(len(row) > 1 and any(map(is_value, row)) for row in sample) > 1


def _cell_text(cell: object) -> str:
    if isinstance(cell, datetime) and cell.time() == time():
        cell = cell.date()
    text = as_text(cell)
    # A stored number is never ambiguous, and a fourth decimal keeps it so.
    if isinstance(cell, float) and re.fullmatch(AMBIGUOUS, text):
        return f"{text}0"
    return text
