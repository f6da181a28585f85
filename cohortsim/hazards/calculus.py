"""From a hazard to its cumulative hazard and back, numerically, where no formula is given."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from cohortsim.errors import CohortsimError
from cohortsim.support.arrays import Floats

OLDEST_AGE = 2.0**17
"""Numerical methods look no further: an event that has not happened by then never does."""
CERTAIN = 700.0
"""Past this cumulative hazard, exp(-H) underflows: the event has happened."""

_PAST_NEED = 1e9  # No simulated woman outlives this cumulative hazard.
_MOST_INTERVALS = 200_000
_TOLERANCE = 1e-13

FunctionOfAge = Callable[[Floats], Floats]


def derivative(cumulative: FunctionOfAge, age: Floats) -> Floats:
    """The slope of a cumulative hazard, by a central difference that stays above age 0."""
    step = 1e-6 * np.maximum(age, 1)
    before = np.maximum(age - step, 0)
    after = age + step
    return (cumulative(after) - cumulative(before)) / (after - before)


class Integral:
    """The integral from age 0 of a hazard that may jump, and may be infinite at age 0.

    The first call cuts life into intervals on which the hazard is smooth, and keeps the integral
    up to each. Later calls add only the last part of an interval.
    """

    def __init__(self, hazard: FunctionOfAge) -> None:
        self._hazard = hazard

    def __call__(self, age: Floats) -> Floats:
        edges, totals = self._table
        within = np.minimum(age, edges[-1])
        piece = edges.searchsorted(within, "right") - 1
        total = totals[piece] + self._area(edges[piece], within)
        return np.where((age > edges[-1]) & (total > CERTAIN), np.inf, total)

    @property
    def jumps(self) -> Floats:
        """Age 0, and the ages at which the hazard jumps: the intervals shrink to nothing there."""
        edges, _ = self._table
        jumps = edges[1:][np.diff(edges) < 1e-9]
        return np.unique(np.append(0.0, jumps.round(8)))

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        """The edges of the intervals, and the integral up to each."""
        edges = np.zeros(1)
        totals = np.zeros(1)
        while edges[-1] < OLDEST_AGE and totals[-1] < _PAST_NEED:
            further = self._subdivided(np.linspace(edges[-1], max(2 * edges[-1], 16), 513))
            areas = self._area(further[:-1], further[1:])
            edges = np.append(edges, further[1:])
            totals = np.append(totals, totals[-1] + np.cumsum(areas))
        finite = np.isfinite(totals)
        return edges[finite], totals[finite]

    def _subdivided(self, edges: Floats) -> Floats:
        """Halve each interval until halving no longer changes its integral."""
        low, high = edges[:-1], edges[1:]
        while len(low):
            middle = (low + high) / 2
            whole = self._area(low, high)
            halves = self._area(low, middle) + self._area(middle, high)
            rough = ~np.isclose(whole, halves, rtol=_TOLERANCE * 100, atol=_TOLERANCE)
            rough &= (low < middle) & (middle < high) & np.isfinite(whole)
            edges = np.union1d(edges, middle[rough])
            diverges = (low == 0) & (whole > _PAST_NEED)
            rough |= diverges
            if len(edges) > _MOST_INTERVALS or diverges.any():
                raise CohortsimError(
                    f"The hazard function cannot be integrated near age {low[rough][0]:g}. "
                    "Give its integral to CumulativeFunction, or a table to Piecewise."
                )
            low = np.append(low[rough], middle[rough])
            high = np.append(middle[rough], high[rough])
        return edges

    def _area(self, low: Floats, high: Floats) -> Floats:
        """The integral over each interval, by one Gauss-Lobatto rule."""
        width = np.asarray(high - low)
        heights = self._hazard(np.asarray(low)[..., None] + width[..., None] * _NODES)
        return width * np.where(width > 0, heights @ _WEIGHTS, 0.0)


def _lobatto_rule(order: int) -> tuple[Floats, Floats]:
    """Nodes and weights on (0, 1). Having nodes at the ends, it cannot miss a jump near one."""
    polynomial = legendre.Legendre.basis(order)
    nodes = np.concatenate([[-1.0], polynomial.deriv().roots().real, [1.0]])
    weights = 1 / (order * (order + 1) * polynomial(nodes) ** 2)
    return np.clip((nodes + 1) / 2, 1e-14, 1 - 1e-14), weights


_NODES, _WEIGHTS = _lobatto_rule(7)
