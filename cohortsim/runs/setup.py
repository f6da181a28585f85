"""From a scenario and a caller's options to a simulation."""

from __future__ import annotations

import secrets
from collections.abc import Sequence
from typing import TYPE_CHECKING

from cohortsim.engines.cohorts import Simulation, choose_engine
from cohortsim.errors import CohortsimError
from cohortsim.scenario.loading import Scenario, resolved, restated

if TYPE_CHECKING:
    from cohortsim.engines.processes import Process

_MOST_WOMEN_WITH_PROCESSES = 5_000_000


def settled(
    scenario: Scenario,
    *,
    size: int | None = None,
    seed: int | None = None,
    replicate: int | None = None,
) -> Scenario:
    """The scenario with these options written into it, and with a seed if it had none."""
    if resolved(scenario).spec.seed is None and seed is None:
        seed = secrets.randbelow(10**9)
    options = {"cohort.size": size, "seed": seed, "replicate": replicate}
    return restated(scenario, {key: value for key, value in options.items() if value is not None})


def simulation_of(
    scenario: Scenario,
    *,
    engine: str = "auto",
    processes: Sequence[Process] = (),
    threads: int | None = None,
) -> Simulation:
    """`scenario` is `settled`."""
    assert scenario.seed is not None
    model, size = resolved(scenario).model, scenario.size
    if callable(processes) or not all(map(callable, processes)):
        raise CohortsimError("`processes` must be a list of functions that take the cohort.")
    if processes and size > _MOST_WOMEN_WITH_PROCESSES:
        raise CohortsimError(
            f"With processes all women are alive at once, so the limit is "
            f"{_MOST_WOMEN_WITH_PROCESSES:,} of them, not {size:,}."
        )
    if threads is not None and not (isinstance(threads, int) and 1 <= threads <= 1024):
        raise CohortsimError(f"threads must be a whole number from 1 to 1024, not {threads!r}.")
    if engine == "auto" and not processes:
        engine = resolved(scenario).stored_engine or engine
    chosen = choose_engine(engine, model, size, has_processes=bool(processes))
    return Simulation(
        model, size, scenario.seed, resolved(scenario).spec.replicate, chosen, processes, threads
    )
