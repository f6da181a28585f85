"""How every benchmark measures and reports."""

import compileall
import io
import subprocess
import tarfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

SCENARIOS = Path(__file__).resolve().parents[1] / "scenarios"
FIRST_RELEASE = "7fae449"


@dataclass(frozen=True)
class Ratio:
    """One row of the table: a figure beside its target."""

    what: str
    value: float
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""
    unit: str = "x"

    @property
    def met(self) -> bool:
        above = self.at_least is None or self.value >= self.at_least
        return above and (self.at_most is None or self.value <= self.at_most)


def best_time(work: Callable[[], object], repeats: int = 3, *, warm_up: bool = True) -> float:
    """The shortest of a few wall-clock timings, in seconds."""
    if warm_up:
        work()
    timings = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        timings.append(time.perf_counter() - started)
    return min(timings)


def best_times(*works: Callable[[], object], rounds: int) -> list[float]:
    """`best_time` of each, taken in turns, so that a slow spell of the machine falls on all."""
    timings = [[best_time(work, 1, warm_up=False) for work in works] for _ in range(rounds + 1)]
    return [min(column) for column in zip(*timings[1:], strict=True)]


def byte_compile(root: Path) -> None:
    """Leave a checkout's package as pip would, and as the peers are, with its bytecode written."""
    compileall.compile_dir(root / "cohortsim", quiet=1)


def first_release(folder: Path) -> Path:
    """Unpack release 0.1.0 from the repository's history, and return its root."""
    command = ["git", "-C", str(SCENARIOS.parent), "archive", FIRST_RELEASE]
    archive = subprocess.run(command, check=True, capture_output=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / "release", filter="data")
    return folder / "release"


def speed_up(what: str, ours: float, peer: float, at_least: float | None = None) -> Ratio:
    return Ratio(what, peer / ours, at_least=at_least, detail=f"{ours:.3g} s against {peer:.3g} s")


def slow_down(what: str, ours: float, base: float, at_most: float | None = None) -> Ratio:
    return Ratio(what, ours / base, at_most=at_most, detail=f"{ours:.3g} s against {base:.3g} s")
