"""A user's table and formula, checked and turned into the arrays that a fit works on."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cohortsim.errors import CohortsimError, located
from cohortsim.estimators import inputs
from cohortsim.estimators.regression.design_matrix import Design
from cohortsim.estimators.regression.formula import Formula, parse_formula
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
from cohortsim.estimators.rounding import Rounding
from cohortsim.estimators.row_options import RowOptions
from cohortsim.estimators.survey import Clusters, SurveyDesign, as_design
from cohortsim.support.arrays import Floats, Ints

SurveyColumn: TypeAlias = str | Clusters
"""The name of a column, a value for each row of the table, or for `psu` a whole design."""

_PER_ROW = (
    *("position", "x", "offset", "exit", "entry", "status", "weights", "strata", "clusters"),
    *("censoring_groups", "censoring_time"),
)


@dataclass(frozen=True)
class Roles:
    """Which column of the table plays which part, and how to read it: the options of `cox`.

    `specials` are those of "offset", "strata" and "cluster" that the model's formula may call.
    """

    time: str
    event: str
    entry: str | None
    weights: str | None
    weight_type: str | None
    cluster: str | None
    censored: Hashable
    causes: Iterable[Hashable] | None
    missing: str
    strata: Names = None
    censoring_groups: Names = None
    censoring_time: str | None = None
    psu: SurveyColumn = None
    survey_strata: SurveyColumn = None
    rounded: str | None = None
    rounding: str | None = None
    specials: tuple[str, ...] = ()

    @property
    def columns(self) -> list[str]:
        """The columns that these name, the survey's aside."""
        optional = (self.entry, self.weights, self.cluster, self.censoring_time)
        groups = (*as_names(self.strata), *as_names(self.censoring_groups))
        return [self.time, self.event, *(name for name in optional if name is not None), *groups]

    def with_formula(self, formula: Formula) -> Roles:
        """These roles, with the strata and the cluster that `formula` names."""
        if formula.cluster and self.cluster not in (None, formula.cluster):
            raise CohortsimError("The formula and the cluster option name different clusters.")
        strata = as_names(self.strata)
        strata += tuple(name for name in formula.strata if name not in strata)
        return replace(self, strata=strata, cluster=formula.cluster or self.cluster)


class Profiles(NamedTuple):
    """Covariates at which to predict, centred as the fitted rows are."""

    x: Floats
    strata: Ints
    offset: Floats

    def take(self, rows: Ints | slice) -> Profiles:
        """Some of the profiles."""
        return Profiles(self.x[rows], self.strata[rows], self.offset[rows])

    def each(self) -> list[Profiles]:
        """The profiles, one at a time."""
        return [self.take(slice(row, row + 1)) for row in range(len(self.x))]


@dataclass(frozen=True, eq=False, kw_only=True)
class Rows:
    """The fitted rows, in order of stratum and exit.

    Attributes:
        position: The place of each in the user's table, whose row labels are `index`.
        x: The design matrix, less `centre`. `reach` is the largest size left in each column.
        offset: The formula's offset, less `offset_centre`, if it has one.
        status: 0 if censored, and otherwise the number of the cause in `causes`, from 1.
        strata: The place of each row's stratum in `strata_labels`.
        clusters: Codes from 0, if rows are in clusters. So too `censoring_groups`.
        survey: The survey's design for these rows, if there is one.
        sampling: Whether the weights are a survey's, and not counts of women.
        rounding: How the times were rounded, if they were. `entry` and `exit` are then centred.
        covariates: The columns of the user's whole table that predictions need.
    """

    position: Ints
    x: Floats
    offset: Floats | None
    exit: Floats
    entry: Floats | None
    status: Ints
    weights: Floats
    strata: Ints
    clusters: Ints | None
    survey: SurveyDesign | None
    censoring_groups: Ints | None
    censoring_time: Floats | None

    design: Design
    centre: Floats
    reach: Floats
    offset_centre: float
    causes: tuple[Hashable, ...]
    strata_names: tuple[str, ...]
    strata_labels: Sequence[Hashable]
    sampling: bool
    rounding: Rounding | None
    index: pd.Index
    covariates: Mapping[str, pd.Series] = field(repr=False)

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

    @property
    def needs_robust_errors(self) -> bool:
        """Whether the rows are anything but independent women or counts of them."""
        return self.sampling or self.clusters is not None or self.survey is not None

    @cached_property
    def clustering(self) -> SurveyDesign | None:
        """The survey's design, or else the clusters as a design of one stratum, if any."""
        if self.survey is not None or self.clusters is None:
            return self.survey
        return SurveyDesign(self.clusters, np.zeros(self.clusters.max() + 1, dtype=np.intp))

    @property
    def profiles(self) -> Profiles:
        """The rows' own covariates."""
        if self.offset is None:
            offset = np.zeros(len(self))
        else:
            offset = self.offset
        return Profiles(self.x, self.strata, offset)

    def take(self, rows: Ints) -> Rows:
        """Some rows, which must be in order and may repeat."""
        taken: dict[str, Any] = {}
        for name in _PER_ROW:
            if (values := getattr(self, name)) is not None:
                taken[name] = take_rows(values, rows)
        if self.survey is not None:
            taken["survey"] = self.survey.subset(rows)
        return replace(self, **taken)

    def one_row_each(self) -> Rows:
        """The rows repeated as often as their frequency weights say."""
        repeated = self.take(np.repeat(np.arange(len(self)), self.weights.astype(np.intp)))
        return replace(repeated, weights=np.ones(len(repeated)))

    def in_order(self, values: NDArray[Any]) -> NDArray[Any]:
        """Deal out one value a row in the table's order, since sorts differ on tied times."""
        dealt = np.empty_like(values)
        dealt[self.table_order] = values
        return dealt

    def bootstrap_counts(self, generator: np.random.Generator) -> tuple[Ints, Floats]:
        """How often each row is drawn, by cluster if there are any, and the weight of a draw."""
        if self.survey is not None:
            multipliers = self.survey.bootstrap_multipliers(generator)
            return (multipliers > 0).astype(np.intp), self.weights * multipliers
        if self.clusters is not None:
            size = int(self.clusters.max()) + 1
            counts = np.bincount(generator.integers(size, size=size), minlength=size)
            return counts[self.clusters], self.weights
        if self.sampling:
            women = np.ones(len(self))
        else:
            women = self.weights
        total = women.sum()
        chances = women[self.table_order] / total
        counts = self.in_order(generator.multinomial(max(round(total), 1), chances))
        return counts, self.weights / women

    def resampled(self, generator: np.random.Generator) -> Rows:
        """A bootstrap sample of the rows."""
        counts, each = self.bootstrap_counts(generator)
        if (self.weights != 1).any() or self.survey is not None:
            # Weights stand in for repeats, which could make millions of rows.
            return replace(self, weights=counts * each).take(np.flatnonzero(counts))
        return self.take(np.repeat(np.arange(len(self)), counts))

    def read_new(self, data: Table, name: str) -> Profiles:
        """The profiles in a further table, which messages call `name`."""
        frame = as_frame(data, name)
        columns = pick(frame, self.covariates, name)
        if not len(frame):
            raise CohortsimError(f"{name} has no rows.")
        rows = np.arange(len(frame))
        with located(name):
            incomplete_rows(columns, "refuse", "Fill them in.")
            values = {each: as_covariate(columns[each], rows) for each in self.design.covariates}
            codes, labels = as_groups([columns[each] for each in self.strata_names], rows)
            known = [inputs.position_of(label, self.strata_labels, "stratum") for label in labels]
            return Profiles(
                self.design.matrix(values, rows) - self.centre,
                np.array(known)[codes],
                self.design.offset(values, rows) - self.offset_centre,
            )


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
    """Check `data`, leave out the rows that do not count, and build the design matrix."""
    formula = parse_formula(formula_text)
    roles = roles.with_formula(formula)
    frame = as_frame(data, "data")
    columns = pick(frame, [*roles.columns, *formula.columns], "the data")
    if roles.event in formula.columns:
        raise CohortsimError(f"formula: {roles.event} is the outcome, so it cannot be a covariate.")
    survey = _survey(frame, roles)
    if roles.weight_type is None:
        roles = replace(roles, weight_type="frequency" if survey is None else "sampling")

    sample, position = _outcomes(columns, roles)
    strata_names = as_names(roles.strata)
    strata, strata_labels = as_groups([columns[name] for name in strata_names], position)
    order, exit_ = _in_order(sample, strata if len(strata_labels) > 1 else None)
    position = position[order]
    status = sample.status[order]
    if not status.any():
        raise CohortsimError(f"There are no events in {roles.event}, so there is nothing to fit.")
    if sample.weights is None:
        weights = np.ones(len(order))
    else:
        weights = sample.weights[order]

    read = (name for each in (*formula.variables, *formula.offsets) for name in each.columns)
    values = {name: as_covariate(columns[name], position) for name in dict.fromkeys(read)}
    are_counts = sample.weights is not None and not sample.sampling and not (weights % 1).any()
    design, x = Design.learn(
        formula,
        values,
        position,
        roles.time,
        exit_[status > 0],
        counts=weights if are_counts else None,
        event_counts=weights[status > 0] if are_counts else None,
        strata=strata_names,
        specials=roles.specials,
    )
    offset = None
    if design.offsets:
        offset = design.offset(values, position)
    if offset is None:
        offset_centre = 0.0
    else:
        offset_centre = float(np.median(offset))
    del values
    centre, reach = _centre(x, design)

    rows = Rows(
        position=position,
        x=x,
        offset=None if offset is None else offset - offset_centre,
        exit=exit_,
        entry=None if sample.entry is None else sample.entry[order],
        status=status,
        weights=weights,
        strata=strata[order] if len(strata_labels) > 1 else strata,
        clusters=_groups(columns, roles.cluster, position),
        survey=None if survey is None else survey.subset(position),
        censoring_groups=_groups(columns, roles.censoring_groups, position),
        censoring_time=_censoring_times(columns, roles.censoring_time, position),
        design=design,
        centre=centre,
        reach=reach,
        offset_centre=offset_centre,
        causes=sample.causes,
        strata_names=strata_names,
        strata_labels=strata_labels,
        sampling=sample.sampling and sample.weights is not None,
        rounding=sample.rounding,
        index=frame.index,
        covariates={name: columns[name] for name in (*design.covariates, *strata_names)},
    )
    _check_clusters(rows)
    return rows


def _survey(frame: pd.DataFrame, roles: Roles) -> SurveyDesign | None:
    """The design of the whole table, so that rows left out still count towards their stratum."""

    def values(given: SurveyColumn) -> Any:
        if isinstance(given, str):
            return pick(frame, [given], "the data")[given]
        return given

    if roles.psu is None and roles.survey_strata is None:
        return None
    psu = roles.cluster if roles.psu is None else roles.psu
    if psu is None and roles.weights is not None and roles.weight_type == "frequency":
        raise CohortsimError(
            "With survey_strata and no psu, each row is one sampled unit, so its weight cannot be "
            "a count of rows. Drop weight_type, or repeat the rows."
        )
    return as_design(values(psu), values(roles.survey_strata), rows=len(frame))


def _check_clusters(rows: Rows) -> None:
    if rows.survey is not None and rows.clusters is not None:
        psu_of_cluster = np.empty(rows.clusters.max() + 1, dtype=np.intp)
        psu_of_cluster[rows.clusters] = rows.survey.psu
        if (psu_of_cluster[rows.clusters] != rows.survey.psu).any():
            raise CohortsimError(
                "A cluster has rows in several PSUs or survey strata. The survey's design "
                "already allows for whatever lies within a PSU, so drop cluster."
            )
    if rows.clustering is not None and rows.clustering.clusters < 2:
        name = "cluster" if rows.survey is None else "psu"
        raise CohortsimError(f"{name} has one value only, and robust errors need many.")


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

    def column(name: str | None) -> Any:
        if name is None:
            return None
        if incomplete is None:
            return columns[name]
        return columns[name].iloc[position]

    options = RowOptions(
        entry=column(roles.entry),
        weights=column(roles.weights),
        weight_type=str(roles.weight_type),
        rounded=roles.rounded,
        rounding=roles.rounding,
    )
    with nullcontext() if incomplete is None else located("Among the complete rows"):
        sample = options.cause_sample(
            column(roles.time), column(roles.event), roles.censored, roles.causes
        )
    return sample, position if sample.kept is None else position[sample.kept]


def _in_order(sample: inputs.Sample, strata: Ints | None) -> tuple[Ints, Floats]:
    """The order of stratum and exit, and the exits in that order with close ones merged."""
    order = np.argsort(sample.time)
    exit_ = sample.time[order]
    if sample.entry is None and not (starts := inputs.starts_of_ties(exit_)).all():
        exit_ = np.maximum.accumulate(exit_ * starts)
    if strata is None:
        return order, exit_
    within = np.argsort(strata[order].astype(np.min_scalar_type(strata.max())), kind="stable")
    return order[within], exit_[within]


def _centre(x: Floats, design: Design) -> tuple[Floats, Floats]:
    """Centre `x` in place, and give its centre and reach.

    The centre is the median of a few rows, since one wild value would drag a mean too far.
    """
    few = np.sort(x[:: 1 + len(x) // 200], axis=0)
    centre = few[len(few) // 2]
    x -= centre
    reach = np.maximum(x.max(axis=0), -x.min(axis=0))
    for j in np.flatnonzero(reach <= 1e-14 * np.abs(centre)):
        column = design.columns[j]
        if column.name == column.term and len(column.parts) == 1:
            raise CohortsimError(
                f"The term {column.name} is constant: always {centre[j]:g}. Drop it."
            )
        x[:, j] = 0.0  # An empty cell of an interaction, which the fit will name.
        reach[j] = 1.0
    return centre, reach


def _groups(columns: dict[str, pd.Series], names: Names, position: Ints) -> Ints | None:
    if not names:
        return None
    return as_groups([columns[name] for name in as_names(names)], position)[0]


def _censoring_times(
    columns: dict[str, pd.Series], name: str | None, position: Ints
) -> Floats | None:
    """Censoring times, which only rows with a competing event need have."""
    if name is None:
        return None
    times = as_covariate(columns[name], position)
    if not isinstance(times, np.ndarray):
        raise CohortsimError(f"{name} must hold numbers.")
    return times
