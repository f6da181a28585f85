"""Checking of what users hand to an estimator, and the checked sample that results."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from cohortsim.errors import CohortsimError, choices_for, warn
from cohortsim.estimators.cautions import (
    CensoringCodeWarning,
    FractionalWeightsWarning,
    RowsLeftOutWarning,
)
from cohortsim.language import Note
from cohortsim.support.arrays import Flags, Floats, Ints

if TYPE_CHECKING:
    from cohortsim.estimators.rounding import Rounding
    from cohortsim.estimators.survey import SurveyDesign

ROUNDING = 1e-9  # Times that differ by less than this share of their size are the same time.
MOST_CAUSES = 100
WEIGHT_TYPES = ("frequency", "sampling")

# What files call a row without an event, in English, Spanish and Portuguese.
_CENSORING_WORDS = re.compile(
    r"|0|cens|censor(ed|ing)?|censur(a|ad[oa]s?)|right censored|none|no|no event|event free|alive"
    r"|lost( to follow up)?|ltfu|withdrawn|ningun[oa]|nenhuma?|sin evento|sem evento|viv[oa]s?"
)
_CENSORING_NUMBERS = (-99, -9, -1, 9, 99, 999, 9999)


@dataclass(frozen=True, eq=False)
class Sample:
    """Checked rows, each at risk on (entry, time].

    With an entry, close times are already merged. Without one, sorting does it for free later.

    Attributes:
        time: When each row ends.
        status: 0 if it is censored, or else the number of its cause, from 1.
        causes: The causes' labels.
        entry: When each row starts to be at risk. None means from time zero, inclusive.
        weights: Each row's weight. None means one.
        sampling: Whether the weights are a survey's, and not counts of rows.
        kept: Which of the rows that the user gave are here. None means all.
        left_out: How many rows were dropped because their entry equals their exit.
        design: The survey's strata and clusters, if any.
        person: Codes from 0 that tie a person's rows together, where she may have several.
        rounding: How the reported ages were rounded, if they were. They are then centred here.
        is_rounded: Whether each row's entry and exit, in two columns, are among the rounded ages.
        halved_from: If the rows are halves, the position of each one's whole among those kept.
    """

    time: Floats
    status: Ints
    causes: tuple[Hashable, ...] = (1,)
    entry: Floats | None = None
    weights: Floats | None = None
    sampling: bool = False
    kept: Flags | None = None
    left_out: int = 0
    design: SurveyDesign | None = None
    person: Ints | None = None
    rounding: Rounding | None = None
    is_rounded: Flags | None = None
    halved_from: Ints | None = None

    def __len__(self) -> int:
        return len(self.time)

    @property
    def row_weights(self) -> Floats:
        if self.weights is None:
            return np.ones(len(self))
        return self.weights

    @property
    def needs_influence(self) -> bool:
        """Whether variances must come from influence values, since the rows are not counts."""
        return self.sampling or self.design is not None

    def variance_name(self, classic: str) -> str:
        """The name of this sample's variance, where plain counts would have the `classic` one."""
        if self.design is not None:
            return "design"
        if self.sampling:
            return "robust"
        return classic

    def subset(self, rows: Flags | Ints) -> Sample:
        """Some of the rows, by flag or by position."""
        return replace(
            self,
            time=self.time[rows],
            status=self.status[rows],
            entry=None if self.entry is None else self.entry[rows],
            weights=None if self.weights is None else self.weights[rows],
            kept=None,
            design=None if self.design is None else self.design.subset(rows),
            person=None if self.person is None else self.person[rows],
            is_rounded=None if self.is_rounded is None else self.is_rounded[rows],
            halved_from=None if self.halved_from is None else self.halved_from[rows],
        )

    def labelled(self, values: ArrayLike, name: str) -> tuple[Ints, tuple[Hashable, ...]]:
        """Codes from 0, and their labels, for a further column of the rows that were given."""
        column = as_column(values, name, rows=len(self if self.kept is None else self.kept))
        refuse_missing(column, name)
        if self.kept is not None:
            column = column[self.kept]
        if self.halved_from is not None:
            column = column[self.halved_from]
        return as_labels(column, name)


def refuse_rows(bad: Flags, column: NDArray[Any], name: str, problem: str, remedy: str) -> None:
    """Raise if any row is `bad`, naming the first. Rows count from 1."""
    if bad.any():
        first = int(bad.argmax())
        others = int(bad.sum()) - 1
        more = f" and {others:,} more" if others else ""
        raise CohortsimError(
            f"{name} {problem} in row {first + 1} ({column[first]}){more}. {remedy}"
        )


def refuse_missing(column: NDArray[Any], name: str) -> None:
    refuse_rows(pd.isna(column), column, name, "is missing", "Fill in or drop those rows.")


def as_column(values: ArrayLike, name: str, *, rows: int | None = None) -> NDArray[Any]:
    """`values` as a flat array, of the length `rows` if that is given. Errors call it `name`."""
    if isinstance(values, np.ma.MaskedArray):
        values = np.where(np.ma.getmaskarray(values), None, values.data)  # type: ignore[call-overload]
    try:
        column = np.asarray(values)
    except ValueError:
        raise CohortsimError(f"{name} must be one column of values, not nested lists.") from None
    if column.dtype.kind == "U" and not isinstance(values, np.ndarray):
        column = np.asarray(values, dtype=object)  # NumPy would turn [0, "a", nan] all into text.
    if column.ndim != 1:
        raise CohortsimError(f"{name} must be one column of values, not of shape {column.shape}.")
    if rows is not None and len(column) != rows:
        raise CohortsimError(f"{name} has {len(column):,} values where {rows:,} are needed.")
    return column


def as_numbers(values: ArrayLike, name: str, *, rows: int | None = None) -> Floats:
    """A column of floats with none missing."""
    column = as_column(values, name, rows=rows)
    if column.dtype.kind in "mM":
        raise CohortsimError(f"{name} holds dates or durations. Give numbers, such as years.")
    refuse_missing(column, name)
    if column.dtype.kind not in "biuf":
        numbers = pd.to_numeric(column.astype(str), errors="coerce")
        refuse_rows(pd.isna(numbers), column, name, "is not a number", "Give numbers only.")
        column = numbers
    if column.dtype == np.float32:
        column = column.astype(str)  # So that a single-precision 0.1 is still 0.1.
    return column.astype(np.float64, copy=False)


def as_amounts(values: ArrayLike, name: str, *, rows: int | None = None) -> Floats:
    """A column of times, weights or counts: finite and not negative."""
    numbers = as_numbers(values, name, rows=rows)
    refuse_rows(numbers < 0, numbers, name, "is negative", "Is that a code for a missing value?")
    refuse_rows(np.isinf(numbers), numbers, name, "is infinite", "Give finite values.")
    return numbers


def as_queries(times: ArrayLike, name: str = "times") -> Floats:
    """One number or several, at which to read a curve."""
    return as_numbers([times] if np.ndim(times) == 0 else times, name)  # type: ignore[arg-type]


def as_edges(edges: ArrayLike, name: str = "ages") -> Floats:
    """The rising edges of intervals. The last may be infinite."""
    numbers = as_numbers(edges, name)
    if len(numbers) < 2:
        raise CohortsimError(f"{name} needs at least two edges: a start and an end.")
    as_amounts(numbers[:-1], name)
    falling = np.append(False, np.diff(numbers) <= 0)
    refuse_rows(falling, numbers, name, "does not rise", "Give each edge once, in order.")
    return numbers


def as_flags(event: ArrayLike, name: str = "event", *, rows: int | None = None) -> Ints:
    """1 for an event and 0 for a censored row."""
    column = as_column(event, name, rows=rows)
    refuse_missing(column, name)
    happened = column == 1
    remedy = (
        "Give 1 or True for an event and 0 or False for a censored row. "
        "Were the times passed as the event flag? For several causes, pass `cause == 1`."
    )
    refuse_rows(~happened & (column != 0), column, name, "is not 0 or 1", remedy)
    return happened.view(np.int8)


def as_labels(
    values: ArrayLike, name: str, *, rows: int | None = None
) -> tuple[Ints, tuple[Hashable, ...]]:
    """Codes from 0, and the labels that they stand for, sorted."""
    column = as_column(values, name, rows=rows)
    refuse_missing(column, name)
    codes, labels = _coded(column)
    return codes, tuple(labels)


def _plain(label: Any) -> Hashable:
    """A label as a Python value, with 2.0 as 2."""
    if isinstance(label, np.generic):
        label = label.item()
    if isinstance(label, float) and label.is_integer():
        return int(label)
    return label


def as_causes(
    cause: ArrayLike,
    *,
    censored: Hashable = 0,
    causes: Iterable[Hashable] | None = None,
    rows: int | None = None,
    name: str = "cause",
    states: Collection[Hashable] | None = None,
) -> tuple[Ints, tuple[Hashable, ...]]:
    """Status codes (0 censored, then 1, 2, ...) and the causes that they stand for.

    With `censored=None`, the rows whose cause is missing are the censored ones.
    Unless `causes` lists them, it warns of a cause that looks like a code for censoring. Where the
    column holds the destinations of moves, `states` are the labels that are known to be states.
    """
    column = as_column(cause, name, rows=rows)
    if censored is not None:
        remedy = "Fill it in, or pass censored=None if missing means censored."
        refuse_rows(pd.isna(column), column, name, "is missing", remedy)
    codes, labels = _coded(column)
    found = [label for label in labels if label != censored]
    if len(found) > MOST_CAUSES:
        raise CohortsimError(
            f"{name} has {len(found):,} different values, and the limit is {MOST_CAUSES}. "
            "Were the times passed as the cause?"
        )
    if causes is None:
        if any(isinstance(label, float) for label in found):
            raise CohortsimError(
                f"{name} holds fractions. Were the times passed as the cause? "
                "If these are the causes, list them in causes=[...]."
            )
        any_censored = len(found) < len(labels) or bool(codes.min(initial=0) < 0)
        _warn_of_censoring_codes(found, censored, any_censored, states)
        named = tuple(found)
    else:
        named = _declared(causes, found, censored)
    status = [0 if label == censored else named.index(label) + 1 for label in labels]
    return np.array([*status, 0], dtype=np.int8).take(codes), named


def _coded(column: NDArray[Any]) -> tuple[Ints, list[Hashable]]:
    """Codes from 0 (-1 where missing) and their sorted labels. Small integers need no hashing."""
    if column.dtype.kind == "i" and len(column) and 0 <= column.min() <= column.max() < 2**16:
        present = np.bincount(column) > 0
        codes = column.astype(np.intp, copy=False)
        if not present.all():
            codes = (np.cumsum(present) - 1)[codes]
        return codes, [int(label) for label in np.flatnonzero(present)]
    codes, found = pd.factorize(column, sort=True)
    return codes, [_plain(label) for label in found.tolist()]


def _warn_of_censoring_codes(
    found: Sequence[Hashable],
    censored: Hashable,
    any_censored: bool,
    states: Collection[Hashable] | None,
) -> None:
    """Warn if one of the labels `found`, which count as events, may be meant for censoring."""
    suspects = [label for label in found if _is_censoring_word(label)]
    if not any_censored:
        suspects += [label for label in found if _is_censoring_number(label, found)]
        if states is None and list(found) == [1, 2]:
            suspects.append(1)  # R's survival codes censoring as 1 and death as 2.
    if states is not None:
        suspects = [label for label in suspects if label not in states]
    if censored is not None and not any_censored and any(isinstance(c, str) for c in found):
        values = {"censored": repr(censored), "causes": ", ".join(map(repr, found))}
        warn(CensoringCodeWarning(Note("estimator_caution.none_censored", values)))
    elif suspects:
        if states is None:
            key = "censoring_cause"
        else:
            key = "censoring_state"
        warn(CensoringCodeWarning(Note(f"estimator_caution.{key}", {"label": repr(suspects[0])})))


def _is_censoring_word(label: Hashable) -> bool:
    words = re.sub(r"[\s_.-]+", " ", str(label).lower()).strip()
    return _CENSORING_WORDS.fullmatch(words) is not None


def _is_censoring_number(label: Hashable, found: Sequence[Hashable]) -> bool:
    """A code such as 99 that stands apart, and is not just the last of a long list."""
    return isinstance(label, int) and label in _CENSORING_NUMBERS and label - 1 not in found


def _declared(
    causes: Iterable[Hashable], found: Sequence[Hashable], censored: Hashable
) -> tuple[Hashable, ...]:
    """The `causes` that the user listed, which must include all those `found`."""
    named = tuple(_plain(label) for label in causes)
    if len(set(named)) < len(named) or censored in named or len(named) > MOST_CAUSES:
        raise CohortsimError(
            f"causes must list at most {MOST_CAUSES} causes, each once, "
            f"and not the censored rows' label, {censored!r}."
        )
    for label in found:
        position_of(label, named, "cause")
    return named


def position_of(label: object, labels: Sequence[object], what: str) -> int:
    """Where `label` stands among the valid `labels`: causes, states, or an option's values."""
    if label not in labels:
        raise CohortsimError(f"There is no {what} {label!r}. {choices_for(label, labels)}")
    return labels.index(label)


def as_level(level: float) -> float:
    """A confidence level, as a share."""
    if not (isinstance(level, Real) and 0 < level < 1):
        raise CohortsimError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
    return float(level)


def starts_of_ties(ordered: Floats) -> Flags:
    """Which of some sorted times differ from the one before by more than rounding error.

    That is ROUNDING times the time itself, or times the median if that is larger.
    """
    starts = np.ones(len(ordered), dtype=bool)
    if len(ordered):
        slack = np.maximum(ordered[1:], ordered[len(ordered) // 2])
        slack *= ROUNDING
        slack += ordered[:-1]
        np.greater(ordered[1:], slack, out=starts[1:])
    return starts


def merge_close_times(*columns: Floats) -> tuple[Floats, ...]:
    """The columns, with times that differ by rounding error only set to the least of them."""
    ordered = np.sort(np.concatenate(columns))
    starts = starts_of_ties(ordered)
    moved = np.flatnonzero(~starts[1:] & (ordered[1:] != ordered[:-1])) + 1
    if not len(moved):
        return columns
    firsts = np.flatnonzero(starts)
    targets = ordered[firsts[np.searchsorted(firsts, moved) - 1]]
    index = pd.Index(ordered[moved])
    places = (index.get_indexer(column) for column in columns)
    return tuple(
        np.where(place < 0, column, targets[place])
        for place, column in zip(places, columns, strict=True)
    )


def cause_sample(
    time: ArrayLike,
    cause: ArrayLike,
    censored: Hashable = 0,
    causes: Iterable[Hashable] | None = None,
    entry: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    weight_type: str = "frequency",
) -> Sample:
    """The checked rows of a study of competing causes."""
    exits = as_amounts(time, "time")
    sample = Sample(exits, *as_causes(cause, censored=censored, causes=causes, rows=len(exits)))
    return observed(sample, entry, weights, weight_type)


def observed(
    sample: Sample, entry: ArrayLike | None, weights: ArrayLike | None, weight_type: str
) -> Sample:
    """`sample` with its entries and weights, less the rows that weigh nothing or last no time."""
    position_of(weight_type, WEIGHT_TYPES, "weight_type")
    sample = replace(sample, sampling=weight_type == "sampling")
    kept = np.ones(len(sample), dtype=bool)
    if entry is not None:
        time, starts = merge_close_times(sample.time, as_amounts(entry, "entry", rows=len(sample)))
        refuse_rows(starts > time, starts, "entry", "is after the exit time", "Are they swapped?")
        kept = starts < time
        sample = replace(sample, time=time, entry=starts, left_out=len(kept) - int(kept.sum()))
    if weights is not None:
        sample = replace(sample, weights=as_amounts(weights, "weights", rows=len(sample)))
        kept &= sample.row_weights > 0
        if not sample.sampling and (sample.row_weights % 1).any():
            if sample.design is None:
                warn(FractionalWeightsWarning(Note("estimator_caution.fractional_weights")))
            else:
                sample = replace(sample, sampling=True)
    if not kept.any():
        raise CohortsimError("There are no rows with time at risk and a weight above zero.")
    if sample.left_out:
        events = np.count_nonzero(sample.status[sample.entry == sample.time])
        counts = {"rows": sample.left_out, "events": int(events)}
        warn(RowsLeftOutWarning(Note("estimator_caution.left_out", counts)))
    if kept.all():
        return sample
    return replace(sample.subset(kept), kept=kept)
