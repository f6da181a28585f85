"""A law's parameters as numbers that have no bounds, and that matter about equally."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cohortsim.hazards.law_base import EventAges, Law, Range
from cohortsim.support.arrays import Flags, Floats

_LOGGED = (Range.POSITIVE, Range.NOT_NEGATIVE)


@dataclass(frozen=True)
class Coordinates:
    """The map between a law's parameters and the coordinates u in which it is fitted.

    A positive parameter is exp(u), and a slope is u times its unit. One that may vanish is u ** 2
    times its unit, and a share is 1 / (1 + u ** 2). The squares make a boundary an ordinary point,
    u = 0, to which Newton's method converges as fast as to any other.
    """

    family: type[Law]
    units: Mapping[str, float]

    @classmethod
    def around(cls, guess: Law, ages: EventAges) -> Coordinates:
        """Coordinates whose units suit this first guess."""
        units = {}
        for name, allowed in guess.ranges.items():
            if allowed is Range.SLOPE:
                units[name] = 1 / ages.sd
            else:
                units[name] = guess.parameters[name]
        return cls(type(guess), units)

    def __len__(self) -> int:
        return len(self.units)

    @property
    def has_boundary(self) -> Flags:
        """Which coordinates put their parameter on a boundary at u = 0."""
        ranges = self.family.ranges.values()
        return np.array([allowed in (Range.MAY_VANISH, Range.SHARE) for allowed in ranges])

    def law_at(self, point: Floats) -> Law:
        """The law at the first coordinates of `point`. Any others belong to covariates."""
        values = {
            name: self._value(name, u) for name, u in zip(self.units, point.tolist(), strict=False)
        }
        return self.family(**values)

    def point_of(self, parameters: Mapping[str, float]) -> Floats:
        """The inverse of `law_at`."""
        return np.array([self._coordinate(name, parameters[name]) for name in self.units])

    def slope(self, name: str, u: float) -> float:
        """How fast a parameter changes with its coordinate."""
        allowed = self.family.ranges[name]
        if allowed in _LOGGED:
            return math.exp(u)
        if allowed is Range.SLOPE:
            return self.units[name]
        if allowed is Range.MAY_VANISH:
            return 2 * u * self.units[name]
        return -2 * u / (1 + u**2) ** 2

    def limits(self, name: str, value: float, reach: float) -> tuple[float, float]:
        """The interval `value` +- `reach`, on the log scale if need be to stay in its range."""
        allowed = self.family.ranges[name]
        if allowed in _LOGGED:
            with np.errstate(over="ignore"):
                factor = float(np.exp(reach / value))
            return value / factor, value * factor
        least = -math.inf if allowed is Range.SLOPE else 0.0
        most = 1.0 if allowed is Range.SHARE else math.inf
        lower, upper = np.clip([value - reach, value + reach], least, most)
        return lower, upper

    def _value(self, name: str, u: float) -> float:
        allowed = self.family.ranges[name]
        if allowed in _LOGGED:
            return math.exp(u)
        if allowed is Range.SLOPE:
            return u * self.units[name]
        if allowed is Range.MAY_VANISH:
            return u**2 * self.units[name]
        return 1 / (1 + u**2)

    def _coordinate(self, name: str, value: float) -> float:
        allowed = self.family.ranges[name]
        if allowed in _LOGGED:
            return math.log(value)
        if allowed is Range.SLOPE:
            return value / self.units[name]
        if allowed is Range.MAY_VANISH:
            return math.sqrt(value / self.units[name])
        return math.sqrt(1 / value - 1)
