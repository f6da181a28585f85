"""EventCounts from each woman's own cumulative hazard, whatever her traits and durations."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np

from cohortsim.histories import Lives
from cohortsim.language import Note
from cohortsim.model.ages import AgeGrid, age_grid
from cohortsim.model.course import Model, Risk
from cohortsim.model.covariates import Effect
from cohortsim.support.arrays import Floats, Ints
from cohortsim.validation.counts import EXPECTED, OBSERVED, EventCounts
from cohortsim.validation.exposures import Stretches, has_known_hazard, stretches_of

Stratum = tuple[int, int, int]


def own_evidence(model: Model, event: int, lives: Lives) -> EventCounts:
    grid, episodes = age_grid(model), lives.episodes
    risks = [risk for risk in model.risks if risk.event == event]
    replicate, classes = episodes.woman // lives.size, _classes(risks[0], lives)
    strata = {stratum: index for index, stratum in enumerate(_strata(risks[0]))}
    width = 2 if risks[0].effects else 1
    cells = np.zeros((2, lives.replicates, len(grid.cell_starts)))
    by_stratum = np.zeros((2, lives.replicates, len(strata) * width))
    hazard_at_exit, place = np.zeros(len(replicate)), np.zeros(len(replicate), np.intp)
    scale = np.zeros(len(replicate))
    happened = episodes.event == event

    for risk in risks:
        for part in stretches_of(model, risk, lives):
            cells[EXPECTED] += _expected_by_cell(grid, part, replicate[part.rows], lives.replicates)
            own = strata.get(part.stratum, 0) * width + classes[part.rows]
            by_stratum[EXPECTED] += _sums(replicate[part.rows], own, part.spent(), by_stratum[0])
            ending = part.ending_in(episodes, event)
            np.add.at(hazard_at_exit, ending.rows, hazards := ending.final_hazard())
            np.add.at(scale, ending.rows, abs(hazards))
            if risk is risks[0]:
                place[ending.rows] = strata[part.stratum] * width + classes[ending.rows]

    rows = np.flatnonzero(happened & has_known_hazard(model, risks[0], episodes))
    cell, ones = _cell_of(grid, episodes.exit[rows]), np.ones(len(rows))
    cells[OBSERVED] = _sums(replicate[rows], cell, ones, cells[0])
    by_stratum[OBSERVED] = _sums(replicate[rows], place[rows], ones, by_stratum[0])
    # Changes made by processes cancel only to rounding.
    is_zero = hazard_at_exit[rows] <= 1e-12 * scale[rows]
    impossible = _sums(replicate[rows], cell, is_zero * ones, cells[0])
    return EventCounts.from_cells(grid, np.maximum(cells, 0), np.maximum(by_stratum, 0), impossible)


def _cell_of(grid: AgeGrid, ages: Floats) -> Ints:
    cell = np.ceil((ages - grid.start) / grid.cell_width) - 1
    return np.clip(cell, 0, len(grid.cell_starts) - 1).astype(np.intp)


def _sums(replicate: Ints, column: Ints, values: Floats, like: Floats) -> Floats:
    sums = np.bincount(replicate * like.shape[1] + column, values, like.size)
    return sums.astype(float).reshape(like.shape)


def _expected_by_cell(grid: AgeGrid, part: Stretches, replicate: Ints, replicates: int) -> Floats:
    """Whole cells from the start's up to the stop's, plus the stop's part, less the start's."""
    like = np.empty((replicates, len(grid.cell_starts)))
    totals = np.minimum(part.schedule.H(grid.cell_starts), 1e150)
    change, crossing, partial = np.zeros((3, *like.shape))
    for ages, sign in ((part.start, 1), (part.stop, -1)):
        cell = _cell_of(grid, ages)
        change += sign * _sums(replicate, cell, part.weight, like)
        crossing += sign * _sums(replicate, cell, np.ones(len(cell)), like)
        into_cell = part.weight * (part.schedule.H(ages) - totals[cell])
        partial -= sign * _sums(replicate, cell, into_cell, like)
    # Summed from the oldest down: a steep hazard there would magnify the rounding of the young.
    weights = change - change[:, ::-1].cumsum(axis=1)[:, ::-1]
    whole = np.where(crossing.cumsum(axis=1) > 0, weights, 0) * np.append(np.diff(totals), 0)
    return whole + partial


@lru_cache(maxsize=1024)
def _strata(risk: Risk) -> list[Stratum]:
    return [
        (state, level, span)
        for state, hazards in risk.hazards.items()
        for level, hazard in enumerate(hazards)
        for span in range(len(hazard.spells))
    ]


def _classes(risk: Risk, lives: Lives) -> Ints:
    """For each episode, 1 if her traits raise her hazard above the middle one, else 0."""
    if not risk.effects:
        return np.zeros(len(lives.episodes.woman), np.intp)
    probe, middle = _divide(risk)
    multipliers = probe.multiplier(lives.covariates, lives.size * lives.replicates)
    return (multipliers > middle).astype(np.intp)[lives.episodes.woman]


@lru_cache(maxsize=1024)
def _divide(risk: Risk) -> tuple[Risk, float]:
    """The risk with its ratios nudged, so that a ratio of 1 still tells women apart; and the
    geometric mean of its multiplier over the model's women, which no sample can move."""
    effects, logs = [], 0.0
    for effect in risk.effects:
        ratio, source = effect.ratio, effect.covariate.source
        if isinstance(ratio, tuple):
            ratio = tuple(value * (1 + 1e-6 * level) for level, value in enumerate(ratio))
        effects.append(Effect(effect.covariate, 1 + 1e-6 if ratio == 1 else ratio))
        quantiles = (np.arange(1000) + 0.5) / 1000
        stored = source if isinstance(source, np.ndarray) else source.quantile(quantiles)
        factors = effects[-1].factor({effect.covariate.name: stored})
        logs += np.log(factors[factors > 0]).mean() if factors.any() else 0.0
    return replace(risk, effects=tuple(effects)), float(np.exp(logs)) * (1 - 1e-12)


def stratum_names(model: Model, event: int) -> list[list[Note]]:
    """What sets each stratum of `own_evidence` apart."""
    risk = next(risk for risk in model.risks if risk.event == event)
    names = []
    for state, level, span in _strata(risk):
        hazard, parts = (
            risk.hazards[state][level],
            [Note("stratum.state", {"state": model.states[state]})],
        )
        if risk.grouped_by and risk.grouped_by.levels:
            group = f"{risk.grouped_by.name}={risk.grouped_by.levels[level]}"
            parts.append(Note("stratum.group", {"group": group}))
        if hazard.duration:
            parts.append(Note("stratum.duration", {"years": hazard.spells[span][0]}))
        halves = [[Note("stratum.low_risk")], [Note("stratum.high_risk")]] if risk.effects else [[]]
        names += [parts + half for half in halves]
    return names
