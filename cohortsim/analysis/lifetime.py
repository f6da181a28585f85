"""What women gather over their lives: years in each state, numbers of events, and present values.

If every history is whole, these are plain means. Otherwise they come from `sullivan.py`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from cohortsim.analysis.amounts import amounts_of, waits_within_windows
from cohortsim.analysis.cohort import Cohort
from cohortsim.analysis.design import Design
from cohortsim.analysis.sullivan import Sullivan
from cohortsim.analysis.tallies.cells import Tally
from cohortsim.analysis.tallies.moments import Moments
from cohortsim.analysis.tallies.steps import Steps
from cohortsim.histories import is_her_first
from cohortsim.model.graph import Endpoint
from cohortsim.support.arrays import Flags, Floats

Influences: TypeAlias = Callable[[Cohort], Iterator[Floats]]
"""Yields, for each of some estimates, the influence of each episode of a block of women."""


class SecondLook(Protocol):
    """Goes through one replicate's women again, and adds up a `moment` of their influences."""

    def __call__(
        self,
        replicate: int,
        influences: Influences,
        moment: Callable[[Cohort, Floats], float] = Cohort.variance,
    ) -> Floats: ...


class Mean(NamedTuple):
    """An estimate and its variance, by replicate and then by state, count or value."""

    value: Floats
    variance: Floats


@dataclass(frozen=True, eq=False)
class LifetimeMeans:
    """Means over women, with a column for each of the design's states, counts or values."""

    years: Mean
    counts: Mean
    ages: Mean
    """The mean age over all the events of each count."""
    values: Mean
    third_moments: Floats
    """Those of the estimates of `values`, which a few large payments can make very skewed."""
    unseen_share: Floats
    """By replicate, the share of the years lived that falls at ages where nobody is observed."""
    waits: Mapping[Endpoint, Mean] = field(default_factory=dict)
    """The mean length of each of `waits_within_windows`, by replicate."""


def mean_of(sums: Floats, women: Floats) -> Mean:
    """Find a mean over women. The last axis of `sums` starts with the sum and that of squares."""
    total, squares = sums[..., 0], sums[..., 1]
    return Mean(total / women, (squares / women - (total / women) ** 2) / women)


def mean_age_of(counts: Floats) -> Mean:
    """Find the mean age over all of some events, from sums such as those of `Moments.counts`."""
    number, number_squares, ages, age_squares, products = np.moveaxis(counts, -1, 0)
    mean_age = ages / number
    # A ratio of two sums varies as the sum of each woman's (ages - mean age x number) does.
    spread = age_squares - 2 * mean_age * products + mean_age**2 * number_squares
    return Mean(mean_age, spread / number**2)


def plain_means(
    design: Design, moments: Moments, women: Callable[[Endpoint], Floats]
) -> LifetimeMeans:
    """Find the means of whole histories. `women` counts those who wait for an endpoint."""
    everyone = women(design.graph.end_of_history)[:, None]
    of_values = moments.amounts[:, : len(design.values)]
    value, squares, cubes = np.moveaxis(of_values, -1, 0) / everyone
    return LifetimeMeans(
        years=mean_of(moments.years, everyone),
        counts=mean_of(moments.counts, everyone),
        ages=mean_age_of(moments.counts),
        values=mean_of(of_values, everyone),
        third_moments=(cubes - 3 * value * squares + 2 * value**3) / everyone**2,
        unseen_share=np.zeros(len(everyone)),
        waits={
            endpoint: mean_of(moments.amounts[:, position], women(endpoint))
            for position, endpoint in enumerate(waits_within_windows(design), len(design.values))
        },
    )


def weighted_means(cohort: Cohort) -> LifetimeMeans:
    """Find the means of one replicate's whole histories, with weights or a survey's clusters."""
    cohort = cohort.counted
    design = cohort.design
    woman, state, entry, exit_, event = cohort.episodes
    weights = cohort.episode_weights
    is_first = is_her_first(woman)

    def ratio(gathered: Floats | Flags, per: Flags = is_first) -> tuple[float, float, float]:
        """Divide two weighted sums. Give also the ratio's variance and third moment."""
        value = (weights @ gathered) / (weights @ per)
        influence = weights * (gathered - value * per) / (weights @ per)
        return float(value), cohort.variance(influence), cohort.third_moment(influence)

    def side_by_side(ratios: Sequence[tuple[float, float, float]]) -> Mean:
        value, variance, _ = np.reshape(ratios, (-1, 3)).T
        return Mean(value[None], variance[None])

    years = [ratio((exit_ - entry) * cohort.is_in(each)) for each in range(len(design.states))]
    counted = [np.isin(event, events) for events in design.counts.values()]
    amounts = amounts_of(cohort)
    values = [ratio(next(amounts)) for _ in design.values]
    waits = {}
    for endpoint, lengths in zip(waits_within_windows(design), amounts, strict=True):
        length, variance, _ = ratio(lengths, is_first & np.isin(state, list(endpoint.states)))
        waits[endpoint] = Mean(np.array([length]), np.array([variance]))
    return LifetimeMeans(
        years=side_by_side(years),
        counts=side_by_side([ratio(happened) for happened in counted]),
        ages=side_by_side([ratio(exit_ * happened, happened) for happened in counted]),
        values=side_by_side(values),
        third_moments=np.array([[third for _, _, third in values]]),
        unseen_share=np.zeros(1),
        waits=waits,
    )


def sullivan_means(
    design: Design, tally: Tally, payments: Floats, steps: Steps, second_look: SecondLook
) -> LifetimeMeans:
    """Find the means of histories that may be cut short, or weighted.

    Args:
        design: Their design.
        tally: Their episodes, by cell of age.
        payments: Their `tally_payments`.
        steps: Their entries, and the ends of their histories.
        second_look: Turns influences into variances.
    """
    replicates = len(tally.exits)
    ends = np.cumsum([len(design.states), *[len(design.counts)] * 2, len(design.values)])
    estimates, variances = np.full((2, replicates, ends[-1]), np.nan)
    third_moments = np.full((replicates, len(design.values)), np.nan)
    unseen = np.ones(replicates)
    for replicate in range(replicates):
        # Survivors alone say nothing of the years lived, so no time is spent on them.
        if design.survivors_of or not tally.exposure[replicate].any():
            continue
        method = Sullivan(design, tally, payments, steps.risk_table(replicate), replicate)
        estimates[replicate] = method.estimates
        variances[replicate] = second_look(replicate, method.influences)
        unseen[replicate] = method.unseen_share
        if design.values:
            third_moments[replicate] = second_look(
                replicate, method.influences_on_values, Cohort.third_moment
            )
    columns = np.split(np.arange(ends[-1]), ends[:-1])
    years, counts, ages, values = (Mean(estimates[:, own], variances[:, own]) for own in columns)
    return LifetimeMeans(years, counts, ages, values, third_moments, unseen)
