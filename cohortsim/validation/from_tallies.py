"""EventCounts where a hazard is the same for all in a state and a cell: exposure times rate."""

import numpy as np

from cohortsim.analysis.tallies.cells import COUNT, Tally
from cohortsim.model.ages import CELLS_PER_STEP
from cohortsim.support.arrays import Floats, Ints
from cohortsim.support.jit import compiled
from cohortsim.validation.counts import EXPECTED, OBSERVED, EventCounts


def tallied_evidence(tally: Tally, event: int, rates: Floats, *, pooled: bool) -> EventCounts:
    """The strata are the states in which the event can happen, unless they are `pooled`."""
    origins, replicates = tally.model.origins(event), len(tally.exits)
    on_the_way = [state for state in np.flatnonzero(rates.any(axis=1)) if state not in origins]
    states = np.array([*origins, *on_the_way], np.intp)
    outcomes = tally.outcomes.index[origins, event + 1].astype(np.intp)
    lengths = tally.grid.steps + 1, CELLS_PER_STEP, len(states)
    by_age, by_phase, by_state = (np.zeros((2, replicates, length)) for length in lengths)
    impossible = np.zeros_like(by_age[0])
    out = by_age, by_phase, by_state, impossible
    _fold(tally.exits, tally.exposure, rates, outcomes, states, out)
    if pooled:
        by_state = by_state.sum(axis=2, keepdims=True)
    return EventCounts(by_age, by_phase, by_state, impossible)


@compiled
def _fold(
    exits: Floats,
    exposure: Floats,
    rates: Floats,
    outcomes: Ints,
    states: Ints,
    out: tuple[Floats, Floats, Floats, Floats],
) -> None:
    by_age, by_phase, by_state, impossible = out
    steps = by_age.shape[2] - 1
    for row in range(len(exits)):
        for index in range(len(states)):
            state, is_origin = states[index], index < len(outcomes)
            counts = exits[row, outcomes[index] if is_origin else 0]
            years, rate = exposure[row, state], rates[state]
            for step in range(steps + 1):
                observed = expected = stray = 0.0
                for phase in range(CELLS_PER_STEP if step < steps else 1):
                    cell = np.uintp(step * CELLS_PER_STEP + phase)
                    seen, due = is_origin * counts[cell, COUNT], years[cell] * rate[cell]
                    observed, expected = observed + seen, expected + due
                    stray += seen * (rate[cell] == 0)
                    by_phase[OBSERVED, row, phase] += seen * (step < steps)
                    by_phase[EXPECTED, row, phase] += due * (step < steps)
                by_age[OBSERVED, row, step] += observed
                by_age[EXPECTED, row, step] += expected
                by_state[OBSERVED, row, index] += observed
                by_state[EXPECTED, row, index] += expected
                impossible[row, step] += stray
