"""Turn episodes into time at risk of an event, in the form that the estimators take."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cohortsim.analysis.cohort import Cohort
from cohortsim.estimators.rounding import CentredAges, Rounding
from cohortsim.estimators.survey import SurveyDesign
from cohortsim.histories import CENSORED, Episodes, goes_on, is_her_first
from cohortsim.model.graph import END, Endpoint, StateGraph, Status
from cohortsim.support.arrays import Flags, Floats, Ints
from cohortsim.support.jit import compiled

_INSTANT = 1e-7  # Of the oldest age: just long enough not to pass for rounding error.
_EVENT, _COMPETING, _CENSORED, _WAITING, _OUTSIDE = map(int, Status)
_NO_FLAGS = np.zeros(0, bool)


@dataclass(frozen=True, eq=False)
class RiskSet:
    """Rows that are each at risk on (entry, exit], in order of woman and age.

    A row covers one or more adjoining episodes of `cohort`, from `first` to `last`.
    """

    cohort: Cohort
    first: Ints
    last: Ints
    entry: Floats
    exit: Floats
    status: Ints
    """How each row ends: EVENT, COMPETING or CENSORED."""
    rounding: Rounding | None = None
    """How the ages were rounded, until `straddled` has allowed for it."""
    is_halved: bool = False
    """Whether each row weighs half of what its woman does."""

    @classmethod
    def of(
        cls,
        cohort: Cohort,
        endpoint: Endpoint,
        *,
        every_occurrence: bool = False,
        split_by: Sequence[str] = (),
    ) -> RiskSet:
        """Follow each woman while she is in the endpoint's states.

        Args:
            cohort: The histories.
            endpoint: The events, and the states in which she is at risk of them.
            every_occurrence: Whether she stays at risk after her first such event.
            split_by: Covariates, or "state". A row ends where one of them changes.
        """
        episodes = cohort.episodes
        if cohort.included is None:
            included = _NO_FLAGS
        else:
            included = cohort.included
        statuses = statuses_of(cohort.design.graph, endpoint)
        first, last, status = _find_rows(
            episodes, statuses, included, _breaks(cohort, split_by), every_occurrence
        )
        entry = episodes.entry.take(first, mode="clip")  # No index needs checking.
        exit_ = episodes.exit.take(last, mode="clip")
        rows = cls(cohort, first, last, entry, exit_, status, cohort.design.rounding)
        if cohort.is_simulated:
            return rows
        return rows.with_length()

    def __len__(self) -> int:
        return len(self.exit)

    def rows(self, which: Flags | Ints | slice) -> RiskSet:
        """Keep some rows."""
        return replace(
            self,
            first=self.first[which],
            last=self.last[which],
            entry=self.entry[which],
            exit=self.exit[which],
            status=self.status[which],
        )

    @property
    def woman(self) -> Ints:
        """Whose each row is."""
        return self.cohort.episodes.woman[self.first]

    @property
    def has_exposure(self) -> bool:
        """Whether anyone spends any time at risk."""
        return bool((self.exit > self.entry).any())

    @property
    def has_repeated_women(self) -> bool:
        """Whether any woman has more than one row."""
        return not is_her_first(self.woman).all()

    @property
    def happened(self) -> Flags:
        """Whether each row ends in one of the endpoint's events."""
        return self.status == Status.EVENT

    @property
    def weights(self) -> Floats | None:
        """Each row's weight, or None if all weigh 1."""
        if self.cohort.weights is None and not self.is_halved:
            return None
        return self.cohort.episode_weights[self.first] / (2 if self.is_halved else 1)

    @property
    def causes(self) -> NDArray[np.object_]:
        """The name of the event that ends each row, or None where the row is censored."""
        event = np.where(self.status == _CENSORED, CENSORED, self.cohort.episodes.event[self.last])
        return np.array([*self.cohort.design.graph.events, None], object)[event]

    @property
    def competitors(self) -> list[str]:
        """The names of the competing events that do end some row, in alphabetical order."""
        events = np.unique(self.cohort.episodes.event[self.last[self.status == _COMPETING]])
        return sorted(self.cohort.design.graph.event_names(events))

    def column(self, name: str) -> pd.Series:
        """Give each row's value of a covariate, or its "state" or "id"."""
        if name == "id":
            return pd.Series(self.woman, name=name)
        if name == "state":
            state = self.cohort.episodes.state[self.first]
            return pd.Series(pd.Categorical.from_codes(state, self.cohort.design.graph.states))
        assert self.cohort.covariates is not None
        return pd.Series(self.cohort.covariates[name].array.take(self.first), name=name)

    def straddled(self, *, censor_competing: bool = False) -> RiskSet:
        """Prepare rounded ages for a product-limit curve. Exact ages stay as they are.

        With `censor_competing`, as in Kaplan-Meier's curve of one cause, a woman who leaves by a
        competing event is at risk for half of her last unit, like one who is censored.
        """
        cohort = self.cohort
        if self.rounding is None:
            return self
        assert cohort.entry_is_rounded is not None and cohort.exit_is_rounded is not None
        entry_is_rounded = cohort.entry_is_rounded[self.first]
        ages = CentredAges(
            self.entry, self.exit, entry_is_rounded, cohort.exit_is_rounded[self.last]
        )
        if censor_competing:
            ends_in_event = self.happened
        else:
            ends_in_event = self.status != _CENSORED
        source, entry, exit_ = self.rounding.straddled(ages, ends_in_event)
        return replace(self.rows(source), entry=entry, exit=exit_, rounding=None, is_halved=True)

    def tied_within_units(self) -> RiskSet:
        """Put each woman's last rounded exit at the middle of its unit, where it ties with others.

        Centring puts a death later in its year if she had other events in that year. Left so, a
        covariate of those events would seem to act on the order of the deaths.
        """
        if self.rounding is None or not len(self):
            return self
        assert self.cohort.exit_is_rounded is not None
        middle = self.rounding.middle(self.exit)
        moves = (
            self.cohort.exit_is_rounded[self.last] & ~goes_on(self.woman) & (self.entry < middle)
        )
        return replace(self, exit=np.where(moves, middle, self.exit))

    def keywords(self) -> dict[str, Any]:
        """Give `entry`, `weights`, `weight_type` and any `psu`, as every estimator takes them."""
        cohort = self.cohort
        keywords: dict[str, Any] = {
            "entry": self.entry if self.entry.any() else None,
            "weights": self.weights,
            "weight_type": "sampling" if cohort.has_sampling_weights else "frequency",
        }
        if cohort.survey is not None:
            keywords["psu"] = cohort.survey.subset(self.first)
        elif cohort.has_sampling_weights and self.has_repeated_women:
            keywords["psu"] = self.women_as_clusters()
        return keywords

    def women_as_clusters(self) -> SurveyDesign | None:
        """Tie each woman's rows together, so that they do not count as independent."""
        if len(self) < 2 or self.woman[0] == self.woman[-1]:
            return None
        return SurveyDesign.of(psu=self.woman)

    def keywords_by_cause(self, event: str) -> dict[str, Any]:
        """Give the arguments of an estimator of competing risks, with `event` as first cause."""
        return {
            "time": self.exit,
            "cause": self.causes,
            "censored": None,
            "causes": [event, *self.competitors],
            **self.keywords(),
        }

    def with_length(self) -> RiskSet:
        """Give an instant at risk to each event that comes the moment that she is at risk of it.

        So a twin counts, and so does an event at the very origin.
        """
        no_length = self.entry == self.exit
        if not no_length.any() or not self.entry.any():
            return self  # Without entries, the estimators count time zero as at risk.
        episodes = self.cohort.episodes
        instant = _INSTANT * episodes.exit.max()
        follows = (self.first > 0) & (episodes.woman[self.first - 1] == self.woman)
        at_origin = self.exit == self.cohort.design.origin
        entry = np.where(no_length & follows & ~at_origin, self.entry - instant, self.entry)
        exit_ = np.where(no_length & at_origin, self.exit + instant, self.exit)
        return replace(self, entry=entry, exit=exit_).rows(~no_length | (self.status != _CENSORED))


@lru_cache(maxsize=1024)
def statuses_of(graph: StateGraph, endpoint: Endpoint) -> Ints:
    """Tabulate the Status of an episode, by its state and by its event + 1."""
    states, events = np.indices((len(graph.states), len(graph.events)))
    # A move that the graph lacks can only be in a file. It leaves her where she was.
    targets = np.where(np.isin(events, list(graph.endings)), END, states)
    for move, target in graph.moves.items():
        targets[move] = target
    waiting = list(endpoint.states)
    table = np.full((len(graph.states), len(graph.events) + 1), _CENSORED, np.uint8)
    table[:, 1:] = np.where(np.isin(targets, waiting), _WAITING, _COMPETING)
    table[:, [event + 1 for event in endpoint.events]] = _EVENT
    table[~np.isin(states[:, 0], waiting)] = _OUTSIDE
    return table


def _breaks(cohort: Cohort, split_by: Sequence[str]) -> Flags:
    """Flag each episode that cannot share a row with the one before it."""
    if cohort.is_simulated and not split_by:
        return _NO_FLAGS
    episodes = cohort.episodes
    breaks = np.ones(len(episodes.exit), bool)
    breaks[1:] = episodes.entry[1:] != episodes.exit[:-1]
    columns: list[NDArray[Any]] = []
    if cohort.weights is not None:
        columns.append(cohort.weights)
    for name in split_by:
        if name == "state":
            columns.append(episodes.state)
        elif cohort.covariates is not None and name in cohort.covariates:
            columns.append(pd.factorize(cohort.covariates[name])[0])
    for column in columns:
        breaks[1:] |= column[1:] != column[:-1]
    return breaks


def _find_rows(
    episodes: Episodes, statuses: Ints, included: Flags, breaks: Flags, every_occurrence: bool
) -> tuple[Ints, Ints, Ints]:
    """Find each row's first episode, last episode and Status."""
    first, last = np.empty((2, len(episodes.exit) + 1), np.intp)
    status = np.empty(len(first), np.uint8)
    rows = _join_episodes(
        episodes, statuses, included, breaks, every_occurrence, first, last, status
    )
    return first[:rows], last[:rows], status[:rows]


@compiled
def _join_episodes(
    episodes: Episodes,
    statuses: Ints,
    included: Flags,
    breaks: Flags,
    every_occurrence: bool,
    first: Ints,
    last: Ints,
    status: Ints,
) -> int:
    """Join each woman's adjoining episodes at risk into rows, and return how many there are.

    `included` and `breaks` may be empty. Which episodes count is as good as random, so a branch
    on it would often be mispredicted. Instead each episode is written to the open row, and the
    row is closed only if the episode counts and nothing continues it.
    """
    woman = episodes.woman
    rows = np.uintp(0)
    previous = -1
    finished = -1  # The last woman who had the event, and so is followed no further.
    start = 0
    is_open = False
    for episode in range(len(woman)):
        own = statuses[np.uintp(episodes.state[episode]), np.uintp(episodes.event[episode] + 1)]
        counts = (own != _OUTSIDE) & (woman[episode] != finished)
        if not every_occurrence:
            finished = woman[episode] if own == _EVENT else finished
        if len(included):
            counts &= included[episode]
        continues = is_open & counts & (woman[episode] == previous)
        previous = woman[episode]
        if len(breaks):
            continues &= not breaks[episode]
        rows += np.uintp(is_open & (not continues))
        start = start if continues else episode
        first[rows] = start
        last[rows] = episode
        status[rows] = min(own, _CENSORED)
        is_open = counts & (own == _WAITING)
        rows += np.uintp(counts & (not is_open))
    return int(rows) + is_open
