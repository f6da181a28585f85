"""The estimators that `--add` asks for."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from cohortsim import estimators as est
from cohortsim.analysis.cohort import Cohort
from cohortsim.analysis.cohort_statistics import CohortStatistics
from cohortsim.analysis.curves import Wait
from cohortsim.analysis.fits import hazard_rows, incidence_rows
from cohortsim.analysis.risk_sets import RiskSet
from cohortsim.errors import CohortsimError, located
from cohortsim.estimators.results import Result
from cohortsim.histories import CENSORED, goes_on
from cohortsim.model.graph import END, Status
from cohortsim.studies.edges import round_step
from cohortsim.studies.findings import Finding
from cohortsim.studies.studied_cohort import StudiedCohort
from cohortsim.support.arrays import Floats
from cohortsim.support.text_columns import TEXT

_AGES_SHOWN = 8
_AS_NET = {"estimate": "net_survival"}
Found = tuple[Result, pd.DataFrame]
"""A result, and the rows of it to show."""


@dataclass(frozen=True, eq=False)
class _Subject:
    """One event in one group of women."""

    studied: StudiedCohort
    event: str
    group: str | None
    wait: Wait

    @property
    def rows(self) -> RiskSet:
        assert self.wait.rows is not None
        return self.wait.rows

    @property
    def cohort(self) -> Cohort:
        return self.rows.cohort

    @property
    def ages(self) -> Floats:
        return ages_shown(self.studied, self.rows.exit[self.rows.happened])


def additions(
    studied: StudiedCohort, statistics: Mapping[str | None, CohortStatistics]
) -> Iterator[Finding]:
    """Apply each estimator asked for, to all the women and to each group."""
    subjects = [
        _Subject(studied, event, group, women.first(event))
        for group, women in statistics.items()
        for event in studied.graph.events
        if not women.first(event).nobody_at_risk[0]
    ]
    for name in dict.fromkeys(studied.options.add or ()):
        with located(f"--add {name}"):
            if name == "transitions":
                for group, domain in product(studied.by_group, range(len(studied.graph.domains))):
                    yield _transitions(studied, group, domain)
                continue
            for subject in _suited(name, studied, subjects):
                result, shown = _ESTIMATORS[name](subject)
                tables = {name.replace("-", "_"): result.table}
                if name == "actuarial" and "cause" in result.table:
                    tables = {"multiple_decrement": result.table, name: result.all_causes}  # type: ignore[attr-defined]
                yield Finding(name, subject.event, subject.group, result, tables, {"": shown})
            if name == "nelson-aalen":
                yield from _hazard_of_all_endings(studied)


def ages_shown(studied: StudiedCohort, event_ages: Floats) -> Floats:
    """Choose the ages of `--at`, or a few round ones that span the events."""
    if studied.options.at:
        return np.unique(studied.options.at)
    low, high = studied.design.origin, studied.end
    if len(event_ages):
        low, high = event_ages.min(), event_ages.max()
    step = round_step(((high - low) or studied.end) / _AGES_SHOWN)
    rounding = studied.design.rounding
    if rounding:
        step = max(step, 1)
    ages: Floats = np.arange(np.ceil(low / step), high // step + 1) * step
    if rounding and rounding.unit == "years":
        ages += rounding.offset  # A curve is known only at the edges of the years.
    if len(ages):
        return np.round(ages, 12)
    return np.array([high])


def _suited(name: str, studied: StudiedCohort, subjects: Sequence[_Subject]) -> list[_Subject]:
    """Keep the subjects for which an estimator means something."""
    events, options = list(studied.events), studied.options
    needs_a_rival = name == "copula" or (name in ("net", "net-actuarial") and not options.given)
    if name == "cause-deleted":
        endings = studied.graph.event_names(studied.graph.endings)
        events = [event for event in events if event in endings and len(endings) > 1]
        lack = "two or more events that end a history, and --of must be one of them"
    elif needs_a_rival:
        rivalled = {each.event for each in subjects if each.group is None and each.rows.competitors}
        events = [event for event in events if event in rivalled]
        lack = "an event with which another competes; without one, survival.csv is already net"
    else:
        return [each for each in subjects if each.event in events]
    if not events or (options.of and len(events) < len(studied.events)):
        raise CohortsimError(f"needs {lack}.")
    return [each for each in subjects if each.event in events]


def _hazard_intervals(studied: StudiedCohort) -> dict[str, Any]:
    """Pass on the user's choice of interval, but for the log-log scale, which a hazard lacks."""
    if studied.options.ci == "log-log":
        return studied.options.chosen("level")
    return studied.options.chosen("level", "ci")


def _kaplan_meier(subject: _Subject) -> Found:
    curve = subject.wait.curves().net
    return curve, curve.at(subject.ages)


def _aalen_johansen(subject: _Subject) -> Found:
    curves = subject.wait.curves().crude
    return curves, curves.at(subject.ages, cause=subject.event)


def _nelson_aalen(subject: _Subject) -> Found:
    """Add up the event's own hazard, in the states where it can happen, each time that it does."""
    rows = hazard_rows(subject.cohort, [subject.event], every_occurrence=True)
    return _cumulative_hazard(subject.studied, rows)


def _hazard_of_all_endings(studied: StudiedCohort) -> Iterator[Finding]:
    endings = studied.graph.event_names(studied.graph.endings)
    if len(endings) < 2 or studied.options.of:
        return
    for group, cohort in studied.by_group.items():
        result, shown = _cumulative_hazard(studied, incidence_rows(cohort, endings))
        tables = {"nelson_aalen": result.table}
        yield Finding("nelson-aalen", ", ".join(endings), group, result, tables, {"": shown})


def _cumulative_hazard(studied: StudiedCohort, rows: RiskSet) -> Found:
    rows = rows.straddled(censor_competing=True)
    keywords = rows.keywords() | _hazard_intervals(studied)
    result = est.nelson_aalen(rows.exit, rows.happened, **keywords)
    return result, result.at(ages_shown(studied, rows.exit[rows.status != Status.CENSORED]))


def _subdistribution(subject: _Subject) -> Found:
    arguments = subject.rows.straddled().keywords_by_cause(subject.event)
    result = est.subdistribution_hazard(**arguments, **_hazard_intervals(subject.studied))
    return result, result.at(subject.ages, cause=subject.event)


def _actuarial(subject: _Subject) -> Found:
    rows, studied = subject.rows, subject.studied
    keywords = {"ages": studied.edges("left"), **studied.options.chosen("ci", "level")}
    if rows.competitors:
        result = est.multiple_decrement_table(**rows.keywords_by_cause(subject.event), **keywords)
        return result, result.table.dropna(subset="crude_q").drop(columns="se")
    result = est.actuarial_table(rows.exit, rows.happened, **rows.keywords(), **keywords)
    shown = ["age", "at_start", "withdrawn", "events", "q", "estimate", "lower", "upper"]
    return result, result.table.dropna(subset="q")[shown]


def _net(subject: _Subject, *, actuarial: bool = False) -> Found:
    options, event = subject.studied.options, subject.event
    rows = incidence_rows(subject.cohort, [event], [options.given] if options.given else [])
    keywords = options.resampling | options.chosen("level")
    if options.dependent_time:
        keywords["dependent_times"] = _dependent_times(rows, event, options.dependent_time)
    if actuarial:
        keywords |= {"method": "actuarial", "ages": subject.studied.edges("left")}
    else:
        rows = rows.straddled(censor_competing=True)
    if options.given:
        keywords["given"] = rows.column(options.given).to_numpy()
    result = est.net_survival(**rows.keywords_by_cause(event), of=event, **keywords)
    ages = subject.ages
    shown = result.probabilities(ages).assign(**result.at(ages).drop(columns="se"))
    return result, shown.rename(columns=_AS_NET)


def _dependent_times(rows: RiskSet, event: str, columns: Mapping[str, str]) -> list[Floats]:
    causes = [event, *rows.competitors]
    if len(causes) != 2 or set(columns) != set(causes):
        raise CohortsimError(
            "partial independence needs two competing events, and --dependent-time EVENT=COLUMN "
            f"for each. The events here are {', '.join(causes)}."
        )
    if rows.rounding:
        raise CohortsimError("partial independence needs exact ages, or --rounded no.")
    times = [rows.column(columns[cause]) for cause in causes]
    for column in times:
        if column.dtype.kind not in "iuf":
            raise CohortsimError(f"column '{column.name}' must hold ages, or be empty for never.")
    return [column.to_numpy(float, na_value=np.inf) for column in times]


def _copula(subject: _Subject) -> Found:
    options = subject.studied.options
    keywords = options.resampling | options.chosen("copula", "tau", "level")
    arguments = subject.rows.straddled().keywords_by_cause(subject.event)
    result = est.copula_graphic(**arguments, of=subject.event, **keywords)
    parts = {tau: result.at(subject.ages, tau=tau) for tau in result.taus}
    return result, pd.concat(parts, names=["tau"]).reset_index("tau").rename(columns=_AS_NET)


def _cause_deleted(subject: _Subject) -> Found:
    """Take a cause out of the rates of all who are alive, whatever their state."""
    studied = subject.studied
    rows = RiskSet.of(subject.cohort, studied.graph.end_of_history)

    def rates_of(happened: np.ndarray) -> pd.DataFrame:
        rates = est.occurrence_exposure(
            rows.exit, happened, ages=studied.edges(), **rows.keywords()
        )
        return rates.table.dropna(subset="rate")

    every = rates_of(rows.happened)
    own = rates_of(rows.causes == subject.event)
    if (np.diff(every.index) > 1).any():
        raise CohortsimError("nobody is at risk in some intervals. Give wider ones with --ages.")
    result = est.cause_deleted_life_table(
        every["age"],
        every["rate"],
        own["rate"],
        end=every["age"].iloc[-1] + every["width"].iloc[-1],
        **studied.options.chosen("reduction"),
    )
    return result, result.table[["age", "width", "mx", "lx", "ex", "ex_all_causes", "gain"]]


def _transitions(studied: StudiedCohort, group: str | None, domain: int) -> Finding:
    """Estimate the chance of being in each state of a domain, with each ending as a state too."""
    domains = studied.graph.domains
    names = np.array(domains.states, object)[domains.members[:, domain]]
    cohort = studied.by_group[group]
    woman, state, entry, exit_, _ = cohort.episodes
    # Several moves at one age count as one, to the state that the last of them reaches.
    adjoins_the_next = goes_on(woman) & (exit_ == np.roll(entry, -1))
    lasts = (entry < exit_) | ~np.roll(adjoins_the_next, 1)
    reached = _states_reached(cohort, names, adjoins_the_next)
    reached = reached.groupby(lasts.cumsum()).transform("last")
    kept = np.flatnonzero(lasts if cohort.included is None else lasts & cohort.included)
    rows = RiskSet(cohort, kept, kept, entry[kept], exit_[kept], np.zeros(len(kept), np.uint8))
    keywords = rows.keywords()
    if cohort.survey is None:
        keywords.pop("psu", None)  # `person` ties her rows together.
    destinations = reached.to_numpy(object, na_value=None)[kept]
    result = est.transition_probabilities(
        rows.exit,
        names[state[kept]],
        destinations,
        person=rows.woman,
        **keywords,
        **studied.options.chosen("start", "ci", "level"),
    )
    ages = ages_shown(studied, rows.exit[pd.notna(destinations)])
    ages = ages[ages >= (studied.options.start or 0)]
    shares = {str(each): result.at(ages, state=each)["estimate"] for each in result.states}
    shown = pd.concat([pd.Series(ages, name="time"), pd.DataFrame(shares)], axis=1)
    found = Finding("transitions", None, group, result, {"transitions": result.table}, {"": shown})
    if domains.are_declared:
        return replace(found, domain=list(domains.by_name)[domain])
    return found


def _states_reached(cohort: Cohort, names: np.ndarray, adjoins_the_next: np.ndarray) -> pd.Series:
    """Name the state that each episode leads to, or the ending, or nothing if she is censored.

    `names` has her state in one domain, for each combined state.
    """
    graph = cohort.design.graph
    _, state, _, _, event = cohort.episodes
    by_move = np.full((len(graph.states), len(graph.events) + 1), None, object)
    for (origin, number), target in graph.moves.items():
        name = graph.events[number]
        if target != END:
            by_move[origin, number] = names[target]
        elif name in graph.domains.states:
            by_move[origin, number] = f"({name})"
        else:
            by_move[origin, number] = name
    by_move[:, CENSORED] = None
    next_state = names[np.roll(state, -1)]
    return pd.Series(np.where(adjoins_the_next, next_state, by_move[state, event]), dtype=TEXT)


_ESTIMATORS: dict[str, Callable[[_Subject], Found]] = {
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
