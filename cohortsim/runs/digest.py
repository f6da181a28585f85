"""What is kept of each block of lives, so that the lives themselves can go."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from cohortsim.analysis.tallies.cells import Tally
from cohortsim.analysis.tallies.measures import measures_of
from cohortsim.analysis.tallies.records import Record, records_of
from cohortsim.histories import Lives
from cohortsim.model.questions import in_group
from cohortsim.support.arrays import Floats
from cohortsim.validation.evidence import Evidence
from cohortsim.validation.plan import Plan


@dataclass(frozen=True, eq=False)
class Digest:
    """Digests of the blocks of one cohort add up. Every result has an axis of replicates."""

    plan: Plan
    records: Mapping[str | None, Record]
    """At the ages reported: for all women, under None, and for each group."""
    unrounded: Tally | None
    """Validation uses the ages before any rounding."""
    evidence: Evidence

    @classmethod
    def of(cls, plan: Plan, lives: Lives, cohort_size: int) -> Digest:
        model, unrounded = plan.model, None
        if model.observation.units_per_year:
            unrounded = Tally.of(model, lives.episodes, lives.size, lives.replicates, whole=False)
        records = dict(records_of(model, lives, cohort_size))
        evidence = Evidence.of(plan, lives, unrounded or records[None].tally)
        return cls(plan, records, unrounded, evidence)

    def __add__(self, other: Digest) -> Digest:
        return Digest(
            self.plan,
            {group: record + other.records[group] for group, record in self.records.items()},
            self.unrounded and other.unrounded and self.unrounded + other.unrounded,
            self.evidence + other.evidence,
        )

    @property
    def exact_tally(self) -> Tally:
        return self.unrounded or self.records[None].tally

    def measures(self) -> dict[str, Floats]:
        """For each measure: estimate, se, lower and upper, each by replicate."""
        return {
            in_group(name, group): values
            for group, record in self.records.items()
            for name, values in measures_of(record).items()
        }
