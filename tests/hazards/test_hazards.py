import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

from cohortsim import CohortsimError
from cohortsim.hazards import (
    CoaleMcNeil,
    CumulativeFunction,
    Discrete,
    Exponential,
    Gompertz,
    GompertzMakeham,
    HazardFunction,
    Kannisto,
    LogLogistic,
    Lognormal,
    Piecewise,
    Siler,
    Weibull,
)

TABLE = Piecewise([10, 12, 15, 20], [0.1, 0.0, 0.2, 0.05], end=30)
HAZARDS = [
    TABLE,
    TABLE.shifted(-11),
    Exponential(0.03),
    Weibull(shape=0.6, scale=40),
    Weibull(shape=3, scale=40).shifted(5),
    Gompertz(a=1e-4, b=0.09),
    Gompertz(a=0.05, b=-0.04),
    Gompertz(a=1e-4, b=0.09).shifted(-3),
    GompertzMakeham(a=1e-4, b=0.09, c=0.002),
    Siler(a1=0.1, b1=1.2, a2=0.001, a3=5e-5, b3=0.1),
    Kannisto(a=1e-3, b=0.11),
    Kannisto(a=0.5, b=-0.1),
    Kannisto(a=0.1, b=0),
    Lognormal(mean=22, sd=3),
    Lognormal(mean=22, sd=60).shifted(4),
    LogLogistic(shape=0.7, scale=10),
    LogLogistic(shape=4, scale=30),
    CoaleMcNeil(mean=21, sd=5, ever=0.9),
    CoaleMcNeil(mean=6, sd=8),
    HazardFunction(lambda age: 0.01 + 1e-5 * age**2),
    CumulativeFunction(lambda age: math.log1p(age)),
]


def test_a_table_worked_by_hand():
    ages = [-1, 5, 11, 13, 17, 25, 30, math.inf]
    assert_allclose(TABLE.h(ages), [0, 0, 0.1, 0, 0.2, 0.05, 0, 0])
    assert_allclose(TABLE.H(ages), [0, 0, 0.1, 0.2, 0.6, 1.45, 1.7, 1.7])
    assert TABLE.S(17) == pytest.approx(math.exp(-0.6))
    assert TABLE.F(17) == pytest.approx(1 - math.exp(-0.6))
    assert TABLE.f(17) == pytest.approx(0.2 * math.exp(-0.6))


def test_the_inverse_skips_zero_rates_and_may_never_come():
    assert_allclose(TABLE.H_inverse([0, 0.1, 0.2, 0.4, 1.71]), [0, 11, 12, 16, math.inf])
    assert Gompertz(a=0.05, b=-0.04).H_inverse(1.26) == math.inf
    assert Exponential(0).H_inverse(1e-9) == math.inf


def test_an_open_last_interval_goes_on():
    assert Piecewise([0, 1], [0.5, 0.25]).H_inverse(100.5) == 401


@pytest.mark.parametrize("hazard", HAZARDS)
def test_h_integrates_to_its_cumulative_hazard(hazard):
    area = integrate.quad(hazard.h, 0.5, 28, points=[1, 4, 5, 9, 10, 12, 15, 19, 20], limit=200)[0]
    assert hazard.H(28) - hazard.H(0.5) == pytest.approx(area, rel=1e-8)
    assert hazard.H(0) == 0


@pytest.mark.parametrize("hazard", HAZARDS)
def test_the_inverse_undoes_the_cumulative_hazard(hazard):
    budgets = np.geomspace(1e-6, 1.2, 40)
    ages = hazard.H_inverse(budgets)
    assert_allclose(hazard.H(ages), budgets, rtol=1e-8)
    assert_allclose([hazard._H_inverse_of_one(b) for b in budgets], ages, rtol=1e-9, atol=1e-13)
    assert_allclose([hazard._H_of_one(age) for age in ages], budgets, rtol=1e-8)


def test_laws_equal_scipys_distributions():
    ages = np.array([0.5, 20, 70])
    weibull, gompertz = (
        stats.weibull_min(1.7, scale=30),
        stats.gompertz(1e-4 / 0.09, scale=1 / 0.09),
    )
    assert_allclose(Weibull(shape=1.7, scale=30).f(ages), weibull.pdf(ages))
    assert_allclose(Gompertz(a=1e-4, b=0.09).S(ages), gompertz.sf(ages))


def test_the_log_laws_equal_scipys_distributions():
    ages = np.array([0.5, 20, 70])
    law = Lognormal(mean=22, sd=9)
    lognormal = stats.lognorm(law.sdlog, scale=math.exp(law.meanlog))
    assert (lognormal.mean(), lognormal.std()) == pytest.approx((22, 9), rel=1e-12)
    assert_allclose(law.f(ages), lognormal.pdf(ages))
    assert_allclose(LogLogistic(shape=3, scale=40).f(ages), stats.fisk(3, scale=40).pdf(ages))


def test_kannistos_law_is_logistic():
    odds = 1e-5 * math.exp(0.11 * 100)
    assert Kannisto(a=1e-5, b=0.11).h(100) == pytest.approx(odds / (1 + odds))


def test_coale_mcneil_has_its_mean_sd_and_share():
    law = CoaleMcNeil(mean=21, sd=5, ever=0.9)
    share, first, second = (
        integrate.quad(lambda age, k=k: age**k * law.f(age), 0, 200, points=[20])[0]
        for k in range(3)
    )
    assert share == pytest.approx(0.9)
    assert first / share == pytest.approx(21, abs=0.002)
    assert math.sqrt(second / share - (first / share) ** 2) == pytest.approx(5, abs=0.002)
    assert law.H_inverse(-math.log(0.0999)) == math.inf


@pytest.mark.parametrize("hazard", HAZARDS[3:-2], ids=repr)
def test_a_law_is_defined_at_the_ends_of_life(hazard):
    ages = np.array([0, 1e-300, 1e-9, 1e3, 1e6, 1e300, math.inf])
    assert (hazard.h(ages) >= 0).all()
    totals = hazard.H(ages)
    assert (totals[1:] >= totals[:-1]).all()
    far = hazard.H_inverse([40, 800])
    finite = np.isfinite(far)
    assert_allclose(hazard.H(far[finite]), np.array([40, 800])[finite], rtol=1e-9)


def test_silers_law_is_a_bathtub():
    siler = Siler(a1=0.1, b1=1.2, a2=0.001, a3=5e-5, b3=0.1)
    assert siler.h(10) == pytest.approx(0.1 * math.exp(-12) + 0.001 + 5e-5 * math.e)
    assert siler.h(0) > siler.h(10) < siler.h(80)


@given(st.floats(0.001, 100))
def test_a_function_may_jump_anywhere(jump):
    hazard = HazardFunction(lambda age: np.where(age < jump, 0.0, 0.1))
    assert hazard.H_inverse(0.5) == pytest.approx(jump + 5, abs=1e-9)


def test_a_function_may_be_scalar_infinite_at_zero_or_overflow():
    assert HazardFunction(lambda age: 0.5 / math.sqrt(age)).H(4) == pytest.approx(2, abs=1e-9)
    assert HazardFunction(lambda age: 1e-4 * math.exp(0.1 * age)).H_inverse(1) == pytest.approx(
        10 * math.log(1001)
    )
    births = HazardFunction(lambda age: 0.1 if 15 <= age < 25 else 0)
    assert_allclose(births.H_inverse([0.5, 1.5]), [20, math.inf])


def test_samples_follow_the_distribution():
    hazard = GompertzMakeham(a=1e-4, b=0.09, c=0.002)
    assert stats.kstest(hazard.sample(20_000, seed=1), hazard.F).pvalue > 1e-4


def test_rounded_probabilities_are_normalised():
    shares = [0.125, 0.443, 0.303, 0.104, 0.016, 0.007, 0.002, 0.001]
    children = Discrete(range(1, 9), shares)
    assert_allclose(children.probabilities, np.array(shares) / 1.001)
    assert children.quantile([0, 0.124, 0.125, 0.9999, 1]).tolist() == [1, 1, 2, 8, 8]
    counts = np.bincount(children.sample(100_000, seed=1))[1:]
    assert stats.chisquare(counts, 100_000 * children.probabilities).pvalue > 1e-4


def test_a_value_of_no_probability_is_never_drawn():
    assert Discrete(list("abc"), [0, 1, 0]).quantile([0, 1]).tolist() == ["b", "b"]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Piecewise([0, 1], [0.1, -0.1]), "rate at age 1 must be 0 or more"),
        (lambda: Piecewise([0, 1], [0.1, math.nan]), "rate at age 1 must be a finite"),
        (lambda: Piecewise([0, 0], [0.1, 0.1]), "each age once"),
        (lambda: Piecewise([-1], [0.1]), "age must be 0 or more"),
        (lambda: Piecewise([0, 1], [0.1]), "2 ages and 1 rates"),
        (lambda: Piecewise([0, 5], [0.1, 0.1], end=5), "increasing order"),
        (lambda: Weibull(shape=0, scale=1), "above 0"),
        (lambda: CoaleMcNeil(mean=21, sd=5, ever=90), "ever is a share"),
        (lambda: Lognormal(mean=22, sd=0), "sd must be above 0"),
        (lambda: TABLE.H(math.nan), "missing"),
        (lambda: TABLE.H_inverse(-1), "0 or more"),
        (lambda: HazardFunction(lambda age: 1 - age).H(3), "0 or more at every age"),
        (lambda: HazardFunction(lambda age: 1 / age).H(3), "cannot be integrated near age 0"),
        (lambda: CumulativeFunction(lambda age: 0.1), "0 at age 0"),
        (lambda: CumulativeFunction(lambda age: age * np.exp(-age)), "never falls"),
        (lambda: Discrete([1, 2], [0.5, 0.6]), "sum to 1.1"),
    ],
)
def test_bad_hazards_are_refused(make, message):
    with pytest.raises(CohortsimError, match=message):
        make()
