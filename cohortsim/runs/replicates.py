"""The measures and verdicts of many replicates of one scenario, as `run` would give each."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from cohortsim.engines.cohorts import Simulation, choose_engine
from cohortsim.engines.streams import BLOCK_SIZE, Block, blocks_of
from cohortsim.engines.tables import can_compile
from cohortsim.histories import Lives
from cohortsim.model.ages import age_grid
from cohortsim.model.course import Model
from cohortsim.runs.digest import Digest
from cohortsim.support.arrays import Floats
from cohortsim.validation.evidence import Evidence
from cohortsim.validation.plan import Plan, plan_for

_MOST_CELLS_AT_A_TIME = 2**20
_JUDGED_TOGETHER = 1024  # On fewer than 500 numbers, SciPy's functions hold up other threads.


@dataclass(frozen=True, eq=False)
class Replicates:
    measures: dict[str, Floats]
    """For each measure: estimate, se, lower and upper, each by replicate."""
    p_values: Floats
    """Validation's, over all checks; NaN where nothing could be checked."""


class Replicator:
    """Safe to call from several threads. A result depends on the seed and replicate alone."""

    def __init__(self, model: Model, size: int, seed: int) -> None:
        engine = choose_engine("compiled" if can_compile(model) else "simpy", model, size)
        self.simulation = Simulation(model, size, seed, engine=engine)
        self.plan: Plan = plan_for(model, size)

    def run(self, replicates: range, *, see: Callable[[Lives], None] | None = None) -> Replicates:
        """`see` is shown each block of lives, in order."""
        starts = range(0, len(replicates), _JUDGED_TOGETHER)
        parts = [self._run(replicates[first : first + _JUDGED_TOGETHER], see) for first in starts]
        p_values = np.concatenate([part.p_values for part in parts])
        return Replicates(_side_by_side([part.measures for part in parts]), p_values)

    def _run(self, replicates: range, see: Callable[[Lives], None] | None) -> Replicates:
        measures, evidence = [], []
        for blocks in self._cohorts(replicates):
            digest = reduce(add, (self._digest(block, see) for block in blocks))
            measures.append(digest.measures())
            evidence.append(digest.evidence)
        return Replicates(_side_by_side(measures), Evidence.stacked(evidence).p_values())

    def _cohorts(self, replicates: range) -> Iterator[Iterator[Block]]:
        """Small cohorts go several to a block; a large one takes several blocks."""
        model, size, seed = self.simulation.model, self.simulation.size, self.simulation.seed
        if size > BLOCK_SIZE:
            yield from (blocks_of(seed, size, replicate, BLOCK_SIZE) for replicate in replicates)
            return
        tallies = (len(model.states) + len(model.moves)) * (1 + len(model.groups))
        cells = len(age_grid(model).cell_starts) * tallies
        together = max(min(BLOCK_SIZE // size, _MOST_CELLS_AT_A_TIME // cells), 1)
        for first in range(0, len(replicates), together):
            yield iter([Block(seed, 0, size, replicates[first : first + together])])

    def _digest(self, block: Block, see: Callable[[Lives], None] | None) -> Digest:
        lives = self.simulation.live(block)
        if see:
            see(lives)
        return Digest.of(self.plan, lives, self.simulation.size)


def _side_by_side(parts: list[dict[str, Floats]]) -> dict[str, Floats]:
    return {name: np.hstack([part[name] for part in parts]) for name in parts[0]}
