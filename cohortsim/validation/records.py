"""What a woman's record tells at the start of each episode: her clocks and her counts.

It tells them only as far back as it runs without a break. A clock or a count that began before
then is unknown, unless her state shows that none of its events can have happened yet.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from cohortsim.histories import CENSORED, Episodes, Lives, is_her_first
from cohortsim.model.covariates import CountEffect, Covariate
from cohortsim.model.graph import END
from cohortsim.model.multistate_model import Model
from cohortsim.model.transition_hazards import NOT_STARTED, SAME_MOMENT, Clock
from cohortsim.support.arrays import Flags, Floats, Ints
from cohortsim.support.jit import compiled


@dataclass(frozen=True, eq=False)
class Records:
    """Some lives, read as a model reads them. Arrays have an entry for each episode."""

    model: Model
    lives: Lives
    shows_start: bool = True
    """False if rounding leaves in doubt who was seen from her starting age."""
    _clocks: dict[Clock, Floats] = field(default_factory=dict)
    _counts: dict[frozenset[int], Ints] = field(default_factory=dict)

    @cached_property
    def replicate(self) -> Ints:
        """The replicate to which each episode belongs."""
        return self.lives.episodes.woman // self.lives.size

    @cached_property
    def state(self) -> Ints:
        """Each episode's state, in the type by which NumPy looks things up soonest."""
        return self.lives.episodes.state.astype(np.intp)

    @cached_property
    def are_whole(self) -> bool:
        """Whether every record runs without a break from her start."""
        return bool(self._is_whole.all())

    @cached_property
    def born(self) -> Floats:
        """Her date of birth. If the lives lack it, that of the middle cohort."""
        model, lives = self.model, self.lives
        if is_missing(model.population.birth, lives):
            assert model.births
            return np.full(len(lives.episodes.woman), sum(model.births) / 2)
        women = lives.size * lives.replicates
        return model.population.birth_of(lives.covariates, women)[lives.episodes.woman]

    @cached_property
    def unbroken_from(self) -> Ints:
        """The row from which her record has run without a gap or an unexplained move."""
        return _unbroken_from(self.lives.episodes)

    def entered(self, clock: Clock) -> Floats:
        """Find the age at which a clock last started. It is NOT_STARTED, or NaN if unknown."""
        if clock not in self._clocks:
            episodes = self.lives.episodes
            restarts = self._ends_in(clock.restarted_by)
            at_first = self._at_first(clock)
            self._clocks[clock] = _last_restart(
                episodes.entry, restarts, self.unbroken_from, at_first
            )
        return self._clocks[clock]

    def count(self, events: frozenset[int]) -> Ints:
        """Count the times that she was seen to have one of `events`, before each episode."""
        if events not in self._counts:
            happens = self._ends_in(events)
            before = happens.cumsum() - happens
            of_others = np.where(is_her_first(self.lives.episodes.woman), before, 0)
            self._counts[events] = before - np.maximum.accumulate(of_others)
        return self._counts[events]

    def knows_factor(self, effect: CountEffect) -> Flags:
        """Tell where her count is known, or is so high that more would change nothing."""
        return self._misses_none(effect.events) | (self.count(effect.events) >= effect.highest)

    @cached_property
    def _start_ages(self) -> Floats:
        return start_ages(self.model, self.lives)[self.lives.episodes.woman]

    @cached_property
    def _is_whole(self) -> Flags:
        """Whether her record has run without a break from her start."""
        woman, _, entry, _, _ = self.lives.episodes
        at_start = is_her_first(woman) & (entry <= self._start_ages + SAME_MOMENT)
        return at_start[self.unbroken_from] & self.shows_start

    def _ends_in(self, events: frozenset[int]) -> Flags:
        is_one = np.zeros(len(self.model.events) + 1, bool)  # The last stands for CENSORED.
        is_one[list(events)] = True
        return is_one.take(self.lives.episodes.event, mode="wrap")

    def _misses_none(self, events: frozenset[int]) -> Flags:
        """Tell where none of `events` can have come before her unbroken record began."""
        if self.are_whole:
            return self._is_whole
        first_state = self.lives.episodes.state[self.unbroken_from]
        return self._is_whole | ~_may_follow(self.model, events)[first_state]

    def _at_first(self, clock: Clock) -> Floats:
        """Find when a clock started, supposing that she was not seen to restart it."""
        entered = np.where(self._misses_none(clock.restarted_by), self._start_ages, np.nan)
        if not clock.stopped_in:
            return entered
        first_state = self.lives.episodes.state[self.unbroken_from]
        is_stopped = np.isin(range(len(self.model.states)), list(clock.stopped_in))
        at_starts = is_stopped[list(self.model.graph.starts)]
        if at_starts.all():
            return np.where(self._misses_none(clock.restarted_by), NOT_STARTED, np.nan)
        if at_starts.any():  # It hangs on where she started, which only a whole record shows.
            entered[is_stopped[first_state]] = NOT_STARTED
            entered[~self._is_whole] = np.nan
        return entered


def is_missing(source: float | Covariate | None, lives: Lives) -> bool:
    """Tell whether something differs between women, and these lives do not give it."""
    return isinstance(source, Covariate) and source.name not in lives.covariates


def start_ages(model: Model, lives: Lives) -> Floats:
    """Find each woman's starting age, which is NaN if the lives lack it."""
    women = lives.size * lives.replicates
    if is_missing(model.population.age, lives):
        return np.full(women, np.nan)
    return model.population.age_of(lives.covariates, women)


def last_ages(model: Model, lives: Lives) -> Floats:
    """Find the age at which the scenario stops following each woman, or else the oldest such."""
    women = lives.size * lives.replicates
    if is_missing(model.population.birth, lives):
        return np.full(women, model.observation.horizon)
    return model.last_ages(lives.covariates, women)


def continues(episodes: Episodes) -> Flags:
    """Mark each episode that starts with the event that ended the one before."""
    woman, _, entry, exit_, event = episodes
    follows = np.zeros(len(woman), bool)
    follows[1:] = (woman[1:] == woman[:-1]) & (entry[1:] == exit_[:-1]) & (event[:-1] != CENSORED)
    return follows


@lru_cache(maxsize=1024)
def _may_follow(model: Model, events: frozenset[int]) -> Flags:
    """Mark the states that a woman can be in after one of `events`."""
    targets = {target for (_, event), target in model.moves.items() if event in events} - {END}
    return np.isin(range(len(model.states)), list(model.graph.reachable_from(targets)))


@compiled
def _unbroken_from(episodes: Episodes) -> Ints:
    woman, state, entry, exit_, event = episodes
    first_rows = np.zeros(len(woman), np.intp)
    for row in range(1, len(woman)):
        adjoins = (woman[row] == woman[row - 1]) & (entry[row] == exit_[row - 1])
        is_explained = (event[row - 1] != CENSORED) | (state[row] == state[row - 1])
        breaks = not (adjoins & is_explained)
        first_rows[row] = max(first_rows[row - 1], row * breaks)
    return first_rows


@compiled
def _last_restart(entry: Floats, restarts: Flags, unbroken_from: Ints, at_first: Floats) -> Floats:
    """Find the entry that follows the last of `restarts` in her unbroken record, if any."""
    entered = np.empty(len(entry))
    after_restart = 0
    for row in range(len(entry)):
        seen, otherwise = entry[after_restart], at_first[row]
        entered[row] = seen if after_restart > unbroken_from[row] else otherwise
        after_restart = max(after_restart, (row + 1) * restarts[row])
    return entered
