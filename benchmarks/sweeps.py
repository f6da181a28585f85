"""Sweeps against one large run, two workers against one, and memory as replicates grow.

A sweep is timed with its saving and its tables, in a new folder, but without drawing its report.
"""

import tempfile
import tracemalloc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import cohortsim as cs
from benchmarks.measuring import SCENARIOS, Ratio, best_time, best_times, slow_down, speed_up
from cohortsim import sweep

UY1990 = SCENARIOS / "uy1990.yaml"
WOMEN, REPLICATES = 1_000, 10_000
_MEGABYTE = 2**20


def _swept(scenario: cs.Scenario, replicates: int, **options: object) -> None:
    with tempfile.TemporaryDirectory() as folder:
        sweep(scenario, replicates=replicates, out=folder, report=False, **options)


def _peak_while_simulating(scenario: cs.Scenario, replicates: int) -> float:
    """In megabytes, up to the last batch. The table of results that follows has to grow."""
    peaks = []

    @contextmanager
    def watch(*_: int) -> Iterator[Callable[[int], None]]:
        tracemalloc.start()
        try:
            yield lambda _: peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()

    _swept(scenario, replicates, workers=1, _progress=watch)
    return max(peaks) / _MEGABYTE


def measure() -> Iterator[Ratio]:
    scenario = cs.load_scenario(UY1990, changes={"cohort.size": WOMEN})
    yield slow_down(
        f"{REPLICATES:,} replicates of {WOMEN:,} women, saved but with no report, against one "
        f"run of {REPLICATES * WOMEN:,} to tallies",
        best_time(lambda: _swept(scenario, REPLICATES)),
        best_time(lambda: cs.run(scenario, size=REPLICATES * WOMEN)),
        at_most=5,
    )

    many = 4 * REPLICATES
    yield speed_up(
        f"Two workers against one, on {many:,} replicates",
        *best_times(*(partial(_swept, scenario, many, workers=n) for n in (2, 1)), rounds=4),
        at_least=1.7,
    )

    few, more = (_peak_while_simulating(scenario, count) for count in (REPLICATES, 10 * REPLICATES))
    yield Ratio(
        "Memory for simulation, with ten times the replicates",
        more / few,
        at_most=1.1,
        detail=f"{more:.1f} MB against {few:.1f} MB",
    )
