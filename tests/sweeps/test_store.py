import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import contextmanager

import pytest

import cohortsim as cs
from cohortsim import CohortsimError, CohortsimWarning, load_sweep, sweep
from cohortsim.cli import main
from cohortsim.sweeps.batches import Worker
from cohortsim.sweeps.store import Store
from tests.sweeps.samples import (
    assert_same,
    saved_replicates,
    sweep_file,
    two_causes,
)

SMALL = {"scenario": two_causes(), "replicates": 10, "vary": {"events.death.scale": [1, 2]}}
LONG = SMALL | {"scenario": two_causes(400), "replicates": 1500}


@pytest.fixture
def computed(monkeypatch):
    """The replicates of each batch that is run."""
    batches, run = [], Worker.__call__
    monkeypatch.setattr(Worker, "__call__", lambda *call: batches.append(call[1]) or run(*call))
    return batches


@pytest.fixture(scope="module")
def unbroken():
    return sweep(LONG)


def stored(source, folder, **options):
    return sweep(source, out=folder, report=False, **options)


def test_only_new_replicates_and_new_cells_are_computed(tmp_path, computed):
    stored(SMALL, tmp_path)
    computed.clear()
    vary = {"events.death.scale": [3, 1, 2]}
    more = stored(SMALL, tmp_path, replicates=15, vary=vary, title="Another title", workers=1)
    assert computed == [range(15), range(10, 15), range(10, 15)]
    fewer = stored(SMALL, tmp_path, replicates=4)
    assert len(computed) == 3
    assert_same(more, sweep(SMALL, replicates=15, vary=vary))
    assert_same(fewer, sweep(SMALL, replicates=4))


def test_a_changed_rate_file_is_noticed_and_the_old_work_is_not_lost(tmp_path, computed):
    def with_rate(rate):
        (tmp_path / "mx.csv").write_text(f"age,mx\n0,0.1\n1+,{rate}\n", encoding="utf-8")
        return sweep_file(tmp_path, **SMALL, set={"events.death.hazard": "mx.csv"})

    first = stored(with_rate(0.2), tmp_path / "out")
    with pytest.warns(CohortsimWarning, match=r"mx\.csv has changed"):
        second = stored(with_rate(0.3), tmp_path / "out", replicates=12)
    assert_same(second, sweep(with_rate(0.3), replicates=12))
    computed.clear()
    assert_same(first, stored(with_rate(0.2), tmp_path / "out"))
    assert not computed


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 2},
        {"set": {"events.birth.hazard": 0.21}},
        {"fits": {"f": {"cox": "z", "of": "birth"}}},
    ],
)
def test_other_changes_are_never_mixed_in(tmp_path, change):
    stored(SMALL, tmp_path)
    with pytest.warns(CohortsimWarning, match="has changed"):
        assert_same(stored(SMALL | change, tmp_path), sweep(SMALL | change))


def test_a_python_hazard_is_never_taken_to_be_the_same(tmp_path):
    def with_rate(rate):
        changes = {"events.death.hazard": lambda age: rate + 0 * age, "observe.until": 5}
        return {"scenario": two_causes(20), "replicates": 2, "set": changes}

    stored(with_rate(0.1), tmp_path)
    with pytest.warns(CohortsimWarning, match="Python function"):
        assert_same(stored(with_rate(0.5), tmp_path), sweep(with_rate(0.5)))


def test_a_seed_that_was_drawn_is_kept(tmp_path, computed):
    unseeded = SMALL | {"set": {"seed": None}}
    first = stored(unseeded, tmp_path)
    assert_same(first, stored(unseeded, tmp_path))
    assert len(computed) == 2
    assert_same(first, sweep(unseeded, seed=first.record["seed"]))


def test_two_sweeps_cannot_write_one_folder(tmp_path):
    @contextmanager
    def meanwhile(*_):
        with pytest.raises(CohortsimError, match="another sweep is writing"):
            stored(SMALL, tmp_path)
        yield lambda _: None

    assert_same(stored(SMALL, tmp_path, _progress=meanwhile), load_sweep(tmp_path))


@pytest.mark.parametrize("name", ["summary.csv", "saved.sqlite"])
def test_a_users_file_is_never_replaced(tmp_path, computed, name):
    (tmp_path / name).write_text("mine\n" * 200, encoding="utf-8")
    with pytest.raises(CohortsimError, match="not written by cohortsim"):
        stored(SMALL, tmp_path)
    assert (tmp_path / name).read_text(encoding="utf-8") == "mine\n" * 200
    assert not computed


def test_a_runs_folder_is_left_alone(tmp_path):
    cs.run(cs.build_scenario(two_causes()), out=tmp_path, report=False)
    before = sorted(tmp_path.iterdir())
    with pytest.raises(CohortsimError, match="cohortsim run"):
        stored(SMALL, tmp_path)
    assert sorted(tmp_path.iterdir()) == before


def test_damage_is_noticed(tmp_path):
    stored(SMALL, tmp_path)
    (tmp_path / "summary.csv").write_text("a\n1\n", encoding="utf-8")
    with pytest.raises(CohortsimError, match="not as cohortsim wrote it"):
        load_sweep(tmp_path)
    database = sqlite3.connect(tmp_path / "saved.sqlite", isolation_level=None)
    database.execute("UPDATE batches SET numbers = zeroblob(length(numbers))")
    database.close()
    with pytest.raises(CohortsimError, match="is damaged"):
        stored(SMALL, tmp_path)


def long_sweep_words(tmp_path):
    return [
        "sweep",
        str(sweep_file(tmp_path, **LONG)),
        "--out",
        str(tmp_path / "out"),
        "--no-report",
    ]


KILLED = """
import os, pkgutil, signal, sys
from cohortsim.cli import main

home, name, calls = pkgutil.resolve_name(sys.argv[1]), sys.argv[2], [None] * int(sys.argv[3])
original = getattr(home, name)

def and_then_die(*arguments):
    result = original(*arguments)
    calls.pop()
    return result if calls else os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))

setattr(home, name, and_then_die)
main(sys.argv[4:])
"""
MOMENTS = [
    ("cohortsim.sweeps.store:Store", "add", "2"),
    ("cohortsim.sweeps.store:Store", "add", "3"),
    ("cohortsim.sweeps.sweep_folder", "write_csv", "1"),
    ("pathlib:Path", "replace", "3"),
]


@pytest.mark.verify
def test_a_sweep_killed_at_several_moments_equals_one_never_stopped(tmp_path, unbroken):
    """Twice among the batches, as the tables are written, and as they move into place."""
    out, saved = tmp_path / "out", []
    for number, moment in enumerate(MOMENTS):
        killed = subprocess.run(
            [sys.executable, "-c", KILLED, *moment, *long_sweep_words(tmp_path)]
        )
        assert killed.returncode in (-9, signal.SIGTERM)
        # Reading the folder itself would mend its log.
        saved.append(saved_replicates(shutil.copytree(out, tmp_path / str(number))))
    assert 0 < saved[0] < saved[1] < saved[2] == saved[3] == 3000
    assert_same(stored(LONG, out), unbroken)
    assert saved_replicates(out) == 3000
    assert not any(out.glob(".cohortsim-partial-*"))


def test_ctrl_c_stops_quietly_and_the_sweep_resumes(tmp_path, unbroken, monkeypatch, capsys):
    def add_and_stop(*arguments, add=Store.add):
        add(*arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(Store, "add", add_and_stop)
    assert main(long_sweep_words(tmp_path)) == 130
    monkeypatch.undo()
    assert "the same command resumes" in capsys.readouterr().err
    assert 0 < saved_replicates(tmp_path / "out") < 3000
    assert_same(stored(LONG, tmp_path / "out"), unbroken)


@pytest.mark.verify
def test_a_full_disk_is_explained_and_the_sweep_resumes(tmp_path, unbroken):
    resource = pytest.importorskip("resource")

    def little_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (500_000, 500_000))

    words = [sys.executable, "-m", "cohortsim", *long_sweep_words(tmp_path)]
    stopped = subprocess.run(words, preexec_fn=little_room, capture_output=True, text=True)
    assert (stopped.returncode, "Traceback" in stopped.stderr) == (2, False)
    assert "free some space" in stopped.stderr
    assert 0 < saved_replicates(tmp_path / "out") < 3000
    assert_same(stored(LONG, tmp_path / "out"), unbroken)
