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
from cohortsim.estimators.regression.rows import Rows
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
    """Centred rows, which the scenario uses in turn."""

    size: int
    x: Floats


def cohort_of(rows: Rows, women: Table | None, size: int | None) -> Cohort:
    """Rows in proportion to their weights, whatever the size and however they are sorted."""
    if women is None:
        x, weights = rows.x[rows.table_order], rows.weights[rows.table_order]
        usual = len(x) if rows.sampling else max(round(weights.sum()), 1)
    else:
        x = rows.read_new(women, "women")[0]
        weights, usual = np.ones(len(x)), len(x)
    size = as_count(usual if size is None else size, "size", 1, 10**10)
    if size % len(x) == 0 and (weights == weights[0]).all():
        return Cohort(size, x)
    # Multiples of the golden ratio spread evenly, and never fall in step with a pattern of rows.
    points = np.arange(min(size, MOST_WRITTEN)) * _GOLDEN % 1
    if size == weights.sum() == len(points):
        points = (np.arange(size) + 0.5) / size
    return Cohort(size, x[np.searchsorted(weights.cumsum(), points * weights.sum(), "right")])


def write_scenario(
    path: Path,
    rows: Rows,
    cohort: Cohort,
    hazards: Mapping[Hashable, FittedHazard],
    until: float | None,
    overwrite: bool,
) -> None:
    names, origin = _covariates(rows, hazards.values())
    scenario: dict[str, Any] = {
        "cohort": {"size": cohort.size, "start_age": next(iter(hazards.values())).start_age},
        "events": {
            name: _event(hazard, names, origin - rows.centre)
            for name, hazard in zip(_event_names(hazards), hazards.values(), strict=True)
        },
    }
    if until is not None:
        scenario["observe"] = {"until": float(until)}
    women = pd.DataFrame(_uncentred(cohort.x, rows, origin), columns=names) if names else None
    save_scenario(path, scenario, women, overwrite)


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


def _uncentred(x: Floats, rows: Rows, origin: Floats) -> Floats:
    """Without the last digits, which centring has blurred, so that a 1 is written as 1."""
    unit = 10.0 ** (13 - np.ceil(np.log10(rows.reach + np.abs(rows.centre))))
    return np.round((x + (rows.centre - origin)) * unit) / unit + 0.0


def _covariates(rows: Rows, hazards: Iterable[FittedHazard]) -> tuple[list[str], Floats]:
    """Each column's name and origin. A year of birth counts from near its centre, not from zero."""
    largest = np.abs([hazard.coef for hazard in hazards]).max(axis=0)
    for j in np.flatnonzero((largest > 300) | (rows.reach > 1e10)):
        raise CohortsimError(
            f"The ratio per unit of {rows.design.columns[j].name} is exp({largest[j]:g}), which "
            "cannot be written accurately. Change its units, as in I(x / 1000)."
        )
    far = (np.abs(rows.centre) * largest > _FAR_LOG_HAZARD) & (np.abs(rows.centre) > rows.reach)
    origin = np.zeros(len(far))
    for j in np.flatnonzero(far):
        origin[j] = round(rows.centre[j], -int(np.floor(np.log10(rows.reach[j]))) + 1)
    names = [
        f"{column.name} - {start:.15g}" if start else column.name
        for column, start in zip(rows.design.columns, origin, strict=True)
    ]
    return _distinct(names), origin


def _event_names(causes: Iterable[Hashable]) -> list[str]:
    return _distinct(cause if isinstance(cause, str) else f"cause_{cause}" for cause in causes)


def _distinct(names: Iterable[str]) -> list[str]:
    """Names that a scenario accepts, and that come back from a CSV header as they went in."""
    result: list[str] = []
    for name in names:
        plain = " ".join(name.split())[:_LONGEST_NAME].rstrip()
        plain = plain if plain[:1].isalpha() else f"x_{plain}"
        while plain in _TAKEN or plain in result:
            plain += "_"
        result.append(plain)
    return result


def _event(hazard: FittedHazard, names: list[str], offset: Floats) -> dict[str, Any]:
    event = hazard.event_keys(float(np.exp(offset @ hazard.coef)))
    if names:
        event["ratios"] = dict(zip(names, np.exp(hazard.coef).tolist(), strict=True))
    return event


def _yaml(scenario: dict[str, Any]) -> str:
    from ruamel.yaml import YAML
    from ruamel.yaml.comments import CommentedMap, CommentedSeq

    for event in scenario["events"].values():
        for key, values in event["hazard"].items():
            kind = CommentedMap if isinstance(values, dict) else CommentedSeq
            event["hazard"][key] = kind(values)
            event["hazard"][key].fa.set_flow_style()
    text = io.StringIO()
    YAML().dump(scenario, text)
    return text.getvalue()
