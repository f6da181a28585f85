"""Users' own SimPy processes, living in one environment with the whole cohort."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Generator, Sequence
from typing import Any, TypeAlias

import numpy as np
import simpy
from numpy.typing import NDArray

from cohortsim.engines.limits import never_ends
from cohortsim.engines.simpy_engine import Life, Stage
from cohortsim.engines.women import Women
from cohortsim.errors import CohortsimError, refuse_unknown
from cohortsim.histories import COLUMNS, Adjustment, Episodes
from cohortsim.model.graph import END

Process: TypeAlias = Callable[["Cohort"], Generator[simpy.Event, Any, Any] | None]

_LONGEST_STALL = 10_000.0  # Years that a woman with no hazard waits for a process to give her one.


class Cohort:
    """What a user's process is given. `env.now` is the women's age."""

    def __init__(self, women: Women) -> None:
        self.env = simpy.Environment(women.model.start_age)
        self._model, self._covariates = women.model, women.covariates
        self._watchers: dict[int, list[simpy.Store]] = defaultdict(list)
        self._adjustments: list[Adjustment] = []
        self._records: dict[str, dict[int, Any]] = defaultdict(dict)
        self._stage = Stage(women)
        self.women = tuple(Woman(self, index) for index in range(len(women.block)))

    def watch(self, event: str) -> simpy.Store:
        """A store that receives each woman, just after `event` happens to her."""
        store = simpy.Store(self.env)
        self._watchers[self._event_index(event)].append(store)
        return store

    def _event_index(self, event: str) -> int:
        refuse_unknown("event", event, self._model.events)
        return self._model.events.index(event)


class Woman:
    """One woman, as a user's process sees her."""

    def __init__(self, cohort: Cohort, index: int) -> None:
        self.id = index
        self._cohort = cohort
        self._life = _WatchedLife(cohort._stage, index, self._announce)
        self._factors: dict[int, float] = {}
        self._awaited: dict[int, simpy.Event] = {}
        self.ended: simpy.Process = cohort.env.process(self._life.live(cohort.env))
        """A SimPy event: her history is over."""

    @property
    def state(self) -> str | None:
        """Her state now, or None once her history is over."""
        return None if self._life.state == END else self._cohort._model.states[self._life.state]

    @property
    def covariates(self) -> dict[str, Any]:
        cohort = self._cohort
        return {
            covariate.name: covariate.values(cohort._covariates[covariate.name][self.id]).item()
            for covariate in cohort._model.covariates
            if not covariate.latent
        }

    def next(self, event: str) -> simpy.Event:
        """A SimPy event: the next time that `event` happens to her. Its value is her age."""
        return self._awaited.setdefault(self._cohort._event_index(event), self._cohort.env.event())

    def scale_hazard(self, event: str, factor: float) -> None:
        """From now on, her hazard of `event` is `factor` times the scenario's; 1 restores it."""
        if not 0 <= factor < math.inf:
            raise CohortsimError(f"A hazard's factor must be finite and 0 or more, not {factor}.")
        cohort, life = self._cohort, self._life
        # SimPy adds up delays, so its clock can fall a rounding error short of her last event.
        index, age = cohort._event_index(event), max(float(cohort.env.now), life.entered)
        if life.state == END:
            return
        change = factor - self._factors.get(index, 1.0)
        cohort._adjustments.append(Adjustment(self.id, event, age, change))
        self._factors[index] = factor
        for number, risk in enumerate(cohort._model.risks):
            if risk.event == index:
                life.settle(number, age)
                life.account(number).multiplier = factor * life.stage.multipliers[number, self.id]
                life.schedule(number, age)
        self.ended.interrupt()

    def record(self, column: str, value: object) -> None:
        """Put `value` in a column of the histories, on all her rows."""
        if column in COLUMNS or column in self._cohort._covariates:
            raise CohortsimError(f"The histories already have a column '{column}'. Rename yours.")
        self._cohort._records[column][self.id] = value

    def _announce(self, event: int, age: float) -> None:
        for store in self._cohort._watchers[event]:
            store.put(self)
        if event in self._awaited:
            self._awaited.pop(event).succeed(age)


class _WatchedLife(Life):
    def __init__(self, stage: Stage, index: int, announce: Callable[[int, float], None]) -> None:
        super().__init__(stage, index)
        self._announce = announce

    def move(self, winner: int | None, age: float) -> None:
        super().move(winner, age)
        if winner is not None:
            self._announce(self.stage.risks[winner].event, age)

    def stall(self, env: simpy.Environment) -> simpy.Event:
        stalled = env.timeout(_LONGEST_STALL)
        stalled.callbacks.append(self._give_up)
        return stalled

    def _give_up(self, stalled: simpy.Event) -> None:
        if self.state != END and min(self.dues) == math.inf:
            raise never_ends()


def live_together(
    women: Women, processes: Sequence[Process]
) -> tuple[Episodes, dict[str, NDArray[Any]], list[Adjustment]]:
    """Simulate until every history is over. Also returns what the processes wrote and changed."""
    import pandas as pd

    cohort = Cohort(women)
    for process in processes:
        if (steps := process(cohort)) is not None:
            cohort.env.process(steps)
    cohort.env.run(cohort.env.all_of([woman.ended for woman in cohort.women]))
    while cohort.env.peek() == cohort.env.now:  # Let the processes hear of the last event.
        cohort.env.step()
    everyone = np.arange(len(cohort.women))
    columns = {
        name: pd.Series(values).reindex(everyone).to_numpy()
        for name, values in cohort._records.items()
    }
    return cohort._stage.episodes(), columns, cohort._adjustments
