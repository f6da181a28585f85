"""All that validation keeps of a block of lives, and the verdict that it gives.

This is the way into validation for runs, sweeps and histories from elsewhere:

    plan = plan_for(model, size)
    evidence = Evidence.of(plan, first_block) + Evidence.of(plan, second_block)
    evidence.verdict(alpha)
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from cohortsim.analysis.tallies.cells import Tally
from cohortsim.histories import Lives
from cohortsim.support.arrays import Floats
from cohortsim.validation.counts import EventCounts
from cohortsim.validation.judging import all_evidence, judge, overall_p_values, own_evidence_of
from cohortsim.validation.plan import Plan
from cohortsim.validation.verdict import Validation


@dataclass(frozen=True, eq=False)
class Evidence:
    """What was observed and what the model expects, in each of some replicates.

    Its size does not depend on the number of women.
    """

    plan: Plan
    replicates: int
    events: Mapping[int, EventCounts]
    """The counts of each event that can be checked."""

    @classmethod
    def of(cls, plan: Plan, lives: Lives, tally: Tally | None = None) -> Evidence:
        """Gather the evidence of a block of lives, which may hold many replicates.

        Pass the `tally` of the same lives, at their unrounded ages, if there is one already.
        """
        if tally is None:
            tally = Tally.of(plan.model, lives.episodes, lives.size, lives.replicates, whole=False)
        return cls(plan, lives.replicates, all_evidence(plan, own_evidence_of(plan, lives), tally))

    def __add__(self, other: Evidence) -> Evidence:
        """The evidence of two blocks of women from the same replicates."""
        events = {event: counts + other.events[event] for event, counts in self.events.items()}
        return Evidence(self.plan, self.replicates, events)

    @classmethod
    def stacked(cls, parts: Sequence[Evidence]) -> Evidence:
        """The replicates of all the parts, in order."""
        events = {
            event: EventCounts.stacked([part.events[event] for part in parts])
            for event in parts[0].events
        }
        return cls(parts[0].plan, sum(part.replicates for part in parts), events)

    def by_age(self, event: int) -> Floats | None:
        """An event's observed and expected counts, each by replicate and interval of `age_grid`.

        None if the event cannot be checked.
        """
        if event not in self.events:
            return None
        return self.events[event].by_age

    def p_values(self) -> Floats:
        """Each replicate's p-value over all the checks, or NaN where none could be made."""
        return overall_p_values(self.events, self.replicates)

    def verdict(self, alpha: float) -> Validation:
        """The verdict on the first replicate, at the false-alarm rate `alpha`."""
        return judge(self.plan, self.events, alpha)
