"""The life course: states, and the risks that move a woman between them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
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
    """One budget of hazard, and what happens when it runs out.

    An event has one risk, or two under partial independence.
    """

    name: str
    """Names its random stream."""
    event: int
    targets: Mapping[int, int]
    """Where it leads, from each state in which it acts."""
    hazards: Mapping[int, tuple[TransitionHazard, ...]]
    """Its hazard in each of those states, for each level of `grouped_by`."""
    grouped_by: Covariate | None = None
    effects: tuple[Effect, ...] = ()

    def multiplier(self, covariates: CovariateValues, size: int) -> Floats:
        return math.prod(
            (effect.factor(covariates) for effect in self.effects), start=np.ones(size)
        )

    def level(self, covariates: CovariateValues, size: int) -> Ints:
        return covariates[self.grouped_by.name] if self.grouped_by else np.zeros(size, np.intp)

    def changes(self, state: int, target: int) -> bool:
        """Whether a move from `state` to `target` changes its hazard."""
        before, after = self.hazards.get(state, ()), self.hazards.get(target, ())
        return before != after or any(hazard.duration for hazard in after)

    @property
    def covariates(self) -> tuple[Covariate, ...]:
        acting = tuple(effect.covariate for effect in self.effects)
        return (*acting, self.grouped_by) if self.grouped_by else acting

    @cached_property
    def has_duration(self) -> bool:
        return any(hazard.duration for hazards in self.hazards.values() for hazard in hazards)

    @cached_property
    def has_one_schedule(self) -> bool:
        """Whether its hazard depends on age alone, the same in every state where it acts."""
        return len(set(self.hazards.values())) == 1 and not self.has_duration


@dataclass(frozen=True)
class Dependence:
    copula: Copula
    risks: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Model:
    """Women start in state 0 at `start_age`."""

    states: tuple[str, ...]
    events: tuple[str, ...]
    risks: tuple[Risk, ...]
    start_age: float = 0.0
    covariates: tuple[Covariate, ...] = ()
    dependence: Dependence | None = None
    observation: Observation = field(default_factory=Observation)
    keep_latent: bool = False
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
        every = (hazard for risk in self.risks for row in risk.hazards.values() for hazard in row)
        return tuple(dict.fromkeys(every))

    @cached_property
    def origin(self) -> float:
        """The youngest age at which anyone is seen."""
        entry = self.observation.entry
        return max(self.start_age, entry.low) if entry else self.start_age

    def origins(self, event: int) -> list[int]:
        """List the states in which an event can happen."""
        return self.graph.origins(event)

    @cached_property
    def reachable(self) -> set[int]:
        """The states that a woman can be in."""
        return self.graph.reachable_from([0])

    def recurs(self, event: int) -> bool:
        """Whether an event can happen to one woman more than once."""
        return event in self.graph.recurring

    @cached_property
    def resets(self) -> dict[tuple[int, int], tuple[int, ...]]:
        """For each (state, risk) that moves a woman on, the risks whose due age is then void.

        The others keep theirs to the last digit, so a birth does not move a death.
        """
        return {
            (state, winner): tuple(
                index
                for index, other in enumerate(self.risks)
                if (self.recurs(risk.event) if other is risk else other.changes(state, target))
            )
            for winner, risk in enumerate(self.risks)
            for state, target in risk.targets.items()
            if target != END
        }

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
