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

from cohortsim.engines.inversion import guide_mark, table_cumulative, table_inverse
from cohortsim.engines.limits import MOST_EPISODES
from cohortsim.engines.philox import fill_budgets, one_budget
from cohortsim.engines.spending import due, spent
from cohortsim.engines.tables import (
    NO_CLOCK,
    NO_HAZARD,
    Hazards,
    Rules,
)
from cohortsim.histories import Episodes
from cohortsim.model.transition_hazards import NOT_STARTED, SAME_MOMENT
from cohortsim.support.arrays import Floats, Ints
from cohortsim.support.jit import allocation_free, compiled_in_place, inlined

OUT_OF_ROWS, OUT_OF_TURNS, TOO_MANY_EPISODES = -1, -2, -3
_BATCH = 384  # Not a power of two, or its rows would fight over the same lines of the cache.
_FEW_MOVES = 12


class Draws(NamedTuple):
    """Who is simulated. The tables have a row per risk and a column per woman, or are empty.

    Attributes:
        keys: The key of each risk's stream of random numbers.
        first: The number of the first woman, within her replicate.
        size: The women in each replicate.
        first_replicate: The number of the first replicate.
        replicates: How many there are.
        budgets: First budgets that depend on one another. If empty, they are drawn here.
        multipliers: What her covariates multiply each hazard by. If empty, it is 1.
        levels: Which of a risk's hazards is hers, and then her row of each count effect. If empty,
            it is the first.
        states: Her starting state. This and the next three are empty if `Rules` gives them.
        ages: Her starting age.
        last_ages: The age at which she is censored.
        births: Her date of birth.
    """

    keys: Any
    first: int
    size: int
    first_replicate: int
    replicates: int
    budgets: Floats
    multipliers: Floats
    levels: Ints
    states: Ints
    ages: Floats
    last_ages: Floats
    births: Floats


class Batch(NamedTuple):
    """Working tables, with a column per woman.

    Attributes:
        left: By risk, what is left of her budget.
        dues: By risk, the age at which it runs out.
        ratios: By risk, the `multipliers` of `Draws`.
        multipliers: By risk, those times the factors of her counts.
        levels: As in `Draws`.
        since: By risk, the age at which `left` was last brought up to date.
        times: By risk, how often it has happened to her, which numbers her next budget.
        entered: By clock, the age at which it last started.
        counts: By count effect, her number of its events.
        last_ages: As in `Draws`.
        births: As in `Draws`.
        states: By turn, the state that she is in.
        ages: By turn, the age at which she entered it.
        won: By turn, the risk that ended the episode.
        winners: The winning risk of the present turn. Outside a turn it is scratch space.
        chosen: Scratch space for a list of women.
        reset: By risk, a list of the women for whom it must be found anew.
        resets: By risk, the length of that list.
        order: For each episode to be written, its turn in the high 16 bits and its woman below.
    """

    left: Floats
    dues: Floats
    ratios: Floats
    multipliers: Floats
    levels: Ints
    since: Floats
    times: Ints
    entered: Floats
    counts: Ints
    last_ages: Floats
    births: Floats
    states: Ints
    ages: Floats
    won: Ints
    winners: Ints
    chosen: Ints
    reset: Ints
    resets: Ints
    order: Ints


@compiled_in_place
def simulate(
    hazards: Hazards, rules: Rules, draws: Draws, batch: Batch, out: Episodes, general: bool | None
) -> int:
    """Fill `out` with the episodes of all the women. Returns their number, or a negative code.

    `general` is None if every risk is a table that `Rules.is_quick`, and no move changes any.
    numba then leaves out the code for all else, which takes most of the time to compile.
    """
    row: Any = np.intp(0)  # A plain 0 would compile each callee once more, for that constant.
    for cohort in range(draws.replicates):
        replicate = draws.first_replicate + cohort
        for offset in range(0, draws.size, _BATCH):
            size = min(_BATCH, draws.size - offset)
            first = cohort * draws.size + offset
            identity = draws.first + offset
            _take_draws(draws, batch, first, size, identity, replicate)
            if general is not None:
                _start(hazards, rules, batch, size)
            _schedule_quick(hazards, rules, batch, size)

            turn: Any = np.intp(0)
            going_on = size
            end = row
            while going_on:
                end += going_on
                if turn == MOST_EPISODES:
                    return TOO_MANY_EPISODES
                if turn == len(batch.won):
                    return OUT_OF_TURNS
                if end > len(out.exit):
                    return OUT_OF_ROWS
                _race(batch, size, turn)
                if general is not None:
                    _settle_ties(rules, batch, size, turn)
                going_on = _move(rules, batch, size, turn)
                if general is not None:
                    _reschedule(
                        hazards, rules, batch, size, turn, (draws.keys, identity, replicate)
                    )
                turn += 1
            _write(rules, batch, turn, (first, size), out, row)
            row = end
    return int(row)


def new_batch(rules: Rules, turns: int) -> Batch:
    """Make working tables with room for `turns` episodes a woman."""
    risks = len(rules.events) - 1
    effects = len(rules.count_acts_on)
    left, dues, ratios, multipliers, since = np.ones((5, risks, _BATCH))
    return Batch(
        left=left,
        dues=dues,
        ratios=ratios,
        multipliers=multipliers,
        levels=np.zeros((risks + effects, _BATCH), np.intp),
        since=since,
        times=np.zeros((risks, _BATCH), np.intp),
        entered=np.empty((rules.restarts.shape[1], _BATCH)),
        counts=np.zeros((effects, _BATCH), np.intp),
        last_ages=np.full(_BATCH, rules.horizon),
        births=np.full(_BATCH, rules.born),
        states=np.full((turns + 1, _BATCH), rules.state, np.int16),
        ages=np.full((turns + 1, _BATCH), rules.start),
        won=np.empty((turns, _BATCH), np.int8),
        winners=np.empty(_BATCH, np.intp),
        chosen=np.empty(_BATCH, np.uintp),
        reset=np.empty((risks, _BATCH), np.uintp),
        resets=np.empty(risks, np.intp),
        order=np.empty(turns * _BATCH + 1, np.uint32),
    )


@allocation_free
def _take_draws(
    draws: Draws, batch: Batch, first: int, size: int, identity: int, replicate: int
) -> None:
    """Fill a batch with the women from `first` on, who is number `identity` of her replicate."""
    for risk in range(len(draws.keys)):
        fill_budgets(batch.left[risk, :size], draws.keys[risk], identity, replicate)
    for risk in range(len(draws.budgets)):
        _copy(draws.budgets[risk], batch.left[risk], first, size)
    for risk in range(len(draws.multipliers)):
        _copy(draws.multipliers[risk], batch.ratios[risk], first, size)
        _copy(draws.multipliers[risk], batch.multipliers[risk], first, size)
    for row in range(len(draws.levels)):
        _copy(draws.levels[row], batch.levels[row], first, size)
    _copy(draws.states, batch.states[0], first, size)
    _copy(draws.ages, batch.ages[0], first, size)
    _copy(draws.last_ages, batch.last_ages, first, size)
    _copy(draws.births, batch.births, first, size)


@allocation_free
def _copy(source: Any, target: Any, first: int, size: int) -> None:
    """Copy a batch's part of a table of `Draws`, unless that is empty."""
    if len(source):
        for woman in range(size):
            target[woman] = source[np.uintp(first + woman)]


@allocation_free
def _start(hazards: Hazards, rules: Rules, batch: Batch, size: int) -> None:
    """Set each woman's clocks and counts, and find when each risk that is not quick is due."""
    states, ages = batch.states[0], batch.ages[0]
    for clock in range(len(batch.entered)):
        for woman in range(size):
            batch.entered[clock, woman] = ages[woman]
            if rules.stopped[states[woman], clock]:
                batch.entered[clock, woman] = NOT_STARTED
    for effect in range(len(batch.counts)):
        for woman in range(size):
            batch.counts[effect, woman] = 0
    for risk in range(len(batch.dues)):
        if rules.has_resets:
            for woman in range(size):
                batch.since[risk, woman] = ages[woman]
                batch.times[risk, woman] = 0
        if not rules.is_quick[risk]:
            for woman in range(size):
                batch.chosen[woman] = woman
            _schedule(hazards, rules, batch, risk, batch.chosen[:size], states, ages)


@allocation_free
def _schedule_quick(hazards: Hazards, rules: Rules, batch: Batch, size: int) -> None:
    """Find when each quick risk is first due. This is `due`, written out so as to vectorise."""
    pieces = hazards.pieces
    marks = batch.winners
    for risk in range(len(batch.dues)):
        if not rules.is_quick[risk]:
            continue
        dues, left, multipliers = batch.dues[risk], batch.left[risk], batch.multipliers[risk]
        position = rules.hazard_of[rules.state, risk, 0]
        if position == NO_HAZARD:
            for woman in range(size):
                dues[woman] = math.inf
            continue
        hazard = hazards.hazards[position]
        before = table_cumulative(hazard, pieces, rules.start)
        factor = hazards.spans[hazard.first_span, 2]
        per_unit = hazard.guides_per_unit
        guide = hazards.guide[hazard.first_guide :]
        for woman in range(size):
            dues[woman] = before + left[woman] / (multipliers[woman] * factor)
            marks[woman] = guide_mark(per_unit, dues[woman])
        for woman in range(size):
            dues[woman] = table_inverse(pieces, guide[np.uintp(marks[woman])], dues[woman])


@allocation_free
def _schedule(
    hazards: Hazards, rules: Rules, batch: Batch, risk: int, women: Ints, states: Ints, ages: Floats
) -> None:
    """Find when one risk is due for some women, who are now in `states` at `ages`."""
    multipliers = batch.multipliers[risk]
    is_first = True
    for effect in range(len(rules.count_acts_on)):
        if rules.count_acts_on[effect] != risk:
            continue
        factors = rules.count_factors[effect]
        rows, counts = batch.levels[len(batch.dues) + effect], batch.counts[effect]
        for woman in women:
            if is_first:
                multipliers[woman] = batch.ratios[risk, woman]
            multipliers[woman] *= factors[rows[woman], min(counts[woman], factors.shape[1] - 1)]
        is_first = False

    dues, left, levels = batch.dues[risk], batch.left[risk], batch.levels[risk]
    for woman in women:
        position = rules.hazard_of[states[woman], risk, levels[woman]]
        dues[woman] = math.inf
        if position != NO_HAZARD and multipliers[woman] > 0:
            hazard = hazards.hazards[position]
            times = _entered(hazard, batch.entered, woman), batch.births[woman], ages[woman]
            dues[woman] = due(hazard, hazards, times, left[woman] / multipliers[woman])


@inlined
def _entered(hazard: Any, entered: Floats, woman: int) -> float:
    """Find the age at which a hazard's clock last started. Without a clock, any age will do."""
    if hazard.clock == NO_CLOCK:
        return 0.0
    return entered[hazard.clock, woman]


@allocation_free
def _race(batch: Batch, size: int, turn: int) -> None:
    """Find what ends each woman's episode, and at what age."""
    ages = batch.ages[turn + 1]
    winners = batch.winners
    last_ages = batch.last_ages
    censoring = len(batch.dues)
    for woman in range(size):
        ages[woman] = last_ages[woman]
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
def _settle_ties(rules: Rules, batch: Batch, size: int, turn: int) -> None:
    """Of fixed waits that end together, let the first listed win, even at her last age."""
    if not len(rules.fixed_waits):
        return
    censoring = len(rules.events) - 1
    for woman in range(size):
        age = batch.ages[turn + 1, woman]
        may_tie = batch.winners[woman] == censoring
        first = censoring
        for risk in rules.fixed_waits:
            may_tie |= batch.winners[woman] == risk
            if batch.dues[risk, woman] - age < SAME_MOMENT:
                first = min(first, risk)
        if may_tie:
            batch.winners[woman] = first


@allocation_free
def _move(rules: Rules, batch: Batch, size: int, turn: int) -> int:
    """Send each woman where her winner leads. Returns how many histories go on."""
    states = batch.states[turn]
    following = batch.states[turn + 1]
    won = batch.won[turn]
    winners = batch.winners
    over = np.int16(len(rules.targets) - 1)
    for woman in range(size):
        following[woman] = over
        won[woman] = winners[woman]
    if len(rules.onward) > _FEW_MOVES:
        for woman in range(size):
            following[woman] = rules.targets[np.uintp(states[woman]), np.uintp(winners[woman])]
    else:  # A pass for each move handles 16 women at a time, which beats looking each one's up.
        for move in rules.onward:
            state, risk, target = move[0], move[1], move[2]
            for woman in range(size):
                made = (states[woman] == state) & (won[woman] == risk)
                following[woman] ^= (over ^ target) * made  # If so, `over` becomes `target`.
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
    hazards: Hazards, rules: Rules, batch: Batch, size: int, turn: int, stream: tuple[Any, int, int]
) -> None:
    """After a turn, settle each budget whose hazard changes, and find when it is now due.

    `stream` is the risks' keys, the first woman's number within her replicate, and the replicate.
    """
    if not rules.has_resets:
        return
    keys, identity, replicate = stream
    states, winners, ages = batch.states[turn], batch.winners, batch.ages[turn + 1]
    moved = 0
    for woman in range(size):
        batch.chosen[moved] = woman
        moved += rules.any_reset[np.uintp(states[woman]), np.uintp(winners[woman])]
    movers = batch.chosen[:moved]

    for risk in range(len(keys)):
        reset, left, since = batch.reset[risk], batch.left[risk], batch.since[risk]
        count = 0
        for woman in movers:
            reset[count] = woman
            count += rules.resets[np.uintp(states[woman]), np.uintp(winners[woman]), risk]
        batch.resets[risk] = count
        for woman in reset[:count]:
            position = rules.hazard_of[states[woman], risk, batch.levels[risk, woman]]
            if position != NO_HAZARD and not hazards.hazards[position].wait:
                if risk == winners[woman]:
                    batch.times[risk, woman] += 1
                    occurrence = batch.times[risk, woman]
                    left[woman] = one_budget(
                        keys[risk], identity + int(np.intp(woman)), replicate, occurrence
                    )
                else:
                    hazard = hazards.hazards[position]
                    times = (
                        _entered(hazard, batch.entered, woman),
                        batch.births[woman],
                        since[woman],
                    )
                    used = batch.multipliers[risk, woman] * spent(
                        hazard, hazards, times, ages[woman]
                    )
                    left[woman] = max(left[woman] - used, 0.0)
            since[woman] = ages[woman]

    for clock in range(len(batch.entered)):
        for woman in movers:
            if rules.restarts[np.uintp(winners[woman]), clock]:
                batch.entered[clock, woman] = ages[woman]
    for effect in range(len(batch.counts)):
        for woman in movers:
            batch.counts[effect, woman] += rules.counted[np.uintp(winners[woman]), effect]
    for risk in range(len(keys)):
        women = batch.reset[risk, : batch.resets[risk]]
        _schedule(hazards, rules, batch, risk, women, batch.states[turn + 1], ages)


@allocation_free
def _write(
    rules: Rules, batch: Batch, turns: int, women: tuple[int, int], out: Episodes, row: int
) -> None:
    """Put a batch's episodes in order of woman, from `row` on."""
    first, size = women
    lengths = batch.winners
    order = batch.order
    over = np.int16(len(rules.targets) - 1)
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
