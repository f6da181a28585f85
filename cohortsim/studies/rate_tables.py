"""How a rate file is read, what a scenario would do past its end, and its life table."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError
from cohortsim.estimators.life_tables import life_table_from_rates
from cohortsim.language import Note
from cohortsim.scenario.checking import KeyedError, checked
from cohortsim.scenario.files import with_tables
from cohortsim.scenario.hazard_schema import HazardSpec
from cohortsim.scenario.schedules import Use, schedule_of
from cohortsim.scenario.schema import ScenarioSpec
from cohortsim.studies.options import check_choice, flag_of, no_effect
from cohortsim.support.folders import staged_folder, write_csv

_USES: dict[str | None, dict[str, str]] = {
    "death": {},
    "birth": {"from": "before", "to": "after"},
    None: {"from": "before"},  # An event like this may be either, so the reader assumes nothing.
}
_CHILDHOOD, _OLDEST_MOTHER = 8, 70


@dataclass(frozen=True, eq=False)
class RateFileView:
    hazard: Mapping[str, Any]
    """The keys under `hazard:` that read the file in this way."""
    rates: pd.DataFrame
    """In a form that reads back as the same rates."""
    ends_history: bool
    notes: tuple[Note, ...]
    life_table: pd.DataFrame
    is_closed: bool
    """Whether a scenario could use it without being told where to stop."""

    @property
    def measures(self) -> dict[str, float]:
        """By the names of a run's summary, where they mean the same."""
        table = self.life_table
        first, last = table.iloc[0], table.iloc[-1]
        left = (last["lx"] - last["dx"]) / first["lx"]
        if self.ends_history and left == 0:
            return {"life_expectancy": first["ex"]}
        if self.ends_history:
            return {"restricted_life_expectancy": first["ex"], "surviving": left}
        events = table[table["dx"] > 0]
        total = events["dx"] @ (events["age"] + events["ax"])
        mean = total / events["dx"].sum() if len(events) else math.nan
        return {"never" if self.is_closed else "surviving": left, "mean_age": mean}


def view_rates(path: Path, keys: Mapping[str, Any], *, use: str | None = None) -> RateFileView:
    """`keys` go beside `file` under `hazard:`. Without a `use`, the rates' shape tells it."""
    check_choice("for", use, ("death", "birth"))
    hazard = {"file": path.as_posix(), **keys}
    chosen = use or ("birth" if _looks_like_births(_table(hazard, None)) else "death")
    table, ends = _table(hazard, chosen), chosen == "death"
    starts, end = np.array(table.ages), math.inf if table.end is None else table.end
    if "beyond" in keys and end == math.inf:
        raise no_effect("beyond", "on a table that ends in an open group")
    rates = pd.DataFrame({"age": starts, "width": np.diff(starts, append=end), "rate": table.rates})
    notes = [] if use else [Note(f"rate_file.as_{chosen}")]
    try:
        schedule, is_closed = schedule_of(table, Use(ends, not ends, math.inf)), True
    except CohortsimError:
        schedule, is_closed = schedule_of(table, Use(ends, not ends, end)), False
        lack = "unfinished" if table.unfinished else "too_short"
        notes.append(Note(f"study_caution.{lack}", {"age": end}))
    if end < math.inf and schedule.hazard.h(np.array([end + 1]))[0] > 0:
        starts, end = np.append(starts, end), math.inf
    return RateFileView(
        hazard,
        rates.assign(basis=table.basis) if table.basis else rates,
        ends,
        (*notes, *schedule.notes),
        life_table_from_rates(starts, schedule.hazard.h(starts), end=end),
        is_closed,
    )


def save_view(view: RateFileView, folder: Path) -> None:
    summary = pd.DataFrame(view.measures.items(), columns=["measure", "value"])
    with staged_folder(folder, "rates") as stage:
        write_csv(view.rates, stage / "rates.csv")
        # In a table that some outlive, they would count only the years before its end.
        cut_short = [] if "life_expectancy" in view.measures else ["Tx", "ex"]
        write_csv(
            view.life_table.assign(**dict.fromkeys(cut_short, np.nan)), stage / "life_table.csv"
        )
        write_csv(summary, stage / "summary.csv")


def _table(hazard: Mapping[str, Any], use: str | None) -> HazardSpec:
    """The file's table, by the very steps that a scenario takes."""
    content = {"cohort": {"size": 1}, "events": {"it": {**_USES[use], "hazard": hazard}}}
    try:
        resolved, _ = with_tables(content, checked(ScenarioSpec, content), Path())
    except KeyedError as error:
        option = "".join(f"{flag_of(str(key))}: " for key in error.keys[3:4])
        raise CohortsimError(option + error.problem) from None
    return HazardSpec(**resolved["events"]["it"]["hazard"])


def _looks_like_births(table: HazardSpec) -> bool:
    """Nothing happens in childhood or in old age."""
    ages = np.array(table.ages)[np.array(table.rates) > 0]
    return bool(len(ages)) and _CHILDHOOD <= ages[0] < 30 and ages[-1] < _OLDEST_MOTHER
