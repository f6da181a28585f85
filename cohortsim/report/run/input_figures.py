"""Figures of what went into a run: hazards, their integrals, and how a draw becomes an age."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError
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
from cohortsim.report.run.model_words import duration_axis
from cohortsim.report.run.view import Duration, Event, RunView
from cohortsim.runs.run_folder import Run
from cohortsim.support.arrays import Floats
from cohortsim.support.style import colour

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS_ON_A_CURVE = 200
_DEPENDENT_PART = "V"  # Under partial independence, the "group" of a hazard's dependent part.


class Schedule(NamedTuple):
    """One of an event's hazard curves, labelled by the states and groups that have it."""

    label: str | None
    rows: pd.DataFrame
    """`age`, `hazard` and `cumulative`. Without an age schedule, `age` is the duration."""


class DurationFactor(NamedTuple):
    """What multiplies a hazard from each of `years` on, labelled by the states where it does."""

    label: str
    years: list[float]
    rates: list[float]
    is_law: bool = False
    """If so, `years` are points on a smooth curve."""


class _Curve(NamedTuple):
    """An event's hazard in one state and group. Either is empty if it makes no difference."""

    state: str | None
    group: str | None
    rows: pd.DataFrame


def hazard(run: Run, ax: Axes | None = None, *, lang: str = "en", event: str | None = None) -> Axes:
    """Draw an event's hazard as the scenario gave it, before hazard ratios and frailty.

    There is a curve for each state or group in which it differs. A hazard that looks like
    mortality is drawn on a log scale.

    Args:
        run: From `run` or `load_run`.
        ax: The matplotlib axes to draw on. By default, those of a new figure.
        lang: The language of the labels, "en" or "es".
        event: The name of the event. By default, the scenario's first.

    Returns:
        The axes.

    Raises:
        CohortsimError: If the event's hazard is zero at every age, or it has a fixed wait.

    Examples:
        >>> import cohortsim as cs
        >>> events = {"death": {"hazard": {"gompertz": {"a": 0.0001, "b": 0.08}}}}
        >>> run = cs.run(cs.build_scenario({"cohort": {"size": 200}, "events": events}), seed=1)
        >>> ax = cs.plots.hazard(run)
        >>> ax.get_yscale()
        'log'
    """
    view = RunView(run, Language(lang))
    chosen = view.event(event)
    schedules = schedules_of(view, chosen)
    title = titled(view, chosen, "title.hazard")
    with _hazard_canvas(view, ax, chosen, schedules, title, "axis.rate") as sheet:
        for index, (label, rows) in enumerate(sheet.few_of(schedules)):
            if _is_piecewise(rows):
                style = "steps-post"
            else:
                style = "default"
            sheet.line(rows["age"], rows["hazard"], label, color=colour(index), drawstyle=style)
        if wants_log_scale(chosen, pd.concat([rows["hazard"] for _, rows in schedules])):
            use_log_scale(sheet.ax)
            sheet.y_key = "axis.log_rate"
        else:
            sheet.ax.set_ylim(bottom=0)
    return sheet.ax


def cumulative_hazard(
    run: Run, ax: Axes | None = None, *, lang: str = "en", event: str | None = None
) -> Axes:
    """Draw H, the integral of the hazard that the scenario gave an event.

    Args:
        run: From `run` or `load_run`.
        ax: The matplotlib axes to draw on. By default, those of a new figure.
        lang: The language of the labels, "en" or "es".
        event: The name of the event. By default, the scenario's first.

    Returns:
        The axes.

    Raises:
        CohortsimError: If the event's hazard is zero at every age, or it has a fixed wait.

    Examples:
        >>> import cohortsim as cs
        >>> events = {"death": {"hazard": {"gompertz": {"a": 0.0001, "b": 0.08}}}}
        >>> run = cs.run(cs.build_scenario({"cohort": {"size": 200}, "events": events}), seed=1)
        >>> ax = cs.plots.cumulative_hazard(run)
    """
    view = RunView(run, Language(lang))
    chosen = view.event(event)
    schedules = schedules_of(view, chosen)
    title = titled(view, chosen, "title.cumulative")
    with _hazard_canvas(view, ax, chosen, schedules, title, "axis.cumulative_hazard") as sheet:
        for index, (label, rows) in enumerate(sheet.few_of(schedules)):
            sheet.line(rows["age"], rows["cumulative"], label, color=colour(index))
        sheet.ax.set_ylim(bottom=0)
    return sheet.ax


def survival(
    run: Run, ax: Axes | None = None, *, lang: str = "en", event: str | None = None
) -> Axes:
    """Draw exp(-H) from the scenario's rates: the chance of escaping an event if it acted alone.

    For the estimate from the histories, see `kaplan_meier`.

    Args:
        run: From `run` or `load_run`.
        ax: The matplotlib axes to draw on. By default, those of a new figure.
        lang: The language of the labels, "en" or "es".
        event: The name of the event. By default, the scenario's first.

    Returns:
        The axes.

    Raises:
        CohortsimError: If the event's hazard is zero at every age, or it has a fixed wait.

    Examples:
        >>> import cohortsim as cs
        >>> events = {"death": {"hazard": {"gompertz": {"a": 0.0001, "b": 0.08}}}}
        >>> run = cs.run(cs.build_scenario({"cohort": {"size": 200}, "events": events}), seed=1)
        >>> ax = cs.plots.survival(run, lang="es")
        >>> ax.get_xlabel()
        'Edad (años)'
    """
    view = RunView(run, Language(lang))
    chosen = view.event(event)
    schedules = schedules_of(view, chosen)
    title = titled(view, chosen, "title.survival")
    with _hazard_canvas(view, ax, chosen, schedules, title, "axis.survival") as sheet:
        for index, (label, rows) in enumerate(sheet.few_of(schedules)):
            ages = np.linspace(rows["age"].min(), rows["age"].max(), _POINTS_ON_A_CURVE)
            cumulative = np.interp(ages, rows["age"], rows["cumulative"])
            sheet.line(ages, np.exp(-cumulative), label, color=colour(index))
        sheet.ax.set_ylim(0, 1.03)
    return sheet.ax


def inversion(
    run: Run, ax: Axes | None = None, *, lang: str = "en", event: str | None = None
) -> Axes:
    """Draw how the first women's random numbers became their ages at an event.

    Each draw of -log U goes across to the cumulative hazard H, and then down to an age.

    Args:
        run: From `run` or `load_run`.
        ax: The matplotlib axes to draw on. By default, those of a new figure.
        lang: The language of the labels, "en" or "es".
        event: The name of the event. By default, the scenario's first.

    Returns:
        The axes.

    Raises:
        CohortsimError: If the event's hazard is zero at every age, or it has a fixed wait.

    Examples:
        >>> import cohortsim as cs
        >>> events = {"death": {"hazard": {"gompertz": {"a": 0.0001, "b": 0.08}}}}
        >>> run = cs.run(cs.build_scenario({"cohort": {"size": 200}, "events": events}), seed=1)
        >>> ax = cs.plots.inversion(run)
    """
    view = RunView(run, Language(lang))
    chosen = view.event(event)
    schedules = schedules_of(view, chosen)
    if chosen.has_age_schedule:
        key = "title.inversion"
    else:
        key = "title.inversion_to_wait"
    title = titled(view, chosen, key)
    with _hazard_canvas(view, ax, chosen, schedules, title, "axis.budget", shaded=False) as sheet:
        label, rows = schedules[0]
        curve = "H" if label is None else f"H ({label})"
        sheet.line(rows["age"], rows["cumulative"], curve, color=colour(0), lw=2.2)
        draws = np.array(chosen.draws.budgets)
        _trace_draws(sheet, draws, _drawn_ages(chosen, rows))
        highest = draws.max()
        sheet.ax.set_ylim(0, 1.1 * np.clip(rows["cumulative"].max(), highest, 1.5 * highest))
    return sheet.ax


def duration_factor(
    run: Run, ax: Axes | None = None, *, lang: str = "en", event: str | None = None
) -> Axes:
    """Draw the factor that multiplies an event's age schedule, by the time on its clock.

    Args:
        run: From `run` or `load_run`.
        ax: The matplotlib axes to draw on. By default, those of a new figure.
        lang: The language of the labels, "en" or "es".
        event: The name of the event. By default, the scenario's first.

    Returns:
        The axes.

    Raises:
        CohortsimError: If the event does not have both an age schedule and a `duration`.

    Examples:
        >>> import cohortsim as cs
        >>> duration = {"years": [0, 1], "rates": [0, 1.5]}
        >>> by_age = {"ages": [15, 45], "rates": [0.1, 0]}
        >>> birth = {"hazard": by_age, "repeats": True, "duration": duration}
        >>> events = {"birth": birth, "death": {"hazard": 0.02}}
        >>> run = cs.run(cs.build_scenario({"cohort": {"size": 200}, "events": events}), seed=1)
        >>> ax = cs.plots.duration_factor(run, event="birth")
    """
    view = RunView(run, Language(lang))
    chosen = view.event(event)
    factors = duration_factors(view, chosen)
    require(factors, f"factor by duration for '{chosen.name}'")
    end = _last_duration(chosen)
    title = titled(view, chosen, "title.duration")
    with canvas(view, ax, title, "axis.factor") as sheet:
        sheet.x_label = duration_axis(view, chosen)
        for index, (label, years, rates, is_law) in enumerate(sheet.few_of(factors)):
            if is_law:
                sheet.line(years, rates, label, color=colour(index))
            else:
                edges = [*years, end]
                heights = [*rates, rates[-1]]
                sheet.line(edges, heights, label, color=colour(index), drawstyle="steps-post")
        sheet.ax.set(xlim=(0, end), ylim=(0, None))
    return sheet.ax


def duration_factors(view: RunView, event: Event) -> list[DurationFactor]:
    """List an event's factors by duration as the scenario wrote them, before any `scale`."""
    if not (event.has_age_schedule and event.durations):
        return []
    factors = []
    for state, duration in {duration.state: duration for duration in event.durations}.items():
        label = view.listed([state] if state else event.moves)
        if not state and view.model.domains and view.happens_in_any_state(event):
            label = view.say("diagram.any_state")
        rates = duration.factors or _factors_as_written(view, event, state)
        factors.append(DurationFactor(label, duration.years, rates, bool(duration.cumulative)))
    return factors


def _factors_as_written(view: RunView, event: Event, state: str | None) -> list[float]:
    """Read the factors by duration from the scenario, for a record of format 1."""
    written = view.record.scenario["events"][event.name]
    in_state = written.get("in_state", {}).get(state, {})
    return list((in_state.get("duration") or written["duration"])["rates"])


def schedules_of(view: RunView, event: Event) -> list[Schedule]:
    """List an event's different schedules. There are none if its hazard is zero throughout."""
    curves = _curves_of(view, event)
    if not any((curve.rows["hazard"] > 0).any() for curve in curves):
        return []
    in_parts = any(curve.group == _DEPENDENT_PART for curve in curves)
    alike: dict[bytes, list[_Curve]] = {}
    for curve in curves:
        alike.setdefault(curve.rows["hazard"].to_numpy().tobytes(), []).append(curve)
    schedules = []
    for same in alike.values():
        labels = [_curve_label(view, curve, in_parts) for curve in same]
        label = " / ".join(filter(None, labels))
        schedules.append(Schedule(label or None, same[0].rows))
    return schedules


def _curves_of(view: RunView, event: Event) -> list[_Curve]:
    """Tabulate an event's hazard in each state and group, by age or else by duration."""
    if event.durations and not event.has_age_schedule:
        end = _last_duration(event)
        return [
            _Curve(duration.state, duration.group, _by_duration(duration, end))
            for duration in event.durations
        ]
    ages = ages_of_interest(view, event)
    table = view.rows("hazards", event).astype({"state": object, "group": object})
    table = table.fillna({"state": "", "group": ""})
    return [
        _Curve(state, group, within(rows, ages))
        for (state, group), rows in table.groupby(["state", "group"], sort=False)
    ]


def _curve_label(view: RunView, curve: _Curve, in_parts: bool) -> str:
    """Label a curve by its state, its part if the hazard is `in_parts`, and its group."""
    words = []
    if curve.state:
        words.append(view.label(curve.state))
    if curve.group == _DEPENDENT_PART:
        words.append(view.say("legend.part_v"))
    else:
        if in_parts:
            words.append(view.say("legend.part_u"))
        if curve.group:
            words.append(view.group(curve.group))
    return ", ".join(words)


@contextmanager
def _hazard_canvas(
    view: RunView,
    ax: Axes | None,
    event: Event,
    schedules: list[Schedule],
    title: str,
    y: str,
    *,
    shaded: bool = True,
) -> Iterator[Canvas]:
    """Yield a canvas for an event's schedules, whose x axis is age or else duration.

    If `shaded`, the ages are then tinted by where their rates came from.
    """
    if event.wait is not None:
        raise CohortsimError(
            f"'{event.name}' comes after a fixed wait, so it has no hazard to draw."
        )
    require(schedules, f"hazard above zero for '{event.name}'")
    if event.has_age_schedule:
        x_label = view.say("axis.age")
        limits = ages_of_interest(view, event)
    else:
        x_label = duration_axis(view, event)
        limits = (0, max(rows["age"].max() for _, rows in schedules))
    with canvas(view, ax, title, y) as sheet:
        sheet.x_label = x_label
        sheet.ax.set_xlim(limits)
        yield sheet
        if shaded:
            sheet.shade_basis(event)


def _trace_draws(sheet: Canvas, draws: Floats, ages: Floats) -> None:
    """Draw each draw's path across to H and down to its age, or right across if H falls short."""
    left, right = sheet.ax.get_xlim()
    reached = ages <= right
    x = ages[reached]
    y = draws[reached]
    corners_x = np.column_stack([np.full_like(x, left), x, x])
    corners_y = np.column_stack([y, y, np.zeros_like(y)])
    sheet.segments(corners_x, corners_y, sheet.say("legend.draw"), color=colour(1), lw=1)
    marks: dict[str, Any] = {"color": colour(1), "ls": "", "clip_on": False}
    sheet.line(x, np.zeros_like(x), marker="v", ms=5, zorder=4, **marks)

    missed = draws[~reached]
    ends_x = np.tile([left, right], (len(missed), 1))
    ends_y = np.column_stack([missed, missed])
    sheet.segments(ends_x, ends_y, sheet.say("legend.missed"), color=colour(6), lw=1, ls=":")
    sheet.line(np.full_like(draws, left), draws, marker="o", ms=4, **marks)


def _last_duration(event: Event) -> float:
    """Choose the longest duration to draw: a law's last point, or well past a table's last step."""
    ends = []
    for duration in event.durations:
        if duration.cumulative:
            ends.append(duration.years[-1])
        else:
            ends.append(1.5 * duration.years[-1])
    return max(ends) or 10.0


def _by_duration(duration: Duration, end: float) -> pd.DataFrame:
    """Tabulate a hazard by duration, and its integral. A table's last step runs up to `end`."""
    if duration.cumulative:
        columns = {"hazard": duration.rates, "cumulative": duration.cumulative}
        return pd.DataFrame({"age": duration.years} | columns)
    ages = np.array([0, *duration.years, end])
    hazards = np.array([0, *duration.rates, duration.rates[-1]])
    cumulative = np.append(0, np.cumsum(hazards[:-1] * np.diff(ages)))
    table = pd.DataFrame({"age": ages, "hazard": hazards, "cumulative": cumulative})
    return table.drop_duplicates("age", keep="last")


def _is_piecewise(rows: pd.DataFrame) -> bool:
    """Tell whether a hazard is constant between the ages of its table."""
    rises = rows["hazard"].to_numpy()[:-1] * np.diff(rows["age"])
    return bool(np.allclose(rises, np.diff(rows["cumulative"]), rtol=1e-6, atol=1e-12))


def _drawn_ages(event: Event, rows: pd.DataFrame) -> Floats:
    """Give the age or duration at which each draw is reached, or infinity if it never is."""
    if event.has_age_schedule:
        return np.array([np.inf if age is None else age for age in event.draws.ages])
    return np.interp(event.draws.budgets, rows["cumulative"], rows["age"], right=np.inf)
