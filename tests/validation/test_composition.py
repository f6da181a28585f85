"""The checks of the starting state and of the covariates' shares."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cohortsim as cs
from tests.models import birth_and_death, scenario, shipped
from tests.validation.verdicts import failures, p_values, statuses

HALVES = {"shares": {"low": 0.5, "high": 0.5}}
NORMAL = {"normal": {"mean": 0, "sd": 1}}


def episodes_of(model, changes=None):
    return cs.simulate(model.with_changes(changes or {}), engine="compiled").episodes


def with_covariate(x, size=5000, ratio=None, **keys):
    death = {"hazard": 0.05, "ratios": {"x": ratio} if ratio else {}}
    return scenario({"death": death}, size, covariates={"x": x}, **keys)


@pytest.mark.parametrize("rounding", [None, "years"])
def test_women_who_start_in_another_state_are_rejected(rounding):
    stated = birth_and_death()
    seen = {"observe.round": rounding}
    mothers = episodes_of(stated, seen | {"cohort.state": "mother", "cohort.size": 30, "seed": 2})
    episodes = pd.concat([episodes_of(stated, seen), mothers.assign(id=mothers["id"] + 1000)])
    verdict = cs.validate(episodes, stated)
    assert (verdict.passed, verdict.p_value) == (False, 0)
    assert set(failures(verdict)) == {("childless", "starting_state")}
    assert "30 first seen in 'mother'" in verdict.to_text()


@pytest.mark.parametrize("rounding", [None, "years"])
@pytest.mark.parametrize("is_stated", [True, False])
def test_a_late_entrant_may_be_in_any_state_that_can_be_reached(rounding, is_stated):
    late = birth_and_death(0.5, observe={"entry": [0, 4], "round": rounding})
    stated = late if is_stated else late.with_changes({"observe.entry": None})
    verdict = cs.validate(episodes_of(late), stated)
    assert statuses(verdict)["childless", "starting_state"] == "passed"
    only_mothers = stated.with_changes({"cohort.state": "mother"})
    assert ("mother", "starting_state") in failures(cs.validate(episodes_of(late), only_mothers))


@pytest.mark.parametrize(
    ("stated", "true"),
    [
        (HALVES, {"shares": {"low": 0.55, "high": 0.45}}),
        ({"bernoulli": 0.1}, {"bernoulli": 0.13}),
        ({"bernoulli": 0}, {"bernoulli": 0.001}),
        ({"bernoulli": 0.0005}, {"bernoulli": 0.005}),
        (NORMAL, {"normal": {"mean": 0.15, "sd": 1}}),
        (NORMAL, {"normal": {"mean": 0, "sd": 1.15}}),
        ({"uniform": [0, 1]}, {"uniform": [0, 0.95]}),
    ],
)
def test_wrong_shares_are_rejected(stated, true):
    episodes = episodes_of(with_covariate(true))
    assert set(failures(cs.validate(episodes, with_covariate(stated)))) == {("x", "shares")}
    assert statuses(cs.validate(episodes, with_covariate(true)))["x", "shares"] == "passed"


def test_the_test_of_shares_is_the_g_test():
    episodes = episodes_of(
        with_covariate(HALVES, 400), {"covariates.x.shares": {"low": 0.6, "high": 0.4}}
    )
    g = stats.power_divergence(episodes["x"].value_counts(), lambda_="log-likelihood").statistic
    williams = 1 + 3 / (6 * 400)
    [p] = cs.validate(episodes, with_covariate(HALVES)).checks.query("check == 'shares'")["p_value"]
    assert p == pytest.approx(2 * stats.chi2.sf(g / williams, 1))


@pytest.mark.parametrize("rounded", [np.floor, np.round, lambda x: x.round(1)])
def test_a_covariate_saved_with_few_digits_passes(rounded):
    stated = with_covariate(NORMAL, 50_000)
    episodes = episodes_of(stated)
    assert cs.validate(episodes.assign(x=rounded(episodes["x"])), stated).passed
    assert not cs.validate(episodes.assign(x=rounded(episodes["x"] + 0.3)), stated).passed


def test_a_frailty_is_checked_only_where_it_is_shown():
    def frail(variance):
        frailty = {"z": {"variance": variance, "events": "death"}}
        return scenario({"death": {"hazard": 0.1}}, 3000, frailty=frailty, observe={"until": 20})

    histories = cs.simulate(frail(0.5), engine="compiled")
    assert set(failures(cs.validate(histories, frail(0.3)))) == {("frailty_z", "shares")}
    assert ("frailty_z", "shares") not in statuses(cs.validate(histories.episodes, frail(0.5)))


@pytest.mark.parametrize(
    ("observe", "survival"),
    [
        ({"entry": 10}, lambda rate: np.exp(-10 * rate)),
        (
            {"entry": [0, 20], "loss": 0.1},
            lambda rate: -np.expm1(-20 * (rate + 0.1)) / (rate + 0.1),
        ),
        ({"survey": {"ages": [0, 20]}}, lambda rate: -np.expm1(-20 * rate) / rate),
    ],
)
def test_shares_among_survivors_allow_for_who_died(observe, survival):
    events = {"move": {"repeats": True, "hazard": 0.05}, "death": {"hazard": 0.05}}
    events["death"]["ratios"] = {"x": {"high": 3}}
    stated = scenario(events, 10_000, covariates={"x": HALVES}, observe=observe)
    episodes = episodes_of(stated)
    verdict = cs.validate(episodes, stated)
    assert verdict.passed
    [check] = verdict.checks.query("check == 'shares'").itertuples()
    high = survival(0.15) / (survival(0.15) + survival(0.05))
    assert "'high'" in check.detail
    assert check.expected == pytest.approx(high * episodes["id"].nunique(), rel=1e-5)


def test_a_survey_of_the_wrong_mix_is_rejected():
    stated = shipped("education_survey")
    episodes = episodes_of(stated, {"covariates.education.shares": {"low": 0.5, "high": 0.5}})
    assert set(failures(cs.validate(episodes, stated))) == {("education", "shares")}


def test_shares_are_not_checked_where_selection_has_no_formula():
    late = {"observe.entry": [0, 20]}
    deadly = with_covariate(HALVES, ratio={"high": 3})
    through_illness = scenario(
        {
            "onset": {"from": "well", "to": "ill", "hazard": 0.05, "ratios": {"x": {"high": 5}}},
            "death": {"hazard": 0.02, "in_state": {"ill": {"scale": 10}}},
        },
        5000,
        covariates={"x": HALVES},
    ).with_changes(late)
    continuous = with_covariate(NORMAL, ratio=2).with_changes(late)
    for true, stated in [(deadly, deadly), *((m, m) for m in (through_illness, continuous))]:
        verdict = cs.validate(episodes_of(true, late), stated)
        assert verdict.passed
        assert statuses(verdict)["x", "shares"] == "not checked"


def test_a_file_of_women_is_matched_in_turn_or_as_a_whole():
    women = pd.DataFrame({"id": range(2000), "x": np.repeat(["a", "b"], 1000)})
    women["income"] = np.linspace(0, 1, 2000)

    def model(table, size):
        return scenario({"death": {"hazard": 0.05}}, size, cohort={"women": table})

    stated = model(women, 1200)
    in_turn = cs.run(stated, engine="compiled").validation
    assert in_turn.checks.query("check == 'shares'")["p_value"].tolist() == pytest.approx([1, 1])
    sample = women.sample(700, random_state=0).drop(columns="id")
    assert cs.validate(episodes_of(model(sample, 700)), stated).passed
    found = failures(cs.validate(episodes_of(model(women[900:].drop(columns="id"), 700)), stated))
    assert set(found) == {("x", "shares"), ("income", "shares")}


def test_the_right_shares_alone_are_no_pass():
    visits = {"visit": {"repeats": True, "hazard": 0.3}}
    frailty = {"z": {"variance": 1, "events": "visit"}}
    stated = scenario(visits, observe={"until": 10}, frailty=frailty, covariates={"x": HALVES})
    episodes = episodes_of(stated)
    assert cs.validate(episodes, stated).passed is None
    wrong = episodes_of(stated, {"covariates.x.shares": {"low": 0.7, "high": 0.3}})
    assert cs.validate(wrong, stated).passed is False


@pytest.mark.verify
@pytest.mark.parametrize("size", [20, 500])
def test_the_false_alarm_rate_holds_with_many_covariates(size):
    covariates = {"a": HALVES, "b": {"bernoulli": 0.03}, "c": NORMAL, "d": {"uniform": [0, 1]}}
    runs = 10_000
    p = p_values(scenario({"death": {"hazard": 0.05}}, covariates=covariates), size, runs)
    for alpha in (0.05, 0.001):
        assert (p < alpha).sum() <= stats.binom.isf(1e-4, runs, alpha)
