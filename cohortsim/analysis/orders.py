"""Results by birth order: the chance of a k-th birth, progression, median ages and intervals.

The same serves any event that repeats, and any total of events.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from cohortsim.analysis import waiting_times
from cohortsim.analysis.cohort import Cohort
from cohortsim.analysis.cohort_statistics import CohortStatistics
from cohortsim.analysis.curves import Wait
from cohortsim.analysis.design import Design
from cohortsim.analysis.influence import Influence
from cohortsim.analysis.intervals import FIELDS, Estimate, share_interval
from cohortsim.analysis.risk_sets import RiskSet, statuses_of
from cohortsim.analysis.tallies.collecting import StepCollector
from cohortsim.analysis.tallies.steps import Steps
from cohortsim.estimators.cautions import FewClustersWarning
from cohortsim.estimators.rounding import Rounding
from cohortsim.estimators.survey import FEWEST_DEGREES_OF_FREEDOM
from cohortsim.histories import goes_on, is_her_first
from cohortsim.model.graph import Endpoint, Status
from cohortsim.support.arrays import Floats, Ints

MOST_ORDERS = 20
COLUMNS = ("event", "order", "measure", *FIELDS)


def has_orders(design: Design) -> bool:
    """Whether anything is counted, and each woman's count is known from its beginning."""
    return bool(design.counts_by_order) and not (design.enters_late or design.is_staggered)


@dataclass(frozen=True, eq=False)
class BirthIntervals:
    """A block of women's histories, cut at each event of a count.

    A closed interval ends in an event. Each woman's last interval is open: it ends when she is
    censored, or can have no more.
    """

    rows: RiskSet
    """Each interval, from the event before it or from the origin."""
    order: Ints
    """The order of the event that closes it, or that would have."""

    @classmethod
    def of(cls, cohort: Cohort, events: tuple[int, ...]) -> BirthIntervals:
        """Cut histories that are seen from their start."""
        graph = cohort.design.graph
        woman, state, _, exit_, event = cohort.episodes
        waiting = graph.first_of(events).states
        # Her wait ends at a move out of the waiting states, even one that is counted.
        status = statuses_of(graph, Endpoint(frozenset(), waiting))[state, event + 1]
        is_her_last = ~goes_on(woman)
        opens = (status < Status.WAITING) | (is_her_last & (status == Status.WAITING))
        closes = np.isin(event, events)

        # An episode can close one interval, and also end the open one that follows it.
        position = np.flatnonzero(np.column_stack([closes, opens]))
        episode = position // 2
        is_closed = position % 2 == 0
        follows = ~is_her_first(woman[episode])
        first_row = np.maximum.accumulate(np.where(follows, 0, np.arange(len(episode))))
        order = np.arange(len(episode)) - first_row + 1
        start = np.where(follows, np.roll(exit_[episode], 1), cohort.design.origin)
        ending = np.where(is_closed, Status.EVENT, np.minimum(status[episode], Status.CENSORED))
        rounding = cohort.design.rounding
        rows = RiskSet(
            cohort, episode, episode, start, exit_[episode], ending.astype(np.uint8), rounding
        )
        return cls(rows, order)

    @cached_property
    def _by_age(self) -> RiskSet:
        """The same rows, each at risk from the origin."""
        origin = np.full(len(self.rows), self.rows.cohort.design.origin)
        cohort = self.rows.cohort
        exit_ = cohort.padded().episodes.exit[self.rows.last]
        if cohort.entry_is_rounded is not None:
            cohort = replace(cohort, entry_is_rounded=np.zeros_like(cohort.entry_is_rounded))
        return replace(self.rows, cohort=cohort, entry=origin, exit=exit_)

    def waiting_for(self, order: int) -> RiskSet:
        """Follow each woman from the origin until her event of this order."""
        happened = self.rows.happened
        rows = self._by_age.rows(np.where(happened, self.order == order, self.order <= order))
        return rows.with_length()

    def since_the_last(self, order: int) -> RiskSet:
        """Follow each woman from her event of the order before, by the time since then."""
        return self._by_duration.rows(self.order == order)

    @cached_property
    def _by_duration(self) -> RiskSet:
        cohort = self.rows.cohort
        design = _in_duration(cohort.design)
        years = self.rows.exit - self.rows.entry
        cohort = replace(cohort, design=design, is_simulated=True)
        if design.rounding:
            years = design.rounding.within_unit(years, 0.5)
            everywhere = np.ones(len(cohort.episodes.exit), bool)
            cohort = replace(cohort, entry_is_rounded=~everywhere, exit_is_rounded=everywhere)
        entry = np.zeros(len(years))
        return replace(self.rows, cohort=cohort, entry=entry, exit=years, rounding=design.rounding)

    def steps(self) -> dict[tuple[str, int], Steps]:
        """List the steps of each order: its events, its open intervals' ends, and its lengths."""
        # Sort once, by order and then with the closed intervals first, and take slices.
        classes = (2 * np.minimum(self.order, MOST_ORDERS + 1) + ~self.rows.happened).astype(
            np.uint8
        )
        in_order = classes.argsort(kind="stable")
        bounds = np.append(0, np.bincount(classes, minlength=2 * MOST_ORDERS + 2).cumsum())
        by_age = self._by_age.rows(in_order)
        by_duration = self._by_duration.rows(in_order)
        found = {}
        for order in range(1, min(self.order.max(initial=0), MOST_ORDERS) + 1):
            first, first_open, stop = bounds[2 * order : 2 * order + 3]
            found["closed", order] = Steps.of(by_age.rows(slice(first, first_open)))
            found["open", order] = Steps.of(by_age.rows(slice(first_open, stop)))
            if order > 1:
                found["lengths", order] = Steps.of(by_duration.rows(slice(first, stop)))
        return found


def _in_duration(design: Design) -> Design:
    """The design of times since an event. A difference of rounded ages errs on neither side."""
    rounding = None
    if design.rounding:
        rounding = Rounding(design.rounding.unit, "nearest")
    return replace(design, origin=0.0, rounding=rounding, hazard_bounds=None, windows=None)


OrderSteps = Mapping[tuple[str, str, int], Steps]


def order_steps(cohort: Cohort) -> OrderSteps:
    """Work out what `OrderSums` keeps of a block of women."""
    if not has_orders(cohort.design):
        return {}
    return {
        (name, *key): steps
        for name, events in cohort.design.counts_by_order.items()
        for key, steps in BirthIntervals.of(cohort, events).steps().items()
    }


class OrderSums:
    """The running sums, by order, of a cohort of `size` women."""

    def __init__(self, design: Design, size: int) -> None:
        self._design = design
        self._size = size
        self._steps: dict[tuple[str, str, int], StepCollector] = {}

    def add(self, block: OrderSteps) -> None:
        """Take in the next block."""
        for key, steps in block.items():
            if key not in self._steps:
                of_durations = key[1] == "lengths"
                self._steps[key] = StepCollector(
                    self._design, self._size, of_durations=of_durations
                )
            self._steps[key].add(steps)

    def estimates(self, women: CohortStatistics) -> dict[tuple[str, int, str], Estimate]:
        """Estimate each (count, order, measure), up to the highest order that anyone reached."""
        found = {}
        with np.errstate(divide="ignore", invalid="ignore"):
            for name, events in self._design.counts_by_order.items():
                for (order, measure), estimate in self._of_count(women, name, events):
                    found[name, order, measure] = _if_identified(
                        estimate, self._design, events, order, measure
                    )
        return found

    def _of_count(
        self, women: CohortStatistics, name: str, events: tuple[int, ...]
    ) -> Iterator[tuple[tuple[int, str], Estimate]]:
        design = self._design
        intervals = None
        if women.cohort:
            intervals = BirthIntervals.of(women.cohort, events)
        waits = []
        for order in range(1, MOST_ORDERS + 1):
            if (name, "closed", order) not in self._steps:
                break
            stopped_sooner = [self._steps[name, "open", lower] for lower in range(1, order + 1)]
            steps = self._steps[name, "closed", order].steps(stopped_sooner)
            rows = None
            if intervals:
                rows = intervals.waiting_for(order)
            wait = Wait(
                design,
                women.settings,
                frozenset(events),
                steps,
                rows,
                design.horizon,
                design.origin,
                needs_means=False,
            )
            if order > 1 and not wait.summary.events[0] > 0:
                break
            waits.append(wait)

        progressions = _progressions(women, events, waits)
        for order, wait in enumerate(waits, 1):
            yield (order, "probability"), waiting_times.crude_probability(wait)
            before = None
            if intervals and order > 1:
                before = intervals.since_the_last(order)
            is_thin = before is not None and _lies_in_few_clusters(before)
            yield (order, "progression"), progressions[order - 1].no_interval_if(is_thin, "too_few")
            yield (order, "median_age"), waiting_times.median(wait)
            if order > 1:
                steps = self._steps[name, "lengths", order].steps()
                gap = Wait(
                    _in_duration(design),
                    women.settings,
                    frozenset(events),
                    steps,
                    before,
                    needs_means=False,
                    needs_probability=False,
                )
                interval = _median_interval(gap).no_interval_if(is_thin, "too_few")
                yield (order, "median_interval"), interval


def _lies_in_few_clusters(rows: RiskSet) -> bool:
    """Whether a survey has clusters enough for an interval, but these rows of it do not."""
    survey = rows.cohort.survey
    if survey is None:
        return False
    own = survey.subset(rows.first).degrees_of_freedom
    return own < FEWEST_DEGREES_OF_FREEDOM <= survey.degrees_of_freedom


def _median_interval(gap: Wait) -> Estimate:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FewClustersWarning)  # Its interval is then left empty.
        found = waiting_times.median(gap)
    return Estimate(np.maximum(found.values, 0), found.reason)


def _progressions(
    women: CohortStatistics, events: tuple[int, ...], waits: list[Wait]
) -> list[Estimate]:
    """Estimate the share of those who reach each order but one who go on to reach it."""
    if not waits:
        return []
    reached = np.array([wait.summary.crude[0] for wait in waits])
    ratios = reached[1:] / reached[:-1]
    numbers_before = np.array([wait.summary.events[0] for wait in waits[:-1]])
    is_binomial = women.moments is not None
    if is_binomial:
        variances = ratios * (1 - ratios) / numbers_before
    else:
        tables = [wait.steps.risk_table() for wait in waits]

        def influences(cohort: Cohort) -> Iterator[Floats]:
            intervals = BirthIntervals.of(cohort, events)
            on_the_log = None
            for order, table in enumerate(tables, 1):
                rows = intervals.waiting_for(order).straddled()
                on_the_log_before = on_the_log
                on_the_log = Influence(rows, table).on_incidence(1 / reached[order - 1])
                if on_the_log_before is not None:
                    yield ratios[order - 2] * (on_the_log - on_the_log_before)

        if len(ratios):
            variances = women.second_look(0, influences)
        else:
            variances = ratios

    found = [waiting_times.crude_probability(waits[0])]
    all_followed = np.array([women.design.is_complete and not waits[0].is_linearised])
    for position, wait in enumerate(waits[1:]):
        one = slice(position, position + 1)
        # With censoring the two curves are estimated apart, and their ratio can pass 1.
        share = np.minimum(np.round(ratios[one], 14), 1)
        estimate = share_interval(
            share, variances[one], numbers_before[one], all_followed, women.settings
        )
        found.append(waiting_times.if_followed_to_the_end(estimate, wait))
    return found


def _if_identified(
    found: Estimate, design: Design, events: tuple[int, ...], order: int, measure: str
) -> Estimate:
    """Empty a figure that the design cannot tell."""
    if measure in ("probability", "progression"):
        return found.empty_if(bool(design.survivors_of), "survivors")
    if measure == "median_age" and order == 1:
        found = found.empty_if(design.path_dependent.issuperset(events), "path")
    elif measure == "median_age":
        found = found.empty_if(not design.unevenly_contested.isdisjoint(events), "path")
    if measure == "median_age":
        found = found.empty_if(design.windows is not None, "own_windows")
    return found.empty_if(design.survival_selects, "selected")


def orders_table(estimates: Mapping[tuple[str, int, str], Estimate]) -> pd.DataFrame:
    """Lay out the estimates as orders.csv, without exact values."""
    rows = [(*key, *estimate.values[:, 0]) for key, estimate in estimates.items()]
    return pd.DataFrame(rows, columns=COLUMNS)
