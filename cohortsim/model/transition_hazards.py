"""The hazard of one event in one state, and how it uses up a budget of cumulative hazard."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cohortsim.hazards import Hazard, Piecewise
from cohortsim.support.arrays import Floats


@dataclass(frozen=True)
class TransitionHazard:
    """The hazard `scale` x `age`(her age) x `duration`(years since she entered the state)."""

    age: Hazard
    scale: float = 1.0
    duration: Piecewise | None = None

    @cached_property
    def spans(self) -> tuple[tuple[float, float, float], ...]:
        """Each span of duration as (from, to, factor). The factor multiplies the age schedule."""
        if self.duration is None:  # Then it runs on from before she entered the state.
            return ((-math.inf, math.inf, self.scale),)
        starts = self.duration.ages.tolist()
        factors = (self.scale * self.duration.rates).tolist()
        return tuple(zip(starts, [*starts[1:], math.inf], factors, strict=True))

    @property
    def is_certain(self) -> bool:
        """Whether the event is sure to happen to a woman who waits long enough."""
        return self.spans[-1][2] > 0 and self.age.H(math.inf) == math.inf

    def spent(self, entered: float, since: float, until: float) -> float:
        """The cumulative hazard between two ages, in a state entered at age `entered`."""
        H = self.age._H_of_one
        total = 0.0
        for first, last, factor in self.spans:
            start = max(entered + first, since)
            stop = min(entered + last, until)
            if start < stop:
                total += factor * (H(stop) - H(start))
        return total

    def most_spent(self, since: Floats, until: Floats) -> Floats:
        """An upper bound on `spent` between each pair of ages, whatever the duration."""
        highest = max(factor for *_, factor in self.spans)
        return highest * np.diff(np.minimum(self.age.H([since, until]), 1e200), axis=0)[0]

    def due(self, entered: float, since: float, budget: float) -> float:
        """The age at which `budget`, spent from age `since`, runs out. It may be infinite."""
        H = self.age._H_of_one
        for first, last, factor in self.spans:
            start = max(entered + first, since)
            stop = entered + last
            if start >= stop or factor == 0:
                continue
            before = H(start)
            if stop < math.inf:
                room = factor * (H(stop) - before)
            else:
                room = math.inf
            if budget < room:
                age = self.age._H_inverse_of_one(before + budget / factor)
                return max(age, math.nextafter(since, math.inf))
            budget -= room
        return math.inf

    def dues(self, start: float, budgets: Floats) -> Floats:
        """`due` for many women, who all enter the state at age `start`."""
        if self.duration or not self.scale:
            return np.array([self.due(start, start, budget) for budget in budgets.tolist()])
        with np.errstate(over="ignore"):
            return self.age.H_inverse(self.age.H(start) + budgets / self.scale)
