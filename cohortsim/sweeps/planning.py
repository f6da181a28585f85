"""From a sweep file to its cells, each of them checked before any is run."""

from __future__ import annotations

import os
import secrets
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

from cohortsim.analysis.design import design_of
from cohortsim.analysis.intervals import Settings
from cohortsim.analysis.measures import rows_of
from cohortsim.engines.tables import can_compile
from cohortsim.errors import CohortsimError, choices_for
from cohortsim.language import Note
from cohortsim.readers.documents import Document, read_document
from cohortsim.readers.tables.files import resolve_path
from cohortsim.scenario.changes import changed, copy_of
from cohortsim.scenario.checking import Key, KeyedError, checked, in_document, under
from cohortsim.scenario.loading import (
    Scenario,
    build_changed,
    load_scenario,
    resolved,
)
from cohortsim.sweeps.batches import Job
from cohortsim.sweeps.grid import Point, baselines_of, points_of
from cohortsim.sweeps.sweep_keys import Fits, SweepSpec
from cohortsim.sweeps.true_values import prepared
from cohortsim.version import __version__

Source = str | os.PathLike[str] | Mapping[str, Any] | Scenario

MOST_RESULTS = 100_000_000
# Rough costs, in women simulated by the compiled engine. They only size batches and the bar.
_PER_REPLICATE, _PER_FIT, _PER_WOMAN_FITTED, _PER_WOMAN_IN_PYTHON = 100, 20_000, 10, 200


@dataclass(frozen=True, eq=False)
class Cell:
    point: Point
    job: Job
    cost: int
    """Of one replicate."""
    truths: Mapping[str, float]
    notes: Sequence[Note]
    inputs: Mapping[str, str]
    cautions: Sequence[Note]
    """What looks like a slip in its scenario."""
    measures: Sequence[str]
    """The names of all that it gives in each replicate."""
    repeating: Sequence[str]
    """The names of its events that can repeat."""

    @property
    def size(self) -> int:
        return int(self.job.scenario["cohort"]["size"])


@dataclass(frozen=True, eq=False)
class Plan:
    spec: SweepSpec
    scenario: Scenario
    scenario_file: Path | None
    seed: int
    cells: Sequence[Cell]
    baselines: Sequence[int]

    def measures_needed(self, cell: Cell) -> list[str]:
        """Name the measures of a cell that the sweep asks for by name, and those of its fits."""
        asked = {*(self.spec.measures or ()), *chain(*self.spec.differences.values())}
        asked.update(name for fit in cell.job.fits for name in fit.measures)
        return [name for name in cell.measures if name in asked]


def plan_of(source: Source, keys: Mapping[str, Any], last_seed: Callable[[], int | None]) -> Plan:
    """`keys` replace those of `source`. `last_seed` gives the seed if nothing else does."""
    document, content = _read(source)
    with in_document(document, tuple(keys) if document else ()):
        spec = checked(SweepSpec, {**content, **copy_of(keys)} if keys else content)
        with under("scenario"):
            scenario, file = _scenario(spec, document.path.parent if document else Path())
        seed = _first_of(spec.seed, scenario.seed)
        if seed is None:
            seed = _first_of(last_seed(), secrets.randbelow(10**9))
        assert seed is not None
        points = points_of(spec, seed)
        baselines = baselines_of(spec, points)
        cells = [_cell(spec, scenario, seed, point) for point in points]
        _check_measures(spec, cells)
    return Plan(spec, scenario, file, seed, cells, baselines)


def _first_of(*seeds: int | None) -> int | None:
    return next((seed for seed in seeds if seed is not None), None)


def _read(source: Source) -> tuple[Document | None, Mapping[str, Any]]:
    if isinstance(source, Scenario):
        return None, {"scenario": source}
    if isinstance(source, Mapping):
        return None, copy_of(source)
    if not isinstance(source, str | os.PathLike):
        raise CohortsimError(
            f"A sweep needs a sweep file, a dict of its keys or a scenario, not a "
            f"{type(source).__name__}."
        )
    document = read_document(Path(source))
    if not isinstance(document.content, dict):
        raise CohortsimError(f"{source}: should hold the keys `scenario:` and `replicates:`.")
    if "events" in document.content:
        raise CohortsimError(
            f"{source}: is a scenario, not a sweep. Use `cohortsim run`, or name it in a sweep "
            f"file that holds `scenario: {document.path.name}` and `replicates: 200`."
        )
    if "format_version" in document.content:
        raise CohortsimError(f"{source}: is a stored result. Give the sweep file that made it.")
    return document, document.content


def _scenario(spec: SweepSpec, base: Path) -> tuple[Scenario, Path | None]:
    if isinstance(spec.scenario, Scenario):
        return spec.scenario.with_changes(spec.fixed), None
    if isinstance(spec.scenario, Mapping):
        return build_changed(spec.scenario, spec.fixed, base), None
    if not isinstance(spec.scenario, str):
        raise CohortsimError("should be the path of a scenario file, or the keys of a scenario.")
    file = resolve_path(spec.scenario, base)
    return load_scenario(file, changes=spec.fixed), file


def scenario_changes(changes: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in changes.items() if key.partition(".")[0] != "fits"}


def _cell(spec: SweepSpec, base: Scenario, seed: int, point: Point) -> Cell:
    own = scenario_changes(point.changes)
    scenario = _changed(base, own, point)
    model, size = resolved(scenario).model, scenario.size
    fits, notes = [], []
    truths: dict[str, float] = {}
    with _in_cell(point):
        others = {key: value for key, value in point.changes.items() if key not in own}
        with under("fits"):
            content = changed({"fits": spec.fits}, others)
        for name, fit in checked(Fits, content).fits.items():
            with under("fits", name):
                checked_fit, true, remarks = prepared(name, fit, model, size)
            fits.append(checked_fit)
            truths |= true
            notes += remarks
            if model.recurs(model.events.index(fit.of)) and fit.counts_all_by_default:
                notes.append(Note("sweep.all_occurrences", {"fit": name, "event": fit.of}))
    content = scenario.to_dict()
    content["seed"] = _first_of(scenario.seed if "seed" in own else None, seed)
    job = Job(
        str(point) or "sweep", content, tuple(fits), resolved(scenario).is_storable, __version__
    )
    cost = _PER_REPLICATE + size * (1 if can_compile(model) else _PER_WOMAN_IN_PYTHON)
    cost += len(fits) * (_PER_FIT + _PER_WOMAN_FITTED * size)
    measures = [row.name for row in rows_of(design_of(model), Settings())]
    measures += [name for fit in fits for name in fit.measures]
    repeating = model.graph.event_names(model.graph.recurring)
    parts = resolved(scenario)
    return Cell(point, job, cost, truths, notes, parts.inputs, parts.cautions, measures, repeating)


@contextmanager
def _in_cell(point: Point) -> Iterator[None]:
    try:
        yield
    except KeyedError as error:
        where = f" (In the cell {point}.)" if point.labels else ""
        raise KeyedError(error.keys, error.problem + where) from None


def _changed(base: Scenario, changes: Mapping[str, Any], point: Point) -> Scenario:
    """A fault is blamed on the first change with which the scenario fails."""
    try:
        return base.with_changes(changes)
    except CohortsimError as error:
        problem = str(error)
    keys = list(changes)
    for count in range(1, len(keys) + 1):
        try:
            base.with_changes({key: changes[key] for key in keys[:count]})
        except CohortsimError:
            break
    with _in_cell(point):
        key = keys[count - 1]
        reason = problem.partition(": ")[2] if problem.startswith("after setting") else problem
        raise KeyedError(point.places[key], reason.removeprefix(f"{key}: "))


def _check_measures(spec: SweepSpec, cells: Sequence[Cell]) -> None:
    """Refuse a measure that no cell has, and a sweep with too many results."""
    if spec.measures == [] and not (spec.differences or all(cell.job.fits for cell in cells)):
        raise KeyedError(("measures",), "is empty, and there is no fit. Name one, or remove it.")
    each = len(spec.measures or ()) or len(cells[0].measures)
    if len(cells) * spec.replicates * each > MOST_RESULTS:
        raise KeyedError(
            ("replicates",),
            f"with {len(cells):,} cell(s) and {each} measures, makes over {MOST_RESULTS:,} "
            "results. Ask for fewer, or name the `measures` to keep.",
        )
    asked: dict[str, tuple[Key, ...]] = dict.fromkeys(spec.measures or (), ("measures",))
    asked |= {part: ("differences", n) for n, parts in spec.differences.items() for part in parts}
    known = dict.fromkeys(name for cell in cells for name in cell.measures)
    for name, place in asked.items():
        if name not in known:
            raise KeyedError(place, f"there is no measure '{name}'. {choices_for(name, known)}")
    for name in spec.differences.keys() & known.keys():
        raise KeyedError(("differences", name), "is already a measure. Choose another name.")
