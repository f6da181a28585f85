"""Values drawn from distributions, spread more evenly than chance would spread them."""

from __future__ import annotations

from typing import Any

import numpy as np

from cohortsim.engines.streams import stream_key
from cohortsim.support.arrays import Floats
from cohortsim.sweeps.sweep_keys import Distribution, Draws

_EDGE = 2.0**-40


def drawn(draws: Draws, seed: int) -> list[dict[str, float]]:
    """The value of each key in each draw. The order in which keys are written has no effect."""
    from scipy.stats import qmc

    keys = sorted(draws.values)
    design = qmc.Sobol if draws.method == "sobol" else qmc.LatinHypercube
    points = design(len(keys), rng=int(stream_key(seed, "sweep", "draws"))).random(draws.count)
    points = np.clip(points, _EDGE, 1 - _EDGE)
    columns = {key: _quantiles(draws.values[key], points[:, keys.index(key)]) for key in keys}
    return [{key: columns[key][row] for key in draws.values} for row in range(draws.count)]


def _quantiles(distribution: Distribution, u: Floats) -> list[float]:
    from scipy import stats

    kind = distribution.kind
    given: Any = getattr(distribution, kind)
    if kind == "integers":
        return [given[0] + int(share * (given[1] - given[0] + 1)) for share in u]
    laws = {
        "uniform": lambda low, high: stats.uniform(low, high - low),
        "log_uniform": stats.loguniform,
        "triangular": lambda low, mode, high: stats.triang(
            (mode - low) / (high - low), low, high - low
        ),
        "beta": stats.beta,
        "gamma": lambda shape, scale: stats.gamma(shape, scale=scale),
    }
    with np.errstate(over="ignore"):
        if kind == "normal":
            values = given.mean + given.sd * stats.norm.ppf(u)
        elif kind == "lognormal":
            values = given.median * np.exp(given.sdlog * stats.norm.ppf(u))
        else:
            parameters = given if isinstance(given, tuple) else given.model_dump().values()
            values = laws[kind](*parameters).ppf(u)
    # Systems differ in the last digits, and a sweep must resume on another one.
    return [float(f"{value:.10g}") for value in values]
