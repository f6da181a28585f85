"""A calibration for people: the values found, and how near the model comes to its targets."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from cohortsim.language import Language
from cohortsim.readers.rates.schedule import is_caution
from cohortsim.report.labels import group_label, measure_label, name_label, sentence_case
from cohortsim.report.page import Block, Chart, Heading, Items, Paragraph, Table
from cohortsim.scenario.calibration_keys import (
    RATES,
    Calibrate,
    Found,
    FoundTarget,
    schedule_named,
)
from cohortsim.scenario.checking import checked, under
from cohortsim.scenario.schedules import stored_notes
from cohortsim.support.style import INK, colour, drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS_OPEN = 12
_MOST_CHARTS = 12


def calibration_blocks(
    scenario: Mapping[str, Any], say: Language, labels: Mapping[str, str], *, brief: bool = False
) -> list[Block]:
    """Present the calibration in a stored scenario's keys, if it has one.

    `brief` is for a terminal: it adds a heading, and shows only a schedule's largest residuals.
    """
    if not scenario.get("calibrate"):
        return []
    with under("scenario", "calibrate"):
        calibrate = checked(Calibrate, scenario["calibrate"])
    if calibrate.found is None:
        return []
    blocks = list(_Summary(calibrate, calibrate.found, say, labels, brief).blocks())
    if brief:
        return [Heading(say("calibration.heading")), *blocks]
    return blocks


@dataclass(frozen=True, eq=False)
class _Summary:
    calibrate: Calibrate
    found: Found
    say: Language
    labels: Mapping[str, str]
    brief: bool

    def blocks(self) -> Iterator[Block]:
        say = self.say
        yield Paragraph(say("calibration.fitted" if self.found.is_fit else "calibration.met"))
        yield self._keys()
        measures = [target for target in self.found.targets if target.age is None]
        if measures:
            names = [self._label(target.measure) for target in measures]
            yield self._residuals(measures, names, say("calibration.measure"))
        names = list(dict.fromkeys(t.measure for t in self.found.targets if t.age is not None))
        for position, name in enumerate(names):
            yield from self._schedule(name, is_drawn=position < _MOST_CHARTS)
        if self.found.is_fit:
            yield Paragraph(say("calibration.residual_note"), "note")

    def _keys(self) -> Table:
        say = self.say
        columns = [say("calibration.key"), say("calibration.start"), say("calibration.found")]
        if self.found.women:
            columns.append(say("calibration.mc_se"))
        rows = []
        for each in self.found.keys:
            row = [each.key, say.number(each.start, ".7g")]
            if self.found.women:
                row += [say.number(each.value, ".5g"), say.number(each.mc_se, ".2g")]
            else:
                row.append(say.number(each.value, ".7g"))
            rows.append(row)
        return Table(columns, rows)

    def _label(self, name: str) -> str:
        parts = schedule_named(name)
        if parts is None:
            return sentence_case(measure_label(name, self.say, self.labels))
        subject, kind, group = parts
        label = name_label(subject, self.say, self.labels)
        label += ": " + self.say(f"calibration_schedule.{kind}")
        if group:
            label += f" ({group_label(group, self.say, self.labels)})"
        return sentence_case(label)

    def _schedule(self, name: str, *, is_drawn: bool) -> Iterator[Block]:
        say = self.say
        label = self._label(name)
        points = [target for target in self.found.targets if target.measure == name]
        _, kind, _ = schedule_named(name) or ("", "", None)
        if is_drawn and not self.brief:
            caption = say("calibration.caption", measure=label)
            if any(point.se for point in points):
                caption += " " + say("calibration.with_errors")
            yield Chart(f"calibration-{name}", caption, partial(self._draw, points, kind))
        if self.brief and len(points) > _MOST_ROWS_OPEN:
            shown = _MOST_ROWS_OPEN // 2
            label = say("calibration.largest", measure=label, shown=shown, count=len(points))
            largest = sorted(points, key=lambda p: abs(p.target - p.reached) / (p.se or 1))
            points = sorted(largest[-shown:], key=lambda point: point.age or 0)
        elif self.found.is_fit:
            label = say("calibration.residuals", measure=label)
        ages = [self._ages(point, kind) for point in points]
        yield self._residuals(points, ages, say("calibration.age"), label)
        if name in self.calibrate.targets:
            notes = stored_notes(self.calibrate.targets[name])
            yield Items([say.note(note) for note in notes if not is_caution(note)])

    def _ages(self, point: FoundTarget, kind: str) -> str:
        age = self.say.number(point.age)
        if kind not in RATES:
            return age
        if point.end is None:
            return f"{age}+"
        return f"{age}\N{EN DASH}{self.say.number(point.end)}"

    def _residuals(
        self, targets: Sequence[FoundTarget], names: Sequence[str], first: str, caption: str = ""
    ) -> Table:
        say = self.say
        has_errors = self.found.is_fit and any(target.se for target in targets)
        columns = [first, say("calibration.target"), say("calibration.reached")]
        if self.found.is_fit:
            columns.append(say("calibration.residual"))
        if has_errors:
            columns.append(say("calibration.in_errors"))
        rows = []
        for name, target in zip(names, targets, strict=True):
            size = max(abs(each.target) for each in targets if each.measure == target.measure)
            spec = f"z.{min(max(4 - math.floor(math.log10(size or 1)), 0), 12)}f"
            residual = target.target - target.reached
            row = [name, say.number(target.target, spec), say.number(target.reached, spec)]
            if self.found.is_fit:
                row.append(say.number(residual, spec))
            if has_errors:
                row.append(say.number(residual / (target.se or math.nan), "z.1f"))
            rows.append(row)
        is_folded = bool(caption) and not self.brief and len(rows) > _MOST_ROWS_OPEN
        return Table(columns, rows, caption, folded=is_folded)

    def _draw(self, points: Sequence[FoundTarget], kind: str, ax: Axes) -> None:
        """Draw a schedule's targets as points, and the model as a line. A rate is at mid-age."""
        say = self.say
        ages = [((p.age or 0) + (p.end or p.age or 0)) / 2 for p in points]
        with drawing(ax, say):
            ax.errorbar(
                ages,
                [point.target for point in points],
                [2 * (point.se or 0) for point in points],
                fmt="o",
                markersize=3.5,
                linewidth=0.8,
                color=INK,
                label=say("calibration.target"),
            )
            reached = [point.reached for point in points]
            ax.plot(ages, reached, ".-", color=colour(0), label=say("calibration.reached"))
            ax.set_xlabel(say("axis.age"))
            ax.set_ylabel(sentence_case(say(f"calibration_schedule.{kind}")))
            ax.set_ylim(bottom=0)
            ax.legend()
