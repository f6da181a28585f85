"""Run batches on this computer's cores, or on a Dask cluster."""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent import futures
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from cohortsim.errors import CohortsimError, warn
from cohortsim.support.second_core import usable_cores
from cohortsim.sweeps.batches import Batch, Worker
from cohortsim.sweeps.planning import Cell

_MOST_WORKERS = 1024
_MOST_PROCESSES = 61  # On Windows.
_BATCHES_PER_THREAD = 8
# Costs as in `Cell.cost`. Sending a batch to a cluster takes longer, so it must hold more.
_LEAST_COST = 2**17
_MOST_LOCAL_COST = 2**21
_MOST_CLUSTER_COST = 2**24
_LEAST_COST_OF_A_PROCESS = 2**24
_MOST_REPLICATES_IN_BATCH = 4096
_SECONDS_TO_CONNECT = 10
_SECONDS_BETWEEN_LOOKS = 0.5
_LEAST_BACKLOG = 64
"""Waiting tasks are what makes an adaptive cluster grow."""


@dataclass(frozen=True)
class Pool:
    """Somewhere to run batches: threads, processes or a cluster.

    Attributes:
        submit: Starts a batch, and gives its future.
        threads: Counts the threads that the pool has now. A cluster's may come and go.
        backlog: The least number of batches to keep submitted.
        most_cost: The cost beyond which a batch gets no more replicates.
        stop: Is set to make the batches under way give up.
    """

    submit: Callable[[Callable[[], Batch]], futures.Future[Batch]]
    threads: Callable[[], int]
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
                cell, run_batch = task
                pending[self.submit(run_batch)] = cell
            if not pending:
                return
            done, _ = futures.wait(pending, _SECONDS_BETWEEN_LOOKS, futures.FIRST_COMPLETED)
            for future in done:
                yield pending.pop(future), future.result()
            threads = self.threads()

    def _tasks(
        self, missing: Mapping[Cell, Sequence[range]], cost: int
    ) -> Iterator[tuple[Cell, Callable[[], Batch]]]:
        """Cut the missing replicates into batches of about this cost, each ready to call."""
        for cell, gaps in missing.items():
            worker = Worker(cell.job, self.stop)
            step = min(max(cost // cell.cost, 1), _MOST_REPLICATES_IN_BATCH)
            for gap in gaps:
                for first in range(0, len(gap), step):
                    yield cell, partial(worker, gap[first : first + step])


def cost_of(missing: Mapping[Cell, Sequence[range]]) -> int:
    """Add up the cost of the missing replicates of some cells."""
    return sum(cell.cost * len(gap) for cell, gaps in missing.items() for gap in gaps)


@dataclass(frozen=True)
class Workers:
    """Where the user asked for a sweep to run.

    Attributes:
        count: How many of this computer's cores to use. None means all.
        scheduler: The address of a Dask scheduler, to use its cluster instead.
        may_spawn: Whether processes may be started. A new one imports the main module, which
            would rerun a user's unguarded script.
    """

    count: int | None
    scheduler: str | None
    may_spawn: bool

    def __post_init__(self) -> None:
        count = self.count
        address = self.scheduler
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
        """Choose the pool that suits the missing work.

        Simulation releases Python's lock, so threads serve. Fits hold it, and need processes.
        """
        if self.scheduler:
            return _cluster(self.scheduler)
        count = self.count or usable_cores()
        fitting = cost_of({cell: gaps for cell, gaps in missing.items() if cell.job.fits})
        processes = min(count, fitting // _LEAST_COST_OF_A_PROCESS, _MOST_PROCESSES)
        if self.may_spawn and processes > 1:
            return _processes(processes)
        return _threads(count)


@contextmanager
def _threads(count: int) -> Iterator[Pool]:
    """Open a pool of threads, which give up their batches when it closes."""
    executor = futures.ThreadPoolExecutor(count)
    stop = threading.Event()
    try:
        yield Pool(executor.submit, lambda: count, 0, _MOST_LOCAL_COST, stop)
    finally:
        stop.set()
        executor.shutdown(cancel_futures=True)


@contextmanager
def _processes(count: int) -> Iterator[Pool]:
    """Open a pool of processes."""
    executor = futures.ProcessPoolExecutor(
        count, multiprocessing.get_context("spawn"), _obey_parent
    )

    def submit(run_batch: Callable[[], Batch]) -> futures.Future[Batch]:
        with _ctrl_c_put_off():  # This is when the executor starts its processes.
            return executor.submit(run_batch)

    try:
        yield Pool(submit, lambda: count, 0, _MOST_LOCAL_COST)
    except futures.BrokenExecutor:
        raise CohortsimError(
            "A worker process was stopped, perhaps for want of memory. The same command will "
            "resume, and needs less with fewer --workers."
        ) from None
    finally:
        executor.shutdown(cancel_futures=True)


@contextmanager
def _ctrl_c_put_off() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends, and for good in any process started within it.

    A new process spends seconds on imports before `_obey_parent` runs, and would meanwhile answer
    Ctrl-C with a traceback.
    """
    if sys.platform == "win32" or threading.current_thread() is not threading.main_thread():
        yield
        return
    # Processes inherit the mask. The handler catches what reaches this process's other threads.
    pressed = threading.Event()
    handler = signal.signal(signal.SIGINT, lambda *_: pressed.set())
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        signal.signal(signal.SIGINT, handler)
        if pressed.is_set():
            signal.raise_signal(signal.SIGINT)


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
    """Open a pool on a Dask cluster, and explain any failure of the cluster."""
    with _connected(address) as client:
        from distributed import KilledWorker

        try:
            threads = _ClusterThreads(client, address)
            submit = client.get_executor(pure=False).submit
            yield Pool(submit, threads, _LEAST_BACKLOG, _MOST_CLUSTER_COST)
        except (OSError, futures.CancelledError, KilledWorker) as error:
            raise CohortsimError(
                f"{address}: the cluster could not finish ({error or 'its tasks were cancelled'}). "
                "Check its log, and that its workers have cohortsim and enough memory. With an "
                "output folder, the same command will resume."
            ) from None


class _ClusterThreads:
    """Counts a cluster's threads when called, and warns each time that it finds itself without."""

    def __init__(self, client: Any, address: str) -> None:
        self._client = client
        self._address = address
        self._last_count: int | None = None

    def __call__(self) -> int:
        if self._client.status != "running":
            raise ConnectionError("the scheduler has gone")
        count = int(self._client.scheduler_info(n_workers=0)["total_threads"])
        if count == 0 and self._last_count is None:
            warn(f"The scheduler at {self._address} has no workers yet. Waiting for some.")
        if count == 0 and self._last_count:
            warn(
                f"All the workers of the scheduler at {self._address} are gone. Waiting for new "
                "ones. Start some, or stop with Ctrl-C: with an output folder, the same command "
                "will resume."
            )
        self._last_count = count
        return count


def _connected(address: str) -> Any:
    """Connect to a Dask scheduler, and give the client."""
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
