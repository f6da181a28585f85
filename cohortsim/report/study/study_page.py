"""The report and the terminal summary of `cohortsim estimate`."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.analysis.curves import Wait
from cohortsim.analysis.orders import MOST_ORDERS
from cohortsim.analysis.remarks import reasons_for_gaps
from cohortsim.language import Language
from cohortsim.report.common_text import (
    ORDERS_IN_A_TERMINAL,
    excerpt_step,
    files_written,
    made_with,
)
from cohortsim.report.labels import group_label, name_label
from cohortsim.report.order_table import order_tables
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
    write_page,
)
from cohortsim.report.study.study_figures import Figures
from cohortsim.report.study.study_tables import LONG_TABLE, frame_table, title_of
from cohortsim.report.summary_table import Figure, SummaryTable
from cohortsim.studies.findings import Finding
from cohortsim.studies.fitted_laws import LAW
from cohortsim.studies.options import MODELS
from cohortsim.studies.scenario_writing import state_name
from cohortsim.studies.study import FITTED_SCENARIO, PARITY_SCENARIO, RECORD, SCENARIO, Study
from cohortsim.support.style import MOST_SERIES

_MOST_DRAWN = 24


def write_study_report(
    study: Study, folder: Path, say: Language, provenance: Mapping[str, Any]
) -> None:
    """Write report.html and figures/ into `folder`."""
    view = _StudyView(study, say)
    tests = [finding for finding in study.findings if finding.kind == "test"]
    fits = [finding for finding in study.findings if finding.kind in (*MODELS, LAW)]
    others = [finding for finding in study.findings if finding not in [*tests, *fits]]
    sections: dict[str, list[Block]] = {
        "section.results": [*view.results(MOST_ORDERS), *view.methods(), *view.cautions()],
        "study_section.reading": [view.notes()] if study.notes else [],
        "study_section.events": [*view.events(), *view.period_charts()],
        "life.heading": [*view.life_table()],
        "section.groups": [*view.group_table(), *view.group_charts(), *view.findings(tests)],
        "study_section.more": [*view.findings(others)],
        "study_section.regression": [*view.findings(fits)],
        "section.repeat": [*view.provenance(provenance)],
    }
    titled = [Section(say(key), blocks) for key, blocks in sections.items()]
    write_page(Page(view.title, view.counts(), titled), folder, say)


def study_summary(study: Study, say: Language, folder: Path, *, report: bool) -> Iterator[Block]:
    """Say in the terminal how the file was read, and what was found."""
    view = _StudyView(study, say)
    yield Heading(view.title)
    yield Paragraph(view.counts())
    yield view.notes()
    yield from view.results(ORDERS_IN_A_TERMINAL)
    yield from view.group_table()
    # Long tables, and what is added by group, are in the files and the report.
    for finding in study.findings:
        is_fit = finding.kind in (*MODELS, LAW)
        if finding.group is None:
            for block in view.findings([finding]):
                if not (isinstance(block, Table) and block.folded and not is_fit):
                    yield block
    yield from view.cautions()
    yield from files_written(say, folder, report=report)
    if study.scenario:
        yield Code(say("study.scenario_in", file=str(folder / SCENARIO)))
    if study.by_parity and study.by_parity is not study.scenario:
        yield Code(say("study.parity_in", file=str(folder / PARITY_SCENARIO)))
    if study.of_laws:
        yield Code(say("law_fit.scenario_in", file=str(folder / FITTED_SCENARIO)))


class _StudyView:
    """A study as its reader meets it, in one language. Each method gives a part of the page."""

    def __init__(self, study: Study, say: Language) -> None:
        self.study = study
        say = say.about(study.studied.data.people)
        self.say = say
        self.studied = study.studied
        self.design = study.studied.design
        self.graph = study.studied.graph
        self.title = say("study.title", file=study.name)
        self.figures = Figures(say, in_ages=self.studied.data.in_ages, origin=self.design.origin)
        self.level = self.studied.options.settings.level

    def counts(self) -> str:
        """Count the people and each event. A frequency weight counts as that many."""
        cohort, say, data = self.studied.cohort, self.say, self.studied.data
        weights = None
        if not cohort.has_sampling_weights:
            weights = cohort.weights
        totals = np.bincount(cohort.episodes.event + 1, weights, len(self.graph.events) + 1)[1:]
        events = "; ".join(
            f"{name_label(event, say)}, {say.number(total, ',.0f')}"
            for event, total in zip(self.graph.events, totals, strict=True)
        )
        people = say(f"people.{data.people}")
        return say("study.people_and_events", people=people, size=self.studied.size, events=events)

    def notes(self) -> Items:
        """List how the histories were read, and what was inferred of their design."""
        return Items([self.say.note(note) for note in self.study.notes])

    def cautions(self) -> Iterator[Block]:
        """List what to know before quoting the figures."""
        if self.study.cautions:
            yield Heading(self.say("run.notes"))
            yield from (Paragraph(self.say.note(note), "caution") for note in self.study.cautions)

    @cached_property
    def _summary(self) -> SummaryTable:
        design, graph, estimates = self.design, self.graph, self.study.estimates
        return SummaryTable(
            figures={row: Figure(*found.values[:, 0]) for row, found in estimates.items()},
            reasons=reasons_for_gaps(estimates),
            say=self.say,
            labels={design.states[0]: name_label(state_name(graph, 0), self.say)},
            graph=graph,
            deaths=graph.event_names(design.deaths),
            origin=design.origin,
            horizon=design.horizon,
            event_free_horizon=design.horizon_of(design.closing),
            windows=design.windows,
            biased=graph.event_names(design.dependent),
            survivors_only=bool(design.survivors_of),
            discounted=design.discounted,
            is_complete=design.is_complete,
            in_ages=self.studied.data.in_ages,
            level=self.level,
            until=self.studied.options.until,
        )

    def results(self, most_orders: int) -> Iterator[Block]:
        """Show the measures of all the women, and those by order."""
        yield from self._summary.cohort()
        yield from order_tables(self.study.by_age.get("orders"), self.say, {}, most=most_orders)
        if "order_rates" in self.study.by_age:
            yield Paragraph(self.say("study.order_rates"), "note")
        months = self.studied.options.last_months
        for name, rates in self._period_rates():
            event = title_of(name_label(name, self.say))
            caption = self.say("study.period_rates", event=event, months=months)
            yield frame_table(rates.drop(columns="se"), self.say, caption)

    def _period_rates(self) -> Iterator[tuple[str, pd.DataFrame]]:
        """Give each event's name, and its rates in the months before the interview."""
        if self.studied.options.last_months:
            for name, rates in self.study.statistics[None].period_rates.items():
                yield name, rates.table

    def period_charts(self) -> Iterator[Block]:
        """Draw each event's rates in the months before the interview."""
        values = {"months": self.studied.options.last_months, "level": 100 * self.level}
        for name, rates in list(self._period_rates())[:_MOST_DRAWN]:
            if rates["rate"].notna().any():
                event = title_of(name_label(name, self.say))
                caption = self.say("study_caption.period_rates", event=event, **values)
                yield Chart(f"period_rates-{name}", caption, partial(self.figures.rates, rates))

    def group_table(self) -> list[Block]:
        """Compare the groups on each measure."""
        return self._summary.groups(self._summary.worth_showing)

    def _waits(self, event: str) -> dict[str | None, Wait]:
        """Give an event's curves in all the women and in each group, where anyone is at risk."""
        waits = {group: women.first(event) for group, women in self.study.statistics.items()}
        return {group: wait for group, wait in waits.items() if not wait.nobody_at_risk[0]}

    def _listed(self, events: Sequence[str]) -> str:
        return ", ".join(name_label(event, self.say) for event in events)

    def methods(self) -> Iterator[Block]:
        """Name the variance and the interval of each kind of curve."""
        if wait := self._waits(self.graph.events[0]).get(None):
            curves = {"KM": wait.curves().net, "CIF": wait.curves().crude}
            notes = (
                f"{name}. {curve.interval_note(lang=self.say.code)}"
                for name, curve in curves.items()
            )
            yield Paragraph(" ".join(notes), "note")

    def events(self) -> Iterator[Block]:
        """Draw each event's rates and curves."""
        say, draw = self.say, self.figures
        for number, event in enumerate(self.graph.events[:_MOST_DRAWN]):
            if (wait := self._waits(event).get(None)) is None:
                continue
            rates = self.study.by_age["rates"]
            rates = rates[rates["event"] == event].drop(columns="event")
            if rates["rate"].isna().all():
                continue
            yield Heading(title_of(name_label(event, say)))
            caption = say("study_caption.rates", level=100 * self.level)
            yield Chart(f"rates-{event}", caption, partial(draw.rates, rates))
            if not self.design.hides_net_survival(number):
                caption = say("study_caption.survival")
                yield Chart(f"kaplan_meier-{event}", caption, partial(draw.survival, {None: wait}))
                if (rivals := _rivals(wait)) and not self.design.hides_incidence(number):
                    caption = say("study_caption.crude_and_net", rivals=self._listed(rivals))
                    yield Chart(
                        f"crude_and_net-{event}", caption, partial(draw.crude_and_net, wait)
                    )
            yield frame_table(rates.dropna(subset="rate"), say, say("study.rates"))

    def life_table(self) -> Iterator[Block]:
        """Show the life table: an excerpt if it is long, and then all of it."""
        if (table := self.study.by_age.get("life_table")) is None:
            return
        say, last = self.say, table.iloc[-1]
        closing = self.graph.event_names(self.graph.closing.events)
        yield Paragraph(say("study.life_table", events=self._listed(closing)))
        if last["qx"] < 1 and last["width"] < math.inf:
            yield Paragraph(say("estimators.temporary", until=last["age"] + last["width"]), "note")
        table = table[["age", "mx", "qx", "lx", "dx", "Lx", "Tx", "ex", "ex_lower", "ex_upper"]]
        if len(table) > LONG_TABLE:
            excerpt = table.iloc[:: excerpt_step(len(table), LONG_TABLE)]
            yield frame_table(excerpt, say, say("life.excerpt"))
        yield frame_table(table, say, say("study.whole_table"))

    def group_charts(self) -> Iterator[Block]:
        """Draw each event's curves by group, a few groups to a chart."""
        for number, event in enumerate(self.graph.events[:_MOST_DRAWN]):
            by_group = [(group, wait) for group, wait in self._waits(event).items() if group]
            name = title_of(name_label(event, self.say))
            for first in range(0, len(by_group), MOST_SERIES):
                waits: dict[str | None, Wait] = dict(by_group[first : first + MOST_SERIES])
                if not self.design.hides_net_survival(number):
                    caption = self.say("study_caption.group_survival", event=name)
                    draw = partial(self.figures.survival, waits)
                    yield Chart(f"survival_by_group-{event}", caption, draw)
                if any(map(_rivals, waits.values())) and not self.design.hides_incidence(number):
                    caption = self.say("study_caption.group_incidence", event=name)
                    draw = partial(self.figures.incidence, waits)
                    yield Chart(f"incidence_by_group-{event}", caption, draw)

    def findings(self, findings: Sequence[Finding]) -> Iterator[Block]:
        """Show each finding: its figure, its main table with the notes to it, and its others."""
        say = self.say
        for position, finding in enumerate(findings):
            group = None
            if finding.group:
                group = group_label(finding.group, say)
            event = None
            if finding.domain:
                event = name_label(finding.domain, say)
            if finding.event:
                event = self._listed(finding.event.split(", "))
            title = finding.result.caption(lang=say.code)
            yield Heading(title_of(event, group, title))
            if position < _MOST_DRAWN:
                yield from self._charts(finding, title)
            main = finding.shown[""]
            if len(main):
                yield frame_table(
                    main, say, say("study.whole_table") if len(main) > LONG_TABLE else ""
                )
            notes = [*self._caveats(finding), *finding.result.footnotes(lang=say.code)]
            yield Paragraph(" ".join(notes), "note")
            for name, table in finding.shown.items():
                if name and len(table):
                    yield frame_table(table, say, say(f"study.{name}"))

    def _caveats(self, finding: Finding) -> Iterator[str]:
        if finding.kind == "transitions":
            origin = name_label(str(finding.result.origin), self.say)  # type: ignore[attr-defined]
            age = self.studied.options.start or self.design.origin
            yield self.say("study.transitions", state=origin, age=age)
        if finding.kind == "cause-deleted":
            last = finding.result.table.iloc[-1]
            if last["width"] < math.inf:
                yield self.say("estimators.temporary", until=last["age"] + last["width"])

    def _charts(self, finding: Finding, title: str) -> Iterator[Block]:
        name = "-".join(filter(None, [finding.kind, finding.domain, finding.event, finding.group]))
        draw = partial(self.figures.finding, finding)
        if finding.kind == LAW:
            yield Chart(name, self.say("law_fit.caption"), draw)
        elif finding.kind not in MODELS:
            yield Chart(name, f"{title}.", draw)
        elif rows := len(finding.result.table):
            yield Chart(name, self.say("study_caption.forest"), draw, min(1.4 + 0.3 * rows, 40))
        if "predictions" not in finding.tables:
            return
        for event, table in finding.tables["predictions"].groupby("event"):
            if table["time"].nunique() > 1:
                caption = self.say("study_caption.predictions", event=self._listed([event]))
                draw = partial(self.figures.predictions, table)
                yield Chart(f"predictions-{event}", caption, draw)

    def provenance(self, provenance: Mapping[str, Any]) -> Iterator[Block]:
        """Say how the study was made, and how to simulate its rates."""
        say = self.say
        if provenance["command"]:
            yield Paragraph(say("study.command"))
            yield Code(provenance["command"])
        if self.study.scenario:
            yield Paragraph(say("study.simulate"))
            yield Code(f"cohortsim run {SCENARIO}")
        if self.study.by_parity and self.study.by_parity is not self.study.scenario:
            yield Paragraph(say("study.simulate_parity"))
            yield Code(f"cohortsim run {PARITY_SCENARIO}")
        if self.study.of_laws:
            yield Paragraph(say("law_fit.simulate"))
            yield Code(f"cohortsim run {FITTED_SCENARIO}")
        tables = ", ".join(f"{name}.csv" for name in self.study.tables)
        yield Items(
            [
                made_with(say, provenance["versions"]),
                say("repeat.tables", tables=tables),
                say("study.record", file=RECORD),
            ]
        )


def _rivals(wait: Wait) -> list[str]:
    assert wait.rows is not None
    return wait.rows.competitors
