"""A domain as a diagram of states and arrows, so that a slip in a model can be seen.

The states stand in a column. An event that leads to the state just below is an arrow straight
down. Every other event has a row of its own beside each state that it leaves, with its name above
the line, and reaches its target by a lane on the right. So no line ever crosses a word, and the
diagram grows downwards, as a phone needs.

Lengths are in points, and y grows downwards.
"""

from __future__ import annotations

import textwrap
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, cast

from cohortsim.language import Language
from cohortsim.report.figure_files import FIGURE_WIDTH, POINTS_PER_INCH
from cohortsim.report.labels import sentence_case
from cohortsim.report.run import model_words
from cohortsim.report.run.canvas import require
from cohortsim.report.run.view import Event, RunView
from cohortsim.runs.run_folder import Run
from cohortsim.support.style import INK, colour, drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_ARROWS = 60
"""A domain with more is listed in a table instead."""

_WIDTH = FIGURE_WIDTH * POINTS_PER_INCH
_BOX_WIDTH = 104.0
_LABEL_LEFT = _BOX_WIDTH + 12
_LINE_HEIGHT = 12.0
_PADDING = 6.0
_GAP = 12.0  # Between two boxes with no arrow from one to the other.
_LANE_WIDTH = 9.0
_ALL_LANES = 72.0  # More lanes than fit in this stand closer together.
_FONT_SIZE = 9.5
_SMALL_FONT_SIZE = 8.5
_MOST_LINES = 4
_FEW_STATES = 3  # With more, an event that can happen in any state is drawn only once.
_GREY = "#595959"
_TINT = "#DDEFFA"


class Line(NamedTuple):
    """A line of text. A detail is smaller and grey."""

    text: str
    is_detail: bool = False


@dataclass(eq=False)
class Box:
    """A state. The box without one stands for any state."""

    state: str | None
    lines: list[Line]
    is_start: bool = False
    top: float = 0.0
    bottom: float = 0.0


@dataclass(eq=False)
class Arrow:
    """An event, from one or more boxes to another, back to the same one, or out of the history."""

    event: Event
    kind: Literal["down", "lane", "loop", "exit"]
    origins: list[Box]
    target: Box | None = None
    labels: list[tuple[float, list[Line]]] = field(default_factory=list)
    """For each origin, the y at which its label ends, and the label."""
    arrival: float = 0.0
    lane: int = 0

    @property
    def reach(self) -> tuple[float, float]:
        """The top and the bottom of its lane."""
        heights = [self.arrival, *(y for y, _ in self.labels)]
        return min(heights), max(heights)


def diagram(
    run: Run, ax: Axes | None = None, *, lang: str = "en", domain: str | None = None
) -> Axes:
    """Draw a domain's states as boxes, and its events as arrows.

    Starting states are tinted. An event that repeats is a loop, and one that ends the history
    leads to a bar. Under each event's name stands what it depends on besides age. Events that can
    happen in any state are drawn with the first domain.

    Args:
        run: From `run` or `load_run`.
        ax: The matplotlib axes to draw on, to whose size the diagram is scaled. By default,
            those of a new figure of the right size.
        lang: The language of the labels, "en" or "es".
        domain: The name of the domain. By default, the scenario's first or only one.

    Returns:
        The axes.

    Raises:
        CohortsimError: If the diagram would have more than 60 arrows.

    Examples:
        >>> import cohortsim as cs
        >>> birth = {"from": "childless", "to": "mother", "hazard": 0.05}
        >>> events = {"first_birth": birth, "death": {"hazard": 0.02}}
        >>> run = cs.run(cs.build_scenario({"cohort": {"size": 200}, "events": events}), seed=1)
        >>> ax = cs.plots.diagram(run)
    """
    view = RunView(run, Language(lang))
    layout = Layout(view, view.domain(domain))
    require(layout.is_legible, f"diagram of at most {MOST_ARROWS} arrows")
    is_new = ax is None
    with drawing(ax, view.say) as axes:
        if is_new:
            _fit_figure(axes, layout.inches)
        pen = _Pen(axes, layout.height)
        pen.write(0, 0, layout.title, weight="bold")
        for box in layout.boxes:
            pen.box(box)
        for arrow in layout.arrows:
            _draw_arrow(pen, layout, arrow)
    return axes


class Layout:
    """Where each box, arrow and label of a domain's diagram goes."""

    def __init__(self, view: RunView, domain: str) -> None:
        self.view = view
        self.domain = domain
        title = view.say("diagram.title")
        if view.model.domains:
            title = sentence_case(view.label(domain))
        self.title = _wrapped(title, 0.85 * _WIDTH)  # Bold letters are wider.
        self.boxes = [self._box(state) for state in view.domains[domain]]
        self.arrows: list[Arrow] = []
        for event in view.events_of(domain):
            self._add_arrows(event)
        # The labels' width decides the heights, which decide how many lanes can be shared.
        most_lanes = sum(arrow.kind == "lane" for arrow in self.arrows)
        self.first_lane = _WIDTH - min(_LANE_WIDTH * max(most_lanes, 1), _ALL_LANES)
        self.height = self._stack_boxes()
        self.lane_width = min(_LANE_WIDTH, _ALL_LANES / max(self._share_lanes(), 1))

    @property
    def inches(self) -> float:
        """The height of the diagram at its full size."""
        return self.height / POINTS_PER_INCH

    @property
    def is_legible(self) -> bool:
        """Whether the arrows are few enough to follow."""
        return sum(len(arrow.origins) for arrow in self.arrows) <= MOST_ARROWS

    def _box(self, state: str) -> Box:
        view = self.view
        width = _BOX_WIDTH - 2 * _PADDING
        lines = _wrapped(view.label(state), width)
        share = view.starting_shares(self.domain).get(state)
        if share == 1:
            lines += _wrapped(view.say("diagram.start"), width, is_detail=True)
        elif share:
            start = view.say("diagram.start_share", percent=100 * share)
            lines += _wrapped(start, width, is_detail=True)
        return Box(state, lines, is_start=bool(share))

    def _add_arrows(self, event: Event) -> None:
        boxes = {box.state: box for box in self.boxes}
        by_target: dict[Box, list[Box]] = {}
        for state, target in event.moves.items():
            if target not in (None, state):
                by_target.setdefault(boxes[target], []).append(boxes[state])
        for box, origins in by_target.items():
            is_next = self.boxes.index(box) == self.boxes.index(origins[0]) + 1
            if len(origins) == 1 and is_next and not self._arrow_down(origins[0]):
                self.arrows.append(Arrow(event, "down", origins, box))
            else:
                self.arrows.append(Arrow(event, "lane", origins, box))

        staying = [boxes[state] for state, to in event.moves.items() if to in (None, state)]
        states = self.view.domains[self.domain]
        is_crowded = self.view.model.domains or len(states) > _FEW_STATES
        if len(staying) == len(states) and is_crowded:
            staying = [self._any_state()]
        if staying:
            self.arrows.append(Arrow(event, "exit" if event.ends_history else "loop", staying))

    def _any_state(self) -> Box:
        if self.boxes[-1].state is not None:
            lines = _wrapped(self.view.say("diagram.any_state"), _BOX_WIDTH - 2 * _PADDING)
            self.boxes.append(Box(None, lines))
        return self.boxes[-1]

    def _arrow_down(self, box: Box) -> Arrow | None:
        return next((a for a in self.arrows if a.kind == "down" and box in a.origins), None)

    def _stack_boxes(self) -> float:
        """Give each box room for its name and for its arrows' rows. Return the whole height."""
        y = _height_of(self.title) + _PADDING
        for box in self.boxes:
            box.top = y
            for arrow in self.arrows:
                if arrow.kind == "lane" and arrow.target is box:
                    y += _LANE_WIDTH
                    arrow.arrival = y
            for arrow in self.arrows:
                if arrow.kind != "down" and box in arrow.origins:
                    y = self._add_label(arrow, y + _PADDING, self.first_lane - _LABEL_LEFT)
                    if arrow.kind == "loop":
                        y += _LANE_WIDTH
            box.bottom = max(y + _PADDING, box.top + _height_of(box.lines) + 2 * _PADDING)
            y = box.bottom + _GAP
            if down := self._arrow_down(box):
                width = self.first_lane - _BOX_WIDTH / 2 - _PADDING
                y = self._add_label(down, box.bottom + _PADDING, width) + _GAP
        return y

    def _add_label(self, arrow: Arrow, top: float, width: float) -> float:
        """Label an arrow at one more origin, and return the y at which the label ends."""
        lines = _wrapped(self.view.label(arrow.event.name), width - _PADDING)
        if not arrow.labels:
            for detail in model_words.in_brief(self.view, arrow.event):
                lines += _wrapped(detail, width - _PADDING, is_detail=True)
        bottom = top + _height_of(lines)
        arrow.labels.append((bottom, lines))
        return bottom

    def _share_lanes(self) -> int:
        """Put each arrow in the first lane that is free, shortest first. Return the lanes used."""
        arrows = [arrow for arrow in self.arrows if arrow.kind == "lane"]
        placed: list[Arrow] = []
        for arrow in sorted(arrows, key=lambda arrow: arrow.reach[1] - arrow.reach[0]):
            top, bottom = arrow.reach
            taken = {o.lane for o in placed if o.reach[0] <= bottom and top <= o.reach[1]}
            arrow.lane = min(set(range(len(arrows))) - taken)
            placed.append(arrow)
        return len({arrow.lane for arrow in placed})


def _draw_arrow(pen: _Pen, layout: Layout, arrow: Arrow) -> None:
    """Draw an arrow and its labels. Each lane has a colour, so that a line can be followed."""
    if arrow.kind == "down":
        assert arrow.target is not None
        [(bottom, lines)] = arrow.labels
        x = _BOX_WIDTH / 2
        pen.stroke([x, x], [arrow.origins[0].bottom, arrow.target.top - 3], INK, end="v")
        pen.write(x + _PADDING, bottom - _height_of(lines), lines)
        return
    left = _BOX_WIDTH
    right = layout.first_lane + layout.lane_width * arrow.lane
    for bottom, lines in arrow.labels:
        pen.write(_LABEL_LEFT, bottom - _height_of(lines), lines)
        y = bottom + 1
        if arrow.kind == "exit":
            pen.stroke([left, right - 12], [y, y], _GREY, end=">")
            pen.stroke([right - 7, right - 7], [y - 4, y + 4], INK, width=2.5)
        elif arrow.kind == "loop":
            turn = left + 4 * _LANE_WIDTH
            back = y + _LANE_WIDTH - 1
            pen.stroke([left, turn, turn, left + 3], [y, y, back, back], INK, end="<")
        else:
            heights = [y, y, arrow.arrival, arrow.arrival]
            pen.stroke([left, right, right, left + 3], heights, colour(arrow.lane), end="<")


class _Pen:
    """Draws in the layout's points, scaled so that the whole diagram fits the axes."""

    def __init__(self, ax: Axes, height: float) -> None:
        self.ax = ax
        points_per_dot = POINTS_PER_INCH / ax.figure.dpi
        self.scale = points_per_dot * min(ax.bbox.width / _WIDTH, ax.bbox.height / height)
        ax.set(xlim=(-1, _WIDTH), ylim=(height, 0), aspect="equal", anchor="NW")
        ax.set_axis_off()

    def write(self, x: float, top: float, lines: list[Line], **style: Any) -> None:
        for number, (text, is_detail) in enumerate(lines):
            size, shade = _FONT_SIZE, INK
            if is_detail:
                size, shade = _SMALL_FONT_SIZE, _GREY
            baseline = top + (number + 0.75) * _LINE_HEIGHT
            self.ax.text(x, baseline, text, size=size * self.scale, color=shade, **style)

    def box(self, box: Box) -> None:
        from matplotlib.patches import FancyBboxPatch

        height = box.bottom - box.top
        frame = FancyBboxPatch(
            (0, box.top),
            _BOX_WIDTH,
            height,
            boxstyle="round,pad=0,rounding_size=5",
            facecolor=_TINT if box.is_start else "white",
            edgecolor=INK,
            lw=self.scale,
            ls="--" if box.state is None else "-",
        )
        self.ax.add_patch(frame)
        top = box.top + (height - _height_of(box.lines)) / 2
        self.write(_BOX_WIDTH / 2, top, box.lines, ha="center")

    def stroke(
        self, x: list[float], y: list[float], shade: str, *, end: str = "", width: float = 1.1
    ) -> None:
        """Draw a line through some points, with the marker `end` at the last."""
        self.ax.plot(
            x,
            y,
            color=shade,
            lw=width * self.scale,
            marker=end,
            markevery=[-1],
            ms=5 * self.scale,
        )


def _fit_figure(ax: Axes, inches: float) -> None:
    """Give a new figure the size of its diagram."""
    figure = cast("Figure", ax.figure)
    figure.set_layout_engine("none")
    figure.set_size_inches(FIGURE_WIDTH, inches)
    ax.set_position((0, 0, 1, 1))


def _height_of(lines: list[Line]) -> float:
    return _LINE_HEIGHT * len(lines)


def _wrapped(text: str, width: float, *, is_detail: bool = False) -> list[Line]:
    """Break a text into the longest lines that fit a width. A very long one is cut short."""
    size = _SMALL_FONT_SIZE if is_detail else _FONT_SIZE
    for letters in range(int(2.2 * width / size), 1, -1):
        lines = textwrap.wrap(text, letters, max_lines=_MOST_LINES, placeholder="…")
        if all(size * _width_of(line) <= width for line in lines):
            break
    return [Line(line, is_detail) for line in lines]


def _width_of(text: str) -> float:
    """Measure a text at a font size of 1."""
    return sum(map(_letter_width, text))


@cache
def _letter_width(letter: str) -> float:
    """Measure a letter at a font size of 1. One that the font lacks counts as a square."""
    from matplotlib.font_manager import FontProperties, findfont, get_font
    from matplotlib.textpath import text_to_path

    font = FontProperties(family=["DejaVu Sans"], size=1)
    if not get_font(findfont(font)).get_char_index(ord(letter)):
        return 1.0
    # Text is measured by its ink, so the letter stands between two bars.
    with_letter, without = (
        text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]
        for text in (f"|{letter}|", "||")
    )
    return with_letter - without
