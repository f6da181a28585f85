"""What a file says of itself beside its rates, and how our reading compares with that."""

from __future__ import annotations

import numpy as np

from cohortsim.language import Note
from cohortsim.readers.rates import plausibility
from cohortsim.readers.rates.age_rows import AgeRows, readable_figures
from cohortsim.readers.rates.closing import life_expectancy
from cohortsim.readers.rates.quantities import SCALES, Measure
from cohortsim.readers.rates.schedule import OLD_AGE, RateSchedule, caution
from cohortsim.readers.rates.vocabulary import Quantity, stated_scale
from cohortsim.support.arrays import Floats

LARGEST_GAP_IN_YEARS = 0.1
_LARGEST_GAP_IN_SURVIVAL = 0.015
_LARGEST_GAP_IN_TOTAL = 0.01
_LONGEST_LIFE = 130
_ALL_SCALES = (1, *SCALES.values())


def all_die_in(rows: AgeRows, row: int) -> bool:
    """Whether a life table ends in this row: its q is 1, or its L is all the years left."""
    probabilities = rows.beside(Quantity.PROBABILITY)
    if probabilities[row] in _ALL_SCALES and not (probabilities > probabilities[row]).any():
        return True
    years = rows.beside(Quantity.YEARS_LIVED)[row]
    # A table that is cut short also ends with T equal to L, but with a q below 1.
    could_be_open = np.isnan(probabilities[row]) or rows.edges[row] >= OLD_AGE
    if could_be_open and years > 1 and years == rows.beside(Quantity.YEARS_TO_LIVE)[row]:
        return True
    lacks_only_this = np.flatnonzero(np.isnan(probabilities)).tolist() == [row] and row > 0
    return lacks_only_this and rows.beside(Quantity.EXPECTANCY)[row] > 0


def open_rate(rows: AgeRows, row: int, earlier: Floats, notes: list[Note]) -> float | None:
    """The open group's rate from the file's m, or as 1 / e, or as l / L."""
    column = rows.column_of(Quantity.DEATH_RATE)
    rates = rows.beside(Quantity.DEATH_RATE)
    if column and rates[row] > 0:
        per = _scale_of(rates[:row], earlier)
        if np.isnan(rates[:row]).all():
            is_scaled = rates[row] > plausibility.HIGHEST_LIKELY_RATE
            per = (stated_scale(column) or 1000) if is_scaled else 1
        if per:
            notes.append(Note("reading.open_rate", {"column": column}))
            return float(rates[row] / per)
    expectancy = rows.beside(Quantity.EXPECTANCY)[row]
    if 0 < expectancy < _LONGEST_LIFE:
        column = rows.column_of(Quantity.EXPECTANCY)
        notes.append(Note("reading.open_expectancy", {"column": column}))
        return float(1 / expectancy)
    alive = rows.beside(Quantity.SURVIVORS)[row]
    for quantity in (Quantity.YEARS_TO_LIVE, Quantity.YEARS_LIVED):
        years = rows.beside(quantity)[row]
        if 0 < years < alive * _LONGEST_LIFE:
            notes.append(Note("reading.open_years", {"column": rows.column_of(quantity)}))
            return float(alive / years)
    return None


def _scale_of(figures: Floats, reference: Floats) -> int | None:
    """The scale on which the figures are near the reference, or None if they never are."""
    both = (figures > 0) & (reference > 0)
    if not both.any():
        return None
    ratio = np.median(figures[both] / reference[both])
    return next((per for per in _ALL_SCALES if 0.5 < ratio / per < 2), None)


def own_hazards(rows: AgeRows, rates: Floats) -> Floats | None:
    """The mean hazards that give the file's own q or l, if it has them beside these `rates`."""
    widths = np.diff(rows.edges)[: len(rates)]
    alive = rows.beside(Quantity.SURVIVORS)
    with np.errstate(divide="ignore", invalid="ignore"):
        falls = 1 - np.append(alive[1:], np.nan) / alive
    for figures in (rows.beside(Quantity.PROBABILITY), falls):
        figures = figures[: len(rates)]
        per = _scale_of(figures, -np.expm1(-rates * widths))
        if per and ((figures >= 0) & (figures < per)).all():
            return -np.log1p(-figures / per) / widths
    return None


def own_ax(rows: AgeRows, hazards: Floats, central: Floats | None) -> Floats:
    """The years lived in each interval by those who die in it, where the file gives them.

    They come from its a, L, e or m, whichever is the first that rounding leaves precise enough.
    """
    count = len(hazards)
    widths = np.diff(rows.edges)[:count]
    q = -np.expm1(-hazards * widths)
    alive = rows.beside(Quantity.SURVIVORS)
    following = np.append(alive[1:], np.nan)[:count]
    deaths = alive[:count] - following
    expectancy = np.append(rows.beside(Quantity.EXPECTANCY), np.nan)
    stated = rows.beside(Quantity.YEARS_LIVED_BY_DYING)[:count]
    if (stated > widths).any():
        stated = np.full(count, np.nan)  # An actuary's a(x) is an annuity.
    with np.errstate(divide="ignore", invalid="ignore"):
        from_years = (rows.beside(Quantity.YEARS_LIVED)[:count] - widths * following) / deaths
        from_expectancy = (expectancy[:count] - (1 - q) * (widths + expectancy[1 : count + 1])) / q
        from_rates = np.nan if central is None else widths + 1 / central - widths / q
    sources = [
        stated,
        np.where(deaths > alive[0] / 1000, from_years, np.nan),
        np.where(q > 0.05, from_expectancy, np.nan),
        np.where(q > 0.05, from_rates, np.nan),
    ]
    return np.select([(ax > 0) & (ax < widths) for ax in sources], sources, np.nan)


def ax_beside_central_rates(rows: AgeRows, rates: Floats) -> Floats:
    """The same, for a file without q or l: its own a, or what its m and e imply together."""
    count = len(rates)
    widths = np.diff(rows.edges)[:count]
    stated = rows.beside(Quantity.YEARS_LIVED_BY_DYING)[:count]
    if (stated <= widths).all():
        return stated
    expectancy = np.append(rows.beside(Quantity.EXPECTANCY), np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        gap = 1 / rates - expectancy[1 : count + 1]
        q = -np.diff(expectancy)[:count] / gap
        # This is how far ax moves if life expectancy is rounded to a hundredth.
        is_precise = 0.01 / np.abs(gap * q**2) < 0.05
        return np.where(is_precise, widths + 1 / rates - widths / q, np.nan)


def expectancy_beside(rows: AgeRows, schedule: RateSchedule) -> tuple[float, float] | None:
    """The file's life expectancy at its first age, and ours, if the rates reach old age."""
    theirs = rows.beside(Quantity.EXPECTANCY)[0]
    if np.isnan(theirs):
        alive = rows.beside(Quantity.SURVIVORS)[0]
        if alive > 0:
            theirs = rows.beside(Quantity.YEARS_TO_LIVE)[0] / alive
        else:
            theirs = np.nan
    is_whole = schedule.reaches_old_age and schedule.rates.any()
    if not (is_whole and 0 < theirs < _LONGEST_LIFE and schedule.starts[0] == rows.edges[0]):
        return None
    return float(theirs), life_expectancy(schedule.starts, schedule.rates)


def survivors_compared(rows: AgeRows, schedule: RateSchedule, measure: Measure) -> list[Note]:
    """Set the file's own survivors beside ours, at the age at which they differ most."""
    alive = rows.beside(Quantity.SURVIVORS)
    ages = rows.edges[:-1]
    covered = (ages > ages[0]) & (ages <= schedule.end) & ~np.isnan(alive)
    is_other = measure.kind != "survivors" and measure.order == 1
    if not (is_other and alive[0] > 0 and covered.any() and schedule.starts[0] == ages[0]):
        return []
    edges = np.append(schedule.starts, min(schedule.end, ages[-1] + _LONGEST_LIFE))
    totals = np.append(0, np.cumsum(schedule.rates * np.diff(edges)))
    ours = np.exp(-np.interp(ages[covered], edges, totals))
    theirs = alive[covered] / alive[0]
    worst = int(np.abs(ours - theirs).argmax())
    values = {"age": float(ages[covered][worst]), "theirs": theirs[worst], "ours": ours[worst]}
    values = {name: float(value) for name, value in values.items()}
    if abs(ours[worst] - theirs[worst]) > _LARGEST_GAP_IN_SURVIVAL:
        return [caution("survivors_differ", values)]
    return [Note("reading.published_survivors", values)]


def totals_compared(rows: AgeRows, measure: Measure) -> list[Note]:
    """Set the file's total of counts, or its total fertility, beside what its rows add up to."""
    figures = readable_figures(rows.table, measure.column)
    totals = readable_figures(rows.totals, measure.column) if len(rows.totals) else np.empty(0)
    unknown = np.nansum(readable_figures(rows.unknown, measure.column)) if len(rows.unknown) else 0
    notes = []
    if measure.kind == "counts" and unknown > 0:
        share = float(unknown / (unknown + np.nansum(figures)))
        if share > _LARGEST_GAP_IN_TOTAL:
            notes.append(caution("unknown_ages", {"share": share}))
        else:
            notes.append(Note("reading.unknown_ages", {"share": share}))
    if len(totals) != 1 or not totals[0] > 0:
        return notes
    theirs = float(totals[0])
    if measure.kind == "counts":
        sums = [float(np.nansum(figures) + unknown)]
    elif plausibility.has_childbearing_ages(rows.edges, figures):
        # The total may be per woman or on the scale of the rates, and may leave out the widths.
        total = plausibility.total_of(rows.edges, figures)
        sums = [total / (measure.per or 1), total, float(np.nansum(figures))]
    else:
        return notes
    ours = min(sums, key=lambda total: abs(total - theirs))
    gap = abs(ours / theirs - 1)
    values = {"theirs": theirs, "ours": ours}
    # Far from any sum, a total of rates is the rate of all ages together, and says nothing.
    if gap <= _LARGEST_GAP_IN_TOTAL:
        notes.append(Note("reading.published_total", values))
    elif measure.kind == "counts" or gap < 0.4:
        notes.append(caution("total_differs", values))
    return notes
