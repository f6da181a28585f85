"""A run's figures, against plain arithmetic and the estimators on the same histories."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import cohortsim as cs
from cohortsim import estimators as est
from cohortsim.analysis.tallies import collecting
from cohortsim.runs.replicates import Replicator
from cohortsim.scenario.loading import resolved
from tests.models import birth_and_death, exact_values_within, random_scenarios, scenario, shipped

BIRTHS = {"ages": [0, 25], "rates": [0.07, 0]}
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
        *map(shipped, ["uy1990", "uy2011_parity", "cause_eliminated"]),
        shipped("education_survey").with_changes({"observe.round": None}),
        *(birth_and_death(0.05, 0.03, observe=observe) for observe in OBSERVED),
        scenario({"death": {"hazard": 0.008}}),
        birth_and_death(BIRTHS, 0.03, observe={"entry": 5.05}),
        birth_and_death(BIRTHS, 1e-4),
        birth_and_death(50, 0.03),
    ],
)
def test_tallies_alone_give_nearly_the_same_summary(model, monkeypatch):
    kept = summary_of(model, size=300_000)
    monkeypatch.setattr(collecting, "MOST_WOMEN_KEPT", 0)
    tallied = summary_of(model, size=300_000)
    steady = kept["se"].gt(0) & ~kept.index.str.contains("median|(?:death|other).*net_")
    # With late entry the first cells hold few women, whose order within a cell then matters.
    share_of_an_error, of_its_size = (
        (0.3, 0.15) if resolved(model).model.observation.is_staggered else (0.1, 0.02)
    )
    assert ((tallied - kept)["estimate"].abs() / kept["se"])[steady].max() < share_of_an_error
    assert_allclose(tallied["se"][steady], kept["se"][steady], rtol=of_its_size)
    medians = kept.filter(like="median", axis=0).index
    assert_allclose(tallied["estimate"][medians], kept["estimate"][medians], atol=0.05)


@pytest.mark.filterwarnings("ignore::cohortsim.CohortsimWarning")
@settings(max_examples=15)
@given(random_scenarios(size=60))
def test_replicates_run_together_equal_each_run_alone(model):
    assume(len(cs.simulate(model, replicate=4).episodes))
    with exact_values_within(0.2):
        together = Replicator(resolved(model).model, model.size, model.seed).run(range(2, 6))
        alone = cs.run(model, replicate=4, engine="compiled")
    assert list(together.measures) == alone.summary["measure"].tolist()
    assert_array_equal(
        [values[:, 2] for values in together.measures.values()], alone.summary[INTERVAL]
    )
    assert_allclose(together.p_values[2], alone.validation.p_value, rtol=1e-9)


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
        < 4 * summary["se"] + 0.05 / 12 * (summary["exact"] > 1) + 1e-12
    ).all()


@pytest.mark.parametrize("unit", ["years", "months"])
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
