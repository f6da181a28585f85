"""An estimate with its error and limits in each replicate, and the ways to find those limits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, gammaincinv, stdtrit

from cohortsim.estimators.curves import Intervals
from cohortsim.support.arrays import Flags, Floats

FIELDS = ("estimate", "se", "lower", "upper")

# A mean is skewed enough to need gamma limits if it rests on the equivalent of fewer events than
# this, and on under a tenth of the women.
_RARE_EVENTS, _RARE_SHARE = 50, 0.1
# The same share for a mean that is judged by its skewness. It is that of values skewed by sqrt(2).
_SKEWED_SHARE = 0.5
# Fewer events than this say little of how large one more could be.
_HANDFUL = 5
# Under this share of the women, log-log limits of a handful can cover as little as 87%.
_TINY_SHARE = 0.01
# A variance under this share of the squared mean is rounding error: all the values are the same.
_NEGLIGIBLE_VARIANCE = 1e-13


@dataclass(frozen=True)
class Settings:
    """What a user can choose about the figures. Runs and sweeps keep these defaults."""

    level: float = 0.95
    """The confidence level of every interval."""
    ci: str = "log-log"
    """The scale of a probability's interval."""
    variance: str | None = None
    """The formula for the variance of a cumulative incidence, if not the usual one."""
    at: Sequence[float] = ()
    """Ages at which to read the curves."""
    quantiles: Sequence[float] = ()
    """Shares, such as 0.25, for which to give the age by which that many have had the event."""
    until: float | None = None
    """The age up to which to give each event's restricted mean."""
    last_months: int | None = None
    """How many months before the interview the period rates cover."""

    @property
    def tail(self) -> float:
        """The chance that an interval misses on one side."""
        return (1 - self.level) / 2

    @property
    def z(self) -> float:
        """How many standard errors a normal interval reaches."""
        return NormalDist().inv_cdf(1 - self.tail)


@dataclass(frozen=True, eq=False)
class Estimate:
    """One measure in each replicate. NaN stands for an empty cell."""

    values: Floats
    """A row for each of FIELDS, and a column for each replicate."""
    reason: str | None = None
    """Why the first replicate lacks its estimate, or else its interval: a key in `why_empty`."""

    @classmethod
    def of(cls, estimate: ArrayLike, se: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> Estimate:
        """Put the four figures together."""
        return cls(np.array([estimate, se, lower, upper], float).reshape(len(FIELDS), -1))

    @property
    def estimate(self) -> Floats:
        """The point estimate in each replicate."""
        return self.values[0]

    @property
    def se(self) -> Floats:
        """The standard error in each replicate."""
        return self.values[1]

    def empty_if(self, condition: Flags | bool, reason: str) -> Estimate:
        """Leave the whole measure empty where `condition` holds.

        `reason` is kept only if the first replicate is emptied, and then replaces any earlier one.
        """
        chosen = np.broadcast_to(condition, self.estimate.shape)
        return Estimate(np.where(chosen, np.nan, self.values), reason if chosen[0] else self.reason)

    def no_interval_if(self, condition: Flags | bool, reason: str) -> Estimate:
        """Keep the estimate, but leave its error and limits empty, where `condition` holds."""
        chosen = condition & np.isfinite(self.estimate)
        values = self.values.copy()
        values[1:, chosen] = np.nan
        return Estimate(values, reason if chosen[0] else self.reason)

    def complement(self) -> Estimate:
        """Give one minus a probability."""
        estimate, se, lower, upper = self.values
        return Estimate(np.array([1 - estimate, se, 1 - upper, 1 - lower]), self.reason)


def mean_interval(
    mean: Floats, variance: Floats, women: Floats | None, settings: Settings, least: float = 0.0
) -> Estimate:
    """Give a mean with Bessel's correction and Student's t, as R's `t.test` does.

    `variance` is that of the mean, before the correction, and `women` is the sample size. Pass None
    for `women` if the variance is a survey's. Its limits are then normal. None is below `least`.
    """
    zero_or_nan = 0 * variance  # An unknown variance must stay unknown.
    se = np.sqrt(np.where(variance > _NEGLIGIBLE_VARIANCE * mean**2, variance, zero_or_nan))
    if women is None:
        reach = settings.z * se
    else:
        se = np.where(women > 1, se * np.sqrt(women / (women - 1)), np.nan)
        # Find Student's quantile once for each sample size, which many replicates share.
        sizes, size_of_replicate = np.unique(women, return_inverse=True)
        reach = stdtrit(sizes - 1, 1 - settings.tail)[size_of_replicate] * se
    found = Estimate.of(mean, se, np.maximum(mean - reach, least), mean + reach)
    return found.no_interval_if(np.isnan(se), "too_few")


def allowing_for_rarity(
    found: Estimate,
    women: Floats,
    settings: Settings,
    most: Floats | float,
    ceiling: float = np.inf,
) -> Estimate:
    """Replace a mean's limits by gamma limits, where it rests on rare events.

    That is where all but a few women have the value 0, or all but a few have the value `ceiling`.
    Such a mean is skewed like a count of (mean / se)^2 events, and its limits are that count's
    exact Poisson limits, to scale (Fay and Feuer, 1997). The far limit allows for one event more.
    A handful of events say little of how large that one could be, so it is then taken as `most`.

    Args:
        found: The mean, with its usual limits.
        women: The number of women in each replicate.
        settings: Gives the level.
        most: The most that one event can add to a woman's value: 1 for a count.
        ceiling: The highest value that a woman can have, such as all the years observed.
    """
    mean, se, lower, upper = found.values.copy()
    # Measure the mean up from zero, and then down from the ceiling.
    for bound, direction in ((0.0, 1), (ceiling, -1)):
        distance = abs(mean - bound)
        is_at_bound = distance <= 1e-12 * most
        events = np.where(is_at_bound, 0, (distance / se) ** 2)
        rare = np.isfinite(se) & (events < np.minimum(_RARE_EVENTS, _RARE_SHARE * women))
        per_event = np.where(is_at_bound, 0, distance / events)
        one_more = np.where(events < _HANDFUL, np.maximum(per_event, most / women), per_event)
        # The two limits, as distances from the bound.
        near = np.where(is_at_bound, 0, _gamma_quantile(distance, se**2, rare, settings.tail))
        far = _gamma_quantile(distance + one_more, se**2 + one_more**2, rare, 1 - settings.tail)
        limits = np.sort([bound + direction * near, bound + direction * far], axis=0)
        lower[rare], upper[rare] = limits[:, rare]
    values = np.array([mean, se, np.maximum(lower, 0), np.minimum(upper, ceiling)])
    return Estimate(values, found.reason)


def allowing_for_skew(
    found: Estimate, third_moment: Floats, women: Floats, settings: Settings
) -> Estimate:
    """Replace a mean's limits by gamma limits, where a few women's values lie far to one side.

    A count of k events has the skewness 1 / sqrt(k). So the mean is taken as the count that is as
    skewed as it is, shifted and scaled, and given that count's exact Poisson limits. Unlike
    `allowing_for_rarity`, this needs no bound from which to measure.
    """
    mean, se, lower, upper = found.values.copy()
    events = se**6 / third_moment**2
    skewed = (se > 0) & (events < np.minimum(_RARE_EVENTS, _SKEWED_SHARE * women))
    events = events[skewed]
    per_event = np.sign(third_moment[skewed]) * se[skewed] / np.sqrt(events)
    counts = gammaincinv([events, events + 1], [[settings.tail], [1 - settings.tail]])
    lower[skewed], upper[skewed] = np.sort(mean[skewed] + per_event * (counts - events), axis=0)
    return Estimate(np.array([mean, se, lower, upper]), found.reason)


def _gamma_quantile(mean: Floats, variance: Floats, wanted: Flags, chance: float) -> Floats:
    """Find a quantile of the gamma distribution with this mean and variance, where `wanted`."""
    quantiles = np.full(len(mean), np.nan)
    scale = variance[wanted] / mean[wanted]
    quantiles[wanted] = scale * gammaincinv(mean[wanted] / scale, chance)
    return quantiles


def share_interval(
    share: Floats, variance: Floats, women: Floats, all_followed: Flags, settings: Settings
) -> Estimate:
    """Give a probability, with limits on the scale that `settings` chooses.

    For none or all of the women, give the exact binomial limit. That holds only where they were
    `all_followed` to the end, so elsewhere there is no interval. Exact limits also replace log-log
    ones for a handful of many women, or all but a handful.
    """
    at_an_end = (share == 0) | (share == 1)
    se = np.where(at_an_end, 0.0, np.sqrt(np.maximum(variance, 0)))
    lower, upper = Intervals(settings.ci, settings.level).around(share, se)
    binomial_limit = settings.tail ** (1 / women)
    lower = np.where(share == 1, binomial_limit, lower)
    upper = np.where(share == 0, 1 - binomial_limit, upper)
    fewer = np.minimum(share, 1 - share)
    is_handful = (np.rint(fewer * women) < _HANDFUL) & (fewer < _TINY_SHARE)
    exact = is_handful & all_followed & ~at_an_end & (settings.ci == "log-log")
    hits, misses = (share * women)[exact], ((1 - share) * women)[exact]
    lower[exact] = betaincinv(hits, misses + 1, settings.tail)
    upper[exact] = betaincinv(hits + 1, misses, 1 - settings.tail)
    found = Estimate.of(share, se, lower, upper)
    return found.no_interval_if(at_an_end & ~all_followed, "none_or_all")


def quantile_interval(age: Floats, lower: Floats, upper: Floats, settings: Settings) -> Estimate:
    """Give a quantile with its limits. Its error is that of a symmetric interval as wide."""
    found = Estimate.of(age, (upper - lower) / (2 * settings.z), lower, upper)
    found = found.no_interval_if(np.isnan(lower), "too_few")
    # A lower limit still says something of a quantile that is not reached, so it stays.
    return Estimate(found.values, "not_reached" if np.isnan(age[0]) else found.reason)
