"""One cause's Fine-Gray estimate, by each way to keep a woman at risk after a competing event."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError, located
from cohortsim.estimators.inputs import ROUNDING, Sample, position_of
from cohortsim.estimators.regression import kernels
from cohortsim.estimators.regression.coefficients import Unestimated
from cohortsim.estimators.regression.fits import sandwich, variance_name
from cohortsim.estimators.regression.frames import as_count
from cohortsim.estimators.regression.newton import Problem, maximise
from cohortsim.estimators.regression.partial_likelihood import Likelihood, RiskSets
from cohortsim.estimators.regression.prediction import cumulative_hazards
from cohortsim.estimators.regression.rows import Profiles, Roles, Rows, totals_by
from cohortsim.estimators.risk_table import Positions, RiskTable, just_before, ratio
from cohortsim.support.arrays import Flags, Floats, Ints

METHODS = ("weights", "administrative", "imputation")
MOST_GROUPS = 100
MOST_IMPUTATIONS = 1_000
MOST_WOMEN_IMPUTED = 1_000_000


@dataclass(frozen=True)
class FollowUp:
    """Where the women's observation truly starts and ends, if their histories are split in rows.

    Attributes:
        enters_late: Whether any woman enters after another has left.
        ending: The share of each row's weight that leaves at its exit, and goes on in no other row.
    """

    enters_late: bool
    ending: Floats | float = 1.0

    @property
    def is_split(self) -> bool:
        """Whether some rows start late, but each of them only continues another."""
        return isinstance(self.ending, np.ndarray)

    @classmethod
    def of(cls, rows: Rows, *, trust_times: bool) -> FollowUp:
        """A row takes up another's weight if it enters as that is censored, in the same cluster.

        Without clusters such a match may be a coincidence, and counts only with `trust_times`.
        """
        if rows.entry is None or rows.entry.max() < rows.exit.min():
            return cls(enters_late=False)
        groups = rows.clusters
        if groups is None and rows.survey is not None:
            groups = rows.survey.psu
        if groups is None and not trust_times:
            return cls(enters_late=True)

        cells = pd.factorize(np.concatenate([rows.entry, rows.exit]))[0]
        for codes in (groups, rows.censoring_groups):
            if codes is not None:
                cells = pd.factorize(cells * (int(codes.max()) + 1) + np.tile(codes, 2))[0]
        entry_cells, exit_cells = np.split(cells, 2)
        is_censored = rows.status == 0
        entering = totals_by(entry_cells, rows.weights, len(cells))
        leaving = totals_by(exit_cells, rows.weights * is_censored, len(cells))
        surplus = np.where(np.isclose(leaving, entering, 1e-12, 0), 0.0, leaving - entering)
        ending = np.where(is_censored, ratio(surplus, leaving).clip(0)[exit_cells], 1.0)
        if rows.entry[surplus[entry_cells] < 0].max() >= rows.exit[ending > 0].min():
            return cls(enters_late=True)
        return cls(enters_late=False, ending=ending)


@dataclass(frozen=True)
class Group:
    """Rows that share a censoring distribution. Their table has the times of the whole sample."""

    members: Flags
    weights: Floats  # Each row's weight in the table.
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
    follow_up: FollowUp

    @classmethod
    def of(cls, rows: Rows, status: int, follow_up: FollowUp, *, efron: bool) -> Censoring:
        ended = rows.status > 0
        entry = rows.entry if follow_up.enters_late else None
        positions = Positions.of(Sample(rows.exit, ended.view(np.int8), entry=entry))
        sets = RiskSets.of_cause(rows, status, efron=efron)
        return cls(sets, ended & (rows.status != status), positions, follow_up)

    def groups(self, weights: Floats) -> Iterator[Group]:
        """Each censoring group, where the rows have these `weights`."""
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
            counted = weights * members * self.follow_up.ending
            yield Group(members, counted, self.positions.tally(counted))

    def known(self) -> RiskSets:
        """Competing rows stay until their administrative censoring times."""
        rows = self.sets.sample
        assert rows.censoring_time is not None
        limits = rows.censoring_time * (1 + ROUNDING)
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
        limits = np.empty(len(rows))
        draws = rows.in_order(generator.random(len(rows)))
        for group in self.groups(weights):
            own = group.members & self.competing
            curve = group.uncensored
            height = draws[own] * just_before(curve, 1.0)[self.positions.last[own]]
            limits[own] = np.append(group.table.time, np.inf)[np.searchsorted(-curve, -height)]
        return self._until(limits)

    def _until(self, limits: Floats) -> RiskSets:
        """The risk sets in which each competing row stays until its limit."""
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
        sets = censoring.sets
        self._positions = censoring.positions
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
        if self._truncated:
            through = self._through_entry_and_exit
        else:
            through = self._through_censoring
        for number, group in enumerate(self._groups, start=1):
            effects = through(group.table, self._changes(cause, number, group))
            for column, effect in zip(scores.T, effects, strict=True):
                column += group.weights * effect

    def _changes(self, cause: Likelihood, number: int, group: Group) -> Iterator[Floats]:
        """For each covariate, the steps in q(u), the expected score that straddles a time u.

        A competing row's part at a later step comes in at its exit, and goes out at that step.
        """
        hazard, mean_hazard = cause.hazard, cause.mean_hazard
        if self._match_crr and not self._truncated:
            counted = self._share_of_events(group)
            hazard = hazard * counted
            mean_hazard = mean_hazard * counted[:, None]
        sums = np.zeros((len(hazard), len(cause.coef) + 1), order="F")
        parts = []
        for layer, risk in cause.at_risk:
            if layer.number == number:
                layer.add_sums(cause.coef, risk, sums)
                scores = islice(layer.expectations(cause.coef, risk, hazard, mean_hazard), 1, None)
                parts.append((self._positions.last[layer.rows], scores))
        steps = self._read_at(group)
        for j in range(len(cause.coef)):
            change = np.zeros(len(self._positions.time))
            for exits, scores in parts:
                change += totals_by(exits, next(scores), len(change))
            np.add.at(change, steps, sums[:, -1] * mean_hazard[:, j] - sums[:, j] * hazard)
            yield change

    def _share_of_events(self, group: Group) -> Floats:
        """R's crr lets only a group's own events bear on its q(u)."""
        sets = self.sets
        own = sets.event_weights * group.members[sets.event_rows]
        return sets.by_step(own) / sets.by_step(sets.event_weights)

    def _through_censoring(self, table: RiskTable, changes: Iterator[Floats]) -> Iterator[Floats]:
        """Each row's effect on the score through the Kaplan-Meier curve of censoring."""
        last = self._positions.last
        censored = self._positions.status == 0
        each = ratio(np.ones(len(table.time)), table.at_risk)
        hazard = table.censored * each
        for change in changes:
            yield kernels.censoring_residuals(change, each, hazard, last, censored)

    def _through_entry_and_exit(
        self, table: RiskTable, changes: Iterator[Floats]
    ) -> Iterator[Floats]:
        """Each row's effect on the score through the number at risk and the survival."""
        first, last, status = self._positions.first, self._positions.last, self._positions.status
        assert first is not None
        for change in changes:
            effect = ratio(change.cumsum(), table.at_risk - table.events)
            steps = ratio(change + effect * table.events, table.at_risk)
            yield kernels.while_at_risk(steps, first, last + 1) - status * effect[last]

    def _observable(self, group: Group, competing_exits: Ints) -> Floats:
        """K at each time."""
        table = group.table
        if not self._truncated:
            curve = just_before(group.uncensored, 1.0)
            if self._match_crr:
                return curve * (table.at_risk > 0)
            return curve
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
    """The place of the last time at which anyone is at risk."""
    return len(table.time) - 1 - int((table.at_risk[::-1] > 0).argmax())


@dataclass(frozen=True)
class Estimate:
    """One cause's coefficients.

    Attributes:
        fits: The likelihood at its maximum, once for each imputation.
        df: The degrees of freedom of each coefficient, which are finite only after imputation.
    """

    fits: Sequence[Likelihood]
    coef: Floats
    covariance: Floats
    df: Floats
    unestimated: Unestimated

    @classmethod
    def of(cls, sets: RiskSets, *, robust: bool, weighting: Weighting | None = None) -> Estimate:
        """The estimate from one set of risk sets."""
        names = sets.sample.design.names
        maximum = maximise(Problem([sets], [np.arange(len(names))], names))
        fit = maximum.point.causes[0]
        covariance = maximum.inverse_information
        if robust:
            scores = fit.residuals()[:, 1:]
            if weighting is not None:
                weighting.add_residuals(fit, scores)
            covariance = sandwich(sets.sample, scores, covariance)
        df = np.full(len(names), np.inf)
        return cls([fit], maximum.coef, covariance, df, maximum.unestimated)

    @classmethod
    def pooled(cls, parts: Sequence[Estimate]) -> Estimate:
        """Rubin's rules. A coefficient has no estimate if any imputation lacks one."""
        count = len(parts)
        coefs = np.array([part.coef for part in parts])
        spread = coefs - coefs.mean(axis=0)
        between = (1 + 1 / count) * spread.T @ spread / (count - 1)
        total = np.mean([part.covariance for part in parts], axis=0) + between
        df = (count - 1) * ratio(total.diagonal(), between.diagonal(), otherwise=np.inf) ** 2
        unestimated = Unestimated.in_any([part.unestimated for part in parts])
        return cls([part.fits[0] for part in parts], coefs.mean(axis=0), total, df, unestimated)

    def incidences(self, profiles: Profiles, times: Floats) -> Floats:
        """The cumulative incidence by profile and time, as a mean over the imputations."""
        total = np.zeros((len(profiles.x), len(times)))
        for fit in self.fits:
            total -= np.expm1(-cumulative_hazards(fit, profiles, times))
        return total / len(self.fits)


@dataclass(frozen=True)
class Form:
    """How the model is to be fitted: the options of `fine_gray`."""

    method: str
    efron: bool
    imputations: int
    bootstrap: bool
    robust: bool
    match_crr: bool

    def check(self, roles: Roles) -> None:
        """Refuse options that do not go together."""
        position_of(self.method, METHODS, "method")
        as_count(self.imputations, "imputations", 2, MOST_IMPUTATIONS)
        known = roles.censoring_time is not None
        if known != (self.method == "administrative"):
            raise CohortsimError('method="administrative" and censoring_time go together.')
        if known and roles.censoring_groups:
            raise CohortsimError("With censoring_time there is no use for censoring_groups.")
        if known and (roles.rounded not in (None, "no") or roles.rounding):
            raise CohortsimError("censoring_time needs exact ages. Drop it, or drop rounded.")
        if self.bootstrap and self.method != "imputation":
            raise CohortsimError(
                'bootstrap belongs to method="imputation". For bootstrap intervals, '
                "use predict_incidence."
            )

    def estimate(
        self, rows: Rows, status: int, generator: np.random.Generator, *, errors: bool = True
    ) -> Estimate:
        """Fit one cause. Without `errors`, the covariance is left as the inverse information."""
        if self._imputes_counts(rows) and not self.has_too_many_women(rows):
            rows = rows.one_row_each()  # So that each woman has a censoring time of her own.
        follow_up = self._follow_up(rows)
        if self.method != "weights" and follow_up.enters_late:
            raise CohortsimError(
                'Delayed entry needs method="weights": women whose competing event came before '
                "their entry are not in the data, and only the weights make up for them."
            )
        robust = errors and self.variance(rows) not in ("model", "rubin_model")
        with located(f"Cause {rows.causes[status - 1]}"):
            censoring = Censoring.of(rows, status, follow_up, efron=self.efron)
            if self.method == "administrative":
                return Estimate.of(censoring.known(), robust=robust)
            if self.method == "weights":
                weighting = Weighting(censoring, match_crr=self.match_crr)
                return Estimate.of(weighting.sets, robust=robust, weighting=weighting)
            parts = []
            for _ in range(self.imputations):
                sets = censoring.imputed(generator, bootstrap=self.bootstrap)
                parts.append(Estimate.of(sets, robust=robust))
            return Estimate.pooled(parts)

    def has_too_many_women(self, rows: Rows) -> bool:
        """Whether frequency weights count too many women to impute a time for each."""
        return self._imputes_counts(rows) and rows.weights.sum() > MOST_WOMEN_IMPUTED

    def variance(self, rows: Rows) -> str:
        """The name of this form's variance."""
        name = variance_name(rows, robust=self.robust)
        if self.method == "imputation":
            return f"rubin_{name}"
        if self.method == "weights" and name != "design":
            return "sandwich"
        return name

    def key(self, rows: Rows) -> str:
        """The catalog's sentence for this form."""
        if self._follow_up(rows).enters_late:
            return "regression_form.geskus"
        return f"regression_form.{'bootstrap' if self.bootstrap else self.method}"

    def _follow_up(self, rows: Rows) -> FollowUp:
        """The weighted form has a rule for delayed entry, so it need not guess from times alone."""
        return FollowUp.of(rows, trust_times=self.method != "weights")

    def _imputes_counts(self, rows: Rows) -> bool:
        return self.method == "imputation" and rows.counts_women and rows.weights.max() > 1
