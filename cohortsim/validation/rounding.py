"""Ages that were rounded: notice them, and draw exact ones that agree with them.

Exact ages are drawn from the scenario's own distribution given the rounded ones. If the
histories follow the scenario, so do the drawn ones, and every check keeps its false-alarm rate.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cohortsim.arrays import Flags, Floats
from cohortsim.histories import CENSORED, Episodes, Lives
from cohortsim.model.course import Model
from cohortsim.model.observation import UNITS_PER_YEAR
from cohortsim.validation.exposures import continues, stretches_of

RULES = {"down": 0.0, "nearest": 0.5, "up": 1.0}
"""How far, in units, the possible exact ages reach below a reported one."""

_PROPOSALS = 20
_EXACTLY = 1e-5
_TWO_DECIMALS = 0.00501
_ENOUGH_TO_TELL = 20


def unit_of(episodes: Episodes) -> str | None:
    """'years' or 'months', if every event's age is a whole number of them."""
    ages = episodes.exit[episodes.event != CENSORED]
    for unit, per_year in UNITS_PER_YEAR.items():
        if len(ages) and _is_whole(ages, per_year, len(np.unique(ages))).all():
            return unit
    return None


def _is_whole(ages: Floats, per_year: int, distinct: int = _ENOUGH_TO_TELL) -> Flags:
    """Months often come as years to two decimals."""
    slack = _TWO_DECIMALS if per_year > 1 and distinct >= _ENOUGH_TO_TELL else _EXACTLY
    return abs(ages - np.round(ages * per_year) / per_year) <= slack


def unrounded(model: Model, lives: Lives, unit: str, rule: str) -> Lives:
    """`lives` with exact ages, by a Metropolis sampler that proposes all of a woman's at once."""
    episodes, width = lives.episodes, 1 / UNITS_PER_YEAR[unit]
    # Each exit is a moment, and so is each entry that is not the exit before it.
    is_moment = np.column_stack([~continues(episodes), np.ones(len(episodes.exit), bool)])
    exits = is_moment.cumsum()[1::2] - 1
    reported = np.column_stack([episodes.entry, episodes.exit])[is_moment]
    woman = episodes.woman.repeat(2)[is_moment.ravel()]
    fixed = np.column_stack(_known_exactly(model, episodes, unit))[is_moment]
    low = np.where(fixed, reported, np.maximum(reported - RULES[rule] * width, model.start_age))
    high = np.where(fixed, reported, reported + (1 - RULES[rule]) * width)
    high = np.where(
        low < model.observation.horizon, np.minimum(high, model.observation.horizon), high
    )
    run = np.append(0, (np.diff(woman) != 0) | (np.diff(low) != 0) | (np.diff(high) != 0)).cumsum()

    def with_ages(ages: Floats) -> Lives:
        exact = episodes._replace(entry=np.minimum(ages[exits - 1], ages[exits]), exit=ages[exits])
        return replace(lives, episodes=exact)

    random = np.random.default_rng(0)  # The same file always gets the same verdict.
    current, likelihood = reported, np.full(lives.size, -np.inf)
    for turn in range(_PROPOSALS):
        in_order = np.sort(run + random.random(len(run))) - run
        proposed = low + np.maximum(high - low, 0) * in_order
        theirs = _log_likelihood(model, with_ages(proposed))
        accepted = (theirs + random.exponential(size=lives.size) > likelihood) | (turn == 0)
        current = np.where(accepted[woman], proposed, current)
        likelihood = np.where(accepted, theirs, likelihood)
    return with_ages(current)


def _known_exactly(model: Model, episodes: Episodes, unit: str) -> tuple[Flags, Flags]:
    """The entries and exits that were not rounded: the study's start and end, and odd ages."""
    per_year, censored = UNITS_PER_YEAR[unit], episodes.event == CENSORED
    rounded = _is_whole(episodes.exit[~censored], per_year).all()
    entry = (episodes.entry == episodes.entry.min()) & (episodes.entry <= model.origin)
    oldest = episodes.exit.max()
    study_end = (episodes.exit == oldest) & (oldest > episodes.exit[~censored].max(initial=0))
    exit_ = censored & (study_end | (episodes.exit == model.observation.horizon))
    if rounded and not _is_whole(episodes.exit[censored & ~exit_], per_year).all():
        exit_ = censored
    return entry | (rounded and not _is_whole(episodes.entry[~entry], per_year).all()), exit_


def _log_likelihood(model: Model, lives: Lives) -> Floats:
    """For each woman. A trait that the histories lack is left out, which only bends it a little."""
    episodes = lives.episodes
    spent, hazard = np.zeros((2, len(episodes.exit)))
    for risk in model.risks:
        if risk.event in model.observation.survivors_of:
            continue
        effects = tuple(effect for effect in risk.effects if effect.trait.name in lives.traits)
        grouped = (
            risk.grouped_by if risk.grouped_by and risk.grouped_by.name in lives.traits else None
        )
        for part in stretches_of(model, replace(risk, effects=effects, grouped_by=grouped), lives):
            spent[part.rows] += part.spent()
            ends = (episodes.event[part.rows] == risk.event) & (
                part.stop == episodes.exit[part.rows]
            )
            hazard[part.rows[ends]] += part.only(ends).final_hazard()
    terms = np.where(episodes.event == CENSORED, 0, np.log(np.maximum(hazard, 1e-300))) - spent
    return np.bincount(episodes.woman, terms, lives.size).astype(float)
