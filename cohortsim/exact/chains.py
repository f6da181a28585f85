"""A model as a list of transitions, with the hazard that each gathers in each step of a mesh."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cohortsim.exact.dependent import dependent_increments
from cohortsim.exact.mixture import MixtureComponents
from cohortsim.hazards import Piecewise
from cohortsim.model.graph import Endpoint, Status
from cohortsim.model.multistate_model import Model
from cohortsim.support.arrays import Floats, Ints

_CEILING = 1e150
_MOST_HAZARD_IN_A_STEP = 1e7


class Transition(NamedTuple):
    """A risk that takes a woman from a state to a `target`, which is a state or a sink."""

    state: int
    risk: int
    target: int


class Path(NamedTuple):
    """A solution of the forward equations.

    The last axis of `occupied` and `years` holds the states and then the two sinks.
    """

    occupied: Floats
    """At each age of the mesh. For a sink, what arrived in the step before."""
    years: Floats
    """Lived in each step. For a sink, by those who arrived in that step."""
    flows: Floats
    """Through each transition in each step."""


@dataclass(frozen=True, eq=False)
class Chain:
    """The model's states and two sinks: one for the endpoint, and one for what rules it out."""

    model: Model
    transitions: tuple[Transition, ...]

    @classmethod
    def of(cls, model: Model, endpoint: Endpoint, *, net: bool = False) -> Chain:
        """List the transitions on the way to an endpoint. `net` takes away those that compete."""
        sinks = {Status.EVENT: len(model.states), Status.COMPETING: len(model.states) + 1}
        transitions = []
        for index, risk in enumerate(model.risks):
            for state, target in risk.targets.items():
                status = endpoint.status(state, risk.event, target)
                if status != Status.OUTSIDE and not (net and status == Status.COMPETING):
                    transitions.append(Transition(state, index, sinks.get(status, target)))
        return cls(model, tuple(transitions))

    @property
    def ends(self) -> tuple[Ints, Ints]:
        """Where each transition starts and stops."""
        table = np.array(self.transitions, np.intp).reshape(-1, 3)
        return table[:, 0].copy(), table[:, 2].copy()

    @property
    def durations(self) -> list[Piecewise | None]:
        """How each transition's hazard varies with the time in the state, if it does."""
        risks = self.model.risks
        return [risks[risk].hazards[state][0].duration for state, risk, _ in self.transitions]

    def increments(self, components: MixtureComponents, mesh: Floats) -> Floats:
        """The hazard gathered in each step of the mesh, by component, step and transition.

        It is the hazard by age, before any factor for duration.
        """
        spent = {}
        for state, risk, _ in self.transitions:
            hazards = self.model.risks[risk].hazards[state]
            totals = np.array(
                [hazard.scale * np.minimum(hazard.age.H(mesh), _CEILING) for hazard in hazards]
            )
            totals = (totals - totals[:, :1])[components.levels[:, risk]]
            spent[state, risk] = totals * components.multipliers[:, risk, None]
        steps = {key: np.diff(totals) for key, totals in spent.items()}
        if self.model.dependence:
            steps |= dependent_increments(self.model, spent)
        table = np.zeros((len(components), len(mesh) - 1, len(self.transitions)))
        for column, (state, risk, _) in enumerate(self.transitions):
            table[..., column] = np.maximum(steps[state, risk], 0)
        return table / np.maximum(table.sum(axis=2, keepdims=True) / _MOST_HAZARD_IN_A_STEP, 1)
