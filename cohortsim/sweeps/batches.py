"""The unit of work: some replicates of one cell, which need nothing but their job."""

from __future__ import annotations

import hashlib
import threading
import uuid
from collections.abc import Mapping, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cohortsim.analysis.design import design_of
from cohortsim.analysis.exact_values import solved
from cohortsim.analysis.remarks import remarks_on
from cohortsim.errors import CohortsimError, located
from cohortsim.histories import Lives
from cohortsim.runs.replicates import Replicator
from cohortsim.scenario.loading import build_scenario, resolved
from cohortsim.support.arrays import Floats
from cohortsim.support.folders import plain
from cohortsim.sweeps.fitting import FIT_FIELDS, CheckedFit, Fitter
from cohortsim.version import FORMAT_VERSION, __version__

_ONLY_SHOWN = ("title", "people", "labels", "basis", "notes", "sources", "replicate")
_MOST_WOMEN_UNINTERRUPTED = 2**22


@dataclass(frozen=True, eq=False)
class Batch:
    replicates: range
    values: Floats
    """By FIT_FIELDS, measure and replicate."""
    validation: Floats
    """Its p-value in each replicate."""
    measures: Sequence[str]
    failures: Mapping[str, Sequence[Any]]
    """As `Fitter.failures`."""
    exact: Mapping[str, float]
    remarks: Sequence[Mapping[str, Any]]
    """These are whole, and there are exact values, only in the batch with replicate 0."""

    def only(self, measures: Sequence[str]) -> Batch:
        """Keep some of the measures, in the order given."""
        if measures == self.measures:
            return self
        positions = [self.measures.index(name) for name in measures]
        return replace(self, measures=measures, values=self.values[:, positions])

    @classmethod
    def joined(cls, batches: Sequence[Batch], count: int) -> Batch:
        """Join the first `count` replicates of `batches`, which are in order and leave no gap.

        The first may come from an earlier version, and then settles which measures there are.
        """
        first = batches[0]
        batches = [batch.only(first.measures) for batch in batches]
        failures = {
            name: failure
            for batch in reversed(batches)
            for name, failure in batch.failures.items()
            if failure[0] < count
        }
        values = np.concatenate([batch.values for batch in batches], axis=-1)[..., :count]
        validation = np.concatenate([batch.validation for batch in batches])[:count]
        return cls(
            range(count), values, validation, first.measures, failures, first.exact, first.remarks
        )


@dataclass(frozen=True, eq=False)
class Job:
    """All that a worker needs for a cell. The rate tables are in it, so it reads no file."""

    name: str
    scenario: Mapping[str, Any]
    fits: tuple[CheckedFit, ...]
    is_storable: bool
    version: str

    @cached_property
    def fingerprint(self) -> str:
        """Equal only for jobs that give the same results."""
        if not self.is_storable:  # There is no telling whether a Python function has changed.
            return uuid.uuid4().hex
        scenario = {key: self.scenario[key] for key in sorted(self.scenario.keys() - _ONLY_SHOWN)}
        fits = [(a.name, a.fit.identity) for a in self.fits]
        # Levels such as 1 and "1" differ, which JSON's keys would hide.
        text = repr((FORMAT_VERSION, self.version, scenario, fits))
        return hashlib.sha256(text.encode("utf-8", "backslashreplace")).hexdigest()


class Worker:
    """Runs the batches of one job. Threads may share it."""

    def __init__(self, job: Job, stop: threading.Event | None = None) -> None:
        self._job, self._stop = job, stop

    @cached_property
    def _replicator(self) -> Replicator:
        if self._job.version != __version__:
            raise CohortsimError(
                f"A worker has cohortsim {__version__}, but the sweep was started with "
                f"{self._job.version}. Install the same version everywhere."
            )
        scenario = build_scenario(self._job.scenario)
        assert scenario.seed is not None
        return Replicator(resolved(scenario).model, scenario.size, scenario.seed)

    def __call__(self, replicates: range) -> Batch:
        replicator, fits = self._replicator, self._job.fits
        simulation = replicator.simulation
        model, size, seed = simulation.model, simulation.size, simulation.seed
        fitter = Fitter(model, fits, size, seed, replicates.start)

        def see(lives: Lives) -> None:
            if self._stop and self._stop.is_set():
                raise CancelledError
            if fits:
                fitter.see(lives)

        watched = fits or size > _MOST_WOMEN_UNINTERRUPTED
        with located(self._job.name):
            found = replicator.run(replicates, see=see if watched else None)
        measures = {**found.measures, **fitter.measures()}
        values = np.full((len(FIT_FIELDS), len(measures), len(replicates)), np.nan)
        for position, fields in enumerate(measures.values()):
            values[: len(fields), position] = fields
        exact: dict[str, float] = {}
        notes = list(remarks_on(design_of(model)))
        if replicates.start == 0:
            _, exact, on_exact_values = solved(model, size)
            notes += on_exact_values
        return Batch(
            replicates,
            values,
            found.p_values,
            list(measures),
            fitter.failures,
            exact,
            plain([note.to_json() for note in notes]),
        )
