"""The three ways to keep a woman at risk after a competing event."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from cohortsim.errors import CohortsimError
from cohortsim.estimators.inputs import ROUNDING, Sample
from cohortsim.estimators.regression import kernels
from cohortsim.estimators.regression.likelihood import Likelihood
from cohortsim.estimators.regression.risk_sets import RiskSets, totals_by
from cohortsim.estimators.regression.sample import Rows
from cohortsim.estimators.risk_table import Positions, RiskTable, just_before, ratio
from cohortsim.support.arrays import Flags, Floats, Ints

MOST_GROUPS = 100


def enters_late(rows: Rows) -> bool:
    return rows.entry is not None and bool(rows.entry.max() >= rows.exit.min())


@dataclass(frozen=True)
class Group:
    """Rows that share a censoring distribution. Their table has the times of the whole sample."""

    members: Flags
    table: RiskTable

    @property
    def uncensored(self) -> Floats:
        """G, the Kaplan-Meier curve of censoring."""
        return self.table.survival(self.table.censored)


@dataclass(frozen=True)
class Censoring:
    """One cause's Cox risk sets, and the rows that they lose to competing events."""

    sets: RiskSets
    competing: Flags
    positions: Positions

    @classmethod
    def of(cls, rows: Rows, status: int, *, efron: bool) -> Censoring:
        ended = rows.status > 0
        entry = rows.entry if enters_late(rows) else None
        positions = Positions.of(Sample(rows.exit, ended.view(np.int8), entry=entry))
        sets = RiskSets.of_cause(rows, status, efron=efron)
        return cls(sets, ended & (rows.status != status), positions)

    def groups(self, weights: Floats) -> Iterator[Group]:
        codes = self.sets.sample.censoring_groups
        if codes is None:
            codes = np.zeros(len(weights), dtype=np.int8)
        if codes.max() >= MOST_GROUPS:
            raise CohortsimError(
                f"There are {codes.max() + 1:,} censoring groups, and the limit is {MOST_GROUPS}. "
                "Each needs enough rows for a Kaplan-Meier curve: merge them."
            )
        for code in range(codes.max() + 1):
            members = codes == code
            yield Group(members, self.positions.tally(weights * members))

    def known(self) -> RiskSets:
        """Competing rows stay until their administrative censoring times."""
        rows, limits = self.sets.sample, self.sets.sample.censoring_time
        assert limits is not None
        limits = limits * (1 + ROUNDING)
        if (bad := self.competing & ~(limits >= rows.exit)).any():
            raise CohortsimError(
                f"censoring_time is missing, or before the competing event, in {bad.sum():,} "
                f"row(s), first in row {rows.position[bad].min() + 1}. Give the time at which "
                "follow-up would have ended."
            )
        return self._until(limits)

    def imputed(self, generator: np.random.Generator, *, bootstrap: bool) -> RiskSets:
        """Competing rows stay until a time drawn from G, given that censoring had not yet come."""
        rows = self.sets.sample
        weights = rows.weights
        if bootstrap:
            counts, each = rows.bootstrap_counts(generator)
            weights = counts * each
        limits, draws = np.empty(len(rows)), rows.in_order(generator.random(len(rows)))
        for group in self.groups(weights):
            own, curve = group.members & self.competing, group.uncensored
            height = draws[own] * just_before(curve, 1.0)[self.positions.last[own]]
            limits[own] = np.append(group.table.time, np.inf)[np.searchsorted(-curve, -height)]
        return self._until(limits)

    def _until(self, limits: Floats) -> RiskSets:
        own = np.flatnonzero(self.competing)
        first = self.sets.layers[0].stop[own]
        stop = self.sets.grid.passed(self.sets.sample.strata[own], limits[own])
        return self.sets.adding(first, np.maximum(first, stop), rows=own)


class Weighting:
    """A competing row stays for ever, weighing K(t) / K(its exit), in a layer for its group.

    K is G(t-). With delayed entry it is Geskus's G(t-) H(t-), which is in proportion to the
    number at risk over the survival from all causes.
    """

    def __init__(self, censoring: Censoring, *, match_crr: bool) -> None:
        self._match_crr = match_crr
        sets, self._positions = censoring.sets, censoring.positions
        self._truncated = self._positions.first is not None
        self._groups = list(censoring.groups(sets.sample.weights))
        self._step_times = self._positions.last[sets.event_rows[sets.bounds[:-1]]]
        for group in self._groups:
            own = np.flatnonzero(group.members & censoring.competing)
            exits = self._positions.last[own]
            observable = self._observable(group, exits)
            sets = sets.adding(
                sets.layers[0].stop[own],
                sets.grid.passed(sets.sample.strata[own], np.inf),
                rows=own,
                share=1 / observable[exits],
                scale=observable[self._read_at(group)],
            )
        self.sets = sets

    def add_residuals(self, cause: Likelihood, scores: Floats) -> None:
        """Add Fine and Gray's psi: each row's part in the score through the estimated weights."""
        through = self._through_entry_and_exit if self._truncated else self._through_censoring
        for number, group in enumerate(self._groups, start=1):
            weights = self.sets.sample.weights * group.members
            effects = through(group.table, self._changes(cause, number, group))
            for column, effect in zip(scores.T, effects, strict=True):
                column += weights * effect

    def _changes(self, cause: Likelihood, number: int, group: Group) -> Iterator[Floats]:
        """For each covariate, the steps in q(u), the expected score that straddles a time u.

        A competing row's part at a later step comes in at its exit, and goes out at that step.
        """
        layer, risk = self.sets.layers[number], cause.risks[number]
        hazard, mean_hazard = cause.hazard, cause.mean_hazard
        if self._match_crr and not self._truncated:
            counted = self._share_of_events(group)
            hazard, mean_hazard = hazard * counted, mean_hazard * counted[:, None]
        sums = np.zeros((len(hazard), len(cause.coef) + 1), order="F")
        layer.add_sums(cause.coef, risk, sums)
        by_row = islice(layer.expectations(cause.coef, risk, hazard, mean_hazard), 1, None)
        exits, steps = self._positions.last[layer.rows], self._read_at(group)
        for j, expected in enumerate(by_row):
            change = totals_by(exits, expected, len(self._positions.time))
            np.add.at(change, steps, sums[:, -1] * mean_hazard[:, j] - sums[:, j] * hazard)
            yield change

    def _share_of_events(self, group: Group) -> Floats:
        """R's crr lets only a group's own events bear on its q(u)."""
        sets = self.sets
        own = sets.event_weights * group.members[sets.event_rows]
        return sets.by_step(own) / sets.by_step(sets.event_weights)

    def _through_censoring(self, table: RiskTable, changes: Iterator[Floats]) -> Iterator[Floats]:
        last, censored = self._positions.last, self._positions.status == 0
        each = ratio(np.ones(len(table.time)), table.at_risk)
        hazard = table.censored * each
        for change in changes:
            yield kernels.censoring_residuals(change, each, hazard, last, censored)

    def _through_entry_and_exit(
        self, table: RiskTable, changes: Iterator[Floats]
    ) -> Iterator[Floats]:
        first, last, status = self._positions.first, self._positions.last, self._positions.status
        assert first is not None
        for change in changes:
            effect = ratio(change.cumsum(), table.at_risk - table.events)
            steps = ratio(change + effect * table.events, table.at_risk)
            yield kernels.while_at_risk(steps, first, last + 1) - status * effect[last]

    def _observable(self, group: Group, competing_exits: Ints) -> Floats:
        table = group.table
        if not self._truncated:
            curve = just_before(group.uncensored, 1.0)
            return curve * (table.at_risk > 0) if self._match_crr else curve
        emptied = (table.at_risk == table.events) & (table.events > 0)
        gaps = np.flatnonzero(emptied[: _last_at_risk(table)])
        if len(gaps) and (competing_exits <= gaps[-1]).any():
            raise CohortsimError(
                f"Everyone at risk at time {table.time[gaps[-1]]:g} has an event, and others "
                "enter later, so the weights for delayed entry do not exist. Start after that "
                "time, by raising the entries to it."
            )
        return table.at_risk / just_before(table.survival(table.events * ~emptied), 1.0)

    def _read_at(self, group: Group) -> Ints:
        """Where K is read for each step. It stays level after a group has ended in events."""
        end = _last_at_risk(group.table)
        if self._truncated and not group.table.censored[end]:
            return np.minimum(self._step_times, end)
        return self._step_times


def _last_at_risk(table: RiskTable) -> int:
    return len(table.time) - 1 - int((table.at_risk[::-1] > 0).argmax())
