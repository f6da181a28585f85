"""Hazards of age: tables, parametric laws and Python functions.

Each has the hazard `h`, the cumulative hazard `H`, its inverse, and `S`, `F` and `f`. Any of them
can be the `hazard` of an event in `build_scenario`.
"""

from cohortsim.hazards.base import Hazard
from cohortsim.hazards.discrete import Discrete
from cohortsim.hazards.functions import CumulativeFunction, HazardFunction
from cohortsim.hazards.laws import (
    CoaleMcNeil,
    Exponential,
    Gompertz,
    GompertzMakeham,
    Kannisto,
    LogLogistic,
    Lognormal,
    Siler,
    Weibull,
)
from cohortsim.hazards.piecewise import Piecewise

__all__ = [
    "CoaleMcNeil",
    "CumulativeFunction",
    "Discrete",
    "Exponential",
    "Gompertz",
    "GompertzMakeham",
    "Hazard",
    "HazardFunction",
    "Kannisto",
    "LogLogistic",
    "Lognormal",
    "Piecewise",
    "Siler",
    "Weibull",
]
