"""Each robust error against its definition: nudge every row's weight, and see what moves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cohortsim import estimators as est

GENERATOR = np.random.default_rng(3)
TIME = GENERATOR.integers(1, 13, 30) / 2
CAUSE = GENERATOR.integers(0, 3, 30)
ENTRY = np.floor(TIME * GENERATOR.random(30) * 2) / 2 * (GENERATOR.random(30) < 0.5)
WEIGHTS = GENERATOR.uniform(0.5, 2, 30)
SHARED = {"entry": ENTRY, "weight_type": "sampling"}
BINNED = {"ages": [0, 2, 3, 5], **SHARED}


def rates(w):
    table = est.occurrence_exposure(TIME, CAUSE > 0, weights=w, **BINNED).table
    return table.rate, table.rate * np.log(table.upper / table.rate) / 1.959963984540054


def columns(table, names=("estimate", "se")):
    return table[names[0]], table[names[1]]


def life(w):
    return est.life_table(TIME, CAUSE > 0, weights=w, **BINNED).table


ESTIMATORS = {
    "rates": rates,
    "hazards": lambda w: columns(
        est.cause_specific_hazards(TIME, CAUSE, weights=w, **SHARED).table
    ),
    "actuarial": lambda w: columns(est.actuarial_table(TIME, CAUSE > 0, weights=w, **BINNED).table),
    "causes": lambda w: columns(
        est.multiple_decrement_table(TIME, CAUSE, weights=w, **BINNED).table
    ),
    "qx": lambda w: columns(life(w), ("qx", "qx_se")),
    "ex": lambda w: columns(life(w), ("ex", "ex_se")),
    "truncated": lambda w: columns(
        est.right_truncated(TIME, TIME + 2 * CAUSE, weights=w, weight_type="sampling").table
    ),
}


@pytest.mark.parametrize("name", ESTIMATORS)
def test_robust_error_is_the_infinitesimal_jackknife(name):
    estimate, se = ESTIMATORS[name](WEIGHTS)
    moves = [
        (ESTIMATORS[name](WEIGHTS * (1 + 1e-6 * row))[0] - estimate) / 1e-6 for row in np.eye(30)
    ]
    assert np.max(se) > 0.01
    assert_allclose(se, np.linalg.norm(moves, axis=0), rtol=1e-4, atol=1e-8, equal_nan=False)
