"""The multistate model: states, and the risks that move a woman between them.

A scenario is built into a `Model`, which is all that the engines and the exact values need.
States, events and risks are referred to by their positions in the model's lists.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from cohortsim.model.copulas import Copula
from cohortsim.model.covariates import CountEffect, Covariate, CovariateValues, Effect
from cohortsim.model.domains import Domains
from cohortsim.model.graph import StateGraph
from cohortsim.model.observation import Observation
from cohortsim.model.population import Population
from cohortsim.model.transition_hazards import Clock, TransitionHazard
from cohortsim.model.valuation import Valuation
from cohortsim.support.arrays import Flags, Floats, Ints


@dataclass(frozen=True, eq=False)
class Risk:
    """One way in which an event can happen: its hazard in each state, and where it leads.

    A woman draws a threshold for each risk, and the event happens when her cumulative hazard
    reaches it. An event has one risk, or two under partial independence.
    """

    name: str
    """The name of its random stream."""
    event: int
    targets: Mapping[int, int]
    """Where it leads, from each state in which it acts."""
    hazards: Mapping[int, tuple[TransitionHazard, ...]]
    """Its hazard in each of those states, for each level of `grouped_by`."""
    grouped_by: Covariate | None = None
    effects: tuple[Effect, ...] = ()
    """The hazard ratios that multiply it."""
    by_count: tuple[CountEffect, ...] = ()
    birth: Covariate | None = None
    """Her date of birth, if that varies and the hazard depends on it."""

    def multiplier(self, covariates: CovariateValues, size: int) -> Floats:
        """Multiply each woman's hazard ratios together."""
        return math.prod(
            (effect.factor(covariates) for effect in self.effects), start=np.ones(size)
        )

    def level(self, covariates: CovariateValues, size: int) -> Ints:
        """Find which of a state's `hazards` applies to each woman."""
        if self.grouped_by:
            return covariates[self.grouped_by.name]
        return np.zeros(size, np.intp)

    @property
    def covariates(self) -> tuple[Covariate, ...]:
        """The covariates on which its hazard depends."""
        acting = [effect.covariate for effect in self.effects]
        others = [self.grouped_by, self.birth, *(effect.covariate for effect in self.by_count)]
        return (*acting, *filter(None, others))

    @cached_property
    def distinct_hazards(self) -> tuple[tuple[TransitionHazard, ...], ...]:
        """Each different entry of `hazards`."""
        return tuple(dict.fromkeys(self.hazards.values()))

    @cached_property
    def clocks(self) -> tuple[Clock, ...]:
        """The clocks on which its hazard depends in some state."""
        clocks = (hazards[0].clock for hazards in self.distinct_hazards)
        return tuple(dict.fromkeys(filter(None, clocks)))

    @cached_property
    def earlier_events(self) -> frozenset[int]:
        """The events that restart one of its clocks, or that one of its counts counts."""
        restarts = [clock.restarted_by for clock in self.clocks]
        return frozenset().union(*restarts, *(effect.events for effect in self.by_count))

    @property
    def has_duration(self) -> bool:
        """Whether its hazard depends anywhere on a duration. A fixed wait does."""
        return bool(self.clocks)

    @property
    def wait(self) -> float | None:
        """The fixed wait after which it happens, if it has one in place of a hazard."""
        return self.distinct_hazards[0][0].wait

    @property
    def has_one_schedule(self) -> bool:
        """Whether, given her covariates, her hazard depends on age alone wherever it acts."""
        return len(self.distinct_hazards) == 1 and not (self.has_duration or self.by_count)


@dataclass(frozen=True)
class Dependence:
    """A copula, and the risks whose thresholds it ties together."""

    copula: Copula
    risks: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Model:
    """A multistate model of a cohort, and how the cohort is observed."""

    domains: Domains
    events: tuple[str, ...]
    risks: tuple[Risk, ...]
    population: Population = field(default_factory=Population)
    covariates: tuple[Covariate, ...] = ()
    dependence: Dependence | None = None
    observation: Observation = field(default_factory=Observation)
    keep_latent: bool = False
    """Whether the histories include frailties and other latent covariates."""
    by: tuple[Covariate, ...] = ()
    """Results are also given for each combination of these covariates' levels."""
    totals: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    """Sets of events that are counted per woman, such as all her births."""
    values: tuple[Valuation, ...] = ()
    all_orders: frozenset[int] = frozenset()
    """The repeating events whose rates give how many there are, and not how they are shared out."""

    @property
    def states(self) -> tuple[str, ...]:
        """The states that episodes hold. With several domains, they are the combined states."""
        return self.domains.combined_states

    @cached_property
    def start_age(self) -> float:
        """The age at which women start, or the youngest if each has her own."""
        return self.population.ages[0]

    @cached_property
    def births(self) -> tuple[float, float] | None:
        """The first and the last date of birth, if the scenario gives any."""
        return self.population.births

    @property
    def is_stopped_by_date(self) -> bool:
        """Whether a date stops women at different ages."""
        return self.observation.until_year < math.inf

    @cached_property
    def has_own_windows(self) -> bool:
        """Whether women start at different ages, or a date stops them at different ages."""
        youngest, oldest = self.population.ages
        return youngest < oldest or self.is_stopped_by_date

    @cached_property
    def depends_on_birth(self) -> bool:
        """Whether her date of birth changes a hazard, or the age at which she is last seen."""
        has_date = self.observation.until_year < math.inf
        return has_date or any(hazard.depends_on_birth for hazard in self.hazards)

    def starting_states(self, covariates: CovariateValues, size: int) -> Ints:
        """Find the state in which each woman starts."""
        return self.domains.combine([own.of(covariates, size) for own in self.population.states])

    def levels(self, covariates: CovariateValues, size: int) -> Ints:
        """Find each woman's `Risk.level` for each risk, and then her row of each count effect."""
        rows = [risk.level(covariates, size) for risk in self.risks]
        rows += [effect.row(covariates, size) for _, effect in self.count_effects]
        return np.array(rows, np.intp)

    def last_ages(self, covariates: CovariateValues, size: int) -> Floats:
        """Find the age at which each woman's history is cut off, if nothing ends it sooner."""
        at_the_date = self.observation.until_year - self.population.birth_of(covariates, size)
        return np.minimum(at_the_date, self.observation.horizon)

    @cached_property
    def graph(self) -> StateGraph:
        """The states and moves, without their hazards."""
        moves = {
            (state, risk.event): target
            for risk in self.risks
            for state, target in risk.targets.items()
        }
        possible = np.meshgrid(*(own.possible for own in self.population.states))
        starts = frozenset(self.domains.combine(possible).ravel().tolist())
        return StateGraph(self.states, self.events, moves, starts, self.domains)

    @property
    def moves(self) -> Mapping[tuple[int, int], int]:
        """Where each (state, event) leads."""
        return self.graph.moves

    @property
    def endings(self) -> frozenset[int]:
        """The events that end the history."""
        return self.graph.endings

    @cached_property
    def hazards(self) -> tuple[TransitionHazard, ...]:
        """Every different hazard of any risk."""
        every = (hazard for risk in self.risks for row in risk.distinct_hazards for hazard in row)
        return tuple(dict.fromkeys(every))

    @cached_property
    def clocks(self) -> tuple[Clock, ...]:
        """Every different clock of any risk."""
        return tuple(dict.fromkeys(clock for risk in self.risks for clock in risk.clocks))

    @cached_property
    def count_effects(self) -> tuple[tuple[int, CountEffect], ...]:
        """Every effect of a count, with the risk on which it acts."""
        return tuple((i, effect) for i, risk in enumerate(self.risks) for effect in risk.by_count)

    @cached_property
    def hazard_numbers(self) -> Ints:
        """By state and risk, the position in its `distinct_hazards`, or -1 if it does not act."""
        numbers = np.full((len(self.states), len(self.risks)), -1)
        for index, risk in enumerate(self.risks):
            position = {hazards: number for number, hazards in enumerate(risk.distinct_hazards)}
            numbers[list(risk.hazards), index] = [position[own] for own in risk.hazards.values()]
        return numbers

    @cached_property
    def origin(self) -> float:
        """The youngest age at which anyone is seen."""
        entry = self.observation.entry
        if entry:
            return max(self.start_age, entry.low)
        return self.start_age

    def origins(self, event: int) -> list[int]:
        """List the states in which an event can happen."""
        return self.graph.origins(event)

    @cached_property
    def reachable(self) -> set[int]:
        """The states that a woman can be in."""
        return self.graph.reachable_from(self.graph.starts)

    def is_neutral(self, escaped: Collection[int]) -> bool:
        """Whether escaping these events says nothing of a woman's path, given her covariates."""
        return all(
            risk.has_one_schedule and len(risk.hazards) == len(self.states)
            for risk in self.risks
            if risk.event in escaped
        )

    def recurs(self, event: int) -> bool:
        """Tell whether an event can happen to one woman more than once."""
        return event in self.graph.recurring

    @cached_property
    def resets(self) -> Flags:
        """By state, winning risk and risk: whether the move changes when that risk is due.

        The others keep their ages to the last digit, so that a birth does not move a death.
        """
        numbers = self.hazard_numbers
        resets = np.zeros((*numbers.shape, len(self.risks)), bool)
        for winner, won in enumerate(self.risks):
            if won.event in self.endings:
                continue
            states, targets = list(won.targets), list(won.targets.values())
            changes = numbers[states] != numbers[targets]
            for index, risk in enumerate(self.risks):
                changes[:, index] |= _responds_to(risk, won.event)[numbers[targets, index]]
            changes[:, winner] = self.recurs(won.event)
            resets[states, winner] = changes
        return resets

    @cached_property
    def counts(self) -> dict[str, tuple[int, ...]]:
        """What is counted per woman: each event that can recur, and the `totals`."""
        return self.graph.counts(self.totals)

    @cached_property
    def groups(self) -> tuple[str, ...]:
        """A label for each combination of the levels of `by`."""
        return group_labels({covariate.name: covariate.levels or () for covariate in self.by})

    def group_of(self, covariates: CovariateValues) -> Ints:
        """Find each woman's position in `groups`."""
        shape = [len(covariate.levels or ()) for covariate in self.by]
        levels = [covariates[covariate.name] for covariate in self.by]
        return np.asarray(np.ravel_multi_index(levels, shape))


def _responds_to(risk: Risk, event: int) -> Flags:
    """Tell for each distinct hazard, and last for none, if an event resets its clock or count."""
    is_counted = any(event in effect.events for effect in risk.by_count)
    clocks = [hazards[0].clock for hazards in risk.distinct_hazards]
    restarts = [clock is not None and event in clock.restarted_by for clock in clocks]
    return np.append(np.logical_or(restarts, is_counted), False)


def group_labels(levels: Mapping[str, Sequence[object]]) -> tuple[str, ...]:
    """Label each combination of some covariates' levels, as in `education=low, area=north`."""
    if not levels:
        return ()
    labels = [[f"{name}={level}" for level in own] for name, own in levels.items()]
    return tuple(", ".join(parts) for parts in itertools.product(*labels))
