"""Turn a hazard's keys into a hazard, closing a table that ends before life does."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from cohortsim import hazards
from cohortsim.errors import CohortsimError
from cohortsim.hazards.base import refuse_inconsistent
from cohortsim.hazards.surface import LexisSurface
from cohortsim.language import Note
from cohortsim.readers.rates.closing import YOUNGEST_END, last_positive
from cohortsim.readers.rates.rate_surface import RateSurface
from cohortsim.readers.rates.regions import LexisRegion
from cohortsim.readers.rates.schedule import OLD_AGE, is_caution
from cohortsim.scenario.calibration_keys import Target
from cohortsim.scenario.checking import KeyedError, under
from cohortsim.scenario.hazard_schema import HazardSpec, Surface
from cohortsim.scenario.law_keys import law_of
from cohortsim.scenario.surface_keys import BASES_JOINED_BY, check_lacking, with_nearest


@dataclass(frozen=True)
class Use:
    """What a table is for, which decides what happens past its end."""

    ends_history: bool
    has_origin: bool
    needed_until: float
    shift: float = 0.0
    births: tuple[float, float] | None = None
    """The first and the last date of birth, if the scenario gives any."""
    region: LexisRegion | None = None
    """Where those women are observed."""
    event: str = ""


@dataclass(frozen=True)
class Schedule:
    """A hazard by age, with what is known of where it came from."""

    hazard: hazards.Hazard
    notes: tuple[Note, ...] = ()
    basis: tuple[tuple[float, float, str], ...] = ()
    """(from age, to age, how its rates were obtained)."""
    cautions: tuple[Note, ...] = ()
    is_from_file: bool = False


def schedule_of(spec: HazardSpec, use: Use) -> Schedule:
    """The hazard of a table, a law or Python code. Any file has been read by now."""
    if spec.by is not None:
        raise KeyedError(("by",), "cannot be used here. Give one hazard.")
    if spec.ages is not None and spec.rates is not None:
        return _from_table(spec, spec.ages, spec.rates, use)
    if spec.surface is not None:
        return _from_surface(spec, spec.surface, use)
    if spec.python is not None:
        return Schedule(from_python(spec.python).shifted(use.shift))
    return Schedule(law_of(spec).shifted(use.shift))


def _from_surface(spec: HazardSpec, typed: Surface, use: Use) -> Schedule:
    """Build a surface, or only the one diagonal if all women are born on the same day."""
    with under("surface"):
        if use.births is None or use.region is None:
            raise CohortsimError("has rates by year, so it needs `cohort.birth_year`. Add it.")
        surface = _checked_surface(typed, spec.end, use.births)
    if spec.beyond == "extrapolate":
        raise KeyedError(("beyond",), "can be `last` or `zero` beside `surface`. Choose one.")
    if spec.beyond and spec.end is None:
        raise KeyedError(("beyond",), "needs `end`: the age at which the last interval ends.")
    basis = _basis_spans(spec.basis, [max(age + use.shift, 0) for age in surface.ages.tolist()])
    notes = stored_notes(spec)
    region = use.region.before_shift(use.shift, by_cohort=surface.by_cohort)
    if spec.end is not None:
        surface = _closed(surface, spec, use, notes)
    notes += check_lacking(surface, region, use.event, holds=spec.other_years is not None)
    if use.shift:
        notes.append(Note("closing.shifted", {"years": use.shift}))
    rates = with_nearest(surface)
    whole = LexisSurface(surface.ages[:-1], surface.years, rates, use.births, surface.by_cohort)
    whole = whole.shifted(use.shift)
    first, last = use.births
    return Schedule(
        whole.table_for(first) if first == last else whole,
        notes=tuple(note for note in notes if not is_caution(note)),
        basis=basis,
        cautions=tuple(filter(is_caution, notes)),
        is_from_file=spec.is_from_file,
    )


def _checked_surface(typed: Surface, end: float | None, births: tuple[float, float]) -> RateSurface:
    if (typed.years is None) == (typed.cohorts is None):
        raise CohortsimError("needs either `years` or `cohorts`.")
    if any(len(row) != len(typed.ages) for row in typed.rates):
        raise KeyedError(
            ("rates",), f"needs {len(typed.ages)} rates in each row, one for each age."
        )
    years = typed.years or typed.cohorts or []
    rates = np.array(typed.rates, float)
    # This refuses faulty ages and years. One date of birth keeps it quick.
    LexisSurface(typed.ages, years, np.nan_to_num(rates), (births[0], births[0]))
    if end is None:
        end = math.inf
    if end <= typed.ages[-1]:
        raise CohortsimError(f"has ages up to {typed.ages[-1]:g}. Give a later `end` than that.")
    by_cohort = typed.cohorts is not None
    return RateSurface(np.append(typed.ages, end), np.array(years, float), rates, by_cohort)


def _closed(surface: RateSurface, spec: HazardSpec, use: Use, notes: list[Note]) -> RateSurface:
    """Add an open interval after a surface's last age, by the rules for a table."""
    end = float(surface.ages[-1])
    after = np.zeros(len(surface.years))
    if end + use.shift < use.needed_until:
        if _keeps_last_rate(spec, end, use):
            after = np.array([last_positive(row) for row in surface.rates])
            after[np.isnan(surface.rates[:, -1])] = np.nan
            notes.append(Note("surface.last_rates", {"age": end}))
        else:
            notes.append(Note("closing.none_after", {"age": end}))
    rates = np.column_stack([surface.rates, after])
    return replace(surface, ages=np.append(surface.ages, math.inf), rates=rates)


def from_python(given: object) -> hazards.Hazard:
    """Take a hazard, or a function, that was given in Python."""
    if isinstance(given, hazards.Hazard):
        refuse_inconsistent(given)
        return given
    if callable(given):
        return hazards.HazardFunction(given)
    raise KeyedError(("python",), "can only be given from Python, as a hazard or a function.")


def _from_table(spec: HazardSpec, ages: list[float], rates: list[float], use: Use) -> Schedule:
    end = math.inf if spec.end is None else spec.end
    if spec.beyond and spec.end is None:
        raise KeyedError(("beyond",), "needs `end`: the age at which the last interval ends.")
    hazard = hazards.Piecewise(ages, rates, end=end)
    notes = stored_notes(spec)
    if end + use.shift < use.needed_until:
        if _keeps_last_rate(spec, end, use):
            hazard = hazards.Piecewise([*ages, end], [*rates, last_positive(rates)])
            notes.append(Note("closing.last_rate", {"age": end, "rate": last_positive(rates)}))
        else:
            notes.append(Note("closing.none_after", {"age": end}))
    if use.shift:
        notes.append(Note("closing.shifted", {"years": use.shift}))
    edges = [max(age + use.shift, 0) for age in (*ages, end)]
    return Schedule(
        hazard.shifted(use.shift),
        notes=tuple(note for note in notes if not is_caution(note)),
        basis=_basis_spans(spec.basis, edges),
        cautions=tuple(filter(is_caution, notes)),
        is_from_file=spec.is_from_file,
    )


def _keeps_last_rate(spec: HazardSpec, end: float, use: Use) -> bool:
    """Whether the last rate holds past the end. Where that cannot be guessed, the error asks."""
    if spec.beyond:
        return spec.beyond == "last"
    stop = f"Stop there with `observe: {{until: {end + use.shift:g}}}`"
    if spec.unfinished:
        raise CohortsimError(
            f"the cohort's rates stop at age {end:g}, as it has not lived longer yet. {stop}, or "
            "complete it from a period with `complete: YEAR` (of this file) or "
            "`complete: {file: PATH, year: YEAR}`."
        )
    if use.ends_history and end >= OLD_AGE:
        return True
    if use.has_origin or not use.ends_history:
        return False
    law = ""
    if end >= YOUNGEST_END:
        law = "; or a fitted law, with `beyond: extrapolate`"
    raise CohortsimError(
        f"the rates stop at age {end:g}, too early to say how lives end. {stop}, or keep the "
        f"last rate from then on with `beyond: last` (or none, with `beyond: zero`{law}). If the "
        "event does not end a woman's history, as a birth does not, give it `from` and `to`."
    )


def stored_notes(spec: HazardSpec | Target) -> list[Note]:
    """The notes that were written beside a table when its file was read."""
    try:
        return [note for note in map(Note.from_json, spec.notes) if str(note)]
    except (LookupError, TypeError, ValueError):
        raise KeyedError(("notes",), "is written by cohortsim itself. Remove it.") from None


def _basis_spans(
    basis: list[str] | None, edges: list[float]
) -> tuple[tuple[float, float, str], ...]:
    """Join neighbouring intervals whose rates were obtained in the same way."""
    if basis is None:
        return ()
    if len(basis) != len(edges) - 1:
        raise KeyedError(("basis",), f"needs {len(edges) - 1} entries, one for each rate.")
    spans: list[tuple[float, float, str]] = []
    latest: dict[str, int] = {}
    for (start, end), labels in zip(pairwise(edges), basis, strict=True):
        # On a surface, cohorts reach one age in different years, and so spans can overlap.
        for label in filter(None, labels.split(BASES_JOINED_BY)):
            if label in latest and spans[latest[label]][1] == start:
                spans[latest[label]] = (spans[latest[label]][0], end, label)
            else:
                latest[label] = len(spans)
                spans.append((start, end, label))
    return tuple(spans)
