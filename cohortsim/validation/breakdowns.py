"""Further ways to class the time at risk: by her other domains, her counts and her birth cohort.

Each goes by one thing at a time, never by combinations, so that its classes stay few and full.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cohortsim.language import Note
from cohortsim.model.covariates import CountEffect
from cohortsim.model.multistate_model import Model, Risk
from cohortsim.support.arrays import Floats, Ints
from cohortsim.validation.records import Records

_FEWEST_COUNTS = 5


class Breakdown(Protocol):
    """Classes of episodes, in each of which events are set against those expected."""

    @property
    def check(self) -> str:
        """The check that it belongs to. Several may share one."""

    @property
    def table(self) -> str:
        """The name of its table among an event's counts."""

    @property
    def width(self) -> int:
        """The number of classes."""

    def classes(self, records: Records) -> Ints:
        """Find the class of each episode."""

    def describe(self, position: int) -> list[Note]:
        """Put one class into words."""


@dataclass(frozen=True, eq=False)
class ByDomain:
    """Her state in a domain that is not the event's own."""

    domain: int
    states: tuple[str, ...]
    check = "other_domains"

    @property
    def table(self) -> str:
        return f"by_domain_{self.domain}"

    @property
    def width(self) -> int:
        return len(self.states)

    def classes(self, records: Records) -> Ints:
        return records.model.domains.places[:, self.domain].astype(np.intp)[records.state]

    def describe(self, position: int) -> list[Note]:
        return [Note("stratum.state", {"state": self.states[position]})]


@dataclass(frozen=True, eq=False)
class ByCount:
    """Her number of the events that an effect counts, within each row of its factors."""

    effect: CountEffect
    counted: str
    table: str
    check = "counts"

    @property
    def _top(self) -> int:
        """The count from which women share a class. Beyond the last factor, it tests that too."""
        return max(self.effect.highest + 1, _FEWEST_COUNTS)

    @property
    def width(self) -> int:
        return len(self.effect.factors) * (self._top + 1)

    def classes(self, records: Records) -> Ints:
        lives = records.lives
        row = self.effect.row(lives.covariates, lives.size * lives.replicates)
        count = np.minimum(records.count(self.effect.events), self._top)
        return row[lives.episodes.woman].astype(np.intp) * (self._top + 1) + count

    def describe(self, position: int) -> list[Note]:
        row, count = divmod(position, self._top + 1)
        key = {0: "none", 1: "one", self._top: "or_more"}.get(count, "some")
        words = [Note(f"counted.{key}", {"count": count, "event": self.counted})]
        if (covariate := self.effect.covariate) and covariate.levels:
            group = f"{covariate.name}={covariate.levels[row]}"
            words.append(Note("stratum.group", {"group": group}))
        return words


@dataclass(frozen=True, eq=False)
class ByCohort:
    """Her date of birth, between some `edges`."""

    edges: Floats
    check = "birth_cohorts"
    table = "by_cohort"

    @property
    def width(self) -> int:
        return len(self.edges) - 1

    def classes(self, records: Records) -> Ints:
        return self.edges[1:-1].searchsorted(records.born, "right")

    def describe(self, position: int) -> list[Note]:
        return [years_note("born", self.edges[position], self.edges[position + 1])]


def years_note(kind: str, first: float, end: float) -> Note:
    """Name the whole years from the date `first` up to `end`, as years of birth or of events."""
    if end - first == 1:
        return Note(f"found.{kind}_year", {"year": int(first)})
    return Note(f"found.{kind}_years", {"first": int(first), "last": int(end) - 1})


def breakdowns_for(model: Model, risk: Risk) -> list[Breakdown]:
    """List the breakdowns by domain and by count in which to check a risk's event."""
    found: list[Breakdown] = [
        ByDomain(domain, states)
        for domain, states in enumerate(model.domains.by_name.values())
        if domain != model.graph.domain_of[risk.event] and len(states) > 1
    ]
    for number, effect in enumerate(risk.by_count):
        names = [name for name, events in model.totals.items() if set(events) == effect.events]
        counted = " + ".join(names[:1] or model.graph.event_names(effect.events))
        found.append(ByCount(effect, counted, f"by_count_{number}"))
    return found
