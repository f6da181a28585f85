"""One estimator's result for one event and group, with the tables to store and to show."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import pandas as pd

from cohortsim.estimators.results import Result


@dataclass(frozen=True, eq=False)
class Finding:
    """What a test, a regression or an estimator of `--add` found."""

    kind: str
    event: str | None
    group: str | None
    result: Result
    tables: Mapping[str, pd.DataFrame]
    """By the stem of the CSV file that each goes into."""
    shown: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    """The few rows that a reader is shown, by their caption's key. The main table has none."""
    domain: str | None = None
    """The domain whose states it is about, if there are several."""


def tables_of(findings: Iterable[Finding]) -> dict[str, pd.DataFrame]:
    """Join the tables of the same name, with first columns that say whose each row is."""
    parts: dict[str, list[pd.DataFrame]] = {}
    for finding in findings:
        for name, table in finding.tables.items():
            whose = {"group": finding.group, "domain": finding.domain, "event": finding.event}
            whose = {key: value for key, value in whose.items() if value and key not in table}
            parts.setdefault(name, []).append(table.assign(**whose))
    joined = {}
    for name, tables in parts.items():
        table = pd.concat(tables, ignore_index=True)
        leading = [column for column in ("group", "domain", "event") if column in table]
        joined[name] = table[[*leading, *table.columns.drop(leading)]]
    return joined
