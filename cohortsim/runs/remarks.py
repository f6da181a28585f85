"""What a reader must know before quoting a run's numbers."""

from __future__ import annotations

import math
from collections.abc import Iterator

import pandas as pd

from cohortsim.analysis.tallies.measures import unidentified
from cohortsim.analysis.tallies.records import MOST_WOMEN_KEPT, keeps_ages
from cohortsim.language import Note
from cohortsim.model.course import Model
from cohortsim.model.observation import UNITS_PER_YEAR
from cohortsim.model.questions import competition_depends_on_path, has_dependent_competitor
from cohortsim.readers.names import names_death


def remarks_on(model: Model, size: int) -> Iterator[Note]:
    observation = model.observation
    if observation.horizon < math.inf:
        yield Note("remark.until", {"age": observation.horizon})
    if model.origin > 0:
        yield Note("remark.origin", {"age": model.origin})
    endings = [model.events[event] for event in sorted(model.endings)]
    others = [name for name in endings if not names_death(name)]
    if 0 < len(others) < len(endings):
        yield Note("remark.ends_history", {"events": ", ".join(others)})
    if observation.survivors_of:
        yield Note("remark.survivors")
    if observation.entry and model.counts:
        yield Note("remark.late_entry")
    elif model.counts and not observation.is_complete:
        yield Note("remark.incomplete")
    for unit, per_year in UNITS_PER_YEAR.items():
        if observation.units_per_year == per_year:
            yield Note(f"remark.rounded_{unit}")
    events = range(len(model.events))
    if any(competition_depends_on_path(model, event) for event in events):
        yield Note("remark.path_dependent")
    if any(has_dependent_competitor(model, event) for event in events):
        yield Note("remark.dependent")
    if not keeps_ages(model, size):
        yield Note("remark.tallied", {"women": MOST_WOMEN_KEPT})


def remarks_on_gaps(model: Model, summary: pd.DataFrame) -> list[Note]:
    """An empty probability, which the way of observing does not explain, lacked women at risk."""
    names = summary["measure"][summary["estimate"].isna()].str.partition("[")
    empty = set(names[0] if len(names) else ()) - unidentified(model)
    return [Note("remark.ran_out")] * any(name.endswith("probability") for name in empty)
