"""The report and the terminal summary of `cohortsim estimate`."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from cohortsim.language import UNDEFINED, Language, catalog
from cohortsim.report.names import group_label, name_label, sentence_case
from cohortsim.report.page import (
    Block,
    Chart,
    Code,
    Heading,
    Items,
    Page,
    Paragraph,
    Section,
    Table,
)
from cohortsim.report.passages import excerpt_step, files_written, interval_text, made_with
from cohortsim.report.study.study_figures import Figures
from cohortsim.report.study.study_tables import (
    LONG_TABLE,
    cautions,
    figure,
    frame_table,
    remarks,
    title_of,
)
from cohortsim.studies.curves import EventCurves, Measure
from cohortsim.studies.findings import Finding
from cohortsim.studies.options import MODELS
from cohortsim.studies.study import RECORD, SCENARIO, Study
from cohortsim.support.style import MOST_SERIES

_MOST_DRAWN = 24
_SHARES = ("probability", "survival_at", "probability_at")


def study_page(study: Study, say: Language, provenance: Mapping[str, Any]) -> Page:
    writer = _Writer(study, say)
    reading = remarks(study.notes, say)
    tests = [finding for finding in study.findings if finding.kind == "test"]
    fits = [finding for finding in study.findings if finding.kind in MODELS]
    others = [finding for finding in study.findings if finding not in [*tests, *fits]]
    sections: dict[str, list[Block]] = {
        "section.results": [*writer.cautions(), writer.measures(grouped=False), *writer.glossary()],
        "study_section.reading": [reading] if reading.items else [],
        "study_section.events": [*writer.events()],
        "life.heading": [*writer.life_table()],
        "section.groups": [*writer.groups(), *writer.findings(tests)],
        "study_section.more": [*writer.findings(others)],
        "study_section.regression": [*writer.findings(fits)],
        "section.repeat": [*writer.provenance(provenance)],
    }
    titled = [Section(say(key), blocks) for key, blocks in sections.items()]
    return Page(writer.title, writer.counts(), titled)


def study_summary(study: Study, say: Language, folder: Path, *, report: bool) -> Iterator[Block]:
    writer = _Writer(study, say)
    yield from (Heading(writer.title), Paragraph(writer.counts()), remarks(study.notes, say))
    yield writer.measures(grouped=False)
    if study.cohort.groups:
        yield writer.measures(grouped=True)
    for finding in study.findings:
        # What is only added by group is in the files and the report.
        if finding.group is None:
            blocks = writer.findings([finding])
            yield from (b for b in blocks if not (isinstance(b, Table) and _is_long(b, finding)))
    if warnings := list(writer.cautions()):
        yield from (Heading(say("run.notes")), *warnings)
    yield from files_written(say, folder, report=report)
    if study.scenario:
        yield Code(say("study.scenario_in", file=str(folder / SCENARIO)))


def _is_long(table: Table, finding: Finding) -> bool:
    return table.folded and finding.kind not in MODELS


class _Writer:
    def __init__(self, study: Study, say: Language) -> None:
        self.study, self.say, self.cohort = study, say, study.cohort
        self.title = say("study.title", file=study.source.name)
        self.figures = Figures(say, in_ages=self.cohort.in_ages, origin=self.cohort.origin)
        self.level = 100 * (self.cohort.options.level or 0.95)

    def counts(self) -> str:
        cohort, say, episodes = self.cohort, self.say, self.cohort.episodes
        counted = cohort.weights and not cohort.sampling
        by_event = episodes.groupby("event", observed=False)
        totals = by_event[cohort.weights].sum() if counted else by_event.size()
        events = (
            f"{name_label(event, say)}, {say.number(totals[event], ',.0f')}"
            for event in cohort.course.events
        )
        return say("study.counts", size=cohort.size, events="; ".join(events))

    def cautions(self) -> Iterator[Block]:
        yield from cautions(self.study.notes, self.say)
        yield from (Paragraph(text, "caution") for text in self.study.warnings)

    def measures(self, *, grouped: bool) -> Table:
        say, rows = self.say, list[list[str]]()
        measures = [m for m in self.study.measures if bool(m.group) == grouped]
        order = list(dict.fromkeys((m.event, m.kind, m.at) for m in measures))
        for measure in sorted(measures, key=lambda m: order.index((m.event, m.kind, m.at))):
            label = self._label(measure)
            if measure.group:
                rows += [[label]] * ([label] not in rows)
                label = group_label(str(measure.group), say)
            rows.append([label, *self._values(measure)])
        first = say("column.group" if grouped else "column.measure")
        columns = [first, say("study_column.estimate"), say("study.interval", level=self.level)]
        return Table(columns, rows, say("headline.all_groups") if grouped else "")

    def _label(self, measure: Measure) -> str:
        own = f"study_measure.{measure.kind}"
        keys = [*[f"{own}_in_time"] * (not self.cohort.in_ages), own, f"measure.{measure.kind}"]
        key = next(key for key in keys if key in catalog())
        closing = (name_label(event, self.say) for event in self.cohort.course.closing)
        label = self.say(key, at=measure.at, events=self.say("study.or").join(closing))
        event = measure.event and f"{name_label(measure.event, self.say)}: "
        return sentence_case((event or "") + label)

    def _values(self, measure: Measure) -> list[str]:
        spec = "" if measure.kind.endswith(_SHARES) or self.cohort.end < 10 else ".2f"
        estimate, _, lower, upper = (figure(value, self.say, spec) for value in measure.values)
        if estimate == UNDEFINED and measure.kind in ("median_age", "quantile"):
            estimate = self.say("estimators.not_reached")
        return [estimate, interval_text(lower, upper)]

    def _listed(self, events: Sequence[str]) -> str:
        return ", ".join(name_label(event, self.say) for event in events)

    def glossary(self) -> Iterator[Block]:
        if curves := self.study.curves:
            yield Paragraph(self.say("study.crude_and_net"), "note")
            variances = {"KM": curves[0].net, "CIF": curves[0].crude}
            lines = (
                f"{n}. {c._intervals.note(c.variance, self.say)}" for n, c in variances.items()
            )
            yield Paragraph(" ".join(lines), "note")

    def events(self) -> Iterator[Block]:
        say, draw = self.say, self.figures
        for curves in [each for each in self.study.curves if each.group is None][:_MOST_DRAWN]:
            event, rates = curves.event, self.study.by_age["rates"]
            rates = rates[rates["event"] == event].drop(columns="event")
            yield Heading(title_of(name_label(event, say)))
            caption = say("study_caption.rates", level=self.level)
            yield Chart(f"rates-{event}", caption, partial(draw.rates, rates))
            caption = say("study_caption.survival")
            yield Chart(f"kaplan_meier-{event}", caption, partial(draw.survival, [curves]))
            if rivals := curves.spells.competitors(event):
                caption = say("study_caption.crude_and_net", rivals=self._listed(rivals))
                yield Chart(f"crude_and_net-{event}", caption, partial(draw.crude_and_net, curves))
            yield frame_table(rates.dropna(subset="rate"), say, say("study.rates"))

    def life_table(self) -> Iterator[Block]:
        if (table := self.study.by_age.get("life_table")) is None:
            return
        say, last = self.say, table.iloc[-1]
        yield Paragraph(say("study.life_table", events=self._listed(self.cohort.course.closing)))
        if last["qx"] < 1 and last["width"] < math.inf:
            yield Paragraph(say("estimators.temporary", until=last["age"] + last["width"]), "note")
        table = table[["age", "mx", "qx", "lx", "dx", "Lx", "Tx", "ex", "ex_lower", "ex_upper"]]
        if len(table) > LONG_TABLE:
            excerpt = table.iloc[:: excerpt_step(len(table), LONG_TABLE)]
            yield frame_table(excerpt, say, say("life.excerpt"))
        yield frame_table(table, say, say("study.whole_table"))

    def groups(self) -> Iterator[Block]:
        if not self.cohort.groups:
            return
        yield self.measures(grouped=True)
        for event in self.cohort.course.events[:_MOST_DRAWN]:
            curves = [each for each in self.study.curves if each.event == event and each.group]
            for first in range(0, len(curves), MOST_SERIES):
                yield from self._group_charts(event, curves[first : first + MOST_SERIES])

    def _group_charts(self, event: str, curves: Sequence[EventCurves]) -> Iterator[Block]:
        name = title_of(name_label(event, self.say))
        caption = self.say("study_caption.group_survival", event=name)
        yield Chart(f"survival_by_group-{event}", caption, partial(self.figures.survival, curves))
        if any(each.spells.competitors(event) for each in curves):
            caption = self.say("study_caption.group_incidence", event=name)
            draw = partial(self.figures.incidence, curves)
            yield Chart(f"incidence_by_group-{event}", caption, draw)

    def findings(self, findings: Sequence[Finding]) -> Iterator[Block]:
        say = self.say
        for position, finding in enumerate(findings):
            group = group_label(str(finding.group), say) if finding.group else None
            event = finding.event and self._listed(finding.event.split(", "))
            title = finding.result._title(say)
            yield Heading(title_of(event, group, title))
            if position < _MOST_DRAWN:
                yield from self._charts(finding, title)
            for name, table in finding.shown.items():
                caption = name or ("whole_table" if len(table) > LONG_TABLE else "")
                if len(table):
                    yield frame_table(table, say, caption and say(f"study.{caption}"))
                if not name:
                    notes = [*self._caveats(finding), *finding.result._notes(say)]
                    yield Paragraph(" ".join(notes), "note")

    def _caveats(self, finding: Finding) -> Iterator[str]:
        if finding.kind == "transitions":
            origin = name_label(str(finding.result.origin), self.say)  # type: ignore[attr-defined]
            age = self.cohort.options.start or self.cohort.origin
            yield self.say("study.transitions", state=origin, age=age)
        if finding.kind == "cause-deleted":
            last = finding.result.table.iloc[-1]
            if last["width"] < math.inf:
                yield self.say("estimators.temporary", until=last["age"] + last["width"])

    def _charts(self, finding: Finding, title: str) -> Iterator[Block]:
        name = "-".join(str(part) for part in (finding.kind, finding.event, finding.group) if part)
        draw = partial(self.figures.finding, finding)
        if finding.kind not in MODELS:
            yield Chart(name, f"{title}.", draw)
        elif rows := len(finding.result.table):
            yield Chart(name, self.say("study_caption.forest"), draw, min(1.4 + 0.3 * rows, 40))
        predictions = finding.tables.get("predictions")
        for event, table in () if predictions is None else predictions.groupby("event"):
            if table["time"].nunique() > 1:
                caption = self.say("study_caption.predictions", event=self._listed([event]))
                yield Chart(
                    f"predictions-{event}", caption, partial(self.figures.predictions, table)
                )

    def provenance(self, provenance: Mapping[str, Any]) -> Iterator[Block]:
        say = self.say
        yield from (Paragraph(say("study.command")), Code(provenance["command"]))
        if self.study.scenario:
            yield from (Paragraph(say("study.simulate")), Code(f"cohortsim run {SCENARIO}"))
        tables = ", ".join(f"{name}.csv" for name in self.study.tables)
        yield Items(
            [
                made_with(say, provenance["versions"]),
                say("repeat.tables", tables=tables),
                say("study.record", file=RECORD),
            ]
        )
