"""The questions that a run answers, so that estimates and exact values answer the same ones."""

from __future__ import annotations

import math
from functools import lru_cache

from cohortsim.model.course import Model
from cohortsim.model.graph import Endpoint, Status


@lru_cache(maxsize=256)
def first_of(model: Model, event: int) -> Endpoint:
    return model.graph.first_of([event])


def end_of_history(model: Model) -> Endpoint:
    return model.graph.end_of_history


def _risks_by_role(model: Model, event: int) -> tuple[dict[int, set[int]], set[int]]:
    """The risks that compete with an event, each with its states; and those that lead to it."""
    question, competing, leading = first_of(model, event), {}, set()
    for index, risk in enumerate(model.risks):
        roles = {s: question.status(s, risk.event, target) for s, target in risk.targets.items()}
        if states := {state for state, role in roles.items() if role == Status.COMPETING}:
            competing[index] = states
        if {Status.EVENT, Status.WAITING} & set(roles.values()):
            leading.add(index)
    return competing, leading


def competition_depends_on_path(model: Model, event: int) -> bool:
    """Whether what competes differs along the way to an event, so that 1 - KM means nothing."""
    waiting = first_of(model, event).states
    steps_on_the_way = any(
        state in waiting and target in waiting and other != event
        for (state, other), target in model.moves.items()
    )
    return steps_on_the_way and any(
        states != waiting or not model.risks[index].has_one_schedule
        for index, states in _risks_by_role(model, event)[0].items()
    )


def has_dependent_competitor(model: Model, event: int) -> bool:
    """Whether a trait or a copula ties an event to what competes with it, which biases 1 - KM."""
    sides = _risks_by_role(model, event)
    joined = set(model.dependence.risks if model.dependence else ())
    theirs, ours = ({t for index in side for t in model.risks[index].covariates} for side in sides)
    return bool(theirs & ours) or all(joined.intersection(side) for side in sides)


def expectancy_name(model: Model) -> str:
    """Years lived up to an age limit are not a life expectancy, and must not pass for one."""
    limited = model.observation.horizon < math.inf
    return "restricted_life_expectancy" if limited else "life_expectancy"


def has_final_states(model: Model) -> bool:
    """Whether to report the share of women in each state when observation stops."""
    return len(model.states) > 1 and model.observation.until == model.observation.horizon < math.inf


def in_group(measure: str, group: str | None) -> str:
    return measure if group is None else f"{measure}[{group}]"
