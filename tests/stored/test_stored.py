"""What users stored with each format version still opens. Never regenerate these folders."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import cohortsim as cs
from cohortsim.version import FORMAT_VERSION


@pytest.fixture(params=range(1, FORMAT_VERSION + 1), ids="v{}".format)
def stored(request, tmp_path):
    return shutil.copytree(Path(__file__).parent / f"v{request.param}", tmp_path / "stored")


def test_a_run_opens_whole(stored):
    run = cs.load_run(stored / "run")
    assert run.validation.passed
    for file in (stored / "run").glob("*.csv"):
        as_written = pd.read_csv(file)
        assert run.tables[file.stem][as_written.columns].shape == as_written.shape
    assert_allclose(run.summary["estimate"], pd.read_csv(stored / "run/summary.csv")["estimate"])


@pytest.mark.parametrize("source", ["scenario.yaml", "run/run.json"])
def test_a_scenario_and_a_run_give_their_histories_again(stored, source):
    again = cs.simulate(cs.load_scenario(stored / source)).episodes
    assert_frame_equal(again, pd.read_parquet(stored / "run/histories.parquet"), rtol=0, atol=1e-9)


@pytest.mark.parametrize("folder", ["run", "sweep"])
def test_a_report_is_redrawn(stored, command, folder):
    assert command("report", stored / folder, "--lang", "es")[0] == 0
    assert "Cohorte guardada" in (stored / folder / "report.html").read_text(encoding="utf-8")


def test_a_sweep_opens_and_goes_on(stored):
    before = cs.load_sweep(stored / "sweep").results
    assert len(before) == len(pd.read_parquet(stored / "sweep/results.parquet"))
    after = cs.sweep(
        stored / "sweep.yaml", out=stored / "sweep", replicates=4, report=False
    ).results
    assert set(after["replicate"]) == {0, 1, 2, 3}
    assert_allclose(after.query("replicate < 3")["estimate"], before["estimate"], rtol=1e-9)
