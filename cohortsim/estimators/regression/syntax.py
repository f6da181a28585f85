"""The text of a formula, read into a tree by R's rules of precedence.

Formulas come from files and flags, so they never reach `eval`. The tree holds only names,
constants, operators and calls, and other modules decide what each may mean.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from cohortsim.errors import CohortsimError

DEEPEST = 50
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")

# How tightly each operator binds. `//` and `%` are Python's, and bind as they do there.
_INFIX = {
    "|": 1,
    "&": 2,
    **dict.fromkeys(COMPARISONS, 4),
    **dict.fromkeys(("+", "-"), 5),
    **dict.fromkeys(("*", "/", "//", "%"), 6),
    **dict.fromkeys(("%in%", "%%", "%/%"), 7),
    ":": 8,
    "^": 10,
}
_PREFIX = {"!": 3, "-": 9, "+": 9}
_TIGHTEST = 11
_CONSTANTS = {"TRUE": True, "FALSE": False, "True": True, "False": False, "Inf": float("inf")}
_INSTEAD = {"&&": "&", "||": "|", "and": "&", "or": "|", "in": "%in%", "=": "=="}
_TOKEN = re.compile(
    r"""\s*(?:
        (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?)
      | (?P<name>(?:\w+::)?(?:[^\W\d]|\.)[\w.\u0300-\u036f]*)
      | `(?P<quoted>[^`]+)`
      | (?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
      | (?P<symbol>%in%|%%|%/%|\*\*|//|&&|\|\||[<>=!]=|[-+*/^%<>=!&|:~(),])
      | (?P<other>\S)
    )""",
    re.VERBOSE,
)


@dataclass(frozen=True)
class Name:
    """A column of the data. `quoted` says whether it stood in backticks."""

    name: str
    quoted: bool = False


@dataclass(frozen=True)
class Constant:
    """A number, a truth value or a piece of text."""

    value: float | str
    text: str


@dataclass(frozen=True)
class Brackets:
    """Something in round brackets."""

    inner: Node


@dataclass(frozen=True)
class Operation:
    """An operator with one operand after it, or one on each side."""

    symbol: str
    operands: tuple[Node, ...]


@dataclass(frozen=True)
class Call:
    """A function and its arguments. `place` tells two calls in one formula apart."""

    function: str
    arguments: tuple[Node, ...]
    options: tuple[tuple[str, Node], ...]
    place: int


Node: TypeAlias = Name | Constant | Brackets | Operation | Call


class _Token(NamedTuple):
    kind: str
    text: str
    place: int


def read_tree(text: str) -> Node:
    """The tree of the right-hand side of a formula, which may start with `~`."""
    tokens = list(_tokens(text))
    if tokens[0][:2] == ("symbol", "~"):
        del tokens[0]
    if any(token[:2] == ("symbol", "~") for token in tokens):
        raise CohortsimError(
            'give only what follows the ~, as in "age + education". The outcome is named by '
            "the time and event options."
        )
    return _Parser(tokens).whole()


def _tokens(text: str) -> Iterator[_Token]:
    for match in _TOKEN.finditer(text.rstrip()):
        kind = str(match.lastgroup)
        found = match[kind]
        if kind == "other" and found in "\"'`":
            raise CohortsimError(f"cannot be read: a {found} is never closed.")
        if kind == "other":
            raise CohortsimError(
                f"{found!r} is not allowed. A term can hold columns, numbers, arithmetic, "
                "comparisons and the listed functions. Put an unusual name in `backticks`."
            )
        yield _Token(kind, "^" if (kind, found) == ("symbol", "**") else found, match.start(kind))
    yield _Token("end", "", len(text))


class _Parser:
    """Reads tokens from left to right, by precedence climbing."""

    def __init__(self, tokens: list[_Token]) -> None:
        self._ahead = tokens[::-1]

    def whole(self) -> Node:
        tree = self._expression(0, depth=0)
        if self._ahead[-1].kind != "end":
            raise self._unexpected()
        return tree

    def _expression(self, binding: int, depth: int) -> Node:
        """Read on for as long as the operators bind more tightly than `binding`."""
        if depth > DEEPEST:
            raise nested_too_deeply()
        left = self._operand(depth + 1)
        while self._ahead[-1].kind == "symbol" and _INFIX.get(self._ahead[-1].text, 0) > binding:
            symbol = self._ahead.pop().text
            # Powers group from the right, and everything else from the left.
            right = self._expression(_INFIX[symbol] - (symbol == "^"), depth + 1)
            left = Operation(symbol, (left, right))
        return left

    def _operand(self, depth: int) -> Node:
        kind, text, place = self._ahead[-1]
        if kind == "end" or (kind == "symbol" and text not in (*_PREFIX, "(")):
            raise self._unexpected()
        self._ahead.pop()
        if kind == "number":
            digits = text.removesuffix("L")
            return Constant(float(digits), digits if digits.isdecimal() else repr(float(digits)))
        if kind == "text":
            value = re.sub(r"""\\(["'\\])""", r"\1", text[1:-1])
            return Constant(value, repr(value))
        if kind == "quoted":
            return Name(text, quoted=True)
        if kind == "name" and self._take("("):
            return self._call(text, place, depth)
        if kind == "name":
            if text in _CONSTANTS:
                return Constant(_CONSTANTS[text], text)
            return Name(text)
        if text in _PREFIX:
            return Operation(text, (self._expression(_PREFIX[text], depth),))
        inner = self._expression(0, depth)
        if not self._take(")"):
            raise self._unexpected()
        return Brackets(inner)

    def _call(self, function: str, place: int, depth: int) -> Call:
        arguments: list[Node] = []
        options: dict[str, Node] = {}
        while not self._take(")"):
            if (arguments or options) and not self._take(","):
                raise self._unexpected()
            if self._ahead[-1].kind != "name" or self._ahead[-2][:2] != ("symbol", "="):
                arguments.append(self._expression(0, depth))
                continue
            name = self._ahead.pop().text
            self._ahead.pop()
            if name in options:
                raise CohortsimError(f"{function}() is given {name} twice.")
            options[name] = self._expression(0, depth)
        return Call(function, tuple(arguments), tuple(options.items()), place)

    def _take(self, symbol: str) -> bool:
        """Pass over `symbol` if it comes next."""
        found = self._ahead[-1][:2] == ("symbol", symbol)
        if found:
            self._ahead.pop()
        return found

    def _unexpected(self) -> CohortsimError:
        kind, text, place = self._ahead[-1]
        if kind == "end":
            return CohortsimError("cannot be read: it ends too soon. Is a bracket left open?")
        advice = ""
        if text in _INSTEAD:
            advice = f" Write {_INSTEAD[text]} instead."
        elif kind == "name":
            advice = " Join terms with +, and put a name with spaces in `backticks`."
        return CohortsimError(
            f"cannot be read: {text:.40} is out of place at character {place + 1}.{advice}"
        )


def nested_too_deeply() -> CohortsimError:
    """The error for a formula past the limit on nesting."""
    return CohortsimError(f"is nested more than {DEEPEST} deep. Make a column of the inner part.")


def children(node: Node) -> tuple[Node, ...]:
    """The nodes directly inside `node`."""
    match node:
        case Brackets(inner):
            return (inner,)
        case Operation(_, operands):
            return operands
        case Call(_, arguments, options):
            return (*arguments, *(value for _, value in options))
    return ()


def without_brackets(node: Node) -> Node:
    """What is inside any brackets around the whole of `node`."""
    while isinstance(node, Brackets):
        node = node.inner
    return node


def is_comparison(node: Node) -> bool:
    """Whether `node` is a comparison, not in brackets."""
    return isinstance(node, Operation) and node.symbol in COMPARISONS


def written(node: Node) -> str:
    """The tree as text, spaced and bracketed in one way however it was typed. It names a term."""
    match without_brackets(node):
        case Name(name, quoted):
            if quoted:
                return f"`{name}`"
            return name
        case Call(function, arguments, options):
            named = [f"{name}={written(value)}" for name, value in options]
            return f"{function}({', '.join([*map(written, arguments), *named])})"
        case Operation(symbol, (operand,)):
            return symbol + _operand_text(operand, symbol, _PREFIX[symbol])
        case Operation(symbol, (left, right)):
            binding = _INFIX[symbol]
            if symbol == "^":
                base = _operand_text(left, symbol, binding + 1)
                return f"{base}^{_operand_text(right, symbol, binding)}"
            if symbol in COMPARISONS and isinstance(left, Brackets):
                first = _operand_text(left, symbol, binding + 1)  # (a < b) < c is no chain.
            else:
                first = _operand_text(left, symbol, binding)
            joint = symbol if symbol == ":" else f" {symbol} "
            return first + joint + _operand_text(right, symbol, binding + 1)
        case Constant(_, text):
            return text
    raise AssertionError(node)


def _operand_text(operand: Node, symbol: str, least_binding: int) -> str:
    """An operand of `symbol`, in brackets if it binds less tightly than `least_binding`."""
    operand = without_brackets(operand)
    binding = _TIGHTEST
    if isinstance(operand, Operation):
        binding = (_PREFIX if len(operand.operands) == 1 else _INFIX)[operand.symbol]
    # R needs no brackets in a & (b == 0), but with them it reads the same in any language.
    is_unclear = symbol in ("&", "|", "!") and is_comparison(operand)
    if binding < least_binding or is_unclear:
        return f"({written(operand)})"
    return written(operand)
