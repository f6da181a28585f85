import numpy as np
import pytest
from numpy.testing import assert_allclose

from cohortsim import estimators as est
from cohortsim.errors import CohortsimError, CohortsimWarning

# Freireich and others' leukaemia trial (1963). Negative weeks are censored.
TREATED = "6 6 6 7 10 13 16 22 23 -6 -9 -10 -11 -17 -19 -20 -25 -32 -32 -34 -35"
PLACEBO = "1 1 2 2 3 4 4 5 5 8 8 8 8 11 11 12 12 15 17 22 23"
WEEKS = np.array(f"{TREATED} {PLACEBO}".split(), dtype=int)
TRIAL = np.abs(WEEKS), WEEKS > 0, np.repeat(["A", "B"], 21)

# Weeks to arrest in Rossi, Berk and Lenihan's experiment (1980), as in R's carData.
# Each arm had 216 men; those never arrested were followed for 52 weeks.
ARRESTS = (
    "1 2 3 4 5 6 8 8 10 11 13 14 14 16 17 17 17 18 18 19 20 21 21 23 24 24 25 25 25 26 26 26 27 "
    "27 28 28 30 31 32 33 33 35 37 37 38 39 40 40 40 43 43 43 43 44 44 45 46 47 48 49 49 50 52 "
    "52 52 52",
    "7 8 8 8 9 9 11 12 12 14 15 15 16 18 19 20 20 20 20 22 24 24 30 32 34 34 35 35 35 36 36 36 "
    "37 37 39 40 42 42 45 46 46 46 48 49 49 49 50 50",
)


@pytest.mark.parametrize(
    ("options", "statistic"),
    [
        ({}, 16.792941),
        ({"method": "wilcoxon"}, 13.457852),
        ({"method": "tarone-ware"}, 15.123575),
        ({"method": "peto"}, 14.084140),
        ({"method": "fleming-harrington", "p": 1, "q": 0}, 14.457151),
        ({"method": "fleming-harrington", "p": 0, "q": 1}, 13.048449),
    ],
)
def test_freireich(options, statistic):
    test = est.logrank(*TRIAL, **options)
    assert_allclose(test.statistic, statistic, rtol=0, atol=5e-7)
    assert test.df == 1
    assert_allclose(test.table[["observed", "expected"]], [[9, 19.25], [21, 10.75]], atol=0.001)


def test_rossi():
    rows = [(int(week), 1, arm, 1) for arm in (0, 1) for week in ARRESTS[arm].split()]
    time, event, arm, count = np.array([*rows, (52, 0, 0, 150), (52, 0, 1, 168)]).T
    assert_allclose(est.logrank(time, event, arm, weights=count).statistic, 3.83757, atol=5e-6)


@pytest.mark.parametrize("powers", [{"p": 1}, {"q": 1}])
def test_fleming_harrington_with_an_event_at_time_zero(powers):
    time, event, group = TRIAL
    options = {"method": "fleming-harrington", **powers}
    shifted = est.logrank(time - 1, event, group, **options)
    assert_allclose(shifted.statistic, est.logrank(*TRIAL, **options).statistic)


@pytest.mark.parametrize("test", [est.logrank, est.gray_test])
def test_a_group_never_at_risk_costs_a_degree_of_freedom(test):
    time, event, group = TRIAL
    three = test([*time, 0.5], [*event, 0], [*group, "C"])
    assert three.df == 1
    assert_allclose(three.statistic, test(*TRIAL).statistic)


def test_nothing_to_compare_warns():
    with pytest.warns(CohortsimWarning, match="nothing to compare"):
        censored = est.logrank([1, 2], [0, 0], ["a", "b"])
    with pytest.warns(CohortsimWarning, match="nothing to compare"):
        absent = est.gray_test([1, 2], [2, 2], ["a", "b"], causes=[1, 2])
    for test in (censored, absent):
        assert (test.statistic, test.df, test.p_value) == (0, 0, 1)


@pytest.mark.parametrize("method", ["logrank", "wilcoxon", "peto"])
def test_the_scale_of_sampling_weights_does_not_matter(method):
    weights, options = np.linspace(0.5, 2, 42), {"method": method, "weight_type": "sampling"}
    small, large = (est.logrank(*TRIAL, weights=weights * k, **options) for k in (1e-3, 1e3))
    assert_allclose(small.statistic, large.statistic)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "log-rank"}, "Did you mean 'logrank'"),
        ({"p": 1}, "only with it"),
        ({"method": "fleming-harrington"}, "Give p or q"),
        ({"method": "fleming-harrington", "q": -1}, "from 0 up"),
        ({"group": ["a", "a"]}, "1 different value"),
        ({"strata": [1, None]}, "strata is missing in row 2"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(CohortsimError, match=message):
        est.logrank(**{"time": [1, 2], "event": [1, 1], "group": ["a", "b"]} | options)


def test_gray_refuses_a_group_that_dies_out_and_refills():
    with pytest.raises(CohortsimError, match="reaches zero"):
        est.gray_test([1, 5, 6], [1, 1, 1], ["a", "a", "b"], entry=[0, 2, 0])


@pytest.mark.verify
def test_gray_holds_its_level_under_unequal_delayed_entry():
    """R has no such test. The limits are 5% plus or minus 3.3 binomial errors."""
    generator, rejected = np.random.default_rng(1988), []
    for _ in range(2000):
        group, cause = generator.integers(0, 2, 1000), generator.integers(1, 3, 1000)
        time = generator.exponential(np.where((cause == 2) & (group == 1), 0.5, 1.0))
        entry = generator.uniform(-0.5, 0.5 + group).clip(0)
        stop = entry + generator.exponential(3, 1000)
        seen = time > entry
        columns = np.minimum(time, stop)[seen], (cause * (time < stop))[seen], group[seen]
        rejected.append(est.gray_test(*columns, entry=entry[seen]).p_value < 0.05)
    assert 0.034 < np.mean(rejected) < 0.066
