"""Weighted least squares within bounds, on a function that is costly and may have no value."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from cohortsim.support.arrays import Flags, Floats

_FIRST_STEP = 0.5
_MOST_STEPS = 100
_LEAST_PART = 0.05  # Of a direction in which no target moves, for a key to be named.


class Precision(NamedTuple):
    """How finely a function's values can be trusted."""

    step: float
    """For the differences that give its slopes."""
    is_noisy: bool
    """Whether those must be taken on both sides."""
    near: float
    """The search stops once each relative miss is below this."""
    settled: float
    """It also stops once the sum of squares or the coordinates change by less than this share."""
    stalled: float
    """If it should bring that sum to 0, it gives up once a step gains less than this share."""
    flat: float
    """A relative slope below this is none."""
    parallel: float
    """Slopes that differ in direction by less than this are the same."""


EXACT = Precision(
    step=1e-5, is_noisy=False, near=1e-10, settled=1e-9, stalled=1e-7, flat=1e-6, parallel=1e-4
)
ON_A_LATTICE = EXACT._replace(step=1e-4, near=1e-8, settled=1e-7, stalled=3e-3, flat=1e-5)
SIMULATED = Precision(
    step=0.02, is_noisy=True, near=1e-5, settled=1e-4, stalled=1e-3, flat=1e-4, parallel=5e-3
)


class NoSlope(Exception):
    """Raised when the function has no value on either side of a point, in one coordinate."""

    def __init__(self, point: Floats, position: int) -> None:
        self.point = point
        self.position = position


class _Arrived(Exception):
    """Stops SciPy's search, which has no test for being near enough."""

    def __init__(self, point: Floats) -> None:
        self.point = point


class Outcome(NamedTuple):
    """Where a search ended."""

    point: Floats
    cost: float
    has_settled: bool


@dataclass(eq=False)
class Search:
    """Looks for the coordinates at which a function comes nearest to the wanted values."""

    function: Callable[[Floats], Floats]
    """Gives NaN where it has no value."""
    wanted: Floats
    weights: Floats
    sizes: Floats
    """Against which each miss is large or small."""
    lower: Floats
    upper: Floats
    precision: Precision
    _known: dict[bytes, Floats] = field(default_factory=dict)

    def values(self, point: Floats) -> Floats:
        """Call the function, once for each point."""
        key = point.tobytes()
        if key not in self._known:
            self._known[key] = self.function(point)
        return self._known[key]

    def from_point(self, start: Floats, offset: Floats | float = 0.0) -> Outcome:
        """Search from a point at which the function has values, with `offset` added to them."""
        scales = np.sqrt(self.weights / (self.weights * self.sizes**2).max())

        def misses(point: Floats) -> Floats:
            miss = self.values(point) + offset - self.wanted
            if (abs(miss) <= self.precision.near * self.sizes).all():
                raise _Arrived(point)
            return miss * scales

        def slopes(point: Floats) -> Floats:
            found = self.slopes(point, self.precision.step, both_sides=self.precision.is_noisy)
            if not found.any():
                raise _Arrived(point)
            return found * scales[:, None]

        is_fit = len(self.wanted) > len(start)
        # SciPy's first step is as long as its start is far from 0, so the start is put at 0.
        try:
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                result = least_squares(
                    lambda move: misses(start + move),
                    np.zeros(len(start)),
                    lambda move: slopes(start + move),
                    bounds=(self.lower - start, self.upper - start),
                    x_scale=_FIRST_STEP,
                    ftol=self.precision.settled if is_fit else self.precision.stalled,
                    xtol=self.precision.settled,
                    gtol=1e-15,
                    max_nfev=_MOST_STEPS,
                )
            point = start + result.x
            has_settled = bool(result.success)
        except _Arrived as arrival:
            point = arrival.point
            has_settled = True
        cost = np.sum(((self.values(point) + offset - self.wanted) * scales) ** 2)
        return Outcome(point, float(cost), has_settled)

    def slopes(self, point: Floats, step: float, *, both_sides: bool) -> Floats:
        """Find each value's slope in each coordinate, by differences that stay within bounds."""
        columns = []
        for position in range(len(point)):
            sides = []
            for move in (step, -step):
                beside = point.copy()
                beside[position] += move
                is_inside = self.lower[position] <= beside[position] <= self.upper[position]
                if is_inside and np.isfinite(self.values(beside)).all():
                    sides.append(beside)
                if sides and not both_sides:
                    break
            if not sides:
                raise NoSlope(point, position)
            one, other = [*sides, point][:2]
            columns.append((self.values(one) - self.values(other)) / (one - other)[position])
        return np.column_stack(columns)

    @property
    def clear_step(self) -> float:
        """A step that is wide enough for rounding not to show in a slope."""
        return max(self.precision.step, 2e-3)

    def clear_slopes(self, point: Floats) -> Floats:
        """Find the slopes by which to judge an outcome."""
        return self.slopes(point, self.clear_step, both_sides=True)

    def determines(self, point: Floats) -> bool:
        """Tell whether each coordinate moves the values in a way of its own."""
        is_idle = self.idle(point)
        return not (is_idle.any() or self.confounded(point, ~is_idle).any())

    def idle(self, point: Floats) -> Flags:
        """Mark the coordinates that move no value."""
        relative = self.clear_slopes(point) / self.sizes[:, None]
        return abs(relative).max(axis=0) < self.precision.flat

    def confounded(self, point: Floats, among: Flags) -> Flags:
        """Mark those of some coordinates whose changes can cancel out in every value."""
        marked = np.zeros(len(point), bool)
        if among.any():
            relative = (self.clear_slopes(point) / self.sizes[:, None])[:, among]
            relative /= np.linalg.norm(relative, axis=0)
            squares, directions = np.linalg.eigh(relative.T @ relative)
            flat = directions[:, squares < self.precision.parallel**2]
            marked[among] = np.linalg.norm(flat, axis=1) > _LEAST_PART
        return marked
