"""The intervals of age in which a study gives its rates and tables."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError, flag_of
from cohortsim.estimators.rounding import Rounding
from cohortsim.model.ages import AgeGrid
from cohortsim.scenario.hazard_schema import MOST_INTERVALS
from cohortsim.studies.options import Options
from cohortsim.support.arrays import Floats

_SPANS_IN_SINGLE_YEARS = (3, 250)


def interval_edges(
    origin: float, end: float, options: Options, rounding: Rounding | None, closed: str
) -> Floats:
    """The edges given; or intervals of the width given, or of a round one, over all the ages."""
    ages = options.ages or ()
    if len(ages) > 1:
        edges = np.array(ages, float)
        if edges[0] < 0 or not (np.diff(edges) > 0).all() or len(edges) > MOST_INTERVALS:
            raise CohortsimError(
                f"--ages must be at most {MOST_INTERVALS:,} rising edges, from 0 or more."
            )
        if not (edges[0] < end and origin < edges[-1]):
            raise CohortsimError(f"--ages misses the ages observed, {origin:g} to {end:g}.")
    else:
        if ages:
            width = ages[0]
        else:
            width = _usual_width(end - origin, rounding)
        edges = _even(origin, end, width, rounding.offset if rounding else 0.0, closed)
    if rounding:
        refuse_split_units("ages", edges, origin, end, rounding)
    if options.until is not None and edges[-1] > options.until and closed == "right":
        edges = np.append(edges[edges < options.until], options.until)
    return edges


def usual_grid(origin: float, end: float, rounding: Rounding | None) -> AgeGrid:
    """Make the grid on which a file's ages are tallied. No interval splits a unit of rounding."""
    width = _usual_width(end - origin, rounding)
    offset = rounding.offset if rounding else 0.0
    start = math.floor((origin + offset) / width) * width - offset
    return AgeGrid(start, width, max(math.ceil((end - start) / width), 1))


def _usual_width(span: float, rounding: Rounding | None) -> float:
    """Choose single years, unless the times are far shorter or longer than lives."""
    shortest, longest = _SPANS_IN_SINGLE_YEARS
    if span <= 0 or (span <= longest and (rounding or span >= shortest)):
        return 1.0
    return round_step(span / 50)


def round_step(least: float) -> float:
    """The first of 1, 2, 5, 10, 20 and so on, or of their fractions, that is at least `least`."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)


def _even(origin: float, end: float, width: float, offset: float, closed: str) -> Floats:
    if not 0 < width < math.inf or (end - origin) / width >= MOST_INTERVALS:
        raise CohortsimError(
            f"--ages {width:g}: one number is the intervals' width, which must be above 0 and "
            f"make fewer than {MOST_INTERVALS:,} of them."
        )
    first, last = (round((age + offset) / width, 9) for age in (origin, end))
    if closed == "left":
        stop = math.floor(last) + 1
    else:
        stop = math.ceil(last)
    edges = np.arange(math.floor(first), max(stop, math.floor(first) + 1) + 1) * width - offset
    return np.maximum([float(f"{edge:.12g}") for edge in edges], 0.0)


def refuse_split_units(
    option: str, ages: ArrayLike, origin: float, end: float, rounding: Rounding
) -> None:
    """Among the ages observed, `option` may cut only between two units of rounding."""
    edges = np.array(ages, float, ndmin=1)
    if (split := (origin < edges) & (edges < end) & rounding.splits_a_unit(edges)).any():
        edge = edges[split][:1]
        start = rounding.unit_start(edge)[0]
        raise CohortsimError(
            f"{flag_of(option)}: the edge {edge[0]:g} splits one of the {rounding.unit} to which "
            "the ages were rounded, and nobody knows on which side its events fell. Use one such "
            f"as {start:.7g} or {start + rounding.width:.7g}."
        )
