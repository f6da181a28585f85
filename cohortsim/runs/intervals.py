"""A run's tables by interval of age: rates, the life table, and the states."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from cohortsim.analysis.tallies.cells import COUNT, OFFSET
from cohortsim.estimators.life_tables import RADIX, life_table_from_counts
from cohortsim.estimators.rates import poisson_rates
from cohortsim.estimators.risk_table import ratio
from cohortsim.exact.values import Curves
from cohortsim.histories import CENSORED
from cohortsim.model.ages import CELLS_PER_STEP, table_ages, table_edges
from cohortsim.model.questions import end_of_history
from cohortsim.runs.curves import oldest_age_shown, survival_at
from cohortsim.runs.digest import Digest
from cohortsim.scenario.schedules import Schedule
from cohortsim.support.arrays import Flags, Floats
from cohortsim.validation.evidence import Evidence

_FEWEST_FOR_AN_ERROR = 10  # Lives left, below which their spread says little of the error of ex.


class IntervalTables:
    def __init__(self, digest: Digest, exact: Curves | None) -> None:
        self.record, self.exact_tally = digest.records[None], digest.exact_tally
        self.tally, self.model, self.exact = self.record.tally, digest.plan.model, exact
        self.averaged = digest.plan.averaged
        edges = table_edges(self.model)
        self.shown: Flags = (np.diff(edges) > 0) & (edges[:-1] < oldest_age_shown(self.record))
        self.ages, self.ends = edges[:-1][self.shown], edges[1:][self.shown]
        self.exposure = self._by_interval(self.tally.exposure[0])
        self.alive = survival_at(self.record, end_of_history(self.model), table_ages(self.model))[
            "estimate"
        ].to_numpy()

    def _by_interval(self, cells: Floats) -> Floats:
        return self.tally.grid.by_step(cells)[..., self.shown]

    def _exact(self, name: str) -> Floats:
        """One of the exact tables, or NaN in its shape."""
        columns = self.model.events if name == "flows" else self.model.states
        unknown = np.full((len(self.alive), len(columns)), np.nan)
        return getattr(self.exact, name) if self.exact else unknown

    def rates(self, evidence: Evidence, schedules: Mapping[str, list[Schedule]]) -> pd.DataFrame:
        return pd.concat([*self._rates(evidence, schedules)], ignore_index=True)

    def _rates(
        self, evidence: Evidence, schedules: Mapping[str, list[Schedule]]
    ) -> Iterator[pd.DataFrame]:
        model, rows = self.model, len(self.ages)
        for event, name in enumerate(model.events):
            origins = model.origins(event)
            events = self._by_interval(self.tally.exits_by({event})[0, :, COUNT])
            # Those interviewed were never at risk of an event that they had to survive.
            by_state = self.exposure * (event not in model.observation.survivors_of)
            exposure, everyone = by_state[origins].sum(axis=0), by_state.sum(axis=0)
            observed = expected = np.full(rows, np.nan)
            if (counts := evidence.by_age(event)) is not None:
                observed, expected = counts[:, 0, self.shown]
            yield pd.DataFrame(
                {
                    "event": name,
                    "age": self.ages,
                    "width": self.ends - self.ages,
                    "events": events.round().astype(int),
                    "exposure": exposure,
                    **poisson_rates(events, exposure),
                    "input": self._input_rates(event, expected),
                    "expected": expected,
                    "residual": _residuals(observed, expected),
                    "all_women_exposure": everyone,
                    "all_women_rate": ratio(events, everyone, otherwise=np.nan),
                    "basis": _basis_at(self.ages, schedules.get(name, [])),
                }
            )

    def _input_rates(self, event: int, expected: Floats) -> Floats:
        """The mean hazard of those at risk; where that is not known, the model's exact mean."""
        model, rows, origins = self.model, len(self.ages), self.model.origins(event)
        exposure = self._by_interval(self.exact_tally.exposure[0, origins].sum(axis=0))
        rates = ratio(expected, exposure, otherwise=np.nan)
        # Late entrants' durations are unknown, and an average counts other states' exposure too.
        if event in self.averaged or (model.observation.entry and model.risks[event].has_duration):
            rates[:] = np.nan
        years = self._exact("years")[:rows, origins].sum(axis=1)
        exact = ratio(self._exact("flows")[:rows, event], years, otherwise=np.nan)
        # A rate that went in as 0.0188351 comes out so, without the rounding of a division.
        return np.array([float(f"{rate:.11g}") for rate in np.where(np.isnan(rates), exact, rates)])

    def life_table(self, *, is_whole: bool) -> pd.DataFrame:
        """Of whatever ends the history. It has no rows where no such event can be seen.

        Unless the cohort `is_whole` enough for a life expectancy, Tx and ex are left empty.
        """
        model, grid, rows = self.model, self.tally.grid, len(self.ages)
        exits = self.tally.exits_by(model.endings)[0]
        deaths = self._by_interval(exits[:, COUNT])
        within = np.arange(len(exits)) % CELLS_PER_STEP
        lived = self._by_interval(grid.cell_width * (exits[:, OFFSET] + within * exits[:, COUNT]))
        lived = np.maximum(lived - deaths * (self.ages - grid.ages[self.shown]), 0)
        if not rows:
            return pd.DataFrame(columns=["age"])
        table = life_table_from_counts(
            np.append(self.ages, self.ends[-1]),
            deaths,
            self.exposure.sum(axis=0),
            years_lived_by_dying=lived,
            survival=np.nan_to_num(np.append(self.alive, 0.0)[: rows + 1]),
        )
        if model.observation.horizon == np.inf:
            too_few = deaths[::-1].cumsum()[::-1] < _FEWEST_FOR_AN_ERROR
            table.loc[too_few, ["ex_se", "ex_lower", "ex_upper"]] = np.nan
        if not is_whole:
            table[["Tx", "ex", "ex_se", "ex_lower", "ex_upper"]] = np.nan
        alive, years = self._exact("occupied").sum(axis=1), self._exact("years").sum(axis=1)
        dying = self._exact("flows")[:, list(model.endings)].sum(axis=1)
        exact = {
            "mx_exact": ratio(dying, years, otherwise=np.nan),
            "qx_exact": ratio(dying, alive, otherwise=np.nan),
            "lx_exact": RADIX * alive,
            "ex_exact": ratio(years[::-1].cumsum()[::-1], alive, otherwise=np.nan),
        }
        table = table.assign(**{name: column[:rows] for name, column in exact.items()})
        return table if model.endings and not model.observation.survivors_of else table.iloc[:0]

    def states(self) -> pd.DataFrame:
        """Each state's share of those observed, times the share whose history goes on."""
        model, tally = self.model, self.tally
        ages = table_ages(model)
        ages = ages[ages <= oldest_age_shown(self.record)]
        cell = np.ceil((ages - tally.grid.start) / tally.grid.cell_width).astype(int) - 1
        cell = np.minimum(cell, len(tally.grid.cell_starts) - 1)
        present = tally.present[0][:, cell]
        present[:, 0] = np.arange(len(present)) == 0
        if tally.entries is not None:
            present[:, 0] = tally.entries[0, :, max(cell[0], 0), COUNT]
        if ages[-1] == model.observation.horizon:
            present[:, -1] = tally.exits[0, tally.outcomes.event == CENSORED, cell[-1], COUNT]
        alive = self.alive[: len(ages)]
        shares = present * np.where(
            alive == 0, 0, ratio(alive, present.sum(axis=0), otherwise=np.nan)
        )
        observed_years = np.zeros(shares.shape)
        observed_years[:, : len(self.ages)] = self.exposure
        return pd.DataFrame(
            {
                "state": np.repeat(model.states, len(ages)),
                "age": np.tile(ages, len(model.states)),
                "share": shares.ravel(),
                "exact": self._exact("occupied")[: len(ages)].T.ravel(),
                "exposure": observed_years.ravel(),
                "exact_years_per_woman": self._exact("years")[: len(ages)].T.ravel(),
            }
        )


def _residuals(observed: Floats, expected: Floats) -> Floats:
    """The normal score of the Poisson mid-p, which stays near N(0, 1) at sparse ages."""
    from scipy.special import gammainc, gammaincc, ndtri

    below = gammaincc(observed + 1, expected) + np.where(
        observed > 0, gammaincc(observed, expected), 0
    )
    above = gammainc(observed + 1, expected) + np.where(
        observed > 0, gammainc(observed, expected), 1
    )
    scores = np.where(below < above, ndtri(below / 2), -ndtri(above / 2))
    return np.where(expected > 0, np.clip(scores, -37, 37), np.nan)


def _basis_at(ages: Floats, schedules: list[Schedule]) -> list[str | None]:
    spans = [span for schedule in schedules for span in schedule.basis]
    return [
        next((label for first, end, label in spans if first <= age < end), None) for age in ages
    ]
