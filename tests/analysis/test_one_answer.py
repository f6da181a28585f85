"""`run`, `estimate` on its folder, and that replicate of a sweep give the same figures."""

import json
import tempfile
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import assume, given, settings
from numpy.testing import assert_allclose

import cohortsim as cs
from cohortsim.cli import main
from tests.life_courses import life_course
from tests.models import (
    SHIPPED,
    by_default,
    exact_values_within,
    random_life_courses,
    random_scenarios,
    shipped,
)

pytestmark = pytest.mark.filterwarnings("ignore::cohortsim.CohortsimWarning")

FIGURES = ["estimate", "se", "lower", "upper"]
REPLICATE = 2


def assert_same(ours, theirs, columns, what):
    for column in columns:
        assert_allclose(ours[column], theirs[column], 1e-7, 1e-8, err_msg=f"{what}: {column}")


def check_one_answer(model):
    with tempfile.TemporaryDirectory() as scratch, exact_values_within(0):
        folder, again = Path(scratch, "run"), Path(scratch, "study")
        run = cs.run(model, replicate=REPLICATE, engine="compiled", out=folder, report=False)
        assert main(["estimate", str(folder), "--out", str(again), "--no-report"]) == 0
        study = {file.stem: pd.read_csv(file) for file in again.glob("*.csv")}
        record = json.loads((again / "estimate.json").read_text(encoding="utf-8"))
        sweep = cs.sweep(model, replicates=REPLICATE + 2, workers=1).results
    sweep = sweep[sweep["replicate"] == REPLICATE]

    for name, other in {"estimate": study["summary"], "sweep": sweep}.items():
        assert other["measure"].tolist() == run.summary["measure"].tolist(), name
        assert_same(other, run.summary, FIGURES, name)
    assert record["why_empty"] == run.record["why_empty"]
    gaps = run.summary[run.summary[["estimate", "lower"]].isna().any(axis=1)]
    assert set(run.record["why_empty"]) == set(gaps["measure"])
    assert_allclose(sweep["validation_p_value"].iloc[0], run.validation.p_value, rtol=1e-9)

    for name in ("rates", "survival", "incidence", "groups", "life_table", "orders"):
        ours = run.tables.get(name, pd.DataFrame())
        if name == "rates":  # A study leaves out an event that nobody is ever at risk of.
            ours = ours[ours["event"].isin(study[name]["event"])]
        if len(ours):
            assert_same(study[name], ours, study[name].select_dtypes("number"), name)


@settings(max_examples=4)
@given(random_scenarios(size=80))
def test_random_models(model):
    assume(len(cs.simulate(model, replicate=REPLICATE, engine="compiled").episodes))
    check_one_answer(model)


@pytest.mark.verify
@settings(max_examples=300)
@given(random_scenarios(size=400))
def test_many_random_models(model):
    assume(len(cs.simulate(model, replicate=REPLICATE, engine="compiled").episodes))
    check_one_answer(model)


@settings(max_examples=2)
@given(random_life_courses(size=80))
def test_random_life_courses(model):
    assume(len(cs.simulate(model, replicate=REPLICATE, engine="compiled").episodes))
    check_one_answer(model)


@pytest.mark.verify
@settings(max_examples=25)
@given(random_life_courses(size=300))
def test_many_random_life_courses(model):
    assume(len(cs.simulate(model, replicate=REPLICATE, engine="compiled").episodes))
    check_one_answer(model)


@pytest.mark.parametrize("name", ["some start ill", "wanted children", "own starting ages"])
def test_life_courses(name):
    model = life_course(name).with_changes({"cohort.size": 200})
    check_one_answer(model)


@pytest.mark.parametrize(
    "name", by_default(SHIPPED, "uy1990", "riskpaths", "education_survey", "healthy_life")
)
def test_shipped_scenarios(name):
    check_one_answer(shipped(name).with_changes({"cohort.size": 1000, "net_survival": None}))
