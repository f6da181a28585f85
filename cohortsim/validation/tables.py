"""Put a table of episodes, from any source, into a model's terms."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cohortsim.errors import CohortsimError, choices_for
from cohortsim.histories import CENSORED, COLUMNS, Adjustment, Episodes, Lives, is_her_first
from cohortsim.model.covariates import Covariate
from cohortsim.model.graph import END
from cohortsim.model.multistate_model import Model
from cohortsim.scenario.checking import as_name
from cohortsim.support.arrays import Flags, Ints
from cohortsim.validation.records import continues, is_missing, last_ages, start_ages
from cohortsim.validation.rounding import unit_of

_SAME_AGE = 0.005  # Ages may have been saved with two decimals.


def lives_from(
    table: pd.DataFrame,
    model: Model,
    adjustments: Sequence[Adjustment] = (),
    recorded: Collection[str] | None = None,
) -> Lives:
    """Check a table of episodes, and code its states, events and covariates as the model does.

    States come from `state`, from a column for each domain, or else from her start and her events.
    A covariate that has no column is left out, unless it is how she starts and her first episode
    shows that.

    Args:
        table: The episodes.
        model: The model whose terms to use.
        adjustments: The changes that users' processes made, by the table's ids.
        recorded: The events that the table records, if not all.
    """
    for column in COLUMNS:
        if column not in table and column != "state":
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
    event = _codes(table["event"], model.events)

    step = np.diff(woman)
    in_order = ((step > 0) | ((step == 0) & (exit_[:-1] <= entry[1:]))).all()
    order = slice(None) if in_order else np.lexsort((exit_, entry, woman))
    episodes = Episodes.of(woman, np.zeros(len(woman)), entry, exit_, event).rows(order)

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
    lives = Lives(episodes, len(ids), covariates=covariates, adjustments=changes)
    table = table.iloc[order]
    lives = _with_start_ages(table, lives, model)
    state = _states(table, lives, model, recorded)
    lives = replace(lives, episodes=episodes._replace(state=state.astype(episodes.state.dtype)))
    _refuse_impossible_sequences(table, lives.episodes, model)
    return _with_starting_states(lives, model)


def _with_start_ages(table: pd.DataFrame, lives: Lives, model: Model) -> Lives:
    """Where women start at their own ages and no column gives them, take her first entry."""
    age = model.population.age
    if not is_missing(age, lives):
        return lives
    assert isinstance(age, Covariate)
    assert isinstance(age.source, np.ndarray)
    is_first = is_her_first(lives.episodes.woman)
    entries = lives.episodes.entry[is_first]
    in_file = np.unique(age.values(age.source))
    nearest = ((in_file[1:] + in_file[:-1]) / 2).searchsorted(entries)
    is_other = abs(in_file[nearest] - entries) > _SAME_AGE
    if is_other.any() and unit_of(lives.episodes) not in (None, "hundredths"):
        return lives
    if age.levels is None:
        return replace(lives, covariates={**lives.covariates, age.name: entries})
    _refuse(
        table[is_first],
        is_other,
        "begins at an age at which none of the scenario's women starts",
        f"If she is first seen after her start, give that in a column '{age.name}'.",
    )
    return replace(lives, covariates={**lives.covariates, age.name: nearest})


def _with_starting_states(lives: Lives, model: Model) -> Lives:
    """Fill in the covariates that say where women start, if all are seen from their start."""
    if model.observation.entry or _enters_late(lives, model).any():
        return lives
    covariates = dict(lives.covariates)
    first_states = lives.episodes.state[is_her_first(lives.episodes.woman)]
    for places, own in zip(model.domains.places.T, model.population.states, strict=True):
        if own.covariate and own.covariate.name not in covariates:
            # A state in which nobody starts gets the first level, and fails `starting_state`.
            levels = (places[:, None] == own.places).argmax(axis=1)
            covariates[own.covariate.name] = levels[first_states]
    return replace(lives, covariates=covariates)


def _enters_late(lives: Lives, model: Model) -> Flags:
    """Mark the first episodes that are not known to begin by her starting age."""
    woman, _, entry, _, _ = lives.episodes
    return is_her_first(woman) & ~(entry <= start_ages(model, lives)[woman] + 1e-9)


def _states(
    table: pd.DataFrame, lives: Lives, model: Model, recorded: Collection[str] | None
) -> Ints:
    """Find each episode's combined state."""
    domains = model.domains
    combined = None
    if "state" in table:
        combined = _codes(table["state"], model.states)
        _refuse(table, combined < 0, "has no state")
        if not domains.are_declared:
            return combined
    places = []
    for domain, (name, states) in enumerate(domains.by_name.items()):
        if name in table:
            own = _codes(table[name], states)
            _refuse(table, own < 0, f"has no state in '{name}'")
            if combined is not None:
                differs = own != domains.places[combined, domain]
                _refuse(table, differs, f"has one state in '{name}' and another in 'state'")
        elif combined is not None:
            own = domains.places[combined, domain]
        else:
            own = _followed(table, lives, model, domain, recorded)
        places.append(own)
    return domains.combine(places)


def _followed(
    table: pd.DataFrame, lives: Lives, model: Model, domain: int, recorded: Collection[str] | None
) -> Ints:
    """Work out her state in a domain that has no column, from her start and her events."""
    name, states = list(model.domains.by_name.items())[domain]
    woman, _, entry, exit_, event = lives.episodes
    if len(states) == 1:
        return np.zeros(len(woman), np.intp)
    lack = f"The histories have no column '{name}'"
    starting = model.population.states[domain]
    if is_missing(starting.covariate, lives):
        raise CohortsimError(f"{lack}, and women do not all start in one state. Add it.")
    leads_to = np.full(len(model.events) + 1, -1)
    for mover, moved in enumerate(model.graph.domain_moved_by):
        if moved != domain:
            continue
        if recorded and model.events[mover] not in recorded and mover not in event:
            raise CohortsimError(f"{lack}, and do not record '{model.events[mover]}'. Add it.")
        target = next(iter(model.graph.domain_moves[mover].values()))
        leads_to[mover] = states.index(model.domains.states[target])

    is_first = is_her_first(woman)
    after_gap = ~is_first & (entry > np.roll(exit_, 1) + 1e-9)
    _refuse(
        table,
        _enters_late(lives, model) | after_gap,
        "follows a time in which she was not seen, so her events do not tell her state",
        f"Give it in a column '{name}'.",
    )
    places = np.roll(leads_to[event], 1)
    places[is_first] = starting.of(lives.covariates, lives.size)
    last_known = np.maximum.accumulate(np.where(places >= 0, np.arange(len(places)), 0))
    return places[last_known]


def within_model(lives: Lives, model: Model, slack: float = 0.0) -> Lives:
    """Cut episodes to the ages that the scenario speaks of, for each woman.

    An episode that ends within `slack` years before her start is kept, with no length.
    """
    episodes = lives.episodes
    start = np.fmax(start_ages(model, lives), model.start_age)[episodes.woman]
    horizon = last_ages(model, lives)[episodes.woman]
    cut = episodes._replace(
        entry=np.maximum(episodes.entry, start),
        exit=np.minimum(episodes.exit, horizon),
        event=np.where(episodes.exit > horizon, np.int8(CENSORED), episodes.event),
    )
    kept = cut.rows(cut.entry <= cut.exit + slack)
    kept = kept._replace(exit=np.maximum(kept.entry, kept.exit))
    if not len(kept.exit):
        raise CohortsimError(
            f"No episode lies between the scenario's ages, {model.start_age:g} to "
            f"{model.observation.horizon:g}. Check that ages are in years."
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


def _refuse(
    table: pd.DataFrame, wrong: Flags, problem: str, advice: str = "Correct it, or leave her out."
) -> None:
    """Refuse the table if any row is `wrong`, and name the first such row."""
    if wrong.any():
        row = table.iloc[int(wrong.argmax())]
        others = ""
        if wrong.sum() > 1:
            others = f" (and {wrong.sum() - 1:,} more)"
        raise CohortsimError(
            f"The episode of woman {row['id']} from age {row['entry']}{others} {problem}. {advice}"
        )
