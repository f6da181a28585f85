"""How an event's budget of cumulative hazard is spent while a woman stays in one state."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from cohortsim.arrays import Floats
from cohortsim.hazards import Hazard, Piecewise


@dataclass(frozen=True)
class Clock:
    """The hazard `scale` x `age`(her age) x `duration`(years since she entered the state)."""

    age: Hazard
    scale: float = 1.0
    duration: Piecewise | None = None

    @cached_property
    def spells(self) -> tuple[tuple[float, float, float], ...]:
        """(from, to, factor): what multiplies the age schedule in each span of duration."""
        if self.duration is None:  # Then it runs on from before she entered the state.
            return ((-math.inf, math.inf, self.scale),)
        starts = self.duration.ages.tolist()
        factors = (self.scale * self.duration.rates).tolist()
        return tuple(zip(starts, [*starts[1:], math.inf], factors, strict=True))

    @property
    def is_certain(self) -> bool:
        """Whether the event is sure to happen to a woman who waits long enough."""
        return self.spells[-1][2] > 0 and self.age.H(math.inf) == math.inf

    def spent(self, entered: ArrayLike, since: ArrayLike, until: ArrayLike) -> Floats:
        """The cumulative hazard between two finite ages."""
        total = np.zeros(np.broadcast(entered, since, until).shape)
        for start, stop, factor in self._spans(entered, since):
            first, last = np.minimum(start, until), np.minimum(stop, until)
            total += factor * (self.age.H(last) - self.age.H(first))
        return total

    def due(self, entered: ArrayLike, since: ArrayLike, budget: ArrayLike) -> Floats:
        """The age at which `budget`, spent from age `since`, runs out."""
        left = np.asarray(budget, dtype=float)
        due = np.full(left.shape, np.inf)
        for start, stop, factor in self._spans(entered, since):
            before = self.age.H(start)
            with np.errstate(invalid="ignore", over="ignore"):  # An infinite budget never ends.
                age = self.age.H_inverse(before + np.fmax(left, 0) / factor)
                due = np.where((due == np.inf) & (age <= stop) & (start < stop), age, due)
                left = left - np.nan_to_num(factor * (self.age.H(stop) - before))
        return np.maximum(due, np.nextafter(since, np.inf))

    def _spans(
        self, entered: ArrayLike, since: ArrayLike
    ) -> Iterator[tuple[Floats, Floats, float]]:
        for start, stop, factor in self.spells:
            if factor > 0:
                ends = (np.maximum(np.add(entered, edge), since) for edge in (start, stop))
                yield next(ends), next(ends), factor
