"""Histories are episodes: one row for each stay of a woman in a state."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cohortsim.model.covariates import CovariateValues
from cohortsim.model.multistate_model import Model
from cohortsim.support.arrays import Flags, Floats, Ints

COLUMNS = ("id", "state", "entry", "exit", "event")
CENSORED = -1
KINDS = (np.int64, np.int8, np.float64, np.float64, np.int8)


class Episodes(NamedTuple):
    """Episodes as coded arrays, in order of woman and then of age. At risk on (entry, exit]."""

    woman: Ints
    state: Ints
    entry: Floats
    exit: Floats
    event: Ints

    @classmethod
    def empty(cls, rows: int) -> Episodes:
        return cls._make(np.empty(rows, kind) for kind in KINDS)

    @classmethod
    def of(cls, *columns: Any) -> Episodes:
        return cls._make(map(np.array, columns, KINDS))

    def rows(self, which: Flags | Ints | slice) -> Episodes:
        return Episodes._make(column[which] for column in self)


def goes_on(woman: NDArray[Any]) -> Flags:
    """Flag each episode that is followed by another of the same woman."""
    return np.append(woman[1:] == woman[:-1], False)


class Adjustment(NamedTuple):
    """From `age` on, a user's process added `change` to the factor on one woman's hazard."""

    woman: int
    event: str
    age: float
    change: float


@dataclass(frozen=True, eq=False)
class Lives:
    """The episodes of `size` women in each of `replicates`, and what is known of each woman.

    Women are numbered from 0, one replicate after another.
    """

    episodes: Episodes
    size: int
    replicates: int = 1
    first_id: int = 0
    covariates: CovariateValues = field(default_factory=dict)
    columns: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    """Further columns of the histories, with an entry per woman."""
    adjustments: Sequence[Adjustment] = ()

    def table(self, model: Model) -> pd.DataFrame:
        """The episodes as users see them."""
        woman, state, entry, exit_, event = self.episodes
        reported = model.observation.completed
        columns: dict[str, Any] = {
            "id": woman + self.first_id if self.first_id else woman,
            "state": pd.Categorical.from_codes(state, model.states, validate=False),
            "entry": reported(entry),
            "exit": reported(exit_),
            "event": pd.Categorical.from_codes(event, model.events, validate=False),
        }
        for covariate in model.covariates:
            if covariate.latent and not model.keep_latent:
                continue
            stored = self.covariates[covariate.name][woman]
            if covariate.levels and isinstance(covariate.levels[0], str):
                columns[covariate.name] = pd.Categorical.from_codes(stored, covariate.levels)
            else:
                columns[covariate.name] = covariate.values(stored)
        columns |= {name: values[woman] for name, values in self.columns.items()}
        return pd.DataFrame(columns, copy=False)


class Unseen(NamedTuple):
    """What is known of simulated histories, and is not in their episodes."""

    latent: Mapping[str, NDArray[Any]]
    """Frailties and the like, by id. Validation may know them even if the episodes hide them."""
    adjustments: Sequence[Adjustment]
    design: Mapping[str, Any]
    """The model's design, as a run stores it."""


@dataclass(frozen=True, eq=False)
class Histories:
    """A simulated cohort, with what is needed to simulate it again."""

    episodes: pd.DataFrame
    """`id, state, entry, exit, event`, then covariates. `event` is null where censored."""
    size: int
    seed: int
    replicate: int
    engine: str
    _unseen: Unseen

    def people(self) -> pd.DataFrame:
        """A row per woman: her age at each event (NaN if it was not seen), entry and exit.

        An event that happens again has further columns, `<event>_2` and so on. A name that
        is taken gets `_age` after it.
        """
        episodes = self.episodes
        women = episodes.drop_duplicates("id", keep="last").set_index("id")
        women["entry"] = episodes.drop_duplicates("id").set_index("id")["entry"]
        ages, events = {}, episodes["event"].cat.categories
        taken = set(episodes.columns) - {"state", "event"}
        for event in events:
            rows = episodes[episodes["event"] == event]
            order = rows.groupby("id").cumcount().to_numpy()
            for time in range(order.max(initial=0) + 1):
                name = f"{event}_{time + 1}" if time else event
                while name in taken or (time and name in events):
                    name += "_age"
                taken.add(name)
                ages[name] = rows[order == time].set_index("id")["exit"]
        columns = [pd.DataFrame(ages, index=women.index), women.drop(columns=["state", "event"])]
        return pd.concat(columns, axis=1).reset_index()

    def __repr__(self) -> str:
        return f"{self._heading}\n{self.episodes!r}"

    def _repr_html_(self) -> str:
        return f"<p>{self._heading}</p>{self.episodes.to_html(max_rows=10)}"

    @property
    def _heading(self) -> str:
        return f"Histories of {self.size:,} women (seed {self.seed}, {self.engine} engine)"


def unseen_in(histories: Histories) -> Unseen:
    """Open what the package knows of some histories beyond their episodes."""
    return histories._unseen
