"""Women who are in a file only because the event came before they were last seen."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from cohortsim.errors import CohortsimError
from cohortsim.estimators.truncation import RightTruncated, right_truncated
from cohortsim.studies.additions import ages_shown
from cohortsim.studies.cohort import Cohort
from cohortsim.studies.course import goes_on
from cohortsim.studies.curves import LIMITS, Measure
from cohortsim.studies.findings import Finding
from cohortsim.studies.rounding import VAGUE_EXIT
from cohortsim.studies.spells import Spells


def truncated(cohort: Cohort) -> Iterator[Finding]:
    spells, [event] = _events_with_limits(cohort), cohort.studied
    for group in [None, *cohort.groups]:
        own = spells.of(group)
        keywords = own.keywords | cohort.options.chosen("ci", "level")
        del keywords["entry"]
        result = right_truncated(own.time, own.rows["\nlimit"], **keywords)
        shown = {"": result.at(ages_shown(cohort, own))}
        yield Finding("truncated", event, group, result, {"truncated": result.table}, shown)


def truncated_measures(cohort: Cohort, finding: Finding) -> Iterator[Measure]:
    """They hold among those who have the event by the oldest age seen, so have their own names."""
    curve, event, group = finding.result, finding.event, finding.group
    assert isinstance(curve, RightTruncated)
    yield Measure(event, "conditional_median_age", None, group, (curve.median, *[np.nan] * 3))
    for age in dict.fromkeys(cohort.options.at or ()):
        values = tuple(curve.at(age)[LIMITS].iloc[0])
        yield Measure(event, "conditional_survival_at", age, group, values)


def _events_with_limits(cohort: Cohort) -> Spells:
    episodes, rounding = cohort.episodes, cohort.rounding
    if len(cohort.studied) > 1:
        raise CohortsimError("--right-truncated: say with --of which event the women all had.")
    last = episodes[~goes_on(episodes)]
    rows = episodes[episodes["event"] == cohort.studied[0]].drop_duplicates("id")
    if len(rows) < len(last):
        raise CohortsimError(
            f"--right-truncated: {len(last) - len(rows):,} of the women have not had the event, "
            "so they were not chosen for having it. Remove the option."
        )
    if last["event"].notna().any() or episodes.drop_duplicates("id")["entry"].nunique() > 1:
        raise CohortsimError(
            "--right-truncated needs the age at which each woman was last seen, and no late "
            "entry. Give --event NAME=COLUMN and --interview COLUMN."
        )
    limit = last["exit"].to_numpy()
    if rounding:  # The unit of the interview was seen only in part, and so is left out.
        limit = np.where(last[VAGUE_EXIT], rounding.unit_start(limit), limit)
    rows = rows.assign(**{"\nlimit": limit})[rows["exit"].to_numpy() <= limit]
    return Spells(rows, cohort.weights, cohort.sampling, None)
