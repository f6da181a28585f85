"""Kaplan-Meier, Aalen-Johansen and a life table's columns at some ages, in one pass.

The estimators keep whole curves, which for a million women takes far longer than simulating them.
This reads the same values off sorted steps without entries. Tests hold the two equal.
"""

from typing import NamedTuple

import numpy as np

from cohortsim.analysis.tallies.steps import KIND, Steps
from cohortsim.estimators.risk_table import rounding_error
from cohortsim.model.graph import Status
from cohortsim.support.arrays import Floats
from cohortsim.support.jit import compiled_in_place

_EVENT, _COMPETING = int(Status.EVENT), int(Status.COMPETING)
_NO_WEIGHTS = np.zeros(0)


class Readings(NamedTuple):
    """Values at each of some ages. The last four are of the interval that ends at that age."""

    at_risk: Floats
    crude: Floats
    crude_variance: Floats
    survival: Floats
    """Kaplan-Meier's, which takes what competes as censoring."""
    greenwood: Floats
    """The variance of its log."""
    events: Floats
    exposure: Floats
    risk: Floats
    """The chance of the event, for one who is at risk as the interval starts."""
    timing: Floats
    """That chance, times the mean years from the interval's start to the event."""


def readings_of(steps: Steps, ages: Floats) -> Readings:
    """Read the first replicate at sorted ages, of which the first is the origin."""
    keys = steps.keys[0]
    keys = keys[: keys.searchsorted(np.inf)]
    weights = _NO_WEIGHTS
    women = float(len(keys))
    if steps.weights is not None:
        weights = steps.weights[0, : len(keys)]
        women = float(weights.sum())
    slack = rounding_error(ages, keys)
    found = Readings._make(np.zeros((len(Readings._fields), len(ages))))
    _read(keys, weights, women, ages, keys.searchsorted(ages + slack, "right"), found)
    gone = keys.searchsorted(ages - slack)
    if steps.weights is None:
        return found._replace(at_risk=women - gone)
    return found._replace(at_risk=women - np.append(0, weights.cumsum())[gone])


@compiled_in_place
def _read(
    keys: Floats, weights: Floats, women: float, ages: Floats, stops: np.ndarray, out: Readings
) -> None:
    """`stops` is the number of steps up to each age. The formulas are those of `incidence.py`."""
    at_risk = women
    remaining = survival = 1.0  # From all causes, and from the event alone.
    crude = variance = carried = all_greenwood = greenwood = 0.0
    step = np.uintp(0)
    for index in range(len(ages)):
        start = ages[max(index - 1, 0)]
        within = 1.0
        events = exposure = timing = own = other = leaving = 0.0
        stop = np.uintp(stops[index])
        while step < stop:
            bits = np.float64(keys[step]).view(np.int64)
            years = np.int64(bits & ~KIND).view(np.float64) - start
            weight = 1.0
            if len(weights):
                weight = weights[step]
            own += weight * (bits & KIND == _EVENT)
            other += weight * (bits & KIND == _COMPETING)
            leaving += weight
            step += np.uintp(1)
            if step < stop and np.float64(keys[step]).view(np.int64) | KIND == bits | KIND:
                continue

            per_woman = 1 / at_risk
            rise = remaining * per_woman * own
            covariance = rise * (all_greenwood - per_woman)
            variance += rise * (2 * carried + covariance + remaining * per_woman)
            carried += covariance
            crude += rise
            hazard = min(own * per_woman, 1.0)
            spared = max(at_risk - own - other, 0.0)
            if spared > 0:
                all_greenwood += (own + other) * per_woman / spared
            if at_risk > own:
                greenwood += hazard / (at_risk - own)
            else:
                hazard = 1.0
            remaining *= spared * per_woman
            survival *= 1 - hazard
            timing += within * hazard * years
            within *= 1 - hazard
            events += own
            exposure += leaving * years
            at_risk -= leaving
            own = other = leaving = 0.0
        if at_risk > 0:
            exposure += at_risk * (ages[index] - start)
        out.crude[index], out.crude_variance[index] = crude, variance
        out.survival[index], out.greenwood[index] = survival, greenwood
        out.events[index], out.exposure[index] = events, exposure
        out.risk[index], out.timing[index] = 1 - within, timing
