"""Simulate a scenario, and turn what comes out into a run's tables and verdict."""

from __future__ import annotations

import math
import platform
from collections.abc import Callable, Mapping
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.analysis.tallies.measures import FIELDS
from cohortsim.engines.cohorts import Simulation, joined
from cohortsim.errors import CohortsimError
from cohortsim.exact.mixture import NoExactValue
from cohortsim.exact.values import Exact, solve
from cohortsim.histories import COLUMNS, Lives
from cohortsim.language import Note
from cohortsim.model.ages import table_ages
from cohortsim.model.course import Model
from cohortsim.runs import net
from cohortsim.runs.curves import curve_tables, oldest_age_shown
from cohortsim.runs.digest import Digest
from cohortsim.runs.inputs import description, hazard_table
from cohortsim.runs.intervals import IntervalTables
from cohortsim.runs.remarks import remarks_on, remarks_on_gaps
from cohortsim.runs.results import Run
from cohortsim.scenario.loading import Scenario, resolved
from cohortsim.support.arrays import Floats
from cohortsim.support.folders import plain
from cohortsim.validation.plan import plan_for
from cohortsim.validation.verdict import DEFAULT_ALPHA
from cohortsim.version import FORMAT_VERSION, __version__

_LIVES_SHOWN = 40


def digest_cohort(
    simulation: Simulation,
    *,
    keep: Callable[[pd.DataFrame], None] | None = None,
    advance: Callable[[int], None] | None = None,
) -> tuple[Digest, Lives]:
    """The whole cohort's digest, and its first block.

    `keep` is given the episodes of each block in order, and `advance` its number of women.
    """
    model, size = simulation.model, simulation.size
    plan = plan_for(model, size, adjusted=bool(simulation.processes))

    def work(lives: Lives) -> tuple[Digest, Lives | None, pd.DataFrame | None, int]:
        first = None if lives.first_id else lives
        return Digest.of(plan, lives, size), first, lives.table(model) if keep else None, lives.size

    total = first = None
    for digest, lives, table, women in simulation.map(work):
        total, first = total + digest if total else digest, first or lives
        if keep:
            keep(table)
        if advance:
            advance(women)
    assert total and first
    return total, first


def exact_values(model: Model, size: int) -> tuple[Exact | None, list[Note]]:
    """The exact values if there are any, and what a reader should know of them."""
    try:
        exact = solve(model, size, table_ages(model))
    except NoExactValue as reason:
        return None, [reason.note]
    if not exact.error:
        return exact, []
    digit = 10.0 ** math.floor(math.log10(exact.error))
    return exact, [Note("exact.grid", {"error": digit * math.ceil(exact.error / digit)})]


def run_scenario(
    scenario: Scenario,
    simulation: Simulation,
    *,
    alpha: float = DEFAULT_ALPHA,
    command: str | None = None,
    keep: Callable[[pd.DataFrame], None] | None = None,
    advance: Callable[[int], None] | None = None,
) -> Run:
    model, size = simulation.model, simulation.size
    digest, first = digest_cohort(simulation, keep=keep, advance=advance)
    if not digest.exact_tally.exits.any():
        raise CohortsimError(
            f"None of the {size:,} women is observed, so there is nothing to estimate. "
            "Raise `cohort.size`, or observe them younger."
        )
    exact, remarks = None, [Note("remark.processes")]
    if not simulation.processes:
        exact, remarks = exact_values(model, size)
    curves = exact.by_group if exact else {}
    evidence, intervals = digest.evidence, IntervalTables(digest, curves.get(None))
    sample = first.table(model)[list(COLUMNS)]
    summary = _summary(digest.measures(), exact.measures if exact else {})
    tables = {
        "summary": summary,
        "rates": intervals.rates(evidence, resolved(scenario).schedules),
        "life_table": intervals.life_table(is_whole=math.isfinite(summary["estimate"][0])),
        **curve_tables(digest.records, curves),
        "states": intervals.states(),
        "hazards": hazard_table(model, oldest_age_shown(digest.records[None])),
        "lives": sample[sample["id"].isin(sample["id"].unique()[:_LIVES_SHOWN])],
    }
    tables["lives"] = tables["lives"].astype({"state": "str", "event": "str"})
    if resolved(scenario).spec.net_survival:
        women = min(size, net.MOST_WOMEN)
        if first.size != women and not simulation.processes:
            first = joined(replace(simulation, size=women).map(lambda lives: lives), women)
        tables["net_survival"] = net.net_survival_table(scenario, first, with_truth=bool(exact))
        remarks += [Note("remark.net_sample", {"women": first.size})] if first.size < size else []
    remarks += remarks_on_gaps(model, summary)
    record = {
        "format_version": FORMAT_VERSION,
        "seed": simulation.seed,
        "replicate": simulation.replicate,
        "size": size,
        "engine": simulation.engine,
        "command": command,
        "repeatable": not simulation.processes and resolved(scenario).is_storable,
        "versions": versions(),
        "inputs": resolved(scenario).inputs,
        "remarks": [
            note.to_json()
            for note in [*resolved(scenario).cautions, *remarks_on(model, size), *remarks]
        ],
        "tables": {name: list(table.columns) for name, table in tables.items()},
        "model": description(scenario, simulation.seed),
        "scenario": scenario.to_dict(),
    }
    return Run(tables, evidence.verdict(alpha), plain(record))


def _summary(measures: Mapping[str, Floats], exact: Mapping[str, float]) -> pd.DataFrame:
    table = pd.DataFrame([values[:, 0] for values in measures.values()], columns=FIELDS)
    table.insert(0, "measure", list(measures))
    return table.assign(exact=[exact.get(name, np.nan) for name in measures])


def versions() -> dict[str, Any]:
    libraries = ("numpy", "scipy", "pandas", "numba", "simpy")
    own = {"cohortsim": __version__, "python": platform.python_version()}
    return own | {name: import_module(name).__version__ for name in libraries}
