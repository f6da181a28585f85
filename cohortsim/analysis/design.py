"""The design of a study: all that an analysis must know besides the histories themselves."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from cohortsim.analysis.independence import Competition
from cohortsim.estimators.rounding import Rounding
from cohortsim.model.ages import AgeGrid, age_grid, table_ages
from cohortsim.model.graph import Endpoint, StateGraph
from cohortsim.model.multistate_model import Model, group_labels
from cohortsim.model.valuation import Valuation
from cohortsim.readers.names import names_death
from cohortsim.support.arrays import Floats
from cohortsim.support.units import UNITS_PER_YEAR

_FOREVER = 1e12
_CERTAIN = 50.0  # A cumulative hazard that nobody outlasts.


@dataclass(frozen=True)
class Windows:
    """How women differ in the ages between which they are followed.

    Every figure is then a mean over all the women of what happens within each one's own window.
    """

    oldest_start: float
    until_year: float | None
    """The date on which observation stops, if that stops women at different ages."""
    longest: float | None
    """The most years that any woman can be followed, if there is a limit."""

    @classmethod
    def from_json(cls, design: Mapping[str, Any] | None) -> Windows | None:
        """Read the windows of a stored design, if it has any."""
        if design and design.get("windows"):
            return cls(**design["windows"])
        return None


@dataclass(frozen=True, eq=False)
class Design:
    """What can happen to the women, and how much of it is seen.

    It comes from a model (`design_of`), from a run's record (`from_json`), or from the histories
    in a file (`inference.py`). Events and states are referred to by their places in `graph`.
    """

    graph: StateGraph
    grid: AgeGrid
    """The intervals of age in which results are tallied."""
    origin: float = 0.0
    """The youngest age at which anyone is seen."""
    horizon: float = math.inf
    """The oldest age at which anyone can be seen."""
    stops_at_horizon: bool = False
    """Whether women are followed up to the horizon, as opposed to interviewed at various ages."""
    loses_women: bool = False
    """Whether some are last seen before the horizon."""
    enters_late: bool = False
    """Whether a woman may have had events before she was first seen."""
    is_staggered: bool = False
    """Whether women enter observation at different ages."""
    windows: Windows | None = None
    """Set if women have their own starting ages or last ages, and are meant to."""
    survivors_of: frozenset[int] = frozenset()
    """The events that keep a woman out of a survey."""
    survival_selects: bool = False
    """Whether her chance of living to the interview depends on what happens to her."""
    rounding: Rounding | None = None
    deaths: frozenset[int] = frozenset()
    """Those of the events that end a history which are known to be her death."""
    totals: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    """Sets of events that are counted together, such as all her births."""
    by: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)
    """The levels of the covariates by which results are also given."""
    groups_change: bool = False
    """Whether a woman can pass from one of those groups to another."""
    values: tuple[Valuation, ...] = ()
    has_fixed_waits: bool = False
    """Whether many women can wait the very same time for an event."""
    at_fixed_ages: frozenset[int] = frozenset()
    """The events that can follow her start by fixed waits alone."""
    path_dependent: frozenset[int] = frozenset()
    """The events whose competitors differ along the way to them, so that 1 - KM means nothing."""
    unevenly_contested: frozenset[int] = frozenset()
    """The events whose competitors change with what leads to them, or with their own repeats."""
    dependent: frozenset[int] = frozenset()
    """Those tied to a competitor by a covariate, a starting state or a copula: KM is biased."""
    all_orders: frozenset[int] = frozenset()
    """The repeating events whose rates are over women of all parities, so order means nothing."""
    hazard_bounds: HazardBounds | None = None
    """Known from a model, and not from a file."""
    last_event_free_age: float | None = None
    """In a file, the horizon of the wait for `closing`, if that differs from `horizon`."""

    @property
    def is_inferred(self) -> bool:
        """Whether it was inferred from a file, and not taken from a model."""
        return self.hazard_bounds is None

    @property
    def is_complete(self) -> bool:
        """Whether every woman is followed to her end, or through all the ages meant for her."""
        return not (self.loses_women or self.is_staggered or self.survivors_of)

    @property
    def has_final_states(self) -> bool:
        """Whether it makes sense to ask which state women are in when observation stops."""
        return len(self.graph.states) > 1 and self.stops_at_horizon

    @property
    def states(self) -> tuple[str, ...]:
        """The states by which results are given: those of each domain, and no combinations."""
        return self.graph.domains.states

    @property
    def discounted(self) -> list[str]:
        """The names of those of the `values` that are present values."""
        return [valuation.name for valuation in self.values if valuation.discount]

    @property
    def longest_time(self) -> float:
        """The most years that any woman can be followed."""
        span = self.horizon - self.origin
        if self.windows and self.windows.longest:
            return min(self.windows.longest, span)
        return span

    @cached_property
    def in_parts(self) -> Design:
        """The design of parts of these histories, each at risk only at the ages that it covers."""
        is_staggered = self.is_staggered or self.windows is not None
        return replace(self, windows=None, loses_women=True, is_staggered=is_staggered)

    @property
    def within_groups(self) -> Design:
        """The design of one group's episodes."""
        if self.groups_change:
            return self.in_parts
        return self

    @cached_property
    def counts(self) -> dict[str, tuple[int, ...]]:
        """What is counted per woman, by name: each event that can recur, and the `totals`."""
        return self.graph.counts(self.totals)

    @cached_property
    def counts_by_order(self) -> dict[str, tuple[int, ...]]:
        """Those of the `counts` in which it means something to be the first or the second."""
        return {name: own for name, own in self.counts.items() if self.all_orders.isdisjoint(own)}

    @cached_property
    def groups(self) -> tuple[str, ...]:
        """A label such as `education=low, area=north` for each combination of levels."""
        return group_labels(self.by)

    @cached_property
    def first_occurrences(self) -> tuple[Endpoint, ...]:
        """The wait for each event's first occurrence."""
        return tuple(self.graph.first_of([event]) for event in range(len(self.graph.events)))

    @property
    def closing(self) -> Endpoint:
        """The wait that a life table is of."""
        return self.graph.closing

    @property
    def closes_by_death(self) -> bool:
        """Whether the wait for `closing` is a length of life."""
        return self.closing.events <= self.deaths

    @cached_property
    def endpoints(self) -> tuple[Endpoint, ...]:
        """Every wait that a summary needs, each once."""
        waits = [self.graph.end_of_history, self.closing, *self.first_occurrences]
        return tuple(dict.fromkeys(waits))

    def hides_incidence(self, event: int) -> str | None:
        """Say why an event's cumulative incidence cannot be estimated, as a key in `why_empty`."""
        if event in self.all_orders:
            return "all_orders"
        if self.survivors_of:
            return "survivors"
        if self.enters_late and event in self.graph.recurring:
            return "late_entry"
        return None

    def hides_net_survival(self, event: int) -> str | None:
        """Say why Kaplan-Meier's curve of an event would mislead, as a key in `why_empty`."""
        if event in self.all_orders:
            return "all_orders"
        if event in self.survivors_of:
            return "survivors"
        if self.enters_late and event in self.graph.recurring:
            return "late_entry"
        if self.survival_selects:
            return "selected"
        if event in self.path_dependent:
            return "path"
        if self.windows:
            return "own_windows"
        return None

    def horizon_of(self, endpoint: Endpoint) -> float:
        """Find the age up to which the years spent waiting for an endpoint are counted."""
        if endpoint == self.closing and self.last_event_free_age is not None:
            return self.last_event_free_age
        return self.horizon

    def stopped_at(self, age: float) -> Design:
        """The design that the same study would have had, had it stopped at `age`."""
        if age > self.horizon:
            return self
        return replace(self, horizon=age, stops_at_horizon=True, last_event_free_age=None)

    def to_json(self) -> dict[str, Any]:
        """Write the design in plain values, with events by name."""
        assert self.hazard_bounds, "Only a model's design is stored."
        names = self.graph.event_names
        return {
            "states": self.graph.named_states(),
            "starts": self.graph.named_starts(),
            "moves": self.graph.named_moves(),
            "grid": asdict(self.grid),
            **{key: getattr(self, key) for key in _PLAIN_FIELDS},
            **{key: names(getattr(self, key)) for key in _SETS_OF_EVENTS},
            "horizon": self.horizon,
            "rounding": asdict(self.rounding) if self.rounding else None,
            "totals": {name: names(events) for name, events in self.totals.items()},
            "by": self.by,
            "windows": asdict(self.windows) if self.windows else None,
            "values": [asdict(valuation) for valuation in self.values],
            "hazard_bounds": asdict(self.hazard_bounds),
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Design:
        """Read what `to_json` wrote. JSON holds an infinite horizon as null."""
        graph = StateGraph.of_names(stored["states"], stored["moves"], stored.get("starts", ()))
        if stored["horizon"] is None:
            horizon = math.inf
        else:
            horizon = stored["horizon"]
        rounding = None
        if stored["rounding"]:
            rounding = Rounding(**{**stored["rounding"], "horizon": horizon})
        bounds = stored["hazard_bounds"]
        number = graph.events.index
        events: dict[str, Any] = {
            key: frozenset(map(number, stored.get(key, ()))) for key in _SETS_OF_EVENTS
        }
        return cls(
            graph,
            AgeGrid(**stored["grid"]),
            **{key: stored[key] for key in _PLAIN_FIELDS if key in stored},
            **events,
            horizon=horizon,
            rounding=rounding,
            windows=Windows.from_json(stored),
            values=tuple(Valuation(**each) for each in stored.get("values", ())),
            totals={name: tuple(map(number, own)) for name, own in stored["totals"].items()},
            by={name: tuple(levels) for name, levels in stored["by"].items()},
            hazard_bounds=HazardBounds(np.array(bounds["ages"]), np.array(bounds["cumulative"])),
        )


_PLAIN_FIELDS = (
    "origin",
    "stops_at_horizon",
    "loses_women",
    "enters_late",
    "is_staggered",
    "survival_selects",
    "has_fixed_waits",
)
_SETS_OF_EVENTS = (
    "survivors_of",
    "deaths",
    "path_dependent",
    "unevenly_contested",
    "dependent",
    "all_orders",
    "at_fixed_ages",
)


@dataclass(frozen=True, eq=False)
class HazardBounds:
    """Roughly the most that each event's hazard can add up to, whatever a woman's state.

    They tell whether a curve could still have moved at ages where few or none were observed.
    """

    ages: Floats
    cumulative: Floats
    """By event and age."""

    def chance(self, events: Collection[int], since: Floats, until: Floats) -> Floats:
        """Find the chance of one of `events` between two ages, if nothing competes."""
        total = self.cumulative[list(events)].sum(axis=0)
        hazard = np.interp(until, self.ages, total) - np.interp(since, self.ages, total)
        return -np.expm1(-np.maximum(hazard, 0))


@lru_cache(maxsize=256)
def design_of(model: Model) -> Design:
    """The design of a simulated cohort, which its model states."""
    seen = model.observation
    contests = [Competition(model, event) for event in range(len(model.events))]
    return Design(
        model.graph,
        age_grid(model),
        origin=model.origin,
        horizon=seen.horizon,
        stops_at_horizon=_stops_at_horizon(model),
        loses_women=seen.loss is not None or seen.interview is not None,
        enters_late=seen.entry is not None and seen.entry.high > model.start_age,
        is_staggered=seen.is_staggered,
        windows=_windows_of(model),
        survivors_of=seen.survivors_of,
        survival_selects=not model.is_neutral(model.observation.survivors_of),
        rounding=_rounding_of(model),
        deaths=frozenset(event for event in model.endings if names_death(model.events[event])),
        totals={name: tuple(sorted(counted)) for name, counted in model.totals.items()},
        by={covariate.name: covariate.levels or () for covariate in model.by},
        values=model.values,
        at_fixed_ages=_events_at_fixed_ages(model),
        has_fixed_waits=any(risk.wait for risk in model.risks),
        path_dependent=frozenset(each.event for each in contests if each.is_path_dependent),
        unevenly_contested=frozenset(each.event for each in contests if each.is_uneven),
        dependent=frozenset(each.event for each in contests if each.is_dependent)
        - model.all_orders,
        all_orders=model.all_orders,
        hazard_bounds=_hazard_bounds(model),
    )


def _stops_at_horizon(model: Model) -> bool:
    return model.observation.until == model.observation.horizon < math.inf


def _rounding_of(model: Model) -> Rounding | None:
    """Say which reported ages stand for the exact start and end of observation."""
    seen = model.observation
    if seen.units_per_year is None:
        return None
    [unit] = [name for name, count in UNITS_PER_YEAR.items() if count == seen.units_per_year]
    reported_origin, reported_horizon = seen.completed(np.array([model.origin, seen.horizon]))
    return Rounding(
        unit,
        origin=model.origin,
        horizon=seen.horizon,
        reported_origin=None if seen.is_staggered else float(reported_origin),
        reported_horizon=float(reported_horizon) if _stops_at_horizon(model) else None,
    )


def _windows_of(model: Model) -> Windows | None:
    if not model.has_own_windows:
        return None
    youngest, oldest = model.population.ages
    date = model.observation.until_year
    longest = model.observation.horizon - youngest
    if date < math.inf:
        return Windows(oldest, date, min(longest, date - model.population.first_start))
    return Windows(oldest, None, longest if longest < math.inf else None)


def _events_at_fixed_ages(model: Model) -> frozenset[int]:
    waits = {risk.event for risk in model.risks if risk.wait}
    moves = {move: target for move, target in model.moves.items() if move[1] in waits}
    states = replace(model.graph, moves=moves).reachable_from(model.graph.starts)
    return frozenset(event for state, event in moves if state in states)


def _hazard_bounds(model: Model) -> HazardBounds:
    """Add up each event's highest hazard, by year of age and more finely just after the origin."""
    last = model.observation.horizon
    early = model.origin + age_grid(model).step * 0.25 ** np.arange(1, 6)
    ages = np.unique(np.concatenate([table_ages(model), early[early < last], [last]]))
    increments = np.zeros((len(model.events), len(ages)))
    for risk in model.risks:
        hazards = {hazard for by_level in risk.distinct_hazards for hazard in by_level}
        highest = np.max([hazard.most_spent(ages[:-1], ages[1:]) for hazard in hazards], axis=0)
        highest *= math.prod(np.max(effect.factors) for effect in risk.by_count)
        increments[risk.event, 1:] += np.minimum(highest, _CERTAIN)
    if model.observation.horizon == math.inf:
        # Keep an event that is bound to come bound to come, from any age in the open interval.
        increments[increments[:, -1] >= _CERTAIN, -1] = _FOREVER
    return HazardBounds(np.minimum(ages, _FOREVER), np.round(increments.cumsum(axis=1), 8))
