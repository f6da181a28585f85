"""Robust (infinitesimal-jackknife) variances at every time at once, in linear time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cohortsim.estimators.inputs import Sample
from cohortsim.estimators.risk_table import Positions, RiskTable, ratio, sums_by
from cohortsim.support.arrays import Floats


@dataclass(frozen=True)
class Residuals:
    """Each row's running sum of a(t) (dN(t) - Y(t) d(t) / n(t)).

    While a row is at risk its sum is `offset - drift[t]`. From its exit on, it is `final`.
    """

    drift: Floats
    offset: Floats
    final: Floats

    def __add__(self, other: Residuals) -> Residuals:
        return Residuals(
            self.drift + other.drift, self.offset + other.offset, self.final + other.final
        )


class Influence:
    """How far each row moves an estimate. Rows count as independent."""

    def __init__(self, sample: Sample, risk: RiskTable) -> None:
        self._rows = Positions.of(sample)
        self._risk = risk
        self._squares = sample.row_weights**2

    def residuals(self, coefficient: Floats, cause: int | None = None) -> Residuals:
        """The residuals of one cause (numbered from 1) or of all, with a(t) = `coefficient`."""
        rows, risk = self._rows, self._risk
        events = risk.events if cause is None else risk.exits[cause]
        failed = rows.status > 0 if cause is None else rows.status == cause
        drift = np.cumsum(coefficient * ratio(events, risk.at_risk))
        offset = np.zeros(len(failed)) if rows.first is None else np.append(0, drift)[rows.first]
        final = offset - drift[rows.last] + failed * coefficient[rows.last]
        return Residuals(drift, offset, final)

    def covariance(self, one: Residuals, other: Residuals) -> Floats:
        """The sum over rows of weight squared times both residuals, at each time."""
        rows, squares = self._rows, self._squares
        gone = sums_by(rows.last, squares * one.final * other.final, len(rows.time))
        return (
            np.cumsum(gone)
            + rows.staying(squares * one.offset * other.offset)
            - one.drift * rows.staying(squares * other.offset)
            - other.drift * rows.staying(squares * one.offset)
            + one.drift * other.drift * rows.staying(squares)
        )

    def final_variance(self, coefficient: Floats) -> float:
        """The last value of `variance`, at less cost."""
        return float(self._squares @ self.residuals(coefficient).final ** 2)

    def variance(self, coefficient: Floats, cause: int | None = None) -> Floats:
        residuals = self.residuals(coefficient, cause)
        return np.maximum(self.covariance(residuals, residuals), 0.0)
