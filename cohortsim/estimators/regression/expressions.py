"""One factor of a formula, such as `age` or `log(income / 1000)`.

Formulas come from files and flags, so they never reach `eval`. The syntax tree is turned into
calls to the functions listed here, and anything else in it is refused.
"""

from __future__ import annotations

import ast
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError, choices_for
from cohortsim.estimators.regression.transforms import ELEMENTWISE, LEARNING, Labels, numbers

_DEEPEST = 50
_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.BitAnd: np.logical_and,
    ast.BitOr: np.logical_or,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
_EQUALITIES: dict[type, Callable[..., Any]] = {ast.Eq: operator.eq, ast.NotEq: operator.ne}
_OPTIONS = ("strata", "cluster")

Aliases: TypeAlias = Mapping[str, str]  # The plain names that stand for those in backticks.
Columns: TypeAlias = Mapping[str, Any]
Learned: TypeAlias = dict[tuple[int, int], dict[str, Any]]


@dataclass(frozen=True)
class Expression:
    text: str
    columns: tuple[str, ...] = field(compare=False)
    tree: ast.expr = field(compare=False, repr=False)

    @classmethod
    def of_column(cls, name: str, aliases: Aliases) -> Expression:
        name = aliases.get(name, name)
        return cls(name, (name,), ast.Name(name))

    @classmethod
    def of_code(cls, code: str, aliases: Aliases) -> Expression:
        checker = _Checker(aliases)
        tree = checker.check(ast.parse(code, mode="eval").body)
        text = code.replace(" ** ", "^")
        for alias, name in aliases.items():
            text = text.replace(alias, f"`{name}`")
        if not checker.columns:
            raise CohortsimError(f"{text} uses no column of the data.")
        return cls(text, tuple(dict.fromkeys(checker.columns)), tree)

    @property
    def stem(self) -> str:
        """What stands before a level's name: `parity`, for `factor(parity, ref=2)`."""
        match self.tree:
            case ast.Call(args=[ast.Name(id=name), *_]):
                return name
        return self.text

    def evaluate(self, columns: Columns, learned: Learned) -> Any:
        """Numbers or Labels. `learned` keeps what the first data taught: means, knots."""
        try:
            with np.errstate(all="ignore"):
                return _value(self.tree, columns, learned)
        except (TypeError, ValueError, ArithmeticError, LookupError) as error:
            raise CohortsimError(f"{self.text}: {str(error).rstrip('.')}.") from None


class _Checker:
    """Passes only what `_value` knows, with quoted and dotted column names made plain."""

    def __init__(self, aliases: Aliases) -> None:
        self.columns: list[str] = []
        self._aliases = aliases

    def check(self, node: ast.expr, depth: int = 0) -> ast.expr:
        if depth > _DEEPEST:
            raise CohortsimError(f"is nested more than {_DEEPEST} deep. Make a column of it.")

        def inner(child: ast.expr) -> ast.expr:
            return self.check(child, depth + 1)

        match node:
            case ast.Constant(value=str() | int() | float()):
                return node
            case ast.Name() | ast.Attribute() if name := _dotted_name(node):
                self.columns.append(self._aliases.get(name, name))
                return ast.Name(self.columns[-1])
            case ast.BinOp(op=op) if type(op) in _ARITHMETIC:
                node.left, node.right = inner(node.left), inner(node.right)
            case ast.UnaryOp(op=op) if type(op) in _ARITHMETIC:
                node.operand = inner(node.operand)
            case ast.Compare(ops=ops) if set(map(type, ops)) <= {*_ARITHMETIC, *_EQUALITIES}:
                if any(
                    isinstance(side, ast.BinOp) and _is_logic(side) for side in node.comparators
                ):
                    raise CohortsimError("put each comparison in brackets, as (a > 1) & (b < 2).")
                node.left, node.comparators = inner(node.left), list(map(inner, node.comparators))
            case ast.Call(keywords=keywords) if all(word.arg for word in keywords):
                node.func = ast.Name(_function_name(node.func))
                node.args = list(map(inner, node.args))
                for word in keywords:
                    word.value = inner(word.value)
            case _:
                raise CohortsimError(
                    f"{ast.unparse(node):.60} is not allowed. A term can hold columns, numbers, "
                    "arithmetic, comparisons and the listed functions."
                )
        return node


def _is_logic(node: ast.BinOp) -> bool:
    return isinstance(node.op, ast.BitAnd | ast.BitOr)


def _dotted_name(node: ast.expr) -> str | None:
    """R's column names have dots, so `ph.ecog` is a name and never an attribute."""
    if isinstance(node, ast.Attribute) and (start := _dotted_name(node.value)):
        return f"{start}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None


def _function_name(node: ast.expr) -> str:
    name = (_dotted_name(node) or ast.unparse(node)[:60]).removeprefix("np.")
    if name in _OPTIONS:
        raise CohortsimError(f"{name}() is not a term here. Use the {name} option.")
    if name not in ELEMENTWISE and name not in LEARNING:
        raise CohortsimError(
            f"{name}() is not allowed. {choices_for(name, [*LEARNING, *ELEMENTWISE])}"
        )
    return name


def _value(node: ast.expr, columns: Columns, learned: Learned) -> Any:
    def of(child: ast.expr) -> Any:
        return _value(child, columns, learned)

    match node:
        case ast.Name(id=name):
            return columns[name]
        case ast.Constant(value=str() as text):
            return text
        case ast.Constant(value=int() | float() as number):
            return np.float64(number)
        case ast.BinOp(left=left, op=op, right=right):
            return _calculate(op, of(left), of(right))
        case ast.UnaryOp(op=op, operand=operand):
            return _calculate(op, of(operand))
        case ast.Compare(left=left, ops=ops, comparators=others):
            sides = [of(side) for side in (left, *others)]
            return reduce(np.multiply, map(_calculate, ops, sides, sides[1:]))
    assert isinstance(node, ast.Call) and isinstance(node.func, ast.Name)
    arguments = [of(argument) for argument in node.args]
    options = {str(word.arg): of(word.value) for word in node.keywords}
    if node.func.id in LEARNING:
        memory = learned.setdefault((node.lineno, node.col_offset), {})
        return LEARNING[node.func.id](memory, *arguments, **options)
    function, wanted = ELEMENTWISE[node.func.id]
    if options or len(arguments) != wanted:
        raise ValueError(f"{node.func.id}() takes {wanted} argument{'s' * (wanted > 1)}")
    return function(*map(numbers, arguments))


def _calculate(op: ast.AST, *sides: Any) -> Any:
    if type(op) in _EQUALITIES:
        return _equality(_EQUALITIES[type(op)], *sides)
    result = _ARITHMETIC[type(op)](*map(numbers, sides))
    # A comparison must not turn the log of a negative number into a plain "no".
    return np.where(reduce(np.logical_or, map(np.isnan, sides)), np.nan, result)


def _equality(compare: Callable[..., Any], left: Any, right: Any) -> Any:
    plain = [
        np.asarray(side.values) if isinstance(side, Labels) else side for side in (left, right)
    ]
    kinds = {type(left), type(right)}
    if str in kinds and Labels not in kinds:
        raise ValueError("compares numbers with text")
    return np.where(pd.isna(plain[0]) | pd.isna(plain[1]), np.nan, compare(*plain))
