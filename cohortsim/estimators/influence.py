"""Robust and design-based variances of curves and tables, at every time at once.

A row's influence value is the derivative of an estimate with respect to that row's weight. The
variance is built from the totals of weight times influence over independent units: rows, people,
or a survey's clusters. A matrix of every unit by every time would not fit in memory, so the
classes here carry running sums instead.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cohortsim.estimators.inputs import Sample
from cohortsim.estimators.risk_table import Positions, RiskTable, ratio, sums_by, sums_from
from cohortsim.support.arrays import Floats, Ints


class Grouping(NamedTuple):
    """A part of a variance: the sum over groups of rows of `factor` * (their total) ** 2."""

    group_of_row: Ints
    factor: Floats


class Units:
    """A sample's independent units: a survey's PSUs, or else its people, or else its rows."""

    def __init__(self, sample: Sample) -> None:
        self.design = sample.design
        self.weights = sample.row_weights
        self.are_rows = sample.design is None and sample.person is None
        if sample.design is not None:
            self.of_row = sample.design.psu
            self.count = len(sample.design.stratum_of_psu)
        else:
            if sample.person is None:
                self.of_row = np.arange(len(sample))
            else:
                self.of_row = sample.person
            self.count = int(self.of_row.max()) + 1
        self._sampling = sample.sampling
        self._halved = sample.halved_from is not None

    @cached_property
    def copies(self) -> Floats:
        """How many people each unit stands for, where the weights are counts."""
        copies = np.zeros(self.count)
        if self._halved:
            copies[self.of_row] = 2 * self.weights
        else:
            copies[self.of_row] = self.weights
        return copies

    @cached_property
    def factor(self) -> Floats:
        """What multiplies the square of each unit's total."""
        if self.design is not None:
            return self.design.stratum_factors[0][self.design.stratum_of_psu]
        if self._sampling:
            return np.ones(self.count)
        # A frequency weight w stands for w units, each with 1 / w of the total.
        return ratio(np.ones(self.count), self.copies)

    def groupings(self) -> list[Grouping]:
        """The parts of the variance: the units' squares, less those of a survey's strata."""
        parts = [Grouping(self.of_row, self.factor)]
        if self.design is not None:
            strata = self.design.stratum_of_psu[self.of_row]
            parts.append(Grouping(strata, -self.design.stratum_factors[1]))
        return parts

    def totals(self, influence: Floats) -> Floats:
        """Each unit's sum of weight times influence, from the rows' `influence` values."""
        return sums_by(self.of_row, self.weights * influence, self.count)

    def variance(self, totals: Floats) -> float:
        """The variance of an estimate, from its `totals`."""
        return float(self.covariance(totals[:, None])[0, 0])

    def covariance(self, totals: Floats) -> Floats:
        """The covariance of several estimates, whose `totals` are a column each."""
        if self.design is None:
            return (totals.T * self.factor) @ totals
        deviations = self.design.deviations(totals)
        return deviations.T @ deviations


@dataclass(frozen=True)
class Residuals:
    """Each row's running sum of a(t) (dN(t) - Y(t) d(t) / n(t)), for some coefficient a(t).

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
    """How far each row moves a step curve, and the variance that follows at each time."""

    def __init__(self, sample: Sample, risk: RiskTable) -> None:
        self.units = Units(sample)
        self.rows = Positions.of(sample)
        self._risk = risk

    @classmethod
    def if_needed(cls, sample: Sample, risk: RiskTable) -> Influence | None:
        """None where the rows are plain counts, for which the classic formulas hold."""
        if not sample.needs_influence:
            return None
        return cls(sample, risk)

    def residuals(self, coefficient: Floats, cause: int | None = None) -> Residuals:
        """The residuals of one cause (numbered from 1) or of all, with a(t) = `coefficient`."""
        rows, risk = self.rows, self._risk
        if cause is None:
            events, failed = risk.events, rows.status > 0
        else:
            events, failed = risk.exits[cause], rows.status == cause
        drift = np.cumsum(coefficient * ratio(events, risk.at_risk))
        if rows.first is None:
            offset = np.zeros(len(failed))
        else:
            offset = np.append(0, drift)[rows.first]
        final = offset - drift[rows.last] + failed * coefficient[rows.last]
        return Residuals(drift, offset, final)

    def variance(self, coefficient: Floats, cause: int | None = None) -> Floats:
        """At each time, the variance of an estimate whose influence values are these residuals."""
        residuals = self.residuals(coefficient, cause)
        return np.maximum(self.covariance(residuals, residuals), 0.0)

    def covariance(self, one: Residuals, other: Residuals) -> Floats:
        """At each time, the covariance of two estimates that have these influence values."""
        if not self.units.are_rows:
            return np.sum([part.covariance(one, other) for part in self._running_totals], axis=0)
        rows = self.rows
        squares = self.units.factor * self.units.weights**2
        gone = sums_by(rows.last, squares * one.final * other.final, len(rows.time))
        return (
            np.cumsum(gone)
            + rows.staying(squares * one.offset * other.offset)
            - one.drift * rows.staying(squares * other.offset)
            - other.drift * rows.staying(squares * one.offset)
            + one.drift * other.drift * rows.staying(squares)
        )

    @cached_property
    def _running_totals(self) -> list[_RunningTotals]:
        return [
            _RunningTotals(self.rows, self.units.weights, part) for part in self.units.groupings()
        ]


class _RunningTotals:
    """Sums over groups of rows of the products of their totals, at each time.

    A group's total of residuals is `fixed - drift[t] * at_risk`. Both `fixed` and its weight
    `at_risk` change only when one of its rows enters or leaves. So a sum over groups of their
    products needs one correction at each entry and exit, however many groups there are.
    """

    def __init__(self, rows: Positions, weights: Floats, grouping: Grouping) -> None:
        self._size = len(rows.time)
        self._weights = weights
        self._has_entries = rows.first is not None
        group, time, change = grouping.group_of_row, rows.last, -weights
        if rows.first is not None:
            group = np.concatenate([group, group])
            time = np.concatenate([rows.last, rows.first])
            change = np.concatenate([-weights, weights])
        self._order = np.argsort(group.astype(np.int64) * self._size + time)
        group = group[self._order]
        self._time = time[self._order]
        self._factor = grouping.factor[group]
        changes = np.bincount(group)
        self._first_of_group = (np.cumsum(changes) - changes)[group]
        running = np.append(0.0, np.cumsum(change[self._order]))
        at_the_end = running[np.cumsum(changes)[group]]  # When no one is left at risk.
        self._at_risk = _Change(running[:-1] - at_the_end, running[1:] - at_the_end)

    def covariance(self, one: Residuals, other: Residuals) -> Floats:
        fixed = self._fixed(one)
        if other is one:
            other_fixed = fixed
        else:
            other_fixed = self._fixed(other)
        return (
            np.cumsum(self._corrections(fixed, other_fixed))
            - one.drift * self._times_at_risk(other_fixed)
            - other.drift * self._times_at_risk(fixed)
            + one.drift * other.drift * self._times_at_risk(self._at_risk)
        )

    def _fixed(self, residuals: Residuals) -> _Change:
        change = self._weights * (residuals.final - residuals.offset)
        if self._has_entries:
            change = np.concatenate([change, self._weights * residuals.offset])
        running = np.append(0.0, np.cumsum(change[self._order]))
        at_the_start = running[self._first_of_group]
        return _Change(running[:-1] - at_the_start, running[1:] - at_the_start)

    def _corrections(self, one: _Change, other: _Change) -> Floats:
        """How much the sum over groups of `one` times `other` changes at each time."""
        change = one.after * other.after
        change -= one.before * other.before
        change *= self._factor
        return sums_by(self._time, change, self._size)

    def _times_at_risk(self, values: _Change) -> Floats:
        """Added up from the end, where it is zero, so that small late risk sets stay accurate."""
        return -np.append(sums_from(self._corrections(values, self._at_risk))[1:], 0.0)


class _Change(NamedTuple):
    """A group's running sum just before and just after each of its entries and exits."""

    before: Floats
    after: Floats


class IntervalTotals:
    """The units' totals of influence in each interval of a table, one interval at a time.

    A row is at risk from its `first` interval to its `last`. These may be -1 or `size`, which
    stand for the ages before and after the table.
    """

    def __init__(self, units: Units, first: Ints, last: Ints, size: int) -> None:
        self._units = units
        self._size = size
        present = np.flatnonzero(first <= last)
        self._starting = self._by_interval(present, first[present])
        self._ending = self._by_interval(present, last[present])

    def _by_interval(self, rows: Ints, interval: Ints) -> list[Ints]:
        counts = np.bincount(interval + 1, minlength=self._size + 2)
        return np.split(rows[np.argsort(interval, kind="stable")], np.cumsum(counts)[:-1])

    def sweep(
        self, whole: Floats, in_first: Floats, in_last: Floats, *, backwards: bool = False
    ) -> Iterator[Floats]:
        """Yield the totals of each interval in turn.

        Args:
            whole: By interval, the influence value of a row that is at risk all through it.
            in_first: By row, what is added to that in its first interval.
            in_last: By row, what is added to that in its last interval.
            backwards: Start from the last interval.
        """
        intervals = list(zip(range(-1, self._size + 1), self._starting, self._ending, strict=True))
        if backwards:
            intervals = [(j, ending, starting) for j, starting, ending in reversed(intervals)]
            in_first, in_last = in_last, in_first
        unit, weights = self._units.of_row, self._units.weights
        at_risk = np.zeros(self._units.count)
        for j, coming, going in intervals:
            np.add.at(at_risk, unit[coming], weights[coming])
            if 0 <= j < self._size:
                totals = whole[j] * at_risk
                np.add.at(totals, unit[coming], weights[coming] * in_first[coming])
                np.add.at(totals, unit[going], weights[going] * in_last[going])
                yield totals
            np.subtract.at(at_risk, unit[going], weights[going])
