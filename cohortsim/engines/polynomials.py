"""A cumulative hazard as a run of polynomials, which is how the compiled engine takes most laws.

The engine cannot call Python, and a law's formula is to be written only once. So H is evaluated
here, and matched on each of many short intervals by a polynomial, to within rounding error.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from cohortsim.errors import CohortsimError
from cohortsim.hazards import Hazard
from cohortsim.hazards.calculus import OLDEST_AGE
from cohortsim.support.arrays import Floats

TERMS = 12
"""The number of coefficients of each polynomial. They fill whole rows of `Hazards.pieces`."""

_MOST_INTERVALS = 50_000
_CEILING = 1e100  # H is held here, so that it stays finite. No one's budget comes near.
_NEGLIGIBLE = 1e-18  # Far below the least budget that can be drawn.
_ROUNDING = 2 * np.finfo(float).eps
_MOST_SLACK = 256

_NODES = chebyshev.chebpts2(TERMS)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_NODES, TERMS - 1)).T
_TO_POWERS = np.array(
    [np.pad(chebyshev.cheb2poly(np.eye(n + 1)[n]), (0, TERMS - 1 - n)) for n in range(TERMS)]
)


class Polynomials(NamedTuple):
    """H on each interval: its total at the start, plus a polynomial in u, from -1 to 1 across it.

    Attributes:
        edges: Where the intervals start, and where the last one ends.
        totals: H at each edge.
        coefficients: A row for each interval, from the constant term up.
    """

    edges: Floats
    totals: Floats
    coefficients: Floats


def polynomials_of(hazard: Hazard) -> Polynomials:
    """Halve each interval until a polynomial matches the cumulative hazard on it."""
    edges = _first_edges(hazard)
    starts, rows = [], []
    low, high = edges[:-1], edges[1:]
    slack = 1
    while len(low):
        width = high - low
        values = _cumulative(hazard, low[:, None] + width[:, None] * (_NODES + 1) / 2)
        gains = values - values[:, :1]
        series = gains @ _TO_CHEBYSHEV
        # H cannot be known better than its own last digit allows, nor than that of the age.
        noise = _ROUNDING * (values[:, -1] + np.abs(gains[:, -1]) * (high / width)) + _NEGLIGIBLE
        errors = np.abs(series[:, -2:]).max(axis=1)
        matches = errors <= slack * noise
        if slack == _MOST_SLACK:  # An H that is a difference keeps its terms' noise near zero.
            matches |= errors <= slack * _ROUNDING
        matches |= low == 0  # H may be infinitely steep here, but the interval is next to nothing.
        starts.append(low[matches])
        rows.append(series[matches] @ _TO_POWERS)
        middle = (low + width / 2)[~matches]
        low = np.append(low[~matches], middle)
        high = np.append(middle, high[~matches])
        # Halving mends a poor polynomial quickly. What it does not mend is noise in the formula.
        slack = min(2 * slack, _MOST_SLACK)
        if sum(map(len, starts)) + len(low) > _MOST_INTERVALS:
            raise CohortsimError(
                f"The cumulative hazard of {type(hazard).__name__} is too rough near age "
                f"{np.median(low):g} for the compiled engine. Use the engine 'simpy'."
            )
    order = np.argsort(np.concatenate(starts))
    edges = np.append(np.concatenate(starts)[order], edges[-1])
    totals = np.maximum.accumulate(_cumulative(hazard, edges))
    return Polynomials(edges, totals, np.concatenate(rows)[order])


def _first_edges(hazard: Hazard) -> Floats:
    """Age 0, the hazard's breaks, and the powers of two between which H changes."""
    ages: Floats = np.ldexp(1.0, np.arange(-1000, 1001))
    if type(hazard)._H_inverse is Hazard._H_inverse:  # Root finding stops there, so stop too.
        ages = ages[ages <= OLDEST_AGE]
    totals = _cumulative(hazard, ages)
    first = max(int(np.count_nonzero(totals < _NEGLIGIBLE)) - 1, 0)
    last = max(int(totals.argmax()), first)
    return np.union1d(np.append(0.0, hazard.breaks), ages[first : last + 1])


def _cumulative(hazard: Hazard, ages: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.fmin(hazard.H(ages), _CEILING)
