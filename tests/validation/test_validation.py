"""Correct histories are judged at alpha 0.001, so each such check errs once in 1,000 seeds."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import cohortsim as cs
from tests.models import SHIPPED, birth_and_death, by_default, scenario, shipped, two_causes
from tests.validation.verdicts import failures, p_values


@pytest.fixture(scope="module")
def cohort():
    return cs.simulate(shipped("uy1990"), engine="compiled")


def simulated(changes, name="uy1990", **options):
    return cs.simulate(shipped(name).with_changes(changes), engine="compiled", **options)


def with_exits(histories, change):
    """The episodes with each exit changed, and each later entry following it."""
    episodes = histories.episodes.copy()
    episodes["exit"] = change(episodes["exit"])
    follows = episodes["id"].duplicated()
    episodes.loc[follows, "entry"] = episodes["exit"].shift()[follows]
    return episodes


@pytest.mark.parametrize("name", by_default(SHIPPED, "uy1990", "riskpaths", "reproduction"))
def test_a_run_and_its_histories_get_the_same_verdict(name):
    model = shipped(name).with_changes({"cohort.size": 4000, "observe.round": None})
    in_run = cs.run(model, engine="compiled").validation
    apart = cs.validate(cs.simulate(model, engine="compiled"), model)
    assert in_run.passed
    assert apart.p_value == pytest.approx(in_run.p_value, rel=1e-6)


def test_the_verdict_says_that_the_rates_are_not_what_is_tested():
    model = birth_and_death()
    in_run, apart = cs.run(model).validation, cs.validate(cs.simulate(model), model)
    assert "tests the simulation against the rates, not the rates themselves" in in_run.to_text()
    assert "la simulación frente a las tasas, no las tasas mismas" in in_run.to_text(lang="es")
    assert "tests the histories against the rates, not the rates themselves" in apart.to_text()


def test_expected_events_by_hand():
    episodes = pd.DataFrame(
        [
            (1, "childless", 0, 20.3, "first_birth"),
            (1, "mother", 20.3, 70.1, "death"),
            (2, "childless", 5, 30.2, None),
        ],
        columns=["id", "state", "entry", "exit", "event"],
    )
    checks = cs.validate(episodes, birth_and_death(0.1, 0.02), rounded="no").checks
    level = checks.query("check == 'level'")
    assert_allclose(level["expected"], [0.1 * (20.3 + 25.2), 0.02 * (70.1 + 25.2)])
    assert_allclose(level["p_value"], 2 * stats.poisson.cdf(1, level["expected"]))


@pytest.mark.parametrize("scale", [0.98, 1.02])
def test_mortality_two_percent_off_is_rejected(scale):
    found = failures(cs.validate(simulated({"events.death.scale": scale}), shipped("uy1990")))
    assert {event for event, _ in found} == {"death"}
    level = found["death", "level"]
    assert level.observed / level.expected == pytest.approx(scale, abs=0.012)


@pytest.mark.parametrize("years", [-1, 1])
def test_a_shifted_schedule_is_rejected_with_its_ages(years):
    found = failures(cs.validate(simulated({"events.first_birth.shift": years}), shipped("uy1990")))
    pattern = found["first_birth", "age_pattern"]
    assert 11 <= pattern.from_age < pattern.to_age <= 20
    assert np.sign(pattern.expected - pattern.observed) == years
    assert f"Between ages {pattern.from_age:g} and {pattern.to_age:g}" in pattern.detail


def test_all_women_rates_used_as_hazards_are_rejected():
    births = (
        cs.run(shipped("uy1990"), engine="compiled")
        .tables["rates"]
        .query("event == 'first_birth' and age < 51")
    )
    wrong = {"ages": births["age"].tolist(), "rates": births["all_women_rate"].tolist()}
    found = failures(
        cs.validate(simulated({"events.first_birth.hazard": wrong}), shipped("uy1990"))
    )
    assert found["first_birth", "level"].observed < 0.6 * found["first_birth", "level"].expected


def test_one_wrong_age_is_found():
    rates = shipped("uy1990").to_dict()["events"]["death"]["hazard"]["rates"]
    wrong = simulated(
        {
            "events.death.hazard": {
                "ages": list(range(101)),
                "rates": [*rates[:9], 4 * rates[9], *rates[10:]],
            }
        }
    )
    assert failures(cs.validate(wrong, shipped("uy1990")))["death", "single_age"].from_age == 9


@pytest.mark.parametrize(
    "within", [lambda u: 0.5 + 0 * u, lambda u: u**1.1], ids=["at mid-year", "a little early"]
)
def test_wrong_times_within_the_year_are_rejected(cohort, within):
    episodes = with_exits(cohort, lambda age: np.floor(age) + within(age % 1))
    assert ("death", "within_interval") in failures(cs.validate(episodes, shipped("uy1990")))


def test_a_single_event_where_the_hazard_is_zero_fails(cohort):
    episodes = cohort.episodes.copy()
    episodes.loc[0, "exit"] = episodes.loc[1, "entry"] = 8.25
    verdict = cs.validate(episodes, shipped("uy1990"))
    assert (verdict.passed, verdict.p_value) == (False, 0)
    assert "Between ages 8 and 9, 1 where none can happen" in verdict.to_text()


def test_an_event_in_a_state_that_rules_it_out_fails(cohort):
    episodes = cohort.episodes.copy()
    episodes.loc[1, ["exit", "event"]] = 30.5, "first_birth"
    assert set(failures(cs.validate(episodes, shipped("uy1990")))) == {("first_birth", "possible")}


def test_row_order_and_the_type_of_ids_do_not_matter(cohort):
    some = cohort.episodes.iloc[:6000]
    shuffled = some.sample(frac=1, random_state=0).astype(
        {"id": str, "state": object, "event": object}
    )
    assert cs.validate(shuffled, shipped("uy1990")).p_value == pytest.approx(
        cs.validate(some, shipped("uy1990")).p_value
    )


def test_wrong_hazard_ratios_and_durations_are_rejected():
    def model(ratio):
        death = {"hazard": 0.05, "ratios": {"x": ratio}}
        return scenario({"death": death}, 5000, covariates={"x": {"normal": {"mean": 0, "sd": 1}}})

    assert ("death", "subgroups") in failures(cs.validate(cs.simulate(model(1.2)), model(1)))
    key = "events.first_dissolution.duration.rates"
    wrong = simulated({key: [0.03, 0.015, 0.02, 0.015, 0.011]}, "riskpaths")
    found = failures(cs.validate(wrong, shipped("riskpaths")))
    assert "starts 0 years after" in found["first_dissolution", "subgroups"].detail


def test_hidden_frailty_and_copulas_are_checked_against_the_average():
    frail = two_causes(size=20_000, frailty={"z": {"variance": 0.4, "events": ["a", "b"]}})
    joined = two_causes(size=20_000, copula={"family": "clayton", "tau": 0.5, "events": ["a", "b"]})
    independent = cs.simulate(two_causes(size=20_000), engine="compiled").episodes
    for model in (frail, joined):
        assert cs.validate(cs.simulate(model, engine="compiled").episodes, model).passed
        assert not cs.validate(independent, model).passed


@pytest.mark.parametrize(
    "keys",
    [
        {"copula": {"family": "clayton", "tau": 0.3, "events": ["first", "death"]}},
        {"frailty": {"z": {"variance": 0.5, "events": ["first", "second", "death"]}}},
    ],
)
def test_an_average_holds_over_all_the_states_on_the_way_to_an_event(keys):
    events = {"first": {"from": "a", "to": "b", "hazard": 0.1}, "death": {"hazard": 0.03}}
    if "frailty" in keys:
        events["second"] = {"from": "b", "to": "c", "hazard": 0.15}
    model = scenario(events, 20_000, observe={"until": 40}, **keys)
    assert cs.validate(cs.simulate(model, engine="compiled").episodes, model).passed
    faster = cs.simulate(model.with_changes({"events.death.scale": 1.1}), engine="compiled")
    assert ("death", "level") in failures(cs.validate(faster.episodes, model))


@pytest.mark.parametrize(
    "observe",
    [{"entry": 20.5}, {"entry": [20, 30]}, {"until": 50.5}, {"loss": 0.03}, {"until": 50}],
)
def test_a_scenarios_own_rounded_histories_pass(observe):
    gap = {"years": [0, 0.75], "rates": [0, 1]}
    birth = {"repeats": True, "hazard": {"ages": [15, 45], "rates": [0.2, 0]}, "duration": gap}
    events = {"birth": birth, "death": {"hazard": 0.04}}
    model = scenario(events, 10_000, observe=observe | {"round": "years"})
    assert cs.validate(cs.simulate(model, engine="compiled"), model).passed


@pytest.mark.verify
@pytest.mark.parametrize("decimals", [1, 2, 3])
def test_ages_saved_with_few_decimals_pass(decimals):
    episodes = with_exits(simulated({}, size=40_000), lambda age: age.round(decimals))
    assert cs.validate(episodes, shipped("uy1990")).passed


def test_mid_year_ages_pass_once_they_are_declared():
    episodes = with_exits(simulated({}, size=8000), lambda age: np.floor(age) + 0.5)
    assert cs.validate(episodes, shipped("uy1990"), rounded="years", rounding="nearest").passed


def test_what_cannot_be_checked_never_passes():
    model = scenario(
        {"visit": {"repeats": True, "hazard": 0.3}},
        observe={"until": 10},
        frailty={"z": {"variance": 1, "events": "visit"}},
    )
    histories = cs.simulate(model)
    assert cs.validate(histories, model).passed
    verdict = cs.validate(histories.episodes, model)
    assert verdict.passed is None
    assert not verdict
    assert verdict.checks["status"].tolist() == ["not checked"]


ROUNDINGS = {"down": np.floor, "nearest": np.round, "up": np.ceil}


@pytest.mark.parametrize("rule", ROUNDINGS)
@pytest.mark.parametrize("per_year", [1, 12])
def test_rounded_ages_pass_only_if_allowed_for(rule, per_year):
    histories = simulated({}, size=8000)
    episodes = with_exits(histories, lambda age: ROUNDINGS[rule](age * per_year) / per_year)
    verdict = cs.validate(episodes, shipped("uy1990"))
    assert verdict.passed
    assert ("times within a year are not checked" in verdict.to_text()) == (per_year == 1)
    assert not cs.validate(episodes, shipped("uy1990"), rounded="no").passed


def test_rounded_ages_can_still_fail():
    wrong = with_exits(simulated({"events.death.scale": 1.15}, size=8000), np.floor)
    assert ("death", "level") in failures(cs.validate(wrong, shipped("uy1990"), rounding="down"))


def test_rounding_is_allowed_for_where_the_hazard_changes_within_the_year():
    model = scenario({"death": {"hazard": {"ages": [0, 0.1, 2.5], "rates": [3, 0.1, 1.5]}}}, 50_000)
    assert cs.validate(with_exits(cs.simulate(model), np.floor), model, rounding="down").passed


def test_a_studys_end_is_not_taken_for_a_rounded_age():
    episodes = with_exits(simulated({"observe.until": 85}, size=30_000), np.floor)
    assert cs.validate(episodes, shipped("uy1990"), rounding="down").passed


@pytest.mark.parametrize(
    ("row", "change", "message"),
    [
        (0, {"exit": -1.0}, "woman 0 from age 0.0 has its exit before its entry"),
        (0, {"exit": np.nan}, "not a number"),
        (1, {"entry": 3.0}, "overlaps"),
        (0, {"event": "death"}, "comes after the event that ended her history"),
        (1, {"state": "childless"}, "not in the state to which her last event leads"),
        (1, {"event": "deaht"}, "Did you mean 'death'"),
    ],
)
def test_impossible_histories_are_refused(cohort, row, change, message):
    episodes = cohort.episodes.iloc[:10].astype({"event": object})
    episodes.loc[row, list(change)] = list(change.values())
    with pytest.raises(cs.CohortsimError, match=message):
        cs.validate(episodes, shipped("uy1990"))


def false_alarms(model, size, runs, alpha):
    return int((p_values(model, size, runs) < alpha).sum())


@pytest.mark.parametrize("size", [1, 10, 200])
def test_small_cohorts_raise_no_more_false_alarms_than_stated(size):
    assert false_alarms(shipped("uy1990"), size, 2000, 0.05) <= stats.binom.isf(1e-4, 2000, 0.05)


@pytest.mark.verify
@pytest.mark.parametrize("size", [200, 10_000])
def test_the_false_alarm_rate_is_near_alpha(size):
    assert 0.02 <= false_alarms(shipped("uy1990"), size, 2000, 0.05) / 2000 <= 0.06


@pytest.mark.verify
@pytest.mark.parametrize("size", [30, 200, 2000])
def test_the_default_false_alarm_rate_holds(size):
    runs = 100_000
    assert false_alarms(shipped("uy1990"), size, runs, 0.001) <= stats.binom.isf(1e-4, runs, 0.001)


@pytest.mark.verify
@pytest.mark.parametrize("size", [200, 10_000])
@pytest.mark.parametrize("name", SHIPPED)
def test_the_false_alarm_rate_holds_on_every_shipped_scenario(name, size):
    assert 20 <= false_alarms(shipped(name), size, 2000, 0.05) <= stats.binom.isf(1e-4, 2000, 0.05)


@pytest.mark.verify
def test_the_false_alarm_rate_holds_for_rounded_ages():
    verdicts = [
        cs.validate(
            with_exits(simulated({}, size=2000, replicate=run), np.floor),
            shipped("uy1990"),
            alpha=0.05,
            rounding="down",
        )
        for run in range(400)
    ]
    assert 4 <= sum(not verdict.passed for verdict in verdicts) <= stats.binom.isf(1e-4, 400, 0.05)
