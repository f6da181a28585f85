import numpy as np
import pytest
from numpy.testing import assert_allclose

from cohortsim import estimators as est
from cohortsim.errors import CohortsimError
from cohortsim.estimators.cautions import EmptyRiskSetWarning, UnobservedAgesWarning

EDGES = np.array([0, 1, 5, 20, 40, 60, np.inf])


def test_a_constant_hazard_has_the_same_expectation_at_every_age():
    table = est.life_table_from_rates(EDGES[:-1], [0.02] * 6)
    assert_allclose(table.ex, 50)
    assert_allclose(table.lx, 1e5 * np.exp(-0.02 * EDGES[:-1]))
    assert_allclose(table.dx / table.Lx, 0.02)
    assert_allclose(table.Tx, table.Lx[::-1].cumsum()[::-1])


def test_zero_tiny_and_huge_rates_and_a_finite_end():
    table = est.life_table_from_rates([10, 11, 12, 13], [0, 1e-14, 1e4, 0.5], end=15)
    assert_allclose(table.ax[:3], [0.5, 0.5, 1e-4])
    assert_allclose(table.ex, [2.0001, 1.0001, 1e-4, 2 * (1 - np.exp(-1))])
    assert est.life_table_from_rates([0, 1], [0.1, 0]).ex.tolist() == [np.inf, np.inf]


@pytest.mark.parametrize("with_survival", [False, True])
def test_a_fully_observed_cohort_gives_its_mean_age_at_death(with_survival):
    ages = np.random.default_rng(4).weibull(1.5, 500)[:, None] * 40
    inside = (ages > EDGES[:-1]) & (ages <= EDGES[1:])
    lived = ages.clip(EDGES[:-1], EDGES[1:]) - EDGES[:-1]
    table = est.life_table_from_counts(
        EDGES,
        inside.sum(axis=0),
        lived.sum(axis=0),
        years_lived_by_dying=(lived * inside).sum(axis=0),
        survival=(ages > EDGES).mean(axis=0) if with_survival else None,
        radix=500,
    )
    assert_allclose(table.ex, [(ages[ages > x] - x).mean() for x in EDGES[:-1]])
    assert_allclose(table.dx, inside.sum(axis=0))
    assert_allclose(table.qx_se, np.sqrt(table.qx * (1 - table.qx) / table.lx))
    assert_allclose(table.ex_se[0], ages.std() / 500**0.5, rtol=0.05)


def test_limits_of_q_are_exact_binomial():
    table = est.life_table_from_counts([0, 1, 2], [0, 10], [10, 5], years_lived_by_dying=[0, 5])
    assert_allclose(table[["qx_lower", "qx_upper"]], [[0, 1 - 0.025**0.1], [0.025**0.1, 1]])


def test_intervals_after_extinction_do_not_spoil_the_table():
    table = est.life_table([0.5, 1.5], [1, 1], ages=[0, 1, 2, 3, np.inf]).table
    assert_allclose(table.ex, [1, 0.5, np.nan, np.nan])
    assert_allclose(table.Tx, [1e5, 25e3, 0, 0])
    assert table.ex_se[0] > 0


def test_what_the_data_cannot_give_is_nan():
    censored = est.life_table([0.5, 1.5], [1, 0], ages=[0, 1, np.inf]).table
    assert censored.ex.isna().all()
    late = est.life_table([2.5, 3.5], [1, 1], entry=[2, 2], ages=[0, 2, 4]).table
    assert_allclose(late[["lx", "ex"]], [[np.nan, np.nan], [1e5, 1]])


def test_a_table_that_some_outlive_says_so():
    fit = est.life_table([0.5, 2], [1, 0])
    assert (fit.until, fit.table.ex[0]) == (2, 1.25)
    assert "before 2" in repr(fit)


def test_censoring_and_delayed_entry_leave_the_expectation_right():
    generator = np.random.default_rng(5)
    death, entry = generator.gamma(4, 10, 40_000), generator.uniform(-30, 50, 40_000).clip(0)
    death, entry = death[death > entry], entry[death > entry]
    time = np.minimum(death, entry + generator.exponential(80, len(entry)))
    table = est.life_table(time, time == death, entry=entry, ages=np.arange(0, 300, 5)).table
    assert abs(table.ex[0] - 40) < 3.3 * table.ex_se[0]
    area = est.kaplan_meier(time, time == death, entry=entry).restricted_mean()
    assert_allclose(table.ex[0], area.estimate[0])
    assert_allclose(table.ex_se[0], area.se[0], rtol=0.03)


def test_bad_tallies():
    with pytest.raises(CohortsimError, match="start of the interval"):
        est.life_table_from_counts([50, 51], [1], [9], years_lived_by_dying=[50.5])
    with pytest.raises(CohortsimError, match="survival rises"):
        est.life_table_from_counts([50, 51], [1], [9], survival=[0, 0.1])
    with pytest.raises(CohortsimError, match="radix"):
        est.life_table_from_rates([0], [1], radix=0)


LIVES = -5 * np.log(1 - (np.arange(20_000) + 0.5) / 20_000)  # A hazard of 0.2.


@pytest.mark.parametrize("weight_type", ["frequency", "sampling"])
def test_a_table_starts_at_the_first_age_observed(weight_type):
    options = {"entry": np.full(len(LIVES), 4), "weight_type": weight_type}
    with pytest.warns(UnobservedAgesWarning, match="starts there, and not at 0"):
        fit = est.life_table(LIVES + 4, LIVES > 0, ages=[0, 5, 10, np.inf], **options)
    assert fit.table.age.tolist() == [4, 5, 10]
    assert_allclose(fit.table.qx, 1 - np.exp(-0.2 * fit.table.width), rtol=1e-3)
    assert_allclose(fit.table.ex, 5, rtol=1e-3)
    assert_allclose(fit.table.ex_se[0], 5 / len(LIVES) ** 0.5, rtol=0.02)
    assert "before 4" in repr(fit)


@pytest.mark.parametrize("closed", ["left", "right"])
def test_a_table_stops_at_the_last_age_observed(closed):
    with pytest.warns(UnobservedAgesWarning, match="stops there, and not at 20"):
        fit = est.life_table(np.minimum(LIVES, 11), LIVES < 11, ages=[0, 5, 10, 20], closed=closed)
    assert (fit.until, fit.table.width.tolist()) == (11, [5, 5, 1])
    assert_allclose(fit.table.qx, 1 - np.exp(-0.2 * fit.table.width), rtol=3e-3)
    assert_allclose(fit.table.ex[0], 5 * (1 - np.exp(-2.2)), rtol=1e-4)


@pytest.mark.filterwarnings("error")
def test_the_default_intervals_are_cut_with_a_footnote_alone():
    fit = est.life_table([0.5, 2.25], [1, 0])
    assert (fit.until, fit.table.ex[0]) == (2.25, 1.375)
    on_an_edge = est.life_table([0.5, 2, 2], [1, 1, 0], closed="left")
    assert_allclose([on_an_edge.until, on_an_edge.table.ex[0]], [2, 1.5])


def test_a_pause_in_observation_leaves_its_interval_unknown():
    with pytest.warns(EmptyRiskSetWarning):
        fit = est.life_table([1, 6, 9.5, 12], [1, 0, 1, 1], entry=[0, 0, 9, 9], ages=[0, 5, 10, 15])
    assert_allclose(fit.table[["qx", "ex"]], [[0.5, np.nan], [np.nan, np.nan], [1, 2]])


def test_an_actuarial_table_knows_nothing_of_intervals_without_rows():
    fit = est.actuarial_table([1.5, 1.7], [1, 0], entry=[1, 1], ages=[0, 1, 2, 3])
    assert_allclose(fit.table.estimate, [np.nan, 1 / 3, np.nan])
    assert_allclose(fit.at([2, 2.5]).estimate, [1 / 3, np.nan])
    counted = est.actuarial_table_from_counts([0, 1, 2], events=[1, 0], withdrawn=[1, 0])
    assert_allclose(counted.table.estimate, [1 / 3, np.nan])
    with pytest.warns(UnobservedAgesWarning, match="from 10 to 20"):
        est.actuarial_table(np.minimum(LIVES, 11), LIVES < 11, ages=[0, 5, 10, 20])


def test_deaths_without_exposure_are_refused_unless_they_come_at_the_start():
    with pytest.raises(CohortsimError, match="exposure is zero although there are deaths in row 2"):
        est.life_table_from_counts([0, 1, 5, np.inf], [1, 2, 9], [100, 0, 90])
    table = est.life_table_from_counts([0, 1, 2], [0, 2], [2, 0], years_lived_by_dying=[0, 0])
    assert table.ex.tolist() == [1, 0]
