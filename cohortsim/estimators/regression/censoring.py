"""The three ways to keep a woman at risk after a competing event."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from cohortsim.errors import CohortsimError, located
from cohortsim.estimators.inputs import ROUNDING, Sample, position_of
from cohortsim.estimators.regression import kernels
from cohortsim.estimators.regression.fits import score_variance
from cohortsim.estimators.regression.frames import as_count
from cohortsim.estimators.regression.newton import Problem, maximise
from cohortsim.estimators.regression.partial_likelihood import Likelihood, RiskSets
from cohortsim.estimators.regression.prediction import profile_risk
from cohortsim.estimators.regression.rows import Roles, Rows, totals_by
from cohortsim.estimators.risk_table import Positions, RiskTable, just_before, ratio, read_steps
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
        self._step_times = np.empty(len(sets.grid), dtype=np.intp)
        self._step_times[sets.event_steps] = self._positions.last[sets.event_rows]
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
        layer, risk = cause.at_risk[number]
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


METHODS = ("weights", "administrative", "imputation")
MOST_IMPUTATIONS = 1_000


@dataclass(frozen=True)
class Estimate:
    """`fits` has the likelihood at its maximum, once for each imputation."""

    fits: Sequence[Likelihood]
    coef: Floats
    covariance: Floats
    df: Floats

    @classmethod
    def pooled(cls, parts: Sequence[Estimate]) -> Estimate:
        """Rubin's rules."""
        count, coefs = len(parts), np.array([part.coef for part in parts])
        spread = coefs - coefs.mean(axis=0)
        between = (1 + 1 / count) * spread.T @ spread / (count - 1)
        total = np.mean([part.covariance for part in parts], axis=0) + between
        df = (count - 1) * ratio(total.diagonal(), between.diagonal(), otherwise=np.inf) ** 2
        return cls([part.fits[0] for part in parts], coefs.mean(axis=0), total, df)

    def incidence(self, x: Floats, stratum: int, when: Floats) -> Floats:
        """A centred profile's cumulative incidence, as a mean over the imputations."""
        curves = []
        for fit in self.fits:
            own, _, risk = profile_risk(fit, x, stratum)
            curves.append(-np.expm1(-np.cumsum(risk * fit.hazard[own])))
        return read_steps(fit.sets.grid.times[own], np.mean(curves, axis=0), 0.0, when)

    def final_incidences(self) -> Floats:
        """Each row's cumulative incidence at the end of follow-up."""
        total = np.zeros(len(self.fits[0].sets.sample))
        for fit in self.fits:
            rows, grid = fit.sets.sample, fit.sets.grid
            ends = (grid.passed(rows.strata, end) for end in (-np.inf, np.inf))
            layer = fit.sets.adding(*ends, share=1 / rows.weights).layers[-1]
            risk = np.exp(layer.predictor(fit.coef))
            total -= np.expm1(
                -next(layer.expectations(fit.coef, risk, fit.hazard, fit.mean_hazard))
            )
        return total / len(self.fits)


@dataclass(frozen=True)
class Form:
    method: str
    efron: bool
    imputations: int
    bootstrap: bool
    robust: bool
    match_crr: bool

    def check(self, roles: Roles) -> None:
        position_of(self.method, METHODS, "method")
        as_count(self.imputations, "imputations", 2, MOST_IMPUTATIONS)
        known = roles.censoring_time is not None
        if known != (self.method == "administrative"):
            raise CohortsimError('method="administrative" and censoring_time go together.')
        if known and roles.censoring_groups:
            raise CohortsimError("With censoring_time there is no use for censoring_groups.")
        if self.bootstrap and self.method != "imputation":
            raise CohortsimError(
                'bootstrap belongs to method="imputation". For bootstrap intervals, '
                "use predict_incidence."
            )

    def estimate(
        self, rows: Rows, status: int, generator: np.random.Generator, *, errors: bool = True
    ) -> Estimate:
        """Without `errors`, the covariance is left as the inverse of the information."""
        if self.method != "weights" and enters_late(rows):
            raise CohortsimError(
                'Delayed entry needs method="weights": women whose competing event came before '
                "their entry are not in the data, and only the weights make up for them."
            )
        if self.method == "imputation" and rows.counts_women and rows.weights.sum() <= 5e6:
            rows = rows.one_row_each()
        robust = errors and self._is_robust(rows)
        with located(f"Cause {rows.causes[status - 1]}"):
            censoring = Censoring.of(rows, status, efron=self.efron)
            if self.method == "administrative":
                return _fit(censoring.known(), robust)
            if self.method == "weights":
                weighting = Weighting(censoring, match_crr=self.match_crr)
                return _fit(weighting.sets, robust, weighting)
            return Estimate.pooled(
                [
                    _fit(censoring.imputed(generator, bootstrap=self.bootstrap), robust)
                    for _ in range(self.imputations)
                ]
            )

    def variance(self, rows: Rows) -> str:
        if self.method == "weights":
            return "sandwich"
        within = "robust" if self._is_robust(rows) else "model"
        return f"rubin_{within}" if self.method == "imputation" else within

    def key(self, rows: Rows) -> str:
        """The catalog's sentence for this form."""
        special = "geskus" if enters_late(rows) else "bootstrap" if self.bootstrap else None
        return f"regression_form.{special or self.method}"

    def _is_robust(self, rows: Rows) -> bool:
        return self.method == "weights" or self.robust or rows.sampling or rows.clusters is not None


def _fit(sets: RiskSets, robust: bool, weighting: Weighting | None = None) -> Estimate:
    names = [column.name for column in sets.sample.design.columns]
    maximum = maximise(Problem([sets], [np.arange(len(names))], names))
    fit, covariance = maximum.point.causes[0], maximum.inverse_information
    if robust:
        scores = fit.residuals()[:, 1:]
        if weighting is not None:
            weighting.add_residuals(fit, scores)
        covariance = covariance @ score_variance(sets.sample, scores) @ covariance
    return Estimate([fit], maximum.coef, covariance, np.full(len(names), np.inf))
