"""What a reader must know of a model's design, before quoting figures from its histories."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

from cohortsim.analysis.design import Design, Windows
from cohortsim.analysis.intervals import Estimate
from cohortsim.analysis.measures import SummaryRow
from cohortsim.language import Note


def remarks_on(design: Design) -> Iterator[Note]:
    """Say how the way of observing limits or qualifies the figures."""
    graph = design.graph
    if design.windows:
        yield from _remarks_on_windows(design, design.windows)
    else:
        if design.horizon < math.inf:
            yield Note("remark.until", {"age": design.horizon})
        if design.origin > 0:
            yield Note("remark.origin", {"age": design.origin})
    numbers = range(len(graph.events))
    if ruled_out := [n for n in numbers if _is_for_some_starts(design, n)]:
        yield Note("remark.some_starts", {"events": ", ".join(graph.event_names(ruled_out))})
    if design.deaths and (others := graph.endings - design.deaths):
        yield Note("remark.ends_history", {"events": ", ".join(graph.event_names(others))})
    if design.survival_selects:
        yield Note("remark.selected")
    elif design.survivors_of:
        yield Note("remark.survivors")
    if design.enters_late and design.counts:
        yield Note("remark.unknown_order")
    if design.all_orders:
        yield Note("remark.all_orders")
    if design.rounding:
        yield Note(f"remark.rounded_{design.rounding.unit}")
    if design.path_dependent:
        yield Note("remark.path_dependent")
    if design.dependent:
        yield Note("remark.dependent")


def _remarks_on_windows(design: Design, windows: Windows) -> Iterator[Note]:
    """Say when women start and stop, and what the figures then are."""
    if windows.oldest_start > design.origin:
        yield Note("remark.own_starts", {"young": design.origin, "old": windows.oldest_start})
    elif design.origin > 0:
        yield Note("remark.origin", {"age": design.origin})
    if windows.until_year:
        yield Note("remark.own_ends", {"date": windows.until_year, "age": design.horizon})
    elif design.horizon < math.inf:
        yield Note("remark.until", {"age": design.horizon})
    yield Note("remark.own_windows")


def _is_for_some_starts(design: Design, event: int) -> bool:
    """Whether some women, but not all, start in a state from which an event can never come."""
    starts, waiting = design.graph.starts, design.first_occurrences[event].states
    return bool(starts & waiting and starts - waiting)


def remarks_on_gaps(estimates: Mapping[SummaryRow, Estimate]) -> list[Note]:
    """Say so if a figure is empty for want of women at risk, which the design does not explain."""
    for found in estimates.values():
        if found.reason == "ran_out" and math.isnan(found.estimate[0]):
            return [Note("remark.ran_out")]
    return []


def reasons_for_gaps(estimates: Mapping[SummaryRow, Estimate]) -> dict[str, str]:
    """Give the reason for each row that lacks its estimate or its interval, by the row's name."""
    return {row.name: found.reason for row, found in estimates.items() if found.reason}
