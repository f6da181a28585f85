"""What a run's page and its terminal summary both say: the figures and their caveats."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from cohortsim.report.names import Measure, measure_label, parse_measure, sentence_case
from cohortsim.report.page import Block, Paragraph, Table
from cohortsim.report.passages import interval_text
from cohortsim.report.run.view import Event, RunView

_NET_KINDS = ("net_probability", "median_age")
_DECIMALS = {"probability": 4, "net_probability": 4, "share": 4, "mean_count": 3}
_MOST_DECIMALS = 7
_MOST_ROWS_OPEN = 40
_BIAS_MARK = " *"


class Figure(NamedTuple):
    """A row of summary.csv."""

    measure: str
    estimate: float
    se: float
    lower: float
    upper: float
    exact: float


def title(shown: RunView) -> str:
    return shown.text(shown.model.title) if shown.model.title else shown.say("run.untitled")


def subtitle(shown: RunView) -> str:
    say, record = shown.say, shown.record
    parts = [
        say("run.one_woman") if record.size == 1 else say("run.women", size=record.size),
        say("run.seed", seed=record.seed),
        *[say("run.replicate", replicate=record.replicate)] * bool(record.replicate),
        say("run.compiled") if record.engine == "compiled" else say("run.simpy"),
    ]
    return ", ".join(parts)


def remarks(shown: RunView) -> list[str]:
    return [*map(shown.say.note, shown.record.remarks), *map(shown.text, shown.model.notes)]


def basis_spans(shown: RunView, event: Event) -> dict[str, str]:
    """The ages that each value of a rate file's `basis` column covers."""
    say, spans = shown.say, dict[str, list[str]]()
    for first, end, basis in event.basis:
        if end is None or end == math.inf:
            ages = say("span.open", first=first)
        else:
            ages = say("span.closed", first=first, end=end)
        spans.setdefault(basis, []).append(ages)
    return {basis: ", ".join(ages) for basis, ages in spans.items()}


def closing_rules(shown: RunView, event: Event) -> list[str]:
    scaled = [shown.say("input.scaled", scale=event.scale)] * (event.scale != 1)
    return [*map(shown.say.note, event.notes), *scaled]


def _length_of_history(shown: RunView) -> str:
    """It is a life expectancy only if death alone ends it."""
    say, limit = shown.say, shown.model.last_age_observed
    if all(event.is_death for event in shown.endings):
        return say(
            "measure.life_expectancy" if limit is None else "headline.years_lived", age=limit
        )
    key = "headline.years_before_any" if len(shown.endings) > 1 else "headline.years_before"
    years = say(key, event=shown.label(shown.endings[0].name))
    return years if limit is None else say("headline.limited", years=years, age=limit)


class Headlines:
    """summary.csv for people. Each empty cell says why it is empty."""

    def __init__(self, shown: RunView) -> None:
        self.shown, self.say = shown, shown.say
        self.events = {event.name: event for event in shown.model.events}
        rows = shown.run.summary[list(Figure._fields)].itertuples(index=False, name=None)
        parsed = ((parse_measure(row[0]), Figure(*row)) for row in rows)
        self.figures = {measure: figure for measure, figure in parsed if measure}
        self.contested = {name for name, event in self.events.items() if shown.competitors(event)}

    def cohort(self) -> list[Block]:
        """The whole cohort's table, and the notes to it."""
        measures = [m for m in self._worth_showing() if m.group is None]
        rows: list[list[str]] = []
        for measure in measures:
            heading, label = self._heading_and_label(measure)
            if heading and [heading] not in rows:
                rows.append([heading])
            rows.append([label, *self._cells(measure)])
        notes = [self.say("headline.crude_and_net")] * bool(self.contested)
        notes += [self.say("headline.biased")] * any(map(self._may_be_biased, measures))
        return self._table("column.measure", rows, [*notes, *self._gaps(measures)])

    def groups(self, *, brief: bool = False) -> list[Block]:
        """Each measure with its groups under it, so that they can be compared."""
        groups, rows, measures = self.shown.model.groups, list[list[str]](), []
        for whole in self._compared(brief):
            parts = [m for group in groups if (m := whole._replace(group=group)) in self.figures]
            if not any(math.isfinite(self.figures[part].estimate) for part in parts):
                continue
            if brief and len(rows) + len(parts) > _MOST_ROWS_OPEN:
                break
            rows.append([sentence_case(self._name(whole))])
            rows += [[self.shown.group(str(part.group)), *self._cells(part)] for part in parts]
            measures += parts
        return self._table("column.group", rows, self._gaps(measures)) if rows else []

    def net_survival(self) -> list[Block]:
        """Each estimate of net survival at the last age that it reaches, beside the truth."""
        table = self.shown.run.tables.get("net_survival")
        if table is None or not table["survival"].notna().any():
            return []
        last = table.dropna(subset="survival").groupby("assumption", sort=False).tail(1)
        rows, event = list[list[str]](), self.shown.heading(self.events[last["event"].iloc[0]])
        for row in last.itertuples():
            heading = [self.say("headline.net_survival", event=event, age=row.age)]
            figure = Figure("", row.survival, row.se, row.lower, row.upper, row.exact)
            rows += [heading] * (heading not in rows)
            rows.append([self.say(f"assuming.{row.assumption}"), *self._numbers(figure, 4)])
        return self._table("column.measure", rows, [])

    def in_words(self) -> list[str]:
        sentences = (self._sentence(m) for m in self._compared(brief=True))
        return [sentence for sentence in sentences if sentence]

    def _worth_showing(self) -> Iterator[Measure]:
        """Not a length of life where nothing ends it, nor a net figure that repeats the crude."""
        survey = self.shown.model.survivors_only
        for measure in self.figures:
            repeats = measure.kind == "net_probability" and measure.subject not in self.contested
            if (survey or not repeats) and (measure.subject or self.shown.endings):
                yield measure

    def _compared(self, brief: bool) -> Iterator[Measure]:
        left_out = set(self.events) - {event.name for event in self.shown.events}
        net_only = self.shown.model.survivors_only
        for measure in self._worth_showing():
            minor = measure.kind == "share" or (measure.kind in _NET_KINDS and not net_only)
            if not (measure.group or measure.subject in left_out or (brief and minor)):
                yield measure

    def _name(self, measure: Measure) -> str:
        if measure.subject is not None:
            return measure_label(self.figures[measure].measure, self.say, self.shown.labels)
        years, first = _length_of_history(self.shown), self.shown.model.first_age_observed
        return self.say("headline.counted_from", years=years, age=first) if first else years

    def _heading_and_label(self, measure: Measure) -> tuple[str | None, str]:
        if measure.subject is None:
            return None, sentence_case(self._name(measure))
        subject = self.shown.label(measure.subject)
        if measure.kind == "share":
            return self.say("headline.shares", age=self.shown.model.last_age_observed), subject
        if measure.kind == "mean_count":
            return sentence_case(self.say("measure.mean_count")), subject
        label = self.say(f"measure.{measure.kind}") + _BIAS_MARK * self._may_be_biased(measure)
        return sentence_case(subject), label

    def _may_be_biased(self, measure: Measure) -> bool:
        return measure.kind in _NET_KINDS and self.events[str(measure.subject)].net_may_be_biased

    def _table(self, first: str, rows: list[list[str]], notes: Iterable[str]) -> list[Block]:
        columns = [
            self.say(key) for key in (first, "column.estimate", "column.interval", "column.exact")
        ]
        folded = first == "column.group" and len(rows) > 2 * _MOST_ROWS_OPEN
        table = Table(columns, rows, self.say("headline.all_groups") * folded, folded=folded)
        return [table, *(Paragraph(note, "note") for note in notes)]

    def _cells(self, measure: Measure) -> list[str]:
        decimals = _DECIMALS.get(measure.kind, 2)
        estimate, interval, exact = self._numbers(self.figures[measure], decimals)
        reason = self._why_empty(measure)
        return [estimate, self.say(f"empty.{reason}") if reason else interval, exact]

    def _numbers(self, figure: Figure, decimals: int) -> list[str]:
        if 0 < figure.se < math.inf:  # Enough digits to show the error.
            decimals = max(decimals, min(math.ceil(-math.log10(figure.se)), _MOST_DECIMALS))
        estimate, _, lower, upper, exact = (self.say.number(x, f".{decimals}f") for x in figure[1:])
        return [estimate, interval_text(lower, upper), exact]

    def _gaps(self, measures: list[Measure]) -> list[str]:
        """An explanation of each kind of empty cell."""
        reasons = dict.fromkeys(filter(None, map(self._why_empty, measures)))
        notes = [
            f"{sentence_case(self.say(f'empty.{r}'))}: {self.say(f'why_empty.{r}')}"
            for r in reasons
        ]
        known = [math.isfinite(self.figures[measure].exact) for measure in measures]
        return notes + [self.say("headline.no_exact")] * (any(known) and not all(known))

    def _why_empty(self, measure: Measure) -> str | None:
        """Why the estimate is missing, or else its interval; None if neither is."""
        figure, kind = self.figures[measure], measure.kind
        if not math.isnan(figure.estimate):
            return "too_few" if math.isnan(figure.lower) else None
        crude, net = (self._estimate(measure, name) for name in ("probability", "net_probability"))
        if measure.group and self._is_unobserved(measure.group):
            return "nobody"
        if kind in ("mean_count", "share"):
            return "incomplete"
        if self.shown.model.survivors_only and not (kind in _NET_KINDS and math.isfinite(net)):
            return "survivors"
        if measure.subject is None:
            return "nobody" if self._is_unobserved(None) else "ran_out"
        if self.events[measure.subject].recurs and self.shown.has_remark("remark.late_entry"):
            return "late_entry"
        if self.events[measure.subject].net_depends_on_path and kind in _NET_KINDS:
            return "path"
        if math.isnan(net if kind in _NET_KINDS else crude):
            return "not_reached" if kind == "median_age" else "ran_out"
        if crude == 0 or net == 0:
            return "no_events"
        return "not_reached"

    def _is_unobserved(self, group: str | None) -> bool:
        return all(math.isnan(f.estimate) for m, f in self.figures.items() if m.group == group)

    def _estimate(self, measure: Measure, kind: str) -> float:
        figure = self.figures.get(measure._replace(kind=kind))
        return figure.estimate if figure else math.nan

    def _sentence(self, measure: Measure) -> str | None:
        say, value = self.say, self.figures[measure].estimate
        if math.isnan(value) or measure.kind in ("mean_age", "median_age"):
            return None
        if measure.subject is None:
            return say("words.years", measure=sentence_case(self._name(measure)), years=value)
        subject = sentence_case(self.shown.label(measure.subject))
        if measure.kind == "mean_count":
            return say("words.count", subject=subject, count=value)
        if value == 0:
            return say("words.never", event=subject)
        if measure.kind == "net_probability":
            return say("words.net_only", event=subject, percent=self._percent(value))
        age = self._estimate(measure, "mean_age")
        key = "words.recurring" if self.events[measure.subject].recurs else "words.crude"
        sentence = say(key, event=subject, percent=self._percent(value), age=age)
        net = self._estimate(measure, "net_probability")
        trusted = math.isfinite(net) and not self.events[measure.subject].net_may_be_biased
        if trusted and measure.subject in self.contested:
            rivals = self.shown.listed(self.shown.competitors(self.events[measure.subject]))
            sentence += " " + say("words.net", rivals=rivals, percent=self._percent(net))
        return sentence

    def _percent(self, share: float) -> str:
        """To one decimal, or to as many as keep a few women from reading as none or all."""
        nearest_end = 100 * min(share, 1 - share)
        decimals = max(1, math.ceil(-math.log10(nearest_end))) if nearest_end > 1e-8 else 0
        return self.say.number(100 * share, f".{decimals}f")
