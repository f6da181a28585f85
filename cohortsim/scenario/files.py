"""Replace each file that a scenario names by the table in it."""

from __future__ import annotations

import hashlib
import math
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from cohortsim.errors import CohortsimError
from cohortsim.hazards import Piecewise
from cohortsim.language import Note
from cohortsim.readers.rates.closing import extrapolated, last_positive
from cohortsim.readers.rates.graduation import graduated
from cohortsim.readers.rates.options import RateOptions
from cohortsim.readers.rates.plausibility import has_childbearing_ages
from cohortsim.readers.rates.quantities import parse_kind
from cohortsim.readers.rates.rate_surface import RateSurface
from cohortsim.readers.rates.reading import read_schedule
from cohortsim.readers.rates.regions import LexisRegion
from cohortsim.readers.rates.schedule import RateSchedule
from cohortsim.readers.rates.surfaces import Needs, read_surface
from cohortsim.readers.tables.files import resolve_path
from cohortsim.scenario.calibration_keys import MOST_SHIFT_OF_A_SURFACE
from cohortsim.scenario.changes import copy_of
from cohortsim.scenario.checking import Key, KeyedError, as_name, under
from cohortsim.scenario.hazard_schema import HazardSpec, RateFile, TableFile
from cohortsim.scenario.schedules import stored_notes
from cohortsim.scenario.schema import ScenarioSpec, WomenFile
from cohortsim.scenario.starting import ROLES
from cohortsim.scenario.surface_keys import region_of, surface_keys
from cohortsim.scenario.target_files import with_target_tables
from cohortsim.support.arrays import Floats

Keys = tuple[Key, ...]


def with_tables(content: Any, spec: ScenarioSpec, base: Path) -> tuple[Any, list[Path]]:
    """`content` with no file left to read and no table left to convert, and the files read."""
    resolved = copy_of(content)
    columns = None
    if women := spec.cohort.women:
        with under("cohort", "women"):
            columns = _women(women, base)
        roles = women.model_dump(include=set(ROLES), exclude_none=True)
        resolved["cohort"]["women"] = {"columns": columns, **roles}
    region = region_of(spec, columns)
    paths: list[Path] = []
    for keys, hazard, ends_history in hazards_in(spec):
        with under(*keys):
            if hazard.file is not None:
                table, files = _from_file(hazard, spec, keys, base, ends_history, region)
                _put(resolved, keys, table)
                paths += files
            elif _needs_converting(hazard):
                _put(resolved, keys, _converted(hazard))
    if spec.calibrate:
        paths += with_target_tables(resolved, spec, base)
    if women and women.file:
        paths += [resolve_path(women.file, base)]
    return resolved, list(dict.fromkeys(paths))


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def hazards_in(spec: ScenarioSpec) -> Iterator[tuple[Keys, HazardSpec, bool | None]]:
    """Each hazard with its keys, and whether it is a death's: None where that cannot be told."""
    places: list[tuple[Keys, HazardSpec | None, bool | None]] = []
    for name, event in spec.events.items():
        # One that ends the history from some states only may as well be a pregnancy as a death.
        if event.ends_history and event.origins:
            ends = None
        else:
            ends = event.ends_history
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


def _from_file(
    hazard: HazardSpec,
    spec: ScenarioSpec,
    keys: Keys,
    base: Path,
    ends: bool | None,
    region: LexisRegion | None,
) -> tuple[dict[str, Any], tuple[Path, ...]]:
    """Read a file for the use that the scenario makes of it: its typed keys, and the files read."""
    repeats = False
    shift = 0.0
    if keys[0] == "events":
        event = spec.events[str(keys[1])]
        repeats = event.comes_again
        shift = event.shift
    needed = region
    if region and spec.calibrate and f"events.{keys[1]}.shift" in spec.calibrate.adjust:
        needed = region.widened(MOST_SHIFT_OF_A_SURFACE)
    request = _request(hazard, base, ends, repeats)
    is_chosen = hazard.cohort is not None or hazard.year is not None
    if needed and not is_chosen and keys[0] != "observe":
        holds_nearest = hazard.other_years is not None
        goes_beyond = hazard.beyond in ("last", "extrapolate")
        request = replace(request, needs=Needs(needed, shift, holds_nearest, goes_beyond))
    rates = _read(request)
    if ends is False and _follows_another(spec, str(keys[1])):
        _refuse_guessed_column(rates.notes)
    if isinstance(rates, RateSurface):
        assert region
        lived = region.before_shift(shift, by_cohort=rates.by_cohort)
        return _as_surface(rates, hazard, lived), rates.files
    if hazard.other_years:
        raise KeyedError(
            ("other_years",),
            "is for a file of several years that is read with no `cohort` or `year`. Remove it. "
            "To finish one cohort from a year's rates, use `complete`.",
        )
    if region and (note := _caution_on_births(hazard, region, rates.files[0].name)):
        rates = replace(rates, notes=(*rates.notes, note))
    return as_table(rates, hazard, ends), rates.files


def _caution_on_births(hazard: HazardSpec, region: LexisRegion, source: str) -> Note | None:
    """Say so if a hazard's own `cohort` or `year` gives women rates that are not their own."""
    first, last = map(math.floor, region.births)
    if hazard.cohort == first == last or (hazard.cohort is None and hazard.year is None):
        return None
    if first < last:
        key = "year" if hazard.cohort is None else "cohort"
        choice = f"{key}: {getattr(hazard, key)}"
        values = {"source": source, "first": first, "last": last, "choice": choice}
        return Note("rate_caution.one_schedule", values)
    if hazard.cohort is not None:
        values = {"source": source, "born": first, "cohort": hazard.cohort}
        return Note("rate_caution.other_cohort", values)
    values = {"source": source, "born": first, "year": str(hazard.year)}
    return Note("rate_caution.period_rates", values)


def _follows_another(spec: ScenarioSpec, event: str) -> bool:
    origins = spec.events[event].origins
    return bool(origins and set(spec.start_states).isdisjoint(origins))


def _refuse_guessed_column(notes: tuple[Note, ...]) -> None:
    """Left to itself the reader takes first births, which would do for a second without a sign."""
    for note in notes:
        if note.key == "reading.column":
            raise CohortsimError(
                f"the file has several columns of rates, and '{note.values['column']}' may not be "
                "the one for an event that follows another. Name it, as in `column: m2x`."
            )


def read_hazard(
    hazard: HazardSpec, base: Path, ends: bool | None, *, repeats: bool = False
) -> RateSchedule:
    """Read the file that a hazard names, with any that completes it."""
    schedule = _read(_request(hazard, base, ends, repeats))
    assert isinstance(schedule, RateSchedule)
    return schedule


def _request(hazard: HazardSpec, base: Path, ends: bool | None, repeats: bool) -> _Request:
    completion: RateSchedule | int | None = None
    if hazard.complete and hazard.complete.file is not None:
        with under("complete"):
            options = _options(hazard.complete, base, ends_history=ends, repeats=repeats)
            rest = _read(_Request(options, None))
            assert isinstance(rest, RateSchedule)
            completion = rest
    elif hazard.complete:
        if hazard.complete.model_fields_set != {"year"} or isinstance(hazard.complete.year, str):
            raise CohortsimError("`complete` needs a year of the same file, or a `file`.")
        completion = hazard.complete.year
    extrapolate = hazard.beyond == "extrapolate"
    options = _options(hazard, base, ends_history=ends, repeats=repeats, extrapolate=extrapolate)
    return _Request(options, completion)


def _options(source: TableFile, base: Path, **use: Any) -> RateOptions:
    keys = {key: getattr(source, key) for key in TableFile.model_fields}
    keys["file"] = resolve_path(source.file or "", base)
    if isinstance(source, RateFile):
        keys["graduate"] = bool(source.graduate)
        keys["exposure"] = _exposure(source, base)
    return RateOptions(**keys, **use)


def _exposure(source: RateFile, base: Path) -> str | RateOptions | None:
    """A name stands for a file if there is one of that name, and otherwise for a column."""
    exposure = source.exposure
    if isinstance(exposure, TableFile):
        return _options(exposure.model_copy(update={"file": exposure.file or source.file}), base)
    with suppress(OSError, ValueError):
        if exposure is not None and resolve_path(exposure, base).is_file():
            return RateOptions(resolve_path(exposure, base))
    return exposure


@dataclass(frozen=True)
class _Request:
    """A reading of a file. Two are equal if they ask the same of the same bytes."""

    options: RateOptions = field(compare=False)
    completion: RateSchedule | int | None
    needs: Needs | None = None
    """Given if a file of several years is to be read as a surface."""
    fingerprint: str = ""

    def read(self) -> RateSchedule | RateSurface:
        if self.needs is None:
            return read_schedule(self.options, self.completion)
        return read_surface(self.options, self.completion, self.needs)


def _read(request: _Request) -> RateSchedule | RateSurface:
    options = request.options
    paths = [options.file]
    if isinstance(options.exposure, RateOptions):
        paths.append(options.exposure.file)
    if not all(map(_is_quick_to_hash, paths)):
        return request.read()
    return _remembered(replace(request, fingerprint=f"{options} {[*map(sha256_of, paths)]}"))


def _is_quick_to_hash(path: Path) -> bool:
    try:
        return path.is_file() and path.stat().st_size < 2**28 and os.access(path, os.R_OK)
    except (OSError, ValueError):
        return False  # The reader will say what is wrong.


@lru_cache(maxsize=64)
def _remembered(request: _Request) -> RateSchedule | RateSurface:
    """A sweep asks for the same table once for each of its cells."""
    return request.read()


def as_table(schedule: RateSchedule, hazard: HazardSpec, ends: bool | None) -> dict[str, Any]:
    """The keys of a typed table that give the same hazard, with the notes of its reading."""
    ages = schedule.starts.tolist()
    rates = schedule.rates.tolist()
    notes = list(schedule.notes)
    _refuse_beyond_open_group(hazard, schedule.edges)
    if schedule.end == math.inf and rates[-1] == 0 and (ends or hazard.beyond) and any(rates):
        rates[-1] = last_positive(rates)
        notes.append(Note("closing.last_rate", {"age": ages[-1], "rate": rates[-1]}))
    elif schedule.end == math.inf:
        notes.append(Note("closing.open_group", {"age": ages[-1], "rate": rates[-1]}))
    if ages[0] > 0:
        notes.append(Note("closing.none_before", {"age": ages[0]}))
    return _keys_of(replace(schedule, rates=np.array(rates), notes=tuple(notes)), hazard)


def _as_surface(surface: RateSurface, hazard: HazardSpec, region: LexisRegion) -> dict[str, Any]:
    """The keys of a typed surface that give the same hazard, with the notes of its reading."""
    _refuse_beyond_open_group(hazard, surface.ages)
    keys = surface_keys(surface, region)
    notes = list(surface.notes)
    if surface.ages[-1] == math.inf:
        notes.append(Note("surface.open_group", {"age": float(surface.ages[-2])}))
    elif hazard.beyond in ("last", "zero"):
        keys["beyond"] = hazard.beyond
    if surface.ages[0] > 0:
        notes.append(Note("closing.none_before", {"age": float(surface.ages[0])}))
    if hazard.other_years:
        keys["other_years"] = hazard.other_years
    return keys | {"notes": _stored(notes)}


def _refuse_beyond_open_group(hazard: HazardSpec, edges: Floats) -> None:
    if edges[-1] == math.inf and hazard.beyond == "zero":
        raise CohortsimError(
            f"the table ends in the open group {edges[-2]:g}+, so nothing lies beyond it. "
            "Remove `beyond`."
        )


def _stored(notes: Iterable[Note]) -> list[dict[str, Any]]:
    return [{"key": note.key, "values": dict(note.values)} for note in notes]


def _keys_of(schedule: RateSchedule, hazard: HazardSpec) -> dict[str, Any]:
    table: dict[str, Any] = {"ages": schedule.starts.tolist(), "rates": schedule.rates.tolist()}
    if schedule.end < math.inf:
        table["end"] = float(schedule.end)
        if schedule.unfinished:
            table["unfinished"] = True
        if hazard.beyond:
            table["beyond"] = hazard.beyond
    if schedule.basis:
        table["basis"] = list(schedule.basis)
    table["notes"] = _stored(schedule.notes)
    return table


def _needs_converting(hazard: HazardSpec) -> bool:
    """Whether it is a typed table that is to be scaled, graduated or extrapolated."""
    is_asked = hazard.kind or hazard.graduate or hazard.beyond == "extrapolate"
    return bool(hazard.rates is not None and is_asked)


def _converted(hazard: HazardSpec) -> dict[str, Any]:
    """The keys of a typed table, once it is scaled, graduated and extrapolated as asked."""
    with under("kind"):
        kind, per = parse_kind(hazard.kind)
        if kind not in (None, "rates"):
            raise CohortsimError("beside `rates` can only be `rates`, or a scale such as per_1000.")
    end = math.inf if hazard.end is None else hazard.end
    Piecewise(hazard.ages or [], hazard.rates or [], end=end)  # This refuses a faulty table.
    notes = stored_notes(hazard)
    if per:
        notes.append(Note("reading.per", {"per": per}))
    rates = np.array(hazard.rates) / (per or 1)
    basis = None
    if hazard.basis and len(hazard.basis) == len(rates):
        basis = tuple(hazard.basis)
    schedule = RateSchedule(np.array(hazard.ages), rates, end, basis, hazard.unfinished)
    if hazard.graduate:
        deaths = not has_childbearing_ages(schedule.edges, rates)
        holds_on = deaths and schedule.reaches_old_age and hazard.beyond in (None, "last")
        schedule = graduated(schedule, mortality=deaths, central=deaths, last_holds_on=holds_on)
        notes.append(Note("reading.graduated"))
    if hazard.beyond == "extrapolate":
        schedule = extrapolated(schedule, notes)
    return _keys_of(replace(schedule, notes=tuple(notes)), hazard)


def _women(women: WomenFile, base: Path) -> dict[str, list[Any]]:
    if women.columns is not None and women.file is None:
        return women.columns
    if women.file is None or women.columns is not None:
        raise CohortsimError("needs either `file` or `columns`.")
    from cohortsim.readers.women import read_women

    options = women.model_dump(exclude={"file", "columns", *ROLES})
    roles = [women.start_age, women.birth_year, women.weight, *(women.state or ())]
    named = [column for column in roles if column]
    return read_women(resolve_path(women.file, base), named=named, **options).to_dict("list")


def _put(content: Any, keys: Keys, value: Any) -> None:
    key = next(key for key in content if as_name(key) == keys[0])
    if len(keys) == 1:
        content[key] = value
    else:
        _put(content[key], keys[1:], value)
