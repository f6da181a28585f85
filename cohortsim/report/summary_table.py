"""A summary for people: the rows worth showing, in words, with a reason for each empty cell.

Runs and studies show their measures through this, so a new measure needs nothing here.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from cohortsim.analysis import measures
from cohortsim.analysis.design import Windows
from cohortsim.analysis.measures import SummaryRow
from cohortsim.language import Language
from cohortsim.model.graph import StateGraph
from cohortsim.report.common_text import interval_text
from cohortsim.report.labels import group_label, kind_label, name_label, sentence_case
from cohortsim.report.page import Block, Paragraph, Table

_MOST_DECIMALS = 7
_MOST_ROWS_OPEN = 40
_BIAS_MARK = " *"
_MAIN_MEASURES = ("probability", "net_probability", "mean_count")


class Figure(NamedTuple):
    """The numbers in a row of summary.csv."""

    estimate: float
    se: float
    lower: float
    upper: float
    exact: float = math.nan


@dataclass(frozen=True, eq=False, kw_only=True)
class SummaryTable:
    """Lays out the measures of one cohort."""

    figures: Mapping[SummaryRow, Figure]
    reasons: Mapping[str, str]
    """Why a row lacks its estimate or its interval, by the row's name."""
    say: Language
    labels: Mapping[str, str]
    graph: StateGraph
    deaths: Collection[str]
    origin: float
    horizon: float
    event_free_horizon: float | None = None
    """The age up to which event-free years count, if not the horizon."""
    windows: Windows | None = None
    biased: Collection[str] = ()
    """The events whose competitors are known not to be independent of them."""
    survivors_only: bool = False
    discounted: Collection[str] = ()
    """The values that are present values."""
    is_complete: bool = True
    has_exact: bool = False
    in_ages: bool = True
    level: float = 0.95
    until: float | None = None

    def cohort(self, *, brief: bool = False) -> list[Block]:
        """Make the whole cohort's table, and the notes to it.

        If `brief`, events have only their probabilities and counts, listed measure by measure.
        """
        shown = [row for row in self.worth_showing if row.group is None]
        if brief:
            shown = [row for row in shown if not self._is_detail(row)]
        by_heading: dict[str | None, list[list[str]]] = {}
        for row in shown:
            heading, label = self._heading_and_label(row)
            if brief and row.measure.name in _MAIN_MEASURES:
                heading, label = sentence_case(label), self._label(str(row.subject))
            by_heading.setdefault(heading, []).append([label, *self._cells(row)])
        lines = []
        for heading, own in by_heading.items():
            if heading:
                lines.append([heading])
            lines += own
        notes = []
        if self.contested and not brief:
            notes.append(self.say("headline.crude_and_net"))
        if any(map(self._may_be_biased, shown)):
            notes.append(self.say("headline.biased"))
        if self._has_two_estimates_of_years(shown):
            notes.append(self.say("years.two_estimates"))
        return self.table("column.measure", lines, [*notes, *self._explanations(shown)])

    def _has_two_estimates_of_years(self, shown: Sequence[SummaryRow]) -> bool:
        """Whether years before an event, by Kaplan-Meier, stand beside Sullivan's in a state."""
        kinds = {row.measure.name for row in shown if math.isfinite(self.figures[row].estimate)}
        by_curve = any(kind.endswith(("event_free_years", "restricted_mean")) for kind in kinds)
        return by_curve and "years" in kinds and not self.is_complete

    def _is_detail(self, row: SummaryRow) -> bool:
        """Whether a row is about an event, and is not one of its main measures."""
        if row.subject is None or _is_of_a_state(row) or row.measure.name == "value":
            return False
        if row.measure.name == "net_probability":
            return not self.survivors_only  # A survey has no other figures.
        return row.measure.name not in _MAIN_MEASURES

    def groups(self, compared: Iterable[SummaryRow], *, brief: bool = False) -> list[Block]:
        """Make a table of each measure with its groups under it, so that they can be compared."""
        lines: list[list[str]] = []
        shown = []
        for whole in compared:
            parts = [whole._replace(group=group) for group in self._groups_with_figures]
            if not any(math.isfinite(self.figures[part].estimate) for part in parts):
                continue
            if brief and len(lines) + len(parts) > _MOST_ROWS_OPEN:
                break
            lines.append([sentence_case(self.name(whole))])
            for part in parts:
                lines.append(
                    [group_label(str(part.group), self.say, self.labels), *self._cells(part)]
                )
            shown += parts
        if not lines:
            return []
        return self.table("column.group", lines, self._explanations(shown))

    @cached_property
    def _groups_with_figures(self) -> list[str]:
        """The groups, without combinations of covariates that no woman has or could have."""
        groups = [
            row.group
            for row, figure in self.figures.items()
            if row.group and (math.isfinite(figure.estimate) or math.isfinite(figure.exact))
        ]
        return list(dict.fromkeys(groups))

    @cached_property
    def contested(self) -> set[str]:
        """The events with which another competes."""
        return {name for n, name in enumerate(self.graph.events) if self.graph.competitors(n)}

    @cached_property
    def worth_showing(self) -> list[SummaryRow]:
        """The rows of the whole cohort that say something which no other row does."""
        return [row for row in self.figures if row.group is None and not self._says_nothing(row)]

    def _says_nothing(self, row: SummaryRow) -> bool:
        kind = row.measure.name
        if kind.endswith("life_expectancy"):
            return not self.graph.endings  # Then it is just the length of the study.
        if kind.endswith("event_free_years"):
            return any(other.measure.name.endswith("life_expectancy") for other in self.figures)
        if kind == "net_probability":
            return row.subject not in self.contested and not self.survivors_only
        if kind in ("probability", "mean_age") and self._is_certain(str(row.subject)):
            # Everyone dies, at a mean age that is the life expectancy.
            return kind == "probability" or self.origin == 0
        return False

    def _is_certain(self, event: str) -> bool:
        """Whether an event is the only ending, and everyone is followed until she has it."""
        if self.graph.event_names(self.graph.endings) != [event] or self.horizon < math.inf:
            return False
        figure = self.figure(event, "probability")
        return figure.estimate == 1 and not figure.exact < 1 - 1e-6

    def figure(self, subject: str | None, kind: str) -> Figure:
        """Look up a figure of the whole cohort. It is all NaN if there is no such row."""
        for row, figure in self.figures.items():
            if (row.subject, row.measure.name, row.group) == (subject, kind, None):
                return figure
        return Figure(*[math.nan] * 4)

    def name(self, row: SummaryRow) -> str:
        """Name a row in full, as in "first birth: mean age"."""
        if row.subject is None:
            return self._years_of_the_cohort(row)
        return f"{self._label(row.subject)}: {self._kind(row)}"

    def _label(self, name: str) -> str:
        return name_label(name, self.say, self.labels)

    def _kind(self, row: SummaryRow) -> str:
        if row.measure.name == "value" and row.subject in self.discounted:
            return self.say("measure_discounted.value")
        repeats = row.subject in self.graph.event_names(self.graph.recurring)
        if row.argument is None:
            at = self.until
        else:
            at = row.argument
        return kind_label(row.measure, self.say, at=at, repeats=repeats, in_ages=self.in_ages)

    def _years_of_the_cohort(self, row: SummaryRow) -> str:
        """Name a measure of the whole cohort. Only years before death are a life expectancy."""
        say = self.say
        closing = self.graph.event_names(self.graph.closing.events)
        if self.event_free_horizon is None:
            horizon = self.horizon
        else:
            horizon = self.event_free_horizon
        is_limited = horizon < math.inf
        has_own_starts = self.windows is not None and self.windows.oldest_start > self.origin
        if not row.measure.name.endswith(("life_expectancy", "event_free_years")):
            years = self._kind(row)
        elif self.windows and self.windows.until_year:
            years = self._years_to_a_date(closing, self.windows.until_year)
        elif set(closing) <= set(self.deaths):
            if self.in_ages:
                key = "headline.years_lived"
            else:
                key = "headline.time_lived"
            if is_limited:
                years = say(key, age=horizon)
            elif has_own_starts:
                years = say("measure_in_window.life_expectancy")
            else:
                years = say("measure.life_expectancy")
        else:
            events = say("study.or").join(map(self._label, closing))
            years = say(
                "headline.years_before" if self.in_ages else "headline.time_before", event=events
            )
            if is_limited:
                if self.in_ages:
                    key = "headline.limited"
                else:
                    key = "headline.limited_time"
                years = say(key, years=years, age=horizon)
        if has_own_starts:
            return say("window.from_own_age", years=years)
        if self.origin and self.in_ages:
            return say("headline.counted_from", years=years, age=self.origin)
        return years

    def _years_to_a_date(self, closing: Collection[str], date: float) -> str:
        say = self.say
        if set(closing) <= set(self.deaths):
            return say("window.years_lived", date=date)
        events = say("study.or").join(map(self._label, closing))
        return say("window.limited", years=say("headline.years_before", event=events), date=date)

    def _heading_and_label(self, row: SummaryRow) -> tuple[str | None, str]:
        """Put states under their measure, and the measures of an event under the event."""
        if row.subject is None:
            return None, sentence_case(self.name(row))
        if row.measure.name == "value":
            return sentence_case(self._kind(row)), self._label(row.subject)
        if _is_of_a_state(row):
            return self._heading_of_states(row), self._label(row.subject)
        label = self._kind(row)
        if self._may_be_biased(row):
            label += _BIAS_MARK
        return sentence_case(self._label(row.subject)), label

    def _heading_of_states(self, row: SummaryRow) -> str:
        """Head a measure of states, which has a list of its own for each domain."""
        if row.measure.name != "share":
            heading = sentence_case(self._kind(row))
        elif self.windows and self.windows.until_year:
            heading = self.say("window.shares")
        else:
            heading = self.say("headline.shares", age=self.horizon)
        domains = self.graph.domains
        if not domains.are_declared:
            return heading
        domain, _ = domains.locate(str(row.subject))
        return f"{heading}: {self._label(list(domains.by_name)[domain])}"

    def _may_be_biased(self, row: SummaryRow) -> bool:
        return row.measure.is_net and row.subject in self.biased

    def table(self, first_column: str, lines: list[list[str]], notes: Sequence[str]) -> list[Block]:
        """Put headings on some lines of labels and `numbers`, and notes under them."""
        say = self.say
        interval = say("study.interval", level=100 * self.level)
        if self.level == 0.95:
            interval = say("column.interval")
        columns = [say(first_column), say("column.estimate"), interval]
        if self.has_exact:
            columns.append(say("column.exact"))
        folded = first_column == "column.group" and len(lines) > 2 * _MOST_ROWS_OPEN
        table = Table(columns, lines, say("headline.all_groups") if folded else "", folded=folded)
        return [table, *(Paragraph(note, "note") for note in notes)]

    def _cells(self, row: SummaryRow) -> list[str]:
        cells = self.numbers(self.figures[row], row.measure.decimals)
        if reason := self.reasons.get(row.name):
            cells[1] = self.say(f"empty.{reason}")
        return cells

    def numbers(self, figure: Figure, decimals: int) -> list[str]:
        """Write an estimate, its interval and any exact value, with digits enough for its error."""
        if 0 < figure.se < math.inf:
            decimals = max(decimals, min(math.ceil(-math.log10(figure.se)), _MOST_DECIMALS))
        estimate, _, lower, upper, exact = (self.say.number(x, f".{decimals}f") for x in figure)
        cells = [estimate, interval_text(lower, upper)]
        if self.has_exact:
            return [*cells, exact]
        return cells

    def _explanations(self, shown: Sequence[SummaryRow]) -> list[str]:
        """Explain each kind of empty cell in some rows."""
        say = self.say
        reasons = dict.fromkeys(self.reasons[row.name] for row in shown if row.name in self.reasons)
        notes = [f"{sentence_case(say(f'empty.{r}'))}: {say(f'why_empty.{r}')}" for r in reasons]
        possible = [row for row in shown if self.reasons.get(row.name) != "all_orders"]
        known = [math.isfinite(self.figures[row].exact) for row in possible]
        if any(known) and not all(known):
            notes.append(say("headline.no_exact"))
        return notes


def _is_of_a_state(row: SummaryRow) -> bool:
    of_states = (measures.states, measures.final_states)
    return row.measure.name == "share" or row.measure.subjects in of_states
