"""What a model gives for each target, by its exact values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from cohortsim.analysis.measures import SummaryRow
from cohortsim.calibration.targets import Goal, Schedule
from cohortsim.estimators.risk_table import ratio
from cohortsim.exact.mixture import NoExactValue
from cohortsim.exact.values import Solution, solve
from cohortsim.model.ages import table_ages
from cohortsim.model.multistate_model import Model
from cohortsim.support.arrays import Floats


def lattice_steps(model: Model, size: int) -> int:
    """Count the equal steps on which a model is first solved, or give 0 if it needs none."""
    lattice = solve(model, size, table_ages(model)).refinement.lattice
    if lattice is None:
        return 0
    return sum(phase.stop - phase.first for phase in lattice.phases)


def exact_targets(
    model: Model, size: int, goals: Sequence[Goal], *, roughly: bool = False
) -> tuple[Floats, Floats]:
    """Work out each number of the targets, and a bound on its error. Nothing else is solved.

    `roughly` fixes the number of halvings, which is quicker and is smooth in the model's numbers.
    A number that the model does not have, such as a median that is never reached, is NaN.

    Raises:
        NoExactValue: If the equations cannot be solved.
    """
    schedules = [goal.quantity for goal in goals if isinstance(goal.quantity, Schedule)]
    edges = [edge for schedule in schedules for edge in (schedule.ages, schedule.ends)]
    ages = np.unique(np.concatenate([table_ages(model), *edges]))
    is_observed = (ages >= model.origin) & (ages <= model.observation.horizon) & (ages < np.inf)
    exact = solve(model, size, ages[is_observed])
    lattice = exact.refinement.lattice
    if roughly and lattice and lattice.has_jumps:
        exact = replace(exact, halvings=2)
    elif roughly:
        exact = replace(exact, halvings=1)
    values = []
    errors = []
    for goal in goals:
        quantity = goal.quantity
        if isinstance(quantity, Schedule):
            value, error = exact.value(partial(_schedule, quantity), quantity.group)
        else:
            value, error = exact.value(partial(_measure, quantity), quantity.group)
        for note in exact.gaps.values():
            raise NoExactValue(note.key)
        values.append(value)
        errors.append(error)
    return np.hstack(values), np.nan_to_num(np.hstack(errors), posinf=0.0)


def _measure(row: SummaryRow, solution: Solution) -> float:
    if row.measure.name == "quantile":
        assert row.subject is not None and row.argument is not None
        return solution.first(row.subject).quantile(row.argument)
    if row.measure.exact is None:
        raise NoExactValue("exact.not_settled")
    return row.measure.exact(solution, row.subject)


def _schedule(schedule: Schedule, solution: Solution) -> Floats:
    model = solution.model
    subject = schedule.subject
    last = len(solution.mesh) - 1
    starts = np.minimum(solution.mesh.searchsorted(schedule.ages), last)
    ends = np.minimum(solution.mesh.searchsorted(schedule.ends), last)
    if schedule.kind == "survival":
        return 1 - solution.first(subject).net[starts]
    if schedule.kind == "incidence":
        return solution.first(subject).crude[starts]

    def in_intervals(by_step: Floats) -> Floats:
        # Adding up from the end keeps the digits of the few who are left at old ages.
        still_to_come = np.append(np.cumsum(by_step[::-1])[::-1], 0)
        return still_to_come[starts] - still_to_come[ends]

    if schedule.kind == "prevalence":
        domain, _ = model.domains.locate(subject)
        states = list(model.domains.by_name.values())[domain]
        alive = np.sum([solution.occupied(state) for state in states], axis=0)
        return ratio(solution.occupied(subject)[starts], alive[starts], otherwise=np.nan)

    events = [subject]
    if subject in model.totals:
        events = [model.events[event] for event in model.totals[subject]]
    flows = np.sum([solution.flows(event) for event in events], axis=0)
    states = schedule.at_risk or next(iter(model.domains.by_name.values()))
    years = np.sum([solution.years(state) for state in states], axis=0)
    return ratio(in_intervals(flows), in_intervals(years), otherwise=0.0)
