"""Scenarios: read from a file, or built from the same keys in Python."""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from cohortsim.errors import CohortsimError
from cohortsim.language import Note
from cohortsim.model.multistate_model import Model
from cohortsim.readers.documents import Document, read_document
from cohortsim.scenario.building import build_model
from cohortsim.scenario.calibration_cautions import cautions_on_calibration
from cohortsim.scenario.calibration_keys import Found, fingerprint_of
from cohortsim.scenario.changes import cautions_on_changes, changed, copy_of
from cohortsim.scenario.checking import checked, in_document, under
from cohortsim.scenario.durations import with_one_clock
from cohortsim.scenario.files import hazards_in, sha256_of, with_tables
from cohortsim.scenario.rate_checks import cautions_on_rates, check_typed_rates
from cohortsim.scenario.schedules import Schedule
from cohortsim.scenario.schema import ScenarioSpec
from cohortsim.scenario.slips import cautions_on, refuse_dead_states
from cohortsim.support.stored import check_format


@dataclass(frozen=True)
class _Source:
    """A scenario's keys as they were given, and where they came from."""

    content: Any
    base: Path
    document: Document | None = None
    changed_keys: tuple[str, ...] = ()
    inputs: Mapping[str, str] | None = None
    """The hashes of files that were read earlier, when the source is a stored run."""
    engine: str | None = None
    cautions: tuple[Note, ...] = ()
    """What looks like a slip in the changes."""


@dataclass(frozen=True, eq=False)
class ResolvedScenario:
    """A scenario as the rest of the package sees it. `resolved(scenario)` gives one."""

    source: _Source
    content: dict[str, Any]
    """The scenario's keys, with the tables of its files written in."""
    spec: ScenarioSpec
    """The same keys, checked."""
    model: Model
    schedules: Mapping[str, list[Schedule]]
    """The age schedules of each event, with their provenance."""
    inputs: Mapping[str, str]
    """The SHA-256 hash of each file that was read."""
    cautions: tuple[Note, ...] = ()
    """What looks like a slip in the scenario or its files. A run repeats each to its reader."""
    calibration: Found | None = None
    """What `calibrate` found, once those values are in the keys and the model."""

    @property
    def awaits_calibration(self) -> bool:
        """Whether the adjusted keys still have their starting values."""
        return self.spec.calibrate is not None and self.calibration is None

    @property
    def is_storable(self) -> bool:
        """Whether a file can hold it, which is so unless a hazard is Python code."""
        if any(duration.python for duration in self.spec.durations):
            return False
        return not any(hazard.python for _, hazard, _ in hazards_in(self.spec))

    @property
    def stored_engine(self) -> str | None:
        """The engine of the stored run that this repeats, which gives its last digits again."""
        if "cohort.size" in self.source.changed_keys:
            return None
        return self.source.engine


class Scenario:
    """A cohort, the events that can happen to its women, and how they are observed.

    Get one from `load_scenario` or `build_scenario`. It has been checked, its rate files have been
    read, and it never changes: `with_changes` makes another. Pass it to `run`, `simulate`,
    `expected`, `validate` or `sweep`.

    Examples:
        >>> import cohortsim as cs
        >>> birth = {"from": "childless", "to": "mother", "hazard": "10%"}
        >>> events = {"first_birth": birth, "death": {"hazard": "1/80"}}
        >>> scenario = cs.build_scenario({"cohort": {"size": 1000}, "events": events})
        >>> scenario
        <Scenario 1,000 women; events first_birth, death>
        >>> scenario.states
        ('childless', 'mother')
    """

    def __init__(self, parts: ResolvedScenario) -> None:
        self._parts = parts

    @property
    def size(self) -> int:
        """The number of women in the cohort."""
        return self._parts.spec.cohort.size

    @property
    def seed(self) -> int | None:
        """The seed of the random numbers, or None if each run is to pick one."""
        return self._parts.spec.seed

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the states: the starting state first, or else domain by domain."""
        return self._parts.model.domains.states

    @property
    def events(self) -> tuple[str, ...]:
        """The names of the events, in the scenario's order."""
        return self._parts.model.events

    def with_changes(self, changes: Mapping[str, Any]) -> Scenario:
        """Make a copy with some keys changed, as `--set` does.

        Args:
            changes: The new value of each dotted key, set in order. None removes a key, and a
                number in a key picks an item of a list. To add an event, set `events.NAME` whole.

        Returns:
            The new scenario, checked afresh. This one is left as it is.

        Raises:
            CohortsimError: If a key is mistyped, or the changes leave a scenario that is not valid.

        Examples:
            >>> import cohortsim as cs
            >>> keys = {"cohort": {"size": 1000}, "events": {"death": {"hazard": 0.02}}}
            >>> halved = cs.build_scenario(keys).with_changes({"events.death.scale": 0.5})
            >>> round(cs.expected(halved)["life_expectancy"], 3)
            100.0
        """
        if not changes:
            return self
        return _checked_scenario(_with(self._parts.source, changes))

    def to_dict(self) -> dict[str, Any]:
        """Give the scenario's keys, with the tables of its files written in.

        Returns:
            A new dict, which `build_scenario` takes back without needing any file.

        Examples:
            >>> import cohortsim as cs
            >>> keys = {"cohort": {"size": 100}, "seed": 1, "events": {"death": {"hazard": 0.02}}}
            >>> cs.build_scenario(keys).to_dict()["cohort"]
            {'size': 100}
        """
        return copy_of(self._parts.content)

    def __repr__(self) -> str:
        title = self._parts.spec.title
        heading = f"{title.en}: " if title else ""
        return f"<Scenario {heading}{self.size:,} women; events {', '.join(self.events)}>"


def resolved(scenario: Scenario) -> ResolvedScenario:
    """Open a user's scenario for the package's own use, and refuse anything else.

    One with `calibrate` must have been through `calibration.calibrating.calibrated`.
    """
    parts = as_given(scenario)
    if parts.awaits_calibration:
        raise RuntimeError("A scenario with `calibrate` was used before `calibrated` solved it.")
    return parts


def as_given(scenario: Scenario) -> ResolvedScenario:
    """Open a scenario that may await its calibration, and whose model is then not to be run."""
    if not isinstance(scenario, Scenario):
        raise CohortsimError(
            f"A scenario is needed, not a {type(scenario).__name__}. "
            "Get one from load_scenario(path) or build_scenario(dict)."
        )
    return scenario._parts


def restated(scenario: Scenario, options: Mapping[str, Any]) -> Scenario:
    """Copy a scenario with another size, seed or replicate, without reading its files again."""
    if not options:
        return scenario
    parts = as_given(scenario)
    content = changed(parts.content, options)
    with in_document(None):
        spec = checked(ScenarioSpec, content)
    if parts.calibration and parts.calibration.fingerprint != fingerprint_of(content):
        parts = replace(parts, calibration=None)
    return Scenario(replace(parts, source=_with(parts.source, options), content=content, spec=spec))


def blamed_on_source(scenario: ResolvedScenario) -> AbstractContextManager[None]:
    """Put the scenario's file and line before a fault that is found in its keys later on."""
    return in_document(scenario.source.document, scenario.source.changed_keys)


def with_calibration(scenario: Scenario, changes: Mapping[str, float], found: Found) -> Scenario:
    """Copy a scenario with the values of its calibration written in, and no file read again."""
    parts = as_given(scenario)
    content = changed(parts.content, changes)
    found = found.model_copy(update={"fingerprint": fingerprint_of(content)})
    content["calibrate"]["found"] = found.model_dump(exclude_defaults=True)
    solved = as_given(_checked_scenario(replace(parts.source, content=content), found))
    return Scenario(replace(solved, source=parts.source, inputs=parts.inputs))


def without_targets(scenario: Scenario) -> Scenario:
    """Copy a calibrated scenario without `calibrate`, so that later changes leave its values be."""
    parts = resolved(scenario)
    content = changed(parts.content, {"calibrate": None})
    return _checked_scenario(_Source(content, parts.source.base, inputs=parts.inputs))


def _checked_scenario(source: _Source, found: Found | None = None) -> Scenario:
    """Check the keys, read the files that they name, and build the model.

    `found` is the calibration whose values have just been written into the keys, if any.
    """
    stored = ("scenario",) if source.inputs is not None and not source.changed_keys else ()
    with in_document(source.document, source.changed_keys), under(*stored):
        written = checked(ScenarioSpec, source.content)
        content, paths = with_tables(source.content, written, source.base)
        spec = checked(ScenarioSpec, content)
        if source.inputs is None:  # A stored run must repeat, so it gets only the caution.
            refuse_dead_states(spec)
        model, schedules = build_model(spec)
        doubts = cautions_on_rates(spec, model, schedules, source.changed_keys)
        if source.inputs is None:
            doubts += check_typed_rates(written, model)
        parts = ResolvedScenario(source, content, spec, model, schedules, {})
        if spec.calibrate:
            found = found or _stored_calibration(parts)
            doubts += cautions_on_calibration(spec.calibrate, found, source.changed_keys)
    cautions = (*source.cautions, *cautions_on(spec, model), *doubts)
    inputs = dict(source.inputs or {})
    inputs |= {_relative(path, source.base): sha256_of(path) for path in paths}
    return Scenario(replace(parts, inputs=inputs, cautions=cautions, calibration=found))


def _stored_calibration(scenario: ResolvedScenario) -> Found | None:
    """Give the calibration that is stored in the keys, unless they have changed since."""
    assert scenario.spec.calibrate
    found = scenario.spec.calibrate.found
    if found and scenario.is_storable and found.fingerprint == fingerprint_of(scenario.content):
        return found
    return None


def load_scenario(
    path: str | os.PathLike[str], *, changes: Mapping[str, Any] | None = None
) -> Scenario:
    """Read a scenario from a file.

    Args:
        path: A scenario file in YAML or JSON, or a stored run: its folder or its `run.json`. The
            paths in a scenario file are relative to that file.
        changes: Dotted keys to set before the scenario is checked, as in `Scenario.with_changes`.

    Returns:
        The checked scenario.

    Raises:
        CohortsimError: If the file, or one that it names, cannot be read or is not valid. The
            message gives the line, and says how to mend it.

    Examples:
        >>> import pathlib, tempfile
        >>> import cohortsim as cs
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     file = pathlib.Path(folder, "mortality.yaml")
        ...     _ = file.write_text("{cohort: {size: 1000}, events: {death: {hazard: 0.02}}}")
        ...     cs.load_scenario(file, changes={"cohort.size": 50})
        <Scenario 50 women; events death>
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
    if changes and isinstance(source.content, dict):
        source = _with(source, changes)
    return _checked_scenario(source)


def _of_stored_run(source: _Source, file: Path) -> _Source:
    """Take the scenario out of a run.json, with what is needed to repeat the run."""
    record = source.content
    check_format(record["format_version"], file)
    if record.get("repeatable") is False:
        raise CohortsimError(
            f"{file}: was made with Python functions or processes, which a file cannot hold. "
            "Run the Python code that made it."
        )
    inputs = record.get("inputs")
    engine = record.get("engine")
    content = record.get("scenario")
    cautions: tuple[Note, ...] = ()
    if record["format_version"] == 1 and (as_it_ran := with_one_clock(content)):
        content, cautions = as_it_ran, (Note("slip.shared_clock"),)
    return replace(
        source,
        content=content,
        cautions=cautions,
        inputs=inputs if isinstance(inputs, dict) else {},
        engine=engine if engine in ("simpy", "compiled") else None,
    )


def build_scenario(content: Mapping[str, Any], *, base: str | os.PathLike[str] = ".") -> Scenario:
    """Build a scenario in Python, from the keys that a scenario file has.

    Args:
        content: The keys, of which `cohort.size` and `events` are required. A `hazard` may also be
            an object from `cohortsim.hazards` or a function of age, and `cohort.women` a DataFrame.
        base: The folder to which the paths in `content` are relative.

    Returns:
        The checked scenario. Later changes to the keys in `content` do not affect it.

    Raises:
        CohortsimError: If a key is unknown, missing or not valid. The message names it.

    Examples:
        >>> import cohortsim as cs
        >>> death = {"hazard": cs.hazards.Gompertz(a=0.00002, b=0.1)}
        >>> scenario = cs.build_scenario({"cohort": {"size": 1000}, "events": {"death": death}})
        >>> round(cs.expected(scenario)["life_expectancy"], 2)
        79.42
    """
    return _checked_scenario(_Source(copy_of(content), Path(base)))


def build_changed(content: Mapping[str, Any], changes: Mapping[str, Any], base: Path) -> Scenario:
    """Build a scenario from keys that are checked only after `changes` are set in them."""
    return _checked_scenario(_with(_Source(copy_of(content), base), changes))


def _with(source: _Source, changes: Mapping[str, Any]) -> _Source:
    """A copy of `source` with dotted keys set, and not yet checked."""
    keys = tuple(dict.fromkeys([*source.changed_keys, *map(str, changes)]))
    content = changed(source.content, changes)
    cautions = (*source.cautions, *cautions_on_changes(source.content, content, changes))
    return replace(source, content=content, changed_keys=keys, cautions=cautions)


def _relative(path: Path, base: Path) -> str:
    return (path.relative_to(base) if path.is_relative_to(base) else path).as_posix()
