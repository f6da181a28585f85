"""Histories from a file, put into a scenario's terms and validated against it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError, located
from cohortsim.language import Note
from cohortsim.model.course import Model
from cohortsim.model.graph import END
from cohortsim.readers.events.event_file import EventData, read_histories
from cohortsim.readers.events.moves import Moves
from cohortsim.readers.events.reading_options import ReadingOptions
from cohortsim.scenario.loading import Scenario, resolved
from cohortsim.studies.options import WEIGHT_TYPES, check_choice, no_effect
from cohortsim.studies.rounding import from_dates, whole_unit
from cohortsim.support.folders import staged_folder, write_json
from cohortsim.validation.outside import validate_lives
from cohortsim.validation.tables import lives_from
from cohortsim.validation.verdict import Validation, as_json
from cohortsim.version import FORMAT_VERSION

MOST_REPEATED_ROWS = 20_000_000


def validate_file(
    path: Path,
    scenario: Scenario,
    reading: Mapping[str, Any],
    *,
    alpha: float,
    only: Sequence[str] | None = None,
    weight_type: str | None = None,
    rounded: str | None = None,
    rounding: str | None = None,
) -> Validation:
    """`reading` holds the options of `read_events`, and `only` the events that it records."""
    model = resolved(scenario).model
    for event in only or ():
        check_choice("only", event, model.events)
    check_choice("weight_type", weight_type, WEIGHT_TYPES)
    data = read_histories(
        path, ReadingOptions.of(reading), moves=_moves(model), start_state=model.states[0]
    )
    events, notes = _checkable(data, model, only, path)
    episodes = _unweighted(data, weight_type, path)
    if rounding and not rounded and whole_unit(data.episodes) is None:
        raise no_effect("rounding", "on ages that are not whole years or months")
    rounding = rounding or ("nearest" if from_dates(data) else None)
    women = Note("judged.file", {"file": path.name, "size": episodes["id"].nunique()})
    with located(path):
        lives = lives_from(episodes, model)
        found = validate_lives(
            lives, model, alpha, events=events, rounded=rounded, rounding=rounding
        )
    return found._noting(women, *data.notes, *notes)


def save_validation(validation: Validation, folder: Path) -> Path:
    """Write it in a folder of its own, and return the file."""
    file = folder / "validation.json"
    with staged_folder(folder, "validate") as stage:
        write_json({"format_version": FORMAT_VERSION, **as_json(validation)}, stage / file.name)
    return file


def _checkable(
    data: EventData, model: Model, only: Sequence[str] | None, path: Path
) -> tuple[list[str], list[Note]]:
    """The events that the file can be judged on, and what to know of the others."""
    notes = []
    seen = set(data.episodes["event"].dropna().unique())
    recorded = [event for event in model.events if event in data.recordable]
    events = [event for event in recorded if event in (only or recorded)]
    if not data.has_states:
        missing = [e for e in model.events if e not in seen and e not in events]
        for event in list(events):
            if blind := [other for other in missing if _alters(model, other, event)]:
                events.remove(event)
                notes.append(Note("judged.states_unknown", {"event": event, "other": blind[0]}))
    notes += [Note("judged.absent", {"event": event}) for event in events if event not in seen]
    if not events:
        reasons = " ".join(map(str, notes))
        raise CohortsimError(
            f"{path}: nothing can be checked. It records {', '.join(recorded)}. {reasons}".strip()
        )
    return events, notes


def _moves(model: Model) -> Moves:
    moves = {}
    for event, name in enumerate(model.events):
        origins = model.origins(event)
        targets = {model.moves[state, event] for state in origins}
        stays = all(model.moves[state, event] == state for state in origins)
        to = None if targets == {END} else "" if stays else model.states[targets.pop()]
        moves[name] = [model.states[state] for state in origins], to
    return moves


def _alters(model: Model, unseen: str, event: str) -> bool:
    """Whether the hazard of `event` changes with a move that the file does not show."""
    mover, own = model.events.index(unseen), model.events.index(event)
    return any(
        risk.changes(state, target)
        for (state, moved_by), target in model.moves.items()
        if moved_by == mover and target != END
        for risk in model.risks
        if risk.event == own
    )


def _unweighted(data: EventData, weight_type: str | None, path: Path) -> pd.DataFrame:
    """The checks count women, so a row that stands for several is repeated."""
    episodes, name = data.episodes, data.weights
    if name is None:
        if weight_type:
            raise no_effect("weight_type", "without a column of --weights")
        return episodes
    weights = episodes[name].to_numpy()
    if weight_type != "frequency":
        raise CohortsimError(
            f"{path}: column '{name}' holds weights, and the checks are not defined for sampling "
            "weights. Give `--weights none` to count each woman once, or `--weight-type frequency` "
            "if a row stands for that many women."
        )
    woman = pd.factorize(episodes["id"])[0]
    varying = (np.diff(woman) == 0) & (np.diff(weights) != 0)
    if (weights % 1).any() or varying.any() or weights.sum() > MOST_REPEATED_ROWS:
        raise CohortsimError(
            f"{path}: frequency weights must be whole numbers, the same in all of a woman's rows, "
            f"that add up to at most {MOST_REPEATED_ROWS:,}. Those in column '{name}' are not."
        )
    counts = weights.astype(np.int64)
    rows = np.repeat(np.arange(len(episodes)), counts)
    copy = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
    return episodes.iloc[rows].assign(id=woman[rows] * counts.max() + copy)
