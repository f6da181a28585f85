"""The keys of `calibrate`: the targets, the keys to adjust, and what was found for them."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationError, WrapValidator, model_validator
from pydantic.json_schema import SkipJsonSchema

from cohortsim.errors import CohortsimError
from cohortsim.scenario.checking import (
    WHOLE,
    Amount,
    Count,
    KeyedError,
    Name,
    Names,
    Number,
    Section,
    as_list,
)
from cohortsim.scenario.hazard_schema import MOST_INTERVALS, Amounts, RateFile, TableFile
from cohortsim.support.folders import plain

MOST_ADJUSTED = 50
MOST_TARGETS = 200
MOST_WOMEN_SIMULATED = 5_000_000
MOST_SHIFT_OF_A_SURFACE = 15.0
"""How far a calibration may move rates by age and year. So many more years of a file are read."""

CURVES = ("survival", "incidence", "prevalence")
"""The schedules that have a value at each age."""
RATES = ("rate", "all_women_rate")
"""The schedules that have a value for each interval of age."""

KEYS_OF_WORDS = ("title", "people", "labels", "basis", "notes", "sources")
"""The keys of a scenario that change no number."""

_LARGEST = 1e30  # Squares and their reciprocals must stay finite.
_Figure = Annotated[Amount, Field(le=_LARGEST)]
_Figures = Annotated[list[_Figure | None], Field(max_length=MOST_INTERVALS)]


def _as_spread(given: Any, check: Any) -> Any:
    """Check errors or weights, without pydantic's report on each of their three forms."""
    try:
        return check(as_list(given))
    except ValidationError:
        raise CohortsimError(
            "should be a number that is 0 or more, a list of them, or the name of a file's column."
        ) from None


def _as_end(given: Any, check: Any) -> Any:
    try:
        return check(given)
    except ValidationError:
        raise CohortsimError(f"should be an age, or `open`; it is {given!r}.") from None


_Spread = Annotated[
    _Figure | _Figures | str | None, Field(union_mode="left_to_right"), WrapValidator(_as_spread)
]


class Target(TableFile):
    """What a measure should be, or a schedule by age."""

    value: Annotated[Number, Field(ge=-_LARGEST, le=_LARGEST)] | None = None
    ages: Amounts | None = None
    """The ages of a curve, or where each interval of a schedule of rates starts."""
    values: Annotated[_Figures | None, BeforeValidator(as_list)] = None
    end: Annotated[Amount | Literal["open"] | None, WrapValidator(_as_end)] = None
    """Where the last interval of a schedule of rates ends."""
    se: _Spread = None
    """Standard errors. Each squared miss is divided by the square of its own."""
    weight: _Spread = None
    """In place of `se`: how many times as much as usual each squared miss counts."""
    exposure: _Spread = None
    """The years of exposure behind each rate, or their column in a file of counts."""
    notes: SkipJsonSchema[list[dict[str, Any]]] = Field(default_factory=list)

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        forms = {
            "value": {"value"},
            "file": set(RateFile.model_fields),
            "ages": {"ages", "values", "end", "exposure", "notes"},
        }
        form = next((key for key in forms if getattr(self, key) is not None), None)
        if form is None:
            raise CohortsimError("needs `value`, or `ages` and `values`, or `file`.")
        for key in sorted(self.model_fields_set - forms[form] - {"se", "weight"}):
            if getattr(self, key) is not None:
                raise KeyedError((key,), f"does not go with `{form}`. Remove one of them.")
        if self.se is not None and self.weight is not None:
            raise KeyedError(("weight",), "does not go with `se`. Remove one of them.")
        for key in ("se", "weight", "exposure"):
            spread = getattr(self, key)
            if isinstance(spread, str) and form != "file":
                raise KeyedError((key,), "names a column, but there is no `file`. Give numbers.")
            if isinstance(spread, list) and form != "ages":
                raise KeyedError((key,), "can be a list only beside `ages` and `values`.")
            if spread == 0:
                raise KeyedError((key,), "must be above 0. Raise it, or remove it.")
        if form == "file" and isinstance(self.exposure, float):
            raise KeyedError(("exposure",), "should name the file's column of exposures.")
        if self.ages is not None:
            self._check_schedule(self.ages)
        return self

    def _check_schedule(self, ages: list[float]) -> None:
        if self.values is None:
            raise KeyedError(("values",), "is required with `ages`. Add it.")
        if not ages or any(later <= earlier for earlier, later in pairwise(ages)):
            raise KeyedError(("ages",), "must be one or more ages, in increasing order.")
        for key in ("values", "se", "weight", "exposure"):
            figures = getattr(self, key)
            if isinstance(figures, list) and len(figures) != len(ages):
                problem = f"has {len(figures)} numbers for {len(ages)} ages. Give one for each."
                raise KeyedError((key,), problem)
        if isinstance(self.end, float) and self.end <= ages[-1]:
            raise KeyedError(("end",), f"must come after the last of `ages`, {ages[-1]:g}.")


def spelled_out_target(target: Any) -> Any:
    """Give the long form of a target that is written as a number or as a file's path."""
    if isinstance(target, Mapping | Target):
        return target
    if isinstance(target, str) and target.rpartition(".")[2][:1].isalpha() and "." in target:
        return {"file": target}
    return {"value": target}


def schedule_named(name: str) -> tuple[str, str, str | None] | None:
    """Split a name such as `birth.rate[area=rural]` into its subject, its kind and its group.

    The result is None if it is not the name of a schedule by age.
    """
    for kind in (*CURVES, *RATES):
        if name.endswith(f".{kind}"):
            return name.removesuffix(f".{kind}"), kind, None
        subject, found, group = name.partition(f".{kind}[")
        if found and group.endswith("]"):
            return subject, kind, group.removesuffix("]")
    return None


class FoundKey(Section):
    """The value that was found for one of the adjusted keys."""

    key: str
    start: float
    value: float
    mc_se: float | None = None
    """Its Monte Carlo error, if it was found by simulation."""
    is_at_limit: bool = False
    """Whether it lies at an end of its valid range."""


class FoundTarget(Section):
    """How near the calibrated model comes to one number of a target."""

    measure: str
    age: float | None = None
    end: float | None = None
    """Where a rate's interval ends, unless it is open."""
    target: float
    reached: float
    se: float | None = None


class Found(Section):
    """The outcome of a calibration. It is stored with the scenario, so as not to solve again."""

    fingerprint: str
    """Of the scenario for which it holds."""
    women: int | None = None
    """How many were simulated at each step. None if exact values were used."""
    keys: list[FoundKey]
    targets: list[FoundTarget]
    left_out: dict[str, int] = Field(default_factory=dict)
    """How many of each schedule's values lie outside the ages observed."""
    rescaled: dict[str, float] = Field(default_factory=dict)
    """What each survival curve was divided by, if it was below 1 when the women start."""

    @property
    def is_fit(self) -> bool:
        """Whether there are more targets than keys, so that they need not be met."""
        return len(self.targets) > len(self.keys)


class Calibrate(Section):
    """Keys that are adjusted until some measures meet their targets."""

    targets: Annotated[
        dict[
            Name,
            Annotated[
                Target,
                BeforeValidator(spelled_out_target, json_schema_input_type=float | str | Target),
            ],
        ],
        Field(min_length=1, max_length=MOST_TARGETS),
    ]
    """Each measure's target, or a schedule by age such as `first_birth.survival`."""
    adjust: Annotated[Names, Field(min_length=1, max_length=MOST_ADJUSTED)]
    """The dotted keys to adjust. What the scenario gives for each is where the search starts."""
    size: Annotated[int, Field(ge=2000, le=MOST_WOMEN_SIMULATED), WHOLE] | None = None
    """How many women to simulate at each step, if the model has no exact values."""
    seed: Annotated[Count, Field(lt=2**64)] = 0
    """The seed of those women."""
    found: SkipJsonSchema[Found | None] = None


def fingerprint_of(content: Mapping[str, Any]) -> str:
    """Hash all the keys of a scenario that bear on its calibration."""
    idle = (*KEYS_OF_WORDS, "seed", "replicate")
    keys = {key: content[key] for key in sorted(content) if key not in idle}
    keys["calibrate"] = {key: each for key, each in keys["calibrate"].items() if key != "found"}
    # The size matters only where it says which rows of a file of women are used.
    if not keys["cohort"].get("women") or keys["cohort"]["women"].get("weight"):
        keys["cohort"] = {key: each for key, each in keys["cohort"].items() if key != "size"}
    return hashlib.sha256(json.dumps(plain(keys)).encode()).hexdigest()
