"""Users' own SimPy processes, living in one environment with the whole cohort.

A process is a function that takes the `Cohort`, usually a generator. It can wait for what happens
to the women and change their hazards, so that one woman's life can depend on the others'. Here the
first ten women to fall ill get the only beds, where nobody dies:

>>> import cohortsim as cs
>>> events = {
...     "onset": {"from": "well", "to": "ill", "hazard": 0.5},
...     "death": {"from": "ill", "hazard": 0.5},
... }
>>> keys = {"cohort": {"size": 100}, "seed": 1, "events": events, "observe": {"until": 60}}
>>> def hospital(cohort):
...     patients = cohort.watch("onset")
...     for _ in range(10):
...         woman = yield patients.get()
...         woman.scale_hazard("death", 0)
...         woman.record("admitted_at", cohort.env.now)
>>> women = cs.simulate(cs.build_scenario(keys), processes=[hospital]).people()
>>> int(women["admitted_at"].notna().sum()), int(women["death"].isna().sum())
(10, 10)
"""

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
    """The women of a simulation, as a user's process is given them.

    Attributes:
        env: The SimPy environment in which the women and the processes live. All women are the same
            age, which is `env.now`. It runs until every history is over.
        women: Each `Woman`, in order of id.
    """

    def __init__(self, women: Women) -> None:
        self.env = simpy.Environment(women.model.start_age)
        self._model = women.model
        self._covariates = women.covariates
        self._watchers: dict[int, list[simpy.Store]] = defaultdict(list)
        self._adjustments: list[Adjustment] = []
        self._records: dict[str, dict[int, Any]] = defaultdict(dict)
        self._stage = Stage(women)
        self.women = tuple(Woman(self, index) for index in range(len(women.block)))

    def watch(self, event: str) -> simpy.Store:
        """Hear of every woman to whom an event happens from now on.

        Args:
            event: The name of one of the scenario's events.

        Returns:
            A new store that receives each woman just after the event. `woman = yield store.get()`
            waits for the next.
        """
        store = simpy.Store(self.env)
        self._watchers[self._event_index(event)].append(store)
        return store

    def _event_index(self, event: str) -> int:
        refuse_unknown("event", event, self._model.events)
        return self._model.events.index(event)


class Woman:
    """One woman, as a user's process sees her.

    Attributes:
        id: Her `id` in the histories.
        ended: A SimPy event that is triggered when her history is over.
    """

    def __init__(self, cohort: Cohort, index: int) -> None:
        self.id = index
        self._cohort = cohort
        self._life = _WatchedLife(cohort._stage, index, self._announce)
        self._factors: dict[int, float] = {}
        self._awaited: dict[int, simpy.Event] = {}
        self.ended: simpy.Process = cohort.env.process(self._life.live(cohort.env))

    @property
    def state(self) -> str | None:
        """Her state now, or None once her history is over. With domains, see `states`."""
        if self._life.state == END:
            return None
        return self._cohort._model.states[self._life.state]

    @property
    def states(self) -> dict[str, str]:
        """Her state now in each domain, by the domain's name. Empty once her history is over."""
        if self._life.state == END:
            return {}
        domains = self._cohort._model.domains
        own = [domains.states[member] for member in domains.members[self._life.state]]
        return dict(zip(domains.by_name, own, strict=True))

    @property
    def covariates(self) -> dict[str, Any]:
        """Her value of each covariate, by name. Frailties are hidden."""
        cohort = self._cohort
        return {
            covariate.name: covariate.values(cohort._covariates[covariate.name][self.id]).item()
            for covariate in cohort._model.covariates
            if not covariate.latent
        }

    def next(self, event: str) -> simpy.Event:
        """Wait for the next time that an event happens to her.

        Args:
            event: The name of one of the scenario's events.

        Returns:
            A SimPy event whose value is her age. It may never be triggered, so wait for
            `woman.next("birth") | woman.ended`.
        """
        return self._awaited.setdefault(self._cohort._event_index(event), self._cohort.env.event())

    def scale_hazard(self, event: str, factor: float) -> None:
        """Change her hazard of an event from now on. Validation allows for the change.

        Args:
            event: The name of one of the scenario's events.
            factor: What multiplies the scenario's hazard. It replaces any earlier factor, so 1
                restores the hazard, and 0 switches it off.
        """
        if not 0 <= factor < math.inf:
            raise CohortsimError(f"A hazard's factor must be finite and 0 or more, not {factor}.")
        cohort = self._cohort
        life = self._life
        index = cohort._event_index(event)
        # SimPy adds up delays, so its time can fall a rounding error short of her last event.
        age = max(float(cohort.env.now), life.entered)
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
        """Write a value in the histories, on all her rows.

        Args:
            column: The name of a new column, which is empty for women with no value.
            value: Her value. It replaces any earlier one.
        """
        if column in COLUMNS or column in self._cohort._covariates:
            raise CohortsimError(f"The histories already have a column '{column}'. Rename yours.")
        self._cohort._records[column][self.id] = value

    def _announce(self, event: int, age: float) -> None:
        for store in self._cohort._watchers[event]:
            store.put(self)
        if event in self._awaited:
            self._awaited.pop(event).succeed(age)


class _WatchedLife(Life):
    """A life that tells the processes of its events, and waits for them if nothing is due."""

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
    """Simulate women and users' processes in one environment, until every history is over.

    Returns the episodes, the columns that the processes recorded, and their changes to hazards.
    """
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
