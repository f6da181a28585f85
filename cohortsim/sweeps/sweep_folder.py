"""A finished sweep, in memory or read back from its folder."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from cohortsim.errors import CohortsimError
from cohortsim.language import Note
from cohortsim.scenario.loading import build_scenario, resolved
from cohortsim.scenario.slips import changes_meaning
from cohortsim.support.folders import read_csv, write_csv, write_json
from cohortsim.support.stored import Migration, Stored, opened
from cohortsim.support.text_columns import TEXT

RECORD = "sweep.json"
RESULTS = "results.parquet"
TABLES = ("summary", "cells", "contrasts", "uncertainty", "sample_size")
FILES = (RECORD, RESULTS, *(f"{name}.csv" for name in TABLES))
_MAIN_COLUMNS = ("measure", "exact", "mean", "sd", "mc_se", "bias", "rmse", "coverage", "power")


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """The results of a sweep, as `sweep` and `load_sweep` give them.

    It holds all that a sweep's folder does, but for the report. Printing it gives the main columns
    of its summary.

    Attributes:
        results: A row for each cell, replicate and measure, with its `estimate`, `se`, `lower`,
            `upper` and `p_value`, and that replicate's `validation_p_value`.
        tables: Each CSV file by its stem: `summary` and `cells`, and where they apply,
            `contrasts`, `uncertainty` and `sample_size`. The varied keys are their first columns.
        record: What `sweep.json` holds: the seed, the keys, the scenario, versions and remarks.

    Examples:
        >>> import cohortsim as cs
        >>> keys = {"cohort": {"size": 200}, "seed": 1, "events": {"death": {"hazard": 0.02}}}
        >>> result = cs.sweep(
        ...     cs.build_scenario(keys),
        ...     replicates=10,
        ...     vary={"events.death.scale": [1, 2]},
        ...     measures=["life_expectancy"],
        ... )
        >>> len(result.results), len(result.summary)
        (20, 2)
        >>> result.tables["contrasts"]["exact"].round(6).tolist()
        [-25.0]
    """

    results: pd.DataFrame
    tables: Mapping[str, pd.DataFrame]
    record: Mapping[str, Any]

    @property
    def summary(self) -> pd.DataFrame:
        """How each measure did over the replicates, with a row for each cell and measure.

        Its main columns are `exact`, `mean`, `sd`, `bias`, `rmse`, `coverage` and `power`.
        `mc_se` is the Monte Carlo error of the mean, and `bias_se` and the like those of the rest.
        """
        return self.tables["summary"]

    @property
    def _brief(self) -> pd.DataFrame:
        """The summary's main columns, without those that are empty."""
        columns = [*self.record["keys"], *_MAIN_COLUMNS, "undefined"]
        return self.summary[columns].dropna(axis="columns", how="all")

    def __repr__(self) -> str:
        return self._brief.to_string(index=False, max_rows=60)

    def _repr_html_(self) -> str:
        return self._brief.to_html(index=False, max_rows=60)


def columns_of(table: pd.DataFrame) -> dict[str, str]:
    """Name each column's type, which a CSV file forgets."""
    return {name: str(kind) for name, kind in table.dtypes.items()}


def save_sweep(sweep: Sweep, folder: Path) -> None:
    """Write a sweep's tables, results and record into a folder."""
    for name, table in sweep.tables.items():
        write_csv(table, folder / f"{name}.csv")
    # Estimates do not repeat, so a dictionary or statistics of them would only cost time.
    labels = [*sweep.record["keys"], "measure"]
    sweep.results.to_parquet(
        folder / RESULTS, index=False, use_dictionary=labels, write_statistics=labels
    )
    write_json(sweep.record, folder / RECORD)


def _from_format_1(record: dict[str, Any], stored: Stored) -> dict[str, Any]:
    """Add the names of the events that can repeat, which labels their first occurrence as such.

    Also remark on any duration that means something else today.
    """
    try:
        scenario = resolved(build_scenario(record["scenario"]))
    except CohortsimError:  # It used Python functions, which a file cannot hold.
        return {**record, "repeating": []}
    remarks = list(record["remarks"])
    if changes_meaning(scenario.cautions):
        cells = len(read_csv(stored.file("cells.csv")))
        remarks.append(Note("sweep.shared_clock").to_json() | {"cells": cells})
    graph = scenario.model.graph
    return {**record, "remarks": remarks, "repeating": graph.event_names(graph.recurring)}


_MIGRATIONS: dict[int, Migration] = {1: _from_format_1}


def load_sweep(folder: str | os.PathLike[str]) -> Sweep:
    """Open the folder that a sweep wrote, with this or any earlier release.

    Args:
        folder: The folder, or its `sweep.json`.

    Returns:
        The sweep's results, tables and record.

    Examples:
        >>> import cohortsim as cs
        >>> keys = {"cohort": {"size": 50}, "events": {"death": {"hazard": 0.02}}}
        >>> _ = cs.sweep(cs.build_scenario(keys), replicates=5, out="five", report=False)
        >>> cs.load_sweep("five").record["replicates"]
        5
    """
    remedy = "Run the sweep again, which writes it from the saved replicates."
    with opened(folder, "sweep", remedy, _MIGRATIONS) as (stored, record):
        tables = {}
        for name, columns in record["tables"].items():
            text = [column for column, kind in columns.items() if kind == TEXT.name]
            table = read_csv(stored.file(f"{name}.csv"), text=text)
            tables[name] = table[list(columns)].astype(columns | dict.fromkeys(text, TEXT))
        return Sweep(pd.read_parquet(stored.file(RESULTS)), tables, record)
