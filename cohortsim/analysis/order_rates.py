"""Rates by birth order: the k-th births over the years at risk of those who have had k - 1."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd

from cohortsim.analysis.cohort import Cohort
from cohortsim.analysis.orders import MOST_ORDERS, has_orders
from cohortsim.analysis.risk_sets import RiskSet
from cohortsim.analysis.tables import rates_of, stacked
from cohortsim.estimators.cautions import FewClustersWarning
from cohortsim.histories import is_her_first
from cohortsim.support.arrays import Flags, Floats, Ints


def order_rates_tables(
    cohort: Cohort, edges: Floats, level: float
) -> dict[str | None, pd.DataFrame]:
    """Give the rates of each event that repeats, by order and age.

    There is a table for all the women, under None, and one for each group that has such events.
    """
    design = cohort.design
    if not has_orders(design):
        return {}
    found: dict[str | None, dict[str, pd.DataFrame]] = {}
    for event in sorted(design.graph.recurring - design.all_orders):
        at_risk = design.graph.exposure_to([event])
        rows = RiskSet.of(cohort, at_risk, every_occurrence=True, split_by=list(design.by))
        orders = _orders_awaited(rows)
        members: dict[str | None, Flags] = {None: np.ones(len(rows), bool)}
        if cohort.group is not None:
            groups = cohort.group[rows.first]
            members |= {label: groups == number for number, label in enumerate(design.groups)}
        for group, own in members.items():
            if by_order := _by_order(rows, np.where(own, orders, 0), edges, level):
                found.setdefault(group, {})[design.graph.events[event]] = stacked(by_order, "order")
    return {group: stacked(by_event, "event") for group, by_event in found.items()}


def _by_order(rows: RiskSet, orders: Ints, edges: Floats, level: float) -> dict[int, pd.DataFrame]:
    """Estimate the rates of each order that anyone reached. Rows of order 0 do not count."""
    found = {}
    for order in range(1, min(orders[rows.happened].max(initial=1), MOST_ORDERS) + 1):
        own = rows.rows(np.flatnonzero(orders == order))
        if own.has_exposure:
            with warnings.catch_warnings():
                # The highest orders always lie in few clusters, as their `events` show.
                warnings.simplefilter("ignore", FewClustersWarning)
                found[order] = rates_of(own, edges, level)
    return found


def _orders_awaited(rows: RiskSet) -> Ints:
    """Give each row 1 more than the number of events that its woman has had before it."""
    so_far: Ints = np.cumsum(rows.happened) - rows.happened
    return so_far - np.maximum.accumulate(np.where(is_her_first(rows.woman), so_far, 0)) + 1
