"""What a user waits for: the help, a whole run and its report."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import cohortsim as cs
from benchmarks.measuring import SCENARIOS, Ratio, best_time, best_times, byte_compile, slow_down
from cohortsim.language import Language
from cohortsim.report.run.run_page import write_run_report

UY1990 = SCENARIOS / "uy1990.yaml"


def measure(*, usual: int = 100_000, large: int = 10_000_000) -> Iterator[Ratio]:
    byte_compile(SCENARIOS.parent)
    help_time = best_time(partial(_python, "-m", "cohortsim", "--help"), repeats=7)
    numpy_time = best_time(partial(_python, "-c", "import numpy"), repeats=7)
    yield slow_down("`cohortsim --help`, against importing NumPy", help_time, numpy_time, at_most=2)
    with TemporaryDirectory() as scratch:
        yield from _report(Path(scratch), usual, large)
        yield from _whole_command(Path(scratch), usual)
        yield from _comparison(Path(scratch), usual)


def _report(scratch: Path, usual: int, large: int) -> Iterator[Ratio]:
    seconds = {}
    for size in (usual, large):
        run = cs.run(cs.load_scenario(UY1990), size=size, engine="compiled")
        seconds[size] = best_time(partial(write_run_report, run, scratch, Language()))
        megabytes = (scratch / "report.html").stat().st_size / 1e6
        yield Ratio(f"report.html, {size:,} women", megabytes, at_most=2, unit="MB")
    what = f"drawing the report, {large:,} women against {usual:,}"
    yield slow_down(what, seconds[large], seconds[usual], at_most=1.25)


def _whole_command(scratch: Path, size: int) -> Iterator[Ratio]:
    options = ["--size", str(size), "--out", str(scratch / "run")]
    run = partial(_python, "-m", "cohortsim", "run", str(UY1990), *options)
    imports = partial(_python, "-c", "import pandas, matplotlib.pyplot, scipy.special, pyarrow")
    what = "`cohortsim run` on uy1990, against importing pandas, pyplot, scipy.special and pyarrow"
    yield slow_down(what, *best_times(run, imports, rounds=4), at_most=2.2)


def _comparison(scratch: Path, size: int) -> Iterator[Ratio]:
    command = partial(_python, "-m", "cohortsim")
    files = []
    for year in ("1955", "1985"):
        command("new", "Chile", year, str(scratch))
        files.append(str(scratch / f"chile_{year}.yaml"))
    options = ["--size", str(size), "--out"]
    run = best_time(partial(command, "run", files[1], *options, str(scratch / "one")))
    compare = best_time(partial(command, "compare", *files, *options, str(scratch / "both")))
    what = "`cohortsim compare` on two of a country's cohorts, against one `cohortsim run`"
    yield slow_down(what, compare, run, at_most=3)


def _python(*arguments: str) -> None:
    command = [sys.executable, *arguments]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
