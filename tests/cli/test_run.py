import json
import subprocess
import sys

import pandas as pd
import pytest

import cohortsim as cs
from cohortsim.scenario.examples import examples, is_sweep
from tests.models import SCENARIOS, by_default

UY1990 = SCENARIOS / "uy1990.yaml"
QUICK = ("--size", "500", "--no-report")


def test_the_main_job(command, tmp_path):
    status, out, _ = command("run", UY1990)
    assert status == 0
    for expected in ("84.53", "Validation passed", "assumed", "reconstructed", "1990"):
        assert expected in out
    files = {path.name for path in (tmp_path / "outputs/uy1990").iterdir()}
    assert files >= {
        "histories.parquet",
        "summary.csv",
        "run.json",
        "validation.json",
        "report.html",
    }


def test_flags_reach_the_run(command, tmp_path):
    flags = ["--size", "2e3", "--seed", "7", "--engine", "compiled", "--replicate", "2"]
    flags += ["--set", "events.death.scale=0.8", "--alpha", "0.01", "--no-histories", "--no-report"]
    assert command("run", UY1990, *flags, "--out", "here")[0] == 0
    run = cs.load_run(tmp_path / "here")
    assert [run.record[key] for key in ("size", "seed", "engine", "replicate")] == [
        2000,
        7,
        "compiled",
        2,
    ]
    assert run.summary["exact"][0] > 86
    assert run.validation.alpha == 0.01
    assert not {"histories.parquet", "report.html"} & {
        p.name for p in (tmp_path / "here").iterdir()
    }


def test_a_drawn_seed_is_printed_and_repeats_the_run(command, tmp_path):
    (tmp_path / "s.yaml").write_text("cohort: {size: 50}\nevents: {death: {hazard: 0.1}}")
    _, out, _ = command("run", "s.yaml", "--no-report")
    assert str(json.loads((tmp_path / "outputs/s/run.json").read_text())["seed"]) in out
    assert command("run", "outputs/s/run.json", "--no-report")[0] == 0
    first, second = (
        pd.read_parquet(f"outputs/{name}/histories.parquet") for name in ("s", "s-repeat")
    )
    assert first.equals(second)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["gone.yaml"], "gone.yaml"),
        ([UY1990, "--size", "0"], "cohort.size"),
        ([UY1990, "--size", "1.000"], "not a whole number"),
        ([UY1990, "--engine", "fast"], "no engine 'fast'"),
        ([UY1990, "--lang", "fr"], "no language 'fr'"),
        ([UY1990, "--alpha", "2"], "alpha must lie"),
        ([UY1990, "--set", "seed"], "needs KEY=VALUE"),
        ([UY1990, "--set", "events.death.scal=2"], "Did you mean 'scale'"),
        ([UY1990, *QUICK, "--out", UY1990], "is a file"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(command, tmp_path, words, message):
    status, _, error = command("run", *words)
    assert status == 2
    assert message in error
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "name", by_default(examples(), "uy1990", "postponement", "sweep_precision")
)
def test_each_example_is_listed_and_comes_with_all_that_it_needs(command, tmp_path, name):
    assert name in command("example")[1]
    assert command("example", name, "demo")[0] == 0
    copy = tmp_path / "demo" / f"{name}.yaml"
    if is_sweep(copy):
        assert command("sweep", copy, "--replicates", "2", "--no-report")[0] == 0
    else:
        assert command("run", copy, *QUICK)[0] == 0


def test_an_example_never_replaces_a_users_edits(command, tmp_path):
    assert command("example", "uy1990")[0] == command("example", "uy1990")[0] == 0
    (tmp_path / "uy1990.yaml").write_text("mine")
    assert command("example", "uy1990")[0] == 2
    assert (tmp_path / "uy1990.yaml").read_text() == "mine"
    assert "Did you mean 'uy1990'" in command("example", "uy1900")[2]


def test_version(command):
    assert command("--version")[:2] == (0, f"cohortsim {cs.__version__}\n")


def test_help_imports_nothing_heavy():
    code = "import sys, cohortsim.cli as c; c.main(['--help']); sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0


def test_a_name_without_its_ending_gets_the_file_suggested(command, tmp_path):
    (tmp_path / "chile_1985.yaml").touch()
    (tmp_path / "outputs").mkdir()
    status, _, error = command("run", "chile_1985")
    assert (status, "Did you mean 'chile_1985.yaml'" in error) == (2, True)
