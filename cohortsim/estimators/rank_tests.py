"""The log-rank test and its weighted relatives."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError
from cohortsim.estimators.comparison import GroupTest, Scores, compare_groups
from cohortsim.estimators.inputs import Sample, position_of
from cohortsim.estimators.risk_table import Positions, RiskTable, just_before, tie_factor
from cohortsim.estimators.row_options import RowOptions
from cohortsim.estimators.survey import Clusters
from cohortsim.language import Note
from cohortsim.support.arrays import Floats, Ints

METHODS = ("logrank", "wilcoxon", "tarone-ware", "peto", "fleming-harrington")


def logrank(
    time: ArrayLike,
    event: ArrayLike,
    group: ArrayLike,
    *,
    method: str = "logrank",
    p: float | None = None,
    q: float | None = None,
    strata: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    weight_type: str = "frequency",
    psu: Clusters = None,
    survey_strata: ArrayLike | None = None,
    rounded: str | None = None,
    rounding: str | None = None,
) -> GroupTest:
    """Test that two or more groups have the same hazard.

    The variance is hypergeometric, or for a survey's rows robust or design-based.

    Args:
        time, event: When each row ends, and whether in the event.
        group: Each row's group.
        method: How each event time is weighed: "logrank" by 1, "wilcoxon" (Gehan-Breslow) by the
            number at risk n, "tarone-ware" by its root, "peto" by the product of 1 - d / (n + 1),
            and "fleming-harrington" by S(t-)**p (1 - S(t-))**q.
        p, q: The powers of "fleming-harrington", each zero unless given.
        strata: Each row's stratum. Groups are compared only within strata. This adjusts for a
            covariate, and is not the survey's design.
        entry, weights, weight_type, psu, survey_strata, rounded, rounding: As in `kaplan_meier`.

    Returns:
        The test, with `.statistic`, `.df`, `.p_value`, `.table` and `.plot()`.

    Examples:
        >>> test = logrank([1, 2, 3, 4, 5, 6], [1, 1, 1, 1, 1, 0], list("aaabbb"))
        >>> round(test.statistic, 3), test.df
        (5.052, 1)
    """
    position_of(method, METHODS, "method")
    p, q = _powers(method, p, q)
    options = RowOptions(entry, weights, weight_type, psu, survey_strata, rounded, rounding)
    sample = options.event_sample(time, event)
    if sample.sampling:
        one_row = float(sample.row_weights.mean())
    else:
        one_row = 1.0
    weigh = partial(_time_weights, method, p, q, one_row)
    name = Note(f"estimator_test.{method}", {"p": p, "q": q})
    return compare_groups(sample, group, strata, partial(_scores, weigh), name)


def _powers(method: str, p: float | None, q: float | None) -> tuple[float, float]:
    """Fleming and Harrington's powers, checked. They are zero for the other methods."""
    if (p is None and q is None) == (method == "fleming-harrington"):
        raise CohortsimError("Give p or q with method='fleming-harrington', and only with it.")
    for power in (p or 0, q or 0):
        if not (isinstance(power, Real) and 0 <= power < math.inf):
            raise CohortsimError(f"p and q must be numbers from 0 up, not {power!r}.")
    return p or 0.0, q or 0.0


def _time_weights(method: str, p: float, q: float, one_row: float, pooled: RiskTable) -> Floats:
    """The weight of each time in the test. `one_row` is the typical weight of a single row."""
    if method == "wilcoxon":
        return pooled.at_risk
    if method == "tarone-ware":
        return np.sqrt(pooled.at_risk)
    if method == "peto":
        return np.cumprod(1 - pooled.events / (pooled.at_risk + one_row), dtype=float)
    survival = just_before(pooled.survival(), 1.0)
    return survival**p * (1 - survival) ** q


def _scores(
    weigh: Callable[[RiskTable], Floats], sample: Sample, codes: Ints, groups: int
) -> Scores:
    """Each group's weighted sum of events less those expected, within one stratum."""
    rows = Positions.of(sample)
    pooled = rows.tally(sample.row_weights)
    weight = weigh(pooled)
    events = pooled.events
    shares = np.empty((groups, len(events)))
    observed = np.empty(groups)
    score = np.empty(groups)
    for group in range(groups):
        own = rows.tally(sample.row_weights * (codes == group))
        shares[group] = own.at_risk / pooled.at_risk
        observed[group] = own.events.sum()
        score[group] = weight @ (own.events - shares[group] * events)
    expected = shares @ events
    if sample.needs_influence:
        residuals = _score_residuals(rows, codes, shares, weight, events / pooled.at_risk)
        return Scores(observed, expected, score, residuals=residuals)
    covariance = -(shares * (weight**2 * events * tie_factor(events, pooled.at_risk))) @ shares.T
    # Rows sum to zero. This way a group that is only ever alone has no variance, exactly.
    np.fill_diagonal(covariance, 0.0)
    np.fill_diagonal(covariance, -covariance.sum(axis=1))
    return Scores(observed, expected, score, covariance)


def _score_residuals(
    rows: Positions, codes: Ints, shares: Floats, weight: Floats, hazard: Floats
) -> Floats:
    """What each row adds to each group's score: its event, less its due while at risk."""
    first = 0 if rows.first is None else rows.first
    residuals = np.empty((len(shares), len(codes)))
    for group, share in enumerate(shares):
        contrasts = weight * np.array([-share, 1 - share])
        due = np.pad(np.cumsum(contrasts * hazard, axis=1), ((0, 0), (1, 0)))
        inside = (codes == group).astype(np.intp)
        residuals[group] = rows.status * contrasts[inside, rows.last]
        residuals[group] -= due[inside, rows.last + 1] - due[inside, first]
    return residuals
