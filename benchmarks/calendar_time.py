"""What it costs that women are born over many years, each with her own diagonal of rates."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import cohortsim as cs
from benchmarks.engines import peak_megabytes
from benchmarks.measuring import Ratio, best_times, slow_down


def measure(*, size: int = 10_000_000, larger: int = 50_000_000) -> Iterator[Ratio]:
    with TemporaryDirectory() as scratch:
        many, one = (_uruguay(years, Path(scratch) / years) for years in ("1950-1999", "1975"))
        scenarios = [cs.load_scenario(file) for file in (many, one)]
        runs = [partial(cs.run, each, size=size, engine="compiled") for each in scenarios]
        what = f"a whole run of {size:,} women born over 50 years, against one cohort"
        yield slow_down(what, *best_times(*runs, rounds=3), at_most=3)

        small, large = (peak_megabytes(many, women) for women in (size, larger))
        what = f"its peak memory with `--no-histories`, {larger:,} women against {size:,}"
        yield Ratio(
            what, large / small, at_most=1.2, detail=f"{large:.0f} MB against {small:.0f} MB"
        )


def _uruguay(years: str, folder: Path) -> Path:
    """Write the scenario of Uruguay's women of some years, and give its file."""
    command = [sys.executable, "-m", "cohortsim", "new", "Uruguay", years, str(folder)]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return next(folder.glob("*.yaml"))
