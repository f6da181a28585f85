"""uy1990 beside release 0.1.0: the time to compile, to simulate, and to make a whole run."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.measuring import (
    SCENARIOS,
    Ratio,
    best_time,
    best_times,
    byte_compile,
    first_release,
    slow_down,
)

TIMINGS = """
import json, timeit
import cohortsim as cs

uy1990 = cs.load_scenario("scenarios/uy1990.yaml")
works = {
    "100,000 women on SimPy": lambda: cs.simulate(uy1990, engine="simpy"),
    "10 million women to histories": lambda: cs.simulate(uy1990, size=10**7),
    "10 million women to a whole run": lambda: cs.run(uy1990, size=10**7),
}
best = {what: min(timeit.repeat(work, number=1, repeat=3)) for what, work in works.items()}
print(json.dumps(best))
"""


def measure() -> Iterator[Ratio]:
    with TemporaryDirectory() as folder:
        scratch = Path(folder)
        ours, release = (
            _Version(SCENARIOS.parent, scratch / "ours"),
            _Version(first_release(scratch), scratch / "theirs"),
        )
        for engine in ("simpy", "compiled"):
            what = f"Compiling on the first `cohortsim run --engine {engine}`, against 0.1.0"
            yield slow_down(what, ours.compiling(engine), release.compiling(engine), at_most=0.5)
        what = "`cohortsim run` on uy1990, against 0.1.0"
        yield slow_down(what, *best_times(ours.command, release.command, rounds=3), at_most=1.1)
        # In turns, so that a slow spell of the machine falls on both.
        rounds = [(ours.timings(), release.timings()) for _ in range(4)]
    for what in rounds[0][0]:
        best = [min(timings[side][what] for timings in rounds) for side in (0, 1)]
        yield slow_down(f"uy1990, {what}, against 0.1.0", *best, at_most=1.1)


class _Version:
    """One version of the package, run from its own root with its own cache of compiled code."""

    def __init__(self, root: Path, scratch: Path) -> None:
        byte_compile(root)
        self.root = root
        self.scratch = scratch
        self.cache = scratch

    def compiling(self, engine: str) -> float:
        """Find how much longer the first run on an engine takes than the second."""
        self.cache = self.scratch / f"numba_{engine}"
        run = partial(self.command, "--engine", engine, "--size", "1000", "--no-report")
        first = best_time(run, 1, warm_up=False)
        return first - best_time(run, 1, warm_up=False)

    def command(self, *options: str) -> None:
        """Run `cohortsim run` on uy1990."""
        words = ["run", "scenarios/uy1990.yaml", "--out", str(self.scratch / "run"), *options]
        self._python("-m", "cohortsim", *words)

    def timings(self) -> dict[str, float]:
        return json.loads(self._python("-c", TIMINGS))

    def _python(self, *arguments: str) -> str:
        environment = os.environ | {
            "NUMBA_CACHE_DIR": str(self.cache),
            "PYTHONPATH": str(self.root),
        }
        command = [sys.executable, *arguments]
        return subprocess.check_output(command, cwd=self.root, env=environment, text=True)
