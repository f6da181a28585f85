"""The rows of text above a table: which are its header, and what they call each column."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass

from cohortsim.readers.names import plain
from cohortsim.readers.rates.vocabulary import names_age, quantity_of, stated_scale, without_sex
from cohortsim.readers.tables.age_labels import parse_age
from cohortsim.readers.tables.grids import Grid
from cohortsim.readers.tables.headers import REMARK
from cohortsim.readers.tables.year_labels import YEARS_IN_TEXT, parse_years

_RULE = re.compile(r"[-=_+:]+|\(\d{1,2}\)")


@dataclass(frozen=True)
class Caption:
    """A row that is not data."""

    cells: list[str]
    width: int
    """How many cells it had as it was written."""

    @property
    def filled(self) -> list[int]:
        """The columns in which it has words, rather than a rule or nothing."""
        return [
            index for index, cell in enumerate(self.cells) if cell and not _RULE.fullmatch(cell)
        ]

    @property
    def labels(self) -> list[str]:
        """Its cells on one line each, with nothing in place of a rule."""
        return ["" if _RULE.fullmatch(cell) else " ".join(cell.split()) for cell in self.cells]

    def text(self, columns: list[int] | None = None) -> str:
        """All its words, or those over `columns` if each table has words of its own."""
        filled = self.filled
        if columns is not None and len(filled) > 1:
            filled = [index for index in filled if index in columns]
        return " ".join(self.cells[index] for index in filled)


def is_sex_or_year(text: str) -> bool:
    """Whether the text says nothing but a sex, a year or both, as `Mujeres 1990-95` does."""
    rest = plain(without_sex(YEARS_IN_TEXT.sub("", text)))
    return bool(text) and rest in ("", "x", "year", "ano", "period", "periodo")


def split_captions(
    captions: list[Caption], run: Grid, *, follows_table: bool
) -> tuple[list[Caption], list[Caption]]:
    """Part the rows above a run of data into its header, if it has one, and its headings."""
    captions = [row for row in captions if row.filled and not _numbers_columns(row)]
    used = [column for column in run.cells if (run.cells[column] != "").any()]
    fitting = [index for index, row in enumerate(captions) if _fits_header(row, run, used)]
    if not fitting:
        return [], captions
    top = bottom = fitting[-1]
    if run.separator != " ":
        while top - 1 in fitting and not _is_title(captions[top - 1], captions[top:], run, used):
            top -= 1
        while bottom + 1 < len(captions) and _gives_unit(captions[bottom + 1], used):
            bottom += 1
    header = captions[top : bottom + 1]
    if follows_table and not _is_new_header(header, used):
        return [], captions
    return header, captions[:top] + captions[bottom + 1 :]


def _numbers_columns(row: Caption) -> bool:
    """Some offices number the columns under the header, from 1."""
    texts = [row.cells[index] for index in row.filled]
    return row.filled[0] == 0 and texts == [str(number + 1) for number in range(len(texts))]


def _fits_header(row: Caption, run: Grid, used: list[int]) -> bool:
    """Could the row name the `used` columns of the run, or some of them?"""
    filled = row.filled
    first = row.cells[filled[0]]
    if REMARK.match(first) and not first.startswith("#"):
        return False
    if run.separator == " " and row.width < run.widths[0] - 1:
        return False
    if first.startswith("#") and not any(names_age(cell) for cell in row.cells):
        return False
    if len(filled) == 1:
        return len(used) == 2 and filled == used[1:] and not first.startswith("(")
    is_heading = all(is_sex_or_year(row.cells[index]) for index in filled) and filled[0] <= used[0]
    return not is_heading or len(filled) >= max(len(used) - 1, 3)


def _is_title(row: Caption, below: list[Caption], run: Grid, used: list[int]) -> bool:
    """Is a row of several cells a title, as `Source: | INE` is, and not part of the header?"""
    if run.separator and row.width < below[0].width:
        return len(row.filled) < 3 and row.filled[0] == 0
    is_pair = len(row.filled) == 2 and row.filled[1] == row.filled[0] + 1
    first = row.cells[row.filled[0]]
    is_labelled = row.filled[0] <= used[0] or first.endswith(":")
    return len(used) == 2 or (is_pair and is_labelled and not names_age(first))


def _gives_unit(row: Caption, used: list[int]) -> bool:
    """Is it a unit such as `(por mil)`, alone under the name of its column?"""
    text = row.text()
    is_unit = text.startswith("(") or stated_scale(text) is not None
    return is_unit and row.filled[0] > used[0] and len(text) < 25


def _is_new_header(header: list[Caption], used: list[int]) -> bool:
    """Between two tables, a row of words may be only a heading under the same header."""
    texts = [row.cells[index] for row in header for index in row.filled]
    covered = {index for row in header for index in row.filled} & set(used)
    return any(map(names_age, texts)) or len(covered) >= len(used) - 1


def column_names(header: list[Caption], filled: list[bool]) -> list[str]:
    """Join a header's rows into one name a column. A merged cell names each column under it."""
    rows = [row.labels for row in header]
    names = rows[-1]
    for depth in reversed(range(len(rows) - 1)):
        starts_above = [any(cells) for cells in zip(*rows[:depth], strict=True)]
        labels = _spread(rows[depth], names, starts_above or [False] * len(names), filled)
        names = [_joined(label, name) for label, name in zip(labels, names, strict=True)]
    return names


def _joined(label: str, name: str) -> str:
    """A column's name under one more label. The column of ages belongs to no group."""
    if label == name or (names_age(name) and not names_age(label) and not quantity_of(label)):
        return name
    return f"{label} {name}".strip()


def _spread(
    labels: list[str], below: list[str], starts_above: list[bool], filled: list[bool]
) -> list[str]:
    """Carry each label of an upper row over the columns that its merged cell would cover."""
    counts = Counter(below)
    if centred := _centred(labels, below, counts):
        return centred
    spread = []
    current = ""
    for column, (label, name) in enumerate(zip(labels, below, strict=True)):
        if label or starts_above[column] or names_age(name):
            if names_age(label) and not _is_value(name):
                current = ""
            else:
                current = label
            spread.append(label)
            continue
        stands_alone = quantity_of(name) is not None and counts[name] == 1
        covers = bool(name) and filled[column] and (is_sex_or_year(current) or not stands_alone)
        spread.append(current if covers else "")
    return spread


def _is_value(name: str) -> bool:
    return bool(parse_age(name) or parse_years(name))


def _centred(labels: list[str], below: list[str], counts: Counter[str]) -> list[str] | None:
    """Where the same names come round again, each round may have its label in the middle."""
    repeated = [column for column, name in enumerate(below) if name and counts[name] > 1]
    starts = [column for column in repeated if below[column] == below[repeated[0]]]
    spread = list(labels)
    for start, stop in zip(starts, [*starts[1:], max(repeated, default=0) + 1], strict=False):
        own = list(filter(None, labels[start:stop]))
        if len(own) != 1:
            return None
        spread[start:stop] = [own[0] if name else "" for name in below[start:stop]]
    if not starts:
        return None
    return spread
