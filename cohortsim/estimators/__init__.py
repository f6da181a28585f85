"""Survival and competing-risks estimators on plain arrays. Each is imported on first use."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cohortsim.estimators.cumulative_hazard import (
        cause_specific_hazards as cause_specific_hazards,
    )
    from cohortsim.estimators.cumulative_hazard import nelson_aalen as nelson_aalen
    from cohortsim.estimators.incidence import cumulative_incidence as cumulative_incidence
    from cohortsim.estimators.life_tables import life_table_from_counts as life_table_from_counts
    from cohortsim.estimators.life_tables import life_table_from_rates as life_table_from_rates
    from cohortsim.estimators.product_limit import kaplan_meier as kaplan_meier
    from cohortsim.estimators.rates import occurrence_exposure as occurrence_exposure
    from cohortsim.estimators.rates import poisson_rates as poisson_rates

# No module may share a name with a function: importing it would hide the function.
_MODULES = {
    "cause_specific_hazards": "cumulative_hazard",
    "cumulative_incidence": "incidence",
    "kaplan_meier": "product_limit",
    "life_table_from_counts": "life_tables",
    "life_table_from_rates": "life_tables",
    "nelson_aalen": "cumulative_hazard",
    "occurrence_exposure": "rates",
    "poisson_rates": "rates",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
