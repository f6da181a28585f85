"""The curves by age that a comparison's report lays over each other."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cohortsim.analysis import tables
from cohortsim.analysis.cohort_statistics import CohortStatistics
from cohortsim.analysis.exact_values import shown_curves
from cohortsim.estimators.risk_table import ratio
from cohortsim.exact.values import Exact
from cohortsim.support.arrays import Floats

COLUMNS = ("curve", "name", "age", "estimate", "exact")


def curves_of(women: CohortStatistics, exact: Exact | None) -> pd.DataFrame:
    """Tabulate one cohort's curves: `alive`, each `state`, and each event's `rate` and `crude`."""
    edges = tables.usual_edges(women.design, women.life.summary.last_age[0])
    ages = edges[np.isfinite(edges)]
    exact_curves = {}
    if exact:
        exact_curves = {(curve, name): values for curve, name, values in _exact(exact)}
    parts = []
    for curve, name, estimates in _simulated(women, edges, ages):
        values = exact_curves.get((curve, name), np.full(len(ages), np.nan))
        shown = len(estimates)
        columns = [curve, name, ages[:shown], estimates, values[:shown]]
        parts.append(pd.DataFrame(dict(zip(COLUMNS, columns, strict=True))))
    table = pd.concat(parts, ignore_index=True)
    return table.dropna(subset=["estimate", "exact"], how="all")


def _simulated(
    women: CohortStatistics, edges: Floats, ages: Floats
) -> Iterator[tuple[str, str | None, Floats]]:
    design = women.design
    if not design.windows:  # Otherwise a share would count women at ages when they are not seen.
        shares = tables.state_shares(women, ages)
        if design.survivors_of:
            shares = np.full(shares.shape, np.nan)
        if design.graph.endings:
            yield "alive", None, shares[: design.graph.domains.shape[0]].sum(axis=0)
        if len(design.states) > 1:
            for state, own in zip(design.states, shares, strict=True):
                yield "state", state, own
    for event, rows in tables.rates_table(women, edges).groupby("event", sort=False):
        yield "rate", str(event), rows["rate"].to_numpy()
    for event, rows in tables.curve_table(women, ages).groupby("event", sort=False):
        yield "crude", str(event), rows["crude"].to_numpy()


def _exact(exact: Exact) -> Iterator[tuple[str, str | None, Floats]]:
    model = exact.model
    curves = shown_curves(exact, None)
    yield "alive", None, curves.occupied[:, : model.domains.shape[0]].sum(axis=1)
    for state, own in zip(model.domains.states, curves.occupied.T, strict=True):
        yield "state", state, own
    for event, name in enumerate(model.events):
        at_risk = curves.years[:, list(model.graph.domain_moves[event])].sum(axis=1)
        yield "rate", name, ratio(curves.flows[:, event], at_risk, otherwise=np.nan)
        yield "crude", name, curves.crude[:, event]
