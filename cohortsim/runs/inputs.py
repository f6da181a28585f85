"""What went into a run, written out so that a report needs no model."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.engines.streams import Block
from cohortsim.model.ages import age_grid
from cohortsim.model.course import Model, Risk
from cohortsim.model.graph import END
from cohortsim.model.questions import competition_depends_on_path, has_dependent_competitor
from cohortsim.model.transition_hazards import TransitionHazard
from cohortsim.scenario.loading import Scenario, resolved

_DRAWS_SHOWN = 5


def hazard_table(model: Model, oldest: float) -> pd.DataFrame:
    """Each age schedule, for a woman whose ratios, frailty and duration factor are all 1."""
    grid, tables = age_grid(model), []
    end = min(oldest, grid.ages[-1], model.observation.horizon)
    for risk in model.risks:
        for names, hazard in _distinct_hazards(model, risk):
            points = grid.ages if hazard.age.is_stepwise else grid.cell_starts
            ages = np.union1d(points, hazard.age.breaks).clip(
                model.start_age, max(end, model.start_age)
            )
            ages = np.unique(ages)
            cumulative = hazard.scale * (hazard.age.H(ages) - hazard.age.H(model.start_age))
            with np.errstate(invalid="ignore"):
                columns = {"hazard": hazard.scale * hazard.age.h(ages), "cumulative": cumulative}
            tables.append(pd.DataFrame(names | {"age": ages} | columns))
    table = pd.concat(tables, ignore_index=True)
    return table.assign(survival=np.exp(-table["cumulative"]))


def _distinct_hazards(
    model: Model, risk: Risk
) -> Iterator[tuple[dict[str, Any], TransitionHazard]]:
    """`state` and `group` are empty where the hazard does not differ by them."""
    same_everywhere = len(set(risk.hazards.values())) == 1
    for state, hazards in list(risk.hazards.items())[: 1 if same_everywhere else None]:
        for level, hazard in enumerate(hazards):
            group = "V" if risk.name != model.events[risk.event] else None
            if risk.grouped_by and risk.grouped_by.levels:
                group = f"{risk.grouped_by.name}={risk.grouped_by.levels[level]}"
            state_name = None if same_everywhere else model.states[state]
            yield {"event": model.events[risk.event], "state": state_name, "group": group}, hazard


def description(scenario: Scenario, seed: int) -> dict[str, Any]:
    """The model in plain values, with its texts in both languages."""
    model, spec = resolved(scenario).model, resolved(scenario).spec
    observation, block = (
        model.observation,
        Block(seed, 0, _DRAWS_SHOWN, range(spec.replicate, spec.replicate + 1)),
    )
    return spec.model_dump(include={"title", "labels", "basis", "notes", "sources"}) | {
        "states": model.states,
        "events": [_event(scenario, risk, block) for risk in model.risks[: len(model.events)]],
        "groups": model.groups,
        "start_age": model.start_age,
        "first_age_observed": model.origin,
        "last_age_observed": observation.horizon,
        "survivors_only": bool(observation.survivors_of),
    }


def _event(scenario: Scenario, risk: Risk, block: Block) -> dict[str, Any]:
    model, schedules = resolved(scenario).model, resolved(scenario).schedules.get(risk.name, [])
    hazards = list(_distinct_hazards(model, risk))
    budgets, hazard = -np.log(block.uniforms("event", risk.name)), hazards[0][1]
    ages = TransitionHazard(hazard.age, hazard.scale).dues(model.start_age, budgets)
    notes = {str(note): note for schedule in schedules for note in schedule.notes}
    return {
        "name": risk.name,
        "moves": {
            model.states[state]: None if target == END else model.states[target]
            for state, target in risk.targets.items()
        },
        "ends_history": risk.event in model.endings,
        "recurs": model.recurs(risk.event),
        "net_may_be_biased": has_dependent_competitor(model, risk.event),
        "net_depends_on_path": competition_depends_on_path(model, risk.event),
        "has_age_schedule": bool(schedules),
        "scale": resolved(scenario).spec.events[risk.name].scale,
        "differs_by": [covariate.name for covariate in risk.covariates],
        "durations": [
            names | {"years": hazard.duration.ages, "rates": hazard.scale * hazard.duration.rates}
            for names, hazard in hazards
            if hazard.duration
        ],
        "notes": [note.to_json() for note in notes.values()],
        "basis": list(dict.fromkeys(span for schedule in schedules for span in schedule.basis)),
        "draws": {"budgets": budgets, "ages": ages},
    }
