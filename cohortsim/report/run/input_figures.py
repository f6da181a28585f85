"""What went in: hazards, their integrals, and how a draw becomes an age."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from cohortsim.language import Language
from cohortsim.report.run.canvas import (
    Canvas,
    ages_of_interest,
    canvas,
    require,
    titled,
    use_log_scale,
    wants_log_scale,
    within,
)
from cohortsim.report.run.view import Event, RunView
from cohortsim.runs.run_folder import Run
from cohortsim.support.arrays import Floats
from cohortsim.support.style import colour

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS_ON_A_CURVE = 200


class Schedule(NamedTuple):
    label: str | None
    rows: pd.DataFrame
    """age, hazard, cumulative. For an event with no age schedule, `age` is the duration."""


def hazard(run: Run, ax: Axes | None = None, *, lang: str = "en", event: str | None = None) -> Axes:
    """An event's hazard as it went in, on a log scale if it looks like mortality."""
    with _input(run, ax, lang, event, "title.hazard", "axis.rate") as (sheet, chosen, schedules):
        for index, (label, rows) in enumerate(sheet.few_of(schedules)):
            style = "steps-post" if _is_piecewise(rows) else "default"
            sheet.line(rows["age"], rows["hazard"], label, color=colour(index), drawstyle=style)
        if wants_log_scale(chosen, pd.concat([rows["hazard"] for _, rows in schedules])):
            use_log_scale(sheet.ax)
            sheet.y = "axis.log_rate"
        else:
            sheet.ax.set_ylim(bottom=0)
    return sheet.ax


def cumulative_hazard(
    run: Run, ax: Axes | None = None, *, lang: str = "en", event: str | None = None
) -> Axes:
    """H, the integral of an event's hazard."""
    keys = "title.cumulative", "axis.cumulative_hazard"
    with _input(run, ax, lang, event, *keys) as (sheet, _, schedules):
        for index, (label, rows) in enumerate(sheet.few_of(schedules)):
            sheet.line(rows["age"], rows["cumulative"], label, color=colour(index))
        sheet.ax.set_ylim(bottom=0)
    return sheet.ax


def survival(
    run: Run, ax: Axes | None = None, *, lang: str = "en", event: str | None = None
) -> Axes:
    """exp(-H): the chance of escaping an event if it were the only one."""
    with _input(run, ax, lang, event, "title.survival", "axis.survival") as (sheet, _, schedules):
        for index, (label, rows) in enumerate(sheet.few_of(schedules)):
            ages = np.linspace(rows["age"].min(), rows["age"].max(), _POINTS_ON_A_CURVE)
            cumulative = np.interp(ages, rows["age"], rows["cumulative"])
            sheet.line(ages, np.exp(-cumulative), label, color=colour(index))
        sheet.ax.set_ylim(0, 1.03)
    return sheet.ax


def inversion(
    run: Run, ax: Axes | None = None, *, lang: str = "en", event: str | None = None
) -> Axes:
    """The first women's draws of -log U, across to H and down to an age."""
    keys = "title.inversion", "axis.budget"
    with _input(run, ax, lang, event, *keys, shaded=False) as (sheet, chosen, schedules):
        (label, rows), say = schedules[0], sheet.say
        if not chosen.has_age_schedule:
            sheet.title = titled(sheet.view, chosen, "title.inversion_to_wait")
        curve = "H" if label is None else f"H ({label})"
        sheet.line(rows["age"], rows["cumulative"], curve, color=colour(0), lw=2.2)
        budgets, ages = np.array(chosen.draws.budgets), _drawn_ages(chosen, rows)
        left, right = sheet.ax.get_xlim()
        met, highest = ages <= right, budgets.max()
        x, y = ages[met], budgets[met]
        paths = np.c_[np.full_like(x, left), x, x], np.c_[y, y, 0 * y]
        sheet.segments(*paths, say("legend.draw"), color=colour(1), lw=1)
        sheet.line(x, 0 * x, color=colour(1), ls="", marker="v", ms=5, clip_on=False, zorder=4)
        missed = np.tile([left, right], ((~met).sum(), 1)), budgets[~met, None].repeat(2, axis=1)
        sheet.segments(*missed, say("legend.missed"), color=colour(6), lw=1, ls=":")
        starts = np.full_like(budgets, left)
        sheet.line(starts, budgets, color=colour(1), ls="", marker="o", ms=4, clip_on=False)
        sheet.ax.set_ylim(0, 1.1 * np.clip(rows["cumulative"].max(), highest, 1.5 * highest))
    return sheet.ax


def duration_factor(
    run: Run, ax: Axes | None = None, *, lang: str = "en", event: str | None = None
) -> Axes:
    """What multiplies an event's age schedule, by time since entering the state."""
    view = RunView(run, Language(lang))
    chosen = view.event(event)
    factors = duration_factors(view, chosen)
    require(factors, f"factor by duration for '{chosen.name}'")
    end = _past(max(years[-1] for _, years, _ in factors))
    title = titled(view, chosen, "title.duration")
    with canvas(view, ax, title, "axis.factor", x="axis.duration") as sheet:
        for index, (label, years, rates) in enumerate(sheet.few_of(factors)):
            steps = [*years, end], [*rates, rates[-1]]
            sheet.line(*steps, label, color=colour(index), drawstyle="steps-post")
        sheet.ax.set(xlim=(0, end), ylim=(0, None))
    return sheet.ax


def duration_factors(view: RunView, event: Event) -> list[tuple[str, list[float], list[float]]]:
    """Where each applies, its years and its factors: the scenario's own, before any `scale`."""
    if not (event.has_age_schedule and event.durations):
        return []
    written, factors = view.record.scenario["events"][event.name], []
    for state in dict.fromkeys(duration.state for duration in event.durations):
        own = written.get("in_state", {}).get(state, {}).get("duration") or written["duration"]
        factors.append((view.listed([state] if state else event.moves), own["years"], own["rates"]))
    return factors


def schedules_of(view: RunView, event: Event) -> list[Schedule]:
    """An event's distinct schedules. There are none if its hazard is zero throughout."""
    if event.has_age_schedule or not event.durations:
        ages = ages_of_interest(view, event)
        keys = ["state", "group"]
        parts = view.rows("hazards", event).astype(dict.fromkeys(keys, object))
        parts = parts.fillna(dict.fromkeys(keys, ""))
        found = [(*key, within(rows, ages)) for key, rows in parts.groupby(keys, sort=False)]
    else:
        end = _past(max(duration.years[-1] for duration in event.durations))
        found = [(d.state, d.group, _by_duration(d.years, d.rates, end)) for d in event.durations]
    if not any((rows["hazard"] > 0).any() for *_, rows in found):
        return []
    in_parts = any(group == "V" for _, group, _ in found)
    alike: dict[bytes, tuple[list[str], pd.DataFrame]] = {}
    for state, group, rows in found:
        names = [view.label(state)] if state else []
        if in_parts:
            names.append(view.say("legend.part_v" if group == "V" else "legend.part_u"))
        names += [view.group(group)] if group and group != "V" else []
        alike.setdefault(rows["hazard"].to_numpy().tobytes(), ([], rows))[0].append(
            ", ".join(names)
        )
    return [
        Schedule(" / ".join(filter(None, names)) or None, rows) for names, rows in alike.values()
    ]


@contextmanager
def _input(
    run: Run,
    ax: Axes | None,
    lang: str,
    event: str | None,
    title: str,
    y: str,
    *,
    shaded: bool = True,
) -> Iterator[tuple[Canvas, Event, list[Schedule]]]:
    view = RunView(run, Language(lang))
    chosen = view.event(event)
    schedules = schedules_of(view, chosen)
    require(schedules, f"hazard above zero for '{chosen.name}'")
    x, limits = "axis.age", ages_of_interest(view, chosen)
    if not chosen.has_age_schedule:
        x, limits = "axis.duration", (0, schedules[0].rows["age"].max())
    with canvas(view, ax, titled(view, chosen, title), y, x=x) as sheet:
        sheet.ax.set_xlim(limits)
        yield sheet, chosen, schedules
        if shaded:
            sheet.shade_basis(chosen)


def _past(last_break: float) -> float:
    """A duration far enough on to show the open interval."""
    return 1.5 * last_break or 10.0


def _by_duration(years: list[float], rates: list[float], end: float) -> pd.DataFrame:
    ages, hazards = np.array([0, *years, end]), np.array([0, *rates, rates[-1]])
    cumulative = np.append(0, np.cumsum(hazards[:-1] * np.diff(ages)))
    table = pd.DataFrame({"age": ages, "hazard": hazards, "cumulative": cumulative})
    return table.drop_duplicates("age", keep="last")


def _is_piecewise(rows: pd.DataFrame) -> bool:
    rises = rows["hazard"].to_numpy()[:-1] * np.diff(rows["age"])
    return bool(np.allclose(rises, np.diff(rows["cumulative"]), rtol=1e-6, atol=1e-12))


def _drawn_ages(event: Event, rows: pd.DataFrame) -> Floats:
    """Infinite where a draw is never reached."""
    if event.has_age_schedule:
        return np.array([np.inf if age is None else age for age in event.draws.ages])
    return np.interp(event.draws.budgets, rows["cumulative"], rows["age"], right=np.inf)
