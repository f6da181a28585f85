"""Fit a regression or make a test in each replicate, on what a study would have seen of it."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cohortsim import estimators
from cohortsim.analysis.tallies.measures import FIELDS
from cohortsim.analysis.tallies.reported import as_analysed, within_unit
from cohortsim.analysis.tallies.steps import until_first
from cohortsim.errors import CohortsimError
from cohortsim.estimators.cautions import UnestimatedWarning
from cohortsim.histories import CENSORED, Lives
from cohortsim.model.course import Model
from cohortsim.model.covariates import Covariate, CovariateValues
from cohortsim.model.graph import Status
from cohortsim.runs.waits import waits_for
from cohortsim.support.arrays import Flags, Floats, Ints
from cohortsim.sweeps.schema import Fit

FIT_FIELDS = (*FIELDS, "p_value")
# Covariates can have neither of the histories' names, so these never hide one.
TIME, ENTRY, CAUSE, STATE, LIMIT = "exit", "entry", "event", "state", "censoring_age"
WOMAN = "id"
_INSTANT = 1e-4  # In years: less than any rounding, and more than rounding error.
_CAUSES = np.zeros(len(Status), int)
_CAUSES[[Status.EVENT, Status.COMPETING]] = 1, 2


@dataclass(frozen=True)
class Analysis:
    """A checked fit, with the columns that it reads and the terms that it gives."""

    name: str
    fit: Fit
    covariates: tuple[str, ...]
    terms: tuple[str, ...]
    is_idle: bool
    """Its covariates act on no hazard, so there is nothing for it to detect."""

    @property
    def measures(self) -> list[str]:
        return [self.name] if self.fit.is_test else [f"{self.name}.{t}" for t in self.terms]

    def values(self, rows: pd.DataFrame, seed: int) -> Floats:
        """A row for each of FIT_FIELDS, and a column for each measure."""
        if not (rows[CAUSE].to_numpy() == 1).any():
            raise CohortsimError(f"No woman has the event '{self.fit.of}'.")
        if self.fit.is_test:
            return _tested(self.fit, rows)
        table = fitted(self.fit, rows, seed).table
        if tuple(table["term"]) != self.terms:
            raise CohortsimError("A level of a covariate has no women.")
        coef, se, lower, upper, p = (
            table[name].to_numpy() for name in ("coef", "se", "lower", "upper", "p_value")
        )
        with np.errstate(divide="ignore"):
            return np.array([coef, se, np.log(lower), np.log(upper), p])


def fitted(fit: Fit, rows: pd.DataFrame, seed: int) -> Any:
    """Fit a sweep's regression. It counts as failed unless every coefficient has an estimate."""
    with warnings.catch_warnings(action="ignore", category=UnestimatedWarning):
        result = _regression(fit, rows, seed)
    if result.coef.isna().any():
        raise CohortsimError(str(result.cautions[0]))
    return result


def _regression(fit: Fit, rows: pd.DataFrame, seed: int) -> Any:
    options: dict[str, Any] = {"time": TIME, "entry": ENTRY if ENTRY in rows else None, "of": 1}
    options |= fit.options
    if WOMAN in rows and rows[WOMAN].duplicated().any():
        options["cluster"] = WOMAN
    if fit.fine_gray is None:
        return getattr(estimators, fit.kind)(getattr(fit, fit.kind), rows, event=CAUSE, **options)
    limit = LIMIT if fit.method == "administrative" else None
    return estimators.fine_gray(
        fit.fine_gray, rows, cause=CAUSE, censoring_time=limit, seed=seed, **options
    )


def _tested(fit: Fit, rows: pd.DataFrame) -> Floats:
    options = fit.options | {"entry": rows.get(ENTRY)}
    if fit.strata:
        options["strata"] = rows.groupby(fit.strata, observed=True).ngroup()
    cause = rows[CAUSE].to_numpy()
    if fit.logrank:
        test = estimators.logrank(rows[TIME], cause == 1, rows[fit.logrank], **options)
    else:
        test = estimators.gray_test(rows[TIME], cause, rows[fit.gray_test], of=1, **options)
    if not test.df:
        raise CohortsimError("No event happens while two groups are at risk.")
    return np.array([[test.statistic], [np.nan], [np.nan], [np.nan], [test.p_value]])


def visible(model: Model) -> dict[str, Covariate]:
    return {
        covariate.name: covariate
        for covariate in model.covariates
        if model.keep_latent or not covariate.latent
    }


def covariate_columns(
    model: Model, names: Sequence[str], covariates: CovariateValues, woman: Ints
) -> dict[str, Any]:
    """As in the histories: the first level written in the scenario is the reference."""
    columns = {}
    for name in names:
        covariate, stored = visible(model)[name], covariates[name][woman]
        if covariate.levels and isinstance(covariate.levels[0], str):
            columns[name] = pd.Categorical.from_codes(stored, covariate.levels)
        else:
            columns[name] = covariate.values(stored)
    return columns


def _all_start_at_zero(model: Model, event: int) -> bool:
    """Whether every stay at risk does. One that follows a repeating event or a return does not."""
    only_first_stay = model.origins(event) == [0] and 0 not in model.moves.values()
    return only_first_stay and not (model.observation.entry or model.start_age)


def _with_length(woman: Ints, entry: Floats, time: Floats, ends: Flags) -> tuple[Floats, Floats]:
    """An event at the age of her last move still counts: her earlier stays yield it an instant."""
    tied = ends & (entry == time) & (time > 0)
    if not tied.any():
        return entry, time
    limits = np.full(woman.max() + 1, np.inf)
    limits[woman[tied]] = np.maximum(time[tied] - _INSTANT, 0)
    return np.minimum(entry, limits[woman]), np.where(tied, time, np.minimum(time, limits[woman]))


def _rows(model: Model, analysis: Analysis, lives: Lives) -> tuple[Ints, pd.DataFrame]:
    """Whose each row is, and the rows. The cause is 1 for the event and 2 for a competing one."""
    event, seen = model.events.index(analysis.fit.of), model.observation
    if analysis.fit.is_of_incidence:
        woman, time, role, entry = waits_for(model, lives, event)
        limits = lives.columns.get(LIMIT)
        limit = seen.horizon if limits is None else within_unit(model, limits[woman], 0.75)
        columns = {CAUSE: _CAUSES[role], LIMIT: np.maximum(np.minimum(limit, 1e300), time)}
    else:
        # A cause-specific hazard counts only the time in states where the event can happen.
        exposed = np.isin(lives.episodes.state, model.origins(event))
        woman, state, entry, time, ending = as_analysed(model, lives).rows(
            exposed & until_first(lives.episodes, event)
        )
        columns = {CAUSE: np.where(ending == event, 1, 2 * (ending != CENSORED)), STATE: state}
        entry, time = _with_length(woman, entry, time, ending == event)
        if analysis.fit.robust:
            columns[WOMAN] = lives.first_id + woman
        entry = None if _all_start_at_zero(model, event) else entry
    columns |= {
        TIME: time,
        **covariate_columns(model, analysis.covariates, lives.covariates, woman),
    }
    if entry is None:
        return woman, pd.DataFrame(columns)
    lasts = entry < time  # Rounding can leave a stay with no time at risk.
    return woman[lasts], pd.DataFrame(columns).assign(**{ENTRY: entry})[lasts]


class Fitter:
    """Is shown the lives of some replicates in order, and fits each once it is whole."""

    def __init__(
        self, model: Model, analyses: Sequence[Analysis], size: int, seed: int, first: int
    ) -> None:
        self._model, self._analyses, self._size, self._seed = model, analyses, size, seed
        self._replicate = first
        self._parts: dict[str, list[pd.DataFrame]] = {each.name: [] for each in analyses}
        self._values: list[Floats] = []
        self.failures: dict[str, tuple[int, str]] = {}
        """For each fit that failed, the first replicate in which it did, and why."""

    def see(self, lives: Lives) -> None:
        tables = {each.name: _rows(self._model, each, lives) for each in self._analyses}
        for replicate in range(lives.replicates):
            for name, (woman, rows) in tables.items():
                first, stop = woman.searchsorted(lives.size * np.array([replicate, replicate + 1]))
                self._parts[name].append(rows.iloc[first:stop])
            if lives.first_id + lives.size == self._size:
                self._values.append(np.hstack([self._fit(each) for each in self._analyses]))
                self._replicate += 1

    def _fit(self, analysis: Analysis) -> Floats:
        parts, self._parts[analysis.name] = self._parts[analysis.name], []
        rows = parts[0] if len(parts) == 1 else pd.concat(parts, ignore_index=True)
        try:
            return analysis.values(rows, self._seed << 32 | self._replicate)
        except CohortsimError as error:
            self.failures.setdefault(analysis.name, (self._replicate, str(error)))
            return np.full((len(FIT_FIELDS), len(analysis.measures)), np.nan)

    def measures(self) -> Mapping[str, Floats]:
        """For each measure, a row of each of FIT_FIELDS and a column per replicate."""
        names = [name for each in self._analyses for name in each.measures]
        return dict(zip(names, np.transpose(self._values), strict=True))
