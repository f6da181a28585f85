"""Simulate a cohort block by block, on either engine and on all cores."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from cohortsim.engines.compiled_engine import live_compiled
from cohortsim.engines.observing import observe
from cohortsim.engines.streams import BLOCK_SIZE, Block, blocks_of
from cohortsim.engines.tables import can_compile
from cohortsim.engines.women import Women
from cohortsim.errors import CohortsimError, refuse_unknown
from cohortsim.histories import Adjustment, Episodes, Lives
from cohortsim.model.multistate_model import Model
from cohortsim.support.second_core import on_two_cores, usable_cores

if TYPE_CHECKING:
    from cohortsim.engines.processes import Process

ENGINES = ("auto", "simpy", "compiled")
_MOST_FOR_SIMPY = 100_000
_SIMPY_BLOCK = 10_000

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Simulation:
    """One cohort, and how to simulate it. Only the first four fields affect its histories."""

    model: Model
    size: int
    seed: int
    replicate: int = 0
    engine: str = "compiled"
    processes: Sequence[Process] = ()
    threads: int | None = None
    block_size: int = BLOCK_SIZE

    def map(self, use: Callable[[Lives], Result]) -> Iterator[Result]:
        """Simulate each block, pass its lives to `use`, and yield the results in order.

        On the compiled engine the blocks run side by side, so `use` must be safe in threads.
        """
        block_size = self.block_size
        if self.engine == "simpy":  # Smaller blocks keep a progress bar moving.
            if self.processes:
                block_size = self.size
            else:
                block_size = min(block_size, _SIMPY_BLOCK)
        blocks = blocks_of(self.seed, self.size, self.replicate, block_size)
        if self.engine == "simpy" and self.threads != 1:
            return map(use, on_two_cores(self.live, blocks))
        return in_order(lambda block: use(self.live(block)), blocks, self.cores)

    @property
    def cores(self) -> int:
        """How many threads are worth using: one, unless the compiled engine has several blocks."""
        if self.engine == "simpy" or self.size <= self.block_size:
            return 1
        return self.threads or usable_cores()

    def live(self, block: Block) -> Lives:
        """Simulate one block of women, and keep what the scenario's study would see of them."""
        women = Women.draw(self.model, block)
        recorded: dict[str, Any] = {}
        adjustments: list[Adjustment] = []
        if self.engine == "compiled":
            episodes = live_compiled(women)
        elif self.processes:
            from cohortsim.engines.processes import live_together

            episodes, recorded, adjustments = live_together(women, self.processes)
        else:
            from cohortsim.engines.simpy_engine import live_apart

            episodes = live_apart(women)
        episodes, censoring = observe(self.model, block, episodes)
        columns = censoring | women.latent_times() | recorded
        replicates = len(block.replicates)
        return Lives(
            episodes, block.size, replicates, block.first, women.covariates, columns, adjustments
        )


def choose_engine(asked: str, model: Model, size: int, *, has_processes: bool = False) -> str:
    """Settle on "simpy" or "compiled", and refuse an engine that cannot run the model."""
    refuse_unknown("engine", asked, ENGINES)
    needs_python = has_processes or not can_compile(model)
    if asked == "compiled" and needs_python:
        raise CohortsimError(
            "The compiled engine cannot run Python processes or hazards written as Python "
            "functions. Use the engine 'simpy' or 'auto'."
        )
    if asked == "auto":
        if needs_python or size <= _MOST_FOR_SIMPY:
            return "simpy"
        return "compiled"
    return asked


def in_order(
    work: Callable[[Item], Result], items: Iterable[Item], threads: int
) -> Iterator[Result]:
    """Like `map` on threads, but never far ahead of the reader, so that memory stays level."""
    if threads == 1:
        yield from map(work, items)
        return
    pending: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        try:
            for item in items:
                pending.append(pool.submit(work, item))
                if len(pending) > 2 * threads:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)


def joined(blocks: Iterable[Lives], size: int) -> Lives:
    """Join the blocks of one cohort of `size` women.

    Each is copied in as it arrives, so that the blocks are never all in memory beside the whole.
    """
    episodes = Episodes.empty(0)
    rows = 0
    covariates = []
    columns = []
    for lives in blocks:
        if lives.size == size:
            return lives
        end = rows + len(lives.episodes.exit)
        if end > len(episodes.exit):
            likely_rows = end * size / (lives.first_id + lives.size)
            larger = Episodes.empty(int(1.05 * likely_rows) + 1)
            for new, old in zip(larger, episodes, strict=True):
                new[:rows] = old[:rows]
            episodes = larger
        np.add(lives.episodes.woman, lives.first_id, out=episodes.woman[rows:end])
        for column, part in zip(episodes[1:], lives.episodes[1:], strict=True):
            column[rows:end] = part
        rows = end
        covariates.append(lives.covariates)
        columns.append(lives.columns)
    return Lives(
        episodes.rows(slice(rows)),
        size,
        covariates=_end_to_end(covariates),
        columns=_end_to_end(columns),
    )


def _end_to_end(blocks: Sequence[Mapping[str, NDArray[Any]]]) -> dict[str, NDArray[Any]]:
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
