"""Read probabilities, means and medians off a wait's curves, or say why the data cannot tell.

A curve stops with the last woman at risk, and is unsteady wherever very few are. The rules here
keep that from passing for a precise figure.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from cohortsim.analysis.curves import Curves, Wait
from cohortsim.analysis.intervals import (
    FIELDS,
    Estimate,
    allowing_for_rarity,
    mean_interval,
    quantile_interval,
    share_interval,
)
from cohortsim.model.transition_hazards import SAME_MOMENT
from cohortsim.support.arrays import Flags, Floats

MOST_UNSEEN = 0.05
"""Leave a measure empty if its curve could still fall by more than this after the last woman."""

FEWEST_FOR_A_MEAN_AGE = 3
"""With two events, the interval of their mean age is vast and still covers too seldom."""

# Leave out the interval if the curve could move by more than this, over the root of the number of
# women, at ages where the risk set is sparse. A share's standard error is at most half of it.
_MOST_WHILE_SPARSE = 1.0
# What happens at the start carries into all that follows, so less of it is tolerated.
_MOST_AT_A_SPARSE_START = 0.3
_MOST_UNSEEN_IN_ERRORS = 0.25


def crude_probability(wait: Wait) -> Estimate:
    """Estimate the cumulative incidence at the horizon."""
    summary = wait.summary
    all_followed = (summary.partly_seen == 0) & (not wait.is_linearised)
    found = share_interval(
        summary.crude, summary.crude_variance, summary.women, all_followed, wait.settings
    )
    found = found.no_interval_if(_crude_unseen(wait) > _MOST_UNSEEN_IN_ERRORS * found.se, "ran_out")
    return if_followed_to_the_end(found, wait)


def net_probability(wait: Wait) -> Estimate:
    """Estimate one minus Kaplan-Meier's curve at the horizon."""
    summary = wait.summary
    all_followed = (summary.partly_seen + summary.early_competing == 0) & (not wait.is_linearised)
    survival = share_interval(
        1 - summary.net, summary.net_variance, summary.women, all_followed, wait.settings
    )
    found = survival.complement()
    unseen = (1 - summary.net) * wait.chance_after_last
    could_fall = summary.net_sparse_survival * wait.chance_between(
        summary.net_sparse_from, wait.horizon
    )
    did_fall = summary.net_sparse_survival - (1 - summary.net)
    is_sparse = _is_sparse_start(wait) | _is_too_much(np.maximum(could_fall, did_fall), wait)
    found = found.no_interval_if(is_sparse, "few_at_risk")
    found = found.no_interval_if(unseen > _MOST_UNSEEN_IN_ERRORS * found.se, "ran_out")
    return found.empty_if(unseen > MOST_UNSEEN, "ran_out").empty_if(wait.nobody_at_risk, "nobody")


def mean_age(wait: Wait) -> Estimate:
    """Estimate the mean of the cumulative incidence curve."""
    summary = wait.summary
    size = wait.sample_size(summary.events)
    found = mean_interval(summary.mean_age, summary.mean_variance, size, wait.settings)
    found = found.no_interval_if(found.se == 0, "no_variation")
    found = found.no_interval_if(summary.events < FEWEST_FOR_A_MEAN_AGE, "too_few")
    return if_followed_to_the_end(found.empty_if(summary.events == 0, "no_events"), wait)


def median(wait: Wait) -> Estimate:
    """Estimate Kaplan-Meier's median, with the limits of Brookmeyer and Crowley."""
    summary = wait.summary
    found = quantile_interval(
        summary.median, summary.median_lower, summary.median_upper, wait.settings
    )
    found = found.no_interval_if(_is_sparse_start(wait), "few_at_risk")
    if wait.design.has_fixed_waits:
        found = found.no_interval_if(_median_is_tied(wait), "tied")
    found = found.empty_if(summary.events == 0, "no_events")
    return found.empty_if(wait.nobody_at_risk, "nobody")


def _median_is_tied(wait: Wait) -> Flags:
    """Whether the curve falls past the median and its limits in one step."""
    summary = wait.summary
    is_apart = summary.median_upper - summary.median_lower > SAME_MOMENT
    falls_to_zero = np.isnan(summary.median_lower) & (summary.events >= FEWEST_FOR_A_MEAN_AGE)
    return falls_to_zero | (np.isfinite(summary.median_upper) & ~is_apart)


def restricted_mean(wait: Wait) -> Estimate:
    """Estimate the mean years from the origin to the end of the wait, or to the horizon."""
    summary = wait.summary
    years = summary.restricted_mean - wait.origin
    size = wait.sample_size(summary.women)
    found = mean_interval(years, summary.restricted_variance, size, wait.settings)
    if wait.events:  # Otherwise nothing ends the wait, and its length is certain.
        found = as_years(found, wait)
    found = if_followed_to_the_end(found, wait)
    if wait.design.is_inferred:  # Nothing bounds the hazard after a file's last exit.
        stops_short = (summary.remaining > 0) & ~wait.reaches(wait.horizon)
        found = found.empty_if(stops_short, "ran_out")
    return found.empty_if(starts_late(wait), "late_start")


def as_years(found: Estimate, wait: Wait) -> Estimate:
    """Mend the limits of mean years that few women, or none, keep from zero or from the most."""
    summary = wait.summary
    span = wait.horizon - wait.origin
    if wait.design.windows:
        span = wait.design.longest_time
    longest = np.minimum(summary.last_age - wait.origin, span)
    found = allowing_for_rarity(found, summary.women, wait.settings, longest, ceiling=span)
    has_no_width = found.values[2] == found.values[3]
    all_followed = (summary.partly_seen == 0) & (not wait.is_linearised)
    return found.no_interval_if(has_no_width | ((found.se == 0) & ~all_followed), "no_variation")


def survival_at(wait: Wait, age: float) -> Estimate:
    """Read Kaplan-Meier's curve at an age that follow-up reaches, or by which it is zero."""
    found = read_curves(wait, lambda curves: curves.survival_at(age))
    found = found.empty_if(_is_before_the_start(wait, age), "late_start")
    return found.empty_if(~wait.reaches(age) & (wait.summary.net < 1), "ran_out")


def crude_at(wait: Wait, age: float) -> Estimate:
    """Read the cumulative incidence at an age that follow-up reaches, or by which all have left."""
    found = read_curves(wait, lambda curves: curves.crude_at(age))
    found = found.empty_if(_is_before_the_start(wait, age), "late_start")
    return found.empty_if(~wait.reaches(age) & (wait.summary.remaining > 0), "ran_out")


def net_years_until(wait: Wait, age: float) -> Estimate:
    """Estimate the area under Kaplan-Meier's curve, from the origin to an age."""

    def read(curves: Curves) -> Estimate:
        end = min(age, wait.summary.last_age[curves.replicate])
        area = curves.net.restricted_mean(end).iloc[0]
        size = wait.sample_size(wait.summary.women[[curves.replicate]])
        years = np.array([area["estimate"] - wait.origin])
        return mean_interval(years, np.array([area["se"] ** 2]), size, wait.settings)

    found = read_curves(wait, read).empty_if(starts_late(wait), "late_start")
    return found.empty_if(~wait.reaches(age) & (wait.summary.net < 1), "ran_out")


def read_curves(wait: Wait, read: Callable[[Curves], Estimate]) -> Estimate:
    """Read any figure off each replicate's whole curves. This is the slow and general way."""
    values = np.full((len(FIELDS), len(wait.summary)), np.nan)
    reason = None
    for replicate in np.flatnonzero(~wait.nobody_at_risk):
        found = read(wait.curves(int(replicate)))
        values[:, replicate] = found.values[:, 0]
        if replicate == 0:
            reason = found.reason
    found = Estimate(values, reason)
    found = found.no_interval_if(np.isnan(values[2]), "none_or_all")
    return found.empty_if(wait.nobody_at_risk, "nobody")


def if_followed_to_the_end(found: Estimate, wait: Wait) -> Estimate:
    """Empty a figure of the whole incidence curve, or its interval, if too few were followed."""
    summary = wait.summary
    could_rise = summary.crude_sparse_survival * wait.chance_while_sparse_at_last
    moves_while_sparse = np.maximum(could_rise, summary.crude_sparse_incidence)
    is_sparse = _is_sparse_start(wait) | _is_too_much(moves_while_sparse, wait)
    found = found.no_interval_if(is_sparse, "few_at_risk")
    found = found.empty_if(_crude_unseen(wait) > MOST_UNSEEN, "ran_out")
    return found.empty_if(wait.nobody_at_risk, "nobody")


def starts_late(wait: Wait) -> bool:
    """Whether a file's group is first seen so late that years from the origin would be too many."""
    if wait.chance_before_first == 0:
        return False
    tolerated = min(_MOST_AT_A_SPARSE_START / math.sqrt(wait.summary.women[0]), MOST_UNSEEN)
    return wait.chance_before_first > tolerated


def _is_before_the_start(wait: Wait, age: float) -> bool:
    return wait.origin < age <= wait.first_age


def _crude_unseen(wait: Wait) -> Floats:
    """Bound how far the incidence could still rise after the last woman at risk."""
    return wait.summary.remaining * wait.chance_after_last


def _is_sparse_start(wait: Wait) -> Flags:
    """Whether much can happen before enough women have entered."""
    summary = wait.summary
    fall = np.maximum(summary.sparse_fall, wait.chance_while_sparse_at_first)
    return fall > _MOST_AT_A_SPARSE_START / np.sqrt(summary.women)


def _is_too_much(movement: Floats, wait: Wait) -> Flags:
    return movement > _MOST_WHILE_SPARSE / np.sqrt(wait.summary.women)
