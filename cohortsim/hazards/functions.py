"""Hazards that a user writes as a Python function of age."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from cohortsim.errors import CohortsimError
from cohortsim.hazards.base import OLDEST_AGE, Hazard
from cohortsim.support.arrays import Floats

_CERTAIN = 700.0  # exp(-H) underflows: the event has happened.
_PAST_NEED = 1e9
_MOST_INTERVALS = 200_000
_TOLERANCE = 1e-13


class CumulativeFunction(Hazard):
    """A hazard given by its cumulative hazard, `H(age)`, which starts at 0 and never falls."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        values = _evaluate(function, np.arange(0, 128, 0.125))
        if abs(values[0]) > 1e-12:
            raise CohortsimError(f"A cumulative hazard must be 0 at age 0, not {values[0]:g}.")
        for index in np.flatnonzero(values[1:] < values[:-1] * (1 - 1e-12)):
            raise CohortsimError(
                f"A cumulative hazard never falls, but this one does after age {index / 8:g}. "
                "If the function is the hazard itself, use HazardFunction."
            )

    def _h(self, age: Floats) -> Floats:
        step = 1e-6 * np.maximum(age, 1)
        before, after = np.maximum(age - step, 0), age + step
        return (self._H(after) - self._H(before)) / (after - before)

    def _H(self, age: Floats) -> Floats:
        total = _evaluate(self._function, np.minimum(age, OLDEST_AGE))
        return np.where((age == np.inf) & (total > _CERTAIN), np.inf, total)


class HazardFunction(Hazard):
    """A hazard given as `h(age)`. It may jump, and be infinite at age 0."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _h(self, age: Floats) -> Floats:
        return _evaluate(self._function, age)

    def _H(self, age: Floats) -> Floats:
        edges, totals = self._table
        within = np.minimum(age, edges[-1])
        piece = edges.searchsorted(within, "right") - 1
        total = totals[piece] + self._integral(edges[piece], within)
        return np.where((age > edges[-1]) & (total > _CERTAIN), np.inf, total)

    @property
    def breaks(self) -> Floats:
        edges, _ = self._table
        jumps = edges[1:][np.diff(edges) < 1e-9]
        return np.unique(np.append(0.0, jumps.round(8)))

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        """Edges of intervals on which h is smooth, and H at each."""
        edges, totals = np.zeros(1), np.zeros(1)
        while edges[-1] < OLDEST_AGE and totals[-1] < _PAST_NEED:
            stretch = np.linspace(edges[-1], max(2 * edges[-1], 16), 513)
            edges = np.append(edges, finer := self._subdivided(stretch)[1:])
            areas = self._integral(edges[-len(finer) - 1 : -1], finer)
            totals = np.append(totals, totals[-1] + np.cumsum(areas))
        finite = np.isfinite(totals)
        return edges[finite], totals[finite]

    def _subdivided(self, edges: Floats) -> Floats:
        """Halve each interval until halving no longer changes its integral."""
        low, high = edges[:-1], edges[1:]
        while len(low):
            middle = (low + high) / 2
            whole = self._integral(low, high)
            halves = self._integral(low, middle) + self._integral(middle, high)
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
            low, high = np.append(low[rough], middle[rough]), np.append(middle[rough], high[rough])
        return edges

    def _integral(self, low: Floats, high: Floats) -> Floats:
        width = np.asarray(high - low)
        heights = self._h(np.asarray(low)[..., None] + width[..., None] * _NODES)
        return width * np.where(width > 0, heights @ _WEIGHTS, 0.0)


def _lobatto_rule(order: int) -> tuple[Floats, Floats]:
    """Nodes and weights on (0, 1). Having nodes at the ends, it cannot miss a jump near one."""
    polynomial = legendre.Legendre.basis(order)
    nodes = np.concatenate([[-1.0], polynomial.deriv().roots().real, [1.0]])
    weights = 1 / (order * (order + 1) * polynomial(nodes) ** 2)
    return np.clip((nodes + 1) / 2, 1e-14, 1 - 1e-14), weights


_NODES, _WEIGHTS = _lobatto_rule(7)


def _evaluate(function: Callable[..., Any], ages: Floats) -> Floats:
    """Call a function written for arrays, or for one number at a time."""

    def at_one_age(age: float) -> float:
        with suppress(OverflowError, ZeroDivisionError):
            return float(function(float(age)))
        return math.inf

    with np.errstate(all="ignore"):
        values = None
        with suppress(TypeError, ValueError):
            values = np.asarray(function(ages), dtype=float)
        if values is None or values.shape != ages.shape:
            values = np.vectorize(at_one_age, otypes=[float])(ages)
    for index in np.flatnonzero(~(values >= 0)):
        raise CohortsimError(
            f"The function gives {values.flat[index]:g} at age {ages.flat[index]:g}. "
            "A hazard must be 0 or more at every age."
        )
    return values
