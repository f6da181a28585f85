"""A run's figures, against plain arithmetic and the estimators on the same histories."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import cohortsim as cs
from cohortsim import estimators as est
from cohortsim.analysis.tallies import collecting
from cohortsim.runs.replicates import Replicator
from cohortsim.scenario.loading import resolved
from tests.models import birth_and_death, exact_values_within, scenario, shipped

BIRTHS = {"ages": [0, 25], "rates": [0.07, 0]}
INFANTS = {"siler": {"a1": 0.3, "b1": 8, "a2": 0.002, "a3": 0.00005, "b3": 0.09}}
INTERVAL = ["estimate", "se", "lower", "upper"]
OBSERVED = [
    {},
    {"until": 30.3},
    {"loss": 0.02, "until": 60},
    {"entry": [0, 8], "loss": 0.01, "until": 45},
]


def summary_of(model, **options):
    return cs.run(model, engine="compiled", **options).summary.set_index("measure")


def test_a_whole_cohort_gives_plain_means_and_shares():
    model = shipped("uy1990").with_changes({"cohort.size": 500})
    women, summary = cs.simulate(model).people(), summary_of(model)
    for measure, ages in {
        "life_expectancy": women["death"],
        "first_birth.mean_age": women["first_birth"].dropna(),
    }.items():
        interval = stats.ttest_1samp(ages, 0).confidence_interval()
        assert_allclose(summary.loc[measure, INTERVAL], [ages.mean(), ages.sem(), *interval])
    share = women["first_birth"].notna().mean()
    assert_allclose(
        summary.loc["first_birth.probability", INTERVAL[:2]],
        [share, (share * (1 - share) / 500) ** 0.5],
    )
    assert summary["estimate"]["death.median_age"] == pytest.approx(women["death"].median())
    assert summary["estimate"]["death.probability"] == 1


@pytest.mark.parametrize("size", [12, 90, 3000])
@pytest.mark.parametrize("observe", OBSERVED)
def test_the_summary_equals_the_estimators(observe, size):
    model = birth_and_death(BIRTHS, 0.03, size=size, observe=observe)
    episodes, summary = cs.simulate(model).episodes, summary_of(model)
    childless = episodes.query("state == 'childless'")
    time, entry, end = childless["exit"], childless["entry"], [childless["exit"].max()]
    curve = est.kaplan_meier(time, childless["event"] == "first_birth", entry=entry)
    cause = childless["event"].cat.codes + 1
    crude = est.cumulative_incidence(time, cause, entry=entry, causes=[1, 2]).at(end, cause=1)
    assert_allclose(summary.loc["first_birth.probability", INTERVAL], crude[INTERVAL].iloc[0])
    net = curve.at(end).fillna(0).iloc[0]
    assert_allclose(
        summary.loc["first_birth.net_probability", INTERVAL[:2]], [1 - net["estimate"], net["se"]]
    )
    median = curve.quantiles([0.5])[["estimate", "lower", "upper"]].iloc[0]
    assert_allclose(summary.loc["first_birth.median_age", median.index], median)
    if "until" in observe:
        life = est.kaplan_meier(
            episodes["exit"], episodes["event"] == "death", entry=episodes["entry"]
        )
        years = life.restricted_mean(observe["until"]).iloc[0]
        assert summary["estimate"].iloc[0] == pytest.approx(years["estimate"])
        assert summary["se"].iloc[0] == pytest.approx(
            years["se"] * (1 - 1 / episodes["id"].nunique()) ** -0.5
        )


def test_counts_and_groups_equal_plain_arithmetic():
    model = shipped("uy2011_parity").with_changes(
        {"covariates.area.shares": {"n": 0.3, "s": 0.7}, "cohort.size": 40_000}
    )
    women, summary = cs.simulate(model, engine="compiled").people(), summary_of(model)
    children = women.filter(like="birth").count(axis=1)[women["area"] == "n"]
    assert_allclose(
        summary.loc["children.mean_count[area=n]", INTERVAL[:2]], [children.mean(), children.sem()]
    )
    assert summary["estimate"]["parity_2.share[area=n]"] == pytest.approx((children == 2).mean())
    assert summary["estimate"]["later_birth.mean_age"] == pytest.approx(women["later_birth"].mean())


@pytest.mark.parametrize(
    "model",
    [
        shipped("uy1990"),
        shipped("education_survey"),
        *(
            pytest.param(model, marks=pytest.mark.verify)
            for model in (
                shipped("uy2011_parity"),
                shipped("cause_eliminated"),
                shipped("education_survey").with_changes({"observe.round": None}),
            )
        ),
        *(
            pytest.param(birth_and_death(0.05, 0.03, observe=observe), marks=pytest.mark.verify)
            for observe in OBSERVED
        ),
        scenario({"death": {"hazard": INFANTS}}, observe={"entry": [0, 5]}),
        scenario({"birth": {"repeats": True, "hazard": 0.1}}, observe={"loss": 0.03, "until": 30}),
        birth_and_death(BIRTHS, 0.03, observe={"entry": 5.05}),
        birth_and_death(BIRTHS, 1e-4),
        birth_and_death(50, 0.03),
        birth_and_death({"ages": [0, 15], "rates": [0, 52]}, 0.03),
    ],
)
def test_binned_ages_give_the_same_figures(model, monkeypatch):
    def figures():
        with exact_values_within(0):
            run = cs.run(model, size=140_000, engine="compiled")  # Two blocks.
        return pd.concat([run.summary, run.tables.get("orders")], ignore_index=True).set_index(
            "measure"
        )[INTERVAL]

    kept = figures()
    monkeypatch.setattr(collecting, "MOST_WOMEN_KEPT", 0)
    binned = figures()
    assert_array_equal(binned.isna(), kept.isna())
    in_errors = (binned - kept).abs().div(kept["se"], axis=0)[kept["se"] > 0]
    assert in_errors.max(axis=None) < 0.1
    # A median moves to the middle of its bin. In other figures, the moves cancel.
    assert in_errors["estimate"][~in_errors.index.str.contains("median")].median() < 0.001


def test_late_entry_above_a_million_women_gives_kaplan_meiers_life_expectancy():
    model = scenario({"death": {"hazard": INFANTS}}, 1_000_001, observe={"entry": [0, 5]}, seed=3)
    lives = cs.simulate(model).episodes
    curve = est.kaplan_meier(lives["exit"], lives["event"].notna(), entry=lives["entry"])
    area = curve.restricted_mean().iloc[0]
    found = summary_of(model).loc["life_expectancy"]
    assert area["estimate"] == pytest.approx(68.56815, abs=1e-5)
    assert_allclose(found[["estimate", "se"]], area[["estimate", "se"]], atol=1e-4)


def test_what_the_data_cannot_tell_is_left_empty():
    survey = summary_of(shipped("education_survey"))["estimate"]
    assert (
        survey[["restricted_life_expectancy", "first_birth.probability", "death.probability"]]
        .isna()
        .all()
    )
    assert survey["first_birth.net_probability"] > 0.8
    paths = summary_of(shipped("riskpaths"), size=2000)["estimate"]
    assert np.isnan(paths["first_dissolution.net_probability"])
    assert np.isnan(
        summary_of(birth_and_death(death=0.01, observe={"loss": 0.5}))["estimate"][
            "life_expectancy"
        ]
    )


def test_a_curve_that_stops_early_gives_no_final_figure():
    run = cs.run(shipped("uy1990").with_changes({"observe.loss": 0.2}), engine="compiled")
    estimates = run.summary.set_index("measure")["estimate"]
    assert estimates.filter(regex="life|death").isna().all()
    assert run.tables["life_table"]["ex"].isna().all()
    assert "remark.ran_out" in [remark["key"] for remark in run.record["remarks"]]
    # Death takes the last childless woman long before all would have had a birth.
    rare = summary_of(birth_and_death(0.005, 0.1))["estimate"]
    assert np.isnan(rare["first_birth.net_probability"])
    assert rare["first_birth.probability"] > 0


@pytest.mark.parametrize(
    "observe", [{"entry": [20, 30]}, {"entry": 20.5}, {"loss": 0.1, "until": 20}, {"until": 9.3}]
)
def test_completed_years_do_not_bias_the_estimates(observe):
    model = scenario({"death": {"hazard": 0.05}}, 200_000, observe=observe | {"round": "years"})
    summary = summary_of(model).filter(regex="expectancy|death.probability", axis=0)
    # Mid-year itself is late by a twelfth of the hazard.
    assert (
        (summary["estimate"] - summary["exact"]).abs()
        < 4 * summary["se"].fillna(0) + 0.05 / 12 * (summary["exact"] > 1) + 1e-12
    ).all()


@pytest.mark.parametrize("unit", ["years", "months"])
@pytest.mark.verify
def test_the_median_of_rounded_ages_keeps_its_coverage(unit):
    model = shipped("uy1990").with_changes({"observe": {"round": unit, "loss": 0.01, "until": 50}})
    _, _, lower, upper = (
        Replicator(resolved(model).model, 5000, 1)
        .run(range(600))
        .measures["first_birth.median_age"]
    )
    exact = cs.expected(model)["first_birth.median_age"]
    assert stats.binomtest(int(((lower < exact) & (exact < upper)).sum()), 600, 0.95).pvalue > 1e-4


def test_an_event_that_never_happens():
    summary = summary_of(birth_and_death(birth=0, size=10))
    assert_allclose(
        summary.loc["first_birth.probability"],
        [0, 0, 0, stats.binomtest(0, 10).proportion_ci().high, 0],
    )
    assert summary.loc[["first_birth.mean_age", "first_birth.median_age"]].isna().all(axis=None)


def test_moves_that_can_only_follow_an_event_leave_its_net_probability_estimable():
    events = {
        "onset": {"from": "healthy", "to": "ill", "hazard": 0.05},
        "recovery": {"from": "ill", "to": "healthy", "hazard": 0.2},
        "death": {"hazard": 0.01, "in_state": {"ill": {"scale": 3}}},
    }
    keys = {"cohort": {"size": 2000, "state": "healthy"}, "events": events}
    run = cs.run(cs.build_scenario(keys | {"observe": {"until": 20}}), seed=1)
    summary = run.summary.set_index("measure")
    onset = summary.loc["onset.net_probability"]
    assert abs(onset["estimate"] - (1 - np.exp(-1))) < 4 * onset["se"]
    assert np.isnan(summary.loc["recovery.net_probability", "estimate"])


@pytest.mark.filterwarnings("error")
def test_rounded_ages_with_staggered_entry_warn_of_no_rows_left_out():
    events = {"stroke": {"hazard": 0.2}, "death": {"hazard": 0.2}}
    observe = {"until": 30, "entry": [20, 25], "round": "years"}
    keys = {"cohort": {"size": 2000, "start_age": 20}, "events": events, "observe": observe}
    run = cs.run(cs.build_scenario(keys), seed=1, engine="compiled", report=False)
    assert run.validation.passed
