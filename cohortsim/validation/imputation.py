"""Draw exact ages from the scenario's own distribution, given the rounded ones.

If the histories follow the scenario, so do the drawn ones, and every check keeps its
false-alarm rate.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cohortsim.histories import CENSORED, Episodes, Lives
from cohortsim.model.course import Model
from cohortsim.support.arrays import Floats
from cohortsim.validation.exposures import continues, has_known_hazard, stretches_of
from cohortsim.validation.rounding import Spans

_PROPOSALS_FOR_YEARS, _PROPOSALS = 20, 6
_MOST_RETRIES, _MOST_ROWS_RETRIED = 1_000, 2_000_000
_IMPOSSIBLE = -1e12


def unrounded(model: Model, lives: Lives, spans: Spans) -> Lives:
    """`lives` with exact ages, by a Metropolis sampler that proposes all of a woman's at once."""
    random = np.random.default_rng(0)  # The same file always gets the same verdict.
    episodes, likelihood = lives.episodes, np.full(lives.size, -np.inf)
    ages = np.column_stack([episodes.entry, episodes.exit])

    def propose(rows: np.ndarray) -> None:
        some = episodes.rows(rows)
        proposed = _uniform_within(some, Spans(spans.low[rows], spans.high[rows]), random)
        theirs = _log_likelihood(model, replace(lives, episodes=_with_ages(some, proposed)))
        accepted = theirs + random.exponential(size=lives.size) > likelihood
        taken = accepted[some.woman]
        ages[rows[taken]] = proposed[taken]
        likelihood[some.woman[taken]] = theirs[some.woman[taken]]

    coarse = (spans.high - spans.low).max() > 0.5
    for _ in range(_PROPOSALS_FOR_YEARS if coarse else _PROPOSALS):
        propose(np.arange(len(ages)))
    # Few ages may be open to a woman, as when two births must be nine months apart in one year.
    stuck, tried = np.arange(len(ages)), 0
    for _ in range(_MOST_RETRIES):
        stuck = stuck[likelihood[episodes.woman[stuck]] < _IMPOSSIBLE / 2]
        tried += len(stuck) + lives.size // 50
        if not len(stuck) or tried > _MOST_ROWS_RETRIED:
            break
        propose(stuck)
    return replace(lives, episodes=_with_ages(episodes, ages))


def _with_ages(episodes: Episodes, ages: Floats) -> Episodes:
    return episodes._replace(entry=ages.min(axis=1), exit=ages[:, 1].copy())


def _uniform_within(episodes: Episodes, spans: Spans, random: np.random.Generator) -> Floats:
    """Entries and exits, each uniform in its span, and in order where they share one."""
    # Each exit is a moment, and so is each entry that is not the exit before it.
    is_moment = np.column_stack([~continues(episodes), np.ones(len(episodes.exit), bool)])
    low, high = spans.low[is_moment], spans.high[is_moment]
    woman = episodes.woman.repeat(2)[is_moment.ravel()]
    run = np.append(0, (np.diff(woman) != 0) | (np.diff(low) != 0) | (np.diff(high) != 0)).cumsum()
    moments = low + (high - low) * (np.sort(run + random.random(len(run))) - run)
    return moments[is_moment.cumsum().reshape(-1, 2) - 1]


def _log_likelihood(model: Model, lives: Lives) -> Floats:
    """For each woman. A trait that the histories lack is left out, which only bends it a little."""
    episodes = lives.episodes
    spent, hazard = np.zeros((2, len(episodes.exit)))
    for risk in model.risks:
        if risk.event in model.observation.survivors_of:
            continue
        effects = tuple(
            effect for effect in risk.effects if effect.covariate.name in lives.covariates
        )
        is_grouped = risk.grouped_by and risk.grouped_by.name in lives.covariates
        known = replace(risk, effects=effects, grouped_by=risk.grouped_by if is_grouped else None)
        hazard[(episodes.event == risk.event) & ~has_known_hazard(model, risk, episodes)] = 1.0
        for part in stretches_of(model, known, lives):
            spent[part.rows] += part.spent()
            ends = part.ending_in(episodes, risk.event)
            hazard[ends.rows] += ends.final_hazard()
    terms = np.where(hazard > 0, np.log(np.maximum(hazard, 1e-300)), _IMPOSSIBLE)
    terms = np.where(episodes.event == CENSORED, 0, terms) - spent
    return np.bincount(episodes.woman, terms, lives.size).astype(float)
