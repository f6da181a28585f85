"""Regression for competing risks: Cox, Fine-Gray and piecewise-exponential."""

from cohortsim.estimators.regression.cox_model import cox
from cohortsim.estimators.regression.fine_gray_model import fine_gray
from cohortsim.estimators.regression.piecewise_model import piecewise_exponential

__all__ = ["cox", "fine_gray", "piecewise_exponential"]
