"""What every regression returns: coefficients, their tests, a table and a forest plot."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError, warn
from cohortsim.estimators.cautions import FewClustersWarning, UnestimatedWarning
from cohortsim.estimators.regression.coefficients import Coefficient, Unestimated, group_by_term
from cohortsim.estimators.regression.forest import plot_forest
from cohortsim.estimators.regression.layers import weighted_squares
from cohortsim.estimators.regression.newton import inverse
from cohortsim.estimators.regression.rows import Rows, totals_by
from cohortsim.estimators.results import Result
from cohortsim.language import Language, Note
from cohortsim.support.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ChiSquare(NamedTuple):
    """A test's statistic and its degrees of freedom."""

    statistic: float
    df: int


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """A fitted regression. A coefficient that the data cannot give is NaN, and `cautions` say why.

    Attributes:
        causes: The causes that were fitted.
        variance: The name of the formula behind the errors.
        level: The confidence level of the intervals.
        cautions: What was warned of in fitting.
        rows: The internal interface to what was fitted: the design matrix, and the strata and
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
    cautions: tuple[Note, ...] = field(default=(), kw_only=True)

    @property
    def coef(self) -> pd.Series:
        """The log ratios. With several causes their names end in the cause: `age (death)`."""
        return pd.Series(self._coef, self._names, name="coef", copy=True)

    @property
    def se(self) -> pd.Series:
        """The standard errors of `coef`."""
        return pd.Series(self._se, self._names, name="se", copy=True)

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance matrix of `coef`."""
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
        return self._with_causes(
            [cause for cause, _ in groups],
            term=[term for _, term in groups],
            **chi_square([self._wald(places) for places in groups.values()]),
        )

    def plot(self, ax: Axes | None = None, *, lang: str = "en") -> Axes:
        """Draw a forest plot of the ratios and their intervals.

        Args:
            ax: The axes to draw on. By default, those of a new figure.
            lang: "en" or "es".

        Returns:
            The axes.

        Examples:
            >>> from cohortsim import estimators as est
            >>> data = {"time": [1, 2, 3, 4, 5, 6], "event": [1] * 6, "x": [1, 0, 1, 1, 0, 0]}
            >>> fit = est.cox("x", data)
            >>> ax = fit.plot()
        """
        return plot_forest(ax, Language(lang), self.table, self._ratio_key(), self.level)

    @property
    def _names(self) -> list[str]:
        return [each.name for each in self._coefficients]

    @property
    def _se(self) -> Floats:
        return np.sqrt(self._covariance.diagonal())

    def _ratio_key(self) -> str:
        """The catalog's label for the axis of the forest plot."""
        return "regression_axis.hazard_ratio"

    def _tails(self, z: Floats) -> tuple[Floats, Floats]:
        """Two-sided p-values, and how many standard errors an interval reaches."""
        from scipy.special import ndtr, ndtri

        return 2 * ndtr(-np.abs(z)), ndtri(0.5 + self.level / 2)

    def _wald(self, places: Sequence[int]) -> ChiSquare:
        """The test that some coefficients are zero, leaving out those without an estimate."""
        tested = [place for place in places if not math.isnan(self._coef[place])]
        return robust_test(self.rows, self._coef, self._covariance, tested)

    def _with_causes(self, causes: Sequence[Hashable], /, **columns: Any) -> pd.DataFrame:
        """A table of `columns`, which starts with the causes if the model has several."""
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
        if (survey := self.rows.survey) is not None:
            notes.append(
                say("regression.survey", clusters=survey.clusters, df=survey.degrees_of_freedom)
            )
        elif self.rows.clusters is not None:
            notes.append(say("regression.clusters", count=int(self.rows.clusters.max()) + 1))
        if self.left_out:
            notes.append(say("regression.left_out", rows=self.left_out))
        return notes + [say.note(caution) for caution in self.cautions]


def warn_of_fit(
    rows: Rows, coefficients: Sequence[Coefficient], unestimated: Unestimated
) -> tuple[Note, ...]:
    """Warn of coefficients without an estimate and of too few clusters, and give those notes.

    A fit with no estimate at all is refused.
    """
    notes = unestimated.notes([each.name for each in coefficients])
    if notes and unestimated.flags.all():
        reasons = " ".join(map(str, notes))
        raise CohortsimError(f"No coefficient of this model can be estimated. {reasons}")
    for note in notes:
        warn(UnestimatedWarning(note))
    if (design := rows.clustering) is not None:
        design.warn_if_few_clusters()
        estimated = int((~unestimated.flags).sum())
        if design.degrees_of_freedom < estimated:
            values = {"clusters": design.clusters, "df": design.degrees_of_freedom}
            notes.append(
                Note("regression_caution.few_for_test", {**values, "coefficients": estimated})
            )
            warn(FewClustersWarning(notes[-1]))
    return tuple(notes)


def variance_name(rows: Rows, *, robust: bool) -> str:
    """The name of the variance that these rows get. `robust` is the user's option."""
    if rows.survey is not None:
        return "design"
    if robust or rows.needs_robust_errors:
        return "robust"
    return "model"


def notes_on_tests(tests: pd.DataFrame, say: Language) -> list[str]:
    """A line for each row of a fit's `tests`."""
    return [
        say(
            "regression.test",
            name=say(f"regression_test.{row['test']}")
            + (f" ({row['cause']})" if "cause" in row else ""),
            **{key: row[key] for key in ("statistic", "df", "p_value")},
        )
        for row in tests.to_dict("records")
    ]


def quadratic_form(
    vector: Floats, covariance: Floats, tested: Sequence[int] | None = None
) -> float:
    """v' C^-1 v over the entries `tested`, by default all. It is NaN if C is singular or empty."""
    if tested is not None:
        vector = vector[list(tested)]
        covariance = covariance[np.ix_(tested, tested)]
    try:
        with np.errstate(all="ignore"):
            precision = inverse(covariance)
    except np.linalg.LinAlgError:
        return math.nan
    if not len(vector) or (precision.diagonal() * covariance.diagonal() > 1e13).any():
        return math.nan
    return float(vector @ precision @ vector)


def robust_test(rows: Rows, vector: Floats, covariance: Floats, tested: Sequence[int]) -> ChiSquare:
    """The test that some entries of `vector` are zero, unless the clusters are too few for it."""
    if rows.clustering is not None and rows.clustering.degrees_of_freedom < len(tested):
        return ChiSquare(math.nan, len(tested))
    return ChiSquare(quadratic_form(vector, covariance, tested), len(tested))


def chi_square(tests: Sequence[ChiSquare]) -> dict[str, Any]:
    """The columns statistic, df and p_value."""
    from scipy.special import chdtrc

    statistics = np.maximum([test.statistic for test in tests], 0.0)
    df = np.array([test.df for test in tests], dtype=int)
    return {"statistic": statistics, "df": df, "p_value": chdtrc(df, statistics)}


def sandwich(rows: Rows, scores: Floats, inverse_information: Floats) -> Floats:
    """The robust covariance of the coefficients, from each row's score residuals."""
    # Taking each row's influence first keeps the digits that nearly collinear columns would lose.
    return score_variance(rows, (inverse_information @ scores.T).T)


def score_variance(rows: Rows, scores: Floats) -> Floats:
    """The covariance of the columns' totals, from each row's weighted part in them."""
    if rows.survey is not None:
        return rows.survey.covariance(scores)
    if rows.clusters is not None:
        scores = totals_by(rows.clusters, scores, int(rows.clusters.max()) + 1)
    elif not rows.sampling:  # A row of weight w stands for w independent women.
        return weighted_squares(scores, 1 / rows.weights)
    return scores.T @ scores
