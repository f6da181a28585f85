"""The measures of a summary, each with its error and 95% interval, for every replicate."""

from __future__ import annotations

from collections.abc import Collection, Iterator

import numpy as np
from scipy.special import stdtrit

from cohortsim.analysis.tallies.cells import COUNT
from cohortsim.analysis.tallies.functionals import Z, functionals_of
from cohortsim.analysis.tallies.records import Record
from cohortsim.estimators.curves import Intervals
from cohortsim.histories import CENSORED
from cohortsim.model.course import Model
from cohortsim.model.questions import (
    competition_depends_on_path,
    end_of_history,
    expectancy_name,
    first_of,
    has_final_states,
)
from cohortsim.support.arrays import Floats

FIELDS = ("estimate", "se", "lower", "upper")
_LOG_LOG = Intervals("log-log", 0.95)
_MOST_UNSEEN = 0.05
"""A curve stops with the last woman seen. If more than this may be yet to come, it tells no end."""


def measures_of(record: Record) -> dict[str, Floats]:
    """For each measure, a row of each of FIELDS and a column per replicate. NaN if undefined."""
    model = record.tally.model
    with np.errstate(divide="ignore", invalid="ignore"):
        measures = dict(_measures(model, record))
    hidden = unidentified(model)
    return {
        name: np.full_like(values, np.nan) if name in hidden else values
        for name, values in measures.items()
    }


def unidentified(model: Model) -> set[str]:
    """The measures that a model's way of observing cannot tell."""
    observation, names = model.observation, set()
    if observation.survivors_of:
        names.add(expectancy_name(model))
    for event, name in enumerate(model.events):
        if observation.survivors_of:
            names |= {f"{name}.probability", f"{name}.mean_age"}
        if hides_first_time(model, event):
            kinds = ("probability", "net_probability", "mean_age", "median_age")
            names |= {f"{name}.{kind}" for kind in kinds}
        if competition_depends_on_path(model, event):
            names |= {f"{name}.net_probability", f"{name}.median_age"}
    if not observation.is_complete:
        names |= {f"{name}.mean_count" for name in model.counts}
        names |= {f"{state}.share" for state in model.states}
    return names


def hides_first_time(model: Model, event: int) -> bool:
    """A survey sees no deaths, and a late entrant may have had a recurring event before."""
    observation = model.observation
    return event in observation.survivors_of or bool(observation.entry and model.recurs(event))


def _measures(model: Model, record: Record) -> Iterator[tuple[str, Floats]]:
    horizon, per_year = model.observation.horizon, model.observation.units_per_year
    # Tallies keep whole years apart, but blur months, which then need no interpolation.
    unit = 1 / per_year if per_year and (record.kept or per_year == 1) else 0.0
    read = {q: functionals_of(steps, horizon, unit) for q, steps in record.steps.items()}
    life = read[end_of_history(model)]
    years = life["restricted_mean"] - model.origin
    years[life["remaining"] * _chance_after(model, model.endings, life) > _MOST_UNSEEN] = np.nan
    yield expectancy_name(model), _mean(years, life["restricted_variance"], life["women"])

    for event, name in enumerate(model.events):
        first = read[first_of(model, event)]
        women, later = first["women"], _chance_after(model, {event}, first)
        crude, mean = (
            np.where(first["remaining"] * later > _MOST_UNSEEN, np.nan, first[field])
            for field in ("crude", "mean")
        )
        net = np.where((1 - first["net"]) * later > _MOST_UNSEEN, np.nan, first["net"])
        yield f"{name}.probability", _share(crude, first["crude_variance"], women)
        yield f"{name}.net_probability", _net_share(net, first["net_variance"], women)
        yield f"{name}.mean_age", _mean(mean, first["mean_variance"], first["events"])
        lower, upper = first["median_lower"], first["median_upper"]
        median = np.array([first["median"], (upper - lower) / (2 * Z), lower, upper])
        yield f"{name}.median_age", median

    women = life["women"]
    for name, (total, squares) in record.counts.items():
        mean = total / women
        yield f"{name}.mean_count", _mean(mean, (squares / women - mean**2) / women, women)
    if has_final_states(model):
        outcomes = record.tally.outcomes
        for state, name in enumerate(model.states):
            [censored] = np.flatnonzero((outcomes.state == state) & (outcomes.event == CENSORED))
            share = record.tally.exits[:, censored, :, COUNT].sum(axis=1) / women
            yield f"{name}.share", _share(share, share * (1 - share) / women, women)


def _chance_after(model: Model, events: Collection[int], read: np.ndarray) -> Floats:
    """Roughly, the chance of one of `events` between the last age seen and the horizon."""
    last, total = np.nan_to_num(read["last_age"]), np.zeros(len(read))
    horizon = np.maximum(model.observation.horizon, last)
    for risk in model.risks:
        hazards = {
            hazard for row in risk.hazards.values() for hazard in row if risk.event in events
        }
        total += np.max(
            [0 * total, *(hazard.most_spent(last, horizon) for hazard in hazards)], axis=0
        )
    return -np.expm1(-total)


def _mean(estimate: Floats, variance: Floats, count: Floats) -> Floats:
    """With Bessel's correction and Student's t, so that a whole cohort gives R's `t.test`."""
    se = np.sqrt(np.maximum(variance, 0) * count / (count - 1))
    se[np.isnan(estimate) | (count < 2)] = np.nan
    counts, position = np.unique(count, return_inverse=True)  # Replicates share few counts.
    reach = stdtrit(counts - 1, 0.975)[position] * se
    return np.array([estimate, se, np.maximum(estimate - reach, 0), estimate + reach])


def _share(estimate: Floats, variance: Floats, women: Floats) -> Floats:
    """On the log-log scale; but for none or all of the women, the exact binomial limit."""
    se = np.where(np.isnan(estimate), np.nan, np.sqrt(np.maximum(variance, 0)))
    lower, upper = _LOG_LOG.around(estimate, se)
    all_of_them = 0.025 ** (1 / women)
    lower = np.where(estimate == 1, all_of_them, lower)
    return np.array([estimate, se, lower, np.where(estimate == 0, 1 - all_of_them, upper)])


def _net_share(estimate: Floats, variance: Floats, women: Floats) -> Floats:
    """One minus Kaplan-Meier's own interval."""
    _, se, lower, upper = _share(1 - estimate, variance, women)
    return np.array([estimate, se, 1 - upper, 1 - lower])
