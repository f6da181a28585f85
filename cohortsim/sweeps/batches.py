"""The unit of a sweep's work: a batch of replicates of one cell, run from its job alone."""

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
from cohortsim.scenario.calibration_keys import KEYS_OF_WORDS
from cohortsim.scenario.loading import build_scenario, resolved
from cohortsim.support.arrays import Floats
from cohortsim.support.folders import plain
from cohortsim.sweeps.fitting import FIT_FIELDS, CheckedFit, Fitter
from cohortsim.version import FORMAT_VERSION, __version__

_KEYS_WITHOUT_EFFECT = (*KEYS_OF_WORDS, "replicate")
_MOST_WOMEN_UNINTERRUPTED = 2**22


@dataclass(frozen=True, eq=False)
class Batch:
    """The results of some consecutive replicates of one cell.

    Attributes:
        replicates: Their numbers.
        values: An array whose axes are FIT_FIELDS, the measures and the replicates.
        validation: Validation's p-value in each replicate.
        measures: The names of the measures.
        failures: For each fit that failed, the first replicate in which it did, and why.
        exact: The exact value of each measure. Only the batch with replicate 0 has them.
        remarks: Notes for the reader, as JSON. Only the batch with replicate 0 has them all.
    """

    replicates: range
    values: Floats
    validation: Floats
    measures: Sequence[str]
    failures: Mapping[str, Sequence[Any]]
    exact: Mapping[str, float]
    remarks: Sequence[Mapping[str, Any]]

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
        failures: dict[str, Sequence[Any]] = {}
        for batch in batches:
            for name, (replicate, reason) in batch.failures.items():
                if replicate < count:
                    failures.setdefault(name, (replicate, reason))
        values = np.concatenate([batch.values for batch in batches], axis=-1)[..., :count]
        validation = np.concatenate([batch.validation for batch in batches])[:count]
        return cls(
            range(count), values, validation, first.measures, failures, first.exact, first.remarks
        )


@dataclass(frozen=True, eq=False)
class Job:
    """All that a worker needs to run a cell. The rate tables are in it, so it reads no file.

    Attributes:
        name: The cell's name, for messages.
        scenario: The keys of the cell's scenario, with its seed.
        fits: What to fit in each replicate.
        is_storable: Whether the scenario has no Python functions, so that work can be reused.
        version: The version of cohortsim that planned it.
    """

    name: str
    scenario: Mapping[str, Any]
    fits: tuple[CheckedFit, ...]
    is_storable: bool
    version: str

    @cached_property
    def fingerprint(self) -> str:
        """A hash that is equal only for jobs that give the same results."""
        if not self.is_storable:  # There is no telling whether a Python function has changed.
            return uuid.uuid4().hex
        scenario = {
            key: self.scenario[key] for key in sorted(self.scenario.keys() - _KEYS_WITHOUT_EFFECT)
        }
        fits = [(each.name, each.fit.identity) for each in self.fits]
        # Levels such as 1 and "1" differ, which JSON's keys would hide.
        text = repr((FORMAT_VERSION, self.version, scenario, fits))
        return hashlib.sha256(text.encode("utf-8", "backslashreplace")).hexdigest()


class Worker:
    """Runs the batches of one job. Threads may share it.

    Once `stop` is set, a batch that fits or is large gives up at its next block of women.
    """

    def __init__(self, job: Job, stop: threading.Event | None = None) -> None:
        self._job = job
        self._stop = stop

    @cached_property
    def _replicator(self) -> Replicator:
        """The job's simulation, built where the worker runs."""
        if self._job.version != __version__:
            raise CohortsimError(
                f"A worker has cohortsim {__version__}, but the sweep was started with "
                f"{self._job.version}. Install the same version everywhere."
            )
        scenario = build_scenario(self._job.scenario)
        assert scenario.seed is not None
        return Replicator(resolved(scenario).model, scenario.size, scenario.seed)

    def __call__(self, replicates: range) -> Batch:
        """Simulate some replicates, and take their measures and fits."""
        replicator = self._replicator
        fits = self._job.fits
        model = replicator.simulation.model
        size = replicator.simulation.size
        fitter = Fitter(model, fits, size, replicator.simulation.seed, replicates.start)

        def see(lives: Lives) -> None:
            """Look at each block of women: give up if told to, and pass it on to the fits."""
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
