"""Rates in the last months before a survey's interview, by the conventions of the DHS.

Each woman is followed from some months before her interview up to it. The window and the age
groups are closed on the left, so with ages in months the month of the interview is left out, and
a birth in the month of her 20th birthday counts at 20-24. Everyone observed is in the denominator,
whatever her state. The total rate is the sum of the rates, each times the width of its group.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from cohortsim.analysis.cohort import Cohort
from cohortsim.analysis.design import Design
from cohortsim.analysis.intervals import Estimate, Settings, mean_interval
from cohortsim.estimators.curves import Intervals
from cohortsim.estimators.rates import poisson_rates
from cohortsim.support.arrays import Flags, Floats

YOUNGEST, OLDEST, GROUP_WIDTH = 15.0, 50.0, 5.0
_SLACK = 1e-9  # Years. An age in twelfths may miss an edge by rounding error.


def period_subjects(design: Design) -> dict[str, tuple[int, ...]]:
    """Name what has period rates: each event that does not end a history, and each total."""
    graph = design.graph
    events = {name: (n,) for n, name in enumerate(graph.events) if n not in graph.endings}
    return events | dict(design.totals)


def age_groups(settings: Settings) -> Floats:
    """Give the edges of the five-year groups from 15 to 50, or to where observation is stopped."""
    end = min(OLDEST, settings.until or OLDEST)
    return np.append(np.arange(YOUNGEST, end, GROUP_WIDTH), end)


@dataclass(frozen=True, eq=False)
class PeriodRates:
    """The rates of some events in the months before the interview."""

    table: pd.DataFrame
    """`age, width, events, exposure, rate, se, lower, upper`, with a row for each age group."""
    total: Estimate
    share_outside: float
    """The share of the period's events that came at other ages."""

    @classmethod
    def of(cls, cohort: Cohort, name: str, settings: Settings) -> PeriodRates:
        """Estimate the rates of one of the `period_subjects`, in the included episodes."""
        assert settings.last_months is not None
        period, in_period = _last_years(cohort.counted, settings.last_months / 12)
        _, _, entry, exit_, event = period.episodes
        weights = period.episode_weights
        happened = in_period & np.isin(event, period_subjects(cohort.design)[name])

        rows = []
        influence_on_total = np.zeros(len(weights))
        for young, old in pairwise(age_groups(settings)):
            years = np.minimum(exit_, old) - np.maximum(entry, young)
            years = weights * np.where(years > _SLACK, years, 0)
            events = weights * (happened & _within(exit_, young, old))
            exposure = years.sum()
            rate = se = np.nan
            if exposure > 0:
                rate = events.sum() / exposure
                influence = (events - rate * years) / exposure
                influence_on_total += (old - young) * influence
                se = np.sqrt(period.variance(influence))
            rows.append((young, old - young, events.sum(), exposure, rate, se))
        table = pd.DataFrame(rows, columns=["age", "width", "events", "exposure", "rate", "se"])

        total = np.array([table["width"] @ table["rate"]])
        variance = np.array([period.variance(influence_on_total)])
        found = mean_interval(total, variance, None, settings)
        found = found.no_interval_if(total == 0, "no_events")
        found = found.no_interval_if((total > 0) & (found.se == 0), "no_variation")
        found = found.empty_if(np.isnan(total), "ages_unseen")
        all_events = weights[happened].sum()
        if all_events:
            share_outside = 1 - table["events"].sum() / all_events
        else:
            share_outside = 0.0
        return cls(_with_limits(table, period, settings), found, float(share_outside))


def _last_years(cohort: Cohort, years: float) -> tuple[Cohort, Flags]:
    """Cut the episodes to the years before the interview, and flag those that end within them."""
    cohort = _at_reported_ages(cohort)
    assert cohort.interview is not None
    cohort = cohort.rows(cohort.episodes.exit >= cohort.interview - years - _SLACK)
    interview = cohort.interview
    assert interview is not None
    episodes = cohort.episodes._replace(
        entry=np.maximum(cohort.episodes.entry, interview - years),
        exit=np.minimum(cohort.episodes.exit, interview),
    )
    ends_within = _within(cohort.episodes.exit, interview - years, interview)
    return replace(cohort, episodes=episodes), ends_within


def _at_reported_ages(cohort: Cohort) -> Cohort:
    """Undo the centring of rounded ages. The period is made of whole units, so it needs none."""
    rounding = cohort.design.rounding
    if rounding is None:
        return cohort
    assert cohort.entry_is_rounded is not None and cohort.exit_is_rounded is not None

    def reported(ages: Floats, is_rounded: Flags) -> Floats:
        return np.where(is_rounded, rounding.unit_start(ages) + rounding.offset, ages)

    episodes = cohort.episodes._replace(
        entry=reported(cohort.episodes.entry, cohort.entry_is_rounded),
        exit=reported(cohort.episodes.exit, cohort.exit_is_rounded),
    )
    interview = cohort.interview
    if rounding.rule == "up" and interview is not None:
        interview = interview - rounding.width  # The ages above are now the units' starts.
    return replace(cohort, episodes=episodes, interview=interview)


def _within(ages: Floats, start: Floats | float, end: Floats | float) -> Flags:
    """Flag the ages in [start, end)."""
    return (ages >= start - _SLACK) & (ages < end - _SLACK)


def _with_limits(table: pd.DataFrame, period: Cohort, settings: Settings) -> pd.DataFrame:
    """Give the rates their limits as rates.csv does: Poisson's, or a survey's on the log scale."""
    se = table["se"].where(table["events"] > 0)
    if period.is_linearised:
        on_the_log = Intervals("log", settings.level, np.inf)
        lower, upper = on_the_log.around(table["rate"].to_numpy(), se.to_numpy())
        return table.assign(se=se, lower=lower, upper=upper)
    limits = poisson_rates(table["events"], table["exposure"], level=settings.level)
    return table.assign(se=se, lower=limits["lower"], upper=limits["upper"])
