"""Analyse and validate simulated blocks: those of one run, or of many replicates at once."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cohortsim.analysis.cohort import Cohort
from cohortsim.analysis.cohort_statistics import BlockSums, CohortSums
from cohortsim.analysis.design import design_of
from cohortsim.analysis.intervals import Settings
from cohortsim.analysis.measures import estimates_of
from cohortsim.analysis.tallies.cells import Tally, outcomes_of
from cohortsim.engines.cohorts import Simulation, choose_engine
from cohortsim.engines.streams import BLOCK_SIZE, Block, blocks_of
from cohortsim.engines.tables import can_compile
from cohortsim.histories import Lives
from cohortsim.model.ages import age_grid
from cohortsim.model.multistate_model import Model
from cohortsim.support.arrays import Floats
from cohortsim.validation.evidence import Evidence
from cohortsim.validation.plan import Plan, plan_for

_MOST_CELLS_AT_A_TIME = 2**20
_JUDGED_TOGETHER = 1024  # On fewer than 500 numbers, SciPy's functions hold up other threads.


@dataclass(frozen=True, eq=False)
class SimulatedBlock:
    """What the analysis and validation keep of a block of lives."""

    sums: BlockSums
    unrounded: Tally
    """Validation uses the ages before any rounding."""
    evidence: Evidence

    @classmethod
    def of(cls, plan: Plan, lives: Lives) -> SimulatedBlock:
        """Add up a block."""
        sums = BlockSums.of(Cohort.of_lives(plan.model, lives))
        unrounded = sums.groups[None].tally
        if unrounded is None or sums.cohort.design.rounding:
            unrounded = Tally.of_lives(plan.model, lives)
        return cls(sums, unrounded, Evidence.of(plan, lives, unrounded))


class SimulatedSums:
    """The running sums of a simulated cohort's blocks."""

    unrounded: Tally
    evidence: Evidence

    def __init__(self, simulation: Simulation) -> None:
        model = simulation.model

        def simulate_again(use: Callable[[Cohort], Any]) -> Iterator[Any]:
            return simulation.map(lambda lives: use(Cohort.of_lives(model, lives)))

        # Processes of the user's own need not give the same lives a second time.
        revisit = None
        if not simulation.processes:
            revisit = simulate_again
        self.analysed = CohortSums(design_of(model), simulation.size, revisit)
        self._is_empty = True

    def add(self, block: SimulatedBlock) -> None:
        """Take in the next block."""
        self.analysed.add(block.sums)
        if self._is_empty:
            self.unrounded, self.evidence = block.unrounded, block.evidence
            self._is_empty = False
        else:
            self.unrounded += block.unrounded
            self.evidence += block.evidence


@dataclass(frozen=True, eq=False)
class Replicates:
    """The results of some replicates of one scenario, as `run` would give each."""

    measures: dict[str, Floats]
    """For each measure: estimate, se, lower and upper, each by replicate."""
    p_values: Floats
    """Validation's, over all checks; NaN where nothing could be checked."""


class Replicator:
    """Runs replicates of a model. Threads may share it: a result depends on its replicate alone."""

    def __init__(self, model: Model, size: int, seed: int) -> None:
        engine = choose_engine("compiled" if can_compile(model) else "simpy", model, size)
        self.simulation = Simulation(model, size, seed, engine=engine)
        self.plan: Plan = plan_for(model, size)

    def run(self, replicates: range, *, see: Callable[[Lives], None] | None = None) -> Replicates:
        """Simulate, analyse and validate. `see` is shown each block of lives, in order."""
        starts = range(0, len(replicates), _JUDGED_TOGETHER)
        parts = [self._run(replicates[first : first + _JUDGED_TOGETHER], see) for first in starts]
        p_values = np.concatenate([part.p_values for part in parts])
        return Replicates(_side_by_side([part.measures for part in parts]), p_values)

    def _run(self, replicates: range, see: Callable[[Lives], None] | None) -> Replicates:
        measures, evidence = [], []
        for together in self._in_batches(replicates):
            sums = self._sums(together, see)
            estimates = estimates_of(sums.analysed.statistics(Settings()))
            measures.append({row.name: found.values for row, found in estimates.items()})
            evidence.append(sums.evidence)
        return Replicates(_side_by_side(measures), Evidence.stacked(evidence).p_values())

    def _in_batches(self, replicates: range) -> Iterator[range]:
        """Put as many small cohorts in a batch as one block holds. A large cohort goes alone."""
        model = self.simulation.model
        tallies = len(outcomes_of(model.graph).state) * (1 + len(model.groups))
        cells = len(age_grid(model).cell_starts) * tallies
        together = max(min(BLOCK_SIZE // self.simulation.size, _MOST_CELLS_AT_A_TIME // cells), 1)
        for first in range(0, len(replicates), together):
            yield replicates[first : first + together]

    def _sums(self, replicates: range, see: Callable[[Lives], None] | None) -> SimulatedSums:
        simulation = replace(self.simulation, replicate=replicates[0], threads=1)
        size = simulation.size
        if size > BLOCK_SIZE:
            blocks = blocks_of(simulation.seed, size, replicates[0], BLOCK_SIZE)
        else:
            blocks = iter([Block(simulation.seed, 0, size, replicates)])
        sums = SimulatedSums(simulation)
        for block in blocks:
            lives = simulation.live(block)
            if see:
                see(lives)
            sums.add(SimulatedBlock.of(self.plan, lives))
        return sums


def _side_by_side(parts: list[dict[str, Floats]]) -> dict[str, Floats]:
    return {name: np.hstack([part[name] for part in parts]) for name in parts[0]}
