"""The true net survival to one event, beside the classic and the adjusted estimates of it."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from cohortsim import estimators
from cohortsim.analysis.cohort import Cohort
from cohortsim.analysis.curves import allowing_halved_rows
from cohortsim.analysis.risk_sets import RiskSet
from cohortsim.exact.values import solve
from cohortsim.histories import Lives
from cohortsim.model.ages import age_grid, table_ages
from cohortsim.model.graph import Status
from cohortsim.scenario.loading import ResolvedScenario
from cohortsim.support.arrays import Floats

MOST_WOMEN = 100_000
"""The bootstrap is slow, so it takes no more than the cohort's first women."""
_RESAMPLES = 200
_FEW_AGES = 20
_COLUMNS = ["event", "assumption", "age", "survival", "se", "lower", "upper", "exact"]


def net_survival_table(scenario: ResolvedScenario, lives: Lives, has_exact: bool) -> pd.DataFrame:
    """Make net_survival.csv, with an estimate under each assumption that the scenario allows."""
    model, asked = scenario.model, scenario.spec.net_survival
    assert asked
    event = model.events.index(asked.of)
    rows = RiskSet.of(Cohort.of_lives(model, lives), model.graph.first_of([event]))
    if not rows.has_exposure:
        return pd.DataFrame(columns=_COLUMNS)
    ages, grid = table_ages(model), age_grid(model)
    if grid.steps <= _FEW_AGES:
        ages = np.union1d(ages, grid.cell_starts.clip(ages[0], ages[-1]))
    truth = np.full(len(ages), np.nan)
    if has_exact:
        truth = 1 - solve(model, scenario.spec.cohort.size, ages).by_group[None].net[:, event]

    with allowing_halved_rows():
        fits = _fits(scenario, lives, rows)
    observed = ages <= rows.exit.max()
    tables = [
        fit.at(ages).assign(event=asked.of, assumption=name, exact=truth)[observed]
        for name, fit in fits.items()
    ]
    table = pd.concat(tables, ignore_index=True)
    return table.rename(columns={"time": "age", "estimate": "survival"})[_COLUMNS]


def _fits(scenario: ResolvedScenario, lives: Lives, rows: RiskSet) -> dict[str, Any]:
    """Estimate net survival under each assumption, by the assumption's name."""
    model, spec = scenario.model, scenario.spec
    assert spec.net_survival
    options: dict[str, Any] = {
        "time": rows.exit,
        "cause": rows.status.astype(int),
        "of": int(Status.EVENT),
        "causes": [int(Status.EVENT), int(Status.COMPETING)],
        "censored": int(Status.CENSORED),
        "entry": rows.entry if model.observation.entry else None,
        "resamples": _RESAMPLES,
        "seed": spec.seed,
    }
    fits: dict[str, Any] = {"independence": estimators.net_survival(**options)}
    if given := spec.net_survival.given:
        values = lives.covariates[given][rows.woman]
        fits["conditional"] = estimators.net_survival(given=values, **options)
    is_a_pair = len(model.events) == 2
    if is_a_pair and not model.observation.entry:
        times = _dependent_times(scenario, lives, rows)
        if len(times) == 2:
            fits["partial"] = estimators.net_survival(dependent_times=times, **options)
    copula = spec.copula
    if is_a_pair and copula and len(set(copula.events or ())) == 2 and copula.family != "gaussian":
        fits["copula"] = estimators.copula_graphic(copula=copula.family, tau=copula.tau, **options)
    return fits


def _dependent_times(scenario: ResolvedScenario, lives: Lives, rows: RiskSet) -> list[Floats]:
    """Give the latent times of the events' dependent parts, with the event studied first."""
    model, asked = scenario.model, scenario.spec.net_survival
    assert asked
    others = [event for event in model.events if event != asked.of]
    times = []
    for event in [asked.of, *others]:
        if f"v_{event}" in lives.columns:
            ages = lives.columns[f"v_{event}"][rows.woman]
            if rows.rounding:
                ages = rows.rounding.within_unit(model.observation.completed(ages), 0.5)
            times.append(np.maximum(ages, rows.exit))
    return times
