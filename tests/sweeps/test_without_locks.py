"""Sweeps on a disk that refuses file locks, as those of many clusters do."""

import errno
import re
import subprocess
import sys
from contextlib import contextmanager

import pytest

from cohortsim import CohortsimError, sweep
from cohortsim.support import locks
from tests.sweeps.samples import assert_same, saved_replicates, two_causes

fcntl = pytest.importorskip("fcntl")

SMALL = {"scenario": two_causes(), "replicates": 10}


@pytest.fixture
def refusal():
    return errno.ENOSYS


@pytest.fixture(autouse=True)
def no_locks(monkeypatch, refusal):
    def refuse(*_):
        raise OSError(refusal, "no locks here")

    monkeypatch.setattr(fcntl, "flock", refuse)


def stored(folder, **options):
    return sweep(SMALL, out=folder, report=False, **options)


@pytest.mark.parametrize("refusal", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_sweep_runs_and_resumes(tmp_path):
    folder = tmp_path / "año 100% #1?"  # SQLite is given its path as an address.
    stored(folder, replicates=4)
    assert_same(stored(folder), sweep(SMALL))
    assert saved_replicates(folder) == 10
    assert not (folder / locks.CLAIM).exists()


def test_the_store_takes_no_lock_of_its_own(tmp_path):
    stored(tmp_path, replicates=4)
    holding = "import fcntl, sys; fcntl.lockf(f := open(sys.argv[1], 'r+'), 2); print(); input()"
    words = [sys.executable, "-uc", holding, tmp_path / "saved.sqlite"]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()  # From now on, any lock that SQLite asked for would fail.
        stored(tmp_path)
        holder.communicate(b"\n")
    assert saved_replicates(tmp_path) == 10


def test_two_sweeps_still_cannot_write_one_folder(tmp_path):
    @contextmanager
    def meanwhile(*_):
        with pytest.raises(CohortsimError, match="another sweep is writing"):
            stored(tmp_path)
        assert (tmp_path / locks.CLAIM).exists()
        yield lambda _: None

    stored(tmp_path, _progress=meanwhile)


def test_the_claim_of_a_sweep_killed_on_this_machine_is_taken_over(tmp_path, ended_process):
    (tmp_path / locks.CLAIM).write_text(ended_process)
    stored(tmp_path)
    assert saved_replicates(tmp_path) == 10


@pytest.mark.parametrize("signed", ["0000beef-123\n", ""])
def test_any_other_stale_claim_is_named(tmp_path, signed):
    claim = tmp_path / locks.CLAIM
    claim.write_text(signed)
    with pytest.raises(CohortsimError, match=re.escape(f"delete {claim}")):
        stored(tmp_path)
    claim.unlink()
    stored(tmp_path)
