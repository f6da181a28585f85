"""The true net survival to one event, beside the classic and the adjusted estimates of it."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from cohortsim import estimators
from cohortsim.arrays import Floats
from cohortsim.exact.values import Curves
from cohortsim.histories import Lives
from cohortsim.model.ages import table_ages
from cohortsim.model.course import Model
from cohortsim.model.questions import Role, first_of
from cohortsim.scenario.loading import Scenario
from cohortsim.tallies.cells import outcomes_of
from cohortsim.tallies.steps import roles_of, until_first

MOST_WOMEN = 100_000
"""The bootstrap is slow, so it takes no more than the cohort's first women."""
_RESAMPLES = 200


def net_survival_table(scenario: Scenario, lives: Lives, exact: Curves | None) -> pd.DataFrame:
    """event, assumption, age, survival, se, lower, upper, exact."""
    model, asked = scenario._model, scenario._spec.net_survival
    assert asked
    event = model.events.index(asked.of)
    woman, time, role, entry = _waits(model, lives, event)
    ages = table_ages(model)
    causes = [int(Role.EVENT), int(Role.COMPETING)]
    options: dict[str, Any] = {"of": causes[0], "causes": causes, "censored": int(Role.CENSORED)}
    options |= {"entry": entry, "resamples": _RESAMPLES, "seed": scenario.seed}

    fits: dict[str, Any] = {}
    if len(time):
        fits["independence"] = estimators.net_survival(time, role, **options)
    if fits and asked.given:
        given = lives.traits[asked.given][woman]
        fits["conditional"] = estimators.net_survival(time, role, given=given, **options)
    parts = sorted((n for n in lives.columns if n.startswith("v_")), key=f"v_{asked.of}".__ne__)
    if fits and len(parts) == len(model.events) == 2 and entry is None:
        pair = [model.observation.centred(lives.columns[name][woman], -1) for name in parts]
        fits["partial"] = estimators.net_survival(time, role, dependent_times=pair, **options)
    copula = scenario._spec.copula
    joins_all = copula and len(set(copula.events or ())) == len(model.events) == 2
    if fits and copula and joins_all and copula.family != "gaussian":
        options |= {"copula": copula.family, "tau": copula.tau}
        fits["copula"] = estimators.copula_graphic(time, role, **options)

    truth = 1 - exact.net[:, event] if exact else np.nan
    tables = [
        fit.at(ages).assign(event=asked.of, assumption=name, exact=truth)[ages <= time.max()]
        for name, fit in fits.items()
    ]
    columns = ["event", "assumption", "time", "estimate", "se", "lower", "upper", "exact"]
    table = (
        pd.concat(tables, ignore_index=True)[columns] if tables else pd.DataFrame(columns=columns)
    )
    return table.rename(columns={"time": "age", "estimate": "survival"})


def _waits(model: Model, lives: Lives, event: int) -> tuple[Any, Floats, Any, Floats | None]:
    """For each woman who waits for `event`: who, until when, with what Role, and from when."""
    episodes = lives.episodes.rows(until_first(lives.episodes, event))
    outcome = outcomes_of(model).index[episodes.state, episodes.event + 1]
    role = roles_of(model, first_of(model, event))[outcome]
    last = role < Role.WAITING
    woman, seen = episodes.woman[last], model.observation
    entry = seen.centred(episodes.entry[episodes.woman.searchsorted(woman)], model.origin)
    time = seen.centred(episodes.exit[last], model.origin)
    return woman, time, role[last], entry if seen.entry else None
