"""A table whose cells are read on demand, with each fault named by its row."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from pandas.api.types import is_datetime64_any_dtype, is_numeric_dtype

from cohortsim.errors import CohortsimError, choices_for
from cohortsim.language import Note
from cohortsim.readers.names import matching, option, plain
from cohortsim.readers.tables import cells
from cohortsim.support.arrays import Flags, Floats, Ints
from cohortsim.support.text_columns import TEXT, text_columns

_SAMPLE_CELLS = 200_000
_SHORT_COLUMN = 1000
_LARGEST = 1e100


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns of a file, from which texts, categories or numbers are read."""

    frame: pd.DataFrame
    """Text from text files and workbooks; the stored types from other formats."""
    lines: Ints | None = None
    """Where each row stands in the file, unless that is simply its number."""
    separator: str | None = None
    """What sets the columns apart, in a text file."""
    decimal: str | None = None
    """The decimal mark, where the user gave it."""
    title: str = ""
    notes: tuple[Note, ...] = ()
    labels: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)
    """Stata's and SPSS's value labels, by column and code."""
    unknown: Mapping[str, pd.Series] = field(default_factory=dict)
    """The codes that Stata or SPSS declare missing, by column and row number, counted from 1."""
    source: Table | None = None
    """The whole table, if this is some of its rows."""

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def names(self) -> list[str]:
        return list(self.frame.columns)

    def find(self, *patterns: str) -> str | None:
        """The first column whose plain name fits the earliest pattern that any fits."""
        return next(iter(matching(self.names, *patterns)), None)

    def column(self, name: str) -> str:
        """The column that a user means by `name`, in any letter case."""
        if name in self.names:
            found = [name]
        else:
            found = matching(self.names, re.escape(plain(name)))
        if len(found) != 1:
            raise CohortsimError(f"has no column '{name}'. {choices_for(name, self.names)}")
        return found[0]

    def take(self, rows: Flags | Ints) -> Table:
        """Some rows, which still know where they stand in the file."""
        lines = np.arange(1, len(self) + 1) if self.lines is None else self.lines
        frame = self.frame.iloc[rows].reset_index(drop=True)
        return replace(self, frame=frame, lines=lines[rows], source=self.source or self)

    def place(self, row: int) -> str:
        """Where a row stands in the file, for a message: `line 3`."""
        if self.lines is None:
            number = row + 1
        else:
            number = self.lines[row]
        return f"{'line' if self.separator else 'row'} {number}"

    def refuse(self, faulty: Flags, problem: str, advice: str = "") -> NoReturn:
        """Raise `problem`, which describes the first faulty row, and point to the next few."""
        first, *others = np.flatnonzero(faulty)[:5]
        more = int(faulty.sum()) - 5
        also = ", ".join(self.place(row).split()[1] for row in others)
        if more > 0:
            also += f" and {more:,} more"
        if also:
            also = f" (also at {also})"
        raise CohortsimError(f"{self.place(first)}{also}: {problem} {advice}".strip())

    def require(self, name: str, missing: Flags) -> None:
        """Refuse the rows that lack a value in a column."""
        if missing.any():
            self.refuse(missing, f"column '{name}' has no value.", "Fill it in, or remove the row.")

    def cell(self, name: str, faulty: Flags) -> str:
        """The first faulty cell of a column, for a message."""
        return cells.as_text(self.stored(name).iloc[int(faulty.argmax())])[:60]

    def stored(self, name: str) -> pd.Series:
        """A column as the file holds it."""
        column = self.frame[name]
        if isinstance(column, pd.DataFrame):
            raise CohortsimError(f"has two columns named '{name}'. Rename or remove one.")
        return column

    def texts(self, name: str) -> pd.Series:
        """The cells as text, with an empty string for those that hold nothing."""
        column = self.stored(name)
        if isinstance(column.dtype, pd.StringDtype):
            return column.fillna("")
        codes, values = pd.factorize(column)
        texts = pd.array([*map(cells.as_text, values.tolist()), ""], dtype=TEXT)
        return pd.Series(texts.take(codes))

    def categories(self, name: str) -> pd.Categorical:
        """The cells as names: by their labels if they have any, and null where empty."""
        column = self.stored(name)
        if isinstance(column.dtype, pd.CategoricalDtype):
            codes, values = column.cat.codes.to_numpy(), column.cat.categories
        else:
            codes, values = pd.factorize(column)
        labels = self.labels.get(name, {})
        names = [_unguarded(labels.get(value, cells.as_text(value))) for value in values.tolist()]
        known = dict.fromkeys(text for text in names if text.lower() not in cells.NO_TEXT)
        numbers = {text: number for number, text in enumerate(known)}
        recoded = np.array([*(numbers.get(text, -1) for text in names), -1], np.int32)
        return pd.Categorical.from_codes(recoded[codes], pd.Index(list(known), dtype=TEXT))

    def is_blank(self, name: str) -> Flags:
        """Which cells are empty, or hold a sign for a missing number."""
        column = self.stored(name)
        if is_numeric_dtype(column) or is_datetime64_any_dtype(column):
            return column.isna().to_numpy()
        return self.texts(name).str.lower().isin(cells.NO_NUMBER).to_numpy()

    def holds_numbers(self, name: str) -> bool:
        if is_numeric_dtype(self.stored(name)):
            return True
        return bool(self.texts(name)[~self.is_blank(name)].str.fullmatch(cells.NUMBER).all())

    def numbers(self, name: str) -> Floats:
        """The cells as numbers, with NaN for those that hold nothing."""
        column = self.stored(name)
        if is_numeric_dtype(column):
            return column.to_numpy(float, na_value=np.nan)
        texts = self.texts(name)
        if len(texts) <= _SHORT_COLUMN and self.decimal != ",":
            quick = cells.plain_numbers(texts.tolist())
            if quick is not None:
                return quick
        mark = self.decimal or self._decimal_mark(name, texts)
        values = cells.parse_numbers(texts, mark)
        if np.isnan(values).any() and (faulty := np.isnan(values) & ~self.is_blank(name)).any():
            cell = self.cell(name, faulty)
            if cells.is_number(cell):
                problem = f"'{cell}' in column '{name}' does not have a decimal {cells.MARKS[mark]}"
                if self.decimal:
                    why = "`decimal` says"
                else:
                    why = "other rows do"
                self.refuse(faulty, f"{problem}, as {why}.", "Use one decimal mark throughout.")
            self.refuse(faulty, f"'{cell}' in column '{name}' is not a number.", "Correct it.")
        if (faulty := np.isfinite(values) & (np.abs(values) > _LARGEST)).any():
            self.refuse(faulty, f"{self.cell(name, faulty)} in column '{name}' is too large.")
        return values

    def typed(self, name: str) -> pd.Series:
        """A covariate: integers, floats or text, and null where a cell holds nothing."""
        column = self.stored(name)
        if name in self.labels and column.dropna().isin(list(self.labels[name])).all():
            return pd.Series(self.categories(name)).astype(TEXT)
        if not isinstance(column.dtype, pd.StringDtype):
            return column
        if column.str.fullmatch("0|-?[1-9][0-9]{0,14}|").all():  # Most of a survey's columns.
            given = column != ""
            integers = column.where(given).astype("int64[pyarrow]")
            return integers.astype(np.int64 if given.all() else float)
        padded_codes = column.str.fullmatch(r"0[0-9]+|[0-9]{16,}").any()
        if padded_codes or not self.holds_numbers(name):
            return pd.Series(self.categories(name)).astype(TEXT)
        values = self.numbers(name)
        whole = (np.abs(values) < 2**53).all() and (values == np.round(values)).all()
        return pd.Series(values.astype(np.int64) if whole else values)

    def _decimal_mark(self, name: str, texts: pd.Series) -> str:
        """From the column's own cells, or else the table's. 1,234 alone settles nothing."""
        shown = cells.marks_shown(texts)
        unclear = texts.str.fullmatch(cells.AMBIGUOUS).to_numpy()
        if len(shown) > 1:
            commas = texts.str.contains(",", regex=False).sum()
            if commas > texts.str.contains(".", regex=False).sum():
                return ","
            return "."
        if shown or not unclear.any():
            return next(iter(shown), ".")
        shown = (self.source or self)._marks_shown
        if texts[unclear].str.contains(",", regex=False).any():
            # Stored numbers say nothing of how a workbook's text was typed.
            if not self.separator:
                shown = shown - {"."}
        elif "," not in shown and self.separator in (",", None):
            return "."
        if len(shown) != 1:
            self.refuse(
                unclear,
                f"in '{self.cell(name, unclear)}' (column '{name}') the mark could set off "
                "decimals or thousands, and nothing else in the file settles it.",
                f"Name the decimal mark: {option('decimal', 'comma')}, or `point`.",
            )
        return next(iter(shown))

    @cached_property
    def _marks_shown(self) -> set[str]:
        texts = self.frame[text_columns(self.frame)]
        sample = texts.head(max(1, _SAMPLE_CELLS // max(1, texts.shape[1]))).to_numpy().ravel()
        return cells.marks_shown(pd.Series(sample, dtype=TEXT))


def _unguarded(text: str) -> str:
    """Without the apostrophe that cohortsim writes before text that a spreadsheet would run."""
    return re.sub(r"^'(?=[-=+@'])", "", text.strip())
