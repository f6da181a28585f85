"""Simulate a scenario, and turn what comes out into a run's tables and verdict."""

from __future__ import annotations

import platform
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.analysis.calendar_time.calendar_tables import CalendarBlock, CalendarTally
from cohortsim.analysis.design import design_of
from cohortsim.analysis.exact_values import Solved, solved
from cohortsim.analysis.intervals import Settings
from cohortsim.analysis.measures import estimates_of
from cohortsim.analysis.orders import OrderSteps, OrderSums, order_steps
from cohortsim.analysis.remarks import reasons_for_gaps, remarks_on, remarks_on_gaps
from cohortsim.analysis.tables import summary_table
from cohortsim.analysis.tallies import collecting
from cohortsim.calibration.calibrating import residual_table
from cohortsim.engines.cohorts import Simulation, joined
from cohortsim.errors import CohortsimError
from cohortsim.histories import COLUMNS, Lives, is_her_first
from cohortsim.language import Note
from cohortsim.model.lexis_grid import lexis_grid
from cohortsim.model.multistate_model import Model
from cohortsim.runs import net_survival
from cohortsim.runs.description import description, hazard_table
from cohortsim.runs.replicates import SimulatedBlock, SimulatedSums
from cohortsim.runs.run_folder import Run
from cohortsim.runs.run_tables import RunTables
from cohortsim.scenario.loading import ResolvedScenario
from cohortsim.support.folders import plain
from cohortsim.support.second_core import in_background
from cohortsim.support.text_columns import TEXT
from cohortsim.validation.plan import plan_for
from cohortsim.validation.verdict import DEFAULT_ALPHA
from cohortsim.version import FORMAT_VERSION, __version__

_LIVES_SHOWN = 40


@dataclass(frozen=True, eq=False)
class SimulatedCohort:
    """What is left of a simulated cohort once its blocks have gone."""

    sums: SimulatedSums
    orders: OrderSums
    calendar: CalendarTally
    first_block: Lives


def add_up_cohort(
    simulation: Simulation,
    keep: Callable[[pd.DataFrame], None] | None = None,
    advance: Callable[[int], None] | None = None,
) -> SimulatedCohort:
    """Simulate block by block, on all cores, and add each block to the sums in order."""
    model, size = simulation.model, simulation.size
    plan = plan_for(model, size, adjusted=bool(simulation.processes))
    calendar = CalendarTally(model, size)

    def work(
        lives: Lives,
    ) -> tuple[Lives, SimulatedBlock, OrderSteps, CalendarBlock | None, pd.DataFrame | None]:
        block = SimulatedBlock.of(plan, lives)
        episodes = lives.table(model) if keep else None
        return lives, block, order_steps(block.sums.cohort), calendar.block(lives), episodes

    sums = SimulatedSums(simulation)
    orders = OrderSums(design_of(model), size)
    first_block = None
    for lives, block, by_order, by_date, episodes in simulation.map(work):
        first_block = first_block or lives
        sums.add(block)
        orders.add(by_order)
        calendar.add(by_date)
        if keep:
            keep(episodes)
        if advance:
            advance(lives.size)
    assert first_block is not None
    return SimulatedCohort(sums, orders, calendar, first_block)


def run_scenario(
    scenario: ResolvedScenario,
    simulation: Simulation,
    *,
    alpha: float = DEFAULT_ALPHA,
    command: str | None = None,
    keep: Callable[[pd.DataFrame], None] | None = None,
    advance: Callable[[int], None] | None = None,
) -> Run:
    """Go once round the loop: simulate, estimate, solve and validate.

    Args:
        scenario: The scenario, with its seed settled.
        simulation: How to simulate it.
        alpha: Validation's false-alarm rate.
        command: The command line, for the record.
        keep: Is given the episodes of each block, in order.
        advance: Is told the number of women in each block, as it is done.
    """
    model, size = simulation.model, simulation.size
    design = design_of(model)
    exact_values: Callable[[], Solved] = partial(_exact_values, simulation)
    if simulation.threads != 1:
        exact_values = in_background(exact_values)
    simulated = add_up_cohort(simulation, keep, advance)
    evidence, unrounded = simulated.sums.evidence, simulated.sums.unrounded
    if not unrounded.exits.any():
        raise CohortsimError(
            f"None of the {size:,} women is observed, so there is nothing to estimate. "
            "Raise `cohort.size`, or observe them younger."
        )
    statistics = simulated.sums.analysed.statistics(Settings(), threads=simulation.cores)
    estimates = estimates_of(statistics)
    by_order = simulated.orders.estimates(statistics[None])

    remarks = [*scenario.cautions, *remarks_on(design)]
    if size > collecting.MOST_WOMEN_KEPT and not design.rounding:
        remarks.append(Note("remark.binned", {"women": collecting.MOST_WOMEN_KEPT}))
    exact, exact_measures, notes = exact_values()
    remarks += notes

    made = RunTables(model, statistics, exact)
    summary = summary_table(estimates)
    tables = {
        "summary": summary.assign(
            exact=[exact_measures.get(row.name, np.nan) for row in estimates]
        ),
        "rates": made.rates(evidence, unrounded, scenario.schedules),
        "life_table": made.life_table(expectancy=next(iter(estimates.values()))),
        **made.curves(),
        "states": made.states(),
        "hazards": hazard_table(model, made.edges[-1]),
        "lives": _first_lives(model, simulated.first_block),
    }
    if by_order:
        tables["orders"] = made.orders(by_order)
    if scenario.calibration:
        tables["calibration"] = residual_table(scenario.calibration)
    calendar_tables, notes = simulated.calendar.results(has_exact_values=exact is not None)
    tables |= calendar_tables
    remarks += notes
    if scenario.spec.net_survival:
        lives = _first_women(simulation, simulated.first_block, net_survival.MOST_WOMEN)
        tables["net_survival"] = net_survival.net_survival_table(scenario, lives, exact is not None)
        if lives.size < size:
            remarks.append(Note("remark.net_sample", {"women": lives.size}))
    remarks += remarks_on_gaps(estimates)

    record = {
        "format_version": FORMAT_VERSION,
        "seed": simulation.seed,
        "replicate": simulation.replicate,
        "size": size,
        "engine": simulation.engine,
        "command": command,
        "repeatable": not simulation.processes and scenario.is_storable,
        "versions": versions(),
        "inputs": scenario.inputs,
        "remarks": [note.to_json() for note in remarks],
        "why_empty": reasons_for_gaps(estimates),
        "tables": {name: list(table.columns) for name, table in tables.items()},
        "model": description(scenario, simulation.seed),
        "scenario": scenario.content,
        "design": design.to_json(),
    }
    return Run(tables, evidence.verdict(alpha), plain(record))


def _exact_values(simulation: Simulation) -> Solved:
    if simulation.processes:
        return None, {}, [Note("remark.processes")]
    return solved(simulation.model, simulation.size)


def _first_lives(model: Model, lives: Lives) -> pd.DataFrame:
    """Keep the episodes of the first few women, for the report to draw."""
    woman = lives.episodes.woman
    last_shown = woman[is_her_first(woman)][:_LIVES_SHOWN].max(initial=0)
    shown = slice(woman.searchsorted(last_shown, "right"))
    episodes = replace(lives, episodes=lives.episodes.rows(shown)).table(model)
    by_domain = []
    if model.domains.are_declared:
        by_domain = list(model.domains.by_name)
    texts = dict.fromkeys(["state", "event", *by_domain], TEXT)
    table = episodes[[*COLUMNS, *by_domain]].astype(texts)
    if lexis_grid(model):
        births = model.population.birth_of(lives.covariates, lives.size)
        table["birth_year"] = births[lives.episodes.woman[shown]]
    return table


def _first_women(simulation: Simulation, first_block: Lives, most: int) -> Lives:
    """Give the lives of the cohort's first women, the same ones whatever the engine's blocks."""
    women = min(simulation.size, most)
    if first_block.size == women or simulation.processes:
        return first_block
    return joined(replace(simulation, size=women).map(lambda lives: lives), women)


def versions() -> dict[str, Any]:
    """Name the versions of cohortsim, Python and the libraries that its numbers depend on."""
    libraries = ("numpy", "scipy", "pandas", "numba", "simpy")
    own = {"cohortsim": __version__, "python": platform.python_version()}
    return own | {name: import_module(name).__version__ for name in libraries}
