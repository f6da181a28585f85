"""A law fitted to events and exposures by age."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError
from cohortsim.estimators import inputs
from cohortsim.estimators.law_fits.law_fit import LawFit, is_drawn
from cohortsim.estimators.law_fits.law_likelihood import Contribution, Terms
from cohortsim.estimators.law_fits.maximising import event_ages, maximise
from cohortsim.estimators.plots import chart, draw_band
from cohortsim.estimators.rates import poisson_rates
from cohortsim.estimators.regression.frames import as_count
from cohortsim.estimators.regression.scenario_file import save_scenario
from cohortsim.hazards.law_base import Law, Range
from cohortsim.hazards.laws import law_named
from cohortsim.language import Language
from cohortsim.support.arrays import Flags, Floats
from cohortsim.support.style import INK, colour

if TYPE_CHECKING:
    from matplotlib.axes import Axes

METHODS = ("life_table", "midpoint")
MOST_INTERVALS = 20_000


def _graded_rule(edges: Floats) -> tuple[Floats, Floats]:
    """The nodes and weights of an eight-point Gauss rule on each panel between `edges`."""
    nodes, weights = np.polynomial.legendre.leggauss(8)
    half_widths = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half_widths * (1 + nodes)).ravel(), (half_widths * weights).ravel()


# Panels are narrow near an interval's start, where survival may fall steeply, as it does at birth.
_CLOSED_RULE = _graded_rule(np.array([0, 1e-6, 1e-4, 1e-3, 0.01, 0.04, 0.15, 0.4, 1]))
_OPEN_RULE = _graded_rule(np.append(0, 2.0 ** np.arange(-16, 24, 0.5)))


def central_rates(law: Law, ages: Floats, widths: Floats) -> Floats:
    """A law's life-table rates m = d / L: its events in each interval, over the years lived."""
    is_open = np.isinf(widths)
    at_start = law._H(ages)

    def years_lived(chosen: Flags, spans: Floats, rule: tuple[Floats, Floats]) -> Floats:
        nodes, weights = rule
        later = law._H(ages[chosen, None] + spans[:, None] * nodes)
        return np.exp(at_start[chosen, None] - later) @ weights * spans

    years = np.empty(len(ages))
    years[~is_open] = years_lived(~is_open, widths[~is_open], _CLOSED_RULE)
    if is_open.any():
        years[is_open] = years_lived(is_open, np.ones(is_open.sum()), _OPEN_RULE)
    return -np.expm1(at_start - law._H(ages + widths)) / years


@dataclass(frozen=True, eq=False, kw_only=True)
class Counts(Terms):
    """Poisson counts of events, whose mean is the exposure times the law's central rate."""

    age: Floats
    width: Floats
    events: Floats
    exposure: Floats

    def rates(self, law: Law) -> Floats:
        """The law's rate in each interval."""
        return central_rates(law, self.age, self.width)

    def expected(self, law: Law) -> Floats:
        return self.exposure * self.rates(law)

    def contribution(self, law: Law, log_ratio: Floats, ratio: Floats) -> Contribution:
        """Measured from a perfect fit, so that large counts lose no digits."""
        expected = ratio * self.expected(law)
        gain = np.where(self.events > 0, self.events * np.log(expected / self.events), 0.0)
        return Contribution(gain + (self.events - expected), self.events - expected)

    def curvature(self, law: Law, ratio: Floats, slope: Floats) -> Floats:
        return self.events - slope


@dataclass(frozen=True, eq=False, kw_only=True)
class MidpointCounts(Counts):
    """The same, with the hazard at the middle of each interval for its rate."""

    def rates(self, law: Law) -> Floats:
        return law._h(self.age + self.width / 2)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CountsFit(LawFit):
    """A law fitted to events and exposures. `LawFit` has its parameters, table and hazard."""

    _counts: Counts

    @property
    def deviance(self) -> float:
        """Twice the log likelihood lost against a rate for each interval.

        If the law holds, it is about `degrees_of_freedom`.
        """
        return max(-2 * self._maximum.point.value, 0.0)

    @property
    def degrees_of_freedom(self) -> int:
        """The intervals with any exposure, less the law's parameters."""
        return len(self._counts) - len(self.parameters)

    @property
    def rates(self) -> pd.DataFrame:
        """age, width, events, exposure, the observed `rate`, and the law's `fitted` rate."""
        counts = self._counts
        with np.errstate(all="ignore"):
            fitted = counts.rates(self.hazard)
        columns = {name: getattr(counts, name) for name in ("age", "width", "events", "exposure")}
        return pd.DataFrame({**columns, "rate": counts.events / counts.exposure, "fitted": fitted})

    def plot(self, ax: Axes | None = None, *, lang: str = "en") -> Axes:
        """Draw the fitted hazard and its band over the observed rates, on a log scale.

        Args:
            ax: The matplotlib axes to draw on. By default, those of a new figure.
            lang: The language of the words, "en" or "es".

        Returns:
            The axes.

        Examples:
            >>> from cohortsim import estimators as est
            >>> fit = est.fit_law("gompertz", [60, 70, 80], [10, 30, 90], [1000, 1000, 1000])
            >>> ax = fit.plot()
        """
        from matplotlib.ticker import LogLocator

        say = Language(lang)
        counts = self._counts
        # An open interval's rate is drawn at about the mean age of its events.
        spans = np.where(np.isinf(counts.width), 2 / self.rates["fitted"], counts.width)
        middles = counts.age + spans / 2
        ages = np.linspace(counts.age.min(), (counts.age + spans).max(), 601)[1:]
        curve = self._band(lambda point: self._coordinates.law_at(point).h(ages))
        seen = counts.events > 0
        observed = poisson_rates(counts.events, counts.exposure, level=self.level)[seen]
        with chart(ax, say, "estimator_axis.rate", x="estimator_axis.age") as axes:
            if not is_drawn(axes, observed["rate"]):
                label = say("law_fit.observed_rates")
                at = middles[seen]
                axes.plot(at, observed["rate"], "o", color=INK, markersize=3, label=label)
                axes.vlines(at, observed["lower"], observed["upper"], INK, lw=0.6, alpha=0.5)
            shade = colour(len(axes.lines) - 1)
            axes.plot(ages, curve["estimate"], color=shade, label=say(f"law.{self.law}"))
            draw_band(axes, pd.DataFrame({"time": ages, **curve}), shade, steps=False)
            axes.set_yscale("log")
            # A law may fall towards zero, and take the whole height with it.
            lowest, highest = axes.get_ylim()
            lowest = max(lowest, observed["rate"].min() / 50)
            highest = min(highest, observed["upper"].max() * 5)
            axes.set_ylim(lowest, highest)
            if highest < 300 * lowest:
                axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        return axes

    def write_scenario(
        self,
        path: str | os.PathLike[str],
        *,
        event: str = "death",
        size: int = 100_000,
        overwrite: bool = False,
    ) -> Path:
        """Write a scenario whose one event has the fitted law, from the table's first age on.

        Args:
            path: The file, whose name ends in .yaml.
            event: The event's name.
            size: The number of women.
            overwrite: Whether to replace a file that exists.

        Returns:
            The path of the scenario.

        Examples:
            >>> from cohortsim import estimators as est
            >>> fit = est.fit_law("gompertz", [60, 70, 80], [10, 30, 90], [1000, 1000, 1000])
            >>> fit.write_scenario("from_counts.yaml", size=100).name
            'from_counts.yaml'
        """
        counts = self._counts
        scenario = {
            "cohort": {
                "size": as_count(size, "size", 1, 10**10),
                "start_age": float(counts.age.min()),
            },
            "events": {event: {"hazard": {self.law: self.parameters}}},
        }
        if self.hazard.H(math.inf) < math.inf:
            ends = counts.age + np.where(np.isinf(counts.width), 0, counts.width)
            scenario["observe"] = {"until": float(ends.max())}
        save_scenario(Path(path), scenario, None, overwrite)
        return Path(path)

    def _notes(self, say: Language) -> list[str]:
        counts = say(
            "law_fit.counts",
            intervals=len(self._counts),
            events=float(self._counts.events.sum()),
            deviance=self.deviance,
            df=self.degrees_of_freedom,
            level=100 * self.level,
        )
        return [counts, *super()._notes(say)]


def fit_law(
    law: str,
    ages: ArrayLike,
    events: ArrayLike,
    exposure: ArrayLike,
    *,
    widths: ArrayLike | None = None,
    method: str = "life_table",
    level: float = 0.95,
) -> CountsFit:
    """Fit a parametric law to events and years at risk by age, taking the events as Poisson.

    Args:
        law: "exponential", "weibull", "gompertz", "gompertz_makeham", "siler", "kannisto",
            "lognormal", "loglogistic" or "coale_mcneil".
        ages: Where each interval starts, in which case the last is as wide as the one before.
            Or all their edges, which are one more, and may end in infinity.
        events: The events in each interval. They may have fractions.
        exposure: The years lived at risk in each. Intervals with none are left out.
        widths: The width of each interval, or one for all, if they do not simply follow one
            another. With it, ages may repeat or leave gaps.
        method: What a law's rate in an interval is. "life_table" is its events over its years
            lived, which is right for wide and open intervals too. "midpoint" is its hazard at the
            middle, as in a Poisson regression on age.
        level: The confidence level of the intervals.

    Returns:
        A fit with `parameters`, `table`, `log_likelihood`, `aic`, `deviance`, `rates`, `hazard`,
        `plot` and `write_scenario`.

    Examples:
        >>> fit = fit_law("gompertz", [60, 70, 80], [112, 254, 398], [9500, 7800, 4500])
        >>> round(fit.parameters["b"], 2)
        0.1
    """
    family = law_named(law)
    level = inputs.as_level(level)
    counts = _read_counts(ages, events, exposure, widths, method)
    _refuse_too_little(family, counts)
    total = float(counts.events.sum())
    middles = counts.age + np.where(np.isinf(counts.width), 0, counts.width / 2)
    maximum = maximise(family, [counts], total, event_ages(middles, counts.events))
    point = maximum.point.coordinates
    fit = CountsFit(
        hazard=maximum.likelihood.coordinates.law_at(point),
        log_likelihood=float(maximum.point.value + _perfect_log_likelihood(counts.events)),
        level=level,
        _maximum=maximum,
        _covariance=maximum.inverse_information,
        _reported=point,
        _jacobian=np.eye(len(point)),
        _counts=counts,
    )
    fit.warn_of_cautions()
    return fit


def _read_counts(
    ages: ArrayLike, events: ArrayLike, exposure: ArrayLike, widths: ArrayLike | None, method: str
) -> Counts:
    """Check the columns, and keep the intervals that have any exposure."""
    inputs.position_of(method, METHODS, "method")
    counts = inputs.as_amounts(events, "events")
    if len(counts) > MOST_INTERVALS:
        raise CohortsimError(
            f"There are {len(counts):,} intervals, and the limit is {MOST_INTERVALS:,}. "
            "Add them up by age, or fit individual rows with `parametric`."
        )
    years = inputs.as_amounts(exposure, "exposure", rows=len(counts))
    starts, spans = _intervals(ages, widths, len(counts))
    remedy = "Give the years at risk there, or leave that age out."
    inputs.refuse_rows((years == 0) & (counts > 0), years, "exposure", "is zero", remedy)
    kept = years > 0
    if method == "midpoint" and np.isinf(spans[kept]).any():
        raise CohortsimError("An open interval has no midpoint. Use method='life_table'.")
    kind = MidpointCounts if method == "midpoint" else Counts
    return kind(
        rows=np.arange(kept.sum()),
        weights=np.ones(kept.sum()),
        x=np.empty((kept.sum(), 0)),
        age=starts[kept],
        width=spans[kept],
        events=counts[kept],
        exposure=years[kept],
    )


def _intervals(ages: ArrayLike, widths: ArrayLike | None, count: int) -> tuple[Floats, Floats]:
    """The start and the width of each of `count` intervals."""
    if widths is not None:
        spans = inputs.as_queries(widths, "widths")
        spans = inputs.as_numbers(
            spans.repeat(count) if len(spans) == 1 else spans, "widths", rows=count
        )
        inputs.refuse_rows(spans <= 0, spans, "widths", "is not above 0", "Give each its length.")
        return inputs.as_amounts(ages, "ages", rows=count), spans
    if len(inputs.as_column(ages, "ages")) not in (count, count + 1):
        raise CohortsimError(
            f"There are {np.size(ages):,} ages and {count:,} counts of events. Give the age at "
            "which each interval starts, and perhaps also the age at which the last one ends."
        )
    if np.size(ages) == count == 1:
        return inputs.as_amounts(ages, "ages"), np.ones(1)
    edges = inputs.as_edges(ages)
    spans = np.diff(edges)
    if len(edges) == count:
        return inputs.as_amounts(edges, "ages"), np.append(spans, spans[-1])
    return edges[:-1], spans


def _refuse_too_little(family: type[Law], counts: Counts) -> None:
    if not counts.events.any():
        raise CohortsimError("There are no events, so there is nothing to fit.")
    distinct = len(set(zip(counts.age, counts.width, strict=True)))
    if distinct < len(family.ranges):
        raise CohortsimError(
            f"The {family.key} law has {len(family.ranges)} parameters, and there are only "
            f"{distinct} interval(s) with any exposure. Give more ages, or choose a simpler law."
        )
    if Range.SHARE in family.ranges.values() and np.isinf(counts.width).any():
        raise CohortsimError(
            f"In the {family.key} law some never have the event, so it gives no rate for an open "
            "interval. Give the age at which the last interval ends."
        )


def _perfect_log_likelihood(events: Floats) -> float:
    """The Poisson log likelihood where each mean equals its count."""
    from scipy.special import gammaln, xlogy

    return float((xlogy(events, events) - events - gammaln(events + 1)).sum())
