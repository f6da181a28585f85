"""Life histories as episodes: a row for each interval of age that a woman spends in one state.

`Episodes` and `Lives` hold them as coded arrays, for the engines and the analysis. `Histories`
holds them as a table, for users.
"""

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
DTYPES = (np.int64, np.int16, np.float64, np.float64, np.int8)
"""The type of each of COLUMNS in `Episodes`."""


class Episodes(NamedTuple):
    """Episodes as coded arrays, in order of woman and then of age.

    A woman is at risk from just after `entry` up to and including `exit`. `state` and `event` are
    positions in the model's lists, and `event` is CENSORED if the episode ends without one.
    """

    woman: Ints
    state: Ints
    entry: Floats
    exit: Floats
    event: Ints

    @classmethod
    def empty(cls, rows: int) -> Episodes:
        """Make room for some episodes, without filling it."""
        return cls._make(np.empty(rows, dtype) for dtype in DTYPES)

    @classmethod
    def of(cls, *columns: Any) -> Episodes:
        """Copy five columns of numbers into arrays of the right types."""
        return cls._make(map(np.array, columns, DTYPES))

    def rows(self, which: Flags | Ints | slice) -> Episodes:
        """Select some episodes, by flags, positions or a slice."""
        return Episodes._make(column[which] for column in self)


def goes_on(woman: NDArray[Any]) -> Flags:
    """Flag each episode that is followed by another of the same woman."""
    return np.append(woman[1:] == woman[:-1], False)


def is_her_first(woman: NDArray[Any]) -> Flags:
    """Flag each woman's first episode."""
    is_first = np.ones(len(woman), bool)
    is_first[1:] = woman[1:] != woman[:-1]
    return is_first


class Adjustment(NamedTuple):
    """A change that a user's process made to one woman's hazard of one event.

    From `age` on, `change` is added to the factor that multiplies the hazard.
    """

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
        """Make the table of episodes that users see, with names for codes and ages as reported."""
        woman, state, entry, exit_, event = self.episodes
        reported = model.observation.completed
        columns: dict[str, Any] = {
            "id": woman + self.first_id if self.first_id else woman,
            "state": pd.Categorical.from_codes(state, model.states, validate=False),
            "entry": reported(entry),
            "exit": reported(exit_),
            "event": pd.Categorical.from_codes(event, model.events, validate=False),
        }
        if model.domains.are_declared:
            for places, (name, states) in zip(
                model.domains.places.T, model.domains.by_name.items(), strict=True
            ):
                columns[name] = pd.Categorical.from_codes(places[state], states, validate=False)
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
    """What is known of simulated histories beyond their episodes."""

    latent: Mapping[str, NDArray[Any]]
    """Frailties and the like, by id. Validation may know them even if the episodes hide them."""
    adjustments: Sequence[Adjustment]
    design: Mapping[str, Any]
    """The model's design, as a run stores it."""
    people: str = "women"
    """What the scenario calls them."""


@dataclass(frozen=True, eq=False)
class Histories:
    """The life histories of a simulated cohort, as `simulate` gives them.

    Pass them to `validate` or `estimate`, or analyse their table with any other tool.

    Attributes:
        episodes: A row for each episode, with the columns `id`, `state`, `entry`, `exit` and
            `event`, then her state in each domain, and then the covariates. `entry` and `exit` are
            ages. `event` is what ended the episode, and is null if it was censored.
        size: The number of women simulated. Those who were never observed have no episodes.
        seed: The seed. With the scenario and `replicate`, it gives the same histories again.
        replicate: Which replicate of that seed these are, counting from 0.
        engine: The engine that simulated them, "simpy" or "compiled".

    Examples:
        >>> import cohortsim as cs
        >>> keys = {"cohort": {"size": 100}, "events": {"death": {"hazard": 0.02}}}
        >>> histories = cs.simulate(cs.build_scenario(keys), seed=1)
        >>> histories.size, histories.seed
        (100, 1)
        >>> int((histories.episodes["event"] == "death").sum())
        100
    """

    episodes: pd.DataFrame
    size: int
    seed: int
    replicate: int
    engine: str
    _unseen: Unseen

    def people(self) -> pd.DataFrame:
        """Reshape the episodes to one row for each woman.

        Returns:
            A table with her `id`; her age at each event, or NaN if it was not seen; her ages at
            `entry` into observation and at `exit` from it; her last state in each domain; and her
            covariates. An event that happens again has further columns, `<event>_2` and so on. If a
            column's name is already taken, it gets `_age` after it.

        Examples:
            >>> import cohortsim as cs
            >>> birth = {"from": "childless", "to": "mother", "hazard": 0.05}
            >>> events = {"first_birth": birth, "death": {"hazard": 0.02}}
            >>> scenario = cs.build_scenario({"cohort": {"size": 100}, "events": events})
            >>> women = cs.simulate(scenario, seed=1).people()
            >>> len(women), list(women)
            (100, ['id', 'first_birth', 'death', 'entry', 'exit'])
        """
        episodes = self.episodes
        women = episodes.drop_duplicates("id", keep="last").set_index("id")
        women["entry"] = episodes.drop_duplicates("id").set_index("id")["entry"]
        events = episodes["event"].cat.categories
        taken = set(episodes.columns) - {"state", "event"}
        ages = {}
        for event in events:
            rows = episodes[episodes["event"] == event]
            orders = rows.groupby("id").cumcount().to_numpy() + 1
            for order in range(1, orders.max(initial=1) + 1):
                name = event if order == 1 else f"{event}_{order}"
                while name in taken or (order > 1 and name in events):
                    name += "_age"
                taken.add(name)
                ages[name] = rows[orders == order].set_index("id")["exit"]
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
    """Give the package what it knows of some histories beyond their episodes."""
    return histories._unseen
