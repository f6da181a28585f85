"""One estimator's result for one event and group, with the tables to store and to show."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import pandas as pd

from cohortsim.estimators.results import Result
from cohortsim.studies.spells import Group


@dataclass(frozen=True, eq=False)
class Finding:
    kind: str
    event: str | None
    group: Group | None
    result: Result
    tables: Mapping[str, pd.DataFrame]
    """By the stem of the CSV file that each goes into."""
    shown: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    """The few rows that a reader is shown, by their caption's key. The main table has none."""


def tables_of(findings: Iterable[Finding]) -> dict[str, pd.DataFrame]:
    """Tables of the same name as one, whose first columns say whose each row is."""
    parts: dict[str, list[pd.DataFrame]] = {}
    for finding in findings:
        for name, table in finding.tables.items():
            whose = {"group": finding.group and str(finding.group), "event": finding.event}
            whose = {key: value for key, value in whose.items() if value and key not in table}
            parts.setdefault(name, []).append(table.assign(**whose))
    joined = {name: pd.concat(tables, ignore_index=True) for name, tables in parts.items()}
    return {
        name: table[sorted(table, key=lambda column: (column != "group", column != "event"))]
        for name, table in joined.items()
    }
