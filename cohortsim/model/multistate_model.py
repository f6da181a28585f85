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
from cohortsim.model.covariates import Covariate, CovariateValues, Effect
from cohortsim.model.graph import END, StateGraph
from cohortsim.model.observation import Observation
from cohortsim.model.transition_hazards import TransitionHazard
from cohortsim.support.arrays import Floats, Ints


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

    def changes(self, state: int, target: int) -> bool:
        """Tell whether a move between two states changes its hazard or restarts a duration."""
        before = self.hazards.get(state, ())
        after = self.hazards.get(target, ())
        return before != after or any(hazard.duration for hazard in after)

    @property
    def covariates(self) -> tuple[Covariate, ...]:
        """The covariates on which its hazard depends."""
        acting = tuple(effect.covariate for effect in self.effects)
        if self.grouped_by:
            return (*acting, self.grouped_by)
        return acting

    @cached_property
    def has_duration(self) -> bool:
        """Whether its hazard depends anywhere on the time since entering the state."""
        return any(hazard.duration for hazards in self.hazards.values() for hazard in hazards)

    @cached_property
    def has_one_schedule(self) -> bool:
        """Whether its hazard depends on age alone, the same in every state where it acts."""
        return len(set(self.hazards.values())) == 1 and not self.has_duration


@dataclass(frozen=True)
class Dependence:
    """A copula, and the risks whose thresholds it ties together."""

    copula: Copula
    risks: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Model:
    """A multistate model of a cohort, and how the cohort is observed.

    Every woman starts in state 0 at `start_age`.
    """

    states: tuple[str, ...]
    events: tuple[str, ...]
    risks: tuple[Risk, ...]
    start_age: float = 0.0
    covariates: tuple[Covariate, ...] = ()
    dependence: Dependence | None = None
    observation: Observation = field(default_factory=Observation)
    keep_latent: bool = False
    """Whether the histories include frailties and other latent covariates."""
    by: tuple[Covariate, ...] = ()
    """Results are also given for each combination of these covariates' levels."""
    totals: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    """Sets of events that are counted per woman, such as all her births."""

    @cached_property
    def graph(self) -> StateGraph:
        """The states and moves, without their hazards."""
        moves = {
            (state, risk.event): target
            for risk in self.risks
            for state, target in risk.targets.items()
        }
        return StateGraph(self.states, self.events, moves)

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
        every = (hazard for risk in self.risks for row in risk.hazards.values() for hazard in row)
        return tuple(dict.fromkeys(every))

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
        return self.graph.reachable_from([0])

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
    def resets(self) -> dict[tuple[int, int], tuple[int, ...]]:
        """For each (state, risk) that moves a woman on, the risks whose ages must be found anew.

        The others keep their ages to the last digit, so that a birth does not move a death.
        """
        return {
            (state, winner): self._reset_by(risk, state, target)
            for winner, risk in enumerate(self.risks)
            for state, target in risk.targets.items()
            if target != END
        }

    def _reset_by(self, winner: Risk, state: int, target: int) -> tuple[int, ...]:
        """List the risks whose ages no longer hold after `winner` moves a woman to `target`."""
        reset = []
        for index, risk in enumerate(self.risks):
            if risk is winner:
                if self.recurs(risk.event):
                    reset.append(index)
            elif risk.changes(state, target):
                reset.append(index)
        return tuple(reset)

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


def group_labels(levels: Mapping[str, Sequence[object]]) -> tuple[str, ...]:
    """Label each combination of some covariates' levels, as in `education=low, area=north`."""
    if not levels:
        return ()
    labels = [[f"{name}={level}" for level in own] for name, own in levels.items()]
    return tuple(", ".join(parts) for parts in itertools.product(*labels))
