"""Everything that is drawn for a woman before her life starts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cohortsim.engines.streams import Block
from cohortsim.errors import CohortsimError
from cohortsim.model.covariates import Covariate, CovariateValues
from cohortsim.model.multistate_model import Model
from cohortsim.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Women:
    """A block's women. Each table has a row per risk and a column per woman."""

    model: Model
    block: Block
    covariates: CovariateValues

    @classmethod
    def draw(cls, model: Model, block: Block) -> Women:
        """Draw the covariates and frailties of a block's women."""
        return cls(
            model,
            block,
            {covariate.name: _draw_covariate(covariate, block) for covariate in model.covariates},
        )

    def multipliers(self) -> Floats:
        """What each woman's covariates and frailties multiply each hazard by."""
        size = len(self.block)
        with np.errstate(over="ignore", invalid="ignore"):
            table = np.array([risk.multiplier(self.covariates, size) for risk in self.model.risks])
        for risk, multipliers in zip(self.model.risks, table, strict=True):
            if not np.isfinite(multipliers).all():
                raise CohortsimError(
                    f"The hazard ratios of '{risk.name}' overflow. A ratio acts as "
                    "ratio ** value, so centre the covariate or give it in larger units."
                )
        return table

    def levels(self) -> Ints:
        """Each woman's level of the covariate that picks each risk's age schedule."""
        rows = [risk.level(self.covariates, len(self.block)) for risk in self.model.risks]
        return np.array(rows, np.intp)

    def budgets(self) -> Floats:
        """Each woman's budget of cumulative hazard for the first occurrence of each risk.

        A budget is -log U, with U uniform. The model's copula makes some of them dependent.
        """
        risks = self.model.risks
        uniforms = np.array([self.block.uniforms("event", risk.name) for risk in risks])
        budgets = -np.log(uniforms)
        if dependence := self.model.dependence:
            joined = list(dependence.risks)
            name = "\n".join(sorted(risks[index].name for index in joined))
            shared = np.array([self.block.uniforms(f"copula {part}", name) for part in (1, 2)])
            budgets[joined] = dependence.copula.budgets(uniforms[joined], shared)
        return budgets

    def first_dues(self, state_of: dict[int, int]) -> Floats:
        """The age at which each risk would strike a woman who never changed state.

        `state_of` gives that state for each risk. The other risks never strike.
        """
        with np.errstate(divide="ignore", over="ignore"):
            budgets = self.budgets() / self.multipliers()
        levels = self.levels()
        dues = np.full(budgets.shape, np.inf)
        for index, state in state_of.items():
            for level, hazard in enumerate(self.model.risks[index].hazards[state]):
                women = levels[index] == level
                dues[index, women] = hazard.dues(self.model.start_age, budgets[index, women])
        return dues

    def latent_times(self) -> dict[str, Floats]:
        """Columns of the age at each event if nothing came first.

        They exist only for the events whose hazard does not depend on her path.
        """
        model = self.model
        has_dependent_parts = len(model.risks) > len(model.events)
        if not (model.keep_latent or has_dependent_parts):
            return {}
        path_free = {
            index: 0
            for index, risk in enumerate(model.risks)
            if 0 in risk.hazards and (risk.has_one_schedule or len(risk.hazards) == 1)
        }
        if not path_free:
            return {}
        dues = self.first_dues(path_free)
        times: dict[str, Floats] = {}
        for index in path_free:
            event = model.events[model.risks[index].event]
            if model.keep_latent:
                earlier = times.get(f"latent_{event}", np.inf)
                times[f"latent_{event}"] = np.minimum(earlier, dues[index])
            if index >= len(model.events):  # The observed part V of partial independence.
                times[f"v_{event}"] = dues[index]
        return times


def _draw_covariate(covariate: Covariate, block: Block) -> NDArray[Any]:
    """Draw a covariate for each woman, or take it from the rows of a file in turn."""
    if isinstance(covariate.source, np.ndarray):
        rows = (block.first + np.arange(block.size)) % len(covariate.source)
        return np.tile(covariate.source[rows], len(block.replicates))
    # The word "trait" is part of every stored seed.
    return covariate.source.quantile(block.uniforms("trait", covariate.name))
