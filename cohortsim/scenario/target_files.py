"""Replace each file that a calibration's targets name by the schedule in it."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cohortsim.errors import CohortsimError, choices_for, located
from cohortsim.language import Note
from cohortsim.readers.rates import vocabulary
from cohortsim.readers.rates.age_rows import figures_in
from cohortsim.readers.rates.layouts import read_long_table
from cohortsim.readers.rates.lexis import choice_needed, find_calendar
from cohortsim.readers.rates.options import RateOptions
from cohortsim.readers.rates.quantities import SCALES, figure_columns, parse_kind
from cohortsim.readers.rates.reading import normalised, read_schedule
from cohortsim.readers.rates.selection import choose_population
from cohortsim.readers.tables.age_labels import parse_age
from cohortsim.readers.tables.files import resolve_path
from cohortsim.readers.tables.table import Table
from cohortsim.readers.tables.where import conditions_in
from cohortsim.scenario.calibration_keys import RATES, Target, schedule_named
from cohortsim.scenario.checking import as_name, under
from cohortsim.scenario.hazard_schema import TableFile
from cohortsim.scenario.schema import ScenarioSpec
from cohortsim.support.arrays import Floats
from cohortsim.support.folders import plain

# The plain names of the columns that hold each kind of curve, the likeliest first.
_COLUMNS = {
    "survival": ("survival|surv|supervivencia|sobrevida", "km|kaplan_meier|lx|s", "net"),
    "incidence": ("crude|incidence|cumulative_incidence|cif|cuminc|incidencia(_acumulada)?",),
    "prevalence": ("prevalence|prevalencia",),
}
_ESTIMATES = "estimate|est|value|valor"
_ERRORS = "se|std_err(or)?|standard_error|error_estandar"
# The notes of a reading whose rates are not the file's own figures.
_CONVERSIONS = {"reading.survivors", "reading.probabilities", "reading.all_women"}
_MOST_NOISE = 1e-9


def with_target_tables(content: Any, spec: ScenarioSpec, base: Path) -> list[Path]:
    """Write into `content` the schedule of each target that names a file, and list those files."""
    assert spec.calibrate
    paths = []
    written = content["calibrate"]["targets"]
    for key in written:
        name = as_name(key)
        target = spec.calibrate.targets[name]
        if target.file is None:
            continue
        with under("calibrate", "targets", name):
            keys = {field: getattr(target, field) for field in TableFile.model_fields}
            keys["file"] = resolve_path(target.file, base)
            if isinstance(target.exposure, str):
                keys["exposure"] = target.exposure
            options = normalised(RateOptions(**keys))
            written[key] = plain(_schedule_in(options, name, target, spec))
        paths.append(options.file)
    return paths


def _schedule_in(
    options: RateOptions, name: str, target: Target, spec: ScenarioSpec
) -> dict[str, Any]:
    """Read a target's file, and give the keys of the same schedule typed."""
    parts = schedule_named(name)
    if parts is None:
        raise CohortsimError(
            "a file holds a schedule by age, so the target's name must end in .survival, "
            ".incidence, .prevalence, .rate or .all_women_rate."
        )
    subject, kind, group = parts
    notes: list[Note] = []
    with located(options.file):
        long = read_long_table(options)
        options = _for_subject(long.options, long.table, subject, group)
        rows = choose_population(long, options, notes)
    if kind in RATES:
        event = spec.events.get(subject)
        # Rates of all birth orders suit any event but a first birth among those at risk.
        repeats = kind == "all_women_rate" or bool(event and event.comes_again)
        options = replace(options, repeats=repeats)
        keys, column = _rates(options, rows, kind, notes)
    else:
        with located(options.file):
            rows = _of_one_date(rows, options)
            keys, column = _curve(options, rows, long.age, kind, notes)
    with located(options.file):
        keys |= _spread(target, options, rows, long.age, keys["ages"], column, notes)
    if "weight" in keys or "se" in keys:
        keys.pop("exposure", None)
    return keys | {"notes": [{"key": note.key, "values": note.values} for note in notes]}


def _for_subject(
    options: RateOptions, table: Table, subject: str, group: str | None
) -> RateOptions:
    """Choose the rows of the target's own event and group, unless the user has chosen others."""
    events = table.find(vocabulary.EVENT)
    if options.event is None and events and not table.holds_numbers(events):
        options = replace(options, event=subject)
    chosen = conditions_in(options.where)
    if group and table.find("group") and not chosen:
        options = replace(options, where={"group": group})
    return options


def _of_one_date(rows: Table, options: RateOptions) -> Table:
    """Keep the rows of the cohort that is asked for, and refuse a file of several."""
    calendar = find_calendar(rows, cohort=options.cohort, year=options.year)
    if calendar is None or options.year is not None:
        return rows
    if options.cohort is not None and calendar.what == "cohort":
        return calendar.rows(options.cohort)
    if calendar.several:
        raise choice_needed(calendar)
    return rows


def _rates(
    options: RateOptions, rows: Table, kind: str, notes: list[Note]
) -> tuple[dict[str, Any], str | None]:
    """Read rates as a hazard's are read, but leave those over all women as they stand."""
    if kind == "all_women_rate":
        options = replace(options, column=options.column or rows.find("all_women_rate"))
        stated, _ = parse_kind(options.kind)
        if stated == "all_women":
            options = replace(options, kind=str(options.kind).replace("all_women", "rates"))
        elif stated is None and options.exposure is None:
            options = replace(options, kind=f"rates,{options.kind or ''}")
    schedule = read_schedule(options, None)
    notes[:] = schedule.notes
    keys: dict[str, Any] = {"ages": schedule.starts, "values": schedule.rates, "end": schedule.end}
    if schedule.end == math.inf:
        keys["end"] = "open"
    if options.column == "all_women_rate" and rows.find("all_women_exposure"):
        exposure = rows.numbers("all_women_exposure")
        if len(exposure) == len(schedule.rates):
            keys["exposure"] = exposure
    elif schedule.counts is not None:
        keys["exposure"] = schedule.counts.exposure
    return keys, options.column


def _curve(
    options: RateOptions, rows: Table, age: str, kind: str, notes: list[Note]
) -> tuple[dict[str, Any], str]:
    """Read a share at each of some exact ages."""
    stated, per = parse_kind(options.kind)
    if stated not in (None, "survivors"):
        raise CohortsimError("`kind` can only give a curve's scale, such as per_100.")
    described = (rows.find(_ERRORS), rows.find(vocabulary.EVENT))
    candidates = [name for name in figure_columns(rows, age) if name not in described]
    column = options.column or rows.find(*_COLUMNS[kind], _ESTIMATES)
    if column is None and len(candidates) == 1:
        [column] = candidates
    if column is None:
        raise CohortsimError(
            f"no column is named as the {kind}. Name it with `column`. "
            f"{choices_for(kind, candidates)}"
        )
    column = rows.column(column)
    notes.append(Note("calibration.column", {"column": column, "file": options.file.name}))
    labels = map(parse_age, rows.texts(age))
    # A life table gives its survivors at the start of each group. Other curves have no such rule.
    if kind != "survival" and any(label and label.form == "range" for label in labels):
        raise CohortsimError(
            f"a curve needs exact ages, but column '{age}' holds groups. For an age group's "
            "share, give the middle of the group."
        )
    ages = np.array(_starts(rows, age))
    rows.require(age, np.isnan(ages))
    values = figures_in(rows, column, notes) / (per or 1)
    if (faulty := values > 1 + _MOST_NOISE).any():
        problem = f"{rows.cell(column, faulty)} in column '{column}' is above 1."
        largest = np.nanmax(values) * (per or 1)
        scale = next((name for name, size in SCALES.items() if size >= largest), "per_100000")
        rows.refuse(
            faulty, problem, f"A curve holds shares. Give its scale, as in `kind: {scale}`."
        )
    if kind == "survival" and column in ("net", "net_exact"):  # As in our own groups.csv.
        notes.append(Note("calibration.one_less"))
        values = np.maximum(1 - values, 0)
    order = np.argsort(ages, kind="stable")
    if (repeated := np.diff(ages[order], prepend=-np.inf) == 0).any():
        problem = f"age {ages[order][repeated][0]:g} is repeated."
        rows.take(order).refuse(repeated, problem, "Choose one curve with `where`.")
    return {"ages": ages[order], "values": np.minimum(values[order], 1)}, column


def _spread(
    target: Target,
    options: RateOptions,
    rows: Table,
    age: str,
    ages: Floats,
    column: str | None,
    notes: list[Note],
) -> dict[str, Any]:
    """Give the errors or weights that the user names, or else the file's own errors, if any."""
    key = "se"
    given = target.se
    if target.weight is not None:
        key = "weight"
        given = target.weight
    is_converted = any(note.key in _CONVERSIONS for note in notes)
    if is_converted and key == "se" and isinstance(given, str):
        raise CohortsimError(
            "its figures are turned into rates, so their errors do not apply. Use `weight`."
        )
    if given is None and not is_converted:
        given = _errors_beside(column, rows)
        if given:
            notes.append(Note("calibration.errors", {"column": given}))
    if given is None:
        return {}
    if not isinstance(given, str):
        return {key: given}
    rows = _of_one_date(rows, options)
    figures = figures_in(rows, rows.column(given), notes)
    if key == "se":
        figures = figures / _scale_of(options, notes)
    by_age = dict(zip(_starts(rows, age), figures, strict=True))
    if not all(start in by_age for start in ages):
        raise CohortsimError(f"column '{given}' does not have a row for each age. Remove `{key}`.")
    return {key: [by_age[start] for start in ages]}


def _errors_beside(column: str | None, rows: Table) -> str | None:
    """Find the column of errors that belongs to a column of figures, if there is one."""
    if f"{column}_se" in rows.names:
        return f"{column}_se"
    if column == "all_women_rate" or str(column).endswith("exact"):
        return None
    return rows.find(_ERRORS)


def _scale_of(options: RateOptions, notes: list[Note]) -> float:
    """Find per how many women the file's figures are, which holds for their errors too."""
    for note in notes:
        if note.key == "reading.per":
            return float(note.values["per"])
    return parse_kind(options.kind)[1] or 1


def _starts(rows: Table, age: str) -> list[float]:
    """Give the age of each row, or where its group starts."""
    if rows.holds_numbers(age):
        return rows.numbers(age).tolist()
    labels = map(parse_age, rows.texts(age))
    return [label.low if label else math.nan for label in labels]
