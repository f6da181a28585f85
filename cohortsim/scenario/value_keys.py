"""Turn the keys of `values` into valuations."""

from __future__ import annotations

from collections.abc import Mapping

from cohortsim.errors import CohortsimError
from cohortsim.model.domains import Domains
from cohortsim.model.valuation import Valuation
from cohortsim.scenario.checking import KeyedError, named, under
from cohortsim.scenario.schema import EVERY_STATE, ScenarioSpec, Value


def valuations_of(
    spec: ScenarioSpec, domains: Domains, countable: Mapping[str, tuple[int, ...]]
) -> tuple[Valuation, ...]:
    """Build each of `values`. `countable` gives the events of each event's or total's name."""
    valuations = []
    for name, value in spec.values.items():
        with under("values", name):
            _check(value)
            per_year = _per_year(value, domains)
            on_event = [0.0] * len(spec.events)
            with under("on_event"):
                for counted, amount in value.on_event.items():
                    for event in named(counted, countable, "event or total"):
                        on_event[event] += amount
        valuations.append(Valuation(name, per_year, tuple(on_event), value.discount, value.paid))
    return tuple(valuations)


def _check(value: Value) -> None:
    if not (value.per_year or value.on_event):
        raise CohortsimError("needs `per_year` or `on_event`, such as `per_year: {healthy: 1}`.")
    if not -0.5 <= value.discount < 1:
        raise KeyedError(
            ("discount",),
            f"is {value.discount:g}, or {value.discount:.0%} a year. It must lie from -50% up to "
            "100%: write three per cent as 0.03 or 3%.",
        )


def _per_year(value: Value, domains: Domains) -> tuple[float, ...]:
    amounts = dict.fromkeys(domains.states, 0.0)
    with under("per_year"):
        for state, amount in value.per_year.items():
            if state == EVERY_STATE:  # She is always in just one state of the first domain.
                for each in domains.states[: domains.shape[0]]:
                    amounts[each] += amount
            else:
                amounts[state] = named(state, amounts, "state") + amount
    return tuple(amounts.values())
