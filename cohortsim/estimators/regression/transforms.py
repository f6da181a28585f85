"""The functions that a formula may call.

Those that learn from the data (a mean, knots) keep it in `memory`, so that predictions use what
the fit used.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from cohortsim.support.arrays import Floats

_MOST_BASIS_COLUMNS = 30

Memory: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class Labels:
    """A categorical covariate: anything that `pandas.factorize` takes."""

    values: Any
    reference: Any = None


def numbers(value: Any) -> Any:
    if isinstance(value, Labels | str):
        raise ValueError("needs numbers, but was given text or categories")
    return value


def _column(value: Any) -> Floats:
    if np.ndim(numbers(value)) != 1 or not np.isfinite(value).all():
        raise ValueError("needs one column of finite numbers")
    return value


def _count(value: Any, name: str, least: int) -> int:
    if np.ndim(numbers(value)) or value not in range(least, _MOST_BASIS_COLUMNS + 1):
        raise ValueError(f"{name} must be a whole number from {least} to {_MOST_BASIS_COLUMNS}")
    return int(value)


def factor(_: Memory, /, x: Any, ref: object = None) -> Labels:
    return Labels(x.values if isinstance(x, Labels) else _column(x), ref)


def center(memory: Memory, /, x: Any) -> Floats:
    return x - memory.setdefault("mean", _column(x).mean())


def scale(memory: Memory, /, x: Any) -> Floats:
    if not memory:
        memory["sd"] = _column(x).std(ddof=1)
    return center(memory, x) / memory["sd"]


def poly(memory: Memory, /, x: Any, degree: Any = 1) -> Floats:
    from formulaic.transforms import poly as orthogonal

    degree = _count(degree, "degree", 1)
    if not memory and len(np.unique(_column(x))) <= degree:
        raise ValueError(f"needs more than {degree} different values")
    return np.asarray(orthogonal(_column(x), degree=degree, _state=memory))


def bs(memory: Memory, /, x: Any, df: Any = None, degree: Any = 3) -> Floats:
    """B-splines with knots at quantiles. Past the ends, the outer pieces carry on."""
    from scipy.interpolate import BSpline

    degree = _count(degree, "degree", 1)
    knots = _knots(memory, x, _count(df or degree, "df", degree) - degree)
    padded = np.pad(knots, degree, mode="edge")
    return BSpline(padded, np.eye(len(knots) + degree - 1), degree)(x)[:, 1:]


def ns(memory: Memory, /, x: Any, df: Any = 1) -> Floats:
    """Natural cubic splines. A coefficient is the curve at its knot, less that at the first."""
    from scipy.interpolate import CubicSpline

    knots = _knots(memory, x, _count(df, "df", 1) - 1)
    curves = CubicSpline(knots, np.eye(len(knots))[:, 1:], bc_type="natural")
    within = np.clip(x, knots[0], knots[-1])
    return curves(within) + curves(within, 1) * (x - within)[:, None]


def _knots(memory: Memory, x: Any, inner: int) -> Floats:
    knots = memory.setdefault("knots", np.quantile(_column(x), np.linspace(0, 1, inner + 2)))
    if not (np.diff(knots) > 0).all():
        raise ValueError("has too few different values for its knots. Lower df")
    return knots


LEARNING: dict[str, Callable[..., Any]] = {
    "factor": factor,
    "C": factor,
    "relevel": factor,
    "center": center,
    "scale": scale,
    "poly": poly,
    "bs": bs,
    "ns": ns,
}

# Each with the number of its arguments.
ELEMENTWISE: dict[str, tuple[Callable[..., Any], int]] = {
    "I": (np.positive, 1),
    "log": (np.log, 1),
    "log2": (np.log2, 1),
    "log10": (np.log10, 1),
    "log1p": (np.log1p, 1),
    "exp": (np.exp, 1),
    "sqrt": (np.sqrt, 1),
    "abs": (np.abs, 1),
    "floor": (np.floor, 1),
    "pmin": (np.minimum, 2),
    "pmax": (np.maximum, 2),
}
