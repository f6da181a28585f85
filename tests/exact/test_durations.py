"""Exact values where hazards depend on durations, against closed forms and quadrature."""

import itertools
import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import cohortsim as cs
from tests.life_courses import COURSES, life_course
from tests.models import by_default, exact_values_within, scenario


def assert_exact(model, **by_hand):
    exact = cs.expected(model)
    for name, value in by_hand.items():
        assert exact[name.replace("__", ".")] == pytest.approx(value, rel=1e-4, abs=1e-6), name


@pytest.mark.filterwarnings("ignore:.*runs on through")
@pytest.mark.parametrize("name", COURSES)
def test_known_life_courses(name):
    assert_exact(life_course(name), **COURSES[name][1])


def cycle(wait, until=10, **more):
    """She falls ill at 2.4 a year, and recovers as `wait` says."""
    events = {
        "onset": {"from": "well", "to": "ill", "hazard": 2.4},
        "recovery": {"from": "ill", "to": "well", **wait},
    }
    return scenario(events | more, cohort={"state": "well"}, observe={"until": until})


def onsets_by(age, wait):
    earlier = np.arange(400)
    return stats.gamma.cdf(age - earlier * wait, earlier + 1, scale=1 / 2.4).sum()


@pytest.mark.parametrize("wait", [1 / 365.25, 0.0273, 0.767, 1.2345, 20])
def test_a_fixed_wait_of_any_length(wait):
    onsets = onsets_by(10, wait)
    recoveries = onsets_by(10 - wait, wait)
    assert_exact(
        cycle({"after": wait}),
        onset__mean_count=onsets,
        ill__share=onsets - recoveries,
        restricted_life_expectancy=10,
    )


@pytest.mark.parametrize("rate", [30, 1000, 1e5])
def test_a_steep_hazard_after_a_wait(rate):
    """In the long run, a cycle takes the sum of its mean waits."""
    steep = {"duration": {"years": [0, 0.0273], "rates": [0, rate]}}
    ill = 0.0273 + 1 / rate
    assert_exact(cycle(steep), ill__share=ill / (ill + 1 / 2.4))


@pytest.mark.parametrize(
    ("law", "mean"),
    [
        ({"lognormal": {"mean": 0.75, "sd": 0.04}}, 0.75),
        ({"lognormal": {"mean": 0.3, "sd": 0.001}}, 0.3),
        ({"weibull": {"shape": 0.7, "scale": 0.1}}, 0.1 * math.gamma(1 + 1 / 0.7)),
    ],
)
def test_a_narrow_or_singular_law(law, mean):
    assert_exact(cycle({"duration": law}, until=16), ill__share=mean / (mean + 1 / 2.4))


def test_death_within_a_short_stay():
    """Each stay of a week kills 1 - exp(-20 / 52), and nothing else does."""
    model = cycle({"after": 1 / 52}, until=40, death={"from": "ill", "hazard": 20})
    dying = -math.expm1(-20 / 52)
    assert_exact(model, onset__mean_count=1 / dying, ill__years=1 / 20)


@pytest.mark.parametrize("wait", by_default([12, 12.001, 37 / 3, 0.767], 12, 37 / 3))
def test_a_fixed_wait_from_the_start(wait):
    events = {
        "graduation": {"from": "pupil", "to": "single", "after": wait},
        "marriage": {"from": "single", "to": "married", "hazard": 0.2},
        "death": {"hazard": 0.01},
    }
    alive = math.exp(-0.01 * wait)
    assert_exact(
        scenario(events, observe={"until": 20}),
        graduation__probability=alive,
        graduation__mean_age=wait,
        graduation__median_age=wait,
        pupil__years=(1 - alive) / 0.01,
        marriage__probability=alive * 0.2 / 0.21 * -math.expm1(-0.21 * (20 - wait)),
    )


def test_a_wait_that_ends_at_the_age_limit_counts():
    events = {"maturity": {"from": "saving", "to": "paid", "after": 20}, "death": {"hazard": 0.01}}
    values = {"endowment": {"on_event": {"maturity": 1}, "discount": 0.05, "paid": "yearly"}}
    model = scenario(events, values=values, observe={"until": 20})
    alive = math.exp(-0.2)
    assert_exact(model, paid__share=alive, endowment__value=alive / 1.05**20)


def test_of_two_equal_waits_the_first_listed_wins():
    events = {
        "enrolment": {"from": "child", "to": "pupil", "hazard": 0.5},
        "passing": {"from": "pupil", "to": "graduate", "after": 3},
        "failing": {"from": "pupil", "to": "dropout", "after": 3},
    }
    model = scenario(events, observe={"until": 8})
    assert_exact(model, passing__probability=-math.expm1(-2.5), failing__probability=0)


def test_an_event_at_a_set_age_beside_a_duration():
    events = {
        "retirement": {"from": "a", "to": "b", "hazard": {"ages": [6.25], "rates": [1e7]}},
        "death": {"from": "b", "duration": {"weibull": {"shape": 2, "scale": 5}}},
    }
    assert_exact(scenario(events), life_expectancy=6.25 + 5 * math.gamma(1.5), a__years=6.25)


def test_a_law_in_duration_times_a_law_in_age():
    def alive(age):
        hazard = integrate.quad(lambda x: 0.5 * math.exp(0.05 * x) * 0.15 * (x / 4) ** -0.4, 0, age)
        return math.exp(-hazard[0])

    death = {
        "hazard": {"gompertz": {"a": 0.5, "b": 0.05}},
        "duration": {"weibull": {"shape": 0.6, "scale": 4}},
    }
    model = scenario({"death": death}, observe={"until": 10})
    assert_exact(model, death__probability=1 - alive(10))


def two_clocks(**more):
    step = {"years": [0, 1.5], "rates": [0, 1]}
    events = {
        "marriage": {"from": "single", "to": "married", "hazard": 0.3},
        "hiring": {"from": "idle", "to": "busy", "hazard": 0.2},
        "moving": {"from": "here", "to": "there", "hazard": 0.1},
        "divorce": {"from": "married", "hazard": 0.25, "duration": step},
        "accident": {"from": "busy", "hazard": 0.4, "duration": step},
    }
    domains = {"union": ["single", "married"], "work": ["idle", "busy"], "home": ["here", "there"]}
    return scenario(events | more, domains=domains, observe={"until": 12})


def test_two_clocks_that_run_at_once():
    """Either of two independent times ends the history, and each is a sum of three waits."""

    def survival(age, first, second):
        later = max(age - 1.5, 0)
        return (second * math.exp(-first * later) - first * math.exp(-second * later)) / (
            second - first
        )

    years = integrate.quad(
        lambda age: survival(age, 0.3, 0.25) * survival(age, 0.2, 0.4), 0, 12, points=[1.5]
    )
    assert_exact(two_clocks(), restricted_life_expectancy=years[0])


def test_three_clocks_leave_only_the_values_that_need_fewer():
    model = two_clocks(loss={"from": "there", "duration": {"weibull": {"shape": 2, "scale": 9}}})
    with pytest.warns(cs.CohortsimWarning, match="more than two durations"):
        exact = cs.expected(model)
    assert math.isnan(exact["restricted_life_expectancy"])
    assert exact["marriage.net_probability"] == pytest.approx(-math.expm1(-3.6), rel=1e-5)


def test_a_value_that_would_take_too_long_is_not_given():
    with exact_values_within(0.02), pytest.raises(cs.CohortsimError, match="would take too long"):
        cs.expected(cycle({"after": 0.001}, until=50))


def test_a_long_tail_under_frailty():
    """With gamma frailty of variance 1/4, the mean of 1 / z is 4/3."""
    death = {"from": "b", "duration": {"years": [0, 1.3], "rates": [0, 0.25]}}
    events = {"move": {"from": "a", "to": "b", "hazard": 0.5}, "death": death}
    model = scenario(events, frailty={"z": {"variance": 0.25, "events": "death"}})
    assert_exact(model, life_expectancy=2 + 1.3 + 4 * 4 / 3)


@pytest.mark.parametrize(("a", "b"), [(3, 9), (0.5, 0.4), (40, 2)])
def test_beta_frailty(a, b):
    frailty = {"z": {"distribution": "beta", "a": a, "b": b, "events": "conception"}}
    model = scenario({"conception": {"hazard": 2}}, frailty=frailty, observe={"until": 3})
    waiting = special.hyp1f1(a, a + b, -6 * (a + b) / a)
    assert cs.expected(model)["conception.probability"] == pytest.approx(1 - waiting, abs=1e-7)


@pytest.mark.parametrize("discount", [0, 0.04, -0.005])
def test_yearly_values_under_a_constant_hazard(discount):
    paid = {"discount": discount, "paid": "yearly"}
    values = {"annuity": {"per_year": -2, **paid}, "insurance": {"on_event": {"death": 1}, **paid}}
    survival = math.exp(-0.02)
    due = 1 / (1 - survival / (1 + discount))
    assert_exact(
        scenario({"death": {"hazard": 0.02}}, cohort={"start_age": 30.4}, values=values),
        annuity__value=-2 * due,
        insurance__value=due * (1 - survival) / (1 + discount),
    )


@pytest.mark.verify
def test_five_domains_on_which_death_depends():
    """Hazards that add up over independent domains would multiply their survivals."""
    domains = {name: [f"{name}{step}" for step in range(4)] for name in "abcde"}
    events = {}
    for states in domains.values():
        for state, target in itertools.pairwise(states):
            events[f"to_{target}"] = {"from": state, "to": target, "hazard": 0.3}
        events[f"death_{states[3]}"] = {"from": states[3], "hazard": 0.3}
    years = integrate.quad(lambda age: stats.gamma.sf(age, 4, scale=1 / 0.3) ** 5, 0, 8)
    model = scenario(events, domains=domains, observe={"until": 8})
    assert_exact(model, restricted_life_expectancy=years[0])


@pytest.mark.parametrize("wait", [40.123456, 40.4327565549])
def test_a_wait_that_no_steps_can_meet_says_how_to_mend_it(wait):
    events = {
        "retire": {"from": "active", "to": "retired", "after": wait},
        "death": {"hazard": 0.02},
    }
    pension = cs.build_scenario({"cohort": {"size": 1}, "events": events})
    with pytest.raises(cs.CohortsimError, match="Round `after`"):
        cs.expected(pension)
