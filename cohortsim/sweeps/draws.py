"""Draw the values of uncertain keys, spread more evenly than chance would spread them."""

from __future__ import annotations

from typing import Any

import numpy as np

from cohortsim.engines.streams import stream_key
from cohortsim.support.arrays import Floats
from cohortsim.sweeps.sweep_keys import Distribution, Draws

_EDGE = 2.0**-40  # The quantiles at 0 and 1 may be infinite.


def drawn(draws: Draws, seed: int) -> list[dict[str, float]]:
    """Give the value of each key in each draw. The order of the keys has no effect."""
    from scipy.stats import qmc

    keys = sorted(draws.values)
    if draws.method == "sobol":
        design = qmc.Sobol
    else:
        design = qmc.LatinHypercube
    points = design(len(keys), rng=int(stream_key(seed, "sweep", "draws"))).random(draws.count)
    points = np.clip(points, _EDGE, 1 - _EDGE)
    columns = {key: _quantiles(draws.values[key], points[:, keys.index(key)]) for key in keys}
    return [{key: columns[key][row] for key in draws.values} for row in range(draws.count)]


def _quantiles(distribution: Distribution, shares: Floats) -> list[float]:
    """Give the values below which these shares of a distribution lie."""
    if distribution.integers is not None:
        low, high = distribution.integers
        return [low + int(share * (high - low + 1)) for share in shares]
    with np.errstate(over="ignore"):
        values = _continuous_quantiles(distribution, shares)
    # Systems differ in the last digits, and a sweep must resume on another one.
    return [float(f"{value:.10g}") for value in values]


def _continuous_quantiles(distribution: Distribution, shares: Floats) -> Floats:
    """Translate a distribution's keys into SciPy's parameters, and take its quantiles."""
    from scipy import stats

    given: Any = getattr(distribution, distribution.kind)
    match distribution.kind:
        case "uniform":
            low, high = given
            return stats.uniform(low, high - low).ppf(shares)
        case "log_uniform":
            return stats.loguniform(*given).ppf(shares)
        case "triangular":
            low, mode, high = given
            return stats.triang((mode - low) / (high - low), low, high - low).ppf(shares)
        case "normal":
            return given.mean + given.sd * stats.norm.ppf(shares)
        case "lognormal":
            return given.median * np.exp(given.sdlog * stats.norm.ppf(shares))
        case "beta":
            return stats.beta(given.a, given.b).ppf(shares)
        case "gamma":
            return stats.gamma(given.shape, scale=given.scale).ppf(shares)
    raise NotImplementedError(distribution.kind)
