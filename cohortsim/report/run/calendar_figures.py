"""Figures in calendar time: the Lexis diagram, a surface of rates, and periods beside cohorts."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError, choices_for
from cohortsim.language import Language
from cohortsim.report.labels import sentence_case
from cohortsim.report.run.calendar_view import CalendarView
from cohortsim.report.run.canvas import EXACT, Canvas, canvas, require, titled, wants_log_scale
from cohortsim.report.run.life_figures import mark_events
from cohortsim.report.run.view import RunView
from cohortsim.runs.run_folder import Run
from cohortsim.support.style import BAND_OPACITY, colour

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEAST_EXPOSURE = 2.0  # Years. The rate of a cell with less would only stretch the colours.
_FEW_YEARS = 6
_TOO_NOISY = 0.12  # A standard error, as a share of its estimate.
_NO_EVENTS = "#D9D9D9"


def lexis(run: Run, ax: Axes | None = None, *, lang: str = "en") -> Axes:
    """Draw a Lexis diagram: the first few dozen lives by date and age, with each event marked.

    Args:
        run: From `run` or `load_run`, with women who are born on different dates.
        ax: The matplotlib axes to draw on. By default, those of a new figure.
        lang: The language of the labels, "en" or "es".

    Returns:
        The axes.

    Raises:
        CohortsimError: If all the women are born on one date.

    Examples:
        >>> import cohortsim as cs
        >>> cohort = {"size": 200, "birth_year": [1950, 1960]}
        >>> keys = {"cohort": cohort, "events": {"death": {"hazard": 0.1}}}
        >>> ax = cs.plots.lexis(cs.run(cs.build_scenario(keys), seed=1))
    """
    view = RunView(run, Language(lang))
    require(CalendarView(view).has_lives, "lives with different dates of birth")
    lives = run.tables["lives"]
    ages = lives[["entry", "exit"]]
    dates = ages.add(lives["birth_year"], axis=0)
    with canvas(view, ax, view.say("by_date.lexis_title"), "axis.age", x="by_date.year") as sheet:
        sheet.segments(dates, ages, color=colour(0), lw=0.8, alpha=0.7)
        mark_events(sheet, lives["event"], dates["exit"], ages["exit"])
        sheet.ax.set_ylim(bottom=view.model.start_age)
    return sheet.ax


def rate_surface(
    run: Run, ax: Axes | None = None, *, lang: str = "en", event: str | None = None
) -> Axes:
    """Draw an event's simulated rate by calendar year and age, in colour.

    The rate is over all women alive, as in lexis.csv.

    Args:
        run: From `run` or `load_run`, with women who are born on different dates.
        ax: The matplotlib axes to draw on. By default, those of a new figure.
        lang: The language of the labels, "en" or "es".
        event: The event's name. By default, the scenario's first.

    Returns:
        The axes.

    Raises:
        CohortsimError: If all the women are born on one date, or the event was hardly seen.

    Examples:
        >>> import cohortsim as cs
        >>> cohort = {"size": 200, "birth_year": [1950, 1960]}
        >>> keys = {"cohort": cohort, "events": {"death": {"hazard": 0.1}}}
        >>> ax = cs.plots.rate_surface(cs.run(cs.build_scenario(keys), seed=1), event="death")
    """
    from matplotlib import colormaps
    from matplotlib.colors import LogNorm, Normalize
    from matplotlib.ticker import FuncFormatter, NullLocator

    view = RunView(run, Language(lang))
    own = view.event(event)
    cells = surface_cells(view, own.name)
    require(len(cells), f"rates of '{own.name}' by age and year")
    years = range(int(cells["year"].min()), int(cells["year"].max()) + 1)
    ages = range(int(cells["age"].min()), int(cells["age"].max()) + 1)
    rates = cells.pivot(index="age", columns="year", values="rate").reindex(ages, columns=years)

    positive = cells["rate"][cells["rate"] > 0]
    lowest, highest = positive.min(), positive.quantile(0.995)
    scale = Normalize(lowest / 1000, highest)
    if wants_log_scale(own, cells.groupby("age")["rate"].mean()):
        scale = LogNorm(lowest, highest)
    title = titled(view, own, "by_date.surface_title")
    with canvas(view, ax, title, "axis.age", x="by_date.year") as sheet:
        image = sheet.ax.imshow(
            rates.mask(rates == 0, lowest / 1e6),  # Just under the scale, even if it is a log.
            cmap=colormaps["viridis"].with_extremes(under=_NO_EVENTS),
            norm=scale,
            origin="lower",
            extent=(years.start, years.stop, ages.start, ages.stop),
            aspect="auto",
            interpolation="none",
        )
        sheet.ax.grid(False)
        bar = sheet.ax.figure.colorbar(
            image,
            cax=sheet.ax.inset_axes((0, -0.3, 1, 0.04)),
            orientation="horizontal",
            format=FuncFormatter(lambda tick, _: view.say.number(tick, ".3g")),
            label=view.say("by_date.surface_scale"),
        )
        assert bar.solids
        bar.solids.set_edgecolor("face")  # Or seams show between its colours.
        bar.ax.xaxis.set_minor_locator(NullLocator())
    return sheet.ax


def surface_cells(view: RunView, event: str) -> pd.DataFrame:
    """Select the rows of lexis.csv that an event's surface shows. None, if all its rates are 0."""
    cells = view.rows("lexis", view.event(event))
    if len(cells):
        cells = cells[cells["exposure"] >= _LEAST_EXPOSURE]
        if not cells["events"].any():
            return cells.iloc[:0]
    return cells


def period_and_cohort(
    run: Run, ax: Axes | None = None, *, lang: str = "en", measure: str | None = None
) -> Axes:
    """Draw a measure by calendar year, beside its counterpart by cohort and both exact values.

    A cohort's events stand in the year in which it reaches their mean age, and its life expectancy
    in its year of birth. A total rate has its tempo-adjusted rate beside it.

    Args:
        run: From `run` or `load_run`, with women who are born on different dates.
        ax: The matplotlib axes to draw on. By default, those of a new figure.
        lang: The language of the labels, "en" or "es".
        measure: "life_expectancy", "<event>.total_rate" or "<event>.mean_age". By default, the
            first of these that the run has.

    Returns:
        The axes.

    Raises:
        CohortsimError: If the run has that measure neither by year nor by cohort.

    Examples:
        >>> import cohortsim as cs
        >>> birth = {"repeats": True, "hazard": {"ages": [20], "rates": [0.2], "end": 30}}
        >>> cohort = {"size": 2000, "birth_year": [1950, 1970]}
        >>> keys = {"cohort": cohort, "events": {"birth": birth}, "observe": {"until": 30}}
        >>> run = cs.run(cs.build_scenario(keys), seed=1)
        >>> ax = cs.plots.period_and_cohort(run, measure="birth.total_rate")
    """
    view = RunView(run, Language(lang))
    calendar = CalendarView(view)
    pairs = calendar.pairs
    require(pairs, "results by year or by cohort")
    if measure is None:
        measure = next(iter(pairs))
    if measure not in pairs:
        raise CohortsimError(
            f"The run has no '{measure}' by year or by cohort. {choices_for(measure, pairs)}"
        )
    pair = pairs[measure]
    say = view.say
    axes = {"life": "by_date.life_axis", "total_rate": "by_date.total_rate_axis"}
    title = sentence_case(calendar.name(measure, "periods"))
    if pair.kind == "life" and pair.periods.empty:
        title = sentence_case(calendar.name(measure, "cohorts"))
    with canvas(view, ax, title, axes.get(pair.kind, "axis.age"), x="by_date.year") as sheet:
        of_cohorts = say("by_date.cohort_at_mean_age")
        if pair.kind == "life":
            of_cohorts = say("by_date.cohort_at_birth")
        _draw_series(sheet, pair.periods, say("by_date.period"), colour(0))
        _draw_series(sheet, pair.cohorts, of_cohorts, colour(1))
        _draw_adjusted(sheet, pair.adjusted)
        first, last = sheet.ax.dataLim.intervalx
        if last - first < _FEW_YEARS:  # Or a single year would get an axis of two centuries.
            sheet.ax.set_xlim(first - 3, last + 3)
    return sheet.ax


def _draw_adjusted(sheet: Canvas, rows: pd.DataFrame) -> None:
    """Draw the tempo-adjusted rate. If its noise would hide the rest, draw only the exact one."""
    say = sheet.say
    style: dict[str, Any] = {"color": colour(2), "zorder": 1}
    if (rows["se"] < _TOO_NOISY * rows["estimate"]).mean() > 0.9:
        label = say("by_date.adjusted")
        sheet.line(rows["date"], rows["estimate"], label, lw=0.9, marker=".", ms=3, **style)
        sheet.line(rows["date"], rows["exact"], say("legend.exact"), **EXACT)
    else:
        sheet.line(rows["date"], rows["exact"], say("by_date.adjusted_exact"), **EXACT | style)


def _draw_series(sheet: Canvas, rows: pd.DataFrame, label: str, shade: str) -> None:
    """Draw an estimate by date, with its interval as a band or, for a few years, as bars."""
    if rows["estimate"].isna().all():
        return
    dates, lower, upper = rows["date"], rows["lower"], rows["upper"]
    if rows["estimate"].count() <= _FEW_YEARS:
        sheet.line(dates, rows["estimate"], label, color=shade, marker="o", ms=4, ls="")
        sheet.segments(np.column_stack([dates, dates]), rows[["lower", "upper"]], color=shade, lw=1)
    else:
        sheet.line(dates, rows["estimate"], label, color=shade)
        sheet.ax.fill_between(dates, lower, upper, color=shade, alpha=BAND_OPACITY, lw=0)
    marker = "_" if len(rows) == 1 else ""
    sheet.line(dates, rows["exact"], sheet.say("legend.exact"), marker=marker, **EXACT)
