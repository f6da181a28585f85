"""The fast engine: hand a block of women to the kernel, with room for their episodes."""

import numpy as np

from cohortsim.engines import kernel
from cohortsim.engines.limits import never_ends, too_many_episodes
from cohortsim.engines.streams import stream_key
from cohortsim.engines.tables import flatten
from cohortsim.engines.women import Women
from cohortsim.histories import Episodes


def live_compiled(women: Women) -> Episodes:
    model, block = women.model, women.block
    hazards, rules = flatten(model)
    unused = np.empty((len(model.risks), 0))
    differ = any(risk.traits for risk in model.risks)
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
    room = len(block) * min(len(model.states), 6)
    while True:
        out = Episodes.empty(room)
        rows = kernel.simulate(hazards, rules, draws, kernel.new_batch(len(model.risks)), out)
        if rows >= 0:
            return out.rows(slice(rows))
        if rows != kernel.OUT_OF_ROOM:
            raise never_ends() if rows == kernel.NEVER_ENDS else too_many_episodes()
        room *= 3
