"""What went into a run, written out so that a report needs no model."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.analysis.design import design_of
from cohortsim.engines.streams import Block
from cohortsim.model.ages import age_grid
from cohortsim.model.multistate_model import Model, Risk
from cohortsim.model.transition_hazards import TransitionHazard
from cohortsim.scenario.loading import ResolvedScenario

_DRAWS_SHOWN = 5


def hazard_table(model: Model, oldest: float) -> pd.DataFrame:
    """Tabulate each age schedule, for a woman whose ratios, frailty and duration factor are 1."""
    grid = age_grid(model)
    start = model.start_age
    end = max(min(oldest, grid.ages[-1], model.observation.horizon), start)
    tables = []
    for risk in model.risks:
        for names, hazard in _distinct_hazards(model, risk):
            if hazard.age.is_stepwise:
                points = grid.ages
            else:
                points = grid.cell_starts
            ages = np.unique(np.union1d(points, hazard.age.breaks).clip(start, end))
            cumulative = hazard.scale * (hazard.age.H(ages) - hazard.age.H(start))
            with np.errstate(invalid="ignore"):
                rates = hazard.scale * hazard.age.h(ages)
            columns = {"age": ages, "hazard": rates, "cumulative": cumulative}
            tables.append(pd.DataFrame(names | columns))
    table = pd.concat(tables, ignore_index=True)
    # From rates of all orders, it would be a share who stay childless.
    is_hidden = table["event"].isin(model.graph.event_names(model.all_orders))
    return table.assign(survival=np.exp(-table["cumulative"]).mask(is_hidden))


def _distinct_hazards(
    model: Model, risk: Risk
) -> Iterator[tuple[dict[str, Any], TransitionHazard]]:
    """Name each of a risk's hazards by event, and by state and group where it differs by them."""
    event = model.events[risk.event]
    by_state: dict[str | None, tuple[TransitionHazard, ...]]
    by_state = {model.states[state]: hazards for state, hazards in risk.hazards.items()}
    if len(set(by_state.values())) == 1:
        by_state = {None: next(iter(by_state.values()))}
    for state, hazards in by_state.items():
        for level, hazard in enumerate(hazards):
            if risk.grouped_by and risk.grouped_by.levels:
                group = f"{risk.grouped_by.name}={risk.grouped_by.levels[level]}"
            elif risk.name != event:
                group = "V"  # The dependent part, under partial independence.
            else:
                group = None
            yield {"event": event, "state": state, "group": group}, hazard


def description(scenario: ResolvedScenario, seed: int) -> dict[str, Any]:
    """Describe the model in plain values, with its texts in both languages."""
    model, spec = scenario.model, scenario.spec
    first_women = Block(seed, 0, _DRAWS_SHOWN, range(spec.replicate, spec.replicate + 1))
    own_risks = model.risks[: len(model.events)]
    return spec.model_dump(include={"title", "labels", "basis", "notes", "sources"}) | {
        "states": model.states,
        "events": [_describe_event(scenario, risk, first_women) for risk in own_risks],
        "groups": model.groups,
        "start_age": model.start_age,
        "first_age_observed": model.origin,
        "last_age_observed": model.observation.horizon,
        "survivors_only": bool(model.observation.survivors_of),
    }


def _describe_event(scenario: ResolvedScenario, risk: Risk, first_women: Block) -> dict[str, Any]:
    model = scenario.model
    design = design_of(model)
    schedules = scenario.schedules.get(risk.name, [])
    hazards = list(_distinct_hazards(model, risk))
    _, first_hazard = hazards[0]
    budgets = -np.log(first_women.uniforms("event", risk.name))
    start = np.full(len(budgets), model.start_age)
    ages = TransitionHazard(first_hazard.age, first_hazard.scale).dues(start, start, start, budgets)
    notes = {str(note): note for schedule in schedules for note in schedule.notes}
    return {
        "name": risk.name,
        "moves": model.graph.named_moves()[risk.name],
        "ends_history": risk.event in model.endings,
        "recurs": model.recurs(risk.event),
        "all_orders": risk.event in model.all_orders,
        "net_may_be_biased": risk.event in design.dependent,
        "net_depends_on_path": risk.event in design.path_dependent,
        "has_age_schedule": bool(schedules),
        "scale": scenario.spec.events[risk.name].scale,
        "differs_by": [covariate.name for covariate in risk.covariates],
        "durations": [
            names | {"years": hazard.duration.breaks, "rates": [span[2] for span in hazard.spans]}
            for names, hazard in hazards
            if hazard.duration
        ],
        "notes": [note.to_json() for note in notes.values()],
        "basis": list(dict.fromkeys(span for schedule in schedules for span in schedule.basis)),
        "draws": {"budgets": budgets, "ages": ages},
    }
