"""A run's Kaplan-Meier and cumulative-incidence curves, beside their exact values."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from cohortsim.analysis.tallies.cells import COUNT
from cohortsim.analysis.tallies.measures import hides_first_time
from cohortsim.analysis.tallies.records import Record
from cohortsim.estimators.incidence import cumulative_incidence
from cohortsim.estimators.product_limit import kaplan_meier
from cohortsim.exact.values import Curves
from cohortsim.model.ages import table_ages
from cohortsim.model.graph import Endpoint, Status
from cohortsim.model.questions import competition_depends_on_path, first_of
from cohortsim.support.arrays import Floats

_INTERVAL = ["estimate", "se", "lower", "upper"]
_SURVIVAL = ["event", "age", "at_risk", "survival", "se", "lower", "upper", "exact"]
_INCIDENCE = ["event", "age", "crude", "se", "lower", "upper", "exact"]
_NET = ["net", "net_se", "net_lower", "net_upper", "net_exact"]


def survival_at(record: Record, question: Endpoint, ages: Floats) -> pd.DataFrame:
    """Kaplan-Meier, with whatever competes taken as censoring."""
    time, role, entry, weights = record.steps[question].spells()
    if not len(time):
        return pd.DataFrame(np.nan, range(len(ages)), _INTERVAL).assign(at_risk=0.0)
    curve = kaplan_meier(time, role == Status.EVENT, entry=entry, weights=weights)
    return curve.at(ages)[_INTERVAL].assign(at_risk=curve.at_risk(ages))


def _incidence_at(record: Record, question: Endpoint, ages: Floats) -> pd.DataFrame:
    time, role, entry, weights = record.steps[question].spells()
    if not len(time) or record.tally.model.observation.survivors_of:
        return pd.DataFrame(np.nan, range(len(ages)), _INTERVAL)
    censored, causes = int(Status.CENSORED), [int(Status.EVENT), int(Status.COMPETING)]
    curves = cumulative_incidence(
        time, role, entry=entry, weights=weights, censored=censored, causes=causes
    )
    return curves.at(ages, cause=causes[0])[_INTERVAL]


def curve_tables(
    records: Mapping[str | None, Record], exact: Mapping[str | None, Curves]
) -> dict[str, pd.DataFrame]:
    everything = {
        group: pd.concat([*_by_event(record, exact.get(group))], ignore_index=True)
        for group, record in records.items()
    }
    whole = everything.pop(None)
    survival = {
        "survival": 1 - whole["net"],
        "se": whole["net_se"],
        "lower": 1 - whole["net_upper"],
        "upper": 1 - whole["net_lower"],
        "exact": 1 - whole["net_exact"],
    }
    tables = {
        "survival": whole.assign(**survival)[_SURVIVAL],
        "incidence": whole[_INCIDENCE + _NET],
    }
    if everything:
        by_group = pd.concat(everything, names=["group"]).reset_index("group")
        tables["groups"] = by_group[["group", *_INCIDENCE, *_NET, "at_risk"]].reset_index(drop=True)
    return tables


def _by_event(record: Record, exact: Curves | None) -> Iterator[pd.DataFrame]:
    model = record.tally.model
    ages = table_ages(model)
    shown = ages <= oldest_age_shown(record)
    for event, name in enumerate(model.events):
        question = first_of(model, event)
        net, crude = survival_at(record, question, ages), _incidence_at(record, question, ages)
        if hides_first_time(model, event):
            net, crude = net * np.nan, crude * np.nan
        if competition_depends_on_path(model, event):
            net[_INTERVAL] = np.nan
        table = crude.rename(columns={"estimate": "crude"}).assign(
            event=name,
            age=ages,
            at_risk=net["at_risk"],
            exact=exact.crude[:, event] if exact else np.nan,
            net=1 - net["estimate"],
            net_se=net["se"],
            net_lower=1 - net["upper"],
            net_upper=1 - net["lower"],
            net_exact=exact.net[:, event] if exact else np.nan,
        )
        yield table[shown]


def oldest_age_shown(record: Record) -> float:
    """The first tabulated age by which every woman has left."""
    tally = record.tally
    used = np.flatnonzero(tally.grid.by_step(tally.exits[0, :, :, COUNT].sum(axis=0)))
    return np.append(tally.grid.ages, np.inf)[used[-1] + 1 if len(used) else 0]
