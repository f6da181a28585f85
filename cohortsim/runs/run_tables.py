"""A run's tables: what the analysis finds, beside the rates that went in and the exact values."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import gammainc, gammaincc, ndtri

from cohortsim.analysis import tables
from cohortsim.analysis.cohort_statistics import CohortStatistics
from cohortsim.analysis.exact_values import shown_curves
from cohortsim.analysis.intervals import Estimate
from cohortsim.analysis.orders import orders_table
from cohortsim.analysis.tallies.cells import Tally
from cohortsim.estimators.life_tables import RADIX
from cohortsim.estimators.risk_table import ratio
from cohortsim.exact.birth_orders import exact_orders
from cohortsim.exact.values import Curves, Exact
from cohortsim.model.ages import table_ages
from cohortsim.model.multistate_model import Model
from cohortsim.scenario.schedules import Schedule
from cohortsim.scenario.surface_keys import BASES_JOINED_BY
from cohortsim.support.arrays import Floats
from cohortsim.validation.evidence import Evidence


@dataclass(frozen=True, eq=False)
class RunTables:
    """Makes each of a run's tables by age."""

    model: Model
    statistics: Mapping[str | None, CohortStatistics]
    exact: Exact | None

    @property
    def women(self) -> CohortStatistics:
        """The statistics of the whole cohort."""
        return self.statistics[None]

    @cached_property
    def edges(self) -> Floats:
        """The edges of the intervals shown. The last may be infinite."""
        return tables.usual_edges(self.women.design, self.women.life.summary.last_age[0])

    @property
    def ages(self) -> Floats:
        """The ages at which curves are shown."""
        return self.edges[np.isfinite(self.edges)]

    def _exact_curves(self, group: str | None = None) -> Curves:
        """Give a group's exact curves at all the model's ages, or NaN in their shape."""
        if self.exact:
            return shown_curves(self.exact, group)
        ages = len(table_ages(self.model))
        by_state = np.full((ages, len(self.model.domains.states)), np.nan)
        by_event = np.full((ages, len(self.model.events)), np.nan)
        return Curves(by_state, by_state, by_event, by_event, by_event)

    def curves(self) -> dict[str, pd.DataFrame]:
        """Make survival.csv, incidence.csv and, if there are groups, groups.csv."""
        by_group = {}
        for group, women in self.statistics.items():
            table = tables.curve_table(women, self.ages)
            exact = self._exact_curves(group)
            shown = len(self.ages)
            table.insert(table.columns.get_loc("net"), "exact", exact.crude[:shown].T.ravel())
            table.insert(table.columns.get_loc("at_risk"), "net_exact", exact.net[:shown].T.ravel())
            by_group[group] = table
        return tables.curve_files(by_group)

    def rates(
        self, evidence: Evidence, unrounded: Tally, schedules: Mapping[str, list[Schedule]]
    ) -> pd.DataFrame:
        """Make rates.csv. The `evidence` and the `unrounded` tally give the input rates."""
        design, edges = self.women.design, self.edges
        assert self.women.tally is not None
        everyone = tables.by_interval(design, self.women.tally.total_exposure[0], edges)
        rates = tables.rates_table(self.women, edges)
        parts = []
        for event, name in enumerate(self.model.events):
            own = rates[rates["event"] == name]
            observed = expected = np.full(len(own), np.nan)
            if (counts := evidence.by_age(event)) is not None:
                observed, expected = counts[:, 0, tables.grid_positions(design, edges)]
            exposure = everyone * (event not in design.survivors_of)
            columns = {
                "input": self._input_rates(event, expected, unrounded, evidence),
                "expected": expected,
                "residual": _residuals(observed, expected),
                "all_women_exposure": exposure,
                "all_women_rate": ratio(own["events"].to_numpy(), exposure, otherwise=np.nan),
                "basis": _basis_at(edges[:-1], schedules.get(name, [])),
            }
            parts.append(own.assign(**columns))
        return pd.concat(parts, ignore_index=True)

    def _input_rates(
        self, event: int, expected: Floats, unrounded: Tally, evidence: Evidence
    ) -> Floats:
        """Give the mean hazard of those at risk; where that is unknown, the exact mean."""
        model = self.model
        origins = list(model.graph.domain_moves[event])
        exposure = tables.by_interval(
            self.women.design, unrounded.exposure_to(event)[0], self.edges
        )
        rates = ratio(expected, exposure, otherwise=np.nan)
        # A late entrant's past is unknown, and an average counts other states' exposure too.
        risk = model.risks[event]
        unknown_past = model.observation.entry and (risk.has_duration or risk.by_count)
        if event in evidence.plan.averaged or unknown_past:
            rates[:] = np.nan
        curves = self._exact_curves()
        exact = ratio(
            curves.flows[:, event], curves.years[:, origins].sum(axis=1), otherwise=np.nan
        )
        rates = np.where(np.isnan(rates), exact[: len(rates)], rates)
        # A rate that went in as 0.0188351 comes out so, without the rounding of a division.
        return np.array([float(f"{rate:.11g}") for rate in rates])

    def life_table(self, expectancy: Estimate) -> pd.DataFrame:
        """Make life_table.csv. It has no rows where nothing that ends a history can be seen."""
        model = self.model
        if self.women.wait_for(model.graph.closing).nobody_at_risk[0]:
            return pd.DataFrame(columns=["age"])
        table = tables.life_table_of(self.women, self.edges, expectancy)
        curves = self._exact_curves()
        one_domain = slice(model.domains.shape[0])
        alive = curves.occupied[:, one_domain].sum(axis=1)
        if model.has_own_windows:  # Those shares count women at ages outside their windows.
            alive[:] = np.nan
        years = curves.years[:, one_domain].sum(axis=1)
        dying = curves.flows[:, list(model.endings)].sum(axis=1)
        exact = {
            "mx_exact": ratio(dying, years, otherwise=np.nan),
            "qx_exact": ratio(dying, alive, otherwise=np.nan),
            "lx_exact": RADIX * alive,
            "ex_exact": ratio(years[::-1].cumsum()[::-1], alive, otherwise=np.nan),
        }
        table = table.assign(**{name: column[: len(table)] for name, column in exact.items()})
        if not model.endings or model.observation.survivors_of:
            return table.iloc[:0]
        return table

    def states(self) -> pd.DataFrame:
        """Make states.csv."""
        domains, ages = self.model.domains, self.ages
        states = domains.states
        assert self.women.tally is not None
        exposure = np.zeros((len(states), len(ages)))
        observed = tables.by_interval(self.women.design, self.women.tally.exposure[0], self.edges)
        exposure[:, : observed.shape[1]] = observed
        curves = self._exact_curves()
        table = pd.DataFrame(
            {
                "state": np.repeat(states, len(ages)),
                "age": np.tile(ages, len(states)),
                "share": tables.state_shares(self.women, ages).ravel(),
                "exact": curves.occupied[: len(ages)].T.ravel(),
                "exposure": exposure.ravel(),
                "exact_years_per_woman": curves.years[: len(ages)].T.ravel(),
            }
        )
        if domains.are_declared:
            names = np.repeat(list(domains.by_name), domains.shape)
            table.insert(0, "domain", np.repeat(names, len(ages)))
        return table

    def orders(self, estimates: Mapping[tuple[str, int, str], Estimate]) -> pd.DataFrame:
        """Make orders.csv."""
        highest = {name: order for name, order, _ in estimates}
        exact = {}
        if self.exact:
            exact = {name: exact_orders(self.exact, name, order) for name, order in highest.items()}
        values = [exact.get(key[0], {}).get(key[1:], np.nan) for key in estimates]
        return orders_table(estimates).assign(exact=np.array(values, float))


def _residuals(observed: Floats, expected: Floats) -> Floats:
    """Give the normal score of the Poisson mid-p, which stays near N(0, 1) at sparse ages."""
    at_most = gammaincc(observed + 1, expected)
    fewer = np.where(observed > 0, gammaincc(observed, expected), 0)
    more = gammainc(observed + 1, expected)
    at_least = np.where(observed > 0, gammainc(observed, expected), 1)
    below = (at_most + fewer) / 2
    above = (more + at_least) / 2
    scores = np.where(below < above, ndtri(below), -ndtri(above))  # The smaller tail is precise.
    return np.where(expected > 0, np.clip(scores, -37, 37), np.nan)


def _basis_at(ages: Floats, schedules: list[Schedule]) -> list[str | None]:
    """Say how the rate at each age was obtained, where its file tells."""
    spans = [span for schedule in schedules for span in schedule.basis]
    bases = []
    for age in ages:
        labels = dict.fromkeys(label for first, end, label in spans if first <= age < end)
        bases.append(BASES_JOINED_BY.join(labels) or None)
    return bases
