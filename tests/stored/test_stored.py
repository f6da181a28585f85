"""What users stored with each format version still opens. Never regenerate these folders."""

import shutil
from pathlib import Path
from unittest import mock

import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import cohortsim as cs
from cohortsim.sweeps.store import Store
from cohortsim.version import FORMAT_VERSION
from tests.models import by_default

VERSIONS = range(1, FORMAT_VERSION + 1)


@pytest.fixture(params=VERSIONS, ids="v{}".format)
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


@pytest.mark.parametrize("stored", by_default(VERSIONS, 1), indirect=True)
@pytest.mark.parametrize("folder", ["run", "sweep"])
def test_a_report_is_redrawn(stored, command, folder):
    assert command("report", stored / folder, "--lang", "es")[0] == 0
    assert "Cohorte guardada" in (stored / folder / "report.html").read_text(encoding="utf-8")


def resumed(stored, **keys):
    """Take the stored sweep on to 40 replicates. Gives it, and those that had to be simulated."""
    simulated = []
    add = Store.add

    def watched(store, job, batch):
        if batch.replicates.stop > 3:
            simulated.extend(batch.replicates)
        add(store, job, batch)

    with mock.patch.object(Store, "add", watched):
        folder = stored / "sweep"
        sweep = cs.sweep(stored / "sweep.yaml", out=folder, replicates=40, report=False, **keys)
    return sweep, set(simulated)


def test_a_sweep_opens_and_goes_on(stored):
    before = cs.load_sweep(stored / "sweep").results
    assert len(before) == len(pd.read_parquet(stored / "sweep/results.parquet"))
    after, simulated = resumed(stored, workers=1)
    assert simulated == set(range(3, 40))
    assert_array_equal(after.results.query("replicate < 3")["estimate"], before["estimate"])

    afresh = cs.sweep(stored / "sweep.yaml", replicates=40).results
    both = after.results.merge(afresh, on=["events.death.scale", "replicate", "measure"])
    assert len(both) == len(after.results)
    assert_allclose(both["estimate_x"], both["estimate_y"], rtol=1e-7)
    given = both.dropna(subset="lower_x")  # No interval that has since been corrected is kept.
    assert_allclose(given["lower_x"], given["lower_y"], rtol=1e-7)


def test_without_its_saved_work_a_sweep_starts_afresh(stored):
    (stored / "sweep/saved.sqlite").unlink()
    assert resumed(stored, workers=1)[1] == set(range(40))


@pytest.mark.parametrize("stored", [1], indirect=True)
class TestFormat1:
    def test_saved_work_on_another_scenario_is_not_taken_over(self, stored):
        with pytest.warns(cs.CohortsimWarning, match="are not used"):
            _, simulated = resumed(stored, workers=1, set={"events.later_birth.scale": 1.01})
        assert simulated == set(range(40))

    def test_a_newer_measure_is_estimated_in_every_replicate(self, stored):
        sweep, simulated = resumed(stored, workers=1, measures=["mother.years"])
        assert simulated == set(range(40))
        assert sweep.results["estimate"].notna().all()

    def test_a_sweep_says_whose_replicates_it_took(self, stored):
        remarks = [remark["text"] for remark in resumed(stored)[0].record["remarks"]]
        assert any("3 replicates were saved by cohortsim 0.1.0" in text for text in remarks)

    def test_records_are_migrated_and_files_left_alone(self, stored):
        written = (stored / "run/run.json").read_bytes()
        run, sweep = cs.load_run(stored / "run"), cs.load_sweep(stored / "sweep")
        assert run.record["format_version"] == sweep.record["format_version"] == FORMAT_VERSION
        assert run.record["why_empty"]["death.median_age"] == "not_reached"
        assert sweep.record["repeating"] == ["later_birth"]
        assert (stored / "run/run.json").read_bytes() == written


@pytest.mark.filterwarnings("ignore::cohortsim.CohortsimWarning")
def test_estimate_takes_a_stored_runs_design(stored):
    study = cs.estimate(stored / "run").summary.set_index("measure")["estimate"]
    run = cs.load_run(stored / "run").summary.set_index("measure")["estimate"]
    assert_allclose(study[run.index], run, rtol=1e-9)
