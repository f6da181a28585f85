"""Cox's model for the hazard of each cause."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError, warn
from cohortsim.estimators.inputs import position_of
from cohortsim.estimators.regression.coefficients import SHARED, Causes, Shared, group_by_term
from cohortsim.estimators.regression.diagnostics import (
    Transform,
    baseline_table,
    schoenfeld_table,
    trend_statistics,
)
from cohortsim.estimators.regression.fits import chi_square
from cohortsim.estimators.regression.frames import Names, Table
from cohortsim.estimators.regression.joint import JointFit, fit_jointly
from cohortsim.estimators.regression.partial_likelihood import RiskSets
from cohortsim.estimators.regression.prediction import Steps, outcome_curves
from cohortsim.estimators.regression.rows import Roles, read_rows
from cohortsim.estimators.risk_table import read_steps
from cohortsim.language import Language
from cohortsim.support.arrays import Floats

TIES = ("efron", "breslow")


@dataclass(frozen=True, eq=False, repr=False)
class CoxFit(JointFit):
    """Cause-specific hazard ratios."""

    ties: str

    @property
    def baseline(self) -> pd.DataFrame:
        """Breslow's hazard with every covariate at zero, in Efron's form if `ties` is."""
        return baseline_table(self.causes, self._maximum.point.causes)

    def schoenfeld(self, *, scaled: bool = False) -> pd.DataFrame:
        """Each event's residuals. Scaled, they estimate the coefficients at that time."""
        point = self._maximum.point
        residuals = [cause.schoenfeld() for cause in point.causes]
        if scaled:
            for number, cause in enumerate(point.causes):
                precision = np.linalg.pinv(cause.derivatives().information, hermitian=True)
                events = cause.sets.event_weights.sum()
                residuals[number] = cause.coef + events * residuals[number] @ precision
        return schoenfeld_table(self.causes, point.causes, residuals)

    def martingale(self) -> pd.DataFrame:
        """Each row's observed less expected events, with a column for each cause."""
        rows = self.rows
        order = rows.table_order
        columns = [
            (cause.residuals()[:, 0] / rows.weights)[order] for cause in self._maximum.point.causes
        ]
        return pd.DataFrame(np.transpose(columns), rows.index[rows.position[order]], self.causes)

    def proportional_hazards(self, *, transform: Transform = "km") -> pd.DataFrame:
        """Score tests for a trend in time, by term and then GLOBAL: statistic, df, p_value.

        The trend is in "km" (one minus Kaplan-Meier), "rank", "identity", "log" or a function.
        """
        if self.rows.design.involves_time or not len(self._coef):
            raise CohortsimError("The test needs a fit with terms, none of which involves time.")
        if self.rows.sampling:
            warn("This test reads weights as numbers of women. Test a term such as x:time instead.")
        groups = group_by_term(self._coefficients)
        places = [*groups.values(), list(range(len(self._coef)))]
        statistics = trend_statistics(self._maximum, transform, places)
        return self._with_causes(
            [*(cause for cause, _ in groups), SHARED],
            term=[*(term for _, term in groups), "GLOBAL"],
            **chi_square(statistics, [len(group) for group in places]),
        )

    def _curves(self, steps: list[Steps], times: Floats | None) -> tuple[Floats, Floats, Floats]:
        time = np.unique(np.concatenate([cause.time for cause in steps]))
        estimates, errors = outcome_curves([cause.on(time) for cause in steps], self._covariance)
        when = time if times is None else times
        return (
            when,
            np.array(
                [read_steps(time, row, float(k == 0), when) for k, row in enumerate(estimates)]
            ),
            np.array([read_steps(time, row, 0.0, when) for row in errors]),
        )

    def _title(self, say: Language) -> str:
        return say("regression_title.cox", ties=self.ties.title())


def is_efron(ties: str) -> bool:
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
    weight_type: str = "frequency",
    cluster: str | None = None,
    robust: bool = False,
    of: Causes = None,
    shared: Shared = False,
    censored: Hashable = 0,
    causes: Iterable[Hashable] | None = None,
    missing: str = "refuse",
    level: float = 0.95,
) -> CoxFit:
    """Fit h_c(t | x) = h_c0(t) exp(x b_c) for each cause c in the column `event`.

    A row is at risk on (entry, time], so a covariate that changes is given as several rows.
    `of` picks causes, and `shared` names the terms with one coefficient for all of them.
    Errors are robust if asked, if there is a `cluster`, or if `weight_type` is "sampling".
    """
    efron = is_efron(ties)
    roles = Roles(
        time, event, entry, weights, weight_type, cluster, censored, causes, missing, strata
    )
    rows = read_rows(formula, data, roles)
    fields = fit_jointly(
        rows,
        lambda status: RiskSets.of_cause(rows, status, efron=efron),
        of=of,
        shared=shared,
        robust=robust,
        level=level,
    )
    return CoxFit(*fields, ties=ties)  # type: ignore[misc]
