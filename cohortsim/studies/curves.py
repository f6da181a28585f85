"""Each event's Kaplan-Meier and Aalen-Johansen curves, and the measures read off them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError
from cohortsim.estimators.curves import Intervals
from cohortsim.estimators.incidence import CumulativeIncidence, cumulative_incidence
from cohortsim.estimators.influence import Influence
from cohortsim.estimators.inputs import cause_sample
from cohortsim.estimators.product_limit import KaplanMeier, kaplan_meier
from cohortsim.estimators.risk_table import RiskSet, just_before, ratio, sums_from
from cohortsim.model.questions import in_group
from cohortsim.studies.cohort import Cohort
from cohortsim.studies.spells import Group, Spells
from cohortsim.support.arrays import Floats

LIMITS = ["estimate", "se", "lower", "upper"]


class Measure(NamedTuple):
    """A row of the summary. `at` is the age or the share that its kind needs, if any."""

    event: str | None
    kind: str
    at: float | None
    group: Group | None
    values: tuple[float, ...]
    """In the order of LIMITS."""

    @property
    def name(self) -> str:
        name = self.kind if self.event is None else f"{self.event}.{self.kind}"
        in_name = self.kind == "quantile" or self.kind.endswith("_at")
        name += f"_{self.at:.12g}" if in_name else ""
        return in_group(name, str(self.group) if self.group else None)


@dataclass(frozen=True, eq=False)
class EventCurves:
    """The time to a woman's first `event`: `net` censors what competes, and `crude` does not."""

    event: str
    group: Group | None
    spells: Spells
    net: KaplanMeier
    crude: CumulativeIncidence

    @classmethod
    def of(cls, cohort: Cohort, event: str, group: Group | None) -> EventCurves | None:
        """None where nobody waits for the event."""
        spells = cohort.waiting([event], group)
        if not has_exposure(spells):
            return None
        options = cohort.options
        if cohort.sampling and options.variance not in (None, "robust"):
            raise CohortsimError("--variance: sampling weights need the robust one. Remove it.")
        if cohort.rounding and not cohort.sampling and options.variance == "robust":
            raise CohortsimError("--variance robust needs ages that are taken as exact.")
        crude = cumulative_incidence(
            **spells.straddling().by_cause(event), **options.chosen("ci", "level", "variance")
        )
        return cls(event, group, spells, _survival(cohort, spells, [event]), crude)

    def table(self, ages: Floats) -> pd.DataFrame:
        """The columns of a run's groups.csv, without the exact values."""
        crude, net = self.crude.at(ages, cause=self.event), self.net.at(ages)
        columns = {
            "event": self.event,
            "age": ages,
            "crude": crude["estimate"],
            **crude[LIMITS[1:]],
            "net": 1 - net["estimate"],
            "net_se": net["se"],
            "net_lower": 1 - net["upper"],
            "net_upper": 1 - net["lower"],
            "at_risk": self.net.at_risk(ages),
        }
        return pd.DataFrame(columns)

    def measures(self, cohort: Cohort) -> Iterator[Measure]:
        for kind, at, values in self._readings(cohort):
            yield Measure(self.event, kind, at, self.group, tuple(map(float, values)))

    def _readings(self, cohort: Cohort) -> Iterator[tuple[str, float | None, Floats]]:
        options, level = cohort.options, cohort.options.level or 0.95
        survival, se, lower, upper = _row(self.net.at(math.inf))
        shares = {
            "probability": _row(self.crude.at(math.inf, cause=self.event)),
            "net_probability": np.array([1 - survival, se, 1 - upper, 1 - lower]),
        }
        for kind, values in shares.items():
            if not 0 < values[0] < 1:
                values = self._all_or_none(values[0], level, net=kind != "probability")
            yield kind, None, values
        yield "mean_age", None, _mean_age(self.spells.straddling(), self.event, level)
        yield "median_age", None, self._quantile(0.5, level)
        for share in dict.fromkeys(options.quantiles or ()):
            yield "quantile", share, self._quantile(share, level)
        last = _followed_until(self.spells)
        for age in dict.fromkeys(options.at or ()):
            net, crude = _row(self.net.at(age)), _row(self.crude.at(age, cause=self.event))
            yield "survival_at", age, _if_known(net, age <= last or survival == 0)
            extinct = _row(self.crude.survival.at(age))[0] == 0
            yield "probability_at", age, _if_known(crude, age <= last or extinct)
        if options.until is not None:
            years = _years_until(self.net, options.until, cohort.origin)
            known = options.until <= last or survival == 0
            yield "restricted_mean", options.until, _if_known(years, known)

    def _all_or_none(self, share: float, level: float, *, net: bool) -> Floats:
        """The exact binomial limit, which holds only if every woman was followed to her end."""
        spells = self.spells
        ended = spells.ending_in([self.event]) if net else spells.rows["event"].notna()
        unseen = ~ended & (spells.time < spells.time.max())
        if spells.sampling or unseen.any() or spells.rows["entry"].nunique() > 1:
            return np.array([share, np.nan, np.nan, np.nan])
        limit = ((1 - level) / 2) ** (1 / spells.row_weights.sum())
        return np.array([1, 0, limit, 1] if share else [0, 0, 0, 1 - limit])

    def _quantile(self, share: float, level: float) -> Floats:
        """Its error is the interval's, as if that were symmetric."""
        _, estimate, lower, upper = self.net.quantiles(share).iloc[0]
        if rounding := self.spells.rounding:  # Each limit may lie anywhere in its unit.
            lower, upper = np.maximum(
                rounding.unit_start(np.array([lower, upper])) + np.array([0, rounding.width]), 0
            )
        reach = Intervals("plain", level, math.inf).around(np.zeros(1), np.ones(1))[1][0]
        return np.array([estimate, (upper - lower) / (2 * reach), lower, upper])


def expectancy(cohort: Cohort, group: Group | None) -> Iterator[Measure]:
    """The years lived before a closing event, which are restricted unless everyone has one."""
    course, until = cohort.course, cohort.options.until
    spells = cohort.waiting(course.closing, group)
    if not has_exposure(spells):
        return
    curve = _survival(cohort, spells, course.closing)
    extinct = _row(curve.at(math.inf))[0] == 0
    # The whole cohort settles the name and the limit, so that groups can be compared.
    whole = cohort.waiting(course.closing) if group else spells
    last = float(whole.time.max())
    if until is None and not (~whole.ending_in(course.closing) & (whole.time == last)).any():
        limit, known = None, extinct
    else:
        limit = last if until is None else until
        known = extinct or limit <= _followed_until(spells)
    kind = "life_expectancy" if course.is_mortal else "event_free_years"
    years = _if_known(_years_until(curve, limit or last, cohort.origin), known)
    yield Measure(None, kind if limit is None else f"restricted_{kind}", limit, group, tuple(years))


def has_exposure(spells: Spells) -> bool:
    return bool((spells.rows["exit"] > spells.rows["entry"]).any())


def _survival(cohort: Cohort, spells: Spells, events: list[str] | tuple[str, ...]) -> KaplanMeier:
    spells = spells.straddling(events)
    intervals = cohort.options.chosen("ci", "level")
    return kaplan_meier(spells.time, spells.ending_in(events), **spells.keywords, **intervals)


def _followed_until(spells: Spells) -> float:
    last, rounding = spells.time.max(keepdims=True), spells.rounding
    if rounding and rounding.unit_start(last)[0] < last[0]:
        last = rounding.unit_start(last) + rounding.width
    return float(last[0]) * (1 + 1e-9)


def _years_until(curve: KaplanMeier, until: float, origin: float) -> Floats:
    last = curve.table["time"].iloc[-1]
    return _row(curve.restricted_mean(min(until, last))) - [origin, 0, origin, origin]


def _row(points: pd.DataFrame) -> Floats:
    return points[LIMITS].to_numpy(float)[0]


def _if_known(values: ArrayLike, known: bool) -> Floats:
    return np.where(known, values, np.nan)


def _mean_age(spells: Spells, event: str, level: float) -> Floats:
    """The mean of the incidence curve, with its infinitesimal-jackknife error."""
    sample = cause_sample(**spells.by_cause(event))
    risk = RiskSet.of(sample).risk
    share = ratio(just_before(risk.survival(), 1.0), risk.at_risk)
    rises = share * risk.exits[1]
    if not rises.any():
        return np.full(len(LIMITS), np.nan)
    mean = rises @ risk.time / rises.sum()
    gaps = risk.time - mean
    later = sums_from(gaps * rises) - gaps * rises
    influence = Influence(sample, risk)
    own = influence.residuals(gaps * share, 1)
    moved = (own + influence.residuals(-ratio(later, risk.at_risk - risk.events))).final
    se = np.sqrt(sample.row_weights ** (1 + sample.sampling) @ moved**2) / rises.sum()
    se = se if np.count_nonzero(rises) > 1 else np.nan
    return _row(pd.DataFrame(Intervals("plain", level, math.inf).columns(*np.c_[[mean, se]])))
