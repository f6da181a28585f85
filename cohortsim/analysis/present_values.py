"""The interval of a mean present value, whose amounts may be of either sign, and rare."""

from __future__ import annotations

import math

import numpy as np

from cohortsim.analysis.cohort_statistics import CohortStatistics
from cohortsim.analysis.intervals import Estimate, allowing_for_skew, mean_interval
from cohortsim.analysis.tallies.cells import COUNT
from cohortsim.model.valuation import Valuation
from cohortsim.support.arrays import Floats


def value_interval(women: CohortStatistics, position: int) -> Estimate:
    """Give the mean of one of the design's `values`, with its error and limits."""
    valuation = women.design.values[position]
    means, size = women.lifetime, women.life.summary.women
    found = mean_interval(
        means.values.value[:, position],
        means.values.variance[:, position],
        women.life.sample_size(size),
        women.settings,
        least=-math.inf,
    )
    found = allowing_for_skew(found, means.third_moments[:, position], size, women.settings)
    mean, se, lower, upper = found.values

    # What nobody was paid adds nothing to the error, and yet a few in so many might have been.
    unseen = _unseen_payments(women, valuation) * -math.log(women.settings.tail) / size
    lower = mean - np.hypot(mean - lower, unseen.min(axis=0, initial=0))
    upper = mean + np.hypot(upper - mean, unseen.max(axis=0, initial=0))
    amounts = [*valuation.per_year, *valuation.on_event]
    if min(amounts) >= 0:
        lower = np.maximum(lower, 0)
    if max(amounts) <= 0:
        upper = np.minimum(upper, 0)
    found = Estimate(np.array([mean, se, lower, upper]), found.reason)
    return found.no_interval_if(se == 0, "no_variation")


def _unseen_payments(women: CohortStatistics, valuation: Valuation) -> Floats:
    """Find what one woman could get from each state and event that nobody had, by replicate."""
    design, tally = women.design, women.tally
    assert tally is not None
    years = np.minimum(women.life.summary.last_age - design.origin, design.longest_time)
    annuity = valuation.of_stay(np.zeros(1), years)
    is_unseen = ~tally.exposure.any(axis=2).T
    payments = list(np.outer(valuation.per_year, annuity) * is_unseen)
    for event in np.flatnonzero(valuation.on_event).tolist():
        is_unseen = ~tally.exits_by([event])[..., COUNT].any(axis=1)
        payments.append(valuation.on_event[event] * is_unseen)
    return np.array(payments)
