"""Events observed and expected, by age, by part of the year of age, and by stratum.

There are two ways to the expected numbers. Where a hazard is the same for all in a state and a cell
of age, they are the tallied exposure times the rate. Otherwise they are the sum of each woman's own
cumulative hazard, whatever her covariates and durations.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import chain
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
from cohortsim.support.jit import compiled_in_place
from cohortsim.validation.breakdowns import Breakdown
from cohortsim.validation.exposures import EpisodeParts, Stratum, strata_of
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


@compiled_in_place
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
    breakdowns: Sequence[Breakdown],
    years: Floats | None,
) -> EventCounts:
    """Set the episodes in which an event `happened` against each woman's own hazard.

    `parts_by_risk` has an entry for each of the event's risks. The first is `risk`, which gives the
    strata: those of `stratum_names`. `years` are the edges of any classes of calendar time.
    Each of `breakdowns` adds a table.
    """
    model, lives, replicate = records.model, records.lives, records.replicate
    grid = age_grid(model)
    strata = strata_of(model, risk)
    halves = 2 if risk.effects else 1
    half = _upper_half(risk, lives)

    by_cell = np.zeros((2, lives.replicates, len(grid.cell_starts)))
    by_year = np.zeros((2, lives.replicates, 1 if years is None else len(years) - 1))
    by_stratum = np.zeros((2, lives.replicates, len(strata) * halves))
    by_episode = np.zeros(len(replicate))
    for part in chain(*parts_by_risk):
        gathered = part.spread(records, years)
        by_cell[EXPECTED] += gathered.by_cell
        by_year[EXPECTED] += gathered.by_year
        column = strata.get(part.stratum, 0) * halves
        own_halves = by_stratum[EXPECTED, :, column : column + halves]
        _add_by_class(own_halves, replicate, half, part.rows, gathered.totals)
        if breakdowns:
            np.add.at(by_episode, part.rows, gathered.totals)

    rows = np.flatnonzero(happened)
    theirs, ages = replicate[rows], lives.episodes.exit[rows]
    stratum, is_impossible = _at_events(records, strata, parts_by_risk, happened)
    cell = _cell_of(grid, ages)
    by_cell[OBSERVED] = _counts(theirs, cell, by_cell.shape[1:])
    by_stratum[OBSERVED] = _counts(theirs, stratum * halves + half[rows], by_stratum.shape[1:])
    impossible = _counts(theirs[is_impossible], cell[is_impossible], by_cell.shape[1:])
    by_cell = np.maximum(by_cell, 0)
    closed_cells = by_cell[..., :-1].reshape(2, lives.replicates, grid.steps, CELLS_PER_STEP)
    counts = {
        "by_age": grid.by_step(by_cell),
        "by_phase": closed_cells.sum(axis=2),
        "by_stratum": np.maximum(by_stratum, 0),
        "impossible": grid.by_step(impossible),
    }
    if years is not None:
        year = years[1:-1].searchsorted(records.born[rows] + ages)
        by_year[OBSERVED] = _counts(theirs, year, by_year.shape[1:])
        counts["by_year"] = np.maximum(by_year, 0)
    for breakdown in breakdowns:
        counts[breakdown.table] = _broken_down(records, breakdown, happened, by_episode)
    return counts


def _at_events(
    records: Records,
    strata: Mapping[Stratum, int],
    parts_by_risk: Sequence[Sequence[EpisodeParts]],
    happened: Flags,
) -> tuple[Ints, Flags]:
    """Find the stratum in which each event happened, and whether its hazard was zero then."""
    stratum = np.zeros(len(happened), np.intp)
    hazard, size_of_terms = np.zeros((2, len(happened)))
    for position, parts in enumerate(parts_by_risk):
        for part in parts:
            ending = part.ending_in(records.lives.episodes, happened)
            hazards = ending.final_hazard()
            np.add.at(hazard, ending.rows, hazards)
            np.add.at(size_of_terms, ending.rows, abs(hazards))
            if position == 0:
                stratum[ending.rows] = strata.get(part.stratum, 0)
    rows = np.flatnonzero(happened)
    # Changes made by processes cancel only to rounding.
    return stratum[rows], hazard[rows] <= 1e-12 * size_of_terms[rows]


def _broken_down(
    records: Records, breakdown: Breakdown, happened: Flags, expected: Floats
) -> Floats:
    """Count the events that `happened`, and those `expected` by episode, in a breakdown."""
    table = np.zeros((2, records.lives.replicates, breakdown.width))
    classes = breakdown.classes(records)
    rows = np.flatnonzero(happened)
    table[OBSERVED] = _counts(records.replicate[rows], classes[rows], table.shape[1:])
    rows = np.flatnonzero(expected != 0)
    _add_by_class(table[EXPECTED], records.replicate, classes, rows, expected[rows])
    return np.maximum(table, 0)


def _cell_of(grid: AgeGrid, ages: Floats) -> Ints:
    cell = np.ceil((ages - grid.start) / grid.cell_width) - 1
    return np.clip(cell, 0, len(grid.cell_starts) - 1).astype(np.intp)


def _counts(replicate: Ints, column: Ints, shape: tuple[int, ...]) -> Floats:
    """Count by replicate and column."""
    counts = np.bincount(replicate * shape[1] + column, minlength=shape[0] * shape[1])
    return counts.astype(float).reshape(shape)


@compiled_in_place
def _add_by_class(
    table: Floats, replicate: Ints, classes: Ints, rows: Ints, values: Floats
) -> None:
    """Add the `values` of some rows to a table, by each row's replicate and class."""
    for index in range(len(rows)):
        row = np.uintp(rows[index])
        table[np.uintp(replicate[row]), np.uintp(classes[row])] += values[index]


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
