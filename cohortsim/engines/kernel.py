"""The compiled engine's inner loops: the rules of `simpy_engine.py`, on flat arrays.

Women go in small batches, and each loop does one thing to a whole batch, with no branch that
depends on chance. Most such loops vectorise.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cohortsim.engines.inversion import cumulative, due, guide_mark, spent, table_inverse
from cohortsim.engines.limits import MOST_EPISODES
from cohortsim.engines.philox import fill_budgets, one_budget
from cohortsim.engines.tables import (
    NO_HAZARD,
    TABLE,
    Hazards,
    Rules,
)
from cohortsim.histories import Episodes
from cohortsim.support.arrays import Floats, Ints
from cohortsim.support.jit import allocation_free, compiled

OUT_OF_ROOM, TOO_MANY_EPISODES = -1, -2
_BATCH = 384  # Not a power of two, or its rows would fight over the same lines of the cache.


class Draws(NamedTuple):
    """Who is simulated. A table with no columns means the same for all, or drawn here."""

    keys: Any
    first: int
    size: int
    first_replicate: int
    replicates: int
    budgets: Floats
    multipliers: Floats
    levels: Ints


class Batch(NamedTuple):
    """Working tables, with a column per woman. The first six have a row per risk."""

    left: Floats
    dues: Floats
    multipliers: Floats
    levels: Ints
    since: Floats
    times: Ints
    states: Ints
    """With a row per turn, like the next two. A turn is one episode of each woman."""
    ages: Floats
    won: Ints
    winners: Ints
    order: Ints


@allocation_free
def _schedule_first(hazards: Hazards, rules: Rules, batch: Batch, risk: int, size: int) -> None:
    """When one risk is due, for each woman of a batch at the start of her life."""
    dues, left, multipliers = batch.dues[risk], batch.left[risk], batch.multipliers[risk]
    hazard_of, start = rules.hazard_of[0, risk], rules.start
    if hazard_of[0] == NO_HAZARD:
        for woman in range(size):
            dues[woman] = math.inf
        return
    hazard, pieces = hazards.hazards[hazard_of[0]], hazards.pieces
    grouped = len(hazard_of) > 1 and hazard_of[1] != NO_HAZARD
    spells = hazards.spells[hazard.first_spell : hazard.end_spell]
    by_age_alone = len(spells) == 1 and spells[0, 0] == -math.inf
    if hazard.form == TABLE and by_age_alone and not grouped:
        before, factor = cumulative(hazard, hazards, start), spells[0, 2]
        per_unit = hazard.guides_per_unit
        guide, marks = hazards.guide[hazard.first_guide :], batch.winners
        for woman in range(size):
            dues[woman] = before + left[woman] / (multipliers[woman] * factor)
            marks[woman] = guide_mark(per_unit, dues[woman])
        for woman in range(size):
            dues[woman] = table_inverse(pieces, guide[np.uintp(marks[woman])], dues[woman])
        return
    for woman in range(size):
        hazard = hazards.hazards[hazard_of[batch.levels[risk, woman]]]
        dues[woman] = due(hazard, hazards, start, left[woman] / multipliers[woman])


@allocation_free
def _reschedule(
    hazards: Hazards,
    rules: Rules,
    batch: Batch,
    woman: int,
    move: tuple[int, int, float, float],
    stream: tuple[Any, int, int],
) -> None:
    """After a move, settle each budget whose hazard changes, and find when it is now due."""
    state, winner, entered, age = move
    keys, identity, replicate = stream
    for risk in range(len(keys)):
        if not rules.resets[state, winner, risk]:
            continue
        level, multiplier = batch.levels[risk, woman], batch.multipliers[risk, woman]
        before = rules.hazard_of[state, risk, level]
        after = rules.hazard_of[rules.targets[state, winner], risk, level]
        if risk == winner:
            batch.times[risk, woman] += 1
            left = one_budget(keys[risk], identity, replicate, batch.times[risk, woman])
        else:
            left = batch.left[risk, woman]
            if before != NO_HAZARD:
                since = batch.since[risk, woman]
                left -= multiplier * spent(hazards.hazards[before], hazards, entered, since, age)
        batch.left[risk, woman], batch.since[risk, woman] = max(left, 0.0), age
        batch.dues[risk, woman] = math.inf
        if after != NO_HAZARD and multiplier > 0:
            budget = max(left, 0.0) / multiplier
            batch.dues[risk, woman] = due(hazards.hazards[after], hazards, age, budget)


@allocation_free
def _race(rules: Rules, batch: Batch, size: int, turn: int) -> None:
    """Find what ends each woman's episode."""
    ages, winners, horizon = batch.ages[turn + 1], batch.winners, rules.horizon
    censoring = len(rules.events) - 1
    for woman in range(size):
        ages[woman], winners[woman] = horizon, censoring
    for risk in range(censoring):
        dues = batch.dues[risk]
        for woman in range(size):
            # In arithmetic, since a choice would compile to masked stores, which are slow.
            sooner = dues[woman] < ages[woman]
            winners[woman] -= (winners[woman] - risk) & -np.intp(sooner)
            ages[woman] = ages[woman] if ages[woman] < dues[woman] else dues[woman]


@allocation_free
def _move(rules: Rules, batch: Batch, size: int, turn: int) -> int:
    """Send each woman where her winner leads. Returns how many histories go on."""
    states, following, won = batch.states[turn], batch.states[turn + 1], batch.won[turn]
    winners, over = batch.winners, np.int8(len(rules.targets) - 1)
    for woman in range(size):
        following[woman], won[woman] = over, winners[woman]
    # A pass for each move handles 32 women at a time, which beats looking each one's up.
    for move in range(len(rules.onward)):
        state, risk, target = rules.onward[move, 0], rules.onward[move, 1], rules.onward[move, 2]
        for woman in range(size):
            made = (states[woman] == state) & (won[woman] == risk)
            following[woman] ^= (over ^ target) * made
    going_on = np.int16(0)
    for woman in range(size):
        going_on = np.int16(going_on + (following[woman] != over))
    for risk in range(len(rules.events) - 1 if going_on else 0):
        dues = batch.dues[risk]
        for woman in range(size):
            dues[woman] += math.inf if winners[woman] == risk else 0.0
    return int(going_on)


@allocation_free
def _write(
    rules: Rules, batch: Batch, turns: int, women: tuple[int, int], out: Episodes, row: int
) -> None:
    """Put a batch's episodes in order of woman, from `row` on."""
    (first, size), lengths, order = women, batch.winners, batch.order
    over = np.int8(len(rules.targets) - 1)
    for woman in range(size):
        lengths[woman] = 1
    for turn in range(1, turns):
        states = batch.states[turn]
        for woman in range(size):
            lengths[woman] += states[woman] != over
    rows, one = np.uintp(0), np.uintp(1)
    for woman in range(size):
        # A second turn that she did not have is written over by the next woman.
        order[rows], order[rows + one] = woman, 1 << 16 | woman
        length = np.uintp(lengths[woman])
        for turn in range(2, length if turns > 2 else 0):
            order[rows + np.uintp(turn)] = turn << 16 | woman
        rows += length
    ids, state, entry, exit_, event = out
    for index in range(rows):
        here = np.uintp(row) + index
        now, her = np.uintp(order[index] >> 16), np.uintp(order[index] & 0xFFFF)
        ids[here], state[here] = first + np.intp(her), batch.states[now, her]
        entry[here], exit_[here] = batch.ages[now, her], batch.ages[now + one, her]
        event[here] = rules.events[np.uintp(batch.won[now, her])]


@allocation_free
def _live(
    hazards: Hazards,
    rules: Rules,
    batch: Batch,
    women: tuple[int, int],
    stream: tuple[Any, int, int],
    out: Episodes,
    row: int,
) -> int:
    """Take a batch through its lives, an episode each at a time. Returns the next free row."""
    size, (keys, identity, replicate) = women[1], stream
    turn, going_on, end = 0, size, row
    while going_on:
        end += going_on
        if turn == MOST_EPISODES:
            return TOO_MANY_EPISODES
        if turn == len(batch.won) or end > len(out.exit):
            return OUT_OF_ROOM
        _race(rules, batch, size, turn)
        going_on = _move(rules, batch, size, turn)
        for woman in range(size if rules.has_resets else 0):
            state, winner = batch.states[turn, woman], batch.winners[woman]
            if rules.any_reset[state, winner]:
                move = state, winner, batch.ages[turn, woman], batch.ages[turn + 1, woman]
                _reschedule(hazards, rules, batch, woman, move, (keys, identity + woman, replicate))
        turn += 1
    _write(rules, batch, turn, women, out, row)
    return end


@compiled
def simulate(hazards: Hazards, rules: Rules, draws: Draws, batch: Batch, out: Episodes) -> int:
    """Fill `out`. Returns the number of rows written, or a negative code."""
    row = 0
    for cohort in range(draws.replicates):
        replicate = draws.first_replicate + cohort
        for offset in range(0, draws.size, _BATCH):
            size, first = min(_BATCH, draws.size - offset), cohort * draws.size + offset
            identity = draws.first + offset
            for risk in range(len(draws.keys)):
                fill_budgets(batch.left[risk, :size], draws.keys[risk], identity, replicate)
                for woman in range(size if draws.budgets.shape[1] else 0):
                    batch.left[risk, woman] = draws.budgets[risk, first + woman]
                for woman in range(size if draws.levels.shape[1] else 0):
                    batch.multipliers[risk, woman] = draws.multipliers[risk, first + woman]
                    batch.levels[risk, woman] = draws.levels[risk, first + woman]
                for woman in range(size if rules.has_resets else 0):
                    batch.since[risk, woman], batch.times[risk, woman] = rules.start, 0
                _schedule_first(hazards, rules, batch, risk, size)
            stream = draws.keys, identity, replicate
            row = _live(hazards, rules, batch, (first, size), stream, out, row)
            if row < 0:
                return row
    return row


def new_batch(risks: int, turns: int, start: float) -> Batch:
    left, dues, multipliers, since = np.ones((4, risks, _BATCH))
    levels, times = np.zeros((2, risks, _BATCH), np.intp)
    winners, order = np.empty(_BATCH, np.intp), np.empty(turns * _BATCH + 1, np.uint32)
    states, won = np.zeros((turns + 1, _BATCH), np.int8), np.empty((turns, _BATCH), np.int8)
    ages = np.full((turns + 1, _BATCH), start)
    return Batch(left, dues, multipliers, levels, since, times, states, ages, won, winners, order)
