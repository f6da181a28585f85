"""`cohortsim new` and `new_scenario`."""

import math
import shlex

import numpy as np
import pandas as pd
import pytest

import cohortsim as cs
from cohortsim.analysis.design import design_of
from cohortsim.scenario.loading import resolved

FIRST = ["birth.probability", "birth.net_probability", "birth.mean_age", "birth.median_age"]


def without_mortality(scenario):
    return cs.expected(scenario.with_changes({"events.death": None, "observe.until": 55}))


@pytest.mark.parametrize(
    ("lang", "derived", "childless"),
    [
        ("en", "derived from UN projections", "do not tell who stays childless"),
        ("es", "derivada de proyecciones de la ONU", "No indican quiénes quedan sin hijos"),
    ],
)
def test_new_then_run(command, tmp_path, lang, derived, childless):
    status, out, _ = command("new", "Costa", "Rica", 1985, "my folder", "--lang", lang)
    assert status == 0
    run = shlex.split(out.splitlines()[-1].partition(": ")[2])
    status, out, _ = command(*run[1:], "--size", 500, "--no-report")
    assert status == 0
    assert derived in " ".join(out.split())
    assert childless in " ".join(out.split())

    folder = tmp_path / "outputs" / "costa_rica_1985"
    summary = pd.read_csv(folder / "summary.csv", index_col="measure")
    assert summary.loc[FIRST].isna().all(axis=None)
    assert summary.loc[["birth.mean_count", "birth.mean_age_all"]].notna().all(axis=None)
    assert not (folder / "orders.csv").exists()
    assert pd.read_csv(folder / "hazards.csv").query("event == 'birth'")["survival"].isna().all()
    for name in ("survival", "incidence"):
        curves = pd.read_csv(folder / f"{name}.csv", index_col=["event", "age"])
        assert curves.loc["birth"].isna().all(axis=None)


def test_rates_of_all_orders_give_no_first_births_anywhere():
    events = {"birth": {"hazard": 0.1, "repeats": True, "all_orders": True}}
    events["move"] = {"hazard": 0.1, "repeats": True}
    keys = {"cohort": {"size": 300}, "seed": 1, "observe": {"until": 20}, "events": events}
    scenario = cs.build_scenario(keys | {"totals": {"both": ["birth", "move"]}})
    exact = cs.expected(scenario)
    assert all(math.isnan(exact[measure]) for measure in FIRST)
    assert exact["birth.mean_count"] == pytest.approx(2)
    assert exact["move.probability"] == pytest.approx(1 - math.exp(-2))
    assert exact.incidence.query("event == 'birth'")[["crude", "net"]].isna().all(axis=None)
    for result in (cs.run(scenario), cs.estimate(cs.simulate(scenario))):
        assert result.summary.set_index("measure").loc[FIRST].isna().all(axis=None)
        assert set(result.tables["orders"]["event"]) == {"move"}
    with pytest.raises(cs.CohortsimError, match=r"all_orders: .*Add `repeats: true`"):
        scenario.with_changes({"events.birth.repeats": None})


def test_the_list_of_countries(command):
    status, out, _ = command("new")
    assert status == 0
    assert "NAM  NA  Namibia\n" in out
    assert "ESP  ES  Spain / España\n" in out
    assert "United Nations" in out


def test_each_age_says_what_it_rests_on():
    [deaths] = resolved(cs.new_scenario("Chile", 2010)).schedules["death"]
    assert deaths.basis == (
        (0, 13, "derived from UN estimates"),
        (13, 90, "derived from UN projections"),
        (90, math.inf, "held constant"),
    )


def test_a_range_is_its_cohorts_together_and_its_files_give_each_one(tmp_path):
    scenario = cs.new_scenario("Uruguay", "1960-1961", out=tmp_path)
    assert not resolved(scenario).cautions
    assert resolved(scenario).model.births == (1960, 1962)
    # No Kaplan-Meier curve of births is shown, so none is said to be biased.
    assert not design_of(resolved(scenario).model).dependent
    together = cs.expected(scenario)
    alone = [cs.expected(cs.new_scenario("Uruguay", year)) for year in (1960, 1961)]
    for measure, gap in {"life_expectancy": 0.06, "birth.mean_count": 0.003}.items():
        assert together[measure] == pytest.approx(np.mean([own[measure] for own in alone]), abs=gap)
    one = cs.read_rates(tmp_path / "ury_1960-1961_mortality.csv", cohort=1961)
    assert one.life_table["ex"][0] == pytest.approx(alone[1]["life_expectancy"], abs=1e-3)


def test_cohorts_that_outlive_the_projection_draw_a_caution():
    cautions = resolved(cs.new_scenario("Chile", (2099, 2100))).cautions
    assert [note.values["years"] for note in cautions] == ["2109-2150", "2101-2200"]


@pytest.mark.parametrize(
    ("country", "year", "childless", "mean_age"),
    [("Spain", 1975, "22%", 30.5), ("Niger", 1960, 0.02, 18.5), ("Chile", "1985-1986", 0.15, 25)],
)
def test_first_births_meet_both_targets(country, year, childless, mean_age):
    scenario = cs.new_scenario(country, year, childless=childless, mean_age=mean_age)
    assert scenario.events == ("first_birth", "death")
    assert resolved(scenario).schedules["first_birth"][0].basis == ((10, 55, "assumed"),)
    exact = without_mortality(scenario)
    share = 0.22 if childless == "22%" else childless
    assert exact["first_birth.probability"] == pytest.approx(1 - share, abs=1e-5)
    assert exact["first_birth.mean_age"] == pytest.approx(mean_age, abs=1e-3)


def test_first_births_never_outnumber_all_births(tmp_path):
    cs.new_scenario("Spain", 1975, out=tmp_path)
    cs.new_scenario("Spain", 1975, out=tmp_path, childless=0.1, mean_age=29)
    births = pd.read_csv(tmp_path / "esp_1975_fertility.csv")["rate"]
    hazard = pd.read_csv(tmp_path / "esp_1975_first_birth.csv")["rate"]
    first = -np.diff(np.exp(-np.append(0, hazard.cumsum())))
    assert (first <= births * 1.0002).all()
    assert (first > births * 0.999).any()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("Chile", "and then a year"),
        ("1985 Chile", "and then a year"),
        ("Chille", "Did you mean Chile"),
        ("Chile 1949", "from 1950 to 2100"),
        ("Chile 2090-2101", "no rates for the year 2101"),
        ("Chile 85", "no rates for the year 85"),
        ("Chile 1985.5", "is not a year"),
        ("Chile 2000-1950", "Write 1950-2000"),
        ("Chile 1950 2000", "Write a range of years as 1950-2000"),
        ("Chile 1950-2000 --period", "rates of one year"),
        ("Chile 1985 --childless 0.1", "needs both targets"),
        ("Chile 1985 --childless 15 --mean-age 25", "0.15 or 15%"),
        ("Chile 1985 --childless 0,15 --mean-age 25", "not a number"),
        ("Chile 1985 --childless 0.15 --mean-age nan", "not a number"),
        ("Chile 1985 --childless 0.15 --mean-age 17", "too few births come that early"),
        ("Chile 1985 --childless 0.15 --mean-age 33", "later than births as a whole"),
        ("KOR 2023 --period --childless 0.2 --mean-age 33", "at least 0.29"),
        ("Chile 1985 --lang fr", "no language 'fr'"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(command, tmp_path, words, message):
    status, _, error = command("new", *words.split())
    assert (status, error.count("\n")) == (2, 1)
    assert message in error
    assert not list(tmp_path.iterdir())


def test_an_edited_file_is_never_replaced(command, tmp_path):
    assert command("new", "CL", 1985)[0] == command("new", "chile", 1985)[0] == 0
    (tmp_path / "chl_1985_fertility.csv").write_text("mine")
    (tmp_path / "chile_1985.yaml").unlink()
    status, _, error = command("new", "Chile", 1985)
    assert status == 2
    assert "exists already" in error
    assert (tmp_path / "chl_1985_fertility.csv").read_text() == "mine"
    assert not (tmp_path / "chile_1985.yaml").exists()
