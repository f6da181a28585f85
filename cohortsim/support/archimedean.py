"""Arithmetic of Archimedean copulas, for simulating them and for estimating under them."""

import math

import numpy as np

from cohortsim.support.arrays import Floats


def log_complement(x: Floats | float) -> Floats:
    """Compute log(1 - exp(-x)), without loss of precision for a small or a large x."""
    with np.errstate(divide="ignore"):
        return np.where(x < math.log(2), np.log(-np.expm1(-x)), np.log1p(-np.exp(-x)))


def frank_theta(tau: float) -> float:
    """Find the parameter of Frank's copula that has Kendall's `tau`.

    It solves tau = 1 - 4 (1 - D(theta)) / theta, where D is Debye's function of order 1.
    """
    from scipy.optimize import brentq
    from scipy.special import spence

    def excess(theta: float) -> float:
        rest = -math.expm1(-theta)
        debye = (math.pi**2 / 6 + theta * math.log(rest) - spence(rest)) / theta
        return 1 - 4 * (1 - debye) / theta - abs(tau)

    if abs(tau) < 0.005:  # The formula cancels itself here; this is its series.
        return 9 * tau * (1 + 0.81 * tau**2)
    return math.copysign(brentq(excess, 0.04, 500.0), tau)
