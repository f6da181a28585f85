"""A rate file on its own: how it is read, what a scenario would make of it, and its life table."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError, refuse_unknown, warn
from cohortsim.estimators.life_tables import life_table_from_rates
from cohortsim.hazards import Piecewise
from cohortsim.language import Caution, Note
from cohortsim.readers.rates import plausibility
from cohortsim.readers.rates.schedule import RateSchedule
from cohortsim.scenario.changes import copy_of
from cohortsim.scenario.checking import KeyedError, checked
from cohortsim.scenario.files import as_table, read_hazard
from cohortsim.scenario.hazard_schema import HazardSpec
from cohortsim.scenario.schedules import Use, schedule_of

USES = ("death", "birth", "births")


def read_rates(path: str | os.PathLike[str], *, use: str | None = None, **keys: Any) -> RateTable:
    """Read a rate file as a scenario would, to look at it or to use it as a hazard.

    Args:
        path: The file.
        use: What the rates are for: "death", "birth" (any event that happens once, after which
            life goes on) or "births" (one that repeats). By default their shape decides
            between the first two.
        **keys: The keys that go beside `file` under `hazard:`, such as `sex`, `year`, `column`,
            `where`, `exposure` and `graduate`.

    Returns:
        The rates, with their `table` and `life_table`. Each of their `cautions` is also issued
        as a `CohortsimWarning`.

    Examples:
        >>> from tempfile import TemporaryDirectory
        >>> with TemporaryDirectory() as folder:
        ...     path = Path(folder, "births.csv")
        ...     _ = path.write_text("edad;tasa por mil\\n15-24;50\\n25-44;80\\n")
        ...     rates = read_rates(path)
        >>> rates.table["rate"].tolist()
        [0.05, 0.08]
        >>> round(rates.measures["never"], 4)
        0.1225
    """
    try:
        rates = RateTable(Path(path), keys, use)
    except KeyedError as error:
        place = ".".join(map(str, error.keys))
        raise CohortsimError(f"{place}: {error.problem}" if place else error.problem) from None
    for note in rates.cautions:
        warn(Caution(note))
    return rates


class RateTable(Mapping[str, Any]):
    """The rates of a file. Give it as an event's `hazard`: it maps the keys of a table of rates.

    Attributes:
        table: `age`, `width` and `rate` for each interval, in a form that reads back as the same.
        life_table: The exact life table of these rates. For a birth, `lx` are yet to have it.
        hazard: The hazard that a scenario makes of them.
        use: "death", "birth" or "births".
        notes: Each choice and conversion that was made in reading.
        cautions: What to know before quoting a result.
    """

    def __init__(self, path: Path, keys: Mapping[str, Any], use: str | None = None) -> None:
        self.source = {"file": path.as_posix(), **copy_of(keys)}
        """The keys under `hazard:` that read the file in this way."""
        spec = checked(HazardSpec, self.source)
        notes = []
        schedule = None
        if use is None:
            schedule = read_hazard(spec, Path(), None)
            use = _use_by_shape(schedule)
            notes.append(Note(f"rate_file.as_{use}"))
        refuse_unknown("use", use, USES)
        self.use = use
        ends = use == "death"
        # In doubt the reader takes rates for deaths, so those need no second reading.
        if schedule is None or not ends:
            schedule = read_hazard(spec, Path(), ends, repeats=use == "births")
        self.schedule = schedule
        """The rates as the reader gave them, with any counts behind them."""
        if spec.beyond == "last" and math.isinf(self.schedule.end):
            raise KeyedError(("beyond",), "has no effect on a table that ends in an open group.")
        self._keys = as_table(self.schedule, spec, ends)
        table = HazardSpec(**self._keys)
        end = self.schedule.end
        self.is_closed = True
        """Whether a scenario could use it without being told where to stop."""
        cautions = []
        try:
            closed = schedule_of(table, Use(ends, not ends, math.inf))
        except CohortsimError:
            closed = schedule_of(table, Use(ends, not ends, end))
            self.is_closed = False
            lack = "unfinished" if table.unfinished else "too_short"
            cautions.append(Note(f"study_caution.{lack}", {"age": end}))
        assert isinstance(closed.hazard, Piecewise)
        self.hazard: Piecewise = closed.hazard
        self.notes = (*notes, *closed.notes)
        self.cautions = (*closed.cautions, *cautions, *self._unlike_populations(path.name))
        self.table = _frame(table, end)
        starts = self.schedule.starts
        if end < math.inf and self.hazard.rates[-1] > 0:
            starts = np.append(starts, end)
            end = math.inf
        self.life_table = life_table_from_rates(starts, self.hazard.h(starts), end=end)

    def _unlike_populations(self, name: str) -> list[Note]:
        if self.use == "death":
            return plausibility.cautions_on_deaths(self.hazard, name, start_age=0, until=math.inf)
        if self.use == "birth":
            return plausibility.cautions_on_first_births(self.hazard, name)
        return []

    @property
    def measures(self) -> dict[str, float]:
        """Life expectancy, or how many have the event and when, by the names of a run's summary."""
        if self.use == "births":
            births = self.table["rate"] * self.table["width"]
            middles = self.table["age"] + self.table["width"] / 2
            total = float(births.sum())
            if 0 < total < math.inf:
                mean = float(births @ middles) / total
            else:
                mean = math.nan
            return {"total_rate": total, "mean_age_all": mean}
        table = self.life_table
        first = table.iloc[0]
        left = float((table["lx"] - table["dx"]).iloc[-1] / first["lx"])
        if self.use == "death" and left == 0:
            return {"life_expectancy": float(first["ex"])}
        if self.use == "death":
            return {"restricted_life_expectancy": float(first["ex"]), "surviving": left}
        events = table[table["dx"] > 0]
        total = float(events["dx"] @ (events["age"] + events["ax"]))
        if len(events):
            mean = total / float(events["dx"].sum())
        else:
            mean = math.nan
        return {"never" if self.is_closed else "surviving": left, "mean_age": mean}

    def __getitem__(self, key: str) -> Any:
        return self._keys[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)

    def __repr__(self) -> str:
        measures = "; ".join(f"{name} {value:.4g}" for name, value in self.measures.items())
        return f"<RateTable of {self.source['file']}: {len(self.table)} rates; {measures}>"


def _use_by_shape(schedule: RateSchedule) -> str:
    is_birth = plausibility.has_childbearing_ages(schedule.edges, schedule.rates)
    if is_birth and schedule.subject != "deaths":
        return "birth"
    return "death"


def _frame(table: HazardSpec, end: float) -> pd.DataFrame:
    starts = np.array(table.ages)
    frame = pd.DataFrame({"age": starts, "width": np.diff(starts, append=end), "rate": table.rates})
    if table.basis:
        return frame.assign(basis=table.basis)
    return frame
