"""The keys of a sweep file, and the checks that need no scenario."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from cohortsim.errors import CohortsimError
from cohortsim.hazards.laws import law_named
from cohortsim.scenario.checking import (
    Amount,
    Count,
    KeyedError,
    Name,
    Names,
    Number,
    Section,
    as_name,
)
from cohortsim.scenario.hazard_schema import Amounts
from cohortsim.scenario.schema import Normal, Range, Text
from cohortsim.validation.verdict import DEFAULT_ALPHA

MOST_CELLS = 10_000
MOST_REPLICATES = 10_000_000

# The columns that name a cell's variant and number its draw.
VARIANT = "variant"
DRAW = "draw"

Positive = Annotated[Number, Field(gt=0)]
Chance = Annotated[Number, Field(gt=0, lt=1)]
Changes = dict[Name, Any]


class OneOf(Section):
    """A section in which exactly one of some keys says what kind of thing it is."""

    def only_one(self, kinds: Mapping[str, object]) -> str:
        """Name the one key of `kinds` that is given, and refuse none or several."""
        given = [kind for kind in kinds if getattr(self, kind) is not None]
        if len(given) != 1:
            raise CohortsimError(f"needs exactly one of {', '.join(kinds)}.")
        return given[0]


class LogNormal(Section):
    """A distribution whose logarithm is normal."""

    median: Positive
    sdlog: Amount
    """The standard deviation of the logarithm."""


class Beta(Section):
    """A beta distribution, with the mean a / (a + b)."""

    a: Positive
    b: Positive


class Gamma(Section):
    """A gamma distribution, with the mean shape * scale."""

    shape: Positive
    scale: Positive


class Distribution(OneOf):
    """The distribution from which an uncertain key is drawn."""

    uniform: Range | None = None
    log_uniform: tuple[Positive, Positive] | None = None
    integers: tuple[int, int] | None = None
    """Both ends are included."""
    triangular: tuple[Number, Number, Number] | None = None
    """The lowest, the likeliest and the highest value."""
    normal: Normal | None = None
    lognormal: LogNormal | None = None
    beta: Beta | None = None
    gamma: Gamma | None = None

    @property
    def kind(self) -> str:
        """The name of the distribution that is given."""
        return self.only_one(type(self).model_fields)

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        """Refuse a range whose ends are equal or reversed."""
        ends = getattr(self, self.kind)
        if isinstance(ends, tuple) and (list(ends) != sorted(ends) or ends[0] == ends[-1]):
            raise KeyedError((self.kind,), f"should rise from first to last; it is {list(ends)}.")
        return self


class Draws(Section):
    """The section `draw`: how many draws to make, of which keys, and how to spread them."""

    count: Annotated[Count, Field(ge=2, le=MOST_CELLS)]
    values: Annotated[dict[Name, Distribution], Field(min_length=1, max_length=200)]
    method: Literal["latin_hypercube", "sobol"] = "latin_hypercube"

    @model_validator(mode="after")
    def _is_balanced(self) -> Self:
        """Refuse a count with which a Sobol sequence would not be evenly spread."""
        if self.method == "sobol" and self.count.bit_count() != 1:
            more = 2 ** self.count.bit_length()
            raise KeyedError(
                ("count",), f"must be a power of two for sobol, such as {more // 2} or {more}."
            )
        return self


# Each kind of fit, with the keys that may go with it.
_OPTIONS = {
    "cox": {"occurrences", "strata", "ties", "robust", "true_ratios"},
    "fine_gray": {"strata", "ties", "robust", "true_ratios", "method", "imputations", "bootstrap"},
    "piecewise_exponential": {"occurrences", "ages", "robust", "true_ratios"},
    "parametric": {"occurrences", "law", "robust", "true_ratios"},
    "logrank": {"occurrences", "strata", "method", "p", "q"},
    "gray_test": {"strata", "rho"},
}


def _as_stated(ratios: Any) -> Any:
    """Read `true_ratios: scenario` as an empty mapping, which leaves each term to the scenario."""
    if ratios == "scenario":
        return {}
    return ratios


def _as_law(name: Any) -> Any:
    """Turn a law's name, as the user spelled it, into its key."""
    if name is None:
        return None
    return law_named(name).key


class Fit(OneOf):
    """A regression with its formula, or a test with the covariate whose levels it compares."""

    cox: str | None = None
    fine_gray: str | None = None
    piecewise_exponential: str | None = None
    parametric: Annotated[str | None, BeforeValidator(as_name)] = None
    """The formula that goes with `law`. It is "1", for no covariates, if left out."""
    law: Annotated[str | None, BeforeValidator(_as_law)] = None
    logrank: Name | None = None
    gray_test: Name | None = None
    of: Name
    """The event."""
    true_ratios: Annotated[dict[Name, Positive] | None, BeforeValidator(_as_stated)] = None
    """By term. The word `scenario` takes them from the event's `ratios`."""
    occurrences: Literal["all", "first"] | None = None
    """Those of an event that repeats which a hazard counts. By default, all."""
    strata: Names | None = None
    ties: Name | None = None
    robust: bool | None = None
    method: Name | None = None
    imputations: Count | None = None
    bootstrap: bool | None = None
    ages: Amounts | None = None
    p: Amount | None = None
    q: Amount | None = None
    rho: Number | None = None

    @property
    def kind(self) -> str:
        """The key that says which regression or test it is."""
        return self.only_one(_OPTIONS)

    @property
    def is_test(self) -> bool:
        """Whether it is a test, and so has no coefficients."""
        return self.kind in ("logrank", "gray_test")

    @property
    def is_of_incidence(self) -> bool:
        """Whether it is about the cumulative incidence, rather than the hazard."""
        return self.kind in ("fine_gray", "gray_test")

    @property
    def counts_all_by_default(self) -> bool:
        """Whether it counts every occurrence of an event that repeats, without being told to."""
        return self.occurrences is None and not self.is_of_incidence

    @property
    def options(self) -> dict[str, Any]:
        """The options that go to the estimator as they are."""
        passed_on = _OPTIONS[self.kind] - {"true_ratios", "occurrences"}
        return self.model_dump(include=passed_on, exclude_none=True)

    @property
    def identity(self) -> dict[str, Any]:
        """The keys that decide its results. Saved work has the law's keys only with a law."""
        unused = () if self.law else ("parametric", "law")
        return self.model_dump(exclude={"true_ratios", *unused})

    @model_validator(mode="before")
    @classmethod
    def _law_needs_no_formula(cls, keys: Any) -> Any:
        """Take `law` alone as a parametric fit without covariates."""
        if isinstance(keys, Mapping) and "law" in keys and keys.keys().isdisjoint(_OPTIONS):
            return {"parametric": "1", **keys}
        return keys

    @model_validator(mode="after")
    def _has_its_own_options(self) -> Self:
        """Refuse a key that does not go with this kind of fit, or a formula without its law."""
        if self.parametric is not None and self.law is None:
            raise KeyedError(("law",), "is required with `parametric`, as in `law: gompertz`.")
        foreign = self.model_fields_set - {self.kind, "of", *_OPTIONS[self.kind]}
        if foreign:
            raise KeyedError((min(foreign),), f"does not go with `{self.kind}`. Remove it.")
        return self


class Fits(Section):
    """The section `fits` alone, which is checked again in each cell."""

    fits: Annotated[dict[Name, Fit], Field(max_length=100)] = Field(default_factory=dict)


def _as_values(values: Any) -> Any:
    """Take a varied key's values as a list, cut where it is sure to be refused as too long."""
    if not isinstance(values, list | range):
        raise CohortsimError("should be a list of values in brackets, such as [0.5, 1, 2].")
    return list(values[: MOST_CELLS + 1])


Values = Annotated[list[Any], Field(min_length=1), BeforeValidator(_as_values)]


def _as_variant(baseline: Any) -> Any:
    """Read `baseline: NAME` as the name of a variant."""
    if isinstance(baseline, Mapping | None):
        return baseline
    return {VARIANT: baseline}


class SweepSpec(Section):
    """A cohortsim sweep."""

    scenario: Any
    """A scenario file, relative to the sweep file, or the keys of a scenario."""
    replicates: Annotated[Count, Field(ge=1, le=MOST_REPLICATES)]
    title: Text | None = None
    seed: Annotated[Count, Field(lt=2**64)] | None = None
    fixed: Changes = Field(default_factory=dict, alias="set")
    """Changes to the scenario that hold in every cell."""
    vary: dict[Name, Values] = Field(default_factory=dict)
    variants: dict[Name, Annotated[Changes, BeforeValidator(lambda own: own or {})]] = Field(
        default_factory=dict
    )
    draw: Draws | None = None
    baseline: Annotated[Changes | None, BeforeValidator(_as_variant)] = None
    """What cells are compared with, other keys being equal. By default, the first cell."""
    measures: Names | None = None
    """The run's measures to keep. By default, all."""
    differences: dict[Name, tuple[Name, Name]] = Field(default_factory=dict)
    """Further measures: in each replicate, one measure less another."""
    fits: dict[Name, Any] = Field(default_factory=dict)
    """Checked as `Fits` for each cell, which may change them."""
    significance: Chance = 0.05
    """The level at which a fit or a test rejects."""
    power: Chance = 0.8
    """The power for which the number of women is sought."""
    alpha: Chance = DEFAULT_ALPHA
    """The level at which validation rejects."""
    labels: dict[Name, Text] = Field(default_factory=dict)
    """What to call keys, variants and measures in the report."""
    notes: list[Text] = Field(default_factory=list)
