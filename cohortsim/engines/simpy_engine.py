"""The plain engine: each woman is a SimPy process, and her pending events compete.

For each risk she draws a budget of cumulative hazard, and the risk is due at the age when its
hazard has used the budget up. The first one due happens. What is left of the other budgets is
carried into her next state.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from functools import cache
from typing import Any, TypeAlias

import numpy as np
import simpy

from cohortsim.engines.limits import MOST_EPISODES, never_ends, too_many_episodes
from cohortsim.engines.women import Women
from cohortsim.histories import CENSORED, DTYPES, Episodes
from cohortsim.model.graph import END
from cohortsim.model.transition_hazards import NOT_STARTED, SAME_MOMENT, Clock, TransitionHazard

Row: TypeAlias = tuple[int, int, float, float, int]
_ROW = np.dtype(list(zip(Episodes._fields, DTYPES, strict=True)))

# Women who cannot affect each other need no common calendar, and a short one is faster.
_WOMEN_PER_ENVIRONMENT = 32


class Stage:
    """What the women of a block share: the model's rules, their draws, and the record."""

    def __init__(self, women: Women) -> None:
        model = women.model
        self.block = women.block
        self.risks = model.risks
        self.start = model.start_age
        self.budgets = women.budgets()
        self.multipliers = women.multipliers()
        self.levels = women.levels().tolist()
        self.states: list[int] = women.states.tolist()
        self.ages: list[float] = women.ages.tolist()
        self.births: list[float] = women.births.tolist()
        self.last_ages: list[float] = women.last_ages.tolist()
        self.first_dues: list[list[float]] = women.first_dues(range(len(self.risks))).T.tolist()
        self.recurs = [model.recurs(risk.event) for risk in self.risks]
        self.fixed_waits = [index for index, risk in enumerate(self.risks) if risk.wait]
        self.count_effects = list(enumerate(model.count_effects, len(self.risks)))
        self.looks_back = bool(model.clocks or model.count_effects)
        self.resets = cache(lambda state, won: np.flatnonzero(model.resets[state, won]).tolist())
        self.rows: list[Row] = []

    def episodes(self) -> Episodes:
        """The episodes that have been recorded, in order of woman and then of age."""
        rows = np.array(self.rows, _ROW)
        episodes = Episodes._make(rows[name] for name in Episodes._fields)
        return episodes.rows(episodes.woman.argsort(kind="stable"))


class Life:
    """One woman's process. For each risk she holds a budget, and the age when it runs out."""

    __slots__ = ("accounts", "dues", "entered", "index", "last_age", "past", "stage", "state")

    def __init__(self, stage: Stage, index: int) -> None:
        self.stage = stage
        self.index = index
        self.state = stage.states[index]
        self.entered = stage.ages[index]
        self.last_age = stage.last_ages[index]
        self.dues = stage.first_dues[index]
        self.accounts: dict[int, _Account] = {}
        self.past: dict[int, list[float]] = {}  # Her ages at each event that she has had.

    def live(self, env: simpy.Environment) -> Generator[simpy.Event, Any, None]:
        """Her SimPy process: wait for what is due first, and move, until her history ends."""
        fixed_waits = self.stage.fixed_waits
        moves = 0
        while self.state != END:
            age = min(self.dues)
            if age < self.last_age:
                winner = self.dues.index(age)
            else:
                winner, age = None, self.last_age
            if fixed_waits and (winner is None or winner in fixed_waits):
                # Of fixed waits that end together the first listed wins, even at her last age.
                winner = next((i for i in fixed_waits if self.dues[i] - age < SAME_MOMENT), None)
            try:
                if age < math.inf:
                    delay = age - env.now
                    if delay < 0:  # SimPy adds up delays, and can be a rounding error ahead.
                        delay = 0.0
                    yield simpy.Timeout(env, delay)
                else:  # With no event in sight, only another process can move her on.
                    yield self.stall(env)
            except simpy.Interrupt:  # Her hazard was changed, and with it what is due.
                continue
            moves += 1
            if moves > MOST_EPISODES:
                raise too_many_episodes()
            self.move(winner, age)

    def stall(self, env: simpy.Environment) -> simpy.Event:
        """What to wait for when nothing is due. Alone, she would wait for ever."""
        raise never_ends()

    def move(self, winner: int | None, age: float) -> None:
        """Close the episode, by the risk `winner` or else by censoring, and enter what follows."""
        stage = self.stage
        if winner is None:
            stage.rows.append((self.index, self.state, self.entered, age, CENSORED))
            self.state = END
            return
        risk = stage.risks[winner]
        stage.rows.append((self.index, self.state, self.entered, age, risk.event))
        target = risk.targets[self.state]
        if target == END:
            self.state = END
            return

        reset = stage.resets(self.state, winner)
        for other in reset:
            self.settle(other, age)
        self.dues[winner] = math.inf
        if stage.recurs[winner]:
            account = self.account(winner)
            account.times += 1
            account.left = stage.block.later_budget(risk.name, self.index, account.times)
        self.state = target
        self.entered = age
        if stage.looks_back:
            self.past.setdefault(risk.event, []).append(age)
        for other in reset:
            self.schedule(other, age)

    def account(self, risk: int) -> _Account:
        """Her account for a risk, which is opened when it is first needed."""
        if risk not in self.accounts:
            stage = self.stage
            place = risk, self.index
            self.accounts[risk] = _Account(
                stage.budgets[place], stage.multipliers[place], stage.ages[self.index]
            )
        return self.accounts[risk]

    def settle(self, risk: int, age: float) -> None:
        """Take what a risk has spent up to `age` from its budget."""
        account = self.account(risk)
        hazard = self._hazard(risk)
        if hazard:
            born = self.stage.births[self.index]
            spent = hazard.spent(self._start_of(hazard.clock), born, account.since, age)
            account.left = max(account.left - self._multiplier(risk, account) * spent, 0.0)

    def schedule(self, risk: int, age: float) -> None:
        """Find when what is left of a budget runs out, if nothing else happens to her."""
        account = self.account(risk)
        hazard = self._hazard(risk)
        account.since = age
        self.dues[risk] = math.inf
        if hazard and (multiplier := self._multiplier(risk, account)) > 0:
            born = self.stage.births[self.index]
            budget = account.left / multiplier
            self.dues[risk] = hazard.due(self._start_of(hazard.clock), born, age, budget)

    def _hazard(self, risk: int) -> TransitionHazard | None:
        """The risk's hazard for her in her present state, or None if it does not act there."""
        hazards = self.stage.risks[risk].hazards.get(self.state)
        if not hazards:
            return None
        return hazards[self.stage.levels[risk][self.index]]

    def _start_of(self, clock: Clock | None) -> float:
        """Find the age at which one of her clocks last started."""
        if clock is None:
            return self.entered
        restarts = [self.past[event][-1] for event in clock.restarted_by if event in self.past]
        if restarts:
            return max(restarts)
        if self.stage.states[self.index] in clock.stopped_in:
            return NOT_STARTED
        return self.stage.ages[self.index]

    def _multiplier(self, risk: int, account: _Account) -> float:
        """Find what her covariates and her numbers of earlier events multiply a hazard by."""
        multiplier = account.multiplier
        for row, (acts_on, effect) in self.stage.count_effects:
            if acts_on == risk:
                count = sum(len(self.past.get(event, ())) for event in effect.events)
                factors = effect.factors[self.stage.levels[row][self.index]]
                multiplier *= factors[min(count, effect.highest)]
        return multiplier


class _Account:
    """What is `left` of one budget at the age `since`, and how many `times` its event has come."""

    __slots__ = ("left", "multiplier", "since", "times")

    def __init__(self, left: float, multiplier: float, since: float) -> None:
        self.left = float(left)
        self.multiplier = float(multiplier)
        self.since = since
        self.times = 0


def live_apart(women: Women) -> Episodes:
    """Simulate women who do not affect each other."""
    stage = Stage(women)
    size = len(women.block)
    for first in range(0, size, _WOMEN_PER_ENVIRONMENT):
        env = simpy.Environment(stage.start)
        for index in range(first, min(first + _WOMEN_PER_ENVIRONMENT, size)):
            simpy.Process(env, Life(stage, index).live(env))
        env.run()
    return stage.episodes()
