"""Fit a regression to a cohort, or test that its groups do not differ.

`estimate` and sweeps both come here, so they take the same rows and make the same choices.
"""

from __future__ import annotations

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cohortsim import estimators
from cohortsim.analysis.cohort import Cohort
from cohortsim.analysis.risk_sets import RiskSet
from cohortsim.errors import CohortsimError
from cohortsim.estimators.comparison import GroupTest
from cohortsim.readers.names import several

_NAMES_FOR_AGE = ("time", "exit")


def formula_columns(formula: str, covariates: Container[str] = ()) -> list[str]:
    """List the columns that a formula names. `time` is the age, unless it is in `covariates`."""
    return [name for name in _names_in(formula) if name not in _NAMES_FOR_AGE or name in covariates]


def _names_in(formula: str) -> list[str]:
    from cohortsim.estimators.regression.formula import parse_formula

    names = (name for factor in parse_formula(formula).expressions for name in factor.columns)
    return list(dict.fromkeys(names))


@dataclass(frozen=True, eq=False)
class Regression:
    """A regression of some events' hazards, or of their cumulative incidence."""

    cohort: Cohort
    estimator: str
    """"cox", "fine_gray", "piecewise_exponential", or "parametric" with the option `law`."""
    formula: str
    events: Sequence[str]
    """Several must all happen in the same states."""
    occurrences: str | None = None
    """For an event that repeats, "first" or "all". By default a hazard counts all."""
    options: Mapping[str, Any] = field(default_factory=dict)
    """Further keywords for the estimator."""

    @property
    def is_of_incidence(self) -> bool:
        """Whether it models the wait for a first occurrence, and not a hazard."""
        return self.estimator == "fine_gray"

    @property
    def counts_repeats(self) -> bool:
        """Whether one woman can bring several events to it."""
        takes_all = not self.is_of_incidence and self.occurrences != "first"
        return takes_all and _any_recurs(self.cohort, self.events)

    @property
    def needs_breslow(self) -> bool:
        """Whether Efron's rule would take tied women out of a risk set that they stay in."""
        design = self.cohort.design
        if self.estimator != "cox" or "ties" in self.options or not design.rounding:
            return False
        numbers = map(design.graph.events.index, self.events)
        return self.counts_repeats and any(map(design.graph.repeats_at_once, numbers))

    @cached_property
    def _columns(self) -> list[str]:
        """The columns that the fit reads, besides ages and events."""
        covariates = ()
        if self.cohort.covariates is not None:
            covariates = self.cohort.covariates.columns
        columns = formula_columns(self.formula, covariates)
        for option in ("strata", "censoring_groups", "cluster", "censoring_time"):
            columns += several(self.options.get(option) or [])
        return list(dict.fromkeys(columns))

    @cached_property
    def rows(self) -> RiskSet:
        """The time at risk that the fit takes."""
        if self.is_of_incidence:
            return incidence_rows(self.cohort, self.events, self._columns)
        return hazard_rows(self.cohort, self.events, self.counts_repeats, self._columns)

    def fit(self, causes: Sequence[str] | None = None) -> Any:
        """Fit the model to `events`, or to other `causes` that end the same rows."""
        rows = self.rows
        if "exit" in _names_in(self.formula) or "time" in self._columns:
            age = "exit"
        else:
            age = "time"
        data = pd.DataFrame({name: rows.column(name) for name in ["id", *self._columns]})
        data = data.assign(**{age: rows.exit, "entry": rows.entry, "event": rows.causes})
        keywords = {
            "time": age,
            "entry": "entry" if rows.entry.any() else None,
            "censored": None,
            "causes": list(dict.fromkeys([*self.events, *rows.competitors])),
            "of": list(causes or self.events),
            **self._design_keywords(data),
            **self.options,
        }
        if self.needs_breslow:
            keywords["ties"] = "breslow"
        if self.estimator == "parametric" and rows.rounding and not self.counts_repeats:
            data, keywords["upper"] = self._with_intervals(data, age)
        if not self.is_of_incidence:
            return getattr(estimators, self.estimator)(
                self.formula, data, event="event", **keywords
            )
        if rows.has_repeated_women:
            raise CohortsimError(
                "Fine and Gray's model needs covariates that stay as they are, and no gaps in a "
                "history. Use Cox's model."
            )
        if (limit := self.options.get("censoring_time")) and rows.rounding:
            # Late in its unit, so that it follows an event of the same reported age.
            centred = rows.rounding.within_unit(data[limit].to_numpy(float), 0.75)
            data[limit] = np.maximum(centred, rows.exit)
        return estimators.fine_gray(self.formula, data, cause="event", **keywords)

    def _with_intervals(self, data: pd.DataFrame, age: str) -> tuple[pd.DataFrame, str]:
        """Give each event the whole of its year or month, and name the column where that ends.

        That would count twice the rest of the unit for a woman who stays at risk, so an event
        that repeats keeps its centred ages.
        """
        from cohortsim.estimators.law_fits.follow_up import unit_bounds

        rows = self.rows
        assert rows.rounding is not None
        opens, closes = unit_bounds(rows.rounding, rows.entry, rows.exit)
        upper = "upper"
        while upper in data:
            upper += "_"
        bounds = {
            age: np.where(rows.happened, opens, rows.exit),
            upper: np.where(rows.happened, closes, rows.exit),
        }
        return data.assign(**bounds), upper

    def _design_keywords(self, data: pd.DataFrame) -> dict[str, Any]:
        """Say how the rows are weighted and clustered. Any weights are added to `data`."""
        rows = self.rows
        cohort = rows.cohort
        keywords: dict[str, Any] = {}
        if rows.weights is not None:
            name = "weight"
            while name in data:
                name += "_"
            data[name] = rows.weights
            keywords["weights"] = name
            if cohort.has_sampling_weights:
                keywords["weight_type"] = "sampling"
            else:
                keywords["weight_type"] = "frequency"
        is_robust = cohort.has_sampling_weights or self.options.get("robust")
        if cohort.survey is not None and "cluster" not in self.options:
            keywords["psu"] = cohort.survey.subset(rows.first)
        elif self.counts_repeats or (is_robust and rows.has_repeated_women):
            keywords["cluster"] = "id"
        return keywords


def hazard_rows(
    cohort: Cohort, events: Sequence[str], every_occurrence: bool, split_by: Sequence[str] = ()
) -> RiskSet:
    """Follow each woman while she is in a state where `events` can happen, as a hazard does."""
    graph = cohort.design.graph
    endpoint = graph.exposure_to([graph.events.index(event) for event in events])
    rows = RiskSet.of(cohort, endpoint, every_occurrence=every_occurrence, split_by=split_by)
    rows = rows.with_length()  # Fixed waits that end together leave an episode of no length.
    repeats = every_occurrence and _any_recurs(cohort, events)
    if repeats:
        return rows
    return rows.tied_within_units()


def incidence_rows(cohort: Cohort, events: Sequence[str], split_by: Sequence[str] = ()) -> RiskSet:
    """Follow each woman until the first of `events`, or until it can no longer come."""
    graph = cohort.design.graph
    endpoint = graph.first_of([graph.events.index(event) for event in events])
    return RiskSet.of(cohort, endpoint, split_by=split_by).tied_within_units()


def _any_recurs(cohort: Cohort, events: Sequence[str]) -> bool:
    graph = cohort.design.graph
    return any(graph.events.index(event) in graph.recurring for event in events)


def rank_test(
    cohort: Cohort,
    event: str,
    by: str,
    strata: Sequence[str] = (),
    occurrences: str | None = None,
    **options: Any,
) -> GroupTest:
    """Test that the groups of the covariate `by` have the same hazard of an event.

    Like Cox's model it counts only the time at risk, and by default all occurrences, with each
    woman as a cluster. `options` go to `logrank`.
    """
    counts_repeats = occurrences != "first" and _any_recurs(cohort, [event])
    rows = hazard_rows(cohort, [event], counts_repeats, [by, *strata])
    keywords = rows.keywords()
    if counts_repeats and "psu" not in keywords:
        keywords["psu"] = rows.women_as_clusters()
    group = rows.column(by).to_numpy()
    strata_codes = _strata_codes(rows, strata)
    return estimators.logrank(
        rows.exit, rows.happened, group, strata=strata_codes, **keywords, **options
    )


def incidence_test(
    cohort: Cohort, event: str, by: str, strata: Sequence[str] = (), **options: Any
) -> GroupTest:
    """Test that the groups of `by` have the same cumulative incidence of an event, as Gray does."""
    rows = incidence_rows(cohort, [event], [by, *strata])
    return estimators.gray_test(
        group=rows.column(by).to_numpy(),
        of=event,
        strata=_strata_codes(rows, strata),
        **rows.keywords_by_cause(event),
        **options,
    )


def _strata_codes(rows: RiskSet, strata: Sequence[str]) -> np.ndarray | None:
    """Number each combination of the strata's values."""
    if not strata:
        return None
    table = pd.DataFrame({name: rows.column(name) for name in strata})
    return table.groupby(list(strata), observed=True).ngroup().to_numpy()
