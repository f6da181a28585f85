"""What every regression returns: coefficients, their tests, a table and a forest plot."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError
from cohortsim.estimators.regression.coefficients import Coefficient, group_by_term
from cohortsim.estimators.regression.forest import plot_forest
from cohortsim.estimators.regression.layers import weighted_squares
from cohortsim.estimators.regression.newton import inverse
from cohortsim.estimators.regression.rows import Rows, totals_by
from cohortsim.estimators.results import Result
from cohortsim.language import Language
from cohortsim.support.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """A converged fit. `variance` names the formula of its errors.

    `rows` is the internal interface to what was fitted: the design matrix, and the strata and
    positions of its rows. Other packages may read it; it is not promised to users.
    """

    _rows_at_each_end = 1000  # No coefficient is hidden.

    rows: Rows
    _coefficients: tuple[Coefficient, ...]
    _coef: Floats
    _covariance: Floats
    causes: tuple[Hashable, ...]
    variance: str
    level: float

    @property
    def coef(self) -> pd.Series:
        """The log ratios. With several causes their names end in the cause: `age (death)`."""
        return pd.Series(self._coef, self._names, name="coef", copy=True)

    @property
    def se(self) -> pd.Series:
        return pd.Series(self._se, self._names, name="se")

    @property
    def covariance(self) -> pd.DataFrame:
        return pd.DataFrame(self._covariance, self._names, self._names, copy=True)

    @property
    def size(self) -> int:
        """How many rows were fitted."""
        return len(self.rows)

    @property
    def left_out(self) -> int:
        """How many rows had a missing value, no time at risk or no weight."""
        return len(self.rows.index) - len(self.rows)

    @property
    def events(self) -> dict[Hashable, int]:
        """How many rows end in each cause of the model."""
        counts = dict(zip(self.rows.causes, np.bincount(self.rows.status)[1:], strict=False))
        return {cause: int(counts[cause]) for cause in self.causes}

    @property
    def table(self) -> pd.DataFrame:
        """term, coef, se, z, p_value, and the ratio exp(coef) with its lower and upper limits."""
        se = self._se
        with np.errstate(all="ignore"):
            z = self._coef / se
            p_value, quantile = self._tails(z)
            ratios = np.exp([self._coef, self._coef - quantile * se, self._coef + quantile * se])
        return self._with_causes(
            [each.cause for each in self._coefficients],
            term=[each.column for each in self._coefficients],
            coef=self._coef,
            se=se,
            z=z,
            p_value=p_value,
            **dict(zip(("ratio", "lower", "upper"), ratios, strict=True)),
        )

    @property
    def term_tests(self) -> pd.DataFrame:
        """The Wald test that all of a term's coefficients are zero: statistic, df, p_value."""
        groups = group_by_term(self._coefficients)
        statistics = [self._wald(places) for places in groups.values()]
        return self._with_causes(
            [cause for cause, _ in groups],
            term=[term for _, term in groups],
            **chi_square(statistics, [len(places) for places in groups.values()]),
        )

    def plot(self, ax: Axes | None = None, *, lang: str = "en") -> Axes:
        """A forest plot of the ratios and their intervals."""
        return plot_forest(ax, Language(lang), self.table, self._ratio_key(), self.level)

    @property
    def _names(self) -> list[str]:
        return [each.name for each in self._coefficients]

    @property
    def _se(self) -> Floats:
        return np.sqrt(self._covariance.diagonal())

    def _ratio_key(self) -> str:
        return "regression_axis.hazard_ratio"

    def _tails(self, z: Floats) -> tuple[Floats, Floats]:
        """Two-sided p-values, and how many standard errors an interval reaches."""
        from scipy.special import ndtr, ndtri

        return 2 * ndtr(-np.abs(z)), ndtri(0.5 + self.level / 2)

    def _wald(self, places: Sequence[int]) -> float:
        return quadratic_form(self._coef[places], self._covariance[np.ix_(places, places)])

    def _with_causes(self, causes: Sequence[Hashable], /, **columns: Any) -> pd.DataFrame:
        return pd.DataFrame({"cause": causes, **columns} if len(self.causes) > 1 else columns)

    def _notes(self, say: Language) -> list[str]:
        events = [say.number(count, ",") for count in self.events.values()]
        if len(self.rows.causes) > 1:
            events = [f"{n} ({cause})" for n, cause in zip(events, self.causes, strict=True)]
        notes = [
            say("regression.counts", rows=self.size, events="; ".join(events)),
            say(
                "regression.intervals",
                variance=say(f"regression_variance.{self.variance}"),
                level=100 * self.level,
            ),
        ]
        if references := [
            f"{factor.expression.stem} = {factor.levels[0]}"
            for factor in self.rows.design.factors
            if factor.levels is not None
        ]:
            notes.append(say("regression.references", levels="; ".join(references)))
        if self.rows.strata_names:
            names, count = ", ".join(self.rows.strata_names), len(self.rows.strata_labels)
            notes.append(say("regression.strata", names=names, count=count))
        if self.rows.clusters is not None:
            notes.append(say("regression.clusters", count=int(self.rows.clusters.max()) + 1))
        if self.left_out:
            notes.append(say("regression.left_out", rows=self.left_out))
        return notes


def notes_on_tests(tests: pd.DataFrame, say: Language) -> list[str]:
    return [
        say(
            "regression.test",
            name=say(f"regression_test.{row['test']}")
            + (f" ({row['cause']})" if "cause" in row else ""),
            **{key: row[key] for key in ("statistic", "df", "p_value")},
        )
        for row in tests.to_dict("records")
    ]


def quadratic_form(vector: Floats, covariance: Floats) -> float:
    """v' C^-1 v, or NaN if C is singular, as it is with fewer clusters than coefficients."""
    try:
        with np.errstate(all="ignore"):
            precision = inverse(covariance)
    except np.linalg.LinAlgError:
        return math.nan
    singular = (precision.diagonal() * covariance.diagonal() > 1e13).any()
    return math.nan if singular else float(vector @ precision @ vector)


def chi_square(statistics: Sequence[float], df: Sequence[int]) -> dict[str, Any]:
    from scipy.special import chdtrc

    values, freedom = np.maximum(statistics, 0.0), np.array(df, dtype=int)
    return {"statistic": values, "df": freedom, "p_value": chdtrc(freedom, values)}


def score_variance(rows: Rows, scores: Floats) -> Floats:
    """The filling of a sandwich, from each row's weighted part in the score."""
    if rows.clusters is not None:
        if not rows.clusters.any():
            raise CohortsimError("cluster has one value only, and robust errors need many.")
        scores = totals_by(rows.clusters, scores, int(rows.clusters.max()) + 1)
    elif not rows.sampling:  # A row of weight w stands for w independent women.
        return weighted_squares(scores, 1 / rows.weights)
    return scores.T @ scores
