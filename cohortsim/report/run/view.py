"""A run as its report sees it: its record checked, and its names in the reader's language.

The pydantic models here describe the part of run.json that a report reads, so that a damaged
file is refused before anything is drawn.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import cached_property
from itertools import zip_longest
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import AfterValidator, BaseModel, Field, ValidationError, model_validator

from cohortsim.analysis.design import Windows
from cohortsim.errors import CohortsimError, choices_for
from cohortsim.language import Language, Note, people_in
from cohortsim.model.graph import StateGraph
from cohortsim.model.valuation import Timing
from cohortsim.readers.names import names_death
from cohortsim.report.labels import group_label, in_language, labels_in, name_label, sentence_case
from cohortsim.runs.run_folder import TABLES, Run

# These keep a page under 2 MB. Tables of very many ages make heavier figures.
_MOST_EVENTS_DRAWN = 8
_MOST_IF_MANY_AGES = 4
_MANY_AGES = 160

_FEW_LEFT = 0.001
_JOINER = re.compile(r"(?<=\w)_(?=\w)")
_BIRTH = re.compile("birth|fertil|nacim|fecund|parto", re.IGNORECASE)


def _known(note: Note) -> Note:
    """Refuse a stored note that this version's catalog cannot write."""
    try:
        str(note)
    except (LookupError, TypeError) as error:
        raise ValueError("is no sentence of this version") from error
    return note


def _known_reason(reason: str) -> str:
    """Refuse a reason for an empty cell that this version's catalog lacks."""
    _known(Note(f"empty.{reason}"))
    return reason


_Text = str | dict[str, str | None]
_Note = Annotated[Note, AfterValidator(_known)]


class Duration(BaseModel):
    """An event's rates by duration, for one state and group or for all."""

    state: str | None
    group: str | None
    years: list[float]
    rates: list[float]
    factors: list[float] | None = None
    """The rates before any `scale`. Runs of format 1 lack them."""
    cumulative: list[float] | None = None
    """The integral of a law, whose `years` are points on a curve. A table has none."""


class Clock(BaseModel):
    """The events that restart a duration. There are none if it is her time in the state."""

    since: list[str]
    runs_from_start: bool


class CountFactors(BaseModel):
    """Factors after 0, 1, 2 and more events, or one factor once a covariate is reached."""

    scales: list[float] | None
    reaches: str | None
    then: float | None


class PeriodFactors(BaseModel):
    """What multiplies a hazard from each of some dates on."""

    years: list[float]
    rates: list[float]


class Value(BaseModel):
    """The amounts of a discounted sum, and how they are paid."""

    per_year: dict[str, float]
    on_event: dict[str, float]
    discount: float
    paid: Timing


class Draws(BaseModel):
    """The first women's draws of -log U for an event, and the age that each gives, if any."""

    budgets: list[float]
    ages: list[float | None]


class Event(BaseModel):
    """What run.json says of one event."""

    name: str
    moves: dict[str, str | None]
    ends_history: bool
    recurs: bool
    all_orders: bool = False
    net_may_be_biased: bool
    net_depends_on_path: bool
    has_age_schedule: bool
    scale: float
    differs_by: list[str]
    durations: list[Duration]
    notes: list[_Note]
    basis: list[tuple[float, float | None, str]]
    draws: Draws
    has_surface: bool = False
    wait: float | None = None
    reference: dict[str, str] = {}
    """The domains that change its hazard, each with the state it keeps while another varies."""
    clocks: list[Clock] = []
    by_count: dict[str, CountFactors] = {}
    period: PeriodFactors | None = None

    @property
    def is_death(self) -> bool:
        """Whether it is a death. Only its name can tell, and only the wording depends on it."""
        return self.ends_history and names_death(self.name)

    @property
    def symbol(self) -> str | None:
        """What demographers call its rate, if its name shows it to be a death or a birth."""
        if self.is_death:
            return "mₓ"
        if _BIRTH.search(self.name):
            return "fₓ"
        return None


class Model(BaseModel):
    """What run.json says of the model, and of how it was observed."""

    title: _Text | None
    labels: dict[str, _Text]
    basis: dict[str, _Text]
    notes: list[_Text]
    sources: list[_Text]
    states: list[str] = Field(min_length=1)
    events: list[Event] = Field(min_length=1)
    groups: list[str]
    start_age: float
    first_age_observed: float
    last_age_observed: float | None
    survivors_only: bool
    domains: dict[str, list[str]] = {}
    starting_shares: dict[str, float] = {}
    oldest_start_age: float = 0.0
    births: tuple[float, float] | None = None
    values: dict[str, Value] = {}

    @model_validator(mode="after")
    def _moves_between_its_states(self) -> Self:
        if not self.starting_shares:  # In a run of format 1, all start in the first state.
            self.starting_shares = {self.states[0]: 1.0}
        if list(self.graph().domains.states) != self.states:
            raise ValueError("has states that are not those of its domains")
        return self

    def graph(self) -> StateGraph:
        """Build the graph of its states and moves."""
        moves = {event.name: event.moves for event in self.events}
        return StateGraph.of_names(self.domains or self.states, moves, self.starting_shares)

    @property
    def has_own_start_ages(self) -> bool:
        """Whether women start at different ages."""
        return self.oldest_start_age > self.start_age


class Record(BaseModel):
    """The part of run.json that a report reads."""

    seed: int
    replicate: int
    size: int
    engine: str
    command: str | None
    repeatable: bool
    versions: dict[str, str]
    inputs: dict[str, str]
    remarks: list[_Note]
    why_empty: dict[str, Annotated[str, AfterValidator(_known_reason)]]
    model: Model
    scenario: dict[str, Any]


class RunView:
    """A run with the labels and look-ups that its page, figures and summary share.

    Attributes:
        run: The run.
        say: The reader's language.
        record: Its run.json, checked.
        model: The record's description of the model.
        graph: The model's states and moves.
        domains: The states of each domain. A model that declares none has one.
        labels: The label of each state and event, and of whatever else the scenario labels.
        endings: The events that end a history.
        events: The events that a report draws.
    """

    def __init__(self, run: Run, say: Language) -> None:
        if not isinstance(run, Run):
            raise CohortsimError(
                f"A run is needed, not a {type(run).__name__}. Get one from `run` or `load_run`."
            )
        self.run = run
        self.record = _checked_record(run)
        self.say = say.about(people_in(self.record.scenario))
        self.model = self.record.model
        self.graph = self.model.graph()
        self.domains = self.graph.domains.by_name
        names = [*self.model.states, *self.graph.events, *self.model.domains, *self.model.values]
        spaced = {name: _JOINER.sub(" ", name_label(name, say)) for name in names}
        self.labels = spaced | labels_in(self.model.labels, say)
        self.endings = [event for event in self.model.events if event.ends_history]
        self.events = self._events_to_draw()

    def _events_to_draw(self) -> list[Event]:
        """Choose a few events, from each domain in turn. Death is not left out for coming last."""
        many_ages = len(self.run.tables["states"]) > _MANY_AGES * len(self.model.states)
        if many_ages:
            most = _MOST_IF_MANY_AGES
        else:
            most = _MOST_EVENTS_DRAWN
        by_domain = [self.events_of(domain) for domain in self.domains]
        in_turn = [event for turn in zip_longest(*by_domain) for event in turn if event]
        chosen = in_turn[:most]
        if self.endings and self.endings[0] not in chosen:
            chosen[-1] = self.endings[0]
        return [event for event in self.model.events if event in chosen]

    @property
    def is_crowded(self) -> bool:
        """Whether several domains have so many events that only main figures are shown."""
        return len(self.domains) > 1 and len(self.model.events) > _MOST_EVENTS_DRAWN

    def label(self, name: str) -> str:
        """Label a state, an event or a covariate."""
        return name_label(name, self.say, self.labels)

    def heading(self, event: Event) -> str:
        """Label an event, with a capital letter."""
        return sentence_case(self.label(event.name))

    def listed(self, names: Iterable[str]) -> str:
        """Label some names, and join them with commas."""
        return ", ".join(map(self.label, names))

    def group(self, group: str) -> str:
        """Label a group, such as `education=low`."""
        return group_label(group, self.say, self.labels)

    def text(self, text: _Text) -> str:
        """Put one of the scenario's texts into the reader's language."""
        return in_language(text, self.say)

    def event(self, name: str | None) -> Event:
        """Find an event by its name. Without a name, give the scenario's first."""
        if name is None:
            return self.model.events[0]
        events = {event.name: event for event in self.model.events}
        if name not in events:
            raise CohortsimError(f"The run has no event '{name}'. {choices_for(name, events)}")
        return events[name]

    def domain(self, name: str | None) -> str:
        """Check the name of a domain. Without a name, give the scenario's first."""
        if name is None:
            return next(iter(self.domains))
        if name not in self.domains:
            choices = choices_for(name, self.domains)
            raise CohortsimError(f"The run has no domain '{name}'. {choices}")
        return name

    def domain_of(self, event: Event) -> str:
        """Name the domain of an event's `from` and `to`. Without either, it is the first."""
        domain, _ = self.graph.domains.locate(next(iter(event.moves)))
        return list(self.domains)[domain]

    def events_of(self, domain: str) -> list[Event]:
        """List a domain's events."""
        return [event for event in self.model.events if self.domain_of(event) == domain]

    def starting_shares(self, domain: str) -> dict[str, float]:
        """Give the states of a domain in which women start, with the share in each."""
        shares = self.model.starting_shares
        return {state: shares[state] for state in self.domains[domain] if state in shares}

    def happens_in_any_state(self, event: Event) -> bool:
        """Tell whether an event can happen whatever her state."""
        return len(event.moves) == len(self.domains[self.domain_of(event)])

    def is_open_to_all(self, event: Event) -> bool:
        """Tell whether every woman starts in a state from which an event can come."""
        waiting = self.graph.first_of([self.graph.events.index(event.name)])
        return self.graph.starts <= waiting.states

    @cached_property
    def has_own_windows(self) -> bool:
        """Whether women start at different ages, or a date stops them at different ages."""
        return Windows.from_json(self.run.record["design"]) is not None

    def rows(self, table: str, event: Event) -> pd.DataFrame:
        """Select an event's rows of a table. There are none if the run has no such table."""
        whole = self.run.tables.get(table, pd.DataFrame(columns=["event"]))
        return whole[whole["event"] == event.name]

    def count(self, event: Event) -> int:
        """Count the occurrences of an event that were observed."""
        return int(self.rows("rates", event)["events"].sum())

    def competitors(self, event: Event) -> list[str]:
        """Name the events that can put this one out of a woman's reach."""
        return self.graph.event_names(self.graph.competitors(self.graph.events.index(event.name)))

    def by_state(self, column: str, domain: str | None = None) -> pd.DataFrame:
        """Reshape a column of states.csv, with ages down and the states of one domain across."""
        table = self.run.tables["states"].pivot(index="age", columns="state", values=column)
        return table.reindex(columns=list(self.domains[self.domain(domain)]))

    @cached_property
    def last_age(self) -> float:
        """The age at which figures stop, where fewer than one woman in a thousand is left.

        A longer tail would squeeze all the rest.
        """
        table = self.run.tables["states"]
        table = table[table["state"].isin(self.domains[self.domain(None)])]
        ages, rows = np.unique(table["age"], return_inverse=True)
        left = np.bincount(rows, table["exact"].fillna(table["share"]))
        return float(ages[left < _FEW_LEFT].min(initial=ages[-1]))


def _checked_record(run: Run) -> Record:
    """Check that a run has all that a report reads, and return its record."""
    try:
        record = Record.model_validate(run.record)
        faults = [f"tables.{name}" for name in TABLES if name not in run.tables]
    except ValidationError as error:
        faults = [".".join(map(str, fault["loc"])) for fault in error.errors()]
    if faults:
        raise CohortsimError(
            f"run.json: '{faults[0]}' is missing, or is not as cohortsim wrote it. "
            "Restore the file, or run the scenario again."
        )
    for name in ("summary", "states", "hazards"):
        if run.tables[name].empty:
            raise CohortsimError(f"{name}.csv: has no rows. Restore it, or run the scenario again.")
    return record
