"""A model in words: how women start, what each event depends on, and what each value sums."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from cohortsim.report.labels import sentence_case
from cohortsim.report.page import Block, Heading, Items, Table
from cohortsim.report.run.view import Clock, CountFactors, Event, PeriodFactors, RunView, Value
from cohortsim.scenario.schema import EVERY_STATE

_MOST_FACTORS_OPEN = 12


def starting_state(view: RunView) -> list[str]:
    """Say at what age and in which states the women start, if there is more than one state."""
    say, model = view.say, view.model
    if len(model.states) == 1:
        return []
    states = [_starting_states(view, domain) for domain in view.domains]
    if model.has_own_start_ages:
        ages = {"young": model.start_age, "old": model.oldest_start_age}
        return [say("course.start_ages", states="; ".join(states), **ages)]
    if len(model.starting_shares) == 1:
        return [say("run.starting_state", state=states[0], age=model.start_age)]
    return [say("course.start_age", states="; ".join(states), age=model.start_age)]


def _starting_states(view: RunView, domain: str) -> str:
    shares = view.starting_shares(domain)
    if len(shares) == 1:
        return view.listed(shares)
    return ", ".join(
        view.say("course.start_share", state=view.label(state), percent=100 * share)
        for state, share in shares.items()
    )


def in_brief(view: RunView, event: Event) -> Iterator[str]:
    """List what an event depends on besides age, in a few words each, for its arrow."""
    say = view.say
    if event.wait is not None:
        yield say("diagram.wait", years=event.wait)
    for clock in event.clocks:
        if clock.since:
            yield say("diagram.since", events=_either(view, clock.since))
        elif event.wait is None:
            yield say("diagram.in_state")
    causes = []
    if event.reference and not view.model.domains:
        causes.append(say("diagram.state"))
    else:
        causes += map(view.label, event.reference)
    for counted, factors in event.by_count.items():
        causes.append(say("diagram.count", event=view.label(counted)))
        if factors.reaches:
            causes.append(view.label(factors.reaches))
    if event.period or event.has_surface:
        causes.append(say("diagram.date"))
    causes += map(view.label, event.differs_by)
    if causes:
        yield say("diagram.by", causes=", ".join(dict.fromkeys(causes)))


def role(view: RunView, event: Event) -> Iterator[str]:
    """Say in which states an event happens, where it leads, and what its hazard depends on."""
    say = view.say
    if view.happens_in_any_state(event):
        yield say("input.any_state")
    elif len(event.moves) == 1:
        yield say("input.from", states=view.listed(event.moves))
    else:
        yield say("course.from_any_of", states=view.listed(event.moves))
    if targets := [to for state, to in event.moves.items() if to not in (None, state)]:
        yield say("input.to", states=view.listed(dict.fromkeys(map(str, targets))))
    if event.ends_history:
        yield say("input.ends")
    if event.recurs:
        yield say("input.recurs")
    yield from _timing(view, event)
    if len(event.reference) > 1:
        states = view.listed(event.reference.values())
        yield say("course.one_at_a_time", domains=view.listed(event.reference), states=states)
    if event.has_surface:
        yield say("course.surface")
    if event.differs_by:
        yield say("input.differs", traits=view.listed(event.differs_by))


def _timing(view: RunView, event: Event) -> Iterator[str]:
    """Say whether an event waits or has a hazard by duration, and from what the time counts."""
    say = view.say
    own_clocks = [clock for clock in event.clocks if clock.since]
    if event.wait is not None:
        yield say("course.wait", years=event.wait)
    elif not event.has_age_schedule and own_clocks:
        yield say("course.duration_only")
    elif not event.has_age_schedule:
        yield say("input.duration_only")
    for clock in own_clocks:
        yield _counts_from(view, event, clock)


def _counts_from(view: RunView, event: Event, clock: Clock) -> str:
    if clock.runs_from_start:
        key = "course.since_or_start"
    elif event.has_age_schedule:
        key = "course.since_or_one"
    else:
        key = "course.since_or_never"
    return view.say(key, events=_either(view, clock.since))


def duration_axis(view: RunView, event: Event) -> str:
    """Label an axis of durations by what they count from."""
    if not any(clock.since for clock in event.clocks):
        return view.say("axis.duration")
    if len(event.clocks) > 1:
        return view.say("course.duration_axis")
    return view.say("course.since_axis", events=_either(view, event.clocks[0].since))


def _either(view: RunView, events: Sequence[str]) -> str:
    return view.say("study.or").join(map(view.label, events))


def factor_tables(view: RunView, event: Event) -> Iterator[Table]:
    """Tabulate what multiplies an event's hazard, by each count and by date."""
    say = view.say
    for counted, factors in event.by_count.items():
        heading = say("course.count", event=view.label(counted))
        yield _factor_table(view, heading, _by_count(view, factors))
    if event.period:
        yield _factor_table(view, say("course.date"), _by_date(view, event.period))


def _factor_table(view: RunView, heading: str, factors: list[tuple[str, float | None]]) -> Table:
    say = view.say
    rows = [[label, say.number(factor, ".4g")] for label, factor in factors]
    columns = [heading, say("axis.factor")]
    if len(rows) > _MOST_FACTORS_OPEN:
        return Table(columns, rows, f"{say('axis.factor')}. {heading}", folded=True)
    return Table(columns, rows)


def _by_count(view: RunView, factors: CountFactors) -> list[tuple[str, float | None]]:
    say = view.say
    if factors.scales is None:
        limit = view.label(str(factors.reaches))
        return [
            (say("course.below", limit=limit), 1.0),
            (say("course.reached", limit=limit), factors.then),
        ]
    last = len(factors.scales) - 1
    labels = [*map(str, range(last)), say("course.or_more", count=last)]
    return list(zip(labels, factors.scales, strict=True))


def _by_date(view: RunView, period: PeriodFactors) -> list[tuple[str, float | None]]:
    labels = [view.say("course.before_date", date=period.years[0])]
    labels += [view.say("course.from_date", date=year) for year in period.years]
    return list(zip(labels, [1.0, *period.rates], strict=True))


def moves_table(view: RunView, domain: str) -> Table:
    """List a domain's events, for one that has too many to draw."""
    say = view.say
    rows = []
    for event in view.events_of(domain):
        origins = view.listed(event.moves)
        if view.happens_in_any_state(event):
            origins = say("diagram.any_state")
        targets = [str(to) for state, to in event.moves.items() if to != state]
        if event.ends_history:
            target = say("diagram.end")
        else:
            target = view.listed(dict.fromkeys(targets)) or say("diagram.same_state")
        rows.append([view.label(event.name), origins, target, "; ".join(in_brief(view, event))])
    columns = [say(f"diagram.{name}_column") for name in ("event", "from", "to", "detail")]
    return Table(columns, rows, say("diagram.too_many"), text_columns=len(columns))


def values(view: RunView) -> Iterator[Block]:
    """Say what each value adds up, and how it is paid and discounted."""
    if view.model.values:
        yield Heading(view.say("course.values"))
        yield Items([_value(view, name, value) for name, value in view.model.values.items()])


def _value(view: RunView, name: str, value: Value) -> str:
    say = view.say
    amounts = []
    for state, amount in value.per_year.items():
        if state == EVERY_STATE:
            amounts.append(say("course.per_year", amount=amount))
        else:
            amounts.append(say("course.per_year_in", amount=amount, state=view.label(state)))
    for event, amount in value.on_event.items():
        amounts.append(say("course.on_event", amount=amount, event=view.label(event)))
    sentences = [f"{sentence_case(view.label(name))}: {'; '.join(amounts)}."]
    if value.paid == "yearly":
        sentences.append(say("course.yearly"))
    if value.discount:
        sentences.append(say("course.discount", percent=100 * value.discount))
    else:
        sentences.append(say("course.no_discount"))
    return " ".join(sentences)
