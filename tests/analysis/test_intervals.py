"""An interval covers, or is left empty with its reason."""

import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

import cohortsim as cs
from cohortsim.analysis.design import design_of
from cohortsim.analysis.measures import SummaryRow
from cohortsim.runs.replicates import Replicator
from cohortsim.scenario.loading import resolved
from tests.models import SHIPPED, birth_and_death, scenario, shipped

ONSET = {"from": "healthy", "to": "ill", "hazard": 0.02}
RECOVERY = {"from": "ill", "to": "healthy", "hazard": 0.3}
DEADLIER_WHEN_ILL = {"hazard": 0.005, "in_state": {"ill": {"scale": 8}}}
ILLNESS = {"onset": ONSET, "recovery": RECOVERY, "death": DEADLIER_WHEN_ILL}
INFANTS = {"siler": {"a1": 0.3, "b1": 8, "a2": 0.002, "a3": 0.00005, "b3": 0.09}}
FIRST_BIRTH = {"from": "childless", "to": "mother", "hazard": 0.1}
EMIGRATION = {"hazard": 0.004, "in_state": {"mother": {"scale": 0.003}}}
HEALTHY = {"state": "healthy"}
SOME_ILL = {"state": {"healthy": 0.7, "ill": 0.3}}
POLICY = {"per_year": -1, "on_event": {"death": 1000}, "discount": 0.03, "paid": "yearly"}
VALUES = {"policy": POLICY, "care": {"per_year": {"ill": 1}, "discount": 0.03}}
CENSUS = {
    "columns": {"age": [30, 45.5, 60], "born": [1990, 1974.5, 1965], "weight": [3, 2, 1]},
    "start_age": "age",
    "birth_year": "born",
    "weight": "weight",
}
LIFE_COURSES = ("values", "values_partly_seen", "rare_claims", "census", "two_domains")

AWKWARD = {
    "infants_enter_late": lambda: scenario(
        {"death": {"hazard": INFANTS}}, observe={"entry": [0, 5]}
    ),
    "selected_survivors": lambda: scenario(
        {"onset": ONSET, "death": DEADLIER_WHEN_ILL}, observe={"survey": {"ages": [40, 70]}}
    ),
    "illness": lambda: scenario(ILLNESS, cohort=HEALTHY),
    "illness_partly_seen": lambda: scenario(
        ILLNESS, cohort=HEALTHY, observe={"loss": 0.02, "entry": [0, 20], "until": 60}
    ),
    "births": lambda: scenario(
        {"birth": {"repeats": True, "hazard": {"ages": [15], "rates": [0.2], "end": 45}}},
        observe={"until": 50},
    ),
    "two_causes": lambda: scenario({"stroke": {"hazard": 0.02}, "cancer": {"hazard": 0.03}}),
    "twins": lambda: scenario({"twin": {"repeats": True, "hazard": 2e-5}}, observe={"until": 50}),
    "rare_ending": lambda: scenario(
        {"first_birth": FIRST_BIRTH, "emigration": EMIGRATION},
        cohort={"start_age": 15},
        observe={"until": 50},
    ),
    "values": lambda: scenario(ILLNESS, cohort=SOME_ILL, values=VALUES, observe={"until": 30}),
    "values_partly_seen": lambda: scenario(
        ILLNESS, cohort=HEALTHY, values=VALUES, observe={"loss": 0.05, "until": 20}
    ),
    "rare_claims": lambda: scenario(
        {"death": {"hazard": 0.0008}}, values={"policy": POLICY}, observe={"until": 10}
    ),
    "census": lambda: scenario(
        ILLNESS,
        cohort=HEALTHY | {"women": CENSUS},
        values=VALUES,
        by=[],
        observe={"until_year": 2040},
    ),
    "two_domains": lambda: scenario(
        ILLNESS | {"first_birth": FIRST_BIRTH},
        domains={"health": ["healthy", "ill"], "parity": ["childless", "mother"]},
        observe={"until": 20},
    ),
    "heavy_loss": lambda: shipped("uy1990").with_changes({"observe.loss": 0.06}),
    "whole_years": lambda: shipped("uy1990").with_changes({"observe.round": "years"}),
}


def run_of(name, size):
    run = cs.run(AWKWARD[name](), size=size, engine="compiled")
    return run.summary.set_index("measure"), run.record


def test_a_survey_of_selected_survivors_gives_no_net_figures():
    summary, record = run_of("selected_survivors", 5000)
    assert_allclose(summary["exact"][["onset.median_age"]], math.log(2) / 0.02, rtol=1e-6)
    for measure in ("onset.net_probability", "onset.median_age"):
        assert math.isnan(summary["estimate"][measure])
        assert record["why_empty"][measure] == "selected"
    assert "remark.selected" in [remark["key"] for remark in record["remarks"]]


def test_a_net_probability_whose_risk_set_runs_out_has_no_interval():
    sweep = cs.sweep(AWKWARD["two_causes"](), replicates=40, set={"cohort.size": 20_000})
    net = sweep.results[sweep.results["measure"].str.endswith("net_probability")]
    assert net["estimate"].notna().any()
    assert net[["se", "lower", "upper"]].isna().all(axis=None)


def test_a_count_of_zero_has_the_poisson_limit():
    summary, _ = run_of("twins", 500)
    upper = stats.chi2.ppf(0.975, 2) / 2 / 500
    assert_allclose(summary.loc["twin.mean_count"], [0, 0, 0, upper, 0.001])
    assert upper == approx(0.00738, abs=1e-5)


def test_a_few_events_have_garwoods_limits():
    summary, _ = run_of("twins", 8000)
    count = round(summary["estimate"]["twin.mean_count"] * 8000)
    assert 0 < count < 20
    limits = stats.chi2.ppf([0.025, 0.975], [2 * count, 2 * count + 2]) / 2 / 8000
    assert_allclose(summary.loc["twin.mean_count", ["lower", "upper"]], limits, rtol=0.01)


@pytest.mark.parametrize("mothers", [1, 4, 996, 999])
def test_a_handful_of_many_women_have_exact_binomial_limits(mothers):
    ages = np.where(np.arange(1000) < mothers, np.linspace(18.1, 39.9, 1000), np.nan)
    study = cs.estimate(pd.DataFrame({"first_birth": ages, "interview": 50.5}))
    found = study.summary.set_index("measure").loc["first_birth.probability"]
    assert_allclose(found[["lower", "upper"]], stats.binomtest(mothers, 1000).proportion_ci())


def test_years_that_nobody_lived_or_lost_are_still_uncertain():
    run = cs.run(birth_and_death(1e-7, 1e-7, size=100, observe={"until": 10}))
    summary = run.summary.set_index("measure")
    most = 10 * stats.chi2.ppf(0.975, 2) / 2 / 100
    assert_allclose(summary.loc["mother.years", ["estimate", "lower", "upper"]], [0, 0, most])
    assert summary["lower"]["restricted_life_expectancy"] == approx(10 - most)


def test_a_probability_of_one_after_loss_has_no_interval():
    summary, record = run_of("heavy_loss", 3000)
    assert summary["estimate"]["death.probability"] == 1
    assert summary.loc["death.probability", ["lower", "upper"]].isna().all()
    assert "death.probability" in record["why_empty"]


def test_a_sparse_start_leaves_no_interval():
    summary, record = run_of("infants_enter_late", 2000)
    assert summary["estimate"]["life_expectancy"] > 60
    assert record["why_empty"]["life_expectancy"] == "few_at_risk"


def test_a_mean_age_from_three_events_has_students_interval():
    ages = [21.3, 26.4, 33.5]
    table = {"first_birth": [*ages, np.nan], "interview": 40.5}
    found = cs.estimate(pd.DataFrame(table)).summary.set_index("measure")
    interval = stats.ttest_1samp(ages, 0).confidence_interval()
    assert_allclose(found.loc["first_birth.mean_age", ["lower", "upper"]], interval)


@pytest.mark.verify
@pytest.mark.parametrize("name", [*SHIPPED, *AWKWARD])
def test_every_interval_covers_or_is_empty(name):
    """A share of 0 or 1, or a handful of events, has no exact 95% interval: those err high."""
    women, replicates = 2000, 4000
    if name in LIFE_COURSES:
        women, replicates = 500, 1000
    model = AWKWARD[name]() if name in AWKWARD else shipped(name)
    parts = resolved(model).model
    flagged = parts.graph.event_names(design_of(parts).dependent)
    exact = cs.expected(model)
    faults = {}
    for measure, (estimate, se, lower, upper) in (
        Replicator(parts, women, seed=1).run(range(replicates)).measures.items()
    ):
        row, truth = SummaryRow.parse(measure), exact[measure]
        given = np.isfinite(estimate) & np.isfinite(lower)
        is_flagged = row.measure.is_net and row.subject in flagged and row.group is None
        if is_flagged or math.isnan(truth) or given.sum() < replicates / 10:
            continue
        misses = (lower > truth + 1e-9) | (upper < truth - 1e-9)
        coverage = 1 - misses[given].mean()
        is_discrete = (se[given] == 0).mean() > 0.01
        # The band, widened by two Monte Carlo errors where fewer replicates have an interval.
        slack = 0 if given.sum() == 4000 else 2 * math.sqrt(0.05 * 0.95 / given.sum())
        if coverage < 0.93 - slack or (coverage > 0.97 + slack and not is_discrete):
            faults[measure] = coverage
    assert not faults
