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
from cohortsim.scenario.checking import (
    Amount,
    Count,
    KeyedError,
    Name,
    Section,
    as_list,
)
from cohortsim.scenario.law_keys import LAWS, LawKeys
from cohortsim.scenario.percentages import read_fraction

MOST_INTERVALS = 10_000
Amounts = Annotated[list[Amount], Field(max_length=MOST_INTERVALS), BeforeValidator(as_list)]


class RateFile(Section):
    file: str | None = None
    """A rate file, relative to the scenario file."""
    column: Name | None = None
    cohort: Count | None = None
    year: Count | None = None
    sex: Name | None = None
    country: Name | None = None
    kind: Name | None = None
    """What the numbers are, if not conditional rates per woman-year."""
    event: Name | None = None
    """The rows to take from a rates.csv."""
    sheet: Name | None = None
    decimal: Name | None = None
    encoding: Name | None = None


def _as_completion(value: Any) -> Any:
    if isinstance(value, int):
        return {"year": value}
    return {"file": os.fspath(value)} if isinstance(value, str | os.PathLike) else value


_COMPANIONS = {
    "file": {*RateFile.model_fields, "complete", "beyond"},
    "ages": {"ages", "rates", "end", "beyond", "basis", "unfinished", "notes"},
    "by": {"by", "groups"},
    **{form: {form} for form in (*LAWS, "python")},
}


class HazardSpec(LawKeys, RateFile):
    complete: Annotated[
        RateFile | None,
        BeforeValidator(_as_completion, json_schema_input_type=int | str | RateFile),
    ] = None
    """Finish an unfinished cohort from this year of the same file, or from a second file."""
    beyond: Literal["last", "zero"] | None = None
    """The hazard past the end of the table."""

    ages: Amounts | None = None
    """Where each interval starts."""
    rates: Amounts | None = None
    end: Amount | None = None
    """Where the last interval ends. It is open if this is left out."""
    basis: list[str] | None = None
    """How each rate was obtained."""
    unfinished: SkipJsonSchema[bool] = False
    notes: SkipJsonSchema[list[dict[str, Any]]] = Field(default_factory=list)

    python: SkipJsonSchema[Any] = None

    by: Name | None = None
    """A covariate, for each level of which `groups` gives a hazard."""
    groups: dict[Name, AnyHazard] | None = None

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
