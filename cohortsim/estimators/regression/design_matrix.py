"""From a formula's terms to columns of numbers, coded as R codes them."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError, choices_for
from cohortsim.estimators.inputs import as_labels
from cohortsim.estimators.regression.expressions import Columns, Expression, Learned
from cohortsim.estimators.regression.formula import MOST_COLUMNS, Formula, Term, term_name
from cohortsim.estimators.regression.transforms import Labels
from cohortsim.support.arrays import Floats, Ints

MOST_CELLS = 500_000_000


@dataclass(eq=False)
class Factor:
    """An expression, with what it learned from the data. Its first level is the reference."""

    expression: Expression
    of_time: bool
    learned: Learned = field(default_factory=dict)
    levels: tuple[Hashable, ...] | None = None
    width: int = 0

    def values(self, columns: Columns) -> Any:
        """The levels' codes, or numbers in `width` columns. The first call settles which."""
        value = self.expression.evaluate(columns, self.learned)
        if not self.width:
            return self._learn(value)
        if self.levels is not None:
            return self._codes(value.values if isinstance(value, Labels) else value, self.levels)
        if isinstance(value, Labels):
            raise CohortsimError(f"{self.expression.text} was fitted as numbers, but holds text.")
        return value.reshape(len(value), self.width)

    def column_name(self, index: int) -> str:
        if self.levels is not None:
            return f"{self.expression.stem}[{self.levels[index]}]"
        return self.expression.text + (f"[{index + 1}]" if self.width > 1 else "")

    def _learn(self, value: Any) -> Any:
        name = self.expression.text
        if not isinstance(value, Labels):
            self.width = 1 if value.ndim == 1 else value.shape[1]
            return value.reshape(len(value), self.width)
        if self.of_time:
            raise CohortsimError(f"{name}: for a step in time, write x:I(time > 5).")
        codes, found = pd.factorize(value.values, sort=True)
        order, labels = as_labels(np.asarray(found), name)
        levels = [labels[position] for position in order]
        if len(levels) < 2:
            raise CohortsimError(f"The term {name} is constant: always {levels[0]!r}. Drop it.")
        if value.reference is not None:
            if np.ndim(value.reference) or value.reference not in levels:
                raise self._unknown(value.reference, levels)
            place = levels.index(value.reference)
            levels.insert(0, levels.pop(place))
            codes = np.where(codes == place, 0, codes + (codes < place))
        self.levels, self.width = tuple(levels), len(levels)
        return codes

    def _codes(self, values: Any, levels: Sequence[Hashable]) -> Ints:
        codes, labels = as_labels(np.asarray(values), self.expression.text)
        for label in labels:
            if label not in levels:
                raise self._unknown(label, levels)
        return np.array([levels.index(label) for label in labels], dtype=np.intp)[codes]

    def _unknown(self, label: object, levels: Sequence[Hashable]) -> CohortsimError:
        return CohortsimError(
            f"{self.expression.text} has no level '{label!s:.40}' in the fitted data. "
            + choices_for(label, levels)
        )


@dataclass(frozen=True)
class Column:
    """The product of one column of each factor of a term."""

    term: str
    parts: tuple[tuple[Factor, int], ...]

    @property
    def name(self) -> str:
        return ":".join(factor.column_name(index) for factor, index in self.parts)

    @property
    def involves_time(self) -> bool:
        return any(factor.of_time for factor, _ in self.parts)


@dataclass(frozen=True)
class Design:
    """A factor that uses the `time` column is a function of time, not of a row's own exit."""

    columns: tuple[Column, ...]
    factors: tuple[Factor, ...]
    time: str

    @classmethod
    def learn(
        cls, formula: Formula, data: Columns, rows: Ints, time: str, event_times: Floats
    ) -> tuple[Design, Floats]:
        """The design of `formula`, and its matrix for `data`, which are `rows` of the table."""
        factors = {each: Factor(each, _is_of_time(each, time)) for each in formula.expressions}
        values = {
            factor: factor.values({time: event_times} if factor.of_time else data)
            for factor in factors.values()
        }
        columns = tuple(_columns(formula.terms, factors))
        if len(columns) * len(rows) > MOST_CELLS:
            raise CohortsimError(
                f"{len(rows):,} rows by {len(columns):,} columns is over the limit of "
                f"{MOST_CELLS:,} cells. Merge levels, or fit fewer terms."
            )
        design = cls(columns, tuple(factors.values()), time)
        return design, design._matrix(values, rows)

    @property
    def covariates(self) -> list[str]:
        """The columns of the data that are needed, time aside."""
        used = (name for factor in self.factors for name in factor.expression.columns)
        return [name for name in dict.fromkeys(used) if name != self.time]

    @property
    def involves_time(self) -> bool:
        return any(factor.of_time for factor in self.factors)

    @property
    def names(self) -> list[str]:
        """The name of each column."""
        return [column.name for column in self.columns]

    @property
    def adapts_to_data(self) -> bool:
        """Whether a column means something else in another sample, as a centred one does."""
        return any(memory for factor in self.factors for memory in factor.learned.values())

    def matrix(self, data: Columns, rows: Ints) -> Floats:
        """The columns for new data, without their functions of time."""
        return self._matrix({f: f.values(data) for f in self.factors if not f.of_time}, rows)

    def clock(self, times: Floats) -> Floats | None:
        """What each column is multiplied by at each of `times`, if any involves time."""
        if not self.involves_time:
            return None
        values = {f: f.values({self.time: times}) for f in self.factors if f.of_time}
        clock = self._products(values, len(times), of_time=True)
        if (bad := _first_not_finite(clock)) is not None:
            raise CohortsimError(
                f"The term {self.columns[bad[1]].name} is not finite at time {times[bad[0]]:g}, "
                "where there is an event. Shift the time, as in log(time + 1)."
            )
        return clock

    def _matrix(self, values: dict[Factor, Any], rows: Ints) -> Floats:
        x = self._products(values, len(rows), of_time=False)
        if (bad := _first_not_finite(x)) is not None:
            first = rows[~np.isfinite(x[:, bad[1]])].min() + 1
            raise CohortsimError(
                f"The term {self.columns[bad[1]].name} is not a finite number in row {first}. "
                "Look for an infinity, a division by zero or the log of zero or less."
            )
        return x

    def _products(self, values: dict[Factor, Any], size: int, *, of_time: bool) -> Floats:
        x = np.empty((len(self.columns), size))
        with np.errstate(all="ignore"):
            for j, column in enumerate(self.columns):
                x[j] = 1.0
                for factor, index in column.parts:
                    if factor.of_time == of_time:
                        own = values[factor]
                        x[j] *= own[:, index] if factor.levels is None else own == index
        return x.T


def _first_not_finite(x: Floats) -> tuple[int, int] | None:
    finite = np.isfinite(x)
    return None if finite.all() else tuple(np.argwhere(~finite)[0])


def _is_of_time(expression: Expression, time: str) -> bool:
    if time in expression.columns and len(expression.columns) > 1:
        raise CohortsimError(
            f"formula: {expression.text} mixes {time} with other columns. Write an interaction "
            f"with time as x:{time} or x:log({time})."
        )
    return time in expression.columns


def _columns(terms: Sequence[Term], factors: dict[Expression, Factor]) -> Iterator[Column]:
    """A factor loses its reference level if the rest of its term is within an earlier term."""
    earlier: dict[frozenset[Factor], list[set[Factor]]] = {}
    count = 0
    for term in terms:
        parts = [factors[expression] for expression in term]
        fixed = {part for part in parts if not part.of_time}
        if not fixed:  # `x * log(time)` brings in log(time), which the baseline absorbs.
            if any(set(term) < set(other) for other in terms):
                continue
            raise CohortsimError(
                f"formula: {term_name(term)} is the time scale, so its effect is the baseline "
                "hazard. Drop it, or interact it with a covariate."
            )
        alike = earlier.setdefault(frozenset(parts) - fixed, [set()])
        reduced = {
            part
            for part in fixed
            if part.levels is not None and any(fixed - {part} <= other for other in alike)
        }
        alike.append(fixed)
        ranges = [range(part in reduced, part.width) for part in parts]
        # The cells of a full cross add up to one, so the first of them is the reference.
        crossed = not reduced and all(part.levels is not None for part in fixed)
        count += math.prod(map(len, ranges))
        if count > MOST_COLUMNS:
            raise CohortsimError(
                f"formula: {term_name(term)} brings the columns to {count:,}, and the limit is "
                f"{MOST_COLUMNS:,}. Was a column of numbers read as text?"
            )
        for indices in product(*reversed(ranges)):
            chosen = tuple(zip(parts, reversed(indices), strict=True))
            if not crossed or any(index for part, index in chosen if part in fixed):
                yield Column(term_name(term), chosen)
