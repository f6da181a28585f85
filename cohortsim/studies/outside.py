"""Histories from a file, put into a scenario's terms and validated against it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.calibration.calibrating import calibrated
from cohortsim.errors import CohortsimError, located, no_effect
from cohortsim.language import Note
from cohortsim.model.domains import Domains
from cohortsim.model.graph import StateGraph
from cohortsim.model.multistate_model import Model
from cohortsim.readers.events.event_file import EventData, read_histories
from cohortsim.readers.events.moves import Rules
from cohortsim.readers.events.reading_options import ReadingOptions
from cohortsim.scenario.loading import Scenario, resolved
from cohortsim.studies.options import WEIGHT_TYPES, check_choice
from cohortsim.studies.whole_ages import from_dates, whole_unit
from cohortsim.support.folders import staged_folder, write_csv, write_json
from cohortsim.validation.outside import validate_lives
from cohortsim.validation.tables import lives_from
from cohortsim.validation.verdict import Validation, as_json, with_notes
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
) -> tuple[Validation, pd.DataFrame]:
    """Check a file's histories against a scenario.

    `reading` holds the keywords of `read_events`, and `only` the events that the file records.
    The result is the verdict, and the list of the histories that were left out.
    """
    model = resolved(calibrated(scenario)).model
    for event in only or ():
        check_choice("only", event, model.events)
    check_choice("weight_type", weight_type, WEIGHT_TYPES)
    data = read_histories(path, ReadingOptions.of(reading), _rules(model.graph))
    events, notes = _checkable(data, model, only, path)
    episodes = _unweighted(data, weight_type, path)
    if rounding and not rounded and whole_unit(data.episodes) is None:
        raise no_effect("rounding", "on ages that are not whole years or months")
    rounding = rounding or ("nearest" if from_dates(data) else None)
    about = {"file": path.name, "size": episodes["id"].nunique()}
    origin = Note("judged.file" if data.people == "women" else "events.judged_file", about)
    with located(path):
        lives = lives_from(_with_scenario_columns(episodes, data, model), model)
        found = validate_lives(
            lives,
            model,
            alpha,
            events=events,
            rounded=rounded,
            rounding=rounding,
            resolution=data.resolution,
        )
    return with_notes(found, origin, *data.notes, *data.cautions, *notes), data.invalid


def save_validation(
    validation: Validation, folder: Path, invalid: pd.DataFrame | None = None
) -> Path:
    """Write it in a folder of its own, with any histories left out, and return its file."""
    file = folder / "validation.json"
    with staged_folder(folder, "validate") as stage:
        write_json({"format_version": FORMAT_VERSION, **as_json(validation)}, stage / file.name)
        if invalid is not None and len(invalid):
            write_csv(invalid, stage / "invalid.csv")
    return file


def _with_scenario_columns(episodes: pd.DataFrame, data: EventData, model: Model) -> pd.DataFrame:
    """Spell the columns of covariates and domains as the scenario does.

    The states that the reader worked out from a supposed start give way to what the file tells.
    """
    names = [covariate.name for covariate in model.covariates]
    if model.domains.are_declared:
        names += model.domains.by_name
    if not data.has_states and (_shown_domains(data, model) or len(model.graph.starts) > 1):
        episodes = episodes.drop(columns="state")
    return episodes.rename(columns={data.column(name): name for name in names})


def _shown_domains(data: EventData, model: Model) -> set[int]:
    """Find the declared domains that have a column in the file."""
    if not model.domains.are_declared:
        return set()
    names = enumerate(model.domains.by_name)
    return {domain for domain, name in names if data.column(name) in data.episodes}


def _checkable(
    data: EventData, model: Model, only: Sequence[str] | None, path: Path
) -> tuple[list[str], list[Note]]:
    """The events that the file can be judged on, and what to know of the others."""
    notes = []
    seen = set(data.episodes["event"].dropna().unique())
    recorded = [event for event in model.events if event in data.recordable]
    events = [event for event in recorded if event in (only or recorded)]
    if not data.has_states:
        shown = _shown_domains(data, model)
        missing = [
            name
            for name, domain in zip(model.events, model.graph.domain_moved_by, strict=True)
            if name not in seen and name not in events and domain not in shown
        ]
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


def _rules(graph: StateGraph) -> Rules:
    """The scenario's states and events by name, for the reader."""
    moves: dict[str, tuple[list[str], str | None]] = {}
    for event, targets in graph.named_moves().items():
        if all(target == state for state, target in targets.items()):
            moves[event] = list(targets), ""
        else:
            moves[event] = list(targets), next(iter(targets.values()))
    start = graph.states[min(graph.starts)]
    recurring = graph.event_names(graph.recurring)
    if graph.domains.are_declared or len(graph.starts) > 1:
        return _LifeCourseRules(moves, start, recurring, domains=graph.domains)
    return Rules(moves, start, recurring)


@dataclass(frozen=True, kw_only=True)
class _LifeCourseRules(Rules):
    """Rules whose moves lie within `domains`, and whose states combine those of all of them.

    They allow any event in any state, as the reader may not know where a woman started. The checks
    find an event that her state rules out.
    """

    domains: Domains

    @property
    def scenario_states(self) -> list[str]:
        return list(dict.fromkeys([str(self.start_state), *self.domains.combined_states]))

    def allows(self, state: str, event: str) -> bool:
        return True

    def after(self, state: str, event: str) -> str:
        assert self.moves
        _, target = self.moves[event]
        if not target:
            return state
        places = self.domains.places[self.domains.combined_states.index(state)].tolist()
        domain, place = self.domains.locate(target)
        places[domain] = place
        return self.domains.combined_states[self.domains.combine(places)]


def _alters(model: Model, unseen: str, event: str) -> bool:
    """Whether the hazard of `event` changes with a move that the file does not show."""
    mover, own = model.events.index(unseen), model.events.index(event)
    risks = [index for index, risk in enumerate(model.risks) if risk.event == own]
    return bool(model.resets[:, mover, risks].any())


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
            "weights. Give `--weights none` to count each person once, or "
            "`--weight-type frequency` if a row stands for that many people."
        )
    woman = pd.factorize(episodes["id"])[0]
    varying = (np.diff(woman) == 0) & (np.diff(weights) != 0)
    if (weights % 1).any() or varying.any() or weights.sum() > MOST_REPEATED_ROWS:
        raise CohortsimError(
            f"{path}: frequency weights must be whole numbers, the same in all of a person's rows, "
            f"that add up to at most {MOST_REPEATED_ROWS:,}. Those in column '{name}' are not."
        )
    counts = weights.astype(np.int64)
    rows = np.repeat(np.arange(len(episodes)), counts)
    copy = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
    return episodes.iloc[rows].assign(id=woman[rows] * counts.max() + copy)
