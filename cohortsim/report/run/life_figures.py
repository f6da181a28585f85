"""Figures of what happened in a run: single lives, the share in each state, competing events."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from cohortsim.language import Language
from cohortsim.report.run.canvas import EXACT, Canvas, canvas, require
from cohortsim.report.run.view import Event, RunView
from cohortsim.runs.run_folder import Run
from cohortsim.support.style import INK, MOST_SERIES, colour

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Matplotlib's markers, for events that move a woman on and for those that end her history.
_MOVING_MARKS = "o^sDvph"
_ENDING_MARKS = "xP*d1+2"


class Stack(NamedTuple):
    """Shares that exclude each other, with a row per age and a column per label."""

    title: str
    estimates: pd.DataFrame
    exact: pd.DataFrame


def life_lines(
    run: Run, ax: Axes | None = None, *, lang: str = "en", domain: str | None = None
) -> Axes:
    """Draw the lives of the first few dozen women, coloured by state, with each event marked.

    Args:
        run: From `run` or `load_run`.
        ax: The matplotlib axes to draw on. By default, those of a new figure.
        lang: The language of the labels, "en" or "es".
        domain: The domain whose states are shown. By default, the scenario's first.

    Returns:
        The axes.

    Raises:
        CohortsimError: If no woman was observed.

    Examples:
        >>> import cohortsim as cs
        >>> birth = {"from": "childless", "to": "mother", "hazard": 0.05}
        >>> events = {"first_birth": birth, "death": {"hazard": 0.02}}
        >>> run = cs.run(cs.build_scenario({"cohort": {"size": 200}, "events": events}), seed=1)
        >>> ax = cs.plots.life_lines(run)
    """
    view = RunView(run, Language(lang))
    lives = run.tables["lives"]
    require(len(lives), "observed woman")
    lives = lives.assign(row=pd.factorize(lives["id"])[0] + 1)
    domain = view.domain(domain)
    with canvas(view, ax, _titled(view, "title.lives", domain), "axis.woman") as sheet:
        for index, (label, names) in enumerate(_pooled(view, view.domains[domain])):
            episodes = lives[lives[domain].astype(str).isin(names)]
            ages = episodes[["entry", "exit"]]
            heights = episodes[["row", "row"]]
            sheet.segments(ages, heights, label, color=colour(index), lw=2, solid_capstyle="butt")
        events = _events_seen_in(view, domain)
        marked = lives[lives["event"].isin(events) | lives["event"].isna()]
        mark_events(sheet, marked["event"], marked["exit"], marked["row"], events)
        women = lives["row"].max()
        sheet.ax.set(ylim=(women + 1, 0), yticks=sorted({1, *range(5, women + 1, 5)}))
        sheet.ax.set_xlim(left=view.model.start_age)
        sheet.ax.grid(False, axis="y")
    return sheet.ax


def states(
    run: Run, ax: Axes | None = None, *, lang: str = "en", domain: str | None = None
) -> Axes:
    """Draw the share of the cohort in each state by age, with the exact shares as lines.

    From a survey of survivors, they are shares of the women who are alive.

    Args:
        run: From `run` or `load_run`.
        ax: The matplotlib axes to draw on. By default, those of a new figure.
        lang: The language of the labels, "en" or "es".
        domain: The domain whose states are shown. By default, the scenario's first.

    Returns:
        The axes.

    Raises:
        CohortsimError: If no woman was observed.

    Examples:
        >>> import cohortsim as cs
        >>> birth = {"from": "childless", "to": "mother", "hazard": 0.05}
        >>> events = {"first_birth": birth, "death": {"hazard": 0.02}}
        >>> run = cs.run(cs.build_scenario({"cohort": {"size": 200}, "events": events}), seed=1)
        >>> ax = cs.plots.states(run)
    """
    view = RunView(run, Language(lang))
    domain = view.domain(domain)
    shares = view.by_state("share", domain)
    exact = view.by_state("exact", domain)
    require(shares.notna().any(axis=None), "observed woman")
    if view.model.survivors_only:  # A survey sees shares of those who are alive.
        exact = exact.div(exact.sum(axis=1), axis=0)
    labels = [view.label(state) for state in view.domains[domain]]
    title = _titled(view, "title.states", domain)
    stack = Stack(title, shares.set_axis(labels, axis=1), exact.set_axis(labels, axis=1))
    return _draw_stack(view, ax, stack, "axis.share")


def _titled(view: RunView, key: str, domain: str) -> str:
    """Write the title `key`, with the name of the domain if the scenario has any."""
    if view.model.domains:
        return f"{view.say(key)}: {view.label(domain)}"
    return view.say(key)


def _events_seen_in(view: RunView, domain: str) -> list[str]:
    """Name the events to mark on a domain's life lines: its own, and those that end a history."""
    events = view.model.events
    return [event.name for event in events if event.ends_history or view.domain_of(event) == domain]


def stacked_incidence(
    run: Run, ax: Axes | None = None, *, lang: str = "en", of: str | None = None
) -> Axes:
    """Draw the cumulative incidences of events that exclude each other, one on top of another.

    Args:
        run: From `run` or `load_run`.
        ax: The matplotlib axes to draw on. By default, those of a new figure.
        lang: The language of the labels, "en" or "es".
        of: "first_event", for the ways out of the starting state, or "ending", for the ways in
            which a history ends. By default, the first of these that the model has.

    Returns:
        The axes.

    Raises:
        CohortsimError: If the model has no such competing events.

    Examples:
        >>> import cohortsim as cs
        >>> birth = {"from": "childless", "to": "mother", "hazard": 0.05}
        >>> events = {"first_birth": birth, "death": {"hazard": 0.02}}
        >>> run = cs.run(cs.build_scenario({"cohort": {"size": 200}, "events": events}), seed=1)
        >>> ax = cs.plots.stacked_incidence(run, of="first_event")
    """
    view = RunView(run, Language(lang))
    found = [stack for kind, stack in stacks_of(view).items() if of in (None, kind)]
    require(found, "competing events" if of is None else f"competing events of the kind '{of}'")
    return _draw_stack(view, ax, found[0], "axis.cumulative_incidence")


def stacks_of(view: RunView) -> dict[str, Stack]:
    """Make the stacks of cumulative incidences that a run has: "first_event" and "ending".

    Only events that exclude each other may be stacked. A birth and a death do not, since a
    mother dies too, but a first birth and a death while childless do.
    """
    stacks = {}
    domain = view.domain(None)
    start, *other_starts = view.starting_shares(domain)
    ways_out = [event for event in view.model.events if _leaves(view, event, start)]
    own = [event for event in ways_out if list(event.moves) == [start]]
    is_left_once = len(view.domains[domain]) > 1 and not (other_starts or _can_return(view, start))
    if is_left_once and len(ways_out) > 1 and own:
        estimates = _first_events(view, own, ways_out, "crude", "share")
        exact = _first_events(view, own, ways_out, "exact", "exact")
        stacks["first_event"] = Stack(_titled(view, "title.first_event", domain), estimates, exact)
    # An ending that is closed to some starting states has a denominator of its own.
    if len(view.endings) > 1 and all(map(view.is_open_to_all, view.endings)):
        estimates = _incidences(view, view.endings, "crude")
        exact = _incidences(view, view.endings, "exact")
        stacks["ending"] = Stack(view.say("title.ending"), estimates, exact)
    return {kind: stack for kind, stack in stacks.items() if _is_drawable(stack.estimates)}


def _leaves(view: RunView, event: Event, state: str) -> bool:
    """Tell whether an event can take a woman out of a state of the first domain."""
    if view.domain_of(event) != view.domain(None):
        return event.ends_history
    return event.moves.get(state, state) != state


def _can_return(view: RunView, state: str) -> bool:
    """Tell whether some event leads to `state` from another."""
    return any(
        target == state and origin != state
        for event in view.model.events
        for origin, target in event.moves.items()
    )


def _is_drawable(layers: pd.DataFrame) -> bool:
    """Tell whether every layer has an estimate somewhere, and some layer rises above zero."""
    return bool(layers.notna().any().all() and (layers > 0).any(axis=None))


def _incidences(view: RunView, events: Sequence[Event], column: str) -> pd.DataFrame:
    """Gather a column of incidence.csv, with a row for each age and a column for each event."""
    curves = [view.rows("incidence", event).set_index("age")[column] for event in events]
    return pd.concat(curves, axis=1).set_axis([view.label(e.name) for e in events], axis=1)


def _first_events(
    view: RunView, own: list[Event], ways_out: list[Event], incidence: str, share: str
) -> pd.DataFrame:
    """Tabulate the cumulative incidence of each way out of the starting state.

    The events that happen only there, `own`, have theirs in the column `incidence`. The other ways
    out make one layer: all who have left, by the column `share` of states.csv, less those.
    """
    table = _incidences(view, own, incidence)
    [start] = own[0].moves
    shared = [event.name for event in ways_out if event not in own]
    if shared:
        staying = view.by_state(share)[start]
        rest = 1 - staying / staying.iloc[0] - table.sum(axis=1, skipna=False)
        label = view.say("legend.while", events=view.listed(shared), state=view.label(start))
        table[label] = rest.clip(lower=0)
    return table


def _draw_stack(view: RunView, ax: Axes | None, stack: Stack, y: str) -> Axes:
    """Draw a stack's estimates as areas, and the top of each exact layer as a line."""
    estimates = stack.estimates.loc[: view.last_age]
    exact = stack.exact.loc[: view.last_age]
    ages = estimates.index
    labels = list(estimates.columns)
    tops = np.cumsum(estimates.to_numpy(float), axis=1)
    exact_tops = np.cumsum(exact.to_numpy(float), axis=1)
    layers = list(enumerate(labels))
    if len(layers) > MOST_SERIES:  # The last colour takes all the layers that are left.
        layers[MOST_SERIES - 1 :] = [(len(labels) - 1, view.say("legend.others"))]
    with canvas(view, ax, stack.title, y) as sheet:
        floor = np.zeros(len(ages))
        for index, (column, label) in enumerate(layers):
            top = tops[:, column]
            area = sheet.ax.fill_between(ages, floor, top, color=colour(index), alpha=0.6, lw=0)
            sheet.add_to_legend(area, label)
            floor = top
        for column, _ in layers:
            sheet.line(ages, exact_tops[:, column], view.say("legend.exact"), **EXACT)
        sheet.ax.margins(x=0)
        sheet.ax.set_ylim(0, 1.03)
    return sheet.ax


def _pooled(view: RunView, names: Sequence[str]) -> list[tuple[str, Sequence[str]]]:
    """Give each name its own label. If they outnumber the colours, pool the last as "others"."""
    pools: list[tuple[str, Sequence[str]]] = [(view.label(name), [name]) for name in names]
    if len(names) > MOST_SERIES:
        last = MOST_SERIES - 1
        pools[last:] = [(view.say("legend.others"), names[last:])]
    return pools


def mark_events(
    sheet: Canvas, events: pd.Series, x: pd.Series, y: pd.Series, among: Sequence[str] = ()
) -> None:
    """Mark what ended each of some episodes, at the point (x, y).

    The marks are shared out `among` some events, or by default among all.
    """
    view = sheet.view
    shown = [view.event(name) for name in among] or view.model.events
    style = {"color": INK, "mfc": "white", "mew": 0.9, "ms": 4, "ls": "", "zorder": 3}
    moving = [event.name for event in shown if not event.ends_history]
    ending = [event.name for event in shown if event.ends_history]
    for kind, marks in ((moving, _MOVING_MARKS), (ending, _ENDING_MARKS)):
        for mark, (label, names) in zip(marks, _pooled(view, kind), strict=False):
            own = events.isin(names)
            sheet.line(x[own], y[own], label, marker=mark, **style)
    censored = events.isna()
    sheet.line(x[censored], y[censored], view.say("legend.censored"), marker="|", **style)
