"""The ages that an analyst would use, when only completed years or months are reported."""

import numpy as np

from cohortsim.histories import CENSORED, Episodes, Lives
from cohortsim.model.course import Model
from cohortsim.support.arrays import Flags, Floats


def as_analysed(model: Model, lives: Lives) -> Episodes:
    """Events fall in the middle of their unit. Of the women who enter or leave observation in
    it, half are then at risk, as in the actuarial table."""
    episodes = lives.episodes
    if model.observation.units_per_year is None or not len(episodes.exit):
        return episodes
    first = np.append(True, np.diff(episodes.woman) != 0)
    is_odd = (episodes.woman % lives.size + lives.first_id) % 2 == 1
    side, censored = np.where(is_odd, 0.75, 0.25), episodes.event == CENSORED
    exit_ = within_unit(model, episodes.exit, np.where(censored, side, 0.5))
    entry = within_unit(model, episodes.entry, np.where(first, side, 0.5))
    # An event in the unit in which she entered or left shows that she was there for it.
    early: Flags = first & (entry >= exit_)
    entry[early] = within_unit(model, episodes.entry[early], 0.25)
    return episodes._replace(entry=entry, exit=np.maximum(entry, exit_))


def within_unit(model: Model, ages: Floats, share: Floats | float) -> Floats:
    """`share` of the way through the observed part of each age's unit. A study's ends stay."""
    seen = model.observation
    if seen.units_per_year is None:
        return ages
    start = seen.completed(ages)
    low, high = np.clip([start, start + 1 / seen.units_per_year], model.origin, seen.horizon)
    with np.errstate(invalid="ignore"):
        inside = low + share * (high - low)
    return np.where((ages == model.origin) | (ages >= seen.horizon), ages, inside)
