import gc
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import cohortsim as cs
from cohortsim import estimators as est
from cohortsim.analysis.cohort import Cohort
from cohortsim.runs import net_survival
from cohortsim.runs.running import add_up_cohort
from cohortsim.runs.setup import simulation_of
from tests.models import (
    SHIPPED,
    birth_and_death,
    by_default,
    exact_values_within,
    random_scenarios,
    scenario,
    shipped,
    two_causes,
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    home = tmp_path_factory.mktemp("runs") / "uy1990"
    cs.run(shipped("uy1990"), out=home, engine="compiled", report=False)
    return home


def table(folder, name):
    return pd.read_csv(folder / f"{name}.csv")


def test_the_folder_has_its_public_columns(folder):
    starts = {
        "summary": "measure estimate se lower upper exact",
        "rates": "event age width events exposure rate lower upper input",
        "life_table": "age width mx qx ax lx dx Lx Tx ex",
        "survival": "event age at_risk survival se lower upper exact",
        "incidence": "event age crude se lower upper exact net",
    }
    for name, columns in starts.items():
        assert " ".join(table(folder, name).columns).startswith(columns)
    assert json.loads((folder / "validation.json").read_text())["passed"] is True
    assert_frame_equal(
        pd.read_parquet(folder / "histories.parquet"),
        cs.simulate(shipped("uy1990"), engine="compiled").episodes,
    )


def test_rates_equal_occurrence_over_exposure_of_the_histories(folder):
    episodes, rates = pd.read_parquet(folder / "histories.parquet"), table(folder, "rates")
    for event, at_risk in {
        "death": episodes,
        "first_birth": episodes.query("state == 'childless'"),
    }.items():
        ours = rates[rates["event"] == event]
        ages = np.append(ours["age"], ours["age"].max() + 1)
        theirs = est.occurrence_exposure(
            at_risk["exit"], at_risk["event"] == event, entry=at_risk["entry"], ages=ages
        ).table
        assert_allclose(ours[theirs.columns], theirs, rtol=1e-9)
    births, deaths = (rates[rates["event"] == e].set_index("age") for e in ("first_birth", "death"))
    assert_allclose(births["all_women_rate"], births["events"] / deaths["exposure"])
    assert births.loc[25, ["input", "basis"]].tolist() == [0.06253, "registered"]


def test_the_life_table_is_the_cohorts_own(folder):
    deaths = pd.read_parquet(folder / "histories.parquet").query("event == 'death'")["exit"]
    life = table(folder, "life_table").set_index("age")
    assert_allclose(life["lx"][[0, 50, 90]], [(deaths > age).sum() for age in (0, 50, 90)])
    assert_allclose(life["ex"][[0, 65]], [deaths.mean(), deaths[deaths > 65].mean() - 65])
    assert life["ex_exact"][0] == pytest.approx(84.533768, abs=1e-6)


def test_curves_and_states_add_up(folder):
    births = table(folder, "incidence").query("event == 'first_birth'")
    assert (births["net"] >= births["crude"] - 1e-12).all()
    assert births["net"].iloc[-1] == pytest.approx(table(folder, "summary")["estimate"][2])
    shares = table(folder, "states").groupby("age")[["share", "exact"]].sum()
    assert_allclose(
        shares,
        table(folder, "survival").query("event == 'death'")[["survival", "exact"]],
        atol=1e-12,
    )


def test_a_stored_run_repeats_without_its_rate_files(folder, tmp_path):
    cs.run(cs.load_scenario(folder / "run.json"), out=tmp_path / "again", report=False)
    for file in [*folder.glob("*.csv"), folder / "histories.parquet", folder / "run.json"]:
        assert (tmp_path / "again" / file.name).read_bytes() == file.read_bytes()


def test_no_histories_and_threads_change_no_figure(folder, tmp_path):
    options = {"engine": "compiled", "report": False, "histories": False, "threads": 1}
    cs.run(shipped("uy1990"), out=tmp_path, **options)
    assert not (tmp_path / "histories.parquet").exists()
    for file in folder.glob("*.csv"):
        assert (tmp_path / file.name).read_bytes() == file.read_bytes()


@pytest.mark.parametrize("name", by_default(SHIPPED, "uy1990", "education_survey", "healthy_life"))
def test_a_saved_run_opens_as_it_was(name, tmp_path):
    made = cs.run(shipped(name), size=300, out=tmp_path, report=False)
    opened = cs.load_run(tmp_path)
    assert opened.record == made.record
    assert opened.validation.to_text(lang="es") == made.validation.to_text(lang="es")
    for key, stored in opened.tables.items():
        assert stored.to_csv(index=False) == made.tables[key].to_csv(index=False)


@pytest.mark.filterwarnings("ignore::cohortsim.CohortsimWarning")
@settings(max_examples=6)
@given(random_scenarios(size=3))
def test_any_model_gives_sound_tables_even_for_three_women(model):
    assume(len(cs.simulate(model).episodes))
    with exact_values_within(0.2):
        run = cs.run(model, engine="compiled")
    rates = run.tables["rates"]
    assert (rates["exposure"] >= 0).all()
    assert (rates["width"] > 0).all()
    assert not (run.summary["lower"] > run.summary["estimate"] + 1e-12).any()
    assert not (run.summary["upper"] < run.summary["estimate"] - 1e-12).any()
    assert not (run.tables["states"].groupby("age")["share"].sum() > 1 + 1e-9).any()


@pytest.mark.parametrize(
    ("model", "adjusted"),
    [
        (shipped("uranga"), "conditional"),
        (
            two_causes(
                size=20_000,
                copula={"family": "clayton", "tau": 0.6, "events": ["a", "b"]},
                observe={"until": 4},
                net_survival={"of": "b"},
            ),
            "copula",
        ),
        (
            two_causes(
                0.1,
                0.05,
                size=20_000,
                copula={"family": "gumbel", "tau": 0.6, "parts": {"a": 0.3, "b": 0.2}},
                observe={"until": 4},
                net_survival={"of": "b"},
            ),
            "partial",
        ),
    ],
)
def test_adjusted_net_survival_finds_the_truth_and_the_classic_misses_it(model, adjusted):
    run = cs.run(model, engine="compiled")
    net = run.tables["net_survival"].query("age == 3").set_index("assumption")
    errors = (net["survival"] - net["exact"]).abs() / net["se"]
    assert errors[adjusted] < 4
    assert errors["independence"] > 10
    assert "remark.dependent" in [remark["key"] for remark in run.record["remarks"]]


@pytest.mark.parametrize("name", by_default(SHIPPED, "uy1990", "riskpaths", "healthy_life"))
def test_simulation_meets_the_exact_values(name):
    summary = cs.run(shipped(name), size=140_000, engine="compiled", report=False).summary
    sound = summary[
        ~summary["measure"].str.contains(r"net_probability|median") | (name == "uy1990")
    ]
    # A share of none or all has no standard error, but it has an exact binomial limit.
    se = sound["se"].where(sound["se"] != 0, (sound["upper"] - sound["lower"]) / 2)
    assert not ((sound["estimate"] - sound["exact"]).abs() > 5 * se + 1e-7).any()


@pytest.mark.parametrize(
    "shares", [{0: 0.5, 1.5: 0.5}, {True: 0.5, False: 0.5}, {"01": 0.5, "2": 0.5}]
)
def test_levels_come_back_from_a_stored_run_as_they_were(shares, tmp_path):
    death = {"hazard": 0.1, "ratios": {"x": {next(iter(shares)): 2}}}
    model = scenario({"death": death}, 50, covariates={"x": {"shares": shares}})
    cs.run(model, out=tmp_path, report=False)
    assert_frame_equal(
        cs.simulate(cs.load_scenario(tmp_path)).episodes, cs.simulate(model).episodes
    )


@pytest.mark.parametrize("until", [200, 5000])
def test_observation_may_go_on_long_after_most_have_left(until):
    run = cs.run(scenario({"event": {"hazard": 0.5, "never": 0.3}}, observe={"until": until}))
    assert run.tables["states"]["share"].iloc[-1] == pytest.approx(1 - run.summary["estimate"][1])


def test_a_birth_that_ends_the_history_is_remarked_on():
    [remark] = cs.run(scenario({"birth": {"hazard": 1}, "death": {"hazard": 1}})).record["remarks"]
    assert "no `to`: birth." in remark["text"]


def test_net_survival_takes_the_same_women_on_either_engine(monkeypatch):
    monkeypatch.setattr(net_survival, "MOST_WOMEN", 300)
    tables = [
        cs.run(shipped("uranga"), size=size, engine=engine).tables["net_survival"]
        for size, engine in ((300, "simpy"), (1000, "compiled"))
    ]
    assert_frame_equal(*tables)


def test_a_cohort_that_nobody_sees_is_refused():
    with pytest.raises(cs.CohortsimError, match="None of the 5 women is observed"):
        cs.run(birth_and_death(death=5, size=5, observe={"entry": 50}))


def test_a_run_with_python_objects_cannot_pass_for_repeatable(tmp_path):
    cs.run(birth_and_death(death=lambda age: 0.02), out=tmp_path, report=False)
    assert cs.load_run(tmp_path).validation.passed
    with pytest.raises(cs.CohortsimError, match="Run the Python code that made it"):
        cs.load_scenario(tmp_path)


def test_names_that_look_like_formulas_or_numbers_stay_text(tmp_path):
    cs.run(scenario({"=1+1": {"hazard": 1}, "007": {"hazard": 1}}), out=tmp_path, report=False)
    assert "\n'=1+1," in (tmp_path / "rates.csv").read_text()
    assert set(cs.load_run(tmp_path).tables["rates"]["event"]) == {"=1+1", "007"}


@pytest.mark.parametrize("damaged", ["run.json", "validation.json", "rates.csv"])
def test_a_damaged_folder_is_named(damaged, tmp_path):
    cs.run(birth_and_death(size=10), out=tmp_path, report=False)
    (tmp_path / damaged).write_text("oops")
    with pytest.raises(cs.CohortsimError, match=f"{damaged}: is missing, or is not as"):
        cs.load_run(tmp_path)


@pytest.mark.parametrize("name", ["uy2011_parity", "education_survey"])
def test_a_block_is_let_go_without_the_garbage_collector(name):
    """The command line seldom collects, so a block in a cycle would make memory grow with size."""
    simulation = simulation_of(shipped(name).with_changes({"cohort.size": 500}), engine="compiled")
    gc.collect()
    gc.disable()
    try:
        before = sum(type(each) is Cohort for each in gc.get_objects())
        add_up_cohort(simulation)
        assert sum(type(each) is Cohort for each in gc.get_objects()) == before
    finally:
        gc.enable()
