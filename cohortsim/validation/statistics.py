"""The p-value of each check, for many replicates at once.

Measured in its own cumulative hazard, any event is a Poisson process of rate one (Meyer's time
change). So the events in a class are set against a Poisson count with the class's expectation.
"""

import math
from collections.abc import Iterable

import numpy as np
from scipy.special import chdtrc, gammainc, gammaincc

from cohortsim.support.arrays import Flags, Floats
from cohortsim.support.jit import compiled
from cohortsim.validation.counts import EXPECTED, OBSERVED, EventCounts

_LEAST_EXPECTED = 8.0
_MOST_BANDS = 24


def p_values(evidence: EventCounts) -> dict[str, Floats]:
    """By check and replicate; NaN where there are too few events to make the check."""
    observed, expected = evidence.by_age
    worst, ages = most_surprising(observed, expected)[:, None], (expected > 0).sum(axis=1)
    at_worst = (np.take_along_axis(table, worst, 1)[:, 0] for table in (observed, expected))
    level = _poisson(observed.sum(axis=1), expected.sum(axis=1))
    return {
        "level": np.where(ages > 0, level, np.nan),
        "age_pattern": _proportional(evidence.by_age, least_share=1 / _MOST_BANDS),
        "single_age": np.where(ages > 1, np.minimum(ages * _poisson(*at_worst), 1), np.nan),
        "within_interval": _proportional(evidence.by_phase),
        "subgroups": _proportional(evidence.by_stratum),
    }


def combined(checks: Iterable[Floats], possible: Flags) -> Floats:
    """Šidák's p-value for the smallest of the checks; 0 if an event was not `possible`."""
    table = np.array([*checks]).reshape(-1, len(possible))
    smallest = np.fmin.reduce(table, axis=0, initial=1.0)
    made = np.isfinite(table).sum(axis=0)
    # That no impossible event happened is too little for a pass.
    return np.where(possible, np.where(made > 0, adjusted(smallest, made), np.nan), 0.0)


def adjusted(p: Floats, checks: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return -np.expm1(np.maximum(checks, 1) * np.log1p(-p))


def _poisson(observed: Floats, expected: Floats) -> Floats:
    """Twice the smaller exact tail."""
    at_least = np.where(observed > 0, gammainc(np.maximum(observed, 1), expected), 1.0)
    return np.minimum(2 * np.minimum(at_least, gammaincc(observed + 1, expected)), 1.0)


def _proportional(classes: Floats, least_share: float = 0.0) -> Floats:
    """Whether events are spread over the classes as expected, whatever their total."""
    deviance, degrees = _pooled_deviance(classes[OBSERVED], classes[EXPECTED], least_share)
    return np.where(degrees > 0, chdtrc(np.maximum(degrees, 1), deviance), np.nan)


@compiled
def most_surprising(observed: Floats, expected: Floats) -> np.ndarray:
    """In each row, the class with the largest Poisson deviance."""
    worst = np.zeros(len(observed), np.intp)
    for row in range(len(observed)):
        largest = -1.0
        for column in range(observed.shape[1]):
            seen, due = observed[row, column], expected[row, column]
            # The square is an upper bound, which spares most classes the logarithm.
            if due > 0 and (seen - due) ** 2 > largest * due:
                deviance = due - seen + (seen * math.log(seen / due) if seen else 0.0)
                if deviance > largest:
                    largest, worst[row] = deviance, column
    return worst


@compiled
def _pooled_deviance(observed: Floats, expected: Floats, least_share: float) -> Floats:
    """The G statistic with Williams's correction, over neighbours pooled until large enough."""
    out = np.zeros((2, len(observed)))
    for row in range(len(observed)):
        events, total = observed[row].sum(), expected[row].sum()
        least = max(_LEAST_EXPECTED, total * least_share)
        seen = due = deviance = inverse_shares = 0.0
        bands, rest = 0, total
        for column in range(observed.shape[1]):
            seen, due = seen + observed[row, column], due + expected[row, column]
            rest -= expected[row, column]
            if (due >= least and rest >= least) or column == observed.shape[1] - 1:
                deviance += 2 * seen * math.log(seen * total / (due * events)) if seen else 0.0
                inverse_shares, bands = inverse_shares + total / due, bands + 1
                seen = due = 0.0
        if bands > 1 and events > 0:
            williams = 1 + (inverse_shares - 1) / (6 * events * (bands - 1))
            out[0, row], out[1, row] = max(deviance, 0.0) / williams, bands - 1
    return out
