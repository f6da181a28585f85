"""The plain engine: each woman is a SimPy process, and her pending events compete.

For each risk she draws a budget of cumulative hazard, and the risk is due at the age when its
hazard has used the budget up. The first one due happens. What is left of the other budgets is
carried into her next state.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from typing import Any, TypeAlias

import simpy

from cohortsim.engines.limits import MOST_EPISODES, never_ends, too_many_episodes
from cohortsim.engines.women import Women
from cohortsim.histories import CENSORED, Episodes
from cohortsim.model.graph import END
from cohortsim.model.transition_hazards import TransitionHazard

Row: TypeAlias = tuple[int, int, float, float, int]

# Women who cannot affect each other need no common calendar, and a short one is faster.
_WOMEN_PER_ENVIRONMENT = 32


class Stage:
    """What the women of a block share: the model's rules, their draws, and the record."""

    def __init__(self, women: Women) -> None:
        model = women.model
        self.block = women.block
        self.risks = model.risks
        self.start = model.start_age
        self.horizon = model.observation.horizon
        self.budgets = women.budgets()
        self.multipliers = women.multipliers()
        self.levels = women.levels()
        acting = {index: 0 for index, risk in enumerate(self.risks) if 0 in risk.hazards}
        self.first_dues: list[list[float]] = women.first_dues(acting).T.tolist()
        self.recurs = [model.recurs(risk.event) for risk in self.risks]
        self.reset = model.resets
        self.rows: list[Row] = []

    def episodes(self) -> Episodes:
        """The episodes that have been recorded, in order of woman and then of age."""
        episodes = Episodes.of(*zip(*self.rows, strict=True))
        return episodes.rows(episodes.woman.argsort(kind="stable"))


class Life:
    """One woman's process. For each risk she holds a budget, and the age when it runs out."""

    __slots__ = ("accounts", "dues", "entered", "index", "stage", "state")

    def __init__(self, stage: Stage, index: int) -> None:
        self.stage = stage
        self.index = index
        self.state = 0
        self.entered = stage.start
        self.dues = stage.first_dues[index]
        self.accounts: dict[int, _Account] = {}

    def live(self, env: simpy.Environment) -> Generator[simpy.Event, Any, None]:
        """Her SimPy process: wait for what is due first, and move, until her history ends."""
        stage = self.stage
        moves = 0
        while self.state != END:
            due = min(self.dues)
            age = min(due, stage.horizon)
            try:
                if age < math.inf:
                    yield env.timeout(max(age - env.now, 0))
                else:  # With no event in sight, only another process can move her on.
                    yield self.stall(env)
            except simpy.Interrupt:  # Her hazard was changed, and with it what is due.
                continue
            moves += 1
            if moves > MOST_EPISODES:
                raise too_many_episodes()
            self.move(self.dues.index(due) if due < stage.horizon else None, age)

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

        reset = stage.reset[self.state, winner]
        for other in reset:
            self.settle(other, age)
        self.dues[winner] = math.inf
        if stage.recurs[winner]:
            account = self.account(winner)
            account.times += 1
            account.left = stage.block.later_budget(risk.name, self.index, account.times)
        self.state = target
        self.entered = age
        for other in reset:
            self.schedule(other, age)

    def account(self, risk: int) -> _Account:
        """Her account for a risk, which is opened when it is first needed."""
        if risk not in self.accounts:
            stage = self.stage
            place = risk, self.index
            self.accounts[risk] = _Account(
                stage.budgets[place], stage.multipliers[place], stage.start
            )
        return self.accounts[risk]

    def settle(self, risk: int, age: float) -> None:
        """Take what a risk has spent up to `age` from its budget."""
        account = self.account(risk)
        hazard = self._hazard(risk)
        if hazard:
            spent = account.multiplier * hazard.spent(self.entered, account.since, age)
            account.left = max(account.left - spent, 0.0)

    def schedule(self, risk: int, age: float) -> None:
        """Find when what is left of a budget runs out, if nothing else happens to her."""
        account = self.account(risk)
        hazard = self._hazard(risk)
        account.since = age
        self.dues[risk] = math.inf
        if hazard and account.multiplier > 0:
            self.dues[risk] = hazard.due(self.entered, age, account.left / account.multiplier)

    def _hazard(self, risk: int) -> TransitionHazard | None:
        """The risk's hazard for her in her present state, or None if it does not act there."""
        hazards = self.stage.risks[risk].hazards.get(self.state)
        if not hazards:
            return None
        return hazards[self.stage.levels[risk, self.index]]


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
