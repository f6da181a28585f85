"""What the tests between groups share: the groups, the strata and the chi-squared result."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError, warn
from cohortsim.estimators.cautions import FewClustersWarning
from cohortsim.estimators.curves import design_notes, left_out_notes
from cohortsim.estimators.influence import Units
from cohortsim.estimators.inputs import Sample
from cohortsim.estimators.results import Result
from cohortsim.estimators.risk_table import ratio, sums_by
from cohortsim.estimators.survey import SurveyDesign
from cohortsim.language import Caution, Language, Note
from cohortsim.support.arrays import Floats, Ints
from cohortsim.support.style import colour, drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_GROUPS = 200


class Scores(NamedTuple):
    """One stratum's share of a test, by group.

    Plain counts give the scores' `covariance`. A survey's rows give `residuals` in its place:
    the influence of each row on each group's score.
    """

    observed: Floats
    expected: Floats
    score: Floats
    covariance: Floats | None = None
    residuals: Floats | None = None


@dataclass(frozen=True, eq=False, repr=False)
class GroupTest(Result):
    """A chi-squared test that all groups are alike. `covariance` is that of the scores."""

    statistic: float
    df: int
    p_value: float
    covariance: Floats
    left_out: int
    _table: pd.DataFrame
    _name: Note
    _design: SurveyDesign | None

    @property
    def table(self) -> pd.DataFrame:
        """group, n, observed, expected, and score: their difference under the test's weights."""
        return self._table.copy()

    def plot(self, ax: Axes | None = None, *, lang: str = "en") -> Axes:
        """Draw each group's observed events beside those expected.

        Args:
            ax: The matplotlib axes to draw on. By default, those of a new figure.
            lang: The language of the words, "en" or "es".

        Returns:
            The axes.

        Examples:
            >>> from cohortsim import estimators as est
            >>> fit = est.logrank([2, 4, 5, 6], [1, 1, 1, 1], [0, 1, 0, 1])
            >>> ax = fit.plot()
        """
        say = Language(lang)
        places = np.arange(len(self._table))
        with drawing(ax, say) as axes:
            for side, name in enumerate(("observed", "expected")):
                label = say(f"estimators.{name}")
                where = places + 0.4 * side - 0.2
                axes.bar(where, self._table[name], 0.4, color=colour(side), label=label)
            # The user's own axes were made outside the house style, and would parse "$...$".
            axes.set_xticks(places, list(map(str, self._table["group"])), parse_math=False)
            axes.set_title(self._title(say), parse_math=False)
            axes.set_ylabel(say("estimator_axis.events"))
            axes.legend()
        return axes

    def _title(self, say: Language) -> str:
        return say.note(self._name)

    def _notes(self, say: Language) -> list[str]:
        verdict = say("estimators.chi_squared", x=self.statistic, df=self.df, p=self.p_value)
        return [verdict, *design_notes(self._design, say), *left_out_notes(self.left_out, say)]


def compare_groups(
    sample: Sample,
    group: ArrayLike,
    strata: ArrayLike | None,
    scores_of: Callable[[Sample, Ints, int], Scores],
    name: Note,
) -> GroupTest:
    """Add up `scores_of(stratum, its rows' groups, how many groups)` and test the sum."""
    codes, groups = sample.labelled(group, "group")
    size = len(groups)
    if not 2 <= size <= MOST_GROUPS:
        raise CohortsimError(
            f"group has {size:,} different value(s); a test needs from 2 to {MOST_GROUPS}."
        )
    counts = np.zeros((3, size))
    covariance = np.zeros((size, size))
    residuals = np.zeros((size, len(sample) if sample.needs_influence else 0))
    for rows in _strata(sample, strata):
        part = scores_of(sample.subset(rows), codes[rows], size)
        counts += part.observed, part.expected, part.score
        if part.covariance is not None:
            covariance += part.covariance
        else:
            residuals[:, rows] = part.residuals
    if sample.needs_influence:  # A cluster may lie across the test's strata.
        units = Units(sample)
        covariance = units.covariance(np.array([units.totals(row) for row in residuals]).T)
    observed, expected, score = counts
    table = pd.DataFrame(
        {
            "group": list(groups),
            "n": sums_by(codes, sample.row_weights, size),
            "observed": observed,
            "expected": expected,
            "score": score,
        }
    )
    statistic, df, p_value = _chi_squared(score, covariance, sample.design)
    return GroupTest(
        statistic, df, p_value, covariance, sample.left_out, table, name, sample.design
    )


def _chi_squared(
    score: Floats, covariance: Floats, design: SurveyDesign | None
) -> tuple[float, int, float]:
    """The statistic, its degrees of freedom and p. Too few clusters leave no test."""
    from scipy.special import chdtrc

    if design is not None and design.degrees_of_freedom < len(score):
        values = {"df": design.degrees_of_freedom, "groups": len(score)}
        warn(FewClustersWarning(Note("estimator_caution.no_test", values)))
        return math.nan, len(score) - 1, math.nan
    statistic, df = _quadratic_form(score, covariance)
    if df == 0:
        warn(Caution(Note("estimator_caution.nothing_to_compare")))
        return statistic, df, 1.0
    return statistic, df, float(chdtrc(df, statistic))


def _strata(sample: Sample, strata: ArrayLike | None) -> Iterator[Ints]:
    """The rows of each stratum of the test."""
    if strata is None:
        yield np.arange(len(sample))
    else:
        codes, _ = sample.labelled(strata, "strata")
        yield from np.split(np.argsort(codes), np.cumsum(np.bincount(codes))[:-1])


def _quadratic_form(score: Floats, covariance: Floats) -> tuple[float, int]:
    """score' V^- score and the rank of V, found on correlations so that small groups count."""
    variances = np.diag(covariance)
    spread = np.sqrt(np.where(variances > 1e-20 * variances.max(), variances, 0.0))
    scale = ratio(np.ones(len(score)), spread)
    values, vectors = np.linalg.eigh(covariance * np.outer(scale, scale))
    kept = values > 1e-9
    return float(np.sum((score * scale @ vectors[:, kept]) ** 2 / values[kept])), int(kept.sum())
