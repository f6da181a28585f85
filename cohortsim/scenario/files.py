"""Replace each file that a scenario names by the table in it."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

from cohortsim.errors import CohortsimError
from cohortsim.language import Note
from cohortsim.readers.rates.reading import read_rates
from cohortsim.readers.rates.schedule import RateSchedule
from cohortsim.readers.tables.files import resolve_path
from cohortsim.scenario.changes import copy_of
from cohortsim.scenario.checking import Key, as_name, under
from cohortsim.scenario.hazard_schema import HazardSpec, RateFile
from cohortsim.scenario.schedules import last_positive
from cohortsim.scenario.schema import ScenarioSpec, WomenFile

Keys = tuple[Key, ...]


def with_tables(content: Any, spec: ScenarioSpec, base: Path) -> tuple[Any, list[Path]]:
    """`content` with no file left to read, and the files that were read."""
    resolved = copy_of(content)
    paths: list[Path] = []
    for keys, hazard, ends_history in hazards_in(spec):
        if hazard.file is not None:
            with under(*keys):
                schedule = _schedule(hazard, base, ends_history)
                if ends_history is False and _follows_another(spec, str(keys[1])):
                    _refuse_guessed_column(schedule)
                _put(resolved, keys, _as_table(schedule, hazard, ends_history))
            paths += schedule.files
    if women := spec.cohort.women:
        with under("cohort", "women"):
            resolved["cohort"]["women"] = {"columns": _women(women, base)}
        paths += [resolve_path(women.file, base)] if women.file else []
    return resolved, list(dict.fromkeys(paths))


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def hazards_in(spec: ScenarioSpec) -> Iterator[tuple[Keys, HazardSpec, bool | None]]:
    places: list[tuple[Keys, HazardSpec | None, bool | None]] = []
    for name, event in spec.events.items():
        # One that ends the history from some states only may as well be a pregnancy as a death.
        ends = None if event.ends_history and event.origins else event.ends_history
        places.append((("events", name, "hazard"), event.hazard, ends))
        for state, intensity in event.in_state.items():
            places.append((("events", name, "in_state", state, "hazard"), intensity.hazard, ends))
    for name, part in ((spec.copula and spec.copula.parts) or {}).items():
        places.append((("copula", "parts", name), part, None))
    places.append((("observe", "loss"), spec.observe.loss, None))
    for keys, hazard, ends in places:
        if hazard:
            yield keys, hazard, ends
            for level, own in (hazard.groups or {}).items():
                yield (*keys, "groups", level), own, ends


def _follows_another(spec: ScenarioSpec, event: str) -> bool:
    origins = spec.events[event].origins
    return bool(origins and spec.start_state not in origins)


def _refuse_guessed_column(schedule: RateSchedule) -> None:
    """Left to itself the reader takes first births, which would do for a second without a sign."""
    for note in schedule.notes:
        if note.key == "reading.column":
            raise CohortsimError(
                f"the file has several columns of rates, and '{note.values['column']}' may not be "
                "the one for an event that follows another. Name it, as in `column: m2x`."
            )


def _schedule(hazard: HazardSpec, base: Path, ends: bool | None) -> RateSchedule:
    completion: RateSchedule | int | None = None
    if hazard.complete and hazard.complete.file is not None:
        with under("complete"):
            completion = _read(hazard.complete, base, ends, None)
    elif hazard.complete:
        if hazard.complete.model_fields_set != {"year"}:
            raise CohortsimError("`complete` needs a year of the same file, or a `file`.")
        completion = hazard.complete.year
    return _read(hazard, base, ends, completion)


def _read(
    source: RateFile, base: Path, ends: bool | None, completion: RateSchedule | int | None
) -> RateSchedule:
    path = resolve_path(source.file or "", base)
    options = tuple((key, getattr(source, key)) for key in RateFile.model_fields if key != "file")
    try:
        digest = sha256_of(path) if path.is_file() and path.stat().st_size < 2**28 else None
    except (OSError, ValueError):
        digest = None  # The reader will say what is wrong.
    read = _remembered if digest else _remembered.__wrapped__
    return read(path, digest, options, ends, completion)


@lru_cache(maxsize=64)
def _remembered(
    path: Path,
    digest: str | None,
    options: tuple[tuple[str, Any], ...],
    ends: bool | None,
    completion: RateSchedule | int | None,
) -> RateSchedule:
    """A sweep asks for the same table once for each of its cells."""
    return read_rates(path, ends_history=ends, complete=completion, **dict(options))


def _as_table(schedule: RateSchedule, hazard: HazardSpec, ends: bool | None) -> dict[str, Any]:
    ages, rates, notes = schedule.starts.tolist(), schedule.rates.tolist(), list(schedule.notes)
    table: dict[str, Any] = {"ages": ages, "rates": rates}
    if schedule.end < math.inf:
        table["end"] = float(schedule.end)
        table |= {"unfinished": True} if schedule.unfinished else {}
        table |= {"beyond": hazard.beyond} if hazard.beyond else {}
    elif hazard.beyond == "zero":
        raise CohortsimError(
            f"the table ends in the open group {ages[-1]:g}+, so nothing lies beyond it. "
            "Remove `beyond`."
        )
    elif rates[-1] == 0 and (ends or hazard.beyond) and any(rates):
        rates[-1] = last_positive(rates)
        notes.append(Note("closing.last_rate", {"age": ages[-1], "rate": rates[-1]}))
    else:
        notes.append(Note("closing.open_group", {"age": ages[-1], "rate": rates[-1]}))
    if ages[0] > 0:
        notes.append(Note("closing.none_before", {"age": ages[0]}))
    table |= {"basis": list(schedule.basis)} if schedule.basis else {}
    return table | {"notes": [{"key": note.key, "values": dict(note.values)} for note in notes]}


def _women(women: WomenFile, base: Path) -> dict[str, list[Any]]:
    if women.columns is not None and women.file is None:
        return women.columns
    if women.file is None or women.columns is not None:
        raise CohortsimError("needs either `file` or `columns`.")
    from cohortsim.readers.women import read_women

    options = women.model_dump(exclude={"file", "columns"})
    return read_women(resolve_path(women.file, base), **options).to_dict("list")


def _put(content: Any, keys: Keys, value: Any) -> None:
    key = next(key for key in content if as_name(key) == keys[0])
    if len(keys) == 1:
        content[key] = value
    else:
        _put(content[key], keys[1:], value)
