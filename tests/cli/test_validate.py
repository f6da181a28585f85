import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cohortsim as cs

SCENARIO = """
cohort: {size: 3000}
seed: 7
events:
  first_birth: {from: childless, to: mother, hazard: {ages: [0, 15, 45], rates: [0, 0.1, 0]}}
  death: {hazard: {ages: [0, 60], rates: [0.005, 0.08]}}
"""


@pytest.fixture
def histories(command):
    Path("model.yaml").write_text(SCENARIO, encoding="utf-8")
    return cs.simulate(cs.load_scenario("model.yaml"), engine="compiled")


@pytest.fixture
def judge(command):
    def judged(table, *words):
        table.to_csv("file.csv", index=False)
        return command("validate", "model.yaml", "--histories", "file.csv", *words)

    return judged


def births_by_fifty(histories):
    women = histories.people()
    return pd.DataFrame(
        {"first_birth": women["first_birth"], "interview": women["exit"].clip(upper=50)}
    )


def test_own_histories_pass(command, histories):
    status, out, _ = command(
        "validate", "model.yaml", "--size", 500, "--seed", 12345, "--out", "v", "--lang", "es"
    )
    assert status == 0
    assert "Validación superada" in out
    assert "12345" in out
    stored = json.loads(Path("v/validation.json").read_text(encoding="utf-8"))
    assert (stored["passed"], stored["alpha"]) == (True, 0.001)


def test_a_run_passes_its_own_rates_and_fails_others(command, histories):
    cs.run(cs.load_scenario("model.yaml"), out="run", report=False, engine="compiled")
    assert command("validate", "run", "--histories", "run")[0] == 0
    changed = ["--set", "events.death.scale=1.3", "--out", "v"]
    status, out, _ = command(
        "validate", "model.yaml", "--histories", "run/histories.parquet", *changed
    )
    assert status == 1
    assert "Death, level" in out
    assert json.loads(Path("v/validation.json").read_text(encoding="utf-8"))["passed"] is False


def test_another_simulators_episodes(judge, histories):
    table = histories.episodes.sample(frac=1, random_state=1).drop(columns=["state", "entry"])
    table["event"] = table["event"].cat.codes + 1
    labels = ["--label", "1=first_birth", "--label", "2=death"]
    assert judge(table.rename(columns={"event": "cause", "exit": "age"}), *labels)[0] == 0


def test_an_event_without_a_column_is_not_checked(judge, histories):
    women = births_by_fifty(histories)
    indicator = {"age": women.min(axis=1), "first_birth": women["first_birth"].notna() * 1}
    for table in (women, pd.DataFrame(indicator)):
        status, out, _ = judge(table)
        assert status == 0
        assert "Death, not checked" in out


def test_episodes_that_lack_an_event_fail_unless_told(judge, histories):
    table = histories.episodes
    table = table.assign(event=table["event"].where(table["event"] != "death"))
    status, out, _ = judge(table)
    assert status == 1
    assert "--only" in out
    assert judge(table, "--only", "first_birth")[0] == 0


def test_completed_years_pass_unless_taken_as_exact(judge, histories):
    women = np.floor(histories.people()[["first_birth", "death"]])
    assert judge(women, "--rounding", "down")[0] == 0
    assert judge(women, "--rounded", "no")[0] == 1


def test_weights_are_never_ignored_silently(judge, histories):
    women = births_by_fifty(histories)
    women["weights"] = 1 + 2 * (women["first_birth"] < 20)
    status, _, error = judge(women)
    assert (status, "--weights none" in error) == (2, True)
    assert judge(women, "--weights", "none")[0] == 0
    status, out, _ = judge(women, "--weight-type", "frequency")
    assert (status, f"{women['weights'].sum():,}" in out) == (1, True)


def test_a_hazard_that_turns_on_an_unrecorded_move_is_not_judged(judge, histories):
    deaths = histories.people()[["death"]]
    assert judge(deaths)[0] == 0
    status, _, error = judge(deaths, "--set", "events.death.in_state={mother: {scale: 2}}")
    assert (status, "nothing can be checked" in error) == (2, True)


def test_histories_that_tell_nothing_do_not_pass(judge, histories):
    status, out, _ = judge(
        pd.DataFrame({"first_birth": [None, None], "interview": 9.3}), "--event", "first_birth"
    )
    assert (status, "Not checked" in out) == (2, True)


@pytest.mark.parametrize(
    "words", ["--time t", "--rounded years", "--only death", "--histories f.csv --seed 0"]
)
def test_idle_options_are_refused(command, histories, words):
    status, _, error = command("validate", "model.yaml", *words.split())
    assert (status, "has no effect" in error) == (2, True)


def transitions(histories):
    """As MicSim writes them: by its own names for the states, and with no row for the end."""
    moves = histories.episodes.query("exit <= 70")
    table = pd.DataFrame({"ID": moves["id"], "birthDate": 19990615})
    table["From"] = moves["state"].map({"childless": "f/0", "mother": "f/1"})
    table["To"] = moves["event"].map({"first_birth": "f/1", "death": "dead"})
    table["transitionAge"] = moves["exit"].round(2)
    never_moved = pd.DataFrame({"ID": np.setdiff1d(histories.episodes["id"], moves["id"])})
    return pd.concat([table, never_moved.assign(birthDate=19990615)]).assign(initState="f/0")


def test_another_simulators_transitions_in_its_own_names(judge, histories):
    table = transitions(histories)
    assert judge(table)[0] == 0
    assert judge(table, "--interview", "2069-06-15")[0] == 0
    assert judge(table, "--interview", 75)[0] == 1
    union = "events.union={from: childless, to: married, hazard: 0.1}"
    status, _, error = judge(table, "--set", union)
    assert (status, "--label f/1=EVENT" in error) == (2, True)


def test_histories_that_are_left_out_are_listed(judge, histories):
    women = births_by_fifty(histories)
    women.loc[women.index[3], "first_birth"] = 61.25
    assert judge(women)[0] == 2
    assert judge(women, "--drop-invalid", "--out", "v")[0] == 0
    assert Path("v/invalid.csv").read_text() == "id,row,reason\n4,5,after_interview\n"
