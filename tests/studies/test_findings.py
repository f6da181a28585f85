"""Each option reaches its estimator: the study's tables equal those of a direct call."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import cohortsim as cs
from cohortsim import estimators as est
from cohortsim.studies.study import save_study
from tests.models import scenario
from tests.studies.files import competing, study_of, survey

DATA = competing()
TIME, CAUSE = DATA["time"], DATA["cause"]
CAUSES = {"censored": "censored", "causes": ["cancer", "heart"]}
NET = {"of": "cancer", "resamples": 5, "seed": 4, **CAUSES}
ASKED = {"resamples": 5, "seed": 4}
EDGES = [0, 1, 2, 7]
LEUKAEMIA = {
    "time": [
        *(6, 6, 6, 7, 10, 13, 16, 22, 23, 6, 9, 10, 11, 17, 19, 20, 25, 32, 32, 34, 35),
        *(1, 1, 2, 2, 3, 4, 4, 5, 5, 8, 8, 8, 8, 11, 11, 12, 12, 15, 17, 22, 23),
    ],
    "relapse": [1] * 9 + [0] * 12 + [1] * 21,
    "arm": ["A"] * 21 + ["B"] * 21,
}


def assert_same_numbers(ours, theirs):
    numbers = theirs.select_dtypes("number")
    assert len(numbers)
    assert_allclose(ours[numbers.columns].to_numpy(float), numbers.to_numpy(float), atol=1e-9)


@pytest.mark.parametrize(
    ("name", "options", "direct"),
    [
        (
            "kaplan-meier",
            {"ci": "log"},
            lambda: est.kaplan_meier(TIME, CAUSE == "cancer", ci="log"),
        ),
        (
            "aalen-johansen",
            {"variance": "aalen"},
            lambda: est.cumulative_incidence(TIME, CAUSE, variance="aalen", **CAUSES),
        ),
        (
            "nelson-aalen",
            {"level": 0.9},
            lambda: est.nelson_aalen(TIME, CAUSE == "cancer", level=0.9),
        ),
        ("subdistribution", {}, lambda: est.subdistribution_hazard(TIME, CAUSE, **CAUSES)),
        (
            "actuarial",
            {"ages": EDGES},
            lambda: est.actuarial_table(TIME, CAUSE != "censored", ages=EDGES),
        ),
        ("net", ASKED, lambda: est.net_survival(TIME, CAUSE, **NET)),
        (
            "net",
            {"given": "z", **ASKED},
            lambda: est.net_survival(TIME, CAUSE, given=DATA["z"], **NET),
        ),
        (
            "net",
            {"dependent_time": {"heart": "v2", "cancer": "v1"}, **ASKED},
            lambda: est.net_survival(TIME, CAUSE, dependent_times=(DATA["v1"], DATA["v2"]), **NET),
        ),
        (
            "net-actuarial",
            {"ages": EDGES, **ASKED},
            lambda: est.net_survival(TIME, CAUSE, method="actuarial", ages=EDGES, **NET),
        ),
        (
            "copula",
            {"copula": "frank", "tau": [-0.3, 0.3], **ASKED},
            lambda: est.copula_graphic(TIME, CAUSE, copula="frank", tau=[-0.3, 0.3], **NET),
        ),
    ],
)
def test_additions(tmp_path, name, options, direct):
    study = study_of(tmp_path, DATA, add=[name], of=["cancer"], **options)
    assert_same_numbers(study.tables[name.replace("-", "_")], direct().table)


def test_a_reduced_cause_lengthens_life_as_constant_rates_say(tmp_path):
    options = {"add": ["cause-deleted"], "of": ["heart"], "reduction": 0.5, "ages": [0, np.inf]}
    table = study_of(tmp_path, DATA, **options).tables["cause_deleted"]
    deaths = (CAUSE == "cancer").sum() + (CAUSE == "heart").sum() / 2
    assert table["ex"].item() == approx(TIME.sum() / deaths)


def test_transitions_of_competing_risks_are_their_incidences(tmp_path):
    [finding] = study_of(tmp_path, DATA, add=["transitions"], start=0.5, at=[2]).findings
    later = DATA[TIME > 0.5]
    crude = est.cumulative_incidence(later["time"], later["cause"], **CAUSES)
    assert finding.shown[""]["heart"].item() == approx(crude.at(2, cause="heart")["estimate"][0])


def test_freireich(tmp_path):
    answers = {
        "logrank": 16.792941,
        "wilcoxon": 13.457852,
        "tarone-ware": 15.123575,
        "peto": 14.084140,
        "fleming-harrington:1,0": 14.457151,
        "fleming-harrington:0,1": 13.048449,
    }
    tests = study_of(
        tmp_path, LEUKAEMIA, {"cause": "relapse"}, by="arm", test=list(answers)
    ).tables["tests"]
    assert dict(zip(tests["test"], tests["statistic"], strict=True)) == approx(answers)


def test_the_usual_tests_take_strata(tmp_path):
    study = study_of(tmp_path, DATA, by="area", strata=["z"], of=["heart"])
    direct = [
        est.logrank(TIME, CAUSE == "heart", DATA["area"], strata=DATA["z"]),
        est.gray_test(TIME, CAUSE, DATA["area"], of="heart", strata=DATA["z"], **CAUSES),
    ]
    assert_allclose(study.tables["tests"]["statistic"], [test.statistic for test in direct])
    north = DATA[DATA["area"] == "north"]
    summary = study.tables["summary"].set_index("measure")["estimate"]
    median = est.kaplan_meier(north["time"], north["cause"] == "heart").median
    assert summary["heart.median_age[area=north]"] == median


@pytest.mark.parametrize(
    ("options", "keywords"),
    [
        ({}, {}),
        ({"ties": "breslow", "strata": ["area"], "shared": ["x"]}, None),
        ({"cluster": "area"}, None),
        ({"robust": True, "level": 0.9}, None),
        ({"model": "piecewise", "ages": EDGES}, {"ages": EDGES}),
        ({"model": "fine-gray", "censoring_groups": ["z"]}, {"censoring_groups": "z"}),
        ({"model": "fine-gray", "censoring_time": "closing"}, {"censoring_time": "closing"}),
        (
            {"model": "fine-gray", "imputations": 3, "bootstrap": True, "seed": 2},
            {"method": "imputation", "imputations": 3, "bootstrap": True, "seed": 2},
        ),
    ],
)
def test_regressions(tmp_path, options, keywords):
    model, keywords = options.get("model"), (options if keywords is None else keywords) | CAUSES
    if model == "fine-gray":
        options = {**options, "of": ["cancer"]}
        direct = est.fine_gray("z + x", DATA, of="cancer", **keywords)
    else:
        fit = est.piecewise_exponential if model else est.cox
        direct = fit("z + x", DATA, event="cause", **keywords)
    study = study_of(tmp_path, DATA, formula="z + x", **options)
    assert_same_numbers(study.tables["coefficients"], direct.table)


def test_sampling_weights_reach_the_fit(tmp_path):
    study = study_of(tmp_path, DATA, {"weights": "w"}, formula="z + x:time")
    weights = {"weights": "w", "weight_type": "sampling"}
    direct = est.cox("z + x:time", DATA, event="cause", **weights, **CAUSES)
    assert_same_numbers(study.tables["coefficients"], direct.table)


def test_predictions_allow_for_the_causes_that_were_not_asked_for(tmp_path):
    profiles = pd.DataFrame({"z": [0, 1]})
    profiles.to_csv(tmp_path / "profiles.csv", index=False)
    options = {"formula": "z", "of": ["heart"], "at": [1, 2], "predict": tmp_path / "profiles.csv"}
    ours = study_of(tmp_path, DATA, **options).tables["predictions"]
    direct = est.cox("z", DATA, event="cause", **CAUSES).predict_incidence(profiles, [1, 2])
    assert_same_numbers(ours, direct[direct["cause"] == "heart"].drop(columns="profile"))
    assert ours["profile"].tolist() == [1, 1, 2, 2]


def test_a_state_can_be_a_covariate_of_another_event(tmp_path):
    women = survey(300).rename(columns={"age_at_first_birth": "union"})
    births = 15 + np.random.default_rng(5).exponential(6, 300)
    women["first_birth"] = np.where(births < women["interview"], births, np.nan)
    study = study_of(tmp_path, women, formula="state", of=["first_birth"])
    end = women[["first_birth", "interview"]].min(axis=1)
    joined, had = women["union"] < end, women["first_birth"].notna()
    before = {"entry": 0.0, "time": women["union"].where(joined, end), "event": had & ~joined}
    after = {"entry": women["union"], "time": end, "event": had}
    rows = pd.concat([pd.DataFrame(before).assign(z=0), pd.DataFrame(after)[joined].assign(z=1)])
    assert_same_numbers(study.tables["coefficients"], est.cox("z", rows, entry="entry").table)


def test_a_piecewise_fit_is_written_as_a_scenario(tmp_path):
    study = study_of(tmp_path, DATA, formula="z", model="piecewise", ages=EDGES)
    save_study(study, tmp_path, {})
    assert cs.load_scenario(tmp_path / "fitted.yaml").events == ("cancer", "heart")


def test_the_log_rank_test_of_a_second_birth_counts_only_mothers(tmp_path):
    first = {"from": "none", "to": "one", "hazard": 0.1, "ratios": {"z": 3}}
    events = {"first_birth": first, "second_birth": {"from": "one", "to": "two", "hazard": 0.1}}
    model = scenario(events, covariates={"z": {"bernoulli": 0.5}}, observe={"until": 20})
    episodes = cs.simulate(model).episodes
    study = study_of(tmp_path, episodes, by="z", of=["second_birth"], test=["logrank"])
    [found] = [finding.result for finding in study.findings if finding.kind == "test"]
    mothers = episodes.query("state == 'one'")
    direct = est.logrank(
        mothers["exit"], mothers["event"].notna(), mothers["z"], entry=mothers["entry"]
    )
    assert found.statistic == approx(direct.statistic)
