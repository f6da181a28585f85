import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import cohortsim as cs
from tests.models import (
    birth_and_death,
    exact_values_within,
    random_scenarios,
    scenario,
    shipped,
    two_causes,
)

KNOWN = {
    "uy1990": {
        "life_expectancy": 84.533768,
        "first_birth.probability": 0.801332,
        "first_birth.net_probability": 0.824955,
        "first_birth.mean_age": 25.549255,
    },
    "uy2011_parity": {
        "parity_0.share": 0.140949,
        "parity_1.share": 0.247967,
        "parity_2.share": 0.339755,
        "parity_3_plus.share": 0.271329,
        "children.mean_count": 2.000492,
    },
}


@pytest.mark.parametrize("name", KNOWN)
def test_known_answers(name):
    exact = cs.expected(shipped(name))
    assert {measure: exact[measure] for measure in KNOWN[name]} == pytest.approx(
        KNOWN[name], abs=1e-6
    )


def test_riskpaths():
    exact = cs.expected(shipped("riskpaths"))
    assert round(1 - exact["first_pregnancy.probability"], 4) == 0.0720
    assert round(exact["first_pregnancy.mean_age"], 2) == 22.12
    assert 0 < exact.error < 1e-3


def test_urangas_net_survival():
    table = cs.expected(shipped("uranga"), ages=[0.3, 1, 4]).incidence.query("event == 'cause_1'")
    truth = 0.5 * np.exp(-0.1 * table["age"]) + 0.5 * np.exp(-0.9 * table["age"])
    assert_allclose(1 - table["net"], truth, atol=1e-12)


def test_constant_rates_by_hand():
    exact = cs.expected(birth_and_death(0.1, 0.02), ages=[0, 10])
    by_hand = {
        "life_expectancy": 50,
        "first_birth.probability": 0.1 / 0.12,
        "first_birth.net_probability": 1,
        "first_birth.mean_age": 1 / 0.12,
        "first_birth.median_age": math.log(2) / 0.1,
        "death.median_age": math.log(2) / 0.02,
    }
    assert {name: exact[name] for name in by_hand} == pytest.approx(by_hand, abs=1e-6)
    states = exact.states.set_index(["state", "age"])
    assert states["probability"]["mother", 10] == pytest.approx(math.exp(-0.2) - math.exp(-1.2))
    assert states["person_years"]["childless", 0] == pytest.approx(-math.expm1(-1.2) / 0.12)
    assert states["person_years"].sum() == pytest.approx(50)
    assert exact.error == 0


def test_a_quick_event_in_a_long_life():
    exact = cs.expected(birth_and_death(500, 0.02))
    assert exact["first_birth.median_age"] == pytest.approx(math.log(2) / 500, rel=1e-6)


@pytest.mark.parametrize("rate", [1e-5, 0.004, 3, 5000])
def test_any_scale_of_time(rate):
    exact = cs.expected(scenario({"death": {"hazard": rate}}))
    assert exact["life_expectancy"] == pytest.approx(1 / rate, rel=1e-9)
    assert exact["death.median_age"] == pytest.approx(math.log(2) / rate, rel=1e-6)


@pytest.mark.parametrize(
    ("hazard", "expectancy"),
    [
        ({"weibull": {"shape": 0.5, "scale": 10}}, 20),
        ({"weibull": {"shape": 4, "scale": 70}}, 70 * math.gamma(1.25)),
        ({"gompertz": {"a": 1e-4, "b": 0.1}}, math.exp(1e-3) * special.exp1(1e-3) / 0.1),
        (lambda age: 0.0 if age < 10.3 else 0.1, 20.3),
    ],
)
def test_laws_against_their_closed_forms(hazard, expectancy):
    exact = cs.expected(scenario({"death": {"hazard": hazard}}))
    assert exact["life_expectancy"] == pytest.approx(expectancy, abs=1e-6)
    assert abs(exact["life_expectancy"] - expectancy) <= exact.error + 1e-8


def test_a_duration_clock_by_hand():
    """A move at rate 0.5, then 1.3 safe years, then death at rate 0.25."""
    death = {"from": "b", "duration": {"years": [0, 1.3], "rates": [0, 0.25]}}
    exact = cs.expected(scenario({"move": {"from": "a", "to": "b", "hazard": 0.5}, "death": death}))
    assert exact["life_expectancy"] == pytest.approx(2 + 1.3 + 4, abs=min(exact.error, 1e-4))


def test_a_renewal_process_by_hand():
    """With a dead time of 1 and then rate 2, the n-th event comes at n + Gamma(n, 1/2)."""
    event = {"repeats": True, "duration": {"years": [0, 1], "rates": [0, 2]}}
    exact = cs.expected(scenario({"birth": event}, observe={"until": 6}))
    count = sum(stats.gamma.cdf(6 - n, n, scale=0.5) for n in range(1, 7))
    assert exact["birth.mean_count"] == pytest.approx(count, abs=min(exact.error, 1e-5))


def test_gumbels_copula_by_hand():
    """With constant rates, the first of two is exponential at the rates' theta-norm."""
    exact = cs.expected(two_causes(copula={"family": "gumbel", "tau": 0.5, "events": ["a", "b"]}))
    assert exact["life_expectancy"] == pytest.approx(1 / math.hypot(0.3, 0.2), abs=1e-6)
    assert exact["a.probability"] == pytest.approx(0.09 / 0.13, abs=1e-6)
    assert exact["a.median_age"] == pytest.approx(math.log(2) / 0.3, abs=1e-6)


def test_a_copula_between_birth_and_death_by_hand():
    copula = {"family": "gumbel", "tau": 0.5, "events": ["first_birth", "death"]}
    exact = cs.expected(birth_and_death(0.1, 0.05, copula=copula))
    assert exact["life_expectancy"] == pytest.approx(20, abs=min(exact.error, 1e-4))
    assert exact["first_birth.probability"] == pytest.approx(0.8, abs=1e-6)


@pytest.mark.parametrize(
    ("covariate", "density"),
    [
        ({"normal": {"mean": 1, "sd": 2}}, stats.norm(1, 2)),
        ({"uniform": [-1, 5]}, stats.uniform(-1, 6)),
    ],
)
def test_continuous_covariates_against_quadrature(covariate, density):
    death = {"hazard": 0.05, "ratios": {"x": 1.8}}
    exact = cs.expected(
        scenario({"death": death}, covariates={"x": covariate}, observe={"until": 9})
    )
    alive = integrate.quad(
        lambda x: density.pdf(x) * math.exp(-0.45 * 1.8**x), *density.interval(1 - 1e-13)
    )[0]
    assert exact["death.probability"] == pytest.approx(1 - alive, abs=1e-7)


def test_never_at_risk_and_a_file_of_women_by_hand():
    birth = {"from": "a", "to": "b", "hazard": 0.1, "never": 0.2, "ratios": {"x": 2}}
    model = scenario(
        {"birth": birth}, 3, {"women": {"columns": {"x": [0, 1]}}}, observe={"until": 5}
    )
    exact = cs.expected(model)
    assert exact["birth.probability[x=1]"] == pytest.approx(0.8 * -math.expm1(-1))
    assert exact["birth.probability"] == pytest.approx(
        0.8 * (2 * -math.expm1(-0.5) - math.expm1(-1)) / 3
    )


def test_late_entry_conditions_on_being_at_risk_then():
    exact = cs.expected(birth_and_death(0.1, 0.02, observe={"entry": [10, 30]}))
    assert (exact["life_expectancy"], exact["first_birth.mean_age"]) == pytest.approx(
        (50, 10 + 1 / 0.12)
    )


def test_an_infinite_mean_is_not_given_as_a_number():
    def expectancy(variance):
        frailty = {"z": {"variance": variance, "events": "death"}}
        return cs.expected(scenario({"death": {"hazard": 0.1}}, frailty=frailty))["life_expectancy"]

    assert [expectancy(0.25), expectancy(0.5)] == pytest.approx([10 / 0.75, 10 / 0.5], rel=1e-7)
    assert math.isnan(expectancy(1))


def test_where_there_is_no_exact_value_it_says_so():
    model = shipped("riskpaths").with_changes(
        {"copula": {"family": "frank", "tau": 0.3, "events": ["first_union", "first_pregnancy"]}}
    )
    with pytest.raises(cs.CohortsimError, match="no exact values"):
        cs.expected(model)
    run = cs.run(model, size=3000)
    assert run.summary["exact"].isna().all()
    checks = run.validation.checks.groupby("event")["status"].agg(set)
    assert checks["first_union"] == checks["first_pregnancy"] == {"not checked"}
    assert "passed" in checks["first_dissolution"]
    assert "could be checked" in run.validation.to_text()


def check_simulation_against_exact_values(model, seconds):
    with exact_values_within(seconds):
        run = cs.run(model, engine="compiled", alpha=1e-6)
    assume(run.summary["exact"].notna().any())
    summary = run.summary.set_index("measure").dropna(subset=["estimate", "exact"])
    shares = summary.filter(regex=r"\.(probability|share)$", axis=0)
    counts = (shares["estimate"] * model.size).round()
    tails = stats.binom(model.size, shares["exact"].clip(1e-12, 1 - 1e-9))
    assert np.minimum(tails.cdf(counts), tails.sf(counts - 1)).min(initial=1) > 1e-7, shares
    means = summary.filter(regex=r"(expectancy|mean_count)$", axis=0).query("se > 1e-3")
    assert ((means["estimate"] - means["exact"]).abs() < 5.5 * means["se"]).all(), means
    assert run.validation.passed is not False, run.validation


@pytest.mark.verify
@settings(max_examples=80)
@given(random_scenarios(size=100_000, observed=False))
def test_simulation_meets_the_exact_values_of_many_random_models(model):
    check_simulation_against_exact_values(model, seconds=4)
