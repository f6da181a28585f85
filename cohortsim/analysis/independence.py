"""Tell from a model where Kaplan-Meier's curve of an event misleads.

That curve takes whatever competes as censoring, so it needs the two to be independent. They are, if
nothing that varies between women acts both on the way to the event and on the way to a competitor.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cohortsim.model.graph import Status
from cohortsim.model.multistate_model import Model


class Causes(NamedTuple):
    """Some risks, with all the risks and the domains that affect them, however indirectly."""

    risks: set[int]
    domains: set[int]


@dataclass(frozen=True, eq=False)
class Competition:
    """How one event of a model is tied to the events that compete with it."""

    model: Model
    event: int

    @cached_property
    def is_uneven(self) -> bool:
        """Whether its competitors change with what leads to it, or with its own repeats."""
        if self.is_path_dependent:
            return True
        rivals = self._causes_of(self._competing, self._waiting, with_repeats=True)
        own = self._causes_of(self._own, self._waiting, with_repeats=True)
        return bool(rivals.risks & own.risks or rivals.domains & own.domains)

    @cached_property
    def is_path_dependent(self) -> bool:
        """Whether something can happen before it first comes that changes it and a competitor."""
        own, rivals = self._before_the_first
        return bool(own.risks & rivals.risks)

    @cached_property
    def is_dependent(self) -> bool:
        """Whether a covariate, her starting state or the copula ties it to a competitor."""
        model = self.model
        own, rivals = self._before_the_first
        on_own = {each for index in own.risks for each in model.risks[index].covariates}
        on_rivals = {each for index in rivals.risks for each in model.risks[index].covariates}
        if on_own & on_rivals:
            return True
        starts = model.domains.places[list(model.graph.starts & self._waiting)]
        if any(len(set(starts[:, domain])) > 1 for domain in own.domains & rivals.domains):
            return True
        if model.dependence is None:
            return False
        joined = set(model.dependence.risks)
        return bool(joined & own.risks and joined & rivals.risks)

    @cached_property
    def _waiting(self) -> frozenset[int]:
        return self.model.graph.first_of([self.event]).states

    @cached_property
    def _own(self) -> set[int]:
        return {index for index, risk in enumerate(self.model.risks) if risk.event == self.event}

    @cached_property
    def _competing(self) -> set[int]:
        rivals = self.model.graph.competitors(self.event)
        return {index for index, risk in enumerate(self.model.risks) if risk.event in rivals}

    @cached_property
    def _before_the_first(self) -> tuple[Causes, Causes]:
        """What affects the event, and what affects its competitors, until it first comes."""
        states = self._waiting & self.model.graph.states_before(self.event)
        own = self._causes_of(self._own, states, with_repeats=False)
        return own, self._causes_of(self._competing, states, with_repeats=False)

    def _causes_of(self, risks: set[int], states: Collection[int], *, with_repeats: bool) -> Causes:
        """Trace what affects some risks, in women who wait in `states`."""
        model = self.model
        steps = self._steps_within(states, with_repeats=with_repeats)
        found = Causes(set(), set())
        new = risks
        while new:
            found.risks.update(new)
            events: set[int] = set()
            for index in new:
                found.domains.update(self._domains_acting_on(index, states))
                events |= model.risks[index].earlier_events
            events |= model.graph.events_moving(found.domains)
            new = {index for index in steps if model.risks[index].event in events} - found.risks
        return found

    def _steps_within(self, states: Collection[int], *, with_repeats: bool) -> set[int]:
        """Find the risks that can come in one of `states` and leave her still waiting."""
        return {
            index
            for index, risk in enumerate(self.model.risks)
            if (with_repeats or risk.event != self.event)
            and any(risk.targets.get(state) in self._waiting for state in states)
        }

    def _domains_acting_on(self, index: int, states: Collection[int]) -> frozenset[int]:
        """Find the domains that change a risk's hazard or its outcome, among `states`."""
        model = self.model
        risk = model.risks[index]
        telling_apart = model.domains.telling_apart
        domains = telling_apart(model.hazard_numbers[:, index], states)
        if index in self._competing:
            wait = model.graph.first_of([self.event])
            competes = np.zeros(len(model.states))
            for state, target in risk.targets.items():
                competes[state] = wait.status(state, risk.event, target) == Status.COMPETING
            domains |= telling_apart(competes, states)
        for clock in risk.clocks:
            is_stopped = np.isin(range(len(model.states)), list(clock.stopped_in))
            domains |= telling_apart(is_stopped, model.graph.starts & self._waiting)
        return domains
