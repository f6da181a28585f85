"""Hazards of age, each with h, H, S, F, f and the inverse of H."""

from cohortsim.hazards.base import Hazard
from cohortsim.hazards.discrete import Discrete
from cohortsim.hazards.functions import CumulativeFunction, HazardFunction
from cohortsim.hazards.laws import Gompertz, GompertzMakeham, Siler, Weibull
from cohortsim.hazards.piecewise import Exponential, Piecewise

__all__ = [
    "CumulativeFunction",
    "Discrete",
    "Exponential",
    "Gompertz",
    "GompertzMakeham",
    "Hazard",
    "HazardFunction",
    "Piecewise",
    "Siler",
    "Weibull",
]
