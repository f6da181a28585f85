"""Tests that groups do not differ."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import pandas as pd

from cohortsim.errors import CohortsimError, warn
from cohortsim.estimators.comparison import GroupTest
from cohortsim.estimators.gray import gray_test
from cohortsim.estimators.rank_tests import logrank
from cohortsim.studies.cohort import Cohort
from cohortsim.studies.findings import Finding
from cohortsim.studies.options import check_choice
from cohortsim.studies.spells import Group, Spells

_PARAMETERS = {
    "logrank": (),
    "wilcoxon": (),
    "tarone-ware": (),
    "peto": (),
    "fleming-harrington": ("p", "q"),
    "gray": ("rho",),
}


def comparisons(cohort: Cohort) -> Iterator[Finding]:
    """By default the log-rank test, and Gray's where something competes and it is defined."""
    if not cohort.groups:
        return
    options, by = cohort.options, cohort.groups[0].column
    strata = list(options.strata or ())
    for event in cohort.studied:
        spells = cohort.waiting([event], keys=[by, *strata])
        if spells.rows[by].nunique() < 2:
            continue
        # A rank test compares hazards, so like Cox's model it counts only the time at risk.
        at_risk = spells
        if set(cohort.course.at_risk[event]) != set(cohort.course.waiting_for([event])):
            at_risk = cohort.exposed([event], keys=[by, *strata])
        usual = ["logrank", *["gray"] * bool(spells.competitors(event) and not spells.sampling)]
        for name in dict.fromkeys(options.test or usual):
            try:
                test = _test(
                    name, spells if name.startswith("gray") else at_risk, event, by, strata
                )
            except CohortsimError as error:
                if options.test:
                    raise
                warn(f"The {name} test of '{event}' was left out. {error}")
                continue
            verdict = {"statistic": test.statistic, "df": test.df, "p_value": test.p_value}
            counts = test.table.assign(group=[str(Group(by, v)) for v in test.table["group"]])
            counts.insert(0, "test", name)
            tables = {"tests": pd.DataFrame([{"test": name, **verdict}]), "test_groups": counts}
            yield Finding("test", event, None, test, tables, {"": counts.drop(columns="test")})


def _test(text: str, spells: Spells, event: str, by: str, strata: list[str]) -> GroupTest:
    method, parameters = _parsed(text)
    group = spells.rows[by].to_numpy()
    layers = spells.rows.groupby(strata, observed=True).ngroup().to_numpy() if strata else None
    if method != "gray":
        happened = spells.ending_in([event])
        keywords = spells.keywords | parameters
        return logrank(spells.time, happened, group, method=method, strata=layers, **keywords)
    if spells.sampling:
        raise CohortsimError(
            "--test gray is not defined for sampling weights. "
            f"--formula {by} --model fine-gray gives a robust test of the same question."
        )
    keywords = spells.by_cause(event) | parameters
    del keywords["weight_type"]
    return gray_test(group=group, of=event, strata=layers, **keywords)


def _parsed(text: str) -> tuple[str, dict[str, Any]]:
    """`fleming-harrington:1,0` is that test with p = 1 and q = 0."""
    method, _, rest = text.partition(":")
    check_choice("test", method, _PARAMETERS)
    names = _PARAMETERS[method]
    if not rest and method != "fleming-harrington":
        return method, {}
    try:
        return method, dict(zip(names, map(float, rest.split(",")), strict=True))
    except ValueError:
        form = f"{method}:{','.join(names).upper()}, with numbers" if names else method
        raise CohortsimError(f"--test {text}: write it as {form}.") from None
