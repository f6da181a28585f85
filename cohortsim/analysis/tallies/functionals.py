"""The few numbers of a summary, read off the Kaplan-Meier and Aalen-Johansen curves.

The estimators give whole curves for one sample. This gives only their ends, means and medians,
in two passes, for thousands of replicates. Tests hold the two to the same values.
"""

import math
from statistics import NormalDist

import numpy as np

from cohortsim.analysis.tallies.steps import ENTRY, KIND, Steps
from cohortsim.model.graph import Status
from cohortsim.support.arrays import Floats, Ints
from cohortsim.support.jit import allocation_free, compiled, inlined

Z = NormalDist().inv_cdf(0.975)
_EVENT, _COMPETING = int(Status.EVENT), int(Status.COMPETING)
_FLAT = 1e-10

_FIELDS = (
    "women events crude crude_variance net net_variance mean mean_variance "
    "median median_lower median_upper restricted_mean restricted_variance last_age remaining"
)
FUNCTIONALS = np.dtype([(name, float) for name in _FIELDS.split()])
_AGE, _OWN, _OTHER, _BEFORE, _PER_WOMAN, _NET, _GREENWOOD = range(7)


def functionals_of(steps: Steps, horizon: float, unit: float) -> np.ndarray:
    """A record of FUNCTIONALS for each replicate of sorted steps.

    Each age stands for a `unit` around it, over which the median is interpolated; 0 if exact.
    """
    out = np.full((len(steps.keys), len(_FIELDS.split())), np.nan).view(FUNCTIONALS)[:, 0]
    weights = np.ones(steps.keys.shape[1]) if steps.weights is None else steps.weights
    _read(steps.keys.view(np.int64), weights, horizon, unit, out)
    return out


@allocation_free
def _forward(ages: Floats, kinds: Ints, weights: Floats, table: Floats, out: np.void) -> int:
    """Fill a row of `table` for each age with an exit. Returns the number of rows."""
    women = entering = 0.0
    for step in range(len(ages)):
        women += weights[step] * (kinds[step] & KIND != ENTRY)
        entering += weights[step] * (kinds[step] & KIND == ENTRY)
    at_risk, rows = women - entering, 0
    survival = net = 1.0
    own = other = leaving = events = greenwood = crude = competing = moment = 0.0
    for step in range(len(ages)):
        kind, weight, age = kinds[step] & KIND, weights[step], ages[step]
        own += weight * (kind == _EVENT)
        other += weight * (kind == _COMPETING)
        leaving += -weight if kind == ENTRY else weight
        if step + 1 < len(ages) and ages[step + 1] == age:
            continue
        exposed = max(at_risk, own + other, 1.0)
        per_woman, row = 1 / exposed, table[np.uintp(rows)]
        row[_AGE], row[_BEFORE], row[_PER_WOMAN] = age, survival, per_woman
        row[_OWN], row[_OTHER] = own * per_woman, other * per_woman
        crude += survival * row[_OWN]
        moment += survival * row[_OWN] * age
        competing += survival * row[_OTHER]
        survival *= (exposed - own - other) * per_woman
        net *= (exposed - own) * per_woman
        greenwood += row[_OWN] / max(exposed - own, 1.0)
        row[_NET], row[_GREENWOOD] = net, greenwood
        at_risk, events, rows = at_risk - leaving, events + own, rows + 1
        own = other = leaving = 0.0
    out["women"], out["events"], out["remaining"] = women, events, survival
    out["net"], out["net_variance"] = (1 - net, net * net * greenwood) if events else (0.0, 0.0)
    # As a share of all that left, so that a certain event has probability 1 to the last digit.
    out["crude"] = (1 - survival) * (crude / (crude + competing)) if events else 0.0
    out["mean"], out["last_age"] = moment / crude, ages[-1]
    return rows


@inlined
def _variance_term(row: Floats, value: float, later: float) -> float:
    """The delta method on one age's multinomial, for the sum of value x dF.

    `later` is what the sum goes on to gather, per woman who outlasts this age.
    """
    own, other = row[_OWN] * (value - later), -row[_OTHER] * later
    spread = own * (value - later) - other * later - (own + other) ** 2
    return spread * row[_BEFORE] ** 2 * row[_PER_WOMAN]


@allocation_free
def _backward(table: Floats, end: float, out: np.void) -> None:
    mean = out["mean"]
    chance = moment = crude = centred = restricted = 0.0
    for index in range(len(table) - 1, -1, -1):
        row = table[np.uintp(index)]
        crude += _variance_term(row, 1.0, chance)
        centred += _variance_term(row, row[_AGE] - mean, moment - mean * chance)
        restricted += _variance_term(row, row[_AGE] - end, moment - end * chance)
        staying = 1 - row[_OWN] - row[_OTHER]
        chance = row[_OWN] + staying * chance
        moment = row[_OWN] * row[_AGE] + staying * moment
    out["crude_variance"] = crude if 0 < out["crude"] < 1 else 0.0
    out["mean_variance"] = max(centred, 0.0) / out["crude"] ** 2
    out["restricted_mean"] = moment + end * (1 - out["crude"])
    out["restricted_variance"] = max(restricted, 0.0)


@allocation_free
def _crossing(table: Floats, z: float, unit: float) -> float:
    """Where net survival, moved `z` errors up on the log-log scale, reaches one half.

    Where it lies flat at one half, the midpoint.
    """
    flat_from, before = math.nan, 1.0
    for index in range(len(table)):
        row = table[np.uintp(index)]
        height = row[_NET]
        far = (height - 0.5) ** 2 > 16 * height**2 * row[_GREENWOOD] and row[_PER_WOMAN] < 0.01
        if row[_OWN] == 0 or (far and height > 0.5 and not unit):
            continue
        if z and height == 0:
            return math.nan  # The limits are not defined there.
        if z:
            height **= math.exp(z * math.sqrt(row[_GREENWOOD]) / math.log(height))
        if unit and height <= 0.5:
            return row[_AGE] + unit * ((before - 0.5) / (before - height) - 0.5)
        before = height
        if height < 0.5 - _FLAT:
            return row[_AGE] if math.isnan(flat_from) else (flat_from + row[_AGE]) / 2
        if height <= 0.5 + _FLAT and math.isnan(flat_from):
            flat_from = row[_AGE]
    return (flat_from + table[-1, _AGE]) / 2


@compiled
def _read(keys: Ints, weights: Floats, horizon: float, unit: float, out: np.ndarray) -> None:
    table, bits = np.empty((keys.shape[1], 7)), np.empty(keys.shape[1], np.int64)
    ages = bits.view(np.float64)
    for replicate in range(len(keys)):
        count, result = 0, out[replicate]
        for step in range(keys.shape[1]):
            bits[step] = keys[replicate, step] & ~KIND
        for step in range(keys.shape[1]):
            count += ages[step] < math.inf
        if count:
            rows = table[: _forward(ages[:count], keys[replicate], weights, table, result)]
            _backward(rows, horizon if horizon < math.inf else ages[count - 1], result)
            result["median"] = _crossing(rows, 0.0, unit)
            result["median_lower"] = _crossing(rows, -Z, unit)
            result["median_upper"] = _crossing(rows, Z, unit)
