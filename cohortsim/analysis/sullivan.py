"""Sullivan's method: means over whole lives, from histories that are cut short or start late.

In each cell of age, the years that the survival curve gives are shared out as the observed years
were, and meet events at the observed rate. For whole histories that is the plain mean. It needs
entry and loss to be unrelated to a woman's state, and assumes nothing of how she moves.

An annuity is a number of years too, on a scale of time that runs as the payments fall due.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cohortsim.analysis.amounts import event_values, yearly_amounts
from cohortsim.analysis.cohort import Cohort
from cohortsim.analysis.design import Design
from cohortsim.analysis.influence import Influence
from cohortsim.analysis.risk_sets import RiskSet
from cohortsim.analysis.tallies.cells import COUNT, OFFSET, Tally
from cohortsim.estimators.risk_table import RiskTable, ratio, sums_by
from cohortsim.model.valuation import Valuation
from cohortsim.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class TimeScale:
    """Cells of age, and the time that passes in them: in years, or in a valuation's payments."""

    design: Design
    valuation: Valuation | None = None

    @cached_property
    def starts(self) -> Floats:
        """The age at which each cell starts. The last cell is open."""
        if self.design.rounding:
            # Rounded ages fall at a few points of the year, so only whole years can be compared.
            return self.design.grid.ages
        return self.design.grid.cell_starts

    def cell_of(self, ages: Floats) -> Ints:
        """Find each age's cell. As in a tally, a cell holds its upper end."""
        width = self.starts[1] - self.starts[0]
        cells = np.ceil((ages - self.starts[0]) * (1 / width)) - 1
        return cells.clip(0, len(self.starts) - 1).astype(np.intp)

    def elapsed(self, ages: Floats) -> Floats:
        """Find the time from the origin to each age."""
        years = np.maximum(ages - self.design.origin, 0)
        if self.valuation is None:
            return years
        return self.valuation.of_stay(np.zeros(1), years)

    @cached_property
    def widths(self) -> Floats:
        """The time in each cell. No episode crosses the open one, so it is given none."""
        return np.append(np.diff(self.elapsed(self.starts)), 0)

    def place(self, ages: Floats) -> tuple[Ints, Floats]:
        """Find each age's cell, and the time from the start of that cell."""
        cells = self.cell_of(ages)
        return cells, self.elapsed(ages) - self.elapsed(self.starts)[cells]


def tally_payments(cohort: Cohort) -> Floats:
    """Add up a block's discounted payments, by replicate, valuation, kind and cell.

    The kinds are: 1 a year for everyone observed, the amounts by state, and those on events.
    """
    cohort = cohort.counted
    values = cohort.design.values
    cells = len(TimeScale(cohort.design).starts)
    tally = np.zeros((cohort.replicates, len(values), 3, cells))
    woman, _, entry, exit_, _ = cohort.episodes

    def by_cell(cell: Ints, amounts: Floats) -> Floats:
        places = woman // cohort.size * cells + cell
        sums = sums_by(places, cohort.episode_weights * amounts, cohort.replicates * cells)
        return sums.reshape(cohort.replicates, cells)

    for position, valuation in enumerate(values):
        scale = TimeScale(cohort.design, valuation)
        first, into_first = scale.place(entry)
        last, into_last = scale.place(exit_)
        for kind, rate in enumerate([np.ones(len(woman)), yearly_amounts(cohort, valuation)]):
            at_the_end = (by_cell(first, rate) - by_cell(last, rate)).cumsum(axis=1)
            parts = by_cell(last, rate * into_last) - by_cell(first, rate * into_first)
            tally[:, position, kind] = at_the_end * scale.widths + parts
        tally[:, position, 2] = by_cell(last, event_values(cohort, valuation))
    return tally


@dataclass(frozen=True, eq=False)
class _Survivors:
    """The time that the survival curve gives to each cell, beside the time that was `seen`."""

    scale: TimeScale
    table: RiskTable
    seen: Floats

    @cached_property
    def expected(self) -> Floats:
        """The time that a woman is expected to live in each cell."""
        return np.diff(self.area_up_to(np.append(self.scale.starts, math.inf)))

    def area_up_to(self, ages: Floats) -> Floats:
        """Find the area under the survival curve, from the origin to each age."""
        design, table = self.scale.design, self.table
        end = design.horizon
        if end == math.inf:
            end = table.time[-1]
        edges = np.concatenate([[design.origin], np.minimum(table.time, end), [end]])
        times = self.scale.elapsed(edges)
        areas = np.append(0, np.cumsum(np.append(1.0, table.survival()) * np.diff(times)))
        return np.interp(self.scale.elapsed(np.minimum(ages, end)), times, areas)

    def rates(self, gathered: Floats) -> Floats:
        """Divide by the time seen. A cell with nobody takes the rates of the last with somebody."""
        is_seen = self.seen > 0
        source = np.maximum.accumulate(np.where(is_seen, np.arange(len(is_seen)), is_seen.argmax()))
        return (gathered / np.where(is_seen, self.seen, 1))[..., source]


class _EpisodeInfluence:
    """How far each episode of a block moves a sum of rates times expected time.

    A woman moves it in two ways: by gathering more or less than the rates of her ages would give
    her, and by raising or lowering the survival curve.
    """

    def __init__(self, survivors: _Survivors, cohort: Cohort, on_survival: Influence) -> None:
        self._survivors = survivors
        self._weights = cohort.episode_weights
        if cohort.included is not None:
            self._weights = self._weights * cohort.included
        self._on_survival = on_survival
        self._area_at_exits = survivors.area_up_to(survivors.table.time)
        self._per_time_seen = ratio(survivors.expected, survivors.seen)
        self._first, self._into_first = survivors.scale.place(cohort.episodes.entry)
        self._last, self._into_last = survivors.scale.place(cohort.episodes.exit)
        self.time_stood_for = self._over_episodes(self._per_time_seen)
        self.events_stood_for = self._per_time_seen[self._last]

    def of(self, gathered: Floats, rates: Floats) -> Floats:
        """Find the influences, from what each episode stands for and from the rate in each cell."""
        expected = self._survivors.expected
        so_far = np.append(0, np.cumsum(rates * expected))
        later = so_far[-1] - np.interp(self._area_at_exits, np.append(0, expected.cumsum()), so_far)
        direct = self._weights * (gathered - self._over_episodes(self._per_time_seen * rates))
        return direct + self._on_survival.through_survival(later)

    def _over_episodes(self, by_cell: Floats) -> Floats:
        """Integrate a function that is constant within cells, over each episode."""
        whole = self._survivors.scale.widths * by_cell
        before = whole.cumsum() - whole
        at_exit = before[self._last] + by_cell[self._last] * self._into_last
        return at_exit - before[self._first] - by_cell[self._first] * self._into_first


class Sullivan:
    """Sullivan's method in one replicate.

    Args:
        design: The design of the histories.
        tally: Their episodes, by cell of age.
        payments: Their `tally_payments`.
        table: Their numbers at risk, and the ends of their histories.
        replicate: Which replicate of the tallies.
    """

    def __init__(
        self, design: Design, tally: Tally, payments: Floats, table: RiskTable, replicate: int
    ) -> None:
        self._design = design
        grid = design.grid
        regroup = grid.by_step if design.rounding else np.asarray
        exposure = regroup(tally.total_exposure[replicate])
        self._years = _Survivors(TimeScale(design), table, exposure)
        self._state_shares = self._years.rates(regroup(tally.exposure[replicate]))

        numbers, age_totals = np.zeros((2, len(design.counts), len(exposure)))
        for position, events in enumerate(design.counts.values()):
            exits = tally.exits_by(events)[replicate]
            ages = grid.cell_starts * exits[:, COUNT] + grid.cell_width * exits[:, OFFSET]
            numbers[position] = regroup(exits[:, COUNT])
            age_totals[position] = regroup(ages)
        self._event_rates = self._years.rates(numbers)
        self._age_rates = self._years.rates(age_totals)

        self._payments = []
        for valuation, (seen, by_state, on_events) in zip(
            design.values, payments[replicate], strict=True
        ):
            annuity = _Survivors(TimeScale(design, valuation), table, seen * (exposure > 0))
            self._payments.append((annuity, annuity.rates(by_state), self._years.rates(on_events)))

    @property
    def unseen_share(self) -> float:
        """The share of the years lived that falls at ages where nobody is observed."""
        expected = self._years.expected
        return float(expected[self._years.seen == 0].sum() / expected.sum())

    @property
    def estimates(self) -> Floats:
        """The years in each state, then each count, each count's mean age, and each value."""
        years = self._years.expected
        values = [
            by_state @ annuity.expected + on_events @ years
            for annuity, by_state, on_events in self._payments
        ]
        return np.concatenate([self._state_shares @ years, *self._counts_and_ages, values])

    @cached_property
    def _counts_and_ages(self) -> tuple[Floats, Floats]:
        numbers = self._event_rates @ self._years.expected
        return numbers, self._age_rates @ self._years.expected / numbers

    def influences(self, cohort: Cohort) -> Iterator[Floats]:
        """Yield each episode's influence on each of `estimates`."""
        on_survival = self._on_survival(cohort)
        influence = _EpisodeInfluence(self._years, cohort, on_survival)
        for state, shares in enumerate(self._state_shares):
            yield influence.of(influence.time_stood_for * cohort.is_in(state), shares)
        stood_for = [
            influence.events_stood_for * np.isin(cohort.episodes.event, events)
            for events in self._design.counts.values()
        ]
        yield from map(influence.of, stood_for, self._event_rates)
        for position, (number, age) in enumerate(zip(*self._counts_and_ages, strict=True)):
            rates = self._age_rates[position] - age * self._event_rates[position]
            yield influence.of(stood_for[position] * (cohort.episodes.exit - age), rates) / number
        yield from self._on_values(cohort, influence, on_survival)

    def influences_on_values(self, cohort: Cohort) -> Iterator[Floats]:
        """Yield each episode's influence on each of the design's values."""
        on_survival = self._on_survival(cohort)
        in_years = _EpisodeInfluence(self._years, cohort, on_survival)
        return self._on_values(cohort, in_years, on_survival)

    def _on_survival(self, cohort: Cohort) -> Influence:
        rows = RiskSet.of(cohort, self._design.graph.end_of_history).straddled()
        return Influence(rows, self._years.table)

    def _on_values(
        self, cohort: Cohort, in_years: _EpisodeInfluence, on_survival: Influence
    ) -> Iterator[Floats]:
        for valuation, (annuity, by_state, on_events) in zip(
            self._design.values, self._payments, strict=True
        ):
            in_payments = _EpisodeInfluence(annuity, cohort, on_survival)
            of_stays = in_payments.time_stood_for * yearly_amounts(cohort, valuation)
            of_events = in_years.events_stood_for * event_values(cohort, valuation)
            yield in_payments.of(of_stays, by_state) + in_years.of(of_events, on_events)
