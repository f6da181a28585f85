"""From counts to p-values, and from those to a verdict that says where the histories stray."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from cohortsim.language import Note
from cohortsim.model.ages import CELLS_PER_STEP, table_edges
from cohortsim.support.arrays import Flags, Floats
from cohortsim.validation import significance
from cohortsim.validation.breakdowns import Breakdown, years_note
from cohortsim.validation.composition import CovariateClasses
from cohortsim.validation.counts import EventCounts, stratum_names
from cohortsim.validation.earlier_events import COUNT_CLASSES
from cohortsim.validation.plan import Plan
from cohortsim.validation.significance import most_surprising
from cohortsim.validation.verdict import FAILED, NOT_CHECKED, PASSED, Check, Validation
from cohortsim.validation.waits import check_of_wait, faulty_waits, timed_waits

_MOST_BANDS = 24


class Judge:
    """The p-value of every check in every replicate, from the tables of an `Evidence`."""

    def __init__(
        self,
        plan: Plan,
        events: Mapping[int, EventCounts],
        waits: Mapping[int, Floats],
        covariates: Mapping[str, Floats],
        misplaced: Floats,
    ) -> None:
        self.plan = plan
        self.events = events
        self.waits = waits
        self.covariates = covariates
        self.misplaced = misplaced
        self.p_of_events = {event: self._test_event(event) for event in events}
        self.p_of_shares = {
            name: _test_shares(plan.classes[name], women).max(axis=0)
            for name, women in covariates.items()
        }

        replicates = len(misplaced)
        of_events = [p for checks in self.p_of_events.values() for p in checks.values()]
        table = np.array([*of_events, *self.p_of_shares.values()]).reshape(-1, replicates)
        self.checks_made = np.isfinite(table).sum(axis=0)
        self.smallest = np.fmin.reduce(table, axis=0, initial=1.0)
        self.an_event_is_checked = np.isfinite(table[: len(of_events)]).any(axis=0)
        for counts in waits.values():
            self.an_event_is_checked |= timed_waits(counts) > 0

    def overall_p_values(self) -> Floats:
        """Each replicate's p-value over all the checks.

        It is 0 if anything impossible was seen. Otherwise it is NaN unless an event was checked,
        as the right women and nothing impossible are too little for a pass.
        """
        p = significance.adjusted(self.smallest, self.checks_made)
        p = np.where(self.an_event_is_checked, p, np.nan)
        return np.where(self._saw_the_impossible(), 0.0, p)

    def verdict(self, alpha: float) -> Validation:
        """The verdict on the first replicate."""
        checks = list(self._checks_of_women(alpha))
        for event in range(len(self.plan.model.events)):
            checks += self._checks_of_event(event, alpha)
        p_value = self.overall_p_values()[0]
        if math.isnan(p_value) and any(check.status == FAILED for check in checks):
            p_value = significance.adjusted(self.smallest, self.checks_made)[0]
        return Validation(alpha, float(p_value), tuple(checks), _simulated=not self.plan.given)

    def _test_event(self, event: int) -> dict[str, Floats]:
        """The p-values of each check of one event."""
        counts = self.events[event]
        observed, expected = counts["by_age"]
        p = {
            "level": significance.of_total(observed, expected),
            "age_pattern": significance.of_spread(observed, expected, 1 / _MOST_BANDS),
            "single_age": significance.of_worst_class(observed, expected),
            "within_interval": significance.of_spread(*counts["by_phase"]),
        }
        not_made = np.full(len(observed), np.nan)
        if self._has_whole_years():
            p["within_interval"] = not_made
        if counts["by_stratum"].shape[2] > 1:
            p["subgroups"] = significance.of_spread(*counts["by_stratum"])
        if "by_year" in counts:
            observed, expected = counts["by_year"]
            p["calendar_years"] = significance.of_spread(observed, expected, 1 / _MOST_BANDS)
            p["single_year"] = significance.of_worst_class(observed, expected)
        breakdowns = self.plan.breakdowns.get(event, [])
        for check in dict.fromkeys(breakdown.check for breakdown in breakdowns):
            each = [_test_breakdown(own, counts) for own in breakdowns if own.check == check]
            p[check] = np.minimum(np.fmin.reduce(each) * np.isfinite(each).sum(axis=0), 1)
        for lookback in self.plan.lookbacks[event]:
            for check in filter(None, [lookback.count_check, lookback.time_check]):
                if check in counts:
                    p[check] = significance.of_spread(*counts[check])
                else:
                    p[check] = not_made
        return p

    def _has_whole_years(self) -> bool:
        return self.plan.given is not None and self.plan.given.rounded_to == 1

    def _saw_the_impossible(self) -> Flags:
        tables = [self.misplaced, *(counts["impossible"] for counts in self.events.values())]
        tables += [np.atleast_2d(p == 0).T for p in self.p_of_shares.values()]
        tables += [faulty_waits(counts)[:, None] for counts in self.waits.values()]
        return np.hstack(tables).sum(axis=1) > 0

    def _status(self, p: float, alpha: float) -> str:
        if significance.adjusted(np.array(p), self.checks_made[0]) < alpha:
            return FAILED
        return PASSED

    def _checks_of_event(self, event: int, alpha: float) -> Iterator[Check]:
        name = self.plan.model.events[event]
        if event in self.plan.unchecked:
            yield Check(name, "all", NOT_CHECKED, detail=(self.plan.unchecked[event],))
            return
        if event in self.waits:
            yield check_of_wait(
                name, self.waits[event], self.plan.waits[event], self.plan.tolerance
            )
            return
        finder = _Finder(self.plan, event, self.events[event])
        yield finder.impossible()
        for check, values in self.p_of_events[event].items():
            p = float(values[0])
            if math.isnan(p):
                yield Check(name, check, NOT_CHECKED, detail=(self._why_not(event, check),))
            else:
                yield finder.placed(Check(name, check, self._status(p, alpha), p))

    def _why_not(self, event: int, check: str) -> Note:
        if check == "within_interval" and self._has_whole_years():
            return Note("unchecked.rounded")
        is_of_past = any(check in lookback for lookback in self.plan.lookbacks[event])
        if is_of_past and event in self.plan.averaged:
            return Note("unchecked.averaged")
        return Note("unchecked.too_few")

    def _checks_of_women(self, alpha: float) -> Iterator[Check]:
        for domain, states in self.plan.model.domains.by_name.items():
            if len(states) > 1:
                yield self._starting_state(domain)
        for covariate in self.plan.model.covariates:
            if covariate.name in self.plan.selected:
                reason = Note("unchecked.selected_shares")
                yield Check(covariate.name, "shares", NOT_CHECKED, detail=(reason,))
            elif covariate.name in self.covariates:
                yield self._shares(covariate.name, alpha)

    def _starting_state(self, domain: str) -> Check:
        """The check of one domain. Without domains, it is named after the starting state."""
        model = self.plan.model
        states = model.domains.by_name[domain]
        women = self.misplaced[0, np.isin(model.domains.states, states)]
        name = domain
        if not model.domains.are_declared:
            name = states[min(model.graph.starts)]
        if not women.any():
            detail = (Note("found.no_other_start"),)
            return Check(name, "starting_state", PASSED, observed=0.0, detail=detail)
        found = tuple(
            Note("found.other_start", {"observed": float(women[state]), "state": states[state]})
            for state in np.flatnonzero(women)
        )
        return Check(name, "starting_state", FAILED, 0.0, women.sum(), 0.0, detail=found)

    def _shares(self, name: str, alpha: float) -> Check:
        p = float(self.p_of_shares[name][0])
        if math.isnan(p):
            return Check(name, "shares", NOT_CHECKED, detail=(Note("unchecked.too_few_women"),))
        classes = self.plan.classes[name]
        women = self.covariates[name][:1]
        best_fit = np.flatnonzero(_test_shares(classes, women)[:, 0] == p)[-1]
        expected = women.sum() * classes.shares[best_fit][None]
        impossible = np.flatnonzero((women[0] > 0) & (expected[0] == 0))
        if len(impossible):
            worst = impossible[0]
        else:
            worst = most_surprising(women, expected)[0]
        check = Check(name, "shares", self._status(p, alpha), p)
        return _with_finding(check, [classes.describe(worst)], women[0, worst], expected[0, worst])


def _test_breakdown(breakdown: Breakdown, counts: EventCounts) -> Floats:
    least_share = 0.0
    if breakdown.check == "birth_cohorts":
        least_share = 1 / _MOST_BANDS
    observed, expected = counts[breakdown.table]
    return significance.of_spread(observed, expected, least_share)


def _test_shares(classes: CovariateClasses, women: Floats) -> Floats:
    """The p-value of a covariate's counts, by set of shares that is allowed and by replicate."""
    p = []
    for shares in classes.shares:
        expected = women.sum(axis=1, keepdims=True) * shares
        is_impossible = women[:, shares == 0].any(axis=1)
        # The first test pools a rare class with its neighbour, so the second looks at each alone.
        either = np.fmin(
            significance.of_spread(women, expected), significance.of_worst_class(women, expected)
        )
        p.append(np.where(is_impossible, 0.0, np.minimum(2 * either, 1)))
    return np.array(p)


class _Finder:
    """Finds where one event's observed and expected counts stray furthest apart."""

    def __init__(self, plan: Plan, event: int, counts: EventCounts) -> None:
        self.plan = plan
        self.event = event
        self.counts = counts
        self.by_age = counts["by_age"][:, 0]
        self.edges = table_edges(plan.model)

    def impossible(self) -> Check:
        """The check that no event came where its hazard is zero."""
        name = self.plan.model.events[self.event]
        by_age = self.counts["impossible"][0]
        if not by_age.any():
            return Check(name, "possible", PASSED, observed=0.0, detail=(Note("found.possible"),))
        intervals = np.flatnonzero(by_age)
        first = self.edges[intervals[0]]
        last = self.edges[intervals[-1] + 1]
        total = float(by_age.sum())
        detail = _ages_note(first, last), Note("found.impossible", {"observed": total})
        return Check(name, "possible", FAILED, 0.0, total, 0.0, first, last, detail)

    def placed(self, check: Check) -> Check:
        """`check` with the ages or the class that it finds most wrong, and the counts there."""
        if check.check == "level":
            exposed = np.flatnonzero(self.by_age.any(axis=0))
            return self._over_ages(check, exposed[0], exposed[-1] + 1)
        if check.check == "single_age":
            interval = most_surprising(*self.counts["by_age"])[0]
            return self._over_ages(check, interval, interval + 1)
        if check.check == "age_pattern":
            ranges = _extreme_ranges(self.by_age)
            return _together([self._over_ages(check, first, end) for first, end in ranges])
        if check.check in ("calendar_years", "single_year", "birth_cohorts"):
            return self._in_calendar(check)
        if own := [b for b in self.plan.breakdowns.get(self.event, []) if b.check == check.check]:
            breakdown = own[np.nanargmin([_test_breakdown(b, self.counts)[0] for b in own])]
            table = self.counts[breakdown.table]
            worst = int(most_surprising(*table)[0])
            return _with_finding(check, breakdown.describe(worst), *table[:, 0, worst])

        tables = {"within_interval": "by_phase", "subgroups": "by_stratum"}
        table = self.counts[tables.get(check.check, check.check)]
        worst = int(most_surprising(*table)[0])
        return _with_finding(check, self._describe(check.check, worst), *table[:, 0, worst])

    def _in_calendar(self, check: Check) -> Check:
        """`check` with the calendar years, or the years of birth, that it finds most wrong."""
        assert self.plan.calendar
        if check.check == "birth_cohorts":
            kind, table, edges = "born", self.counts["by_cohort"], self.plan.calendar.cohorts
        else:
            kind, table, edges = "in", self.counts["by_year"], self.plan.calendar.years
        if check.check == "single_year":
            worst = int(most_surprising(*table)[0])
            ranges = [(worst, worst + 1)]
        else:
            ranges = _extreme_ranges(table[:, 0])
        found = []
        for first, end in ranges:
            words = [years_note(kind, edges[first], edges[end])]
            found.append(_with_finding(check, words, *table[:, 0, first:end].sum(axis=1)))
        return _together(found)

    def _over_ages(self, check: Check, first: int, end: int) -> Check:
        placed = replace(check, from_age=self.edges[first], to_age=self.edges[end])
        observed, expected = self.by_age[:, first:end].sum(axis=1)
        words = [_ages_note(placed.from_age, placed.to_age)]
        model = self.plan.model
        first_born, last_born = model.births or (0.0, 0.0)
        if model.depends_on_birth and first_born == last_born and placed.to_age < math.inf:
            dates = {"first": first_born + placed.from_age, "last": first_born + placed.to_age}
            words.append(Note("found.dates", {key: float(date) for key, date in dates.items()}))
        return _with_finding(placed, words, observed, expected)

    def _describe(self, check: str, position: int) -> list[Note]:
        """The words for one class of a check."""
        model = self.plan.model
        if check == "within_interval":
            return [Note("found.part", {"part": position + 1, "parts": CELLS_PER_STEP})]
        if check == "subgroups" and self.event in self.plan.own:
            return stratum_names(model, self.event)[position]
        if check == "subgroups":
            state = list(model.graph.domain_moves[self.event])[position]
            return [Note("stratum.state", {"state": model.domains.states[state]})]
        if any(check == lookback.count_check for lookback in self.plan.lookbacks[self.event]):
            return [_count_note(position)]
        if check == "duration":
            return [_time_note(self.plan.times, position, "duration")]
        return [_time_note(self.plan.times, position, "time")]


def _extreme_ranges(counts: Floats) -> list[tuple[int, int]]:
    """The range of classes most above what is expected and the one most below, the worse first.

    The second is left out if it is unremarkable.
    """
    running_sums = np.pad(counts.cumsum(axis=1), ((0, 0), (1, 0)))
    observed, expected = running_sums[:, None, :] - running_sums[:, :, None]
    # By first class and end. The square root of a Poisson count has a variance of 1/4.
    excess = np.triu(np.sqrt(abs(observed)) - np.sqrt(abs(expected)))
    length = abs(np.arange(len(excess)) - np.arange(len(excess))[:, None])
    # Of equally extreme ranges, the shortest.
    extremes = [int(np.argmax(sign * excess - 1e-9 * length)) for sign in (1, -1)]
    worse, other = sorted(extremes, key=lambda position: -abs(excess.flat[position]))
    ranges = [divmod(worse, len(excess))]
    if other != worse and abs(excess.flat[other]) > 2:
        ranges.append(divmod(other, len(excess)))
    return ranges


def _together(found: list[Check]) -> Check:
    """The first of some findings of one check, with the words of them all."""
    return replace(found[0], detail=tuple(note for each in found for note in each.detail))


def _ages_note(first: float, last: float) -> Note:
    if last == math.inf:
        return Note("found.from_age", {"first": float(first)})
    return Note("found.ages", {"first": float(first), "last": float(last)})


def _count_note(position: int) -> Note:
    least = COUNT_CLASSES[position]
    if position == len(COUNT_CLASSES) - 1:
        return Note("found.count_or_more", {"least": least})
    most = COUNT_CLASSES[position + 1] - 1
    if most > least:
        return Note("found.count_range", {"least": least, "most": most})
    if least == 0:
        return Note("found.count_none")
    return Note("found.count", {"count": least})


def _time_note(times: Floats, position: int, kind: str) -> Note:
    first = float(times[position])
    if position == len(times) - 1:
        return Note(f"found.{kind}_or_more", {"first": first})
    return Note(f"found.{kind}", {"first": first, "last": float(times[position + 1])})


def _with_finding(check: Check, place: list[Note], observed: float, expected: float) -> Check:
    percent = None
    if expected > 0:
        percent = 100 * (observed / expected - 1)
    counts = {"observed": float(observed), "expected": float(expected), "percent": percent}
    detail = (*place, Note("found.counts", counts))
    return replace(check, observed=observed, expected=expected, detail=detail)
