"""The functions that a formula may call. Their names and arguments are R's.

Those that learn from the data (a mean, knots) keep it in their `Lesson`, so that predictions use
what the fit used.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, TypeAlias

import numpy as np

from cohortsim.errors import CohortsimError
from cohortsim.estimators.regression.values import (
    LONGEST_VECTOR,
    Labels,
    Logical,
    as_factor,
    as_text,
    constant_numbers,
    constants,
    finite_column,
    numbers,
    one_number,
    row_texts,
    sequence,
    truth,
)
from cohortsim.support.arrays import Floats

_MOST_BASIS_COLUMNS = 30

Memory: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class Lesson:
    """What one call has learned from the fitted data, and how many women each row stands for."""

    memory: Memory
    counts: Floats | None

    def learn(self, name: str, find: Callable[[], Any]) -> Any:
        """What `find` gave the first time that it was asked."""
        if name not in self.memory:
            self.memory[name] = find()
        return self.memory[name]

    def women(self, x: Floats) -> Floats:
        """How many women each row of `x` stands for."""
        if self.counts is None:
            return np.ones(len(x))
        return self.counts

    def spread(self, deviations: Floats) -> float:
        """The standard deviation, given each row's distance from the centre."""
        women = self.women(deviations)
        return float(np.sqrt((women * deviations**2).sum() / (women.sum() - 1)))


def _quantiles(x: Floats, women: Floats, shares: Floats) -> Floats:
    """R's usual quantiles (type 7) of `x`, with each value repeated for its number of women."""
    order = np.argsort(x)
    passed = women[order].cumsum()
    rank = shares * (passed[-1] - 1)
    whole = np.floor(rank)
    places = np.searchsorted(passed, [whole, whole + 1], "right")
    below, above = x[order[np.minimum(places, len(x) - 1)]]
    return below + (rank - whole) * (above - below)


def _count(value: Any, name: str, least: int, most: int = _MOST_BASIS_COLUMNS) -> int:
    if not isinstance(value, float) or value not in range(least, most + 1):
        raise CohortsimError(f"{name} must be a whole number from {least} to {most:,}.")
    return int(value)


def _flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | float) or value not in (0, 1):
        raise CohortsimError(f"{name} must be TRUE or FALSE.")
    return bool(value)


def _factor(
    lesson: Lesson, /, x: Any, levels: Any = None, labels: Any = None, *, ref: Any = None
) -> Labels:
    """Values as levels. `levels` lists them all in order, but a single one is the reference."""
    factor = as_factor(x)
    if levels is not None and not isinstance(levels, tuple):
        ref, levels = levels, None
    if levels is None and labels is not None:
        levels = lesson.learn("levels", lambda: factor.in_use().levels)
    if levels is not None:
        factor = _with_levels(factor.in_use(), levels)
    if labels is not None:
        factor = _relabelled(factor, labels)
    if ref is None:
        return factor
    return replace(factor, reference=_one_level(ref))


def _one_level(ref: Any) -> Any:
    if len(constants(ref, "ref")) != 1:
        raise CohortsimError("ref must be one level.")
    return constants(ref, "ref")[0]


def _with_levels(factor: Labels, levels: tuple[Any, ...]) -> Labels:
    texts = [as_text(level) for level in levels]
    if len(set(texts)) < len(texts):
        raise CohortsimError("levels names a level twice.")
    for text in factor.texts:
        if text not in texts:
            raise CohortsimError(f"levels leaves out '{text:.40}'. List it, or drop its rows.")
    places = np.array([texts.index(text) for text in factor.texts])
    return Labels(places[factor.codes], tuple(texts))


def _relabelled(factor: Labels, labels: Any) -> Labels:
    """Levels that are given the same label become one."""
    texts = [as_text(label) for label in constants(labels, "labels")]
    if len(texts) != len(factor.levels):
        raise CohortsimError(f"has {len(factor.levels):,} levels, but {len(texts):,} labels.")
    distinct = list(dict.fromkeys(texts))
    return Labels(np.array([distinct.index(text) for text in texts])[factor.codes], tuple(distinct))


def _relevel(lesson: Lesson, /, x: Any, ref: Any) -> Labels:
    """Another reference level. In R, a number picks a factor's level by its position."""
    ref = _one_level(ref)
    if isinstance(x, Labels) and isinstance(ref, float):
        number = ref
        ref = lesson.learn("ref", lambda: _level_at(x.in_use().texts, number))
    return replace(as_factor(x), reference=ref)


def _level_at(texts: list[str], number: float) -> str:
    named = as_text(number)
    if number not in range(1, len(texts) + 1):
        return named
    counted = texts[int(number) - 1]
    if named in texts and named != counted:
        raise CohortsimError(
            f"R reads ref={named} as a position, which is the level '{counted}', yet there is also "
            f"a level '{named}'. Put the one that you mean in quotes."
        )
    return counted


def _interaction(_: Lesson, /, *factors: Any, sep: Any = ".", drop: Any = False) -> Labels:
    """A level for each combination that occurs. The first factor changes fastest."""
    _flag(drop, "drop")

    def crossed(first: Labels, second: Labels) -> Labels:
        size = len(first.levels)
        pairs, codes = np.unique(
            second.codes.astype(np.int64) * size + first.codes, return_inverse=True
        )
        firsts, seconds = first.texts, second.texts
        levels = [firsts[pair % size] + as_text(sep) + seconds[pair // size] for pair in pairs]
        if len(set(levels)) < len(levels):
            raise CohortsimError("gives two combinations the same name. Choose another sep.")
        return Labels(codes, tuple(levels))

    if not factors:
        raise CohortsimError("needs a column.")
    return reduce(crossed, map(as_factor, factors))


def _cut(
    lesson: Lesson,
    /,
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: Any = False,
    right: Any = True,
) -> Labels | Floats:
    """The interval that each value lies in. `breaks` is their edges, or how many there are."""
    x = finite_column(x)
    right = _flag(right, "right")
    include_lowest = _flag(include_lowest, "include.lowest")
    edges = np.sort(constant_numbers(breaks, "breaks"))
    if len(edges) == 1:
        count = _count(edges[0], "the number of intervals", 2, LONGEST_VECTOR)
        edges = lesson.learn("edges", lambda: _even_edges(x, count))
    if len(edges) < 2 or not (edges[1:] > edges[:-1]).all():
        raise CohortsimError("breaks must be two or more different numbers.")
    codes = np.searchsorted(edges, x, "left" if right else "right") - 1
    if include_lowest:
        codes[x == edges[0]] = 0
        codes[x == edges[-1]] = len(edges) - 2
    outside = (codes < 0) | (codes > len(edges) - 2)
    if outside.any():
        raise CohortsimError(
            f"{outside.sum():,} row(s) lie in no interval, such as the value {x[outside][0]:g}. "
            "Widen the breaks (-Inf and Inf are allowed), or add include.lowest=TRUE."
        )
    if labels is False:
        return codes + 1.0
    factor = Labels(codes, _interval_names(edges, right=right, include_lowest=include_lowest))
    if labels is None:
        return factor
    return _relabelled(factor, labels)


def _even_edges(x: Floats, count: int) -> Floats:
    edges = np.linspace(x.min(), x.max(), count + 1)
    edges[[0, -1]] += np.ptp(x) * np.array([-0.001, 0.001])
    return edges


def _interval_names(edges: Floats, *, right: bool, include_lowest: bool) -> tuple[str, ...]:
    for digits in range(6, 18):
        ends = [f"{edge:.{digits}g}".replace("inf", "Inf") for edge in edges]
        if len(set(ends)) == len(ends):
            break
    opening, closing = "(]" if right else "[)"
    names = [f"{opening}{ends[k]},{ends[k + 1]}{closing}" for k in range(len(ends) - 1)]
    if include_lowest:
        names[0] = "[" + names[0][1:]
        names[-1] = names[-1][:-1] + "]"
    return tuple(names)


def _ifelse(_: Lesson, /, test: Any, yes: Any, no: Any) -> Any:
    holds = truth(test)
    if isinstance(yes, Labels | str) or isinstance(no, Labels | str):
        return Labels.of(np.where(finite_column(holds) == 1, row_texts(yes), row_texts(no)))
    chosen = np.where(np.isnan(holds), np.nan, np.where(holds == 1, numbers(yes), numbers(no)))
    if isinstance(yes, Logical | bool) and isinstance(no, Logical | bool):
        return Logical(chosen)
    return chosen


def _mean(lesson: Lesson, /, x: Any, *, na_rm: Any = False) -> Any:
    return lesson.learn("mean", lambda: np.average(finite_column(x), weights=lesson.counts))


def _sd(lesson: Lesson, /, x: Any, *, na_rm: Any = False) -> Any:
    return lesson.learn("sd", lambda: lesson.spread(finite_column(x) - _mean(lesson, x)))


def _quantile(
    lesson: Lesson, /, x: Any, probs: Any = (0.0, 0.25, 0.5, 0.75, 1.0), na_rm: Any = False
) -> Any:
    shares = constant_numbers(probs, "probs")
    if ((shares < 0) | (shares > 1)).any():
        raise CohortsimError("probs must lie from 0 to 1.")
    x = finite_column(x)
    found = lesson.learn("quantiles", lambda: _quantiles(x, lesson.women(x), shares))
    if len(found) == 1:
        return found[0]
    return tuple(found)


def _quantile_at(share: float) -> Callable[..., Any]:
    return lambda lesson, /, x, *, na_rm=False: _quantile(lesson, x, share)


def _scale(lesson: Lesson, /, x: Any, center: Any = True, scale: Any = True) -> Floats:
    """`center` and `scale` are each TRUE, FALSE, or the number to use."""
    x = finite_column(x)
    deviations = x - (_mean(lesson, x) if center is True else one_number(center, "center"))
    if scale is True:
        return deviations / lesson.learn("sd", lambda: lesson.spread(deviations))
    if scale is False:
        return deviations
    return deviations / one_number(scale, "scale")


def _poly(lesson: Lesson, /, x: Any, degree: Any = 1.0, *, raw: Any = False) -> Floats:
    """Powers of x, made orthonormal over the fitted data by their three-term recurrence."""
    x = finite_column(x)
    degree = _count(degree, "degree", 1)
    if _flag(raw, "raw"):
        return x[:, None] ** np.arange(1, degree + 1)
    if not lesson.memory and len(np.unique(x)) <= degree:
        raise CohortsimError(f"needs more than {degree} different values.")
    x = x - _mean(lesson, x)
    women = lesson.women(x)
    columns = [np.zeros(len(x))]
    following = np.ones(len(x))
    for power in range(degree + 1):
        if power not in lesson.learn("recurrence", dict):
            squares = women * following**2
            lesson.memory["recurrence"][power] = squares.sum() ** 0.5, np.average(x, None, squares)
        length, centre = lesson.memory["recurrence"][power]
        columns.append(following / length)
        following = (x - centre) * columns[-1] - length * columns[-2]
    return np.column_stack(columns[2:])


def _bs(
    lesson: Lesson,
    /,
    x: Any,
    df: Any = None,
    *,
    knots: Any = None,
    degree: Any = 3.0,
    boundary_knots: Any = None,
) -> Floats:
    """B-splines. Past the boundary knots, the outer pieces carry on."""
    from scipy.interpolate import BSpline

    x = finite_column(x)
    degree = _count(degree, "degree", 1)
    if df is None:
        inner = 0
    else:
        inner = _count(df, "df", degree) - degree
    every = lesson.learn("knots", lambda: _knots(x, lesson.women(x), inner, knots, boundary_knots))
    padded = np.pad(every, degree, mode="edge")
    return BSpline(padded, np.eye(len(every) + degree - 1), degree)(x)[:, 1:]


def _ns(
    lesson: Lesson, /, x: Any, df: Any = 1.0, knots: Any = None, *, boundary_knots: Any = None
) -> Floats:
    """Natural cubic splines. A coefficient is the curve at its knot, less that at the first."""
    from scipy.interpolate import CubicSpline

    x = finite_column(x)
    inner = _count(df, "df", 1) - 1
    every = lesson.learn("knots", lambda: _knots(x, lesson.women(x), inner, knots, boundary_knots))
    curves = CubicSpline(every, np.eye(len(every))[:, 1:], bc_type="natural")
    within = np.clip(x, every[0], every[-1])
    return curves(within) + curves(within, 1) * (x - within)[:, None]


def _knots(x: Floats, women: Floats, inner: int, given: Any, boundary: Any) -> Floats:
    """The boundary knots, and between them those `given`, or else `inner` knots at quantiles."""
    ends = np.array([x.min(), x.max()])
    if boundary is not None:
        ends = np.sort(constant_numbers(boundary, "Boundary.knots"))
    inside = (x >= ends.min(initial=np.inf)) & (x <= ends.max(initial=-np.inf))
    if len(ends) != 2 or np.isinf(ends).any() or not inside.any():
        raise CohortsimError("Boundary.knots must be two finite numbers, with data between them.")
    if given is None:
        middle = _quantiles(x[inside], women[inside], np.linspace(0, 1, inner + 2)[1:-1])
        problem = "has too few different values for knots at its quantiles. Lower df, or place "
        problem += "them yourself with knots=c(...)"
    else:
        middle = np.sort(constant_numbers(given, "knots"))
        problem = f"needs at most {_MOST_BASIS_COLUMNS} knots, all different"
    every = np.concatenate([ends[:1], middle, ends[1:]])
    if len(middle) > _MOST_BASIS_COLUMNS or not (np.diff(every) > 0).all():
        raise CohortsimError(f"{problem}, strictly between {ends[0]:g} and {ends[1]:g}.")
    return every


def _combine(_: Lesson, /, *values: Any) -> tuple[Any, ...]:
    combined = tuple(each for value in values for each in constants(value, "each part of c()"))
    if len(combined) > LONGEST_VECTOR:
        raise CohortsimError(f"a list can have {LONGEST_VECTOR:,} values at most.")
    return combined


def _seq(_: Lesson, /, from_: Any, to: Any, by: Any = None, length_out: Any = None) -> Any:
    start, stop = one_number(from_, "from"), one_number(to, "to")
    if length_out is not None and by is not None:
        raise CohortsimError("seq() takes by or length.out, not both.")
    if length_out is not None:
        return tuple(np.linspace(start, stop, _count(length_out, "length.out", 1, LONGEST_VECTOR)))
    if by is None:
        by = 1.0 if stop >= start else -1.0
    return sequence(start, stop, one_number(by, "by"))


def _log(_: Lesson, /, x: Any, base: Any = None) -> Any:
    logs = np.log(numbers(x))
    if base is None:
        return logs
    return logs / np.log(one_number(base, "base"))


def _round(_: Lesson, /, x: Any, digits: Any = 0.0) -> Any:
    """Python's own rounding goes by the number as stored, where NumPy's would scale it first."""
    digits = _count(digits, "digits", -15, 15)
    if digits == 0:
        return np.round(numbers(x))
    distinct, places = np.unique(numbers(x), return_inverse=True)
    return np.array([round(value, digits) for value in distinct.tolist()])[places]


def _parallel(function: Callable[..., Any], _: Lesson, /, x: Any, *others: Any) -> Any:
    return reduce(function, map(numbers, others), numbers(x))


def _elementwise(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda _, /, x: function(numbers(x))


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "I": lambda _, /, x: x,
    "factor": _factor,
    "as.factor": lambda _, /, x: as_factor(x),
    "relevel": _relevel,
    "cut": _cut,
    "ifelse": _ifelse,
    "log": _log,
    "poly": _poly,
    "bs": _bs,
    "ns": _ns,
    "scale": _scale,
    "center": lambda lesson, /, x: _scale(lesson, x, scale=False),
    "C": _factor,
    "interaction": _interaction,
    "as.character": lambda _, /, x: Labels.of(row_texts(as_factor(x))),
    "as.logical": lambda _, /, x: Logical(truth(x)),
    "as.numeric": _elementwise(np.positive),
    "as.integer": _elementwise(np.trunc),
    "c": _combine,
    "seq": _seq,
    "mean": _mean,
    "sd": _sd,
    "quantile": _quantile,
    "min": _quantile_at(0.0),
    "median": _quantile_at(0.5),
    "max": _quantile_at(1.0),
    "pmin": partial(_parallel, np.minimum),
    "pmax": partial(_parallel, np.maximum),
    "round": _round,
    "ceiling": _elementwise(np.ceil),
    **{
        name: _elementwise(getattr(np, name))
        for name in ("log2", "log10", "log1p", "exp", "sqrt", "abs", "sign", "floor", "trunc")
    },
    "sin": _elementwise(np.sin),
    "cos": _elementwise(np.cos),
}
