"""A figure is what its label says, or it is empty with a reason."""

import math
import warnings

import pandas as pd
import pytest

import cohortsim as cs
from cohortsim.cli import main

EVENTS = {"birth": {"hazard": 0.1, "repeats": True}}
BY_DATE = {
    "cohort": {"size": 60, "birth_year": [1980, 2000]},
    "seed": 1,
    "observe": {"until_year": 2010},
    "events": EVENTS,
}


def run_of(keys, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cs.CohortsimWarning)
        return cs.run(cs.build_scenario(keys), **options)


def printed(capsys, tmp_path, *arguments):
    assert main([*map(str, arguments), "--out", str(tmp_path / "out"), "--no-report"]) == 0
    return " ".join(capsys.readouterr().out.split())


def test_a_date_that_cuts_waits_short_leaves_no_net_figures():
    run = run_of(BY_DATE)
    summary = run.summary.set_index("measure")
    for name in ("birth.net_probability", "birth.median_age"):
        assert summary.loc[name, ["estimate", "exact"]].isna().all()
        assert run.record["why_empty"][name] == "own_windows"
    # She is followed for between 10 and 30 years.
    by_hand = 1 - (math.exp(-1) - math.exp(-3)) / 2
    assert summary["exact"]["birth.probability"] == pytest.approx(by_hand, 1e-4)
    medians = run.tables["orders"].query("measure == 'median_age'")
    assert len(medians) > 1
    assert medians[["estimate", "exact"]].isna().all(axis=None)
    assert run.tables["survival"][["survival", "exact"]].isna().all(axis=None)


def test_such_a_figure_is_no_target():
    calibrate = {"targets": {"birth.median_age": 8}, "adjust": ["events.birth.scale"]}
    with pytest.raises(cs.CohortsimError, match="cannot be a target when `until_year`"):
        cs.calibrate(cs.build_scenario({**BY_DATE, "calibrate": calibrate}))


def test_own_starting_ages_leave_an_exact_median_and_no_kaplan_meier():
    women = {"columns": {"age": [0, 10]}, "start_age": "age"}
    events = {"death": {"hazard": 0.05}}
    run = run_of({"cohort": {"size": 20, "women": women}, "seed": 1, "events": events})
    median = run.summary.set_index("measure").loc["death.median_age"]
    assert math.isnan(median["estimate"])
    assert median["exact"] == pytest.approx(20 * math.log(1 + math.exp(0.5)), 1e-4)


def test_values_and_groups_are_named_for_what_they_are(capsys, tmp_path):
    (tmp_path / "women.csv").write_text("area,school\nnorth,low\nnorth,high\nsouth,low\n")
    (tmp_path / "model.yaml").write_text(
        "cohort: {size: 30, women: women.csv}\n"
        "seed: 1\n"
        "events: {death: {hazard: 0.02}}\n"
        "values: {plain: {per_year: 1}, annuity: {per_year: 1, discount: 0.03}}\n"
    )
    shown = printed(capsys, tmp_path, "run", tmp_path / "model.yaml")
    assert "Mean value plain" in shown
    assert "Mean present value annuity" in shown
    assert "area: south, school: low" in shown
    assert "area: south, school: high" not in shown


def test_an_age_at_interview_makes_the_times_ages(capsys, tmp_path):
    women = pd.DataFrame({"b1": [21.5, 24.2, None, 30.1, None], "age": [40.1, 33, 28.4, 45, 44]})
    women.to_csv(tmp_path / "survey.csv", index=False)
    options = ["--event", "first_birth=b1", "--interview", "age", "--until", 40]
    shown = printed(capsys, tmp_path, "estimate", tmp_path / "survey.csv", *options)
    assert "mean age" in shown
    assert "mean time" not in shown
    assert "Sullivan's method" in shown
