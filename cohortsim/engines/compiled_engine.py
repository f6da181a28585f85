"""The fast engine: hand a block of women to the kernel, with room for their episodes."""

from weakref import WeakKeyDictionary

import numpy as np

from cohortsim.engines import kernel
from cohortsim.engines.limits import never_ends, too_many_episodes
from cohortsim.engines.streams import stream_key
from cohortsim.engines.tables import flatten
from cohortsim.engines.women import Women
from cohortsim.histories import CENSORED, Episodes
from cohortsim.model.covariates import Covariate
from cohortsim.model.multistate_model import Model
from cohortsim.support.memory import keep_freed_memory

_room_needed: WeakKeyDictionary[Model, tuple[int, int]] = WeakKeyDictionary()
"""The mean and the most episodes a woman for which a model's last block had to have room."""


def live_compiled(women: Women) -> Episodes:
    """Simulate the whole lives of a block of women in compiled code."""
    keep_freed_memory()
    model = women.model
    hazards, rules = flatten(model)
    draws = _draws_of(women)
    general = None
    if rules.has_resets or len(rules.fixed_waits) or not rules.is_quick.all():
        general = True
    rows_each, turns = _room_needed.get(model) or _likely_room(model)
    while True:
        out = Episodes.empty(len(women.block) * rows_each)
        rows = kernel.simulate(hazards, rules, draws, kernel.new_batch(rules, turns), out, general)
        if rows == kernel.TOO_MANY_EPISODES:
            raise too_many_episodes()
        if rows == kernel.OUT_OF_TURNS:
            turns *= 3
        elif rows == kernel.OUT_OF_ROWS:
            rows_each *= 2
        else:
            break
        _room_needed[model] = rows_each, turns
    if rules.horizon == np.inf and out.event[:rows].min() == CENSORED:
        raise never_ends()
    return out.rows(slice(rows))


def _likely_room(model: Model) -> tuple[int, int]:
    """Guess how many episodes a woman has on average and at most. If too few, she starts again."""
    states = len(model.domains.states)
    if not model.counts:
        return min(states, 6), states
    return min(states, 6) + 2 * len(model.counts), states + 20 * len(model.counts)


def _draws_of(women: Women) -> kernel.Draws:
    """Gather what differs between the women. What is the same for all is left empty."""
    model = women.model
    block = women.block
    unused = np.empty((0, 0))
    draws = kernel.Draws(
        keys=np.array([stream_key(block.seed, "event", risk.name) for risk in model.risks]),
        first=block.first,
        size=block.size,
        first_replicate=block.replicates.start,
        replicates=len(block.replicates),
        budgets=unused,
        multipliers=unused,
        levels=unused.astype(np.intp),
        states=np.empty(0, np.intp),
        ages=np.empty(0),
        last_ages=np.empty(0),
        births=np.empty(0),
    )
    if model.dependence:
        draws = draws._replace(budgets=women.budgets())
    if any(risk.effects for risk in model.risks):
        draws = draws._replace(multipliers=women.multipliers())
    if model.count_effects or any(risk.grouped_by for risk in model.risks):
        draws = draws._replace(levels=women.levels())
    if len(model.graph.starts) > 1:
        draws = draws._replace(states=women.states)
    if isinstance(model.population.age, Covariate):
        draws = draws._replace(ages=women.ages)
    if model.observation.until_year < np.inf:
        draws = draws._replace(last_ages=women.last_ages)
    if isinstance(model.population.birth, Covariate):
        draws = draws._replace(births=women.births)
    return draws
