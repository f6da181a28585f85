"""The Kaplan-Meier and Aalen-Johansen curves of a wait: whole, and in summary."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.analysis.design import Design
from cohortsim.analysis.influence import Influence, incidence_rises
from cohortsim.analysis.intervals import FIELDS, Estimate, Settings, quantile_interval
from cohortsim.analysis.risk_sets import RiskSet
from cohortsim.analysis.tallies.functionals import functionals_of
from cohortsim.analysis.tallies.readings import Readings, readings_of
from cohortsim.analysis.tallies.steps import Steps
from cohortsim.estimators.cautions import FractionalWeightsWarning
from cohortsim.estimators.curves import Intervals
from cohortsim.estimators.incidence import CumulativeIncidence, cumulative_incidence
from cohortsim.estimators.product_limit import KaplanMeier, kaplan_meier
from cohortsim.estimators.risk_table import ratio
from cohortsim.estimators.rounding import CentredAges
from cohortsim.model.graph import Status
from cohortsim.support.arrays import Flags, Floats

_NEARLY = 1e-3  # Of a unit of rounding: `straddled` stops rows just short of its end.


@contextmanager
def allowing_halved_rows() -> Iterator[None]:
    """Keep the estimators from doubting the half weights that rounded ages are given."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FractionalWeightsWarning)
        yield


@dataclass(frozen=True, eq=False)
class Wait:
    """The wait for one of `events` in some women, in each replicate.

    The figures of a summary come from `steps`, by the fast path. Whole curves come from the
    estimators, and so do errors that need more than numbers at risk.
    """

    design: Design
    settings: Settings
    events: frozenset[int]
    steps: Steps
    rows: RiskSet | None = None
    """The women themselves, if all are in memory at once."""
    horizon: float = math.inf
    origin: float = 0.0
    needs_means: bool = True
    """Whether the net probability and the means are read. A survey's errors of them are slow."""
    needs_probability: bool = True
    """Whether the crude probability is read."""
    everyone: Wait | None = None
    """For one of a file's groups, the same wait in the whole file."""

    _known: dict[object, Any] = field(default_factory=dict, init=False)
    """What has been worked out. Before Python 3.12, `cached_property` would make threads queue."""

    @property
    def summary(self) -> np.recarray:
        """The FUNCTIONALS of each replicate."""
        if "summary" not in self._known:
            self._known["summary"] = self._summarise()
        summary: np.recarray = self._known["summary"]
        return summary

    def readings(self, ages: Floats) -> Readings | None:
        """Read the first replicate at ages from the origin on, if the fast path can."""
        is_plain = not (self.design.rounding or self.design.is_staggered or self.design.is_inferred)
        if self.rows is not None or not is_plain or self.settings != Settings():
            return None
        if ages.tobytes() not in self._known:
            self._known[ages.tobytes()] = readings_of(self.steps, ages)
        readings: Readings = self._known[ages.tobytes()]
        return readings

    def crude_table(self, ages: Floats) -> pd.DataFrame:
        """Read the first replicate's cumulative incidence at ages from the origin on."""
        readings = self.readings(ages)
        if readings is None:
            curves = self.curves()
            return curves.crude.at(ages, cause=curves.cause)
        is_certain = readings.crude > 1 - 1e-12
        se = np.where(is_certain, 0.0, np.sqrt(np.maximum(readings.crude_variance, 0)))
        return self._with_limits(np.where(is_certain, 1.0, readings.crude), se)

    def survival_table(self, ages: Floats) -> pd.DataFrame:
        """Read the first replicate's Kaplan-Meier curve in the same way, with `at_risk`."""
        readings = self.readings(ages)
        if readings is None:
            net = self.curves().net
            return net.at(ages).assign(at_risk=np.asarray(net.at_risk(ages)))
        survival = readings.survival
        se = np.where(survival == 0, np.nan, survival * np.sqrt(readings.greenwood))
        return self._with_limits(survival, se).assign(at_risk=readings.at_risk)

    def _with_limits(self, estimate: Floats, se: Floats) -> pd.DataFrame:
        return pd.DataFrame(Intervals(self.settings.ci, self.settings.level).columns(estimate, se))

    def _summarise(self) -> np.recarray:
        if self.design.rounding:
            unit = self.design.rounding.width
        else:
            unit = 0.0
        steps = self.steps
        if self.rows is not None and self.rows.cohort.has_sampling_weights:
            # Scale the weights to numbers of women, by which a risk set is judged sparse.
            steps = Steps(steps.keys, steps.step_weights / self.rows.cohort.episode_weights.mean())
        found = functionals_of(steps, self.horizon, unit, self.settings.z)
        if self.rows is None or not self.rows.has_exposure:
            return found
        for name in ("median", "median_lower", "median_upper"):
            # A step drops its age's last bits, which would turn a file's 20.3 into 20.2999...
            found[name] = float(f"{found[name][0]:.14g}")
        if self.is_linearised and self.needs_means:
            self._linearise(found)
        elif self.is_linearised:
            found.net_variance = found.restricted_variance = found.mean_variance = np.nan
        if not self.needs_probability:
            found.crude_variance = np.nan
        elif self.is_linearised or self.settings.variance:
            found.crude_variance = self.curves().crude_at(math.inf).se ** 2
        if self.is_linearised or self.settings.ci != "log-log":
            _, _, found.median_lower, found.median_upper = self.curves().quantile(0.5).values
        return found

    @property
    def is_linearised(self) -> bool:
        """Whether errors allow for sampling weights or a survey's clusters."""
        return self.rows is not None and self.rows.cohort.is_linearised

    def sample_size(self, women: Floats) -> Floats | None:
        """Give `women` as the size behind a mean's t interval, or None for a survey."""
        if self.is_linearised:
            return None
        return women

    def _linearise(self, found: np.recarray) -> None:
        """Replace the variances of the net probability and the means by a survey's."""
        assert self.rows is not None
        table = self.steps.risk_table()
        rows = Influence(self.rows.straddled(), table)
        variance = self.rows.cohort.variance
        found.net_variance = self.curves().survival_at(math.inf).se ** 2
        if self.horizon < math.inf:
            end = self.horizon
        else:
            end = found.last_age[0]
        found.restricted_variance = variance(rows.on_incidence(table.time - end))
        if np.count_nonzero(incidence_rises(table)) > 1:
            influence = rows.on_incidence(table.time - found.mean_age[0])
            found.mean_variance = variance(influence / found.crude[0])
        else:
            found.mean_variance = np.nan

    @cached_property
    def _curves_of_rows(self) -> Curves:
        return Curves(self, 0)

    def curves(self, replicate: int = 0) -> Curves:
        """Estimate one replicate's whole curves. Somebody must be at risk in it."""
        if self.rows is None:  # They are quick to make again, and a large run's take much memory.
            return Curves(self, replicate)
        return self._curves_of_rows

    @property
    def nobody_at_risk(self) -> Flags:
        """Whether each replicate lacks anyone to estimate from."""
        return ~(self.summary.last_age > self.origin)

    def reaches(self, age: float) -> Flags:
        """Whether anyone is followed up to `age`, in each replicate."""
        if self.design.rounding:
            slack = self.design.rounding.width * _NEARLY
        else:
            slack = 0.0
        return age <= self.summary.last_age * (1 + 1e-9) + slack

    @cached_property
    def first_age(self) -> float:
        """The youngest age at which any of a file's group is at risk; otherwise the origin."""
        if self.everyone is None or self.rows is None or not self.rows.has_exposure:
            return self.origin
        return float(self.rows.entry.min())

    @cached_property
    def chance_before_first(self) -> float:
        """Judge by the whole file how many of a group's waits ended before any was observed."""
        if self.everyone is None or self.first_age == self.origin:
            return 0.0
        table = self.everyone.steps.risk_table()
        hazards = ratio(table.events, table.at_risk)
        return float(1 - np.prod(1 - hazards[table.time <= self.first_age]))

    @cached_property
    def chance_after_last(self) -> Floats:
        """Bound the chance of the event between the last woman at risk and the horizon.

        A file's groups are judged by the whole file, if the user has set them all one horizon.
        """
        if self.everyone is None or self.settings.until is None:
            return self.chance_between(self.summary.last_age, self.horizon)
        table = self.everyone.steps.risk_table()
        hazards = ratio(table.exits[1], table.at_risk)
        is_later = table.time > self.summary.last_age[0]
        return np.array([1 - np.prod(1 - hazards[is_later])])

    @cached_property
    def chance_while_sparse_at_first(self) -> Floats:
        """Bound the chance of the event before enough women have entered."""
        return self.chance_between(-math.inf, self.summary.sparse_until)

    @cached_property
    def chance_while_sparse_at_last(self) -> Floats:
        """Bound the chance of the event once too few are left for the crude curve."""
        return self.chance_between(self.summary.crude_sparse_from, self.horizon)

    def chance_between(self, since: Floats | float, until: Floats | float) -> Floats:
        """Bound the chance of the event between two ages, by the model. A file has none: 0."""
        since, until = np.broadcast_arrays(since, until, self.summary.women)[:2]
        if self.design.hazard_bounds is None:
            return np.zeros(len(since))
        return self.design.hazard_bounds.chance(self.events, since, until)


@dataclass(frozen=True, eq=False)
class Curves:
    """One replicate's curves: `net` takes what competes as censoring, and `crude` does not."""

    wait: Wait
    replicate: int

    @property
    def cause(self) -> str | int:
        """The label of the event among the causes of `crude`."""
        if self.wait.rows is None or len(self.wait.events) != 1:
            return int(Status.EVENT)
        return self.wait.design.graph.event_names(self.wait.events)[0]

    @cached_property
    def net(self) -> KaplanMeier:
        """Kaplan-Meier's survival curve."""
        settings = self.wait.settings
        with allowing_halved_rows():
            return kaplan_meier(**self.survival_rows(), ci=settings.ci, level=settings.level)

    @cached_property
    def crude(self) -> CumulativeIncidence:
        """The cumulative incidence of the event and of its competitors."""
        settings = self.wait.settings
        arguments: dict[str, Any]
        if self.wait.rows is None:
            entry, exit_, status, weights = self.wait.steps.as_rows(
                self.replicate, self.wait.origin
            )
            arguments = {"time": exit_, "entry": entry if entry.any() else None, "weights": weights}
        else:
            rows = self.wait.rows.straddled()
            status = rows.status
            arguments = {"time": rows.exit, **rows.keywords()}
        if isinstance(self.cause, str):
            arguments = rows.keywords_by_cause(self.cause)
        else:
            causes = [int(Status.EVENT), int(Status.COMPETING)]
            arguments |= {"cause": status, "causes": causes, "censored": int(Status.CENSORED)}
        with allowing_halved_rows():
            return cumulative_incidence(
                **arguments, ci=settings.ci, level=settings.level, variance=settings.variance
            )

    def survival_rows(self) -> dict[str, Any]:
        """Give the arguments of an estimator that takes what competes as censoring."""
        if self.wait.rows is not None:
            rows = self.wait.rows.straddled(censor_competing=True)
            return {"time": rows.exit, "event": rows.happened, **rows.keywords()}
        entry, exit_, status, weights = self.wait.steps.as_rows(self.replicate, self.wait.origin)
        if rounding := self.wait.design.rounding:
            # The steps have the censored on either side of their unit's events, but not yet these.
            ages = CentredAges(entry, exit_, np.zeros(len(entry), bool), status == Status.COMPETING)
            source, entry, exit_ = rounding.straddled(ages, status == Status.EVENT)
            status = status[source]
            weights = (np.ones(len(ages.exit)) if weights is None else weights)[source] / 2
        return {
            "time": exit_,
            "event": status == Status.EVENT,
            "entry": entry if entry.any() else None,
            "weights": weights,
        }

    def survival_at(self, age: float) -> Estimate:
        """Read Kaplan-Meier's curve at an age."""
        return Estimate.of(*self.net.at(age)[list(FIELDS)].iloc[0])

    def crude_at(self, age: float) -> Estimate:
        """Read the event's cumulative incidence at an age."""
        return Estimate.of(*self.crude.at(age, cause=self.cause)[list(FIELDS)].iloc[0])

    def quantile(self, share: float) -> Estimate:
        """Find the age by which `share` would have had the event if nothing competed."""
        columns = ["estimate", "lower", "upper"]
        rounding = self.wait.design.rounding
        if rounding is None:
            ages = self.net.quantiles(share)[columns].to_numpy()[0]
        else:
            table = self.net.table.query("events > 0")
            times = table["time"].to_numpy()
            ages = [
                _interpolated_crossing(times, table[name].to_numpy(), 1 - share, rounding.width)
                for name in columns
            ]
        age, lower, upper = np.array(ages)[:, None]
        return quantile_interval(age, lower, upper, self.wait.settings)


def _interpolated_crossing(middles: Floats, heights: Floats, height: float, unit: float) -> float:
    """Find where a curve that falls evenly through each unit reaches `height`; NaN if never."""
    reached = np.flatnonzero(heights <= height + 1e-10)
    if not len(reached):
        return math.nan
    step = reached[0]
    before = heights[step - 1] if step else 1.0
    return float(middles[step] + unit * ((before - height) / (before - heights[step]) - 0.5))
