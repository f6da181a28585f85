import json
from pathlib import Path

import pandas as pd
import pytest

from cohortsim.studies.options import ADDITIONS
from cohortsim.version import FORMAT_VERSION
from tests.studies.files import competing, survey


@pytest.fixture(autouse=True)
def women(command):
    competing(150).to_csv("women.csv", index=False)


def test_no_options_give_a_whole_folder_whose_scenario_runs(command):
    survey(300).to_csv("survey.csv", index=False)
    status, out, _ = command("estimate", "survey.csv")
    folder = Path("outputs/survey")
    assert status == 0
    assert "median age (net, KM)" in out
    tables = {"summary", "rates", "survival", "incidence", "life_table"}
    assert {path.stem for path in folder.glob("*.csv")} == tables
    assert list(pd.read_csv(folder / "summary.csv")) == [
        "measure",
        "estimate",
        "se",
        "lower",
        "upper",
    ]
    record = json.loads((folder / "estimate.json").read_text(encoding="utf-8"))
    assert (record["format_version"], record["size"]) == (FORMAT_VERSION, 300)
    assert (folder / "report.html").read_text(encoding="utf-8").count("<img") == 2
    assert command("validate", folder / "scenario.yaml", "--histories", "survey.csv")[0] == 0
    assert command("rates", folder / "rates.csv")[0] == 0


def test_everything_is_drawn_in_spanish_and_users_text_stays_text(command):
    table = competing(150).replace({"north": "<b>$x$", "heart": "=heart"})
    table.to_csv("women.csv", index=False)
    Path("rows.csv").write_text("x\n0\n1\n", encoding="utf-8")
    added = [word for name in ADDITIONS for word in ("--add", name)]
    common = ["estimate", "women.csv", "--lang", "es", "--of", "=heart"]
    status, out, _ = command(*common, *added, "--resamples", 3, "--out", "a")
    assert status == 0
    assert "Supervivencia neta" in out
    drawn = {path.stem for path in Path("a/figures").iterdir()}
    assert all(any(stem.startswith(name) for stem in drawn) for name in ADDITIONS)
    assert "'=heart" in Path("a/rates.csv").read_text(encoding="utf-8")

    fitted = ["--by", "area", "--formula", "x", "--predict", "rows.csv", "--out", "b"]
    assert command(*common, *fitted)[0] == 0
    page = Path("b/report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;$x$" in page
    assert "<b>$x$" not in page
    assert {"cox-heart.svg", "predictions-heart.svg"} <= {
        p.name for p in Path("b/figures").iterdir()
    }


def test_lists_can_be_written_with_dots(command):
    command("estimate", "women.csv", "--no-report", "--ages", "0,0.5,1,...,2.5,inf")
    rates = pd.read_csv("outputs/women/rates.csv")
    assert rates["age"].unique().tolist() == [0, 0.5, 1, 1.5, 2, 2.5]
    assert not Path("outputs/women/report.html").exists()


def test_a_file_of_the_users_is_never_replaced(command):
    Path("mine").mkdir()
    Path("mine/rates.csv").write_text("mine", encoding="utf-8")
    assert command("estimate", "women.csv", "--no-report", "--out", "mine")[0] == 2
    assert [path.read_text(encoding="utf-8") for path in Path("mine").iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--test peto", "--test has no effect without --by"),
        ("--of heart", "--of has no effect"),
        ("--strata z", "--strata has no effect"),
        ("--given z", "--given has no effect"),
        ("--tau 0.5", "--tau has no effect"),
        ("--start 0", "--start has no effect"),
        ("--seed 0", "--seed has no effect"),
        ("--add net --resamples 0 --seed 1", "--seed has no effect"),
        ("--ties efron", "--ties has no effect"),
        ("--drop-missing", "--drop-missing has no effect"),
        ("--weight-type frequency", "--weight-type has no effect"),
        ("--formula z --imputations 5", "--imputations has no effect"),
        ("--formula z --model piecewise --strata area", "--strata has no effect"),
        ("--formula z --of heart --shared z", "--shared has no effect"),
        ("--right-truncated --add net", "--add has no effect"),
        ("--weights w --weight-type frequency", "has fractions"),
        ("--weights w --by z --test gray", "not defined for sampling weights"),
        ("--add nett", "Did you mean 'net'?"),
        ("--by aera", "Did you mean 'area'?"),
        ("--by x", "use --formula"),
        ("--by z --of lung", "there is no 'lung'"),
        ("--by z --test fleming-harrington", "fleming-harrington:P,Q"),
        ("--formula __import__('os')", "formula"),
        ("--add net --dependent-time heart=v2", "for each"),
        ("--level 95", "between 0 and 1"),
        ("--at twenty", "needs numbers"),
        ("--at 1,...,9", "needs numbers"),
        ("--ages 0,3,2", "rising"),
        ("--ages 1e-9", "width"),
        ("--ages 80,90", "misses the ages"),
        ("--until 0", "nobody is observed"),
        ("--label cancer", "needs the form"),
    ],
)
def test_bad_options_are_refused_and_leave_nothing(command, words, message):
    status, _, error = command("estimate", "women.csv", "--out", "out", *words.split())
    assert status == 2
    assert message in error
    assert [path.name for path in Path().iterdir()] == ["women.csv"]
