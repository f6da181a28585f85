"""Curves from a regression, averaged over a population in which some covariates are set."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError, choices_for, warn
from cohortsim.estimators.cautions import EpisodesWarning
from cohortsim.estimators.inputs import as_amounts, as_queries, position_of
from cohortsim.estimators.plots import chart, draw_curve
from cohortsim.estimators.regression.censoring import FollowUp
from cohortsim.estimators.regression.frames import Table, as_frame, pick
from cohortsim.estimators.regression.rows import Profiles, Rows
from cohortsim.estimators.results import Result
from cohortsim.language import Language, Note
from cohortsim.support.arrays import Flags, Floats, Ints
from cohortsim.support.text_columns import TEXT

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SURVIVAL = "survival"
MOST_SETTINGS = 100
_USUAL_TIMES = 50


@dataclass(frozen=True)
class Population:
    """Different profiles, and the share of a population that has each.

    `profile_of_row` gives each fitted row's profile, if the population is the fitted sample.
    """

    profiles: Profiles
    shares: Floats
    profile_of_row: Ints | None = None

    @classmethod
    def of(cls, profiles: Profiles, weights: Floats, *, is_sample: bool) -> Population:
        """The population of some rows. Rows that are alike are worked out once."""
        codes = profiles.strata.astype(np.int64)
        for column in (profiles.offset, *profiles.x.T):
            own, values = pd.factorize(column)
            codes = pd.factorize(codes * len(values) + own)[0]
        firsts = np.unique(codes, return_index=True)[1]
        shares = np.bincount(codes, weights) / weights.sum()
        return cls(profiles.take(firsts), shares, codes if is_sample else None)

    def reweighted(self, row_weights: Floats) -> Population:
        """The population if the fitted rows had other weights. A given one stays as it is."""
        if self.profile_of_row is None:
            return self
        shares = np.bincount(self.profile_of_row, row_weights) / row_weights.sum()
        return Population(self.profiles, shares, self.profile_of_row)


def populations(
    rows: Rows, settings: Table | None, population: Table | None, weights: str | None
) -> dict[str, Population]:
    """The population under each setting, by the setting's name. See `standardise`."""
    if population is None:
        if weights is not None:
            raise CohortsimError(
                "weights names a column of population. The fitted rows count by their own weights."
            )
        _warn_of_episodes(rows)
        columns = {
            name: column.array.take(rows.position) for name, column in rows.covariates.items()
        }
        frame = pd.DataFrame(columns, index=pd.RangeIndex(len(rows)))
        sizes = rows.weights
    else:
        frame = as_frame(population, "population")
        sizes = np.ones(len(frame))
        if weights is not None:
            sizes = as_amounts(pick(frame, [weights], "population")[weights], weights)
        if not sizes.any():
            raise CohortsimError("population has no rows with a weight above zero.")

    result = {}
    for name, values in _settings(rows, settings).items():
        changed = frame.copy(deep=False)
        for covariate, value in values.items():
            changed[covariate] = value
        profiles = rows.read_new(changed, f"population, with {name}" if values else "population")
        result[name] = Population.of(profiles, sizes, is_sample=population is None)
    return result


def _settings(rows: Rows, settings: Table | None) -> dict[str, dict[str, Hashable]]:
    """The values of each setting, by its name, such as "education = high"."""
    if settings is None:
        return {"observed": {}}
    frame = as_frame(settings, "settings")
    if not 0 < len(frame) <= MOST_SETTINGS or not len(frame.columns):
        raise CohortsimError(
            f"settings must have from 1 to {MOST_SETTINGS} rows, and a column for each covariate "
            "to set, as in {'education': ['basic', 'high']}."
        )
    for name in pick(frame, frame.columns, "settings"):
        if name not in rows.covariates:
            raise CohortsimError(
                f"settings: the model has no covariate '{name}'. "
                + choices_for(name, rows.covariates)
            )
    named = {}
    for values in frame.to_dict("records"):
        named[", ".join(f"{name} = {value}" for name, value in values.items())] = values
    if len(named) < len(frame):
        raise CohortsimError("settings has the same row twice.")
    return named


def _warn_of_episodes(rows: Rows) -> None:
    """Warn if every row that enters late takes up where another left off."""
    if FollowUp.of(rows, trust_times=True).is_split:
        warn(EpisodesWarning(Note("regression_caution.episodes")))


def refuse_undetermined(name: str, flags: Flags) -> None:
    """Refuse a population in which some rows have no prediction."""
    if flags.any():
        raise CohortsimError(
            f"{name}: some of the population then have covariates that the fit has no "
            "coefficient for. Merge levels, drop the interaction, or leave them out of population."
        )


def standard_times(rows: Rows, times: ArrayLike | None) -> Floats:
    """The times asked for, or else some times of events, evenly spread among them."""
    if times is not None:
        asked = as_queries(times)
        if not len(asked):
            raise CohortsimError("times is empty.")
        return asked
    events = np.unique(rows.exit[rows.status > 0])
    return events[np.unique(np.linspace(0, len(events) - 1, _USUAL_TIMES).round().astype(int))]


@dataclass(frozen=True, eq=False, repr=False)
class StandardisedCurves(Result):
    """A regression's curves, averaged over a population under each of some settings.

    Attributes:
        settings: The name of each setting, such as "education = high".
        outcomes: "survival", the chance of no event, and each cause for its cumulative incidence.
        time: The times of the estimates.
        level: The confidence level of the intervals.
    """

    settings: tuple[str, ...]
    outcomes: tuple[Hashable, ...]
    time: Floats
    level: float
    _curves: Mapping[str, Floats]  # Each column of the table, by setting, outcome and time.
    _differences: Mapping[str, Floats]
    _over_sample: bool
    _variance: str

    @property
    def table(self) -> pd.DataFrame:
        """setting, outcome, time, estimate, se, lower, upper."""
        return self._long(self.settings, self._curves)

    @property
    def differences(self) -> pd.DataFrame:
        """Each later setting's curves less those of the first, as in `table`, with a p_value."""
        from scipy.special import ndtr

        table = self._long(self.settings[1:], self._differences)
        table.insert(1, "reference", self.settings[0])
        table["p_value"] = 2 * ndtr(-(table["estimate"] / table["se"]).abs())
        return table

    def plot(
        self,
        ax: Axes | None = None,
        *,
        outcome: Hashable = None,
        differences: bool = False,
        lang: str = "en",
    ) -> Axes:
        """Draw one outcome's curve under each setting, with its band.

        Args:
            ax: The axes to draw on. By default, those of a new figure.
            outcome: One of `outcomes`. By default, the first.
            differences: Draw the differences from the first setting instead.
            lang: "en" or "es".

        Returns:
            The axes.
        """
        if outcome is None:
            outcome = self.outcomes[0]
        position_of(outcome, self.outcomes, "outcome")
        if differences and len(self.settings) < 2:
            raise CohortsimError("A difference needs two settings or more.")
        table = self.differences if differences else self.table
        if outcome == SURVIVAL:
            label = "survival"
        else:
            label = "incidence"
        if differences:
            label = "difference"
        with chart(ax, Language(lang), f"regression_axis.standardised_{label}") as axes:
            for setting, points in table[table["outcome"] == outcome].groupby(
                "setting", sort=False
            ):
                draw_curve(axes, points.sort_values("time"), str(setting), steps=False)
        return axes

    def _long(self, settings: Sequence[str], columns: Mapping[str, Floats]) -> pd.DataFrame:
        setting, outcome, time = np.indices(columns["estimate"].shape).reshape(3, -1)
        table = {
            "setting": pd.Index(settings, dtype=TEXT)[setting],
            "outcome": pd.Index(self.outcomes, tupleize_cols=False)[outcome],
            "time": self.time[time],
        }
        return pd.DataFrame(table | {name: values.ravel() for name, values in columns.items()})

    def _title(self, say: Language) -> str:
        return say(f"regression_title.over_{'sample' if self._over_sample else 'population'}")

    def _notes(self, say: Language) -> list[str]:
        variance = say(f"regression_variance.{self._variance}")
        notes = [say("regression.standardised", variance=variance, level=100 * self.level)]
        if len(self.settings) > 1:
            notes.append(say("regression.differences", reference=self.settings[0]))
        return notes
