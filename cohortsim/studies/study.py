"""Everything that `cohortsim estimate` finds in a file, and the folder that holds it."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cohortsim.errors import CohortsimError, CohortsimWarning, located, warn
from cohortsim.estimators.observed_life_table import life_table
from cohortsim.estimators.rates import occurrence_exposure
from cohortsim.estimators.regression.piecewise_model import PiecewiseExponentialFit
from cohortsim.language import Note
from cohortsim.readers.events.event_file import read_events
from cohortsim.scenario.files import sha256_of
from cohortsim.studies.additions import additions
from cohortsim.studies.cohort import Cohort
from cohortsim.studies.comparisons import comparisons
from cohortsim.studies.course import goes_on
from cohortsim.studies.curves import LIMITS, EventCurves, Measure, expectancy, has_exposure
from cohortsim.studies.findings import Finding, tables_of
from cohortsim.studies.options import Options, no_effect
from cohortsim.studies.regressions import needs_breslow, regressions
from cohortsim.studies.simulation import as_yaml, scenario_of
from cohortsim.studies.spells import Group
from cohortsim.studies.truncated import truncated, truncated_measures
from cohortsim.support.folders import write_csv, write_json
from cohortsim.version import FORMAT_VERSION

RECORD, SCENARIO = "estimate.json", "scenario.yaml"
_HALVED_ROWS = "The weights have fractions"  # Users' own fractions are refused before this.
_ENOUGH_TO_DOUBT = 30


@dataclass(frozen=True, eq=False)
class Study:
    source: Path
    reading: Mapping[str, Any]
    """The options of `read_events`."""
    cohort: Cohort
    measures: Sequence[Measure]
    findings: Sequence[Finding]
    curves: Sequence[EventCurves] = ()
    by_age: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    scenario: Mapping[str, Any] | None = None
    notes: Sequence[Note] = ()
    warnings: Sequence[str] = ()

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Each CSV file by its stem."""
        rows = [(measure.name, *measure.values) for measure in self.measures]
        summary = pd.DataFrame(rows, columns=["measure", *LIMITS])
        return {"summary": summary, **self.by_age, **tables_of(self.findings)}


def make_study(source: Path, reading: Mapping[str, Any], options: Options) -> Study:
    if options.right_truncated:
        if reading.get("ending"):
            raise no_effect("ending", "with --right-truncated")
        data = read_events(source, **{**reading, "ending": ()})
    else:
        data = read_events(source, **reading)
    with warnings.catch_warnings(record=True) as caught, located(source):
        warnings.simplefilter("always", CohortsimWarning)
        cohort = Cohort.of(data, options)
        study = Study(source, reading, cohort, (), (), notes=cohort.notes)
        study = _of_truncated(study) if options.right_truncated else _of_followed(study)
    said = dict.fromkeys(str(warning.message) for warning in caught)
    return replace(study, warnings=[text for text in said if not text.startswith(_HALVED_ROWS)])


def _of_truncated(study: Study) -> Study:
    findings = list(truncated(study.cohort))
    measures = [m for finding in findings for m in truncated_measures(study.cohort, finding)]
    notes = [*study.notes, Note("study.truncated")]
    return replace(study, measures=measures, findings=findings, notes=notes)


def _of_followed(study: Study) -> Study:
    cohort = study.cohort
    curves: list[EventCurves] = []
    measures: list[Measure] = []
    for group in [None, *cohort.groups]:
        own = [c for event in cohort.course.events if (c := EventCurves.of(cohort, event, group))]
        curves += own
        measures += [*expectancy(cohort, group), *(m for c in own for m in c.measures(cohort))]
    by_age = {"rates": _rates(cohort, None), **_curve_tables(cohort, curves)}
    by_age["life_table"] = _life_table(cohort)
    if cohort.groups:
        parts = {str(group): _rates(cohort, group) for group in cohort.groups}
        by_age["group_rates"] = pd.concat(parts, names=["group"]).reset_index("group")
    scenario, notes = scenario_of(cohort, by_age["rates"], study.source.name)
    return replace(
        study,
        measures=measures,
        findings=[*comparisons(cohort), *additions(cohort, curves), *regressions(cohort)],
        curves=curves,
        by_age=by_age,
        scenario=scenario,
        notes=[*study.notes, *_remarks(cohort), *notes],
    )


def _rates(cohort: Cohort, group: Group | None) -> pd.DataFrame:
    keywords, tables = {"ages": cohort.edges(), **cohort.options.chosen("level")}, {}
    for event in cohort.course.events:
        if has_exposure(spells := cohort.exposed([event], group)):
            happened = spells.ending_in([event])
            rates = occurrence_exposure(spells.time, happened, **spells.keywords, **keywords)
            tables[event] = rates.table
    if not tables:
        raise CohortsimError(f"nobody{f' with {group}' if group else ''} has any time at risk.")
    return pd.concat(tables, names=["event"]).reset_index("event").reset_index(drop=True)


def _life_table(cohort: Cohort) -> pd.DataFrame:
    closing = cohort.course.closing
    spells = cohort.waiting(closing).straddling(closing)
    keywords = {"ages": cohort.edges(), **spells.keywords, **cohort.options.chosen("level")}
    return life_table(spells.time, spells.ending_in(closing), **keywords).table


def _curve_tables(cohort: Cohort, curves: Sequence[EventCurves]) -> dict[str, pd.DataFrame]:
    """survival, incidence and groups, with a run's columns."""
    edges = cohort.edges()
    ages = np.union1d(
        edges[np.isfinite(edges)], [a for a in cohort.options.at or () if a <= cohort.end]
    )
    whole = pd.concat([c.table(ages) for c in curves if c.group is None], ignore_index=True)
    survival = whole[["event", "age", "at_risk"]].assign(
        survival=1 - whole["net"],
        se=whole["net_se"],
        lower=1 - whole["net_upper"],
        upper=1 - whole["net_lower"],
    )
    tables = {"survival": survival, "incidence": whole.drop(columns="at_risk")}
    if parts := [c.table(ages).assign(group=str(c.group)) for c in curves if c.group]:
        tables["groups"] = pd.concat(parts, ignore_index=True)[["group", *whole]]
    return tables


def _remarks(cohort: Cohort) -> Iterator[Note]:
    """What a reader must know in order not to mistake the figures."""
    course, episodes = cohort.course, cohort.episodes
    last = episodes[~goes_on(episodes)]
    late = episodes.drop_duplicates("id")["entry"].any()
    if cohort.origin:
        yield Note("study.origin", {"age": cohort.origin})
    if last["event"].isna().any():
        yield Note("study.horizon", {"age": cohort.end})
        if cohort.groups and cohort.options.until is None:
            yield Note("study.own_horizons")
    if len(course.events) > 1 and (unfollowed := set(course.endings) - set(course.deaths)):
        yield Note("study.unfollowed", {"events": ", ".join(sorted(unfollowed))})
    if indirect := [event for event in course.events if course.competition_may_vary(event)]:
        yield Note("study_caution.path", {"events": ", ".join(indirect)})
    for event in course.events:
        if course.recurs(event):
            yield Note("study_caution.recurs_late" if late else "study.recurs", {"event": event})
        if event in cohort.studied and needs_breslow(cohort, event):
            yield Note("study.breslow", {"event": event})
        had = episodes["id"][episodes["event"] == event].nunique()
        if had == len(last) >= _ENOUGH_TO_DOUBT and not course.endings:
            yield Note("study_caution.everyone", {"event": event})


def save_study(study: Study, folder: Path, provenance: Mapping[str, Any]) -> None:
    """`provenance` is what the record holds beside the study's own account."""
    tables, options = study.tables, study.cohort.options
    for name, table in tables.items():
        write_csv(table, folder / f"{name}.csv")
    if study.scenario:
        (folder / SCENARIO).write_text(as_yaml(study.scenario), encoding="utf-8", newline="\n")
    for finding in study.findings:
        _write_fitted_scenario(study, finding, folder)
    inputs = filter(None, [study.source, options.predict])
    record = {
        "format_version": FORMAT_VERSION,
        **provenance,
        "inputs": {path.as_posix(): sha256_of(path) for path in inputs},
        "reading": study.reading,
        "options": options.chosen()
        | ({"predict": options.predict.as_posix()} if options.predict else {}),
        "size": study.cohort.size,
        "notes": [note.to_json() for note in study.notes],
        "warnings": study.warnings,
        "tables": {name: list(table.columns) for name, table in tables.items()},
    }
    write_json(record, folder / RECORD)


def _write_fitted_scenario(study: Study, finding: Finding, folder: Path) -> None:
    """Only a fit of all that can happen is a whole model of the cohort."""
    fit, course = finding.result, study.cohort.course
    if not isinstance(fit, PiecewiseExponentialFit):
        return
    try:
        if set(fit.causes) != set(course.events) or fit.size > study.cohort.episodes["id"].max():
            raise CohortsimError("It needs one fit of all the events, with one row for each woman.")
        fit.write_scenario(folder / "fitted.yaml")
    except CohortsimError as error:
        warn(f"The fit was not written as a scenario. {error}")
