"""The compiled engine's inner loops: the rules of `simpy_engine.py`, on flat arrays.

Women go in small batches, and each loop does one thing to a whole batch, with no branch that
depends on chance. Most such loops vectorise.

Each woman has a budget of cumulative hazard for each risk, and the risk is due when her budget
runs out. A batch then takes turns, one episode of each woman a turn: `_race` finds the risk that
is due first, `_move` sends her where it leads, and `_reschedule` works out anew the risks whose
hazards that changes. When all the histories are over, `_write` puts them in order of woman.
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
    """Who is simulated. The tables have a row per risk and a column per woman, or no columns.

    Attributes:
        keys: The key of each risk's stream of random numbers.
        first: The number of the first woman, within her replicate.
        size: The women in each replicate.
        first_replicate: The number of the first replicate.
        replicates: How many there are.
        budgets: First budgets that depend on one another. If empty, they are drawn here.
        multipliers: What her covariates multiply each hazard by. If empty, it is 1.
        levels: Which of a risk's hazards is hers. If empty, it is the first.
    """

    keys: Any
    first: int
    size: int
    first_replicate: int
    replicates: int
    budgets: Floats
    multipliers: Floats
    levels: Ints


class Batch(NamedTuple):
    """Working tables, with a column per woman.

    Attributes:
        left: By risk, what is left of her budget.
        dues: By risk, the age at which it runs out.
        multipliers: By risk, as in `Draws`.
        levels: By risk, as in `Draws`.
        since: By risk, the age at which `left` was last brought up to date.
        times: By risk, how often it has happened to her, which numbers her next budget.
        states: By turn, the state that she is in.
        ages: By turn, the age at which she entered it.
        won: By turn, the risk that ended the episode.
        winners: The winning risk of the present turn. Outside a turn it is scratch space.
        order: For each episode to be written, its turn in the high 16 bits and its woman below.
    """

    left: Floats
    dues: Floats
    multipliers: Floats
    levels: Ints
    since: Floats
    times: Ints
    states: Ints
    ages: Floats
    won: Ints
    winners: Ints
    order: Ints


@compiled
def simulate(hazards: Hazards, rules: Rules, draws: Draws, batch: Batch, out: Episodes) -> int:
    """Fill `out` with the episodes of all the women. Returns their number, or a negative code."""
    row = 0
    for cohort in range(draws.replicates):
        replicate = draws.first_replicate + cohort
        for offset in range(0, draws.size, _BATCH):
            size = min(_BATCH, draws.size - offset)
            first = cohort * draws.size + offset
            identity = draws.first + offset
            for risk in range(len(draws.keys)):
                fill_budgets(batch.left[risk, :size], draws.keys[risk], identity, replicate)
                if draws.budgets.shape[1]:
                    for woman in range(size):
                        batch.left[risk, woman] = draws.budgets[risk, first + woman]
                if draws.levels.shape[1]:
                    for woman in range(size):
                        batch.multipliers[risk, woman] = draws.multipliers[risk, first + woman]
                        batch.levels[risk, woman] = draws.levels[risk, first + woman]
                if rules.has_resets:
                    for woman in range(size):
                        batch.since[risk, woman] = rules.start
                        batch.times[risk, woman] = 0
                _schedule_first(hazards, rules, batch, risk, size)
            stream = draws.keys, identity, replicate
            row = _live(hazards, rules, batch, (first, size), stream, out, row)
            if row < 0:
                return row
    return row


def new_batch(risks: int, turns: int, start: float) -> Batch:
    """Working tables with room for `turns` episodes a woman, who all start at age `start`."""
    left, dues, multipliers, since = np.ones((4, risks, _BATCH))
    levels, times = np.zeros((2, risks, _BATCH), np.intp)
    return Batch(
        left=left,
        dues=dues,
        multipliers=multipliers,
        levels=levels,
        since=since,
        times=times,
        states=np.zeros((turns + 1, _BATCH), np.int8),
        ages=np.full((turns + 1, _BATCH), start),
        won=np.empty((turns, _BATCH), np.int8),
        winners=np.empty(_BATCH, np.intp),
        order=np.empty(turns * _BATCH + 1, np.uint32),
    )


@allocation_free
def _schedule_first(hazards: Hazards, rules: Rules, batch: Batch, risk: int, size: int) -> None:
    """Find when one risk is due, for each woman of a batch at the start of her life."""
    dues = batch.dues[risk]
    left = batch.left[risk]
    multipliers = batch.multipliers[risk]
    hazard_of_level = rules.hazard_of[0, risk]
    if hazard_of_level[0] == NO_HAZARD:
        for woman in range(size):
            dues[woman] = math.inf
        return
    hazard = hazards.hazards[hazard_of_level[0]]
    grouped = len(hazard_of_level) > 1 and hazard_of_level[1] != NO_HAZARD
    spans = hazards.spans[hazard.first_span : hazard.end_span]
    by_age_alone = len(spans) == 1 and spans[0, 0] == -math.inf
    if hazard.form == TABLE and by_age_alone and not grouped:
        # The usual case has `due` written out, in two loops of which the first vectorises.
        pieces = hazards.pieces
        before = cumulative(hazard, pieces, rules.start)
        factor = spans[0, 2]
        per_unit = hazard.guides_per_unit
        guide = hazards.guide[hazard.first_guide :]
        marks = batch.winners
        for woman in range(size):
            dues[woman] = before + left[woman] / (multipliers[woman] * factor)
            marks[woman] = guide_mark(per_unit, dues[woman])
        for woman in range(size):
            dues[woman] = table_inverse(pieces, guide[np.uintp(marks[woman])], dues[woman])
        return
    for woman in range(size):
        hazard = hazards.hazards[hazard_of_level[batch.levels[risk, woman]]]
        dues[woman] = due(hazard, hazards, rules.start, left[woman] / multipliers[woman])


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
    """Take a batch through its lives, a turn at a time. Returns the next free row of `out`.

    `women` is the id of the first, and how many there are. `stream` is the risks' keys, the first
    woman's number within her replicate, and the replicate.
    """
    _, size = women
    keys, identity, replicate = stream
    turn = 0
    going_on = size
    end = row
    while going_on:
        end += going_on
        if turn == MOST_EPISODES:
            return TOO_MANY_EPISODES
        if turn == len(batch.won) or end > len(out.exit):
            return OUT_OF_ROOM
        _race(rules, batch, size, turn)
        going_on = _move(rules, batch, size, turn)
        if rules.has_resets:
            for woman in range(size):
                state = batch.states[turn, woman]
                winner = batch.winners[woman]
                if rules.any_reset[state, winner]:
                    move = state, winner, batch.ages[turn, woman], batch.ages[turn + 1, woman]
                    her_stream = keys, identity + woman, replicate
                    _reschedule(hazards, rules, batch, woman, move, her_stream)
        turn += 1
    _write(rules, batch, turn, women, out, row)
    return end


@allocation_free
def _race(rules: Rules, batch: Batch, size: int, turn: int) -> None:
    """Find what ends each woman's episode, and at what age."""
    ages = batch.ages[turn + 1]
    winners = batch.winners
    horizon = rules.horizon
    censoring = len(rules.events) - 1
    for woman in range(size):
        ages[woman] = horizon
        winners[woman] = censoring
    for risk in range(censoring):
        dues = batch.dues[risk]
        for woman in range(size):
            # "If sooner, the winner is this risk", in arithmetic: an `if` would compile to masked
            # stores, which are slow.
            sooner = dues[woman] < ages[woman]
            winners[woman] -= (winners[woman] - risk) & -np.intp(sooner)
            if ages[woman] < dues[woman]:
                ages[woman] = ages[woman]
            else:
                ages[woman] = dues[woman]


@allocation_free
def _move(rules: Rules, batch: Batch, size: int, turn: int) -> int:
    """Send each woman where her winner leads. Returns how many histories go on."""
    states = batch.states[turn]
    following = batch.states[turn + 1]
    won = batch.won[turn]
    winners = batch.winners
    over = np.int8(len(rules.targets) - 1)
    for woman in range(size):
        following[woman] = over
        won[woman] = winners[woman]
    # A pass for each move handles 32 women at a time, which beats looking each one's up.
    for move in range(len(rules.onward)):
        state, risk, target = rules.onward[move, 0], rules.onward[move, 1], rules.onward[move, 2]
        for woman in range(size):
            made = (states[woman] == state) & (won[woman] == risk)
            following[woman] ^= (over ^ target) * made  # If she made it, `over` becomes `target`.
    going_on = np.int16(0)
    for woman in range(size):
        going_on = np.int16(going_on + (following[woman] != over))
    if going_on:
        # The risk that won is spent. If it can happen again, `_reschedule` gives it a new budget.
        for risk in range(len(rules.events) - 1):
            dues = batch.dues[risk]
            for woman in range(size):
                if winners[woman] == risk:
                    dues[woman] += math.inf
                else:
                    dues[woman] += 0.0
    return int(going_on)


@allocation_free
def _reschedule(
    hazards: Hazards,
    rules: Rules,
    batch: Batch,
    woman: int,
    move: tuple[int, int, float, float],
    stream: tuple[Any, int, int],
) -> None:
    """After a move, settle each budget whose hazard changes, and find when it is now due.

    `move` is the state that she leaves, the risk that won, and her ages on entering and leaving.
    """
    state, winner, entered, age = move
    keys, identity, replicate = stream
    for risk in range(len(keys)):
        if not rules.resets[state, winner, risk]:
            continue
        level = batch.levels[risk, woman]
        multiplier = batch.multipliers[risk, woman]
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
        left = max(left, 0.0)
        batch.left[risk, woman] = left
        batch.since[risk, woman] = age
        batch.dues[risk, woman] = math.inf
        if after != NO_HAZARD and multiplier > 0:
            batch.dues[risk, woman] = due(hazards.hazards[after], hazards, age, left / multiplier)


@allocation_free
def _write(
    rules: Rules, batch: Batch, turns: int, women: tuple[int, int], out: Episodes, row: int
) -> None:
    """Put a batch's episodes in order of woman, from `row` on."""
    first, size = women
    lengths = batch.winners
    order = batch.order
    over = np.int8(len(rules.targets) - 1)
    for woman in range(size):
        lengths[woman] = 1
    for turn in range(1, turns):
        states = batch.states[turn]
        for woman in range(size):
            lengths[woman] += states[woman] != over

    rows = np.uintp(0)  # Unsigned indices spare numba its test for negative ones.
    one = np.uintp(1)
    for woman in range(size):
        # A second turn that she did not have is written over by the next woman.
        order[rows] = woman
        order[rows + one] = 1 << 16 | woman
        length = np.uintp(lengths[woman])
        if turns > 2:
            for turn in range(2, length):
                order[rows + np.uintp(turn)] = turn << 16 | woman
        rows += length

    ids, state, entry, exit_, event = out
    for index in range(rows):
        here = np.uintp(row) + index
        now = np.uintp(order[index] >> 16)
        her = np.uintp(order[index] & 0xFFFF)
        ids[here] = first + np.intp(her)
        state[here] = batch.states[now, her]
        entry[here] = batch.ages[now, her]
        exit_[here] = batch.ages[now + one, her]
        event[here] = rules.events[np.uintp(batch.won[now, her])]
