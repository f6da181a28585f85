"""From lives to evidence, and from evidence to a verdict."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from cohortsim.analysis.tallies.cells import Tally
from cohortsim.histories import Lives
from cohortsim.language import Note
from cohortsim.model.ages import CELLS_PER_STEP, table_edges
from cohortsim.support.arrays import Floats
from cohortsim.validation.counts import EventCounts
from cohortsim.validation.from_tallies import tallied_evidence
from cohortsim.validation.own_hazards import own_evidence, stratum_names
from cohortsim.validation.plan import Plan
from cohortsim.validation.statistics import adjusted, combined, most_surprising, p_values
from cohortsim.validation.verdict import FAILED, NOT_CHECKED, PASSED, Check, Validation


def own_evidence_of(plan: Plan, lives: Lives) -> dict[int, EventCounts]:
    return {event: own_evidence(plan.model, event, lives) for event in plan.own}


def all_evidence(
    plan: Plan, own: Mapping[int, EventCounts], tally: Tally
) -> dict[int, EventCounts]:
    tallied = {
        event: tallied_evidence(tally, event, rates, pooled=event in plan.averaged)
        for event, rates in plan.rates.items()
    }
    return dict(sorted({**own, **tallied}.items()))


def overall_p_values(evidence: Mapping[int, EventCounts], replicates: int) -> Floats:
    """Each replicate's p-value over all checks; NaN if no event can be checked."""
    return _overall(evidence, {e: p_values(found) for e, found in evidence.items()}, replicates)


def _overall(
    evidence: Mapping[int, EventCounts], p: Mapping[int, Mapping[str, Floats]], replicates: int
) -> Floats:
    if not evidence:
        return np.full(replicates, np.nan)
    possible = ~np.any([found.impossible for found in evidence.values()], axis=(0, 2))
    return combined((values for checks in p.values() for values in checks.values()), possible)


def judge(
    plan: Plan, evidence: Mapping[int, EventCounts], alpha: float, *, rounded: bool = False
) -> Validation:
    """The verdict on one replicate. Ages `rounded` to years say nothing of times within a year."""
    p = {event: p_values(found) for event, found in evidence.items()}
    for checks in p.values() if rounded else ():
        checks["within_interval"] = np.full(1, np.nan)
    made = np.array(sum(np.isfinite(v[0]) for checks in p.values() for v in checks.values()))
    results = []
    for event, name in enumerate(plan.model.events):
        if event in plan.unchecked:
            results.append(Check(name, "all", NOT_CHECKED, detail=(plan.unchecked[event],)))
            continue
        finder = _Finder(plan, event, evidence[event])
        results.append(finder.impossible())
        for check, [value] in p[event].items():
            if check == "subgroups" and evidence[event].by_stratum.shape[2] == 1:
                continue
            if math.isnan(value):
                reason = "rounded" if rounded and check == "within_interval" else "too_few"
                results.append(
                    Check(name, check, NOT_CHECKED, detail=(Note(f"unchecked.{reason}"),))
                )
            else:
                status = FAILED if adjusted(value, made) < alpha else PASSED
                results.append(getattr(finder, check)(Check(name, check, status, float(value))))
    return Validation(alpha, float(_overall(evidence, p, 1)[0]), tuple(results))


class _Finder:
    """Adds to each check the place where observed and expected stray furthest apart."""

    def __init__(self, plan: Plan, event: int, evidence: EventCounts) -> None:
        self.plan, self.event, self.evidence = plan, event, evidence
        self.by_age, self.edges = evidence.by_age[:, 0], table_edges(plan.model)

    def impossible(self) -> Check:
        name, counts = self.plan.model.events[self.event], self.evidence.impossible[0]
        if not counts.any():
            return Check(name, "possible", PASSED, observed=0.0, detail=(Note("found.possible"),))
        ages, total = np.flatnonzero(counts), float(counts.sum())
        first, last = self.edges[ages[0]], self.edges[ages[-1] + 1]
        detail = _ages_note(first, last), Note("found.impossible", {"observed": total})
        return Check(name, "possible", FAILED, 0.0, total, 0.0, first, last, detail)

    def level(self, check: Check) -> Check:
        exposed = np.flatnonzero(self.by_age.any(axis=0))
        return self._over_ages(check, [(exposed[0], exposed[-1] + 1)])

    def single_age(self, check: Check) -> Check:
        [age] = most_surprising(*self.evidence.by_age)
        return self._over_ages(check, [(age, age + 1)])

    def age_pattern(self, check: Check) -> Check:
        """The run of ages most above what is expected and the one most below, the worse first."""
        sums = np.pad(self.by_age.cumsum(axis=1), ((0, 0), (1, 0)))
        observed, expected = sums[:, None, :] - sums[:, :, None]
        excess = np.triu(np.sqrt(abs(observed)) - np.sqrt(abs(expected)))
        # Of equally extreme runs, the shortest.
        length = np.arange(len(excess)) - np.arange(len(excess))[:, None]
        runs = [np.argmax(sign * excess - 1e-9 * abs(length)) for sign in (1, -1)]
        runs.sort(key=lambda run: -abs(excess.flat[run]))
        telling = [run for run in runs if run == runs[0] or abs(excess.flat[run]) > 2]
        return self._over_ages(check, [divmod(int(run), len(excess)) for run in telling])

    def within_interval(self, check: Check) -> Check:
        [part] = most_surprising(*self.evidence.by_phase)
        place = Note("found.part", {"part": int(part) + 1, "parts": CELLS_PER_STEP})
        return _with_finding(check, [place], *self.evidence.by_phase[:, 0, part])

    def subgroups(self, check: Check) -> Check:
        model, [stratum] = self.plan.model, most_surprising(*self.evidence.by_stratum)
        if self.event in self.plan.own:
            place = stratum_names(model, self.event)[stratum]
        else:
            place = [
                Note("stratum.state", {"state": model.states[model.origins(self.event)[stratum]]})
            ]
        return _with_finding(check, place, *self.evidence.by_stratum[:, 0, stratum])

    def _over_ages(self, check: Check, runs: list[tuple[int, int]]) -> Check:
        found = list(self._findings(check, runs))
        detail = tuple(note for one in found for note in one.detail)
        return replace(found[0], detail=detail)

    def _findings(self, check: Check, runs: list[tuple[int, int]]) -> Iterator[Check]:
        for first, end in runs:
            placed = replace(check, from_age=self.edges[first], to_age=self.edges[end])
            counts = self.by_age[:, first:end].sum(axis=1)
            yield _with_finding(placed, [_ages_note(placed.from_age, placed.to_age)], *counts)


def _ages_note(first: float, last: float) -> Note:
    if last == math.inf:
        return Note("found.from_age", {"first": float(first)})
    return Note("found.ages", {"first": float(first), "last": float(last)})


def _with_finding(check: Check, place: list[Note], observed: float, expected: float) -> Check:
    counts = {"observed": float(observed), "expected": float(expected)}
    percent = 100 * (observed / expected - 1) if expected > 0 else None
    detail = (*place, Note("found.counts", counts | {"percent": percent}))
    return replace(check, observed=observed, expected=expected, detail=detail)
