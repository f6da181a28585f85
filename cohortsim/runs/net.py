"""The true net survival to one event, beside the classic and the adjusted estimates of it."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from cohortsim import estimators
from cohortsim.analysis.tallies.reported import within_unit
from cohortsim.exact.values import solve
from cohortsim.histories import Lives
from cohortsim.model.ages import age_grid, table_ages
from cohortsim.model.graph import Status
from cohortsim.runs.waits import waits_for
from cohortsim.scenario.loading import Scenario, resolved

MOST_WOMEN = 100_000
"""The bootstrap is slow, so it takes no more than the cohort's first women."""
_RESAMPLES = 200
_FEW_AGES = 20
_COLUMNS = ["event", "assumption", "age", "survival", "se", "lower", "upper", "exact"]


def net_survival_table(scenario: Scenario, lives: Lives, *, with_truth: bool) -> pd.DataFrame:
    model, asked = resolved(scenario).model, resolved(scenario).spec.net_survival
    assert asked
    event = model.events.index(asked.of)
    woman, time, role, entry = waits_for(model, lives, event)
    if not len(time):
        return pd.DataFrame(columns=_COLUMNS)
    ages, grid = table_ages(model), age_grid(model)
    if grid.steps <= _FEW_AGES:
        ages = np.union1d(ages, grid.cell_starts.clip(ages[0], ages[-1]))
    causes = [int(Status.EVENT), int(Status.COMPETING)]
    options: dict[str, Any] = {"of": causes[0], "causes": causes, "censored": int(Status.CENSORED)}
    options |= {"entry": entry, "resamples": _RESAMPLES, "seed": scenario.seed}

    fits: dict[str, Any] = {"independence": estimators.net_survival(time, role, **options)}
    if asked.given:
        given = lives.covariates[asked.given][woman]
        fits["conditional"] = estimators.net_survival(time, role, given=given, **options)
    parts = sorted((n for n in lives.columns if n.startswith("v_")), key=f"v_{asked.of}".__ne__)
    if len(parts) == len(model.events) == 2 and entry is None:
        pair = [np.maximum(within_unit(model, lives.columns[v][woman], 0.5), time) for v in parts]
        fits["partial"] = estimators.net_survival(time, role, dependent_times=pair, **options)
    copula = resolved(scenario).spec.copula
    joins_all = copula and len(set(copula.events or ())) == len(model.events) == 2
    if copula and joins_all and copula.family != "gaussian":
        options |= {"copula": copula.family, "tau": copula.tau}
        fits["copula"] = estimators.copula_graphic(time, role, **options)

    truth = np.full(len(ages), np.nan)
    if with_truth:
        truth = 1 - solve(model, scenario.size, ages).by_group[None].net[:, event]
    tables = [
        fit.at(ages).assign(event=asked.of, assumption=name, exact=truth)[ages <= time.max()]
        for name, fit in fits.items()
    ]
    table = pd.concat(tables, ignore_index=True)
    return table.rename(columns={"time": "age", "estimate": "survival"})[_COLUMNS]
