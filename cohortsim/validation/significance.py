"""Tests of observed against expected counts, for many replicates at once.

Measured in its own cumulative hazard, any event is a Poisson process of rate one (Meyer's time
change). So the events in a class are set against a Poisson count with the class's expectation.

Each test takes two tables by replicate and class. It gives each replicate's p-value, or NaN where
there are too few events to make it.
"""

import math

import numpy as np
from scipy.special import chdtrc, gammainc, gammaincc

from cohortsim.support.arrays import Floats, Ints
from cohortsim.support.jit import compiled_in_place

_LEAST_EXPECTED = 8.0


def of_total(observed: Floats, expected: Floats) -> Floats:
    """Test the number of events over all the classes."""
    p = _poisson(observed.sum(axis=1), expected.sum(axis=1))
    return np.where((expected > 0).any(axis=1), p, np.nan)


def of_worst_class(observed: Floats, expected: Floats) -> Floats:
    """Test the class that strays furthest, with Bonferroni's allowance for having picked it."""
    worst = np.arange(len(observed)), most_surprising(observed, expected)
    classes = (expected > 0).sum(axis=1)
    p = np.minimum(classes * _poisson(observed[worst], expected[worst]), 1)
    return np.where(classes > 1, p, np.nan)


def of_spread(observed: Floats, expected: Floats, least_share: float = 0.0) -> Floats:
    """Test whether events are spread over the classes as expected, whatever their total.

    Neighbours are pooled until each expects 8 events, and `least_share` of them all.
    """
    found = np.zeros((2, len(observed)))
    _pool_deviance(observed, expected, least_share, found)
    deviance, degrees = found
    return np.where(degrees > 0, chdtrc(np.maximum(degrees, 1), deviance), np.nan)


def adjusted(p: Floats, checks: Ints) -> Floats:
    """Šidák's p-value for the smallest `p` among so many checks."""
    with np.errstate(divide="ignore"):
        return -np.expm1(np.maximum(checks, 1) * np.log1p(-p))


def _poisson(observed: Floats, expected: Floats) -> Floats:
    """Twice the smaller exact tail."""
    at_least = np.where(observed > 0, gammainc(np.maximum(observed, 1), expected), 1.0)
    at_most = gammaincc(observed + 1, expected)
    return np.minimum(2 * np.minimum(at_least, at_most), 1.0)


def most_surprising(observed: Floats, expected: Floats) -> Ints:
    """In each row, the class with the largest Poisson deviance."""
    worst = np.zeros(len(observed), np.intp)
    _find_worst(observed, expected, worst)
    return worst


@compiled_in_place
def _find_worst(observed: Floats, expected: Floats, worst: Ints) -> None:
    for row in range(len(observed)):
        largest = -1.0
        for column in range(observed.shape[1]):
            seen = observed[row, column]
            due = expected[row, column]
            # The square is an upper bound, which spares most classes the logarithm.
            if due > 0 and (seen - due) ** 2 > largest * due:
                deviance = due - seen
                if seen:
                    deviance += seen * math.log(seen / due)
                if deviance > largest:
                    largest = deviance
                    worst[row] = column


@compiled_in_place
def _pool_deviance(observed: Floats, expected: Floats, least_share: float, out: Floats) -> None:
    """Fill in each row's G statistic, with Williams's correction, and its degrees of freedom."""
    last = observed.shape[1] - 1
    for row in range(len(observed)):
        events = total = 0.0
        for column in range(last + 1):
            events += observed[row, column]
            total += expected[row, column]
        least = max(_LEAST_EXPECTED, total * least_share)
        seen = due = deviance = inverse_shares = 0.0
        bands = 0
        rest = total
        for column in range(last + 1):
            seen += observed[row, column]
            due += expected[row, column]
            rest -= expected[row, column]
            if (due >= least and rest >= least) or column == last:
                if seen:
                    deviance += 2 * seen * math.log(seen * total / (due * events))
                inverse_shares += total / due
                bands += 1
                seen = due = 0.0
        if bands > 1 and events > 0:
            williams = 1 + (inverse_shares - 1) / (6 * events * (bands - 1))
            out[0, row] = max(deviance, 0.0) / williams
            out[1, row] = bands - 1
