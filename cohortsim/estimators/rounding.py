"""Ages reported in whole years or months, and where to place them for an estimate.

Taken at face value, an event at the completed age 20 has no exposure in its own year, and comes
half a year early. Two steps mend that. `Rounding.centred` moves each age to where it lay on
average, which is all that rates and regressions need. `Rounding.straddled` then prepares rows for
a product-limit curve, so that the curve has the actuarial q = d / (n - w / 2) in each unit.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from cohortsim.support.arrays import Flags, Floats, Ints
from cohortsim.support.units import UNITS_PER_YEAR

RULES = {"down": 0.0, "nearest": 0.5, "up": 1.0}
"""How far, in units, the possible exact ages reach below a reported one."""

_WHOLE_ENOUGH = 0.061  # Of a unit: months often come as years to two decimals.
_NEAR_THE_EDGE = 1e-4  # Of a unit.
_OFF_THE_EDGE = 1e-3  # Of a unit.


class CentredAges(NamedTuple):
    """The ages of some rows, and which of those ages are known only to within a unit."""

    entry: Floats
    exit: Floats
    entry_is_rounded: Flags
    exit_is_rounded: Flags


class HalvedRows(NamedTuple):
    """Rows for a product-limit curve. Each is one half of a row that was given."""

    source: Ints
    """The position of that row. These never fall."""
    entry: Floats
    exit: Floats


@dataclass(frozen=True)
class Rounding:
    """How a study rounded its ages, and which of them are exact all the same."""

    unit: str
    """"years" or "months"."""
    rule: str = "down"
    """One of RULES."""
    origin: float = 0.0
    """Nobody is observed before this age."""
    horizon: float = math.inf
    """Nobody is observed after this age."""
    reported_origin: float | None = None
    """An entry reported at this age took place exactly at the origin."""
    reported_horizon: float | None = None
    """A woman censored at this reported age was followed exactly to the horizon."""
    rounds_entries: bool = True
    """Whether the other entries are rounded."""
    rounds_censoring: bool = True
    """Whether the other ages at censoring are rounded."""

    @classmethod
    def inferred(
        cls, unit: str, rule: str, entry: Floats, exit_: Floats, censored: Flags
    ) -> Rounding:
        """Tell from the reported ages alone which of them are exact.

        The earliest entry is. So is a last exit that follows every event, and so are entries or
        ages at censoring that are not all whole.
        """
        origin = float(entry.min())
        last = float(exit_.max())
        study_ends = last > exit_[~censored].max(initial=-math.inf)
        if study_ends:
            left_early = censored & (exit_ < last)
        else:
            left_early = censored
        return cls(
            unit,
            rule,
            origin,
            horizon=last if study_ends else math.inf,
            reported_origin=origin,
            reported_horizon=last if study_ends else None,
            rounds_entries=bool(is_whole(entry[entry > origin], unit).all()),
            rounds_censoring=bool(is_whole(exit_[left_early], unit).all()),
        )

    @property
    def width(self) -> float:
        """The length of a unit, in years."""
        return 1 / UNITS_PER_YEAR[self.unit]

    @property
    def offset(self) -> float:
        """How far the edges of the units lie below whole numbers of them."""
        return RULES[self.rule] % 1 * self.width

    def unit_start(self, centred: Floats) -> Floats:
        """Find where the unit begins in which each centred age lies."""
        return np.floor((centred + self.offset) / self.width) * self.width - self.offset

    def middle(self, centred: Floats) -> Floats:
        """Find the middle of the observed part of the unit in which each centred age lies."""
        return self._part_way(self.unit_start(centred), 0.5)

    def splits_a_unit(self, edges: Floats) -> Flags:
        """Tell which of these ages lie inside a unit, where no one knows what came before them."""
        units = (edges + self.offset) / self.width
        return abs(units - np.round(units)) > _OFF_THE_EDGE

    def within_unit(self, reported: Floats, share: Floats | float) -> Floats:
        """Find the age that lies `share` of the way through each reported age's unit."""
        start = (np.round(reported / self.width) - RULES[self.rule]) * self.width
        return self._part_way(start, share)

    def centred(
        self, entry: Floats, exit_: Floats, censored: Flags, woman: Ints | None = None
    ) -> CentredAges:
        """Move each rounded age to where it lay on average.

        One moment in a unit goes to its middle. A woman's k moments in one unit go to
        1 / (k + 1), 2 / (k + 1) and so on of the way through it, which leaves time between them.

        Args:
            entry: The reported age at the start of each row.
            exit_: The reported age at its end.
            censored: Whether the row ends without an event.
            woman: Whose each row is, in order of woman and age. By default, one row each.
        """
        if woman is None:
            woman = np.arange(len(entry))
        continues = np.zeros(len(entry), bool)
        continues[1:] = (woman[1:] == woman[:-1]) & (entry[1:] == exit_[:-1])
        at_origin = entry == self.reported_origin
        at_horizon = censored & (exit_ == self.reported_horizon)
        rounded_entry = ~at_origin & self.rounds_entries
        rounded_exit = ~censored | (~at_horizon & self.rounds_censoring)

        # List each woman's moments in order: every exit, and each entry that follows no exit.
        is_moment = np.column_stack([~continues, np.ones(len(entry), bool)])
        ages = np.column_stack(
            [np.where(at_origin, self.origin, entry), np.where(at_horizon, self.horizon, exit_)]
        )[is_moment]
        rounded = np.column_stack([rounded_entry, rounded_exit])[is_moment]
        owner = np.column_stack([woman, woman])[is_moment]
        ages[rounded] = self._spread(ages[rounded], owner[rounded])
        if not (self.rounds_entries and self.rounds_censoring):
            # An exact age that shares a unit with a rounded one keeps its place in the order.
            ages = pd.Series(ages).groupby(owner).cummax().to_numpy()
        exits = is_moment.cumsum()[1::2] - 1
        return CentredAges(ages[exits - 1], ages[exits], rounded[exits - 1], rounded_exit)

    def straddled(self, ages: CentredAges, ends_in_event: Flags) -> HalvedRows:
        """Halve each row, so that half of those who enter or leave in a unit miss its events.

        One half enters early in its unit and leaves late in it, and the other does the opposite.
        Events go to the middle of their unit. Give each half one half of its row's weight.

        Args:
            ages: The rows' ages, from `centred`.
            ends_in_event: Whether the row ends in an event that the curve counts.
        """
        early_entry, late_entry = self._near_the_edges(ages.entry, ages.entry_is_rounded)
        early_exit, late_exit = self._near_the_edges(ages.exit, ages.exit_is_rounded)
        middle = self.middle(ages.exit)
        event_age = np.where(ages.exit_is_rounded & (middle > early_entry), middle, ages.exit)
        early_exit = np.where(ends_in_event, event_age, early_exit)
        late_exit = np.where(ends_in_event, event_age, late_exit)
        # An event in the unit in which she entered shows that she was there in time for it.
        late_entry = np.where(ends_in_event & (late_entry >= event_age), early_entry, late_entry)

        entry = np.column_stack([early_entry, late_entry]).ravel()
        exit_ = np.column_stack([late_exit, early_exit]).ravel()
        # Ages that come from tallies have lost their last bits, so equal ones may differ slightly.
        has_length = entry < exit_ * (1 - 1e-13)
        kept = np.flatnonzero(has_length | (exit_ == 0))
        return HalvedRows(kept // 2, entry[kept], exit_[kept])

    def _spread(self, reported: Floats, woman: Ints) -> Floats:
        """Space each woman's moments evenly within each unit."""
        units = np.round(reported / self.width)
        starts_run = np.ones(len(units), bool)
        starts_run[1:] = (np.diff(woman) != 0) | (np.diff(units) != 0)
        run = np.cumsum(starts_run) - 1
        rank = np.arange(len(run)) - np.flatnonzero(starts_run)[run] + 1
        return self.within_unit(reported, rank / (np.bincount(run)[run] + 1))

    def _near_the_edges(self, centred: Floats, rounded: Flags) -> tuple[Floats, Floats]:
        """Move rounded ages to just inside the start of their unit, and just inside its end."""
        start = self.unit_start(centred)
        early = self._part_way(start, _NEAR_THE_EDGE)
        late = self._part_way(start, 1 - _NEAR_THE_EDGE)
        return np.where(rounded, early, centred), np.where(rounded, late, centred)

    def _part_way(self, start: Floats, share: Floats | float) -> Floats:
        """Go `share` of the way through the observed part of the units that begin at `start`."""
        low = np.clip(start, self.origin, self.horizon)
        high = np.clip(start + self.width, self.origin, self.horizon)
        return low + share * (high - low)


def is_whole(ages: Floats, unit: str) -> Flags:
    """Tell which of these ages, in years, are whole numbers of the unit."""
    units = ages * UNITS_PER_YEAR[unit]
    return abs(units - np.round(units)) <= _WHOLE_ENOUGH
