"""The ways in which a scenario can give a hazard."""

from __future__ import annotations

import os
from collections.abc import Mapping
from numbers import Real
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator
from pydantic.json_schema import SkipJsonSchema

from cohortsim.errors import CohortsimError
from cohortsim.hazards import Hazard
from cohortsim.readers.tables.where import conditions_in
from cohortsim.readers.tables.year_labels import parse_years
from cohortsim.scenario.checking import (
    Amount,
    Count,
    KeyedError,
    Name,
    Section,
    as_list,
    as_name,
    checked,
)
from cohortsim.scenario.law_keys import LAWS, LawKeys
from cohortsim.scenario.percentages import read_fraction

MOST_INTERVALS = 10_000
Amounts = Annotated[list[Amount], Field(max_length=MOST_INTERVALS), BeforeValidator(as_list)]


def _as_period(year: Any) -> Any:
    """Refuse a year that is neither a number nor a period, in words that say so."""
    if isinstance(year, str) and parse_years(year):
        if year.isdecimal():
            return int(year)
        return year
    if year is None or (isinstance(year, Real) and not isinstance(year, bool) and year % 1 == 0):
        return year
    raise CohortsimError(f"'{year}' is not a year such as 2019, or a period such as 2018-2020.")


def _as_conditions(where: Any) -> Any:
    """A mapping as it is, and one condition or several as a list."""
    if isinstance(where, Mapping):
        return dict(where)
    if where is None:
        return where
    return list(map(str, conditions_in(where)))


class TableFile(Section):
    """The keys that choose one table of figures by age in a file."""

    file: str | None = None
    """A rate file, relative to the scenario file."""
    column: Name | None = None
    cohort: Count | None = None
    year: Annotated[int | str | None, BeforeValidator(_as_period)] = None
    """A calendar year, or a period such as 2018-2020."""
    sex: Name | None = None
    country: Name | None = None
    kind: Name | None = None
    """What the numbers are, if not conditional rates per woman-year."""
    event: Name | None = None
    """The rows to take from a rates.csv."""
    where: Annotated[
        list[str] | dict[Name, Any] | None,
        BeforeValidator(_as_conditions, json_schema_input_type=str | list[str] | dict[str, Any]),
    ] = None
    """The rows to keep, such as Departamento=Norte."""
    sheet: Name | None = None
    range: str | None = None
    """The block to read: B30:H52, or the lines "30:52"."""
    age: Name | None = None
    """The column of ages."""
    decimal: Name | None = None
    encoding: Name | None = None


def _as_exposure(value: Any) -> Any:
    if isinstance(value, Mapping):
        return checked(TableFile, value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return as_name(value)


class RateFile(TableFile):
    """The keys that make rates of a file's figures."""

    exposure: Annotated[str | TableFile | None, BeforeValidator(_as_exposure)] = None
    """The column or the file of the exposures by which counts are divided."""
    graduate: bool | None = None
    """Make the hazard smooth, keeping each interval's probability and years lived."""


def _as_completion(value: Any) -> Any:
    if isinstance(value, int):
        return {"year": value}
    if isinstance(value, str | os.PathLike):
        return {"file": os.fspath(value)}
    return value


_Row = Annotated[list[Amount | None], Field(max_length=MOST_INTERVALS), BeforeValidator(as_list)]


class Surface(Section):
    """Rates by age and calendar year, or by age and birth cohort."""

    ages: Amounts
    """Where each interval starts. The last is open."""
    years: Amounts | None = None
    """Where each period starts. The first and the last hold for all earlier and later years."""
    cohorts: Amounts | None = None
    """In place of `years`: where each cohort's births start."""
    rates: Annotated[list[_Row], Field(max_length=MOST_INTERVALS), BeforeValidator(as_list)]
    """A row for each year or cohort, with a rate for each age, or null where it is not known."""


_COMPANIONS = {
    "surface": {"surface", "end", "beyond", "other_years", "basis", "notes"},
    "file": {*RateFile.model_fields, "complete", "beyond", "other_years"},
    "ages": {"ages", "rates", "end", "beyond", "kind", "graduate", "basis", "unfinished", "notes"},
    "by": {"by", "groups"},
    **{form: {form} for form in (*LAWS, "python")},
}


class HazardSpec(LawKeys, RateFile):
    complete: Annotated[
        RateFile | None,
        BeforeValidator(_as_completion, json_schema_input_type=int | str | RateFile),
    ] = None
    """Finish an unfinished cohort from this year of the same file, or from a second file."""
    beyond: Literal["last", "zero", "extrapolate"] | None = None
    """The hazard past the end of the table."""
    other_years: Literal["nearest"] | None = None
    """In years or cohorts that the rates lack, each age keeps the rate of the nearest."""

    ages: Amounts | None = None
    """Where each interval starts."""
    rates: Amounts | None = None
    end: Amount | None = None
    """Where the last interval ends. It is open if this is left out."""
    basis: list[str] | None = None
    """How each rate was obtained."""
    unfinished: SkipJsonSchema[bool] = False
    notes: SkipJsonSchema[list[dict[str, Any]]] = Field(default_factory=list)

    surface: Surface | None = None

    python: SkipJsonSchema[Any] = None

    by: Name | None = None
    """A covariate, for each level of which `groups` gives a hazard."""
    groups: dict[Name, AnyHazard] | None = None

    @property
    def is_from_file(self) -> bool:
        """Whether it is the table of a file that has been read, which always has `notes`."""
        return "notes" in self.model_fields_set

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        given = [key for key in type(self).model_fields if key in self.model_fields_set]
        form = next((key for key in _COMPANIONS if getattr(self, key) is not None), None)
        if form is None:
            raise CohortsimError(
                "needs `file`, or `ages` and `rates`, or `by` and `groups`, or a law: "
                f"{', '.join(LAWS)}."
            )
        for key in given:
            if key not in _COMPANIONS[form] and getattr(self, key) is not None:
                raise KeyedError((key,), f"does not go with `{form}`. Remove one of them.")
        partner = {"ages": "rates", "by": "groups"}.get(form)
        if partner and getattr(self, partner) is None:
            raise KeyedError((partner,), f"is required with `{form}`. Add it.")
        return self


def spelled_out(hazard: Any) -> Any:
    """The long form of a hazard given as a number, a path or a Python object."""
    hazard = read_fraction(hazard)
    if isinstance(hazard, str | os.PathLike):
        return {"file": os.fspath(hazard)}
    if isinstance(hazard, Real) and not isinstance(hazard, bool):
        if not 0 <= float(hazard) < float("inf"):
            raise CohortsimError(f"a constant hazard must be finite and 0 or more; it is {hazard}.")
        return {"exponential": {"rate": hazard}}
    if isinstance(hazard, Hazard) or callable(hazard):
        return {"python": hazard}
    if isinstance(hazard, Mapping | HazardSpec):
        return hazard
    raise CohortsimError(
        "should be a number, the path of a rate file, `{ages: [...], rates: [...]}` or a law "
        "such as `{gompertz: {a: 0.0001, b: 0.09}}`."
    )


AnyHazard = Annotated[
    HazardSpec, BeforeValidator(spelled_out, json_schema_input_type=float | str | HazardSpec)
]
HazardSpec.model_rebuild()
