"""What women gather over their lives: years in each state, and numbers of events.

If every history is whole, these are plain means. Otherwise they come from Sullivan's method: in
each cell of age, the years that the survival curve gives are shared out as the observed years were,
and meet events at the observed rate. For whole histories the two agree. Sullivan's needs entry and
loss to be unrelated to a woman's state, and makes no assumption about how she moves between states.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from cohortsim.analysis.cohort import Cohort
from cohortsim.analysis.design import Design
from cohortsim.analysis.influence import Influence
from cohortsim.analysis.risk_sets import RiskSet
from cohortsim.analysis.tallies.cells import COUNT, OFFSET, Tally
from cohortsim.analysis.tallies.moments import Moments
from cohortsim.analysis.tallies.steps import Steps
from cohortsim.estimators.risk_table import ratio
from cohortsim.support.arrays import Floats

Influences: TypeAlias = Callable[[Cohort], Iterator[Floats]]
"""Yields, for each of some estimates, the influence of each episode of a block of women."""


class Mean(NamedTuple):
    """An estimate and its variance, by replicate and then by state or count."""

    value: Floats
    variance: Floats


@dataclass(frozen=True, eq=False)
class LifetimeMeans:
    """Means over women, with a column for each state or for each of the design's counts."""

    years: Mean
    counts: Mean
    ages: Mean
    """The mean age over all the events of each count."""
    unseen_share: Floats
    """By replicate, the share of the years lived that falls at ages where nobody is observed."""


def plain_means(moments: Moments, women: Floats) -> LifetimeMeans:
    """Find the means of whole histories, from their sums and sums of squares."""
    women = women[:, None]

    def mean(total: Floats, squares: Floats) -> Mean:
        return Mean(total / women, (squares / women - (total / women) ** 2) / women)

    number, number_squares, ages, age_squares, products = np.moveaxis(moments.counts, -1, 0)
    mean_age = ages / number
    # A ratio of two sums varies as the sum of each woman's (ages - mean age x number) does.
    spread = age_squares - 2 * mean_age * products + mean_age**2 * number_squares
    return LifetimeMeans(
        years=mean(moments.years[..., 0], moments.years[..., 1]),
        counts=mean(number, number_squares),
        ages=Mean(mean_age, spread / number**2),
        unseen_share=np.zeros(len(women)),
    )


def sullivan_means(
    design: Design, tally: Tally, steps: Steps, variances: Callable[[int, Influences], Floats]
) -> LifetimeMeans:
    """Find the means of histories that may be cut short, or weighted.

    Args:
        design: Their design.
        tally: Their episodes, by cell of age.
        steps: Their entries, and the ends of their histories.
        variances: Goes through one replicate's women again, and turns influences into variances.
    """
    states, counts = len(design.graph.states), len(design.counts)
    values, errors = np.full((2, len(tally.exits), states + 2 * counts), np.nan)
    unseen = np.ones(len(values))
    for replicate in range(len(values)):
        # Survivors alone say nothing of the years lived, so no time is spent on them.
        if tally.exposure[replicate].any() and not design.survivors_of:
            method = _Sullivan(design, tally, steps, replicate)
            values[replicate] = method.estimates
            errors[replicate] = variances(replicate, method.influences)
            unseen[replicate] = method.unseen_share
    columns = np.split(np.arange(values.shape[1]), [states, states + counts])
    years, numbers, ages = (Mean(values[:, part], errors[:, part]) for part in columns)
    return LifetimeMeans(years, numbers, ages, unseen)


class _Sullivan:
    """Sullivan's method in one replicate."""

    def __init__(self, design: Design, tally: Tally, steps: Steps, replicate: int) -> None:
        self.design = design
        self.table = steps.risk_table(replicate)
        grid = design.grid
        # Rounded ages fall at a few points of the year, so only whole years can be compared.
        self.width = grid.step if design.rounding else grid.cell_width
        self.starts = grid.ages if design.rounding else grid.cell_starts
        regroup = grid.by_step if design.rounding else np.asarray

        by_state = regroup(tally.exposure[replicate])
        self.exposure = by_state.sum(axis=0)
        numbers, age_totals = [], []
        for events in design.counts.values():
            exits = tally.exits_by(events)[replicate]
            ages = grid.cell_starts * exits[:, COUNT] + grid.cell_width * exits[:, OFFSET]
            numbers.append(regroup(exits[:, COUNT]))
            age_totals.append(regroup(ages))
        gathered = np.vstack([by_state, *numbers, *age_totals])

        # A cell in which nobody is seen takes the rates of the last in which somebody was.
        seen = self.exposure > 0
        source = np.maximum.accumulate(np.where(seen, np.arange(len(seen)), seen.argmax()))
        self.rates = (gathered / np.where(seen, self.exposure, 1))[:, source]
        self.years = np.diff(self._area_up_to(np.append(self.starts, math.inf)))
        self.unseen_share = self.years[~seen].sum() / self.years.sum()
        self.totals = self.rates @ self.years

    def _area_up_to(self, ages: Floats) -> Floats:
        """Find the area under the survival curve, from the origin to each age."""
        horizon = self.design.horizon
        if horizon < math.inf:
            end = horizon
        else:
            end = self.table.time[-1]
        edges = np.concatenate([[self.design.origin], np.minimum(self.table.time, end), [end]])
        heights = np.append(1.0, self.table.survival())
        return np.interp(ages, edges, np.append(0, np.cumsum(heights * np.diff(edges))))

    @cached_property
    def estimates(self) -> Floats:
        """The years in each state, then each count, then each count's mean age."""
        states = len(self.design.graph.states)
        numbers, age_totals = self.totals[states:].reshape(2, -1)
        return np.concatenate([self.totals[:states], numbers, age_totals / numbers])

    def influences(self, cohort: Cohort) -> Iterator[Floats]:
        """Yield each episode's influence on each of `estimates`.

        A woman moves an estimate in two ways: by gathering more or less than the rates of her
        ages would give her, and by raising or lowering the survival curve.
        """
        _, state, entry, exit_, event = cohort.episodes
        weights = cohort.episode_weights
        if cohort.included is not None:
            weights = weights * cohort.included
        rows = RiskSet.of(cohort, self.design.graph.end_of_history).straddled()
        on_survival = Influence(rows, self.table)
        area_at_cells = np.append(0, self.years.cumsum())
        area_at_exits = self._area_up_to(self.table.time)
        per_year_seen = ratio(self.years, self.exposure)
        first_cell, last_cell = self._cell_of(entry), self._cell_of(exit_)
        into_first, into_last = entry - self.starts[first_cell], exit_ - self.starts[last_cell]

        def over_episodes(by_cell: Floats) -> Floats:
            """Integrate a function that is constant within cells, over each episode."""
            before = self.width * (by_cell.cumsum() - by_cell)
            at_exit = before[last_cell] + by_cell[last_cell] * into_last
            return at_exit - before[first_cell] - by_cell[first_cell] * into_first

        def influence(gathered: Floats, rates: Floats) -> Floats:
            so_far = np.append(0, np.cumsum(rates * self.years))
            later = so_far[-1] - np.interp(area_at_exits, area_at_cells, so_far)
            direct = weights * (gathered - over_episodes(per_year_seen * rates))
            return direct + on_survival.through_survival(later)

        states, counts = len(self.design.graph.states), len(self.design.counts)
        years_stood_for = over_episodes(per_year_seen)
        for number in range(states):
            yield influence(years_stood_for * (state == number), self.rates[number])
        events_stood_for = [
            per_year_seen[last_cell] * np.isin(event, events)
            for events in self.design.counts.values()
        ]
        for row, gathered in enumerate(events_stood_for, states):
            yield influence(gathered, self.rates[row])
        for row, gathered in enumerate(events_stood_for, states):
            mean_age = self.estimates[row + counts]
            rates = self.rates[row + counts] - mean_age * self.rates[row]
            yield influence(gathered * (exit_ - mean_age), rates) / self.totals[row]

    def _cell_of(self, ages: Floats) -> np.ndarray:
        """Find each age's cell. As in a tally, a cell holds its upper end."""
        cells = np.ceil((ages - self.starts[0]) * (1 / self.width)) - 1
        return cells.clip(0, len(self.starts) - 1).astype(np.intp)
