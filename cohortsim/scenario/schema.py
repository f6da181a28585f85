"""The keys of a scenario."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Field

from cohortsim.scenario.checking import (
    WHOLE,
    Amount,
    Count,
    Name,
    Names,
    Number,
    PlainNumber,
    Section,
    as_list,
)
from cohortsim.scenario.hazard_schema import Amounts, AnyHazard

MOST_WOMEN = 10**10
MOST_EVENTS = 100
MOST_STATES = 100

Age = Annotated[PlainNumber, Field(ge=0, le=100_000)]
Share = Annotated[Amount, Field(le=1)]
Range = tuple[Number, Number]


class Translated(Section):
    """A text in English and in Spanish."""

    en: str
    es: str


def _in_both_languages(text: Any) -> Any:
    if isinstance(text, str | int | float):
        return {"en": str(text), "es": str(text)}
    return text


Text = Annotated[
    Translated, BeforeValidator(_in_both_languages, json_schema_input_type=str | Translated)
]


class WomenFile(Section):
    """A table with a row for each woman and a column for each covariate."""

    file: str | None = None
    sheet: Name | None = None
    decimal: Name | None = None
    encoding: Name | None = None
    columns: dict[Name, Annotated[list[Any], BeforeValidator(as_list)]] | None = None
    """The table itself, in place of a file."""


def _as_women_file(women: Any) -> Any:
    if hasattr(women, "to_dict"):
        return {"columns": women.to_dict("list")}
    if isinstance(women, str | os.PathLike):
        return {"file": os.fspath(women)}
    return women


class CohortSpec(Section):
    """How many women there are, and how they start."""

    size: Annotated[int, Field(ge=1, le=MOST_WOMEN), WHOLE]
    birth_year: Count | None = None
    start_age: Age = 0
    state: Name | None = None
    """The state in which women start. By default, the first `from` named."""
    women: Annotated[
        WomenFile | None, BeforeValidator(_as_women_file, json_schema_input_type=str | WomenFile)
    ] = None
    """A table with a row per woman and a column per covariate. Its rows are used in turn."""


class Normal(Section):
    mean: Number
    sd: Amount


class CovariateSpec(Section):
    """The distribution of one covariate. Exactly one key is given."""

    shares: Annotated[dict[Any, Amount], Field(min_length=1, max_length=1000)] | None = None
    """Each level, with the share of women in it."""
    bernoulli: Share | None = None
    """The share of women with 1; the others have 0."""
    normal: Normal | None = None
    uniform: Range | None = None


class Duration(Section):
    """How a hazard varies with the time since she entered the state."""

    years: Amounts
    """Where each interval of time since entering the state starts. The last is open."""
    rates: Amounts
    """What multiplies `hazard` in each; the hazard itself, if there is no `hazard`."""


class Intensity(Section):
    """The hazard of an event, or what differs about it in one state."""

    hazard: AnyHazard | None = None
    scale: Amount = 1
    """Multiplies the hazard. 0 switches it off."""
    duration: Duration | None = None


class Ratio(Section):
    """A hazard ratio for each unit of a covariate, or for each of its levels."""

    per_unit: Amount | None = None
    levels: dict[Name, Amount] | None = None


def _as_ratio(ratio: Any) -> Any:
    if isinstance(ratio, Mapping):
        return {"levels": ratio}
    return {"per_unit": ratio}


class Event(Intensity):
    """Something that can happen to a woman: from which states, to which, and at what hazard."""

    origins: Names | None = Field(None, alias="from", min_length=1)
    """The states in which it can happen. By default, all."""
    to: Name | None = None
    """The state to which it leads. By default it ends the history."""
    repeats: bool = False
    """She remains in her state, and it can happen again."""
    shift: Annotated[Number, Field(ge=-1000, le=1000)] = 0
    """Moves the age schedule this many years later."""
    in_state: dict[Name, Intensity] = Field(default_factory=dict)
    """What differs in some states. `scale` multiplies the event's; the other keys replace."""
    ratios: dict[
        Name,
        Annotated[
            Ratio, BeforeValidator(_as_ratio, json_schema_input_type=Amount | dict[str, Amount])
        ],
    ] = Field(default_factory=dict)
    """Hazard ratios by covariate: per unit of a number, or for each level."""
    never: Share = 0
    """The share of women who are never at risk of it."""

    @property
    def ends_history(self) -> bool:
        return self.to is None and not self.repeats


class Frailty(Section):
    """An unobserved factor of each woman's own on the hazards of some events."""

    distribution: Literal["gamma", "lognormal"] = "gamma"
    variance: Annotated[Amount, Field(le=20)]
    """The mean is 1."""
    events: Names


class Copula(Section):
    """Dependence between the latent times of some events."""

    family: Literal["clayton", "gumbel", "frank", "gaussian"]
    tau: Annotated[Number, Field(ge=-0.95, le=0.95)]
    """Kendall's tau between the latent times."""
    events: Names | None = None
    parts: dict[Name, AnyHazard] | None = None
    """Partial independence: each event's dependent part V. Its own hazard is then U's."""


def _as_range(ages: Any) -> Any:
    if isinstance(ages, list | tuple):
        return ages
    return (ages, ages)


Ages = Annotated[
    tuple[Age, Age], BeforeValidator(_as_range, json_schema_input_type=Age | tuple[Age, Age])
]


class Survey(Section):
    """A retrospective survey, which interviews each woman once."""

    ages: Ages
    """The age at interview, or the range over which it is uniform."""
    survivors_of: Names | None = None
    """The events that keep a woman from being interviewed. By default, all that end a history."""


class Observe(Section):
    """What is seen of each life."""

    until: Age | None = None
    until_year: PlainNumber | None = None
    """Stop on each woman's birthday in this calendar year."""
    loss: AnyHazard | None = None
    """The hazard of being lost to follow-up."""
    survey: Survey | None = None
    entry: Ages | None = None
    """The age at which observation begins, or the range over which it is uniform."""
    round: Literal["years", "months"] | None = None
    """Report ages in completed years or months."""


class NetSurvival(Section):
    """A comparison of the true net survival to the event `of` with its estimates."""

    of: Name
    given: Name | None = None
    """The covariate given which the causes are taken to be independent."""


class ScenarioSpec(Section):
    """A cohortsim scenario."""

    model_config = ConfigDict(title="cohortsim scenario")

    cohort: CohortSpec
    events: Annotated[dict[Name, Event], Field(min_length=1, max_length=MOST_EVENTS)]
    title: Text | None = None
    seed: Annotated[Count, Field(lt=2**64)] | None = None
    replicate: Annotated[Count, Field(lt=2**32)] = 0
    """Which of the independent cohorts with this seed."""
    observe: Observe = Observe()
    covariates: Annotated[dict[Name, CovariateSpec], Field(max_length=200)] = Field(
        default_factory=dict
    )
    by: Names | None = None
    """The covariates by which results are also given."""
    frailty: Annotated[dict[Name, Frailty], Field(max_length=200)] = Field(default_factory=dict)
    copula: Copula | None = None
    keep_latent: bool = False
    """Keep latent times and frailties in the histories."""
    totals: dict[Name, Names] = Field(default_factory=dict)
    """Sets of events to count per woman."""
    net_survival: NetSurvival | None = None
    people: Literal["women", "men", "children", "people"] = "women"
    """What reports call the cohort. It chooses no rates: a rate file's `sex` does."""
    labels: dict[Name, Text] = Field(default_factory=dict)
    """What to call events, states and `basis` values in reports."""
    basis: dict[Name, Text] = Field(default_factory=dict)
    """What each value of the rate files' `basis` column means."""
    notes: list[Text] = Field(default_factory=list)
    sources: list[Text] = Field(default_factory=list)

    @property
    def start_state(self) -> str:
        """The state that `cohort` gives, or else the first `from`, or else "alive"."""
        named = (state for event in self.events.values() for state in event.origins or ())
        return self.cohort.state or next(named, "alive")


def json_schema() -> str:
    """The text of scenario.schema.json, which `make schema` writes."""
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    text = json.dumps(dialect | ScenarioSpec.model_json_schema(), indent=1) + "\n"
    # A bound that is set after a validator keeps pydantic's own name.
    for own, standard in {"ge": "minimum", "le": "maximum", "lt": "exclusiveMaximum"}.items():
        text = text.replace(f'"{own}":', f'"{standard}":')
    return text
