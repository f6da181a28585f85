"""What replicates say of an estimator, each figure with its Monte Carlo error.

Replicates lie along the last axis, and are NaN where a measure is undefined. Each figure is
over the replicates in which it is defined.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from cohortsim.analysis.intervals import Settings
from cohortsim.support.arrays import Flags, Floats

_ROUNDING = 1e-9
_quiet = np.errstate(divide="ignore", invalid="ignore", over="ignore")


class _Moments(NamedTuple):
    """The moments of the values that are defined, along an array's last axis."""

    defined: Any
    """How many there are."""
    mean: Floats
    variance: Floats
    squares: Floats
    """Each value's squared deviation from the mean, or 0 where it is undefined."""


@_quiet
def _moments(values: Floats) -> _Moments:
    """Take the moments along the last axis, leaving out undefined values."""
    defined = np.isfinite(values)
    count = defined.sum(axis=-1)
    mean = np.where(defined, values, 0).sum(axis=-1) / count
    squares = np.where(defined, values - mean[..., None], 0) ** 2
    variance = squares.sum(axis=-1) / np.maximum(count - 1, 0)
    return _Moments(count, mean, variance, squares)


@_quiet
def share(hits: Flags, among: Flags) -> tuple[Floats, Floats]:
    """Give the share of `hits` in the replicates flagged by `among`, and its binomial error."""
    count = among.sum(axis=-1)
    found = (hits & among).sum(axis=-1) / count
    return found, np.sqrt(found * (1 - found) / count)


@_quiet
def performance(values: Floats, exact: Floats, significance: float) -> dict[str, Any]:
    """Work out the columns of a cell's summary.

    Args:
        values: An array whose axes are FIT_FIELDS, the measures and the replicates.
        exact: Each measure's exact value, or NaN if it has none.
        significance: The level below which a p-value counts towards the power.
    """
    estimate, se, lower, upper, p_value = values
    count, mean, variance, squares = _moments(estimate)
    sd = np.sqrt(variance)
    mc_se = np.sqrt(variance / count)
    # Divided by the count, this is the sampling variance of the variance.
    excess = (squares**2).sum(axis=-1) / count - variance**2 * (count - 3) / (count - 1)
    target = exact[:, None]
    _, mse, mse_variance, _ = _moments((estimate - target) ** 2)

    # A limit that is not reached leaves the interval open on that side.
    has_interval = np.isfinite(estimate) & ~(np.isnan(lower) & np.isnan(upper))
    slack = _ROUNDING * np.abs(target) + 1e-15
    misses = (lower > target + slack) | (upper < target - slack)
    coverage, coverage_se = share(~misses, has_interval & np.isfinite(target))
    power, power_se = share(p_value < significance, np.isfinite(p_value))
    return {
        "exact": exact,
        "mean": mean,
        "sd": sd,
        "mc_se": mc_se,
        "bias": mean - exact,
        "rmse": np.sqrt(mse),
        "coverage": coverage,
        "sd_se": _of_root(variance, excess / count),
        "bias_se": np.where(np.isfinite(exact), mc_se, np.nan),
        "rmse_se": _of_root(mse, mse_variance / count),
        "coverage_se": coverage_se,
        "model_se": np.sqrt(_moments(se**2).mean),
        "power": power,
        "power_se": power_se,
        "replicates": np.full(len(exact), estimate.shape[-1]),
        "undefined": estimate.shape[-1] - count,
        "no_interval": count - has_interval.sum(axis=-1),
    }


def _of_root(square: Floats, its_variance: Floats) -> Floats:
    """Give the standard error of the root of `square`, by the delta method."""
    error = np.sqrt(np.maximum(its_variance, 0))
    return np.where(square == 0, error, error / (2 * np.sqrt(square)))


@_quiet
def paired(differences: Floats) -> dict[str, Any]:
    """Give the mean of each measure's paired differences, with Student's 95% interval."""
    count, mean, variance, _ = _moments(differences)
    se = np.sqrt(variance / count)
    reach = stdtrit(count - 1, 0.975) * se
    return {
        "difference": mean,
        "se": se,
        "lower": mean - reach,
        "upper": mean + reach,
        "pairs": count,
        "undefined": differences.shape[-1] - count,
    }


@_quiet
def uncertainty(values: Floats, exact: Floats) -> dict[str, Any]:
    """Split each measure's spread into that from the drawn parameters and that from chance.

    Draws share their random numbers, so this is the analysis of variance of a crossed layout.

    Args:
        values: The estimates, in an array whose axes are the measures, draws and replicates.
        exact: The exact values, by measure and draw.
    """
    counts, means, variances, _ = _moments(values)
    draws, mean, between, _ = _moments(means)
    # What a replicate's random numbers add to every draw alike does not set the draws apart.
    common = _moments(np.moveaxis(values - means[..., None], 1, 2)).mean
    # The rest of the noise does, and is taken off the variance between their means.
    residual_variances = _moments(values - common[:, None]).variance
    own_noise = _moments(residual_variances / counts).mean * draws / (draws - 1)
    parameter = np.maximum(between - own_noise, 0)
    noise = _moments(variances).mean
    total = parameter + noise
    replicates, _, of_common, _ = _moments(common)
    lower, upper = np.transpose([_middle(row[np.isfinite(row)]) for row in means])
    return {
        "mean": mean,
        "mc_se": np.sqrt(of_common / replicates),
        "parameter_sd": np.sqrt(parameter),
        "lower": lower,
        "upper": upper,
        "noise_sd": np.sqrt(noise),
        "parameter_share": np.where(total > _ROUNDING**2, parameter / total, np.nan),
        "exact_sd": np.sqrt(_moments(exact).variance),
        "draws": draws,
        "undefined": values[0].size - counts.sum(axis=-1),
    }


def _middle(values: Floats) -> Floats:
    """Give the limits of the middle 95% of some values."""
    if len(values):
        return np.quantile(values, [0.025, 0.975])
    return np.full(2, np.nan)


@_quiet
def sizes_for(target: float, sizes: Floats, powers: Floats, counts: Floats) -> list[float]:
    """Find the size that has the power `target`, and its lower and upper limits.

    The limits are where those of Wilson's 95% interval for the power reach the target. For the
    size itself, half a replicate is added to each outcome: a share of 1 is no power of 1.

    Args:
        target: The power wanted.
        sizes: The numbers of women that were tried, in rising order.
        powers: The share of replicates that rejected at each size.
        counts: The number of replicates behind each share.
    """
    pull = Settings().z ** 2 / counts
    centre = (powers + pull / 2) / (1 + pull)
    reach = np.sqrt(pull * powers * (1 - powers) + pull**2 / 4) / (1 + pull)
    smoothed = (powers * counts + 0.5) / (counts + 1)
    curves = (smoothed, centre + reach, centre - reach)
    return [float(size_for(target, sizes, curve)) for curve in curves]


def size_for(target: float, sizes: Floats, powers: Floats) -> float:
    """Find the size from which power stays at `target` or above, or NaN if it is outside `sizes`.

    It interpolates between two sizes. A test's power is nearly a straight line on the probit
    scale against the root of the size.
    """
    below = np.flatnonzero(~(powers >= target))
    if not len(below) or below[-1] == len(sizes) - 1 or np.isnan(powers[below[-1]]):
        return math.nan
    pair = slice(below[-1], below[-1] + 2)
    probits = ndtri(np.clip(powers[pair], _ROUNDING, 1 - _ROUNDING))
    return math.ceil(np.interp(ndtri(target), probits, np.sqrt(sizes[pair])) ** 2 - 1e-9)
