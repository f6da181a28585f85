"""Ways to read a validation, and to get the p-values of many."""

import numpy as np

from cohortsim.engines.cohorts import Simulation
from cohortsim.engines.streams import BLOCK_SIZE, Block
from cohortsim.scenario.loading import resolved
from cohortsim.validation.evidence import Evidence
from cohortsim.validation.plan import plan_for


def failures(validation):
    failed = validation.checks.query("status == 'failed'")
    return {(row.event, row.check): row for row in failed.itertuples()}


def statuses(validation):
    return {(row.event, row.check): row.status for row in validation.checks.itertuples()}


def p_values(scenario, size, runs):
    """The overall p-value of each of the first replicates of a scenario, with seed 1."""
    model = resolved(scenario).model
    simulation, plan = Simulation(model, size, 1), plan_for(model, size)
    together = min(BLOCK_SIZE // size, 100)
    blocks = [Block(1, 0, size, range(runs)[at : at + together]) for at in range(0, runs, together)]
    return np.concatenate([Evidence.of(plan, simulation.live(b)).p_values() for b in blocks])
