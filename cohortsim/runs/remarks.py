"""What a reader must know before quoting a run's numbers."""

from __future__ import annotations

import math
from collections.abc import Iterator

from cohortsim.language import Note
from cohortsim.model.course import Model
from cohortsim.model.observation import UNITS_PER_YEAR
from cohortsim.model.questions import competition_depends_on_path, has_dependent_competitor
from cohortsim.tallies.records import MOST_WOMEN_KEPT


def remarks_on(model: Model, size: int) -> Iterator[Note]:
    observation = model.observation
    if observation.horizon < math.inf:
        yield Note("remark.until", {"age": observation.horizon})
    if model.origin > 0:
        yield Note("remark.origin", {"age": model.origin})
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
    if size > MOST_WOMEN_KEPT:
        yield Note("remark.tallied", {"women": MOST_WOMEN_KEPT})
