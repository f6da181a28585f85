"""Replace one model's rates by another's, from the youngest age to the oldest."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cohortsim.analysis.measures import SummaryRow
from cohortsim.comparisons.mixed_rates import MixedRefinement, MixedSolver
from cohortsim.exact.dependent import check_solvable
from cohortsim.exact.mixture import NoExactValue
from cohortsim.exact.values import Exact, Solution
from cohortsim.model.ages import age_grid
from cohortsim.model.multistate_model import Model
from cohortsim.model.transition_hazards import TransitionHazard
from cohortsim.support.arrays import Flags, Floats

MOST_SECONDS = 12.0
"""For one direction. It is judged from a count of the work, so that all computers agree."""

_FEWEST_HYBRIDS = 12  # Steps are not made so fine that fewer can be afforded.
_MOST_HALVINGS = 5
_AIM = 2e-4  # Of a difference.
_NEGLIGIBLE = 2e-6  # Of a measure.
_SECONDS_TO_READ = 5e-5
_MOST_HYBRIDS_AT_A_TIME = 32
_COMPONENTS_AT_A_TIME = 512
_MOST_DATES = 60


class Known(NamedTuple):
    """The exact values of some measures, and bounds on their errors."""

    values: Floats
    errors: Floats


def band_edges(models: Sequence[Model], steps: float) -> Floats:
    """Cut the ages of some models into bands, each so many `steps` of their grids wide.

    The last band runs to the age limit, or has no end.
    """
    grids = [age_grid(model) for model in models]
    step = max(grid.step for grid in grids)
    start = min(model.start_age for model in models)
    limit = max(model.observation.horizon for model in models)
    ages = step * np.arange(start // step, max(grid.ages[-1] for grid in grids) // step + 1)
    is_edge = (ages / step) % steps == 0
    if step == 1 and steps <= 5:  # Infants stand apart, as in an abridged life table.
        is_edge |= ages == 1
    return np.concatenate([[start], ages[is_edge & (ages > start) & (ages < limit)], [limit]])


def differing_cells(model: Model, edges: Floats) -> Flags:
    """Tell by band and event where the two sets of rates of a model differ."""
    grid = age_grid(model)
    tail = grid.ages[-1] + np.geomspace(grid.step, 1e6 * grid.step, 40)
    first, last = model.births or (0.0, 0.0)
    dates = np.linspace(first, last, min(math.ceil(2 * (last - first)) + 1, _MOST_DATES))
    differs = np.zeros((len(edges) - 1, len(model.events)), bool)
    for risk in model.risks:
        for hazards in risk.distinct_hazards:
            half = len(hazards) // 2
            for before, after in zip(hazards[:half], hazards[half:], strict=True):
                points = [grid.cell_starts, tail, edges, before.age.breaks, after.age.breaks]
                ages = np.clip(np.concatenate(points), model.start_age, model.observation.horizon)
                ages = np.unique(ages[np.isfinite(ages)])
                one, other = _gains(before, dates, ages), _gains(after, dates, ages)
                rounding = 1e-13 * (one + other).cumsum(axis=1)
                starts = ages[:-1][(abs(one - other) > rounding).any(axis=0)]
                differs[edges.searchsorted(starts, "right") - 1, risk.event] = True
    return differs


def _gains(hazard: TransitionHazard, dates: Floats, ages: Floats) -> Floats:
    """Find a hazard's integral between some ages, by date of birth, leaving aside its clock."""
    if not hazard.depends_on_birth:
        dates = dates[:1]
    by_age = TransitionHazard(hazard.age, hazard.scale, period=hazard.period)
    born, since, until = np.broadcast_arrays(dates[:, None], ages[:-1], ages[1:])
    gains = by_age.cumulative(np.zeros(1), born.ravel(), since.ravel(), until.ravel())
    return gains.reshape(born.shape)


class RateReplacement:
    """The way from one set of a model's rates to the other, all on the same steps.

    The steps are the widest on which the whole way gives the known change in each measure.

    Args:
        model: From `Hybrids.with_both_rates`.
        size: The number of women.
        rows: The measures.
        start: Their values under the first set of rates.
        end: Their values under the second.
        edges: The edges of the narrowest bands of age.

    Attributes:
        seconds: About how long one hybrid takes.
    """

    def __init__(
        self,
        model: Model,
        size: int,
        rows: Sequence[SummaryRow],
        start: Known,
        end: Known,
        edges: Floats,
    ) -> None:
        check_solvable(model)
        self.model = model
        self.rows = rows
        self.refinement = MixedRefinement(model, size, edges, 2 * MOST_SECONDS)
        self.halvings = 0
        self.seconds = 0.0
        self._choose_steps(start, end)

    def _choose_steps(self, start: Known, end: Known) -> None:
        change = end.values - start.values
        allowed = _AIM * abs(change) + _NEGLIGIBLE * abs(end.values) + start.errors + end.errors
        both_ends = np.repeat([0.0, 1.0], len(self.model.events)).reshape(2, 1, -1)
        all_ages = np.array([self.model.start_age, math.inf])
        by_level: list[Floats] = []
        for level in range(_MOST_HALVINGS + 1):
            solver = MixedSolver(self.refinement, level, all_ages, both_ends)
            by_level.append(_read(solver, self.rows))
            if level and np.isnan(by_level[-1]).sum() > np.isnan(by_level[0]).sum():
                return
            self.halvings = level
            self.seconds += solver.seconds / 2 + _SECONDS_TO_READ * len(self.rows)
            first, last = self._extrapolated(by_level)
            is_close = not np.any(abs(last - first - change) > allowed)
            if is_close or 4 * self.seconds * _FEWEST_HYBRIDS > MOST_SECONDS:
                return

    def contributions(self, edges: Floats, measures: Flags, passes: int = 1) -> Floats:
        """Find what each replacement changes, by band, event and each of the chosen `measures`.

        With several `passes`, each goes through all the ages and moves the rates part of the way.
        A measure that is missing in any hybrid has NaN.
        """
        rows = [row for row, is_chosen in zip(self.rows, measures, strict=True) if is_chosen]
        differs = differing_cells(self.model, edges)
        found = np.zeros((differs.size, len(rows)))
        cells = np.flatnonzero(differs)
        if len(cells):
            # Each hybrid has every cell replaced that comes before the next which differs.
            stops = np.append(cells[1:], differs.size)
            replaced = np.arange(differs.size) < stops[:, None]
            shares = [np.zeros((1, differs.size))]
            shares += [(done + replaced) / passes for done in range(passes)]
            values = self._values(edges, np.vstack(shares).reshape(-1, *differs.shape), rows)
            found[cells] = np.diff(values, axis=0).reshape(passes, len(cells), -1).sum(axis=0)
        return found.reshape(*differs.shape, len(rows))

    def _values(self, edges: Floats, shares: Floats, rows: Sequence[SummaryRow]) -> Floats:
        """Solve some hybrids, and give their measures by hybrid and row."""
        by_level = []
        for level in range(self.halvings + 1):
            components = len(self.refinement.solver(level).components)
            at_a_time = np.clip(_COMPONENTS_AT_A_TIME // components, 1, _MOST_HYBRIDS_AT_A_TIME)
            batches = np.split(shares, range(at_a_time, len(shares), at_a_time))
            solvers = (MixedSolver(self.refinement, level, edges, some) for some in batches)
            by_level.append(np.vstack([_read(solver, rows) for solver in solvers]))
        return self._extrapolated(by_level)

    def _extrapolated(self, by_level: list[Floats]) -> Floats:
        """Extrapolate values on ever finer steps, as any exact value is."""
        if len(by_level) == 1:
            return by_level[0]
        exact = Exact(self.refinement, halvings=len(by_level) - 1)
        values, _ = exact.extrapolated(by_level)
        return np.asarray(values)


def _read(solver: MixedSolver, rows: Sequence[SummaryRow]) -> Floats:
    """Read some measures off each of a solver's hybrids. One that cannot be solved is NaN."""
    values = np.full((len(solver.shares), len(rows)), np.nan)
    for hybrid, own in enumerate(values):
        solutions: dict[str | None, Solution] = {}
        for position, row in enumerate(rows):
            if row.group not in solutions:
                solutions[row.group] = solver.solution(hybrid, row.group)
            assert row.measure.exact
            try:
                own[position] = row.measure.exact(solutions[row.group], row.subject)
            except NoExactValue:
                continue
    return values
