"""The keys of a scenario."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Field, ValidationError, WrapValidator
from pydantic.json_schema import SkipJsonSchema

from cohortsim.errors import CohortsimError
from cohortsim.hazards import Hazard
from cohortsim.model.valuation import Timing
from cohortsim.scenario.calibration_keys import Calibrate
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
    as_name,
)
from cohortsim.scenario.hazard_schema import Amounts, AnyHazard
from cohortsim.scenario.law_keys import LawKeys

MOST_WOMEN = 10**10
MOST_EVENTS = 100
MOST_STATES = 100
MOST_COMBINED_STATES = 10_000
MOST_COUNTED = 200
EVERY_STATE = "*"

Age = Annotated[PlainNumber, Field(ge=0, le=100_000)]
Share = Annotated[Amount, Field(le=1)]
Range = tuple[Number, Number]
Date = Annotated[PlainNumber, Field(ge=0, le=1_000_000)]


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
    start_age: Name | None = None
    """The column of each woman's starting age."""
    state: Names | None = None
    """The column of her starting state, or one column for each of some domains."""
    birth_year: Name | None = None
    """The column of her date of birth, in which 1990.5 is the middle of 1990."""
    weight: Name | None = None
    """The column of weights. Rows are then drawn in proportion to them."""


def _as_women_file(women: Any) -> Any:
    if hasattr(women, "to_dict"):
        return {"columns": women.to_dict("list")}
    if isinstance(women, str | os.PathLike):
        return {"file": os.fspath(women)}
    if isinstance(women, Mapping) and hasattr(women.get("columns"), "to_dict"):
        return {**women, "columns": women["columns"].to_dict("list")}
    return women


def _as_shares(state: Any) -> Any:
    """Give a share of 1 to one state, or to each of a list that has one for each domain."""
    if isinstance(state, Mapping) and any(isinstance(own, Mapping) for own in state.values()):
        raise CohortsimError(
            "takes the states of all domains side by side, without the domains' names, as in "
            "`{healthy: 0.8, ill: 0.2, single: 1}`. One share's key is then cohort.state.ill."
        )
    if state is None or isinstance(state, Mapping):
        return state
    if not isinstance(state, list | tuple):
        state = [state]
    if not all(isinstance(name, str | int | float) for name in state):
        raise CohortsimError("should be a state, or shares such as `{healthy: 0.8, ill: 0.2}`.")
    return dict.fromkeys(state, 1)


def _as_birth_dates(years: Any, check: Any) -> Any:
    """Check one year or a range, without pydantic's report on each of the two forms."""
    try:
        return check(years)
    except ValidationError:
        raise CohortsimError(
            f"should be a year such as 1990, or a range such as [1940, 1960]; it is {years!r}."
        ) from None


class CohortSpec(Section):
    """How many women there are, and how they start."""

    size: Annotated[int, Field(ge=1, le=MOST_WOMEN), WHOLE]
    birth_year: Annotated[Count | tuple[Date, Date] | None, WrapValidator(_as_birth_dates)] = None
    """The year on whose first day all are born, or two dates between which births are uniform."""
    start_age: Age = 0
    state: Annotated[
        dict[Name, Share] | None,
        BeforeValidator(_as_shares, json_schema_input_type=Name | list[Name] | dict[str, Share]),
    ] = None
    """The starting state, or the share who start in each. By default, the first named."""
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


class Duration(LawKeys):
    """How a hazard varies with a duration: a table, or any law."""

    years: Amounts | None = None
    """Where each interval of duration starts. The last is open."""
    rates: Amounts | None = None
    """What multiplies `hazard` in each; the hazard itself, if there is no `hazard`."""
    since: Annotated[Names, Field(min_length=1)] | None = None
    """The event, total, state or domain from which it counts, if not her present state."""
    python: SkipJsonSchema[Any] = None


def _as_duration(duration: Any) -> Any:
    if isinstance(duration, Hazard) or callable(duration):
        return {"python": duration}
    return duration


class Intensity(Section):
    """The hazard of an event, or what differs about it in one state."""

    hazard: AnyHazard | None = None
    scale: Amount = 1
    """Multiplies the hazard. 0 switches it off."""
    duration: Annotated[Duration | None, BeforeValidator(_as_duration)] = None


class Ratio(Section):
    """A hazard ratio for each unit of a covariate, or for each of its levels."""

    per_unit: Amount | None = None
    levels: dict[Name, Amount] | None = None


def _as_ratio(ratio: Any) -> Any:
    if isinstance(ratio, Mapping):
        return {"levels": ratio}
    return {"per_unit": ratio}


class Period(Section):
    """A factor on a hazard by calendar time. It is 1 before the first year."""

    years: Amounts
    """Where each period starts. The last is open."""
    rates: Amounts


class ByCount(Section):
    """How the number of some earlier events multiplies a hazard."""

    scales: Annotated[Amounts, Field(min_length=1, max_length=MOST_COUNTED)] | None = None
    """The factor after 0, 1, 2 and more of them. The last holds on."""
    reaches: Name | None = None
    """A covariate of whole numbers, such as the number of children that she wants."""
    then: Amount | None = None
    """The factor once her number has reached that covariate."""


def _as_by_count(factors: Any) -> Any:
    factors = as_list(factors)
    if isinstance(factors, list | tuple):
        return {"scales": factors}
    return factors


class Event(Intensity):
    """Something that can happen to a woman: from which states, to which, and at what hazard."""

    origins: Names | None = Field(None, alias="from", min_length=1)
    """The states in which it can happen. By default, all."""
    to: Name | None = None
    """The state to which it leads. By default it ends the history."""
    repeats: bool = False
    """She remains in her state, and it can happen again."""
    all_orders: bool = False
    """Its rates are over women of all parities, so they tell nothing of first or later ones."""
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
    after: Annotated[Amount, Field(le=100_000)] | None = None
    """A fixed wait in years, in place of a hazard."""
    by_count: Annotated[
        dict[
            Name,
            Annotated[
                ByCount, BeforeValidator(_as_by_count, json_schema_input_type=Amounts | ByCount)
            ],
        ],
        Field(max_length=10),
    ] = Field(default_factory=dict)
    """Factors by her number of earlier events, under the name of an event or a total."""
    period: Period | None = None

    @property
    def ends_history(self) -> bool:
        return self.to is None and not self.repeats

    @property
    def comes_again(self) -> bool:
        """Whether she is at risk of it again at once."""
        return self.repeats or self.to in (self.origins or ())


class Frailty(Section):
    """An unobserved factor of each woman's own on the hazards of some events."""

    distribution: Literal["gamma", "lognormal", "beta"] = "gamma"
    variance: Annotated[Amount, Field(le=20)] | None = None
    """The mean is 1."""
    a: Annotated[Amount, Field(ge=0.05, le=1e6)] | None = None
    """With `b`, the shapes of a beta distribution, which is then divided by its mean."""
    b: Annotated[Amount, Field(ge=0.05, le=1e6)] | None = None
    events: Names


def _as_amounts(amounts: Any) -> Any:
    if amounts is None or isinstance(amounts, Mapping):
        return amounts
    return {EVERY_STATE: amounts}


class Value(Section):
    """A discounted sum over each woman's states and events."""

    per_year: Annotated[
        dict[Name, Number],
        BeforeValidator(_as_amounts, json_schema_input_type=Number | dict[str, Number]),
    ] = Field(default_factory=dict)
    """The amount for a year in each state, or one amount for a year in any."""
    on_event: dict[Name, Number] = Field(default_factory=dict)
    """The amount for each occurrence of an event, or of a total's events."""
    discount: Number = 0
    """The yearly effective rate."""
    paid: Timing = "continuously"
    """`yearly` pays for a state at the start of each year, and for an event at its end."""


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
    """Stop on this date: 2020 is the start of 2020."""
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
    domains: Annotated[dict[Name, Names], Field(max_length=20)] = Field(default_factory=dict)
    """The states of each domain of life. She is in one of each, at first the first."""
    values: Annotated[dict[Name, Value], Field(max_length=50)] = Field(default_factory=dict)
    calibrate: Calibrate | None = None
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
    def start_states(self) -> list[str]:
        """The states in which women start: those that `cohort` gives, or else the first named."""
        given = list(self.cohort.state or ())
        women = self.cohort.women
        if women and women.state and women.columns:
            for column in women.state:
                given += map(str, map(as_name, dict.fromkeys(women.columns.get(column, ()))))
        for states in self.domains.values():
            if not set(states) & set(given):
                given += states[:1]
        named = (state for event in self.events.values() for state in event.origins or ())
        return list(dict.fromkeys(given)) or [next(named, "alive")]

    @property
    def durations(self) -> list[Duration]:
        """Every duration of any event."""
        parts = [own for event in self.events.values() for own in (event, *event.in_state.values())]
        return [part.duration for part in parts if part.duration]


def json_schema() -> str:
    """The text of scenario.schema.json, which `make schema` writes."""
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    text = json.dumps(dialect | ScenarioSpec.model_json_schema(), indent=1) + "\n"
    # A bound that is set after a validator keeps pydantic's own name.
    for own, standard in {"ge": "minimum", "le": "maximum", "lt": "exclusiveMaximum"}.items():
        text = text.replace(f'"{own}":', f'"{standard}":')
    return text
