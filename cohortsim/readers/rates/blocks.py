"""Finding the tables in a sheet: stacked, side by side, and under their titles."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import lru_cache
from itertools import pairwise

import numpy as np
import pandas as pd

from cohortsim.language import Note
from cohortsim.readers.names import plain
from cohortsim.readers.rates.captions import Caption, column_names, split_captions
from cohortsim.readers.rates.vocabulary import AGE, names_age
from cohortsim.readers.tables import cells
from cohortsim.readers.tables.age_labels import names_total, names_unknown_age, parse_age
from cohortsim.readers.tables.grids import Grid, column_letters
from cohortsim.readers.tables.headers import (
    NOT_A_ROW,
    REMARK,
    ROW_NAMES,
    check_widths,
    has_row_names,
)
from cohortsim.readers.tables.table import Table
from cohortsim.readers.tables.year_labels import parse_years
from cohortsim.support.arrays import Flags, Ints
from cohortsim.support.text_columns import TEXT

_SAMPLE_ROWS = 200
_LONGEST_STRAY_RUN = 3
_SURELY_A_FIGURE = r"-?\d{0,3}[.,]\d+(?:[eE][-+]?\d+)?"


@dataclass(frozen=True, eq=False)
class Block:
    """One table of a file, with what stands above it."""

    table: Table
    headings: tuple[str, ...] = ()
    """The lines of text above it, from the top down."""
    sheet: str = ""
    corners: str = ""
    """Where it lies in its sheet, such as `A5:I25`."""
    letters: tuple[str, ...] = ()
    """The sheet's letter for each of its columns."""


class _Cell(Enum):
    EMPTY = auto()
    MISSING = auto()
    YEAR = auto()
    VALUE = auto()
    """A figure or an age."""
    WORD = auto()


@dataclass(eq=False)
class _Run:
    """Rows of data that follow one another, and the rows of text above them."""

    above: list[int]
    rows: Ints


def find_blocks(grid: Grid, sheet: str) -> list[Block]:
    """Cut a sheet into its tables. One without a header of its own takes the header above."""
    if grid.cells.empty:
        return []
    grid = _with_keys_apart(grid)
    runs = _runs(grid, _data_rows(grid))
    blocks = []
    header: list[Caption] = []
    for run in runs:
        run_grid = _rows_of(grid, run.rows)
        captions = [_caption(grid, row) for row in run.above]
        own_header, headings = split_captions(captions, run_grid, follows_table=bool(header))
        header = own_header or header
        names = _names(header, run_grid)
        check_widths(run_grid, np.arange(len(run.rows)), names, named=bool(header))
        for columns in _side_by_side(names, header, run_grid):
            if block := _block(run_grid, columns, header, headings, names):
                blocks.append(replace(block, sheet=sheet))
    if blocks and runs[-1].rows[-1] + 1 < len(grid.lines):
        footer = Note("reading.footer", {"line": int(grid.lines[runs[-1].rows[-1] + 1])})
        blocks[-1] = replace(blocks[-1], table=replace(blocks[-1].table, notes=(footer,)))
    return blocks


def _with_keys_apart(grid: Grid) -> Grid:
    r"""Eurostat joins its keys in the first column, under `sex,age,geo\TIME_PERIOD`."""
    if not re.fullmatch(r"\w+(,\w+)+\\\w+", grid.cells.iat[0, 0]):
        return grid
    keys = grid.cells[0].str.replace(r"\\\w+$", "", regex=True).str.split(",", expand=True)
    apart = pd.concat([keys.fillna(""), grid.cells.iloc[:, 1:]], axis=1, ignore_index=True)
    return replace(grid, cells=apart, widths=grid.widths + keys.shape[1] - 1)


@lru_cache(maxsize=65536)
def _kind_of(cell: str) -> _Cell:
    bare = cells.without_flag(cell)
    if not cell:
        return _Cell.EMPTY
    if bare.lower() in cells.NO_NUMBER:
        return _Cell.MISSING
    if len(cell) < 40 and parse_years(cell):
        return _Cell.YEAR
    if len(cell) < 40 and (cells.is_number(bare) or parse_age(cell)):
        return _Cell.VALUE
    return _Cell.WORD


def _data_rows(grid: Grid) -> Flags:
    """Tell rows of data from titles, headers and notes."""
    is_comment = grid.cells[0].str.fullmatch(NOT_A_ROW).to_numpy()
    is_data = _rows_of_figures(grid.cells) & ~is_comment
    doubtful = np.flatnonzero(~is_data & ~is_comment)
    texts = dict(zip(doubtful.tolist(), grid.cells.iloc[doubtful].to_numpy().tolist(), strict=True))
    kinds = {row: list(map(_kind_of, texts[row])) for row in texts}
    sparse = []
    for row, found in kinds.items():
        if REMARK.match(next(filter(None, texts[row]))) or _heads_columns(texts[row], found):
            continue
        filled = len(found) - found.count(_Cell.EMPTY) - found.count(_Cell.WORD)
        if _Cell.VALUE in found and filled > 1:
            is_data[row] = True
        elif filled:
            sparse.append(row)
    # A row with a cell or two missing is data if it lines up with the row of data beside it.
    for step, rows in ((-1, sparse), (1, sparse[::-1])):
        for row in rows:
            beside = row + step
            if not is_data[row] and 0 <= beside < len(is_data) and is_data[beside]:
                is_data[row] = _lines_up(grid, row, beside)
    return is_data


def _rows_of_figures(frame: pd.DataFrame) -> Flags:
    """The rows with a decimal fraction and another number, which are most of a large file."""
    fractions = np.zeros(len(frame), bool)
    numbers = np.zeros(len(frame), int)
    for column in frame:
        rows = np.flatnonzero(~fractions | (numbers < 2))
        texts = frame[column].iloc[rows]
        fractions[rows] |= texts.str.fullmatch(_SURELY_A_FIGURE).to_numpy()
        numbers[rows] += texts.str.fullmatch(rf"\d+|{_SURELY_A_FIGURE}").to_numpy()
    return fractions & (numbers > 1)


def _heads_columns(row: list[str], kinds: list[_Cell]) -> bool:
    """Is it a header, though it holds values: ages across the top, or numbered columns?"""
    corner = next(filter(None, row))
    if re.fullmatch(AGE[0], plain(corner)) or re.fullmatch(r"\w+ ?\\ ?\w+", corner):
        return True
    ages = [parse_age(cell) for cell, kind in zip(row, kinds, strict=True) if kind is _Cell.VALUE]
    labels = [age for age in ages if age]
    if len(labels) < len(ages) or _Cell.YEAR in kinds:
        return False
    if sum(label.form != "start" for label in labels) > 2:
        return True
    steps = np.diff([label.low for label in labels])
    rising = np.isin(steps, (1, 4, 5, 10))
    # Where the sexes stand side by side, the ages start again.
    return bool(rising.sum() >= 4 and (rising | (steps < -10)).all())


def _lines_up(grid: Grid, row: int, beside: int) -> bool:
    """Could this row, which holds little, belong to the same table as the row beside it?"""
    if abs(grid.lines[row] - grid.lines[beside]) > 1:
        return False
    texts = grid.cells.iloc[row].tolist()
    own = list(map(_kind_of, texts))
    other = list(map(_kind_of, grid.cells.iloc[beside].tolist()))
    pairs = list(zip(own, other, strict=True))
    is_summed = any(map(_is_of_no_age, texts))
    if _Cell.YEAR in own:
        under_years = all(theirs is _Cell.YEAR for mine, theirs in pairs if mine is _Cell.YEAR)
        worded = sum(pair == (_Cell.WORD, _Cell.VALUE) for pair in pairs)
        return under_years and len(own) - own.count(_Cell.EMPTY) > 1 and worded <= is_summed
    values = [column for column, kind in enumerate(other) if kind is _Cell.VALUE]
    if _Cell.VALUE not in own:
        return is_summed and _Cell.MISSING in own
    column = own.index(_Cell.VALUE)
    is_age_alone = values[:1] == [column] and (_Cell.WORD, _Cell.VALUE) not in pairs
    return is_age_alone or (column in values and (len(values) <= 2 or is_summed))


def _is_of_no_age(cell: str) -> bool:
    return names_total(cell) or names_unknown_age(cell)


def _runs(grid: Grid, is_data: Flags) -> list[_Run]:
    """Each stretch of rows of data."""
    changes = np.flatnonzero(np.diff(is_data, prepend=False, append=False))
    spans = list(zip(changes[::2].tolist(), changes[1::2].tolist(), strict=True))
    longest = max((stop - start for start, stop in spans), default=0)
    runs: list[_Run] = []
    done = 0
    for start, stop in spans:
        run = _Run(list(range(done, start)), np.arange(start, stop))
        is_short = stop - start <= _LONGEST_STRAY_RUN and stop - start < longest
        if not (is_short and _is_stray(grid, run, runs)):
            runs.append(run)
            done = stop
    return runs


def _is_stray(grid: Grid, run: _Run, earlier: list[_Run]) -> bool:
    """A few rows with numbers among the titles, such as `Table 3 of 5`, are titles too."""
    for row in run.above[-3:]:
        texts = grid.cells.iloc[row].tolist()
        kinds = list(map(_kind_of, texts))
        is_header = any(map(names_age, texts)) or _heads_columns(texts, kinds)
        if is_header and grid.widths[row] <= grid.widths[run.rows[0]] + 1:
            return False
    if not earlier:
        return True
    own, other = (grid.cells.iloc[rows[0]].map(_kind_of) for rows in (run.rows, earlier[-1].rows))
    return bool(((own == _Cell.WORD) & (other == _Cell.VALUE)).any())


def _rows_of(grid: Grid, rows: Ints) -> Grid:
    frame = grid.cells.iloc[rows].reset_index(drop=True)
    return replace(grid, cells=frame, lines=grid.lines[rows], widths=grid.widths[rows])


def _caption(grid: Grid, row: int) -> Caption:
    return Caption(grid.cells.iloc[row].tolist(), int(grid.widths[row]))


def _names(header: list[Caption], run: Grid) -> list[str]:
    """A name for each column of the run, which may be empty."""
    if not header:
        return [f"V{number + 1}" for number in range(int(np.median(run.widths)))]
    names = column_names(header, _filled(run.cells))
    if run.separator is None:
        return names
    names = names[: max(row.width for row in header)]
    if names[0] == "#" and len(names) > run.widths[0]:
        names = names[1:]
    names[0] = re.sub(r"^# ?(?=\w)", "", names[0])
    if (run.widths == len(names) + 1).all() and has_row_names(run, 0, len(run.lines) - 1):
        return ["", *names]
    return names


def _filled(frame: pd.DataFrame) -> list[bool]:
    return (frame != "").any().tolist()


def _side_by_side(names: list[str], header: list[Caption], run: Grid) -> Iterator[list[int]]:
    """The columns of each table in the run. Another column of ages starts another table."""
    sample = run.cells.head(_SAMPLE_ROWS)
    starts: list[int] = []
    for column in range(len(names)):
        labels = [names[column], *(row.cells[column] for row in header)]
        if not _starts_table(labels, sample[column]):
            continue
        between = None
        if starts:
            between = sample.iloc[:, starts[-1] + 1 : column]
        if between is None or (_has_figures(between) and _has_figures(sample.iloc[:, column:])):
            starts.append(column)
    if len(starts) < 2:
        yield list(range(len(names)))
        return
    # Columns before the first ages are either repeated before each table, or shared by all.
    lead = starts[0]
    shared = list(range(lead))
    lowest = header[-1].cells if header else names
    is_repeated = all(lowest[start - lead : start] == lowest[:lead] for start in starts)
    if is_repeated and any(lowest[:lead]):
        starts = [start - lead for start in starts]
        shared = []
    for start, stop in pairwise([*starts, len(names)]):
        yield [*shared, *range(start, stop)]


def _starts_table(labels: list[str], column: pd.Series) -> bool:
    """Whether a column holds ages, by its name or by its groups such as `15-19`."""
    ages = [parse_age(text) for text in column.head(12) if text]
    if not ages or 2 * sum(age is None for age in ages) > len(ages):
        return False
    if sum(age is not None and age.form == "range" and age.low < 130 for age in ages) > 2:
        return True
    is_whole = all(age is None or age.low % 1 == 0 for age in ages)
    return is_whole and any(map(names_age, labels))


def _has_figures(frame: pd.DataFrame) -> bool:
    """Whether there is a fraction or a large number, as there is in no column about ages."""
    texts = pd.Series(frame.to_numpy().ravel(), dtype=TEXT)
    return bool(texts.str.fullmatch(r"\d*[.,]\d+.*|\d{5,}|[3-9]\d{3}|\d[eE]-\d+").any())


def _block(
    run: Grid, columns: list[int], header: list[Caption], headings: list[Caption], names: list[str]
) -> Block | None:
    """One table of a run, with the titles that stand over its own columns or over all."""
    own_names = [names[column] for column in columns]
    titles = [heading.text() for heading in headings]
    if len(columns) < len(names):
        titles = [heading.text(columns) for heading in headings]
    if len(columns) < len(names) and header:
        own_header = [Caption([row.cells[column] for column in columns], 0) for row in header]
        # Above one of several tables, a row's only label is that table's title.
        while len(own_header) > 1 and len(own_header[0].filled) < 2:
            if names_age(own_header[0].text()):
                break
            titles.append(own_header.pop(0).text())
        own_names = column_names(own_header, _filled(run.cells[columns]))
    frame = run.cells[columns].set_axis(range(len(columns)), axis=1)
    rows = _without_remarks(frame)
    if not len(rows):
        return None
    filled = _filled(frame.iloc[rows])
    kept = [index for index, name in enumerate(own_names) if name or filled[index]]
    letters = [column_letters(run.first_column + columns[index]) for index in kept]
    labels = [own_names[index] or f"V{index + 1}" for index in kept]
    if not own_names[kept[0]]:
        labels[0] = ROW_NAMES
    labels = [
        f"{label} [{letter}]" if labels.count(label) > 1 else label
        for label, letter in zip(labels, letters, strict=True)
    ]
    frame = frame.iloc[rows, kept].set_axis(labels, axis=1).reset_index(drop=True)
    lines = run.lines[rows]
    return Block(
        Table(frame, lines, run.separator),
        tuple(filter(None, titles)),
        corners=f"{letters[0]}{lines[0]}:{letters[-1]}{lines[-1]}",
        letters=tuple(letters),
    )


def _without_remarks(frame: pd.DataFrame) -> Ints:
    """The rows that hold anything, but for those at the foot such as `e0 = | 80.4 | f0 = | 0.1`."""
    rows = np.flatnonzero((frame != "").any(axis=1).to_numpy())
    if len(rows) < 2:
        return rows
    usual = frame.iloc[rows[len(rows) // 2]].map(_kind_of) == _Cell.VALUE
    for _ in range(min(_LONGEST_STRAY_RUN, len(rows) // 2)):
        last = frame.iloc[rows[-1]]
        kinds = last.map(_kind_of)[usual]
        is_remark = (kinds == _Cell.WORD).any() and 2 * (kinds == _Cell.VALUE).sum() < len(kinds)
        has_age = len(kinds) and kinds.iloc[0] is _Cell.VALUE
        if not is_remark or has_age or last.map(_is_of_no_age).any():
            break
        rows = rows[:-1]
    return rows
