"""The three verbs of the loop: simulate, expected, validate."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.engines.cohorts import joined
from cohortsim.errors import CohortsimError
from cohortsim.exact.expected import Expected
from cohortsim.exact.values import solve
from cohortsim.histories import Histories
from cohortsim.model.ages import table_ages
from cohortsim.runs.setup import settled, simulation_of
from cohortsim.scenario.loading import Scenario, resolved
from cohortsim.validation.outside import validate_lives
from cohortsim.validation.tables import lives_from
from cohortsim.validation.verdict import DEFAULT_ALPHA, Validation, checked_alpha

if TYPE_CHECKING:
    from cohortsim.engines.processes import Process

MOST_WOMEN_IN_MEMORY = 200_000_000


def simulate(
    scenario: Scenario,
    *,
    size: int | None = None,
    seed: int | None = None,
    replicate: int | None = None,
    engine: str = "auto",
    processes: Sequence[Process] = (),
    threads: int | None = None,
) -> Histories:
    """The histories of a cohort. They depend on the seed and the replicate, and on nothing else.

    `processes` are SimPy generator functions of your own, each called with the cohort.
    """
    scenario = settled(scenario, size=size, seed=seed, replicate=replicate)
    if scenario.size > MOST_WOMEN_IN_MEMORY:
        raise CohortsimError(
            f"The histories of {scenario.size:,} women do not fit in memory (the limit is "
            f"{MOST_WOMEN_IN_MEMORY:,}). Use `run`, which works block by block."
        )
    job = simulation_of(scenario, engine=engine, processes=processes, threads=threads)
    lives = joined(job.map(lambda block: block), job.size)
    latent = {t.name: t.values(lives.covariates[t.name]) for t in job.model.covariates if t.latent}
    table = lives.table(job.model)
    return Histories(
        table, job.size, job.seed, job.replicate, job.engine, latent, lives.adjustments
    )


def expected(scenario: Scenario, *, ages: ArrayLike | None = None) -> Expected:
    """Exact values from the forward equations, with tables at `ages` (by default, each year)."""
    model = resolved(scenario).model
    wanted = table_ages(model) if ages is None else np.unique(np.asarray(ages, dtype=float))
    first, last = model.origin, model.observation.horizon
    if not (len(wanted) and first <= wanted[0] and wanted[-1] <= last and wanted[-1] < np.inf):
        raise CohortsimError(f"`ages` must be finite numbers from {first:g} to {last:g}.")
    return Expected(model, solve(model, scenario.size, wanted))


def validate(
    histories: Histories | pd.DataFrame,
    scenario: Scenario,
    *,
    alpha: float = DEFAULT_ALPHA,
    events: Collection[str] | None = None,
    rounded: str | None = None,
    rounding: str | None = None,
) -> Validation:
    """Whether histories, or a table of episodes from any source, follow the scenario's rates.

    `events` names those that the histories record, if not all. Ages in whole "years" or
    "months" are noticed unless `rounded` says which, or "no". `rounding` is "down", "nearest"
    or "up"; by default the histories pass if they do under any of the three.
    """
    model, alpha = resolved(scenario).model, checked_alpha(alpha)
    if isinstance(histories, Histories):
        table = histories.episodes
        latent = {name: values[table["id"]] for name, values in histories._latent.items()}
        lives = lives_from(table.assign(**latent), model, histories._adjustments)
    elif isinstance(histories, pd.DataFrame):
        lives = lives_from(histories, model)
    else:
        raise CohortsimError(
            f"Histories or a DataFrame of episodes are needed, not a {type(histories).__name__}."
        )
    events = [events] if isinstance(events, str) else events
    return validate_lives(lives, model, alpha, events=events, rounded=rounded, rounding=rounding)
