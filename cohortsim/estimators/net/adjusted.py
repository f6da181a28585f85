"""Net survival under independence, conditional independence or partial independence."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError
from cohortsim.estimators.curves import PlottedCurves, cause_position, design_notes, left_out_notes
from cohortsim.estimators.inputs import as_queries, position_of
from cohortsim.estimators.net.assumptions import (
    Actuarial,
    ConditionalIndependence,
    Independence,
    PartialIndependence,
    ProductLimit,
)
from cohortsim.estimators.net.bootstrap import Band, Bootstrap, Reader
from cohortsim.estimators.plots import Sketch
from cohortsim.estimators.risk_table import RiskSet
from cohortsim.estimators.rounding import Rounding
from cohortsim.estimators.row_options import RowOptions, straddled
from cohortsim.estimators.survey import Clusters
from cohortsim.language import Language
from cohortsim.support.arrays import Floats


@dataclass(frozen=True, eq=False, repr=False)
class NetSurvival(PlottedCurves):
    """Survival if only `cause` acted, under an `assumption` that the data cannot test.

    After `followed_until` some level has no one left, and its curve is only carried on.
    """

    cause: Hashable
    assumption: str
    method: str
    followed_until: float
    left_out: int
    _bootstrap: Bootstrap
    _time: Floats
    _observable: Floats
    _band: Band
    _read: Reader
    _risk_set: RiskSet

    @property
    def seed(self) -> int:
        """The seed that repeats the bootstrap."""
        return self._bootstrap.seed

    @property
    def table(self) -> pd.DataFrame:
        """The columns of `probabilities`, then those of `at`."""
        time = self._time[np.isfinite(self._time)]
        return self.probabilities(time).assign(**self.at(time))

    def at(self, times: ArrayLike) -> pd.DataFrame:
        """Read net survival at some times.

        Args:
            times: The times at which to read it.

        Returns:
            A row for each time, with `time`, `estimate`, `se`, `lower` and `upper`.

        Examples:
            >>> from cohortsim import estimators as est
            >>> fit = est.net_survival([2, 4, 5, 6], [1, 2, 1, 1], of=1, causes=[1, 2], resamples=0)
            >>> fit.at([3, 5])["estimate"].round(3).tolist()
            [0.75, 0.375]
        """
        return self._band.at(times, self._read)

    def probabilities(self, times: ArrayLike) -> pd.DataFrame:
        """Give the global, crude and net probabilities of the event by some times.

        Args:
            times: The times.

        Returns:
            A row for each `time`, with `global` for any cause, `crude` for this cause among all,
            and `net` for this cause alone.

        Examples:
            >>> from cohortsim import estimators as est
            >>> fit = est.net_survival([2, 4, 5, 6], [1, 2, 1, 1], of=1, causes=[1, 2], resamples=0)
            >>> fit.probabilities([5]).round(3).iloc[0].to_dict()
            {'time': 5.0, 'global': 0.75, 'crude': 0.5, 'net': 0.625}
        """
        when = as_queries(times)
        curves = zip(("global", "crude"), self._observable, strict=True)
        columns = {name: self._read(curve, 0.0, when) for name, curve in curves}
        net = 1 - self._read(self._band.estimate, 1.0, when)
        return pd.DataFrame({"time": when, **columns, "net": net})

    @property
    def rounding(self) -> Rounding | None:
        return self._risk_set.rounding

    def at_risk(self, times: ArrayLike) -> Floats:
        """Count the rows with entry < t <= exit, which are still free of every cause.

        Args:
            times: The times at which to count.

        Returns:
            The number at risk at each time.

        Examples:
            >>> from cohortsim import estimators as est
            >>> fit = est.net_survival([2, 4, 5, 6], [1, 2, 0, 1], of=1, resamples=0)
            >>> fit.at_risk([0, 1]).tolist()
            [4.0, 4.0]
        """
        return self._risk_set.at_risk(times)

    def sketch(self, say: Language) -> Sketch:
        """The three probabilities, with the band of the net one."""
        curves = {
            say(f"estimator_net.{name}", **self._words(say)): partial(self._probability, name)
            for name in ("global", "crude", "net")
        }
        time = self._time[np.isfinite(self._time)]
        censored = self._risk_set.censoring_times
        steps = self.method == ProductLimit.name
        return Sketch("axis.probability", time, curves, self.at_risk, censored, steps)

    def _probability(self, name: str, times: Floats) -> pd.DataFrame:
        points = pd.DataFrame({"time": times, "estimate": self.probabilities(times)[name]})
        if name != "net":
            return points
        survival = self.at(times)
        return points.assign(lower=1 - survival["upper"], upper=1 - survival["lower"])

    def _words(self, say: Language) -> dict[str, str]:
        return {
            "cause": str(self.cause),
            "assumption": say(f"estimator_assumption.{self.assumption.split()[0]}"),
            "method": say(f"estimator_net.{self.method}"),
        }

    def _title(self, say: Language) -> str:
        return say("estimator_title.net_survival", **self._words(say))

    def _notes(self, say: Language) -> list[str]:
        return [
            say("estimator_net.columns"),
            say("estimator_net.untestable"),
            say("estimator_net.followed", until=self.followed_until),
            *self._bootstrap.notes(say),
            *design_notes(self._risk_set.design, say),
            *left_out_notes(self.left_out, say),
        ]


def net_survival(
    time: ArrayLike,
    cause: ArrayLike,
    *,
    of: Hashable = 1,
    given: ArrayLike | None = None,
    dependent_times: Sequence[ArrayLike] | None = None,
    method: str = "product-limit",
    ages: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    weight_type: str = "frequency",
    psu: Clusters = None,
    survey_strata: ArrayLike | None = None,
    rounded: str | None = None,
    rounding: str | None = None,
    censored: Hashable = 0,
    causes: Iterable[Hashable] | None = None,
    resamples: int = 200,
    seed: int | None = None,
    level: float = 0.95,
) -> NetSurvival:
    """Estimate survival if only one cause acted: Chiang's net probability, not relative survival.

    The causes are taken as independent, unless `given` or `dependent_times` states a weaker
    assumption (Uranga, Mirabal and Seuc).

    Args:
        time, cause, censored, causes: As in `cumulative_incidence`.
        of: The cause that acts alone.
        given: A covariate within whose levels the causes are independent.
        dependent_times: (V1, V2), in the order of the two causes, where each cause's time is
            min(U, V) and only the V depend on each other. A V that never comes may be infinite.
        method: "product-limit" or "actuarial".
        ages: The edges of the actuarial method's intervals. By default, every whole number.
        entry, weights, weight_type, psu, survey_strata, rounded, rounding: As in `kaplan_meier`.
        resamples: How many bootstrap samples give the intervals. 0 skips them. In a survey the
            clusters are resampled, within their strata.
        seed: The bootstrap's seed. Without it one is drawn, and kept in `.seed`.
        level: The confidence level.

    Returns:
        The curve, with `.table`, `.at(times)`, `.probabilities(times)`, `.assumption`,
        `.at_risk(times)` and `.plot()`.

    Examples:
        >>> fit = net_survival([1, 2, 3, 4], [1, 2, 1, 0], of=1, resamples=0)
        >>> fit.probabilities(3)
           time  global  crude    net
        0   3.0    0.75    0.5  0.625
    """
    bootstrap = Bootstrap.of(resamples, seed, level)
    position_of(method, (ProductLimit.name, Actuarial.name), "method")
    if ages is not None and method != Actuarial.name:
        raise CohortsimError("ages are the edges of intervals: give method='actuarial' too.")
    if given is not None and dependent_times is not None:
        raise CohortsimError("Pass given or dependent_times, not both: they are two assumptions.")
    options = RowOptions(entry, weights, weight_type, psu, survey_strata, rounded, rounding)
    sample = options.cause_sample(time, cause, censored, causes)
    position = cause_position(of, sample.causes)
    if dependent_times is not None and sample.rounding is not None:
        raise CohortsimError("Partial independence needs exact times. Drop rounded= and rounding=.")
    if method == ProductLimit.name:
        sample = straddled(sample, position + 1)
    risk_set = RiskSet.of(sample)
    form = Actuarial(sample, ages) if method == Actuarial.name else ProductLimit(sample)
    estimator: Independence
    if given is not None:
        estimator = ConditionalIndependence(sample, form, position + 1, given)
    elif dependent_times is not None:
        estimator = PartialIndependence(sample, form, position + 1, dependent_times)
    else:
        estimator = Independence(sample, form, position + 1)
    (band,) = bootstrap.bands(sample, lambda drawn: estimator.net(drawn)[None])
    return NetSurvival(
        cause=sample.causes[position],
        assumption=estimator.name,
        method=method,
        followed_until=estimator.followed_until,
        left_out=sample.left_out,
        _bootstrap=bootstrap,
        _time=estimator.time,
        _observable=estimator.observable(),
        _band=band,
        _read=estimator.read,
        _risk_set=risk_set,
    )
