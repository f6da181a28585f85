"""Add up a hazard that depends on age alone, from its cumulative at both ends of each stretch.

That takes the same time however long a stretch is, which a walk along it does not.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cohortsim.hazards import Hazard
from cohortsim.model.ages import AgeGrid
from cohortsim.support.arrays import Floats, Ints
from cohortsim.support.jit import compiled_in_place, inlined
from cohortsim.validation.walking import Stretches, doublings_to_cover, lines_of

_AGE, _TOTAL, _RATE, _HALF_SLOPE = range(4)
_WEIGHT, _WOMEN, _PARTIAL = range(3)


class AgeCurve(NamedTuple):
    """A cumulative hazard, tabulated so that an age is found at once from its cell."""

    pieces: Floats
    """For each piece of age: where it starts, H and h there, and half of h's slope."""
    first_piece: Ints
    """By cell of the grid."""
    start: float
    cells_per_year: float


def curve_for(schedule: Hazard, grid: AgeGrid, stretches: Stretches) -> AgeCurve:
    """Tabulate a schedule as far as some stretches reach."""
    return _curve_of(schedule, grid, doublings_to_cover(stretches))


@lru_cache(maxsize=256)
def _curve_of(schedule: Hazard, grid: AgeGrid, top: int) -> AgeCurve:
    edges, middles, [heights], slopes = lines_of(schedule, top, grid)
    pieces = np.zeros((len(edges), 4))
    pieces[:, _AGE] = edges
    pieces[1:-1, _TOTAL] = np.cumsum(heights[:-1] * np.diff(edges[:-1]))
    pieces[:-1, _RATE] = heights + slopes * (edges[:-1] - middles)
    pieces[:-1, _HALF_SLOPE] = slopes / 2
    first_piece = edges.searchsorted(grid.cell_starts).astype(np.uintp)
    return AgeCurve(pieces, first_piece, grid.start, 1 / grid.cell_width)


@inlined
def look_up(curve: AgeCurve, age: float) -> tuple[int, float]:
    """Find the cell of an age, and the cumulative hazard there."""
    pieces = curve.pieces
    place = (age - curve.start) * curve.cells_per_year
    cell = np.uintp(min(max(place, 0.0), len(curve.first_piece) - 1.0))
    piece = curve.first_piece[cell]
    one = np.uintp(1)  # Unsigned indices spare numba its test for negative ones.
    while pieces[piece + one, _AGE] < age:
        piece += one
    years = age - pieces[piece, _AGE]
    rate = pieces[piece, _RATE] + years * pieces[piece, _HALF_SLOPE]
    return cell, pieces[piece, _TOTAL] + years * rate  # type: ignore[return-value]


def spread_by_age(
    curve: AgeCurve, stretches: Stretches, replicate: Ints, replicates: int
) -> tuple[Floats, Floats]:
    """Gather the hazard of some stretches: by stretch, and by replicate and cell of age.

    Each takes whole cells from the one where it starts up to the one where it stops. What it
    reaches of that last cell is then added, and what it missed of the first is taken away.
    """
    at_cell_start = curve.pieces[curve.first_piece, _TOTAL]
    totals = np.empty(len(replicate))
    changes = np.zeros((replicates, len(at_cell_start), 3))
    _count_ends(curve, at_cell_start, stretches, replicate, totals, changes)
    weight_change = changes[..., _WEIGHT]
    # Summed from the oldest down: a steep hazard there would magnify the rounding of the young.
    weights = weight_change - weight_change[:, ::-1].cumsum(axis=1)[:, ::-1]
    is_occupied = changes[..., _WOMEN].cumsum(axis=1) > 0
    whole_cells = np.where(is_occupied, weights, 0) * np.append(np.diff(at_cell_start), 0)
    return totals, whole_cells + changes[..., _PARTIAL]


@compiled_in_place
def _count_ends(
    curve: AgeCurve,
    at_cell_start: Floats,
    stretches: Stretches,
    replicate: Ints,
    totals: Floats,
    changes: Floats,
) -> None:
    start, stop, weights, _, _ = stretches
    for index in range(len(start)):
        own, weight = np.uintp(replicate[index]), weights[index]
        first, at_start = look_up(curve, start[index])
        last, at_stop = look_up(curve, stop[index])
        totals[index] = weight * (at_stop - at_start)
        changes[own, first, _WEIGHT] += weight
        changes[own, first, _WOMEN] += 1
        changes[own, first, _PARTIAL] -= weight * (at_start - at_cell_start[first])
        changes[own, last, _WEIGHT] -= weight
        changes[own, last, _WOMEN] -= 1
        changes[own, last, _PARTIAL] += weight * (at_stop - at_cell_start[last])
