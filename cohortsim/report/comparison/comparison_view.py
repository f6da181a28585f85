"""A comparison as its reader sees it: with words for its scenarios, measures and factors."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import pandas as pd

from cohortsim.analysis.design import Design
from cohortsim.analysis.measures import SummaryRow
from cohortsim.comparisons.comparison_folder import SIDES, Comparison
from cohortsim.language import Language, Note, people_in
from cohortsim.report.labels import (
    group_label,
    in_language,
    labels_in,
    measure_label,
    name_label,
    sentence_case,
)
from cohortsim.report.summary_table import Figure, SummaryTable

_MINOR_MEASURES = ("net_probability", "share", "years")
_MOST_DECIMALS = 7
_NEGLIGIBLE = 1e-7  # Of a measure.


class ComparisonView:
    """A comparison in one language.

    Attributes:
        sides: The record of each scenario, by its letter.
        figures: Each row of the summary.
    """

    def __init__(self, comparison: Comparison, say: Language) -> None:
        self.comparison = comparison
        self.record = comparison.record
        self.sides: dict[str, Mapping[str, Any]] = {side: self.record[side] for side in SIDES}
        people = {people_in(side["scenario"]) for side in self.sides.values()}
        self.say = say.about(people.pop() if len(people) == 1 else "people")
        self.labels = labels_in(self.sides["B"]["labels"] | self.sides["A"]["labels"], say)
        self.figures: dict[SummaryRow, Any] = {}
        for line in comparison.summary.itertuples():
            if row := SummaryRow.parse(line.measure):
                self.figures[row] = line
        self.designs = {side: Design.from_json(own["design"]) for side, own in self.sides.items()}

    def label(self, name: str) -> str:
        """Label an event or a state."""
        return name_label(name, self.say, self.labels)

    def scenario_name(self, side: str) -> str:
        """Name a scenario by its title or, if that does not tell it from the other, by its file."""
        titles = {
            letter: in_language(own["title"] or "", self.say) for letter, own in self.sides.items()
        }
        source = self.sides[side]["source"]
        if titles[side] and (len(set(titles.values())) > 1 or not source):
            return f"{side}: {titles[side]}"
        if source:
            return f"{side}: {source}"
        return side

    def measure_name(self, row: SummaryRow) -> str:
        """Name a measure in full. If the scenarios word it differently, name it plainly."""
        whole = row._replace(group=None)
        names = {table.name(whole) for table in self._tables.values() if row in table.figures}
        if len(names) == 1:
            name = names.pop()
        else:
            name = measure_label(whole.name, self.say, self.labels)
        if row.group:
            name += f" ({group_label(row.group, self.say, self.labels)})"
        return sentence_case(name)

    def source_name(self, key: str, *, by_age: bool) -> str:
        """Name what a contribution comes from: an event's rates `by_age`, or another factor."""
        if by_age:
            return self.say("factor.rates", name=self.label(key))
        factor = self.record["factors"][key]
        return self.say(f"factor.{factor['kind']}", name=self.label(factor["name"]))

    @cached_property
    def _tables(self) -> dict[str, SummaryTable]:
        """Each scenario's own summary, which knows how to word its measures."""
        tables = {}
        for side, design in self.designs.items():
            measures = set(self.sides[side]["measures"])
            column = side.lower()
            figures = {}
            for row, own in self.figures.items():
                if row.name in measures:
                    estimate, exact = getattr(own, column), getattr(own, f"exact_{column}")
                    figures[row] = Figure(estimate, math.nan, math.nan, math.nan, exact)
            tables[side] = SummaryTable(
                figures=figures,
                reasons={},
                say=self.say,
                labels=self.labels,
                graph=design.graph,
                deaths=design.graph.event_names(design.deaths),
                origin=design.origin,
                horizon=design.horizon,
                windows=design.windows,
                survivors_only=bool(design.survivors_of),
                discounted=design.discounted,
            )
        return tables

    @cached_property
    def worth_showing(self) -> list[SummaryRow]:
        """The rows, by group too, that have some figure and say what no other row does."""
        telling = {row for table in self._tables.values() for row in table.worth_showing}
        rows = []
        for row, own in self.figures.items():
            has_figure = any(map(math.isfinite, (own.a, own.b, own.exact_a, own.exact_b)))
            is_asked_for = row.name in self.record["measures"]
            if is_asked_for or (has_figure and row._replace(group=None) in telling):
                rows.append(row)
        return rows

    @cached_property
    def contributions(self) -> dict[SummaryRow, pd.DataFrame]:
        """The parts of each difference that is worth showing, the main measures first.

        Unless some measures were asked for, those of groups are left to the table on file, and so
        are those to which nothing contributes.
        """
        by_name = dict(list(self.comparison.decomposition.groupby("measure", sort=False)))
        rows = [row for row in self.worth_showing if row.name in by_name]
        parts = {row: self._telling(row, by_name[row.name]) for row in rows}
        if not self.record["measures"]:
            rows = [row for row in rows if row.group is None and len(parts[row])]
            rows.sort(key=lambda row: row.measure.name in _MINOR_MEASURES)
        return {row: parts[row] for row in rows}

    def _telling(self, row: SummaryRow, parts: pd.DataFrame) -> pd.DataFrame:
        """Drop the sources whose contributions are no more than the error of an exact value."""
        sizes = parts["contribution"].abs().groupby(parts["event"]).transform("sum")
        return parts[sizes > _NEGLIGIBLE * abs(self.figures[row].exact_a)]

    def decimals(self, row: SummaryRow, *sizes: float) -> int:
        """Choose digits enough for a measure, and for the first digit of each of some sizes."""
        needed = [math.ceil(-math.log10(abs(size))) for size in sizes if 0 < abs(size) < math.inf]
        return min(max([row.measure.decimals, *needed]), _MOST_DECIMALS)

    def signed(self, value: float, decimals: int) -> str:
        """Write a difference with its sign. One that rounds to zero has none."""
        if round(value, decimals) == 0:
            return self.say.number(0.0, f".{decimals}f")
        return self.say.number(value, f"+.{decimals}f")

    def remarks(self) -> list[str]:
        """List what to know before quoting the figures. What holds for both is said once."""
        sentences = {}
        for side, own in self.sides.items():
            notes = map(Note.from_json, [*own["cautions"], *own["remarks"]])
            texts = [in_language(text, self.say) for text in own["notes"]]
            sentences[side] = [*map(self.say.note, notes), *texts]
        shared = [text for text in sentences["A"] if text in sentences["B"]]
        remarks = [*self.notes_on("compare."), *shared]
        for side, texts in sentences.items():
            remarks += [f"{side}: {text}" for text in texts if text not in shared]
        return remarks

    def notes_on(self, *topics: str) -> list[str]:
        """Give those of the comparison's own notes whose keys start with one of `topics`."""
        notes = map(Note.from_json, self.record["remarks"])
        return [self.say.note(note) for note in notes if note.key.startswith(topics)]
