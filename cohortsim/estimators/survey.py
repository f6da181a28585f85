"""A survey's strata and clusters, and the variance by linearisation that they imply.

An estimate's error is, to first order, a sum of one influence value for each row. Add these up
within each primary sampling unit (PSU, or cluster). If stratum h has n PSUs, drawn with
replacement, whose totals z have the mean m, then

    variance = the sum over strata of n / (n - 1) * the sum over its PSUs of (z - m) ** 2.

A stratum of one PSU has no spread of its own. It adds z ** 2: its total is measured from zero,
which is the mean influence of the whole sample. That errs towards too large a variance. It is
`survey.lonely.psu = "adjust"` in R, and `singleunit(centered)` in Stata.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError, warn
from cohortsim.estimators.cautions import FewClustersWarning, SingleClusterWarning
from cohortsim.estimators.inputs import as_labels
from cohortsim.language import Note
from cohortsim.support.arrays import Flags, Floats, Ints

# With fewer degrees of freedom, a normal 95% interval covers less than 93% of the time.
FEWEST_DEGREES_OF_FREEDOM = 12
_MOST_STRATA_NAMED = 5


@dataclass(frozen=True, eq=False, repr=False)
class SurveyDesign:
    """Which cluster each row is in, and which stratum each cluster is in. Build one with `of`.

    Attributes:
        psu: For each row, the number of its PSU, from 0.
        stratum_of_psu: For each PSU of the whole survey, the number of its stratum, from 0.
            PSUs are numbered stratum by stratum, so this never falls.

    Examples:
        >>> design = SurveyDesign.of(psu=[1, 1, 2, 1, 2], survey_strata=list("aaabb"))
        >>> design.degrees_of_freedom
        2
        >>> round(design.variance(np.array([1.0, 1.0, -1.0, 0.0, -1.0])), 9)
        10.0
        >>> round(design.subset(np.array([0, 1])).variance(np.array([1.0, 1.0])), 9)
        4.0
    """

    psu: Ints
    stratum_of_psu: Ints

    @classmethod
    def of(
        cls, psu: ArrayLike | None = None, survey_strata: ArrayLike | None = None
    ) -> SurveyDesign:
        """The design of a whole survey. It warns of any stratum that has a single PSU.

        Args:
            psu: Each row's cluster. The same label in two strata means two clusters.
                Without it, each row is a cluster.
            survey_strata: Each row's stratum. Without it, there is one stratum.

        Returns:
            The design, to pass to an estimator as `psu`.

        Examples:
            >>> from cohortsim import estimators as est
            >>> design = est.SurveyDesign.of(psu=[number // 2 for number in range(40)])
            >>> design.psu[:6].tolist()
            [0, 0, 1, 1, 2, 2]
        """
        if psu is not None:
            clusters, _ = as_labels(psu, "psu")
            labels = np.zeros(len(clusters), dtype=int) if survey_strata is None else survey_strata
            strata, names = as_labels(labels, "survey_strata", rows=len(clusters))
        elif survey_strata is not None:
            strata, names = as_labels(survey_strata, "survey_strata")
            clusters = np.arange(len(strata))
        else:
            raise CohortsimError("A survey's design needs psu, survey_strata or both.")
        span = int(clusters.max(initial=0)) + 1
        pairs, numbers = np.unique(strata.astype(np.int64) * span + clusters, return_inverse=True)
        if len(pairs) < 2:
            raise CohortsimError(
                "All the rows are in one cluster, and a variance needs two or more. "
                "Is psu the right column?"
            )
        design = cls(numbers, pairs // span)
        single = [str(names[stratum]) for stratum in np.flatnonzero(design.psu_counts == 1)]
        if single:
            named = ", ".join(single[:_MOST_STRATA_NAMED])
            if len(single) > _MOST_STRATA_NAMED:
                named += ", ..."
            values = {"count": len(single), "strata": named}
            warn(SingleClusterWarning(Note("estimator_caution.single_cluster", values)))
        return design

    def __len__(self) -> int:
        """The number of rows."""
        return len(self.psu)

    def __repr__(self) -> str:
        clusters, strata = len(self.stratum_of_psu), len(self.psu_counts)
        return f"<SurveyDesign: {len(self):,} rows, {clusters:,} PSUs, {strata:,} strata>"

    def subset(self, rows: ArrayLike) -> SurveyDesign:
        """The design of other rows of the same survey: a domain, or each woman's episodes.

        Every stratum keeps all its PSUs, even those left with no row, as in R's `subset`.

        Args:
            rows: A flag for each row, or the positions of the rows wanted, which may repeat.

        Returns:
            The design of those rows.

        Examples:
            >>> from cohortsim import estimators as est
            >>> design = est.SurveyDesign.of(psu=[number // 2 for number in range(40)])
            >>> design.subset([0, 1, 4]).psu.tolist()
            [0, 0, 2]
        """
        chosen: Flags | Ints = np.asarray(rows)
        if chosen.dtype == bool and chosen.shape != self.psu.shape:
            raise CohortsimError(f"rows has {chosen.size:,} flags where {len(self):,} are needed.")
        if chosen.dtype.kind not in "biu" or chosen.ndim != 1:
            raise CohortsimError("rows must be one column of True and False, or of positions.")
        return replace(self, psu=self.psu[chosen])

    @cached_property
    def psu_counts(self) -> Ints:
        """How many PSUs each stratum has in the whole survey."""
        return np.bincount(self.stratum_of_psu)

    @cached_property
    def clusters(self) -> int:
        """How many PSUs hold any of these rows."""
        return int(np.count_nonzero(np.bincount(self.psu)))

    @cached_property
    def degrees_of_freedom(self) -> int:
        """The PSUs that hold any of these rows, less their strata, as R's `degf`."""
        strata = np.count_nonzero(np.bincount(self.stratum_of_psu[self.psu]))
        return self.clusters - int(strata)

    @cached_property
    def stratum_factors(self) -> tuple[Floats, Floats]:
        """For each stratum, a and b such that it adds a * sum(z ** 2) - b * sum(z) ** 2."""
        counts = self.psu_counts
        others = np.maximum(counts - 1, 1)
        return counts / others, (counts > 1) / others

    def warn_if_few_clusters(self) -> None:
        """Warn if these rows leave too few degrees of freedom for normal intervals."""
        if self.degrees_of_freedom < FEWEST_DEGREES_OF_FREEDOM:
            values = {"clusters": self.clusters, "df": self.degrees_of_freedom}
            warn(FewClustersWarning(Note("estimator_caution.few_clusters", values)))

    def variance(self, influence: Floats) -> float:
        """The variance of one estimate, from each row's influence value times its weight."""
        return float(self.covariance(influence[:, None])[0, 0])

    def covariance(self, influence: Floats) -> Floats:
        """The covariance matrix of several estimates.

        Args:
            influence: Influence values times weights, with a row for each row of the design and
                a column for each estimate.
        """
        deviations = self.deviations(self.totals(influence))
        return deviations.T @ deviations

    def totals(self, influence: Floats) -> Floats:
        """The columns of `influence` added up by PSU, with a row for each PSU of the survey."""
        size = len(self.stratum_of_psu)
        totals = np.empty((influence.shape[1], size))
        for total, column in zip(totals, influence.T, strict=True):
            total[:] = np.bincount(self.psu, column, size)
        return totals.T

    def deviations(self, totals: Floats) -> Floats:
        """The PSUs' `totals`, centred and scaled so that each column's squares sum to its variance.

        This serves estimators that can add up by PSU without a value for every row.
        """
        counts = self.psu_counts
        means = np.add.reduceat(totals, np.cumsum(counts) - counts) / counts[:, None]
        means[counts == 1] = 0.0
        scale = np.sqrt(self.stratum_factors[0])
        return (totals - means[self.stratum_of_psu]) * scale[self.stratum_of_psu, None]

    def bootstrap_multipliers(self, generator: np.random.Generator) -> Floats:
        """What each row's weight is multiplied by in one resample of the survey (Rao and Wu).

        From a stratum's n PSUs, n - 1 are drawn with replacement and scaled up by n / (n - 1).
        A single PSU is dropped or doubled at even odds, which matches the rule for its variance.
        """
        counts = self.psu_counts
        firsts = np.cumsum(counts) - counts
        strata = np.repeat(np.arange(len(counts)), counts - 1)
        drawn = firsts[strata] + generator.integers(counts[strata])
        scale = self.stratum_factors[0][self.stratum_of_psu]
        multipliers = np.bincount(drawn, minlength=len(scale)) * scale
        single = firsts[counts == 1]
        multipliers[single] = 2 * generator.integers(2, size=len(single))
        return multipliers[self.psu]


Clusters: TypeAlias = ArrayLike | SurveyDesign | None
"""What an estimator takes as `psu=`."""


def as_design(
    psu: Clusters, survey_strata: ArrayLike | None, *, rows: int | None = None
) -> SurveyDesign | None:
    """The design that an estimator's `psu=` and `survey_strata=` describe, or None without them."""
    if psu is None and survey_strata is None:
        return None
    if not isinstance(psu, SurveyDesign):
        design = SurveyDesign.of(psu, survey_strata)
    elif survey_strata is None:
        design = psu
    else:
        raise CohortsimError("psu is a SurveyDesign, which has its strata. Drop survey_strata.")
    if rows is not None and len(design) != rows:
        name = "survey_strata" if psu is None else "psu"
        raise CohortsimError(f"{name} has {len(design):,} values where {rows:,} are needed.")
    return design
