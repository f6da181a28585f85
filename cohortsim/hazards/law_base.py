"""What a parametric law declares, from which its scenario keys and its fit both follow."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Mapping
from enum import Enum, auto
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from cohortsim.errors import CohortsimError
from cohortsim.hazards.base import Hazard, parameter
from cohortsim.support.arrays import Floats


class Range(Enum):
    """The values that a parameter may take."""

    POSITIVE = auto()
    """Above 0."""
    NOT_NEGATIVE = auto()
    """0 or more. At 0 another parameter would lose its meaning, so a fit keeps it above 0."""
    MAY_VANISH = auto()
    """0 or more, and a fit may find it to be 0."""
    SLOPE = auto()
    """Any number, per year of age."""
    SHARE = auto()
    """Above 0 and at most 1, and a fit may find it to be 1."""


class EventAges(NamedTuple):
    """The mean and standard deviation of the ages at the events, from which a fit starts."""

    mean: float
    sd: float


class Ages:
    """Ages at which a fit tries many parameters, so that their logs are worth keeping."""

    def __init__(self, years: Floats) -> None:
        self.years = years

    @cached_property
    def log(self) -> Floats:
        return np.log(self.years)


class Law(Hazard):
    """A hazard with a formula and a few named parameters.

    A law gives `_h` and `_H` as any hazard does, and the class attributes below. Listed in
    `laws.LAWS`, it is a key for scenarios, runs on both engines, and can be fitted.
    """

    key: ClassVar[str]
    """Its name in a scenario, and in `law=`."""
    ranges: ClassVar[Mapping[str, Range]]
    """Its parameters, in order, with the values that each may take."""
    levels: ClassVar[tuple[str, ...]] = ()
    """The parameters that, all multiplied by one ratio, multiply the hazard by it."""
    starts_at_zero: ClassVar[bool] = False
    """Whether h(0) is zero or infinite, so that an event at exactly age 0 cannot be fitted."""

    def _set_parameters(self, **values: float) -> None:
        """Check each value against its range, and keep them as `parameters`."""
        self._parameters = {}
        for name, value in values.items():
            allowed = self.ranges[name]
            label = f"{type(self).__name__}'s {name}"
            least = -math.inf if allowed is Range.SLOPE else 0.0
            strict = allowed in (Range.POSITIVE, Range.SHARE)
            self._parameters[name] = parameter(label, value, least=least, strict=strict)
            if allowed is Range.SHARE and value > 1:
                raise CohortsimError(f"{label} is a share, so it must be 1 or less, not {value:g}.")

    @property
    def parameters(self) -> dict[str, float]:
        """The law's parameters, under the names that a scenario uses."""
        return dict(self._parameters)

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value}" for name, value in self._parameters.items())
        return f"{type(self).__name__}({values})"

    @classmethod
    @abstractmethod
    def first_guesses(cls, ages: EventAges) -> list[dict[str, float]]:
        """Parameters from which a fit may start. It tries each set, and keeps the best end."""

    def parameters_times(self, ratio: float) -> dict[str, float] | None:
        """The parameters of `ratio` times this hazard, or None if that is no longer this law."""
        if not self.levels:
            return None
        return self.parameters | {name: self._parameters[name] * ratio for name in self.levels}

    def log_h_at(self, ages: Ages) -> Floats:
        """The log of h, for a fit. Override it where a formula is faster or safer."""
        return np.log(self._h(ages.years))

    def H_at(self, ages: Ages) -> Floats:
        """H, for a fit. Override it where the logs of the ages make it faster."""
        return self._H(ages.years)

    def _H_inverse_of_one(self, budget: float) -> float:
        if type(self)._H_inverse is Hazard._H_inverse:
            return super()._H_inverse_of_one(budget)
        return float(self.H_inverse(budget))
