"""What happened: single lives, the states of all, and the ways out that compete."""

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

_MOVING_MARKS, _ENDING_MARKS = "o^sDvph", "xP*d1+2"


class Stack(NamedTuple):
    """Shares that exclude each other, with a row per age and a column per label."""

    title: str
    estimates: pd.DataFrame
    exact: pd.DataFrame


def life_lines(run: Run, ax: Axes | None = None, *, lang: str = "en") -> Axes:
    """The first few dozen women, coloured by state, with each event marked."""
    view, lives = RunView(run, Language(lang)), run.tables["lives"]
    require(len(lives), "observed woman")
    lives = lives.assign(row=pd.factorize(lives["id"])[0] + 1)
    with canvas(view, ax, view.say("title.lives"), "axis.woman") as sheet:
        for index, (label, names) in enumerate(_pooled(view, view.model.states)):
            stays = lives[lives["state"].isin(names)]
            strokes = stays[["entry", "exit"]], stays[["row", "row"]]
            sheet.segments(*strokes, label, color=colour(index), lw=2, solid_capstyle="butt")
        moving = [event.name for event in view.model.events if not event.ends_history]
        ending = [event.name for event in view.endings]
        for events, marks in ((moving, _MOVING_MARKS), (ending, _ENDING_MARKS)):
            for mark, (label, names) in zip(marks, _pooled(view, events), strict=False):
                _mark(sheet, lives[lives["event"].isin(names)], label, mark)
        _mark(sheet, lives[lives["event"].isna()], view.say("legend.censored"), "|")
        women = lives["row"].max()
        sheet.ax.set(ylim=(women + 1, 0), yticks=sorted({1, *range(5, women + 1, 5)}))
        sheet.ax.set_xlim(left=view.model.start_age)
        sheet.ax.grid(False, axis="y")
    return sheet.ax


def states(run: Run, ax: Axes | None = None, *, lang: str = "en") -> Axes:
    """The share of the cohort in each state by age, under the exact shares."""
    view = RunView(run, Language(lang))
    shares, exact = view.by_state("share"), view.by_state("exact")
    require(shares.notna().any(axis=None), "observed woman")
    if view.model.survivors_only:  # A survey sees shares of those who are alive.
        exact = exact.div(exact.sum(axis=1), axis=0)
    labels = [view.label(state) for state in view.model.states]
    stack = Stack(view.say("title.states"), *(t.set_axis(labels, axis=1) for t in (shares, exact)))
    return _draw_stack(view, ax, stack, "axis.share")


def stacked_incidence(
    run: Run, ax: Axes | None = None, *, lang: str = "en", of: str | None = None
) -> Axes:
    """The cumulative incidences of events that exclude each other, one on top of another.

    `of` is "first_event", the ways out of the first state, or "ending", the ways in which a
    history ends. By default, the first of these that the model has.
    """
    view = RunView(run, Language(lang))
    found = [stack for kind, stack in stacks_of(view).items() if of in (None, kind)]
    require(found, "competing events" if of is None else f"competing events of the kind '{of}'")
    return _draw_stack(view, ax, found[0], "axis.cumulative_incidence")


def stacks_of(view: RunView) -> dict[str, Stack]:
    """Only events that exclude each other may be stacked: a mother's death follows a birth."""
    stacks, start = {}, view.model.states[0]
    ways_out = [e for e in view.model.events if e.moves.get(start, start) != start]
    returns = any(
        to == start != state for event in view.model.events for state, to in event.moves.items()
    )
    own = [event for event in ways_out if list(event.moves) == [start]]
    if len(view.model.states) > 1 and len(ways_out) > 1 and own and not returns:
        tables = (
            _first_events(view, own, ways_out, *columns)
            for columns in (("crude", "share"), ("exact", "exact"))
        )
        stacks["first_event"] = Stack(view.say("title.first_event"), *tables)
    if len(view.endings) > 1:
        tables = (_incidences(view, view.endings, column) for column in ("crude", "exact"))
        stacks["ending"] = Stack(view.say("title.ending"), *tables)
    return {kind: stack for kind, stack in stacks.items() if _is_drawable(stack.estimates)}


def _is_drawable(layers: pd.DataFrame) -> bool:
    return bool(layers.notna().any().all() and (layers > 0).any(axis=None))


def _incidences(view: RunView, events: Sequence[Event], column: str) -> pd.DataFrame:
    curves = [view.rows("incidence", event).set_index("age")[column] for event in events]
    return pd.concat(curves, axis=1).set_axis([view.label(e.name) for e in events], axis=1)


def _first_events(
    view: RunView, own: list[Event], ways_out: list[Event], incidence: str, share: str
) -> pd.DataFrame:
    """Events that other states have too take what is left of those who have gone."""
    table, start = _incidences(view, own, incidence), view.model.states[0]
    if shared := [event.name for event in ways_out if event not in own]:
        staying = view.by_state(share)[start]
        rest = 1 - staying / staying.iloc[0] - table.sum(axis=1, skipna=False)
        label = view.say("legend.while", events=view.listed(shared), state=view.label(start))
        table[label] = rest.clip(lower=0)
    return table


def _draw_stack(view: RunView, ax: Axes | None, stack: Stack, y: str) -> Axes:
    estimates, exact = (table.loc[: view.last_age] for table in stack[1:])
    ages, labels = estimates.index, list(estimates.columns)
    tops, exact_tops = (np.cumsum(table.to_numpy(float), axis=1) for table in (estimates, exact))
    layers = list(enumerate(labels))
    if len(layers) > MOST_SERIES:
        layers[MOST_SERIES - 1 :] = [(len(labels) - 1, view.say("legend.others"))]
    with canvas(view, ax, stack.title, y) as sheet:
        floor = np.zeros(len(ages))
        for index, (column, label) in enumerate(layers):
            top = tops[:, column]
            area = sheet.ax.fill_between(ages, floor, top, color=colour(index), alpha=0.6, lw=0)
            sheet.name(area, label)
            floor = top
        for column, _ in layers:
            sheet.line(ages, exact_tops[:, column], view.say("legend.exact"), **EXACT)
        sheet.ax.margins(x=0)
        sheet.ax.set_ylim(0, 1.03)
    return sheet.ax


def _pooled(view: RunView, names: Sequence[str]) -> list[tuple[str, Sequence[str]]]:
    """Each name under its label; but where they outnumber the colours, the last go together."""
    apart = names if len(names) <= MOST_SERIES else names[: MOST_SERIES - 1]
    pools: list[tuple[str, Sequence[str]]] = [(view.label(name), [name]) for name in apart]
    return pools + [(view.say("legend.others"), names[len(apart) :])] * (len(apart) < len(names))


def _mark(sheet: Canvas, stays: pd.DataFrame, label: str, mark: str) -> None:
    style = {"color": INK, "mfc": "white", "mew": 0.9, "ms": 4, "ls": "", "zorder": 3}
    sheet.line(stays["exit"], stays["row"], label, marker=mark, **style)
