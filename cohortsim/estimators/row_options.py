"""How an estimator's rows were observed: the keywords that all estimators of rows share."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace

from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError
from cohortsim.estimators.inputs import Sample, as_amounts, as_causes, as_flags, observed
from cohortsim.estimators.survey import Clusters, as_design


@dataclass(frozen=True, eq=False)
class RowOptions:
    """The keywords as the user gave them. `kaplan_meier` explains each."""

    entry: ArrayLike | None = None
    weights: ArrayLike | None = None
    weight_type: str = "frequency"
    psu: Clusters = None
    survey_strata: ArrayLike | None = None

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
        sample = observed(replace(exits, design=design), self.entry, self.weights, self.weight_type)
        if sample.design is not None:
            sample.design.warn_if_few_clusters()
        return sample
