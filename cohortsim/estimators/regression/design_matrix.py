"""From a formula's terms to columns of numbers, coded as R codes them."""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np

from cohortsim.errors import CohortsimError, located
from cohortsim.estimators.regression.expressions import Columns, Expression, Learned
from cohortsim.estimators.regression.formula import MOST_COLUMNS, Formula, Term, term_name
from cohortsim.estimators.regression.values import Labels, Logical, as_text, place_of
from cohortsim.support.arrays import Floats, Ints

MOST_CELLS = 500_000_000


@dataclass(eq=False)
class Factor:
    """A variable of the formula, with what it learned from the fitted data.

    Attributes:
        of_time: Whether it is a function of time, and so the same for every row at risk.
        levels: Its levels, with the reference first, if it is categorical.
        logical: Whether it is true or false. As in R, it then has two levels.
        width: How many columns it has, before any reference level is left out.
    """

    expression: Expression
    of_time: bool
    learned: Learned = field(default_factory=dict)
    levels: tuple[Hashable, ...] | None = None
    logical: bool = False
    width: int = 0

    @property
    def has_levels(self) -> bool:
        return self.logical or self.levels is not None

    def values(self, columns: Columns, counts: Floats | None = None) -> Any:
        """Each row's level, or its numbers in a matrix. The first call settles which."""
        value = self.expression.evaluate(columns, self.learned, counts)
        name = self.expression.text
        if not self.width:
            self.logical = isinstance(value, Logical) and not self.of_time
        if isinstance(value, Logical):
            value = value.values
        if isinstance(value, Labels):
            per_row = value.codes
        else:
            per_row = value
        if not isinstance(per_row, np.ndarray) or not per_row.ndim:
            raise CohortsimError(f"{name} does not give a value for each row.")
        if not self.width and isinstance(value, Labels):
            return self._learn_levels(value)
        if self.levels is not None:
            return self._codes(value, self.levels)
        if isinstance(value, Labels):
            raise CohortsimError(f"{name} was fitted as numbers, but holds text.")
        matrix = value[:, None] if value.ndim == 1 else value
        self.width = 2 if self.logical else matrix.shape[1]
        return matrix

    def column(self, values: Any, index: int) -> Any:
        """One of the variable's columns, from its `values`."""
        if self.levels is not None:
            return values == index
        if self.logical:
            if index:
                return values[:, 0]
            return 1 - values[:, 0]
        return values[:, index]

    def column_name(self, index: int, *, has_reference: bool) -> str:
        """The name of a column, such as `education[high]`."""
        text = self.expression.text
        if self.levels is not None:
            return f"{self.expression.stem}[{self.levels[index]}]"
        if self.logical:
            if has_reference:
                return text
            return f"{text}[{('FALSE', 'TRUE')[index]}]"
        if self.width > 1:
            return f"{text}[{index + 1}]"
        return text

    def _learn_levels(self, labels: Labels) -> Ints:
        name = self.expression.text
        if self.of_time:
            raise CohortsimError(f"{name}: for a step in time, write x:I(time > 5).")
        with located(name):
            labels = labels.in_use()
        if len(labels.levels) < 2:
            raise CohortsimError(
                f"The term {name} is constant: always {labels.levels[0]!r}. Drop it."
            )
        self.levels = labels.levels
        self.width = len(labels.levels)
        return labels.codes

    def _codes(self, value: Labels | Floats, levels: Sequence[Hashable]) -> Ints:
        """Where each of some new values stands among the fitted levels."""
        if isinstance(value, Labels):
            labels = value
        else:
            labels = Labels.of(value)
        labels = Labels(labels.codes, labels.levels).in_use()
        fitted = [as_text(level) for level in levels]
        with located(self.expression.text):
            return np.array([place_of(level, fitted) for level in labels.levels])[labels.codes]


@dataclass(frozen=True)
class Column:
    """A column of the design matrix: the product of one column of each variable of a term."""

    name: str
    term: str
    parts: tuple[tuple[Factor, int], ...]

    @property
    def involves_time(self) -> bool:
        return any(factor.of_time for factor, _ in self.parts)


@dataclass(frozen=True)
class Design:
    """How a formula turns any table into a design matrix, the same way as the fitted one.

    A variable that uses the `time` column is a function of time, not of a row's own exit. It is
    left out of the matrix, and given apart by `clock`.
    """

    columns: tuple[Column, ...]
    factors: tuple[Factor, ...]
    time: str
    offsets: tuple[Factor, ...] = ()

    @classmethod
    def learn(
        cls,
        formula: Formula,
        data: Columns,
        rows: Ints,
        time: str,
        event_times: Floats,
        *,
        counts: Floats | None = None,
        event_counts: Floats | None = None,
        strata: Collection[str] = (),
        specials: Collection[str] = (),
    ) -> tuple[Design, Floats]:
        """The design of `formula`, and its matrix for `data`.

        Args:
            formula: The terms.
            data: The columns that they read, each from `as_covariate`.
            rows: The places of these rows in the user's table, for messages.
            time: The name that stands for time.
            event_times: The times from which a function of time learns its knots or its mean.
            counts: How many women each row stands for, if not one.
            event_counts: The same for `event_times`.
            strata: The columns whose own effects the baseline hazards absorb.
            specials: Those of "offset", "strata" and "cluster" that the caller allows for.
                A formula with any other is refused, so that none is ever ignored.
        """
        used = {"offset": formula.offsets, "strata": formula.strata, "cluster": formula.cluster}
        for special, given in used.items():
            if given and special not in specials:
                raise CohortsimError(f"formula: this model cannot take {special}().")
        factors = {each: Factor(each, _is_of_time(each, time)) for each in formula.variables}
        values = {}
        for factor in factors.values():
            if factor.of_time:
                values[factor] = factor.values({time: event_times}, event_counts)
            else:
                values[factor] = factor.values(data, counts)
        columns = tuple(_columns(formula.terms, factors, strata))
        if len(columns) * len(rows) > MOST_CELLS:
            raise CohortsimError(
                f"{len(rows):,} rows by {len(columns):,} columns is over the limit of "
                f"{MOST_CELLS:,} cells. Merge levels, or fit fewer terms."
            )
        offsets = tuple(_offset(each, data, time, counts) for each in formula.offsets)
        design = cls(columns, tuple(factors.values()), time, offsets)
        return design, design._matrix(values, rows)

    @property
    def covariates(self) -> list[str]:
        """The columns of the data that are needed, time aside."""
        used = (name for each in (*self.factors, *self.offsets) for name in each.expression.columns)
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
        values = {factor: factor.values(data) for factor in self.factors if not factor.of_time}
        return self._matrix(values, rows)

    def offset(self, data: Columns, rows: Ints) -> Floats:
        """The sum of the offsets for each row, which is zero if there are none."""
        total = np.zeros(len(rows))
        for factor in self.offsets:
            values = factor.values(data)
            _refuse_infinite(values, [f"offset({factor.expression.text})"], rows)
            total += values[:, 0]
        return total

    def clock(self, times: Floats) -> Floats | None:
        """What each column is multiplied by at each of `times`, if any involves time."""
        if not self.involves_time:
            return None
        values = {each: each.values({self.time: times}) for each in self.factors if each.of_time}
        clock = self._products(values, len(times), of_time=True)
        if not np.isfinite(clock).all():
            step, column = np.argwhere(~np.isfinite(clock))[0]
            raise CohortsimError(
                f"The term {self.columns[column].name} is not finite at time {times[step]:g}, "
                "where there is an event. Shift the time, as in log(time + 1)."
            )
        return clock

    def _matrix(self, values: dict[Factor, Any], rows: Ints) -> Floats:
        x = self._products(values, len(rows), of_time=False)
        _refuse_infinite(x, self.names, rows)
        return x

    def _products(self, values: dict[Factor, Any], size: int, *, of_time: bool) -> Floats:
        """For each column, the product of its parts that involve time, or of those that do not."""
        x = np.ones((len(self.columns), size))
        with np.errstate(all="ignore"):
            for j, column in enumerate(self.columns):
                for factor, index in column.parts:
                    if factor.of_time == of_time:
                        x[j] *= factor.column(values[factor], index)
        return x.T


def _refuse_infinite(x: Floats, names: Sequence[str], rows: Ints) -> None:
    finite = np.isfinite(x)
    if not finite.all():
        column = int(finite.all(axis=0).argmin())
        raise CohortsimError(
            f"The term {names[column]} is not a finite number in row "
            f"{rows[~finite[:, column]].min() + 1}. Look for an infinity, a division by zero or "
            "the log of zero or less."
        )


def _is_of_time(expression: Expression, time: str) -> bool:
    if time in expression.columns and len(expression.columns) > 1:
        raise CohortsimError(
            f"formula: {expression.text} mixes {time} with other columns. Write an interaction "
            f"with time as x:{time} or x:log({time})."
        )
    return time in expression.columns


def _offset(expression: Expression, data: Columns, time: str, counts: Floats | None) -> Factor:
    if time in expression.columns:
        raise CohortsimError(
            f"formula: an offset cannot involve {time}. The model allows for time at risk itself."
        )
    factor = Factor(expression, of_time=False)
    factor.values(data, counts)
    if factor.levels is not None or (factor.width > 1 and not factor.logical):
        raise CohortsimError(f"formula: offset({expression.text}) must be one column of numbers.")
    return factor


def _columns(
    terms: Sequence[Term], factors: dict[Expression, Factor], strata: Collection[str]
) -> Iterator[Column]:
    """The columns of each term.

    A factor loses its reference level if the rest of its term is within an earlier term. The
    baseline hazards count as an earlier term, of the variables that make the strata.
    """
    in_baseline = {
        factor for factor in factors.values() if set(factor.expression.columns) <= set(strata)
    }
    earlier: dict[frozenset[Factor], list[set[Factor]]] = {}  # By their functions of time.
    count = 0
    for term in terms:
        parts = [factors[expression] for expression in term]
        fixed = {part for part in parts if not part.of_time}
        # `x * log(time)` brings in log(time), and `x * region` a stratum, which the baseline holds.
        if fixed <= in_baseline and any(set(term) < set(other) for other in terms):
            continue
        if not fixed:
            raise CohortsimError(
                f"formula: {term_name(term)} is the time scale, so its effect is the baseline "
                "hazard. Drop it, or interact it with a covariate."
            )
        alike = earlier.setdefault(frozenset(parts) - fixed, [in_baseline])
        reduced = {
            part
            for part in fixed
            if part.has_levels and any(fixed - {part} <= other for other in alike)
        }
        alike.append(fixed)
        ranges = [range(1 if part in reduced else 0, part.width) for part in parts]
        count += math.prod(map(len, ranges))
        if count > MOST_COLUMNS:
            raise CohortsimError(
                f"formula: {term_name(term)} brings the columns to {count:,}, and the limit is "
                f"{MOST_COLUMNS:,}. Was a column of numbers read as text?"
            )
        # The cells of a full cross add up to one, so the first of them is the reference.
        is_full_cross = not reduced and all(part.has_levels for part in fixed)
        for indices in product(*reversed(ranges)):  # The first variable changes fastest.
            chosen = tuple(zip(parts, reversed(indices), strict=True))
            if is_full_cross and not any(index for part, index in chosen if part in fixed):
                continue
            names = [part.column_name(i, has_reference=part in reduced) for part, i in chosen]
            yield Column(":".join(names), term_name(term), chosen)
