"""Full life tables, from rates or from tallies by age."""

from __future__ import annotations

import math
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError
from cohortsim.estimators.curves import Intervals
from cohortsim.estimators.inputs import ROUNDING, as_amounts, as_edges, as_level, refuse_rows
from cohortsim.estimators.risk_table import just_before, ratio
from cohortsim.support.arrays import Floats

RADIX = 100_000.0


def life_table_from_rates(
    starts: ArrayLike, rates: ArrayLike, *, end: float = math.inf, radix: float = RADIX
) -> pd.DataFrame:
    """Build the exact life table of a hazard that is constant within intervals.

    Args:
        starts: The age at which each interval begins.
        rates: The hazard from each start to the next.
        end: Where the last interval ends. If it is finite, Tx and ex count the years lived
            before it. If not, a zero last rate makes them infinite.
        radix: The first lx.

    Returns:
        age, width, mx, qx, ax, lx, dx, Lx, Tx, ex.

    Examples:
        >>> life_table_from_rates([0, 50], [0.0, 0.04]).ex.tolist()
        [75.0, 25.0]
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
    """Build the life table of deaths and person-years by interval of age.

    Args:
        ages: The intervals' edges. The last may be infinite; if it is finite, Tx and ex count the
            years lived before it.
        deaths: The deaths in each interval.
        exposure: The person-years in each interval.
        years_lived_by_dying: For each interval, the sum of age at death less the interval's
            start. It gives ax, and makes e0 the mean age at death of a fully observed cohort.
            Without it the hazard is taken as constant within intervals.
        survival: The product-limit curve at every edge, which gives qx and lx. Without it they
            follow from mx and ax.
        radix: lx at the first interval with any exposure.
        level: The confidence level.

    Returns:
        The columns of `life_table_from_rates`, then qx_se, qx_lower, qx_upper, ex_se, ex_lower,
        ex_upper. What the data cannot give is NaN: ex needs every later interval that anyone
        lives to, and a death in an open one.

    Examples:
        >>> table = life_table_from_counts([0, 1, math.inf], [0, 5], [10, 100])
        >>> table.ex.tolist()
        [21.0, 20.0]
    """
    edges = as_edges(ages)
    width = np.diff(edges)
    died = as_amounts(deaths, "deaths", rows=len(width))
    years = as_amounts(exposure, "exposure", rows=len(width))
    lived = None
    unexposed = (died > 0) & (years == 0)
    if years_lived_by_dying is not None:
        lived = as_amounts(years_lived_by_dying, "years_lived_by_dying", rows=len(width))
        too_long = lived > _times(died, width) * (1 + 1e-6)
        remedy = "Count from the start of the interval."
        refuse_rows(too_long, lived, "years_lived_by_dying", "exceeds deaths x width", remedy)
        unexposed &= lived > ROUNDING * died  # Deaths at the very start need no exposure.
    remedy = "Deaths need time at risk. Fill in the exposure, or join the interval to the next."
    refuse_rows(unexposed, years, "exposure", "is zero although there are deaths", remedy)
    ax = mean_years_of_dying(width, died, years, lived)
    with np.errstate(invalid="ignore"):
        qx = np.minimum(ratio(width * died, years + (width - ax) * died), 1.0)
    if survival is not None:
        qx = _falls(survival, len(edges), otherwise=qx)
    return table_with_errors(edges, died, years, qx, ax, radix, level)


def mean_years_of_dying(width: Floats, died: Floats, years: Floats, lived: Floats | None) -> Floats:
    """ax: from the years `lived` by the dying, or else (and if open) from a constant hazard."""
    ax = _constant_hazard_ax(ratio(died, years, otherwise=np.nan), width)
    if lived is not None:
        ax = np.where(np.isfinite(width) & (died > 0), np.minimum(ratio(lived, died), width), ax)
    return np.where((years == 0) & (died > 0) & np.isnan(ax), 0.0, ax)


def table_with_errors(
    edges: Floats, died: Floats, years: Floats, qx: Floats, ax: Floats, radix: float, level: float
) -> pd.DataFrame:
    """The whole table of an estimated qx and ax, with the errors of simple random sampling."""
    qx = np.where(np.isinf(np.diff(edges)), np.where(died > 0, 1.0, np.nan), qx)
    all_die_at_once = (died > 0) & (qx == 1)
    qx[(years == 0) & ~all_die_at_once] = np.nan
    mx = ratio(died, years, otherwise=np.nan)
    table = _table(edges, mx, qx, np.where(np.isnan(qx), np.nan, ax), radix)
    return table.assign(**_qx_errors(table, died, years, level), **_ex_errors(table, died, level))


def _times(amount: Floats, factor: Floats) -> Floats:
    """A product in which nothing times infinity, or times an unknown, is nothing."""
    return np.multiply(amount, factor, out=np.zeros(len(amount)), where=amount != 0)


def _constant_hazard_ax(mx: Floats, width: Floats) -> Floats:
    """The mean years lived by the dying, by a series where the exact form loses its digits."""
    hazard = _times(mx, width)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        exact = 1 / mx - np.where(np.isinf(width), 0.0, width / np.expm1(hazard))
        return np.where(hazard < 1e-4, width * (0.5 - hazard / 12), exact)


def _falls(survival: ArrayLike, edges: int, *, otherwise: Floats) -> Floats:
    """qx from survival at the edges, and `otherwise` once that has reached zero."""
    curve = as_amounts(survival, "survival", rows=edges)
    rises = np.append(False, np.diff(curve) > 1e-12)
    refuse_rows(rises, curve, "survival", "rises", "Give the share still alive at each edge.")
    return np.where(curve[:-1] > 0, np.maximum(1 - ratio(curve[1:], curve[:-1]), 0.0), otherwise)


def _backwards(own: Floats, carried: Floats) -> Floats:
    """x[i] = own[i] + carried[i] x[i + 1], which holds even where lx is zero or unknown."""
    totals = []
    total = 0.0
    for value, share in zip(own[::-1].tolist(), carried[::-1].tolist(), strict=True):
        total = value + (share * total if share else 0.0)
        totals.append(total)
    return np.array(totals[::-1])


def _table(edges: Floats, mx: Floats, qx: Floats, ax: Floats, radix: float) -> pd.DataFrame:
    """The columns from age to ex."""
    if not (isinstance(radix, Real) and 0 < radix < math.inf):
        raise CohortsimError(f"radix must be a positive number, not {radix!r}.")
    width = np.diff(edges)
    px = 1 - qx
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
