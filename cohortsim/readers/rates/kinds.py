"""What kind of figure a column holds, and on what scale, by its values as well as its name.

A kind or a scale is taken unasked only where the file bears it out. Otherwise the error offers
those under which the figures are like a human population's, each with the result that it gives.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from cohortsim.errors import CohortsimError
from cohortsim.language import Note
from cohortsim.readers.names import option
from cohortsim.readers.rates import plausibility
from cohortsim.readers.rates.age_rows import AgeRows, figures_in, readable_figures
from cohortsim.readers.rates.closing import life_expectancy
from cohortsim.readers.rates.options import RateOptions
from cohortsim.readers.rates.plausibility import distance_from_usual
from cohortsim.readers.rates.quantities import (
    SCALES,
    Measure,
    columns_holding,
    figure_columns,
    is_commutation,
)
from cohortsim.readers.rates.schedule import caution
from cohortsim.readers.rates.vocabulary import (
    COHORT,
    YEAR,
    Quantity,
    is_usual_name,
    quantity_of,
    stated_scale,
    stem,
)
from cohortsim.support.arrays import Floats

_ALL_SCALES = (1, *SCALES.values())
_RADIXES = (1, 100, 1000, 10_000, 100_000, 1_000_000, 10_000_000)
_NOT_RATES = (
    Quantity.YEARS_TO_LIVE,
    Quantity.EXPECTANCY,
    Quantity.YEARS_LIVED_BY_DYING,
    Quantity.EXPOSURE,
    Quantity.OTHER,
)


@dataclass(frozen=True, eq=False)
class _Figures:
    """A column's figures in one year or cohort, and the rates that each reading makes of them."""

    rows: AgeRows
    values: Floats

    @property
    def known(self) -> Floats:
        return self.values[~np.isnan(self.values)]

    def rates(self, kind: str, per: int) -> Floats:
        """NaN where that reading gives no rate."""
        if kind == "survivors":
            with np.errstate(divide="ignore", invalid="ignore"):
                return self.hazards(1 - np.append(self.values[1:], np.nan) / self.values)
        if kind == "probabilities":
            return self.hazards(self.values / per)
        return self.values / per

    def hazards(self, probabilities: Floats) -> Floats:
        possible = np.where((probabilities >= 0) & (probabilities < 1), probabilities, np.nan)
        widths = np.diff(self.rows.edges)
        return -np.log1p(-possible) / np.where(np.isfinite(widths), widths, np.nan)

    def is_plausible(self, kind: str, per: int) -> bool:
        if kind == "probabilities" and (self.known > per).any():
            return False
        edges = self.rows.edges
        rates = self.rates(kind, per)
        if kind == "all_women":
            return 0.2 < plausibility.total_of(edges, rates) < 1
        if plausibility.is_too_high(edges, rates):
            return False
        is_mortality = plausibility.could_be_mortality(edges, rates)
        return is_mortality or plausibility.could_be_fertility(edges, rates)

    def likeliest_scale(self, kind: str) -> int | None:
        """The scale other than 1 on which the figures are most like a population's, if any is."""
        scales = [per for per in SCALES.values() if self.is_plausible(kind, per)]
        if len(scales) < 2:
            return next(iter(scales), None)
        edges = self.rows.edges
        return min(scales, key=lambda per: distance_from_usual(edges, self.rates(kind, per)))

    def advice(self, kind: str, per: int, *, name_kind: bool) -> str:
        """The option for a reading, with what it would give."""
        given = []
        if name_kind or per == 1:
            given = [kind]
        if per > 1:
            given.append(f"per_{per}")
        edges = self.rows.edges
        rates = self.rates(kind, per)
        if plausibility.has_childbearing_ages(edges, rates):
            result = f"they add up to {plausibility.total_of(edges, rates):.2f}"
        else:
            known = ~np.isnan(rates)
            years = life_expectancy(edges[:-1][known], rates[known])
            result = f"a life expectancy of about {years:.0f}"
        return f"{option('kind', ','.join(given))} ({result})"


def settled(measure: Measure, rows: AgeRows, options: RateOptions, notes: list[Note]) -> Measure:
    """The measure with its kind and scale held against the figures of one year or cohort."""
    figures = _Figures(rows, figures_in(rows.table, measure.column, []))
    if not _bears_out_name(measure, figures):
        measure = replace(measure, quantity=None, kind=measure.stated_kind or "rates")
    _refuse_other_columns(measure, figures)
    if not len(figures.known):
        return measure
    if measure.kind == "counts" and measure.exposure is None and measure.stated_kind is None:
        measure = _without_exposure(measure, figures)
    if measure.stated_kind is None and measure.quantity is None and measure.kind == "rates":
        measure = _known_by_values(measure, figures)
    if measure.per is None and measure.kind not in ("survivors", "counts"):
        measure = replace(measure, per=_scale(measure, figures))
    if measure.stated_kind != "rates" and not options.repeats:
        _refuse_all_orders(measure, figures, notes)
    if measure.per is None and measure.kind not in ("survivors", "counts"):
        _refuse_too_high(measure, figures)
    if _could_be_probabilities(measure, figures):
        notes.append(caution("maybe_probabilities", {"column": measure.column}))
    return measure


def _could_be_probabilities(measure: Measure, figures: _Figures) -> bool:
    """Unnamed figures for groups of ages, with no open group to tell, may make sense as either."""
    edges = figures.rows.edges
    is_unnamed = measure.quantity is None and measure.stated_kind is None
    if not is_unnamed or measure.kind != "rates" or not 2 < edges[-1] - edges[-2] < np.inf:
        return False
    per = measure.per or 1
    as_probabilities = figures.rates("probabilities", per)
    is_possible = bool((figures.known < per).all())
    return is_possible and plausibility.could_be_mortality(edges, as_probabilities)


def _bears_out_name(measure: Measure, figures: _Figures) -> bool:
    """A word in a longer name or a title may mislead: `ex_smokers`, `Cancer survivors`."""
    known = figures.known
    is_symbol = re.fullmatch(r"n?[a-z]_?[0-9]?x(_n)?", stem(measure.column))
    if is_symbol or is_usual_name(measure.column):
        return True
    if not len(known) or measure.stated_kind == "counts":
        return True
    if measure.quantity is Quantity.SURVIVORS:
        return bool((np.diff(known) <= 0).all())
    if measure.quantity in (*_NOT_RATES, Quantity.YEARS_LIVED, Quantity.COUNT):
        return not ((known % 1).any() and np.median(known) < 0.3)
    return True


def _refuse_other_columns(measure: Measure, figures: _Figures) -> None:
    """Figures that would run as hazards, and give a wrong answer without a sign."""
    name = measure.column
    table = figures.rows.table
    of_cohorts = table.find(COHORT) and not table.find(YEAR)
    if measure.quantity is Quantity.PROBABILITY and measure.order > 1 and of_cohorts:
        raise CohortsimError(
            f"in a cohort's fertility table, column '{name}' is not a probability: it counts "
            "births to women who had their previous child at the same age, but not those "
            f"women. Use the conditional rates, with {option('column', 'm' + name[1:])}."
        )
    if re.fullmatch(r"[wL][0-9]p?x", name) and measure.stated_kind != "rates":
        if name[0] == "L":
            what = "years lived"
        else:
            what = "the share of women"
        order = int(name[1]) + 1
        if order == 1:
            right = "l0x"
        else:
            right = next(iter(_rates_of_order(table.names, order)), "m2x")
        raise CohortsimError(
            f"column '{name}' is {what} at one parity, and not the survivors of a table. Use "
            f"{option('column', right)}."
        )
    if measure.stated_kind == "rates":
        return
    if measure.quantity is Quantity.ONE_ORDER_ALL_WOMEN and not re.search("1", name):
        digit = re.sub(r"\D", "", stem(name))
        raise CohortsimError(
            f"column '{name}' is a rate over all women, not over those at risk of birth number "
            f"{digit}, so it is not a hazard. Use conditional rates, such as m{digit}x in the "
            "Human Fertility Database's fertility tables."
        )
    if measure.stated_kind is not None or measure.kind == "counts":
        return
    if measure.quantity is Quantity.YEARS_LIVED:
        advice = _better_column(figures.rows)
        if not advice and _falls_from_radix(figures.known):
            advice = f"If it holds survivors, give {option('kind', 'survivors')}."
        raise CohortsimError(f"column '{name}' is by convention years lived. {advice}".strip())
    if measure.quantity in _NOT_RATES:
        advice = _better_column(figures.rows)
        if not advice and figures.is_plausible("rates", measure.per or 1):
            advice = (
                f"If it does, give {figures.advice('rates', measure.per or 1, name_kind=True)}."
            )
        raise CohortsimError(
            f"by its name or its title, column '{name}' does not hold rates. {advice}".strip()
        )


def _rates_of_order(names: list[str], order: int) -> list[str]:
    return [name for name in names if re.fullmatch(f"m{order}p?x", name)]


def _better_column(rows: AgeRows) -> str:
    names = [name for name in rows.table.names if not is_commutation(rows.table, name)]
    wanted = (Quantity.FIRST_BIRTH_RATE, Quantity.DEATH_RATE, Quantity.PROBABILITY)
    for quantity in (*wanted, Quantity.SURVIVORS):
        if found := columns_holding(names, quantity):
            return f"Use {option('column', found[0])}."
    return ""


def _without_exposure(measure: Measure, figures: _Figures) -> Measure:
    """`Deaths per 1,000` are rates, and so are fractions under a title that speaks of deaths."""
    per = measure.per or stated_scale(figures.rows.table.title)
    is_in_name = stated_scale(measure.column) is not None
    if per and (is_in_name or figures.is_plausible("rates", per)):
        return replace(measure, kind="rates", per=per)
    if per is None and figures.is_plausible("rates", 1):
        return replace(measure, kind="rates", quantity=None)
    others = figure_columns(figures.rows.table, figures.rows.age)
    others = [name for name in others if name != measure.column and quantity_of(name) is None]
    example = others[0] if len(others) == 1 else "NAME"
    message = (
        f"column '{measure.column}' holds counts, and there is no exposure to make rates of them. "
        f"Name the column or the file that has the exposures, with {option('exposure', example)}."
    )
    if (figures.known % 1).any() and (scale := figures.likeliest_scale("rates")):
        message += f" If they are rates, give {figures.advice('rates', scale, name_kind=True)}."
    raise CohortsimError(message)


def _falls_from_radix(values: Floats) -> bool:
    falls = np.diff(values)
    return bool(len(values) > 3 and values[0] in _RADIXES and falls[0] < 0 and (falls <= 0).all())


def _certainty(figures: _Figures) -> int | None:
    """The scale on which the last figure, in old age, is a probability of exactly 1."""
    known = figures.known
    last_age = figures.rows.edges[:-1][~np.isnan(figures.values)][-1]
    if last_age >= 60 and known[-1] in _ALL_SCALES and known[-1] == known.max():
        return int(known[-1])
    return None


def _known_by_values(measure: Measure, figures: _Figures) -> Measure:
    """Survivors fall from a round number, and a life table's probabilities end in 1."""
    if _falls_from_radix(figures.known) and measure.per is None:
        return replace(measure, kind="survivors")
    per = _certainty(figures)
    if per is None or measure.per not in (None, per):
        return measure
    # An open group's rate of 0.1, written per 1,000, is 100 too.
    probabilities = replace(measure, kind="probabilities", per=per)
    is_in_doubt = measure.per is None and per > 1 and figures.is_plausible("rates", 10 * per)
    if is_in_doubt and _scale_by_other_columns(probabilities, figures) != per:
        return measure
    return probabilities


def _scale(measure: Measure, figures: _Figures) -> int | None:
    """The scale that the file's other columns, its last figure or its title bear out."""
    if per := _scale_by_other_columns(measure, figures):
        return per
    if measure.kind == "probabilities" and (per := _certainty(figures)):
        return per
    per = stated_scale(figures.rows.table.title)
    if per is None or (figures.known > 1).any():
        return per
    if measure.stated:
        return None
    # A title may speak of other columns, so the figures must bear it out.
    if figures.is_plausible(measure.kind, 1):
        return None
    raise CohortsimError(
        f"its title says per {per:,}, but column '{measure.column}' is never above 1. Give "
        f"{option('kind', f'per_{per}')}, or `{measure.kind}` if it is per woman."
    )


def _scale_by_other_columns(measure: Measure, figures: _Figures) -> int | None:
    """Survivors, life expectancy, and counts with exposures are on no scale, so they tell it."""
    rows = figures.rows
    if measure.kind == "all_women" or measure.subject == "births" or measure.stated_kind == "rates":
        implied = np.full(len(figures.values), np.nan)
    else:
        implied = _Figures(rows, rows.beside(Quantity.SURVIVORS)).rates("survivors", 1)
    if measure.exposure and np.isnan(implied).all() and measure.stated_kind is None:
        exposure = readable_figures(rows.table, measure.exposure)
        implied = rows.beside(Quantity.COUNT) / np.where(exposure > 0, exposure, np.nan)
    expectancy = rows.beside(Quantity.EXPECTANCY)[0]
    for per in _ALL_SCALES:
        if measure.kind == "probabilities" and (figures.known > per).any():
            continue
        rates = figures.rates(measure.kind, per)
        both = (implied > 0) & (rates > 0)
        if both.sum() >= 3 and abs(np.median(np.log(rates[both] / implied[both]))) < 0.2:
            return per
        known = ~np.isnan(rates)
        if expectancy > 0 and known.sum() >= 5 and figures.is_plausible(measure.kind, per):
            ours = life_expectancy(rows.edges[:-1][known], rates[known])
            if measure.stated_kind != "rates" and abs(ours / expectancy - 1) < 0.02:
                return per
    return None


def _refuse_all_orders(measure: Measure, figures: _Figures, notes: list[Note]) -> None:
    """Births of all orders over all women are the hazard of births that repeat, and no other."""
    table = figures.rows.table
    first = table.find(r"(asfr|f)_?1x?")
    if measure.quantity is Quantity.FERTILITY:
        if measure.kind != "rates":
            return
        # In a file of two columns, `fx` is often just the name that came to hand.
        if not _has_other_figures(measure, figures.rows):
            notes.append(caution("named_all_orders", {"column": measure.column}))
            return
    elif measure.quantity is not Quantity.ALL_ORDERS or (measure.kind == "all_women" and not first):
        return
    per = measure.per or (1000 if (figures.known > plausibility.HIGHEST_LIKELY_RATE).any() else 1)
    scale = ""
    if per > 1 and measure.per is None:
        scale = f",per_{per}"
    total = plausibility.total_of(figures.rows.edges, figures.values / per)
    if first:
        mend = f"{option('column', first)} converts the first births in this file into a hazard."
    elif total < 1:
        mend = (
            "Use first-birth rates among childless women, or, if these are first births only, "
            f"convert them with {option('kind', f'all_women{scale}')}."
        )
    else:
        mend = "Use first-birth rates among childless women."
    with_scale = ""
    if scale:
        with_scale = f", with {option('kind', f'rates{scale}')}"
    raise CohortsimError(
        f"column '{measure.column}' is by convention births of all orders over all women, which "
        f"is not the hazard of a first birth: the rates add up to {total:.2f}. {mend} They are "
        "right for births that repeat: give the event `repeats: true`, or to look at them, "
        f"`--for births`{with_scale}."
    )


def _has_other_figures(measure: Measure, rows: AgeRows) -> bool:
    table = rows.table
    others = [name for name in figure_columns(table, rows.age) if name != measure.column]
    return bool(others) or table.find(YEAR) is not None


def _refuse_too_high(measure: Measure, figures: _Figures) -> None:
    """Figures that cannot be per woman. `kind: rates` vouches for any but births."""
    edges = figures.rows.edges
    values = figures.values
    if measure.kind == "probabilities":
        high = values > 1
    else:
        high = (values > plausibility.HIGHEST_LIKELY_RATE) & (
            edges[:-1] < plausibility.OLDEST_LIKELY_AGE
        )
    if not high.any() or (measure.stated_kind == "rates" and measure.subject != "births"):
        return
    # Where few women were at risk, a rate here and there can be as high as any.
    is_sparse = measure.order > 1 or measure.exposure is not None
    if is_sparse and measure.kind == "rates" and high.sum() * 2 <= (values > 0).sum() + 2:
        return
    cell = f"{values[high][0]:g}"
    if measure.kind == "probabilities":
        problem = f"{cell} in column '{measure.column}' is above 1, so it is not a probability."
    else:
        problem = f"column '{measure.column}' has a rate of {cell} at age {edges[:-1][high][0]:g}."
    figures.rows.table.refuse(high & (np.cumsum(high) == 1), problem, _advice(measure, figures))


def _advice(measure: Measure, figures: _Figures) -> str:
    """Each reading of figures that are too high under which they make sense."""
    is_unstated = measure.stated_kind is None and measure.kind == "rates"
    if is_unstated and _falls_from_radix(figures.known):
        return f"These look like survivors. If they are, give {option('kind', 'survivors')}."
    kinds = [measure.kind]
    if is_unstated and _certainty(figures):
        kinds.insert(0, "probabilities")
    elif is_unstated and measure.quantity is None and 60 < figures.rows.edges[-1] < np.inf:
        kinds.append("probabilities")
    offers: list[str] = []
    for kind in kinds:
        if per := figures.likeliest_scale(kind):
            if offers:
                opening = "Or they may be"
            else:
                opening = "These look like"
            if kind == "probabilities":
                what = "probabilities"
            else:
                what = "rates"
            advice = figures.advice(kind, per, name_kind=kind != "rates" or measure.stated)
            offers.append(f"{opening} {what} per {per:,}: if so, give {advice}.")
    if is_unstated and measure.quantity is None and not (figures.known % 1).any():
        counts = f"If they are counts, name their exposures with {option('exposure', 'NAME')}."
        offers.insert(0, counts)
    if not offers and measure.kind == "probabilities":
        return "Correct it, or if all are on another scale, give that under `kind`."
    if not offers:
        return (
            "On no scale are these like a population's deaths or births. If they are the rates of "
            f"another event, give their scale under `kind`, or {option('kind', 'rates')} if they "
            "are per woman."
        )
    return " ".join(offers)
