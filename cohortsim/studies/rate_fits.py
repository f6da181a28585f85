"""A law fitted to a rate file, and the folder that `cohortsim rates` writes."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError, CohortsimWarning
from cohortsim.estimators.life_tables import life_table_from_rates
from cohortsim.readers.rates.schedule import Counts
from cohortsim.readers.tables.age_labels import parse_age
from cohortsim.studies.rate_tables import RateTable
from cohortsim.support.arrays import Flags, Floats
from cohortsim.support.folders import staged_folder, write_csv

if TYPE_CHECKING:
    from cohortsim.estimators.law_fits.from_counts import CountsFit

SCENARIO = "scenario.yaml"
# The age from which each law of adult mortality is usually taken to hold.
_HOLDS_FROM = {"gompertz": 40, "gompertz_makeham": 30, "kannisto": 80}
_FEWEST_INTERVALS = 4


@dataclass(frozen=True, eq=False)
class RateFit:
    fit: CountsFit
    has_counts: bool
    """The file gave events and exposures, so the errors and the AIC are the data's own."""


def fit_to_rates(rates: RateTable, law: str, ages: str | None = None) -> RateFit:
    """Fit a law to the file's events and exposures, or else to those of its life table.

    `ages` is a group such as `80-99` or `60+`. By default, a law of adult mortality is fitted
    from the age at which it usually starts to hold.
    """
    from cohortsim.estimators import fit_law

    counts = rates.schedule.counts or _life_table_counts(rates)
    starts = counts.edges[:-1]
    if ages is not None:
        fitted = _within(starts, ages)
    else:
        fitted = starts >= (_HOLDS_FROM.get(law, 0) if rates.use == "death" else 0)
        fitted[-_FEWEST_INTERVALS:] = True
    with warnings.catch_warnings(action="ignore", category=CohortsimWarning):
        fit = fit_law(
            law,
            starts[fitted],
            counts.events[fitted],
            counts.exposure[fitted],
            widths=np.diff(counts.edges)[fitted],
        )
    return RateFit(fit, rates.schedule.counts is not None)


def _life_table_counts(rates: RateTable) -> Counts:
    """The events and years lived of 100,000 women, at the ages whose rates were not assumed."""
    schedule = rates.schedule
    count = len(schedule.rates)
    if schedule.basis and "assumed" in schedule.basis[1:]:
        count = schedule.basis.index("assumed", 1)
    if math.isinf(schedule.edges[count]) and schedule.rates[-1] in (0, *schedule.rates[-2:-1]):
        count -= 1  # This open group has no rate of its own.
    edges = schedule.edges[: count + 1]
    table = life_table_from_rates(edges[:-1], schedule.rates[:count], end=edges[-1])
    return Counts(edges, table["dx"].to_numpy(), table["Lx"].to_numpy())


def _within(starts: Floats, ages: str) -> Flags:
    label = parse_age(ages)
    if label is None or label.form not in ("start", "open", "range"):
        raise CohortsimError(f"--fit-ages: '{ages}' is not a group of ages such as 80-99 or 60+.")
    inside = (starts >= label.low) & ~(starts > label.high)
    if not inside.any():
        raise CohortsimError(f"--fit-ages: the table has no interval that starts at ages {ages}.")
    return inside


def save_rates(rates: RateTable, fitted: RateFit | None, folder: Path) -> None:
    """Write the rates, their life table and its summary, and any fit with its scenario."""
    measures = rates.measures
    life_table = rates.life_table
    if "life_expectancy" not in measures:
        # In a table that some outlive, these would count only the years before its end.
        life_table = life_table.assign(Tx=np.nan, ex=np.nan)
    if fitted:
        measures |= {"log_likelihood": fitted.fit.log_likelihood, "aic": fitted.fit.aic}
    with staged_folder(folder, "rates") as stage:
        write_csv(rates.table, stage / "rates.csv")
        write_csv(life_table, stage / "life_table.csv")
        summary = pd.DataFrame(measures.items(), columns=["measure", "value"])
        write_csv(summary, stage / "summary.csv")
        if fitted:
            write_csv(parameters_of(fitted), stage / "fit.csv")
            write_csv(fitted.fit.rates, stage / "fitted_rates.csv")
            fitted.fit.write_scenario(stage / SCENARIO, event=rates.use.removesuffix("s"))


def parameters_of(fitted: RateFit) -> pd.DataFrame:
    """The law's parameters, with errors and limits only if real counts stand behind them."""
    table = fitted.fit.table
    if fitted.has_counts:
        return table
    return table[["term", "estimate"]]
