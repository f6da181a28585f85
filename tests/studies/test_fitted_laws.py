"""From a scenario with laws, through `estimate --model` and sweeps, back to the same laws."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cohortsim as cs
from cohortsim import estimators as est

DEATH = {"gompertz": {"a": 5e-4, "b": 0.08}}


def keys(size=1500, **others):
    events = {
        "marriage": {
            "from": "single",
            "to": "married",
            "hazard": {"gompertz": {"a": 0.05, "b": -0.03}},
        },
        "death": {"hazard": DEATH, "scale": 2, "ratios": {"area": {"town": 0.5}}},
    }
    covariates = {"area": {"shares": {"town": 0.5, "village": 0.5}}}
    return {
        "cohort": {"size": size},
        "seed": 1,
        "events": events,
        "covariates": covariates,
    } | others


@pytest.fixture
def women(command):
    table = cs.simulate(cs.build_scenario(keys())).people()
    table[["id", "area", "marriage", "death"]].to_csv("women.csv", index=False)
    return table.assign(event=1)


def test_the_loop_closes_for_each_event_with_its_covariates(command, women):
    arguments = ("--model", "Gompertz", "--formula", "area", "--lang", "es", "--out", "out")
    status, out, _ = command("estimate", "women.csv", *arguments)
    assert status == 0
    assert "Ley ajustada por máxima verosimilitud: Gompertz" in out and "fitted.yaml" in out
    assert "La ley ajustada sobre la curva" in Path("out/report.html").read_text(encoding="utf-8")

    direct = est.parametric("area", women, law="gompertz", time="death")
    found = pd.read_csv("out/parameters.csv").set_index(["event", "term"])
    assert_allclose(found.loc["death"], direct.table.iloc[:2, 1:], rtol=1e-6)
    assert abs(found["estimate"]["marriage", "b"] + 0.03) < 4 * found["se"]["marriage", "b"]

    again = cs.load_scenario("out/fitted.yaml")
    death = again.to_dict()["events"]["death"]
    assert death["hazard"]["gompertz"] == pytest.approx(direct.parameters, rel=1e-6)
    assert death["ratios"] == pytest.approx({"area[village]": math.exp(direct.coef.iloc[0])})
    lives = cs.simulate(again).people()
    assert lives["death"].mean() == pytest.approx(women["death"].mean(), abs=1.5)
    assert lives["marriage"].count() == pytest.approx(women["marriage"].count(), rel=0.08)


def test_completed_ages_are_intervals_and_other_events_keep_their_rates(command, women):
    women[["marriage", "death"]] = np.floor(women[["marriage", "death"]])
    women[["id", "marriage", "death"]].to_csv("whole.csv", index=False)
    arguments = ("--model", "weibull", "--of", "death", "--out", "out", "--no-report")
    assert command("estimate", "whole.csv", "--rounded", "years", *arguments)[0] == 0
    direct = est.parametric("1", women, time="death", rounded="years")
    assert_allclose(
        pd.read_csv("out/parameters.csv").iloc[:, 2:], direct.table.iloc[:, 1:], rtol=1e-6
    )
    assert pd.read_csv("out/likelihoods.csv")["aic"][0] == pytest.approx(direct.aic)
    events = cs.load_scenario("out/fitted.yaml").to_dict()["events"]
    assert "rates" in events["marriage"]["hazard"] and "weibull" in events["death"]["hazard"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--model", "gompretz"), "Did you mean 'gompertz'"),
        (("--model", "siler", "--ties", "efron"), "--ties has no effect with --model siler"),
        (("--model", "cox"), "--model has no effect without --formula"),
    ],
)
def test_options_that_do_not_go_with_a_law_are_refused(command, women, arguments, message):
    status, _, error = command("estimate", "women.csv", *arguments)
    assert status == 2 and message in " ".join(error.split())


def test_a_sweep_takes_the_true_parameters_from_the_scenario():
    fits = {
        "right": {"parametric": "area", "law": "gompertz", "of": "death"},
        "other": {"law": "weibull", "of": "death"},
    }
    scenario = keys(400, observe={"round": "years", "entry": [0, 40]})
    sweep = cs.sweep({"scenario": scenario, "replicates": 20, "measures": [], "fits": fits})
    summary = sweep.summary.set_index("measure")
    right = summary.loc[["right.a", "right.b", "right.area[village]"]]
    assert_allclose(right["exact"], [5e-4, 0.08, math.log(2)])
    assert (right["bias"].abs() < 4 * right["mc_se"]).all()
    assert right["power"].isna().tolist() == [True, True, False]
    assert summary.loc[["other.shape", "other.scale"], "exact"].isna().all()


@pytest.mark.parametrize("law", ["weibull", "lognormal", "loglogistic"])
def test_a_law_has_no_best_fit_to_one_tied_age(law):
    with pytest.warns(cs.CohortsimWarning, match="did not converge"):
        study = cs.estimate(pd.DataFrame({"time": [30.5] * 10, "cause": "death"}), model=law)
    assert not study.tables["likelihoods"]["converged"].any()
