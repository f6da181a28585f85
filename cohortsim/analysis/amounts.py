"""What each episode adds to a woman's sums: her present values, and the years in her window."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from cohortsim.analysis.cohort import Cohort
from cohortsim.analysis.design import Design
from cohortsim.analysis.risk_sets import RiskSet
from cohortsim.estimators.risk_table import sums_by
from cohortsim.histories import is_her_first
from cohortsim.model.graph import Endpoint
from cohortsim.model.valuation import Valuation
from cohortsim.support.arrays import Floats


def waits_within_windows(design: Design) -> tuple[Endpoint, ...]:
    """List the waits whose mean length must be added up woman by woman. A curve would pad it."""
    if design.windows is None:
        return ()
    return tuple(dict.fromkeys([design.graph.end_of_history, design.closing]))


def amounts_of(cohort: Cohort) -> Iterator[Floats]:
    """Yield, by episode, each of the design's `values` and then each of `waits_within_windows`."""
    episodes = cohort.episodes
    for valuation in cohort.design.values:
        start = _valued_at(cohort)
        stays = valuation.of_stay(episodes.entry - start, episodes.exit - start)
        yield yearly_amounts(cohort, valuation) * stays + event_values(cohort, valuation)
    for endpoint in waits_within_windows(cohort.design):
        rows = RiskSet.of(cohort, endpoint)
        yield sums_by(rows.first, rows.exit - rows.entry, len(episodes.exit))


def yearly_amounts(cohort: Cohort, valuation: Valuation) -> Floats:
    """Find the amount a year that goes with each episode's states."""
    members = cohort.design.graph.domains.members
    by_state: Floats = np.array(valuation.per_year, float)[members].sum(axis=1)
    return by_state[cohort.episodes.state]


def event_values(cohort: Cohort, valuation: Valuation) -> Floats:
    """Find the present value of the event that ends each episode."""
    episodes = cohort.episodes
    amounts = np.array([0.0, *valuation.on_event])[episodes.event + 1]
    paid = np.flatnonzero(amounts)
    amounts[paid] *= valuation.of_event((episodes.exit - _valued_at(cohort))[paid])
    return amounts


def _valued_at(cohort: Cohort) -> Floats | float:
    """Find the age to which amounts are discounted: the origin, or each woman's own start."""
    if cohort.design.windows is None:
        return cohort.design.origin
    is_first = is_her_first(cohort.episodes.woman)
    return cohort.episodes.entry[is_first][is_first.cumsum() - 1]
