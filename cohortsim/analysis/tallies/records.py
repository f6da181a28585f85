"""All that is kept of a set of women in order to estimate from them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cohortsim.analysis.tallies.cells import Tally
from cohortsim.analysis.tallies.reported import as_analysed
from cohortsim.analysis.tallies.steps import Steps, until_first
from cohortsim.errors import CohortsimError
from cohortsim.histories import Episodes, Lives
from cohortsim.model.ages import has_crowded_cells
from cohortsim.model.course import Model
from cohortsim.model.graph import Endpoint
from cohortsim.model.questions import end_of_history, first_of
from cohortsim.support.arrays import Floats

MOST_WOMEN_KEPT = 1_000_000
"""Up to this size each woman's ages are kept; above it, only tallies. Either bounds memory."""
_MOST_WOMEN_IF_CROWDED = 50_000_000


@dataclass(frozen=True, eq=False)
class Record:
    tally: Tally
    kept: Mapping[Endpoint, Sequence[Steps]]
    """Each block's steps, in a cohort that is small enough."""
    first_times: Mapping[Endpoint, Tally]
    """Otherwise, for an event that recurs, a tally of the histories up to its first time."""
    counts: Mapping[str, Floats]
    """By replicate, the sum over women of a count, and of its square."""

    @classmethod
    def of(cls, model: Model, episodes: Episodes, lives: Lives, cohort_size: int) -> Record:
        shape = lives.size, lives.replicates
        tally = Tally.of(model, episodes, *shape, whole=model.observation.entry is None)
        kept, first_times = {}, {}
        if keeps_ages(model, cohort_size):
            kept = {q: [Steps.of(model, q, episodes, *shape)] for q in questions_of(model)}
        else:
            for event in filter(model.recurs, range(len(model.events))):
                early = episodes.rows(until_first(episodes, event))
                first_times[first_of(model, event)] = Tally.of(model, early, *shape, whole=False)
        counts = {}
        for name, events in model.counts.items():
            women = episodes.woman[np.isin(episodes.event, events)]
            each = np.bincount(women, minlength=lives.size * lives.replicates).reshape(shape[::-1])
            counts[name] = np.array([each.sum(axis=1), (each**2).sum(axis=1)], float)
        return cls(tally, kept, first_times, counts)

    def __add__(self, other: Record) -> Record:
        return Record(
            self.tally + other.tally,
            {question: [*steps, *other.kept[question]] for question, steps in self.kept.items()},
            {q: tally + other.first_times[q] for q, tally in self.first_times.items()},
            {name: sums + other.counts[name] for name, sums in self.counts.items()},
        )

    @cached_property
    def steps(self) -> dict[Endpoint, Steps]:
        """Each question's steps, sorted."""
        return {
            question: Steps.joined(self.kept[question])
            if self.kept
            else Steps.spread(self.first_times.get(question, self.tally), question)
            for question in questions_of(self.tally.model)
        }


def keeps_ages(model: Model, size: int) -> bool:
    """Whether a cohort's curves come from each woman's ages, and not from tallies."""
    if size <= MOST_WOMEN_KEPT:
        return True
    if not has_crowded_cells(model):
        return False
    if size > _MOST_WOMEN_IF_CROWDED:
        raise CohortsimError(
            "Some events of this scenario are too quick, or lives too long, for tallies by age, "
            f"so the limit is {_MOST_WOMEN_IF_CROWDED:,} women. Use fewer, or a sweep."
        )
    return True


def questions_of(model: Model) -> list[Endpoint]:
    firsts = (first_of(model, event) for event in range(len(model.events)))
    return list(dict.fromkeys([end_of_history(model), *firsts]))


def records_of(model: Model, lives: Lives, cohort_size: int) -> Iterator[tuple[str | None, Record]]:
    """The record of all the women, under None, and of each group, at the ages reported."""
    episodes = as_analysed(model, lives)
    yield None, Record.of(model, episodes, lives, cohort_size)
    if model.by:
        group = model.group_of(lives.covariates)[episodes.woman]
        for number, label in enumerate(model.groups):
            yield label, Record.of(model, episodes.rows(group == number), lives, cohort_size)
