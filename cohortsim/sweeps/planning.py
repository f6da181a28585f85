"""Plan a sweep: build a cell for each point of its grid, and check them all before any is run."""

from __future__ import annotations

import os
import re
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
from cohortsim.calibration.calibrating import calibrated
from cohortsim.engines.tables import can_compile
from cohortsim.errors import CohortsimError, choices_for
from cohortsim.language import Note
from cohortsim.model.multistate_model import Model
from cohortsim.readers.documents import Document, read_document
from cohortsim.readers.tables.files import resolve_path
from cohortsim.scenario.calibration_keys import Found
from cohortsim.scenario.changes import changed, copy_of
from cohortsim.scenario.checking import ChangeError, Key, KeyedError, checked, in_document, under
from cohortsim.scenario.loading import (
    Scenario,
    build_changed,
    load_scenario,
    resolved,
)
from cohortsim.sweeps.batches import Job
from cohortsim.sweeps.grid import Point, baselines_of, points_of
from cohortsim.sweeps.sweep_keys import Fits, SweepSpec
from cohortsim.sweeps.true_values import PreparedFit, prepared
from cohortsim.version import __version__

Source = str | os.PathLike[str] | Mapping[str, Any] | Scenario

MOST_RESULTS = 100_000_000
# Rough costs, in women simulated by the compiled engine. They only size batches and the bar.
_PER_REPLICATE = 100
_PER_FIT = 20_000
_PER_WOMAN_FITTED = 10
_PER_WOMAN_IN_PYTHON = 200


@dataclass(frozen=True, eq=False)
class Cell:
    """A point of the grid, ready to run.

    Attributes:
        point: Its labels, and its changes to the scenario.
        job: What a worker needs to run it.
        cost: The rough cost of one replicate.
        true_values: What its fits should recover, by measure, where that is known.
        notes: What to know of its fits.
        inputs: The SHA-256 hash of each file that its scenario read.
        cautions: What looks like a slip in its scenario.
        measures: The names of all that it gives in each replicate.
        repeating: The names of its events that can repeat.
        has_own_windows: Whether its women are followed between their own ages.
        calibration: What its scenario's `calibrate` found, if it has that key.
    """

    point: Point
    job: Job
    cost: int
    true_values: Mapping[str, float]
    notes: Sequence[Note]
    inputs: Mapping[str, str]
    cautions: Sequence[Note]
    measures: Sequence[str]
    repeating: Sequence[str]
    has_own_windows: bool
    calibration: Found | None

    @property
    def size(self) -> int:
        """The number of women in each replicate."""
        return int(self.job.scenario["cohort"]["size"])


@dataclass(frozen=True, eq=False)
class Plan:
    """A checked sweep.

    Attributes:
        spec: Its keys.
        scenario: The scenario that its cells vary.
        scenario_file: The file from which that was read, if any.
        seed: The seed that its cells share.
        cells: Its cells, in the order of its tables.
        baselines: For each cell, the position of the cell with which it is compared.
    """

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
    """Read a sweep, and build and check each of its cells.

    Args:
        source: A sweep file, a dict of its keys, or a scenario.
        keys: Keys that replace the source's.
        last_seed: Gives the seed of the sweep being resumed, if any. It is called only if neither
            the sweep nor its scenario has a seed.
    """
    document, content = _read(source)
    with in_document(document, tuple(keys) if document else ()):
        spec = checked(SweepSpec, {**content, **copy_of(keys)} if keys else content)
        with under("scenario"):
            scenario, file = _scenario(spec, document.path.parent if document else Path())
        seed = _seed_of(spec, scenario, last_seed)
        points = points_of(spec, seed)
        baselines = baselines_of(spec, points)
        cells = [_cell(spec, scenario, seed, point) for point in points]
        _check_measures(spec, cells)
    return Plan(spec, scenario, file, seed, cells, baselines)


def _seed_of(spec: SweepSpec, scenario: Scenario, last_seed: Callable[[], int | None]) -> int:
    """Take the sweep's seed, or else the scenario's, or else the last one used, or draw one."""
    if spec.seed is not None:
        return spec.seed
    if scenario.seed is not None:
        return scenario.seed
    last = last_seed()
    if last is None:
        return secrets.randbelow(10**9)
    return last


def _read(source: Source) -> tuple[Document | None, Mapping[str, Any]]:
    """Give a sweep's keys, and the document that they come from if it is a file."""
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
    """Load a sweep's scenario with the changes under `set`, and give its file if it has one."""
    if isinstance(spec.scenario, Scenario):
        return spec.scenario.with_changes(spec.fixed), None
    if isinstance(spec.scenario, Mapping):
        return build_changed(spec.scenario, spec.fixed, base), None
    if not isinstance(spec.scenario, str):
        raise CohortsimError("should be the path of a scenario file, or the keys of a scenario.")
    file = resolve_path(spec.scenario, base)
    return load_scenario(file, changes=spec.fixed), file


def scenario_changes(changes: Mapping[str, Any]) -> dict[str, Any]:
    """Keep those of a point's changes that are to the scenario, and not to the sweep's fits."""
    return {key: value for key, value in changes.items() if key.partition(".")[0] != "fits"}


def _cell(spec: SweepSpec, base: Scenario, seed: int, point: Point) -> Cell:
    """Build the cell at one point of the grid."""
    changes = scenario_changes(point.changes)
    scenario = _changed(base, changes, point)
    with _in_cell(point), under():
        scenario = calibrated(scenario)
    parts = resolved(scenario)
    model = parts.model
    with _in_cell(point):
        prepared_fits = _prepared_fits(spec, point, model, scenario.size)
    fits = tuple(each.checked_fit for each in prepared_fits)
    true_values: dict[str, float] = {}
    notes: list[Note] = []
    for each in prepared_fits:
        true_values |= each.true_values
        notes += each.notes

    content = scenario.to_dict()
    content.pop("calibrate", None)  # The values found are in the keys.
    has_own_seed = "seed" in changes and scenario.seed is not None
    if has_own_seed:
        content["seed"] = scenario.seed
    else:
        content["seed"] = seed
    measures = [row.name for row in rows_of(design_of(model), Settings())]
    measures += [name for fit in fits for name in fit.measures]
    return Cell(
        point=point,
        job=Job(str(point) or "sweep", content, fits, parts.is_storable, __version__),
        cost=_cost(model, scenario.size, len(fits)),
        true_values=true_values,
        notes=notes,
        inputs=parts.inputs,
        cautions=parts.cautions,
        measures=measures,
        repeating=model.graph.event_names(model.graph.recurring),
        has_own_windows=model.has_own_windows,
        calibration=parts.calibration,
    )


def _prepared_fits(spec: SweepSpec, point: Point, model: Model, size: int) -> list[PreparedFit]:
    """Check the sweep's fits against a cell's model, with the point's own changes to them."""
    to_scenario = scenario_changes(point.changes)
    to_fits = {key: value for key, value in point.changes.items() if key not in to_scenario}
    with under("fits"):
        content = changed({"fits": spec.fits}, to_fits)
    fits = []
    for name, fit in checked(Fits, content).fits.items():
        with under("fits", name):
            prepared_fit = prepared(name, fit, model, size)
        if model.recurs(model.events.index(fit.of)) and fit.counts_all_by_default:
            prepared_fit.notes.append(Note("sweep.all_occurrences", {"fit": name, "event": fit.of}))
        fits.append(prepared_fit)
    return fits


def _cost(model: Model, size: int, fits: int) -> int:
    """Guess the cost of one replicate of `size` women, with so many fits."""
    if can_compile(model):
        per_woman = 1
    else:
        per_woman = _PER_WOMAN_IN_PYTHON
    return _PER_REPLICATE + size * per_woman + fits * (_PER_FIT + _PER_WOMAN_FITTED * size)


@contextmanager
def _in_cell(point: Point) -> Iterator[None]:
    """Add the cell's name to any fault found inside."""
    try:
        yield
    except KeyedError as error:
        where = ""
        if point.labels:
            where = f" (In the cell {point}.)"
        raise KeyedError(error.keys, error.problem + where) from None


def _changed(base: Scenario, changes: Mapping[str, Any], point: Point) -> Scenario:
    """Apply a point's changes, and blame any fault on its place in the sweep file."""
    try:
        return base.with_changes(changes)
    except CohortsimError as error:
        key = _first_failing_key(base, changes)
        problem = _problem_with(key, error) + _advice_on_shares(key, error)
        with _in_cell(point):
            raise KeyedError(point.places[key], problem) from None


def _first_failing_key(base: Scenario, changes: Mapping[str, Any]) -> str:
    """Make the changes one by one, and name the first with which the scenario fails."""
    so_far = {}
    for key, value in changes.items():
        so_far[key] = value
        try:
            base.with_changes(so_far)
        except CohortsimError:
            break
    return key


def _problem_with(key: str, error: CohortsimError) -> str:
    """Word an error for a message that already names `key` as what was set."""
    if not isinstance(error, ChangeError):
        return str(error)
    if error.key in ("", key):
        return error.problem
    return f"{error.key}: {error.problem}"


def _advice_on_shares(key: str, error: CohortsimError) -> str:
    """Say how to vary shares, if one was changed alone and the fault lies with them all."""
    shares = key.rpartition(".")[0]
    is_share = re.fullmatch(r"cohort\.state|covariates\.[^.]+\.shares", shares)
    if is_share and isinstance(error, ChangeError) and error.key == shares.removesuffix(".shares"):
        return (
            f" One share cannot vary alone. Vary {shares}, with all the shares in each value, as "
            "in [{a: 0.9, b: 0.1}, {a: 0.6, b: 0.4}]."
        )
    return ""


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
    for name, parts in spec.differences.items():
        asked |= dict.fromkeys(parts, ("differences", name))
    known = dict.fromkeys(name for cell in cells for name in cell.measures)
    for name, place in asked.items():
        if name not in known:
            raise KeyedError(place, f"there is no measure '{name}'. {choices_for(name, known)}")
    for name in spec.differences:
        if name in known:
            raise KeyedError(("differences", name), "is already a measure. Choose another name.")
