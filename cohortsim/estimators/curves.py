"""Step curves with pointwise intervals, and the results that are made of them."""

from __future__ import annotations

import os
from abc import abstractmethod
from collections.abc import Hashable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError, choices_for
from cohortsim.estimators.inputs import ROUNDING, as_level, as_queries, position_of
from cohortsim.estimators.plots import Reader, Sketch, plot_sketches
from cohortsim.estimators.results import Result
from cohortsim.estimators.risk_table import RiskSet, read_steps
from cohortsim.estimators.rounding import Rounding
from cohortsim.estimators.survey import SurveyDesign
from cohortsim.language import Language
from cohortsim.support.arrays import Floats, Ints

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SCALES = ("plain", "log", "log-log")
_BLOCK = 2**16


@dataclass(frozen=True)
class Intervals:
    """Normal intervals on a `scale`, kept between zero and `ceiling`.

    Attributes:
        scale: "plain", "log", or (for probabilities only) "log-log".
        level: The confidence level, such as 0.95.
        ceiling: 1 for a probability, and infinity for a hazard or a mean.
    """

    scale: str
    level: float
    ceiling: float = 1.0

    def __post_init__(self) -> None:
        position_of(self.scale, SCALES if self.ceiling == 1 else SCALES[:2], "ci")
        as_level(self.level)

    @property
    def z(self) -> float:
        """How many standard errors an interval reaches on each side."""
        return NormalDist().inv_cdf(0.5 + self.level / 2)

    def around(self, estimate: Floats, se: Floats) -> tuple[Floats, Floats]:
        """The lower and upper limits. Long curves go in blocks that fit the cache, on all cores."""
        if np.ndim(estimate) != 1 or len(estimate) <= 2 * _BLOCK:
            return self._limits(estimate, se)
        limits = np.empty((2, len(estimate)))

        def fill(start: int) -> None:
            block = slice(start, start + _BLOCK)
            limits[0, block], limits[1, block] = self._limits(estimate[block], se[block])

        with ThreadPoolExecutor(os.cpu_count()) as pool:
            list(pool.map(fill, range(0, len(estimate), _BLOCK)))
        return limits[0], limits[1]

    def _limits(self, estimate: Floats, se: Floats) -> tuple[Floats, Floats]:
        reach = self.z * se
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            if self.scale == "plain":
                lower = np.maximum(estimate - reach, 0.0)
                upper = estimate + reach
            elif self.scale == "log":
                factor = np.exp(reach / estimate)
                lower = estimate / factor
                upper = estimate * factor
            else:
                lower, upper = _log_log(estimate, reach)
        certain = se == 0
        np.copyto(lower, estimate, where=certain)
        np.copyto(upper, estimate, where=certain)
        return lower, np.minimum(upper, self.ceiling, out=upper)

    def columns(self, estimate: Floats, se: Floats) -> dict[str, Floats]:
        """The four columns that every table gives an estimate."""
        lower, upper = self.around(estimate, se)
        return {"estimate": estimate, "se": se, "lower": lower, "upper": upper}

    def note(self, variance: str, say: Language) -> str:
        """The footnote on these intervals and the `variance` behind them."""
        return say(
            "estimators.intervals",
            variance=say(f"estimator_variance.{variance}"),
            level=100 * self.level,
            scale=say(f"estimator_scale.{self.scale}"),
        )


def _log_log(estimate: Floats, reach: Floats) -> tuple[Floats, Floats]:
    """Works in place, `reach` included: new arrays cost more than the arithmetic."""
    logs = np.log(estimate)
    reach /= estimate
    reach /= logs
    power = np.exp(reach, out=reach)
    lower = logs / power
    logs *= power
    return np.exp(lower, out=lower), np.exp(logs, out=logs)


@dataclass(frozen=True, eq=False, repr=False)
class Curve:
    """A right-continuous step curve that is `start` before its first time."""

    time: Floats
    estimate: Floats
    se: Floats
    start: float
    intervals: Intervals

    def at(self, times: ArrayLike) -> pd.DataFrame:
        """The curve at `times`: time, estimate, se, lower, upper."""
        when = as_queries(times)
        estimate = self._read(self.estimate, self.start, when)
        se = self._read(self.se, 0.0, when)
        return pd.DataFrame({"time": when, **self.intervals.columns(estimate, se)})

    def _read(self, values: Floats, start: float, when: Floats) -> Floats:
        return read_steps(self.time, values, start, when)

    def only(self, steps: Ints) -> Curve:
        """The same curve, stored at these of its times only."""
        return replace(
            self, time=self.time[steps], estimate=self.estimate[steps], se=self.se[steps]
        )

    def table(self, **counts: Floats) -> pd.DataFrame:
        """A table that shares these arrays: users get a copy of it, never the thing itself."""
        columns = {"time": self.time, **counts, **self.intervals.columns(self.estimate, self.se)}
        return pd.DataFrame(columns, copy=False)


@dataclass(frozen=True, eq=False, repr=False)
class Polyline(Curve):
    """A curve known at the ends of intervals, the first of which begins at `origin`."""

    origin: float
    outlived: bool

    def _read(self, values: Floats, start: float, when: Floats) -> Floats:
        edges = np.append(self.origin, self.time)
        return read_lines(edges, values, start, when, outlived=self.outlived)


def read_lines(
    edges: Floats, values: Floats, start: float, when: Floats, *, outlived: bool
) -> Floats:
    """Straight lines from `start` through the `values` at the later edges.

    Past the last finite edge they are NaN if anyone `outlived` it, and level otherwise.
    """
    known = np.isfinite(edges)
    heights = np.append(start, values)[known]
    read = np.interp(when, edges[known], heights)
    return np.where(outlived & (when > edges[known][-1] * (1 + ROUNDING)), np.nan, read)


@dataclass(frozen=True, eq=False, repr=False)
class PlottedCurves(Result):
    """A result that is drawn as curves over time, with the numbers at risk under them."""

    @property
    def rounding(self) -> Rounding | None:
        """How the ages were taken to be rounded, where that depends on the whole sample."""
        return None

    @abstractmethod
    def sketch(self, say: Language) -> Sketch:
        """What `plot` draws, so that several results can share a figure."""

    def plot(
        self,
        ax: Axes | None = None,
        *,
        lang: str = "en",
        label: str | None = None,
        at_risk: bool | ArrayLike = False,
        censor_marks: bool = False,
    ) -> Axes:
        """Draw the curves, each in the band of its pointwise intervals.

        Args:
            ax: Where to draw. By default, on a new figure.
            lang: "en" or "es".
            label: A name, such as a group's, for the legend and the numbers at risk.
            at_risk: True writes the number at risk under each tick. A list gives the ticks.
            censor_marks: Mark the curves at the times when rows are censored.

        Returns:
            The axes.

        Examples:
            >>> from cohortsim import estimators as est
            >>> fit = est.kaplan_meier([2, 4, 5, 6], [1, 0, 1, 1])
            >>> ax = fit.plot()
        """
        say = Language(lang)
        sketches = [(label, self.sketch(say))]
        return plot_sketches(ax, say, sketches, at_risk=at_risk, censor_marks=censor_marks)


@dataclass(frozen=True, eq=False, repr=False)
class CurveResult(PlottedCurves):
    """A result estimated from one sample's risk set. `variance` names its formula."""

    _risk_set: RiskSet
    _intervals: Intervals
    variance: str

    @property
    def table(self) -> pd.DataFrame:
        # From version 3, pandas copies on write, for as long as `_shared_table` is kept.
        return self._shared_table.copy(deep=pd.__version__.startswith("2."))

    @cached_property
    def _shared_table(self) -> pd.DataFrame:
        return self._tabulate()

    @abstractmethod
    def _tabulate(self) -> pd.DataFrame: ...

    @property
    def left_out(self) -> int:
        """How many rows were left out because their entry equals their exit."""
        return self._risk_set.left_out

    @property
    def rounding(self) -> Rounding | None:
        return self._risk_set.rounding

    @property
    def last_exit(self) -> float:
        """When follow-up ends."""
        return float(self._risk_set.risk.time[-1])

    def at_risk(self, times: ArrayLike) -> Floats:
        """Count the rows at risk: those with entry < t <= exit.

        At the very first entry, it counts those who enter then.

        Args:
            times: The times at which to count.

        Returns:
            The number at risk at each time.

        Examples:
            >>> from cohortsim import estimators as est
            >>> fit = est.kaplan_meier([2, 4, 5, 6], [1, 0, 1, 1])
            >>> fit.at_risk([0, 5]).tolist()
            [4.0, 2.0]
        """
        return self._risk_set.at_risk(times)

    def interval_note(self, *, lang: str = "en") -> str:
        """The footnote that names the variance, and the level and scale of the intervals."""
        return self._intervals.note(self.variance, Language(lang))

    def _sketch_of(self, y: str, curves: dict[Hashable, Reader]) -> Sketch:
        risk_set = self._risk_set
        return Sketch(y, risk_set.risk.time, curves, risk_set.at_risk, risk_set.censoring_times)

    def _notes(self, say: Language) -> list[str]:
        events = float(self._risk_set.risk.events.sum())
        return [
            say("estimators.counts", size=self._risk_set.size, events=events),
            self._intervals.note(self.variance, say),
            *design_notes(self._risk_set.design, say),
            *left_out_notes(self.left_out, say),
        ]


@dataclass(frozen=True, eq=False, repr=False)
class CurvesByCause(CurveResult):
    """A curve for each competing cause.

    `table` has cause, time, at_risk, events and the estimate, wherever that cause occurs.
    """

    _TITLE: ClassVar[str]
    _AXIS: ClassVar[str]

    causes: tuple[Hashable, ...]
    _curves: tuple[Curve, ...]

    def _tabulate(self) -> pd.DataFrame:
        risk, curves = self._risk_set.risk, self._curves
        cells = np.flatnonzero(risk.exits[1:] > 0)
        cause = np.repeat(np.arange(len(curves), dtype=np.int8), [len(c.time) for c in curves])
        estimate = np.concatenate([[], *(curve.estimate for curve in curves)])
        se = np.concatenate([[], *(curve.se for curve in curves)])
        columns = {
            "cause": pd.Categorical.from_codes(cause, self.causes),
            "time": np.concatenate([[], *(curve.time for curve in curves)]),
            "at_risk": risk.at_risk.take(cells, mode="wrap"),
            "events": risk.exits[1:].take(cells),
        }
        return pd.DataFrame(columns | self._intervals.columns(estimate, se), copy=False)

    def at(self, times: ArrayLike, *, cause: Hashable = None) -> pd.DataFrame:
        """Read one cause's curve at some times.

        Args:
            times: The times at which to read it.
            cause: The cause. If there is only one, it need not be named.

        Returns:
            A row for each time, with `time`, `estimate`, `se`, `lower` and `upper`.

        Examples:
            >>> from cohortsim import estimators as est
            >>> fit = est.cumulative_incidence([2, 4, 5, 6], [1, 0, 2, 1])
            >>> fit.at([3, 6], cause=1)["estimate"].round(3).tolist()
            [0.25, 0.625]
        """
        return self._curves[cause_position(cause, self.causes)].at(times)

    def sketch(self, say: Language) -> Sketch:
        curves = zip(self.causes, self._curves, strict=True)
        return self._sketch_of(self._AXIS, {cause: curve.at for cause, curve in curves})

    def _title(self, say: Language) -> str:
        return say(self._TITLE)


def cause_position(cause: Hashable, causes: tuple[Hashable, ...]) -> int:
    """Where `cause` stands among `causes`. None will do if there is only one."""
    if cause is None:
        if len(causes) == 1:
            return 0
        raise CohortsimError(f"Say which cause. {choices_for('', causes)}")
    try:
        return position_of(cause, causes, "cause")
    except CohortsimError as error:
        raise CohortsimError(f"{error} List a cause that never occurs in causes=[...].") from None


def left_out_notes(rows: int, say: Language) -> list[str]:
    """The footnote on rows without time at risk, if there are any."""
    if not rows:
        return []
    return [say("estimators.left_out", rows=rows)]


def design_notes(design: SurveyDesign | None, say: Language) -> list[str]:
    """The footnote on a survey's design, if there is one."""
    if design is None:
        return []
    return [say("estimators.design", clusters=design.clusters, df=design.degrees_of_freedom)]
