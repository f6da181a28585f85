"""Step curves with pointwise intervals, and the results that are made of them."""

from __future__ import annotations

import os
from abc import abstractmethod
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.estimators.inputs import as_level, as_queries, position_of
from cohortsim.estimators.results import Result
from cohortsim.estimators.risk_table import QUERY_SLACK, RiskSet, read_steps
from cohortsim.language import Language
from cohortsim.support.arrays import Floats, Ints

SCALES = ("plain", "log", "log-log")
_BLOCK = 2**16


@dataclass(frozen=True)
class Intervals:
    """Normal intervals on a `scale`, kept between zero and `ceiling`."""

    scale: str
    level: float
    ceiling: float = 1.0

    def __post_init__(self) -> None:
        position_of(self.scale, SCALES if self.ceiling == 1 else SCALES[:2], "ci")
        as_level(self.level)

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
        reach = NormalDist().inv_cdf(0.5 + self.level / 2) * se
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            if self.scale == "plain":
                lower, upper = np.maximum(estimate - reach, 0.0), estimate + reach
            elif self.scale == "log":
                factor = np.exp(reach / estimate)
                lower, upper = estimate / factor, estimate * factor
            else:
                lower, upper = _log_log(estimate, reach)
        certain = se == 0
        np.copyto(lower, estimate, where=certain)
        np.copyto(upper, estimate, where=certain)
        return lower, np.minimum(upper, self.ceiling, out=upper)

    def columns(self, estimate: Floats, se: Floats) -> dict[str, Floats]:
        lower, upper = self.around(estimate, se)
        return {"estimate": estimate, "se": se, "lower": lower, "upper": upper}

    def note(self, variance: str, say: Language) -> str:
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
        when = as_queries(times)
        estimate, se = self._read(self.estimate, self.start, when), self._read(self.se, 0.0, when)
        return pd.DataFrame({"time": when, **self.intervals.columns(estimate, se)})

    def _read(self, values: Floats, start: float, when: Floats) -> Floats:
        return read_steps(self.time, values, start, when)

    def only(self, steps: Ints) -> Curve:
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
    return np.where(outlived & (when > edges[known][-1] * (1 + QUERY_SLACK)), np.nan, read)


@dataclass(frozen=True, eq=False, repr=False)
class CurveResult(Result):
    """A result estimated from one sample's follow-up. `variance` names its formula."""

    _follow: RiskSet
    _intervals: Intervals
    variance: str

    @property
    def table(self) -> pd.DataFrame:
        # pandas copies on write, for as long as `_shared_table` is kept.
        return self._shared_table.copy(deep=False)

    @cached_property
    def _shared_table(self) -> pd.DataFrame:
        return self._tabulate()

    @abstractmethod
    def _tabulate(self) -> pd.DataFrame: ...

    @property
    def left_out(self) -> int:
        """How many rows were left out because their entry equals their exit."""
        return self._follow.left_out

    def at_risk(self, times: ArrayLike) -> Floats:
        """How many have entry < t <= exit. At the very first entry, those who enter then."""
        return self._follow.at_risk(times)

    def interval_note(self, *, lang: str = "en") -> str:
        """The footnote that names the variance, and the level and scale of the intervals."""
        return self._intervals.note(self.variance, Language(lang))

    def _notes(self, say: Language) -> list[str]:
        events = float(self._follow.risk.events.sum())
        return [
            say("estimators.counts", size=self._follow.size, events=events),
            self._intervals.note(self.variance, say),
            *left_out_notes(self.left_out, say),
        ]


def left_out_notes(rows: int, say: Language) -> list[str]:
    return [say("estimators.left_out", rows=rows)] if rows else []
