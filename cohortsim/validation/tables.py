"""Put a table of episodes, from any source, into a model's terms."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cohortsim.errors import CohortsimError, choices_for
from cohortsim.histories import CENSORED, COLUMNS, Adjustment, Episodes, Lives
from cohortsim.model.covariates import Covariate
from cohortsim.model.graph import END
from cohortsim.model.multistate_model import Model
from cohortsim.scenario.checking import as_name
from cohortsim.support.arrays import Flags, Ints
from cohortsim.validation.exposures import continues


def lives_from(table: pd.DataFrame, model: Model, adjustments: Sequence[Adjustment] = ()) -> Lives:
    """Check a table of episodes, and code its states, events and covariates as the model does.

    A covariate that has no column is left out. `adjustments` are the changes that users' processes
    made, by the table's ids.
    """
    for column in COLUMNS:
        if column not in table:
            raise CohortsimError(
                f"The histories have no column '{column}'. They need {', '.join(COLUMNS)}."
            )
    if table.empty:
        raise CohortsimError("The histories have no rows, so there is nothing to check.")
    woman, ids = pd.factorize(table["id"])
    _refuse(table, woman < 0, "has no id")
    entry = pd.to_numeric(table["entry"], errors="coerce").to_numpy(float)
    exit_ = pd.to_numeric(table["exit"], errors="coerce").to_numpy(float)
    _refuse(table, ~np.isfinite(entry + exit_), "has an entry or exit that is not a number")
    _refuse(table, exit_ < entry, "has its exit before its entry")
    state = _codes(table["state"], model.states)
    event = _codes(table["event"], model.events)
    _refuse(table, state < 0, "has no state")

    step = np.diff(woman)
    in_order = ((step > 0) | ((step == 0) & (exit_[:-1] <= entry[1:]))).all()
    order = slice(None) if in_order else np.lexsort((exit_, entry, woman))
    episodes = Episodes.of(woman, state, entry, exit_, event).rows(order)
    _refuse_impossible_sequences(table.iloc[order], episodes, model)

    first = np.unique(woman, return_index=True)[1]
    covariates = {
        covariate.name: _stored(covariate, table, first)
        for covariate in model.covariates
        if covariate.name in table
    }
    places = ids.get_indexer([change.woman for change in adjustments])
    changes = [
        change._replace(woman=place)
        for change, place in zip(adjustments, places, strict=True)
        if place >= 0
    ]
    return Lives(episodes, len(ids), covariates=covariates, adjustments=changes)


def within_model(lives: Lives, model: Model) -> Lives:
    """Cut episodes to the ages that the scenario speaks of."""
    episodes = lives.episodes
    start = model.start_age
    horizon = model.observation.horizon
    cut = episodes._replace(
        entry=np.maximum(episodes.entry, start),
        exit=np.minimum(episodes.exit, horizon),
        event=np.where(episodes.exit > horizon, np.int8(CENSORED), episodes.event),
    )
    kept = cut.rows(cut.entry <= cut.exit)
    if not len(kept.exit):
        raise CohortsimError(
            f"No episode lies between the scenario's ages, {start:g} to {horizon:g}. "
            "Check that ages are in years."
        )
    return Lives(kept, lives.size, covariates=lives.covariates, adjustments=lives.adjustments)


def _codes(column: pd.Series, known: tuple[str, ...]) -> Ints:
    """Each value's position in `known`; -1 where it is missing."""
    codes, values = pd.factorize(column)
    names = [str(as_name(_plain(value))) for value in values]
    for name in names:
        if name not in known:
            raise CohortsimError(
                f"The histories have the {column.name} '{name}', which the scenario lacks. "
                f"{choices_for(name, known)}"
            )
    return np.array([*map(known.index, names), -1])[codes]


def _plain(value: Any) -> Any:
    """Turn a NumPy value into Python's, and a float such as 2.0 into the whole number."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value


def _stored(covariate: Covariate, table: pd.DataFrame, first: Ints) -> NDArray[Any]:
    """Each woman's value of a covariate, as the model stores it. `first` is her first row."""
    column = table[covariate.name]
    if covariate.levels is None:
        values = pd.to_numeric(column, errors="coerce").to_numpy(float)
        _refuse(table, ~np.isfinite(values), f"has no number for '{covariate.name}'")
    else:
        values = _codes(column, tuple(str(_plain(level)) for level in covariate.levels))
        _refuse(table, values < 0, f"has no value for '{covariate.name}'")
    changes = values != values[first][pd.factorize(table["id"])[0]]
    _refuse(
        table, changes, f"changes her '{covariate.name}', which is fixed for life in a scenario"
    )
    return values[first]


def _refuse_impossible_sequences(table: pd.DataFrame, episodes: Episodes, model: Model) -> None:
    """Refuse episodes that overlap, or that do not follow from the event before them."""
    unknown = -2
    targets = np.full((len(model.states), len(model.events) + 1), unknown)
    for (state, event), target in model.moves.items():
        targets[state, event] = target
    led_to = np.roll(targets[episodes.state, episodes.event], 1)
    same_woman = np.append(False, np.diff(episodes.woman) == 0)
    overlaps = same_woman & (episodes.entry < np.roll(episodes.exit, 1) - 1e-9)
    _refuse(table, overlaps, "overlaps her episode before")
    _refuse(table, same_woman & (led_to == END), "comes after the event that ended her history")
    astray = continues(episodes) & (led_to != unknown) & (led_to != episodes.state)
    _refuse(table, astray, "is not in the state to which her last event leads in the scenario")


def _refuse(table: pd.DataFrame, wrong: Flags, problem: str) -> None:
    """Refuse the table if any row is `wrong`, and name the first such row."""
    if wrong.any():
        row = table.iloc[int(wrong.argmax())]
        others = ""
        if wrong.sum() > 1:
            others = f" (and {wrong.sum() - 1:,} more)"
        raise CohortsimError(
            f"The episode of woman {row['id']} from age {row['entry']}{others} {problem}. "
            "Correct it, or leave her out."
        )
