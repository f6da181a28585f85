"""Scenarios: read from a file, or built from the same keys in Python."""

from __future__ import annotations

import os
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from cohortsim.errors import CohortsimError
from cohortsim.model.course import Model
from cohortsim.readers.documents import Document, read_document
from cohortsim.scenario.building import build_model
from cohortsim.scenario.changes import changed, copy_of
from cohortsim.scenario.checking import checked, in_document, under
from cohortsim.scenario.files import hazards_in, sha256_of, with_tables
from cohortsim.scenario.schedules import Schedule
from cohortsim.scenario.schema import ScenarioSpec
from cohortsim.stored import check_format


@dataclass(frozen=True)
class _Source:
    content: Any
    base: Path
    document: Document | None = None
    changed_keys: tuple[str, ...] = ()
    inputs: Mapping[str, str] | None = None
    """The hashes of files that were read earlier, when the source is a stored run."""
    engine: str | None = None


class Scenario:
    """A checked scenario, with its files read. Get one from `load_scenario` or `build_scenario`."""

    def __init__(self, source: _Source) -> None:
        stored = ("scenario",) if source.inputs is not None and not source.changed_keys else ()
        with in_document(source.document, source.changed_keys), under(*stored):
            written = checked(ScenarioSpec, source.content)
            self._resolved, paths = with_tables(source.content, written, source.base)
            self._spec = checked(ScenarioSpec, self._resolved) if paths else written
            model, schedules = build_model(self._spec)
        self._source = source
        self._model: Model = model
        self._schedules: Mapping[str, list[Schedule]] = schedules
        self._inputs = dict(source.inputs or {})
        self._inputs |= {_relative(path, source.base): sha256_of(path) for path in paths}

    @property
    def size(self) -> int:
        return self._spec.cohort.size

    @property
    def seed(self) -> int | None:
        return self._spec.seed

    @property
    def states(self) -> tuple[str, ...]:
        return self._model.states

    @property
    def events(self) -> tuple[str, ...]:
        return self._model.events

    def with_changes(self, changes: Mapping[str, Any]) -> Scenario:
        """A copy with dotted keys set, such as `{"events.death.scale": 0.8}`. None removes one."""
        if not changes:
            return self
        return Scenario(_with(self._source, changes))

    def _restated(self, options: Mapping[str, Any]) -> Scenario:
        """A copy with another size, seed or replicate, which need no file read or model built."""
        if not options:
            return self
        twin = copy(self)
        twin._source, twin._resolved = (
            _with(self._source, options),
            changed(self._resolved, options),
        )
        with in_document(None):
            twin._spec = checked(ScenarioSpec, twin._resolved)
        return twin

    @property
    def _is_storable(self) -> bool:
        return not any(hazard.python for _, hazard, _ in hazards_in(self._spec))

    @property
    def _stored_engine(self) -> str | None:
        """A stored run is repeated on its own engine, to the last digit."""
        return None if "cohort.size" in self._source.changed_keys else self._source.engine

    def to_dict(self) -> dict[str, Any]:
        """The scenario with its files' tables written in, which `build_scenario` takes back."""
        return copy_of(self._resolved)

    def __repr__(self) -> str:
        title = f"{self._spec.title.en}: " if self._spec.title else ""
        return f"<Scenario {title}{self.size:,} women; events {', '.join(self.events)}>"


def load_scenario(
    path: str | os.PathLike[str], *, changes: Mapping[str, Any] | None = None
) -> Scenario:
    """Read a scenario file, or the scenario of a stored run (`run.json`, or its folder).

    `changes` sets dotted keys before the scenario is checked, as `--set` does.
    """
    file = Path(path)
    if file.is_dir() and (file / "run.json").is_file():
        file /= "run.json"
    document = read_document(file)
    content = document.content
    source = _Source(content, file.parent, document)
    if isinstance(content, dict) and "format_version" in content:
        source = _of_stored_run(source, file)
    elif isinstance(content, dict) and "replicates" in content and "events" not in content:
        raise CohortsimError(f"{file}: is a sweep, not a scenario. Use `cohortsim sweep`.")
    can_change = isinstance(source.content, dict)
    return Scenario(_with(source, changes) if changes and can_change else source)


def _of_stored_run(source: _Source, file: Path) -> _Source:
    record = source.content
    check_format(record["format_version"], file)
    if record.get("repeatable") is False:
        raise CohortsimError(
            f"{file}: was made with Python functions or processes, which a file cannot hold. "
            "Run the Python code that made it."
        )
    inputs, engine = record.get("inputs"), record.get("engine")
    return replace(
        source,
        content=record.get("scenario"),
        inputs=inputs if isinstance(inputs, dict) else {},
        engine=engine if engine in ("simpy", "compiled") else None,
    )


def build_scenario(content: Mapping[str, Any], *, base: str | os.PathLike[str] = ".") -> Scenario:
    """A scenario from the keys of a scenario file, with paths relative to `base`.

    A `hazard` may also be an object from `cohortsim.hazards`, or a function h(age).
    """
    return Scenario(_Source(copy_of(content), Path(base)))


def _with(source: _Source, changes: Mapping[str, Any]) -> _Source:
    keys = tuple(dict.fromkeys([*source.changed_keys, *map(str, changes)]))
    return replace(source, content=changed(source.content, changes), changed_keys=keys)


def _relative(path: Path, base: Path) -> str:
    return (path.relative_to(base) if path.is_relative_to(base) else path).as_posix()
