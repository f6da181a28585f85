"""A user's table and formula, checked and turned into the arrays that a fit works on."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cohortsim.errors import CohortsimError, located, warn
from cohortsim.estimators import inputs
from cohortsim.estimators.regression.design_matrix import Design
from cohortsim.estimators.regression.formula import parse_formula
from cohortsim.estimators.regression.frames import (
    Names,
    Table,
    as_covariate,
    as_frame,
    as_groups,
    as_names,
    incomplete_rows,
    pick,
)
from cohortsim.support.arrays import Floats, Ints


@dataclass(frozen=True)
class Roles:
    """Which column of the table plays which part, and how to read it."""

    time: str
    event: str
    entry: str | None
    weights: str | None
    weight_type: str
    cluster: str | None
    censored: Hashable
    causes: Iterable[Hashable] | None
    missing: str
    strata: Names = None
    censoring_groups: Names = None
    censoring_time: str | None = None

    @property
    def columns(self) -> list[str]:
        optional = (self.entry, self.weights, self.cluster, self.censoring_time)
        groups = (*as_names(self.strata), *as_names(self.censoring_groups))
        return [self.time, self.event, *(name for name in optional if name is not None), *groups]


@dataclass(frozen=True, eq=False, kw_only=True)
class Rows:
    """Rows in order of stratum and exit. `position` is the place of each in the user's table.

    `x` has had `centre` taken from it, and `reach` is the largest size left in each column.
    `status` is 0 if censored, and otherwise counts `causes` from 1.
    """

    position: Ints
    x: Floats
    offset: Floats | None = None
    exit: Floats
    entry: Floats | None
    status: Ints
    weights: Floats
    strata: Ints
    clusters: Ints | None
    censoring_groups: Ints | None
    censoring_time: Floats | None

    design: Design
    centre: Floats
    reach: Floats
    causes: tuple[Hashable, ...]
    strata_names: tuple[str, ...]
    strata_labels: Sequence[Hashable]
    sampling: bool
    index: pd.Index

    def __len__(self) -> int:
        return len(self.exit)

    @cached_property
    def table_order(self) -> Ints:
        """What puts the rows back in the order of the user's table."""
        return np.argsort(self.position, kind="stable")

    @cached_property
    def counts_women(self) -> bool:
        """Whether each weight is a whole number of identical women."""
        return not self.sampling and not (self.weights % 1).any()

    def one_row_each(self) -> Rows:
        """The rows repeated as often as their frequency weights say."""
        repeated = self.take(np.repeat(np.arange(len(self)), self.weights.astype(np.intp)))
        return replace(repeated, weights=np.ones(len(repeated)))

    def take(self, rows: Ints) -> Rows:
        """Some rows, which must be in order."""
        per_row = (
            *("position", "x", "exit", "entry", "status", "weights", "strata", "clusters"),
            *("censoring_groups", "censoring_time"),
        )
        given = {name: a for name in per_row if (a := getattr(self, name)) is not None}
        taken: dict[str, Any] = {name: take_rows(a, rows) for name, a in given.items()}
        return replace(self, **taken)

    def in_order(self, values: NDArray[Any]) -> NDArray[Any]:
        """Deal out one value a row in the table's order, since sorts differ on tied times."""
        dealt = np.empty_like(values)
        dealt[self.table_order] = values
        return dealt

    def bootstrap_counts(self, generator: np.random.Generator) -> tuple[Ints, Floats]:
        """How often each row is drawn, by cluster if there are any, and the weight of a draw."""
        if self.clusters is not None:
            size = int(self.clusters.max()) + 1
            counts = np.bincount(generator.integers(size, size=size), minlength=size)
            return counts[self.clusters], self.weights
        women = np.ones(len(self)) if self.sampling else self.weights
        total = women.sum()
        chances = women[self.table_order] / total
        counts = self.in_order(generator.multinomial(max(round(total), 1), chances))
        return counts, self.weights / women

    def resampled(self, generator: np.random.Generator) -> Rows:
        counts, each = self.bootstrap_counts(generator)
        if (self.weights != 1).any():  # Repeating the rows could make millions of them.
            return replace(self, weights=counts * each).take(np.flatnonzero(counts))
        return self.take(np.repeat(np.arange(len(self)), counts))

    def read_new(self, data: Table, name: str) -> tuple[Floats, Ints]:
        """The centred columns and the strata of further rows, for predictions."""
        frame = as_frame(data, name)
        columns = pick(frame, [*self.design.covariates, *self.strata_names], name)
        if not len(frame):
            raise CohortsimError(f"{name} has no rows.")
        rows = np.arange(len(frame))
        with located(name):
            incomplete_rows(columns, "refuse", "Fill them in.")
            data = {each: as_covariate(columns[each], rows) for each in self.design.covariates}
            codes, labels = as_groups([columns[each] for each in self.strata_names], rows)
            known = [inputs.position_of(label, self.strata_labels, "stratum") for label in labels]
            return self.design.matrix(data, rows) - self.centre, np.array(known)[codes]


def take_rows(values: NDArray[Any], rows: Ints) -> NDArray[Any]:
    """Matrices are stored column by column, which suits NumPy when they are long and narrow."""
    return values.T.take(rows, axis=-1).T


def totals_by(groups: Ints, values: Floats, size: int) -> Floats:
    """The totals of the rows of `values` in each of `size` groups."""
    if values.ndim == 1:
        return np.bincount(groups, values, size).astype(float, copy=False)
    totals = np.empty((size, values.shape[1]), order="F")
    for j, column in enumerate(values.T):
        totals[:, j] = np.bincount(groups, column, size)
    return totals


def read_rows(formula_text: str, data: Table, roles: Roles) -> Rows:
    formula = parse_formula(formula_text)
    frame = as_frame(data, "data")
    covariates = dict.fromkeys(name for each in formula.expressions for name in each.columns)
    columns = pick(frame, [*roles.columns, *covariates], "the data")
    if roles.event in covariates:
        raise CohortsimError(f"formula: {roles.event} is the outcome, so it cannot be a covariate.")
    sample, position = _outcomes(columns, roles)
    strata, strata_labels = as_groups([columns[name] for name in as_names(roles.strata)], position)
    order, exit = _in_order(sample, strata if len(strata_labels) > 1 else None)
    position, status = position[order], sample.status[order]
    if not status.any():
        raise CohortsimError(f"There are no events in {roles.event}, so there is nothing to fit.")

    values = {name: as_covariate(columns[name], position) for name in covariates}
    design, x = Design.learn(formula, values, position, roles.time, exit[status > 0])
    del values
    x, centre, reach = _centred(x, design)

    def groups(names: Names) -> Ints | None:
        return (
            as_groups([columns[name] for name in as_names(names)], position)[0] if names else None
        )

    limit = roles.censoring_time
    return Rows(
        position=position,
        x=x,
        exit=exit,
        entry=None if sample.entry is None else sample.entry[order],
        status=status,
        weights=np.ones(len(order)) if sample.weights is None else sample.weights[order],
        strata=strata[order] if len(strata_labels) > 1 else strata,
        clusters=groups(roles.cluster),
        censoring_groups=groups(roles.censoring_groups),
        censoring_time=None if limit is None else _limits(columns[limit], position),
        design=design,
        centre=centre,
        reach=reach,
        causes=sample.causes,
        strata_names=as_names(roles.strata),
        strata_labels=strata_labels,
        sampling=sample.sampling and sample.weights is not None,
        index=frame.index,
    )


def _outcomes(columns: dict[str, pd.Series], roles: Roles) -> tuple[inputs.Sample, Ints]:
    """The rows that count, and their places in the table."""
    may_be_missing = {roles.event if roles.censored is None else None, roles.censoring_time}
    needed = {name: column for name, column in columns.items() if name not in may_be_missing}
    remedy = (
        "Fill them in, or pass missing='drop' to leave those rows out. "
        f"If a missing {roles.event} means censored, pass censored=None."
    )
    incomplete = incomplete_rows(needed, roles.missing, remedy)
    position = np.arange(len(columns[roles.time]))
    if incomplete is not None:
        position = position[~incomplete]

    def column(name: str | None) -> pd.Series:
        return name and (columns[name] if incomplete is None else columns[name].iloc[position])

    with nullcontext() if incomplete is None else located("Among the complete rows"):
        sample = inputs.cause_sample(
            column(roles.time),
            column(roles.event),
            censored=roles.censored,
            causes=roles.causes,
            entry=column(roles.entry),
            weights=column(roles.weights),
            weight_type=roles.weight_type,
        )
    if not sample.sampling and sample.weights is not None and (sample.weights % 1).any():
        warn(
            "The weights hold fractions, but are being read as numbers of women. For survey or "
            "probability weights, pass weight_type='sampling', which gives robust errors."
        )
    return sample, position if sample.kept is None else position[sample.kept]


def _in_order(sample: inputs.Sample, strata: Ints | None) -> tuple[Ints, Floats]:
    """The order of stratum and exit, and the exits in that order with close ones merged."""
    order = np.argsort(sample.time)
    exit = sample.time[order]
    if sample.entry is None and not (starts := inputs.starts_of_ties(exit)).all():
        exit = np.maximum.accumulate(exit * starts)
    if strata is not None:
        within = np.argsort(strata[order].astype(np.min_scalar_type(strata.max())), kind="stable")
        order, exit = order[within], exit[within]
    return order, exit


def _centred(x: Floats, design: Design) -> tuple[Floats, Floats, Floats]:
    """Centre on the median of a few rows. One wild value would drag a mean too far."""
    few = np.sort(x[:: 1 + len(x) // 200], axis=0)
    centre = few[len(few) // 2]
    x -= centre
    reach = np.maximum(x.max(axis=0), -x.min(axis=0))
    for j in np.flatnonzero(reach <= 1e-14 * np.abs(centre)):
        raise CohortsimError(
            f"The term {design.columns[j].name} is constant: always {centre[j]:g}. Drop it."
        )
    return x, centre, reach


def _limits(column: pd.Series, position: Ints) -> Floats:
    """Censoring times, which only rows with a competing event need have."""
    limits = as_covariate(column, position)
    if not isinstance(limits, np.ndarray):
        raise CohortsimError(f"{column.name} must hold numbers.")
    return limits
