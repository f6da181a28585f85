"""The questions that a run answers, so that estimates and exact values answer the same ones."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

from cohortsim.model.course import Model


class Role(IntEnum):
    """What the end of an episode means for a question."""

    EVENT = 0
    COMPETING = 1
    """The event can no longer happen."""
    CENSORED = 2
    WAITING = 3
    """She moves on, and the event may still come."""
    OUTSIDE = 4
    """She was already past the event."""


@dataclass(frozen=True)
class Question:
    """When does the first of `events` happen?"""

    events: frozenset[int]
    waiting: frozenset[int]
    """The states from which it can still come."""

    def role(self, state: int, event: int, target: int) -> Role:
        if state not in self.waiting:
            return Role.OUTSIDE
        if event in self.events:
            return Role.EVENT
        return Role.WAITING if target in self.waiting else Role.COMPETING


@lru_cache(maxsize=256)
def first_of(model: Model, event: int) -> Question:
    return Question(frozenset([event]), frozenset(model.leading_to([event])))


def end_of_history(model: Model) -> Question:
    return Question(model.endings, frozenset(range(len(model.states))))


def expectancy_name(model: Model) -> str:
    """Years lived up to an age limit are not a life expectancy, and must not pass for one."""
    limited = model.observation.horizon < math.inf
    return "restricted_life_expectancy" if limited else "life_expectancy"


def has_final_states(model: Model) -> bool:
    """Whether to report the share of women in each state when observation stops."""
    return len(model.states) > 1 and model.observation.until == model.observation.horizon < math.inf


def in_group(measure: str, group: str | None) -> str:
    return measure if group is None else f"{measure}[{group}]"
