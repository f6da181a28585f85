import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cohortsim import estimators as est
from cohortsim.errors import CohortsimError


def test_exact_poisson_limits():
    """The limits for ten events are those of R's poisson.test(10, 2)."""
    expected = [[0, 0, -np.log(0.025) / 4], [5, 2.397694348, 9.195178021], [np.nan] * 3]
    assert_allclose(est.poisson_rates([0, 10, 1], [4, 2, 0]), expected)


@pytest.mark.parametrize("ages", [[0, 1, 2.5, 6, np.inf], [2, 3, 7], [0, np.inf], [0, 50, 60]])
def test_events_and_exposure_equal_a_count_by_brute_force(ages):
    generator = np.random.default_rng(2)
    entry = generator.integers(0, 10, 300) / 2
    time = entry + generator.integers(1, 12, 300) / 2
    event, weights = generator.integers(0, 2, 300), generator.integers(1, 4, 300)
    table = est.occurrence_exposure(time, event, entry=entry, weights=weights, ages=ages).table
    low, high = np.array(ages[:-1])[:, None], np.array(ages[1:])[:, None]
    assert_allclose(table.exposure, (time.clip(low, high) - entry.clip(low, high)) @ weights)
    assert_array_equal(table.events, ((low < time) & (time <= high)) @ (weights * event))


@pytest.mark.parametrize(("closed", "events"), [("right", [2, 2]), ("left", [1, 1, 2])])
def test_events_on_an_edge(closed, events):
    table = est.occurrence_exposure([0, 1, 2 + 1e-15, 2 - 1e-15], [1] * 4, closed=closed).table
    assert table.events.tolist() == events


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ages": [0, 5, 5]}, "does not rise"),
        ({"ages": [0]}, "two edges"),
        ({"closed": "both"}, "right, left"),
        ({"time": [1e9]}, "wider ones"),
    ],
)
def test_bad_intervals(options, message):
    with pytest.raises(CohortsimError, match=message):
        est.occurrence_exposure(**{"time": [1], "event": [1]} | options)
