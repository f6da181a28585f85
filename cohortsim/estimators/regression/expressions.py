"""One variable of a formula, such as `age` or `log(income / 1000)`.

Its tree is turned into calls to the operators of `values` and the functions of `transforms`.
Anything else is refused.
"""

from __future__ import annotations

import inspect
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import Any, TypeAlias

import numpy as np

from cohortsim.errors import CohortsimError, choices_for, located
from cohortsim.estimators.regression.syntax import (
    DEEPEST,
    Brackets,
    Call,
    Constant,
    Name,
    Node,
    Operation,
    children,
    is_comparison,
    nested_too_deeply,
    without_brackets,
    written,
)
from cohortsim.estimators.regression.transforms import FUNCTIONS, Lesson, Memory
from cohortsim.estimators.regression.values import operate
from cohortsim.support.arrays import Floats

Columns: TypeAlias = Mapping[str, Any]
Learned: TypeAlias = dict[int, Memory]
"""What each call has learned from the fitted data, by the call's place in the formula."""

_PACKAGES = re.compile(r"^(np\.|(base|stats|splines|survival)::)")
_NAMED_BY_COLUMN = ("factor", "as.factor", "as.character", "C", "relevel", "cut", "I")
_SWITCHES = ("raw", "right", "include.lowest", "center", "scale", "labels", "drop", "na.rm")
# R's spelling of the arguments that Python cannot spell.
_ARGUMENTS = {
    "include.lowest": "include_lowest",
    "Boundary.knots": "boundary_knots",
    "length.out": "length_out",
    "na.rm": "na_rm",
    "from": "from_",
}
_ADVICE = {
    "strata": "It must be a term of its own, or part of an interaction, as in x * strata(region).",
    "cluster": "It must be a term of its own.",
    "offset": "It must be a term of its own.",
    "tt": "For an effect that changes with time, write x:log(time).",
    "frailty": "For robust errors by group, use the cluster option.",
    "ordered": "Use factor(), which compares each level with the first.",
    "is.na": "Rows with missing values are never fitted. Give the missing a level of their own.",
    "Surv": "The outcome is named by the time and event options.",
    **dict.fromkeys(("pspline", "rcs", "s"), "For a spline, write ns(x, df=4)."),
}


@dataclass(frozen=True)
class Expression:
    """A checked variable: its name in results, the columns that it reads, and its tree."""

    text: str
    columns: tuple[str, ...] = field(compare=False)
    tree: Node = field(compare=False, repr=False)

    @classmethod
    def of(cls, tree: Node) -> Expression:
        """The variable that `tree` describes, if all its functions are known."""
        tree = without_brackets(tree)
        columns = tuple(dict.fromkeys(_checked_columns(tree, depth=0)))
        if isinstance(tree, Name):
            text = tree.name
        else:
            text = written(tree)
        if not columns:
            raise CohortsimError(f"{text} uses no column of the data.")
        return cls(text, columns, tree)

    @property
    def stem(self) -> str:
        """What stands before a level's name: `parity`, for `factor(parity, ref=2)`."""
        match self.tree:
            case Call(arguments=(Name(name), *_)) if function_of(self.tree) in _NAMED_BY_COLUMN:
                return name
        return self.text

    def evaluate(self, columns: Columns, learned: Learned, counts: Floats | None = None) -> Any:
        """The variable's value for each row: numbers, Logical or Labels.

        Args:
            columns: The values of the columns that it reads.
            learned: Keeps what the first data taught, such as means and knots.
            counts: How many women each row stands for, if not one.
        """
        with located(self.text), np.errstate(all="ignore"):
            return _Evaluation(columns, learned, counts).value(self.tree)


def function_of(node: Node) -> str | None:
    """The function that `node` calls, if it is a call, without its package's name."""
    if not isinstance(node, Call):
        return None
    return _PACKAGES.sub("", node.function)


def _checked_columns(node: Node, depth: int) -> Iterator[str]:
    """The columns that `node` reads. On the way, any unknown function or argument is refused."""
    if depth > DEEPEST:
        raise nested_too_deeply()
    inside = children(node)
    if isinstance(node, Name):
        yield node.name
    elif isinstance(node, Call):
        _check_call(node)
        inside = (*node.arguments, *_options(node).values())
    for child in inside:
        yield from _checked_columns(child, depth + 1)


def _options(call: Call) -> dict[str, Node]:
    """The named arguments, by Python's names. T and F are columns, except for a switch."""
    options = {}
    for name, value in call.options:
        if name in _SWITCHES and isinstance(value, Name) and value.name in ("T", "F"):
            value = Constant(value.name == "T", value.name)
        options[_ARGUMENTS.get(name, name)] = value
    return options


def _check_call(call: Call) -> None:
    name = str(function_of(call))
    if name not in FUNCTIONS:
        advice = _ADVICE.get(name) or choices_for(name, FUNCTIONS)
        raise CohortsimError(f"{name:.60}() is not allowed. {advice}")
    signature = inspect.signature(FUNCTIONS[name])
    try:
        signature.bind(None, *call.arguments, **_options(call))
    except TypeError as error:
        in_r = {ours: theirs for theirs, ours in _ARGUMENTS.items()}
        known = [in_r.get(each, each) for each in list(signature.parameters)[1:]]
        raise CohortsimError(
            f"{name}(): {error}. Its arguments here are {', '.join(known)}. "
            "Give any after the second by name."
        ) from None


@dataclass(frozen=True)
class _Evaluation:
    columns: Columns
    learned: Learned
    counts: Floats | None

    def value(self, node: Node) -> Any:
        match node:
            case Name(name):
                return self.columns[name]
            case Constant(value):
                return value
            case Brackets(inner):
                return self.value(inner)
            case Operation(_, (first, _)) if is_comparison(node) and is_comparison(first):
                return self._chain(node)
            case Operation(symbol, operands):
                return operate(symbol, *map(self.value, operands))
        lesson = Lesson(self.learned.setdefault(node.place, {}), self.counts)
        options = {name: self.value(value) for name, value in _options(node).items()}
        function = FUNCTIONS[str(function_of(node))]
        return function(lesson, *map(self.value, node.arguments), **options)

    def _chain(self, node: Node) -> Any:
        """R has no `a < x < b`, so it can only mean what it does in mathematics."""
        symbols: list[str] = []
        sides: list[Any] = []
        while isinstance(node, Operation) and is_comparison(node):
            symbols.insert(0, node.symbol)
            node, right = node.operands
            sides.insert(0, self.value(right))
        sides.insert(0, self.value(node))
        return reduce(partial(operate, "&"), map(operate, symbols, sides, sides[1:]))
