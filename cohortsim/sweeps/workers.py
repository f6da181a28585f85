"""Run batches on this computer's cores, or on a Dask cluster."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent import futures
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from cohortsim.engines.cohorts import usable_cores
from cohortsim.errors import CohortsimError, CohortsimWarning
from cohortsim.sweeps.batches import Batch, Worker
from cohortsim.sweeps.planning import Cell

_MOST_WORKERS = 1024
_MOST_PROCESSES = 61  # On Windows.
_BATCHES_PER_THREAD = 8
# Costs as in `Cell.cost`. Sending a batch to a cluster takes longer, so it must hold more.
_LEAST_COST, _MOST_LOCAL_COST, _MOST_CLUSTER_COST = 2**17, 2**21, 2**24
_LEAST_COST_OF_A_PROCESS = 2**24
_MOST_REPLICATES_IN_BATCH = 4096
_SECONDS_TO_CONNECT = 10
_SECONDS_BETWEEN_LOOKS = 0.5
_LEAST_BACKLOG = 64
"""Waiting tasks are what makes an adaptive cluster grow."""


@dataclass(frozen=True)
class Pool:
    submit: Callable[[Callable[[], Batch]], futures.Future[Batch]]
    threads: Callable[[], int]
    """How many it has now."""
    backlog: int
    most_cost: int
    stop: threading.Event | None = None

    def run(self, missing: Mapping[Cell, Sequence[range]]) -> Iterator[tuple[Cell, Batch]]:
        """Yield batches as they finish. Few are under way at once, so memory stays level."""
        threads = self.threads()
        share = cost_of(missing) // (_BATCHES_PER_THREAD * max(threads, 1))
        tasks = self._tasks(missing, min(max(share, _LEAST_COST), self.most_cost))
        pending: dict[futures.Future[Batch], Cell] = {}
        while True:
            while len(pending) < max(2 * threads, self.backlog) and (task := next(tasks, None)):
                pending[self.submit(task[1])] = task[0]
            if not pending:
                return
            done, _ = futures.wait(pending, _SECONDS_BETWEEN_LOOKS, futures.FIRST_COMPLETED)
            for future in done:
                yield pending.pop(future), future.result()
            threads = self.threads()

    def _tasks(
        self, missing: Mapping[Cell, Sequence[range]], cost: int
    ) -> Iterator[tuple[Cell, Callable[[], Batch]]]:
        for cell, gaps in missing.items():
            worker = Worker(cell.job, self.stop)
            step = min(max(cost // cell.cost, 1), _MOST_REPLICATES_IN_BATCH)
            for gap in gaps:
                for first in range(0, len(gap), step):
                    yield cell, partial(worker, gap[first : first + step])


def cost_of(missing: Mapping[Cell, Sequence[range]]) -> int:
    return sum(cell.cost * len(gap) for cell, gaps in missing.items() for gap in gaps)


@dataclass(frozen=True)
class Workers:
    count: int | None
    scheduler: str | None
    may_spawn: bool
    """A new process imports the main module, which would rerun a user's unguarded script."""

    def __post_init__(self) -> None:
        count, address = self.count, self.scheduler
        if count is not None and not (isinstance(count, int) and 1 <= count <= _MOST_WORKERS):
            raise CohortsimError(
                f"workers must be a whole number from 1 to {_MOST_WORKERS}, not {count!r}."
            )
        if address is not None and not (isinstance(address, str) and address.strip()):
            raise CohortsimError(
                f"scheduler must be an address such as tcp://127.0.0.1:8786, not {address!r}."
            )
        if count and address:
            raise CohortsimError("A cluster has its own workers. Give workers or a scheduler.")

    def pool_for(self, missing: Mapping[Cell, Sequence[range]]) -> AbstractContextManager[Pool]:
        """Simulation releases Python's lock, so threads serve. Fits hold it, and need processes."""
        if self.scheduler:
            return _cluster(self.scheduler)
        count = self.count or usable_cores()
        fitting = cost_of({cell: gaps for cell, gaps in missing.items() if cell.job.fits})
        processes = min(count, fitting // _LEAST_COST_OF_A_PROCESS, _MOST_PROCESSES)
        return _processes(processes) if self.may_spawn and processes > 1 else _threads(count)


@contextmanager
def _threads(count: int) -> Iterator[Pool]:
    executor, stop = futures.ThreadPoolExecutor(count), threading.Event()
    try:
        yield Pool(executor.submit, lambda: count, 0, _MOST_LOCAL_COST, stop)
    finally:
        stop.set()
        executor.shutdown(cancel_futures=True)


@contextmanager
def _processes(count: int) -> Iterator[Pool]:
    executor = futures.ProcessPoolExecutor(
        count, multiprocessing.get_context("spawn"), _obey_parent
    )
    try:
        yield Pool(executor.submit, lambda: count, 0, _MOST_LOCAL_COST)
    except futures.BrokenExecutor:
        raise CohortsimError(
            "A worker process was stopped, perhaps for want of memory. The same command will "
            "resume, and needs less with fewer --workers."
        ) from None
    finally:
        executor.shutdown(cancel_futures=True)


def _obey_parent() -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""
    parent = multiprocessing.parent_process()

    def end_with_it() -> None:
        assert parent
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_it, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[Pool]:
    with _connected(address) as client:
        from distributed import KilledWorker

        def threads() -> int:
            if client.status != "running":
                raise ConnectionError("the scheduler has gone")
            return int(client.scheduler_info(n_workers=0)["total_threads"])

        try:
            if not threads():
                message = f"The scheduler at {address} has no workers yet. Waiting for some."
                warnings.warn(message, CohortsimWarning, stacklevel=1)
            submit = client.get_executor(pure=False).submit
            yield Pool(submit, threads, _LEAST_BACKLOG, _MOST_CLUSTER_COST)
        except (OSError, futures.CancelledError, KilledWorker) as error:
            raise CohortsimError(
                f"{address}: the cluster could not finish ({error or 'its tasks were cancelled'}). "
                "Check its log, and that its workers have cohortsim and enough memory. With an "
                "output folder, the same command will resume."
            ) from None


def _connected(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise CohortsimError("A scheduler needs Dask: pip install 'cohortsim[cluster]'.") from None
    try:
        return Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise CohortsimError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, "
            "and give the address that it prints."
        ) from None
