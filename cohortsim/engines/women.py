"""Everything that is drawn for a woman before her life starts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cohortsim.engines.streams import Block
from cohortsim.errors import CohortsimError
from cohortsim.model.course import Model
from cohortsim.model.covariates import Covariate, CovariateValues
from cohortsim.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Women:
    """A block's women. Each table has a row per risk and a column per woman."""

    model: Model
    block: Block
    covariates: CovariateValues

    @classmethod
    def draw(cls, model: Model, block: Block) -> Women:
        return cls(
            model,
            block,
            {covariate.name: _draw_covariate(covariate, block) for covariate in model.covariates},
        )

    def multipliers(self) -> Floats:
        size = len(self.block)
        with np.errstate(over="ignore", invalid="ignore"):
            table = np.array([risk.multiplier(self.covariates, size) for risk in self.model.risks])
        for risk in np.flatnonzero(~np.isfinite(table).all(axis=1)):
            raise CohortsimError(
                f"The hazard ratios of '{self.model.risks[risk].name}' overflow. A ratio acts as "
                "ratio ** value, so centre the covariate or give it in larger units."
            )
        return table

    def levels(self) -> Ints:
        rows = [risk.level(self.covariates, len(self.block)) for risk in self.model.risks]
        return np.array(rows, np.intp)

    def budgets(self) -> Floats:
        """E = -log U for the first occurrence of each risk, joined by the model's copulas."""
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
        """When each given risk would strike, had she been in the given state from the start."""
        with np.errstate(divide="ignore", over="ignore"):
            budgets = self.budgets() / self.multipliers()
        levels, start = self.levels(), self.model.start_age
        dues = np.full(budgets.shape, np.inf)
        for index, state in state_of.items():
            for level, hazard in enumerate(self.model.risks[index].hazards[state]):
                women = levels[index] == level
                dues[index, women] = hazard.dues(start, budgets[index, women])
        return dues

    def latent_times(self) -> dict[str, Floats]:
        """The age at each event if nothing came first, where that does not hang on her path."""
        model = self.model
        kept = model.keep_latent or len(model.risks) > len(model.events)
        path_free = {
            index: 0
            for index, risk in enumerate(model.risks)
            if kept and 0 in risk.hazards and (risk.has_one_schedule or len(risk.hazards) == 1)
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
    if isinstance(covariate.source, np.ndarray):
        rows = (block.first + np.arange(block.size)) % len(covariate.source)
        return np.tile(covariate.source[rows], len(block.replicates))
    return covariate.source.quantile(block.uniforms("trait", covariate.name))
