"""Women who are in a file only because the event came before they were last seen."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from cohortsim.analysis.intervals import FIELDS, Estimate
from cohortsim.analysis.measures import Measure, SummaryRow, events
from cohortsim.analysis.risk_sets import RiskSet
from cohortsim.errors import CohortsimError
from cohortsim.estimators.truncation import RightTruncated, right_truncated
from cohortsim.histories import CENSORED, goes_on
from cohortsim.studies.additions import ages_shown
from cohortsim.studies.findings import Finding
from cohortsim.studies.studied_cohort import StudiedCohort
from cohortsim.support.arrays import Floats


def _median(curve: RightTruncated) -> Estimate:
    return Estimate.of(curve.median, np.nan, np.nan, np.nan)


def _survival_at(curve: RightTruncated, age: float) -> Estimate:
    return Estimate.of(*curve.at(age)[list(FIELDS)].iloc[0])


# These hold among those who have the event by the oldest age seen, so they have their own names.
_MEDIAN = Measure("conditional_median_age", events, _median)
_SURVIVAL = Measure("conditional_survival_at", events, _survival_at, decimals=4)


def truncated_curves(studied: StudiedCohort) -> Iterator[Finding]:
    """Estimate the curve of the one event, for all the women and for each group."""
    rows, limits = _events_with_limits(studied)
    for group, cohort in studied.by_group.items():
        own = slice(None) if cohort.included is None else cohort.included[rows.first]
        chosen = rows.rows(own)
        keywords = chosen.keywords() | studied.options.chosen("ci", "level")
        del keywords["entry"]
        result = right_truncated(chosen.exit, limits[own], **keywords)
        shown = {"": result.at(ages_shown(studied, chosen.exit))}
        tables = {"truncated": result.table}
        yield Finding("truncated", studied.events[0], group, result, tables, shown)


def truncated_estimates(studied: StudiedCohort, finding: Finding) -> dict[SummaryRow, Estimate]:
    """Read the rows of the summary off one of the `truncated_curves`."""
    curve, event, group = finding.result, finding.event, finding.group
    estimates = {SummaryRow(_MEDIAN, event, None, group): _MEDIAN.estimator(curve)}
    for age in studied.options.at or ():
        estimates[SummaryRow(_SURVIVAL, event, age, group)] = _SURVIVAL.estimator(curve, age)
    return estimates


def _events_with_limits(studied: StudiedCohort) -> tuple[RiskSet, Floats]:
    """Find each woman's event, and the age by which it had to come for her to be in the file."""
    cohort, design = studied.cohort, studied.design
    if len(studied.events) > 1:
        raise CohortsimError("--right-truncated: say with --of which event the women all had.")
    woman, _, entry, exit_, event = cohort.episodes
    last = np.flatnonzero(~goes_on(woman))
    with_event = np.flatnonzero(event == design.graph.events.index(studied.events[0]))
    first_times = with_event[np.unique(woman[with_event], return_index=True)[1]]
    if len(first_times) < len(last):
        raise CohortsimError(
            f"--right-truncated: {len(last) - len(first_times):,} of the women have not had the "
            "event, so they were not chosen for having it. Remove the option."
        )
    if (event[last] != CENSORED).any() or design.enters_late:
        raise CohortsimError(
            "--right-truncated needs the age at which each woman was last seen, and no late "
            "entry. Give --event NAME=COLUMN and --interview COLUMN."
        )
    limits = exit_[last]
    if design.rounding and cohort.exit_is_rounded is not None:
        # The unit of the interview was seen only in part, and so is left out.
        limits = np.where(cohort.exit_is_rounded[last], design.rounding.unit_start(limits), limits)
    in_time = exit_[first_times] <= limits
    kept = first_times[in_time]
    rows = RiskSet(cohort, kept, kept, entry[kept], exit_[kept], np.zeros(len(kept), np.uint8))
    return rows, limits[in_time]
