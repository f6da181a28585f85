"""Simulate a birth cohort from age-specific rates, and get the rates back."""

from importlib import import_module
from typing import TYPE_CHECKING

from cohortsim.errors import CohortsimError, CohortsimWarning
from cohortsim.version import __version__

if TYPE_CHECKING:
    from cohortsim import estimators, hazards, plots
    from cohortsim.analysis.exact_values import Expected
    from cohortsim.api import calibrate, compare, estimate, expected, run, simulate, sweep, validate
    from cohortsim.calibration.calibrating import Calibration
    from cohortsim.comparisons.comparison_folder import Comparison
    from cohortsim.countries.new_scenarios import new_scenario
    from cohortsim.histories import Histories
    from cohortsim.readers.events.event_file import EventData, read_events
    from cohortsim.runs.run_folder import Run, load_run
    from cohortsim.scenario.loading import Scenario, build_scenario, load_scenario
    from cohortsim.studies.rate_tables import RateTable, read_rates
    from cohortsim.studies.study import Study
    from cohortsim.sweeps.sweep_folder import Sweep, load_sweep
    from cohortsim.validation.verdict import Validation

__all__ = [
    "Calibration",
    "CohortsimError",
    "CohortsimWarning",
    "Comparison",
    "EventData",
    "Expected",
    "Histories",
    "RateTable",
    "Run",
    "Scenario",
    "Study",
    "Sweep",
    "Validation",
    "__version__",
    "build_scenario",
    "calibrate",
    "compare",
    "estimate",
    "estimators",
    "expected",
    "hazards",
    "load_run",
    "load_scenario",
    "load_sweep",
    "new_scenario",
    "plots",
    "read_events",
    "read_rates",
    "run",
    "simulate",
    "sweep",
    "validate",
]

# Each is imported on first use, which keeps the command line quick to start.
_HOMES = {
    "api": ("calibrate", "compare", "estimate", "expected", "run", "simulate", "sweep", "validate"),
    "analysis.exact_values": ("Expected",),
    "calibration.calibrating": ("Calibration",),
    "comparisons.comparison_folder": ("Comparison",),
    "countries.new_scenarios": ("new_scenario",),
    "histories": ("Histories",),
    "readers.events.event_file": ("EventData", "read_events"),
    "runs.run_folder": ("Run", "load_run"),
    "studies.study": ("Study",),
    "scenario.loading": ("Scenario", "build_scenario", "load_scenario"),
    "studies.rate_tables": ("RateTable", "read_rates"),
    "sweeps.sweep_folder": ("Sweep", "load_sweep"),
    "validation.verdict": ("Validation",),
}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    return import_module(f"{__name__}.{name}")


def __dir__() -> list[str]:
    return __all__
