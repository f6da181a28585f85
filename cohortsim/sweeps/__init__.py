"""Monte Carlo replicates over a grid of scenarios. Each name is imported on first use."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cohortsim.sweeps.results import Sweep, load_sweep
    from cohortsim.sweeps.running import sweep

__all__ = ["Sweep", "load_sweep", "sweep"]
_HOMES = {"Sweep": "results", "load_sweep": "results", "sweep": "running"}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
