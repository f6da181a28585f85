"""The product-limit and the actuarial form of the classic net estimator."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from cohortsim.estimators.age_grid import AgeGrid
from cohortsim.estimators.curves import read_lines
from cohortsim.estimators.inputs import Sample
from cohortsim.estimators.interval_counts import IntervalRows, net_q
from cohortsim.estimators.risk_table import Positions, RiskTable, read_steps
from cohortsim.support.arrays import Floats


class ProductLimit:
    """Steps at the exact times. The other causes are censoring."""

    name = "product-limit"

    def __init__(self, sample: Sample) -> None:
        rows = Positions.of(sample)
        self.time, self.tally = rows.time, rows.tally

    def alike(self, sample: Sample) -> ProductLimit:
        return ProductLimit(sample)

    def net(self, risk: RiskTable, events: Floats) -> Floats:
        return risk.survival(events)

    def read(self, values: Floats, start: float, when: Floats) -> Floats:
        return read_steps(self.time, values, start, when)


class Actuarial:
    """Straight lines between edges. The other causes are withdrawals, at risk for half."""

    name = "actuarial"

    def __init__(self, sample: Sample, ages: ArrayLike | None) -> None:
        self._grid = AgeGrid.of(sample, ages, "left")
        self.origin = self._grid.edges[0]
        self.time, self.tally = self._grid.edges[1:], IntervalRows.of(self._grid).tally

    def alike(self, sample: Sample) -> Actuarial:
        return Actuarial(sample, self._grid.edges)

    def net(self, risk: RiskTable, events: Floats) -> Floats:
        return np.cumprod(1 - net_q(risk, events), dtype=float)

    def read(self, values: Floats, start: float, when: Floats) -> Floats:
        return read_lines(self._grid.edges, values, start, when, outlived=self._grid.outlived)


Form = ProductLimit | Actuarial
