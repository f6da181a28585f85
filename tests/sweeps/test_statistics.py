import math

import numpy as np
import pytest
from scipy import stats

from cohortsim.sweeps import statistics

NAN = math.nan


def test_figures_match_hand_algebra_and_undefined_replicates_are_counted():
    estimate, se = [1, 2, 6, NAN, 3], [1, 1, 2, NAN, NAN]
    lower, upper, p = [0, 1, 5, NAN, NAN], [1.5, NAN, 7, NAN, NAN], [0.01, 0.5, 0.04, NAN, 0.05]
    values = np.array([estimate, se, lower, upper, p])[:, None]
    found = statistics.performance(values, np.array([2.0]), 0.05)
    variance = 14 / 3
    expected = {
        "mean": 3,
        "sd": math.sqrt(variance),
        "mc_se": math.sqrt(variance / 4),
        "bias": 1,
        "rmse": math.sqrt(18 / 4),
        "rmse_se": np.std([1, 0, 16, 1], ddof=1) / 2 / (2 * math.sqrt(4.5)),
        "coverage": 1 / 3,  # The interval with no upper limit is open, and covers.
        "coverage_se": math.sqrt(2 / 27),
        "model_se": math.sqrt(2),
        "power": 0.5,
        "replicates": 5,
        "undefined": 1,
        "no_interval": 1,
    }
    assert {name: found[name][0] for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize(("exact", "covered"), [(1 + 4e-15, 1), (1 + 1e-6, 0), (NAN, NAN)])
def test_an_interval_covers_what_it_touches_within_rounding(exact, covered):
    values = np.array([[1.0] * 2, [0] * 2, [0.99] * 2, [1] * 2, [NAN] * 2])[:, None]
    found = statistics.performance(values, np.array([exact]), 0.05)
    np.testing.assert_equal(found["coverage"], [covered])


def test_monte_carlo_errors_are_the_spread_over_repeated_sweeps():
    """On skewed estimates. With 2,000 sweeps a spread is known to 1.6%, and 8% is allowed."""
    estimates = np.random.default_rng(1).gamma(4, size=(2000, 500))
    values = np.array([estimates, estimates, estimates - 2, estimates + 2, estimates / 40])
    found = statistics.performance(values, np.full(2000, 4.3), 0.05)
    for name in ("bias", "sd", "rmse", "coverage", "power"):
        assert found[f"{name}_se"].mean() == pytest.approx(found[name].std(), rel=0.08)


def test_a_contrast_is_a_paired_t_interval():
    after, before = np.array([3.0, 5, 9, 4, NAN]), np.array([1.0, 4, 4, 4, 2])
    found = statistics.paired((after - before)[None])
    interval = stats.ttest_rel(after[:4], before[:4]).confidence_interval()
    assert (found["lower"][0], found["upper"][0]) == pytest.approx(tuple(interval))
    assert (found["pairs"], found["undefined"]) == (4, 1)


def test_parameter_variance_is_that_of_a_two_way_analysis_of_variance():
    generator = np.random.default_rng(2)
    y = generator.normal(size=(6, 5)) + generator.normal(size=5) + 3 * np.arange(6)[:, None]
    rows, columns = y.mean(axis=1), y.mean(axis=0)
    residual = ((y - rows[:, None] - columns + y.mean()) ** 2).sum() / 20
    found = statistics.uncertainty(y[None], np.full((1, 6), NAN))
    assert found["parameter_sd"][0] ** 2 == pytest.approx(rows.var(ddof=1) - residual / 5)
    assert found["noise_sd"][0] ** 2 == pytest.approx(y.var(axis=1, ddof=1).mean())
    assert found["mc_se"][0] == pytest.approx(stats.sem(columns))


def test_the_size_for_a_power_is_exact_for_a_normal_test():
    sizes = np.array([100.0, 400, 1600])
    powers = stats.norm.cdf(0.11 * np.sqrt(sizes) - 1.96)
    needed = ((1.96 + stats.norm.ppf(0.8)) / 0.11) ** 2
    assert statistics.size_for(0.8, sizes, powers) == math.ceil(needed)
    assert math.isnan(statistics.size_for(0.999, sizes, powers))
    assert math.isnan(statistics.size_for(0.01, sizes, powers))


def test_the_limits_of_the_size_cover_even_where_every_replicate_rejects():
    sizes = np.array([400.0, 1600])
    needed = ((1.96 + stats.norm.ppf(0.8)) / 0.11) ** 2
    rejections = np.random.default_rng(3).binomial(100, stats.norm.cdf([0.24, 2.44]), (500, 2))
    found = [statistics.sizes_for(0.8, sizes, row / 100, np.full(2, 100)) for row in rejections]
    assert (rejections == 100).any()
    assert np.mean([lower <= needed <= upper for _, lower, upper in found]) > 0.93
