"""When each row was at risk and when its event happened, exactly or within an interval."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError
from cohortsim.estimators import inputs
from cohortsim.estimators.law_fits.law_likelihood import (
    Censored,
    ExactEvents,
    IntervalEvents,
    Terms,
)
from cohortsim.estimators.regression.coefficients import chosen_statuses
from cohortsim.estimators.regression.frames import Table, as_frame, pick
from cohortsim.estimators.regression.rows import Roles, Rows, read_rows, take_rows
from cohortsim.estimators.rounding import Rounding
from cohortsim.support.arrays import Flags, Floats


@dataclass(frozen=True, eq=False)
class FollowUp:
    """The fitted rows, each free of the event from `entry` to `lower`.

    Attributes:
        cause: The label of the event that is fitted. Any other cause censors.
        happened: Whether the row ends in it, between `lower` and `upper`. They are equal if the
            age is exact, and in a censored row.
    """

    rows: Rows
    cause: Hashable
    entry: Floats | None
    lower: Floats
    upper: Floats
    happened: Flags

    @property
    def middle(self) -> Floats:
        """Each row's exit, with an event at the middle of its interval."""
        return (self.lower + self.upper) / 2

    @property
    def start_age(self) -> float:
        """The youngest age at which anyone is at risk."""
        if self.entry is None:
            return 0.0
        return float(self.entry.min())

    @property
    def in_interval(self) -> Flags:
        """Which events have no exact age."""
        return self.upper > self.lower

    def terms(self, x: Floats, offset: Floats | None) -> list[Terms]:
        """The rows with these covariates, by the form of their likelihood."""
        forms = {
            Censored: ~self.happened,
            ExactEvents: self.happened & ~self.in_interval,
            IntervalEvents: self.in_interval,
        }
        terms: list[Terms] = []
        for form, flags in forms.items():
            chosen = np.flatnonzero(flags)
            if not len(chosen):
                continue
            ends = {}
            if form is IntervalEvents:
                ends = {"upper": self.upper[chosen]}
            terms.append(
                form(
                    rows=chosen,
                    weights=self.rows.weights[chosen],
                    x=take_rows(x, chosen),
                    offset=None if offset is None else offset[chosen],
                    time=self.lower[chosen],
                    entry=None if self.entry is None else self.entry[chosen],
                    **ends,
                )
            )
        return terms


def read_follow_up(
    formula: str, data: Table, roles: Roles, upper: str | None, of: Hashable
) -> FollowUp:
    """Check the table, and find each row's entry and the bounds of its exit."""
    frame = as_frame(data, "data")
    if upper is None:
        rows = read_rows(formula, frame, roles)
        entry, lower, higher = _ages_of(rows, frame, roles)
    else:
        earliest, latest = _bounds(frame, roles, upper)
        # A row is at risk until the end of its interval, even one that opens at its entry.
        exits = np.where(np.isfinite(latest), latest, earliest)
        rows = read_rows(formula, frame.assign(**{roles.time: exits}), roles)
        if rows.rounding is not None:
            raise CohortsimError("Give upper or rounded, not both: each says where an event lies.")
        entry, lower, higher = rows.entry, earliest[rows.position], latest[rows.position]
    if rows.design.involves_time:
        raise CohortsimError(
            f"formula: a term cannot involve {roles.time} here. Split the rows where the effect "
            "changes, and give the period a column."
        )

    status = _one_status(rows, of, roles.event)
    happened = rows.status == status
    if higher is not lower:
        # An interval with no end is censoring at its start, and another cause's is at its middle.
        happened &= np.isfinite(higher)
        middle = np.where(np.isfinite(higher), (lower + higher) / 2, lower)
        lower = np.where(happened, lower, middle)
        higher = np.where(happened, higher, middle)
        if not happened.any():
            raise CohortsimError(f"{upper} is infinite for every event: there is nothing to fit.")
    if entry is not None and not entry.any():
        entry = None
    return FollowUp(rows, rows.causes[status - 1], entry, lower, higher, happened)


def unit_bounds(rounding: Rounding, entry: Floats | None, centred: Floats) -> tuple[Floats, Floats]:
    """The part of its year or month in which each rounded exit can lie: after its row's entry."""
    start = rounding.unit_start(centred)
    opens = np.maximum(start, rounding.origin if entry is None else entry)
    closes = np.minimum(start + rounding.width, rounding.horizon)
    return np.minimum(opens, centred), np.maximum(closes, centred)


def _one_status(rows: Rows, of: Hashable, event: str) -> int:
    statuses = chosen_statuses(rows, of)
    if len(statuses) > 1:
        causes = ", ".join(repr(rows.causes[status - 1]) for status in statuses)
        raise CohortsimError(
            f"A law is fitted to one cause at a time, and {event} has {causes}. "
            "Name one with of=. The others then censor."
        )
    return statuses[0]


def _ages_of(rows: Rows, frame: pd.DataFrame, roles: Roles) -> tuple[Floats | None, Floats, Floats]:
    """Each row's entry, and the earliest and the latest age of its exit."""
    if rows.rounding is None:
        # `rows.exit` has close times merged, which would change the logs of the very shortest.
        exits = _with_gaps(frame[roles.time])[rows.position]
        return rows.entry, exits, exits
    opens, closes = unit_bounds(rows.rounding, rows.entry, rows.exit)
    censored = rows.status == 0
    return rows.entry, np.where(censored, rows.exit, opens), np.where(censored, rows.exit, closes)


def _bounds(frame: pd.DataFrame, roles: Roles, upper: str) -> tuple[Floats, Floats]:
    """For each row of the table, the earliest and the latest age of its exit.

    A missing time stays NaN, for `read_rows` to refuse or drop.
    """
    columns = pick(frame, [*roles.columns, upper], "the data")
    time = _with_gaps(columns[roles.time])
    if roles.entry is not None:
        entry = _with_gaps(columns[roles.entry])
        too_late = entry > time * (1 + inputs.ROUNDING)
        remedy = "An interval cannot open before its row's entry."
        inputs.refuse_rows(too_late, entry, roles.entry, f"is after {roles.time}", remedy)

    outcome = columns[roles.event]
    censored = outcome.isna().to_numpy()
    if roles.censored is not None:
        censored = censored | outcome.eq(roles.censored).to_numpy(bool, na_value=False)
    latest = _with_gaps(columns[upper], may_be_infinite=True)
    latest = np.where(censored | np.isnan(latest) | np.isnan(time), time, latest)
    too_early = latest < time * (1 - inputs.ROUNDING)
    remedy = f"An event lies between {roles.time} and {upper}. Are they swapped?"
    inputs.refuse_rows(too_early, latest, upper, f"is below {roles.time}", remedy)
    return time, np.where(latest <= time * (1 + inputs.ROUNDING), time, latest)


def _with_gaps(column: pd.Series, *, may_be_infinite: bool = False) -> Floats:
    """A column of ages, with NaN where one is missing."""
    name = str(column.name)
    values = column.to_numpy()
    gaps = pd.isna(values)
    if gaps.any() and values.dtype.kind in "fO":
        values = np.where(gaps, 0, values)
    ages = inputs.as_numbers(values, name)
    inputs.as_amounts(np.where(ages == np.inf, 0, ages) if may_be_infinite else ages, name)
    if gaps.any():
        return np.where(gaps, np.nan, ages)
    return ages
