"""A finished comparison, in memory or in its folder."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from cohortsim.language import Note
from cohortsim.support.folders import read_csv, write_csv, write_json
from cohortsim.support.stored import opened

KIND = "compare"
RECORD = f"{KIND}.json"
TABLES = ("summary", "decomposition", "curves")
FILES = (RECORD, *(f"{name}.csv" for name in TABLES))
SIDES = ("A", "B")
_TEXT_COLUMNS = ("measure", "event", "scenario", "curve", "name")
_REMEDY = "Restore it, or run `cohortsim compare` again."


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Two scenarios side by side. Get one from `compare`. Every difference is B - A.

    Attributes:
        tables: Each CSV file by its stem: `summary`, `decomposition` and `curves`.
        record: The contents of `compare.json`.
    """

    tables: Mapping[str, pd.DataFrame]
    record: Mapping[str, Any]

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each `measure`.

        The simulated figures are `a`, `b` and `difference`, with its `se`, `lower` and `upper`.
        The exact ones are `exact_a`, `exact_b` and `exact_difference`.
        """
        return self.tables["summary"]

    @property
    def decomposition(self) -> pd.DataFrame:
        """The exact differences in parts: `measure`, `event`, `age`, `width` and `contribution`.

        A row with no age is for something other than rates, and `event` then holds its key.
        """
        return self.tables["decomposition"]

    @property
    def notes(self) -> list[str]:
        """What to know of the comparison, such as why a difference is not split."""
        return [str(Note.from_json(note)) for note in self.record["remarks"]]

    def __repr__(self) -> str:
        return "\n".join([self.summary.to_string(index=False), *self.notes])

    def _repr_html_(self) -> str:
        return self.summary.to_html(index=False)


def save_comparison(comparison: Comparison, folder: Path) -> None:
    """Write a comparison's tables and record into a folder."""
    for name, table in comparison.tables.items():
        write_csv(table, folder / f"{name}.csv")
    write_json(comparison.record, folder / RECORD)


def load_comparison(folder: str | os.PathLike[str]) -> Comparison:
    """Open the folder that a comparison wrote."""
    with opened(folder, KIND, _REMEDY, {}) as (stored, record):
        tables = {}
        for name in TABLES:
            columns = record["tables"][name]
            table = read_csv(stored.file(f"{name}.csv"), text=_TEXT_COLUMNS)[columns]
            numbers = [column for column in columns if column not in _TEXT_COLUMNS]
            tables[name] = table.astype(dict.fromkeys(numbers, float))
        return Comparison(tables, record)
