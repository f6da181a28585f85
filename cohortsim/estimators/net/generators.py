"""Generators of Archimedean copulas, in logarithms so that strong dependence cannot overflow."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cohortsim.errors import CohortsimError
from cohortsim.estimators.inputs import position_of
from cohortsim.support.archimedean import frank_theta, log_complement
from cohortsim.support.arrays import Floats

COPULAS = ("clayton", "frank", "gumbel")
STRONGEST_TAU = 0.99


class Generator(NamedTuple):
    """log phi(u), and its inverse, where C(u, v) is the inverse of phi at phi(u) + phi(v)."""

    log: Callable[[Floats], Floats]
    inverse: Callable[[Floats], Floats]


def generator(copula: str, tau: float) -> Generator:
    """The member of a family that has Kendall's `tau`."""
    position_of(copula, COPULAS, "copula")
    weakest = 0.0 if copula == "gumbel" else -STRONGEST_TAU
    if not weakest <= tau <= STRONGEST_TAU:
        raise CohortsimError(
            f"tau for the {copula} copula must be from {weakest:g} to {STRONGEST_TAU}, not {tau:g}."
        )
    if abs(tau) < 1e-9:
        return _gumbel(1.0)
    if copula == "clayton":
        return _clayton(2 * tau / (1 - tau))
    return _gumbel(1 / (1 - tau)) if copula == "gumbel" else _frank(frank_theta(tau))


def _gumbel(theta: float) -> Generator:
    return Generator(lambda u: theta * np.log(-np.log(u)), lambda s: np.exp(-np.exp(s / theta)))


def _clayton(theta: float) -> Generator:
    if theta < 0:
        return Generator(
            lambda u: log_complement(theta * np.log(u)),
            lambda s: np.exp(log_complement(np.maximum(-s, 0.0)) / -theta),
        )
    return Generator(
        lambda u: log_complement(-theta * np.log(u)) - theta * np.log(u),
        lambda s: np.exp(-np.logaddexp(0.0, s) / theta),
    )


def _frank(theta: float) -> Generator:
    if theta < 0:
        top = math.expm1(-theta)
        return Generator(
            lambda u: np.log(np.maximum(np.log(top / np.expm1(-theta * u)), 0.0)),
            lambda s: np.log1p(top * np.exp(-np.exp(s))) / -theta,
        )
    whole = log_complement(np.array(theta))
    return Generator(
        lambda u: np.log(np.maximum(whole - log_complement(theta * u), 0.0)),
        lambda s: -log_complement(np.exp(s) - whole) / theta,
    )
