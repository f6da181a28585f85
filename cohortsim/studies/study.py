"""Everything that `estimate` finds in a user's histories, and the folder that holds it."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.analysis import tables
from cohortsim.analysis.cohort_statistics import CohortStatistics, statistics_of
from cohortsim.analysis.curves import allowing_halved_rows
from cohortsim.analysis.intervals import Estimate
from cohortsim.analysis.measures import SummaryRow, estimates_of
from cohortsim.analysis.order_rates import order_rates_tables
from cohortsim.analysis.orders import OrderSums, order_steps, orders_table
from cohortsim.analysis.period_rates import age_groups
from cohortsim.analysis.remarks import reasons_for_gaps, remarks_on_gaps
from cohortsim.analysis.waiting_times import starts_late
from cohortsim.errors import CohortsimError, CohortsimWarning, located, no_effect, warn
from cohortsim.estimators.regression.piecewise_model import PiecewiseExponentialFit
from cohortsim.estimators.regression.scenario_file import save_scenario
from cohortsim.histories import CENSORED, goes_on
from cohortsim.language import Caution, Note
from cohortsim.readers.events.event_file import EventData
from cohortsim.readers.names import flag
from cohortsim.scenario.files import sha256_of
from cohortsim.studies import regressions
from cohortsim.studies.additions import additions
from cohortsim.studies.findings import Finding, tables_of
from cohortsim.studies.first_births import first_birth_estimates, with_first_birth_rows
from cohortsim.studies.fitted_laws import FittedScenario, scenario_of_laws
from cohortsim.studies.group_tests import group_tests
from cohortsim.studies.options import Options
from cohortsim.studies.parity_scenario import repeating_birth, scenario_by_parity
from cohortsim.studies.scenario_writing import as_yaml, scenario_of
from cohortsim.studies.sources import Source, open_source
from cohortsim.studies.studied_cohort import StudiedCohort
from cohortsim.studies.truncated import truncated_curves, truncated_estimates
from cohortsim.support.arrays import Floats
from cohortsim.support.folders import write_csv, write_json
from cohortsim.version import FORMAT_VERSION

RECORD, SCENARIO, FITTED_SCENARIO = "estimate.json", "scenario.yaml", "fitted.yaml"
PARITY_SCENARIO = "parity.yaml"
_ENOUGH_TO_DOUBT = 30
_MOST_OUTSIDE_THE_AGES = 0.02
_CAUTIONS = ("study_caution.", "remark.", "events.all_women_groups")


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """What `estimate` found. Use `summary` and `tables`: the other attributes may change."""

    studied: StudiedCohort
    reading: Mapping[str, Any]
    """The options of `read_events`."""
    estimates: Mapping[SummaryRow, Estimate] = field(default_factory=dict)
    statistics: Mapping[str | None, CohortStatistics] = field(default_factory=dict)
    by_age: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    findings: Sequence[Finding] = ()
    scenario: Mapping[str, Any] | None = None
    by_parity: Mapping[str, Any] | None = None
    """The scenario in which each birth has the rates of its order."""
    of_laws: FittedScenario | None = None
    """The scenario of the laws that `--model` fitted."""
    notes: Sequence[Note] = ()
    """How the histories were read and analysed."""
    cautions: Sequence[Note] = ()
    """What to know before quoting the figures."""

    @property
    def summary(self) -> pd.DataFrame:
        """The measures, with the columns `measure`, `estimate`, `se`, `lower` and `upper`."""
        return self.tables["summary"]

    @property
    def all_estimates(self) -> dict[SummaryRow, Estimate]:
        """The rows of summary.csv: `estimates`, and those that a DHS also has as `first_birth`."""
        estimates = dict(self.estimates)
        if self.studied.data.names_first_birth:
            estimates |= first_birth_estimates(estimates)
        return estimates

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Each CSV file of the study's folder, by its stem: `summary`, `rates` and so on."""
        estimates, by_age = self.all_estimates, self.by_age
        if self.studied.data.names_first_birth:
            by_age = with_first_birth_rows(by_age)
        found = {"summary": tables.summary_table(estimates), **by_age}
        found |= tables_of(self.findings)
        if len(invalid := self.studied.data.invalid):
            found["invalid"] = invalid
        return found

    @property
    def name(self) -> str:
        """The name of the file that the histories came from."""
        source = self.studied.data.source
        if source:
            return source.name
        return "DataFrame"

    def __repr__(self) -> str:
        return self.summary.to_string(index=False)

    def _repr_html_(self) -> str:
        return self.summary.to_html(index=False)


def make_study(source: Source, reading: Mapping[str, Any], options: Options) -> Study:
    """Read histories and estimate from them. Warnings are kept among the study's cautions."""
    if options.right_truncated and reading.get("ending"):
        raise no_effect("ending", "with --right-truncated")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CohortsimWarning)
        # A truncated file's women are followed past the event, even if it is named like death.
        opened = open_source(
            source, {**reading, "ending": ()} if options.right_truncated else reading
        )
        with located(opened.data.source) if opened.data.source else nullcontext():
            studied = StudiedCohort.of(opened, options)
            if "weights" not in reading and not isinstance(source, EventData):
                _refuse_covariate_as_weights(studied)
            study = Study(studied, reading, notes=studied.notes)
            with allowing_halved_rows():
                if options.right_truncated:
                    study = _of_truncated(study)
                else:
                    study = _of_followed(study)
    notes = [note for note in study.notes if not note.key.startswith(_CAUTIONS)]
    cautions = [
        *studied.data.cautions,
        *(note for note in study.notes if note.key.startswith(_CAUTIONS)),
        *(_as_note(warning.message) for warning in caught),
    ]
    return replace(study, notes=notes, cautions=list({str(n): n for n in cautions}.values()))


def _refuse_covariate_as_weights(studied: StudiedCohort) -> None:
    """A column that was guessed to be the weights, and that the options study, may be kilos."""
    name, covariates = studied.data.weights, studied.cohort.covariates
    if covariates is not None and name in covariates:
        raise CohortsimError(
            f"column '{name}' is used as a covariate, but is named like a sampling weight. Give "
            f"{flag('weights', 'none')}, or {flag('weights', name)} if it is both."
        )


def _as_note(warning: Warning | str) -> Note:
    if isinstance(warning, Caution):
        return warning.note
    return Note("study_caution.text", {"text": str(warning)})


def _of_truncated(study: Study) -> Study:
    findings = list(truncated_curves(study.studied))
    estimates: dict[SummaryRow, Estimate] = {}
    for finding in findings:
        estimates |= truncated_estimates(study.studied, finding)
    notes = [*study.notes, Note("study.truncated")]
    return replace(study, estimates=estimates, findings=findings, notes=notes)


def _of_followed(study: Study) -> Study:
    studied = study.studied
    statistics = statistics_of(studied.cohort, studied.options.settings)
    estimates = estimates_of(statistics)
    by_age = _tables_by_age(studied, statistics, expectancy=next(iter(estimates.values())))
    scenario, scenario_notes = scenario_of(studied, by_age["rates"], study.name)
    notes = list(study.notes)
    if studied.design.is_inferred:
        notes += _remarks_on_file(studied)
    else:
        notes += remarks_on_gaps(estimates)
    notes += _remarks_on_period(statistics[None])
    notes += _cautions_on_groups(statistics)
    study = replace(
        study,
        estimates=estimates,
        statistics=statistics,
        by_age=by_age,
        scenario=scenario,
        notes=[*notes, *scenario_notes],
    )
    for subject in studied.subjects():
        study = _with_findings(study, subject)
    return _with_parity_scenario(study)


def _with_findings(study: Study, subject: StudiedCohort) -> Study:
    """Add the tests, additions and regressions of one of the study's `subjects`."""
    options = study.studied.options
    statistics, scenario = study.statistics, study.scenario
    notes = list(study.notes)
    if subject.cohort is not study.studied.cohort:  # It is of a DHS's first births.
        statistics = {}
        if options.add:
            statistics = statistics_of(subject.cohort, options.settings)
        scenario = None
        if not options.of:
            notes.append(Note("study.first_births"))
    if options.add and subject.design.windows:  # These count each woman only while she is seen.
        statistics = statistics_of(subject.cohort.in_parts(), options.settings)
    planned = regressions.regressions_of(subject)
    findings = [*group_tests(subject), *additions(subject, statistics)]
    findings += [regressions.fitted(subject, regression) for regression in planned]
    for regression in planned:
        notes += regressions.notes_on(regression)
    of_laws = scenario_of_laws(subject, findings, scenario)
    return replace(study, findings=[*study.findings, *findings], of_laws=of_laws, notes=notes)


def _with_parity_scenario(study: Study) -> Study:
    """Add the scenario by parity, if a birth repeats. For a DHS it is the main scenario too."""
    graph, rates = study.studied.graph, study.by_age.get("order_rates")
    birth = repeating_birth(graph)
    if birth is None or rates is None or study.scenario is None:
        return study
    by_parity = scenario_by_parity(graph, birth, study.scenario, rates)
    if by_parity is None:
        return replace(study, notes=[*study.notes, Note("study.no_parity_scenario")])
    if not study.studied.data.names_first_birth:
        return replace(study, by_parity=by_parity)
    notes = [note for note in study.notes if note.key != "study.split"]
    return replace(study, scenario=by_parity, by_parity=by_parity, notes=notes)


def _tables_by_age(
    studied: StudiedCohort, statistics: Mapping[str | None, CohortStatistics], expectancy: Estimate
) -> dict[str, pd.DataFrame]:
    """Make the rates, the curves, the life table and the table by order."""
    edges = studied.edges()
    rates = {group: tables.rates_table(women, edges) for group, women in statistics.items()}
    if rates[None].empty:
        raise CohortsimError("nobody has any time at risk.")
    asked = [age for age in studied.options.at or () if age <= studied.end]
    ages = np.union1d(edges[np.isfinite(edges)], asked)
    curves = {group: tables.curve_table(women, ages) for group, women in statistics.items()}
    found = {"rates": rates.pop(None), **tables.curve_files(curves)}
    if not studied.design.survivors_of:
        found["life_table"] = tables.life_table_of(statistics[None], edges, expectancy)
    if rates:
        found["group_rates"] = tables.stacked(rates, "group")
    orders = OrderSums(studied.design, 0)
    orders.add(order_steps(studied.cohort))
    if by_order := orders.estimates(statistics[None]):
        found["orders"] = orders_table(by_order)
    return found | _order_rates(studied, edges) | _period_rates(statistics)


def _order_rates(studied: StudiedCohort, edges: Floats) -> dict[str, pd.DataFrame]:
    """Make order_rates.csv and, with groups, group_order_rates.csv."""
    by_group = order_rates_tables(studied.cohort, edges, studied.options.settings.level)
    return _with_groups_apart("order_rates", by_group)


def _period_rates(statistics: Mapping[str | None, CohortStatistics]) -> dict[str, pd.DataFrame]:
    """Make period_rates.csv and, with groups, group_period_rates.csv."""
    if statistics[None].settings.last_months is None:
        return {}
    by_group = {}
    for group, women in statistics.items():
        by_event = {name: rates.table for name, rates in women.period_rates.items()}
        by_group[group] = tables.stacked(by_event, "event")
    return _with_groups_apart("period_rates", by_group)


def _with_groups_apart(
    name: str, by_group: Mapping[str | None, pd.DataFrame]
) -> dict[str, pd.DataFrame]:
    """Lay out the table of all the women as `name`, and those of the groups as `group_<name>`."""
    found = {}
    if None in by_group:
        found = {name: by_group[None]}
    if groups := {group: table for group, table in by_group.items() if group is not None}:
        found[f"group_{name}"] = tables.stacked(groups, "group")
    return found


def _remarks_on_period(women: CohortStatistics) -> Iterator[Note]:
    """Say what the period rates cover, and what they leave out."""
    if women.settings.last_months is None:
        return
    edges = age_groups(women.settings)
    ages = {"young": float(edges[0]), "old": float(edges[-1])}
    yield Note("study.period", {"months": women.settings.last_months, **ages})
    for name, rates in women.period_rates.items():
        if rates.share_outside > _MOST_OUTSIDE_THE_AGES:
            values = {"event": name, "percent": 100 * rates.share_outside, **ages}
            yield Note("study_caution.outside_period_ages", values)


def _cautions_on_groups(statistics: Mapping[str | None, CohortStatistics]) -> Iterator[Note]:
    """Name each group whose observation starts so late that its figures mean something else."""
    for label, women in statistics.items():
        waits = map(women.wait_for, women.design.endpoints)
        if ages := [wait.first_age for wait in waits if starts_late(wait)]:
            yield Note("study_caution.late_group", {"group": label, "age": min(ages)})


def _remarks_on_file(studied: StudiedCohort) -> Iterator[Note]:
    """Say what a reader must know of a file, in order not to mistake the figures."""
    design, graph = studied.design, studied.graph
    woman, _, _, _, event = studied.cohort.episodes
    last_events = event[~goes_on(woman)]
    if design.origin:
        yield Note("study.origin", {"age": design.origin})
    if (last_events == CENSORED).any():
        yield Note("study.horizon", {"age": studied.end})
        if design.groups and studied.options.until is None:
            yield Note("study.own_horizons")
        until = studied.options.until
        if until is not None and until - studied.end > design.grid.step:
            yield Note("study_caution.until_unseen", {"end": studied.end, "until": until})
    if len(graph.events) > 1 and (unfollowed := graph.endings - design.deaths):
        yield Note("study.unfollowed", {"events": ", ".join(sorted(graph.event_names(unfollowed)))})
    numbers = range(len(graph.events))
    if indirect := [n for n in numbers if graph.has_steps_before(n) and graph.competitors(n)]:
        yield Note("study_caution.path", {"events": ", ".join(graph.event_names(indirect))})
    if design.enters_late and design.counts:
        yield Note("remark.unknown_order")
    for number, name in enumerate(graph.events):
        if number in graph.recurring and not design.enters_late:
            if design.origin:
                key = "study_caution.recurs_late"
            else:
                key = "study.recurs"
            yield Note(key, {"event": name})
        everyone = len(np.unique(woman[event == number])) == len(last_events) >= _ENOUGH_TO_DOUBT
        if everyone and not graph.endings:
            yield Note("study_caution.everyone", {"event": name})


def save_study(study: Study, folder: Path, provenance: Mapping[str, Any]) -> None:
    """Write a study's tables, scenarios and record. `provenance` goes into the record."""
    for name, table in study.tables.items():
        write_csv(table, folder / f"{name}.csv")
    if study.scenario:
        (folder / SCENARIO).write_text(as_yaml(study.scenario), encoding="utf-8", newline="\n")
    if study.by_parity:
        text = as_yaml(study.by_parity)
        (folder / PARITY_SCENARIO).write_text(text, encoding="utf-8", newline="\n")
    if study.of_laws:
        keys, women = study.of_laws
        save_scenario(folder / FITTED_SCENARIO, copy.deepcopy(keys), women, overwrite=False)
    for finding in study.findings:
        _write_fitted_scenario(study, finding, folder)
    options = study.studied.options.chosen()
    inputs = [path for path in (study.studied.data.source, options.get("predict")) if path]
    if "predict" in options:
        options["predict"] = options["predict"].as_posix()
    record = {
        "format_version": FORMAT_VERSION,
        **provenance,
        "inputs": {path.as_posix(): sha256_of(path) for path in inputs},
        "reading": study.reading,
        "options": options,
        "size": study.studied.size,
        "notes": [note.to_json() for note in [*study.notes, *study.cautions]],
        "warnings": [str(note) for note in study.cautions],
        "why_empty": reasons_for_gaps(study.all_estimates),
        "tables": {name: list(table.columns) for name, table in study.tables.items()},
    }
    write_json(record, folder / RECORD)


def _write_fitted_scenario(study: Study, finding: Finding, folder: Path) -> None:
    """Write a piecewise fit as a scenario, if it is of all that can happen."""
    fit, studied = finding.result, study.studied
    if not isinstance(fit, PiecewiseExponentialFit):
        return
    try:
        is_of_all = set(fit.causes) == set(studied.graph.events) or studied.data.names_first_birth
        if not is_of_all or fit.size > studied.cohort.size:
            raise CohortsimError("It needs one fit of all the events, with one row for each woman.")
        fit.write_scenario(folder / FITTED_SCENARIO)
    except CohortsimError as error:
        warn(f"The fit was not written as a scenario. {error}")
