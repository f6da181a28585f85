"""A hazard of first births that meets two targets, shaped by the fertility of all orders.

The hazard at age x is the fertility rate times exp(a + b x), except that first births never
outnumber all births at any age. The level a sets the share who stay childless, and the slope b the
mean age. Both targets are those of women who do not die.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize.elementwise import find_root

from cohortsim.countries.archive import AGES_OF_CHILDBEARING
from cohortsim.errors import CohortsimError
from cohortsim.support.arrays import Floats, Ints

_FROM_MIDDLE_AGE = AGES_OF_CHILDBEARING - 30
# At this slope, nearly all the earliest (or the latest) births are first births.
_STEEPEST = 2.0
_LEVELS = (-100.0, 100.0)
_PRECISION = {"xatol": 1e-10, "fatol": 1e-12}


def first_birth_hazards(
    fertility: Floats, childless: float, mean_age: float, names: Sequence[str]
) -> Floats:
    """The hazard at each of `AGES_OF_CHILDBEARING`, for each row of `fertility`.

    `names` says whose each row is, for the error that refuses targets which it cannot meet.
    """
    rows = np.arange(len(fertility))

    def mean_age_at(slope: Floats, row: Ints) -> Floats:
        return _mean_age(_leaving_childless(childless, fertility[row], slope))

    _refuse_too_many_mothers(fertility, childless, names)
    steepest = np.full(len(rows), _STEEPEST)
    earliest = mean_age_at(-steepest, rows)
    # Later births follow first births, so on average the first are the earlier.
    of_all_births = fertility @ (AGES_OF_CHILDBEARING + 0.5) / fertility.sum(axis=1)
    latest = np.minimum(of_all_births, mean_age_at(steepest, rows))
    for name, low, high in zip(names, earliest, latest, strict=True):
        if not low < mean_age < high:
            raise _impossible_mean_age(mean_age, childless, name, low, high)

    slopes = find_root(
        lambda slope, row: mean_age_at(slope, row) - mean_age,
        (-steepest, steepest),
        args=(rows,),
        tolerances=_PRECISION,
    )
    return _leaving_childless(childless, fertility, slopes.x)


def _refuse_too_many_mothers(fertility: Floats, childless: float, names: Sequence[str]) -> None:
    children = fertility.sum(axis=1)
    fewest = int(children.argmin())
    if children[fewest] <= 1 - childless:
        least = math.ceil(100 * (1 - children[fewest])) / 100
        raise CohortsimError(
            f"With {childless:.1%} childless there would be more mothers than children: "
            f"{names[fewest]} give {children[fewest]:.3f} children per woman. Give a share "
            f"childless of at least {least:g}."
        )


def _impossible_mean_age(
    mean_age: float, childless: float, name: str, low: float, high: float
) -> CohortsimError:
    if mean_age <= low:
        why = "too few births come that early"
    else:
        why = "first births would come later than births as a whole"
    low = math.ceil(100 * low) / 100
    high = math.floor(100 * high) / 100
    advice = f"With {childless:.1%} childless, give a mean age from {low:g} to {high:g}."
    if low > high:
        advice = "Give a higher share childless."
    return CohortsimError(
        f"A mean age at first birth of {mean_age:g} is impossible with {name}: {why}. {advice}"
    )


def _leaving_childless(childless: float, fertility: Floats, slope: Floats) -> Floats:
    """The hazards with these slopes, each at the level that leaves this share childless."""

    def excess(level: Floats, row: Ints) -> Floats:
        return _hazards(fertility[row], level, slope[row]).sum(axis=1) + math.log(childless)

    rows = np.arange(len(fertility))
    levels = find_root(excess, _LEVELS, args=(rows,), tolerances=_PRECISION)
    return _hazards(fertility, levels.x, slope)


def _hazards(fertility: Floats, level: Floats, slope: Floats) -> Floats:
    hazards = fertility * np.exp(level[:, None] + slope[:, None] * _FROM_MIDDLE_AGE)
    childless = np.ones(len(fertility))
    for age in range(len(AGES_OF_CHILDBEARING)):
        # The hazard at which all of this age's births are first births, if enough women are left.
        taken = fertility[:, age] / np.maximum(childless, 1e-300)
        highest = -np.log1p(-np.minimum(taken, 1 - 1e-12))
        hazards[:, age] = np.minimum(hazards[:, age], highest)
        childless *= np.exp(-hazards[:, age])
    return hazards


def _mean_age(hazards: Floats) -> Floats:
    """The mean age at first birth, where each hazard is constant through its year of age."""
    childless = np.exp(hazards - np.cumsum(hazards, axis=1))
    births = childless * -np.expm1(-hazards)
    positive = np.maximum(hazards, 1e-6)
    part_of_year = 1 / positive - 1 / np.expm1(positive)
    return (births * (AGES_OF_CHILDBEARING + part_of_year)).sum(axis=1) / births.sum(axis=1)
