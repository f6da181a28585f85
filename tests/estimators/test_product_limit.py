import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cohortsim import estimators as est
from cohortsim.errors import CohortsimError, CohortsimWarning

TIME, EVENT = [2, 4, 5, 6, 9, 9, 12, 12, 15, 17], [1, 0, 1, 1, 1, 1, 1, 0, 0, 1]


def test_known_curve():
    fit = est.kaplan_meier([2, 4, 6, 8, 10, 11, 12, 15, 18, 20], [1, 1, 0, 0, 1, 1, 0, 1, 0, 1])
    steps = fit.table.query("events > 0")
    assert_allclose(steps.estimate, [0.9, 0.8, 0.6667, 0.5333, 0.3556, 0], atol=5e-5)


def test_known_curve_with_ties_errors_and_median():
    fit = est.kaplan_meier(TIME, EVENT)
    steps = fit.table.query("events > 0")
    assert_allclose(steps.estimate, [0.9, 0.7875, 0.675, 0.45, 0.3375, 0])
    assert_allclose(steps.se, [0.094868, 0.134033, 0.155071, 0.166020, 0.158102, np.nan], atol=5e-7)
    assert_allclose(steps.p, [9 / 10, 7 / 8, 6 / 7, 4 / 6, 3 / 4, 0])
    assert fit.median == 9


@pytest.mark.parametrize(
    ("event", "median"),
    [([1, 1, 1, 1], 2.5), ([1, 1, 0, 1], 3), ([1, 1, 0, 0], 3), ([1, 0, 0, 0], math.nan)],
)
def test_median_is_the_midpoint_where_flat_and_nan_where_not_reached(event, median):
    fit = est.kaplan_meier([1, 2, 3, 4], event)
    assert_array_equal(fit.median, median)
    assert ("Median: not reached" in repr(fit)) == math.isnan(median)


def test_restricted_mean_of_complete_data_is_their_mean():
    fit = est.kaplan_meier(TIME, np.ones(10))
    expected = [np.minimum(TIME, until) for until in (1, 7, 50)]
    assert_allclose(fit.restricted_mean([1, 7, 50]).estimate, np.mean(expected, axis=1))
    assert_allclose(fit.restricted_mean([1, 7, 50]).se, np.std(expected, axis=1) / 10**0.5)


def test_restricted_mean_past_follow_up_warns():
    with pytest.warns(CohortsimWarning, match="Follow-up ends at 2"):
        assert est.kaplan_meier([1, 2], [1, 0]).restricted_mean(4).estimate[0] == 2.5


def test_event_at_time_zero():
    time, event = [0, 0, 1, 2], [1, 0, 1, 0]
    assert_allclose(est.kaplan_meier(time, event).at([-1, 0, 1]).estimate, [1, 0.75, 0.375])
    assert est.nelson_aalen(time, event).at(0).estimate[0] == 0.25
    assert est.cumulative_incidence(time, event).at(0).estimate[0] == 0.25


def test_query_before_the_first_event_and_on_a_coarse_unsorted_grid():
    read = est.kaplan_meier(TIME, EVENT).at([10, 1, 100, 2 - 1e-9])
    assert_allclose(read.estimate, [0.45, 1, 0, 1])
    assert read.loc[1].tolist() == [1, 1, 0, 1, 1]


def test_entry_equal_to_exit_is_left_out_and_counted():
    with pytest.warns(CohortsimWarning, match=r"2 row\(s\), with 1 event") as caught:
        fit = est.kaplan_meier([0, 3, 3, 5], [0, 1, 1, 0], entry=[0, 3, 0, 0])
    assert caught[0].filename == __file__
    assert fit.left_out == 2
    assert fit.at(3).estimate[0] == 0.5
    assert "entry equals exit: 2" in repr(fit)


@pytest.mark.parametrize("weights", [None, [1, 1, 1]])
@pytest.mark.parametrize("event_time", [0.3, 0.1 + 0.2])
def test_entry_at_an_event_time_is_not_at_risk_for_it(event_time, weights):
    fit = est.kaplan_meier([event_time, 1, 1], [1, 0, 0], entry=[0, 0, 0.3], weights=weights)
    assert fit.at(0.3).estimate[0] == 0.5
    assert_array_equal(fit.at_risk([0, 0.3, 0.31, 1, 2]), [2, 2, 2, 2, 0])


@pytest.mark.parametrize(("event", "end"), [([1, 0, 1], 0), ([0, 1, 0], 0.5)])
def test_risk_set_that_empties_and_refills_warns(event, end):
    with pytest.warns(CohortsimWarning, match="empties by time 1 "):
        fit = est.kaplan_meier([1, 4, 5], event, entry=[0, 2, 2])
    assert fit.at(4).estimate[0] == end


@pytest.mark.filterwarnings("error")
def test_a_split_stay_is_no_gap():
    assert est.kaplan_meier([1, 2], [0, 1], entry=[0, 1]).median == 2


def test_fractional_weights_still_reach_exactly_zero():
    weights = {"weights": [0.1, 0.2, 0.7, 0.3], "weight_type": "sampling"}
    with pytest.warns(CohortsimWarning, match="empties"):
        fit = est.kaplan_meier([1, 4, 5, 6], [1, 1, 1, 1], entry=[0, 2, 3, 2], **weights)
    assert fit.at(1).estimate[0] == 0


def test_all_censored():
    fit = est.kaplan_meier([1, 2, 3], [0, 0, 0])
    assert fit.at(5).loc[0].tolist() == [5, 1, 0, 1, 1]
    assert math.isnan(fit.median)
    assert est.nelson_aalen([1, 2, 3], [0, 0, 0]).at(5).loc[0].tolist() == [5, 0, 0, 0, 0]


def test_one_woman():
    fit = est.kaplan_meier([3], [True])
    assert_array_equal(fit.at([2, 3]).estimate, [1, 0])
    assert fit.median == fit.restricted_mean().estimate[0] == 3


@pytest.mark.parametrize("weights", [None, [1, 1, 1]])
def test_times_that_differ_by_rounding_error_are_tied(weights):
    fit = est.kaplan_meier([0.3, 0.1 + 0.2, 1], [0, 1, 1], weights=weights)
    assert fit.table.at_risk.tolist() == [3, 1]


@pytest.mark.parametrize("times", [[1e-12, 2e-12, 3e-12], [1e-300, 1, 1e300], [-0.0, 1, 1e9]])
def test_distinct_times_stay_distinct_at_any_scale(times):
    assert est.kaplan_meier(times, [1, 1, 1]).table.time.tolist() == times
    assert est.cumulative_incidence(times, [1, 2, 3]).table.time.tolist() == times


def test_counts_that_would_overflow_n_cubed():
    n, weights = 3e9, np.array([10**9] * 3)
    se = math.sqrt(2 / 9 / n)
    assert_allclose(est.kaplan_meier([1, 2, 3], [1, 1, 0], weights=weights).at(1).se, se)
    for variance in ("greenwood", "aalen"):
        fit = est.cumulative_incidence([1, 2, 3], [1, 2, 0], weights=weights, variance=variance)
        assert_allclose(fit.at(1, cause=1).se, se)
    test = est.logrank([1, 2, 2], [1, 0, 0], [1, 1, 2], weights=weights, method="wilcoxon")
    assert_allclose(test.statistic, (n - 1) / 4)


def test_long_curves_get_the_same_limits_in_blocks():
    fit = est.kaplan_meier(np.arange(200_000), np.arange(200_000) % 3 > 0)
    rows = fit.table.iloc[::997]
    assert_array_equal(rows[["lower", "upper"]], fit.at(rows.time)[["lower", "upper"]])


def test_quantiles_refuse_percentages():
    with pytest.raises(CohortsimError, match="between 0 and 1"):
        est.kaplan_meier(TIME, EVENT).quantiles(50)
