"""Split episodes into parts, in each of which a hazard is a constant times an age schedule."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cohortsim.hazards import Hazard
from cohortsim.histories import CENSORED, Adjustment, Episodes, Lives
from cohortsim.model.multistate_model import Model, Risk
from cohortsim.support.arrays import Flags, Floats, Ints

Stratum = tuple[int, int, int]
"""A state, a level of the grouping covariate, and a span of duration."""


@dataclass(frozen=True, eq=False)
class EpisodeParts:
    """The episodes `rows` have the hazard `weight` x `schedule` from age `start` to age `stop`."""

    schedule: Hazard
    stratum: Stratum
    rows: Ints
    start: Floats
    stop: Floats
    weight: Floats

    def cumulative_hazard(self) -> Floats:
        """The hazard that each part gathers: its expected number of events."""
        return self.weight * (self.schedule.H(self.stop) - self.schedule.H(self.start))

    def final_hazard(self) -> Floats:
        """The hazard at `stop`. At a jump, the higher side is taken."""
        sides = self.schedule.h(np.array([np.nextafter(self.stop, 0), self.stop]))
        return self.weight * np.minimum(sides.max(axis=0), 1e150)

    def ending_in(self, episodes: Episodes, event: int) -> EpisodeParts:
        """The parts at whose end `event` happens."""
        kept = (episodes.event[self.rows] == event) & (self.stop == episodes.exit[self.rows])
        arrays = self.rows[kept], self.start[kept], self.stop[kept], self.weight[kept]
        return EpisodeParts(self.schedule, self.stratum, *arrays)


def split_episodes(model: Model, risk: Risk, lives: Lives) -> Iterator[EpisodeParts]:
    """Split the time at `risk` by stratum.

    An episode is left out if its hazard needs a duration that is not known.
    """
    episodes = lives.episodes
    women = lives.size * lives.replicates
    rows, since, change = _with_adjustments(lives, model.events[risk.event])
    woman = episodes.woman[rows]
    weight = change * risk.multiplier(lives.covariates, women)[woman]
    level = risk.level(lives.covariates, women)[woman]
    state = episodes.state[rows]
    if risk.has_duration:
        entered = _entered_at(model, episodes)[rows]
    else:
        entered = since
    for origin, hazards in risk.hazards.items():
        for number, hazard in enumerate(hazards):
            members = np.flatnonzero((state == origin) & (level == number))
            if hazard.duration:
                duration_from = entered[members]
            else:
                duration_from = since[members]
            for span, (shortest, longest, factor) in enumerate(hazard.spans):
                start = np.maximum(since[members], duration_from + shortest)
                stop = np.minimum(episodes.exit[rows[members]], duration_from + longest)
                kept = np.flatnonzero(start <= stop)
                used = members[kept]
                arrays = rows[used], start[kept], stop[kept], factor * weight[used]
                yield EpisodeParts(hazard.age, (origin, number, span), *arrays)


def has_known_hazard(model: Model, risk: Risk, episodes: Episodes) -> Flags:
    """Mark every episode but those whose hazard needs a duration that began before observation."""
    timed = [state for state, hazards in risk.hazards.items() if hazards[0].duration]
    if not timed:
        return np.ones(len(episodes.exit), bool)
    return ~(np.isin(episodes.state, timed) & np.isnan(_entered_at(model, episodes)))


def continues(episodes: Episodes) -> Flags:
    """Mark each episode that starts with the event that ended the one before."""
    woman, _, entry, exit_, event = episodes
    follows = np.zeros(len(woman), bool)
    follows[1:] = (woman[1:] == woman[:-1]) & (entry[1:] == exit_[:-1]) & (event[:-1] != CENSORED)
    return follows


def _entered_at(model: Model, episodes: Episodes) -> Floats:
    """The age at which each episode's state was entered, or NaN if that was not seen."""
    known = continues(episodes) | (episodes.entry == model.start_age)
    entered = np.where(known, episodes.entry, np.nan)
    if 0 not in model.moves.values():  # Nothing leads back to the starting state.
        entered[episodes.state == 0] = model.start_age
    return entered


def _with_adjustments(lives: Lives, event: str) -> tuple[Ints, Floats, Floats]:
    """List each episode with a weight of 1, and again for each change that a process made to it.

    Returns the rows of the episodes, the ages from which they count, and their weights.
    """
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
