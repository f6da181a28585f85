"""The whole loop in one call, as `cohortsim run` makes it."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cohortsim.language import Language
from cohortsim.runs.parquet import parquet_writer
from cohortsim.runs.results import FILES, HISTORIES, Run, save_run
from cohortsim.runs.running import run_scenario
from cohortsim.runs.setup import settled, simulation_of
from cohortsim.scenario.loading import Scenario
from cohortsim.support.folders import staged_folder
from cohortsim.sweeps import results as sweep_results
from cohortsim.sweeps.plan import Source, plan_of
from cohortsim.sweeps.running import Progress, last_seed, run_sweep, sweep_folder
from cohortsim.sweeps.workers import Workers
from cohortsim.validation.verdict import DEFAULT_ALPHA, checked_alpha

if TYPE_CHECKING:
    from cohortsim.engines.processes import Process


def run(
    scenario: Scenario,
    *,
    out: str | os.PathLike[str] | None = None,
    size: int | None = None,
    seed: int | None = None,
    replicate: int | None = None,
    engine: str = "auto",
    processes: Sequence[Process] = (),
    threads: int | None = None,
    alpha: float = DEFAULT_ALPHA,
    lang: str = "en",
    report: bool = True,
    histories: bool = True,
    _command: str | None = None,
    _advance: Callable[[int], None] | None = None,
) -> Run:
    """Simulate, estimate and validate. With `out`, also write the run's folder there."""
    say, alpha = Language(lang), checked_alpha(alpha)
    scenario = settled(scenario, size=size, seed=seed, replicate=replicate)
    simulation = simulation_of(scenario, engine=engine, processes=processes, threads=threads)
    if out is None:
        return run_scenario(scenario, simulation, alpha=alpha, advance=_advance)
    names = [*FILES, *[HISTORIES] * histories, *["report.html"] * report]
    with staged_folder(Path(out), "run", names=names) as stage:
        with parquet_writer(stage / HISTORIES) if histories else nullcontext() as keep:
            result = run_scenario(
                scenario, simulation, alpha=alpha, command=_command, keep=keep, advance=_advance
            )
        save_run(result, stage)
        if report:
            from cohortsim.report.run.run_page import write_run_report

            write_run_report(result, stage, say)
    return result


def sweep(
    source: Source,
    *,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    lang: str = "en",
    report: bool = True,
    _progress: Progress = lambda *_: nullcontext(lambda _: None),
    _may_spawn: bool = False,
    **keys: Any,
) -> sweep_results.Sweep:
    """Run replicates in each cell of a sweep. With `out`, save them there, and resume from there.

    `source` is a sweep file, a dict of its keys, or a scenario. Any key of a sweep file can be
    given, or replaced, by keyword: `sweep(scenario, replicates=200, vary={...})`.
    """
    say, where = Language(lang), Workers(workers, scheduler, _may_spawn)
    folder = None if out is None else Path(out)
    keys = {key: value for key, value in keys.items() if value is not None}
    plan = plan_of(source, keys, lambda: last_seed(folder))
    if folder is None:
        return run_sweep(plan, None, where, _progress)
    names = list(sweep_results.FILES)
    if report:
        names.append("report.html")
    with sweep_folder(folder, names) as stage:
        result = run_sweep(plan, folder, where, _progress)
        sweep_results.save_sweep(result, stage)
        if report:
            from cohortsim.report.sweep.sweep_page import write_sweep_report

            write_sweep_report(result, stage, say)
    return result
