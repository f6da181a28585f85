"""Ages that were rounded: notice them, and put exact ages in their place.

The exact ages are drawn from the scenario's own distribution, given the rounded ones. If the
histories follow the scenario then so do the drawn ones, and every check keeps its false-alarm rate.
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cohortsim.estimators.rounding import RULES
from cohortsim.histories import CENSORED, Episodes, Lives, goes_on
from cohortsim.model.covariates import Covariate
from cohortsim.model.multistate_model import Model, Risk
from cohortsim.support.arrays import Flags, Floats, Ints
from cohortsim.validation.exposures import has_known_hazard, split_episodes
from cohortsim.validation.records import Records, continues, last_ages, start_ages

UNITS = {"years": 1, "tenths": 10, "months": 12, "hundredths": 100}
"""The units to which ages may be rounded, and how many of each make a year."""

_ENTRY, _EXIT = 0, 1
_EXACTLY = 1e-5
_TWO_DECIMALS = 0.00501
_ENOUGH_TO_TELL = 20
_PROPOSALS_FOR_YEARS = 20
_PROPOSALS = 6
_MOST_RETRIES = 1_000
_MOST_ROWS_RETRIED = 2_000_000
_IMPOSSIBLE = -1e12
"""The log likelihood of an event where its hazard is zero. Finite, so that fewer is better."""


class _Bounds(NamedTuple):
    """The least and the most that each age can be, by episode and by _ENTRY or _EXIT."""

    low: Floats
    high: Floats


def unit_of(episodes: Episodes) -> str | None:
    """Find the largest of UNITS of which every event's age is a whole number."""
    ages = episodes.exit[episodes.event != CENSORED]
    if not len(ages):
        return None
    distinct = len(np.unique(ages))
    return next((unit for unit in UNITS if _is_whole(ages, unit, distinct).all()), None)


def _is_whole(ages: Floats, unit: str, distinct: int = _ENOUGH_TO_TELL) -> Flags:
    """Mark the ages that are a whole number of units, given how many `distinct` ones there are."""
    slack = _EXACTLY
    if unit == "months" and distinct >= _ENOUGH_TO_TELL:
        slack = _TWO_DECIMALS  # Months often come as years to two decimals.
    return abs(ages - np.round(ages * UNITS[unit]) / UNITS[unit]) <= slack


def unrounded(model: Model, lives: Lives, unit: str, rule: str) -> Lives:
    """Draw exact ages for `lives`, whose own were rounded to `unit` by `rule`.

    This is a Metropolis sampler that proposes all of a woman's ages at once.
    """
    random = np.random.default_rng(0)  # The same file always gets the same verdict.
    episodes = lives.episodes
    bounds = _bounds_of(model, lives, unit, rule)
    ages = np.column_stack([episodes.entry, episodes.exit])
    log_likelihood = np.full(lives.size, -np.inf)

    def propose(rows: Ints) -> None:
        some = episodes.rows(rows)
        proposed = _uniform_within(some, _Bounds(bounds.low[rows], bounds.high[rows]), random)
        of_proposed = _log_likelihood(model, replace(lives, episodes=_with_ages(some, proposed)))
        accepted = of_proposed + random.exponential(size=lives.size) > log_likelihood
        taken = accepted[some.woman]
        ages[rows[taken]] = proposed[taken]
        log_likelihood[some.woman[taken]] = of_proposed[some.woman[taken]]

    is_coarse = (bounds.high - bounds.low).max() > 0.5
    for _ in range(_PROPOSALS_FOR_YEARS if is_coarse else _PROPOSALS):
        propose(np.arange(len(ages)))

    # Few ages may be open to a woman, as when two births must be nine months apart in one year.
    stuck = np.arange(len(ages))
    work = 0
    for _ in range(_MOST_RETRIES):
        stuck = stuck[log_likelihood[episodes.woman[stuck]] < _IMPOSSIBLE / 2]
        work += len(stuck) + lives.size // 50
        if not len(stuck) or work > _MOST_ROWS_RETRIED:
            break
        propose(stuck)
    return replace(lives, episodes=_with_ages(episodes, ages))


def with_drawn_births(model: Model, lives: Lives) -> Lives:
    """Draw a date of birth within each woman's whole year of birth, by the same kind of sampler."""
    birth = model.population.birth
    assert isinstance(birth, Covariate)
    assert model.births
    random = np.random.default_rng(0)
    episodes = lives.episodes
    year = lives.covariates[birth.name]
    first, last = model.births
    is_in_range = (year + 1 > first) & (year < last)
    low = np.where(is_in_range, np.maximum(year, first), year)
    high = np.where(is_in_range, np.minimum(year + 1, last), year + 1)

    # A date that stops observation bounds her birth, and fixes it if she was followed to that date.
    final = episodes.rows(~goes_on(episodes.woman))
    latest = model.observation.until_year - final.exit
    is_bound = (low <= latest) & (latest <= high)
    high = np.where(is_bound, latest, high)
    is_cut_short = (final.event == CENSORED) & (final.exit < model.observation.horizon)
    low = np.where(is_bound & is_cut_short, latest, low)

    def born_on(dates: Floats) -> Lives:
        return replace(lives, covariates={**lives.covariates, birth.name: dates})

    dates, log_likelihood = low, np.full(lives.size, -np.inf)
    for _ in range(_PROPOSALS_FOR_YEARS):
        proposed = random.uniform(low, high)
        of_proposed = _log_likelihood(model, born_on(proposed))
        accepted = of_proposed + random.exponential(size=lives.size) > log_likelihood
        dates = np.where(accepted, proposed, dates)
        log_likelihood = np.where(accepted, of_proposed, log_likelihood)

    # Little of her year may be open to a woman who had an event beside a period with no hazard.
    stuck = log_likelihood < _IMPOSSIBLE / 2
    for edge in (low + _EXACTLY * (high - low), high - _EXACTLY * (high - low)):
        if stuck.any():
            is_possible = _log_likelihood(model, born_on(edge)) > _IMPOSSIBLE / 2
            dates = np.where(stuck & is_possible, edge, dates)
    return born_on(dates)


def _bounds_of(model: Model, lives: Lives, unit: str, rule: str) -> _Bounds:
    """Find the range of exact ages that each rounded one stands for.

    A study's start and end are exact, and so are entries or censorings that have finer digits.
    """
    episodes = lives.episodes
    ages = np.column_stack([episodes.entry, episodes.exit])
    width = 1 / UNITS[unit]
    bounds = _Bounds(ages - RULES[rule] * width, ages + (1 - RULES[rule]) * width)
    if model.has_own_windows:
        return _within_own_windows(model, lives, bounds, unit)
    start, at_start = _start_of_study(model, episodes, bounds, width)
    end, at_end = _end_of_study(model, episodes, bounds)
    if at_start.any():
        youngest = start
    else:
        youngest = min(start, model.start_age)
    low = np.clip(bounds.low, youngest, end)
    high = np.clip(bounds.high, youngest, end)

    is_first = ~continues(episodes)
    is_censored = episodes.event == CENSORED
    events_are_whole = _is_whole(episodes.exit[~is_censored], unit).all()
    edges = (_ENTRY, is_first, at_start, start), (_EXIT, is_censored, at_end, end)
    for column, rows, at_edge, age in edges:
        if events_are_whole and not _is_whole(ages[rows & ~at_edge, column], unit).all():
            low[rows, column] = high[rows, column] = ages[rows, column]
        low[at_edge, column] = high[at_edge, column] = age
    return _Bounds(low, high)


def _within_own_windows(model: Model, lives: Lives, bounds: _Bounds, unit: str) -> _Bounds:
    """Narrow the bounds to each woman's own start and last age, which are exact."""
    episodes = lives.episodes
    start = start_ages(model, lives)[episodes.woman]
    end = last_ages(model, lives)[episodes.woman]

    def holds(edge: Floats) -> Flags:
        return (bounds.low <= edge[:, None]) & (edge[:, None] <= bounds.high)

    low = np.where(holds(start), start[:, None], bounds.low)
    high = np.where(holds(end), end[:, None], bounds.high)
    edges = (_ENTRY, ~continues(episodes), start), (_EXIT, episodes.event == CENSORED, end)
    for (column, rows, edge), ages in zip(edges, (episodes.entry, episodes.exit), strict=True):
        at_edge = rows & holds(edge)[:, column]
        if not _is_whole(ages[rows & ~at_edge], unit).all():
            low[rows, column] = high[rows, column] = ages[rows]
        low[at_edge, column] = high[at_edge, column] = edge[at_edge]
    return _Bounds(low, high)


def _start_of_study(
    model: Model, episodes: Episodes, bounds: _Bounds, width: float
) -> tuple[float, Flags]:
    """The first age of entry, and the episodes that are known to begin exactly then."""
    start = episodes.entry.min()
    is_first = ~continues(episodes)
    at_start = is_first & (episodes.entry == start)
    is_as_planned = start <= model.origin and not model.observation.is_staggered
    enter_together = (at_start == is_first).all() or is_as_planned

    row = np.flatnonzero(at_start)[0]
    may_be_origin = bounds.low[row, _ENTRY] <= model.origin <= bounds.high[row, _ENTRY]
    if may_be_origin and model.origin - start < width:
        start = max(start, model.origin)
    return start, at_start & enter_together


def _end_of_study(model: Model, episodes: Episodes, bounds: _Bounds) -> tuple[float, Flags]:
    """The age at which observation stops, and the episodes that are censored exactly then."""
    horizon = model.observation.horizon
    is_censored = episodes.event == CENSORED
    may_be_horizon = (bounds.low[:, _EXIT] <= horizon) & (horizon < bounds.high[:, _EXIT])
    at_horizon = is_censored & (may_be_horizon | (episodes.exit == horizon))
    if at_horizon.any():
        return horizon, at_horizon
    oldest = episodes.exit.max()
    if oldest > episodes.exit[~is_censored].max(initial=0):  # No event comes as late as that.
        return oldest, episodes.exit == oldest
    return (horizon if oldest <= horizon else np.inf), at_horizon


def _with_ages(episodes: Episodes, ages: Floats) -> Episodes:
    return episodes._replace(entry=ages.min(axis=1), exit=ages[:, _EXIT].copy())


def _uniform_within(episodes: Episodes, bounds: _Bounds, random: np.random.Generator) -> Floats:
    """Draw entries and exits uniformly within their bounds, in order where they share them."""
    # Each exit is a moment, and so is each entry that is not the exit before it.
    is_moment = np.column_stack([~continues(episodes), np.ones(len(episodes.exit), bool)])
    low = bounds.low[is_moment]
    high = bounds.high[is_moment]
    woman = episodes.woman.repeat(2)[is_moment.ravel()]
    starts_tie = (np.diff(woman) != 0) | (np.diff(low) != 0) | (np.diff(high) != 0)
    tie = np.append(0, starts_tie).cumsum()
    in_order = np.sort(tie + random.random(len(tie))) - tie
    moments = low + (high - low) * in_order
    return moments[is_moment.cumsum().reshape(-1, 2) - 1]


def _log_likelihood(model: Model, lives: Lives) -> Floats:
    """The log likelihood of each woman's history."""
    episodes = lives.episodes
    cumulative = np.zeros(len(episodes.exit))
    at_exit = np.zeros(len(episodes.exit))
    records = Records(model, lives)
    for risk in model.risks:
        if risk.event in model.observation.survivors_of:
            continue
        if risk.wait:
            at_exit[episodes.event == risk.event] = 1.0
            continue
        seen = _without_hidden(risk, frozenset(lives.covariates))
        at_exit[(episodes.event == risk.event) & ~has_known_hazard(records, seen)] = 1.0
        for parts in split_episodes(records, seen):
            cumulative[parts.rows] += parts.cumulative_hazard
            endings = parts.ending_in(episodes, episodes.event == risk.event)
            at_exit[endings.rows] += endings.final_hazard()
    of_events = np.where(at_exit > 0, np.log(np.maximum(at_exit, 1e-300)), _IMPOSSIBLE)
    terms = np.where(episodes.event == CENSORED, 0, of_events) - cumulative
    return np.bincount(episodes.woman, terms, lives.size).astype(float)


@lru_cache(maxsize=256)
def _without_hidden(risk: Risk, known: frozenset[str]) -> Risk:
    """Drop the covariates that the histories lack. Within one unit of age that changes little."""
    effects = tuple(each for each in risk.effects if each.covariate.name in known)
    by_count = tuple(
        each for each in risk.by_count if each.covariate is None or each.covariate.name in known
    )
    risk = replace(risk, effects=effects, by_count=by_count)
    if risk.grouped_by and risk.grouped_by.name not in known:
        return replace(risk, grouped_by=None)
    return risk
