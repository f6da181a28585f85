"""How `cohortsim estimate` grows with a survey: a million women against 100,000."""

import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.measuring import Ratio, slow_down

BIRTH_COLUMNS = 20
# A process inherits its parent's peak memory, so a small one starts the command and reports on it.
_LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
_UNITS_IN_A_MEGABYTE = 1e6 if sys.platform == "darwin" else 1e3


def measure(*, usual: int = 100_000, large: int = 1_000_000) -> Iterator[Ratio]:
    with TemporaryDirectory() as scratch:
        _estimate(Path(scratch), 1000)  # Compile whatever needs it.
        usual_time, usual_memory = _estimate(Path(scratch), usual)
        large_time, large_memory = _estimate(Path(scratch), large)
    what = f"`estimate` on a DHS with {BIRTH_COLUMNS} birth columns, {large:,} women to {usual:,}"
    yield slow_down(f"{what}: time", large_time, usual_time, at_most=12)
    detail = f"{large_memory:,.0f} MB against {usual_memory:,.0f} MB"
    yield Ratio(f"{what}: memory", large_memory / usual_memory, at_most=11, detail=detail)


def survey(size: int) -> pd.DataFrame:
    """An invented women's recode, with weights, clusters, strata and about three births each."""
    draw = np.random.default_rng(1)
    women = pd.DataFrame({"caseid": np.arange(size)})
    women["v005"] = draw.integers(300_000, 3_000_000, size)
    women["v008"] = draw.integers(1385, 1391, size)
    women["v011"] = women["v008"] - draw.integers(15 * 12, 50 * 12, size)
    women["v021"] = women["caseid"] // 25 + 1
    women["v022"] = women["caseid"] * 20 // size + 1
    waits = 9 + draw.geometric(1 / 55, (size, BIRTH_COLUMNS))
    dates = women[["v011"]].to_numpy() + 14 * 12 + waits.cumsum(axis=1)
    dates = np.where(dates <= women[["v008"]].to_numpy(), dates, np.nan)
    for place, column in enumerate(-np.sort(-dates, axis=1).T, start=1):
        women[f"b3_{place:02}"] = pd.array(column, dtype="Int64")
    return women


def _estimate(scratch: Path, size: int) -> tuple[float, float]:
    """The seconds and the peak megabytes of the whole command, on a CSV file of this size."""
    file = scratch / f"women{size}.csv"
    survey(size).to_csv(file, index=False)
    command = [sys.executable, "-m", "cohortsim", "estimate", str(file), "--no-report"]
    command += ["--out", str(file.with_suffix(""))]
    started = time.perf_counter()
    peak = subprocess.check_output([sys.executable, "-c", _LAUNCHER, *command], text=True)
    return time.perf_counter() - started, int(peak) / _UNITS_IN_A_MEGABYTE
