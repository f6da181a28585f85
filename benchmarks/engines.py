"""Both engines on uy1990, against what one would write in plain NumPy and plain SimPy."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import simpy

import cohortsim as cs
from benchmarks.measuring import SCENARIOS, Ratio, best_time, best_times, slow_down, speed_up
from cohortsim.runs.running import add_up_cohort
from cohortsim.runs.setup import simulation_of
from cohortsim.scenario.loading import resolved

MANY, FEW, HUGE = 10_000_000, 100_000, 100_000_000


class PlainTable:
    """A piecewise-constant hazard, inverted by binary search."""

    def __init__(self, hazard: cs.hazards.Piecewise) -> None:
        self.ages, self.rates, self.totals = hazard.ages, hazard.rates, hazard.H(hazard.ages)

    def invert(self, budgets):
        piece = np.searchsorted(self.totals, budgets) - 1
        return self.ages[piece] + (budgets - self.totals[piece]) / self.rates[piece]


def plain_numpy(birth: PlainTable, death: PlainTable) -> None:
    """Two exponential draws and two inversions a woman, and nothing more."""
    random = np.random.default_rng(1)
    birth.invert(random.standard_exponential(MANY))
    death.invert(random.standard_exponential(MANY))


def plain_simpy(birth: PlainTable, death: PlainTable) -> None:
    random, env, events = np.random.default_rng(1), simpy.Environment(), []

    def woman(number):
        dies = env.timeout(death.invert(random.standard_exponential()))
        age_at_birth = birth.invert(random.standard_exponential())
        if age_at_birth < np.inf:
            gives_birth = env.timeout(age_at_birth)
            if gives_birth in (yield gives_birth | dies):
                events.append((number, "first_birth", env.now))
        yield dies
        events.append((number, "death", env.now))

    for number in range(FEW):
        env.process(woman(number))
    env.run()


def peak_megabytes(scenario: Path, size: int) -> float:
    """The most memory that the whole command holds, report included."""
    with tempfile.TemporaryDirectory() as folder:
        words = [scenario, "--size", str(size), "--no-histories", "--out", folder]
        command = psutil.Popen(
            [sys.executable, "-m", "cohortsim", "run", *words], stdout=subprocess.DEVNULL
        )
        peak = 0
        while True:
            peak = max(peak, command.memory_info().rss)
            try:
                status = command.wait(0.01)
            except psutil.TimeoutExpired:
                continue
            if status:
                raise RuntimeError(f"The run ended with status {status}.")
            return peak / 1e6


def measure() -> Iterator[Ratio]:
    uy1990, riskpaths = (cs.load_scenario(SCENARIOS / f"{n}.yaml") for n in ("uy1990", "riskpaths"))
    tables = [PlainTable(each.age) for each in resolved(uy1990).model.hazards]
    many = simulation_of(uy1990.with_changes({"cohort.size": MANY}), engine="compiled")
    with np.errstate(divide="ignore"):
        numpy_time, tallies, histories, whole = best_times(
            lambda: plain_numpy(*tables),
            lambda: add_up_cohort(many),
            lambda: cs.simulate(uy1990, size=MANY, engine="compiled"),
            lambda: cs.run(uy1990, size=MANY, engine="compiled"),
            rounds=8,
        )
        simpy_time, ours = best_times(
            lambda: plain_simpy(*tables),
            lambda: cs.simulate(uy1990, size=FEW, engine="simpy"),
            rounds=1,
        )

    def simulating(scenario: cs.Scenario, size: int, engine: str) -> float:
        return best_time(lambda: cs.simulate(scenario, size=size, engine=engine), 2)

    what = "uy1990, 10 million women to {}, against plain NumPy"
    yield speed_up(what.format("tallies"), tallies, numpy_time, at_least=10)
    yield speed_up(what.format("histories"), histories, numpy_time, at_least=2)
    yield speed_up(what.format("a whole run"), whole, numpy_time, at_least=5)
    yield from _by_size(uy1990, whole)
    what = "uy1990, 100,000 women on SimPy, against plain SimPy"
    yield speed_up(what, ours, simpy_time, at_least=3)
    what = "uy1990, 100 million women with `--no-histories`: peak memory"
    yield Ratio(what, peak_megabytes(SCENARIOS / "uy1990.yaml", HUGE), at_most=500, unit="MB")

    what = "RiskPaths, 100,000 women: the compiled engine against the SimPy engine"
    yield speed_up(what, *(simulating(riskpaths, FEW, engine) for engine in ("compiled", "simpy")))
    what = "RiskPaths, 10 million women to histories, against plain NumPy on uy1990"
    yield speed_up(what, simulating(riskpaths, MANY, "compiled"), numpy_time)
    what = "RiskPaths, 2 million women to a whole run, against plain NumPy on 2 million of uy1990"
    whole = best_time(lambda: cs.run(riskpaths, size=MANY // 5, engine="compiled"), 8)
    yield speed_up(what, whole, numpy_time / 5, at_least=0.25)

    reproduction = cs.load_scenario(SCENARIOS / "reproduction.yaml")
    what = "Reproduction, 100,000 women: the compiled engine against the SimPy engine"
    on_simpy = best_time(
        lambda: cs.simulate(reproduction, size=FEW, engine="simpy"), 1, warm_up=False
    )
    yield speed_up(what, simulating(reproduction, FEW, "compiled"), on_simpy, at_least=50)


def _by_size(scenario: cs.Scenario, at_many: float) -> Iterator[Ratio]:
    """Time whole runs of ever more women, up to MANY."""
    sizes = (10_000, 100_000, 1_000_000, 3_000_000)
    runs = [partial(cs.run, scenario, size=size, engine="compiled") for size in sizes]
    seconds = [*best_times(*runs, rounds=8), at_many]
    what = "uy1990, a whole run of 1 million women against one of 10 million"
    yield slow_down(what, seconds[2], at_many, at_most=0.6)
    what = (
        "uy1990, whole runs of 0.01, 0.1, 1, 3 and 10 million: the least rise from one to the next"
    )
    detail = ", ".join(f"{each:.2g}" for each in seconds) + " s"
    yield Ratio(what, min(np.divide(seconds[1:], seconds[:-1])), at_least=1, detail=detail)
