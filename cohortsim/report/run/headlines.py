"""What a run's page and its terminal summary both say: the figures and their caveats."""

from __future__ import annotations

import math

from cohortsim.analysis.design import Design
from cohortsim.analysis.measures import SummaryRow
from cohortsim.report.labels import sentence_case
from cohortsim.report.page import Block
from cohortsim.report.run.view import Event, RunView
from cohortsim.report.summary_table import Figure, SummaryTable

_MINOR_MEASURES = ("share", "years", "mean_age_all")


def title(view: RunView) -> str:
    """Give the scenario's title, or a plain one."""
    if view.model.title:
        return view.text(view.model.title)
    return view.say("run.untitled")


def subtitle(view: RunView) -> str:
    """Say how many women there are, and how they were simulated."""
    say, record = view.say, view.record
    parts = [say("run.one_woman") if record.size == 1 else say("run.women", size=record.size)]
    parts.append(say("run.seed", seed=record.seed))
    if record.replicate:
        parts.append(say("run.replicate", replicate=record.replicate))
    parts.append(say("run.compiled") if record.engine == "compiled" else say("run.simpy"))
    return ", ".join(parts)


def remarks(view: RunView) -> list[str]:
    """List what to know before quoting the figures."""
    return [*map(view.say.note, view.record.remarks), *map(view.text, view.model.notes)]


def basis_spans(view: RunView, event: Event) -> dict[str, str]:
    """Say which ages each value of a rate file's `basis` column covers."""
    spans: dict[str, list[str]] = {}
    for first, end, basis in event.basis:
        if end is None or end == math.inf:
            ages = view.say("span.open", first=first)
        else:
            ages = view.say("span.closed", first=first, end=end)
        spans.setdefault(basis, []).append(ages)
    return {basis: ", ".join(ages) for basis, ages in spans.items()}


def closing_rules(view: RunView, event: Event) -> list[str]:
    """Say how an event's rates were read, closed and scaled."""
    sentences = [view.say.note(note) for note in event.notes]
    if event.scale != 1:
        sentences.append(view.say("input.scaled", scale=event.scale))
    return sentences


class Headlines:
    """A run's main figures, as tables and in words."""

    def __init__(self, view: RunView) -> None:
        self.view = view
        self.say = view.say
        model = view.model
        figures = {}
        for name, *numbers in view.run.summary[["measure", *Figure._fields]].itertuples(
            index=False
        ):
            if row := SummaryRow.parse(name):
                figures[row] = Figure(*numbers)
        design = None
        if stored := view.run.record["design"]:
            design = Design.from_json(stored)
        self.summary = SummaryTable(
            figures=figures,
            reasons=view.record.why_empty,
            say=view.say,
            labels=view.labels,
            graph=view.graph,
            deaths=[event.name for event in model.events if event.is_death],
            origin=model.first_age_observed,
            horizon=math.inf if model.last_age_observed is None else model.last_age_observed,
            windows=design.windows if design else None,
            biased=[event.name for event in model.events if event.net_may_be_biased],
            survivors_only=model.survivors_only,
            discounted=[name for name, value in model.values.items() if value.discount],
            is_complete=design is None or design.is_complete,
            has_exact=True,
        )

    def groups(self, *, brief: bool = False) -> list[Block]:
        """Compare the groups, on every measure or on the main ones."""
        return self.summary.groups(self._compared(brief), brief=brief)

    def net_survival(self) -> list[Block]:
        """Show each estimate of net survival at the last age that it reaches, beside the truth."""
        table = self.view.run.tables.get("net_survival")
        if table is None or not table["survival"].notna().any():
            return []
        last = table.dropna(subset="survival").groupby("assumption", sort=False).tail(1)
        event = self.view.heading(self.view.event(last["event"].iloc[0]))
        lines: list[list[str]] = []
        for row in last.itertuples():
            heading = [self.say("headline.net_survival", event=event, age=row.age)]
            if heading not in lines:
                lines.append(heading)
            figure = Figure(row.survival, row.se, row.lower, row.upper, row.exact)
            lines.append([self.say(f"assuming.{row.assumption}"), *self.summary.numbers(figure, 4)])
        return self.summary.table("column.measure", lines, [])

    def in_words(self) -> list[str]:
        """Put the main figures into sentences."""
        sentences = (self._sentence(row) for row in self._compared(brief=True))
        return [sentence for sentence in sentences if sentence]

    def _compared(self, brief: bool) -> list[SummaryRow]:
        """Choose the rows of the events that the report draws; if `brief`, only the main ones."""
        left_out = set(self.view.graph.events) - {event.name for event in self.view.events}
        rows = [row for row in self.summary.worth_showing if row.subject not in left_out]
        return [row for row in rows if not (brief and self._is_minor(row))]

    def _is_minor(self, row: SummaryRow) -> bool:
        if row.measure.is_net:
            return not self.view.model.survivors_only  # A survey has no other figures.
        return row.measure.name in _MINOR_MEASURES

    def _sentence(self, row: SummaryRow) -> str | None:
        say, kind = self.say, row.measure.name
        value = self.summary.figures[row].estimate
        if math.isnan(value):
            return None
        if kind.endswith("life_expectancy"):
            return say("words.years", measure=sentence_case(self.summary.name(row)), years=value)
        if kind == "value":
            name = sentence_case(self.view.label(str(row.subject)))
            if row.subject in self.summary.discounted:
                return say("course.value_in_words", value=name, amount=value)
            return say("course.sum_in_words", value=name, amount=value)
        if row.subject is None or kind not in ("probability", "net_probability", "mean_count"):
            return None
        subject = sentence_case(self.view.label(row.subject))
        if kind == "mean_count":
            return say("words.count", subject=subject, count=value)
        if value == 0:
            return say("words.never", event=subject)
        if kind == "net_probability":
            return say("words.net_only", event=subject, percent=self._percent(value))
        event = self.view.event(row.subject)
        age = self.summary.figure(event.name, "mean_age").estimate
        if event.recurs:
            key = "words.recurring"
        else:
            key = "words.crude"
        sentence = say(key, event=subject, percent=self._percent(value), age=age)
        if not self.view.is_open_to_all(event):
            sentence += f" {say('course.among_those_able')}"
        net = self.summary.figure(event.name, "net_probability").estimate
        rivals = self.view.competitors(event)
        if rivals and math.isfinite(net) and not event.net_may_be_biased:
            without = say("words.net", rivals=self.view.listed(rivals), percent=self._percent(net))
            sentence += f" {without}"
        return sentence

    def _percent(self, share: float) -> str:
        """Write to one decimal, or to as many as keep a few women from reading as none or all."""
        nearest_end = 100 * min(share, 1 - share)
        if nearest_end > 1e-8:
            decimals = max(1, math.ceil(-math.log10(nearest_end)))
        else:
            decimals = 0
        return self.say.number(100 * share, f".{decimals}f")
