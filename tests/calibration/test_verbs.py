"""Every verb sees the calibrated model, and the values found are shown and kept."""

import json

import pandas as pd
import pytest

import cohortsim as cs
from cohortsim.calibration import calibrating
from cohortsim.language import Language
from cohortsim.report.page import Table
from cohortsim.report.sweep.sweep_summary import sweep_summary
from cohortsim.scenario.loading import resolved
from tests.calibration.scenarios import keys_with, scenario_with

SCALE = "events.death.scale"
TO_80 = ({"life_expectancy": 80}, SCALE)


@pytest.fixture
def solves(monkeypatch):
    """The scenarios that are solved from here on."""
    calls = []
    solved = calibrating._solved
    monkeypatch.setattr(calibrating, "_solved", lambda each: calls.append(each) or solved(each))
    calibrating._remembered.cache_clear()
    return calls


def test_each_verb_has_the_calibrated_model(solves):
    scenario = scenario_with(*TO_80)
    by_hand = scenario.with_changes({"calibrate": None, SCALE: 0.625})
    assert cs.expected(scenario)["life_expectancy"] == pytest.approx(80)
    histories = cs.simulate(by_hand, size=2000)
    pd.testing.assert_frame_equal(cs.simulate(scenario, size=2000).episodes, histories.episodes)
    assert cs.validate(histories, scenario).passed
    assert not cs.validate(histories, scenario.with_changes({"calibrate": None})).passed
    assert len(solves) == 1


@pytest.mark.verify
def test_compare_has_both_calibrated_models():
    scenario = scenario_with(*TO_80)
    other = scenario.with_changes({"calibrate.targets.life_expectancy": 70})
    parts = cs.compare(scenario, other).decomposition
    gap = parts.loc[parts["measure"] == "life_expectancy", "contribution"].sum()
    assert gap == pytest.approx(-10, abs=1e-4)


def test_a_scenario_cannot_be_used_uncalibrated():
    with pytest.raises(RuntimeError, match="calibrate"):
        resolved(scenario_with(*TO_80))


def test_a_repeat_solves_again_only_if_something_has_changed(tmp_path, solves):
    first = cs.run(scenario_with(*TO_80), out=tmp_path, report=False)
    [key] = cs.load_run(tmp_path).record["scenario"]["calibrate"]["found"]["keys"]
    assert (key["key"], key["start"], key["value"]) == (SCALE, 1, pytest.approx(0.625))
    calibrating._remembered.cache_clear()
    stored = cs.load_scenario(tmp_path)
    pd.testing.assert_frame_equal(cs.run(stored).summary, first.summary)
    cs.simulate(stored.with_changes({"seed": 2, "title": "Again"}), size=10)
    assert len(solves) == 1

    for changes, scale in [
        ({"calibrate.targets.life_expectancy": 25}, 2),
        ({"events.death.hazard": 0.01}, 1.25),
    ]:
        assert cs.calibrate(stored.with_changes(changes)).values[SCALE] == pytest.approx(scale)


@pytest.mark.verify
def test_a_python_hazard_that_is_swapped_is_calibrated_afresh():
    class Level(cs.hazards.Exponential):
        pass

    scenario = scenario_with(*TO_80, {"death": {"hazard": Level(0.02)}})
    assert cs.calibrate(scenario).values[SCALE] == pytest.approx(0.625)
    other = scenario.with_changes({"events.death.hazard": Level(0.01)})
    assert cs.calibrate(other).values[SCALE] == pytest.approx(1.25)


def test_a_counterfactual_starts_from_the_calibrated_values():
    fixed = cs.calibrate(scenario_with(*TO_80)).scenario
    halved = fixed.with_changes({"events.death.hazard": 0.01})
    assert cs.expected(halved)["life_expectancy"] == pytest.approx(160)


def test_setting_an_adjusted_key_only_moves_the_start():
    with pytest.warns(cs.CohortsimWarning, match="only moves where the search starts"):
        exact = cs.expected(scenario_with(*TO_80).with_changes({SCALE: 3}))
    assert exact["life_expectancy"] == pytest.approx(80)


def test_targets_with_dots_in_their_names_can_be_set():
    scenario = scenario_with({"death.mean_age": {"value": 80, "se": 2}}, SCALE)

    def targets(changes):
        changes = {f"calibrate.targets.{key}": value for key, value in changes.items()}
        return scenario.with_changes(changes).to_dict()["calibrate"]["targets"]

    assert targets({"death.mean_age": 70}) == {"death.mean_age": {"value": 70, "se": 2}}
    assert targets({"death.quantile_0.5": 70, "death.mean_age": None}) == {"death.quantile_0.5": 70}
    added = targets({"life_expectancy": 70, "life_expectancy.se": 3})
    assert added["life_expectancy"] == {"value": 70, "se": 3}
    with pytest.raises(cs.CohortsimError, match=r"Did you mean 'death\.mean_age'"):
        targets({"death.mean_ag": None})


@pytest.mark.verify
def test_the_command_prints_and_reports_the_values(tmp_path, command):
    file = tmp_path / "scenario.json"
    keys = keys_with({"life_expectancy[x=1]": 80}, SCALE, covariates={"x": {"bernoulli": 0.5}})
    file.write_text(json.dumps(keys))
    change = "calibrate.targets.life_expectancy[x=1]=40"
    out = tmp_path / "out"
    status, printed, *_ = command("run", file, "--set", change, "--out", out, "--lang", "es")
    assert status == 0
    for text in (printed, (out / "report.html").read_text(encoding="utf-8")):
        assert "Calibración" in text
        assert "1,25" in text
    assert pd.read_csv(out / "calibration.csv")["reached"].tolist() == pytest.approx([40])


def test_validate_says_what_it_checks_against(tmp_path, command):
    file = tmp_path / "scenario.json"
    file.write_text(json.dumps(keys_with(*TO_80)))
    status, printed, *_ = command("validate", file, "--set", f"{SCALE}=2")
    assert status == 0
    assert "0.625" in printed
    assert "only moves" in printed


def test_a_fault_names_its_line(tmp_path):
    file = tmp_path / "scenario.yaml"
    file.write_text(
        "cohort: {size: 9}\nevents: {death: {hazard: 0.02}}\ncalibrate:\n"
        "  adjust: [events.death.scale]\n  targets:\n    death.mean_ag: 3\n"
    )
    with pytest.raises(cs.CohortsimError, match=r"line 6: calibrate\.targets\.death\.mean_ag"):
        cs.expected(cs.load_scenario(file))


def test_a_sweep_varies_a_target(tmp_path):
    scenario = scenario_with({"death.mean_age": 80}, SCALE)
    vary = {"calibrate.targets.death.mean_age": [25, 100]}
    keys = {"replicates": 2, "measures": ["life_expectancy"], "workers": 1}
    cs.sweep(scenario, vary=vary, out=tmp_path, report=False, **keys)
    sweep = cs.load_sweep(tmp_path)
    assert sweep.summary["exact"].tolist() == pytest.approx([25, 100])
    assert sweep.tables["cells"][f"calibrated.{SCALE}"].tolist() == pytest.approx([2, 0.5])
    blocks = sweep_summary(sweep, Language("es"), tmp_path, report=False)
    table = next(block for block in blocks if isinstance(block, Table))
    assert table.rows == [["25", "2"], ["100", "0,5"]]
    with pytest.raises(cs.CohortsimError, match=r"no such measure.*In the cell .*=5"):
        cs.sweep(scenario, vary={"calibrate.targets.death.mean_ag": [5]}, **keys)
