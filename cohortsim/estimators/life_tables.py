"""Full life tables, from rates or from tallies by age."""

from __future__ import annotations

import math
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError
from cohortsim.estimators.curves import Intervals
from cohortsim.estimators.inputs import as_amounts, as_edges, as_level, refuse_rows
from cohortsim.estimators.risk_table import just_before, ratio
from cohortsim.support.arrays import Floats

RADIX = 100_000.0


def life_table_from_rates(
    starts: ArrayLike, rates: ArrayLike, *, end: float = math.inf, radix: float = RADIX
) -> pd.DataFrame:
    """The exact life table of a hazard that is `rates[i]` from `starts[i]` to the next start.

    Columns: age, width, mx, qx, ax, lx, dx, Lx, Tx, ex. With a finite `end`, Tx and ex count the
    years lived before it. A zero rate in an open last interval makes them infinite.
    """
    edges = as_edges(np.append(as_amounts(starts, "starts"), end), "starts, followed by end,")
    mx = as_amounts(rates, "rates", rows=len(edges) - 1)
    width = np.diff(edges)
    hazard = _times(mx, width)
    return _table(edges, mx, -np.expm1(-hazard), _constant_hazard_ax(mx, width), radix)


def life_table_from_counts(
    ages: ArrayLike,
    deaths: ArrayLike,
    exposure: ArrayLike,
    *,
    years_lived_by_dying: ArrayLike | None = None,
    survival: ArrayLike | None = None,
    radix: float = RADIX,
    level: float = 0.95,
) -> pd.DataFrame:
    """The life table of `deaths` and `exposure` (person-years) between the edges in `ages`.

    `years_lived_by_dying` is, for each interval, the sum of age at death less the interval's
    start. It gives ax, and makes the table exact for a fully observed cohort: e0 is the mean age
    at death. Without it the hazard is taken as constant within intervals.
    `survival` is the product-limit curve at every edge, and gives qx and lx. Without it they
    follow from mx and ax.

    Columns: those of `life_table_from_rates`, then qx_se, qx_lower, qx_upper, ex_se, ex_lower,
    ex_upper. The last edge may be infinite; if it is finite, Tx and ex count the years lived
    before it. lx starts at the first interval with any exposure. What the data cannot give is
    NaN: ex needs every later interval that anyone lives to, and a death in an open one.
    """
    edges = as_edges(ages)
    width = np.diff(edges)
    died = as_amounts(deaths, "deaths", rows=len(width))
    years = as_amounts(exposure, "exposure", rows=len(width))
    mx = ratio(died, years, otherwise=np.nan)
    ax = _constant_hazard_ax(mx, width)
    if years_lived_by_dying is not None:
        lived = as_amounts(years_lived_by_dying, "years_lived_by_dying", rows=len(width))
        too_long = lived > _times(died, width) * (1 + 1e-6)
        remedy = "Count from the start of the interval."
        refuse_rows(too_long, lived, "years_lived_by_dying", "exceeds deaths x width", remedy)
        ax = np.where(np.isfinite(width) & (died > 0), np.minimum(ratio(lived, died), width), ax)
    ax = np.where((years == 0) & (died > 0) & np.isnan(ax), 0.0, ax)
    with np.errstate(invalid="ignore"):
        qx = np.minimum(ratio(width * died, years + (width - ax) * died), 1.0)
    if survival is not None:
        qx = _falls(survival, len(edges), otherwise=qx)
    qx = np.where(np.isinf(width), np.where(died > 0, 1.0, np.nan), qx)
    qx[(years == 0) & (died == 0)] = np.nan
    table = _table(edges, mx, qx, np.where(np.isnan(qx), np.nan, ax), radix)
    return table.assign(**_qx_errors(table, died, years, level), **_ex_errors(table, died, level))


def _times(amount: Floats, factor: Floats) -> Floats:
    """A product in which nothing times infinity, or times an unknown, is nothing."""
    return np.multiply(amount, factor, out=np.zeros(len(amount)), where=amount != 0)


def _constant_hazard_ax(mx: Floats, width: Floats) -> Floats:
    hazard = _times(mx, width)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        exact = 1 / mx - np.where(np.isinf(width), 0.0, width / np.expm1(hazard))
        return np.where(hazard < 1e-4, width * (0.5 - hazard / 12), exact)


def _falls(survival: ArrayLike, edges: int, *, otherwise: Floats) -> Floats:
    curve = as_amounts(survival, "survival", rows=edges)
    rises = np.append(False, np.diff(curve) > 1e-12)
    refuse_rows(rises, curve, "survival", "rises", "Give the share still alive at each edge.")
    return np.where(curve[:-1] > 0, np.maximum(1 - ratio(curve[1:], curve[:-1]), 0.0), otherwise)


def _backwards(own: Floats, carried: Floats) -> Floats:
    """x[i] = own[i] + carried[i] x[i + 1], which holds even where lx is zero or unknown."""
    totals, total = [], 0.0
    for value, share in zip(own[::-1].tolist(), carried[::-1].tolist(), strict=True):
        total = value + (share * total if share else 0.0)
        totals.append(total)
    return np.array(totals[::-1])


def _table(edges: Floats, mx: Floats, qx: Floats, ax: Floats, radix: float) -> pd.DataFrame:
    if not (isinstance(radix, Real) and 0 < radix < math.inf):
        raise CohortsimError(f"radix must be a positive number, not {radix!r}.")
    width, px = np.diff(edges), 1 - qx
    first = int(np.isfinite(qx).argmax())
    lx = np.full(len(qx), np.nan)
    lx[first:] = radix * just_before(np.cumprod(px[first:]), 1.0)
    lx[np.maximum.accumulate(lx == 0)] = 0.0
    years_each = _times(px, width) + _times(qx, ax)
    ex = _backwards(years_each, px)
    columns = {"age": edges[:-1], "width": width, "mx": mx, "qx": qx, "ax": ax, "lx": lx}
    totals = {"dx": _times(lx, qx), "Lx": _times(lx, years_each), "Tx": _times(lx, ex)}
    return pd.DataFrame({**columns, **totals, "ex": ex})


def _qx_errors(table: pd.DataFrame, died: Floats, years: Floats, level: float) -> dict[str, Floats]:
    """Chiang's error, and Clopper and Pearson's limits on the effective number at risk."""
    from scipy.special import betaincinv

    tail = (1 - as_level(level)) / 2
    qx, width = table["qx"].to_numpy(), table["width"].to_numpy()
    survivors = np.where(died > 0, ratio(died, qx) - died, years / width)
    lower = np.where(died > 0, betaincinv(died, survivors + 1, tail), 0.0)
    upper = np.where(survivors > 0, betaincinv(died + 1, survivors, 1 - tail), 1.0)
    settled = np.isnan(qx) | np.isinf(width)
    return {
        "qx_se": qx * np.sqrt(ratio(1 - qx, died)),
        "qx_lower": np.where(settled, qx, lower),
        "qx_upper": np.where(settled, qx, upper),
    }


def _ex_errors(table: pd.DataFrame, died: Floats, level: float) -> dict[str, Floats]:
    """Chiang's variance, plus that of the ages at death within each interval."""
    qx, ax, ex, width = (table[name].to_numpy() for name in ("qx", "ax", "ex", "width"))
    px = 1 - qx
    at_stake = width - ax + np.append(ex[1:], 0.0)
    spread = np.where(np.isinf(width), ax**2, _times(ax, width - ax) / 3)
    own = ratio(qx**2, died) * (_times(px, at_stake**2) + spread)
    columns = Intervals("plain", level, math.inf).columns(ex, np.sqrt(_backwards(own, px**2)))
    return {f"ex_{name}": columns[name] for name in ("se", "lower", "upper")}
