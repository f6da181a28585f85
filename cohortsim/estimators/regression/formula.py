"""A model formula, checked and expanded into terms as R expands it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from typing import TypeAlias

from cohortsim.errors import CohortsimError, located
from cohortsim.estimators.regression.expressions import Expression, function_of
from cohortsim.estimators.regression.syntax import (
    COMPARISONS,
    Brackets,
    Call,
    Constant,
    Name,
    Node,
    Operation,
    read_tree,
    without_brackets,
    written,
)

LONGEST_FORMULA = 5_000
MOST_COLUMNS = 1_000
_MOST_PRODUCTS = 200_000
_BETWEEN_TERMS = ("+", "-", "*", "/", ":", "%in%", "^")

Term: TypeAlias = tuple[Expression, ...]


@dataclass(frozen=True)
class Formula:
    """What a formula asks for.

    Attributes:
        terms: Main effects first, then interactions in order of degree, as in R.
        offsets: What stands in each `offset()`.
        strata: The columns named in `strata()`.
        cluster: The column named in `cluster()`, if any.
    """

    terms: tuple[Term, ...]
    offsets: tuple[Expression, ...] = ()
    strata: tuple[str, ...] = ()
    cluster: str | None = None

    @property
    def variables(self) -> list[Expression]:
        """The variables of the terms."""
        return list(dict.fromkeys(chain.from_iterable(self.terms)))

    @property
    def expressions(self) -> list[Expression]:
        """Everything that reads the data: variables, offsets, strata and the cluster."""
        groups = [Expression.of(Name(name)) for name in (*self.strata, self.cluster) if name]
        return list(dict.fromkeys([*self.variables, *self.offsets, *groups]))

    @property
    def columns(self) -> list[str]:
        """The columns of the data that the formula names."""
        return list(dict.fromkeys(name for each in self.expressions for name in each.columns))


def term_name(term: Term) -> str:
    """A term as results name it, such as `age:education`."""
    return ":".join(variable.text for variable in term)


def parse_formula(text: object) -> Formula:
    """Read the right-hand side of a formula, or say what is wrong with it.

    Examples:
        >>> formula = parse_formula("age * education + offset(log(dose))")
        >>> [term_name(term) for term in formula.terms]
        ['age', 'education', 'age:education']
        >>> formula.columns
        ['age', 'education', 'dose']
    """
    if not isinstance(text, str) or not text.strip():
        raise CohortsimError(f'formula: must be text such as "age + education", not {text!r:.40}.')
    if len(text) > LONGEST_FORMULA:
        raise CohortsimError(
            f"formula: has {len(text):,} characters, and the limit is {LONGEST_FORMULA:,}."
        )
    with located("formula"):
        return _parse(text)


@lru_cache(maxsize=64)
def _parse(text: str) -> Formula:
    expansion = _Expansion()
    terms = expansion.terms(read_tree(text))
    offsets = []
    clusters: list[str] = []
    strata: list[str] = []
    fitted = []
    for term in sorted(terms, key=len):
        roles = [expansion.roles.get(variable) for variable in term]
        for variable, role in zip(term, roles, strict=True):
            if role == "strata":
                strata.extend(variable.columns)
        if roles == ["offset"]:
            offsets.append(Expression.of(expansion.arguments[term[0]]))
        elif roles == ["cluster"]:
            clusters.extend(term[0].columns)
        elif "offset" in roles or "cluster" in roles:
            raise CohortsimError("offset() and cluster() cannot be part of an interaction.")
        elif set(roles) != {"strata"}:
            fitted.append(term)
    if len(clusters) > 1:
        raise CohortsimError("cluster() takes one column, once.")
    return Formula(
        tuple(fitted), tuple(offsets), tuple(dict.fromkeys(strata)), next(iter(clusters), None)
    )


class _Expansion:
    """Turns a tree into terms, and notes which variables are offsets, strata or clusters."""

    def __init__(self) -> None:
        self.roles: dict[Expression, str] = {}
        self.arguments: dict[Expression, Node] = {}
        self._products = 0

    def terms(self, node: Node) -> list[Term]:
        """The terms of `node`, in the order in which they first appear."""
        # A sum of many terms is a deep tree, so it is followed in a loop and not by recursion.
        pending = []
        while _joins_terms(node):
            assert isinstance(node, Operation)
            pending.append((node.symbol, node.operands[1]))
            node = node.operands[0]
        terms = self._simple_terms(node)
        for symbol, right in reversed(pending):
            terms = self._joined(terms, symbol, right)
        return terms

    def _simple_terms(self, node: Node) -> list[Term]:
        match node:
            case Brackets(inner) if not _is_condition(without_brackets(inner)):
                return self.terms(inner)
            case Constant(0 | 1) | Operation("-", (Constant(0 | 1),)):
                return []  # The baseline hazard is the intercept, with these or without.
            case Constant(_, text):
                raise CohortsimError(
                    f"{text:.40} is not a term. Put arithmetic inside I(), as I(2*x), and an "
                    "unusual name in `backticks`."
                )
            case Name(".", False):
                raise CohortsimError("'.' is not available. Name each covariate.")
            case Operation("+", (operand,)):
                return self.terms(operand)
            case Operation("-", (operand,)):
                self.terms(operand)
                return []
            case Operation("|"):
                raise CohortsimError(
                    "'|' is not available between terms. For groups, use the strata option or "
                    "cluster. For 'or', write I(a | b)."
                )
            case Operation(symbol):
                raise CohortsimError(f"{symbol} belongs inside I(), as in I(age > 30).")
            case Call() if function_of(node) in ("offset", "strata", "cluster"):
                return [(self._special(node),)]
        return [(Expression.of(node),)]

    def _special(self, call: Call) -> Expression:
        """The variable of `offset()`, `strata()` or `cluster()`."""
        role = str(function_of(call))
        arguments = tuple(map(without_brackets, call.arguments))
        if call.options or not arguments or (role == "offset" and len(arguments) > 1):
            raise CohortsimError(f"{role}() takes a column, and no options.")
        if role != "offset" and not all(isinstance(each, Name) for each in arguments):
            raise CohortsimError(f"{role}() takes names of columns. Make a column of the groups.")
        # In an interaction, the strata are a factor.
        if len(arguments) == 1:
            function = "factor"
        else:
            function = "interaction"
        checked = Expression.of(Call(function, arguments, (), call.place))
        variable = Expression(written(call), checked.columns, checked.tree)
        self.roles[variable] = role
        self.arguments[variable] = arguments[0]
        return variable

    def _joined(self, left: list[Term], symbol: str, operand: Node) -> list[Term]:
        if symbol == "^":
            return self._power(left, operand)
        right = self.terms(operand)
        if symbol == "+":
            return _distinct([*left, *right])
        if symbol == "-":
            removed = set(map(frozenset, right))
            return [term for term in left if frozenset(term) not in removed]
        if not left or not right:
            raise CohortsimError(f"{symbol} needs a term on each side. Put arithmetic inside I().")
        if symbol == ":":
            return self._crossed(left, right)
        if symbol == "*":
            return _distinct([*left, *right, *self._crossed(left, right)])
        if symbol == "/":
            return _distinct([*left, *self._crossed([_together(left)], right)])
        return self._crossed(left, [_together(right)])  # %in%

    def _power(self, terms: list[Term], exponent: Node) -> list[Term]:
        if not isinstance(exponent, Constant) or exponent.value not in range(1, 11):
            raise CohortsimError("a power of terms must be a whole number from 1 to 10.")
        if len(terms) == 1 and exponent.value != 1:
            raise CohortsimError(
                "between terms ^ makes interactions, so x^2 would be x. For a square write I(x^2)."
            )
        result = terms
        for _ in range(int(exponent.value) - 1):
            result = _distinct([*result, *self._crossed(result, terms)])
        return result

    def _crossed(self, left: list[Term], right: list[Term]) -> list[Term]:
        """The interaction of each term on the left with each on the right."""
        self._products += len(left) * len(right)
        if self._products > _MOST_PRODUCTS:
            raise _too_many_terms()
        return _distinct(_together([first, second]) for first in left for second in right)


def _joins_terms(node: Node) -> bool:
    return isinstance(node, Operation) and len(node.operands) == 2 and node.symbol in _BETWEEN_TERMS


def _is_condition(node: Node) -> bool:
    """Whether R takes `(node)` for one logical variable. `(1 | g)` would be a random effect."""
    return isinstance(node, Operation) and node.symbol in (*COMPARISONS, "&", "!")


def _together(terms: list[Term]) -> Term:
    """The interaction of all the variables of `terms`."""
    return tuple(dict.fromkeys(chain.from_iterable(terms)))


def _distinct(terms: Iterable[Term]) -> list[Term]:
    """Each term once: `a:b` and `b:a` are the same."""
    found: dict[frozenset[Expression], Term] = {}
    for term in terms:
        found.setdefault(frozenset(term), term)
        if len(found) > MOST_COLUMNS:
            raise _too_many_terms()
    return list(found.values())


def _too_many_terms() -> CohortsimError:
    return CohortsimError(
        f"expands to too many terms (the limit is {MOST_COLUMNS:,}). Ask for fewer interactions."
    )
