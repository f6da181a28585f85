"""Histories made ready for analysis, whether an engine wrote them or a survey."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from cohortsim.analysis.design import Design, design_of
from cohortsim.estimators.risk_table import sums_by
from cohortsim.estimators.survey import SurveyDesign
from cohortsim.histories import CENSORED, Episodes, Lives, goes_on, is_her_first
from cohortsim.model.multistate_model import Model
from cohortsim.support.arrays import Flags, Floats, Ints


@dataclass(frozen=True, eq=False)
class Cohort:
    """The episodes of `size` women in each of `replicates`, with their design.

    Women are numbered from 0, one replicate after another. Every array has an entry for each
    episode. Rounded ages are already centred.
    """

    design: Design
    episodes: Episodes
    size: int
    replicates: int = 1
    entry_is_rounded: Flags | None = None
    exit_is_rounded: Flags | None = None
    group: Ints | None = None
    """A position in `design.groups`."""
    weights: Floats | None = None
    has_sampling_weights: bool = False
    """Otherwise a weight counts identical women."""
    survey: SurveyDesign | None = None
    covariates: pd.DataFrame | None = None
    interview: Floats | None = None
    """Her age at a survey's interview, as reported."""
    included: Flags | None = None
    """The episodes that count, if not all. The others still tell what she has been through."""
    is_simulated: bool = False
    """Then no history has a gap, and all start as the design says, which saves looking."""

    @classmethod
    def of_lives(cls, model: Model, lives: Lives) -> Cohort:
        """Take a block of simulated lives at the ages that their study reports."""
        reported = lives.episodes._replace(
            entry=model.observation.completed(lives.episodes.entry),
            exit=model.observation.completed(lives.episodes.exit),
        )
        group = None
        if model.by:
            group = model.group_of(lives.covariates)[reported.woman]
        cohort = cls(
            design_of(model), reported, lives.size, lives.replicates, group=group, is_simulated=True
        )
        return cohort.centred()

    def centred(self) -> Cohort:
        """Move reported ages to where they lay on average, if the design rounds them."""
        rounding = self.design.rounding
        if rounding is None:
            return self
        woman, _, entry, exit_, event = self.episodes
        ages = rounding.centred(entry, exit_, event == CENSORED, woman)
        return replace(
            self,
            episodes=self.episodes._replace(entry=ages.entry, exit=ages.exit),
            entry_is_rounded=ages.entry_is_rounded,
            exit_is_rounded=ages.exit_is_rounded,
        )

    def stopped_at(self, age: float) -> Cohort:
        """Cut the histories as if observation had stopped at `age`."""
        beyond = self.episodes.exit > age
        episodes = self.episodes._replace(
            exit=np.minimum(self.episodes.exit, age),
            event=np.where(beyond, CENSORED, self.episodes.event).astype(self.episodes.event.dtype),
        )
        cut = replace(self, design=self.design.stopped_at(age), episodes=episodes)
        if self.exit_is_rounded is not None:
            cut = replace(cut, exit_is_rounded=self.exit_is_rounded & ~beyond)
        return cut.rows((episodes.entry < age) | ~beyond)

    def only(self, group: int | None) -> Cohort:
        """Count only the episodes of one of the design's groups, or all of them for None."""
        if group is None:
            return self
        included = np.asarray(self.group == group)
        return replace(self, design=self.design.within_groups, included=included)

    def padded(self) -> Cohort:
        """Stretch each woman's own window, if she has one, from the origin to the horizon.

        Nothing happens to her in the added ages. So a cumulative incidence is the share of all the
        women who have had the event within their windows.
        """
        design = self.design
        if design.windows is None:
            return self
        woman, _, entry, exit_, event = self.episodes
        entry = np.where(is_her_first(woman), design.origin, entry)
        if design.windows.until_year:
            exit_ = np.where(~goes_on(woman) & (event == CENSORED), design.horizon, exit_)
        return replace(self, episodes=self.episodes._replace(entry=entry, exit=exit_))

    def in_parts(self) -> Cohort:
        """Take each woman as at risk only within her own window, as a life table does."""
        return replace(self, design=self.design.in_parts)

    def is_in(self, state: int) -> Flags:
        """Flag the episodes that are spent in one of the design's `states`."""
        holds_it: Flags = (self.design.graph.domains.members == state).any(axis=1)
        return holds_it[self.episodes.state]

    def replicate(self, number: int) -> Cohort:
        """Take one replicate out of several."""
        if self.replicates == 1:
            return self
        first, stop = self.episodes.woman.searchsorted(self.size * np.array([number, number + 1]))
        own = self.rows(slice(first, stop))
        episodes = own.episodes._replace(woman=own.episodes.woman - number * self.size)
        return replace(own, episodes=episodes, replicates=1)

    def rows(self, which: Flags | slice) -> Cohort:
        """Keep some episodes and drop the rest."""
        changes = {}
        for name in (
            "entry_is_rounded",
            "exit_is_rounded",
            "group",
            "weights",
            "interview",
            "included",
        ):
            if (values := getattr(self, name)) is not None:
                changes[name] = values[which]
        if self.survey is not None:
            changes["survey"] = self.survey.subset(np.arange(len(self.survey))[which])
        if self.covariates is not None:
            changes["covariates"] = self.covariates.iloc[which]
        return replace(self, episodes=self.episodes.rows(which), **changes)

    @property
    def counted(self) -> Cohort:
        """The included episodes alone, for sums to which a woman's past does not matter."""
        if self.included is None:
            return self  # Not cached: a block that held itself would stay in memory.
        return self._included_rows

    @cached_property
    def _included_rows(self) -> Cohort:
        assert self.included is not None
        return replace(self.rows(self.included), included=None)

    @property
    def episode_weights(self) -> Floats:
        """Each episode's weight, which is 1 if there are none."""
        if self.weights is None:
            return np.ones(len(self.episodes.exit))
        return self.weights

    @property
    def is_linearised(self) -> bool:
        """Whether errors must allow for sampling weights or a survey's clusters."""
        return self.has_sampling_weights or self.survey is not None

    def variance(self, influence: Floats) -> float:
        """Find an estimate's variance from each episode's influence on it, times its weight."""
        if self.survey is not None:
            return self.survey.variance(influence)
        return self._sum_of_powers(influence, 2)

    def third_moment(self, influence: Floats) -> float:
        """Find an estimate's third central moment in the same way, but ignoring any clusters."""
        return self._sum_of_powers(influence, 3)

    def _sum_of_powers(self, influence: Floats, power: int) -> float:
        woman = self.episodes.woman
        powers = sums_by(woman, influence, self.size) ** power
        if self.weights is not None and not self.has_sampling_weights:
            # A history that stands for w women adds w terms, each of one woman's influence.
            copies = np.ones(self.size)
            copies[woman] = self.weights
            powers /= copies ** (power - 1)
        return float(powers.sum())

    def table(self) -> pd.DataFrame:
        """List the episodes with states and events by name, and then any covariates."""
        graph = self.design.graph
        columns = {
            "id": self.episodes.woman,
            "state": pd.Categorical.from_codes(self.episodes.state, graph.states),
            "entry": self.episodes.entry,
            "exit": self.episodes.exit,
            "event": pd.Categorical.from_codes(self.episodes.event, graph.events),
        }
        if self.covariates is not None:
            columns |= {name: values.array for name, values in self.covariates.items()}
        return pd.DataFrame(columns, copy=False)
