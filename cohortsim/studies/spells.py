"""Unbroken stretches at risk, in the form that the estimators take."""

from __future__ import annotations

from collections.abc import Collection, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.studies.rounding import VAGUE_ENTRY, VAGUE_EXIT, Rounding
from cohortsim.support.arrays import Flags, Floats

_NEAR_THE_EDGE = 1e-4


@dataclass(frozen=True)
class Group:
    """The women with one value in a column."""

    column: str
    value: Hashable

    def __str__(self) -> str:
        whole = isinstance(self.value, float) and self.value.is_integer()
        return f"{self.column}={int(self.value) if whole else self.value}"  # type: ignore[call-overload]


@dataclass(frozen=True, eq=False)
class Spells:
    """`rows` has the columns of episodes. `event` is null unless it takes her out of risk."""

    rows: pd.DataFrame
    weights: str | None
    sampling: bool
    rounding: Rounding | None

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def time(self) -> Floats:
        return self.rows["exit"].to_numpy()

    @property
    def row_weights(self) -> Floats:
        return self.rows[self.weights].to_numpy() if self.weights else np.ones(len(self))

    @property
    def keywords(self) -> dict[str, Any]:
        """`entry`, `weights` and `weight_type`, as every estimator takes them."""
        entry = self.rows["entry"].to_numpy()
        return {
            "entry": entry if entry.any() else None,
            "weights": self.row_weights if self.weights else None,
            "weight_type": "sampling" if self.sampling else "frequency",
        }

    def by_cause(self, event: str) -> dict[str, Any]:
        """The arguments of an estimator of competing risks, with `event` as the first cause."""
        cause = self.rows["event"].to_numpy(dtype=object, na_value=None)
        causes = {"censored": None, "causes": [event, *self.competitors(event)]}
        return {"time": self.time, "cause": cause, **causes, **self.keywords}

    def competitors(self, event: str) -> list[str]:
        return sorted(set(self.rows["event"].dropna().unique()) - {event})

    def ending_in(self, events: Collection[str]) -> Flags:
        return self.rows["event"].isin(events).to_numpy()

    def of(self, group: Group | None) -> Spells:
        if group is None:
            return self
        return replace(self, rows=self.rows[self.rows[group.column] == group.value])

    def straddling(self, events: Collection[str] | None = None) -> Spells:
        """With rounded ages, half of those who enter or leave in a unit miss its `events`.

        A product-limit curve then has the actuarial q = d / (n - w / 2) in each unit. Rows are
        halved; but a robust variance needs whole women, so with sampling weights they take turns.
        """
        if self.rounding is None:
            return self
        rows = self.rows
        ended = rows["event"].notna().to_numpy() if events is None else self.ending_in(events)
        entry, exit_ = rows["entry"].to_numpy(), self.time
        early_entry, late_entry = self._either_side(entry, rows[VAGUE_ENTRY].to_numpy())
        early_exit, late_exit = self._either_side(exit_, rows[VAGUE_EXIT].to_numpy() & ~ended)
        present = rows.assign(entry=early_entry, exit=late_exit)
        late_entry = np.where(ended & (late_entry >= exit_), early_entry, late_entry)
        absent = rows.assign(entry=late_entry, exit=early_exit)
        weights = self.weights or "\nweight"
        if self.sampling:
            order = np.lexsort((self.row_weights, rows["event"].cat.codes, entry, exit_))
            both = pd.concat([present.iloc[order[::2]], absent.iloc[order[1::2]]])
        else:
            both = pd.concat([present, absent]).assign(
                **{weights: np.tile(self.row_weights / 2, 2)}
            )
        at_risk = (both["entry"] < both["exit"]) | (both["exit"] == 0)
        return replace(self, rows=both[at_risk], weights=weights, rounding=None)

    def _either_side(self, ages: Floats, vague: Flags) -> tuple[Floats, Floats]:
        assert self.rounding
        start, width = self.rounding.unit_start(ages), self.rounding.width
        early = np.maximum(start, 0) + _NEAR_THE_EDGE * width
        late = start + (1 - _NEAR_THE_EDGE) * width
        return np.where(vague, early, ages), np.where(vague, late, ages)
