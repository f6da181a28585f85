"""Evidence where a hazard is the same for all in a state and a cell: exposure times rate."""

import numpy as np

from cohortsim.arrays import Floats
from cohortsim.tallies.cells import COUNT, Tally
from cohortsim.validation.evidence import Evidence


def tallied_evidence(tally: Tally, event: int, rates: Floats) -> Evidence:
    """The strata are the states, unless all have the same rates."""
    outcomes = tally.outcomes
    observed = np.zeros_like(tally.exposure)
    for outcome in np.flatnonzero(outcomes.event == event):
        observed[:, outcomes.state[outcome]] = tally.exits[:, outcome, :, COUNT]
    both = np.array([observed, tally.exposure * rates])
    by_state = both.sum(axis=3)
    if len(np.unique(rates[rates.any(axis=1)], axis=0)) < 2:
        by_state = by_state.sum(axis=2, keepdims=True)
    impossible = (observed * (rates == 0)).sum(axis=1)
    return Evidence.from_cells(tally.grid, both.sum(axis=2), by_state, impossible)
