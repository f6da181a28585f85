"""A run's results by calendar year and by birth cohort, as its report and summary see them."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from cohortsim.report.run.view import RunView
from cohortsim.report.summary_table import Figure

INDEX = {"periods": "year", "cohorts": "cohort"}
"""The first column of each table."""


class Pair(NamedTuple):
    """A measure by year and its counterpart by cohort. Each row has a `date` to stand at."""

    subject: str
    kind: str
    """"life", "total_rate" or "mean_age"."""
    periods: pd.DataFrame
    cohorts: pd.DataFrame
    adjusted: pd.DataFrame

    @property
    def has_estimates(self) -> bool:
        """Whether there is anything to draw."""
        return bool(self.periods["estimate"].count() or self.cohorts["estimate"].count())


class CalendarView:
    """Looks up and names the measures of periods.csv and cohorts.csv. A run may have neither."""

    def __init__(self, view: RunView) -> None:
        self.view = view
        self.say = view.say

    @property
    def has_lives(self) -> bool:
        """Whether there are lives to draw by date."""
        lives = self.view.run.tables["lives"]
        return "birth_year" in lives and len(lives) > 0

    def table(self, name: str) -> pd.DataFrame:
        """Give "periods" or "cohorts", with no rows if the run lacks it."""
        if name in self.view.run.tables:
            return self.view.run.tables[name]
        return pd.DataFrame(columns=[INDEX[name], "measure", *Figure._fields])

    def rows(self, table: str, *measures: str) -> pd.DataFrame:
        """Select the rows of a measure that has one of some names, dated at mid-year."""
        whole = self.table(table)
        rows = whole[whole["measure"].isin(measures)]
        return rows.assign(date=rows[INDEX[table]] + 0.5)

    def measures(self, table: str, subject: str) -> list[str]:
        """List a table's measures of an event or a total or, for "", of whole lives."""
        names = self.table(table)["measure"].unique()
        return [name for name in names if name.rpartition(".")[0] == subject]

    @cached_property
    def subjects(self) -> list[str]:
        """The subjects of the measures: "" for whole lives, then the totals, then the events."""
        names = pd.concat([self.table(table)["measure"] for table in INDEX]).unique()
        found = dict.fromkeys(name.rpartition(".")[0] for name in names)
        events = self.view.graph.events
        totals = sorted(found.keys() - set(events))
        return [*totals, *(event for event in events if event in found)]

    def name(self, measure: str, table: str) -> str:
        """Put a measure of one of the tables into words."""
        say = self.say
        subject, _, kind = measure.rpartition(".")
        if not subject:
            words = self._years_lived()
        elif table == "periods":
            words = f"{self.view.label(subject)}: {say(f'by_date.{kind}')}"
        else:
            words = f"{self.view.label(subject)}: {say(f'measure.{kind}')}"
        if table == "cohorts" and self._has_own_starts:
            return say("by_date.from_own_start", measure=words)
        age = self.view.model.first_age_observed
        if table == "periods" and "calendar.from_age" in self._remarks:
            age = self._remarks["calendar.from_age"]["age"]
        if age and not subject:
            return say("headline.counted_from", years=words, age=age)
        return words

    @cached_property
    def _remarks(self) -> dict[str, Mapping[str, Any]]:
        return {note.key: note.values for note in self.view.record.remarks}

    @property
    def _has_own_starts(self) -> bool:
        return "calendar.own_starts" in self._remarks

    def _years_lived(self) -> str:
        """Name the length of a history. Only years before death are a life expectancy."""
        say, view = self.say, self.view
        is_limited = any(self.rows(table, "restricted_life_expectancy").size for table in INDEX)
        limit = view.model.last_age_observed
        if all(event.is_death for event in view.endings):
            if is_limited:
                return say("headline.years_lived", age=limit)
            return say("measure.life_expectancy")
        events = say("study.or").join(view.label(event.name) for event in view.endings)
        years = say("headline.years_before", event=events)
        if is_limited:
            return say("headline.limited", years=years, age=limit)
        return years

    @cached_property
    def pairs(self) -> dict[str, Pair]:
        """What can be drawn, by the name of its period measure."""
        nothing = self.rows("periods")
        found = {}
        for name in ("life_expectancy", "restricted_life_expectancy"):
            found[name] = Pair(
                "", "life", self.rows("periods", name), self.rows("cohorts", name), nothing
            )
        for subject in filter(None, self.subjects):
            numbers = self.rows("cohorts", f"{subject}.mean_count", f"{subject}.probability")
            ages = self.rows("cohorts", f"{subject}.mean_age_all", f"{subject}.mean_age")
            mean_ages = ages["exact"].fillna(ages["estimate"]).set_axis(ages["cohort"])
            numbers["date"] += numbers["cohort"].map(mean_ages)
            ages["date"] += ages["cohort"].map(mean_ages)
            rate, age = f"{subject}.total_rate", f"{subject}.mean_age"
            adjusted = self.rows("periods", f"{subject}.tempo_adjusted_rate")
            found[rate] = Pair(
                subject,
                "total_rate",
                self.rows("periods", rate),
                numbers.dropna(subset="date"),
                adjusted,
            )
            found[age] = Pair(subject, "mean_age", self.rows("periods", age), ages, nothing)
        if self._has_own_starts:  # What is left of a cohort's life is no match for a period.
            found = {name: pair._replace(cohorts=nothing) for name, pair in found.items()}
        return {name: pair for name, pair in found.items() if pair.has_estimates}
