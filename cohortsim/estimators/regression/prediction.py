"""From a profile's hazards to its survival and cumulative incidences, and the baseline hazard."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError, warn
from cohortsim.estimators.cautions import UnestimatedWarning
from cohortsim.estimators.regression.partial_likelihood import Likelihood, RiskSets
from cohortsim.estimators.regression.rows import Profiles
from cohortsim.estimators.risk_table import just_before, ratio, steps_by
from cohortsim.language import Note
from cohortsim.support.arrays import Flags, Floats, Ints

BLOCK_CELLS = 100_000
"""How many pairs of a profile and a time are worked on at once."""
FURTHEST = 300.0
"""The largest log relative risk at which the square of a hazard is still a float."""


@dataclass(frozen=True)
class Steps:
    """One cause's hazard: each step, its variance were the coefficients known, its gradient."""

    time: Floats
    hazard: Floats
    variance: Floats
    gradient: Floats

    def times(self, factors: Floats) -> Steps:
        """The steps, each multiplied by a known factor."""
        return Steps(
            self.time,
            self.hazard * factors,
            self.variance * factors**2,
            self.gradient * factors[:, None],
        )

    def on(self, time: Floats) -> Steps:
        """The same steps among further times, at which they are zero."""
        places = np.searchsorted(time, self.time)
        spread = []
        for values in (self.hazard, self.variance, self.gradient):
            spread.append(np.zeros((len(time), *values.shape[1:])))
            spread[-1][places] = values
        return Steps(time, *spread)


def _log_risks(cause: Likelihood, profiles: Profiles, steps: Ints | slice) -> Floats:
    """By profile and step. Without a term in time, one column serves for all the steps."""
    clock = cause.sets.clock
    if clock is None:
        coef = cause.coef[None, :]
    else:
        coef = clock[steps] * cause.coef
    return profiles.x @ coef.T + profiles.offset[:, None]


def risks_at(cause: Likelihood, profiles: Profiles, steps: Ints | slice) -> Floats:
    """What multiplies `cause.hazard[steps]` for each profile: a row each, of one column or all."""
    logs = _log_risks(cause, profiles, steps)
    if cause.shift is not None:
        logs = logs - cause.shift[steps]
    return np.exp(np.minimum(logs, FURTHEST))


def cumulative_hazards(cause: Likelihood, profiles: Profiles, times: Floats) -> Floats:
    """The cumulative hazard by profile and time."""
    grid = cause.sets.grid
    result = np.empty((len(profiles.x), len(times)))
    for stratum in np.unique(profiles.strata):
        own = grid.steps_of(stratum)
        passed = steps_by(grid.times[own], times)
        members = np.flatnonzero(profiles.strata == stratum)
        if cause.sets.clock is None and cause.shift is None:  # Each risk is the same at all steps.
            totals = np.append(0.0, cause.hazard[own].cumsum())
            result[members] = risks_at(cause, profiles.take(members), own) * totals[passed]
            continue
        for part in slices(len(members), BLOCK_CELLS // (own.stop - own.start + 1)):
            hazards = risks_at(cause, profiles.take(members[part]), own) * cause.hazard[own]
            result[members[part]] = np.pad(hazards.cumsum(axis=1), ((0, 0), (1, 0)))[:, passed]
    return result


def slices(size: int, length: int) -> Iterator[slice]:
    """Successive slices of `size` things, each of `length` or of one."""
    length = max(length, 1)
    for start in range(0, size, length):
        yield slice(start, start + length)


def is_too_far(causes: Sequence[Likelihood], profiles: Profiles) -> bool:
    """Whether any profile's hazard is too far from that of the data to be computed."""
    for cause in causes:
        for profile in [profiles] if cause.sets.clock is None else profiles.each():
            if (np.abs(_log_risks(cause, profile, slice(None))) > FURTHEST).any():
                return True
    return False


def undetermined(sets: RiskSets, aliases: Floats, profiles: Profiles) -> Flags:
    """Which profiles have a hazard that depends on an aliased coefficient.

    Each row of `aliases` is a combination of columns that the data do not vary, such as the
    indicator of an empty cell. A profile must give it a value that some event had too.
    """
    rows = sets.sample
    flags = np.zeros(len(profiles.x), dtype=bool)
    for combination in aliases[aliases.any(axis=1)]:
        at_events = pd.Series(rows.x[sets.event_rows] @ combination)
        seen = at_events.groupby(rows.strata[sets.event_rows]).agg(["min", "max"])
        lowest, highest = seen.reindex(profiles.strata).to_numpy().T
        slack = 1e-5 * (np.abs(combination) @ rows.reach)
        values = profiles.x @ combination
        flags |= (values < lowest - slack) | (values > highest + slack)
    return flags


def warn_of_undetermined(flags: Flags) -> None:
    """Say which profiles are left without a prediction."""
    if flags.any():
        values = {"count": int(flags.sum()), "first": int(flags.argmax())}
        warn(UnestimatedWarning(Note("regression_caution.undetermined", values)))


def refuse_far_profiles(causes: Sequence[Likelihood], profiles: Profiles) -> None:
    """Refuse profiles that can only be mistakes."""
    if is_too_far(causes, profiles):
        raise CohortsimError(
            "These covariates are too far from the data for a hazard to be computed. "
            "Are they in the units that were fitted?"
        )


def baseline_profile(causes: Sequence[Likelihood]) -> tuple[Profiles, dict[str, str]]:
    """The profile that a baseline describes, and the column that its table needs to say so.

    It has every covariate at zero, and needs no column, unless no float could hold that hazard.
    A covariate far from zero, such as a calendar year, then takes a value from a central row.
    """
    rows = causes[0].sets.sample

    def profile(x: Floats) -> Profiles:
        return Profiles(x[None, :], np.zeros(1, dtype=np.intp), np.array([-rows.offset_centre]))

    if not is_too_far(causes, profile(-rows.centre)):
        return profile(-rows.centre), {}
    far = np.abs(rows.centre) > 2 * rows.reach
    distances = np.abs(rows.x[:, far]) @ (1 / rows.reach[far])
    central = rows.x[distances.argmin()]
    x = np.where(far, central, -rows.centre)
    if is_too_far(causes, profile(x)):
        x = central
    values = zip(rows.design.names, x + rows.centre, strict=True)
    return profile(x), {
        "at": ", ".join(f"{name} = {value:.12g}" for name, value in values if value)
    }


def baseline_table(
    labels: Sequence[Hashable], causes: Sequence[Sequence[Likelihood]]
) -> pd.DataFrame:
    """cause, stratum (if any), time, and the baseline hazard's step and running total.

    Each cause has one fit, or one for each imputation, of which the mean is given.
    """
    profile, origin = baseline_profile([fits[0] for fits in causes])
    tables = []
    for label, fits in zip(labels, causes, strict=True):
        sets = fits[0].sets
        steps = [fit.hazard * risks_at(fit, profile, slice(None))[0] for fit in fits]
        hazard = pd.Series(np.mean(steps, axis=0))
        total = hazard.groupby(sets.grid.strata).cumsum()
        place = place_columns(label, sets, np.arange(len(sets.grid)))
        tables.append(
            pd.DataFrame({**place, "hazard": hazard, "cumulative_hazard": total, **origin})
        )
    return pd.concat(tables, ignore_index=True)


def place_columns(cause: Hashable, sets: RiskSets, steps: Ints) -> dict[str, Any]:
    """The cause, the stratum (if any) and the time of some steps."""
    place: dict[str, Any] = {"cause": [cause] * len(steps)}
    if sets.sample.strata_names:
        labels = sets.sample.strata_labels
        place["stratum"] = [labels[code] for code in sets.grid.strata[steps]]
    return {**place, "time": sets.grid.times[steps]}


def steps_of(cause: Likelihood, profile: Profiles, slots: Ints, coefficients: int) -> Steps:
    """One profile's hazard of a cause, whose columns have the `slots` among the coefficients."""
    sets = cause.sets
    own = sets.grid.steps_of(profile.strata[0])
    hazard = cause.hazard[own]
    if sets.clock is None:
        x = profile.x
    else:
        x = profile.x * sets.clock[own]
    gradient = np.zeros((len(hazard), coefficients))
    gradient[:, slots] = x * hazard[:, None] - cause.mean_hazard[own]
    steps = Steps(sets.grid.times[own], hazard, cause.hazard_variance[own], gradient)
    return steps.times(risks_at(cause, profile, own)[0])


class Outcomes(NamedTuple):
    """The probabilities that follow from some hazards, whose last axis is the step.

    Within a step the hazards act together at constant rates, so the outcomes add up to one.

    Attributes:
        values: Survival, and then each cause's incidence, after each step.
        direct: What a unit more of a cause's hazard at a step adds to its own incidence there.
        effects: For each cause. The derivative of its incidence F(t) by any cause's hazard at an
            earlier step is the effect there less F(t), plus `direct` if the cause is its own.
    """

    values: Floats
    direct: Floats
    effects: Floats

    @classmethod
    def of(cls, hazards: Floats) -> Outcomes:
        """The outcomes of `hazards`, whose first axis is the cause."""
        total = hazards.sum(axis=0)
        survival = np.exp(-total.cumsum(axis=-1))
        before = just_before(survival, 1.0)
        leaving = ratio(-np.expm1(-total), total, otherwise=1.0)  # The chance, per unit of hazard.
        slope = ratio(np.exp(-total) - leaving, total, otherwise=-0.5)
        direct = before * leaving
        incidences = np.cumsum(direct * hazards, axis=-1)
        values = np.concatenate([survival[None], np.minimum(incidences, 1.0)])
        return cls(values, direct, before * slope * hazards + incidences)


def outcome_curves(causes: Sequence[Steps], covariance: Floats) -> tuple[Floats, Floats]:
    """Survival and then each cause's incidence after each step, with delta-method errors."""
    variances = np.array([cause.variance for cause in causes])
    gradients = np.array([cause.gradient for cause in causes])
    outcomes = Outcomes.of(np.array([cause.hazard for cause in causes]))

    def running(factors: Floats | float, values: Floats) -> Floats:
        return np.cumsum((factors * values).sum(axis=0), axis=0)

    def through_coefficients(gradient: Floats) -> Floats:
        return ((gradient @ covariance) * gradient).sum(axis=1)

    total_variance = running(1.0, variances)
    total_gradient = running(1.0, gradients)
    survival, *incidences = outcomes.values
    squares = [survival**2 * (total_variance + through_coefficients(total_gradient))]
    for number, incidence in enumerate(incidences):
        effect = np.tile(outcomes.effects[number], (len(causes), 1))
        effect[number] += outcomes.direct
        gradient = running(effect[..., None], gradients) - incidence[:, None] * total_gradient
        squares.append(
            running(effect**2, variances)
            - 2 * incidence * running(effect, variances)
            + incidence**2 * total_variance
            + through_coefficients(gradient)
        )
    return outcomes.values, np.sqrt(np.maximum(squares, 0.0))


def long_table(
    curves: Sequence[tuple[Floats, dict[str, Floats]]], causes: Sequence[Hashable] | None
) -> pd.DataFrame:
    """One table from each profile's times and columns, which have a row for each cause."""
    tables = []
    for profile, (time, columns) in enumerate(curves):
        table: dict[str, Any] = {"profile": profile}
        if causes is not None:
            table["cause"] = pd.Index(causes).repeat(len(time))
        table["time"] = np.tile(time, 1 if causes is None else len(causes))
        table |= {name: values.ravel() for name, values in columns.items()}
        tables.append(pd.DataFrame(table))
    return pd.concat(tables, ignore_index=True)
