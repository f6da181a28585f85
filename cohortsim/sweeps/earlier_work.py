"""Take over the replicates that another version of cohortsim saved, where they still hold.

A later version may correct a figure, so saved work is not trusted by its fingerprint. A sample of
its replicates is simulated again, and the rest are used only as far as that sample comes back.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cohortsim.analysis.intervals import FIELDS
from cohortsim.language import Note
from cohortsim.scenario.slips import changes_meaning
from cohortsim.support.arrays import Flags, Floats
from cohortsim.sweeps.batches import Batch, Worker
from cohortsim.sweeps.planning import Cell, Plan
from cohortsim.sweeps.store import Store
from cohortsim.version import __version__

_FIRST_VERSION = "0.1.0"  # Its stores do not say which version wrote them.
_MOST_CHECKED = 12
_INTERVAL = slice(1, len(FIELDS))


def take_over_earlier_work(plan: Plan, store: Store) -> None:
    """Save each cell's replicates of an earlier version under the cell's present fingerprint."""
    version = store.fact("version") or _FIRST_VERSION
    earlier_jobs = store.fact("cells") or {}
    for cell in plan.cells:
        job = cell.job.fingerprint
        needed = plan.measures_needed(cell)
        if version != __version__ and cell.job.is_storable and not store.batches(job):
            batches = store.batches(earlier_jobs.get(cell.job.name, ""))
            for batch in _as_far_as_they_hold(batches, cell, version):
                store.add(job, batch)
        store.forget_batches_without(job, needed)
    store.record("version", __version__)


def _as_far_as_they_hold(batches: list[Batch], cell: Cell, version: str) -> list[Batch]:
    """Simulate a sample of saved replicates again, and keep as much as it bears out.

    If any estimate differs, no batch is kept. If only a measure's errors or limits differ, they are
    emptied in every replicate, and a note says so.
    """
    if not batches or batches[0].replicates.start != 0:
        return []
    if version == _FIRST_VERSION and changes_meaning(cell.cautions):
        return []  # The difference may be too rare for a sample to show.
    measures = [name for name in batches[0].measures if all(name in b.measures for b in batches)]
    saved = np.concatenate([batch.only(measures).values for batch in batches], axis=-1)
    replicates = [replicate for batch in batches for replicate in batch.replicates]
    positions = _telling_positions(saved)
    worker = Worker(cell.job)
    fresh = [worker(range(replicates[at], replicates[at] + 1)) for at in positions]
    if not set(measures) <= set(fresh[0].measures) or not _same_exact(batches[0], fresh[0]):
        return []
    again = np.concatenate([batch.only(measures).values for batch in fresh], axis=-1)
    agrees = _agree(saved[..., positions], again)
    if not agrees[0].all():
        return []

    outdated = ~agrees[_INTERVAL].all(axis=(0, 2))
    notes = [Note("sweep.earlier_version", {"version": version, "count": len(replicates)})]
    if outdated.any():
        names = ", ".join(np.array(measures)[outdated])
        notes.append(Note("sweep.earlier_intervals", {"measures": names}))
    kept = []
    for batch in batches:
        values = batch.only(measures).values.copy()
        values[_INTERVAL, outdated] = np.nan
        kept.append(replace(batch, measures=measures, values=values))
    remarks = [*fresh[0].remarks, *(note.to_json() for note in notes)]
    return [replace(kept[0], exact=fresh[0].exact, remarks=remarks), *kept[1:]]


def _telling_positions(values: Floats) -> list[int]:
    """Pick the first replicates, and one of each pattern of empty cells and errors of zero.

    Corrections tend to lie at such edges.
    """
    patterns = np.vstack([np.isnan(values[0]), np.isnan(values[1]), values[1] == 0])
    _, examples, counts = np.unique(patterns, axis=1, return_index=True, return_counts=True)
    commonest = examples[np.argsort(-counts, kind="stable")].tolist()
    first = range(min(values.shape[-1], _MOST_CHECKED))
    return list(dict.fromkeys([0, *commonest, *first]))[:_MOST_CHECKED]


def _agree(saved: Floats, again: Floats) -> Flags:
    """Flag the values that are equal but for rounding, or are both empty."""
    return np.isclose(saved, again, rtol=1e-7, atol=1e-9, equal_nan=True)


def _same_exact(saved: Batch, fresh: Batch) -> bool:
    """Tell whether the exact values agree. They catch a change too rare to show in the sample."""
    shared = [name for name in saved.exact if name in fresh.exact]
    before = np.array([saved.exact[name] for name in shared], float)
    now = np.array([fresh.exact[name] for name in shared], float)
    return bool(np.allclose(before, now, rtol=1e-3, atol=0, equal_nan=True))
