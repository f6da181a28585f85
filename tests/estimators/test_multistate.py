import pytest
from numpy.testing import assert_allclose

from cohortsim import estimators as est
from cohortsim.errors import CohortsimError, CohortsimWarning

STATES = ["childless", "mother", "dead"]
STAYS = {
    "time": [1, 3, 2, 4, 2, 4],
    "state": ["childless", "mother", "childless", "mother", "childless", "childless"],
    "to": ["mother", "dead", "mother", None, "dead", None],
    "entry": [0, 1, 0, 2, 0, 0],
}


def test_by_hand():
    fit = est.transition_probabilities(**STAYS, states=STATES)
    assert fit.origin == "childless"
    assert_allclose(fit.matrix(3), [[0.25, 0.25, 0.5], [0, 0.5, 0.5], [0, 0, 1]])
    assert_allclose(fit.matrix(0.5), [[1, 0, 0], [0, 1, 0], [0, 0, 1]])
    assert_allclose(fit.table.query("origin == 'mother' and state == 'dead'").estimate, [0, 0, 0.5])


def test_matrices_multiply_across_a_later_start():
    whole, late = (est.transition_probabilities(**STAYS, start=s) for s in (None, 1))
    assert_allclose(whole.matrix(1) @ late.matrix(4), whole.matrix(4))


def test_no_moves():
    fit = est.transition_probabilities([1, 2], ["a", "a"], [None, "a"])
    assert fit.at(5, state="a").estimate[0] == 1
    assert fit.table.empty


def test_later_stays_without_entries_warn():
    with pytest.warns(CohortsimWarning, match="no `entry`"):
        est.transition_probabilities(**STAYS | {"entry": None})


def test_bad_options():
    with pytest.raises(CohortsimError, match="person="):
        est.transition_probabilities(**STAYS, weight_type="sampling")
    with pytest.raises(CohortsimError, match="no state 'dead'"):
        est.transition_probabilities(**STAYS, states=STATES[:2])
