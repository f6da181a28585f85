"""Who the women are: the state in which they start, and the shares of their covariates."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cohortsim.exact.mixture import NoExactValue, mixture_components
from cohortsim.histories import Lives, is_her_first
from cohortsim.language import Note
from cohortsim.model.covariates import Covariate, Shares
from cohortsim.model.multistate_model import Model
from cohortsim.model.transition_hazards import SAME_MOMENT
from cohortsim.support.arrays import Floats, Ints
from cohortsim.validation.records import is_missing, start_ages

MOST_LEVELS = 1_000
_DECILES = np.arange(1, 10) / 10
_MOST_DECIMALS = 5
_MOST_COMPONENTS = 2_000
_MIDPOINTS = (np.arange(1000) + 0.5) / 1000


@dataclass(frozen=True, eq=False)
class CovariateClasses:
    """The classes of one covariate, and the share of women that the scenario puts in each."""

    covariate: Covariate
    shares: Floats
    """A column for each class, and a row for each set of shares that the scenario allows."""
    cuts: Floats | None = None
    """The upper end of each class but the last. None if the classes are the covariate's levels."""

    def count(self, lives: Lives, women: Ints) -> Floats:
        """How many of `women` are in each class, by replicate."""
        classes = _class_of(lives.covariates[self.covariate.name][women], self.cuts)
        width = self.shares.shape[1]
        counts = np.bincount(women // lives.size * width + classes, None, lives.replicates * width)
        return counts.reshape(lives.replicates, width).astype(float)

    def describe(self, position: int) -> Note:
        """The words for one class."""
        if self.cuts is None:
            assert self.covariate.levels
            return Note("found.level", {"level": str(self.covariate.levels[position])})
        if position == len(self.cuts):
            return Note("found.above", {"low": float(self.cuts[-1])})
        high = float(self.cuts[position])
        if position == 0:
            return Note("found.up_to", {"high": high})
        return Note("found.between", {"low": float(self.cuts[position - 1]), "high": high})


def classes_of(
    model: Model, covariate: Covariate, size: int, values: NDArray[Any] | None = None
) -> CovariateClasses | None:
    """Divide a covariate into its levels, or else at its deciles. None if that tells nothing.

    `values` are those of histories from elsewhere, which may have been saved with few decimals.
    """
    source = covariate.source
    if isinstance(source, np.ndarray):
        return _classes_of_column(covariate, source, size, model.population.weights)
    if isinstance(source, Shares):
        shares = source.shares.probabilities
        if len(shares) > 1:
            return CovariateClasses(covariate, shares[None])
        return None

    cuts = source.quantile(_DECILES)
    if cuts[0] == cuts[-1]:
        return None
    unit = None if values is None else last_decimal(values)
    below_cuts = [source.cdf(cuts)]
    if unit:
        # Cut halfway between two values that can be written, and allow for rounding down.
        cuts = np.unique((np.floor(cuts / unit) + 0.5) * unit)
        below_cuts = [source.cdf(cuts + unit / 2), source.cdf(cuts)]
    return CovariateClasses(covariate, np.diff(below_cuts, prepend=0, append=1), cuts)


def _classes_of_column(
    covariate: Covariate, column: NDArray[Any], size: int, weights: Floats | None
) -> CovariateClasses | None:
    """A cohort may take a file's rows in turn, as a simulation does, or be a sample of them all.

    If the rows have `weights`, it is a sample in proportion to them.
    """
    cuts = None
    if covariate.levels is None:
        # Between the file's values, so that saving one with fewer digits does not move it.
        distinct = np.unique(column)
        above = np.unique(distinct.searchsorted(np.quantile(column, _DECILES), "right"))
        above = above[above < len(distinct)]
        cuts = (distinct[above - 1] + distinct[above]) / 2
        width = len(cuts) + 1
    else:
        width = len(covariate.levels)
    if not 1 < width <= MOST_LEVELS or covariate.name == "source_id":
        return None
    classes = _class_of(column, cuts)
    if weights is not None:
        shares = np.bincount(classes, weights, width).astype(float)
        return CovariateClasses(covariate, shares[None], cuts)
    in_file = np.bincount(classes, minlength=width)
    rounds, rest = divmod(size, len(column))
    in_turn = rounds * in_file + np.bincount(classes[:rest], minlength=width)
    return CovariateClasses(covariate, np.array([in_turn / size, in_file / len(column)]), cuts)


def _class_of(values: NDArray[Any], cuts: Floats | None) -> Ints:
    if cuts is None:
        return values
    return cuts.searchsorted(values)


def last_decimal(values: Floats) -> float | None:
    """The last decimal place to which all the values are written, if they have few."""
    for decimals in range(_MOST_DECIMALS + 1):
        if np.allclose(values, values.round(decimals), rtol=2e-7, atol=0):
            return 10.0**-decimals
    return None


def is_selected(model: Model, covariate: Covariate, survived: Collection[int]) -> bool:
    """Whether a covariate's shares may differ among those who escaped the events `survived`."""
    if not survived:
        return False
    if isinstance(covariate.source, np.ndarray):  # It may go with any other column of the file.
        return True
    acts_on = [risk.event for risk in model.risks if covariate in risk.covariates]
    if any(event in survived for event in acts_on):
        return True
    is_her_start = any(covariate is own.covariate for own in model.population.states)
    if not (acts_on or is_her_start):
        return False
    # It changes her path, which matters if survival hangs on that.
    return model.dependence is not None or not model.is_neutral(survived)


def among_survivors(model: Model, classes: CovariateClasses) -> CovariateClasses | None:
    """`classes`, allowing also the shares among those who live to enter or to be interviewed.

    None unless those shares have a plain formula: the covariate has levels, and survival depends
    only on age and covariates.
    """
    covariate = classes.covariate
    selection = _ages_of_selection(model)
    has_formula = model.is_neutral(model.endings) and model.dependence is None
    if model.depends_on_birth:
        return None
    if selection is None or not has_formula or not isinstance(covariate.source, Shares):
        return None
    risks = tuple(risk for risk in model.risks if risk.event in model.endings)
    if any(isinstance(other.source, np.ndarray) for risk in risks for other in risk.covariates):
        return None
    try:
        components = mixture_components(replace(model, risks=risks, by=(covariate,)), 1)
    except NoExactValue:
        return None
    if len(components) > _MOST_COMPONENTS:
        return None

    ages, weights = selection
    cumulative = np.zeros((len(components), len(ages)))
    for position, risk in enumerate(risks):
        start = np.full_like(ages, model.start_age)
        by_level = np.array([hazard.most_spent(start, ages) for hazard in risk.hazards[0]])
        multipliers = components.multipliers[:, position, None]
        cumulative += multipliers * by_level[components.levels[:, position]]
    seen = (np.exp(-cumulative) @ weights) @ components.weights[:, 1:]
    if not seen.any():
        return None
    return replace(classes, shares=np.vstack([classes.shares, seen / seen.sum()]))


def _ages_of_selection(model: Model) -> tuple[Floats, Floats] | None:
    """Evenly spread ages that a woman must live to, each with her chance of being seen if she does.

    None unless women are selected in just one way: by entry, or by a survey of the living.
    """
    observation = model.observation
    if observation.entry and not observation.interview:
        ages = np.maximum(observation.entry.quantile(_MIDPOINTS), model.start_age)
        weights = (ages < observation.until).astype(float)
        if observation.loss:
            weights *= np.exp(observation.loss.H(model.start_age) - observation.loss.H(ages))
        return ages, weights
    is_of_the_living = observation.survivors_of == model.endings
    if observation.interview and is_of_the_living and not observation.entry:
        ages = np.maximum(observation.interview.quantile(_MIDPOINTS), model.start_age)
        return ages, (ages > model.start_age).astype(float)
    return None


def misplaced_starts(model: Model, lives: Lives, *, shows_start: bool) -> Floats:
    """Count the women who are first seen where the scenario has nobody.

    At her starting age she must be in her starting state. Later she may be in any that a starting
    state leads to. Without `shows_start`, only the second is checked.

    Returns:
        The women by replicate, and by each domain's states.
    """
    domains, episodes = model.domains, lives.episodes
    counts = np.zeros((lives.replicates, len(domains.states)))
    may_be_astray = is_her_first(episodes.woman)
    if len(model.graph.starts) == 1:
        may_be_astray &= episodes.state != min(model.graph.starts)
    rows = np.flatnonzero(may_be_astray)
    if not len(rows):
        return counts
    is_reachable = np.isin(range(len(model.states)), list(model.reachable))
    woman, state = episodes.woman[rows], episodes.state[rows]
    at_start = episodes.entry[rows] <= start_ages(model, lives)[woman] + SAME_MOMENT
    at_start &= shows_start
    is_astray = np.zeros((len(domains), len(rows)), bool)
    for domain, own in enumerate(model.population.states):
        places = domains.places[:, domain]
        if is_missing(own.covariate, lives):
            is_hers = np.isin(places[state], own.possible)
        else:
            is_hers = places[state] == own.of(lives.covariates, lives.size * len(counts))[woman]
        is_astray[domain] = (at_start & ~is_hers) | ~np.isin(places, places[is_reachable])[state]
    # Her states may each be possible, and yet not together.
    is_astray[0] |= ~is_reachable[state] & ~is_astray.any(axis=0)
    domain_astray, astray = np.nonzero(is_astray)
    cells = woman[astray] // lives.size, domains.members[state[astray], domain_astray]
    np.add.at(counts, cells, 1)
    return counts
