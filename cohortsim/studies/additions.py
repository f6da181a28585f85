"""The estimators that `--add` asks for."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cohortsim import estimators as est
from cohortsim.errors import CohortsimError, located
from cohortsim.estimators.results import Result
from cohortsim.studies.cohort import Cohort
from cohortsim.studies.course import goes_on
from cohortsim.studies.curves import EventCurves
from cohortsim.studies.edges import round_step
from cohortsim.studies.findings import Finding
from cohortsim.studies.spells import Group, Spells
from cohortsim.support.arrays import Floats

_AGES_SHOWN = 8
_ENDED = "({})"
_AS_NET = {"estimate": "net_survival"}
Found = tuple[Result, pd.DataFrame]
"""A result, and the rows of it to show."""


def additions(cohort: Cohort, curves: Sequence[EventCurves]) -> Iterator[Finding]:
    """Each estimator asked for, on all the women and on each group."""
    for name in dict.fromkeys(cohort.options.add or ()):
        with located(f"--add {name}"):
            if name == "transitions":
                yield from (_transitions(cohort, group) for group in [None, *cohort.groups])
                continue
            for each in _suited(name, cohort, curves):
                result, shown = _ESTIMATORS[name](cohort, each)
                tables = {name.replace("-", "_"): result.table}
                if name == "actuarial" and "cause" in result.table:
                    tables = {"multiple_decrement": result.table, name: result.all_causes}  # type: ignore[attr-defined]
                yield Finding(name, each.event, each.group, result, tables, {"": shown})
            endings = cohort.course.endings
            if name == "nelson-aalen" and len(endings) > 1 and not cohort.options.of:
                for group in [None, *cohort.groups]:
                    result, shown = _hazard(cohort, cohort.waiting(endings, group), endings)
                    tables = {"nelson_aalen": result.table}
                    yield Finding(name, ", ".join(endings), group, result, tables, {"": shown})


def ages_shown(cohort: Cohort, spells: Spells, event: str | None = None) -> Floats:
    """Those of `--at`, or a few round ones over the ages at which `event`, or any, happens."""
    if cohort.options.at:
        return np.unique(cohort.options.at)
    times = spells.time[spells.ending_in([event]) if event else spells.rows["event"].notna()]
    low, high = (times.min(), times.max()) if len(times) else (cohort.origin, cohort.end)
    step = round_step(((high - low) or cohort.end) / _AGES_SHOWN)
    step = max(step, 1) if cohort.rounding else step
    ages: Floats = np.arange(-(-low // step), high // step + 1, dtype=float) * step
    if cohort.rounding and cohort.rounding.unit == "years":
        ages += cohort.rounding.offset  # A curve is known only at the edges of the years.
    return np.round(ages, 12) if len(ages) else np.array([high])


def _suited(name: str, cohort: Cohort, curves: Sequence[EventCurves]) -> list[EventCurves]:
    """The curves of the events for which this estimator means something."""
    events, options = list(cohort.studied), cohort.options
    if name == "cause-deleted":
        endings = cohort.course.endings
        events = [event for event in events if event in endings and len(endings) > 1]
        lack = "two or more events that end a history, and --of must be one of them"
    elif name in ("net", "net-actuarial", "copula") and not (options.given and name != "copula"):
        rivalled = {c.event for c in curves if c.group is None and c.spells.competitors(c.event)}
        events = [event for event in events if event in rivalled]
        lack = "an event with which another competes; without one, survival.csv is already net"
    else:
        return [each for each in curves if each.event in events]
    if not events or (options.of and len(events) < len(cohort.studied)):
        raise CohortsimError(f"needs {lack}.")
    return [each for each in curves if each.event in events]


def _hazard_intervals(cohort: Cohort) -> dict[str, Any]:
    """A hazard has no log-log scale."""
    return cohort.options.chosen("level", *["ci"] * (cohort.options.ci != "log-log"))


def _kaplan_meier(cohort: Cohort, curves: EventCurves) -> Found:
    return curves.net, curves.net.at(ages_shown(cohort, curves.spells, curves.event))


def _aalen_johansen(cohort: Cohort, curves: EventCurves) -> Found:
    ages = ages_shown(cohort, curves.spells, curves.event)
    return curves.crude, curves.crude.at(ages, cause=curves.event)


def _nelson_aalen(cohort: Cohort, curves: EventCurves) -> Found:
    """The event's own hazard, in the states where it can happen, and each time that it does."""
    return _hazard(cohort, cohort.exposed([curves.event], curves.group), [curves.event])


def _hazard(cohort: Cohort, spells: Spells, events: Sequence[str]) -> Found:
    spells = spells.straddling(events)
    keywords = spells.keywords | _hazard_intervals(cohort)
    result = est.nelson_aalen(spells.time, spells.ending_in(events), **keywords)
    return result, result.at(ages_shown(cohort, spells))


def _subdistribution(cohort: Cohort, curves: EventCurves) -> Found:
    arguments = curves.spells.straddling().by_cause(curves.event)
    result = est.subdistribution_hazard(**arguments, **_hazard_intervals(cohort))
    return result, result.at(ages_shown(cohort, curves.spells, curves.event), cause=curves.event)


def _actuarial(cohort: Cohort, curves: EventCurves) -> Found:
    spells, event = curves.spells, curves.event
    keywords = {"ages": cohort.edges("left"), **cohort.options.chosen("ci", "level")}
    if spells.competitors(event):
        result = est.multiple_decrement_table(**spells.by_cause(event), **keywords)
        return result, result.table.dropna(subset="crude_q").drop(columns="se")
    happened = spells.ending_in([event])
    result = est.actuarial_table(spells.time, happened, **spells.keywords, **keywords)
    shown = ["age", "at_start", "withdrawn", "events", "q", "estimate", "lower", "upper"]
    return result, result.table.dropna(subset="q")[shown]


def _net(cohort: Cohort, curves: EventCurves, *, actuarial: bool = False) -> Found:
    options, event = cohort.options, curves.event
    spells = cohort.waiting([event], curves.group, keys=[options.given] if options.given else [])
    keywords = options.resampling | options.chosen("level")
    if actuarial:
        keywords |= {"method": "actuarial", "ages": cohort.edges("left")}
    else:
        spells = spells.straddling([event])
    if options.given:
        keywords["given"] = spells.rows[options.given].to_numpy()
    if options.dependent_time:
        keywords["dependent_times"] = _dependent_times(cohort, spells, event)
    result = est.net_survival(**spells.by_cause(event), of=event, **keywords)
    ages = ages_shown(cohort, curves.spells, curves.event)
    shown = result.probabilities(ages).assign(**result.at(ages).drop(columns="se"))
    return result, shown.rename(columns=_AS_NET)


def _dependent_times(cohort: Cohort, spells: Spells, event: str) -> list[Floats]:
    columns, causes = cohort.options.dependent_time or {}, [event, *spells.competitors(event)]
    if len(causes) != 2 or set(columns) != set(causes):
        raise CohortsimError(
            "partial independence needs two competing events, and --dependent-time EVENT=COLUMN "
            f"for each. The events here are {', '.join(causes)}."
        )
    if cohort.rounding:
        raise CohortsimError("partial independence needs exact ages, or --rounded no.")
    times = [spells.rows[columns[cause]] for cause in causes]
    for column in times:
        if column.dtype.kind not in "iuf":
            raise CohortsimError(f"column '{column.name}' must hold ages, or be empty for never.")
    return [column.to_numpy(float, na_value=np.inf) for column in times]


def _copula(cohort: Cohort, curves: EventCurves) -> Found:
    event, options = curves.event, cohort.options
    keywords = options.resampling | options.chosen("copula", "tau", "level")
    arguments = curves.spells.straddling().by_cause(event)
    result = est.copula_graphic(**arguments, of=event, **keywords)
    ages = ages_shown(cohort, curves.spells, curves.event)
    parts = {tau: result.at(ages, tau=tau) for tau in result.taus}
    return result, pd.concat(parts, names=["tau"]).reset_index("tau").rename(columns=_AS_NET)


def _cause_deleted(cohort: Cohort, curves: EventCurves) -> Found:
    """On the rates of all who are alive, whatever their state."""
    endings = cohort.course.endings
    spells = cohort.waiting(endings, curves.group)
    every, own = (
        est.occurrence_exposure(
            spells.time, spells.ending_in(events), ages=cohort.edges(), **spells.keywords
        ).table.dropna(subset="rate")
        for events in (endings, [curves.event])
    )
    if (np.diff(every.index) > 1).any():
        raise CohortsimError("nobody is at risk in some intervals. Give wider ones with --ages.")
    result = est.cause_deleted_life_table(
        every["age"],
        every["rate"],
        own["rate"],
        end=every["age"].iloc[-1] + every["width"].iloc[-1],
        **cohort.options.chosen("reduction"),
    )
    return result, result.table[["age", "width", "mx", "lx", "ex", "ex_all_causes", "gain"]]


def _transitions(cohort: Cohort, group: Group | None) -> Finding:
    spells = Spells(_stays(cohort), cohort.weights, cohort.sampling, None).of(group)
    rows = spells.rows
    result = est.transition_probabilities(
        spells.time,
        rows["state"].to_numpy(object),
        rows["event"].to_numpy(object, na_value=None),
        person=rows["id"].to_numpy(),
        **spells.keywords,
        **cohort.options.chosen("start", "ci", "level"),
    )
    ages = ages_shown(cohort, spells)
    ages = ages[ages >= (cohort.options.start or 0)]
    shares = {str(state): result.at(ages, state=state)["estimate"] for state in result.states}
    shown = pd.concat([pd.Series(ages, name="time"), pd.DataFrame(shares)], axis=1)
    return Finding("transitions", None, group, result, {"transitions": result.table}, {"": shown})


def _stays(cohort: Cohort) -> pd.DataFrame:
    """The episodes, with `event` as the state reached. Moves at one age count as one."""
    episodes, course = cohort.episodes, cohort.course
    state, event = episodes["state"].astype("str"), episodes["event"].astype("str")
    ended = {
        name: _ENDED.format(name) if name in course.states else name for name in course.endings
    }
    usual = pd.Series(course.moves, dtype="str").reindex(list(zip(state, event, strict=True)))
    followed = goes_on(episodes) & (episodes["exit"] == episodes["entry"].shift(-1))
    to = state.shift(-1).where(
        followed, event.map(ended).astype("str").fillna(usual.set_axis(state.index))
    )
    lasting = (episodes["entry"] < episodes["exit"]) | ~np.roll(followed, 1)
    reached = to.groupby(lasting.cumsum()).transform("last")
    return episodes.assign(state=state, event=reached)[lasting]


_ESTIMATORS: dict[str, Callable[[Cohort, EventCurves], Found]] = {
    "kaplan-meier": _kaplan_meier,
    "aalen-johansen": _aalen_johansen,
    "nelson-aalen": _nelson_aalen,
    "subdistribution": _subdistribution,
    "actuarial": _actuarial,
    "net": _net,
    "net-actuarial": partial(_net, actuarial=True),
    "copula": _copula,
    "cause-deleted": _cause_deleted,
}
