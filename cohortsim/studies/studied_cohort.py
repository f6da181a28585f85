"""Make a user's histories ready to estimate from, as the options ask."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.analysis.cohort import Cohort
from cohortsim.analysis.design import Design
from cohortsim.analysis.fits import formula_columns
from cohortsim.analysis.inference import as_observed, describe, infer_graph
from cohortsim.analysis.period_rates import YOUNGEST, period_subjects
from cohortsim.analysis.remarks import remarks_on
from cohortsim.analysis.tables import usual_edges
from cohortsim.errors import CohortsimError, choices_for, flag_of, no_effect
from cohortsim.estimators.inputs import merge_close_times
from cohortsim.estimators.survey import SurveyDesign
from cohortsim.histories import COLUMNS, Episodes, goes_on, is_her_first
from cohortsim.language import Note
from cohortsim.model.graph import StateGraph
from cohortsim.readers.events.event_file import EventData
from cohortsim.readers.names import several
from cohortsim.studies.edges import interval_edges, refuse_split_units, usual_grid
from cohortsim.studies.first_births import BIRTH, FIRST_BIRTH, first_births_only
from cohortsim.studies.options import Options, check_choice
from cohortsim.studies.sources import OpenedSource
from cohortsim.studies.whole_ages import rounding_of
from cohortsim.support.arrays import Floats, Ints

MOST_GROUPS = 50


@dataclass(frozen=True, eq=False)
class StudiedCohort:
    """A cohort, with the file that it came from and what is asked of it."""

    cohort: Cohort
    """It has only the covariates that the options name."""
    data: EventData
    """The histories as they were read, less any that are left out."""
    options: Options
    notes: tuple[Note, ...]
    """How it was made ready, and what to know of that."""

    @classmethod
    def of(cls, source: OpenedSource, options: Options) -> StudiedCohort:
        """Settle the design, and code the histories in its terms."""
        data = source.data
        if not data.episodes["event"].notna().any() and source.design is None:
            raise CohortsimError(
                "has no event at all, so there is nothing to estimate. Check --cause and --none."
            )
        if options.right_truncated and data.names_first_birth and options.of != [BIRTH]:
            data = first_births_only(data)
            source = OpenedSource(data)
        options = options.with_columns_of(data.column)
        design, notes = _design_of(source, options)
        aliases = []
        if data.names_first_birth:
            aliases = [FIRST_BIRTH]
        for event in options.of or ():
            check_choice("of", event, [*design.graph.events, *aliases])
        if options.last_months:
            _check_period(data, design, options)
        named = _named_columns(data.episodes, options)
        if data.has_group_factors and (options.by or options.formula):
            notes.append(Note("events.all_women_groups"))
        survey = _survey_of(data)
        kept = _complete(data.episodes, named, options, notes)
        kept &= _weighted(data, options, notes)
        if not kept.all():
            counts = data.clusters_by_stratum or (_clusters_by_stratum(data) if survey else None)
            data = replace(data, episodes=data.episodes[kept], clusters_by_stratum=counts)
            survey = survey and survey.subset(kept)
            if not data.episodes["event"].notna().any():
                raise CohortsimError("no event is left among those who have weight and values.")
        if options.by:
            design = replace(design, by={options.by: _levels(data.episodes, options.by)})

        episodes = _coded(data.episodes, design)
        if design.is_inferred:
            design = _starting_with(design, episodes, options)
        cohort = Cohort(
            design,
            episodes,
            size=int(episodes.woman[-1]) + 1,
            group=_group_codes(data.episodes, design),
            weights=data.episodes[data.weights].to_numpy(float) if data.weights else None,
            has_sampling_weights=bool(data.weights) and options.weight_type != "frequency",
            survey=survey,
            interview=_ages_at_interview(data) if options.last_months else None,
            covariates=data.episodes[[name for name in named if name not in COLUMNS]],
        )
        cohort = as_observed(_stopped(cohort.centred(), options))
        if not options.right_truncated and (cohort.episodes.exit == cohort.episodes.entry).all():
            raise CohortsimError("nobody has any time at risk. Check --time and --entry.")
        _check_variance(cohort, options)
        if not design.is_inferred:
            notes += remarks_on(cohort.design)
        if cohort.design.groups_change:
            notes.append(Note("remark.groups_change"))
        return cls(cohort, data, options, (*data.notes, *notes))

    @property
    def design(self) -> Design:
        """The cohort's design."""
        return self.cohort.design

    @property
    def graph(self) -> StateGraph:
        """The cohort's states and events."""
        return self.cohort.design.graph

    @property
    def size(self) -> int:
        """How many people there are. A frequency weight counts as that many."""
        cohort = self.cohort
        if cohort.weights is None or cohort.has_sampling_weights:
            return self.data.size
        return int(cohort.weights[~goes_on(cohort.episodes.woman)].sum())

    @cached_property
    def end(self) -> float:
        """The oldest age at which anyone is seen."""
        return float(self.cohort.episodes.exit.max())

    @property
    def events(self) -> Sequence[str]:
        """The events that tests, additions and regressions are about."""
        return list(dict.fromkeys(self.options.of or self.graph.events))

    @property
    def by_group(self) -> dict[str | None, Cohort]:
        """All the women, under None, and then each group by its label."""
        cohorts: dict[str | None, Cohort] = {None: self.cohort}
        for number, label in enumerate(self.design.groups):
            cohorts[label] = self.cohort.only(number)
        return cohorts

    def subjects(self) -> list[StudiedCohort]:
        """Give the cohorts that tests, additions and regressions are made on.

        That is this one, but for a DHS's `first_birth`, which is also what they are about unless
        the options speak of all births.
        """
        options = self.options
        is_asked = options.by or options.add or options.formula is not None or options.law
        if not (self.data.names_first_birth and is_asked):
            return [self]
        events = options.of or [BIRTH if options.occurrences else FIRST_BIRTH]
        subjects = []
        if FIRST_BIRTH in events:
            data = first_births_only(self.data)
            own = replace(options, of=None, possible=None, last_months=None)
            subjects.append(StudiedCohort.of(OpenedSource(data), own))
        if BIRTH in events:
            subjects.append(replace(self, options=replace(options, of=None)))
        return subjects

    def edges(self, closed: str = "right") -> Floats:
        """Give the edges of the intervals of age. Those of a run's histories are the run's."""
        design = self.design
        if not design.is_inferred and not self.options.ages and closed == "right":
            return usual_edges(design, self.end)
        return interval_edges(design.origin, self.end, self.options, design.rounding, closed)


def _design_of(source: OpenedSource, options: Options) -> tuple[Design, list[Note]]:
    """Take a run's design or infer a file's. An inferred one has no origin or horizon yet."""
    data, design = source.data, source.design
    if design and options.possible:
        raise no_effect("possible", "on a run's histories, whose model says what can happen")
    if design and not (options.rounded or options.rounding):
        return design, []
    rounding, notes = rounding_of(data, options)
    if design and design.windows and rounding:
        raise no_effect("rounded", "on a run's histories in which women have their own ages")
    if design:
        return replace(design, rounding=rounding), notes

    for event, states in (options.possible or {}).items():
        check_choice("possible", event, data.episodes["event"].cat.categories)
        for state in states:
            check_choice("possible", state, data.episodes["state"].cat.categories)
    inferred = infer_graph(data, options.possible or {})
    graph = inferred.graph
    deaths = frozenset(n for n, name in enumerate(graph.events) if name in data.ending)
    design = Design(graph, usual_grid(0, 1, None), rounding=rounding, deaths=deaths)
    if not options.right_truncated:
        notes += [*describe(graph), *inferred.notes]
    return design, notes


def _starting_with(design: Design, episodes: Episodes, options: Options) -> Design:
    """Give an inferred design its origin, and intervals that span the ages seen."""
    origin = float(episodes.entry.min())
    end = float(episodes.exit.max())
    rounding = design.rounding
    if rounding:
        end += rounding.width
        rounding = replace(rounding, origin=origin, reported_origin=origin)
    end = min(end, options.until or end)
    return replace(design, origin=origin, grid=usual_grid(origin, end, rounding), rounding=rounding)


def _coded(table: pd.DataFrame, design: Design) -> Episodes:
    """Number the women from 0, and the states and events as the design's graph does."""
    graph = design.graph
    kind = np.int8 if max(len(graph.states), len(graph.events)) < 127 else np.int32
    state = table["state"].cat.set_categories(graph.states).cat.codes.to_numpy(kind, copy=True)
    event = table["event"].cat.set_categories(graph.events).cat.codes.to_numpy(kind, copy=True)
    woman = np.cumsum(is_her_first(table["id"].to_numpy())) - 1
    entry = table["entry"].to_numpy(float, copy=True)
    exit_ = table["exit"].to_numpy(float, copy=True)
    if design.is_inferred and not design.rounding:
        entry, exit_ = merge_close_times(entry, exit_)  # So that 0.1 + 0.2 ties with 0.3.
    return Episodes(woman, state, entry, exit_, event)


def _survey_of(data: EventData) -> SurveyDesign | None:
    """Build the survey's design before anyone is left out, so that strata keep their clusters."""
    if data.psu is None and data.survey_strata is None:
        return None
    clusters = data.episodes[data.psu or "id"]
    strata = None
    if data.survey_strata:
        strata = data.episodes[data.survey_strata]
    if data.clusters_by_stratum is None:
        return SurveyDesign.of(clusters, strata)

    # Stand a row in for each cluster that the reader emptied, and then take those rows out again.
    present = _clusters_by_stratum(data)
    emptied = [
        max(data.clusters_by_stratum[stratum] - count, 0) for stratum, count in present.items()
    ]
    codes = pd.factorize(clusters)[0]
    codes = np.append(codes, codes.max() + 1 + np.arange(sum(emptied)))
    if strata is not None:
        stand_ins = pd.Series(list(present), dtype=strata.dtype).repeat(emptied)
        strata = pd.concat([strata, stand_ins])
    return SurveyDesign.of(codes, strata).subset(np.arange(len(clusters)))


def _clusters_by_stratum(data: EventData) -> dict[Any, int]:
    """Count the clusters that have episodes, in each stratum."""
    clusters = data.episodes[data.psu or "id"]
    if data.survey_strata is None:
        return {None: clusters.nunique()}
    return clusters.groupby(data.episodes[data.survey_strata], observed=True).nunique().to_dict()


def _check_period(data: EventData, design: Design, options: Options) -> None:
    """Refuse `--last-months` where the histories cannot give period rates."""
    assert options.last_months is not None
    if data.interview is None:
        raise CohortsimError(
            "--last-months counts back from each person's interview, and these histories have "
            "no age at interview. Name its column with --interview."
        )
    if not period_subjects(design):
        raise no_effect("last_months", "where every event ends the history")
    if design.rounding and design.rounding.unit == "years" and options.last_months % 12:
        raise CohortsimError(
            f"--last-months {options.last_months}: the ages are in whole years, so give a "
            "multiple of 12."
        )
    if options.until is not None and options.until <= YOUNGEST:
        raise no_effect("last_months", f"with --until {YOUNGEST:g} or less, where its rates start")


def _ages_at_interview(data: EventData) -> Floats:
    """Give each episode its person's age at interview, which a file may have in one row only."""
    ages = data.episodes[data.interview]
    return ages.groupby(data.episodes["id"], sort=False).transform("max").to_numpy(float)


def _levels(episodes: pd.DataFrame, by: str) -> tuple[Any, ...]:
    """List the values of the column `by` that anyone has for some time."""
    observed = episodes[episodes["entry"] < episodes["exit"]]
    values = observed[by].drop_duplicates().sort_values().tolist()
    if not 2 <= len(values) <= MOST_GROUPS:
        raise CohortsimError(
            f"--by {by}: the column has {len(values):,} different value(s), and from 2 to "
            f"{MOST_GROUPS} are needed. For a measured quantity, use --formula."
        )
    return tuple(int(v) if isinstance(v, float) and v.is_integer() else v for v in values)


def _group_codes(episodes: pd.DataFrame, design: Design) -> Ints | None:
    """Find each episode's position in the design's groups, or -1 if it is in none."""
    if not design.by:
        return None
    codes = np.array(
        [
            pd.Index(levels, dtype=object).get_indexer(episodes[name].astype(object))
            for name, levels in design.by.items()
        ]
    )
    shape = [len(levels) for levels in design.by.values()]
    return np.where((codes < 0).any(axis=0), -1, np.ravel_multi_index(codes, shape, mode="clip"))


def _named_columns(episodes: pd.DataFrame, options: Options) -> list[str]:
    """List the columns that the options name, and refuse any that the file lacks."""
    covariates = [name for name in episodes if name not in COLUMNS]
    named = options.chosen("by", "strata", "given", "cluster", "censoring_time", "censoring_groups")
    named["dependent_time"] = list((options.dependent_time or {}).values())
    if options.formula is not None:
        named["formula"] = formula_columns(options.formula)
    else:
        named["formula"] = []
    built_in = {"cluster": "id", "formula": "state", "strata": "state"}
    columns = []
    for option, given in named.items():
        for name in several(given):
            if name not in covariates and name != built_in.get(option):
                raise CohortsimError(
                    f"{flag_of(option)}: there is no covariate '{name}'. "
                    f"{choices_for(name, covariates)} The columns that were read as ages or "
                    "events are not covariates."
                )
            columns.append(name)
    return list(dict.fromkeys(columns))


def _complete(
    episodes: pd.DataFrame, columns: list[str], options: Options, notes: list[Note]
) -> np.ndarray:
    """Flag the episodes of those who have a value in every column used."""
    empty_means_never = {*(options.dependent_time or {}).values(), options.censoring_time}
    gaps = episodes[[name for name in columns if name not in empty_means_never]].isna()
    lacking = [name for name in gaps if gaps[name].any()]
    if not lacking:
        return np.ones(len(episodes), bool)
    women = episodes["id"][gaps.any(axis=1)].unique()
    values = {"count": len(women), "columns": ", ".join(lacking)}
    if not options.drop_missing:
        raise CohortsimError(
            f"values of {values['columns']} are missing for {len(women):,} of the histories, the "
            f"first being number {women[0]}. Fill them in, or leave them out with --drop-missing."
        )
    notes.append(Note("study_caution.dropped", values))
    return ~episodes["id"].isin(women).to_numpy()


def _weighted(data: EventData, options: Options, notes: list[Note]) -> np.ndarray:
    """Flag the episodes that weigh anything, and note how the weights are taken."""
    if data.weights is None:
        if options.weight_type:
            raise no_effect("weight_type", "without a column of --weights")
        return np.ones(len(data.episodes), bool)
    weights = data.episodes[data.weights].to_numpy(float)
    are_whole = not (weights % 1).any()
    if options.weight_type == "frequency":
        if not are_whole:
            raise CohortsimError(
                f"--weight-type frequency: column '{data.weights}' has fractions, so it does not "
                "count people. Remove the option to take them as sampling weights."
            )
        notes.append(Note("study.frequency_weights"))
    elif data.psu or data.survey_strata:
        notes.append(Note("study.survey_weights"))
    else:
        notes.append(Note("study.independent_weights"))
    if are_whole and options.weight_type is None:
        notes.append(Note("study_caution.whole_weights"))
    return weights > 0


def _stopped(cohort: Cohort, options: Options) -> Cohort:
    """Stop observation at `--until`. Neither that nor `--at` may cut a rounded year in two."""
    entry, exit_ = cohort.episodes.entry, cohort.episodes.exit
    if rounding := cohort.design.rounding:
        # A curve that is read within a month is too little off to refuse.
        if rounding.unit == "years":
            cuts = ["until", "at"]
        else:
            cuts = ["until"]
        for name, ages in options.chosen(*cuts).items():
            refuse_split_units(name, ages, entry.min(), exit_.max(), rounding)
    if options.until is None:
        return cohort
    if not (entry < options.until).any():
        raise CohortsimError(f"--until {options.until:g}: nobody is observed before then.")
    return cohort.stopped_at(options.until)


def _check_variance(cohort: Cohort, options: Options) -> None:
    if cohort.is_linearised and options.variance not in (None, "robust"):
        raise CohortsimError("--variance: a survey's weights need the robust one. Remove it.")
    if cohort.design.rounding and not cohort.is_linearised and options.variance == "robust":
        raise CohortsimError("--variance robust needs ages that are taken as exact.")
