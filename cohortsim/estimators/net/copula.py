"""The copula-graphic estimator: net survival over a range of dependence between causes."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError
from cohortsim.estimators.curves import PlottedCurves, cause_position, design_notes, left_out_notes
from cohortsim.estimators.incidence import incidences
from cohortsim.estimators.inputs import as_queries, position_of
from cohortsim.estimators.net.bootstrap import Band, Bootstrap
from cohortsim.estimators.plots import Sketch
from cohortsim.estimators.risk_table import (
    Positions,
    RiskSet,
    RiskTable,
    just_before,
    ratio,
    read_steps,
)
from cohortsim.estimators.rounding import Rounding
from cohortsim.estimators.row_options import RowOptions, straddled
from cohortsim.estimators.survey import Clusters
from cohortsim.language import Language
from cohortsim.support.archimedean import frank_theta, log_complement
from cohortsim.support.arrays import Floats

COPULAS = ("clayton", "frank", "gumbel")
STRONGEST_TAU = 0.99
MOST_TAUS = 200


@dataclass(frozen=True, eq=False, repr=False)
class CopulaGraphic(PlottedCurves):
    """Survival if only `cause` acted, for each Kendall's tau in `taus`."""

    cause: Hashable
    copula: str
    taus: tuple[float, ...]
    left_out: int
    _bootstrap: Bootstrap
    _time: Floats
    _bounds: Floats
    _bands: tuple[Band, ...]
    _risk_set: RiskSet

    @property
    def assumption(self) -> str:
        """What is assumed of the dependence between the causes."""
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
        """Read net survival under one degree of dependence.

        Args:
            times: The times at which to read it.
            tau: Kendall's tau, which must be one of `taus`.

        Returns:
            A row for each time, with `time`, `estimate`, `se`, `lower` and `upper`.

        Examples:
            >>> from cohortsim import estimators as est
            >>> fit = est.copula_graphic([2, 4, 5, 6], [1, 2, 1, 0], tau=0, resamples=0)
            >>> fit.at([5], tau=0)["estimate"].round(3).tolist()
            [0.375]
        """
        if tau is None and len(self.taus) == 1:
            tau = self.taus[0]
        for known, band in zip(self.taus, self._bands, strict=True):
            if tau is not None and abs(tau - known) < 1e-9:
                return band.at(times, partial(read_steps, self._time))
        raise CohortsimError(f"Give tau=..., one of {', '.join(f'{t:g}' for t in self.taus)}.")

    def bounds(self, times: ArrayLike) -> pd.DataFrame:
        """Give Peterson's bounds on net survival, which hold under any dependence.

        Args:
            times: The times at which to give them.

        Returns:
            A row for each time, with `time`, `lower` and `upper`.

        Examples:
            >>> from cohortsim import estimators as est
            >>> fit = est.copula_graphic([2, 4, 5, 6], [1, 2, 1, 0], tau=0, resamples=0)
            >>> fit.bounds([5]).round(3).iloc[0].to_dict()
            {'time': 5.0, 'lower': 0.25, 'upper': 0.5}
        """
        when = as_queries(times)
        lower, upper = (read_steps(self._time, bound, 1.0, when) for bound in self._bounds)
        return pd.DataFrame({"time": when, "lower": lower, "upper": upper})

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
            >>> fit = est.copula_graphic([2, 4, 5, 6], [1, 2, 1, 0], tau=0, resamples=0)
            >>> fit.at_risk([0, 1]).tolist()
            [4.0, 4.0]
        """
        return self._risk_set.at_risk(times)

    def sketch(self, say: Language) -> Sketch:
        """A curve for each tau, inside Peterson's bounds."""

        def without_band(tau: float, times: Floats) -> pd.DataFrame:
            return self.at(times, tau=tau)[["time", "estimate"]]

        name = self.copula.title()
        curves = {
            say("estimator_net.tau", copula=name, tau=tau): partial(without_band, tau)
            for tau in self.taus
        }
        return Sketch(
            "estimator_axis.net_survival",
            self._time,
            curves,
            self.at_risk,
            self._risk_set.censoring_times,
            backdrop=(say("estimator_net.peterson"), self.bounds),
        )

    def _title(self, say: Language) -> str:
        return say(
            "estimator_title.net_survival",
            cause=str(self.cause),
            assumption=say("estimator_assumption.copula", copula=self.copula.title()),
            method=say("estimator_net.copula-graphic"),
        )

    def _notes(self, say: Language) -> list[str]:
        notes = [say("estimator_net.columns"), say("estimator_net.untestable")]
        notes += self._bootstrap.notes(say) + design_notes(self._risk_set.design, say)
        return notes + left_out_notes(self.left_out, say)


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
    psu: Clusters = None,
    survey_strata: ArrayLike | None = None,
    rounded: str | None = None,
    rounding: str | None = None,
    censored: Hashable = 0,
    causes: Iterable[Hashable] | None = None,
    resamples: int = 200,
    seed: int | None = None,
    level: float = 0.95,
) -> CopulaGraphic:
    """Estimate net survival to one cause, if a stated copula joins it to all the others.

    Censoring stays independent. This is the closed form, by Rivest and Wells, of Zheng and
    Klein's estimator. At tau = 0 it is Kaplan-Meier.

    Args:
        time, cause, censored, causes: As in `cumulative_incidence`.
        of: The cause that acts alone.
        copula: "clayton", "frank" or "gumbel". It joins the two survival functions.
        tau: One value of Kendall's tau, or several.
        entry, weights, weight_type, psu, survey_strata, rounded, rounding: As in `kaplan_meier`.
        resamples: How many bootstrap samples give the intervals. 0 skips them. In a survey the
            clusters are resampled, within their strata.
        seed: The bootstrap's seed. Without it one is drawn, and kept in `.seed`.
        level: The confidence level.

    Returns:
        The curves, with `.table`, `.at(times, tau=)`, `.bounds(times)`, `.at_risk(times)` and
        `.plot()`.

    Examples:
        >>> fit = copula_graphic([1, 2, 3, 4], [1, 2, 1, 0], tau=[0, 0.5], resamples=0)
        >>> fit.at(3, tau=0).estimate.round(9).tolist()
        [0.375]
    """
    bootstrap = Bootstrap.of(resamples, seed, level)
    taus = tuple(as_queries(tau, "tau").tolist())
    if not 1 <= len(taus) <= MOST_TAUS:
        raise CohortsimError(f"Give from 1 to {MOST_TAUS} values of tau, not {len(taus):,}.")
    generators = [generator(copula, value) for value in taus]
    options = RowOptions(entry, weights, weight_type, psu, survey_strata, rounded, rounding)
    sample = straddled(options.cause_sample(time, cause, censored, causes))
    position = cause_position(of, sample.causes)
    risk_set = RiskSet.of(sample)
    risk = risk_set.risk
    rows = Positions.of(sample)
    bounds = np.array([risk.survival(), np.maximum(1 - incidences(risk)[position], 0.0)])
    bands = bootstrap.bands(sample, lambda drawn: _net(rows.tally(drawn), position + 1, generators))
    return CopulaGraphic(
        sample.causes[position],
        copula,
        taus,
        sample.left_out,
        bootstrap,
        risk.time,
        bounds,
        bands,
        risk_set,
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


class Generator(NamedTuple):
    """log phi(u), and its inverse, where C(u, v) is the inverse of phi at phi(u) + phi(v).

    It works in logarithms so that strong dependence cannot overflow.
    """

    log: Callable[[Floats], Floats]
    inverse: Callable[[Floats], Floats]


def generator(copula: str, tau: float) -> Generator:
    """The member of a family that has Kendall's `tau`."""
    position_of(copula, COPULAS, "copula")
    weakest = 0.0 if copula == "gumbel" else -STRONGEST_TAU
    if not weakest <= tau <= STRONGEST_TAU:
        raise CohortsimError(
            f"tau for the {copula} copula must be from {weakest:g} to {STRONGEST_TAU}, not {tau:g}."
        )
    if abs(tau) < 1e-9:
        return _gumbel(1.0)
    if copula == "clayton":
        return _clayton(2 * tau / (1 - tau))
    if copula == "gumbel":
        return _gumbel(1 / (1 - tau))
    return _frank(frank_theta(tau))


def _gumbel(theta: float) -> Generator:
    return Generator(lambda u: theta * np.log(-np.log(u)), lambda s: np.exp(-np.exp(s / theta)))


def _clayton(theta: float) -> Generator:
    if theta < 0:
        return Generator(
            lambda u: log_complement(theta * np.log(u)),
            lambda s: np.exp(log_complement(np.maximum(-s, 0.0)) / -theta),
        )
    return Generator(
        lambda u: log_complement(-theta * np.log(u)) - theta * np.log(u),
        lambda s: np.exp(-np.logaddexp(0.0, s) / theta),
    )


def _frank(theta: float) -> Generator:
    if theta < 0:
        top = math.expm1(-theta)
        return Generator(
            lambda u: np.log(np.maximum(np.log(top / np.expm1(-theta * u)), 0.0)),
            lambda s: np.log1p(top * np.exp(-np.exp(s))) / -theta,
        )
    whole = log_complement(np.array(theta))
    return Generator(
        lambda u: np.log(np.maximum(whole - log_complement(theta * u), 0.0)),
        lambda s: -log_complement(np.exp(s) - whole) / theta,
    )
