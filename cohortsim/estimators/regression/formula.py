"""A model formula, checked and broken into terms.

formulaic reads the operators, but never evaluates anything: see `expressions`.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeAlias

from cohortsim.errors import CohortsimError, located
from cohortsim.estimators.regression.expressions import Aliases, Expression

LONGEST_FORMULA = 5_000
MOST_COLUMNS = 1_000
_MOST_TERMS_WHILE_EXPANDING = 20_000
_QUOTED = re.compile(r"""(`[^`]*`|"[^"]*"|'[^']*')""")

Term: TypeAlias = tuple[Expression, ...]


@dataclass(frozen=True)
class Formula:
    """Main effects first, then interactions in order of degree, as in R."""

    terms: tuple[Term, ...]

    @property
    def expressions(self) -> list[Expression]:
        return list(dict.fromkeys(factor for term in self.terms for factor in term))

    @property
    def columns(self) -> list[str]:
        """The columns of the data that the formula names."""
        return list(dict.fromkeys(name for each in self.expressions for name in each.columns))


def term_name(term: Term) -> str:
    return ":".join(factor.text for factor in term)


def parse_formula(text: object) -> Formula:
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
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser

    parser = DefaultFormulaParser(include_intercept=False)
    text, aliases = _right_side(text)
    try:
        if _most_terms(parser.get_ast(text)) > _MOST_TERMS_WHILE_EXPANDING:
            raise _too_many_terms()
        parsed = list(parser.get_terms(text).root)
    except CohortsimError:
        raise
    except (RecursionError, MemoryError):
        raise CohortsimError("is nested too deeply. Write it with fewer brackets.") from None
    except (FormulaicError, SyntaxError, ValueError, LookupError, AttributeError) as error:
        reason = str(error).partition("\n")[0].rstrip(".")
        raise CohortsimError(f"cannot be read ({reason}).") from None
    terms = [
        tuple(_expression(factor, aliases) for factor in term.factors)
        for term in parsed
        if str(term) != "1"
    ]
    if len(terms) > MOST_COLUMNS:
        raise _too_many_terms()
    return Formula(tuple(sorted(terms, key=len)))


def _right_side(text: str) -> tuple[str, Aliases]:
    """Give `^` the meaning that it has in R, and each name in backticks a plain alias."""
    pieces = _QUOTED.split(text.strip().removeprefix("~"))
    bare = "quoted".join(pieces[::2])
    if "~" in bare:
        raise CohortsimError(
            'give only what follows the ~, as in "age + education". The outcome is named by '
            "the time and event options."
        )
    if re.search(r"(?<![\w.])\.(?![\w.])", bare):
        raise CohortsimError("'.' is not available. Name each covariate.")
    names = dict.fromkeys(piece for piece in pieces[1::2] if piece.startswith("`"))
    plain = {name: f"_quoted_column_{number}_" for number, name in enumerate(names)}
    pieces[::2] = [re.sub(r"\s", " ", piece).replace("^", "**") for piece in pieces[::2]]
    pieces[1::2] = [plain.get(piece, piece) for piece in pieces[1::2]]
    return "".join(pieces), {alias: name[1:-1] for name, alias in plain.items()}


def _most_terms(node: Any) -> int:
    """A bound on the terms that `node` expands to, found without expanding it."""
    if not hasattr(node, "operator"):
        return 1
    symbol = node.operator.symbol
    if symbol == "|":
        raise CohortsimError("'|' is not available between terms. Use the strata option.")
    sizes = [_most_terms(argument) for argument in node.args]
    if symbol == "**":
        power = getattr(node.args[1], "token", "")
        if not (power.isdecimal() and 1 <= int(power) <= 10):
            raise CohortsimError("a power of terms must be a whole number from 1 to 10.")
        if sizes[0] == 1 and int(power) > 1:
            raise CohortsimError(
                "between terms ^ makes interactions, so x^2 would be x. For a square write I(x^2)."
            )
        size = sizes[0] ** int(power)
    elif symbol in ("*", ":"):
        size = sizes[0] * sizes[1] + (sum(sizes) if symbol == "*" else 0)
    else:
        size = sum(sizes)
    return min(size, _MOST_TERMS_WHILE_EXPANDING + 1)


def _too_many_terms() -> CohortsimError:
    return CohortsimError(
        f"expands to too many terms (the limit is {MOST_COLUMNS:,}). Ask for fewer interactions."
    )


def _expression(factor: Any, aliases: Aliases) -> Expression:
    if factor.eval_method.value == "lookup":
        return Expression.of_column(factor.expr, aliases)
    if factor.eval_method.value == "literal":
        raise CohortsimError(f"{factor.expr} is not a term. Put arithmetic inside I(), as I(2*x).")
    return Expression.of_code(factor.expr, aliases)
