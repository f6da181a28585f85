"""How far each row of a risk set moves an estimate that is read off its curves.

Standard errors come from these influence values where no simpler formula holds: under a survey's
weights and clusters, and for estimates that combine several curves.
"""

from __future__ import annotations

import numpy as np

from cohortsim.analysis.risk_sets import RiskSet
from cohortsim.estimators.risk_table import RiskTable, just_before, ratio, sums_by, sums_from
from cohortsim.model.graph import Status
from cohortsim.support.arrays import Floats


def incidence_rises(table: RiskTable) -> Floats:
    """Find how much the cumulative incidence of the event rises at each age of the table."""
    return just_before(table.survival(), 1.0) * ratio(table.exits[1], table.at_risk)


def influence_on_incidence(rows: RiskSet, table: RiskTable, value: Floats | float) -> Floats:
    """Find each episode's influence on the sum over ages of `value` x the incidence's rise.

    With a value of 1 that sum is the crude probability, and with the age, a total of ages.
    """
    gathered = value * incidence_rises(table)
    own = value * ratio(just_before(table.survival(), 1.0), table.at_risk)
    later = sums_from(gathered) - gathered
    return _residuals(rows, table, own, own_only=True) + influence_through_survival(
        rows, table, later
    )


def influence_through_survival(rows: RiskSet, table: RiskTable, later: Floats) -> Floats:
    """Find each episode's influence on a sum that is weighted by all-cause survival.

    `later` is the part of the sum that is gathered after each age of the table.
    """
    per_survivor = ratio(later, table.at_risk - table.events)
    return _residuals(rows, table, -per_survivor, own_only=False)


def _residuals(rows: RiskSet, table: RiskTable, coefficient: Floats, *, own_only: bool) -> Floats:
    """Add up coefficient x (events seen - events expected) over each row's time at risk.

    The result is weighted, and is set down against the row's first episode.
    """
    cohort = rows.cohort
    if not len(rows) or not len(table.time):
        return np.zeros(len(cohort.episodes.exit))
    events = table.exits[1] if own_only else table.events
    has_event = rows.happened if own_only else rows.status != Status.CENSORED
    expected = np.append(0, np.cumsum(coefficient * ratio(events, table.at_risk)))
    ages_by_exit = table.time.searchsorted(rows.exit, "right")
    residuals = has_event * coefficient[np.maximum(ages_by_exit - 1, 0)] - expected[ages_by_exit]
    late = rows.entry > cohort.design.origin
    residuals[late] += expected[table.time.searchsorted(rows.entry[late], "right")]
    if (weights := rows.weights) is not None:
        residuals *= weights
    return sums_by(rows.first, residuals, len(cohort.episodes.exit))
