"""Regression for competing risks: Cox, Fine-Gray and piecewise-exponential."""

from cohortsim.estimators.regression.cause_specific import cox
from cohortsim.estimators.regression.piecewise import piecewise_exponential
from cohortsim.estimators.regression.subdistribution import fine_gray

__all__ = ["cox", "fine_gray", "piecewise_exponential"]
