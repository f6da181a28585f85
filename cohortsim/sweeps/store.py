"""Finished batches, kept by their job's fingerprint so that no other job can take them.

SQLite commits each batch whole or not at all, through a kill, a power cut or a full disk.
"""

from __future__ import annotations

import json
import sqlite3
import sys
import zlib
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from cohortsim.errors import CohortsimError
from cohortsim.sweeps.batches import Batch

SAVED = "saved.sqlite"
_APPLICATION = int.from_bytes(b"cosw")
_BESIDE_THE_NUMBERS = ("measures", "failures", "exact", "remarks")
_TABLES = f"""
BEGIN;
PRAGMA application_id = {_APPLICATION};
CREATE TABLE IF NOT EXISTS facts (name TEXT PRIMARY KEY, value TEXT);
CREATE TABLE IF NOT EXISTS batches (
    job TEXT, first INTEGER, stop INTEGER, checksum INTEGER, about TEXT, numbers BLOB,
    PRIMARY KEY (job, first)
);
COMMIT;
"""


class Store:
    """A sweep's database: its finished batches, and a few facts about the last sweep.

    Wherever a method takes a `job`, that is the job's fingerprint.
    """

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def fact(self, name: str) -> Any:
        """Read a fact, or give None if it was never recorded."""
        row = self._database.execute("SELECT value FROM facts WHERE name = ?", [name]).fetchone()
        if row is None:
            return None
        return json.loads(row[0])

    def record(self, name: str, value: Any) -> None:
        """Save a fact, in place of any that has its name."""
        self._database.execute("REPLACE INTO facts VALUES (?, ?)", [name, json.dumps(value)])

    def add(self, job: str, batch: Batch) -> None:
        """Save a finished batch of a job."""
        about = json.dumps({name: getattr(batch, name) for name in _BESIDE_THE_NUMBERS})
        numbers = np.append(batch.validation, batch.values).astype("<f8", copy=False).data
        self._database.execute(
            "INSERT INTO batches VALUES (?, ?, ?, ?, ?, ?)",
            [
                job,
                batch.replicates.start,
                batch.replicates.stop,
                _checksum(about, numbers),
                about,
                numbers,
            ],
        )

    def missing(self, job: str, count: int) -> list[range]:
        """List the ranges of a job's replicates below `count` that no batch holds."""
        query = "SELECT first, stop FROM batches WHERE job = ? AND first < ? ORDER BY first"
        gaps = []
        reached = 0
        for first, stop in [*self._database.execute(query, [job, count]), (count, count)]:
            gaps.append(range(reached, first))
            reached = stop
        return [gap for gap in gaps if gap]

    def batches(self, job: str, count: int = sys.maxsize) -> list[Batch]:
        """Read a job's batches in order, as far as they hold replicates below `count`."""
        query = "SELECT * FROM batches WHERE job = ? AND first < ? ORDER BY first"
        return [_batch(*row[1:]) for row in self._database.execute(query, [job, count])]

    def whole(self, job: str, count: int) -> Batch:
        """Join a job's first `count` replicates, none of which is missing."""
        return Batch.joined(self.batches(job, count), count)

    def forget_batches_without(self, job: str, measures: Collection[str]) -> None:
        """Drop the batches that lack some of `measures`, which only an earlier version's can."""
        query = "SELECT first, about FROM batches WHERE job = ? ORDER BY first"
        for first, about in self._database.execute(query, [job]).fetchall():
            if set(measures) <= set(json.loads(about)["measures"]):
                return
            self._database.execute("DELETE FROM batches WHERE job = ? AND first = ?", [job, first])


def _checksum(about: str, numbers: Any) -> int:
    """Compute the checksum of a batch's text and numbers."""
    return zlib.crc32(numbers, zlib.crc32(about.encode()))


def _batch(first: int, stop: int, checksum: int, about: str, numbers: bytes) -> Batch:
    """Rebuild a batch from its row of the database, and refuse one that is damaged."""
    if checksum != _checksum(about, numbers):
        raise sqlite3.DatabaseError("a checksum is wrong")
    facts = json.loads(about)
    # The first row is validation's p-values.
    table = np.frombuffer(numbers, "<f8").reshape(-1, stop - first)
    values = table[1:].reshape(-1, len(facts["measures"]), stop - first)
    return Batch(range(first, stop), values, table[0], **facts)


def _address(folder: Path | None) -> str:
    """Tell SQLite where the store is, and to take no locks, which a cluster's disk may refuse."""
    if folder is None:
        return ":memory:"
    if sys.platform == "win32":
        return str(folder / SAVED)
    return f"{(folder / SAVED).absolute().as_uri()}?vfs=unix-none"


@contextmanager
def open_store(folder: Path | None) -> Iterator[Store]:
    """Open a folder's store, or make it. Without a folder, the store is kept in memory.

    The caller holds the folder's lock.
    """
    path = folder / SAVED if folder else ":memory:"
    try:
        with closing(sqlite3.connect(_address(folder), isolation_level=None, uri=True)) as database:
            # An exclusive log needs no shared memory, so it also works on a network drive.
            database.execute("PRAGMA locking_mode = EXCLUSIVE")
            [owner] = database.execute("PRAGMA application_id").fetchone()
            if owner != _APPLICATION and database.execute("SELECT 1 FROM sqlite_master").fetchall():
                raise sqlite3.DatabaseError("it holds other tables")
            database.executescript(
                f"PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; {_TABLES}"
            )
            yield Store(database)
    except sqlite3.OperationalError as error:
        raise CohortsimError(
            f"{path}: cannot be written ({error}). Finished work is safe: free some space, and "
            "the same command will resume."
        ) from None
    except sqlite3.DatabaseError as error:
        raise CohortsimError(
            f"{path}: is damaged, or was not written by cohortsim ({error}). Move it to start "
            "afresh, or choose another folder with --out."
        ) from None
