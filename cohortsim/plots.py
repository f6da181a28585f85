"""The figures of a run's report, as functions.

Each takes a run, draws on `ax` or on a new figure, and returns the axes. `lang` is "en" or "es".
Those that show one event take its name as `event`, and by default show the scenario's first.
"""

from cohortsim.report.run.estimate_figures import (
    crude_and_net,
    groups,
    kaplan_meier,
    net_survival,
    rates,
    residuals,
)
from cohortsim.report.run.input_figures import (
    cumulative_hazard,
    duration_factor,
    hazard,
    inversion,
    survival,
)
from cohortsim.report.run.life_figures import life_lines, stacked_incidence, states

__all__ = [
    "crude_and_net",
    "cumulative_hazard",
    "duration_factor",
    "groups",
    "hazard",
    "inversion",
    "kaplan_meier",
    "life_lines",
    "net_survival",
    "rates",
    "residuals",
    "stacked_incidence",
    "states",
    "survival",
]
