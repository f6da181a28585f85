"""Holding a scenario's tables of rates against what they are used for."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from cohortsim.hazards import Piecewise
from cohortsim.hazards.surface import LexisSurface
from cohortsim.language import Note
from cohortsim.model.multistate_model import Model
from cohortsim.readers.names import names_birth, names_death
from cohortsim.readers.rates import plausibility
from cohortsim.readers.rates.schedule import ESTIMATED, PROJECTED
from cohortsim.scenario.checking import KeyedError
from cohortsim.scenario.files import hazards_in
from cohortsim.scenario.hazard_schema import HazardSpec
from cohortsim.scenario.schedules import Schedule
from cohortsim.scenario.schema import Event, ScenarioSpec
from cohortsim.support.arrays import Floats

# A cumulative hazard that leaves nobody, so that later rates could not matter.
_NOBODY_LEFT = 20
_ON_BIRTH_YEARS = ("rate_caution.other_cohort", "rate_caution.one_schedule")


def cautions_on_rates(
    spec: ScenarioSpec,
    model: Model,
    schedules: Mapping[str, list[Schedule]],
    changed_keys: Sequence[str],
) -> list[Note]:
    """What the readers doubted, and what no population shows in the rates of an event."""
    notes = [note for own in schedules.values() for table in own for note in table.cautions]
    deaths = [name for name, event in spec.events.items() if event.ends_history]
    deaths = [name for name in deaths if names_death(name)]
    for number, (name, event) in enumerate(spec.events.items()):
        # Rates that were typed in, moved or multiplied need not be any population's.
        if event.shift or event.duration or event.in_state:
            continue
        for table in schedules.get(name, ()):
            # The UN's rates are as extreme as a genocide, or as Japan's in 2100, and are no slip.
            if any(label in (ESTIMATED, PROJECTED) for *_, label in table.basis):
                continue
            hazard = table.hazard
            if isinstance(hazard, LexisSurface):
                hazard = hazard.table_for(sum(hazard.births) / 2)
            if not (table.is_from_file and isinstance(hazard, Piecewise)):
                continue
            if deaths == [name] and not event.origins:
                ages = {"start_age": model.start_age, "until": model.observation.horizon}
                notes += plausibility.cautions_on_deaths(hazard, name, **ages)
            elif names_birth(name) and _is_first(spec, event) and not model.recurs(number):
                notes += plausibility.cautions_on_first_births(hazard, name)
    is_said = any(note.key in _ON_BIRTH_YEARS for note in notes)
    if "cohort.birth_year" in changed_keys and not (is_said or _uses_birth_years(spec)):
        notes.append(Note("rate_caution.birth_year_unused"))
    return list({str(note): note for note in notes}.values())


def _uses_birth_years(spec: ScenarioSpec) -> bool:
    """Whether any figure depends on them. A range of births gives results by cohort and period."""
    if spec.observe.until_year is not None or isinstance(spec.cohort.birth_year, tuple):
        return True
    has_period = any(event.period for event in spec.events.values())
    return has_period or any(hazard.surface for _, hazard, _ in hazards_in(spec))


def _is_first(spec: ScenarioSpec, event: Event) -> bool:
    """Whether women are at risk of it from the start."""
    return not event.origins or not set(spec.start_states).isdisjoint(event.origins)


def check_typed_rates(written: ScenarioSpec, model: Model) -> Iterator[Note]:
    """Refuse typed rates that can only be per 1,000, and caution at those that may be."""
    for keys, hazard, _ in hazards_in(written):
        if keys[0] != "events" or not hazard.rates or hazard.kind or hazard.is_from_file:
            continue
        name = str(keys[1])
        event = written.events[name]
        own = None
        if keys[2] == "in_state":
            own = event.in_state[str(keys[3])]
        if event.duration or (own and own.duration):
            continue
        edges = _edges(hazard)
        rates = np.array(hazard.rates) * event.scale * (own.scale if own else 1)
        if len(edges) != len(rates) + 1 or not plausibility.is_too_high(edges, rates):
            continue
        high = int((rates > plausibility.HIGHEST_LIKELY_RATE).argmax())
        recurs = model.recurs(list(written.events).index(name))
        is_first = _is_first(written, event) and own is None and not recurs
        if _are_per_1000(name, edges, rates, is_first=is_first):
            raise KeyedError(
                (*keys, "rates"),
                f"has a rate of {rates[high]:g} at age {edges[high]:g}, so these look like rates "
                "per 1,000. If they are, add `kind: per_1000`; if they are per woman-year, "
                "`kind: rates`.",
            )
        if not recurs and len(set(rates)) > 2 and np.median(rates) > 5:
            values = {"source": name, "rate": float(rates[high]), "age": float(edges[high])}
            yield Note("rate_caution.high_rates", values)


def _edges(hazard: HazardSpec) -> Floats:
    return np.append(hazard.ages or [], np.inf if hazard.end is None else hazard.end)


def _are_per_1000(name: str, edges: Floats, rates: Floats, *, is_first: bool) -> bool:
    """High rates are right for a short wait, but then they do not follow a life's pattern."""
    per_woman = rates / 1000
    varies = len(set(rates[rates > 0])) > 2
    if varies and plausibility.could_be_mortality(edges, per_woman) and rates[-1] > 5 * rates.min():
        return True
    if plausibility.could_be_fertility(edges, per_woman) and (varies or names_birth(name)):
        return True
    if np.median(rates[rates > 0]) <= plausibility.HIGHEST_LIKELY_RATE:
        return False  # An estimate from few women can be high at an age or two.
    # Everyone has the event long before the later rates begin, so why were they written?
    reached = np.cumsum(rates[:-1] * np.diff(edges[:-1])) < _NOBODY_LEFT
    return is_first and bool((rates[1:][~reached] > 0).any())
