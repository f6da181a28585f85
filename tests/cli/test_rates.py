import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import cohortsim as cs

DATA = Path(__file__).parents[2] / "scenarios" / "data"


def measures(folder):
    return pd.read_csv(Path(folder) / "summary.csv").set_index("measure")["value"]


@pytest.fixture
def periods(command):
    rows = [
        (year, age, 0.02 + 0.01 * (year == 2000))
        for year in range(1990, 2001)
        for age in range(101)
    ]
    pd.DataFrame(rows, columns=["year", "age", "mx"]).to_csv("by year, 1.csv", index=False)
    return "by year, 1.csv"


def test_uruguay_gives_its_known_answers(command):
    status, out, _ = command("rates", DATA / "uy1990_mortality.csv", "--out", "m")
    assert (status, "Life expectancy at age 0: 84.5338" in out) == (0, True)
    assert measures("m")["life_expectancy"] == approx(84.533768)
    out = command("rates", DATA / "uy1990_first_birth.csv", "--out", "f", "--lang", "es")[1]
    assert "0,175045" in out
    command("rates", "f/rates.csv", "--out", "again")
    assert measures("again")["never"] == approx(1 - 0.824955, abs=1e-6)


def test_an_unfinished_cohort_has_no_life_expectancy(command, periods):
    status, out, _ = command("rates", periods, "--cohort", 1990, "--out", "r")
    assert (status, "rates stop at" in out) == (0, True)
    assert set(measures("r").index) == {"restricted_life_expectancy", "surviving"}
    assert "eₓ" not in out


@pytest.mark.parametrize("complete", ["2000", "{file: 'by year, 1.csv', year: 2000}"])
def test_the_line_to_paste_gives_the_same_life_expectancy(command, periods, complete):
    out = command("rates", periods, "--cohort", 1990, "--complete", complete, "--out", "r")[1]
    [line] = (line for line in out.splitlines() if line.startswith("hazard:"))
    Path("s.yaml").write_text(f"cohort: {{size: 1}}\nevents:\n  death:\n    {line}\n", "utf-8")
    exact = cs.expected(cs.load_scenario("s.yaml")).summary.set_index("measure")["exact"]
    assert measures("r")["life_expectancy"] == approx(exact["life_expectancy"])
    assert "last positive rate" in out


def test_the_use_decides_how_a_short_table_is_closed(command):
    Path("r.csv").write_text("edad;tasa\n20;0,1\n30;0,1\n", encoding="utf-8")
    command("rates", "r.csv", "--out", "birth")
    assert measures("birth")["never"] == approx(math.exp(-2))
    assert "too early" in command("rates", "r.csv", "--for", "death")[1]
    command("rates", "r.csv", "--for", "death", "--beyond", "last", "--out", "death")
    assert measures("death")["life_expectancy"] == approx(10)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "1990"),
        ("--year 1990 --beyond more", "--beyond: "),
        ("--year 1990 --for life", "--for: "),
        ("--year 199x", "--year: '199x' is not a year"),
        ("--year 1990 --fit kanisto", "Did you mean 'kannisto'"),
        ("--year 1990 --fit-ages 80+", "no effect without --fit"),
        ("--cohort 1990 --complete {yaer:1}", "--complete: "),
    ],
)
def test_bad_choices_are_named(command, periods, words, message):
    status, _, error = command("rates", periods, *words.split())
    assert (status, message in error) == (2, True)
    assert "events." not in error


def test_a_law_is_fitted_to_the_files_counts_and_simulates(command):
    law = cs.hazards.Kannisto(a=1e-5, b=0.11)
    ages = np.arange(60, 110)
    counts = pd.DataFrame({"age": ages, "deaths": 5000 * law.h(ages + 0.5), "exposure": 5000})
    counts.to_csv("old.csv", index=False)
    status, out, _ = command("rates", "old.csv", "--fit", "kannisto", "--out", "fit")
    assert (status, "AIC" in out, "ages 80 to 109" in " ".join(out.split())) == (0, True, True)
    fit = pd.read_csv("fit/fit.csv").set_index("term")
    assert fit["estimate"].tolist() == approx([1e-5, 0.11], rel=0.05)
    assert fit["lower"]["b"] < 0.11 < fit["upper"]["b"]
    written = cs.load_scenario("fit/scenario.yaml").to_dict()["events"]["death"]["hazard"]
    assert written == {"kannisto": approx(fit["estimate"].to_dict())}


def test_a_fit_to_bare_rates_claims_no_errors(command):
    ages = np.arange(100)
    rates = cs.hazards.Gompertz(a=3e-5, b=0.1).h(ages + 0.5)
    pd.DataFrame({"age": ages, "mx": rates}).to_csv("r.csv", index=False)
    assert command("rates", "r.csv", "--fit", "gompertz", "--fit-ages", "50-79")[0] == 0
    fit = pd.read_csv("outputs/r-gompertz/fit.csv")
    assert list(fit) == ["term", "estimate"]
    assert fit["estimate"].tolist() == approx([3e-5, 0.1], rel=0.01)


def test_rows_and_cells_are_pointed_at(command):
    Path("r.csv").write_text("zona;años;t\nA;20;0,1\nA;30;0,1\nB;20;0,5\nB;30;0,5\n", "utf-8")
    for words in (["--where", "zona=A"], ["--range", "1:3"]):
        out = command("rates", "r.csv", "--age", "años", "--for", "births", *words)[1]
        assert "live through the table: 2.0000" in out
