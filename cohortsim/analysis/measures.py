"""The measures of a summary. Each is defined here, once, for runs, studies and sweeps alike.

To add one, write its estimator, list it in MEASURES, and give it a label under `[measure]` in
`language/catalog/measures.toml`.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from cohortsim.analysis import waiting_times
from cohortsim.analysis.cohort_statistics import CohortStatistics, has_lifetime_means
from cohortsim.analysis.design import Design
from cohortsim.analysis.intervals import (
    Estimate,
    Settings,
    allowing_for_rarity,
    mean_interval,
    share_interval,
)
from cohortsim.analysis.lifetime import Mean
from cohortsim.analysis.period_rates import period_subjects
from cohortsim.analysis.present_values import value_interval
from cohortsim.analysis.waiting_times import FEWEST_FOR_A_MEAN_AGE, MOST_UNSEEN
from cohortsim.exact.values import Solution
from cohortsim.model.graph import Endpoint

# Whom a measure can be about. A measure of the whole cohort has the one subject None.


def _whole_life(design: Design) -> list[None]:
    if _has_life_expectancy(design) and design.horizon == math.inf:
        return [None]
    return []


def _life_to_the_horizon(design: Design) -> list[None]:
    if _has_life_expectancy(design) and design.horizon < math.inf:
        return [None]
    return []


def _has_life_expectancy(design: Design) -> bool:
    """A model says what ends a history. In a file, only death is known to."""
    return design.closes_by_death or not design.is_inferred


def _whole_event_free_time(design: Design) -> list[None]:
    is_whole = design.horizon_of(design.closing) == math.inf
    if is_whole and not design.closes_by_death:
        return [None]
    return []


def _event_free_time_to_the_horizon(design: Design) -> list[None]:
    is_whole = design.horizon_of(design.closing) == math.inf
    if not is_whole and not design.closes_by_death:
        return [None]
    return []


def events(design: Design) -> Sequence[str]:
    """Every event."""
    return design.graph.events


def counts(design: Design) -> Sequence[str]:
    """Each event that can repeat, and each total."""
    if not has_lifetime_means(design):
        return []
    return list(design.counts)


def states(design: Design) -> Sequence[str]:
    """Every state, if there are several."""
    several = len(design.graph.states) > 1
    if several and has_lifetime_means(design):
        return design.states
    return []


def final_states(design: Design) -> Sequence[str]:
    """Every state, if there are several and observation stops at one age."""
    if not design.has_final_states:
        return []
    return states(design)


def valuations(design: Design) -> Sequence[str]:
    """Each of a scenario's `values`."""
    return [valuation.name for valuation in design.values]


# Estimators. Each takes the statistics of some women and a subject, and says why it is empty.


def life_expectancy(women: CohortStatistics, _: None) -> Estimate:
    """Estimate the mean years from the origin to the end of the history, or to the horizon."""
    return _years_until(women, women.design.graph.end_of_history)


def event_free_years(women: CohortStatistics, _: None) -> Estimate:
    """Estimate the mean years before the history ends or, if nothing ends it, before any event."""
    return _years_until(women, women.design.closing)


def _years_until(women: CohortStatistics, endpoint: Endpoint) -> Estimate:
    """Estimate the mean length of a wait: from the origin, or within each woman's own window."""
    wait = women.wait_for(endpoint)
    if women.design.windows is None:
        found = waiting_times.restricted_mean(wait)
        return found.empty_if(bool(women.design.survivors_of), "survivors")
    years, variance = women.lifetime.waits[endpoint]
    found = mean_interval(years, variance, wait.sample_size(wait.summary.women), women.settings)
    return waiting_times.as_years(found, wait).empty_if(wait.nobody_at_risk, "nobody")


def probability(women: CohortStatistics, event: str) -> Estimate:
    """Estimate the share who have the event, with death and the rest competing."""
    return as_crude(waiting_times.crude_probability(women.first(event)), women.design, event)


def net_probability(women: CohortStatistics, event: str) -> Estimate:
    """Estimate the share who would have the event if nothing competed."""
    return as_net(waiting_times.net_probability(women.first(event)), women.design, event)


def mean_age(women: CohortStatistics, event: str) -> Estimate:
    """Estimate the mean age at the event's first occurrence, among those who have it."""
    return as_crude(waiting_times.mean_age(women.first(event)), women.design, event)


def median_age(women: CohortStatistics, event: str) -> Estimate:
    """Estimate the age by which half would have had the event if nothing competed."""
    return as_net(waiting_times.median(women.first(event)), women.design, event)


def quantile(women: CohortStatistics, event: str, share: float) -> Estimate:
    """Estimate the age by which `share` would have had the event if nothing competed."""
    found = waiting_times.read_curves(women.first(event), lambda curves: curves.quantile(share))
    return as_net(found, women.design, event)


def survival_at(women: CohortStatistics, event: str, age: float) -> Estimate:
    """Estimate the share who would be yet to have the event at an age, if nothing competed."""
    return as_net(waiting_times.survival_at(women.first(event), age), women.design, event)


def probability_at(women: CohortStatistics, event: str, age: float) -> Estimate:
    """Estimate the share who have the event by an age."""
    return as_crude(waiting_times.crude_at(women.first(event), age), women.design, event)


def restricted_mean(women: CohortStatistics, event: str) -> Estimate:
    """Estimate the mean years before the event and an age limit, if nothing competed."""
    assert women.settings.until is not None
    found = waiting_times.net_years_until(women.first(event), women.settings.until)
    return as_net(found, women.design, event)


def mean_count(women: CohortStatistics, name: str) -> Estimate:
    """Estimate the number of events per woman."""
    design, life = women.design, women.life
    found = _lifetime_mean(women, women.lifetime.counts, list(design.counts).index(name))
    found = allowing_for_rarity(found, life.summary.women, women.settings, most=1.0)
    found = _if_ages_vary(found, design, design.counts[name])
    # With no event at all, only whole histories of equal weight bound the mean.
    is_unbounded = life.is_linearised or not design.is_complete
    found = found.no_interval_if((found.estimate == 0) & is_unbounded, "no_events")
    return found.no_interval_if((found.estimate > 0) & (found.se == 0), "no_variation")


def mean_age_all(women: CohortStatistics, name: str) -> Estimate:
    """Estimate the mean age over all occurrences, such as the mean age at childbearing."""
    column = list(women.design.counts).index(name)
    size = women.life.summary.women
    number = np.round(women.lifetime.counts.value[:, column] * size, 6)
    found = _lifetime_mean(women, women.lifetime.ages, column, np.minimum(number, size))
    found = _if_ages_vary(found, women.design, women.design.counts[name])
    found = found.no_interval_if(found.se == 0, "no_variation")
    found = found.no_interval_if(number < FEWEST_FOR_A_MEAN_AGE, "too_few")
    return found.empty_if((number == 0) & (not women.design.survivors_of), "no_events")


def total_rate(women: CohortStatistics, name: str) -> Estimate:
    """Add up the rates of the months before the interview: for births, the total fertility rate."""
    return women.period_rates[name].total


def years_in_state(women: CohortStatistics, state: str) -> Estimate:
    """Estimate the mean years lived in a state, such as the healthy life expectancy."""
    design = women.design
    found = _lifetime_mean(women, women.lifetime.years, design.states.index(state))
    return waiting_times.as_years(found, women.life)


def final_share(women: CohortStatistics, state: str) -> Estimate:
    """Estimate the share of women who are in a state when observation stops."""
    life = women.life
    share, variance = women.final_share(state)
    all_followed = np.full(len(share), not life.is_linearised)
    found = share_interval(share, variance, life.summary.women, all_followed, women.settings)
    found = found.empty_if(life.nobody_at_risk, "nobody")
    return found.empty_if(not women.design.is_complete, "incomplete")


def present_value(women: CohortStatistics, name: str) -> Estimate:
    """Estimate the mean of a discounted sum over a life, such as an annuity."""
    position = valuations(women.design).index(name)
    paid = np.flatnonzero(women.design.values[position].on_event).tolist()
    found = _if_ages_vary(value_interval(women, position), women.design, paid)
    return _if_lives_are_seen(found, women)


def _if_ages_vary(found: Estimate, design: Design, counted: Sequence[int]) -> Estimate:
    """Drop the interval of a sum over events that come at fixed ages, in incomplete histories.

    Sullivan's method takes events as spread over each cell of age. Its slight bias for those that
    are not can exceed their error, which may be next to nothing.
    """
    is_biased = not (design.is_complete or design.at_fixed_ages.isdisjoint(counted))
    return found.no_interval_if(is_biased, "fixed_ages")


def _lifetime_mean(
    women: CohortStatistics, means: Mean, column: int, size: np.ndarray | None = None
) -> Estimate:
    """Give one of the means over whole lives, with its interval."""
    life = women.life
    size = life.sample_size(life.summary.women if size is None else size)
    found = mean_interval(means.value[:, column], means.variance[:, column], size, women.settings)
    return _if_lives_are_seen(found, women)


def _if_lives_are_seen(found: Estimate, women: CohortStatistics) -> Estimate:
    """Empty a mean over whole lives, or its interval, if too much of them went unseen."""
    life = women.life
    found = waiting_times.if_followed_to_the_end(found, life)
    found = found.empty_if(women.lifetime.unseen_share > MOST_UNSEEN, "ran_out")
    found = found.empty_if(waiting_times.starts_late(life), "late_start")
    found = found.empty_if(life.nobody_at_risk, "nobody")
    return found.empty_if(bool(women.design.survivors_of), "survivors")


def as_crude(found: Estimate, design: Design, event: str) -> Estimate:
    """Empty a figure of an event's cumulative incidence, if the design cannot tell that curve."""
    reason = design.hides_incidence(design.graph.events.index(event))
    if reason:
        return found.empty_if(True, reason)
    return found


def as_net(found: Estimate, design: Design, event: str) -> Estimate:
    """Empty a figure of an event's Kaplan-Meier curve, if the design makes that curve mislead."""
    reason = design.hides_net_survival(design.graph.events.index(event))
    if reason:
        return found.empty_if(True, reason)
    return found


@dataclass(frozen=True)
class Measure:
    """One kind of row of a summary. A row is called `<subject>.<name>`, or just `<name>`."""

    name: str
    """Also the key of its label, under `[measure]` in the catalog."""
    subjects: Callable[[Design], Sequence[str | None]]
    estimator: Callable[..., Estimate]
    """Takes CohortStatistics and a subject; then an argument, if the measure has `arguments`."""
    exact: Callable[[Solution, Any], float] | None = None
    """Reads its exact value for a subject off a model's solution."""
    decimals: int = 2
    """The fewest that a reader is shown."""
    is_net: bool = False
    """Whether it comes from Kaplan-Meier, and so takes competing risks as independent."""
    arguments: Callable[[Settings], Sequence[float]] | None = None
    """The ages or shares at which it is asked for. Each adds itself to the row's name."""
    is_asked_for: Callable[[Settings], bool] = lambda _: True


MEASURES = (
    Measure("life_expectancy", _whole_life, life_expectancy, lambda exact, _: exact.life.years),
    Measure(
        "restricted_life_expectancy",
        _life_to_the_horizon,
        life_expectancy,
        lambda exact, _: exact.life.years,
    ),
    Measure(
        "event_free_years",
        _whole_event_free_time,
        event_free_years,
        lambda exact, _: exact.closing.years,
    ),
    Measure(
        "restricted_event_free_years",
        _event_free_time_to_the_horizon,
        event_free_years,
        lambda exact, _: exact.closing.years,
    ),
    Measure(
        "probability",
        events,
        probability,
        lambda exact, event: exact.first(event).probability,
        decimals=4,
    ),
    Measure(
        "net_probability",
        events,
        net_probability,
        lambda exact, event: exact.first(event).net_probability,
        decimals=4,
        is_net=True,
    ),
    Measure("mean_age", events, mean_age, lambda exact, event: exact.first(event).mean_age),
    Measure(
        "median_age",
        events,
        median_age,
        lambda exact, event: exact.first(event).quantile(0.5),
        is_net=True,
    ),
    Measure("quantile", events, quantile, is_net=True, arguments=lambda asked: asked.quantiles),
    Measure(
        "survival_at",
        events,
        survival_at,
        decimals=4,
        is_net=True,
        arguments=lambda asked: asked.at,
    ),
    Measure("probability_at", events, probability_at, decimals=4, arguments=lambda asked: asked.at),
    Measure(
        "restricted_mean",
        events,
        restricted_mean,
        is_net=True,
        is_asked_for=lambda asked: asked.until is not None,
    ),
    Measure("mean_count", counts, mean_count, lambda exact, name: exact.count(name), decimals=3),
    Measure(
        "share", final_states, final_share, lambda exact, state: exact.share(state), decimals=4
    ),
    Measure("years", states, years_in_state, lambda exact, state: exact.years_in(state)),
    Measure("mean_age_all", counts, mean_age_all, lambda exact, name: exact.mean_age_over(name)),
    Measure(
        "total_rate",
        lambda design: list(period_subjects(design)),
        total_rate,
        is_asked_for=lambda asked: asked.last_months is not None,
    ),
    Measure("value", valuations, present_value, lambda exact, name: exact.present_value(name)),
)


class SummaryRow(NamedTuple):
    """The parts of a name such as `first_birth.survival_at_30[education=low]`."""

    measure: Measure
    subject: str | None = None
    argument: float | None = None
    group: str | None = None

    @property
    def name(self) -> str:
        """The row's name in summary.csv."""
        name = self.measure.name
        if self.subject is not None:
            name = f"{self.subject}.{name}"
        if self.argument is not None:
            name += f"_{self.argument:.12g}"
        if self.group is not None:
            name += f"[{self.group}]"
        return name

    @classmethod
    def parse(cls, name: str) -> SummaryRow | None:
        """Take a row's name apart. Give None if it names no measure, as for a sweep's fit."""
        measures = {measure.name: measure for measure in MEASURES}
        kinds = "|".join(measures)
        pattern = rf"(?:(.+?)\.)??({kinds})(?:_([0-9][0-9.e+-]*))?(?:\[(.*)\])?"
        found = re.fullmatch(pattern, name, re.DOTALL)
        if found is None:
            return None
        subject, kind, argument, group = found.groups()
        return cls(measures[kind], subject, float(argument) if argument else None, group)


def rows_of(design: Design, settings: Settings) -> Iterator[SummaryRow]:
    """List a summary's rows: for all the women and then each group, subject by subject."""
    asked = [measure for measure in MEASURES if measure.is_asked_for(settings)]
    rows = []
    for subjects, neighbours in groupby(asked, lambda measure: measure.subjects):
        measures = list(neighbours)
        for subject in subjects(design):
            for measure in measures:
                if measure.arguments is None:
                    rows.append(SummaryRow(measure, subject))
                else:
                    arguments = dict.fromkeys(measure.arguments(settings))
                    rows += [SummaryRow(measure, subject, argument) for argument in arguments]
    # The first row is the one length of life that the summary leads with. Any other comes last.
    rows[1:] = sorted(rows[1:], key=lambda row: row.subject is None)
    for group in [None, *design.groups]:
        yield from (row._replace(group=group) for row in rows)


def estimates_of(statistics: Mapping[str | None, CohortStatistics]) -> dict[SummaryRow, Estimate]:
    """Estimate every row of the summary, from the statistics of all the women and of each group."""
    design = statistics[None].design
    found = {}
    with np.errstate(divide="ignore", invalid="ignore"):
        for row in rows_of(design, statistics[None].settings):
            arguments = []
            if row.argument is not None:
                arguments = [row.argument]
            estimate = row.measure.estimator(statistics[row.group], row.subject, *arguments)
            if row.group and design.groups_change and design.windows:
                estimate = estimate.empty_if(True, "incomplete")
            if estimate.reason is None and np.isnan(estimate.values[[0, 2], 0]).any():
                # As when late entry lets a curve reach zero before any event. No gap goes unsaid.
                estimate = Estimate(estimate.values, "no_data")
            found[row] = estimate
    return found
