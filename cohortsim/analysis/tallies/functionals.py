"""The few numbers of a summary, read off the Kaplan-Meier and Aalen-Johansen curves.

The estimators give whole curves for one sample. This gives only their ends, means and medians,
in two passes, for thousands of replicates. Tests hold the two to the same values.
"""

import math

import numpy as np

from cohortsim.analysis.tallies.steps import ENTRY, KIND, Steps
from cohortsim.model.graph import Status
from cohortsim.support.arrays import Floats, Ints
from cohortsim.support.jit import allocation_free, compiled_in_place, inlined

FIELDS = (
    # Numbers of women: in all, with the event, and lost or late so that part of a wait is unseen.
    "women",
    "events",
    "partly_seen",
    "early_competing",  # With a competing event before the last age.
    "last_age",
    "remaining",  # Survival from all causes at the last age.
    "crude",
    "crude_variance",
    "net",
    "net_variance",
    "mean_age",
    "mean_variance",
    "median",
    "median_lower",
    "median_upper",
    "restricted_mean",
    "restricted_variance",
    # Few at risk, at the start: until which age, and how far survival fell meanwhile.
    "sparse_until",
    "sparse_fall",
    # Few at risk, at the end: from which age, and the height of each curve there.
    "crude_sparse_from",
    "crude_sparse_survival",
    "crude_sparse_incidence",
    "net_sparse_from",
    "net_sparse_survival",
)
FUNCTIONALS = np.dtype([(name, float) for name in FIELDS])

# A risk set is sparse if it has few women, and each of them stands for many.
_FEW_AT_RISK = 20
_MANY_AT_THE_START, _MANY_AT_THE_END = 25, 10

_EVENT, _COMPETING, _CENSORED = int(Status.EVENT), int(Status.COMPETING), int(Status.CENSORED)
_FLAT = 1e-10  # A product of fractions that should be one half misses it by less than this.

# The columns of the table of exits: the age, the hazards of the event and of what competes,
# all-cause survival just before, 1 / the number at risk, Kaplan-Meier, and Greenwood's sum.
_COLUMNS = 7
_AGE, _OWN, _OTHER, _BEFORE, _PER_WOMAN, _NET, _GREENWOOD = range(_COLUMNS)


def functionals_of(steps: Steps, horizon: float, unit: float, z: float) -> np.recarray:
    """Read FUNCTIONALS off each replicate of sorted steps. All are NaN if nobody is at risk.

    Args:
        steps: The entries and exits.
        horizon: The age up to which the restricted mean counts.
        unit: The width to which ages were rounded, or 0 if they are exact.
        z: How many standard errors the limits of the median reach.
    """
    found = np.full((len(steps.keys), len(FIELDS)), np.nan).view(FUNCTIONALS)[:, 0]
    if steps.weights is None:
        weights = np.ones((1, steps.keys.shape[1]))
    else:
        weights = steps.weights
    keys = np.ascontiguousarray(steps.keys).view(np.int64)
    ages = np.empty(keys.shape[1])
    room = np.empty((len(ages), _COLUMNS)), ages, ages.view(np.int64)
    _read_replicates(keys, weights, horizon, unit, z, room, found)
    return found.view(np.recarray)


@compiled_in_place
def _read_replicates(
    keys: Ints,
    weights: Floats,
    horizon: float,
    unit: float,
    z: float,
    room: tuple[Floats, Floats, Ints],
    found: np.ndarray,
) -> None:
    scratch, ages, bits = room
    for replicate in range(len(keys)):
        count = 0
        for step in range(keys.shape[1]):
            bits[step] = keys[replicate, step] & ~KIND
        for step in range(keys.shape[1]):
            count += ages[step] < math.inf
        if count == 0:
            continue
        out = found[replicate]
        own_weights = weights[min(replicate, len(weights) - 1)]
        rows = _forward(ages[:count], keys[replicate], own_weights, unit, scratch, out)
        table = scratch[:rows]
        _backward(table, horizon if horizon < math.inf else ages[count - 1], out)
        _find_sparse_ages(table, out)
        out["median"] = _crossing(table, 0.0, unit)
        out["median_lower"] = _crossing(table, -z, unit)
        out["median_upper"] = _crossing(table, z, unit)


@allocation_free
def _forward(
    ages: Floats, kinds: Ints, weights: Floats, unit: float, table: Floats, out: np.void
) -> int:
    """Walk up the ages, filling a row of `table` for each. Return the number of rows."""
    last_age = ages[-1]
    women = entering = lost = early_competing = 0.0
    for step in range(len(ages)):
        kind = kinds[step] & KIND
        is_early = ages[step] < last_age
        women += weights[step] * (kind != ENTRY)
        entering += weights[step] * (kind == ENTRY)
        lost += weights[step] * ((kind == _CENSORED) & is_early)
        early_competing += weights[step] * ((kind == _COMPETING) & is_early)

    at_risk = women - entering
    nobody = 1e-12 * women  # Sums of weights do not cancel exactly.
    withdrawn = 0.5 if unit else 0.0  # The share of competing exits that a rounded event follows.
    rows = 0
    survival = net = 1.0
    own = other = leaving = events = greenwood = crude = competing = moment = 0.0
    for step in range(len(ages)):
        kind, weight, age = kinds[step] & KIND, weights[step], ages[step]
        own += weight * (kind == _EVENT)
        other += weight * (kind == _COMPETING)
        if kind == ENTRY:
            leaving += -weight
        else:
            leaving += weight
        if step + 1 < len(ages) and ages[step + 1] == age:
            continue
        staying = at_risk - own - other
        staying = staying if staying > nobody else 0.0
        if staying + own + other == 0:  # The first entries into an empty risk set.
            staying = nobody
        per_woman = 1 / (staying + own + other)
        row = table[np.uintp(rows)]
        row[_AGE], row[_BEFORE], row[_PER_WOMAN] = age, survival, per_woman
        row[_OWN], row[_OTHER] = own * per_woman, other * per_woman
        crude += survival * row[_OWN]
        moment += survival * row[_OWN] * age
        competing += survival * row[_OTHER]
        survival *= 1.0 if own + other == 0 else staying * per_woman
        spared = staying + other * (1 - withdrawn)
        net_hazard = own / (spared + own)
        net *= 1 - net_hazard
        greenwood += net_hazard / max(spared, nobody)
        row[_NET], row[_GREENWOOD] = net, greenwood
        at_risk -= leaving
        events += own
        rows += 1
        own = other = leaving = 0.0

    out["women"], out["events"] = women, events
    out["partly_seen"], out["early_competing"] = lost + entering, early_competing
    out["last_age"], out["remaining"] = last_age, survival
    out["net"], out["net_variance"] = 1 - net, net * net * greenwood
    # As a share of all that left, so that a certain event has probability 1 to the last digit.
    if events:
        out["crude"] = (1 - survival) * (crude / (crude + competing))
    else:
        out["crude"] = 0.0
    out["mean_age"] = moment / crude
    return rows


@inlined
def _variance_term(row: Floats, value: float, later: float) -> float:
    """Apply the delta method to one age's multinomial, for the sum of value x dF.

    `later` is what the sum goes on to gather, per woman who outlasts this age.
    """
    own = row[_OWN] * (value - later)
    other = -row[_OTHER] * later
    spread = own * (value - later) - other * later - (own + other) ** 2
    return spread * row[_BEFORE] ** 2 * row[_PER_WOMAN]


@allocation_free
def _backward(table: Floats, end: float, out: np.void) -> None:
    """Walk down the ages, adding up the variances of the probability and the two means."""
    mean = out["mean_age"]
    chance = moment = crude = centred = restricted = 0.0
    for index in range(len(table) - 1, -1, -1):
        row = table[np.uintp(index)]
        crude += _variance_term(row, 1.0, chance)
        centred += _variance_term(row, row[_AGE] - mean, moment - mean * chance)
        restricted += _variance_term(row, row[_AGE] - end, moment - end * chance)
        staying = 1 - row[_OWN] - row[_OTHER]
        chance = row[_OWN] + staying * chance
        moment = row[_OWN] * row[_AGE] + staying * moment
    if 0 < out["crude"] < 1:
        out["crude_variance"] = crude
    else:
        out["crude_variance"] = 0.0
    out["mean_variance"] = max(centred, 0.0) / out["crude"] ** 2
    out["restricted_mean"] = moment + end * (1 - out["crude"])
    out["restricted_variance"] = max(restricted, 0.0)


@inlined
def _is_sparse(row: Floats, stood_for: float, many: int) -> bool:
    at_risk = 1 / row[_PER_WOMAN]
    return at_risk < _FEW_AT_RISK and stood_for > many * at_risk


@allocation_free
def _find_sparse_ages(table: Floats, out: np.void) -> None:
    """Find where, at either end, the curves rest on too few women for normal intervals."""
    women = out["women"]
    first = 0
    while first + 1 < len(table) and _is_sparse(table[first], women, _MANY_AT_THE_START):
        first += 1
    if first:
        out["sparse_until"] = table[first - 1, _AGE]
    else:
        out["sparse_until"] = -math.inf
    out["sparse_fall"] = 1 - table[first, _BEFORE]

    last = len(table) - 1
    out["crude_sparse_from"], out["crude_sparse_survival"] = math.inf, 0.0
    out["crude_sparse_incidence"] = 0.0
    while last > first and _is_sparse(table[last], women * table[last, _BEFORE], _MANY_AT_THE_END):
        out["crude_sparse_from"] = table[last - 1, _AGE]
        out["crude_sparse_survival"] = table[last, _BEFORE]
        out["crude_sparse_incidence"] += table[last, _BEFORE] * table[last, _OWN]
        last -= 1

    last = len(table) - 1
    out["net_sparse_from"], out["net_sparse_survival"] = math.inf, 0.0
    while last > first and _is_sparse(table[last], women * table[last - 1, _NET], _MANY_AT_THE_END):
        out["net_sparse_from"] = table[last - 1, _AGE]
        out["net_sparse_survival"] = table[last - 1, _NET]
        last -= 1


@allocation_free
def _crossing(table: Floats, z: float, unit: float) -> float:
    """Find where net survival, moved `z` errors up on the log-log scale, reaches one half.

    Where it lies flat at one half, give the midpoint. Between rounded ages, interpolate.
    """
    flat_from = math.nan
    before = 1.0
    for index in range(len(table)):
        row = table[np.uintp(index)]
        height = row[_NET]
        # Skipping the ages that are many errors from the crossing spares most of the work.
        variance = height**2 * row[_GREENWOOD]
        far = (height - 0.5) ** 2 > 4 * z**2 * variance and row[_PER_WOMAN] < 0.01
        if row[_OWN] == 0 or (far and height > 0.5 + _FLAT and not unit):
            continue
        if z and height == 0:
            return math.nan  # The limits are not defined there.
        if z:
            height **= math.exp(z * math.sqrt(row[_GREENWOOD]) / math.log(height))
        if unit and height <= 0.5 + _FLAT:
            return row[_AGE] + unit * ((before - 0.5) / (before - height) - 0.5)
        before = height
        if height < 0.5 - _FLAT:
            if math.isnan(flat_from):
                return row[_AGE]
            return (flat_from + row[_AGE]) / 2
        if height <= 0.5 + _FLAT and math.isnan(flat_from):
            flat_from = row[_AGE]
    return (flat_from + table[-1, _AGE]) / 2
