"""Net survival under independence, conditional independence or partial independence."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError
from cohortsim.estimators.by_cause import cause_position
from cohortsim.estimators.curves import left_out_notes
from cohortsim.estimators.inputs import as_queries, cause_sample, position_of
from cohortsim.estimators.net.assumptions import (
    ConditionalIndependence,
    Independence,
    PartialIndependence,
)
from cohortsim.estimators.net.bootstrap import Band, Bootstrap, Reader
from cohortsim.estimators.net.forms import Actuarial, ProductLimit
from cohortsim.estimators.plots import chart, draw_curve, visible_times
from cohortsim.estimators.results import Result
from cohortsim.estimators.risk_table import RiskSet
from cohortsim.language import Language
from cohortsim.support.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class NetSurvival(Result):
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
        """Net survival at `times`: time, estimate, se, lower, upper."""
        return self._band.at(times, self._read)

    def probabilities(self, times: ArrayLike) -> pd.DataFrame:
        """By each time: `global` (any cause), `crude` (this one, among all), `net` (it alone)."""
        when = as_queries(times)
        curves = zip(("global", "crude"), self._observable, strict=True)
        columns = {name: self._read(curve, 0.0, when) for name, curve in curves}
        net = 1 - self._read(self._band.estimate, 1.0, when)
        return pd.DataFrame({"time": when, **columns, "net": net})

    def plot(self, ax: Axes | None = None, *, lang: str = "en") -> Axes:
        """The three probabilities, with the band of the net one."""
        say, time = Language(lang), visible_times(self._time[np.isfinite(self._time)])
        shown, limits = self.probabilities(time), self.at(time)
        with chart(ax, say, "axis.probability") as axes:
            for name in ("global", "crude", "net"):
                points = pd.DataFrame({"time": time, "estimate": shown[name]})
                if name == "net":
                    points = points.assign(lower=1 - limits["upper"], upper=1 - limits["lower"])
                label = say(f"estimator_net.{name}", **self._words(say))
                draw_curve(axes, points, label, steps=self.method == ProductLimit.name)
        return axes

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
    censored: Hashable = 0,
    causes: Iterable[Hashable] | None = None,
    resamples: int = 200,
    seed: int | None = None,
    level: float = 0.95,
) -> NetSurvival:
    """Survival if only the cause `of` acted (Chiang's net probability, not relative survival).

    Causes are taken as independent, unless one of these is passed (Uranga, Mirabal and Seuc):

    - `given`, a covariate within whose levels they are independent;
    - `dependent_times=(V1, V2)`, in the order of the two causes, where each cause's time is
      min(U, V) and only the V depend on each other. A V that never comes may be infinite.

    `method` is "product-limit", or "actuarial" between the edges in `ages`. Intervals come from
    `resamples` bootstrap samples (0 for none).
    """
    bootstrap = Bootstrap.of(resamples, seed, level)
    position_of(method, (ProductLimit.name, Actuarial.name), "method")
    if ages is not None and method != Actuarial.name:
        raise CohortsimError("ages are the edges of intervals: give method='actuarial' too.")
    if given is not None and dependent_times is not None:
        raise CohortsimError("Pass given or dependent_times, not both: they are two assumptions.")
    sample = cause_sample(time, cause, censored, causes, entry, weights, weight_type)
    position = cause_position(of, sample.causes)
    if sample.entry is not None:
        RiskSet.of(sample)  # Warns if the risk set empties.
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
    )
