"""Add up hazards that depend on age, duration and date at once, by walking along each life.

`TransitionHazard.cumulative` gives a stretch's total, but the checks need it in hundreds of cells.
So each factor is tabulated once, as a straight line on each piece of a mesh, and their product is
integrated piece by piece. That is exact for tables and surfaces. Laws come out to about 1 in 10^5.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cohortsim.hazards import Hazard
from cohortsim.hazards.surface import LexisSurface
from cohortsim.model.ages import AgeGrid
from cohortsim.support.arrays import Floats, Ints
from cohortsim.support.jit import compiled

_TOLERANCE = 3e-5
"""How far a line may miss the hazard gathered within its piece, as a share of the piece's."""
_NEGLIGIBLE = 1e-10
_MOST_HALVINGS = 36
_MOST_PIECES = 20_000
_CEILING = 1e60


class Stretches(NamedTuple):
    """Spans of age, each in one woman's life."""

    start: Floats
    stop: Floats
    weight: Floats
    """What multiplies her hazard."""
    entered: Floats
    """The age at which her duration began. It is read only if the hazard has one."""
    born: Floats
    """Her date of birth. It is read only if the scenario gives one."""


class Gathered(NamedTuple):
    """The hazard gathered in some stretches."""

    totals: Floats
    """By stretch."""
    by_cell: Floats
    """By replicate and cell of age."""
    by_year: Floats
    """By replicate and class of calendar time."""


class Lines(NamedTuple):
    """A hazard as a straight line on each piece of a mesh. The last piece is open and level."""

    edges: Floats
    middles: Floats
    heights: Floats
    """At the middles. There is a row for each year or cohort of a surface, or else one."""
    slopes: Floats


class _Calendar(NamedTuple):
    """Spans of calendar time, each within one row of a surface and one class of years."""

    edges: Floats
    rows: Ints
    classes: Ints


def walk(
    schedule: Hazard,
    law: Hazard | None,
    stretches: Stretches,
    replicates: tuple[Ints, int] | None = None,
    grid: AgeGrid | None = None,
    years: Floats | None = None,
) -> Gathered:
    """Gather the hazard `schedule` x `law` over some stretches.

    Args:
        schedule: By age, or a surface.
        law: By duration, if there is one.
        stretches: Where to gather it.
        replicates: Each stretch's replicate, and how many there are. By default there is one.
        grid: The cells of age. By default there is one.
        years: The edges of the classes of calendar time, of which the first and the last are open.
    """
    size = len(stretches.start)
    replicate, count = replicates or (np.zeros(size, np.intp), 1)
    top = doublings_to_cover(stretches)
    by_age = lines_of(schedule, top, grid)
    cells = np.zeros(len(by_age.middles), np.intp)
    width = 1
    if grid:
        cells = np.maximum(grid.cell_starts.searchsorted(by_age.middles, "right") - 1, 0)
        width = len(grid.cell_starts)
    new_years = np.zeros(0)
    if years is not None:
        new_years = years[1:-1]
    own_rows: Ints = np.zeros(size, np.intp)
    if isinstance(schedule, LexisSurface) and schedule.by_cohort:
        own_rows = schedule.row_of(stretches.born)
    if law is None:
        stretches = stretches._replace(entered=stretches.start)
    out = Gathered(np.zeros(size), np.zeros((count, width)), np.zeros((count, len(new_years) + 1)))
    calendar = _calendar_of(schedule, new_years)
    _walk(stretches, replicate, own_rows, by_age, cells, lines_of(law, top, None), calendar, out)
    return out


def doublings_to_cover(stretches: Stretches) -> int:
    """Find a power of two that no age exceeds. Blocks that share it share their tables."""
    return max(math.ceil(math.log2(stretches.stop.max(initial=1.0))), 7)


def _calendar_of(schedule: Hazard, new_years: Floats) -> _Calendar:
    starts = np.append(-np.inf, new_years)
    rows: Ints = np.zeros(len(starts), np.intp)
    if isinstance(schedule, LexisSurface) and not schedule.by_cohort:
        starts = np.union1d(starts, schedule.years[1:])
        rows = schedule.row_of(starts)
    return _Calendar(np.append(starts, np.inf), rows, new_years.searchsorted(starts, "right"))


@lru_cache(maxsize=256)
def lines_of(hazard: Hazard | None, top: int, grid: AgeGrid | None) -> Lines:
    """Tabulate a hazard up to 2^`top` years, with an edge at each cell. None stands for 1."""
    if hazard is None:
        return Lines(np.array([0, np.inf]), np.zeros(1), np.ones((1, 1)), np.zeros(1))
    edges = np.union1d(hazard.breaks, [0.0, *2.0 ** np.arange(top + 1)])
    if grid:
        edges = np.union1d(edges, grid.cell_starts)
    if not (hazard.is_stepwise or isinstance(hazard, LexisSurface)):
        edges = _refined(hazard, edges)
    widths = np.diff(edges)
    middles = edges + np.append(widths, 0) / 2
    slopes = np.zeros(len(edges))
    if isinstance(hazard, LexisSurface):
        heights = hazard.rates[:, hazard.ages.searchsorted(edges, "right") - 1]
    elif hazard.is_stepwise:
        heights = hazard.h(middles)[None]
    else:
        at_start, at_middle, at_end = _cumulative_at(hazard, edges[:-1], widths, [0, 0.5, 1])
        heights = np.append((at_end - at_start) / widths, 0)[None]
        slopes[:-1] = 4 * (at_end - 2 * at_middle + at_start) / widths**2
    return Lines(np.append(edges, np.inf), middles, np.ascontiguousarray(heights), slopes)


def _refined(hazard: Hazard, edges: Floats) -> Floats:
    """Halve each piece until a straight line fits the hazard there."""
    starts, widths = edges[:-1], np.diff(edges)
    for _ in range(_MOST_HALVINGS):
        at = _cumulative_at(hazard, starts, widths, [0, 0.25, 0.5, 0.75, 1])
        # Under a straight line the cumulative hazard is a parabola, with no third differences.
        error = abs(np.diff(at, 3, axis=0)).max(axis=0) / 2
        is_poor = error > _TOLERANCE * (at[-1] - at[0]) + _NEGLIGIBLE * (1 + at[-1])
        if not is_poor.any() or len(edges) > _MOST_PIECES:
            break
        starts, widths = starts[is_poor], widths[is_poor] / 2
        edges = np.union1d(edges, starts + widths)
        starts, widths = np.append(starts, starts + widths), np.tile(widths, 2)
    return edges


def _cumulative_at(hazard: Hazard, starts: Floats, widths: Floats, shares: list[float]) -> Floats:
    """Find H at some shares of the way through each piece."""
    return np.fmin(hazard.H(starts + np.outer(shares, widths)), _CEILING)


@compiled
def _walk(
    stretches: Stretches,
    replicate: Ints,
    own_rows: Ints,
    by_age: Lines,
    cells: Ints,
    by_duration: Lines,
    calendar: _Calendar,
    out: Gathered,
) -> None:
    """Step from each edge of age, duration or date to the next, and add up the product."""
    start, stop, weight, entered, born = stretches
    ages, middle_ages, rates, rate_slopes = by_age
    durations, middle_durations, factors, factor_slopes = by_duration
    dates, rows, classes = calendar
    totals, by_cell, by_year = out
    for index in range(len(start)):
        age = start[index]
        piece = max(np.searchsorted(ages, age, "right") - 1, 0)
        span = max(np.searchsorted(durations, age - entered[index], "right") - 1, 0)
        period = np.searchsorted(dates, born[index] + age, "right") - 1
        total = 0.0
        while age < stop[index]:
            piece_end = ages[piece + 1]
            span_end = entered[index] + durations[span + 1]
            period_end = dates[period + 1] - born[index]
            end = max(min(stop[index], piece_end, span_end, period_end), age)
            years = end - age
            middle = age + years / 2
            rate = rates[own_rows[index] + rows[period], piece]
            rate += rate_slopes[piece] * (middle - middle_ages[piece])
            factor = factors[0, span]
            factor += factor_slopes[span] * (middle - entered[index] - middle_durations[span])
            covariance = rate_slopes[piece] * factor_slopes[span] * years**2 / 12
            gain = weight[index] * years * max(rate * factor + covariance, 0.0)
            total += gain
            by_cell[replicate[index], cells[piece]] += gain
            by_year[replicate[index], classes[period]] += gain
            piece += piece_end <= end
            span += span_end <= end
            period += period_end <= end
            age = end
        totals[index] = total
