"""Bring the record of a run stored by an earlier release up to the present format."""

from __future__ import annotations

import math
from typing import Any

from cohortsim.analysis.design import Design, design_of
from cohortsim.analysis.measures import SummaryRow
from cohortsim.errors import CohortsimError
from cohortsim.scenario.loading import load_scenario, resolved
from cohortsim.support.folders import plain, read_csv
from cohortsim.support.stored import Migration, Stored


def _from_format_1(record: dict[str, Any], stored: Stored) -> dict[str, Any]:
    """Add the design, and the reason for each empty figure. The figures stay as they were."""
    try:
        design = design_of(resolved(load_scenario(stored.home)).model)
    except CohortsimError:  # It used Python functions, which a file cannot hold.
        design = None
    summary = read_csv(stored.file("summary.csv"), text=["measure"]).set_index("measure")
    reasons = {}
    for name, figure in summary.iterrows():
        if math.isnan(figure["estimate"]) and (row := SummaryRow.parse(str(name))):
            reasons[name] = _why_format_1_left_it_empty(row, design)
        elif math.isnan(figure["lower"]):
            reasons[name] = "too_few"
    return {**record, "design": plain(design.to_json()) if design else None, "why_empty": reasons}


def _why_format_1_left_it_empty(row: SummaryRow, design: Design | None) -> str:
    if row.measure.name in ("mean_count", "share"):
        return "incomplete"
    if design and row.subject is None and design.survivors_of:
        return "survivors"
    if design and row.subject:
        if row.measure.is_net:
            hides = design.hides_net_survival
        else:
            hides = design.hides_incidence
        if reason := hides(design.graph.events.index(row.subject)):
            return reason
    if row.measure.name == "median_age":
        return "not_reached"
    return "no_data"


MIGRATIONS: dict[int, Migration] = {1: _from_format_1}
