"""Estimates, errors and statistics against survival 3.5.3, cmprsk 2.2.11 and etm 1.1.1."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cohortsim import estimators as est

FOLDER = Path(__file__).parent / "reference"
R = json.loads((FOLDER / "answers.json").read_text(encoding="utf-8"))
DATA = pd.read_csv(FOLDER / "cohort.csv").assign(event=lambda d: d.cause > 0)
STAYS = pd.read_csv(FOLDER / "stays.csv")
CASES = [f"{e} {w}" for e in ("origin", "late") for w in ("none", "count", "survey")]
GRID, STAY_GRID = R["grid"], [2.5, 4, 7, 11]


def cases_with(key):
    return pytest.mark.parametrize("case", [case for case in CASES if key in R[case]])


def options(case, data=DATA):
    start, weighting = case.split()
    chosen = {"entry": data.entry if start == "late" else None, "weights": data.get(weighting)}
    return chosen | ({"weight_type": "sampling"} if weighting == "survey" else {})


def same(ours, theirs):
    np.testing.assert_allclose(ours, np.array(theirs, dtype=float).squeeze(), rtol=0, atol=1e-9)


@cases_with("table")
@pytest.mark.parametrize("ci", ["plain", "log", "log-log"])
def test_kaplan_meier(case, ci):
    fit = est.kaplan_meier(DATA.time, DATA.event, ci=ci, **options(case))
    for name, values in R[case][ci].items():
        first = 1 if name in ("lower", "upper") else 0  # R has no log-log limits at S = 1.
        same(fit.at(GRID)[name][first:], values[first:])
    for name, values in R[case]["table"].items():
        same(fit.table[name], values)
    for name, values in R[case]["quantiles"][ci].items():
        same(fit.quantiles()[name], values)
    same(fit.restricted_mean(12).loc[0, ["estimate", "se"]], R[case]["mean"])
    same(fit.at_risk(R[case]["table"]["time"]), R[case]["table"]["at_risk"])


@cases_with("hazard")
def test_nelson_aalen(case):
    ours = est.nelson_aalen(DATA.time, DATA.event, **options(case)).at(GRID)
    for name, values in R[case]["hazard"].items():
        same(ours[name], values)


@cases_with("incidence")
def test_incidence_and_hazards_by_cause_equal_survfit(case):
    fit = est.cumulative_incidence(DATA.time, DATA.cause, variance="robust", **options(case))
    hazards = est.cause_specific_hazards(DATA.time, DATA.cause, **options(case))
    for k in range(3):
        for name in ("estimate", "se", "lower", "upper"):
            same(fit.at(GRID[1:], cause=k + 1)[name], R[case]["incidence"][name][k][1:])
        same(hazards.at(GRID, cause=k + 1).estimate, R[case]["incidence"]["hazard"][k])


@pytest.mark.parametrize(
    ("case", "package", "variance"),
    [(c, p, v) for c in CASES for p, v in [("etm", None), ("cmprsk", "aalen")] if p in R[c]],
)
def test_incidence_variances(case, package, variance):
    fit = est.cumulative_incidence(DATA.time, DATA.cause, variance=variance, **options(case))
    for k in range(3):
        ours = fit.at(GRID, cause=k + 1)
        same(ours.estimate, R[case][package]["estimate"][k])
        same(ours.se, np.sqrt(R[case][package]["variance"][k]))


@cases_with("survdiff")
@pytest.mark.parametrize("rho", [0, 1])
def test_rank_tests_equal_survdiff(case, rho):
    method = {"method": "fleming-harrington", "p": rho} if rho else {}
    test = est.logrank(
        DATA.time, DATA.event, DATA.group, strata=DATA.stratum, **method, **options(case)
    )
    theirs = R[case]["survdiff"][rho]
    same([test.statistic, test.p_value], [theirs["statistic"], theirs["p_value"]])
    same(test.covariance, theirs["covariance"])
    same(test.table.score, np.subtract(theirs["observed"], theirs["expected"]))
    if rho == 0:
        same(test.table.expected, theirs["expected"])


@cases_with("score")
def test_logrank_equals_the_score_test_of_coxph(case):
    data = DATA if "survey" in case else DATA.head(60)
    test = est.logrank(
        data.time, data.event, data.group, strata=data.stratum, **options(case, data)
    )
    same(test.statistic, R[case]["score"])


@cases_with("gray")
@pytest.mark.parametrize("rho", [0, 1])
def test_gray(case, rho):
    for name, strata in {"plain": None, "strata": DATA.stratum}.items():
        tests = [
            est.gray_test(
                DATA.time, DATA.cause, DATA.group, of=k, rho=rho, strata=strata, **options(case)
            )
            for k in (1, 2, 3)
        ]
        same([test.statistic for test in tests], R[case]["gray"][rho][name])


def transitions(**more):
    return est.transition_probabilities(
        STAYS.exit, STAYS["from"], STAYS.to, entry=STAYS.entry, censored="cens", **more
    )


@pytest.mark.parametrize("pair", R["etm"])
def test_transition_probabilities_equal_etm(pair):
    start, origin, state = pair.split()
    ours = transitions(start=float(start)).at(STAY_GRID, origin=origin, state=state)
    same(ours.estimate, R["etm"][pair]["estimate"])
    same(ours.se, np.sqrt(R["etm"][pair]["variance"]))


def test_transition_probabilities_with_sampling_weights_equal_survfit():
    fit = transitions(weights=STAYS.survey, weight_type="sampling", person=STAYS.id)
    theirs = R["weighted_states"]
    for k, state in enumerate(theirs["states"]):
        same(fit.at(STAY_GRID, state=state).estimate, theirs["estimate"][k])
        same(fit.at(STAY_GRID, state=state).se, theirs["se"][k])
