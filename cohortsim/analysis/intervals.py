"""An estimate with its error and limits in each replicate, and the ways to find those limits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaincinv, stdtrit

from cohortsim.estimators.curves import Intervals
from cohortsim.support.arrays import Flags, Floats

FIELDS = ("estimate", "se", "lower", "upper")

# A mean is skewed enough to need gamma limits if it rests on the equivalent of fewer events than
# this, and on under a tenth of the women.
_RARE_EVENTS, _RARE_SHARE = 50, 0.1
_HANDFUL = 5


@dataclass(frozen=True)
class Settings:
    """What a user can choose about the figures. Runs and sweeps keep these defaults."""

    level: float = 0.95
    ci: str = "log-log"
    """The scale of a probability's interval."""
    variance: str | None = None
    """The formula for the variance of a cumulative incidence, if not the usual one."""
    at: Sequence[float] = ()
    """Ages at which to read the curves."""
    quantiles: Sequence[float] = ()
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
        """Leave the whole measure empty where `condition` holds. A later reason replaces this."""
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
    mean: Floats, variance: Floats, women: Floats | None, settings: Settings
) -> Estimate:
    """Give a mean with Bessel's correction and Student's t, as R's `t.test` does.

    Pass None for `women` if the variance is a survey's. Its limits are then normal.
    """
    se = np.sqrt(np.where(variance > 1e-13 * mean**2, variance, 0 * variance))
    if women is None:
        reach = settings.z * se
    else:
        se = np.where(women > 1, se * np.sqrt(women / (women - 1)), np.nan)
        counts, position = np.unique(women, return_inverse=True)  # Replicates share few counts.
        reach = stdtrit(counts - 1, 1 - settings.tail)[position] * se
    found = Estimate.of(mean, se, np.maximum(mean - reach, 0), mean + reach)
    return found.no_interval_if(np.isnan(se), "too_few")


def allowing_for_rarity(
    found: Estimate,
    women: Floats,
    settings: Settings,
    most: Floats | float,
    ceiling: float = np.inf,
) -> Estimate:
    """Give gamma limits to a mean that few women, or none, keep from zero or from `ceiling`.

    Such a mean is skewed like a count of (mean / se)^2 events, and its limits are that count's
    exact Poisson limits, to scale (Fay and Feuer, 1997). The far limit allows for one event more.
    A handful of events say little of how large that one could be, so it is then taken as `most`.
    """
    mean, se, lower, upper = found.values.copy()
    for bound, sign in ((0.0, 1), (ceiling, -1)):
        distance = abs(mean - bound)
        is_at_bound = distance <= 1e-12 * most
        events = np.where(is_at_bound, 0, (distance / se) ** 2)
        rare = np.isfinite(se) & (events < np.minimum(_RARE_EVENTS, _RARE_SHARE * women))
        one_more = np.where(is_at_bound, 0, distance / events)
        one_more = np.where(events < _HANDFUL, np.maximum(one_more, most / women), one_more)
        near = np.where(is_at_bound, 0, _gamma_quantile(distance, se**2, rare, settings.tail))
        far = _gamma_quantile(distance + one_more, se**2 + one_more**2, rare, 1 - settings.tail)
        limits = np.sort([bound + sign * near, bound + sign * far], axis=0)
        lower[rare], upper[rare] = limits[:, rare]
    values = np.array([mean, se, np.maximum(lower, 0), np.minimum(upper, ceiling)])
    return Estimate(values, found.reason)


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
    `all_followed` to the end, so elsewhere there is no interval.
    """
    at_an_end = (share == 0) | (share == 1)
    se = np.where(at_an_end, 0.0, np.sqrt(np.maximum(variance, 0)))
    lower, upper = Intervals(settings.ci, settings.level).around(share, se)
    binomial_limit = settings.tail ** (1 / women)
    lower = np.where(share == 1, binomial_limit, lower)
    upper = np.where(share == 0, 1 - binomial_limit, upper)
    found = Estimate.of(share, se, lower, upper)
    return found.no_interval_if(at_an_end & ~all_followed, "none_or_all")


def quantile_interval(age: Floats, lower: Floats, upper: Floats, settings: Settings) -> Estimate:
    """Give a quantile with its limits. Its error is that of a symmetric interval as wide."""
    found = Estimate.of(age, (upper - lower) / (2 * settings.z), lower, upper)
    found = found.no_interval_if(np.isnan(lower), "too_few")
    # A lower limit still says something of a quantile that is not reached, so it stays.
    return Estimate(found.values, "not_reached" if np.isnan(age[0]) else found.reason)
