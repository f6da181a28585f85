"""What the tests between groups share: the groups, the strata and the chi-squared result."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError, warn
from cohortsim.estimators.curves import left_out_notes
from cohortsim.estimators.inputs import Sample
from cohortsim.estimators.results import Result
from cohortsim.estimators.risk_table import ratio, sums_by
from cohortsim.language import Language, Note
from cohortsim.support.arrays import Floats, Ints
from cohortsim.support.style import colour, drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_GROUPS = 200


class Scores(NamedTuple):
    """One stratum's share of a test, by group."""

    observed: Floats
    expected: Floats
    score: Floats
    covariance: Floats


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

    @property
    def table(self) -> pd.DataFrame:
        """group, n, observed, expected, and score: their difference under the test's weights."""
        return self._table.copy()

    def plot(self, ax: Axes | None = None, *, lang: str = "en") -> Axes:
        """Observed beside expected events, by group."""
        say, places = Language(lang), np.arange(len(self._table))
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
        return [verdict, *left_out_notes(self.left_out, say)]


def compare_groups(
    sample: Sample,
    group: ArrayLike,
    strata: ArrayLike | None,
    scores_of: Callable[[Sample, Ints, int], Scores],
    name: Note,
) -> GroupTest:
    """Add up `scores_of(stratum, its rows' groups, how many groups)` and test the sum."""
    from scipy.special import chdtrc

    codes, groups = _groups(sample, group)
    zeros = np.zeros(len(groups))
    total = Scores(zeros, zeros, zeros, np.outer(zeros, zeros))
    for rows in _strata(sample, strata):
        part = scores_of(sample.subset(rows), codes[rows], len(groups))
        total = Scores(*map(np.add, total, part))
    statistic, df = _quadratic_form(total.score, total.covariance)
    if df == 0:
        warn("No event happens while two groups are at risk, so there is nothing to compare.")
    table = pd.DataFrame(
        {
            "group": list(groups),
            "n": sums_by(codes, sample.row_weights, len(groups)),
            "observed": total.observed,
            "expected": total.expected,
            "score": total.score,
        }
    )
    p_value = float(chdtrc(df, statistic)) if df else 1.0
    return GroupTest(statistic, df, p_value, total.covariance, sample.left_out, table, name)


def _groups(sample: Sample, group: ArrayLike) -> tuple[Ints, tuple[Hashable, ...]]:
    codes, groups = sample.labelled(group, "group")
    if not 2 <= len(groups) <= MOST_GROUPS:
        raise CohortsimError(
            f"group has {len(groups):,} different value(s); a test needs from 2 to {MOST_GROUPS}."
        )
    return codes, groups


def _strata(sample: Sample, strata: ArrayLike | None) -> Iterator[Ints]:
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
