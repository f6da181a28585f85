"""What a model gives for each target, by simulation with the same random numbers each time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cohortsim.analysis.cohort import Cohort
from cohortsim.analysis.cohort_statistics import CohortStatistics, statistics_of
from cohortsim.analysis.intervals import Settings
from cohortsim.analysis.measures import probability_at, survival_at
from cohortsim.calibration.targets import Goal, Schedule
from cohortsim.engines.cohorts import Simulation, joined
from cohortsim.engines.tables import can_compile
from cohortsim.estimators.risk_table import ratio
from cohortsim.histories import CENSORED
from cohortsim.model.covariates import Uniform
from cohortsim.model.multistate_model import Model
from cohortsim.model.observation import Observation
from cohortsim.support.arrays import Floats

_FIRST_REPLICATE = 2**32 - 1  # Counting down from here, no run or sweep has the same women.
_SMALL_COHORTS = 50
_FEW_WOMEN = 100


@dataclass(frozen=True, eq=False)
class SimulatedTargets:
    """Estimates the targets from `size` women, who are the same whatever the model's numbers."""

    goals: Sequence[Goal]
    size: int
    seed: int

    def values(self, model: Model) -> Floats:
        """Estimate each number of the targets."""
        return self._estimates(model, self.size, _FIRST_REPLICATE)

    def episodes_each(self, model: Model) -> float:
        """Tell from a few women roughly how many episodes each has."""
        return len(self._cohort(model, _FEW_WOMEN, _FIRST_REPLICATE).episodes.exit) / _FEW_WOMEN

    def covariance(self, model: Model) -> Floats:
        """Find the Monte Carlo covariance of `values`, from the spread of smaller cohorts."""
        # A rare event or a small group needs larger cohorts to give an estimate at all.
        for parts in (_SMALL_COHORTS, 5, 1):
            size = max(self.size // parts, 1)
            replicates = _FIRST_REPLICATE - 1 - np.arange(_SMALL_COHORTS)
            each = np.array([self._estimates(model, size, int(number)) for number in replicates])
            if np.isfinite(each).all():
                break
        each = each[np.isfinite(each).all(axis=1)]
        return np.atleast_2d(np.cov(each.T)) * size / self.size

    def _cohort(self, model: Model, size: int, replicate: int) -> Cohort:
        model = _seen_in_full(model)
        engine = "compiled" if can_compile(model) else "simpy"
        simulation = Simulation(model, size, self.seed, replicate, engine)
        return Cohort.of_lives(model, joined(simulation.map(lambda lives: lives), size))

    def _estimates(self, model: Model, size: int, replicate: int) -> Floats:
        statistics = statistics_of(self._cohort(model, size, replicate), Settings())
        values = []
        with np.errstate(divide="ignore", invalid="ignore"):
            for goal in self.goals:
                quantity = goal.quantity
                women = statistics[quantity.group]
                if isinstance(quantity, Schedule):
                    values.append(_schedule(quantity, women, model))
                elif quantity.argument is None:
                    values.append(quantity.measure.estimator(women, quantity.subject).estimate)
                else:
                    found = quantity.measure.estimator(women, quantity.subject, quantity.argument)
                    values.append(found.estimate)
        return np.hstack(values)


def _seen_in_full(model: Model) -> Model:
    """Take away loss, interviews and rounding, which only hide what the exact values would be."""
    seen = model.observation
    entry = None
    if model.origin > model.start_age:
        entry = Uniform(model.origin, model.origin)
    whole = Observation(seen.horizon, entry=entry, until_year=seen.until_year)
    return replace(model, observation=whole)


def _schedule(schedule: Schedule, women: CohortStatistics, model: Model) -> Floats:
    subject = schedule.subject
    if schedule.kind == "survival":
        return np.hstack([survival_at(women, subject, age).estimate for age in schedule.ages])
    if schedule.kind == "incidence":
        return np.hstack([probability_at(women, subject, age).estimate for age in schedule.ages])

    assert women.cohort is not None
    _, state, entry, exit, event = women.cohort.counted.episodes
    if schedule.kind == "prevalence":
        is_in_state = np.isin(state, list(model.domains.combined_with(subject)))
        shares = []
        for age in schedule.ages:
            is_there = (entry <= age) & ((exit > age) | ((exit == age) & (event == CENSORED)))
            shares.append((is_there & is_in_state).sum() / is_there.sum())
        return np.array(shares)

    events = model.totals.get(subject) or [model.events.index(subject)]
    ages_at_event = np.sort(exit[np.isin(event, events)])
    happened = ages_at_event.searchsorted(schedule.ends, "right")
    happened -= ages_at_event.searchsorted(schedule.ages, "right")
    if schedule.at_risk:
        is_at_risk = np.isin(state, model.origins(events[0]))
        entry = entry[is_at_risk]
        exit = exit[is_at_risk]
    years = [
        (exit.clip(start, end) - entry.clip(start, end)).sum()
        for start, end in zip(schedule.ages, schedule.ends, strict=True)
    ]
    return ratio(happened.astype(float), np.array(years), otherwise=0.0)
