"""Cause-specific hazards fitted together: what Cox and piecewise-exponential fits share."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError
from cohortsim.estimators.curves import Intervals
from cohortsim.estimators.inputs import as_level, as_queries
from cohortsim.estimators.regression.coefficients import Causes, Shared, chosen_statuses, lay_out
from cohortsim.estimators.regression.fits import (
    Fit,
    chi_square,
    notes_on_tests,
    quadratic_form,
    score_variance,
)
from cohortsim.estimators.regression.frames import Table
from cohortsim.estimators.regression.newton import Maximum, Point, Problem, maximise
from cohortsim.estimators.regression.partial_likelihood import RiskSets
from cohortsim.estimators.regression.prediction import Steps, long_table, steps_of
from cohortsim.estimators.regression.rows import Rows
from cohortsim.language import Language
from cohortsim.support.arrays import Floats


@dataclass(frozen=True, eq=False, repr=False)
class JointFit(Fit):
    _maximum: Maximum

    @property
    def iterations(self) -> int:
        return self._maximum.iterations

    @property
    def log_likelihood(self) -> float:
        return self._maximum.point.value

    @property
    def null_log_likelihood(self) -> float:
        """The log likelihood with every coefficient at zero."""
        return self.log_likelihood - (self._maximum.point.value - self._maximum.null_value)

    @property
    def tests(self) -> pd.DataFrame:
        """Tests that every coefficient is zero: test, statistic, df, p_value.

        `likelihood_ratio` and `score` take rows as independent, and sampling weights void them.
        """
        score, information, _ = self._maximum.null_derivatives
        statistics = {"wald": self._wald(range(len(score)))}
        if not self.rows.sampling:
            statistics["score"] = quadratic_form(score, information)
            statistics["likelihood_ratio"] = 2 * (self.log_likelihood - self.null_log_likelihood)
        if self._robust:
            variance = score_variance(self.rows, self._null.score_residuals())
            statistics["robust_score"] = quadratic_form(score, variance)
        if not len(score):
            statistics = {}
        tested = chi_square(list(statistics.values()), [len(score)] * len(statistics))
        return pd.DataFrame({"test": list(statistics), **tested})

    def compare(self, smaller: JointFit) -> pd.Series:
        """The likelihood-ratio test of a fit nested in this one: statistic, df, p_value."""
        if type(smaller) is not type(self) or not self._has_data_of(smaller):
            raise CohortsimError(
                "The fits must be of one kind, on the same rows, causes, strata, ties and ages. "
                "If they left out different rows, drop the incomplete ones first."
            )
        if self._robust or smaller._robust:
            raise CohortsimError(
                "A likelihood ratio does not allow for clusters or sampling weights. "
                "Use term_tests, which are robust."
            )
        df = len(self._coef) - len(smaller._coef)
        gain = self.log_likelihood - smaller.log_likelihood
        if df <= 0 or not self._contains(smaller):
            raise CohortsimError(
                "The other fit is not nested in this one. Call larger.compare(smaller)."
            )
        return pd.DataFrame(chi_square([2 * gain], [df])).iloc[0].rename(None)

    def predict_survival(self, profiles: Table, times: ArrayLike | None = None) -> pd.DataFrame:
        """The chance of no event of the fitted causes: profile, time, estimate, se, lower, upper.

        `profiles` has a row of covariates, held fixed, for each curve.
        """
        return self._predict(profiles, times, [0], None)

    def predict_incidence(self, profiles: Table, times: ArrayLike | None = None) -> pd.DataFrame:
        """Each cause's cumulative incidence. With `predict_survival`, they add up to one."""
        if any(
            self.rows.causes[s - 1] not in self.causes for s in np.unique(self.rows.status) if s
        ):
            raise CohortsimError(
                "A cumulative incidence needs the hazards of all causes. Fit again without `of`."
            )
        return self._predict(profiles, times, range(1, len(self.causes) + 1), self.causes)

    def _predict(
        self,
        profiles: Table,
        times: ArrayLike | None,
        outcomes: Sequence[int],
        causes: Sequence[Hashable] | None,
    ) -> pd.DataFrame:
        asked = None if times is None else as_queries(times)
        intervals = Intervals("log-log", self.level)
        curves = []
        for x, stratum in zip(*self.rows.read_new(profiles, "profiles"), strict=True):
            when, estimate, se = self._curves(self._steps(x, stratum), asked)
            curves.append((when, intervals.columns(estimate[outcomes], se[outcomes])))
        return long_table(curves, causes)

    def _steps(self, x: Floats, stratum: int) -> list[Steps]:
        point = self._maximum.point
        return [
            steps_of(cause, x, stratum, slots, len(self._coef))
            for cause, slots in zip(point.causes, point.problem.slots, strict=True)
        ]

    @abstractmethod
    def _curves(self, steps: list[Steps], times: Floats | None) -> tuple[Floats, Floats, Floats]:
        """Times, and at each the estimates and errors of survival and then of each cause."""

    @property
    def _null(self) -> Point:
        return Point(self._maximum.point.problem, np.zeros(len(self._coef)))

    @property
    def _robust(self) -> bool:
        return self.variance != "model"

    def _has_data_of(self, other: JointFit) -> bool:
        same_null = np.isclose(self._maximum.null_value, other._maximum.null_value, 1e-11, 0)
        return (
            bool(same_null)
            and self.causes == other.causes
            and np.array_equal(self.rows.position, other.rows.position)
        )

    def _contains(self, other: JointFit) -> bool:
        """Whether some coefficients of this model give the other's fitted hazards."""
        problem, blocks = self._maximum.point.problem, []
        # Residuals stand in for the covariates, being free of whatever the baseline absorbs.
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
        if self.rows.clusters is not None and not self.rows.sampling:
            notes.append(say("regression.independence"))
        return notes


def fit_jointly(
    rows: Rows,
    risk_sets: Callable[[int], RiskSets],
    *,
    of: Causes,
    shared: Shared,
    robust: bool,
    level: float,
) -> tuple[Any, ...]:
    """The fields of a JointFit, given the way to make the risk sets of each status."""
    level = as_level(level)
    statuses = chosen_statuses(rows, of)
    causes = tuple(rows.causes[status - 1] for status in statuses)
    coefficients, slots = lay_out(rows, causes, shared)
    names = [each.name for each in coefficients]
    maximum = maximise(Problem([risk_sets(status) for status in statuses], slots, names))
    covariance, variance = maximum.inverse_information, "model"
    if robust or rows.sampling or rows.clusters is not None:
        filling = score_variance(rows, maximum.point.score_residuals())
        covariance, variance = covariance @ filling @ covariance, "robust"
    return rows, coefficients, maximum.coef, covariance, causes, variance, level, maximum
