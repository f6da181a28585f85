"""The tables of a cohort: its summary, and its curves, rates, life table and states by age."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.analysis.cohort_statistics import CohortStatistics
from cohortsim.analysis.curves import Wait, allowing_halved_rows
from cohortsim.analysis.design import Design
from cohortsim.analysis.intervals import FIELDS, Estimate
from cohortsim.analysis.measures import SummaryRow
from cohortsim.analysis.risk_sets import RiskSet
from cohortsim.analysis.tallies.cells import COUNT
from cohortsim.estimators.cautions import UnobservedAgesWarning
from cohortsim.estimators.life_tables import RADIX, mean_years_of_dying, table_with_errors
from cohortsim.estimators.observed_life_table import life_table
from cohortsim.estimators.rates import occurrence_exposure, poisson_rates
from cohortsim.estimators.risk_table import ratio
from cohortsim.histories import CENSORED
from cohortsim.support.arrays import Floats

_FEWEST_FOR_AN_ERROR = 10  # Lives left, below which their spread says little of the error of ex.


def summary_table(estimates: Mapping[SummaryRow, Estimate]) -> pd.DataFrame:
    """Lay out the first replicate's estimates as summary.csv, without exact values."""
    rows = [(row.name, *found.values[:, 0]) for row, found in estimates.items()]
    return pd.DataFrame(rows, columns=["measure", *FIELDS])


def usual_edges(design: Design, last_age: float) -> Floats:
    """Give the edges of the design's intervals of age, up to the one that holds `last_age`."""
    edges = np.unique(design.grid.edges_between(design.origin, design.horizon))
    return edges[: max(int(edges.searchsorted(last_age)), 1) + 1]


def curve_table(women: CohortStatistics, ages: Floats) -> pd.DataFrame:
    """Read each event's crude and net probability at some ages, with the number at risk.

    A curve that the design cannot tell is left empty.
    """
    design = women.design
    tables = []
    for event, name in enumerate(design.graph.events):
        wait = women.first(name)
        crude = survival = pd.DataFrame(np.nan, range(len(ages)), list(FIELDS))
        at_risk = np.zeros(len(ages))
        if not wait.nobody_at_risk[0]:
            net = wait.survival_table(ages)
            at_risk = net["at_risk"].to_numpy()
            if not design.hides_incidence(event):
                crude = wait.crude_table(ages)
            if not design.hides_net_survival(event):
                survival = net
        if event in design.all_orders:
            at_risk = np.full(len(ages), np.nan)  # They would be the childless.
        columns = {
            "event": name,
            "age": ages,
            "crude": crude["estimate"],
            "se": crude["se"],
            "lower": crude["lower"],
            "upper": crude["upper"],
            "net": 1 - survival["estimate"],
            "net_se": survival["se"],
            "net_lower": 1 - survival["upper"],
            "net_upper": 1 - survival["lower"],
            "at_risk": at_risk,
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def curve_files(by_group: Mapping[str | None, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Lay out each group's `curve_table` as survival.csv, incidence.csv and groups.csv."""
    whole = by_group[None]
    survival = whole[["event", "age", "at_risk"]].assign(
        survival=1 - whole["net"],
        se=whole["net_se"],
        lower=1 - whole["net_upper"],
        upper=1 - whole["net_lower"],
    )
    if "net_exact" in whole:
        survival["exact"] = 1 - whole["net_exact"]
    files = {"survival": survival, "incidence": whole.drop(columns="at_risk")}
    if groups := {group: table for group, table in by_group.items() if group is not None}:
        files["groups"] = stacked(groups, "group")
    return files


def stacked(tables: Mapping[Any, pd.DataFrame], column: str) -> pd.DataFrame:
    """Put tables one under another, with each one's name in a first `column`."""
    return pd.concat(tables, names=[column]).reset_index(column).reset_index(drop=True)


def rates_table(women: CohortStatistics, edges: Floats) -> pd.DataFrame:
    """Divide each event's occurrences by the time at risk of it, between `edges`.

    Without the women themselves, the edges must be the `usual_edges`, which tallies keep apart.
    """
    design = women.design
    level = women.settings.level
    tables = {}
    for event, name in enumerate(design.graph.events):
        if women.cohort is None or event in design.survivors_of:
            tables[name] = _tallied_rates(women, event, edges)
            continue
        rows = RiskSet.of(women.cohort, design.graph.exposure_to([event]), every_occurrence=True)
        if rows.has_exposure:
            tables[name] = rates_of(rows, edges, level)
    if tables:
        return stacked(tables, "event")
    return pd.DataFrame(columns=["event"])


def rates_of(rows: RiskSet, edges: Floats, level: float) -> pd.DataFrame:
    """Divide the events of a risk set by its time at risk, between `edges`."""
    keywords = rows.keywords()
    return occurrence_exposure(rows.exit, rows.happened, ages=edges, level=level, **keywords).table


def _tallied_rates(women: CohortStatistics, event: int, edges: Floats) -> pd.DataFrame:
    design = women.design
    events = exposure = np.zeros(len(edges) - 1)
    # Those interviewed were never at risk of an event that they had to survive.
    if event not in design.survivors_of:
        assert women.tally is not None
        events = by_interval(design, women.tally.exits_by([event])[0, :, COUNT], edges)
        exposure = by_interval(design, women.tally.exposure_to(event)[0], edges)
    columns = {"age": edges[:-1], "width": np.diff(edges), "events": events.round().astype(int)}
    rates = poisson_rates(events, exposure, level=women.settings.level)
    return pd.DataFrame({**columns, "exposure": exposure, **rates})


def by_interval(design: Design, by_cell: Floats, edges: Floats) -> Floats:
    """Add up the last axis from the cells of a tally to the intervals of `usual_edges`."""
    return design.grid.by_step(by_cell)[..., grid_positions(design, edges)]


def grid_positions(design: Design, edges: Floats) -> np.ndarray:
    """Find the interval of the design's grid in which each interval of `usual_edges` lies."""
    return design.grid.ages.searchsorted(edges[:-1], "right") - 1


def life_table_of(women: CohortStatistics, edges: Floats, expectancy: Estimate) -> pd.DataFrame:
    """Make the life table of whatever closes the histories.

    Where the summary's `expectancy` lacks its estimate or its interval, so does each ex.
    """
    wait = women.closing_by_age
    table, at_risk = _life_table(wait, edges)
    errors = ["ex_se", "ex_lower", "ex_upper"]
    if wait.horizon == np.inf:
        table.loc[(at_risk < _FEWEST_FOR_AN_ERROR) & (table.index > 0), errors] = np.nan
    if not women.design.is_inferred and np.isnan(expectancy.estimate[0]):
        table[["Tx", "ex", *errors]] = np.nan
    if women.design.windows and _skips_ages(women):
        table[["lx", "dx", "Lx", "Tx", "ex", *errors]] = np.nan
    return table


def _life_table(wait: Wait, edges: Floats) -> tuple[pd.DataFrame, Floats]:
    """Estimate the life table of a wait, and count those at risk as each interval starts."""
    level = wait.settings.level
    if wait.design.is_complete and not wait.design.windows and (read := wait.readings(edges)):
        deaths, exposure, qx = read.events[1:], read.exposure[1:], read.risk[1:]
        ax = mean_years_of_dying(
            np.diff(edges), deaths, exposure, deaths * ratio(read.timing[1:], qx)
        )
        return table_with_errors(edges, deaths, exposure, qx, ax, RADIX, level), read.at_risk[:-1]
    curves = wait.curves()
    with allowing_halved_rows():
        # Its first and last ages show where observation starts and stops.
        warnings.simplefilter("ignore", UnobservedAgesWarning)
        table = life_table(**curves.survival_rows(), ages=edges, level=level).table
    return table, np.asarray(curves.net.at_risk(table["age"]))


def _skips_ages(women: CohortStatistics) -> bool:
    """Whether there are ages at which nobody is seen, between others at which somebody is."""
    assert women.tally is not None
    seen = np.flatnonzero(women.tally.total_exposure[0])
    return bool((np.diff(seen) > 1).any())


def state_shares(women: CohortStatistics, ages: Floats) -> Floats:
    """Estimate the share of women in each state at some of the grid's ages, by state and age.

    It is the state's share of those observed, times the share whose history goes on. Where
    women have their own windows, each counts in her first state before hers, and in her last after.
    """
    tally = women.tally
    assert tally is not None
    cell = np.ceil((ages - tally.grid.start) / tally.grid.cell_width).astype(int) - 1
    cell = np.minimum(cell, len(tally.grid.cell_starts) - 1)
    if women.design.windows:
        held = tally.held(0)[:, np.append(0, cell[1:] + 1)]
        return np.asarray(held / women.life.summary.women[0])
    present = tally.present[0][:, cell]
    if tally.entries is None:
        present[:, 0] = tally.held(0)[:, 0]
    else:
        present[:, 0] = tally.entries[0, :, max(cell[0], 0), COUNT]
    if ages[-1] == women.design.horizon:
        present[:, -1] = tally.exits[0, tally.outcomes.event == CENSORED, cell[-1], COUNT]
    alive = np.full(len(ages), np.nan)
    if not women.life.nobody_at_risk[0]:
        alive = women.life.survival_table(ages)["estimate"].to_numpy()
    observed = present[: tally.graph.domains.shape[0]].sum(axis=0)
    return present * np.where(alive == 0, 0, ratio(alive, observed, otherwise=np.nan))
