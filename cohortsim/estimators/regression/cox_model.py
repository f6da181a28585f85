"""Cox's model for the hazard of each cause."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError, warn
from cohortsim.estimators.cautions import ApproximationWarning
from cohortsim.estimators.inputs import position_of
from cohortsim.estimators.regression.coefficients import SHARED, Causes, Shared, group_by_term
from cohortsim.estimators.regression.diagnostics import Transform, schoenfeld_table, trend_tests
from cohortsim.estimators.regression.fits import chi_square
from cohortsim.estimators.regression.frames import Names, Table
from cohortsim.estimators.regression.joint import JointFit
from cohortsim.estimators.regression.linearisation import Timeline
from cohortsim.estimators.regression.partial_likelihood import RiskSets
from cohortsim.estimators.regression.prediction import Steps, baseline_table, outcome_curves
from cohortsim.estimators.regression.rows import Roles, SurveyColumn, read_rows
from cohortsim.estimators.risk_table import read_steps
from cohortsim.language import Language, Note
from cohortsim.support.arrays import Floats

TIES = ("efron", "breslow")


@dataclass(frozen=True, eq=False, repr=False)
class CoxFit(JointFit):
    """Cause-specific hazard ratios, with a baseline hazard of any shape. `cox` returns one."""

    ties: str

    @property
    def baseline(self) -> pd.DataFrame:
        """Breslow's hazard with every covariate at zero, in Efron's form if `ties` is.

        Where zero is too far from the data, as the year 0 can be, a column `at` gives the values
        used instead.
        """
        return baseline_table(self.causes, [[cause] for cause in self._maximum.point.causes])

    def schoenfeld(self, *, scaled: bool = False) -> pd.DataFrame:
        """Give each event's covariates, less the mean of those at risk.

        Args:
            scaled: Scale the residuals so that they estimate the coefficients at that time.

        Returns:
            A column for each coefficient, indexed by cause, stratum (if any), time and row.

        Examples:
            >>> from cohortsim import estimators as est
            >>> data = {"time": [1, 2, 3, 4, 5, 6], "event": [1] * 6, "x": [1, 0, 1, 1, 0, 0]}
            >>> fit = est.cox("x", data)
            >>> len(fit.schoenfeld())
            6
        """
        point = self._maximum.point
        tables = []
        for label, cause, slots in zip(self.causes, point.causes, point.problem.slots, strict=True):
            residuals = cause.schoenfeld()
            if scaled:
                free = ~self._maximum.unestimated.aliased[slots]
                information = cause.derivatives().information * free * free[:, None]
                precision = np.linalg.pinv(information, hermitian=True)
                events = cause.sets.event_weights.sum()
                residuals = self._coef[slots] + events * residuals @ precision
            tables.append(schoenfeld_table(label, cause.sets, residuals))
        return pd.concat(tables)

    def martingale(self) -> pd.DataFrame:
        """Give the martingale residuals: each row's observed events less those expected.

        Returns:
            A row for each row of the data, and a column for each cause.

        Examples:
            >>> from cohortsim import estimators as est
            >>> data = {"time": [1, 2, 3, 4, 5, 6], "event": [1] * 6, "x": [1, 0, 1, 1, 0, 0]}
            >>> fit = est.cox("x", data)
            >>> fit.martingale().shape
            (6, 1)
        """
        rows = self.rows
        order = rows.table_order
        columns = [
            (cause.residuals()[:, 0] / rows.weights)[order] for cause in self._maximum.point.causes
        ]
        return pd.DataFrame(np.transpose(columns), rows.index[rows.position[order]], self.causes)

    def proportional_hazards(self, *, transform: Transform = "km") -> pd.DataFrame:
        """Test whether each term's effect has a trend in time, as R's `cox.zph` does.

        With a survey's design, the tests are design-based.

        Args:
            transform: The scale of time for the trend: "km" (one minus Kaplan-Meier), "rank",
                "identity", "log", or a function of an array of times.

        Returns:
            term, statistic, df and p_value, for each term and then GLOBAL for all together.

        Examples:
            >>> from cohortsim import estimators as est
            >>> data = {"time": [1, 2, 3, 4, 5, 6], "event": [1] * 6, "x": [1, 0, 1, 1, 0, 0]}
            >>> fit = est.cox("x", data)
            >>> fit.proportional_hazards()["p_value"].round(3).tolist()
            [0.494, 0.494]
        """
        if self.rows.design.involves_time or not len(self._coef):
            raise CohortsimError("The test needs a fit with terms, none of which involves time.")
        if self.rows.sampling and self.rows.survey is None:
            warn(ApproximationWarning(Note("regression_caution.trend_weights")))
        groups = group_by_term(self._coefficients)
        places = [*groups.values(), range(len(self._coef))]
        return self._with_causes(
            [*(cause for cause, _ in groups), SHARED],
            term=[*(term for _, term in groups), "GLOBAL"],
            **chi_square(trend_tests(self._maximum, transform, places)),
        )

    def _usual_times(self, stratum: int) -> Floats:
        grids = [sets.grid for sets in self._maximum.point.problem.causes]
        return np.unique(np.concatenate([grid.times[grid.steps_of(stratum)] for grid in grids]))

    def _curves(self, steps: list[Steps], times: Floats) -> tuple[Floats, Floats]:
        time = np.unique(np.concatenate([cause.time for cause in steps]))
        estimates, errors = outcome_curves(
            [cause.on(time) for cause in steps], self._working_covariance
        )
        survival = read_steps(time, estimates[0], 1.0, times)
        incidences = [read_steps(time, curve, 0.0, times) for curve in estimates[1:]]
        errors = np.array([read_steps(time, curve, 0.0, times) for curve in errors])
        return np.array([survival, *incidences]), errors

    def _timeline(self, stratum: int, times: Floats) -> Timeline:
        ends = np.append(-np.inf, self._usual_times(stratum))
        causes = self._maximum.point.problem.causes
        steps = np.zeros((len(causes), len(ends)), dtype=np.intp)
        lengths = np.zeros(steps.shape)
        for number, sets in enumerate(causes):
            own = sets.grid.steps_of(stratum)
            places = np.searchsorted(ends, sets.grid.times[own])
            steps[number, places] = np.arange(own.start, own.stop)
            lengths[number, places] = 1.0
        return Timeline(ends, list(steps), list(lengths))

    def _title(self, say: Language) -> str:
        return say("regression_title.cox", ties=self.ties.title())


def is_efron(ties: str) -> bool:
    """Check the option `ties`, and say whether it asks for Efron's rule."""
    return position_of(ties, TIES, "value of ties") == 0


def cox(
    formula: str,
    data: Table,
    *,
    time: str = "time",
    event: str = "event",
    entry: str | None = None,
    ties: str = "efron",
    strata: Names = None,
    weights: str | None = None,
    weight_type: str | None = None,
    cluster: str | None = None,
    robust: bool = False,
    psu: SurveyColumn = None,
    survey_strata: SurveyColumn = None,
    rounded: str | None = None,
    rounding: str | None = None,
    of: Causes = None,
    shared: Shared = False,
    censored: Hashable = 0,
    causes: Iterable[Hashable] | None = None,
    missing: str = "refuse",
    level: float = 0.95,
) -> CoxFit:
    """Fit Cox's model, h_c(t | x) = h_c0(t) exp(x b_c), for each cause c.

    Args:
        formula: The right-hand side of a formula as in R, such as "education + log(income)".
        data: A DataFrame, or a dict of columns. The options below name its columns.
        time: When each row ends.
        event: How it ends: its cause, or the value `censored`.
        entry: When it starts. A row is at risk on (entry, time], so a covariate that changes is
            given as several rows.
        ties: "efron" or "breslow", the rule for events at the same time.
        strata: One column or several. Each stratum has its own baseline hazard.
        weights: How much each row counts.
        weight_type: "frequency", where a row stands for that many women, or "sampling", which
            gives robust errors. By default "frequency", or with a survey's design "sampling".
        cluster: Groups of rows that are not independent. It gives robust errors.
        robust: Give robust errors even without clusters.
        psu: A survey's clusters, for design-based errors: a column's name, a value for each row,
            or a `SurveyDesign` of the rows.
        survey_strata: The survey's strata: a column's name, or a value for each row.
        rounded: "years" or "months", if times are known only in whole units.
        rounding: How they were rounded: "down" (the default), "nearest" or "up".
        of: The cause or causes to fit. By default, all.
        shared: The terms that have one coefficient for all causes, or True for every term.
        censored: The value of `event` that means censored, or None for an empty cell.
        causes: All the causes, in the order wanted. By default, those found, sorted.
        missing: "refuse" rows with a missing value, or "drop" them with a warning.
        level: The confidence level of the intervals.

    Returns:
        The fit, with its `.table`, tests, residuals and predictions.

    Examples:
        >>> women = {"time": [1, 2, 3], "event": [1, 1, 0], "urban": [1, 0, 1]}
        >>> cox("urban", women).table[["term", "ratio"]].round(3)
            term  ratio
        0  urban  0.707
    """
    efron = is_efron(ties)
    roles = Roles(
        time=time,
        event=event,
        entry=entry,
        weights=weights,
        weight_type=weight_type,
        cluster=cluster,
        censored=censored,
        causes=causes,
        missing=missing,
        strata=strata,
        psu=psu,
        survey_strata=survey_strata,
        rounded=rounded,
        rounding=rounding,
        specials=("offset", "strata", "cluster"),
    )
    rows = read_rows(formula, data, roles)
    return CoxFit.fitted(
        rows,
        lambda status: RiskSets.of_cause(rows, status, efron=efron),
        of=of,
        shared=shared,
        robust=robust,
        level=level,
        ties=ties,
    )
