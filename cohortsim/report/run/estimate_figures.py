"""What came back: estimates from the histories, over the values that they should recover."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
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

_CRUDE, _NET = ("crude", "lower", "upper"), ("net", "net_lower", "net_upper")
_SURVIVAL = ("survival", "lower", "upper")
_USUAL_RESIDUAL = 1.96
_FEW_EVENTS, _STRAY = 5, 10


def rates(run: Run, ax: Axes | None = None, *, lang: str = "en", event: str | None = None) -> Axes:
    """Occurrence/exposure rates with their 95% intervals, over the rates that went in."""
    view = RunView(run, Language(lang))
    chosen, say = view.event(event), view.say
    require(has_values(view, "rates", chosen, "rate"), f"exposure to '{chosen.name}'")
    ages = ages_of_interest(view, chosen)
    rows = within(view.rows("rates", chosen), ages)
    middle, ends = _middles(rows), rows["age"] + _widths(rows)
    title = titled(view, chosen, "title.rates") + (f", {chosen.symbol}" if chosen.symbol else "")
    with canvas(view, ax, title, "axis.rate") as sheet:
        sheet.ax.set_xlim(ages)
        floor, top = _fit_rate_axis(sheet, chosen, rows)
        edges, inputs = np.c_[rows["age"], ends].ravel(), rows["input"].repeat(2)
        sheet.line(edges, inputs, say("legend.input"), color=INK, lw=0.8, zorder=5)
        seen = rows["rate"] > 0
        dots = {"color": colour(0), "ls": "", "marker": "o", "ms": 2.5 if len(rows) > 60 else 3.5}
        sheet.line(middle, rows["rate"].where(seen), say("legend.recovered"), zorder=4, **dots)
        above = np.where(rows["rate"] > top, top, np.nan)
        sheet.line(
            middle, above, say("legend.above"), **dots | {"marker": "^", "ms": 5}, clip_on=False
        )
        x, y = np.c_[middle, middle], rows[["lower", "upper"]].clip(lower=floor).to_numpy()
        sheet.segments(x[seen], y[seen], color=colour(0), lw=0.9)
        empty = ~seen & (rows["input"] != 0) & (rows["exposure"] > 0)
        label = say("legend.no_events")
        sheet.segments(x[empty], y[empty], label, color=colour(5), lw=0.8, alpha=0.55)
        if has_rate_over_all_women(view, chosen):
            label = say("legend.all_women")
            sheet.line(middle, rows["all_women_rate"], label, color=colour(1), lw=1.2, ls="-.")
        sheet.shade_basis(chosen)
    return sheet.ax


def residuals(
    run: Run, ax: Axes | None = None, *, lang: str = "en", event: str | None = None
) -> Axes:
    """Observed against expected events at each age, as standard normal scores."""
    view = RunView(run, Language(lang))
    chosen = view.event(event)
    rows = view.rows("rates", chosen).dropna(subset="residual")
    require(len(rows), f"expected number of '{chosen.name}'")
    with canvas(view, ax, titled(view, chosen, "title.residuals"), "axis.residual") as sheet:
        dots = {"color": colour(0), "ls": "", "marker": "o", "ms": 3}
        sheet.line(_middles(rows), rows["residual"], view.say("legend.residual"), **dots)
        band = sheet.ax.axhspan(-_USUAL_RESIDUAL, _USUAL_RESIDUAL, color="#E3EEF5", lw=0, zorder=0)
        sheet.name(band, view.say("legend.usual"))
        sheet.ax.axhline(0, color=INK, lw=0.8)
        reach = max(3.5, 1.1 * rows["residual"].abs().max())
        sheet.ax.set_ylim(-reach, reach)
    return sheet.ax


def kaplan_meier(
    run: Run, ax: Axes | None = None, *, lang: str = "en", event: str | None = None
) -> Axes:
    """Kaplan-Meier over the exact net survival, with the numbers at risk."""
    keys = "title.kaplan_meier", "axis.survival"
    with _curves(run, ax, lang, event, "survival", "survival", *keys) as (sheet, chosen, rows):
        view = sheet.view
        sheet.curve(rows, _SURVIVAL, view.say("legend.km"), colour(0), events=view.count(chosen))
        exact = "legend.exp_h" if _is_plain(view, chosen) else "legend.true_net"
        sheet.line(rows["age"], rows["exact"], view.say(exact), **EXACT)
        sheet.ax.set_ylim(0, 1.03)
        _numbers_at_risk(sheet, rows)
    return sheet.ax


def crude_and_net(
    run: Run, ax: Axes | None = None, *, lang: str = "en", event: str | None = None
) -> Axes:
    """The cumulative incidence (crude) beside 1 - Kaplan-Meier (net), each over its exact value."""
    keys = "title.crude_and_net", "axis.probability"
    with _curves(run, ax, lang, event, "incidence", "crude", *keys) as (sheet, chosen, rows):
        say, events = sheet.say, sheet.view.count(chosen)
        sheet.curve(rows, _CRUDE, say("legend.crude"), colour(0), events=events, width=3.2)
        sheet.line(rows["age"], rows["exact"], say("legend.exact_crude"), **EXACT)
        if rows["net"].notna().any():
            sheet.curve(rows, _NET, say("legend.net"), colour(1), events=events, width=1.8)
            sheet.line(
                rows["age"], rows["net_exact"], say("legend.exact_net"), **EXACT | {"ls": ":"}
            )
        else:
            sheet.title = titled(sheet.view, chosen, "title.crude")
        sheet.ax.set_ylim(bottom=0)
    return sheet.ax


def groups(run: Run, ax: Axes | None = None, *, lang: str = "en", event: str | None = None) -> Axes:
    """An event's cumulative incidence in each group; from a survey of survivors, 1 - KM."""
    view = RunView(run, Language(lang))
    chosen = view.event(event)
    columns, exact, title = _CRUDE, "exact", "title.crude_by_group"
    if view.model.survivors_only:
        columns, exact, title = _NET, "net_exact", "title.net_by_group"
    require(has_values(view, "groups", chosen, columns[0]), f"groups for '{chosen.name}'")
    ages, table = ages_of_interest(view, chosen), view.rows("groups", chosen)
    with canvas(view, ax, titled(view, chosen, title), "axis.probability") as sheet:
        parts = [(g, within(rows, ages)) for g, rows in table.groupby("group", sort=False)]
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
    """The true net survival, and its estimate under each assumption about dependence."""
    view, table = RunView(run, Language(lang)), run.tables.get("net_survival", pd.DataFrame())
    require(len(table), "`net_survival`")
    chosen = view.event(table["event"].iloc[0])
    with canvas(view, ax, titled(view, chosen, "title.net"), "axis.survival") as sheet:
        for index, (assumption, rows) in enumerate(table.groupby("assumption", sort=False)):
            label = view.say(f"assuming.{assumption}")
            sheet.curve(rows, _SURVIVAL, label, colour(index), events=view.count(chosen))
        truth = table.drop_duplicates("age")
        sheet.line(truth["age"], truth["exact"], view.say("legend.true_net"), **EXACT)
        sheet.ax.set_ylim(0, 1.03)
    return sheet.ax


def has_values(view: RunView, table: str, event: Event, column: str) -> bool:
    rows = view.rows(table, event)
    return bool(len(rows) and rows[column].notna().any())


def has_rate_over_all_women(view: RunView, event: Event) -> bool:
    """Whether some women who are observed are not at risk."""
    rows = view.rows("rates", event)
    return not np.allclose(rows["exposure"], rows["all_women_exposure"])


@contextmanager
def _curves(
    run: Run,
    ax: Axes | None,
    lang: str,
    event: str | None,
    table: str,
    column: str,
    title: str,
    y: str,
) -> Iterator[tuple[Canvas, Event, pd.DataFrame]]:
    view = RunView(run, Language(lang))
    chosen = view.event(event)
    require(has_values(view, table, chosen, column), f"{table} curve for '{chosen.name}'")
    ages = ages_of_interest(view, chosen)
    with canvas(view, ax, titled(view, chosen, title), y) as sheet:
        sheet.ax.set_xlim(ages)
        yield sheet, chosen, within(view.rows(table, chosen), ages)


def _is_plain(view: RunView, event: Event) -> bool:
    """Whether the exact net survival is the exp(-H) of the one schedule that went in."""
    both = view.rows("survival", event).merge(view.rows("hazards", event), on="age")
    return bool(len(both) and np.allclose(both["exact"], both["survival_y"], atol=1e-6))


def _fit_rate_axis(sheet: Canvas, event: Event, rows: pd.DataFrame) -> tuple[float, float]:
    """Set its limits and return them. An age with next to no exposure must not flatten the rest."""
    if wants_log_scale(event, rows["input"]):
        levels = rows[["input", "rate"]].to_numpy()
        use_log_scale(sheet.ax)
        sheet.y = "axis.log_rate"
        return sheet.ax.set_ylim(levels[levels > 0].min() / 2, 3 * np.nanmax(levels))
    stray = (rows["events"] < _FEW_EVENTS) & (rows["rate"] > _STRAY * rows["input"].max())
    highest = np.nanmax([0, rows["input"].max(), rows["rate"][~stray].max()])
    top = min(max(rows["upper"].max(), highest), 1.5 * highest)
    return sheet.ax.set_ylim(0, 1.05 * top if top > 0 else 1)


def _widths(rows: pd.DataFrame) -> pd.Series:
    """An open interval is drawn a year wide."""
    return rows["width"].where(np.isfinite(rows["width"]), 1.0)


def _middles(rows: pd.DataFrame) -> pd.Series:
    return rows["age"] + _widths(rows) / 2


def _numbers_at_risk(sheet: Canvas, rows: pd.DataFrame) -> None:
    from matplotlib.ticker import MaxNLocator

    (left, right), say = sheet.ax.get_xlim(), sheet.say
    rows = rows[rows["age"].between(left, right)].dropna(subset="at_risk")
    room = 6 if sheet.view.record.size < 10**6 else 4
    round_ages = MaxNLocator(room, steps=[1, 2, 2.5, 5, 10]).tick_values(left, right)
    marked = rows[rows["age"].isin(round_ages)]
    if len(marked) < 2:
        marked = rows.iloc[:: len(rows) // room + 1]
    sheet.ax.set_xticks(marked["age"])

    def write(text: str, x: float, drop: float, unit: str, align: str) -> None:
        place: dict[str, Any] = {"xycoords": (unit, "axes fraction"), "textcoords": "offset points"}
        sheet.ax.annotate(text, (x, 0), (0, -drop), ha=align, va="top", size=8.5, **place)

    write(say("legend.at_risk"), -0.08, 33, "axes fraction", "left")
    for age, women in zip(marked["age"], marked["at_risk"], strict=True):
        write(say.number(women, ",.0f"), age, 45, "data", "center")
    sheet.legend_drop += 26
