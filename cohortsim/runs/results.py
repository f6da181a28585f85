"""A finished run, in memory or read back from its folder."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from cohortsim.support.folders import read_csv, write_csv, write_json
from cohortsim.support.stored import opened
from cohortsim.validation.verdict import Validation, as_json, from_json

TABLES = ("summary", "rates", "life_table", "survival", "incidence", "states", "hazards", "lives")
HISTORIES = "histories.parquet"
FILES = ("run.json", "validation.json", *(f"{name}.csv" for name in TABLES))
_TEXT_COLUMNS = ("measure", "event", "state", "group", "basis", "assumption")


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """What a run's folder holds, but for the histories and the report."""

    tables: Mapping[str, pd.DataFrame]
    """Each CSV file by its stem: `summary`, `rates`, `life_table` and so on."""
    validation: Validation
    record: Mapping[str, Any]
    """`run.json`."""

    @property
    def summary(self) -> pd.DataFrame:
        return self.tables["summary"]

    def __repr__(self) -> str:
        return f"{self.validation!r}\n{self.summary.to_string(index=False)}"

    def _repr_html_(self) -> str:
        return self.summary.to_html(index=False) + self.validation._repr_html_()


def save_run(run: Run, folder: Path) -> None:
    for name, table in run.tables.items():
        write_csv(table, folder / f"{name}.csv")
    write_json(as_json(run.validation), folder / "validation.json")
    write_json(run.record, folder / "run.json")


def load_run(folder: str | os.PathLike[str]) -> Run:
    """Open the folder that a run wrote."""
    remedy = "Restore it, or give the folder's run.json to `cohortsim run`."
    with opened(folder, "run", remedy) as (stored, record):
        validation = from_json(stored.json("validation.json"))
        tables = {}
        for name, columns in record["tables"].items():
            table = read_csv(stored.file(f"{name}.csv"), text=_TEXT_COLUMNS)[columns]
            numbers = [column for column in columns if column not in _TEXT_COLUMNS]
            table[numbers] = table[numbers].apply(pd.to_numeric)
            tables[name] = table
        return Run(tables, validation, record)
