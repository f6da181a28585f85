"""Discounted sums over a life: annuities, insurance, and quality-adjusted years."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from cohortsim.support.arrays import Floats

Timing: TypeAlias = Literal["continuously", "yearly"]

_ROUNDING = 1e-9  # An event this soon after an anniversary falls on it.


def next_anniversary(time: Floats) -> Floats:
    """Round a time up to whole years."""
    return np.ceil(time - _ROUNDING)


@dataclass(frozen=True, eq=False)
class Valuation:
    """Amounts by state and by event. Time is in years since the date at which they are valued.

    Paid `continuously`, a state's amount accrues while she is in it, and an event's falls due at
    once. Paid `yearly`, a state's amount goes to those in it at the start of each year, and an
    event's falls due at the end of its year.
    """

    name: str
    per_year: tuple[float, ...]
    """For each of `Domains.states`. Those of her states in several domains add up."""
    on_event: tuple[float, ...]
    discount: float = 0.0
    """The yearly effective rate."""
    paid: Timing = "continuously"

    @property
    def force(self) -> float:
        """The force of interest."""
        return math.log1p(self.discount)

    def of_stay(self, since: Floats, until: Floats) -> Floats:
        """Find the present value of 1 a year, for being in a state between two times.

        An event on an anniversary comes before that day's payment.
        """
        if self.paid == "continuously":
            return self._annuity(since, until, self.force)
        first, stop = next_anniversary(since), next_anniversary(until)
        return self._annuity(first, stop, -math.expm1(-self.force))

    def of_event(self, time: Floats) -> Floats:
        """Find the present value of 1, for an event at some time."""
        if self.paid == "yearly":
            time = np.maximum(next_anniversary(time), 1)
        return np.exp(-self.force * time)

    def _annuity(self, since: Floats, until: Floats, rate: float) -> Floats:
        if self.discount == 0:
            return until - since
        return np.exp(-self.force * since) * -np.expm1(-self.force * (until - since)) / rate
