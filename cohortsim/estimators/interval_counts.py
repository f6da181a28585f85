"""The risk table of the actuarial method, in which part of an interval counts as half."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cohortsim.errors import CohortsimError
from cohortsim.estimators.age_grid import AgeGrid, intervals_of
from cohortsim.estimators.influence import IntervalTotals, Units
from cohortsim.estimators.inputs import ROUNDING
from cohortsim.estimators.risk_table import RiskTable, ratio, sums_by, sums_from
from cohortsim.support.arrays import Flags, Floats, Ints


@dataclass(frozen=True, eq=False, repr=False)
class IntervalCounts:
    """By interval: those there at its start, those who enter later, and `exits` by status."""

    edges: Floats
    at_start: Floats
    entered: Floats
    exits: Floats

    def risk(self) -> RiskTable:
        """Times are the intervals' ends. The number at risk is never less than the events."""
        effective = self.at_start + (self.entered - self.exits[0]) / 2
        events = self.exits[1:].sum(axis=0)
        at_risk = np.where(effective > events * (1 + ROUNDING), effective, events)
        return RiskTable(self.edges[1:], at_risk, self.exits)


def net_q(risk: RiskTable, events: Floats) -> Floats:
    """The probability of `events` if the other causes were withdrawals."""
    return ratio(events, risk.at_risk - (risk.events - events) / 2)


@dataclass(frozen=True)
class IntervalRows:
    """Each row's first interval, and whether it enters after that interval's start."""

    grid: AgeGrid
    first: Ints
    late: Flags

    @classmethod
    def of(cls, grid: AgeGrid) -> IntervalRows:
        """The rows on a grid, of which some must be at risk within it."""
        size = len(grid.edges) - 1
        first = np.clip(intervals_of(grid.entry, grid.edges, "left"), 0, size)
        if not ((grid.last >= first) & (first < size)).any():
            raise CohortsimError(
                f"No row is at risk between {grid.edges[0]:g} and {grid.edges[-1]:g}. "
                "Give edges that cover the times."
            )
        return cls(grid, first, grid.entry > grid.edges[first] * (1 + ROUNDING))

    def counts(self, weights: Floats) -> IntervalCounts:
        """The counts by interval, under `weights`."""
        grid, sample = self.grid, self.grid.sample
        weights = weights * (grid.last >= self.first)
        statuses = range(len(sample.causes) + 1)
        exits = np.array([grid.total(weights * (sample.status == k)) for k in statuses])
        entered = grid.total(weights * self.late, self.first)
        occupied = self._at_start((weights > 0).astype(float)) > 0
        return IntervalCounts(grid.edges, self._at_start(weights) * occupied, entered, exits)

    def _at_start(self, weights: Floats) -> Floats:
        size = len(self.grid.edges) + 2
        leaving = sums_by(self.grid.last + 1, weights, size)
        return sums_from(leaving - sums_by(self.first + self.late, weights, size))[1:-2]

    def tally(self, weights: Floats) -> RiskTable:
        """The actuarial risk table, under `weights`."""
        return self.counts(weights).risk()

    def robust_errors(self, risk: RiskTable) -> Floats:
        """Robust or design-based errors: a row for survival, then one for each incidence."""
        sample, units = self.grid.sample, Units(self.grid.sample)
        size = len(risk.time)
        by_interval = IntervalTotals(units, self.first, self.grid.last, size)
        # Each unit's share of the number at risk, and of each cause's events, interval by interval.
        missed_before = np.where(self.late, -0.5, 0.0)
        missed_after = np.where(sample.status == 0, -0.5, 0.0)
        exposed = by_interval.sweep(np.ones(size), missed_before, missed_after)
        failed = [
            by_interval.sweep(np.zeros(size), np.zeros(len(sample)), 1.0 * (sample.status == cause))
            for cause in range(1, len(risk.exits))
        ]
        influence = np.zeros((len(risk.exits), units.count))
        errors = np.zeros(risk.exits.shape)
        survival = 1.0
        for j, (at_risk, *events) in enumerate(zip(exposed, *failed, strict=True)):
            if risk.at_risk[j] and events:
                q = risk.exits[1:, j, None] / risk.at_risk[j]
                flows = q * influence[0] + survival * (events - q * at_risk) / risk.at_risk[j]
                influence[1:] += flows
                influence[0] -= flows.sum(axis=0)
                survival *= 1 - q.sum()
            errors[:, j] = np.sqrt([units.variance(totals) for totals in influence])
        return errors
