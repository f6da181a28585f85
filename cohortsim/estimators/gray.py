"""Gray's test that groups have the same cumulative incidence of one cause."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from dataclasses import replace
from functools import partial
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError
from cohortsim.estimators.comparison import GroupTest, Scores, compare_groups
from cohortsim.estimators.curves import cause_position
from cohortsim.estimators.incidence import incidences
from cohortsim.estimators.inputs import Sample
from cohortsim.estimators.risk_table import Positions, just_before, ratio, tie_factor
from cohortsim.estimators.row_options import RowOptions
from cohortsim.estimators.survey import Clusters
from cohortsim.language import Note
from cohortsim.support.arrays import Floats, Ints


def gray_test(
    time: ArrayLike,
    cause: ArrayLike,
    group: ArrayLike,
    *,
    of: Hashable = 1,
    rho: float = 0.0,
    strata: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    weight_type: str = "frequency",
    psu: Clusters = None,
    survey_strata: ArrayLike | None = None,
    rounded: str | None = None,
    rounding: str | None = None,
    censored: Hashable = 0,
    causes: Iterable[Hashable] | None = None,
) -> GroupTest:
    """Test that groups have the same cumulative incidence of one cause (Gray, 1988).

    Args:
        time, cause, censored, causes: As in `cumulative_incidence`.
        group: Each row's group.
        of: The cause whose incidence is compared.
        rho: Times are weighed by (1 - F(t-)) ** rho, where F is the pooled incidence.
        strata: Each row's stratum. Groups are compared only within strata.
        entry, weights, rounded, rounding: As in `kaplan_meier`. Weights must count repeated rows.
        weight_type, psu, survey_strata: A survey's are refused, since Gray's variance has no
            design-based form. `fine_gray` takes them.

    Returns:
        The test, with `.statistic`, `.df`, `.p_value`, `.table` and `.plot()`.

    Examples:
        >>> test = gray_test([1, 2, 3, 4, 5, 6], [1, 1, 2, 1, 2, 0], list("aaabbb"))
        >>> test.table.observed.tolist(), test.df
        ([2.0, 1.0], 1)
    """
    if weight_type == "sampling" or psu is not None or survey_strata is not None:
        raise CohortsimError(
            "Gray's test has no variance for sampling weights, clusters or survey strata. Test the "
            "group's coefficient in fine_gray, or compare the groups' years lost with by_group."
        )
    if not (isinstance(rho, Real) and math.isfinite(rho)):
        raise CohortsimError(f"rho must be a number, not {rho!r}.")
    options = RowOptions(entry, weights, weight_type, rounded=rounded, rounding=rounding)
    sample = options.cause_sample(time, cause, censored, causes)
    position = cause_position(of, sample.causes)
    status = np.where(sample.status == position + 1, 1, 2 * (sample.status > 0))
    name = Note("estimator_test.gray", {"cause": str(sample.causes[position]), "rho": rho})
    two_causes = replace(sample, status=status, causes=(1, 2))
    return compare_groups(two_causes, group, strata, partial(_scores, rho), name)


def _scores(rho: float, sample: Sample, codes: Ints, groups: int) -> Scores:
    """Arrays have a row for each group and a column for each time."""
    rows = Positions.of(sample)
    tables = [rows.tally(sample.row_weights * (codes == group)) for group in range(groups)]
    at_risk = np.array([table.at_risk for table in tables])
    own, competing = (np.array([table.exits[cause] for table in tables]) for cause in (1, 2))
    survival = np.array([table.survival() for table in tables])
    before = just_before(survival, 1.0)
    if ((before == 0) & (at_risk > 0)).any():
        raise CohortsimError(
            "A group's survival reaches zero before some of its rows enter, so its incidence is "
            "undefined. Start from a later time, by raising the entries to it."
        )
    size = ratio(at_risk, before)  # The cohort that those at risk stand for.
    eligible = size * (1 - just_before(np.array([incidences(table)[0] for table in tables]), 0.0))
    events = own.sum(axis=0)
    total = size.sum(axis=0)
    expected = eligible * ratio(events, eligible.sum(axis=0))

    rises = events / total
    unfailed = 1 - np.cumsum(rises)
    unfailed_before = just_before(unfailed, 1.0)
    compared = (at_risk > 0).sum(axis=0) > 1
    with np.errstate(divide="ignore", invalid="ignore"):
        weight = np.where(compared, unfailed_before**rho, 0.0)
    if not np.isfinite(weight).all():
        raise CohortsimError(f"The pooled incidence reaches 1, so rho={rho:g} is undefined. Use 0.")

    # Group k's events move the scores at once, and again later through its estimated incidence.
    covariance = np.zeros((groups, groups))
    for k in range(groups):
        direct = weight * size[k] * ((np.arange(groups) == k)[:, None] - size / total)
        running = np.cumsum(direct * ratio(rises, unfailed_before), axis=1)
        later = running[:, -1:] - running
        odds = ratio(unfailed, survival[k])
        own_noise = ratio(rises, size[k]) * tie_factor(events, total * before[k])
        other_noise = ratio(competing[k], size[k] ** 2) * tie_factor(competing[k], at_risk[k])
        covariance += _outer_sum(direct + (1 - odds) * later, own_noise)
        covariance += _outer_sum(odds * later, other_noise)
    return Scores(own.sum(axis=1), expected.sum(axis=1), (own - expected) @ weight, covariance)


def _outer_sum(columns: Floats, weights: Floats) -> Floats:
    return (columns * weights) @ columns.T
