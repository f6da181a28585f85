"""The figures of a run's report, as functions.

Each takes a run, draws on the matplotlib axes `ax` or on a new figure, and returns the axes.

- The model: `diagram`.
- What went in: `hazard`, `cumulative_hazard`, `survival`, `duration_factor` and `inversion`.
- What happened: `life_lines`, `states` and `stacked_incidence`.
- What came back: `rates`, `residuals`, `kaplan_meier`, `crude_and_net`, `groups` and
  `net_survival`.
- In calendar time: `lexis`, `rate_surface` and `period_and_cohort`.

Examples:
    >>> import cohortsim as cs
    >>> from matplotlib.figure import Figure
    >>> keys = {"cohort": {"size": 200}, "seed": 1, "events": {"death": {"hazard": 0.02}}}
    >>> run = cs.run(cs.build_scenario(keys))
    >>> figure = Figure(figsize=(9, 4), layout="constrained")
    >>> left, right = figure.subplots(1, 2)
    >>> ax = cs.plots.rates(run, left)
    >>> ax = cs.plots.kaplan_meier(run, right)
    >>> figure.savefig("mortality.svg")
"""

from cohortsim.report.run.calendar_figures import lexis, period_and_cohort, rate_surface
from cohortsim.report.run.diagram import diagram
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
    "diagram",
    "duration_factor",
    "groups",
    "hazard",
    "inversion",
    "kaplan_meier",
    "lexis",
    "life_lines",
    "net_survival",
    "period_and_cohort",
    "rate_surface",
    "rates",
    "residuals",
    "stacked_incidence",
    "states",
    "survival",
]
