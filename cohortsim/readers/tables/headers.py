"""Finding the table in a grid: below its titles, above its sources, without its totals."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError
from cohortsim.language import Note
from cohortsim.readers.names import plain
from cohortsim.readers.tables.cells import NO_NUMBER, is_number
from cohortsim.readers.tables.grids import SAMPLE_ROWS, Grid, is_value
from cohortsim.support.arrays import Flags, Ints

ROW_NAMES = "(row names)"
_AGE_WORDS = ("age", "edad", "x")
_TOTAL = r"(?i)(?:(?:sub|grand |gran )?total(?:es|s| general)?|suma?|all ages|todas las edades):?"
REMARK = re.compile(
    r"(?i)(?:sources?|fuentes?|fontes?|quelle|notes?|notas?|elaboraci[oó]n)\b ?[:.]|\*+ ?[a-z]|©|# "
)
NOT_A_ROW = r"#+(?: .*)?|#[A-Za-z]+ .*|[-=_+:]{4,}|```\w*"
_RULE_OR_UNIT = re.compile(r"[-=_+:]{2,}|\(.*\)|\[.*\]")


@dataclass(frozen=True, eq=False)
class Body:
    """The one table of a grid, with the line of each row and the text above it."""

    frame: pd.DataFrame
    lines: Ints
    title: str
    notes: tuple[Note, ...]


def find_body(grid: Grid) -> Body:
    """The rows of data, under the names of their columns."""
    if grid.cells.empty:
        raise CohortsimError("is empty.")
    sample = grid.cells.head(SAMPLE_ROWS).to_numpy().tolist()
    numeric = _numeric_columns(sample)
    first = _first_data_row(sample, numeric)
    if _heads_wide_table(sample[first : first + 2]):
        header: int | None = first
        first += 1
    else:
        header = _header_above(sample[:first], numeric)
        if header is not None:
            below = range(header + 1, first)
            first = next((row for row in below if not _is_caption(grid, row, numeric)), first)
    last = _last_data_row(grid, first, numeric)
    names = _names(grid, sample, header, first, last)
    rows = grid.cells.iloc[first : last + 1]
    totals = _totals(rows, numeric)
    kept = ~totals & ~rows[0].str.fullmatch(NOT_A_ROW).to_numpy()
    if header is not None:
        kept &= ~(rows == sample[header]).all(axis=1).to_numpy()
    if not kept.any():
        raise CohortsimError("has no rows of data under its header.")
    lines = grid.lines[first : last + 1]
    check_widths(grid, first + np.flatnonzero(kept), names, named=header is not None)
    notes = [Note("reading.total_row", {"line": int(line)}) for line in lines[totals][:3]]
    if last + 1 < len(grid.lines):
        notes.append(Note("reading.footer", {"line": int(grid.lines[last + 1])}))
    above = (row for index, row in enumerate(sample[:first]) if index != header)
    title = "\n".join(" ".join(filter(None, row)) for row in above)
    return Body(_named(rows[kept], names), lines[kept], title, tuple(notes))


def _numeric_columns(sample: list[list[str]]) -> list[int]:
    """The columns that mostly hold numbers, ages or dates."""
    rows = [row for row in sample if any(map(is_value, row))][-60:]
    columns = (
        [is_value(cell) for cell in column if cell.lower() not in NO_NUMBER]
        for column in zip(*rows, strict=True)
    )
    return [
        index
        for index, found in enumerate(columns)
        if sum(found) >= max(len(found) / 2, min(2, len(rows)))
    ]


def _fit(row: list[str], numeric: list[int]) -> float:
    """The share of the numeric columns that this row fills as a row of data would."""
    cells = [row[index] for index in numeric if row[index]]
    if not any(map(is_value, cells)) or REMARK.match(next(filter(None, row))):
        return 0
    fitting = [is_value(c) or c.lower() in NO_NUMBER or re.fullmatch(_TOTAL, c) for c in cells]
    return sum(map(bool, fitting)) / len(cells)


def _first_data_row(sample: list[list[str]], numeric: list[int]) -> int:
    """The first row that fills the numeric columns, or with none, the one after the widest."""
    if not numeric:
        widest = max(sum(map(bool, row)) for row in sample)
        return 1 + next(i for i, row in enumerate(sample) if sum(map(bool, row)) == widest)
    fits = [_fit(row, numeric) for row in sample]
    for index, fit in enumerate(fits):
        # A title that is only a year fits as well as a row that is nearly empty.
        alone = sum(map(bool, sample[index])) == 1 and len(numeric) > 1
        if (fit == 1 and not alone) or min(fits[index : index + 2]) >= 0.5:
            return index
    return next((index for index, fit in enumerate(fits) if fit), 0)


def _heads_wide_table(rows: list[list[str]]) -> bool:
    """Is the first row a header of years or ages, with a word or a blank in its corner?"""
    if len(rows) < 2:
        return False
    values = [cell for cell in rows[0] if is_value(cell)]
    corner = rows[0].index(values[0]) if values else 0
    words = list(zip(rows[0][:corner], rows[1][:corner], strict=True))
    if not any(is_value(below) or (cell and below) for cell, below in words):
        return False
    if any(re.fullmatch(_TOTAL, cell) for cell, _ in words):
        return False
    years = all(re.fullmatch(r"(1[6-9]|2[01])\d\d(-\d{4})?", cell) for cell in values)
    if years:
        return not any(cell[:4].isdecimal() and len(cell) >= 4 for cell in rows[1][corner:])
    starts = [int(start[0]) for cell in values if (start := re.match(r"\d{1,3}(?![.,\d])", cell))]
    rising = len(starts) > 2 and all(low < high for low, high in pairwise(starts))
    return rising and any(is_value(below) or plain(cell) in _AGE_WORDS for cell, below in words)


def _header_above(rows: list[list[str]], numeric: list[int]) -> int | None:
    """The nearest row that names the columns, past rules, units and rows of missing values."""
    needed = max(len(numeric) - 1, min(len(numeric), 2), 1)
    full = [
        index
        for index, row in enumerate(rows)
        if sum(bool(cell) and not _RULE_OR_UNIT.fullmatch(cell) for cell in row) >= needed
    ]
    named = [
        index
        for index in full
        if (cells := [rows[index][column] for column in numeric if rows[index][column]])
        and not any(is_value(cell) or cell.lower() in NO_NUMBER for cell in cells)
    ]
    if named or full:
        return (named or full)[-1]
    has_blank_corner = bool(rows) and len(numeric) == 2 and not rows[-1][numeric[0]]
    if not has_blank_corner:
        return None
    return len(rows) - 1


def _is_caption(grid: Grid, index: int, numeric: list[int]) -> bool:
    """Is this row a rule, a row of units, or a line of text that no row of data could be?"""
    cells = {column: cell for column, cell in enumerate(grid.cells.iloc[index]) if cell}
    opening, text = next(iter(cells.items()))
    if re.fullmatch(NOT_A_ROW, text) or _gives_units(list(cells.values())):
        return True
    if len(cells) > 1 or grid.cells.shape[1] == 1 or not _is_prose(text):
        return False
    return opening in numeric or grid.widths[index] == 1 or len(text.split()) > 3


def _gives_units(cells: list[str]) -> bool:
    """Rules or units, with perhaps a dash under a column that has none."""
    marked = [cell for cell in cells if cell != "-"]
    return bool(marked) and all(map(_RULE_OR_UNIT.fullmatch, marked))


def _is_prose(text: str) -> bool:
    wordy = bool(re.search(r"[^\W\d]{2}", text))
    return wordy and not is_value(text) and text.lower() not in NO_NUMBER


def _last_data_row(grid: Grid, first: int, numeric: list[int]) -> int:
    """The last row above any sources and remarks."""
    if first >= len(grid.lines):
        raise CohortsimError("has no rows of data under its header.")
    start = max(first, len(grid.lines) - SAMPLE_ROWS)
    tail = grid.cells.iloc[start:].to_numpy().tolist()
    usual = Counter(grid.widths[first : first + SAMPLE_ROWS].tolist()).most_common(1)[0][0]
    for index in reversed(range(max(start, first + 1), len(grid.lines))):
        row = tail[index - start]
        opening, text = next((column, cell) for column, cell in enumerate(row) if cell)
        apart = grid.widths[index] != usual or grid.lines[index] > grid.lines[index - 1] + 1
        misplaced = opening in numeric and _fit(row, numeric) < 1
        unlike = bool(numeric) and (misplaced or not _fit(row, numeric))
        remark = REMARK.match(text) or _is_caption(grid, index, numeric)
        if not (remark or (_is_prose(text) and apart and unlike)):
            return index
    return first


def _names(
    grid: Grid, sample: list[list[str]], header: int | None, first: int, last: int
) -> list[str]:
    """A name for each column: V1, V2 and so on where there is no header."""
    widths = grid.widths[first : last + 1]
    if header is None:
        return [f"V{number + 1}" for number in range(int(np.median(widths)))]
    names = sample[header][: grid.widths[header]]
    if names[0] == "#" and len(names) > widths[0]:
        names = names[1:]
    names[0] = re.sub(r"^# ?(?=\w)", "", names[0])
    if (widths == len(names) + 1).all() and has_row_names(grid, first, last):
        return ["", *names]
    as_wide = header > 0 and grid.widths[header - 1] == grid.widths[header]
    if as_wide and grid.separator != " " and sum(map(bool, sample[header - 1])) > 1:
        return _joined(sample[header - 1], names)
    return names


def has_row_names(grid: Grid, first: int, last: int) -> bool:
    """R's write.table leaves its row names without a header. So would a stray decimal comma."""
    rows = grid.cells.iloc[first : last + 1]
    if not rows[0].is_unique or (rows[int(grid.widths[first]) - 1] == "").all():
        return False
    counting = rows[0].tolist() == [str(number + 1) for number in range(len(rows))]
    return grid.separator != "," or (counting and rows[1].nunique() > 1)


def _joined(upper: list[str], lower: list[str]) -> list[str]:
    """A header of two rows, whose merged cells leave blanks and repeats in the lower one."""
    counts = Counter(lower)
    group = ""
    names = []
    for above, name in zip(upper, lower, strict=False):
        group = above or group
        if name and counts[name] > 1:
            names.append(f"{group} {name}".strip())
        else:
            names.append(name or above)
    return names


def _totals(rows: pd.DataFrame, numeric: list[int]) -> Flags:
    """Rows with Total in place of a number, or at the foot of the first column alone."""
    totals = np.zeros(len(rows), bool)
    for column in numeric[:6]:
        totals |= rows[column].str.fullmatch(_TOTAL).to_numpy()
    opening = rows[0].str.fullmatch(_TOTAL).to_numpy()
    if opening[-1] and opening.sum() == 1:
        totals |= opening
    return totals


def check_widths(grid: Grid, rows: Ints, names: list[str], *, named: bool) -> None:
    """Refuse a line of text that has more cells than there are names, or too few."""
    if grid.separator is None:
        return
    spilling = (grid.cells.iloc[rows, len(names) :] != "").any(axis=1).to_numpy()
    needed = max((index + 1 for index, name in enumerate(names) if name), default=0)
    for row in rows[spilling | (grid.widths[rows] < needed)][:1]:
        width = int(grid.widths[row])
        cells = grid.cells.iloc[row].tolist()[:width]
        advice = "Write NA for a missing value, and put quotes round text that holds a separator."
        if width > len(names) and grid.separator == "," and is_number(cells[-1]):
            advice = (
                "If commas mark decimals or thousands as well as columns, save the file with "
                "semicolons between columns."
            )
        count = "1 cell" if width == 1 else f"{width} cells"
        if named:
            others = "the header has"
        else:
            others = "other lines have"
        raise CohortsimError(
            f"line {grid.lines[row]}: has {count} ('{grid.separator.join(cells)[:60]}'), but "
            f"{others} {len(names)}. {advice}"
        )


def _named(rows: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """The columns that hold anything. A first one without a name holds row names."""
    columns: dict[int, str] = {}
    for index, name in zip(rows.columns, names, strict=False):
        if name or (rows[index] != "").any():
            columns[index] = " ".join(name.split()) or (f"V{index + 1}" if columns else ROW_NAMES)
    return rows[list(columns)].set_axis(list(columns.values()), axis=1).reset_index(drop=True)
