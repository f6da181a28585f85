"""The tests that `--by` and `--test` ask for."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import pandas as pd

from cohortsim.analysis.fits import incidence_rows, incidence_test, rank_test
from cohortsim.errors import CohortsimError, warn
from cohortsim.estimators.comparison import GroupTest
from cohortsim.studies.findings import Finding
from cohortsim.studies.options import check_choice
from cohortsim.studies.studied_cohort import StudiedCohort

_PARAMETERS = {
    "logrank": (),
    "wilcoxon": (),
    "tarone-ware": (),
    "peto": (),
    "fleming-harrington": ("p", "q"),
    "gray": ("rho",),
}


def group_tests(studied: StudiedCohort) -> Iterator[Finding]:
    """Test each event: by default by the log-rank test, and by Gray's where something competes."""
    options, by = studied.options, studied.options.by
    if by is None:
        return
    for event in studied.events:
        rows = incidence_rows(studied.cohort, [event], [by])
        if rows.column(by).nunique() < 2:
            continue
        usual = ["logrank"]
        if rows.competitors and not studied.cohort.is_linearised:
            usual.append("gray")
        for name in dict.fromkeys(options.test or usual):
            try:
                test = _test(studied, name, event, by)
            except CohortsimError as error:
                if options.test:
                    raise
                warn(f"The {name} test of '{event}' was left out. {error}")
                continue
            yield _finding(studied, name, event, test)


def _test(studied: StudiedCohort, text: str, event: str, by: str) -> GroupTest:
    cohort, options = studied.cohort, studied.options
    method, parameters = _parsed(text)
    strata = options.strata or ()
    if method != "gray":
        return rank_test(
            cohort, event, by, strata, options.occurrences, method=method, **parameters
        )
    if cohort.is_linearised:
        raise CohortsimError(
            "--test gray is not defined for sampling weights or clusters. "
            f"--formula {by} --model fine-gray gives a robust test of the same question."
        )
    return incidence_test(cohort, event, by, strata, **parameters)


def _finding(studied: StudiedCohort, name: str, event: str, test: GroupTest) -> Finding:
    [levels] = studied.design.by.values()
    labels = dict(zip(levels, studied.design.groups, strict=True))
    counts = test.table.assign(group=[labels.get(level, level) for level in test.table["group"]])
    verdict = {"test": name, "statistic": test.statistic, "df": test.df, "p_value": test.p_value}
    tables = {"tests": pd.DataFrame([verdict]), "test_groups": counts.assign(test=name)}
    tables["test_groups"] = tables["test_groups"][["test", *counts]]
    return Finding("test", event, None, test, tables, {"": counts})


def _parsed(text: str) -> tuple[str, dict[str, Any]]:
    """Read a test's name and parameters: `fleming-harrington:1,0` has p = 1 and q = 0."""
    method, _, rest = text.partition(":")
    check_choice("test", method, _PARAMETERS)
    names = _PARAMETERS[method]
    if not rest and method != "fleming-harrington":
        return method, {}
    try:
        return method, dict(zip(names, map(float, rest.split(",")), strict=True))
    except ValueError:
        if names:
            form = f"{method}:{','.join(names).upper()}, with numbers"
        else:
            form = method
        raise CohortsimError(f"--test {text}: write it as {form}.") from None
