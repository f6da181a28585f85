"""Turn a hazard's keys into a hazard, closing a table that ends before life does."""

from __future__ import annotations

import math
from dataclasses import dataclass

from cohortsim import hazards
from cohortsim.errors import CohortsimError
from cohortsim.hazards.base import refuse_inconsistent
from cohortsim.hazards.surface import LexisSurface
from cohortsim.language import Note
from cohortsim.readers.rates.closing import YOUNGEST_END, last_positive
from cohortsim.readers.rates.schedule import OLD_AGE, is_caution
from cohortsim.scenario.checking import KeyedError, under
from cohortsim.scenario.hazard_schema import HazardSpec, Surface
from cohortsim.scenario.law_keys import law_of


@dataclass(frozen=True)
class Use:
    """What a table is for, which decides what happens past its end."""

    ends_history: bool
    has_origin: bool
    needed_until: float
    shift: float = 0.0
    births: tuple[float, float] | None = None
    """The first and the last date of birth, if the scenario gives any."""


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
        with under("surface"):
            return Schedule(_from_surface(spec.surface, use))
    if spec.python is not None:
        return Schedule(from_python(spec.python).shifted(use.shift))
    return Schedule(law_of(spec).shifted(use.shift))


def _from_surface(spec: Surface, use: Use) -> hazards.Hazard:
    """Build a surface, or only the one diagonal if all women are born on the same day."""
    if use.births is None:
        raise CohortsimError("has rates by year, so it needs `cohort.birth_year`. Add it.")
    if (spec.years is None) == (spec.cohorts is None):
        raise CohortsimError("needs either `years` or `cohorts`.")
    if any(len(row) != len(spec.ages) for row in spec.rates):
        raise KeyedError(("rates",), f"needs {len(spec.ages)} rates in each row, one for each age.")
    years = spec.years or spec.cohorts or []
    by_cohort = spec.cohorts is not None
    surface = LexisSurface(spec.ages, years, spec.rates, use.births, by_cohort).shifted(use.shift)
    first, last = use.births
    if first == last:
        return surface.table_for(first)
    return surface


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


def stored_notes(spec: HazardSpec) -> list[Note]:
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
    starts = [i for i, label in enumerate(basis) if i == 0 or label != basis[i - 1]]
    spans = zip(starts, [*starts[1:], len(basis)], strict=True)
    return tuple((edges[first], edges[end], basis[first]) for first, end in spans if basis[first])
