"""Everything that is drawn for a woman before her life starts."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cohortsim.engines.streams import Block
from cohortsim.errors import CohortsimError
from cohortsim.model.covariates import CovariateValues
from cohortsim.model.multistate_model import Model, Risk
from cohortsim.model.transition_hazards import NOT_STARTED, Clock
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
        covariates = {}
        rows = None
        for covariate in model.covariates:
            if isinstance(covariate.source, np.ndarray):
                if rows is None:
                    rows = _rows_of_file(block, len(covariate.source), model.population.weights)
                covariates[covariate.name] = covariate.source[rows]
            else:  # The word "trait" is part of every stored seed.
                uniforms = block.uniforms("trait", covariate.name)
                covariates[covariate.name] = covariate.source.quantile(uniforms)
        return cls(model, block, covariates)

    @cached_property
    def states(self) -> Ints:
        """The state in which each woman starts."""
        return self.model.starting_states(self.covariates, len(self.block))

    @cached_property
    def ages(self) -> Floats:
        """The age at which each starts."""
        return self.model.population.age_of(self.covariates, len(self.block))

    @cached_property
    def births(self) -> Floats:
        """The date of each one's birth."""
        return self.model.population.birth_of(self.covariates, len(self.block))

    @cached_property
    def last_ages(self) -> Floats:
        """The age at which each one's history is cut off."""
        return self.model.last_ages(self.covariates, len(self.block))

    def entered(self, clock: Clock | None) -> Floats:
        """Find the age at which a clock starts for each woman, or NOT_STARTED."""
        if clock is None:
            return self.ages
        return np.where(np.isin(self.states, list(clock.stopped_in)), NOT_STARTED, self.ages)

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
        """Each woman's column of `Model.levels`."""
        return self.model.levels(self.covariates, len(self.block))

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

    def first_dues(self, risks: Iterable[int]) -> Floats:
        """The age at which each of `risks` would strike a woman to whom nothing else happened."""
        model = self.model
        multipliers = self.multipliers()
        levels = self.levels()
        for row, (index, effect) in enumerate(model.count_effects, len(model.risks)):
            multipliers[index] *= effect.factor(levels[row], 0)
        with np.errstate(divide="ignore", over="ignore"):
            budgets = self.budgets() / multipliers
        dues = np.full(budgets.shape, np.inf)
        for index in risks:
            numbers = model.hazard_numbers[self.states, index]
            for number in np.unique(numbers[numbers >= 0]):
                for level, hazard in enumerate(model.risks[index].distinct_hazards[number]):
                    women = (numbers == number) & (levels[index] == level)
                    times = self.entered(hazard.clock)[women], self.births[women], self.ages[women]
                    dues[index, women] = hazard.dues(*times, budgets[index, women])
        return dues

    def latent_times(self) -> dict[str, Floats]:
        """Columns of the age at each event if nothing came first.

        They exist only for the events whose hazard does not depend on her path.
        """
        model = self.model
        has_dependent_parts = len(model.risks) > len(model.events)
        if not (model.keep_latent or has_dependent_parts):
            return {}
        path_free = [index for index, risk in enumerate(model.risks) if _is_path_free(model, risk)]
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


def _is_path_free(model: Model, risk: Risk) -> bool:
    """Whether a risk acts from the start, at a hazard that no other event changes."""
    if not model.graph.starts <= risk.hazards.keys() or risk.by_count:
        return False
    if any(clock.stopped_in for clock in risk.clocks):
        return False
    return risk.has_one_schedule or len(risk.hazards) == 1


def _rows_of_file(block: Block, rows: int, weights: Floats | None) -> Ints:
    """Give each woman a row of a file: the next in turn, or one that is drawn by weight."""
    if weights is None:
        return np.tile((block.first + np.arange(block.size)) % rows, len(block.replicates))
    return weights.cumsum()[:-1].searchsorted(block.uniforms("row"))
