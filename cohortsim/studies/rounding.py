"""Ages in whole years or months: notice them, and put each where it lay on average.

Taken at face value, an event at the completed age 20 has no exposure in its own year, and comes
half a year early.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError
from cohortsim.histories import Episodes
from cohortsim.language import Note
from cohortsim.model.observation import UNITS_PER_YEAR
from cohortsim.readers.events.event_file import EventData
from cohortsim.studies.course import goes_on
from cohortsim.studies.options import Options, no_effect
from cohortsim.support.arrays import Flags, Floats
from cohortsim.validation.rounding import RULES, unit_of

# Columns that mark the ages known only to within a unit. No file's header holds a line break.
VAGUE_ENTRY, VAGUE_EXIT = "\nentry", "\nexit"
_SLACK = 0.061  # Of a unit: months often come as years to two decimals.
_ENOUGH_TO_TELL = 20


@dataclass(frozen=True)
class Rounding:
    unit: str
    rule: str

    @property
    def width(self) -> float:
        return 1 / UNITS_PER_YEAR[self.unit]

    @property
    def offset(self) -> float:
        """How far the edges of the units lie below whole numbers of them."""
        return RULES[self.rule] % 1 * self.width

    def unit_start(self, ages: Floats) -> Floats:
        """Where the unit begins in which each of these centred ages lies."""
        return np.floor((ages + self.offset) / self.width) * self.width - self.offset

    def centred(self, episodes: pd.DataFrame) -> pd.DataFrame:
        """A woman's k moments in one unit go to 1 / (k + 1), 2 / (k + 1), ... of the way."""
        entry, exit_ = episodes["entry"].to_numpy(), episodes["exit"].to_numpy()
        same_woman = np.roll(goes_on(episodes), 1)
        continues = same_woman & (entry == np.roll(exit_, 1))
        origin = entry.min()
        vague_exit = self._vague_exits(exit_, episodes["event"].isna().to_numpy())
        late = ~continues & (entry > origin)
        vague_entry = late & self._are_whole(entry[late])

        # Each exit is a moment, and so is each entry that is not the exit before it.
        is_moment = np.column_stack([~continues, np.ones(len(entry), bool)])
        ages = np.column_stack([entry, exit_])[is_moment]
        vague = np.column_stack([vague_entry, vague_exit])[is_moment]
        woman = np.cumsum(~same_woman).repeat(2)[is_moment.ravel()]
        ages[vague] = self._spread(ages[vague], woman[vague], origin)
        exits = is_moment.cumsum()[1::2] - 1
        # An exact age that shares a unit with a vague one still keeps its place in the order.
        ages = pd.Series(ages).groupby(woman).cummax().to_numpy()
        marks = {VAGUE_ENTRY: vague[exits - 1], VAGUE_EXIT: vague_exit}
        return episodes.assign(entry=ages[exits - 1], exit=ages[exits], **marks)

    def _vague_exits(self, exits: Floats, censored: Flags) -> Flags:
        """All but the end of the study, and censoring ages that are not whole."""
        end = (exits == exits.max()) & (exits > exits[~censored].max())
        return ~censored | (~end & self._are_whole(exits[censored & ~end]))

    def _are_whole(self, ages: Floats) -> bool:
        units = ages / self.width
        return bool((abs(units - np.round(units)) <= _SLACK).all())

    def _spread(self, ages: Floats, woman: Floats, origin: float) -> Floats:
        units = np.round(ages / self.width)
        starts = np.append(True, (np.diff(woman) != 0) | (np.diff(units) != 0))
        run = np.cumsum(starts) - 1
        rank = np.arange(len(run)) - np.flatnonzero(starts)[run] + 1
        low, high = ((units + end - RULES[self.rule]) * self.width for end in (0, 1))
        low, high = np.maximum(low, origin), np.maximum(high, origin)
        return low + (high - low) * rank / (np.bincount(run)[run] + 1)


def whole_unit(episodes: pd.DataFrame) -> str | None:
    """'years' or 'months', if every event's age is a whole number of them."""
    exits, events = episodes["exit"].to_numpy(), episodes["event"].cat.codes.to_numpy()
    unit = unit_of(Episodes(events, events, exits, exits, events))
    return unit if unit in UNITS_PER_YEAR else None


def from_dates(data: EventData) -> bool:
    """Whether the ages are whole only as differences of dates, which err on neither side."""
    unit = whole_unit(data.episodes)
    return unit is not None and data.resolution == 1 / UNITS_PER_YEAR[unit]


def rounding_of(data: EventData, options: Options) -> tuple[Rounding | None, list[Note]]:
    """How the ages were rounded, if that is to be allowed for, and what to tell the user."""
    found, asked = whole_unit(data.episodes), options.rounded
    if asked == "no":
        return None, []
    if asked and found not in (asked, "years"):
        raise CohortsimError(
            f"--rounded {asked}: the ages at the events are not all whole {asked}. Remove it."
        )
    dated = from_dates(data)
    evident = found == "years" and (data.in_ages or dated)
    unit = asked or (found if evident or options.rounding else None)
    if unit:
        rounding = Rounding(unit, options.rounding or ("nearest" if dated else "down"))
        notes = [Note(f"study_rounded.{unit}_{rounding.rule}"), Note("study_rounded.spread")]
        return rounding, notes + ([] if asked else [Note("study_rounded.guessed")])
    if options.rounding:
        raise no_effect("rounding", "on ages that are not whole years or months")
    if found == "years":
        return None, [Note("study_caution.whole_times")]
    many = data.episodes["exit"].nunique() >= _ENOUGH_TO_TELL
    return None, [Note("study_rounded.months_exact")] if found and many and not dated else []
