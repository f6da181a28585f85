import json
import os
import signal
import socket
import subprocess
import sys
import time
import warnings
from contextlib import ExitStack, contextmanager

import psutil
import pytest

from cohortsim import CohortsimError, CohortsimWarning, load_sweep, sweep
from cohortsim.cli import main
from cohortsim.sweeps import batches, workers
from tests.sweeps.samples import assert_same, saved_replicates, sweep_file, two_causes

STUDY = {"scenario": two_causes(1000), "replicates": 600, "vary": {"events.death.scale": [1, 2]}}
FITTED = STUDY | {"replicates": 12, "fits": {"f": {"cox": "z", "of": "birth"}}}
ONLY_HERE = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture(scope="module")
def alone():
    return sweep(STUDY, workers=1)


@contextmanager
def dask(folder, *words):
    command = [sys.executable, "-m", "dask", *words, *ONLY_HERE]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def after_some_batches(action):
    """A progress bar that acts once, when half of the work is done."""

    @contextmanager
    def progress(work, _):
        done = [0]

        def advance(amount):
            if done[0] < work / 2 <= done[0] + amount:
                action()
            done[0] += amount

        yield advance

    return progress


def test_one_worker_and_two_give_the_same(alone):
    assert_same(sweep(STUDY, workers=2), alone)


@pytest.mark.verify
def test_processes_give_the_same_as_a_thread(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "_LEAST_COST_OF_A_PROCESS", 1)
    monkeypatch.setattr(workers, "_threads", None)
    words = ["--workers", "2", "--no-report", "--out", str(tmp_path / "out")]
    assert main(["sweep", str(sweep_file(tmp_path, **FITTED)), *words]) == 0
    monkeypatch.undo()
    assert_same(load_sweep(tmp_path / "out"), sweep(FITTED, workers=1))


@pytest.mark.verify
@pytest.mark.skipif(sys.platform == "win32", reason="Ctrl-C is sent to a group of processes")
def test_ctrl_c_while_workers_start_prints_one_line(tmp_path):
    file = sweep_file(tmp_path, **FITTED | {"replicates": 20_000})
    words = [sys.executable, "-m", "cohortsim", "sweep", file, "--workers", "2", "--out", tmp_path]
    with psutil.Popen(
        words,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # As in a terminal.
    ) as command:
        while len(command.children()) < 2:  # The first only tracks shared resources.
            assert command.poll() is None
            time.sleep(0.005)
        time.sleep(0.5)  # The first worker is now among its imports.
        os.killpg(command.pid, signal.SIGINT)
        lines = command.communicate(timeout=300)[1].splitlines()
    assert command.returncode == 130
    [line] = [line for line in lines if not line.startswith("Compiling")]
    assert "the same command resumes" in line


@pytest.mark.verify
def test_a_cluster_gives_the_same_even_if_a_worker_or_the_scheduler_dies(tmp_path, alone):
    distributed = pytest.importorskip("distributed")
    note = tmp_path / "scheduler.json"
    with ExitStack() as running:
        options = ["--scheduler-file", note.name]
        scheduler = running.enter_context(dask(tmp_path, "scheduler", "--port", "0", *options))
        options += ["--nthreads", "1", "--no-nanny", "--local-directory", "."]
        first, second = (
            running.enter_context(dask(tmp_path, "worker", *options)) for _ in range(2)
        )
        while not (note.exists() and note.read_text(encoding="utf-8").endswith("}")):
            assert scheduler.poll() is None
            time.sleep(0.05)
        address = json.loads(note.read_text(encoding="utf-8"))["address"]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            client.run(exec, "import cohortsim.sweeps.batches")  # So that both join in at once.

        assert_same(sweep(STUDY, scheduler=address), alone)
        assert_same(sweep(FITTED, scheduler=address), sweep(FITTED, workers=1))

        assert_same(
            sweep(STUDY, scheduler=address, _progress=after_some_batches(first.kill)), alone
        )
        assert first.poll() is not None

        def replace_the_last_worker(message, category, *_):
            assert category is CohortsimWarning
            said.append(str(message))
            running.enter_context(dask(tmp_path, "worker", *options))

        said = []
        with warnings.catch_warnings(action="ignore"):
            warnings.simplefilter("always", CohortsimWarning)
            warnings.showwarning = replace_the_last_worker
            kill = after_some_batches(second.kill)
            assert_same(sweep(STUDY, scheduler=address, _progress=kill), alone)
        assert ["are gone" in message for message in said] == [True]

        stored = {"out": tmp_path / "out", "report": False}
        with pytest.raises(CohortsimError, match="could not finish"):
            sweep(STUDY, scheduler=address, _progress=after_some_batches(scheduler.kill), **stored)
    assert 0 < saved_replicates(tmp_path / "out") < 1200
    assert_same(sweep(STUDY, **stored), alone)


def test_a_scheduler_that_does_not_answer_is_explained(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_SECONDS_TO_CONNECT", 0.2)
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        with pytest.raises(CohortsimError, match="No Dask scheduler answers"):
            sweep(STUDY, scheduler=f"tcp://127.0.0.1:{unanswered.getsockname()[1]}")


def test_a_worker_with_another_version_refuses(monkeypatch):
    monkeypatch.setattr(batches, "__version__", "0.0.1")
    with pytest.raises(CohortsimError, match="Install the same version"):
        sweep(STUDY)
