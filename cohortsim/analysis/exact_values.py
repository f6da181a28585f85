"""The exact value of each measure, and the object in which users get them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from cohortsim.analysis.design import design_of
from cohortsim.analysis.intervals import Settings
from cohortsim.analysis.measures import SummaryRow, events, rows_of
from cohortsim.errors import warn
from cohortsim.exact.mixture import NoExactValue
from cohortsim.exact.values import Curves, Exact, solve
from cohortsim.language import Caution, Note
from cohortsim.model.ages import table_ages
from cohortsim.model.multistate_model import Model
from cohortsim.support.arrays import Floats


class Expected(Mapping[str, float]):
    """The exact value of each measure of a scenario, by name. Get one from `expected`.

    It works like a dict, and has the same values as tables in `summary`, `states` and `incidence`.

    Examples:
        >>> import cohortsim as cs
        >>> keys = {"cohort": {"size": 1}, "events": {"death": {"hazard": 0.02}}}
        >>> round(cs.expected(cs.build_scenario(keys))["life_expectancy"], 6)
        50.0
    """

    def __init__(self, exact: Exact) -> None:
        self._exact = exact
        self._measures, self._error = exact_measures(exact)
        for note in exact.gaps.values():
            if all(map(math.isnan, self._measures.values())):
                raise NoExactValue(note.key)
            warn(Caution(note))

    def __getitem__(self, measure: str) -> float:
        return self._measures[measure]

    def __iter__(self) -> Iterator[str]:
        return iter(self._measures)

    def __len__(self) -> int:
        return len(self._measures)

    @property
    def error(self) -> float:
        """A bound on the error that the steps of age leave in any measure; 0 if they leave none."""
        return self._error

    @property
    def summary(self) -> pd.DataFrame:
        """A table with the columns `measure` and `exact`."""
        return pd.DataFrame({"measure": list(self), "exact": list(self.values())})

    @property
    def states(self) -> pd.DataFrame:
        """A table of `state`, `age`, `probability`, and `person_years` up to the next age."""
        curves = self._exact.by_group[None]
        columns = {"probability": curves.occupied, "person_years": curves.years}
        return self._by_age("state", self._exact.model.domains.states, columns)

    @property
    def incidence(self) -> pd.DataFrame:
        """A table of `event`, `age`, and the `crude` and `net` chances of the event by then."""
        curves = shown_curves(self._exact, None)
        columns = {"crude": curves.crude, "net": curves.net}
        return self._by_age("event", self._exact.model.events, columns)

    def _by_age(
        self, noun: str, names: tuple[str, ...], columns: Mapping[str, Floats]
    ) -> pd.DataFrame:
        ages = self._exact.ages
        index = {noun: np.repeat(names, len(ages)), "age": np.tile(ages, len(names))}
        return pd.DataFrame(index | {name: table.T.ravel() for name, table in columns.items()})

    def __repr__(self) -> str:
        return self.summary.to_string(index=False)

    def _repr_html_(self) -> str:
        return self.summary.to_html(index=False)


def shown_curves(exact: Exact, group: str | None) -> Curves:
    """Give a group's curves, without the first occurrence of an event of all orders."""
    curves = exact.by_group[group]
    hidden = np.isin(np.arange(len(exact.model.events)), list(exact.model.all_orders))
    crude = np.where(hidden, np.nan, curves.crude)
    return curves._replace(crude=crude, net=np.where(hidden, np.nan, curves.net))


def exact_measures(exact: Exact) -> tuple[dict[str, float], float]:
    """Find each measure's exact value, and a bound on the error that the mesh leaves in them."""
    values = {}
    error = 0.0
    for row in rows_of(design_of(exact.model), Settings()):
        values[row.name], change = _exact_value(exact, row)
        if change > error:
            error = change
    return values, error


def _exact_value(exact: Exact, row: SummaryRow) -> tuple[float, float]:
    if (read := row.measure.exact) is None:
        return math.nan, 0.0
    model = exact.model
    if row.measure.subjects is events and model.events.index(str(row.subject)) in model.all_orders:
        return math.nan, 0.0
    value, change = exact.value(lambda solution: read(solution, row.subject), row.group)
    return float(value), float(change)


Solved: TypeAlias = tuple[Exact | None, dict[str, float], list[Note]]


def solved(model: Model, size: int) -> Solved:
    """Solve a model if it can be: its solution, its measures, and what to know of them."""
    try:
        exact = solve(model, size, table_ages(model))
    except NoExactValue as reason:
        return None, {}, [reason.note]
    values, error = exact_measures(exact)
    notes = list(exact.gaps.values())
    if error:
        digit = 10.0 ** math.floor(math.log10(error))
        notes.append(Note("exact.grid", {"error": digit * math.ceil(error / digit)}))
    return exact, values, notes
