"""Cause-specific hazards fitted together: what Cox and piecewise-exponential fits share."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError
from cohortsim.estimators.curves import Intervals
from cohortsim.estimators.inputs import as_level, as_queries
from cohortsim.estimators.regression.coefficients import Causes, Shared, chosen_statuses, lay_out
from cohortsim.estimators.regression.fits import (
    ChiSquare,
    Fit,
    chi_square,
    notes_on_tests,
    quadratic_form,
    robust_test,
    sandwich,
    score_variance,
    variance_name,
    warn_of_fit,
)
from cohortsim.estimators.regression.frames import Table
from cohortsim.estimators.regression.linearisation import Linearisation, Timeline
from cohortsim.estimators.regression.newton import Maximum, Point, Problem, maximise
from cohortsim.estimators.regression.partial_likelihood import RiskSets
from cohortsim.estimators.regression.prediction import (
    Steps,
    long_table,
    refuse_far_profiles,
    steps_of,
    undetermined,
    warn_of_undetermined,
)
from cohortsim.estimators.regression.rows import Profiles, Rows
from cohortsim.estimators.regression.standardised import (
    SURVIVAL,
    Population,
    StandardisedCurves,
    populations,
    refuse_undetermined,
    standard_times,
)
from cohortsim.language import Language
from cohortsim.support.arrays import Flags, Floats


@dataclass(frozen=True, eq=False, repr=False)
class JointFit(Fit):
    """A model of the hazard of each cause, from which the chances of all outcomes follow."""

    _maximum: Maximum
    _working_covariance: Floats  # With no NaN for the coefficients that have no estimate.

    @classmethod
    def fitted(
        cls,
        rows: Rows,
        risk_sets: Callable[[int], RiskSets],
        *,
        of: Causes,
        shared: Shared,
        robust: bool,
        level: float,
        **own_fields: Any,
    ) -> Self:
        """Fit the model, given the way to make the risk sets of each status. For internal use."""
        level = as_level(level)
        statuses = chosen_statuses(rows, of)
        causes = tuple(rows.causes[status - 1] for status in statuses)
        coefficients, slots = lay_out(rows, causes, shared)
        names = [each.name for each in coefficients]
        maximum = maximise(Problem([risk_sets(status) for status in statuses], slots, names))
        cautions = warn_of_fit(rows, coefficients, maximum.unestimated)
        variance = variance_name(rows, robust=robust)
        covariance = maximum.inverse_information
        if variance != "model":
            covariance = sandwich(rows, maximum.point.score_residuals(), covariance)
        return cls(
            rows=rows,
            _coefficients=coefficients,
            _coef=maximum.unestimated.blank(maximum.coef),
            _covariance=maximum.unestimated.blank(covariance),
            causes=causes,
            variance=variance,
            level=level,
            cautions=cautions,
            _maximum=maximum,
            _working_covariance=covariance,
            **own_fields,
        )

    @property
    def iterations(self) -> int:
        """How many of Newton's steps the fit took."""
        return self._maximum.iterations

    @property
    def log_likelihood(self) -> float:
        """The log likelihood at the estimates."""
        return self._maximum.point.value

    @property
    def null_log_likelihood(self) -> float:
        """The log likelihood with every coefficient at zero."""
        return self.log_likelihood - (self._maximum.point.value - self._maximum.null_value)

    @property
    def tests(self) -> pd.DataFrame:
        """Tests that every coefficient is zero: test, statistic, df, p_value.

        `likelihood_ratio` and `score` take rows as independent, so they are left out where there
        are sampling weights or a survey's design.
        """
        free = self._free
        score, information, _ = self._maximum.null_derivatives
        tests = {}
        if free:
            tests["wald"] = self._wald(free)
        if free and not self._is_survey:
            gain = self.log_likelihood - self.null_log_likelihood
            tests["score"] = ChiSquare(quadratic_form(score, information, free), len(free))
            tests["likelihood_ratio"] = ChiSquare(2 * gain, len(free))
        if free and self._robust:
            variance = score_variance(self.rows, self._null.score_residuals())
            tests["robust_score"] = robust_test(self.rows, score, variance, free)
        return pd.DataFrame({"test": list(tests), **chi_square(list(tests.values()))})

    def compare(self, smaller: JointFit) -> pd.Series:
        """Test a simpler model against this one, by their likelihood ratio.

        Args:
            smaller: A fit to the same rows, which is nested in this one.

        Returns:
            statistic, df and p_value.

        Examples:
            >>> from cohortsim import estimators as est
            >>> data = {"time": [1, 2, 3, 4, 5, 6], "event": [1] * 6, "x": [1, 0, 1, 1, 0, 0]}
            >>> fit = est.cox("x", data)
            >>> print(fit.compare(est.cox("1", data))["p_value"].round(3))
            0.194
        """
        if type(smaller) is not type(self) or not self._has_data_of(smaller):
            raise CohortsimError(
                "The fits must be of one kind, on the same rows, causes, strata, offsets, ties and "
                "ages. If they left out different rows, drop the incomplete ones first."
            )
        if self._robust or smaller._robust:
            raise CohortsimError(
                "A likelihood ratio does not allow for clusters or sampling weights. "
                "Use term_tests, which are robust."
            )
        df = len(self._free) - len(smaller._free)
        if df <= 0 or not self._contains(smaller):
            raise CohortsimError(
                "The other fit is not nested in this one. Call larger.compare(smaller)."
            )
        gain = self.log_likelihood - smaller.log_likelihood
        return pd.DataFrame(chi_square([ChiSquare(2 * gain, df)])).iloc[0].rename(None)

    def predict_survival(self, profiles: Table, times: ArrayLike | None = None) -> pd.DataFrame:
        """Predict the chance of having had no event of the fitted causes.

        Args:
            profiles: A table with a row of covariates, held fixed, for each curve.
            times: Where to read the curves. By default, wherever they change.

        Returns:
            profile (its row, from 0), time, estimate, se, lower, upper.

        Examples:
            >>> from cohortsim import estimators as est
            >>> data = {"time": [1, 2, 3, 4, 5, 6], "event": [1] * 6, "x": [1, 0, 1, 1, 0, 0]}
            >>> fit = est.cox("x", data)
            >>> fit.predict_survival({"x": [0, 1]}, [3])["estimate"].round(3).tolist()
            [0.774, 0.356]
        """
        return self._predict(profiles, times, [0], None)

    def predict_incidence(self, profiles: Table, times: ArrayLike | None = None) -> pd.DataFrame:
        """Predict each cause's cumulative incidence. With `predict_survival`, they add up to one.

        Args:
            profiles: A table with a row of covariates, held fixed, for each curve.
            times: Where to read the curves. By default, wherever they change.

        Returns:
            profile (its row, from 0), cause, time, estimate, se, lower, upper.

        Examples:
            >>> from cohortsim import estimators as est
            >>> data = {"time": [1, 2, 3, 4, 5, 6], "event": [1] * 6, "x": [1, 0, 1, 1, 0, 0]}
            >>> fit = est.cox("x", data)
            >>> fit.predict_incidence({"x": [0, 1]}, [3])["estimate"].round(3).tolist()
            [0.226, 0.644]
        """
        if not self._has_every_cause:
            raise CohortsimError(
                "A cumulative incidence needs the hazards of all causes. Fit again without `of`."
            )
        return self._predict(profiles, times, range(1, len(self.causes) + 1), self.causes)

    def standardise(
        self,
        settings: Table | None = None,
        times: ArrayLike | None = None,
        *,
        population: Table | None = None,
        weights: str | None = None,
    ) -> StandardisedCurves:
        """Average the predicted curves over a population, as if all had each setting in turn.

        Args:
            settings: A table with a row for each curve, and a column for each covariate to set.
                The other covariates keep each woman's own values. By default, nothing is set.
            times: Where to read the curves. By default, at up to 50 of the times of events.
            population: A table of women. By default it is the fitted rows, by their weights, and
                the errors allow for their being a sample. One that is given is taken as known.
            weights: The column of `population` that says how much each row counts.

        Returns:
            Survival, and each cause's incidence if all causes were fitted, in `.table`. Their
            differences from the first setting are in `.differences`.

        Examples:
            >>> from cohortsim.estimators import cox
            >>> women = {"time": [1, 2, 3, 4, 5, 6], "event": 1, "urban": [1, 1, 0, 1, 0, 0],
            ...          "income": [3, 1, 2, 2, 4, 1]}
            >>> curves = cox("urban + income", women).standardise({"urban": [0, 1]}, times=3)
            >>> curves.differences[["setting", "outcome", "estimate"]].round(2)
                 setting   outcome  estimate
            0  urban = 1  survival     -0.56
            1  urban = 1         1      0.56
        """
        when = standard_times(self.rows, times)
        women = populations(self.rows, settings, population, weights)
        for name, each in women.items():
            refuse_undetermined(name, self._undetermined(each.profiles))
        if self._has_every_cause:
            outcomes = (SURVIVAL, *self.causes)
        else:
            outcomes = (SURVIVAL,)
        estimate, se, difference_se = self._linearised(
            list(women.values()), when, range(len(outcomes))
        )
        return StandardisedCurves(
            settings=tuple(women),
            outcomes=outcomes,
            time=when.copy(),
            level=self.level,
            _curves=Intervals("log-log", self.level).columns(estimate, se),
            _differences=self._normal_limits(estimate[1:] - estimate[0], difference_se[1:]),
            _over_sample=population is None,
            _variance=variance_name(self.rows, robust=True),
        )

    @abstractmethod
    def _curves(self, steps: list[Steps], times: Floats) -> tuple[Floats, Floats]:
        """At each time, the estimates and errors of survival and then of each cause."""

    @abstractmethod
    def _usual_times(self, stratum: int) -> Floats:
        """Where a stratum's curves are read if no times are asked for."""

    @abstractmethod
    def _timeline(self, stratum: int, times: Floats) -> Timeline:
        """A stratum's hazards in pieces, none of which straddles any of `times`."""

    def _is_beyond_data(self, times: Floats) -> Flags:
        """Which times the model can say nothing about."""
        return np.zeros(len(times), dtype=bool)

    def _predict(
        self,
        table: Table,
        times: ArrayLike | None,
        outcomes: Sequence[int],
        causes: Sequence[Hashable] | None,
    ) -> pd.DataFrame:
        asked = None if times is None else as_queries(times)
        profiles = self.rows.read_new(table, "profiles")
        refuse_far_profiles(self._maximum.point.causes, profiles)
        unknown = self._undetermined(profiles)
        warn_of_undetermined(unknown)
        intervals = Intervals("log-log", self.level)
        curves = []
        for profile, is_unknown in zip(profiles.each(), unknown, strict=True):
            if asked is None:
                when = self._usual_times(profile.strata[0])
            else:
                when = asked
            if is_unknown:
                estimate = se = np.full((len(outcomes), len(when)), np.nan)
            elif self.rows.survey is not None:
                alone = Population(profile, np.ones(1))
                estimate, se, _ = self._linearised([alone], when, outcomes)[:, 0]
            else:
                estimate, se = np.array(self._curves(self._steps(profile), when))[:, outcomes]
            curves.append((when, intervals.columns(estimate, se)))
        return long_table(curves, causes)

    def _steps(self, profile: Profiles) -> list[Steps]:
        point = self._maximum.point
        return [
            steps_of(cause, profile, slots, len(self._coef))
            for cause, slots in zip(point.causes, point.problem.slots, strict=True)
        ]

    def _linearised(
        self, women: Sequence[Population], times: Floats, outcomes: Sequence[int]
    ) -> Floats:
        """Estimates, errors and errors of differences, each by population, outcome and time."""
        results = Linearisation(self._maximum, self._timeline).curves(women, times, outcomes)
        results[..., self._is_beyond_data(times)] = np.nan
        return results

    def _normal_limits(self, difference: Floats, se: Floats) -> dict[str, Floats]:
        reach = self._tails(difference)[1] * se
        lower, upper = np.clip([difference - reach, difference + reach], -1.0, 1.0)
        return {"estimate": difference, "se": se, "lower": lower, "upper": upper}

    def _undetermined(self, profiles: Profiles) -> Flags:
        problem = self._maximum.point.problem
        aliases = self._maximum.unestimated.aliases
        flags = np.zeros(len(profiles.x), dtype=bool)
        for sets, slots in zip(problem.causes, problem.slots, strict=True):
            flags |= undetermined(sets, aliases[:, slots], profiles)
        return flags

    @property
    def _free(self) -> list[int]:
        """The coefficients that add something to the model, infinite ones included."""
        return list(np.flatnonzero(~self._maximum.unestimated.aliased))

    @property
    def _null(self) -> Point:
        return Point(self._maximum.point.problem, np.zeros(len(self._coef)))

    @property
    def _robust(self) -> bool:
        return self.variance != "model"

    @property
    def _is_survey(self) -> bool:
        return self.rows.sampling or self.rows.survey is not None

    @property
    def _has_every_cause(self) -> bool:
        statuses = np.unique(self.rows.status[self.rows.status > 0])
        return all(self.rows.causes[status - 1] in self.causes for status in statuses)

    def _has_data_of(self, other: JointFit) -> bool:
        same_null = np.isclose(self._maximum.null_value, other._maximum.null_value, 1e-11, 0)
        return (
            bool(same_null)
            and self.causes == other.causes
            and np.array_equal(self.rows.position, other.rows.position)
        )

    def _contains(self, other: JointFit) -> bool:
        """Whether some coefficients of this model give the other's fitted hazards."""
        problem = self._maximum.point.problem
        # Residuals stand in for the covariates, being free of whatever the baseline absorbs.
        blocks = []
        for cause, slots in zip(self._null.causes, problem.slots, strict=True):
            blocks.append(np.zeros((len(cause.sets.event_rows), len(self._coef))))
            blocks[-1][:, slots] = cause.schoenfeld() / problem.reach[slots]
        wanted = [
            null.schoenfeld() @ fitted.coef
            for null, fitted in zip(other._null.causes, other._maximum.point.causes, strict=True)
        ]
        coef = np.linalg.lstsq(np.vstack(blocks), np.concatenate(wanted))[0] / problem.reach
        return bool(np.isclose(Point(problem, coef).value, other._maximum.point.value, 1e-10, 0))

    def _notes(self, say: Language) -> list[str]:
        notes = super()._notes(say) + notes_on_tests(self.tests, say)
        if self.rows.clusters is not None and not self._is_survey:
            notes.append(say("regression.independence"))
        return notes
