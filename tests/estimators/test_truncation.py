import numpy as np
import pytest
from numpy.testing import assert_allclose

from cohortsim import estimators as est
from cohortsim.errors import CohortsimError, CohortsimWarning


def test_by_hand_with_a_time_equal_to_its_limit():
    table = est.right_truncated([1, 1, 2, 3], [1, 3, 2, 4]).table
    assert table.at_risk.tolist() == [2, 2, 2]
    assert_allclose(table.estimate, [0.75, 0.5, 0])
    assert_allclose(table.se, [0.25, 0.5 * np.sqrt(0.5), 0])


def test_it_recovers_what_the_naive_curve_misses():
    generator = np.random.default_rng(6)
    time, limit = generator.exponential(2, 20_000), generator.uniform(0, 6, 20_000).clip(max=4)
    time, limit, grid = time[time <= limit], limit[time <= limit], np.array([0.5, 1, 2, 3])
    truth = 1 - np.expm1(-grid / 2) / np.expm1(-2)
    read = est.right_truncated(time, limit).at(grid)
    assert (abs(read.estimate - truth) < 3.7 * read.se).all()
    assert abs(np.mean(time > 1) - truth[1]) > 10 * read.se[1]


def test_a_gap_warns_and_a_time_after_its_limit_is_refused():
    with pytest.warns(CohortsimWarning, match="before time 5"):
        est.right_truncated([1, 5], [2, 6])
    with pytest.raises(CohortsimError, match="after its limit in row 1"):
        est.right_truncated([3], [2])
