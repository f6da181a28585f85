"""Events observed and expected, by age, by part of the year of age, and by stratum.

There are two ways to the expected numbers. Where a hazard is the same for all in a state and a cell
of age, they are the tallied exposure times the rate. Otherwise they are the sum of each woman's own
cumulative hazard, whatever her covariates and durations.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from cohortsim.analysis.tallies.cells import COUNT, Tally
from cohortsim.histories import Lives
from cohortsim.language import Note
from cohortsim.model.ages import CELLS_PER_STEP, AgeGrid, age_grid
from cohortsim.model.covariates import Effect
from cohortsim.model.multistate_model import Model, Risk
from cohortsim.model.transition_hazards import NOT_STARTED
from cohortsim.support.arrays import Flags, Floats, Ints
from cohortsim.support.jit import compiled
from cohortsim.validation.breakdowns import Breakdown
from cohortsim.validation.exposures import EpisodeParts, strata_of
from cohortsim.validation.records import Records

OBSERVED, EXPECTED = 0, 1

EventCounts: TypeAlias = dict[str, Floats]
"""The tables of one event, each by OBSERVED or EXPECTED, replicate and class.

They are "by_age", "by_phase" (the eighths of the year of age), "by_stratum", "by_year", one for
each `Breakdown`, and one under the name of each check against a woman's past. "impossible", by
replicate and age alone, counts the events that came where the hazard is zero.
"""


def tallied_counts(
    model: Model, tally: Tally, event: int, rates: Floats, *, pooled: bool
) -> EventCounts:
    """Set an event's tally against its `rates`, which are by state and cell of age.

    States are those of each domain. The strata are those in which the event can happen, unless
    they are `pooled`.
    """
    origins = list(model.graph.domain_moves[event])
    on_the_way = [state for state in np.flatnonzero(rates.any(axis=1)) if state not in origins]
    states = np.array([*origins, *on_the_way], np.intp)
    own = np.where(tally.outcomes.event == event, tally.outcomes.state, -1)
    outcomes = (own == states[: len(origins), None]).argmax(axis=1)

    replicates = len(tally.exits)
    by_age = np.zeros((2, replicates, age_grid(model).steps + 1))
    by_phase = np.zeros((2, replicates, CELLS_PER_STEP))
    by_state = np.zeros((2, replicates, len(states)))
    impossible = np.zeros_like(by_age[OBSERVED])
    tables = by_age, by_phase, by_state, impossible
    _sum_cells(tally.exits, tally.exposure, rates, outcomes, states, tables)
    if pooled:
        by_state = by_state.sum(axis=2, keepdims=True)
    return {
        "by_age": by_age,
        "by_phase": by_phase,
        "by_stratum": by_state,
        "impossible": impossible,
    }


@compiled
def _sum_cells(
    exits: Floats,
    exposure: Floats,
    rates: Floats,
    outcomes: Ints,
    states: Ints,
    out: tuple[Floats, Floats, Floats, Floats],
) -> None:
    """Add each cell to the four tables. The first of `states` are those that have `outcomes`."""
    by_age, by_phase, by_state, impossible = out
    steps = by_age.shape[2] - 1
    for replicate in range(len(exits)):
        for index in range(len(states)):
            is_origin = index < len(outcomes)
            events = exits[replicate, outcomes[index] if is_origin else 0]
            years = exposure[replicate, states[index]]
            rate = rates[states[index]]
            for step in range(steps + 1):
                is_closed = step < steps
                observed = expected = stray = 0.0
                for phase in range(CELLS_PER_STEP if is_closed else 1):
                    cell = np.uintp(step * CELLS_PER_STEP + phase)
                    seen = events[cell, COUNT] if is_origin else 0.0
                    due = years[cell] * rate[cell]
                    observed += seen
                    expected += due
                    if rate[cell] == 0:
                        stray += seen
                    if is_closed:
                        by_phase[OBSERVED, replicate, phase] += seen
                        by_phase[EXPECTED, replicate, phase] += due
                by_age[OBSERVED, replicate, step] += observed
                by_age[EXPECTED, replicate, step] += expected
                by_state[OBSERVED, replicate, index] += observed
                by_state[EXPECTED, replicate, index] += expected
                impossible[replicate, step] += stray


def own_counts(
    records: Records,
    risk: Risk,
    parts_by_risk: Sequence[Sequence[EpisodeParts]],
    happened: Flags,
    years: Floats | None = None,
) -> EventCounts:
    """Set the episodes in which an event `happened` against each woman's own hazard.

    `parts_by_risk` has an entry for each of the event's risks. The first is `risk`, which gives the
    strata: those of `stratum_names`. `years` are the edges of any classes of calendar time.
    """
    model, lives, replicate = records.model, records.lives, records.replicate
    grid = age_grid(model)
    episodes = lives.episodes
    strata = strata_of(model, risk)
    halves = 2 if risk.effects else 1
    half = _upper_half(risk, lives)

    by_cell = np.zeros((2, lives.replicates, len(grid.cell_starts)))
    by_year = np.zeros((2, lives.replicates, 1 if years is None else len(years) - 1))
    by_stratum = np.zeros((2, lives.replicates, len(strata) * halves))
    hazard_at_exit = np.zeros(len(replicate))
    size_of_terms = np.zeros(len(replicate))
    stratum_at_exit = np.zeros(len(replicate), np.intp)
    for position, parts in enumerate(parts_by_risk):
        for part in parts:
            theirs = replicate[part.rows]
            first_column = strata.get(part.stratum, 0) * halves
            columns = first_column + half[part.rows]
            if part.is_by_age_alone:
                by_cell[EXPECTED] += _expected_by_cell(grid, part, theirs, lives.replicates)
                if years is not None:
                    by_year[EXPECTED] += part.spread(records, years=years).by_year
            else:
                gathered = part.spread(records, grid, years)
                by_cell[EXPECTED] += gathered.by_cell
                by_year[EXPECTED] += gathered.by_year
            by_stratum[EXPECTED] += _sums(
                theirs, columns, part.cumulative_hazard, by_stratum.shape[1:]
            )

            ending = part.ending_in(episodes, risk.event)
            hazards = ending.final_hazard()
            np.add.at(hazard_at_exit, ending.rows, hazards)
            np.add.at(size_of_terms, ending.rows, abs(hazards))
            if position == 0:
                stratum_at_exit[ending.rows] = first_column + half[ending.rows]

    rows = np.flatnonzero(happened)
    theirs = replicate[rows]
    cell = _cell_of(grid, episodes.exit[rows])
    by_cell[OBSERVED] = _sums(theirs, cell, None, by_cell.shape[1:])
    by_stratum[OBSERVED] = _sums(theirs, stratum_at_exit[rows], None, by_stratum.shape[1:])
    # Changes made by processes cancel only to rounding.
    is_zero = hazard_at_exit[rows] <= 1e-12 * size_of_terms[rows]
    impossible = _sums(theirs[is_zero], cell[is_zero], None, by_cell.shape[1:])
    by_cell = np.maximum(by_cell, 0)
    closed_cells = by_cell[..., :-1].reshape(2, lives.replicates, grid.steps, CELLS_PER_STEP)
    counts = {
        "by_age": grid.by_step(by_cell),
        "by_phase": closed_cells.sum(axis=2),
        "by_stratum": np.maximum(by_stratum, 0),
        "impossible": grid.by_step(impossible),
    }
    if years is not None:
        year = years[1:-1].searchsorted(records.born[rows] + episodes.exit[rows])
        by_year[OBSERVED] = _sums(theirs, year, None, by_year.shape[1:])
        counts["by_year"] = np.maximum(by_year, 0)
    return counts


def broken_down(
    records: Records, breakdown: Breakdown, parts: Sequence[EpisodeParts], happened: Flags
) -> Floats:
    """Count the events observed and expected in each class of a breakdown."""
    table = np.zeros((2, records.lives.replicates, breakdown.width))

    def sums(rows: Ints, values: Floats | None) -> Floats:
        classes = breakdown.classes(records, rows)
        return _sums(records.replicate[rows], classes, values, table.shape[1:])

    table[OBSERVED] = sums(np.flatnonzero(happened), None)
    for part in parts:
        table[EXPECTED] += sums(part.rows, part.cumulative_hazard)
    return np.maximum(table, 0)


def _cell_of(grid: AgeGrid, ages: Floats) -> Ints:
    cell = np.ceil((ages - grid.start) / grid.cell_width) - 1
    return np.clip(cell, 0, len(grid.cell_starts) - 1).astype(np.intp)


def _sums(replicate: Ints, column: Ints, values: Floats | None, shape: tuple[int, ...]) -> Floats:
    """A table of the sums of `values` by replicate and column; without values, of counts."""
    sums = np.bincount(replicate * shape[1] + column, values, shape[0] * shape[1])
    return sums.astype(float).reshape(shape)


def _expected_by_cell(
    grid: AgeGrid, part: EpisodeParts, replicate: Ints, replicates: int
) -> Floats:
    """Spread the hazard of some parts of episodes over the cells of age, by replicate.

    Each takes whole cells from the one where it starts up to the one where it stops. What it
    reaches of that last cell is then added, and what it missed of the first is taken away.
    """
    shape = replicates, len(grid.cell_starts)
    at_cell_start = np.minimum(part.schedule.H(grid.cell_starts), 1e150)
    weight_change, count_change, partial = np.zeros((3, *shape))
    start, stop, weight, _, _ = part.stretches
    for ages, sign in ((start, 1), (stop, -1)):
        cell = _cell_of(grid, ages)
        weight_change += sign * _sums(replicate, cell, weight, shape)
        count_change += sign * _sums(replicate, cell, None, shape)
        into_cell = weight * (part.schedule.H(ages) - at_cell_start[cell])
        partial -= sign * _sums(replicate, cell, into_cell, shape)
    # Summed from the oldest down: a steep hazard there would magnify the rounding of the young.
    weights = weight_change - weight_change[:, ::-1].cumsum(axis=1)[:, ::-1]
    is_occupied = count_change.cumsum(axis=1) > 0
    return np.where(is_occupied, weights, 0) * np.append(np.diff(at_cell_start), 0) + partial


def _upper_half(risk: Risk, lives: Lives) -> Ints:
    """For each episode, 1 if her covariates raise her hazard above the middle one, else 0."""
    if not risk.effects:
        return np.zeros(len(lives.episodes.woman), np.intp)
    nudged, middle = _middle_multiplier(risk)
    multipliers = nudged.multiplier(lives.covariates, lives.size * lives.replicates)
    return (multipliers > middle).astype(np.intp)[lives.episodes.woman]


@lru_cache(maxsize=1024)
def _middle_multiplier(risk: Risk) -> tuple[Risk, float]:
    """A risk with its ratios nudged, and the geometric mean of its multiplier.

    The nudge lets a ratio of 1 still tell women apart. The mean is over the model's women, so that
    no sample can move it.
    """
    effects = []
    mean_log = 0.0
    for effect in risk.effects:
        ratio = effect.ratio
        if isinstance(ratio, tuple):
            ratio = tuple(value * (1 + 1e-6 * level) for level, value in enumerate(ratio))
        elif ratio == 1:
            ratio = 1 + 1e-6
        nudged = Effect(effect.covariate, ratio)
        effects.append(nudged)

        values = effect.covariate.source
        if not isinstance(values, np.ndarray):
            values = values.quantile((np.arange(1000) + 0.5) / 1000)
        factors = nudged.factor({effect.covariate.name: values})
        if factors.any():
            mean_log += np.log(factors[factors > 0]).mean()
    return replace(risk, effects=tuple(effects)), float(np.exp(mean_log)) * (1 - 1e-12)


def stratum_names(model: Model, event: int) -> list[list[Note]]:
    """The words that set apart each stratum of `own_counts`."""
    risk = next(risk for risk in model.risks if risk.event == event)
    names = []
    for state, level, duration in strata_of(model, risk):
        words = [Note("stratum.state", {"state": model.domains.states[state]})]
        if risk.grouped_by and risk.grouped_by.levels:
            group = f"{risk.grouped_by.name}={risk.grouped_by.levels[level]}"
            words.append(Note("stratum.group", {"group": group}))
        if duration == NOT_STARTED:
            words.append(Note("stratum.before_clock"))
        elif duration is not None:
            words.append(Note("stratum.duration", {"years": duration}))
        if risk.effects:
            names.append([*words, Note("stratum.low_risk")])
            names.append([*words, Note("stratum.high_risk")])
        else:
            names.append(words)
    return names
