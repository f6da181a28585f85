"""The fast engine: hand a block of women to the kernel, with room for their episodes."""

import numpy as np

from cohortsim.engines import kernel
from cohortsim.engines.limits import never_ends, too_many_episodes
from cohortsim.engines.recycling import recycled
from cohortsim.engines.streams import stream_key
from cohortsim.engines.tables import flatten
from cohortsim.engines.women import Women
from cohortsim.histories import CENSORED, DTYPES, Episodes


def live_compiled(women: Women) -> Episodes:
    """Simulate the whole lives of a block of women in compiled code."""
    model = women.model
    block = women.block
    hazards, rules = flatten(model)
    unused = np.empty((len(model.risks), 0))
    women_differ = any(risk.covariates for risk in model.risks)
    draws = kernel.Draws(
        keys=np.array([stream_key(block.seed, "event", risk.name) for risk in model.risks]),
        first=block.first,
        size=block.size,
        first_replicate=block.replicates.start,
        replicates=len(block.replicates),
        budgets=women.budgets() if model.dependence else unused,
        multipliers=women.multipliers() if women_differ else unused,
        levels=women.levels() if women_differ else unused.astype(np.intp),
    )

    # Guess how many episodes a woman has on average and at most. If too few, start again.
    rows_each = min(len(model.states), 6)
    turns = len(model.states)
    if model.counts:
        rows_each += 2
        turns += 20
    while True:
        out = Episodes._make(recycled(len(block) * rows_each, dtype) for dtype in DTYPES)
        batch = kernel.new_batch(len(model.risks), turns, rules.start)
        rows = kernel.simulate(hazards, rules, draws, batch, out)
        if rows == kernel.TOO_MANY_EPISODES:
            raise too_many_episodes()
        if rows != kernel.OUT_OF_ROOM:
            break
        rows_each *= 3
        turns *= 3
    if rules.horizon == np.inf and out.event[:rows].min() == CENSORED:
        raise never_ends()
    return out.rows(slice(rows))
