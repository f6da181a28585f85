"""Figures of what came back from a run: its estimates, over the values they should recover."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cohortsim.language import Language
from cohortsim.report.run.canvas import (
    EXACT,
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
from cohortsim.support.style import INK, MOST_BANDS, colour

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The columns of an estimate and its limits.
_CRUDE = ("crude", "lower", "upper")
_NET = ("net", "net_lower", "net_upper")
_SURVIVAL = ("survival", "lower", "upper")

_USUAL_RESIDUAL = 1.96
# A rate is a stray if it rests on so few events, and is so many times the highest input.
_FEW_EVENTS = 5
_STRAY = 10


def rates(run: Run, ax: Axes | None = None, *, lang: str = "en", event: str | None = None) -> Axes:
    """Draw an event's occurrence/exposure rates by age, over the rates that went in.

    Each has its 95% interval. If some women are not at risk, the rate over all women is drawn too.

    Args:
        run: From `run` or `load_run`.
        ax: The matplotlib axes to draw on. By default, those of a new figure.
        lang: The language of the labels, "en" or "es".
        event: The name of the event. By default, the scenario's first.

    Returns:
        The axes.

    Raises:
        CohortsimError: If no woman was observed at risk of the event.

    Examples:
        >>> import cohortsim as cs
        >>> birth = {"from": "childless", "to": "mother", "hazard": 0.05}
        >>> events = {"first_birth": birth, "death": {"hazard": 0.02}}
        >>> run = cs.run(cs.build_scenario({"cohort": {"size": 200}, "events": events}), seed=1)
        >>> ax = cs.plots.rates(run, event="first_birth")
    """
    view = RunView(run, Language(lang))
    chosen = view.event(event)
    require(has_values(view, "rates", chosen, "rate"), f"exposure to '{chosen.name}'")
    ages = ages_of_interest(view, chosen)
    rows = within(view.rows("rates", chosen), ages)
    title = titled(view, chosen, "title.rates")
    if chosen.symbol:
        title += f", {chosen.symbol}"
    with canvas(view, ax, title, "axis.rate") as sheet:
        sheet.ax.set_xlim(ages)
        floor, top = _fit_rate_axis(sheet, chosen, rows)
        edges = np.column_stack([rows["age"], rows["age"] + _widths(rows)]).ravel()
        inputs = rows["input"].repeat(2)
        sheet.line(edges, inputs, view.say("legend.input"), color=INK, lw=0.8, zorder=5)
        _rate_points(sheet, rows, top)
        _rate_intervals(sheet, rows, floor)
        if has_rate_over_all_women(view, chosen):
            label = view.say("legend.all_women")
            overall = rows["all_women_rate"]
            sheet.line(_middles(rows), overall, label, color=colour(1), lw=1.2, ls="-.")
        sheet.shade_basis(chosen)
    return sheet.ax


def residuals(
    run: Run, ax: Axes | None = None, *, lang: str = "en", event: str | None = None
) -> Axes:
    """Draw observed against expected events at each age, as standard normal scores.

    If the histories follow the scenario, about 95% of them lie in the shaded band.

    Args:
        run: From `run` or `load_run`.
        ax: The matplotlib axes to draw on. By default, those of a new figure.
        lang: The language of the labels, "en" or "es".
        event: The name of the event. By default, the scenario's first.

    Returns:
        The axes.

    Raises:
        CohortsimError: If the run has no expected numbers of the event.

    Examples:
        >>> import cohortsim as cs
        >>> events = {"death": {"hazard": {"gompertz": {"a": 0.0001, "b": 0.08}}}}
        >>> run = cs.run(cs.build_scenario({"cohort": {"size": 200}, "events": events}), seed=1)
        >>> ax = cs.plots.residuals(run)
    """
    view = RunView(run, Language(lang))
    chosen = view.event(event)
    rows = view.rows("rates", chosen).dropna(subset="residual")
    require(len(rows), f"expected number of '{chosen.name}'")
    with canvas(view, ax, titled(view, chosen, "title.residuals"), "axis.residual") as sheet:
        dots = {"color": colour(0), "ls": "", "marker": "o", "ms": 3}
        sheet.line(_middles(rows), rows["residual"], view.say("legend.residual"), **dots)
        band = sheet.ax.axhspan(-_USUAL_RESIDUAL, _USUAL_RESIDUAL, color="#E3EEF5", lw=0, zorder=0)
        sheet.add_to_legend(band, view.say("legend.usual"))
        sheet.ax.axhline(0, color=INK, lw=0.8)
        reach = max(3.5, 1.1 * rows["residual"].abs().max())
        sheet.ax.set_ylim(-reach, reach)
    return sheet.ax


def kaplan_meier(
    run: Run, ax: Axes | None = None, *, lang: str = "en", event: str | None = None
) -> Axes:
    """Draw an event's Kaplan-Meier curve over its exact net survival.

    The curve has its 95% interval, and the numbers at risk stand under the axis.

    Args:
        run: From `run` or `load_run`.
        ax: The matplotlib axes to draw on. By default, those of a new figure.
        lang: The language of the labels, "en" or "es".
        event: The name of the event. By default, the scenario's first.

    Returns:
        The axes.

    Raises:
        CohortsimError: If the run has no survival curve for the event.

    Examples:
        >>> import cohortsim as cs
        >>> events = {"death": {"hazard": {"gompertz": {"a": 0.0001, "b": 0.08}}}}
        >>> run = cs.run(cs.build_scenario({"cohort": {"size": 200}, "events": events}), seed=1)
        >>> ax = cs.plots.kaplan_meier(run)
        >>> ax.figure.savefig("survival.svg")
    """
    view = RunView(run, Language(lang))
    chosen = view.event(event)
    rows = _curve_rows(view, "survival", chosen, "survival")
    with canvas(view, ax, titled(view, chosen, "title.kaplan_meier"), "axis.survival") as sheet:
        sheet.ax.set_xlim(ages_of_interest(view, chosen))
        sheet.curve(rows, _SURVIVAL, view.say("legend.km"), colour(0), events=view.count(chosen))
        if _is_plain(view, chosen):
            exact = "legend.exp_h"
        else:
            exact = "legend.true_net"
        sheet.line(rows["age"], rows["exact"], view.say(exact), **EXACT)
        sheet.ax.set_ylim(0, 1.03)
        _numbers_at_risk(sheet, rows)
    return sheet.ax


def crude_and_net(
    run: Run, ax: Axes | None = None, *, lang: str = "en", event: str | None = None
) -> Axes:
    """Draw an event's crude and net probability by age, each over its exact value.

    The crude probability is the cumulative incidence, with competing events at work. The net one
    is 1 - Kaplan-Meier, which treats them as censoring. It is left out if the run has none.

    Args:
        run: From `run` or `load_run`.
        ax: The matplotlib axes to draw on. By default, those of a new figure.
        lang: The language of the labels, "en" or "es".
        event: The name of the event. By default, the scenario's first.

    Returns:
        The axes.

    Raises:
        CohortsimError: If the run has no cumulative incidence for the event.

    Examples:
        >>> import cohortsim as cs
        >>> birth = {"from": "childless", "to": "mother", "hazard": 0.05}
        >>> events = {"first_birth": birth, "death": {"hazard": 0.02}}
        >>> run = cs.run(cs.build_scenario({"cohort": {"size": 200}, "events": events}), seed=1)
        >>> ax = cs.plots.crude_and_net(run, event="first_birth")
    """
    view = RunView(run, Language(lang))
    say = view.say
    chosen = view.event(event)
    events = view.count(chosen)
    rows = _curve_rows(view, "incidence", chosen, "crude")
    has_net = rows["net"].notna().any()
    title = titled(view, chosen, "title.crude_and_net" if has_net else "title.crude")
    with canvas(view, ax, title, "axis.probability") as sheet:
        sheet.ax.set_xlim(ages_of_interest(view, chosen))
        sheet.curve(rows, _CRUDE, say("legend.crude"), colour(0), events=events, width=3.2)
        sheet.line(rows["age"], rows["exact"], say("legend.exact_crude"), **EXACT)
        if has_net:
            sheet.curve(rows, _NET, say("legend.net"), colour(1), events=events, width=1.8)
            dotted = EXACT | {"ls": ":"}
            sheet.line(rows["age"], rows["net_exact"], say("legend.exact_net"), **dotted)
        sheet.ax.set_ylim(bottom=0)
    return sheet.ax


def groups(run: Run, ax: Axes | None = None, *, lang: str = "en", event: str | None = None) -> Axes:
    """Draw an event's cumulative incidence in each group, over its exact values.

    The groups are those of the scenario's `by`. From a survey of survivors, which has no
    cumulative incidence, the curves are 1 - Kaplan-Meier.

    Args:
        run: From `run` or `load_run`.
        ax: The matplotlib axes to draw on. By default, those of a new figure.
        lang: The language of the labels, "en" or "es".
        event: The name of the event. By default, the scenario's first.

    Returns:
        The axes.

    Raises:
        CohortsimError: If the run has no groups.

    Examples:
        >>> import cohortsim as cs
        >>> keys = {
        ...     "cohort": {"size": 200},
        ...     "covariates": {"smoker": {"bernoulli": 0.3}},
        ...     "by": ["smoker"],
        ...     "events": {"death": {"hazard": 0.02, "ratios": {"smoker": 2}}},
        ... }
        >>> run = cs.run(cs.build_scenario(keys), seed=1)
        >>> ax = cs.plots.groups(run)
    """
    view = RunView(run, Language(lang))
    chosen = view.event(event)
    if view.model.survivors_only:
        columns = _NET
        exact = "net_exact"
        title = "title.net_by_group"
    else:
        columns = _CRUDE
        exact = "exact"
        title = "title.crude_by_group"
    require(has_values(view, "groups", chosen, columns[0]), f"groups for '{chosen.name}'")
    ages = ages_of_interest(view, chosen)
    groups_drawn = [
        (group, rows)
        for group, rows in view.rows("groups", chosen).groupby("group", sort=False)
        if rows[[columns[0], exact]].notna().any(axis=None)
    ]
    with canvas(view, ax, titled(view, chosen, title), "axis.probability") as sheet:
        parts = [(group, within(rows, ages)) for group, rows in groups_drawn]
        events = view.count(chosen) // len(parts)
        for index, (group, rows) in enumerate(sheet.few_of(parts)):
            if len(parts) <= MOST_BANDS:
                sheet.curve(rows, columns, view.group(group), colour(index), events=events)
            else:
                sheet.line(rows["age"], rows[columns[0]], view.group(group), color=colour(index))
        for _, rows in sheet.few_of(parts):
            sheet.line(rows["age"], rows[exact], view.say("legend.exact"), **EXACT)
        sheet.ax.set(xlim=ages, ylim=(0, None))
    return sheet.ax


def net_survival(run: Run, ax: Axes | None = None, *, lang: str = "en") -> Axes:
    """Draw the true net survival, and its estimate under each assumption about dependence.

    The event is the one that the scenario names under `net_survival`.

    Args:
        run: From `run` or `load_run`.
        ax: The matplotlib axes to draw on. By default, those of a new figure.
        lang: The language of the labels, "en" or "es".

    Returns:
        The axes.

    Raises:
        CohortsimError: If the scenario has no `net_survival`.

    Examples:
        >>> import cohortsim as cs
        >>> keys = {
        ...     "cohort": {"size": 200},
        ...     "events": {"cancer": {"hazard": 0.1}, "stroke": {"hazard": 0.05}},
        ...     "copula": {"family": "clayton", "tau": 0.5, "events": ["cancer", "stroke"]},
        ...     "net_survival": {"of": "cancer"},
        ...     "observe": {"until": 15},
        ... }
        >>> run = cs.run(cs.build_scenario(keys), seed=1)
        >>> ax = cs.plots.net_survival(run)
    """
    view = RunView(run, Language(lang))
    table = run.tables.get("net_survival", pd.DataFrame())
    require(len(table), "`net_survival`")
    chosen = view.event(table["event"].iloc[0])
    with canvas(view, ax, titled(view, chosen, "title.net"), "axis.survival") as sheet:
        for index, (assumption, rows) in enumerate(table.groupby("assumption", sort=False)):
            label = view.say(f"assuming.{assumption}")
            sheet.curve(rows, _SURVIVAL, label, colour(index), events=view.count(chosen))
        exact = table.drop_duplicates("age")
        sheet.line(exact["age"], exact["exact"], view.say("legend.true_net"), **EXACT)
        sheet.ax.set_ylim(0, 1.03)
    return sheet.ax


def has_values(view: RunView, table: str, event: Event, column: str) -> bool:
    """Tell whether a column of one of the run's tables has any value for an event."""
    rows = view.rows(table, event)
    return bool(len(rows) and rows[column].notna().any())


def has_rate_over_all_women(view: RunView, event: Event) -> bool:
    """Tell whether some observed women are not at risk, so that the rate over all differs."""
    rows = view.rows("rates", event)
    return not np.allclose(rows["exposure"], rows["all_women_exposure"])


def _curve_rows(view: RunView, table: str, event: Event, column: str) -> pd.DataFrame:
    """Select the rows of an event's curve at the ages to draw, and refuse if it has no values."""
    require(has_values(view, table, event, column), f"{table} curve for '{event.name}'")
    return within(view.rows(table, event), ages_of_interest(view, event))


def _is_plain(view: RunView, event: Event) -> bool:
    """Tell whether the exact net survival is exp(-H) of the one schedule that went in."""
    both = view.rows("survival", event).merge(view.rows("hazards", event), on="age")
    return bool(len(both) and np.allclose(both["exact"], both["survival_y"], atol=1e-6))


def _fit_rate_axis(sheet: Canvas, event: Event, rows: pd.DataFrame) -> tuple[float, float]:
    """Set the scale and the limits of the y axis, and return the limits.

    A wild rate at an age with next to no exposure is left above the top, lest it flatten the rest.
    """
    if wants_log_scale(event, rows["input"]):
        levels = rows[["input", "rate"]].to_numpy()
        use_log_scale(sheet.ax)
        sheet.y_key = "axis.log_rate"
        return sheet.ax.set_ylim(levels[levels > 0].min() / 2, 3 * np.nanmax(levels))
    stray = (rows["events"] < _FEW_EVENTS) & (rows["rate"] > _STRAY * rows["input"].max())
    highest = np.nanmax([0, rows["input"].max(), rows["rate"][~stray].max()])
    top = min(max(rows["upper"].max(), highest), 1.5 * highest)
    return sheet.ax.set_ylim(0, 1.05 * top if top > 0 else 1)


def _rate_points(sheet: Canvas, rows: pd.DataFrame, top: float) -> None:
    """Draw each rate as a dot, or as an arrowhead at the `top` of the axis if it is higher."""
    ages = _middles(rows)
    rate = rows["rate"]
    style: dict[str, Any] = {"color": colour(0), "ls": ""}
    size = 2.5 if len(rows) > 60 else 3.5
    label = sheet.say("legend.recovered")
    sheet.line(ages, rate.where(rate > 0), label, marker="o", ms=size, zorder=4, **style)
    above = np.where(rate > top, top, np.nan)
    sheet.line(ages, above, sheet.say("legend.above"), marker="^", ms=5, clip_on=False, **style)


def _rate_intervals(sheet: Canvas, rows: pd.DataFrame, floor: float) -> None:
    """Draw each rate's interval down to `floor` at most, and paler at an age with no events."""
    ages = _middles(rows)
    x = np.column_stack([ages, ages])
    y = rows[["lower", "upper"]].clip(lower=floor).to_numpy()
    seen = rows["rate"] > 0
    sheet.segments(x[seen], y[seen], color=colour(0), lw=0.9)
    empty = ~seen & (rows["input"] != 0) & (rows["exposure"] > 0)
    label = sheet.say("legend.no_events")
    sheet.segments(x[empty], y[empty], label, color=colour(5), lw=0.8, alpha=0.55)


def _widths(rows: pd.DataFrame) -> pd.Series:
    """Give the width of each interval of age. An open one is drawn a year wide."""
    return rows["width"].where(np.isfinite(rows["width"]), 1.0)


def _middles(rows: pd.DataFrame) -> pd.Series:
    """Give the middle of each interval of age."""
    return rows["age"] + _widths(rows) / 2


def _numbers_at_risk(sheet: Canvas, rows: pd.DataFrame) -> None:
    """Put the ticks at a few round ages, and write under each how many women are at risk."""
    from matplotlib.ticker import MaxNLocator

    say = sheet.say
    left, right = sheet.ax.get_xlim()
    rows = rows[rows["age"].between(left, right)].dropna(subset="at_risk")
    room = 6 if sheet.view.record.size < 10**6 else 4
    round_ages = MaxNLocator(room, steps=[1, 2, 2.5, 5, 10]).tick_values(left, right)
    marked = rows[rows["age"].isin(round_ages)]
    if len(marked) < 2:
        marked = rows.iloc[:: len(rows) // room + 1]
    sheet.ax.set_xticks(marked["age"])

    def write(text: str, x: float, drop: float, unit: str, align: str) -> None:
        """Write a text `drop` points below the axes, at `x` in matplotlib's coordinates `unit`."""
        place: dict[str, Any] = {"xycoords": (unit, "axes fraction"), "textcoords": "offset points"}
        sheet.ax.annotate(text, (x, 0), (0, -drop), ha=align, va="top", size=8.5, **place)

    write(say("legend.at_risk"), -0.08, 33, "axes fraction", "left")
    for age, women in zip(marked["age"], marked["at_risk"], strict=True):
        write(say.number(women, ",.0f"), age, 45, "data", "center")
    sheet.legend_drop += 26
