"""Set up a simulation from a scenario and the caller's options."""

from __future__ import annotations

import secrets
from collections.abc import Sequence
from typing import TYPE_CHECKING

from cohortsim.calibration.calibrating import calibrated
from cohortsim.engines.cohorts import Simulation, choose_engine
from cohortsim.errors import CohortsimError
from cohortsim.scenario.loading import Scenario, as_given, resolved, restated

if TYPE_CHECKING:
    from cohortsim.engines.processes import Process

_MOST_WOMEN_WITH_PROCESSES = 5_000_000
_MOST_THREADS = 1024


def settled(
    scenario: Scenario,
    *,
    size: int | None = None,
    seed: int | None = None,
    replicate: int | None = None,
) -> Scenario:
    """Write the caller's options into a copy of the scenario. Draw a seed if neither has one.

    The copy is calibrated, if the scenario asks for that.
    """
    if as_given(scenario).spec.seed is None and seed is None:
        seed = secrets.randbelow(10**9)
    options = {"cohort.size": size, "seed": seed, "replicate": replicate}
    given = {key: value for key, value in options.items() if value is not None}
    return calibrated(restated(scenario, given))


def simulation_of(
    scenario: Scenario,
    *,
    engine: str = "auto",
    processes: Sequence[Process] = (),
    threads: int | None = None,
) -> Simulation:
    """Check the caller's options, choose an engine, and set up the simulation.

    The scenario must have a seed, as it does after `settled`.
    """
    assert scenario.seed is not None
    parts = resolved(scenario)
    size = scenario.size
    if callable(processes) or not all(map(callable, processes)):
        raise CohortsimError("`processes` must be a list of functions that take the cohort.")
    if processes and size > _MOST_WOMEN_WITH_PROCESSES:
        raise CohortsimError(
            f"With processes all women are alive at once, so the limit is "
            f"{_MOST_WOMEN_WITH_PROCESSES:,} of them, not {size:,}."
        )
    if threads is not None and not (isinstance(threads, int) and 1 <= threads <= _MOST_THREADS):
        raise CohortsimError(
            f"threads must be a whole number from 1 to {_MOST_THREADS}, not {threads!r}."
        )
    if engine == "auto" and not processes:
        engine = parts.stored_engine or engine
    chosen = choose_engine(engine, parts.model, size, has_processes=bool(processes))
    return Simulation(
        parts.model, size, scenario.seed, parts.spec.replicate, chosen, processes, threads
    )
