"""What replicates say of an estimator, each figure with its Monte Carlo error.

Replicates lie along the last axis, and are NaN where a measure is undefined. Each figure is
over the replicates in which it is defined.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from cohortsim.analysis.intervals import Settings
from cohortsim.support.arrays import Flags, Floats

_ROUNDING = 1e-9
_quiet = np.errstate(divide="ignore", invalid="ignore", over="ignore")


@_quiet
def _moments(values: Floats) -> tuple[Any, Floats, Floats, Floats]:
    """The count, the mean, the variance, and the squared deviations with 0 where undefined."""
    defined = np.isfinite(values)
    count = defined.sum(axis=-1)
    mean = np.where(defined, values, 0).sum(axis=-1) / count
    squares = np.where(defined, values - mean[..., None], 0) ** 2
    return count, mean, squares.sum(axis=-1) / np.maximum(count - 1, 0), squares


@_quiet
def share(hits: Flags, among: Flags) -> tuple[Floats, Floats]:
    count = among.sum(axis=-1)
    found = (hits & among).sum(axis=-1) / count
    return found, np.sqrt(found * (1 - found) / count)


@_quiet
def performance(values: Floats, exact: Floats, significance: float) -> dict[str, Any]:
    """The columns of the summary, from estimates, errors, limits and p-values by measure."""
    estimate, se, lower, upper, p_value = values
    count, mean, variance, squares = _moments(estimate)
    sd, mc_se = np.sqrt(variance), np.sqrt(variance / count)
    kurtosis = (squares**2).sum(axis=-1) / count - variance**2 * (count - 3) / (count - 1)
    truth = exact[:, None]
    _, mse, mse_variance, _ = _moments((estimate - truth) ** 2)

    # A limit that is not reached leaves the interval open on that side.
    has_interval = np.isfinite(estimate) & ~(np.isnan(lower) & np.isnan(upper))
    slack = _ROUNDING * np.abs(truth) + 1e-15
    misses = (lower > truth + slack) | (upper < truth - slack)
    coverage, coverage_se = share(~misses, has_interval & np.isfinite(truth))
    power, power_se = share(p_value < significance, np.isfinite(p_value))
    return {
        "exact": exact,
        "mean": mean,
        "sd": sd,
        "mc_se": mc_se,
        "bias": mean - exact,
        "rmse": np.sqrt(mse),
        "coverage": coverage,
        "sd_se": _of_root(variance, kurtosis / count),
        "bias_se": np.where(np.isfinite(exact), mc_se, np.nan),
        "rmse_se": _of_root(mse, mse_variance / count),
        "coverage_se": coverage_se,
        "model_se": np.sqrt(_moments(se**2)[1]),
        "power": power,
        "power_se": power_se,
        "replicates": np.full(len(exact), estimate.shape[-1]),
        "undefined": estimate.shape[-1] - count,
        "no_interval": count - has_interval.sum(axis=-1),
    }


def _of_root(square: Floats, its_variance: Floats) -> Floats:
    """The error of a square root, by the delta method."""
    error = np.sqrt(np.maximum(its_variance, 0))
    return np.where(square == 0, error, error / (2 * np.sqrt(square)))


@_quiet
def paired(differences: Floats) -> dict[str, Any]:
    """The mean difference, with Student's 95% interval."""
    count, mean, variance, _ = _moments(differences)
    se = np.sqrt(variance / count)
    reach = stdtrit(count - 1, 0.975) * se
    limits = {"lower": mean - reach, "upper": mean + reach}
    counts = {"pairs": count, "undefined": differences.shape[-1] - count}
    return {"difference": mean, "se": se, **limits, **counts}


@_quiet
def uncertainty(values: Floats, exact: Floats) -> dict[str, Any]:
    """Split the spread of `values`, by measure, draw and replicate, by its two sources.

    Draws share their random numbers, so this is the analysis of variance of a crossed layout.
    """
    counts, means, variances, _ = _moments(values)
    draws, mean, between, _ = _moments(means)
    common = _moments(np.moveaxis(values - means[..., None], 1, 2))[1]
    own_noise = _moments(_moments(values - common[:, None])[2] / counts)[1] * draws / (draws - 1)
    parameter, noise = np.maximum(between - own_noise, 0), _moments(variances)[1]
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
        "exact_sd": np.sqrt(_moments(exact)[2]),
        "draws": draws,
        "undefined": values[0].size - counts.sum(axis=-1),
    }


def _middle(values: Floats) -> Floats:
    return np.quantile(values, [0.025, 0.975]) if len(values) else np.full(2, np.nan)


@_quiet
def sizes_for(target: float, sizes: Floats, powers: Floats, counts: Floats) -> list[float]:
    """The size with the power `target`, and its limits, from those of Wilson's 95% interval.

    Half a replicate is added to each outcome, as a share of 1 does not mean a power of 1.
    """
    pull = Settings().z ** 2 / counts
    centre = (powers + pull / 2) / (1 + pull)
    reach = np.sqrt(pull * powers * (1 - powers) + pull**2 / 4) / (1 + pull)
    curves = (powers * counts + 0.5) / (counts + 1), centre + reach, centre - reach
    return [float(size_for(target, sizes, curve)) for curve in curves]


def size_for(target: float, sizes: Floats, powers: Floats) -> float:
    """Where power reaches `target` for good, or NaN if that is not between two of `sizes`.

    A test's power is nearly a straight line on the probit scale against the root of the size.
    """
    below = np.flatnonzero(~(powers >= target))
    if not len(below) or below[-1] == len(sizes) - 1 or np.isnan(powers[below[-1]]):
        return math.nan
    pair = slice(below[-1], below[-1] + 2)
    probits = ndtri(np.clip(powers[pair], _ROUNDING, 1 - _ROUNDING))
    return math.ceil(np.interp(ndtri(target), probits, np.sqrt(sizes[pair])) ** 2 - 1e-9)
