"""A finished sweep, in memory or read back from its folder."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from cohortsim.errors import CohortsimError
from cohortsim.folders import read_csv, write_csv, write_json
from cohortsim.scenario.loading import check_format

RECORD, RESULTS = "sweep.json", "results.parquet"
TABLES = ("summary", "cells", "contrasts", "uncertainty", "sample_size")
FILES = (RECORD, RESULTS, *(f"{name}.csv" for name in TABLES))
_SHOWN = ("measure", "exact", "mean", "sd", "mc_se", "bias", "rmse", "coverage", "power")


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """What a sweep's folder holds, but for the report."""

    results: pd.DataFrame
    """A row for each cell, replicate and measure."""
    tables: Mapping[str, pd.DataFrame]
    """Each CSV file by its stem: `summary`, `cells`, and where they apply, `contrasts`,
    `uncertainty` and `sample_size`."""
    record: Mapping[str, Any]
    """`sweep.json`."""

    @property
    def summary(self) -> pd.DataFrame:
        return self.tables["summary"]

    @property
    def _brief(self) -> pd.DataFrame:
        columns = [*self.record["keys"], *_SHOWN, "undefined"]
        return self.summary[columns].dropna(axis="columns", how="all")

    def __repr__(self) -> str:
        return self._brief.to_string(index=False, max_rows=60)

    def _repr_html_(self) -> str:
        return self._brief.to_html(index=False, max_rows=60)


def columns_of(table: pd.DataFrame) -> dict[str, str]:
    """Each column's type, which a CSV file forgets."""
    return {name: str(kind) for name, kind in table.dtypes.items()}


def save_sweep(sweep: Sweep, folder: Path) -> None:
    for name, table in sweep.tables.items():
        write_csv(table, folder / f"{name}.csv")
    # Estimates do not repeat, so a dictionary or statistics of them would only cost time.
    labels = [*sweep.record["keys"], "measure"]
    sweep.results.to_parquet(
        folder / RESULTS, index=False, use_dictionary=labels, write_statistics=labels
    )
    write_json(sweep.record, folder / RECORD)


def load_sweep(folder: str | os.PathLike[str]) -> Sweep:
    """Open the folder that a sweep wrote."""
    home = Path(folder)
    if home.name == RECORD:
        home = home.parent
    file = home / RECORD
    if not file.is_file():
        raise CohortsimError(f"{home}: holds no {RECORD}. Give the folder of a finished sweep.")
    try:
        record = json.loads(file.read_text(encoding="utf-8-sig"))
        check_format(record["format_version"], file)
        tables = {}
        for name, columns in record["tables"].items():
            file = home / f"{name}.csv"
            text = [column for column, kind in columns.items() if kind == "str"]
            tables[name] = read_csv(file, text=text)[list(columns)].astype(columns)
        file = home / RESULTS
        return Sweep(pd.read_parquet(file), tables, record)
    except CohortsimError:
        raise
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise CohortsimError(
            f"{file}: is missing, or is not as cohortsim wrote it. Run the sweep again, which "
            "writes it from the saved replicates."
        ) from None
