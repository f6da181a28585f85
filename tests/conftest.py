import gc
import subprocess
import sys

import pytest
from hypothesis import HealthCheck, settings

from cohortsim.cli import main
from cohortsim.support.locks import signature

# As in the command line: looking for cycles so often among numba's objects is slow.
gc.set_threshold(50_000, 20, 100)

# The same examples in every run, and no deadline, since the first call compiles.
settings.register_profile(
    "cohortsim", deadline=None, derandomize=True, suppress_health_check=list(HealthCheck)
)
settings.load_profile("cohortsim")


@pytest.fixture
def ended_process():
    """The signature of a process on this machine that has ended."""
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as process:
        machine, _ = signature().split("-")
    return f"{machine}-{process.pid}"


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run the command line in a scratch folder; gives (status, stdout, stderr)."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        status = main([str(word) for word in words])
        return status, *capsys.readouterr()

    return run
