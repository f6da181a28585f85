"""A fit of proportional hazards, written as a scenario.

The women's file holds the model's columns, so interactions and transforms carry over exactly.
"""

from __future__ import annotations

import io
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError
from cohortsim.estimators.regression.frames import Table, as_count
from cohortsim.estimators.regression.rows import Profiles, Rows
from cohortsim.support.arrays import Floats
from cohortsim.support.folders import write_csv

MOST_WRITTEN = 1_000_000
_TAKEN = ("id", "state", "entry", "exit", "event")
_LONGEST_NAME = 150
_FAR_LOG_HAZARD = 10
_GOLDEN = (5**0.5 - 1) / 2


class FittedHazard(Protocol):
    """One event's fitted hazard, in the form that a scenario needs."""

    @property
    def start_age(self) -> float: ...

    @property
    def coef(self) -> Floats: ...

    def event_keys(self, ratio: float) -> dict[str, Any]:
        """The keys of an event whose hazard is `ratio` times that at the sample's centre."""


@dataclass(frozen=True)
class Hazard:
    """The rates at the sample's centre."""

    ages: Floats
    rates: Floats
    coef: Floats

    @property
    def start_age(self) -> float:
        return float(self.ages[0])

    def event_keys(self, ratio: float) -> dict[str, Any]:
        return {"hazard": {"ages": self.ages.tolist(), "rates": (self.rates * ratio).tolist()}}


@dataclass(frozen=True)
class Cohort:
    """How many women to simulate, and the profiles that they take in turn."""

    size: int
    women: Profiles


@dataclass(frozen=True)
class _Columns:
    """The model's columns, with any offset as one more, whose coefficient is 1."""

    names: list[str]
    x: Floats
    centre: Floats
    reach: Floats
    coef: Floats  # A row for each cause.

    @classmethod
    def of(cls, rows: Rows, women: Profiles, hazards: Iterable[FittedHazard]) -> _Columns:
        coef = np.array([hazard.coef for hazard in hazards])
        if rows.offset is None:
            return cls(rows.design.names, women.x, rows.centre, rows.reach, coef)
        return cls(
            [*rows.design.names, "offset"],
            np.column_stack([women.x, women.offset]),
            np.append(rows.centre, rows.offset_centre),
            np.append(rows.reach, np.abs(rows.offset).max() or 1.0),
            np.column_stack([coef, np.ones(len(coef))]),
        )

    def origin(self) -> Floats:
        """Where each column is counted from. For a year of birth that is near its centre."""
        largest = np.abs(self.coef).max(axis=0)
        unwritable = (largest > 300) | (self.reach > 1e10)
        if unwritable.any():
            j = unwritable.argmax()
            raise CohortsimError(
                f"The ratio per unit of {self.names[j]} is exp({largest[j]:g}), which cannot be "
                "written accurately. Change its units, as in I(x / 1000)."
            )
        distance = np.abs(self.centre)
        origin = np.zeros(len(distance))
        for j in np.flatnonzero((distance * largest > _FAR_LOG_HAZARD) & (distance > self.reach)):
            origin[j] = round(self.centre[j], 1 - int(np.floor(np.log10(self.reach[j]))))
        return origin

    def counted_from(self, origin: Floats) -> pd.DataFrame:
        """The women's table, without the last digits that centring blurred, so that 1 stays 1."""
        names = _distinct(
            f"{name} - {start:.15g}" if start else name
            for name, start in zip(self.names, origin, strict=True)
        )
        unit = 10.0 ** (13 - np.ceil(np.log10(self.reach + np.abs(self.centre))))
        values = np.round((self.x + (self.centre - origin)) * unit) / unit + 0.0
        return pd.DataFrame(values, columns=names)


def cohort_of(rows: Rows, women: Table | None, size: int | None) -> Cohort:
    """Rows in proportion to their weights, whatever the size and however they are sorted."""
    if women is None:
        profiles = rows.profiles.take(rows.table_order)
        weights = rows.weights[rows.table_order]
        if rows.sampling:
            usual = len(rows)
        else:
            usual = max(round(weights.sum()), 1)
    else:
        profiles = rows.read_new(women, "women")
        weights = np.ones(len(profiles.x))
        usual = len(weights)
    size = as_count(usual if size is None else size, "size", 1, 10**10)
    if size % len(weights) == 0 and (weights == weights[0]).all():
        return Cohort(size, profiles)
    # Multiples of the golden ratio spread evenly, and never fall in step with a pattern of rows.
    points = np.arange(min(size, MOST_WRITTEN)) * _GOLDEN % 1
    if size == weights.sum() == len(points):
        points = (np.arange(size) + 0.5) / size
    chosen = np.searchsorted(weights.cumsum(), points * weights.sum(), "right")
    return Cohort(size, profiles.take(chosen))


def write_scenario(
    path: Path,
    rows: Rows,
    cohort: Cohort,
    hazards: Mapping[Hashable, FittedHazard],
    until: float | None,
    overwrite: bool,
) -> None:
    """Write a scenario with an event for each cause, and its women's file if it has covariates."""
    keys, women = events_and_women(rows, cohort, list(hazards.values()))
    names = _distinct(cause if isinstance(cause, str) else f"cause_{cause}" for cause in hazards)
    scenario: dict[str, Any] = {
        "cohort": {"size": cohort.size, "start_age": next(iter(hazards.values())).start_age},
        "events": dict(zip(names, keys, strict=True)),
    }
    if until is not None:
        scenario["observe"] = {"until": float(until)}
    save_scenario(path, scenario, women, overwrite)


def events_and_women(
    rows: Rows, cohort: Cohort, hazards: list[FittedHazard]
) -> tuple[list[dict[str, Any]], pd.DataFrame | None]:
    """The keys of each hazard and its ratios, and the women's columns that those name, if any."""
    columns = _Columns.of(rows, cohort.women, hazards)
    origin = columns.origin()
    women = None
    if columns.names:
        women = columns.counted_from(origin)
    events = []
    for hazard, coef in zip(hazards, columns.coef, strict=True):
        event = hazard.event_keys(float(np.exp((origin - columns.centre) @ coef)))
        if women is not None:
            event["ratios"] = dict(zip(women.columns, np.exp(coef).tolist(), strict=True))
        events.append(event)
    return events, women


def save_scenario(
    path: Path, scenario: dict[str, Any], women: pd.DataFrame | None, overwrite: bool
) -> None:
    """Write a scenario's keys as YAML, and its `women`, if any, in a CSV file beside it."""
    if path.suffix.lower() not in (".yaml", ".yml"):
        raise CohortsimError(f"{path}: give the scenario a name that ends in .yaml.")
    women_path = path.with_name(f"{path.stem}_women.csv")
    targets = [path]
    if women is not None:
        scenario["cohort"]["women"] = {"file": women_path.name, "decimal": "."}
        targets.append(women_path)
    try:
        for target in targets:
            if target.exists() and not overwrite:
                raise CohortsimError(f"{target}: exists. Choose another name, or overwrite=True.")
        path.parent.mkdir(parents=True, exist_ok=True)
        if women is not None:
            write_csv(women, women_path)
        path.write_text(_yaml(scenario), encoding="utf-8", newline="\n")
    except OSError as error:
        raise CohortsimError(f"{path}: cannot be written ({error.strerror or error}).") from None


def _distinct(names: Iterable[str]) -> list[str]:
    """Names that a scenario accepts, and that come back from a CSV header as they went in."""
    result: list[str] = []
    for name in names:
        plain = " ".join(name.split())[:_LONGEST_NAME].rstrip()
        if not plain[:1].isalpha():
            plain = f"x_{plain}"
        while plain in _TAKEN or plain in result:
            plain += "_"
        result.append(plain)
    return result


def _yaml(scenario: dict[str, Any]) -> str:
    """The scenario's text, with each hazard's lists and parameters on one line."""
    from ruamel.yaml import YAML
    from ruamel.yaml.comments import CommentedMap, CommentedSeq

    for event in scenario["events"].values():
        for key, values in event["hazard"].items():
            if not isinstance(values, dict | list):
                continue
            kind = CommentedMap if isinstance(values, dict) else CommentedSeq
            event["hazard"][key] = kind(values)
            event["hazard"][key].fa.set_flow_style()
    text = io.StringIO()
    YAML().dump(scenario, text)
    return text.getvalue()
