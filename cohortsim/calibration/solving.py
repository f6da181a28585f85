"""Find the values of the adjusted keys that meet the targets, or say why there are none."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import hadamard

from cohortsim.analysis.design import design_of
from cohortsim.calibration.adjusted_keys import adjusted_keys, changes_for
from cohortsim.calibration.exact_targets import exact_targets, lattice_steps
from cohortsim.calibration.search import (
    EXACT,
    ON_A_LATTICE,
    SIMULATED,
    NoSlope,
    Outcome,
    Precision,
    Search,
)
from cohortsim.calibration.simulated_targets import SimulatedTargets
from cohortsim.calibration.targets import Goal, Schedule, goals_of
from cohortsim.engines.tables import can_compile
from cohortsim.errors import CohortsimError
from cohortsim.exact.mixture import NoExactValue
from cohortsim.model.multistate_model import Model
from cohortsim.scenario.building import build_model
from cohortsim.scenario.calibration_keys import RATES, Found, FoundKey, FoundTarget, schedule_named
from cohortsim.scenario.changes import changed
from cohortsim.scenario.checking import KeyedError, checked
from cohortsim.scenario.loading import ResolvedScenario
from cohortsim.scenario.schema import ScenarioSpec
from cohortsim.support.arrays import Flags, Floats

_MET = 1e-6  # The relative miss with which an exact value meets its target.
_AT_A_BOUND = 1e-5
_JUST_BEYOND = 0.05
_MOST_CORRECTIONS = 3
_MOST_REWEIGHTINGS = 8
_OTHER_STARTS = (1.0, 1.5, 2.0, 4.0)  # How far they lie from the first, in each coordinate.
_WOMEN_COMPILED = 200_000
_WOMEN_WITH_REPEATS = 50_000
_WOMEN_IN_PYTHON = 10_000
_MOST_LISTED = 6

# A search for what is out of reach raises a rate without end, and the work with it.
_MOST_WORK_RATIO = 10
_FEW_STEPS = 1500
_FEW_EPISODES = 40
_TOO_SLOW = (
    "events come so much faster than at the start that each step grows slow. If they are meant "
    "to, start from values nearer to them."
)


class Problem:
    """A scenario's targets and adjusted keys. A point has a coordinate for each key."""

    def __init__(self, scenario: ResolvedScenario) -> None:
        self.scenario = scenario
        self.keys = adjusted_keys(scenario)
        self.goals = goals_of(scenario)
        self.wanted = np.hstack([goal.wanted for goal in self.goals])
        self.sizes = np.hstack([np.full(len(goal.wanted), goal.size) for goal in self.goals])
        self.is_fit = len(self.wanted) > len(self.keys)
        self.lower, self.upper = np.array([key.bounds for key in self.keys]).T
        self.origin = np.zeros(len(self.keys))
        self._content = changed(scenario.content, {"calibrate": None})
        self._refusals: list[tuple[Floats, str]] = []

    def solve(self) -> Found:
        """Calibrate by exact values if the model has them, and otherwise by simulation."""
        try:
            self.model_at(self.origin)
        except CohortsimError as error:
            raise KeyedError(("calibrate", "adjust"), str(error)) from None
        with suppress(NoExactValue, NoSlope):
            return self._by_exact_values()
        try:
            return self._by_simulation()
        except NoSlope as failure:
            if failure.point.any():
                raise KeyedError(
                    ("calibrate",),
                    f"the search got as far as {self._keys_at(failure.point)}, and could go no "
                    "further. The targets may be out of reach: change them, or adjust other keys."
                    f"{self._obstacle_near(failure.point)}",
                ) from None
            raise KeyedError(
                ("calibrate", "adjust", failure.position),
                f"{self.keys[failure.position].name} cannot be adjusted: the least change to it "
                "leaves a scenario that is not valid, or a target with no value."
                f"{self._obstacle_near(failure.point)}",
            ) from None

    def values_at(self, point: Floats) -> list[float]:
        """Give each key's value at a point."""
        return [key.value(at) for key, at in zip(self.keys, point.tolist(), strict=True)]

    def model_at(self, point: Floats) -> Model:
        """Build the model at a point. The tables are in the keys already, so no file is read."""
        content = changed(self._content, changes_for(self.keys, self.values_at(point)))
        model, _ = build_model(checked(ScenarioSpec, content))
        return model

    def _by_exact_values(self) -> Found:
        size = self.scenario.spec.cohort.size
        first_steps = lattice_steps(self.model_at(self.origin), size)
        most_steps = max(_MOST_WORK_RATIO * first_steps, _FEW_STEPS)

        def roughly(model: Model) -> Floats:
            if first_steps and lattice_steps(model, size) > most_steps:
                raise CohortsimError(_TOO_SLOW)
            return exact_targets(model, size, self.goals, roughly=True)[0]

        roughly(self.model_at(self.origin))  # This gives up at once if there are no exact values.
        search = self._search(roughly, ON_A_LATTICE if first_steps else EXACT)
        outcome = self._best(search, _MET * self.sizes)
        # What the rough values lack changes slowly, so it is added to them, and the search goes on.
        offset = np.zeros(len(self.wanted))
        for corrections in range(_MOST_CORRECTIONS + 1):
            point = self._snapped(outcome.point, search)
            reached, errors = exact_targets(self.model_at(point), size, self.goals)
            if not np.isfinite(reached).all():
                raise NoExactValue("exact.not_settled")
            lacking = reached - search.values(point)
            enough = np.maximum(1e-9 * self.sizes, errors / 1000)
            if self.is_fit:
                enough = np.maximum(enough, errors / 10)
            if (abs(lacking - offset) <= enough).all() or corrections == _MOST_CORRECTIONS:
                break
            offset = lacking
            outcome = search.from_point(outcome.point, offset)
        self._check(search, outcome, reached, np.maximum(_MET * self.sizes, 2 * errors))
        return self._found(point, reached)

    def _by_simulation(self) -> Found:
        calibrate = self.scenario.spec.calibrate
        assert calibrate
        simulated = SimulatedTargets(self.goals, calibrate.size or self._women, calibrate.seed)
        first_episodes = simulated.episodes_each(self.model_at(self.origin))
        most_episodes = max(_MOST_WORK_RATIO * first_episodes, _FEW_EPISODES)

        def by_simulation(model: Model) -> Floats:
            if model.graph.recurring and simulated.episodes_each(model) > most_episodes:
                raise CohortsimError(_TOO_SLOW)
            return simulated.values(model)

        search = self._search(by_simulation, SIMULATED)
        outcome = self._best(search, self.sizes / math.sqrt(simulated.size) / 10)
        point = self._snapped(outcome.point, search)
        reached = search.values(point)
        covariance = simulated.covariance(self.model_at(point))
        tolerance = np.maximum(np.sqrt(covariance.diagonal()), SIMULATED.near * self.sizes)
        self._check(search, outcome, reached, tolerance)

        # The delta method: how the least-squares solution moves with each simulated value.
        scales = np.sqrt(search.weights)
        influence = np.linalg.pinv(search.clear_slopes(point) * scales[:, None]) * scales
        spread = np.sqrt((influence @ covariance @ influence.T).diagonal())
        errors = np.subtract(self.values_at(point + spread), self.values_at(point - spread)) / 2
        return self._found(point, reached, errors.tolist(), simulated.size)

    @property
    def _women(self) -> int:
        """How many women to simulate at each step, if the user does not say."""
        size = _WOMEN_COMPILED
        if self.scenario.model.graph.recurring:
            size = _WOMEN_WITH_REPEATS
        if not can_compile(self.scenario.model):
            size = _WOMEN_IN_PYTHON
        cohort = self.scenario.spec.cohort
        if cohort.women and cohort.women.columns and not cohort.women.weight:
            # Rows are used in turn, so only whole rounds of them keep the file's mix of women.
            rows = len(next(iter(cohort.women.columns.values())))
            if cohort.size < rows:
                return cohort.size
            return rows * math.ceil(size / rows)
        return size

    def _search(self, measure: Callable[[Model], Floats], precision: Precision) -> Search:
        def function(point: Floats) -> Floats:
            try:
                with np.errstate(all="ignore"):
                    return measure(self.model_at(point))
            except CohortsimError as error:  # Some limits of one key depend on the others.
                self._refusals.append((point, str(error)))
                return np.full(len(self.wanted), np.nan)

        weights = self.sizes**-2
        if self.is_fit:
            weights = self._by_goal(Goal.weights, self.wanted)
        return Search(function, self.wanted, weights, self.sizes, self.lower, self.upper, precision)

    def _by_goal(self, read: Callable[[Goal, Floats], Floats], modelled: Floats) -> Floats:
        """Ask each target something, given its own part of the model's values."""
        ends = np.cumsum([len(goal.wanted) for goal in self.goals])
        parts = np.split(modelled, ends[:-1])
        return np.hstack([read(goal, own) for goal, own in zip(self.goals, parts, strict=True)])

    def _starts(self, search: Search) -> Iterator[Floats]:
        """Yield the scenario's own values and then some others, where the targets have values."""
        margin = np.minimum(0.05, (self.upper - self.lower) / 4)
        starts = [self.origin]
        # Signs from Hadamard's matrix move the keys together, and then against each other.
        signs = hadamard(4)[:, np.arange(len(self.keys)) % 4]
        for distance, own in zip(_OTHER_STARTS, signs[[0, 1, 2, 0]], strict=True):
            for move in (-distance * own, distance * own):
                starts.append(np.clip(move, self.lower + margin, self.upper - margin))
        for start in starts:
            if np.isfinite(search.values(start)).all():
                yield start

    def _first_start(self, search: Search) -> Floats:
        start = next(self._starts(search), None)
        if start is None:
            position = int(np.isnan(search.values(self.origin)).argmax())
            raise KeyedError(
                ("calibrate", "targets", self._numbers[position]["measure"]),
                f"the model gives no value for {self._label(position)} at or near "
                f"{self._keys_at(self.origin)}. Start from values at which it has one."
                f"{self._obstacle_near(self.origin)}",
            )
        return start

    def _best(self, search: Search, tolerance: Floats) -> Outcome:
        """Search from the scenario's own values, and from others if that leads nowhere."""
        first = self._first_start(search)
        if len(self.wanted) < len(self.keys):
            self._refuse_undetermined(search, first)
        outcomes: list[Outcome] = []
        for start in self._starts(search):
            outcome = search.from_point(start)
            outcomes.append(outcome)
            if self.is_fit:
                if outcome.has_settled and not search.idle(outcome.point).any():
                    break
            elif (abs(search.values(outcome.point) - self.wanted) <= tolerance).all():
                break
            if not search.determines(outcome.point):
                self._refuse_undetermined(search, first)
            least = min(each.cost for each in outcomes)
            agreeing = sum(math.isclose(each.cost, least, rel_tol=1e-3) for each in outcomes)
            if agreeing > min(len(self.keys), 2):
                break
        return self._reweighted(search, min(outcomes, key=lambda each: each.cost))

    def _reweighted(self, search: Search, outcome: Outcome) -> Outcome:
        """Search again while the weights, some of which may follow the model's rates, change."""
        if not self.is_fit:
            return outcome
        for _ in range(_MOST_REWEIGHTINGS):
            weights = self._by_goal(Goal.weights, search.values(outcome.point))
            if np.allclose(weights, search.weights, rtol=10 * search.precision.step, atol=0):
                break
            search.weights = weights
            outcome = search.from_point(outcome.point)
        return outcome

    def _snapped(self, point: Floats, search: Search) -> Floats:
        """Put on its bound any coordinate that the search, which stays inside, left just short."""
        snapped = np.where(point - self.lower < _AT_A_BOUND, self.lower, point)
        snapped = np.where(self.upper - point < _AT_A_BOUND, self.upper, snapped)
        change = abs(search.values(snapped) - search.values(point))
        if (change <= _MET * self.sizes / 10).all():
            return snapped
        return point

    def _is_at_bound(self, point: Floats) -> Flags:
        return np.minimum(point - self.lower, self.upper - point) < _AT_A_BOUND

    def _check(self, search: Search, outcome: Outcome, reached: Floats, tolerance: Floats) -> None:
        """Refuse an outcome that misses the targets, or that other values would give as well."""
        point = self._snapped(outcome.point, search)
        first = self._first_start(search)
        is_missed = abs(reached - self.wanted) > tolerance
        is_idle = search.idle(point)
        if not search.determines(point):
            self._refuse_undetermined(search, first)
        if is_missed.any() and not self.is_fit:
            raise self._out_of_reach(point, reached, is_missed)
        pairs = zip(self.keys, self.values_at(point), strict=True)
        is_at_limit = np.array([value in (key.lower, key.upper) for key, value in pairs])
        # A key that moved the targets at first, and no longer does, has run off without end.
        has_run_off = (is_idle & ~is_at_limit).any()
        obstacle = ""
        if self.is_fit:
            obstacle = self._obstacle_near(point, 1.01 * search.clear_step)
        if has_run_off or obstacle or not outcome.has_settled:
            raise KeyedError(
                ("calibrate",),
                f"the search did not settle on any values. It got as far as {self._keys_at(point)}"
                f", where {self._nearest(reached, np.ones(len(reached), bool))}. The targets may "
                "be out of reach: change them, or start from values nearer to them."
                f"{obstacle}",
            )
        self._refuse_confounded(search.confounded(point, ~is_idle))

    def _refuse_undetermined(self, search: Search, point: Floats) -> None:
        """Refuse the keys that move no target at a point, or that cannot be told apart there."""
        is_idle = search.idle(point)
        if (is_idle & self._moves_in_steps).any():
            raise self._stopped_on_a_step(point, search.values(point))
        if is_idle.any():
            raise KeyedError(
                ("calibrate", "adjust"),
                f"no target moves with {self._names(is_idle, 'or')}. Take it out of `adjust`, "
                "add a target that depends on it, or start from another value.",
            )
        self._refuse_confounded(search.confounded(point, ~is_idle))

    def _refuse_confounded(self, is_confounded: Flags) -> None:
        if not is_confounded.any():
            return
        counts = ""
        if len(self.wanted) < len(self.keys):
            counts = f" There are {len(self.keys)} keys, and only {len(self.wanted)} target(s)."
        raise KeyedError(
            ("calibrate", "adjust"),
            f"the targets cannot tell {self._names(is_confounded, 'and')} apart: a change in one "
            f"can be undone by the rest.{counts} Adjust fewer of them, or add a target on which "
            "they act differently.",
        )

    def _out_of_reach(self, point: Floats, reached: Floats, is_missed: Flags) -> KeyedError:
        if self._moves_in_steps.any():
            return self._stopped_on_a_step(point, reached)
        what = "the target is out of reach"
        if len(self.wanted) > 1:
            what = "the targets cannot all be met"
        return KeyedError(
            ("calibrate", "targets"),
            f"{what}. At the nearest, {self._nearest(reached, is_missed)}, with "
            f"{self._keys_at(point)}. Change the target, adjust other keys, or start "
            "from other values."
            f"{self._obstacle_near(point)}",
        )

    @cached_property
    def _moves_in_steps(self) -> Flags:
        """Mark the fixed waits that move an event which many women have at one age."""
        model = self.scenario.model
        events = model.graph.event_names(design_of(model).at_fixed_ages)
        waits = {f"events.{event}.after" for event in events}
        return np.array([key.name in waits for key in self.keys])

    def _stopped_on_a_step(self, point: Floats, reached: Floats) -> KeyedError:
        """Say where the search ended, which on a step function need not be the nearest point."""
        wait = self._names(self._moves_in_steps, "and")
        return KeyedError(
            ("calibrate", "targets"),
            f"the search stopped at {self._keys_at(point)}, where "
            f"{self._nearest(reached, np.ones(len(reached), bool))}. Other values may come nearer. "
            f"Many women end that fixed wait at one age, so a target such as a value with "
            f"`paid: yearly` moves in steps or not at all with {wait}, and the search cannot "
            "follow steps. Try its values in a sweep, or adjust another key.",
        )

    def _obstacle_near(self, point: Floats, within: float = _JUST_BEYOND) -> str:
        """Quote why the scenario was refused just beyond a point, if it was."""
        for tried, reason in reversed(self._refusals):
            if abs(tried - point).max() < within:
                return f" What stops the search: {reason}"
        return ""

    def _nearest(self, reached: Floats, among: Flags) -> str:
        """Say what some targets came to, the furthest first."""
        misses = abs(reached - self.wanted) / self.sizes
        positions = [at for at in np.argsort(-misses, kind="stable") if among[at]][:_MOST_LISTED]
        return ", ".join(
            f"{self._label(at)} is {reached[at]:.7g} (not {self.wanted[at]:.7g})"
            for at in positions
        )

    def _names(self, among: Flags, joined_by: str) -> str:
        *others, last = [key.name for key, is_in in zip(self.keys, among, strict=True) if is_in]
        if others:
            return f"{', '.join(others)} {joined_by} {last}"
        return last

    def _keys_at(self, point: Floats) -> str:
        pairs = zip(self.keys, self.values_at(point), strict=True)
        return ", ".join(f"{key.name} = {value:.6g}" for key, value in pairs)

    def _label(self, position: int) -> str:
        number = self._numbers[position]
        if "age" in number:
            return f"{number['measure']} at {number['age']:g}"
        return str(number["measure"])

    @cached_property
    def _numbers(self) -> list[dict[str, Any]]:
        """What there is to say of each number of the targets, before any is reached."""
        numbers = []
        for goal in self.goals:
            parts = schedule_named(goal.name)
            for position, wanted in enumerate(goal.wanted):
                number = {"measure": goal.name, "target": wanted}
                if parts and isinstance(goal.quantity, Schedule):
                    number["age"] = goal.quantity.ages[position]
                    if goal.quantity.kind in RATES and goal.quantity.ends[position] < math.inf:
                        number["end"] = goal.quantity.ends[position]
                numbers.append(number)
        return numbers

    def _found(
        self,
        point: Floats,
        reached: Floats,
        errors: Sequence[float] | None = None,
        women: int | None = None,
    ) -> Found:
        keys = []
        for position, (key, value) in enumerate(zip(self.keys, self.values_at(point), strict=True)):
            keys.append(
                FoundKey(
                    key=key.name,
                    start=key.start,
                    value=value,
                    mc_se=errors[position] if errors else None,
                    is_at_limit=bool(self._is_at_bound(point)[position]),
                )
            )
        targets = []
        errors_of_targets = self._by_goal(Goal.errors, reached)
        for number, value, se in zip(self._numbers, reached, errors_of_targets, strict=True):
            targets.append(FoundTarget(**number, reached=value, se=None if np.isnan(se) else se))
        left_out = {goal.name: goal.left_out for goal in self.goals if goal.left_out}
        rescaled = {goal.name: goal.at_origin for goal in self.goals if goal.at_origin != 1}
        return Found(
            fingerprint="",
            women=women,
            keys=keys,
            targets=targets,
            left_out=left_out,
            rescaled=rescaled,
        )
