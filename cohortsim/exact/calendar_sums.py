"""The exact solution, added up by calendar year and by birth cohort."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from cohortsim.exact.chains import Chain, Path
from cohortsim.exact.mixture import MixtureComponents
from cohortsim.exact.solvers import Solver
from cohortsim.exact.values import Exact, solve
from cohortsim.model.ages import table_ages
from cohortsim.model.lexis_grid import LexisGrid
from cohortsim.model.multistate_model import Model
from cohortsim.model.transition_hazards import TransitionHazard
from cohortsim.support.arrays import Floats, Ints

_SAME_MOMENT = 1e-9


class _ModelByBirth(Model):
    """A model whose cohorts are solved apart, even if they all have the same hazards."""

    depends_on_birth = True


def solve_by_birth(model: Model, size: int, grid: LexisGrid) -> Exact:
    """Set up a model's equations with steps that meet every birthday, or raise NoExactValue."""
    parts = {part.name: getattr(model, part.name) for part in fields(model)}
    birthdays = np.clip(np.arange(grid.ages), model.origin, model.observation.horizon)
    return solve(_ModelByBirth(**parts), size, np.union1d(birthdays, table_ages(model)))


@dataclass(frozen=True, eq=False)
class CalendarSums:
    """What a chain of whole lives gives, as means over all the women of every cohort."""

    mesh: Floats
    """The edges of the steps of age."""
    exposure: Floats
    """The years lived, by calendar year and step."""
    deaths: Floats
    """The events that end a history, by calendar year and step."""
    events: Floats
    """By calendar year, single age and event."""
    women: Floats
    """The share of the women in each cohort."""
    waiting: Floats
    """By cohort and event, the share who start in a state from which the event can come."""
    cohort_years: Floats
    cohort_events: Floats
    """By cohort and event."""
    cohort_ages: Floats
    """The sum of the ages at those events."""

    @classmethod
    def of(cls, solver: Solver, chain: Chain, grid: LexisGrid) -> CalendarSums:
        """Solve a chain for every component, and put each where its date of birth belongs."""
        by_step = (grid.years, len(solver.mesh) - 1)
        by_event = (grid.cohorts, chain.width)
        sums = cls(
            solver.mesh,
            exposure=np.zeros(by_step),
            deaths=np.zeros(by_step),
            events=np.zeros((grid.years, grid.ages, chain.width)),
            women=np.zeros(grid.cohorts),
            waiting=np.zeros(by_event),
            cohort_years=np.zeros(grid.cohorts),
            cohort_events=np.zeros(by_event),
            cohort_ages=np.zeros(by_event),
        )
        for components, path in solver.component_paths(chain):
            # Everyone alive is in one state of the first domain.
            years = path.years[..., : solver.model.domains.shape[0]].sum(axis=2)
            sums._add_by_year(components, years, path.flows, grid)
            sums._add_by_cohort(components, years, path, grid)
        return sums

    def by_age(self, by_step: Floats, grid: LexisGrid) -> Floats:
        """Add up the last axis, from steps to single ages."""
        return by_step @ np.eye(grid.ages)[grid.age_of(self.mesh[:-1])]

    def _add_by_year(
        self, components: MixtureComponents, years: Floats, flows: Floats, grid: LexisGrid
    ) -> None:
        """Add each step to its calendar year. One that straddles a new year is shared out."""
        model = components.model
        own_ages = np.minimum(components.own_ages(self.mesh), grid.ages - 1)
        born, since, until = np.broadcast_arrays(
            components.births[:, None], own_ages[:, :-1], own_ages[:, 1:]
        )
        year = np.floor(born + since + _SAME_MOMENT).astype(np.intp)
        new_year = year + 1 - born
        year -= grid.first_cohort
        step = np.broadcast_to(np.arange(years.shape[1]), years.shape)
        weights = components.weights[:, :1] * (self.mesh[:-1] >= model.origin)
        years = years * weights
        flows = flows * weights[..., None]

        split = np.nonzero(until > new_year + _SAME_MOMENT)
        step_ages = since[split], new_year[split], until[split]
        of_time, of_events = _shares_after_new_year(model, born[split], *step_ages)
        later_years = years[split] * of_time
        later_flows = flows[split] * of_events
        years[split] -= later_years
        flows[split] -= later_flows
        self._add_steps(model, grid, year.ravel(), step.ravel(), years.ravel(), flows)
        self._add_steps(model, grid, year[split] + 1, step[split], later_years, later_flows)

    def _add_steps(
        self, model: Model, grid: LexisGrid, year: Ints, step: Ints, years: Floats, flows: Floats
    ) -> None:
        """Add the years lived and the flows of some steps, each in its own calendar year."""
        by_step = year * self.exposure.shape[1] + step
        by_age = year * grid.ages + grid.age_of(self.mesh)[step]
        np.add.at(self.exposure.reshape(-1), by_step, years)
        for event, own in enumerate(flows.reshape(-1, len(model.events)).T):
            np.add.at(self.events.reshape(-1), by_age * len(model.events) + event, own)
            if event in model.endings:
                np.add.at(self.deaths.reshape(-1), by_step, own)

    def _add_by_cohort(
        self, components: MixtureComponents, years: Floats, path: Path, grid: LexisGrid
    ) -> None:
        graph = components.model.graph
        cohort = np.floor(components.births - grid.first_cohort).astype(np.intp)
        weights = components.weights[:, 0]
        np.add.at(self.women, cohort, weights)
        np.add.at(self.cohort_years, cohort, weights * years.sum(axis=1))
        np.add.at(self.cohort_events, cohort, weights[:, None] * path.flows.sum(axis=1))
        np.add.at(self.cohort_ages, cohort, weights[:, None] * path.flow_ages.sum(axis=1))
        for state in graph.starts:
            can_come = [state in graph.first_of([e]).states for e in range(len(graph.events))]
            starting = weights * components.share_starting_in(state)
            np.add.at(self.waiting, cohort, np.outer(starting, can_come))


def _shares_after_new_year(
    model: Model, born: Floats, since: Floats, new_year: Floats, until: Floats
) -> tuple[Floats, Floats]:
    """Find the share of some steps' time, and of each event, that falls after the new year.

    A hazard may jump then, so its events are shared as it is. That only hastens convergence.
    """
    of_time = (until - new_year) / (until - since)
    of_events = np.tile(of_time[:, None], len(model.events))
    for risk in model.risks:
        hazard = risk.distinct_hazards[0][0]
        if hazard.depends_on_birth and len(born):
            by_date = TransitionHazard(hazard.age, period=hazard.period)
            before = by_date.cumulative(np.zeros(1), born, since, new_year)
            after = by_date.cumulative(np.zeros(1), born, new_year, until)
            np.divide(after, before + after, out=of_events[:, risk.event], where=before + after > 0)
    return of_time, of_events
