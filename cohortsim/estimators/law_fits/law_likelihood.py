"""The log likelihood of a law with proportional hazards, and its derivatives.

A law gives only h and H, so derivatives in its own parameters are central differences. Those in
the covariates' coefficients are exact.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple, Self

import numpy as np

from cohortsim.errors import CohortsimError
from cohortsim.estimators.law_fits.coordinates import Coordinates
from cohortsim.hazards.calculus import CERTAIN
from cohortsim.hazards.law_base import Ages, Law
from cohortsim.support.arrays import Floats, Ints

_ROWS_AT_ONCE = 8192  # Their working arrays stay in the processor's cache.
_STEP = 1.5e-4  # Balances a second difference's rounding against its truncation, at 1e-8 each.
_SHORTEST_STEP, _LONGEST_STEP = 1e-8, 1e-3


class Contribution(NamedTuple):
    """Each row's log likelihood, and its derivative in the log of the row's hazard ratio."""

    value: Floats
    slope: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Terms(ABC):
    """Rows whose likelihoods have one form. Every field has an entry for each row.

    Attributes:
        rows: Where each stands among all the rows of the fit.
        weights: How many times each counts.
        x: The covariates, a column each.
        offset: A known part of the log hazard ratio.
    """

    rows: Ints
    weights: Floats
    x: Floats
    offset: Floats | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def part(self, rows: slice) -> Self:
        """Some of the rows."""
        columns = {field.name: getattr(self, field.name) for field in fields(self)}
        chosen: dict[str, Any] = {
            name: column[rows] for name, column in columns.items() if column is not None
        }
        return replace(self, **chosen)

    def thinned(self, most: int) -> Self:
        """At most `most` evenly spaced rows, weighted to stand for all."""
        step = math.ceil(len(self) / most)
        few = self.part(slice(step // 2, None, step))
        weights = few.weights * (self.weights.sum() / few.weights.sum())
        return replace(few, weights=weights, x=np.asfortranarray(few.x))

    def log_ratio(self, coef: Floats) -> Floats:
        """The log of each row's hazard ratio."""
        log_ratio = self.x @ coef
        if self.offset is None:
            return log_ratio
        return log_ratio + self.offset

    @abstractmethod
    def expected(self, law: Law) -> Floats:
        """The events that the law expects of each row, at a hazard ratio of 1."""

    @abstractmethod
    def contribution(self, law: Law, log_ratio: Floats, ratio: Floats) -> Contribution:
        """The rows' log likelihoods, where their hazard is `ratio` times the law's."""

    @abstractmethod
    def curvature(self, law: Law, ratio: Floats, slope: Floats) -> Floats:
        """Minus the derivative of `slope` in the log ratio."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Censored(Terms):
    """No event from `entry` to `time`. The likelihood is S(time) / S(entry)."""

    time: Floats
    entry: Floats | None

    @cached_property
    def _time(self) -> Ages:
        return Ages(self.time)

    @cached_property
    def _entry(self) -> Ages | None:
        if self.entry is None:
            return None
        return Ages(self.entry)

    def expected(self, law: Law) -> Floats:
        return self._since_entry(law, law.H_at(self._time))

    def _since_entry(self, law: Law, total: Floats) -> Floats:
        if self._entry is None:
            return total
        return total - law.H_at(self._entry)

    def contribution(self, law: Law, log_ratio: Floats, ratio: Floats) -> Contribution:
        value = -ratio * self.expected(law)
        return Contribution(value, value)

    def curvature(self, law: Law, ratio: Floats, slope: Floats) -> Floats:
        return -slope


@dataclass(frozen=True, eq=False, kw_only=True)
class ExactEvents(Censored):
    """The event at `time`. The likelihood is h(time) S(time) / S(entry)."""

    def contribution(self, law: Law, log_ratio: Floats, ratio: Floats) -> Contribution:
        spent = ratio * self.expected(law)
        return Contribution(law.log_h_at(self._time) + log_ratio - spent, 1 - spent)

    def curvature(self, law: Law, ratio: Floats, slope: Floats) -> Floats:
        return 1 - slope


@dataclass(frozen=True, eq=False, kw_only=True)
class IntervalEvents(Censored):
    """The event between `time` and `upper`. The likelihood is (S(time) - S(upper)) / S(entry)."""

    upper: Floats

    @cached_property
    def _upper(self) -> Ages:
        return Ages(self.upper)

    def contribution(self, law: Law, log_ratio: Floats, ratio: Floats) -> Contribution:
        before, within = self._spent(law, ratio)
        chance = -np.expm1(-within)
        return Contribution(np.log(chance) - before, within * (1 - chance) / chance - before)

    def curvature(self, law: Law, ratio: Floats, slope: Floats) -> Floats:
        before, within = self._spent(law, ratio)
        pull = within / np.expm1(within)
        return before + pull * (pull + within - 1)

    def _spent(self, law: Law, ratio: Floats) -> tuple[Floats, Floats]:
        """The cumulative hazard before the interval, and within it."""
        at_start = law.H_at(self._time)
        within = ratio * (law.H_at(self._upper) - at_start)
        return ratio * self._since_entry(law, at_start), np.minimum(within, CERTAIN)


class Point(NamedTuple):
    """The log likelihood at some coordinates, its gradient, and minus its second derivatives."""

    coordinates: Floats
    value: float
    score: Floats
    information: Floats


@dataclass(frozen=True, eq=False)
class LawLikelihood:
    """A function of the law's coordinates, followed by one coefficient for each covariate.

    Attributes:
        events: The total weight of the events: the scale of the likelihood and its derivatives.
    """

    terms: Sequence[Terms]
    coordinates: Coordinates
    events: float

    def value(self, point: Floats) -> float:
        """The log likelihood, which is minus infinity where the law or the data are impossible."""
        try:
            law = self.coordinates.law_at(point)
        except (CohortsimError, OverflowError):
            return -math.inf
        total = 0.0
        for terms, log_ratio, ratio in self._chunks(point):
            total += float(terms.weights @ terms.contribution(law, log_ratio, ratio).value)
        if math.isfinite(total):
            return total
        return -math.inf

    def at(self, point: Floats, near: Point | None = None) -> Point | None:
        """The likelihood with its derivatives, or None where they are not finite.

        The information at a point `near` this one sets the steps of the differences.
        """
        own = len(self.coordinates)
        steps = self._steps(near)
        try:
            law = self.coordinates.law_at(point)
            neighbours = [self._either_side(point, step) for step in steps]
            diagonals = {
                (i, j): self._either_side(point, steps[i] + steps[j])
                for i, j in combinations(range(own), 2)
            }
        except (CohortsimError, OverflowError):
            return None

        value = 0.0
        score = np.zeros(len(point))
        information = np.zeros((len(point), len(point)))
        for terms, log_ratio, ratio in self._chunks(point):
            weights = terms.weights
            here = terms.contribution(law, log_ratio, ratio)
            twice = 2 * here.value
            value += float(weights @ here.value)
            score[own:] += (weights * here.slope) @ terms.x
            curvature = weights * terms.curvature(law, ratio, here.slope)
            information[own:, own:] += (terms.x.T * curvature) @ terms.x
            for i, laws in enumerate(neighbours):
                ahead, behind = (terms.contribution(each, log_ratio, ratio) for each in laws)
                score[i] += weights @ (ahead.value - behind.value) / 2
                information[i, i] += weights @ (twice - ahead.value - behind.value)
                information[i, own:] += (weights * (behind.slope - ahead.slope)) @ terms.x / 2
            for (i, j), laws in diagonals.items():
                ahead, behind = (terms.contribution(each, log_ratio, ratio) for each in laws)
                information[i, j] += weights @ (twice - ahead.value - behind.value)

        # Along a diagonal the second difference is I(i, i) + 2 I(i, j) + I(j, j).
        for i, j in diagonals:
            information[i, j] = (information[i, j] - information[i, i] - information[j, j]) / 2
        information = np.triu(information) + np.triu(information, 1).T
        if not (math.isfinite(value) and np.isfinite(information).all()):
            return None
        per_step = np.eye(len(point))
        per_step[:own, :own] = np.linalg.inv(steps)
        return Point(point, value, per_step @ score, per_step @ information @ per_step.T)

    def row_scores(self, maximum: Point) -> Floats:
        """Each row's part in the score, times its weight.

        With no second differences to take, the steps are shorter and the scores more exact.
        """
        point = maximum.coordinates
        own = len(self.coordinates)
        steps = self._steps(maximum) / 10
        law = self.coordinates.law_at(point)
        neighbours = [self._either_side(point, step) for step in steps]
        scores = np.zeros((sum(map(len, self.terms)), len(point)), order="F")
        for terms, log_ratio, ratio in self._chunks(point):
            differences = []
            for laws in neighbours:
                ahead, behind = (terms.contribution(each, log_ratio, ratio) for each in laws)
                differences.append((ahead.value - behind.value) / 2)
            scores[terms.rows, :own] = (np.linalg.inv(steps) @ differences * terms.weights).T
            slope = terms.contribution(law, log_ratio, ratio).slope
            scores[terms.rows, own:] = terms.x * (terms.weights * slope)[:, None]
        return scores

    def _chunks(self, point: Floats) -> Iterator[tuple[Terms, Floats, Floats]]:
        """The rows, some thousands at a time, with their log hazard ratios and ratios."""
        coef = point[len(self.coordinates) :]
        for terms in self.terms:
            for start in range(0, len(terms), _ROWS_AT_ONCE):
                chunk = terms
                if len(terms) > _ROWS_AT_ONCE:
                    chunk = terms.part(slice(start, start + _ROWS_AT_ONCE))
                log_ratio = chunk.log_ratio(coef)
                yield chunk, log_ratio, np.exp(log_ratio)

    def _steps(self, near: Point | None) -> Floats:
        """A step in each row: along the likelihood's own axes, and shorter where it is sharper."""
        own = len(self.coordinates)
        if near is None:
            return _STEP * np.eye(own)
        sharpness, axes = np.linalg.eigh(near.information[:own, :own] / self.events)
        lengths = np.clip(_STEP / np.sqrt(np.abs(sharpness)), _SHORTEST_STEP, _LONGEST_STEP)
        return (axes * lengths).T

    def _either_side(self, point: Floats, step: Floats) -> tuple[Law, Law]:
        centre = point[: len(step)]
        return self.coordinates.law_at(centre + step), self.coordinates.law_at(centre - step)
