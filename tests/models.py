"""Scenarios for the tests: the shipped ones, small ones by hand, and random ones."""

from functools import cache
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import strategies as st

import cohortsim as cs
from cohortsim.exact import values

ROOT = Path(__file__).resolve().parents[1]
SCENARIOS = ROOT / "scenarios"
SHIPPED = (
    "uy1990",
    "uy2011_parity",
    "riskpaths",
    "uranga",
    "cause_eliminated",
    "education_survey",
    "reproduction",
    "unions_births_work",
    "healthy_life",
)


def by_default(names, *quick):
    """Parameters of which `make test` takes only the `quick` ones, and `make verify` the rest."""
    assert set(quick) <= set(names)
    return [
        name if name in quick else pytest.param(name, marks=pytest.mark.verify) for name in names
    ]


@cache
def shipped(name):
    return cs.load_scenario(SCENARIOS / f"{name}.yaml")


def scenario(events, size=1000, cohort=None, **keys):
    cohort = {"size": size} | (cohort or {})
    return cs.build_scenario({"cohort": cohort, "seed": 1, "events": events} | keys)


def birth_and_death(birth=0.1, death=0.02, **keys):
    first_birth = {"from": "childless", "to": "mother", "hazard": birth}
    return scenario({"first_birth": first_birth, "death": {"hazard": death}}, **keys)


def two_causes(first=0.3, second=0.2, **keys):
    return scenario({"a": {"hazard": first}, "b": {"hazard": second}}, **keys)


def exact_values_within(seconds):
    """Some random models take long to solve. With this, a run goes without their exact values."""
    return mock.patch.object(values, "_MOST_SECONDS", seconds)


def _number(low, high):
    return st.floats(low, high).map(lambda value: round(value, 3))


def _table(starts, first, last):
    ages = st.lists(_number(0.01, last), max_size=5, unique=True).map(sorted)
    rows = st.tuples(first, ages).map(lambda parts: sorted({parts[0], *parts[1]}))
    rate = st.just(0.0) | _number(0.005, 0.4)
    return rows.flatmap(
        lambda ages: st.fixed_dictionaries(
            {starts: st.just(ages), "rates": st.lists(rate, min_size=len(ages), max_size=len(ages))}
        )
    )


def _law(name, **ranges):
    parameters = {key: _number(*ends) for key, ends in ranges.items()}
    return st.fixed_dictionaries({name: st.fixed_dictionaries(parameters)})


HAZARDS = st.one_of(
    _number(0, 0.3),
    _table("ages", _number(0, 10), 40),
    _law("weibull", shape=(0.5, 3), scale=(15, 60)),
    _law("gompertz", a=(0.001, 0.03), b=(-0.1, 0.06)),
    _law("gompertz_makeham", a=(0.001, 0.02), b=(-0.1, 0.06), c=(0, 0.05)),
    _law("siler", a1=(0, 0.3), b1=(0, 2), a2=(0, 0.02), a3=(0, 0.005), b3=(0, 0.07)),
    _law("kannisto", a=(0.001, 0.1), b=(-0.1, 0.15)),
    _law("lognormal", mean=(10, 50), sd=(4, 40)),
    _law("loglogistic", shape=(0.5, 5), scale=(10, 60)),
    _law("coale_mcneil", mean=(10, 35), sd=(4, 12), ever=(0.3, 1)),
)
_DURATIONS = _table("years", st.just(0.0), 6)
_BY_GROUP = st.fixed_dictionaries(
    {"by": st.just("group"), "groups": st.fixed_dictionaries({"u": HAZARDS, "v": HAZARDS})}
)
_X = [{"shares": {-1: 0.5, 1.5: 0.5}}, {"uniform": [-1, 1]}]
_RATIOS = {"x": _number(0.6, 1.6), "group": st.fixed_dictionaries({"v": _number(0, 2)})}


@st.composite
def _event(draw, states):
    event = draw(
        st.fixed_dictionaries(
            {"hazard": HAZARDS | _BY_GROUP},
            optional={
                "scale": _number(0, 2),
                "shift": _number(-5, 5),
                "duration": _DURATIONS,
                "ratios": st.fixed_dictionaries({}, optional=_RATIOS),
                "never": _number(0, 0.5),
            },
        )
    )
    kind = draw(st.sampled_from(["moves", "moves", "ends", "ends from some", "repeats"]))
    origins = draw(st.lists(st.sampled_from(states), min_size=1, unique=True))
    if kind != "ends":
        event["from"] = origins
    if kind == "moves":
        event["to"] = draw(st.sampled_from(states))
    event["repeats"] = kind == "repeats"
    own = {"scale": _number(0, 2), "hazard": HAZARDS, "duration": _DURATIONS}
    if kind != "ends" and draw(st.booleans()):
        event["in_state"] = {origins[0]: draw(st.fixed_dictionaries({}, optional=own))}
    return event


@st.composite
def random_scenarios(draw, size=150, observed=True):
    """Models that use every feature, with up to four states and six events."""
    states = [f"s{number}" for number in range(draw(st.integers(2, 4)))]
    events = {"onset": {"from": "s0", "to": "s1", "hazard": draw(HAZARDS)}}
    events |= {f"e{number}": draw(_event(states)) for number in range(draw(st.integers(0, 3)))}
    events |= {"death": {"hazard": draw(HAZARDS)}, "leave": {"hazard": draw(HAZARDS)}}
    keys = {
        "covariates": {"group": {"shares": {"u": 0.4, "v": 0.6}}, "x": draw(st.sampled_from(_X))},
        "observe": {"until": draw(_number(25, 50))},
        "seed": draw(st.integers(0, 2**64 - 1)),
        "keep_latent": draw(st.booleans()),
    }
    if draw(st.booleans()):
        keys["frailty"] = {
            "z": {
                "distribution": draw(st.sampled_from(["gamma", "lognormal"])),
                "variance": draw(_number(0.1, 1)),
                "events": draw(st.lists(st.sampled_from(list(events)), min_size=1, max_size=2)),
            }
        }
    if draw(st.booleans()):
        family = draw(st.sampled_from(["clayton", "gumbel", "frank", "gaussian"]))
        parts = {"parts": {"death": draw(HAZARDS), "leave": draw(HAZARDS)}}
        joined = draw(st.sampled_from([{"events": ["death", "leave"]}, parts]))
        keys["copula"] = {"family": family, "tau": draw(_number(0, 0.8))} | joined
    if observed:
        options = {
            "loss": _number(0, 0.05),
            "entry": st.just([0, 20]),
            "round": st.sampled_from(["years", "months"]),
            "survey": st.just({"ages": [21, 25]}),
        }
        keys["observe"] |= draw(st.fixed_dictionaries({}, optional=options))
    start = {"state": "s0", "start_age": draw(st.just(0) | _number(0, 12))}
    return scenario(events, size, cohort=start, **keys)


_LAWS_IN_DURATION = st.one_of(
    _law("weibull", shape=(0.6, 3), scale=(2, 15)),
    _law("lognormal", mean=(1, 8), sd=(0.5, 5)),
    _law("loglogistic", shape=(0.8, 4), scale=(1, 10)),
    _law("gompertz", a=(0.02, 0.5), b=(-0.3, 0.05)),
)
_PERIODS = st.lists(st.sampled_from([1985, 1994.5, 2000, 2012]), min_size=1, unique=True).flatmap(
    lambda years: st.fixed_dictionaries(
        {
            "years": st.just(sorted(years)),
            "rates": st.lists(_number(0, 2), min_size=len(years), max_size=len(years)),
        }
    )
)
_BY_COUNT = st.one_of(
    st.lists(_number(0, 1.5), min_size=2, max_size=3),
    st.fixed_dictionaries({"reaches": st.just("wanted"), "then": _number(0, 0.8)}),
)
DOMAINS = {"union": ["single", "married", "parted"], "work": ["idle", "busy"]}


@st.composite
def _surfaces(draw):
    ages = draw(st.sampled_from([[0, 1, 5, 20, 21, 30], [12.5, 18, 27.25]]))
    key, years = draw(
        st.sampled_from([("years", [1970, 1990, 1991, 2003.5]), ("cohorts", [1969, 1971, 1972.5])])
    )
    row = st.lists(st.just(0.0) | _number(0.005, 0.3), min_size=len(ages), max_size=len(ages))
    return {"surface": {"ages": ages, key: years, "rates": [draw(row) for _ in years]}}


@st.composite
def _life_course_event(draw, moves, has_dates):
    """Add a hazard, with some of all that can multiply it, to an event's `from` and `to`."""
    can_wait = "to" in moves or "repeats" in moves
    if can_wait and draw(st.integers(0, 4)) == 4:
        return moves | {"after": draw(st.sampled_from([0.75, 2, 5]) | _number(1, 9))}
    event = moves | {"hazard": draw(HAZARDS)}
    if has_dates and draw(st.booleans()):
        event["hazard"] = draw(_surfaces())
    optional = {
        "by_count": st.fixed_dictionaries({"birth": _BY_COUNT}),
        "in_state": st.fixed_dictionaries(
            {"busy": st.fixed_dictionaries({"scale": _number(0, 2)})}
        ),
        "duration": _DURATIONS | _LAWS_IN_DURATION,
    }
    if has_dates:
        optional["period"] = _PERIODS
    event |= draw(st.fixed_dictionaries({}, optional=optional))
    if event.get("from") == "idle":
        event.pop("in_state", None)
    origins = ["birth", "married", "work", "any_event", ["birth", "marriage"]]
    if "duration" in event and (not moves or draw(st.booleans())):
        event["duration"] = event["duration"] | {"since": draw(st.sampled_from(origins))}
    return event


@st.composite
def random_life_courses(draw, size=150, observed=True):
    """Models with domains, clocks, waits, counts, values, a starting population and dates."""
    cohort = {"start_age": draw(st.sampled_from([0, 15]) | _number(0, 15))}
    observe = {"until": draw(st.just(40) | _number(25, 45))}
    cohort |= draw(st.fixed_dictionaries({}, optional={"birth_year": st.just(1971)}))
    start = draw(st.sampled_from(["alike", "shares", "birth dates", "a file"]))
    if start == "shares":
        cohort["state"] = {"single": 0.7, "married": 0.3, "idle": 0.4, "busy": 0.6}
    elif start == "birth dates":
        cohort["birth_year"] = [1970, 1973.5]
        observe |= draw(st.fixed_dictionaries({}, optional={"until_year": st.just(2001)}))
    elif start == "a file":
        columns = {
            "age": [2, 14.5, 20],
            "civil": ["single", "married", "parted"],
            "born": [1972, 1970.25, 1971],
            "w": [1, 2.5, 0.5],
        }
        roles = {"start_age": "age", "state": "civil", "birth_year": "born", "weight": "w"}
        cohort = {"women": {"columns": columns, **roles}}
    if observed and start != "a file" and "until_year" not in observe:
        options = {"loss": _number(0, 0.05), "entry": st.just([0, 20])}
        observe |= draw(st.fixed_dictionaries({}, optional=options))

    moves = {
        "marriage": {"from": ["single", "parted"], "to": "married"},
        "parting": {"from": "married", "to": "parted"},
        "hiring": {"from": "idle", "to": "busy"},
        "leaving": {"from": "busy", "to": "idle"},
        "birth": {"repeats": True},
        "death": {},
    }
    has_dates = "birth_year" in cohort or start == "a file"
    events = {}
    for name, own in moves.items():
        if draw(st.booleans()):
            events[name] = draw(_life_course_event(own, has_dates))
        else:
            events[name] = own | {"hazard": draw(_number(0.01, 0.2))}
    value = {
        "per_year": {"married": 1, "busy": -0.4},
        "on_event": {"birth": 2, "death": 5},
        "discount": draw(st.sampled_from([0, 0.04])),
        "paid": draw(st.sampled_from(["continuously", "yearly"])),
    }
    keys = {
        "domains": DOMAINS,
        "covariates": {"wanted": {"shares": {1: 0.4, 2: 0.6}}},
        "by": [],
        "values": {"worth": value},
        "observe": observe,
        "seed": draw(st.integers(0, 2**64 - 1)),
    }
    if "after" not in events["birth"] and draw(st.integers(0, 5)) == 5:
        keys["frailty"] = {"z": {"distribution": "beta", "a": 3, "b": 9, "events": "birth"}}
    return scenario(events, size, cohort=cohort, **keys)
