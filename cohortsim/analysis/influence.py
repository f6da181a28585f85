"""How far each row of a risk set moves an estimate that is read off its curves.

Standard errors come from these influence values where no simpler formula holds: under a survey's
weights and clusters, and for estimates that combine several curves.
"""

from __future__ import annotations

import numpy as np

from cohortsim.analysis.risk_sets import RiskSet
from cohortsim.estimators.risk_table import RiskTable, just_before, ratio, sums_by, sums_from
from cohortsim.model.graph import Status
from cohortsim.support.arrays import Flags, Floats


def incidence_rises(table: RiskTable) -> Floats:
    """Find how much the cumulative incidence of the event rises at each age of the table."""
    return just_before(table.survival(), 1.0) * ratio(table.exits[1], table.at_risk)


class Influence:
    """The influence of a block's `rows` on sums over the `table` of the whole cohort.

    Each result has a weighted value for every episode: a row's is set against its first episode.
    """

    def __init__(self, rows: RiskSet, table: RiskTable) -> None:
        self._rows = rows
        self._table = table
        # How many of the table's ages each row has reached when it enters, and when it leaves.
        self._at_exit = table.time.searchsorted(rows.exit, "right")
        self._at_entry = np.zeros(len(rows), np.intp)
        late = rows.entry > rows.cohort.design.origin
        self._at_entry[late] = table.time.searchsorted(rows.entry[late], "right")

    def on_incidence(self, value: Floats | float) -> Floats:
        """Find the influence on the sum over ages of `value` x the incidence's rise.

        With a value of 1 that sum is the crude probability, and with the age, a total of ages.
        """
        table = self._table
        gathered = value * incidence_rises(table)
        per_event = value * ratio(just_before(table.survival(), 1.0), table.at_risk)
        direct = self._residuals(per_event, table.exits[1], self._rows.happened)
        return direct + self.through_survival(sums_from(gathered) - gathered)

    def through_survival(self, later: Floats) -> Floats:
        """Find the influence on a sum that is weighted by all-cause survival.

        `later` is the part of the sum that is gathered after each age of the table.
        """
        table = self._table
        per_survivor = ratio(later, table.at_risk - table.events)
        return self._residuals(-per_survivor, table.events, self._rows.status != Status.CENSORED)

    def _residuals(self, coefficient: Floats, events: Floats, has_event: Flags) -> Floats:
        """Add up coefficient x (events seen - events expected) over each row's time at risk."""
        rows = self._rows
        expected = np.append(0, np.cumsum(coefficient * ratio(events, self._table.at_risk)))
        residuals = has_event * np.append(0, coefficient)[self._at_exit]
        residuals -= expected[self._at_exit] - expected[self._at_entry]
        if (weights := rows.weights) is not None:
            residuals *= weights
        return sums_by(rows.first, residuals, len(rows.cohort.episodes.exit))
