"""The name `first_birth` in a DHS file, whose one event is a `birth` that repeats.

It stands for the first of those births: in `--of`, and in rows of its own in the tables.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from cohortsim.analysis import measures
from cohortsim.analysis.intervals import Estimate
from cohortsim.analysis.measures import SummaryRow
from cohortsim.histories import goes_on
from cohortsim.readers.events.event_file import EventData

BIRTH, FIRST_BIRTH = "birth", "first_birth"
_OF_FIRST_OCCURRENCES = ("survival", "incidence", "groups")


def first_births_only(data: EventData) -> EventData:
    """Keep each woman's wait for her first birth, and join the rest of her history into one."""
    is_last = ~goes_on(data.episodes["id"].to_numpy())
    is_first = np.roll(is_last, 1)
    episodes = data.episodes[is_first | is_last].copy()
    is_first = is_first[is_first | is_last]
    episodes["entry"] = episodes["entry"].where(is_first, episodes["exit"].shift())
    episodes["event"] = episodes["event"].where(is_first)
    for column in ("state", "event"):
        episodes[column] = episodes[column].cat.rename_categories({BIRTH: FIRST_BIRTH})
    at_risk = {FIRST_BIRTH: (str(episodes["state"].iloc[0]),)}
    return replace(data, episodes=episodes, at_risk=at_risk, names_first_birth=False)


def first_birth_estimates(estimates: Mapping[SummaryRow, Estimate]) -> dict[SummaryRow, Estimate]:
    """Give the measures of the first occurrence of `birth` under the name `first_birth`."""
    return {
        row._replace(subject=FIRST_BIRTH): found
        for row, found in estimates.items()
        if row.subject == BIRTH and row.measure.subjects is measures.events
    }


def with_first_birth_rows(tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Add `first_birth` to the curves, which are the same as `birth`'s, and to rates.csv."""
    added = {name: tables[name] for name in _OF_FIRST_OCCURRENCES if name in tables}
    if (by_order := tables.get("order_rates")) is not None:
        added["rates"] = by_order[by_order["order"] == 1].drop(columns="order")
    if (by_order := tables.get("group_order_rates")) is not None:
        added["group_rates"] = by_order[by_order["order"] == 1].drop(columns="order")
    joined = dict(tables)
    for name, rows in added.items():
        joined[name] = pd.concat([tables[name], rows.assign(event=FIRST_BIRTH)], ignore_index=True)
    return joined
