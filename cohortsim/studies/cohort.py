"""The women of a file, made ready to estimate from."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError, choices_for
from cohortsim.histories import COLUMNS
from cohortsim.language import Note
from cohortsim.readers.events.event_file import EventData
from cohortsim.studies.course import Course, goes_on
from cohortsim.studies.edges import interval_edges, refuse_split_units
from cohortsim.studies.options import Options, check_choice, flag_of, no_effect
from cohortsim.studies.rounding import VAGUE_EXIT, Rounding, rounding_of
from cohortsim.studies.spells import Group, Spells
from cohortsim.support.arrays import Flags, Floats

MOST_GROUPS = 50
_INSTANT = 1e-7  # Of the oldest age: just long enough not to pass for rounding error.


@dataclass(frozen=True, eq=False)
class Cohort:
    episodes: pd.DataFrame
    """With only the covariates that the options name."""
    course: Course
    options: Options
    weights: str | None
    rounding: Rounding | None
    in_ages: bool
    notes: tuple[Note, ...]

    @classmethod
    def of(cls, data: EventData, options: Options) -> Cohort:
        course = Course.of(data)
        for event in options.of or ():
            check_choice("of", event, course.events)
        rounding, notes = rounding_of(data, options)
        named = _named_columns(data.episodes, options)
        kept = dict.fromkeys([*COLUMNS, *named, *filter(None, [data.weights])])
        episodes = data.episodes[list(kept)]
        # An empty cell in one of these means "never".
        never = {*(options.dependent_time or {}).values(), options.censoring_time}
        episodes = _complete(episodes, [c for c in named if c not in never], options, notes)
        episodes = _weighted(episodes, data.weights, options, notes)
        episodes = episodes.assign(id=np.cumsum(~np.roll(goes_on(episodes), 1)))
        if not episodes["event"].notna().any():
            raise CohortsimError("no event is left among the women who have weight and values.")
        if rounding:
            episodes = rounding.centred(episodes)
            span = episodes["entry"].min(), episodes["exit"].max()
            # A curve that is read within a month is too little off to refuse.
            for name, ages in options.chosen("until", *["at"] * (rounding.unit == "years")).items():
                refuse_split_units(name, ages, *span, rounding)
        if options.until is not None:
            episodes = _stopped(episodes, options.until)
        if not options.right_truncated and not (episodes["exit"] > episodes["entry"]).any():
            raise CohortsimError("nobody has any time at risk. Check --time and --entry.")
        everything = (*data.notes, *notes)
        return cls(episodes, course, options, data.weights, rounding, data.in_ages, everything)

    @property
    def sampling(self) -> bool:
        return bool(self.weights) and self.options.weight_type != "frequency"

    @property
    def size(self) -> int:
        """How many women there are."""
        women = self.episodes[~goes_on(self.episodes)]
        return int(women[self.weights].sum()) if self.weights and not self.sampling else len(women)

    @cached_property
    def origin(self) -> float:
        return float(self.episodes["entry"].min())

    @cached_property
    def end(self) -> float:
        return float(self.episodes["exit"].max())

    @property
    def studied(self) -> Sequence[str]:
        """The events that tests, additions and regressions are about."""
        return list(dict.fromkeys(self.options.of or self.course.events))

    @cached_property
    def groups(self) -> list[Group]:
        if (by := self.options.by) is None:
            return []
        observed = self.episodes[self.episodes["entry"] < self.episodes["exit"]]
        values = observed[by].drop_duplicates().sort_values().tolist()
        if not 2 <= len(values) <= MOST_GROUPS:
            raise CohortsimError(
                f"--by {by}: the column has {len(values):,} different value(s), and from 2 to "
                f"{MOST_GROUPS} are needed. For a measured quantity, use --formula."
            )
        return [Group(by, value) for value in values]

    def edges(self, closed: str = "right") -> Floats:
        return interval_edges(self.origin, self.end, self.options, self.rounding, closed)

    def waiting(
        self, events: Collection[str], group: Group | None = None, *, keys: Sequence[str] = ()
    ) -> Spells:
        """Each woman until the first of `events`, or until it can no longer come."""
        happened = self.episodes["event"].isin(events)
        earlier = happened.groupby(self.episodes["id"]).cumsum() - happened
        states = self.course.waiting_for(events)
        return self._spells(events, states, (earlier == 0).to_numpy(), group, keys)

    def exposed(
        self, events: Sequence[str], group: Group | None = None, *, keys: Sequence[str] = ()
    ) -> Spells:
        """Each woman for as long as she is in a state where `events` can happen."""
        everyone = np.ones(len(self.episodes), bool)
        return self._spells(events, self.course.at_risk[events[0]], everyone, group, keys)

    def _spells(
        self,
        events: Collection[str],
        states: Collection[str],
        wanted: Flags,
        group: Group | None,
        keys: Sequence[str],
    ) -> Spells:
        """A spell also ends where one of the columns `keys` changes."""
        wanted = wanted & self.episodes["state"].isin(states).to_numpy()
        rows = self.episodes[wanted]
        state, event = rows["state"].cat, rows["event"].cat
        stopping = np.zeros((len(state.categories), len(event.categories) + 1), bool)
        stopping[:, event.categories.get_indexer(list(events))] = True
        for origin, name in self.course.ways_out(states):
            stopping[state.categories.get_loc(origin), event.categories.get_loc(name)] = True
        stops = stopping[state.codes, event.codes]

        last = stops | (rows["exit"] != rows["entry"].shift(-1)).to_numpy()
        for key in filter(None, ["id", self.weights, group and group.column, *keys]):
            last |= np.diff(pd.factorize(rows[key])[0], append=-2) != 0
        first = np.roll(last, 1)
        ends = rows[last].assign(event=rows["event"].where(stops)[last])
        closing = {name: ends[name].array for name in ("exit", "event", VAGUE_EXIT) if name in ends}
        merged = rows[first].assign(**closing)
        follows = np.roll(goes_on(self.episodes), 1)[wanted][first]
        rows = self._with_length(merged, follows)
        return Spells(rows, self.weights, self.sampling, self.rounding).of(group)

    def _with_length(self, spells: pd.DataFrame, follows: Flags) -> pd.DataFrame:
        """A twin is born at the age at which her mother came to be at risk, and still counts."""
        entry, exit_ = spells["entry"].to_numpy(), spells["exit"].to_numpy()
        empty, instant = entry == exit_, _INSTANT * self.end
        if entry.any():
            exit_ = np.where(empty & (exit_ == 0), instant, exit_)
            entry = np.where(empty & follows, np.maximum(entry - instant, 0), entry)
            spells = spells.assign(entry=entry, exit=exit_)
        return spells[~empty | spells["event"].notna() | (not entry.any())]


def formula_columns(formula: str) -> list[str]:
    """The columns that a formula names, but for the time."""
    from cohortsim.estimators.regression.formula import parse_formula

    names = (name for factor in parse_formula(formula).expressions for name in factor.columns)
    return [name for name in dict.fromkeys(names) if name != "time"]


def _named_columns(episodes: pd.DataFrame, options: Options) -> list[str]:
    covariates = [name for name in episodes if name not in COLUMNS]
    named = options.chosen("by", "strata", "given", "cluster", "censoring_time", "censoring_groups")
    named["dependent_time"] = list((options.dependent_time or {}).values())
    named["formula"] = formula_columns(options.formula) if options.formula is not None else []
    columns = []
    for option, given in named.items():
        built_in = ["id"] if option == "cluster" else ["state"] * (option in ("formula", "strata"))
        for name in [given] if isinstance(given, str) else given:
            if name not in (*covariates, *built_in):
                raise CohortsimError(
                    f"{flag_of(option)}: there is no covariate '{name}'. "
                    f"{choices_for(name, covariates)} The columns that were read as ages or "
                    "events are not covariates."
                )
            columns.append(name)
    return list(dict.fromkeys(columns))


def _complete(
    episodes: pd.DataFrame, columns: list[str], options: Options, notes: list[Note]
) -> pd.DataFrame:
    gaps = episodes[columns].isna()
    if not (lacking := [name for name in columns if gaps[name].any()]):
        return episodes
    women = episodes["id"][gaps.any(axis=1)].unique()
    values = {"count": len(women), "columns": ", ".join(lacking)}
    if not options.drop_missing:
        raise CohortsimError(
            f"values of {values['columns']} are missing for {len(women):,} woman or women, the "
            f"first being number {women[0]}. Fill them in, or leave them out with --drop-missing."
        )
    notes.append(Note("study_caution.dropped", values))
    return episodes[~episodes["id"].isin(women)]


def _weighted(
    episodes: pd.DataFrame, weights: str | None, options: Options, notes: list[Note]
) -> pd.DataFrame:
    if weights is None:
        if options.weight_type:
            raise no_effect("weight_type", "without a column of --weights")
        return episodes
    whole = not (episodes[weights] % 1).any()
    if options.weight_type == "frequency" and not whole:
        raise CohortsimError(
            f"--weight-type frequency: column '{weights}' has fractions, so it does not count "
            "women. Remove the option to take them as sampling weights."
        )
    notes.append(Note(f"study.{options.weight_type or 'sampling'}_weights"))
    if whole and options.weight_type is None:
        notes.append(Note("study_caution.whole_weights"))
    return episodes[episodes[weights] > 0]


def _stopped(episodes: pd.DataFrame, until: float) -> pd.DataFrame:
    """The episodes as they would be if observation had stopped at `until`."""
    if not (episodes["entry"] < until).any():
        raise CohortsimError(f"--until {until:g}: nobody is observed before then.")
    beyond = episodes["exit"] > until
    cut = {"exit": episodes["exit"].clip(upper=until), "event": episodes["event"].mask(beyond)}
    if VAGUE_EXIT in episodes:
        cut[VAGUE_EXIT] = episodes[VAGUE_EXIT] & ~beyond
    return episodes.assign(**cut)[episodes["entry"] <= until]
