"""Figures by domain, present values, starting shares and own windows."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

import cohortsim as cs
from cohortsim import estimators as est
from cohortsim.analysis.design import Design, design_of
from cohortsim.analysis.intervals import Estimate, Settings, allowing_for_skew
from cohortsim.cli import main
from cohortsim.language import Language
from cohortsim.report.labels import measure_label
from cohortsim.scenario.loading import resolved
from cohortsim.support.folders import plain
from tests.life_courses import COURSES, life_course
from tests.models import exact_values_within, scenario

pytestmark = pytest.mark.filterwarnings("ignore::cohortsim.CohortsimWarning")

ILLNESS = {
    "onset": {"from": "healthy", "to": "ill", "hazard": 0.05},
    "recovery": {"from": "ill", "to": "healthy", "hazard": 0.2},
    "death": {"hazard": 0.02, "in_state": {"ill": {"scale": 3}}},
}
COVER = {"per_year": {"healthy": -1, "ill": 3}, "on_event": {"death": 10}, "discount": 0.04}
VALUES = {"cover": COVER, "yearly": COVER | {"paid": "yearly"}}
CENSUS = {"age": [40, 50.5, 60], "born": [1980, 1969.5, 1960], "copies": [1, 2, 4]}


def run_of(model, **options):
    with exact_values_within(0):
        return cs.run(model, **{"engine": "compiled"} | options)


def figures(result):
    return result.summary.set_index("measure")


def design_in(events, **keys):
    return design_of(resolved(scenario(events, **keys)).model)


def census(size=600, **keys):
    women = {"columns": CENSUS, "start_age": "age", "birth_year": "born"}
    return scenario(ILLNESS, size, {"women": women}, by=[], values=VALUES, **keys)


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
@pytest.mark.parametrize("name", list(COURSES)[:10])
def test_known_answers_lie_within_four_errors(name, engine):
    size = {"compiled": 1500, "simpy": 100}[engine]
    found = figures(cs.estimate(cs.simulate(life_course(name), size=size, engine=engine)))
    for measure, answer in COURSES[name][1].items():
        assert abs(found["estimate"][measure] - answer) < 4 * found["se"][measure], measure


def five_domains():
    domains = {name: [f"{name}{place}" for place in range(4)] for name in "abcde"}
    events = {
        f"to_{states[place]}": {"from": states[place - 1], "to": states[place], "hazard": 0.1}
        for states in domains.values()
        for place in (1, 2, 3)
    }
    deadlier = {states[2]: {"scale": 1.5} for states in domains.values()}
    events["death"] = {"hazard": 0.02, "in_state": deadlier}
    return scenario(events, 300, {"state": {"b0": 0.5, "b2": 0.5}}, domains=domains, by=[])


def test_five_domains_give_results_by_domain_alone(tmp_path):
    model = five_domains().with_changes({"observe.until": 12})
    run_of(model, out=tmp_path, report=False)
    run, episodes = cs.load_run(tmp_path), cs.simulate(model, engine="compiled").episodes
    assert len(json.dumps(run.record["design"])) < 10_000
    states, found = run.tables["states"], figures(run)["estimate"]
    assert states["state"].nunique() == 20
    years = episodes["exit"] - episodes["entry"]
    alive = episodes[episodes["event"].isna()]
    for domain in "abcde":
        assert set(run.tables["lives"][domain]) <= set(episodes[domain])
        for state, lived in years.groupby(episodes[domain]).sum().items():
            own = states[states["state"] == state]
            assert set(own["domain"]) == {domain}
            assert own["exposure"].sum() == approx(lived)
            assert found[f"{state}.years"] == approx(lived / 300)
            assert found[f"{state}.share"] == approx((alive[domain] == state).sum() / 300)
            at_five = episodes[(episodes["entry"] < 5) & (episodes["exit"] >= 5)]
            assert own["share"].iloc[5] == approx((at_five[domain] == state).sum() / 300)
    rates = run.tables["rates"].groupby("event")[["events", "exposure"]].sum()
    assert rates["events"].to_dict() == episodes["event"].value_counts().to_dict()
    assert rates["exposure"]["to_c2"] == approx(years[episodes["c"] == "c1"].sum())
    assert rates["exposure"]["death"] == approx(years.sum())
    # Those who start past b1 can never enter it, and are no part of its probability.
    could = episodes[episodes["start_b"] == "b0"]
    share = (could["event"] == "to_b1").sum() / could["id"].nunique()
    assert found["to_b1.probability"] == approx(share)
    assert "remark.some_starts" in [remark["key"] for remark in run.record["remarks"]]


@pytest.mark.parametrize("model", [five_domains, lambda: census(observe={"until_year": 2030})])
def test_a_design_is_read_back_as_it_was_stored(model):
    design = design_of(resolved(model()).model)
    stored = json.loads(json.dumps(plain(design.to_json())))
    again = Design.from_json(stored)
    assert (again.graph.moves, again.graph.starts) == (design.graph.moves, design.graph.starts)
    assert json.loads(json.dumps(plain(again.to_json()))) == stored


def present_values(episodes, yearly):
    """Add up each woman's cover, payment by payment or by the integral."""
    start = episodes.groupby("id")["entry"].transform("first")
    since, until = episodes["entry"] - start, episodes["exit"] - start
    if yearly:
        stays = sum(1.04**-year * ((since <= year) & (year < until)) for year in range(400))
        until = np.ceil(until)
    else:
        stays = (1.04**-since - 1.04**-until) / math.log(1.04)
    amounts = np.where(episodes["state"] == "ill", 3, -1) * stays
    amounts += 10 * (episodes["event"] == "death") * 1.04**-until
    return amounts.groupby(episodes["id"]).sum()


@pytest.mark.parametrize("has_own_ages", [False, True])
def test_a_value_is_the_mean_of_each_womans_payments(has_own_ages):
    model = scenario(ILLNESS, 600, {"start_age": 30.3}, values=VALUES)
    if has_own_ages:
        model = census(observe={"until_year": 2040})
    found, episodes = figures(run_of(model)), cs.simulate(model, engine="compiled").episodes
    for name, yearly in {"cover": False, "yearly": True}.items():
        sums = present_values(episodes, yearly)
        expected = [sums.mean(), sums.sem(), *stats.ttest_1samp(sums, 0).confidence_interval()]
        assert_allclose(found.loc[f"{name}.value"].iloc[:4], expected)
    assert found["estimate"]["cover.value"] < 0


@pytest.mark.parametrize("has_own_ages", [False, True])
def test_frequency_weights_give_the_figures_of_so_many_women(has_own_ages):
    """Without own ages this also holds Sullivan's values, and their errors, to the plain ones."""
    model = census(120, observe={"until_year": 2040})
    if not has_own_ages:
        women = {"columns": {"copies": CENSUS["copies"]}}
        model = scenario(ILLNESS, 120, {"start_age": 30.3, "women": women}, by=[], values=VALUES)
    histories = cs.simulate(model, engine="compiled")
    found = figures(cs.estimate(histories, weights="copies", weight_type="frequency"))
    episodes = histories.episodes
    copies = episodes.groupby("id")["copies"].first()
    years = episodes["exit"] - episodes["entry"]
    sums = {
        "cover.value": present_values(episodes, False),
        "yearly.value": present_values(episodes, True),
        found.index[0]: years.groupby(episodes["id"]).sum(),
        "ill.years": (years * (episodes["state"] == "ill")).groupby(episodes["id"]).sum(),
        "onset.mean_count": (episodes["event"] == "onset").groupby(episodes["id"]).sum(),
    }
    for measure, by_woman in sums.items():
        everyone = by_woman.repeat(copies)
        assert found["estimate"][measure] == approx(everyone.mean(), rel=1e-9), measure
        assert found["se"][measure] == approx(everyone.sem(), rel=0.01), measure


def test_values_are_consistent_under_loss_and_late_entry():
    deaths = ILLNESS | {"death": {"hazard": 0.03}}
    observe = {"loss": 0.1, "entry": [0.3, 3], "until": 15}
    values = VALUES | {"annuity": {"per_year": 1, "discount": 0.04, "paid": "yearly"}}
    run = cs.run(scenario(deaths, 40_000, values=values, observe=observe), engine="compiled")
    found = figures(run).filter(like=".value", axis=0)
    assert found["exact"]["annuity.value"] == approx(
        sum((math.exp(-0.03) / 1.04) ** year for year in range(15)), rel=1e-4
    )
    assert (abs(found["estimate"] - found["exact"]) < 4 * found["se"]).all()


@pytest.mark.parametrize("sign", [1, -1])
def test_a_shifted_count_has_poisson_limits(sign):
    found = Estimate.of(100 + sign * 4, 2, 0, 0)
    skewed = allowing_for_skew(found, np.array([sign * 4.0]), np.array([1000]), Settings())
    counts = stats.chi2.ppf([0.025, 0.975], [8, 10]) / 2
    assert_allclose(skewed.values[2:, 0], np.sort(100 + sign * counts))


def test_a_claim_that_nobody_made_widens_the_interval():
    events = {"death": {"hazard": 0.02}, "fire": {"repeats": True, "hazard": 1e-9}}
    values = {"premium": {"per_year": -1}, "net": {"per_year": -1, "on_event": {"fire": 5000}}}
    found = figures(run_of(scenario(events, values=values)))
    premium, net = found.loc["premium.value"], found.loc["net.value"]
    assert net["lower"] == approx(premium["lower"])
    assert net["upper"] - net["estimate"] > 5000 * stats.chi2.ppf(0.975, 2) / 2 / 1000


def test_own_windows_give_plain_means_and_shares():
    model = census(observe={"until_year": 2030})
    run, episodes = run_of(model), cs.simulate(model, engine="compiled").episodes
    found = figures(run)
    years = (episodes["exit"] - episodes["entry"]).groupby(episodes["id"]).sum()
    assert_allclose(found.iloc[0, :2], [years.mean(), years.sem()])
    firsts = episodes[episodes["event"] == "onset"].drop_duplicates("id")
    assert found["estimate"]["onset.probability"] == approx(len(firsts) / 600)
    assert found["estimate"]["onset.mean_age"] == approx(firsts["exit"].mean())
    assert run.tables["orders"]["estimate"].iloc[0] == approx(len(firsts) / 600)
    last = episodes[episodes["event"].isna()]
    ill = (last["state"] == "ill").sum() / 600
    assert found["estimate"]["ill.share"] == approx(ill)
    assert run.tables["states"].query("state == 'ill'")["share"].iloc[-1] == approx(ill)
    assert run.record["why_empty"]["onset.net_probability"] == "own_windows"
    rates = run.tables["rates"].query("event == 'death'")
    assert rates["exposure"].sum() == approx(years.sum())
    # Nobody is seen from 50 to 50.5, so there are rates, and no survival across the gap.
    assert run.tables["life_table"]["mx"].notna().all()
    assert run.tables["life_table"]["lx"].isna().all()


def test_the_life_table_of_own_starting_ages_is_that_of_late_entry():
    model = life_course("own starting ages").with_changes({"cohort.size": 400})
    table = run_of(model).tables["life_table"]
    lives = cs.simulate(model, engine="compiled").episodes
    curve = est.kaplan_meier(lives["exit"], lives["event"].notna(), entry=lives["entry"])
    assert_allclose(table["lx"], 100_000 * curve.at(table["age"])["estimate"])


def test_years_left_are_not_called_a_life_expectancy(capsys, tmp_path):
    run_of(life_course("own starting ages"), size=40, out=tmp_path / "run", report=False)
    assert (
        main(["estimate", str(tmp_path / "run"), "--out", str(tmp_path / "e"), "--no-report"]) == 0
    )
    shown = capsys.readouterr().out
    assert "Years left" in shown
    assert "Life expectancy" not in shown
    assert measure_label("life_expectancy", Language("es"), own_windows=True) == "años por vivir"


def test_fixed_waits_give_figures_without_intervals():
    events = {
        "school": {"from": "child", "to": "pupil", "after": 6},
        "work": {"from": "pupil", "to": "worker", "after": 12},
        "birthday": {"repeats": True, "after": 9},
    }
    run = run_of(scenario(events, 50, observe={"until": 27}))
    found, reasons = figures(run)["estimate"], run.record["why_empty"]
    expected = {"work.mean_age": 18, "work.median_age": 18, "birthday.mean_count": 3}
    assert_allclose(found[list(expected)], list(expected.values()))
    assert [reasons[name] for name in expected] == ["no_variation", "tied", "no_variation"]
    assert found["worker.share"] == 1
    lost = run_of(scenario(events, 5000, observe={"until": 26, "loss": 0.02}))
    assert figures(lost)["estimate"]["birthday.mean_count"] == approx(2, rel=0.01)
    assert lost.record["why_empty"]["birthday.mean_count"] == "fixed_ages"


MARRIAGE = {"from": "single", "to": "married", "hazard": 0.1}
TWO_DOMAINS = {"union": ["single", "married"], "health": ["healthy", "ill"]}


@pytest.mark.parametrize(
    ("marriage", "onset", "verdict"),
    [
        ({}, {}, None),
        ({}, {"in_state": {"married": {"scale": 2}}}, None),
        ({"in_state": {"ill": {"scale": 0.2}}}, {}, "path"),
        ({"by_count": {"onset": [1, 0.2]}}, {}, "path"),
        ({"ratios": {"x": 2}}, {"ratios": {"x": 2}}, "dependent"),
    ],
)
def test_kaplan_meier_is_doubted_only_where_domains_tie_it_to_death(marriage, onset, verdict):
    events = ILLNESS | {"marriage": MARRIAGE | marriage, "onset": ILLNESS["onset"] | onset}
    design = design_in(events, domains=TWO_DOMAINS, covariates={"x": {"uniform": [0, 1]}})
    number = design.graph.events.index("marriage")
    assert (number in design.path_dependent) == (verdict == "path")
    assert (number in design.dependent) == (verdict == "dependent")


def test_a_starting_state_can_tie_an_event_to_death():
    in_state = {"ill": {"scale": 3}}
    events = {"marriage": MARRIAGE | {"in_state": in_state}, "death": ILLNESS["death"]}
    start = {"state": {"healthy": 0.5, "ill": 0.5}}
    design = design_in(events, domains=TWO_DOMAINS, cohort=start)
    assert (design.dependent, design.path_dependent) == ({0}, set())


@pytest.fixture(scope="module")
def unions():
    model = life_course("unions, births and work").with_changes({"events.birth.by_count": None})
    return cs.simulate(model, size=150, engine="compiled")


def test_a_domain_is_a_covariate_that_changes_over_life(unions):
    study = cs.estimate(unions, of="birth", formula="union + work", by="union")
    rows = unions.episodes.assign(birth=unions.episodes["event"] == "birth")
    fit = est.cox("union + work", rows, time="exit", entry="entry", event="birth", cluster="id")
    assert_allclose(study.tables["coefficients"][["coef", "se"]], fit.table[["coef", "se"]])
    rates = study.tables["group_rates"].query("event == 'birth' and group == 'union=married'")
    married = rows[rows["union"] == "married"]
    assert rates["events"].sum() == married["birth"].sum()
    assert rates["exposure"].sum() == approx((married["exit"] - married["entry"]).sum())
    whole = cs.estimate(unions).summary
    pd.testing.assert_frame_equal(study.summary.head(len(whole)), whole)
    with pytest.raises(cs.CohortsimError, match="only happen while union is single"):
        cs.estimate(unions, formula="union")


def test_parts_of_histories_and_transitions_go_by_domain(unions):
    married = cs.estimate(unions, where={"union": "married"})
    assert not married.summary["measure"].str.contains(",").any()
    assert married.scenario["cohort"]["state"]["married"] == 1
    study = cs.estimate(unions, add="transitions")
    table = study.tables["transitions"].query("domain == 'union' and origin == 'single'")
    at_the_end = table.groupby("state")["estimate"].last()
    assert at_the_end["married"] == approx(figures(study)["estimate"]["married.share"])


def test_the_scenarios_of_a_study_keep_the_domains(unions, tmp_path):
    study = cs.estimate(unions, out=tmp_path, report=False)
    births = figures(study)["estimate"]["birth.mean_count"]
    for name in ("scenario.yaml", "parity.yaml"):
        again = cs.simulate(cs.load_scenario(tmp_path / name), size=4000, engine="compiled")
        assert {"union", "work"} <= set(again.episodes)
        count = again.episodes["event"].str.contains("birth").groupby(again.episodes["id"]).sum()
        assert abs(count.mean() - births) < 4 * count.sem()
