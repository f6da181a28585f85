"""The copula-graphic estimator: net survival over a range of dependence between causes."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError
from cohortsim.estimators.by_cause import cause_position
from cohortsim.estimators.curves import left_out_notes
from cohortsim.estimators.incidence import incidences
from cohortsim.estimators.inputs import as_queries, cause_sample
from cohortsim.estimators.net.bootstrap import Band, Bootstrap
from cohortsim.estimators.net.generators import Generator, generator
from cohortsim.estimators.plots import chart, draw_band, draw_curve, visible_times
from cohortsim.estimators.results import Result
from cohortsim.estimators.risk_table import (
    Positions,
    RiskSet,
    RiskTable,
    just_before,
    ratio,
    read_steps,
)
from cohortsim.language import Language
from cohortsim.support.archimedean import log_complement
from cohortsim.support.arrays import Floats
from cohortsim.support.style import COLOURS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_TAUS = 200


@dataclass(frozen=True, eq=False, repr=False)
class CopulaGraphic(Result):
    """Survival if only `cause` acted, for each Kendall's tau in `taus`."""

    cause: Hashable
    copula: str
    taus: tuple[float, ...]
    left_out: int
    _bootstrap: Bootstrap
    _time: Floats
    _bounds: Floats
    _bands: tuple[Band, ...]

    @property
    def assumption(self) -> str:
        return f"{self.copula.title()} copula"

    @property
    def seed(self) -> int:
        """The seed that repeats the bootstrap."""
        return self._bootstrap.seed

    @property
    def table(self) -> pd.DataFrame:
        """tau, time, the global, crude and net probabilities, then net survival as `at` gives."""
        overall, crude = 1 - self._bounds
        seen = {"time": self._time, "global": overall, "crude": crude}
        parts = [
            pd.DataFrame({"tau": tau, **seen, "net": 1 - band.estimate, **vars(band)})
            for tau, band in zip(self.taus, self._bands, strict=True)
        ]
        return pd.concat(parts, ignore_index=True)

    def at(self, times: ArrayLike, *, tau: float | None = None) -> pd.DataFrame:
        """Net survival under one of `taus`: time, estimate, se, lower, upper."""
        for known, band in zip(self.taus, self._bands, strict=True):
            if len(self.taus) == 1 if tau is None else abs(tau - known) < 1e-9:
                return band.at(times, partial(read_steps, self._time))
        raise CohortsimError(f"Give tau=..., one of {', '.join(f'{t:g}' for t in self.taus)}.")

    def bounds(self, times: ArrayLike) -> pd.DataFrame:
        """Peterson's bounds, which hold under any dependence: time, lower, upper."""
        when = as_queries(times)
        lower, upper = (read_steps(self._time, bound, 1.0, when) for bound in self._bounds)
        return pd.DataFrame({"time": when, "lower": lower, "upper": upper})

    def plot(self, ax: Axes | None = None, *, lang: str = "en") -> Axes:
        """A curve for each tau, inside Peterson's bounds."""
        say, time = Language(lang), visible_times(self._time)
        with chart(ax, say, "estimator_axis.net_survival") as axes:
            draw_band(axes, self.bounds(time), COLOURS[-1], say("estimator_net.peterson"))
            for tau in self.taus:
                label = say("estimator_net.tau", copula=self.copula.title(), tau=tau)
                draw_curve(axes, self.at(time, tau=tau)[["time", "estimate"]], label)
        return axes

    def _title(self, say: Language) -> str:
        return say(
            "estimator_title.net_survival",
            cause=str(self.cause),
            assumption=say("estimator_assumption.copula", copula=self.copula.title()),
            method=say("estimator_net.copula-graphic"),
        )

    def _notes(self, say: Language) -> list[str]:
        notes = [say("estimator_net.columns"), say("estimator_net.untestable")]
        return notes + self._bootstrap.notes(say) + left_out_notes(self.left_out, say)


def copula_graphic(
    time: ArrayLike,
    cause: ArrayLike,
    *,
    of: Hashable = 1,
    copula: str = "clayton",
    tau: ArrayLike = (0.0, 0.25, 0.5, 0.75),
    entry: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    weight_type: str = "frequency",
    censored: Hashable = 0,
    causes: Iterable[Hashable] | None = None,
    resamples: int = 200,
    seed: int | None = None,
    level: float = 0.95,
) -> CopulaGraphic:
    """Net survival to the cause `of`, if a stated copula joins it to the other causes together.

    `copula` is "clayton", "frank" or "gumbel", and joins the two survival functions. `tau` is
    one Kendall's tau or several. Censoring stays independent. This is the closed form, by Rivest
    and Wells, of Zheng and Klein's estimator; at tau = 0 it is Kaplan-Meier.
    """
    bootstrap = Bootstrap.of(resamples, seed, level)
    taus = tuple(as_queries(tau, "tau").tolist())
    if not 1 <= len(taus) <= MOST_TAUS:
        raise CohortsimError(f"Give from 1 to {MOST_TAUS} values of tau, not {len(taus):,}.")
    generators = [generator(copula, value) for value in taus]
    sample = cause_sample(time, cause, censored, causes, entry, weights, weight_type)
    position = cause_position(of, sample.causes)
    risk, rows = RiskSet.of(sample).risk, Positions.of(sample)
    bounds = np.array([risk.survival(), np.maximum(1 - incidences(risk)[position], 0.0)])
    bands = bootstrap.bands(sample, lambda drawn: _net(rows.tally(drawn), position + 1, generators))
    return CopulaGraphic(
        sample.causes[position], copula, taus, sample.left_out, bootstrap, risk.time, bounds, bands
    )


def _net(risk: RiskTable, cause: int, generators: list[Generator]) -> Floats:
    """phi(net) is the sum of the rises in phi(overall survival) that this cause brings."""
    before = just_before(risk.survival(), 1.0)
    after = before * ratio(risk.at_risk - risk.exits[cause], risk.at_risk, otherwise=1.0)
    falls = after < before
    curves = np.ones((len(generators), int(falls.sum()) + 1))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        for curve, phi in zip(curves, generators, strict=True):
            new, old = phi.log(after[falls]), phi.log(before[falls])
            rises = new + log_complement(np.fmax(new - old, 0.0))
            curve[1:] = phi.inverse(np.logaddexp.accumulate(rises))
    return curves[:, np.cumsum(falls)]
