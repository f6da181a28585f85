"""Survival and competing-risks estimators on plain arrays. Each is imported on first use."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cohortsim.estimators.actuarial import actuarial_table as actuarial_table
    from cohortsim.estimators.actuarial import (
        actuarial_table_from_counts as actuarial_table_from_counts,
    )
    from cohortsim.estimators.actuarial import multiple_decrement_table as multiple_decrement_table
    from cohortsim.estimators.cumulative_hazard import (
        cause_specific_hazards as cause_specific_hazards,
    )
    from cohortsim.estimators.cumulative_hazard import nelson_aalen as nelson_aalen
    from cohortsim.estimators.cumulative_hazard import (
        subdistribution_hazard as subdistribution_hazard,
    )
    from cohortsim.estimators.gray import gray_test as gray_test
    from cohortsim.estimators.groups import by_group as by_group
    from cohortsim.estimators.incidence import cumulative_incidence as cumulative_incidence
    from cohortsim.estimators.law_fits.from_counts import fit_law as fit_law
    from cohortsim.estimators.law_fits.from_rows import parametric as parametric
    from cohortsim.estimators.life_tables import life_table_from_counts as life_table_from_counts
    from cohortsim.estimators.life_tables import life_table_from_rates as life_table_from_rates
    from cohortsim.estimators.multistate import transition_probabilities as transition_probabilities
    from cohortsim.estimators.net.adjusted import net_survival as net_survival
    from cohortsim.estimators.net.cause_deletion import (
        cause_deleted_life_table as cause_deleted_life_table,
    )
    from cohortsim.estimators.net.copula import copula_graphic as copula_graphic
    from cohortsim.estimators.observed_life_table import life_table as life_table
    from cohortsim.estimators.product_limit import kaplan_meier as kaplan_meier
    from cohortsim.estimators.rank_tests import logrank as logrank
    from cohortsim.estimators.rates import occurrence_exposure as occurrence_exposure
    from cohortsim.estimators.rates import poisson_rates as poisson_rates
    from cohortsim.estimators.regression import cox as cox
    from cohortsim.estimators.regression import fine_gray as fine_gray
    from cohortsim.estimators.regression import piecewise_exponential as piecewise_exponential
    from cohortsim.estimators.survey import SurveyDesign as SurveyDesign
    from cohortsim.estimators.truncation import right_truncated as right_truncated

# No module may share a name with a function: importing it would hide the function.
_MODULES = {
    "SurveyDesign": "survey",
    "actuarial_table": "actuarial",
    "actuarial_table_from_counts": "actuarial",
    "by_group": "groups",
    "cause_deleted_life_table": "net.cause_deletion",
    "cause_specific_hazards": "cumulative_hazard",
    "copula_graphic": "net.copula",
    "cox": "regression",
    "cumulative_incidence": "incidence",
    "fine_gray": "regression",
    "fit_law": "law_fits.from_counts",
    "gray_test": "gray",
    "kaplan_meier": "product_limit",
    "life_table": "observed_life_table",
    "life_table_from_counts": "life_tables",
    "life_table_from_rates": "life_tables",
    "logrank": "rank_tests",
    "multiple_decrement_table": "actuarial",
    "nelson_aalen": "cumulative_hazard",
    "net_survival": "net.adjusted",
    "occurrence_exposure": "rates",
    "parametric": "law_fits.from_rows",
    "piecewise_exponential": "regression",
    "poisson_rates": "rates",
    "right_truncated": "truncation",
    "subdistribution_hazard": "cumulative_hazard",
    "transition_probabilities": "multistate",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
