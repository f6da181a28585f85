"""Net survival under each assumption, as a function of the rows' weights.

Each assumption works in either of two forms, the product-limit and the actuarial one.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError
from cohortsim.estimators.age_grid import AgeGrid
from cohortsim.estimators.curves import read_lines
from cohortsim.estimators.incidence import incidences
from cohortsim.estimators.inputs import (
    ROUNDING,
    Sample,
    as_numbers,
    merge_close_times,
    refuse_rows,
)
from cohortsim.estimators.interval_counts import IntervalRows, net_q
from cohortsim.estimators.risk_table import Positions, RiskTable, ratio, read_steps, sums_from
from cohortsim.support.arrays import Floats

MOST_LEVELS = 1000


class ProductLimit:
    """Steps at the exact times. The other causes are censoring."""

    name = "product-limit"

    def __init__(self, sample: Sample) -> None:
        rows = Positions.of(sample)
        self.time = rows.time
        self.tally = rows.tally

    def alike(self, sample: Sample) -> ProductLimit:
        """The same form, on other rows."""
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
        self.time = self._grid.edges[1:]
        self.tally = IntervalRows.of(self._grid).tally

    def alike(self, sample: Sample) -> Actuarial:
        """The same form and edges, on other rows."""
        return Actuarial(sample, self._grid.edges)

    def net(self, risk: RiskTable, events: Floats) -> Floats:
        return np.cumprod(1 - net_q(risk, events), dtype=float)

    def read(self, values: Floats, start: float, when: Floats) -> Floats:
        return read_lines(self._grid.edges, values, start, when, outlived=self._grid.outlived)


Form = ProductLimit | Actuarial


class Independence:
    """The classic estimator. `cause` counts from 1."""

    name = "independence"

    def __init__(self, sample: Sample, form: Form, cause: int) -> None:
        self.sample = sample
        self.form = form
        self.cause = cause
        self.time = form.time
        self.followed_until = float(sample.time.max())

    def net(self, weights: Floats) -> Floats:
        """Net survival at each of `time`, if the rows had these weights."""
        return self._classic(self.form.tally(weights))

    def observable(self) -> Floats:
        """The global and the crude probability, which need no assumption."""
        return self._observable(self.form.tally(self.sample.row_weights))

    def read(self, values: Floats, start: float, when: Floats) -> Floats:
        return self.form.read(values, start, when)

    def _classic(self, risk: RiskTable) -> Floats:
        return self.form.net(risk, risk.exits[self.cause])

    def _observable(self, risk: RiskTable) -> Floats:
        return np.array([1 - risk.survival(), incidences(risk)[self.cause - 1]])


class ConditionalIndependence(Independence):
    """The classic estimator within each level of a covariate, weighted by the levels' shares."""

    name = "conditional independence"

    def __init__(self, sample: Sample, form: Form, cause: int, given: ArrayLike) -> None:
        super().__init__(sample, form, cause)
        self._codes, levels = sample.labelled(given, "given")
        if len(levels) > MOST_LEVELS:
            raise CohortsimError(
                f"given has {len(levels):,} levels, and the limit is {MOST_LEVELS:,}. "
                "Cut a continuous covariate into a few groups."
            )
        self._levels = range(len(levels))
        self.followed_until = min(float(sample.time[self._codes == k].max()) for k in self._levels)

    def net(self, weights: Floats) -> Floats:
        return self._mixture(weights, self._classic)

    def observable(self) -> Floats:
        return self._mixture(self.sample.row_weights, self._observable)

    def _mixture(self, weights: Floats, curves: Callable[[RiskTable], Floats]) -> Floats:
        """The mean of the levels' `curves`, each weighted by its size at the origin."""
        total = np.zeros(1)
        cohort = 0.0
        for level in self._levels:
            own = weights * (self._codes == level)
            risk = self.form.tally(own)
            size = self._size_at_origin(own, risk)
            total = total + size * curves(risk)
            cohort += size
        return total / cohort

    def _size_at_origin(self, weights: Floats, risk: RiskTable) -> float:
        """One who enters late stands also for those who did not live to enter."""
        if self.sample.entry is None:
            return float(weights.sum())
        reached = self.form.read(risk.survival(), 1.0, self.sample.entry)
        return float(np.nansum(ratio(weights, reached)))


class PartialIndependence(Independence):
    """T_j = min(U_j, V_j), where only the V depend on each other, and both are observed."""

    name = "partial independence"

    def __init__(self, sample: Sample, form: Form, cause: int, pair: Sequence[ArrayLike]) -> None:
        super().__init__(sample, form, cause)
        times = _dependent_times(sample, pair)
        own, other = times if cause == 1 else times[::-1]
        first = np.minimum(own, other)
        self._ties_seen = (own == other) & (first <= sample.time * (1 + ROUNDING))
        self._ties_seen &= sample.status > 0
        # What comes after the last exit tells nothing of U, and may be infinite.
        end = self.followed_until
        status = np.select([own < other, own > other], [1, 2], 3)
        status[first > end * (1 + ROUNDING)] = 0
        self._first = form.alike(Sample(np.minimum(first, end), status, (1, 2, 3)))
        self._own = np.argsort(own), np.sort(own)
        if isinstance(form, ProductLimit):
            self.time = np.union1d(np.union1d(form.time, self._first.time), own[own < end])

    def net(self, weights: Floats) -> Floats:
        risk = self._first.tally(weights)
        events = risk.exits[1] + self._share_of_ties(weights) * risk.exits[3]
        classic_v = self._on_time(self._first, self._first.net(risk, events))
        classic_t = self._on_time(self.form, super().net(weights))
        return np.minimum(self._marginal(weights) * ratio(classic_t, classic_v), 1.0)

    def observable(self) -> Floats:
        return np.array([self._on_time(self.form, row, 0.0) for row in super().observable()])

    def read(self, values: Floats, start: float, when: Floats) -> Floats:
        if isinstance(self.form, Actuarial):
            return self.form.read(values, start, when)
        return read_steps(self.time, values, start, when)

    def _on_time(self, form: Form, values: Floats, start: float = 1.0) -> Floats:
        if isinstance(form, Actuarial):
            return values
        return form.read(values, start, self.time)

    def _marginal(self, weights: Floats) -> Floats:
        """P(V > t) beside product-limit curves, and P(V >= t) at the edges of [a, b)."""
        order, ordered = self._own
        beyond = np.append(sums_from(weights[order]), 0.0)
        if isinstance(self.form, ProductLimit):
            return beyond[np.searchsorted(ordered, self.time * (1 + ROUNDING), "right")] / beyond[0]
        edges = np.minimum(self.time * (1 - ROUNDING), self.followed_until * (1 + ROUNDING))
        origin = np.searchsorted(ordered, self.form.origin * (1 - ROUNDING))
        return ratio(beyond[np.searchsorted(ordered, edges)], beyond[[origin]])

    def _share_of_ties(self, weights: Floats) -> float:
        """Where V_1 = V_2 they are shared out as among the tied rows whose cause is seen."""
        seen = weights * self._ties_seen
        if seen.any():
            return float(seen @ (self.sample.status == self.cause) / seen.sum())
        return 0.5


def _dependent_times(sample: Sample, pair: Sequence[ArrayLike]) -> tuple[Floats, ...]:
    """The two columns V of the rows kept, checked, with a finite time in place of never."""
    if sample.entry is not None and sample.entry.any():
        raise CohortsimError("Partial independence is not defined under delayed entry.")
    if len(sample.causes) != 2 or len(pair) != 2:
        raise CohortsimError(
            "Partial independence needs two causes, and dependent_times=(V1, V2) in their order. "
            f"There are {len(sample.causes)} cause(s) and {len(pair)} column(s)."
        )
    if sample.kept is None:
        kept = np.ones(len(sample), dtype=bool)
    else:
        kept = sample.kept
    exits = np.zeros(len(kept))
    exits[kept] = sample.time
    columns = [as_numbers(column, "dependent_times", rows=len(kept)) for column in pair]
    for column in columns:
        early = column * (1 + ROUNDING) < exits
        remedy = "A row's time is at most the smaller of its two dependent times."
        refuse_rows(early, column, "dependent_times", "is before the exit time", remedy)
    largest = 2 * float(exits.max()) + 1
    return merge_close_times(*(np.minimum(column[kept], largest) for column in columns))
