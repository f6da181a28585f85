"""Cut episodes into stretches on each of which a hazard is a constant times an age schedule."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cohortsim.hazards import Hazard
from cohortsim.histories import Adjustment, Episodes, Lives
from cohortsim.model.course import Model, Risk
from cohortsim.support.arrays import Flags, Floats, Ints

Stratum = tuple[int, int, int]
"""A state, a level of the grouping covariate, and a span of duration."""


@dataclass(frozen=True, eq=False)
class Stretches:
    """Episodes `rows` have the hazard `weight` x `schedule` from `start` to `stop`."""

    schedule: Hazard
    rows: Ints
    start: Floats
    stop: Floats
    weight: Floats
    stratum: Stratum

    def spent(self) -> Floats:
        return self.weight * (self.schedule.H(self.stop) - self.schedule.H(self.start))

    def final_hazard(self) -> Floats:
        """The hazard at `stop`; at a jump, on its higher side."""
        sides = self.schedule.h(np.array([np.nextafter(self.stop, 0), self.stop]))
        return self.weight * np.minimum(sides.max(axis=0), 1e150)

    def ending_in(self, episodes: Episodes, event: int) -> Stretches:
        kept = (episodes.event[self.rows] == event) & (self.stop == episodes.exit[self.rows])
        arrays = self.rows[kept], self.start[kept], self.stop[kept], self.weight[kept]
        return Stretches(self.schedule, *arrays, self.stratum)


def stretches_of(model: Model, risk: Risk, lives: Lives) -> Iterator[Stretches]:
    """Leaves out an episode whose hazard needs a duration that is not known."""
    episodes, count = lives.episodes, lives.size * lives.replicates
    rows, since, change = _with_adjustments(lives, model.events[risk.event])
    woman = episodes.woman[rows]
    weight = change * risk.multiplier(lives.covariates, count)[woman]
    level, state = risk.level(lives.covariates, count)[woman], episodes.state[rows]
    entered = _entered_at(model, episodes)[rows] if risk.has_duration else since
    for origin, hazards in risk.hazards.items():
        for number, hazard in enumerate(hazards):
            mine = np.flatnonzero((state == origin) & (level == number))
            clock_start = entered[mine] if hazard.duration else since[mine]
            for span, (first, last, factor) in enumerate(hazard.spells):
                start = np.maximum(since[mine], clock_start + first)
                stop = np.minimum(episodes.exit[rows[mine]], clock_start + last)
                kept = np.flatnonzero(start <= stop)
                used = mine[kept]
                arrays = rows[used], start[kept], stop[kept], factor * weight[used]
                yield Stretches(hazard.age, *arrays, (origin, number, span))


def has_known_hazard(model: Model, risk: Risk, episodes: Episodes) -> Flags:
    """All episodes but those whose hazard hangs on a duration that began before observation."""
    timed = [state for state, hazards in risk.hazards.items() if hazards[0].duration]
    if not timed:
        return np.ones(len(episodes.exit), bool)
    return ~(np.isin(episodes.state, timed) & np.isnan(_entered_at(model, episodes)))


def _entered_at(model: Model, episodes: Episodes) -> Floats:
    """When each episode's state was entered; NaN where that came before observation."""
    known = continues(episodes) | (episodes.entry == model.start_age)
    entered = np.where(known, episodes.entry, np.nan)
    if 0 not in model.moves.values():
        entered[episodes.state == 0] = model.start_age
    return entered


def continues(episodes: Episodes) -> Flags:
    """Whether each episode starts with the event that ended the one before."""
    woman, _, entry, exit_, event = episodes
    follows = np.zeros(len(woman), bool)
    follows[1:] = (woman[1:] == woman[:-1]) & (entry[1:] == exit_[:-1]) & (event[:-1] >= 0)
    return follows


def _with_adjustments(lives: Lives, event: str) -> tuple[Ints, Floats, Floats]:
    """Each episode with weight 1, and again for each change that a process made to the hazard."""
    episodes = lives.episodes
    rows = np.arange(len(episodes.exit))
    changes = [adjustment for adjustment in lives.adjustments if adjustment.event == event]
    if not changes:
        return rows, episodes.entry, np.ones(len(rows))
    pairs = pd.DataFrame(changes, columns=Adjustment._fields).merge(
        pd.DataFrame({"woman": episodes.woman, "row": rows}), on="woman"
    )
    again = pairs["row"].to_numpy()
    since = np.maximum(episodes.entry[again], pairs["age"].to_numpy())
    # A change made at the moment of an event comes after it.
    acts = since < episodes.exit[again]
    return (
        np.append(rows, again[acts]),
        np.append(episodes.entry, since[acts]),
        np.append(np.ones(len(rows)), pairs["change"].to_numpy()[acts]),
    )
