"""A finished run, in memory or in its folder."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from cohortsim.analysis.design import Design
from cohortsim.histories import COLUMNS
from cohortsim.language import people_in
from cohortsim.runs.run_migrations import MIGRATIONS
from cohortsim.support.folders import read_csv, write_csv, write_json
from cohortsim.support.stored import opened
from cohortsim.validation.verdict import Validation, as_json, from_json

TABLES = ("summary", "rates", "life_table", "survival", "incidence", "states", "hazards", "lives")
RECORD, HISTORIES = "run.json", "histories.parquet"
FILES = (RECORD, "validation.json", *(f"{name}.csv" for name in TABLES))
_TEXT_COLUMNS = ("measure", "event", "domain", "state", "group", "basis", "assumption")
_REMEDY = "Restore it, or give the folder's run.json to `cohortsim run`."


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """What a run's folder holds, but for the histories and the report.

    Get one from `run` or `load_run`.

    Attributes:
        tables: Each CSV file by its stem: `summary`, `rates`, `life_table` and so on.
        validation: The verdict on whether the histories follow the rates.
        record: The contents of `run.json`.
    """

    tables: Mapping[str, pd.DataFrame]
    validation: Validation
    record: Mapping[str, Any]

    @property
    def summary(self) -> pd.DataFrame:
        """The measures, with `measure`, `estimate`, `se`, `lower`, `upper` and `exact`."""
        return self.tables["summary"]

    def __repr__(self) -> str:
        return f"{self.validation!r}\n{self.summary.to_string(index=False)}"

    def _repr_html_(self) -> str:
        return self.summary.to_html(index=False) + self.validation._repr_html_()


def save_run(run: Run, folder: Path) -> None:
    """Write a run's tables, verdict and record into a folder."""
    for name, table in run.tables.items():
        write_csv(table, folder / f"{name}.csv")
    write_json(as_json(run.validation), folder / "validation.json")
    write_json(run.record, folder / RECORD)


def load_run(folder: str | os.PathLike[str]) -> Run:
    """Open the folder that a run wrote, with this or any earlier release.

    Args:
        folder: The folder, or its `run.json`.

    Returns:
        The run's tables, verdict and record.

    Examples:
        >>> import cohortsim as cs
        >>> keys = {"cohort": {"size": 50}, "events": {"death": {"hazard": 0.02}}}
        >>> _ = cs.run(cs.build_scenario(keys), out="small", report=False)
        >>> cs.load_run("small").record["size"]
        50
    """
    with opened(folder, "run", _REMEDY, MIGRATIONS) as (stored, record):
        validation = from_json(stored.json("validation.json"))
        tables = {}
        for name, columns in record["tables"].items():
            text = list(_TEXT_COLUMNS)
            if name == "lives":  # Its other further columns are named after domains.
                text += [column for column in columns[len(COLUMNS) :] if column != "birth_year"]
            table = read_csv(stored.file(f"{name}.csv"), text=text)[columns]
            numbers = [column for column in columns if column not in text]
            table[numbers] = table[numbers].apply(pd.to_numeric)
            tables[name] = table
        return Run(tables, validation, record)


def stored_design(folder: Path) -> Design | None:
    """Read a run's design. A format-1 run that used Python functions has none."""
    with opened(folder, "run", _REMEDY, MIGRATIONS) as (stored, record):
        stored.file(RECORD)
        if record["design"]:
            return Design.from_json(record["design"])
        return None


def stored_people(folder: Path) -> str:
    """Read what a run's scenario calls its cohort."""
    with opened(folder, "run", _REMEDY, MIGRATIONS) as (_, record):
        return people_in(record["scenario"])


@contextmanager
def histories_writer(path: Path) -> Iterator[Callable[[pd.DataFrame], None]]:
    """Open a Parquet file, and yield a function that writes a block's episodes to it."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    with ExitStack() as closing:
        writer = None

        def write(episodes: pd.DataFrame) -> None:
            nonlocal writer
            table = pa.Table.from_pandas(episodes, preserve_index=False)
            if writer is None:
                # Ages do not repeat, so a dictionary of them only costs time.
                labels = [
                    field.name for field in table.schema if pa.types.is_dictionary(field.type)
                ]
                writer = pq.ParquetWriter(path, table.schema, use_dictionary=labels)
                closing.enter_context(writer)
            writer.write_table(table)

        yield write
