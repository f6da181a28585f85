"""Exact values, as users see them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from cohortsim.exact.values import Exact
from cohortsim.model.course import Model


class Expected(Mapping[str, float]):
    """The exact value of each measure, by name: `expected["first_birth.probability"]`."""

    def __init__(self, model: Model, exact: Exact) -> None:
        self._model, self._exact, self._measures = model, exact, exact.measures

    def __getitem__(self, measure: str) -> float:
        return self._measures[measure]

    def __iter__(self) -> Iterator[str]:
        return iter(self._measures)

    def __len__(self) -> int:
        return len(self._measures)

    @property
    def error(self) -> float:
        """How far halving the steps of age moved any measure; 0 where the steps are exact."""
        return self._exact.error

    @property
    def summary(self) -> pd.DataFrame:
        """measure, exact."""
        return pd.DataFrame({"measure": list(self), "exact": list(self.values())})

    @property
    def states(self) -> pd.DataFrame:
        """state, age, probability, and person_years from that age to the next."""
        curves = self._exact.by_group[None]
        columns = {"probability": curves.occupied, "person_years": curves.years}
        return self._by_age("state", self._model.states, columns)

    @property
    def incidence(self) -> pd.DataFrame:
        """event, age, and the crude and net probabilities of having had the event by then."""
        curves = self._exact.by_group[None]
        return self._by_age("event", self._model.events, {"crude": curves.crude, "net": curves.net})

    def _by_age(
        self, noun: str, names: tuple[str, ...], columns: Mapping[str, np.ndarray]
    ) -> pd.DataFrame:
        ages = self._exact.ages
        index = {noun: np.repeat(names, len(ages)), "age": np.tile(ages, len(names))}
        return pd.DataFrame(index | {name: table.T.ravel() for name, table in columns.items()})

    def __repr__(self) -> str:
        return self.summary.to_string(index=False)

    def _repr_html_(self) -> str:
        return self.summary.to_html(index=False)
