"""The cause-specific hazards that a copula between latent times amounts to."""

from collections.abc import Mapping

import numpy as np

from cohortsim.exact.mixture import NoExactValue
from cohortsim.model.copulas import Copula
from cohortsim.model.graph import END
from cohortsim.model.multistate_model import Model
from cohortsim.support.arrays import Floats

Spent = Mapping[tuple[int, int], Floats]
"""Cumulative hazards by (state, risk), each with a row per component and a column per age."""

_CERTAIN = 600.0


def check_solvable(model: Model) -> None:
    """Raise NoExactValue unless a copula's risks are a plain race, or a birth and a death."""
    if model.dependence is None:
        return
    joined = [model.risks[index] for index in model.dependence.risks]
    racing = set(joined[0].hazards)
    start_together = model.graph.starts <= racing and 0 in racing
    start_together &= all(set(risk.hazards) == racing for risk in joined)
    can_rejoin = any(state not in racing and to in racing for (state, _), to in model.moves.items())
    is_race = start_together and not can_rejoin
    by_age_alone = all(risk.has_one_schedule for risk in joined)
    # Each joined risk's hazard is worked out from those of the others in the first state.
    if not (by_age_alone and 0 in model.graph.starts and (is_race or _is_birth_and_death(model))):
        raise NoExactValue("exact.copula")


def _is_birth_and_death(model: Model) -> bool:
    """Whether the copula joins the only move, from the first of two states, to an ending."""
    assert model.dependence
    moving = [i for i, risk in enumerate(model.risks) if risk.targets != {0: END, 1: END}]
    return (
        model.graph.starts == {0}
        and len(model.states) == len(model.dependence.risks) == 2
        and len(moving) == 1
        and moving[0] in model.dependence.risks
        and model.risks[moving[0]].targets == {0: 1}
        and all(risk.has_one_schedule for risk in model.risks)
    )


def dependent_increments(model: Model, spent: Spent) -> dict[tuple[int, int], Floats]:
    """The cause-specific hazard that each joined risk gathers in each step, by (state, risk).

    A risk that is not in `spent` does not act.
    """
    assert model.dependence
    copula = model.dependence.copula
    joined = model.dependence.risks
    acting = [risk for risk in joined if (0, risk) in spent]
    if len(acting) < 2:
        return {}
    nothing = np.zeros_like(spent[0, acting[0]])
    totals = np.minimum([spent.get((0, risk), nothing) for risk in joined], _CERTAIN)
    joint = _joint(copula, totals)
    shares = _shares(copula, totals, joint)
    steps = {
        (state, risk): shares[joined.index(risk)] * np.diff(joint)
        for state, risk in spent
        if risk in joined
    }
    if _is_birth_and_death(model):
        [death] = [risk for risk in joined if 1 in model.risks[risk].hazards]
        place = joined.index(death)
        steps[1, death] = _among_mothers(totals[place], joint, shares[place])
    return steps


def _joint(copula: Copula, totals: Floats) -> Floats:
    """Minus the log of the chance that none of the joined risks has struck."""
    return copula.joint(totals.reshape(len(totals), -1)).reshape(totals.shape[1:])


def _shares(copula: Copula, totals: Floats, joint: Floats) -> Floats:
    """Each risk's share of a step's exits: the mean of moving it first and moving it last."""
    before = totals[..., :-1]
    after = totals[..., 1:]
    gains = np.empty_like(before)
    for risk in range(len(totals)):
        only = (np.arange(len(totals)) == risk)[:, None, None]
        first = _joint(copula, np.where(only, after, before)) - joint[:, :-1]
        last = joint[:, 1:] - _joint(copula, np.where(only, before, after))
        gains[risk] = np.maximum(first + last, 0) * (after[risk] > before[risk])
    return gains / np.maximum(gains.sum(axis=0), 1e-300)


def _among_mothers(mortality: Floats, joint: Floats, share: Floats) -> Floats:
    """The hazard of death that mothers gather in each step.

    A birth moves no death, so mothers' deaths are all deaths less those of the childless.
    """
    alive = np.exp(-mortality)
    childless = np.exp(-joint)
    deaths = -np.diff(alive) + share * np.diff(childless)
    mothers = np.maximum(alive - childless, 1e-300)
    before = mothers[:, :-1]
    after = mothers[:, 1:]
    falling = after < before * (1 - 1e-4)
    log_mean = (before - after) / np.where(falling, np.log(before / after), 1)
    mean = np.where(falling, log_mean, (before + after) / 2)
    return np.where(mean > 1e-13, deaths / mean, np.diff(mortality))
