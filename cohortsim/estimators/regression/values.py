"""The kinds of value in a formula, and R's operators on them.

A value is a number, a piece of text, a tuple of those (R's `c(...)`), an array with a number for
each row, `Logical` or `Labels`. A spline or polynomial is an array with several columns.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError, choices_for
from cohortsim.estimators.inputs import as_labels
from cohortsim.support.arrays import Floats, Ints

LONGEST_VECTOR = 1_000
_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "%%": np.mod,
    "%": np.mod,
    "%/%": np.floor_divide,
    "//": np.floor_divide,
}
_COMPARISONS: dict[str, Callable[..., Any]] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}


@dataclass(frozen=True)
class Logical:
    """True and false as 1 and 0, with NaN where the answer is unknown."""

    values: Floats


@dataclass(frozen=True)
class Labels:
    """A categorical covariate.

    Attributes:
        codes: Each row's place in `levels`.
        levels: The values, in order. Some may be unused.
        reference: The level to put first, if one was asked for.
    """

    codes: Ints
    levels: tuple[Hashable, ...]
    reference: Any = None

    @classmethod
    def of(cls, values: Any, name: str = "a factor") -> Labels:
        """The labels of an array. Categories keep their order, and other values are sorted."""
        if isinstance(values, pd.Categorical):
            return cls(values.codes, tuple(values.categories.tolist()))
        if isinstance(values, pd.arrays.NumpyExtensionArray):
            values = values.to_numpy()
        codes, found = pd.factorize(values)
        ranks, levels = as_labels(np.asarray(found), name)
        # A spreadsheet may hold one level both as the number 1 and as the text "1".
        merged, _ = pd.factorize(np.array([as_text(level) for level in levels], dtype=object))
        firsts = np.unique(merged, return_index=True)[1]
        return cls(merged[ranks][codes], tuple(levels[first] for first in firsts))

    @property
    def texts(self) -> list[str]:
        """The levels as text, which is how R compares them."""
        return [as_text(level) for level in self.levels]

    def in_use(self) -> Labels:
        """The same labels without unused levels, and with the reference first."""
        order = np.flatnonzero(np.bincount(self.codes)).tolist()
        if self.reference is not None:
            texts = self.texts
            first = place_of(self.reference, [texts[place] for place in order])
            order.insert(0, order.pop(first))
        places = np.zeros(len(self.levels), dtype=np.intp)
        places[order] = np.arange(len(order))
        return Labels(places[self.codes], tuple(self.levels[place] for place in order))


def as_text(level: Any) -> str:
    """A level as text, so that 1, 1.0, "1" and TRUE all name the same one."""
    if isinstance(level, bool | np.bool_):
        return str(int(level))
    if isinstance(level, float):
        return f"{level + 0.0:.15g}"
    return str(level)


def place_of(level: Any, texts: list[str]) -> int:
    """Where `level` stands among some levels, which are given as text."""
    text = as_text(level)
    if text not in texts:
        text = {"TRUE": "1", "FALSE": "0"}.get(text.upper(), text)
    if text not in texts:
        raise CohortsimError(
            f"there is no level '{as_text(level):.40}' in the fitted data. "
            + choices_for(text, texts)
        )
    return texts.index(text)


def numbers(value: Any) -> Any:
    """A number, or one for each row."""
    if isinstance(value, Logical):
        return value.values
    if isinstance(value, Labels | str):
        raise CohortsimError("needs numbers, but was given text or categories.")
    if isinstance(value, tuple):
        raise CohortsimError("cannot pair a list of values with the rows. Did you mean %in%?")
    if np.ndim(value) > 1:
        raise CohortsimError("cannot calculate with a spline or polynomial of several columns.")
    if np.ndim(value) == 0:
        return np.float64(value)
    return value


def finite_column(value: Any) -> Floats:
    """A finite number for each row."""
    column = numbers(value)
    if np.ndim(column) != 1 or not np.isfinite(column).all():
        raise CohortsimError("needs one column of finite numbers.")
    return column


def constants(value: Any, name: str) -> tuple[Any, ...]:
    """One constant or a list of them, as a tuple."""
    if isinstance(value, tuple):
        return value
    if not isinstance(value, str | float | bool):
        raise CohortsimError(f"{name} must be given as values, such as c(1, 2), not as a column.")
    return (value,)


def constant_numbers(value: Any, name: str) -> Floats:
    """One number or a list of them, as an array."""
    given = np.array([numbers(each) for each in constants(value, name)], dtype=float)
    if np.isnan(given).any():
        raise CohortsimError(f"{name} holds something that is not a number.")
    return given


def one_number(value: Any, name: str) -> float:
    """A single finite number."""
    given = constant_numbers(value, name)
    if len(given) != 1 or np.isinf(given[0]):
        raise CohortsimError(f"{name} must be one finite number.")
    return float(given[0])


def sequence(start: float, stop: float, by: float) -> tuple[float, ...]:
    """start, start + by, ... as far as stop."""
    steps = (stop - start) / by + 1e-10 if by else -1
    if not 0 <= steps < LONGEST_VECTOR:
        raise CohortsimError(f"a sequence must have from 1 to {LONGEST_VECTOR:,} values.")
    values = start + by * np.arange(int(steps) + 1)
    return tuple(np.clip(values, min(start, stop), max(start, stop)))


def operate(symbol: str, *operands: Any) -> Any:
    """Apply one of R's operators."""
    if symbol == "!":
        return Logical(1 - truth(operands[0]))
    left, right = (0.0, *operands) if len(operands) == 1 else operands
    if symbol in _ARITHMETIC:
        return _arithmetic(_ARITHMETIC[symbol], left, right)
    if symbol in _COMPARISONS:
        return _compared(symbol, left, right)
    if symbol == "%in%":
        return _among(left, constants(right, "what follows %in%"))
    if symbol == ":":
        start, stop = one_number(left, "each end of a:b"), one_number(right, "each end of a:b")
        return sequence(start, stop, 1 if stop >= start else -1)
    # One false side settles &, and one true side settles |, even if the other is unknown.
    left, right = truth(left), truth(right)
    settling = float(symbol == "|")
    return Logical(np.where((left == settling) | (right == settling), settling, left * right))


def truth(value: Any) -> Floats:
    """1 for any number but zero. The log of a negative number stays unknown."""
    return np.abs(np.sign(numbers(value)))


def _arithmetic(function: Callable[..., Any], left: Any, right: Any) -> Any:
    if isinstance(left, tuple) and isinstance(right, float):
        return tuple(function(constant_numbers(left, "a list"), right))
    if isinstance(right, tuple) and isinstance(left, float):
        return tuple(function(left, constant_numbers(right, "a list")))
    return function(numbers(left), numbers(right))


def _compared(symbol: str, left: Any, right: Any) -> Logical:
    compare = _COMPARISONS[symbol]
    if symbol in ("==", "!=") and (isinstance(left, Labels) or isinstance(right, Labels)):
        if isinstance(left, Labels):
            labels, other = (left, right)
        else:
            labels, other = (right, left)
        if isinstance(other, str | float | bool):
            same = _among(labels, (other,)).values
        else:
            same = row_texts(labels) == row_texts(other)
        return Logical(compare(same, 1).astype(float))
    if symbol in ("==", "!=") and (isinstance(left, str) or isinstance(right, str)):
        raise CohortsimError("compares numbers with text. Take the quotes away.")
    left, right = numbers(left), numbers(right)
    return Logical(np.where(np.isnan(left) | np.isnan(right), np.nan, compare(left, right)))


def _among(value: Any, wanted: tuple[Any, ...]) -> Logical:
    if isinstance(value, Labels):
        texts = set(map(as_text, wanted))
        return Logical(np.array([float(text in texts) for text in value.texts])[value.codes])
    if any(isinstance(each, str) for each in wanted):
        raise CohortsimError("compares numbers with text. Take the quotes away.")
    column = numbers(value)
    return Logical(np.where(np.isnan(column), np.nan, np.isin(column, wanted)))


def as_factor(value: Any) -> Labels:
    """Labels as they are, and numbers as levels."""
    if isinstance(value, Labels):
        return value
    return Labels.of(finite_column(value))


def row_texts(value: Any) -> Any:
    """Each row's value as text, or a constant as text."""
    if isinstance(value, str | float | bool):
        return np.array(as_text(value), dtype=object)
    labels = as_factor(value)
    return np.array(labels.texts, dtype=object)[labels.codes]
