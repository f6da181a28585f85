"""Who is at risk at each event time, with what weight.

Every model here is a partial likelihood over layers of rows. Cox has one layer. Fine-Gray adds
the rows that stay at risk after a competing event, and the piecewise-exponential model adds
the parts of intervals.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cohortsim.errors import CohortsimError
from cohortsim.estimators.regression import kernels
from cohortsim.estimators.regression.sample import Rows, take_rows
from cohortsim.support.arrays import Floats, Ints

MOST_PAIRS = 2_000_000_000
_ROWS_IN_CACHE = 4096


def dot(matrix: Floats, vector: Floats) -> Floats:
    """matrix @ vector without BLAS, whose threads cost far more than this on a busy machine."""
    return np.einsum("ij,j->i", matrix, vector)


def weighted_squares(x: Floats, weights: Floats) -> Floats:
    """x' diag(weights) x, without a copy of x."""
    total = np.zeros((x.shape[1], x.shape[1]))
    for start in range(0, len(x), _ROWS_IN_CACHE):
        block = slice(start, start + _ROWS_IN_CACHE)
        total += (x[block].T * weights[block]) @ x[block]
    return total


@dataclass(frozen=True)
class Grid:
    """The times at which the baseline hazard has a step, stratum after stratum."""

    times: Floats
    strata: Ints

    def __len__(self) -> int:
        return len(self.times)

    def passed(self, strata: Ints, times: Floats | float) -> Ints:
        """The number of the first step after `times`, or where the next stratum starts."""
        if not (self.strata.any() or strata.any()):
            found = np.searchsorted(self.times, times, "right")
            return found if found.ndim else np.full(len(strata), found)
        return np.searchsorted(_pairs(self.strata, self.times), _pairs(strata, times), "right")


def _pairs(strata: Ints, times: Floats | float) -> NDArray[np.complex128]:
    """NumPy orders complex numbers by their real part, and then by their imaginary part."""
    pairs = strata.astype(complex)
    pairs.imag = times
    return pairs


@dataclass(frozen=True)
class Layer:
    """Rows that count `weights[i] * scale[k]` at the steps `first[i] <= k < stop[i]`."""

    rows: Ints | slice
    x: Floats
    weights: Floats
    first: Ints
    stop: Ints
    scale: Floats
    clock: Floats | None

    def relative_risks(self, coef: Floats) -> Floats:
        risk = dot(self.x, coef)
        risk[self._never_at_risk] = 0.0  # A wild value there could overflow, and must not matter.
        return np.multiply(np.exp(risk, out=risk), self.weights, out=risk)

    def add_sums(self, coef: Floats, risk: Floats, sums: Floats) -> None:
        """At each step, add the totals of risk * x and, last, of risk."""
        if self.clock is None:
            kernels.add_risk_sums(self.x, risk, self.first, self.stop, self.scale, sums)
        else:
            sums += kernels.clocked_risk_sums(*self._clocked(coef)) * self.scale[:, None]

    def second_moments(self, coef: Floats, risk: Floats, hazard: Floats) -> Floats:
        """The total of x x' over expected events."""
        if self.clock is not None:
            return kernels.clocked_second_moments(*self._clocked(coef), hazard * self.scale)
        return weighted_squares(self.x, risk * self._while_at_risk(hazard))

    def expectations(
        self, coef: Floats, risk: Floats, hazard: Floats, mean_hazard: Floats
    ) -> Iterator[Floats]:
        """Each row's expected number of events, and then each column of its expected score."""
        if self.clock is not None:
            steps = hazard * self.scale, mean_hazard * self.scale[:, None]
            yield from kernels.clocked_expectations(*self._clocked(coef), *steps).T
            return
        expected = risk * self._while_at_risk(hazard)
        yield expected
        for column, means in zip(self.x.T, mean_hazard.T, strict=True):
            yield column * expected - risk * self._while_at_risk(means)

    @cached_property
    def _never_at_risk(self) -> Ints:
        return np.flatnonzero(self.first == self.stop)

    def _while_at_risk(self, steps: Floats) -> Floats:
        return kernels.while_at_risk(steps * self.scale, self.first, self.stop)

    def _clocked(self, coef: Floats) -> tuple[Floats, Any, Floats, Floats, Ints, Ints]:
        return np.ascontiguousarray(self.x), self.clock, coef, self.weights, self.first, self.stop


@dataclass(frozen=True)
class RiskSets:
    """The events of one cause, in the order of their steps, and the rows that they are set against.

    Where a term involves time, a row's covariates at step k are `x * clock[k]`.
    """

    sample: Rows
    grid: Grid
    clock: Floats | None
    event_rows: Ints
    event_steps: Ints
    event_x: Floats
    event_weights: Floats
    event_shares: Floats  # Tied events share their weight equally.
    bounds: Ints
    efron: bool
    layers: tuple[Layer, ...] = ()

    @classmethod
    def empty(cls, sample: Rows, grid: Grid, rows: Ints, steps: Ints, *, efron: bool) -> RiskSets:
        clock = sample.design.clock(grid.times)
        x = take_rows(sample.x, rows)
        if clock is not None:
            clock = np.ascontiguousarray(clock)
            x *= clock[steps]
        counts, weights = np.bincount(steps, minlength=len(grid)), sample.weights[rows]
        shares = totals_by(steps, weights, len(grid))[steps] / counts[steps]
        bounds = np.append(0, counts.cumsum())
        return cls(sample, grid, clock, rows, steps, x, weights, shares, bounds, efron)

    @classmethod
    def of_cause(cls, sample: Rows, status: int, *, efron: bool) -> RiskSets:
        """Each row is at risk on (entry, exit], within its stratum."""
        rows = np.flatnonzero(sample.status == status)
        times, strata = sample.exit[rows], sample.strata[rows]
        is_new = np.ones(len(rows), dtype=bool)
        is_new[1:] = (times[1:] != times[:-1]) | (strata[1:] != strata[:-1])
        grid = Grid(times[is_new], strata[is_new])
        first = grid.passed(sample.strata, -np.inf if sample.entry is None else sample.entry)
        stop = grid.passed(sample.strata, sample.exit)
        return cls.empty(sample, grid, rows, is_new.cumsum() - 1, efron=efron).adding(first, stop)

    def adding(
        self,
        first: Ints,
        stop: Ints,
        *,
        rows: Ints | None = None,
        share: Floats | None = None,
        scale: Floats | None = None,
    ) -> RiskSets:
        """With one more layer: `rows` of the sample, each with `share` of its weight."""
        if self.clock is not None and (pairs := int((stop - first).sum())) > MOST_PAIRS:
            raise CohortsimError(
                "A term in time is worked out for each row at each event time. Here that is "
                f"{pairs:,} pairs, and the limit is {MOST_PAIRS:,}. Round the times, or split the "
                "rows at a few ages."
            )
        chosen = slice(None) if rows is None else rows
        weights = self.sample.weights[chosen]
        layer = Layer(
            rows=chosen,
            x=self.sample.x if rows is None else take_rows(self.sample.x, rows),
            weights=weights if share is None else weights * share,
            first=first,
            stop=stop,
            scale=np.ones(len(self.grid)) if scale is None else scale,
            clock=self.clock,
        )
        return replace(self, layers=(*self.layers, layer))

    @cached_property
    def tied(self) -> tuple[Ints, Floats]:
        """The events to which Efron's rule applies, and m / d for the m-th of d, from 0."""
        counts = np.diff(self.bounds)[self.event_steps]
        events = np.flatnonzero((counts > 1) & self.efron)
        return events, (events - self.bounds[self.event_steps[events]]) / counts[events]

    def over_ties(self, per_tied_event: Floats) -> Floats:
        """For each tied event, the total over the events of its step."""
        step = np.cumsum(self.tied[1] == 0) - 1
        return totals_by(step, per_tied_event, len(step))[step]

    def by_step(self, per_event: Floats) -> Floats:
        """Totals over the events of each step."""
        return totals_by(self.event_steps, per_event, len(self.grid))


def totals_by(groups: Ints, values: Floats, size: int) -> Floats:
    """The totals of the rows of `values` in each of `size` groups."""
    if values.ndim == 1:
        return np.bincount(groups, values, size).astype(float, copy=False)
    totals = np.empty((size, values.shape[1]), order="F")
    for j, column in enumerate(values.T):
        totals[:, j] = np.bincount(groups, column, size)
    return totals
