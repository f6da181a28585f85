"""Sums over rows that are each at risk for a run of steps of the baseline hazard."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cohortsim.estimators.regression import kernels
from cohortsim.estimators.regression.rows import take_rows
from cohortsim.support.arrays import Flags, Floats, Ints

_ROWS_IN_CACHE = 4096
# Running totals keep their digits while log relative risks are no further apart than this.
_WIDEST_SPREAD = 50.0
_BAND_WIDTH = 25.0
_MOST_BANDS = 40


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
class Layer:
    """Rows that count `weights[i] * scale[k]` at the steps `first[i] <= k < stop[i]`.

    With a `clock`, a row's covariates at step k are `x * clock[k]`. Its risk then changes from
    step to step, so the methods work it out from `coef` and ignore the `risk` that they are given.
    """

    number: int
    rows: Ints | slice
    x: Floats
    offset: Floats | None
    weights: Floats
    first: Ints
    stop: Ints
    scale: Floats
    clock: Floats | None

    def predictor(self, coef: Floats) -> Floats:
        """Each row's log relative risk."""
        predictor = dot(self.x, coef)
        if self.offset is not None:
            predictor += self.offset
        predictor[self._never_at_risk] = 0.0  # A wild value there must not matter.
        return predictor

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

    def expected_events(self, coef: Floats, risk: Floats, hazard: Floats) -> Floats:
        """Each row's expected number of events under the steps `hazard`."""
        if self.clock is not None:
            return next(self.expectations(coef, risk, hazard, np.zeros_like(self.clock)))
        return risk * self._while_at_risk(hazard)

    def expectations(
        self, coef: Floats, risk: Floats, hazard: Floats, mean_hazard: Floats
    ) -> Iterator[Floats]:
        """Each row's expected number of events, and then each column of its expected score."""
        if self.clock is not None:
            steps = hazard * self.scale, mean_hazard * self.scale[:, None]
            yield from kernels.clocked_expectations(*self._clocked(coef), *steps).T
            return
        expected = self.expected_events(coef, risk, hazard)
        yield expected
        for column, means in zip(self.x.T, mean_hazard.T, strict=True):
            yield column * expected - risk * self._while_at_risk(means)

    def part(self, chosen: Ints) -> Layer:
        """The layer of some of these rows."""
        return replace(
            self,
            rows=chosen if isinstance(self.rows, slice) else self.rows[chosen],
            x=take_rows(self.x, chosen),
            offset=None if self.offset is None else self.offset[chosen],
            weights=self.weights[chosen],
            first=self.first[chosen],
            stop=self.stop[chosen],
        )

    @cached_property
    def occupied(self) -> Flags:
        """Whether any row counts at each step."""
        size = len(self.scale) + 1
        counted = self.weights > 0
        change = np.bincount(self.first, counted, size) - np.bincount(self.stop, counted, size)
        return (change.cumsum()[:-1] > 0) & (self.scale > 0)

    @cached_property
    def _never_at_risk(self) -> Ints:
        return np.flatnonzero(self.first == self.stop)

    def _while_at_risk(self, steps: Floats) -> Floats:
        return kernels.while_at_risk(steps * self.scale, self.first, self.stop)

    def _clocked(self, coef: Floats) -> tuple[Floats, Any, Floats, Floats, Ints, Ints]:
        if self.offset is None:
            weights = self.weights
        else:
            weights = self.weights * np.exp(self.offset)
        return np.ascontiguousarray(self.x), self.clock, coef, weights, self.first, self.stop


def relative_risks(
    layers: Sequence[Layer], coef: Floats
) -> tuple[list[tuple[Layer, Floats]], Floats | None]:
    """Each layer with its rows' weighted relative risks, and the shift of each step, if any.

    One wild covariate, such as a code of 9999, can give a row a risk that no float holds. The
    layers are then cut into bands of like risk, and each step is measured against the highest
    band at risk there. The shift is the log relative risk of that band.
    """
    predictors = [layer.predictor(coef) for layer in layers]
    highest = max(predictor.max(initial=0.0) for predictor in predictors)
    lowest = min(predictor.min(initial=0.0) for predictor in predictors)
    if layers[0].clock is None and _WIDEST_SPREAD < highest - lowest < np.inf:
        levels = [np.round(predictor / _BAND_WIDTH) * _BAND_WIDTH for predictor in predictors]
        if len(np.unique(np.concatenate(levels))) <= _MOST_BANDS:
            return _in_bands(layers, predictors, levels)
    for layer, predictor in zip(layers, predictors, strict=True):
        np.exp(predictor, out=predictor)
        predictor *= layer.weights
    return list(zip(layers, predictors, strict=True)), None


def _in_bands(
    layers: Sequence[Layer], predictors: Sequence[Floats], levels: Sequence[Floats]
) -> tuple[list[tuple[Layer, Floats]], Floats]:
    """As `relative_risks`, given the level of the band that each row is in."""
    bands = []
    shift = np.full(len(layers[0].scale), -np.inf)
    for layer, predictor, row_levels in zip(layers, predictors, levels, strict=True):
        for level in np.unique(row_levels):
            chosen = np.flatnonzero(row_levels == level)
            band = layer.part(chosen)
            bands.append((band, level, band.weights * np.exp(predictor[chosen] - level)))
            shift[band.occupied] = np.maximum(shift[band.occupied], level)
    shift[np.isinf(shift)] = 0.0
    at_risk = []
    for band, level, risk in bands:
        factor = np.exp(np.where(band.occupied, level - shift, -np.inf))
        at_risk.append((replace(band, scale=band.scale * factor), risk))
    return at_risk, shift
