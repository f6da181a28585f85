"""The fast engine: hand a block of women to the kernel, with room for their episodes."""

import numpy as np

from cohortsim.engines import kernel
from cohortsim.engines.limits import never_ends, too_many_episodes
from cohortsim.engines.recycling import recycled
from cohortsim.engines.streams import stream_key
from cohortsim.engines.tables import flatten
from cohortsim.engines.women import Women
from cohortsim.histories import CENSORED, KINDS, Episodes


def live_compiled(women: Women) -> Episodes:
    model, block = women.model, women.block
    hazards, rules = flatten(model)
    unused = np.empty((len(model.risks), 0))
    differ = any(risk.covariates for risk in model.risks)
    draws = kernel.Draws(
        keys=np.array([stream_key(block.seed, "event", risk.name) for risk in model.risks]),
        first=block.first,
        size=block.size,
        first_replicate=block.replicates.start,
        replicates=len(block.replicates),
        budgets=women.budgets() if model.dependence else unused,
        multipliers=women.multipliers() if differ else unused,
        levels=women.levels() if differ else unused.astype(np.intp),
    )
    rows_each, turns = min(len(model.states), 6), len(model.states)
    if model.counts:
        rows_each, turns = rows_each + 2, turns + 20
    while True:
        out = Episodes._make(recycled(len(block) * rows_each, kind) for kind in KINDS)
        batch = kernel.new_batch(len(model.risks), turns, rules.start)
        rows = kernel.simulate(hazards, rules, draws, batch, out)
        if rows == kernel.TOO_MANY_EPISODES:
            raise too_many_episodes()
        if rows != kernel.OUT_OF_ROOM:
            break
        rows_each, turns = 3 * rows_each, 3 * turns
    if rules.horizon == np.inf and out.event[:rows].min() == CENSORED:
        raise never_ends()
    return out.rows(slice(rows))
