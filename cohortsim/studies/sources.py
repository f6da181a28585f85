"""What `estimate` can be given: a file, a table, histories, or a run's folder."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from cohortsim.analysis.design import Design
from cohortsim.errors import CohortsimError, no_effect
from cohortsim.histories import Histories, unseen_in
from cohortsim.language import Note
from cohortsim.readers.events.event_file import EventData, read_histories
from cohortsim.readers.events.reading_options import ReadingOptions
from cohortsim.readers.names import plain
from cohortsim.readers.tables.where import conditions_in
from cohortsim.runs.run_folder import HISTORIES, RECORD, stored_design, stored_people
from cohortsim.support.text_columns import with_text_columns

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | EventData | Histories

# These choose and weigh a run's women, and leave its states and events as they are.
_KEEPING_THE_DESIGN = {"where", "weights", "psu", "survey_strata"}


@dataclass(frozen=True, eq=False)
class OpenedSource:
    """Histories, and their design if a model states it."""

    data: EventData
    design: Design | None = None


def open_source(source: Source, reading: Mapping[str, Any]) -> OpenedSource:
    """Read histories with the options of `read_events`. A run's come with the run's design."""
    if isinstance(source, EventData):
        for name in reading:
            raise no_effect(name, "on histories that are already read. Give it to read_events")
        return OpenedSource(source)
    if isinstance(source, Histories):
        unseen = unseen_in(source)
        return _of_simulation(
            source.episodes, Design.from_json(unseen.design), unseen.people, reading
        )
    if isinstance(source, pd.DataFrame):
        return OpenedSource(read_histories(source, ReadingOptions.of(reading)))
    if not isinstance(source, str | os.PathLike):
        raise CohortsimError(
            "Histories are needed: a file, a run's folder, a DataFrame, or what read_events or "
            f"simulate gives. This is a {type(source).__name__}."
        )
    file = event_file(Path(source))
    is_of_a_run = file.name == HISTORIES and (file.parent / RECORD).is_file()
    if is_of_a_run and (design := stored_design(file.parent)):
        return _of_simulation(file, design, stored_people(file.parent), reading)
    return OpenedSource(read_histories(file, ReadingOptions.of(reading)))


def event_file(path: Path) -> Path:
    """Find the histories in a run's folder. Any other path is the file itself."""
    if not path.is_dir():
        return path
    if not (path / HISTORIES).is_file():
        raise CohortsimError(
            f"{path}: is a folder without {HISTORIES}. Give an event file, or the folder of a run "
            "that kept its histories."
        )
    return path / HISTORIES


def _of_simulation(
    source: Path | pd.DataFrame, design: Design, people: str, reading: Mapping[str, Any]
) -> OpenedSource:
    """Read simulated histories. None of their covariates is a weight unless the user says so."""
    # Whole histories, chosen by a covariate, keep their design. Parts of histories do not.
    columns = {plain(condition.column) for condition in conditions_in(reading.get("where"))}
    of_episodes = map(plain, ["entry", "exit", "event", "state", *design.graph.domains.by_name])
    cuts_histories = not columns.isdisjoint(of_episodes)
    keeps_states = design.graph.domains.are_declared or not cuts_histories
    if not (keeps_states and set(reading) <= _KEEPING_THE_DESIGN):
        data = read_histories(source, ReadingOptions.of(reading))
        return OpenedSource(replace(data, people=people))
    if cuts_histories:  # No file could tell its domains. The rest is inferred, as a file's is.
        design = Design(design.graph, design.grid, rounding=design.rounding, deaths=design.deaths)
    if reading:
        data = read_histories(source, ReadingOptions.of({"weights": "none", **reading}))
    elif isinstance(source, Path):
        data = EventData(_stored_episodes(source), None, (), source=source)
    else:
        data = EventData(source, None, ())
    graph = design.graph
    for column, names in (("state", graph.states), ("event", graph.events)):
        if not set(data.episodes[column].dropna().unique()) <= set(names):
            raise CohortsimError(
                f"{source}: has a {column} that the run beside it does not. "
                "Move the file out of the run's folder to read it by itself."
            )
    notes = (*data.notes, Note("design.of_run"))
    data = replace(data, notes=notes, in_ages=True, has_states=True, people=people)
    return OpenedSource(data, design)


def _stored_episodes(file: Path) -> pd.DataFrame:
    try:
        episodes = with_text_columns(pd.read_parquet(file))
        episodes[["id", "entry", "exit"]].to_numpy(float)
        return episodes.astype({"state": "category", "event": "category"})
    except (OSError, ValueError, KeyError):
        raise CohortsimError(
            f"{file}: is not as cohortsim wrote it. Give the folder's {RECORD} to `cohortsim run`."
        ) from None
