"""Fit a regression or make a test in each replicate, on what a study would have seen of it."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cohortsim.analysis.cohort import Cohort
from cohortsim.analysis.fits import Regression, incidence_test, rank_test
from cohortsim.analysis.intervals import FIELDS
from cohortsim.engines.cohorts import joined
from cohortsim.errors import CohortsimError
from cohortsim.estimators.cautions import LawFitWarning, UnestimatedWarning
from cohortsim.hazards.laws import LAWS
from cohortsim.histories import Lives
from cohortsim.model.multistate_model import Model
from cohortsim.support.arrays import Floats
from cohortsim.sweeps.sweep_keys import Fit

FIT_FIELDS = (*FIELDS, "p_value")
CENSORING_AGE = "censoring_age"
_NEVER = 1e300


@dataclass(frozen=True)
class CheckedFit:
    """A sweep's fit, with the covariates that it reads and the terms that it gives."""

    name: str
    fit: Fit
    covariates: tuple[str, ...]
    terms: tuple[str, ...]
    is_idle: bool
    """Its covariates act on no hazard, so there is nothing for it to detect."""

    @property
    def measures(self) -> list[str]:
        """The names of its rows among the sweep's results."""
        if self.fit.is_test:
            return [self.name]
        return [f"{self.name}.{term}" for term in self.terms]

    @property
    def parameters(self) -> list[str]:
        """Those of its measures that are a law's parameters. They come first."""
        if not self.fit.law:
            return []
        return self.measures[: len(LAWS[self.fit.law].ranges)]

    def values(self, cohort: Cohort, seed: int) -> Floats:
        """Fit one replicate. Give a row for each of FIT_FIELDS, and a column for each measure."""
        if not (cohort.episodes.event == cohort.design.graph.events.index(self.fit.of)).any():
            raise CohortsimError(f"No woman has the event '{self.fit.of}'.")
        if self.fit.is_test:
            return _tested(self.fit, cohort)
        result = fitted(self.fit, cohort, seed)
        table = result.table
        if tuple(table["term"]) != self.terms:
            raise CohortsimError("A level of a covariate has no women.")
        if self.fit.law:
            no_tests = np.full(len(result.parameters), np.nan)
            p_values = np.append(no_tests, result.hazard_ratios.table["p_value"])
            return np.vstack([table[["estimate", "se", "lower", "upper"]].to_numpy().T, p_values])
        with np.errstate(divide="ignore"):
            limits = np.log(table[["lower", "upper"]].to_numpy().T)
        return np.array([table["coef"], table["se"], *limits, table["p_value"]])


def fitted(fit: Fit, cohort: Cohort, seed: int) -> Any:
    """Fit a sweep's regression. It counts as failed unless every coefficient has an estimate."""
    options = fit.options
    if fit.fine_gray:
        options["seed"] = seed
        if fit.method == "administrative":
            options["censoring_time"] = CENSORING_AGE
    formula = getattr(fit, fit.kind)
    with warnings.catch_warnings(action="ignore", category=UnestimatedWarning):
        warnings.simplefilter("ignore", LawFitWarning)
        result = Regression(cohort, fit.kind, formula, [fit.of], fit.occurrences, options).fit()
    if fit.law and not result.converged:
        raise CohortsimError(" ".join(map(str, result.cautions)))
    if result.coef.isna().any():
        raise CohortsimError(str(result.cautions[0]))
    return result


def _tested(fit: Fit, cohort: Cohort) -> Floats:
    """Test one replicate. Give a column of FIT_FIELDS, with the statistic as the estimate."""
    options = fit.options
    strata = options.pop("strata", ())
    if fit.logrank:
        test = rank_test(cohort, fit.of, fit.logrank, strata, fit.occurrences, **options)
    else:
        test = incidence_test(cohort, fit.of, str(fit.gray_test), strata, **options)
    if not test.df:
        raise CohortsimError("No event happens while two groups are at risk.")
    return np.array([[test.statistic], [np.nan], [np.nan], [np.nan], [test.p_value]])


def with_covariates(model: Model, lives: Lives, names: Sequence[str]) -> Cohort:
    """Make a cohort of lives, with some covariates and each woman's potential censoring age."""
    table = lives.table(model)
    if CENSORING_AGE not in table:
        table[CENSORING_AGE] = min(model.observation.horizon, _NEVER)
    return replace(Cohort.of_lives(model, lives), covariates=table[[*names, CENSORING_AGE]])


class Fitter:
    """Takes in the lives of some replicates in order, and fits each replicate once it is whole."""

    def __init__(
        self, model: Model, fits: Sequence[CheckedFit], size: int, seed: int, first: int
    ) -> None:
        self._model = model
        self._fits = fits
        self._size = size
        self._seed = seed
        self._replicate = first
        self._blocks: list[Lives] = []
        self._values: list[Floats] = []
        self.failures: dict[str, tuple[int, str]] = {}
        """For each fit that failed, the first replicate in which it did, and why."""

    def see(self, lives: Lives) -> None:
        """Take in a block, which is several whole replicates or a part of one."""
        self._blocks.append(lives)
        if lives.first_id + lives.size < self._size:
            return
        whole = joined(self._blocks, self._size)
        self._blocks = []
        names = list(dict.fromkeys(name for fit in self._fits for name in fit.covariates))
        cohorts = with_covariates(self._model, whole, names)
        for number in range(whole.replicates):
            cohort = cohorts.replicate(number)
            self._values.append(np.hstack([self._fit(fit, cohort) for fit in self._fits]))
            self._replicate += 1

    def _fit(self, fit: CheckedFit, cohort: Cohort) -> Floats:
        """Fit the present replicate. If that fails, note why and leave its values empty."""
        try:
            return fit.values(cohort, self._seed << 32 | self._replicate)
        except CohortsimError as error:
            self.failures.setdefault(fit.name, (self._replicate, str(error)))
            return np.full((len(FIT_FIELDS), len(fit.measures)), np.nan)

    def measures(self) -> Mapping[str, Floats]:
        """Give each measure a row for each of FIT_FIELDS, and a column for each replicate."""
        names = [name for fit in self._fits for name in fit.measures]
        return dict(zip(names, np.transpose(self._values), strict=True))
