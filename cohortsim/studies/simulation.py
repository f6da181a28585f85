"""The scenario that simulates a study's rates."""

from __future__ import annotations

import io
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.language import Language, Note
from cohortsim.studies.cohort import Cohort
from cohortsim.studies.course import Course

_SIZE = 100_000
_NO_EVENT_YET = "no_event_yet"


def scenario_of(
    cohort: Cohort, rates: pd.DataFrame, source: str
) -> tuple[dict[str, Any] | None, list[Note]]:
    """A scenario that reads rates.csv, if every event has rates, and what to know of it."""
    course = cohort.course
    known = rates.dropna(subset="rate")
    edges = known["age"].unique()
    ends = np.unique(known["age"] + known["width"])
    if not len(edges) or not np.allclose(np.sort(edges)[1:], ends[:-1]):
        return None, [Note("study.no_scenario")]
    start = float(max(cohort.origin, edges.min()))
    events: dict[str, Any] = {}
    notes = []
    for event in (name for name in course.events if name in set(known["event"])):
        ways = dict(_ways(course, event))
        events |= ways
        if len(ways) > 1:
            notes.append(Note("study.split", {"event": event, "names": ", ".join(ways)}))
    title = {code: Language(code)("study.scenario_title", file=source) for code in ("en", "es")}
    women: dict[str, Any] = {"size": _SIZE} | ({"start_age": start} if start else {})
    if any("from" in way for way in events.values()):
        women["state"] = _state(course, course.states[0])
    scenario = {"title": title, "cohort": women, "seed": 1, "events": events}
    if _dies_out(cohort, known, events):
        for name in course.endings:
            last = known[known["event"] == name].tail(1)
            if (last["rate"] > 0).any() and np.isfinite(last["width"]).all():
                events[name]["hazard"]["beyond"] = "last"
            elif np.isfinite(last["width"]).all() and len(last):
                events[name]["hazard"]["beyond"] = "zero"
    else:
        scenario["observe"] = {"until": float(ends[-1] if ends[-1] < np.inf else cohort.end)}
        for name in set(course.endings) & set(known["event"]):
            own = known[known["event"] == name].iloc[-1]
            if own["age"] + own["width"] < ends[-1]:
                events[name]["hazard"]["beyond"] = "zero"
    return scenario, notes


def _state(course: Course, state: str) -> str:
    """Where other living states follow, `alive` would read as all of them."""
    misleads = state == "alive" and len(course.states) > 1
    return _NO_EVENT_YET if misleads and _NO_EVENT_YET not in course.states else state


def _ways(course: Course, event: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """A scenario's event leads to one state, so one that leads to several becomes several."""
    origins = [state for state in course.states if state in course.at_risk[event]]
    hazard = {"file": "rates.csv", "event": event}
    if event in course.endings:
        limited = (
            {"from": [_state(course, state) for state in origins]}
            if len(origins) < len(course.states)
            else {}
        )
        yield event, limited | {"hazard": hazard}
        return
    by_target: dict[str | None, list[str]] = {}
    for state in (state for state in origins if (state, event) in course.moves):
        target = course.moves[state, event]
        by_target.setdefault(None if target == state else target, []).append(state)
    for number, (to, states) in enumerate(by_target.items()):
        leads = {"repeats": True} if to is None else {"to": _state(course, to)}
        name = f"{event}_from_{_state(course, states[0])}" if number else event
        # Without `kind`, a rate that rises with age would be refused as misplaced mortality.
        yield (
            name,
            {
                "from": [_state(course, state) for state in states],
                **leads,
                "hazard": hazard | {"kind": "rates"},
            },
        )


def _dies_out(cohort: Cohort, rates: pd.DataFrame, events: dict[str, Any]) -> bool:
    """Whether the oldest women all end by an event that any woman can have."""
    episodes = cohort.episodes
    oldest = episodes["event"][episodes["exit"] == cohort.end]
    last = rates[rates["age"] == rates["age"].max()]
    certain = [
        name
        for name in last["event"][last["rate"] > 0]
        if name in cohort.course.endings and "from" not in events[name]
    ]
    reaches = (last["age"] + last["width"] >= cohort.end).all()
    return bool(certain and reaches and oldest.notna().all() and cohort.options.until is None)


def as_yaml(content: object, *, one_line: bool = False) -> str:
    from ruamel.yaml import YAML

    writer, text = YAML(typ="safe", pure=True), io.StringIO()
    writer.default_flow_style = True if one_line else None
    writer.width, writer.allow_unicode = 10_000, True
    writer.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
    writer.dump(content, text)
    return text.getvalue()
