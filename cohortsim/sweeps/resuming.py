"""Run the replicates that a sweep's folder still lacks, and summarise them with those it has."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from cohortsim.errors import warn
from cohortsim.runs.running import versions
from cohortsim.support.folders import clear_abandoned_stages, plain, staged_folder
from cohortsim.support.locks import locked
from cohortsim.support.text_columns import with_text_columns
from cohortsim.sweeps.earlier_work import take_over_earlier_work
from cohortsim.sweeps.planning import Cell, Plan
from cohortsim.sweeps.store import SAVED, Store, open_store
from cohortsim.sweeps.summarising import Outcome, Tables
from cohortsim.sweeps.sweep_folder import Sweep, columns_of
from cohortsim.sweeps.workers import Workers, cost_of
from cohortsim.version import FORMAT_VERSION

Progress = Callable[[int, int], AbstractContextManager[Callable[[int], None]]]
"""Given the cost of the work left and the number of replicates saved, opens a progress display.

The display yields a function, which is called with the cost of each finished batch.
"""


@contextmanager
def staged_sweep_folder(
    folder: Path, names: Collection[str], *, adding: bool = False
) -> Iterator[Path]:
    """Stage a sweep's files as `staged_folder` does, with other sweeps locked out meanwhile."""
    with suppress(OSError):  # `staged_folder` says what is wrong.
        folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as held, staged_folder(folder, "sweep", names=names, adding=adding) as stage:
        held.enter_context(locked(folder))
        clear_abandoned_stages(folder, locked=True)
        yield stage


def last_seed(folder: Path | None) -> int | None:
    """Give the seed of the last sweep in a folder, so that one that drew its seed can resume."""
    if folder is None or not (folder / SAVED).is_file():
        return None
    with staged_sweep_folder(folder, (), adding=True), open_store(folder) as store:
        return store.fact("seed")


def run_sweep(plan: Plan, folder: Path | None, where: Workers, progress: Progress) -> Sweep:
    """Run the replicates that `folder` does not hold yet, and summarise all of them."""
    count = plan.spec.replicates
    with open_store(folder) as store:
        take_over_earlier_work(plan, store)
        jobs = {cell.job.fingerprint: cell for cell in plan.cells}  # Equal cells are run once.
        missing = {cell: store.missing(job, count) for job, cell in jobs.items()}
        _notice_changes(plan, store, folder, missing)
        saved = len(jobs) * count - sum(len(gap) for gaps in missing.values() for gap in gaps)
        with progress(cost_of(missing), saved) as advance:
            if any(missing.values()):
                with where.pool_for(missing) as pool:
                    for cell, batch in pool.run(missing):
                        store.add(cell.job.fingerprint, batch)
                        advance(cell.cost * len(batch.replicates))
            return _summarised(plan, store)


def _notice_changes(
    plan: Plan, store: Store, folder: Path | None, missing: Mapping[Cell, Sequence[range]]
) -> None:
    """Warn if a cell has changed since the last sweep here, and record the cells as they are now.

    A changed cell's old replicates stay in the store, and are not used.
    """
    before = store.fact("cells") or {}
    inputs = _inputs(plan)
    stale = [
        cell
        for cell, gaps in missing.items()
        if gaps == [range(plan.spec.replicates)]
        and before.get(cell.job.name, cell.job.fingerprint) != cell.job.fingerprint
    ]
    if stale:
        old = store.fact("inputs") or {}
        files = [name for name in inputs if old.get(name, inputs[name]) != inputs[name]]
        what = ", ".join(files) or "the scenario, a fit, the seed or cohortsim's version"
        if not all(cell.job.is_storable for cell in stale):
            what = "a Python function may be what"
        message = (
            f"{folder}: {what} has changed since the last sweep here, so the replicates saved "
            f"then are not used for {len(stale):,} cell(s)."
        )
        warn(message)
    store.record("seed", plan.seed)
    store.record("inputs", inputs)
    store.record("cells", {cell.job.name: cell.job.fingerprint for cell in plan.cells})


def _inputs(plan: Plan) -> dict[str, str]:
    """Give the hash of each file that any cell read."""
    return {name: sha256 for cell in plan.cells for name, sha256 in cell.inputs.items()}


def _counted(remarks: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """List each remark once, with the number of cells that it is about."""
    counts = Counter(remark["text"] for remark in remarks)
    distinct = {remark["text"]: remark for remark in remarks}
    return [{**remark, "cells": counts[text]} for text, remark in distinct.items()]


def _fitted_measures(plan: Plan) -> dict[str, dict[str, Any]]:
    """Say, for each measure that comes from a fit, which fit that is and what it is of."""
    fitted: dict[str, dict[str, Any]] = {}
    for cell in plan.cells:
        for each in cell.job.fits:
            for measure in each.measures:
                fitted[measure] = {"fit": each.name, "kind": each.fit.kind, "of": each.fit.of}
                if measure in each.parameters:
                    fitted[measure]["parameter_of"] = each.fit.law
    return fitted


def _summarised(plan: Plan, store: Store) -> Sweep:
    """Make the finished sweep from the store, which now holds every replicate."""
    outcomes = []
    remarks = []
    failures: dict[str, object] = {}
    for cell in plan.cells:
        batch = store.whole(cell.job.fingerprint, plan.spec.replicates)
        outcomes.append(Outcome.of(plan.spec, cell, batch))
        remarks += [*batch.remarks, *(note.to_json() for note in [*cell.cautions, *cell.notes])]
        for fit, (replicate, reason) in sorted(batch.failures.items()):
            failure = {"cell": str(cell.point), "replicate": replicate, "reason": reason}
            failures.setdefault(fit, failure)
    made = Tables(plan, outcomes)
    tables = {name: with_text_columns(table) for name, table in made.all().items()}
    spec = plan.spec
    record = {
        "format_version": FORMAT_VERSION,
        "seed": plan.seed,
        "replicates": spec.replicates,
        "keys": list(plan.cells[0].point.labels),
        "versions": versions(),
        "inputs": _inputs(plan),
        "remarks": _counted(remarks),
        "first_failures": failures,
        "repeating": list(dict.fromkeys(name for cell in plan.cells for name in cell.repeating)),
        "own_windows": any(cell.has_own_windows for cell in plan.cells),
        "fitted": _fitted_measures(plan),
        "tables": {name: columns_of(table) for name, table in tables.items()},
        "sweep": spec.model_dump(by_alias=True, exclude={"scenario"}),
        "scenario": plan.scenario.to_dict(),
    }
    return Sweep(made.results(), tables, plain(record))
