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
from cohortsim.estimators.inputs import Sample, event_sample, position_of
from cohortsim.estimators.risk_table import Positions, RiskTable, just_before, tie_factor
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
) -> GroupTest:
    """Test that two or more groups have the same hazard, within each of the `strata`.

    `method` weighs each event time: "logrank" by 1, "wilcoxon" (Gehan-Breslow) by the number at
    risk n, "tarone-ware" by its root, "peto" by the product of 1 - d / (n + 1), and
    "fleming-harrington" by S(t-)**p (1 - S(t-))**q, with p and q zero unless given.
    The variance is hypergeometric, or robust for sampling weights.
    """
    position_of(method, METHODS, "method")
    p, q = _powers(method, p, q)
    sample = event_sample(time, event, entry=entry, weights=weights, weight_type=weight_type)
    one_row = float(sample.row_weights.mean()) if sample.sampling else 1.0
    weigh = partial(_time_weights, method, p, q, one_row)
    name = Note(f"estimator_test.{method}", {"p": p, "q": q})
    return compare_groups(sample, group, strata, partial(_scores, weigh), name)


def _powers(method: str, p: float | None, q: float | None) -> tuple[float, float]:
    if (p is None and q is None) == (method == "fleming-harrington"):
        raise CohortsimError("Give p or q with method='fleming-harrington', and only with it.")
    for power in (p or 0, q or 0):
        if not (isinstance(power, Real) and 0 <= power < math.inf):
            raise CohortsimError(f"p and q must be numbers from 0 up, not {power!r}.")
    return p or 0.0, q or 0.0


def _time_weights(method: str, p: float, q: float, one_row: float, pooled: RiskTable) -> Floats:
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
    rows = Positions.of(sample)
    pooled = rows.tally(sample.row_weights)
    weight, events = weigh(pooled), pooled.events
    shares, observed, score = np.empty((groups, len(events))), np.empty(groups), np.empty(groups)
    for group in range(groups):
        own = rows.tally(sample.row_weights * (codes == group))
        shares[group] = own.at_risk / pooled.at_risk
        observed[group] = own.events.sum()
        score[group] = weight @ (own.events - shares[group] * events)
    if sample.sampling:
        residuals = _score_residuals(rows, codes, shares, weight, events / pooled.at_risk)
        residuals *= sample.row_weights
        covariance = residuals @ residuals.T
    else:
        covariance = (
            -(shares * (weight**2 * events * tie_factor(events, pooled.at_risk))) @ shares.T
        )
        # Rows sum to zero. This way a group that is only ever alone has no variance, exactly.
        np.fill_diagonal(covariance, 0.0)
        np.fill_diagonal(covariance, -covariance.sum(axis=1))
    return Scores(observed, shares @ events, score, covariance)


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
