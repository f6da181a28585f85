"""`cohortsim compare` and `cs.compare`, as users call them."""

import json

import numpy as np
import pandas as pd
import pytest

import cohortsim as cs
from cohortsim.comparisons.comparison_folder import load_comparison
from tests.models import ROOT, birth_and_death, two_causes

BIRTHS = {"ages": [15, 20], "rates": [0.2, 0]}


def short(birth=BIRTHS, death=0.02, **keys):
    return birth_and_death(birth, death, size=200, observe={"until": 25}, **keys)


def saved(scenario, path):
    path.write_text(json.dumps(scenario.to_dict()))
    return path.name


def test_the_summary_has_each_runs_own_figures():
    a, b = short(), short(death=0.01)
    summary = cs.compare(a, b).summary
    for column, own in (("a", a), ("b", b)):
        run = cs.run(own).summary
        assert list(summary["measure"]) == list(run["measure"])
        np.testing.assert_allclose(summary[column], run["estimate"])
        np.testing.assert_allclose(summary[f"exact_{column}"], run["exact"])
    np.testing.assert_allclose(summary["difference"], summary["b"] - summary["a"], atol=1e-9)


def test_other_seeds_and_sizes_give_the_same_answer_either_way_round():
    a = short()
    b = short(death=0.01).with_changes({"seed": 7, "cohort.size": 300})
    there, back = (cs.compare(*pair, measure="mother.years") for pair in ((a, b), (b, a)))
    assert (there.record["size"], there.record["seed"]) == (300, 1)
    assert len(there.notes) == 2
    np.testing.assert_allclose(there.summary["lower"], -back.summary["upper"])
    assert set(there.decomposition["measure"]) == {"mother.years"}


def test_the_command_writes_a_folder_whose_report_can_be_redrawn(command, tmp_path):
    labels = {"death": "<b>$x$</b>"}
    file = saved(short(labels=labels, notes=["Invented rates."]), tmp_path / "base.json")
    words = "--set", "events.death.scale=0.5", "--measure", "first_birth.probability"
    status, out, err = command("compare", file, file, *words)
    assert (status, err) == (0, "")
    assert "B: base.json, events.death.scale=0.5" in out
    assert "rates of <b>$x$</b>" in out
    assert out.count("Invented rates.") == 1

    folder = tmp_path / "outputs/base-vs-base"
    parts = pd.read_csv(folder / "decomposition.csv")
    assert list(parts) == ["measure", "event", "age", "width", "contribution"]
    summary = load_comparison(folder).summary.set_index("measure")
    whole = summary.loc["first_birth.probability", "exact_difference"]
    assert parts["contribution"].sum() == pytest.approx(whole)
    assert "<b>" not in (folder / "report.html").read_text()

    assert command("report", folder, "--lang", "es")[0] == 0
    assert "De dónde viene la diferencia" in (folder / "report.html").read_text()
    (folder / "curves.csv").unlink()
    status, _, err = command("report", folder)
    assert status == 2
    assert "curves.csv" in err


def test_runs_of_each_format_can_be_compared(command):
    folders = [ROOT / f"tests/stored/{version}/run" for version in ("v1", "v2")]
    status, _, _ = command("compare", *folders, "--size", 100, "--no-report", "--out", "both")
    assert status == 0
    assert load_comparison("both").summary["exact_difference"].notna().any()


def test_models_that_do_not_match_get_the_differences_and_the_reason(command, tmp_path):
    a, b = short(), two_causes(size=200, observe={"until": 25})
    with pytest.warns(cs.CohortsimWarning, match="a, b, death, first_birth"):
        result = cs.compare(a, b)
    assert result.decomposition.empty
    summary = result.summary.set_index("measure")
    assert summary.loc["restricted_life_expectancy", "upper"] < 0
    assert np.isnan(summary.loc["a.probability", "a"])
    files = saved(a, tmp_path / "a.json"), saved(b, tmp_path / "b.json")
    status, out, _ = command("compare", *files, "--no-report")
    assert status == 0
    assert "only in B" in out
    assert "not split" in out


def test_a_model_without_exact_values_gets_the_simulated_differences():
    copula = {"family": "clayton", "tau": 0.3, "events": ["first_birth", "death"]}
    a = short(copula=copula).with_changes({"events.death.in_state": {"mother": {"scale": 2}}})
    with pytest.warns(cs.CohortsimWarning, match="none for A"):
        result = cs.compare(a, short())
    assert result.decomposition.empty
    assert result.summary["difference"].notna().any()


def test_rates_of_all_orders_leave_the_first_birth_empty():
    a, b = (
        cs.new_scenario("Chile", year).with_changes({"observe.until": 22}) for year in (1960, 1990)
    )
    result = cs.compare(a, b, size=100)
    summary = result.summary.set_index("measure")
    assert summary.loc[["birth.probability", "birth.median_age"]].isna().all(axis=None)
    measures = set(result.decomposition["measure"])
    assert "birth.mean_count" in measures
    assert "birth.probability" not in measures
    assert result.tables["curves"].query("curve == 'crude' and name == 'birth'").empty


def test_a_calibrated_scenario_is_compared_at_its_targets():
    targets = {"targets": {"restricted_life_expectancy": 22}, "adjust": "events.death.scale"}
    result = cs.compare(short(), short(calibrate=targets), measure="restricted_life_expectancy")
    assert result.summary.loc[0, "exact_b"] == pytest.approx(22)


def test_an_unknown_measure_is_refused_and_nothing_is_written(command, tmp_path):
    file = saved(short(), tmp_path / "a.json")
    status, _, err = command("compare", file, file, "--measure", "mother.yeras", "--out", "out")
    assert status == 2
    assert "mother.years" in err
    assert not (tmp_path / "out").exists()
