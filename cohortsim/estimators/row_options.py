"""How an estimator's rows were observed: the keywords that all estimators of rows share."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError, warn
from cohortsim.estimators.cautions import CompletedAgesWarning
from cohortsim.estimators.inputs import (
    Sample,
    as_amounts,
    as_causes,
    as_flags,
    observed,
    position_of,
    refuse_rows,
)
from cohortsim.estimators.rounding import RULES, CentredAges, Rounding, is_whole
from cohortsim.estimators.survey import Clusters, as_design
from cohortsim.language import Note
from cohortsim.support.arrays import Flags, Floats

ROUNDED = ("years", "months", "no")


@dataclass(frozen=True, eq=False)
class RowOptions:
    """The keywords as the user gave them. `kaplan_meier` explains each.

    The samples that they make have any rounded ages centred. That suits rates and tests; a
    product-limit curve needs the sample to go through `straddled` too.
    """

    entry: ArrayLike | None = None
    weights: ArrayLike | None = None
    weight_type: str = "frequency"
    psu: Clusters = None
    survey_strata: ArrayLike | None = None
    rounded: str | None = None
    rounding: str | Rounding | None = None  # A Rounding is that of a larger sample.

    def event_sample(self, time: ArrayLike, event: ArrayLike) -> Sample:
        """The checked rows of a study of one kind of event."""
        exits = as_amounts(time, "time")
        return self.applied_to(Sample(exits, as_flags(event, rows=len(exits))))

    def cause_sample(
        self,
        time: ArrayLike,
        cause: ArrayLike,
        censored: Hashable,
        causes: Iterable[Hashable] | None,
    ) -> Sample:
        """The checked rows of a study of competing causes."""
        exits = as_amounts(time, "time")
        status, labels = as_causes(cause, censored=censored, causes=causes, rows=len(exits))
        return self.applied_to(Sample(exits, status, labels))

    def applied_to(self, exits: Sample) -> Sample:
        """A sample that has only `exits` so far, with its entries, weights and design."""
        design = as_design(self.psu, self.survey_strata, rows=len(exits))
        counts = self.weights is not None and self.weight_type == "frequency"
        if counts and self.psu is None and design is not None:
            raise CohortsimError(
                "With survey_strata and no psu, each row is one sampled unit, so its weight "
                "cannot be a count of rows. Pass weight_type='sampling', or repeat the rows."
            )
        sample = replace(exits, design=design)
        entry = self.entry
        if self.has_rounded_ages:
            sample = self._centred(sample)
            entry = sample.entry
        sample = observed(sample, entry, self.weights, self.weight_type)
        if sample.design is not None:
            sample.design.warn_if_few_clusters()
        return sample

    @property
    def has_rounded_ages(self) -> bool:
        """Whether `rounded` or `rounding` says so."""
        if isinstance(self.rounding, Rounding):
            return True
        if self.rounded is not None:
            position_of(self.rounded, ROUNDED, "value of rounded")
        if self.rounding is not None:
            position_of(self.rounding, tuple(RULES), "value of rounding")
            if self.rounded == "no":
                raise CohortsimError("rounding has no effect with rounded='no'. Remove one.")
        return self.rounded in ("years", "months") or self.rounding is not None

    def rounding_of(self, entry: Floats, time: Floats, censored: Flags, used: Flags) -> Rounding:
        """How these reported ages were rounded. Only the rows that are `used` have a say."""
        if isinstance(self.rounding, Rounding):
            return self.rounding
        events = used & ~censored
        unit = self.rounded
        if unit is None:
            if is_whole(time[events], "years").all():
                unit = "years"
            else:
                unit = "months"
        remedy = "Give the ages in years, or drop rounded= and rounding= if they are exact."
        broken = events & ~is_whole(time, unit)
        refuse_rows(broken, time, "time", f"is not a whole number of {unit}", remedy)
        if not used.any():
            raise CohortsimError("There are no rows with time at risk and a weight above zero.")
        rule = self.rounding or "down"
        return Rounding.inferred(unit, rule, entry[used], time[used], censored[used])

    def row_weights(self, rows: int) -> Floats:
        """The checked weights, which are ones if none were given."""
        if self.weights is None:
            return np.ones(rows)
        return as_amounts(self.weights, "weights", rows=rows)

    def warn_of_completed_ages(self, sample: Sample, closed: str) -> None:
        """Intervals closed on the left suggest completed years, but do not give them exposure."""
        events = sample.time[sample.status > 0]
        undeclared = self.rounded is None and self.rounding is None
        if undeclared and closed == "left" and len(events) and not (events % 1).any():
            warn(CompletedAgesWarning(Note("estimator_caution.completed_ages")))

    def _centred(self, exits: Sample) -> Sample:
        """The rows, with each rounded age where it lay on average."""
        rows = len(exits)
        time, censored = exits.time, exits.status == 0
        if self.entry is None:
            entry = np.zeros(rows)
        else:
            entry = as_amounts(self.entry, "entry", rows=rows)
        refuse_rows(entry > time, entry, "entry", "is after the exit time", "Are they swapped?")
        rounding = self.rounding_of(entry, time, censored, self.row_weights(rows) > 0)
        if exits.person is None:
            ages = rounding.centred(entry, time, censored)
        else:
            order = np.lexsort((censored, time, entry, exits.person))
            ages = rounding.centred(entry[order], time[order], censored[order], exits.person[order])
            as_given = np.argsort(order)
            ages = CentredAges._make(column[as_given] for column in ages)
        return replace(
            exits,
            time=ages.exit,
            entry=None if self.entry is None else ages.entry,
            rounding=rounding,
            is_rounded=np.column_stack([ages.entry_is_rounded, ages.exit_is_rounded]),
        )


def straddled(sample: Sample, cause: int | None = None) -> Sample:
    """Halve rows of rounded ages for a product-limit curve. Exact ages stay as they are.

    Args:
        sample: Rows whose ages are centred.
        cause: The one cause, numbered from 1, that the curve counts. By default it counts all.
    """
    if sample.rounding is None or sample.is_rounded is None:
        return sample
    if sample.entry is None:
        entry = np.zeros(len(sample))
    else:
        entry = sample.entry
    ages = CentredAges(entry, sample.time, *sample.is_rounded.T)
    if cause is None:
        counted = sample.status > 0
    else:
        counted = sample.status == cause
    halves = sample.rounding.straddled(ages, counted)
    return replace(
        sample.subset(halves.source),
        time=halves.exit,
        entry=None if sample.entry is None else halves.entry,
        weights=sample.row_weights[halves.source] / 2,
        kept=np.ones(len(sample), dtype=bool) if sample.kept is None else sample.kept,
        person=halves.source,
        halved_from=halves.source,
        is_rounded=None,
    )
