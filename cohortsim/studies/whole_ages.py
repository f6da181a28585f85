"""Notice that a file's ages are whole years or months, and settle how they were rounded."""

from __future__ import annotations

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError, no_effect
from cohortsim.estimators.rounding import Rounding
from cohortsim.histories import Episodes, goes_on
from cohortsim.language import Note
from cohortsim.readers.events.event_file import EventData
from cohortsim.studies.options import Options
from cohortsim.support.units import UNITS_PER_YEAR
from cohortsim.validation.rounding import unit_of

_ENOUGH_TO_TELL = 20


def whole_unit(episodes: pd.DataFrame) -> str | None:
    """Give "years" or "months" if every event's age is a whole number of them."""
    exits = episodes["exit"].to_numpy()
    events = episodes["event"].cat.codes.to_numpy()
    unit = unit_of(Episodes(events, events, exits, exits, events))
    if unit not in UNITS_PER_YEAR:
        return None
    return unit


def from_dates(data: EventData) -> bool:
    """Whether the ages are whole only as differences of dates, which err on neither side."""
    unit = whole_unit(data.episodes)
    return unit is not None and data.resolution == 1 / UNITS_PER_YEAR[unit]


def rounding_of(data: EventData, options: Options) -> tuple[Rounding | None, list[Note]]:
    """Settle how the ages were rounded, if that is to be allowed for, and what to tell the user."""
    if options.rounded == "no":
        return None, []
    found = whole_unit(data.episodes)
    if options.rounded and found not in (options.rounded, "years"):
        raise CohortsimError(
            f"--rounded {options.rounded}: the ages at the events are not all whole "
            f"{options.rounded}. Remove it."
        )
    if options.rounding and not found:
        raise no_effect("rounding", "on ages that are not whole years or months")
    dated = from_dates(data)
    is_evident = found == "years" and (data.in_ages or dated)
    unit = options.rounded
    if unit is None and (is_evident or options.rounding):
        unit = found
    if unit is None:
        return None, _doubts(data, found)

    rule = options.rounding or ("nearest" if dated else "down")
    notes = [Note(f"study_rounded.{unit}_{rule}"), Note("study_rounded.spread")]
    if not options.rounded:
        notes.append(Note("study_rounded.guessed"))
    episodes = data.episodes
    entry, exit_ = episodes["entry"].to_numpy(), episodes["exit"].to_numpy()
    follows_an_exit = np.roll(goes_on(episodes["id"].to_numpy()), 1) & (entry == np.roll(exit_, 1))
    censored = episodes["event"].isna().to_numpy()
    return Rounding.inferred(unit, rule, entry[~follows_an_exit], exit_, censored), notes


def _doubts(data: EventData, unit: str | None) -> list[Note]:
    """Say so if times that are taken as exact look rounded."""
    if unit == "years":
        return [Note("study_caution.whole_times")]
    if unit and data.episodes["exit"].nunique() >= _ENOUGH_TO_TELL and not from_dates(data):
        return [Note("study_rounded.months_exact")]
    return []
