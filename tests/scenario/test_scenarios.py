import hashlib
import math
import textwrap

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cohortsim as cs
from cohortsim.scenario.loading import resolved
from tests.models import SCENARIOS, SHIPPED, shipped

HEAD = "cohort: {size: 10}\nevents:\n"
DEATH = HEAD + "  death: {hazard: 0.1}\n"
BIRTH = "  birth: {from: childless, to: mother, hazard: 0.1}\n"


@pytest.fixture
def load(tmp_path):
    def load(text, rates=None, **options):
        if rates:
            (tmp_path / "rates.csv").write_text("age,rate\n" + rates.replace(" ", "\n"))
        (tmp_path / "s.yaml").write_text(textwrap.dedent(text))
        return cs.load_scenario(tmp_path / "s.yaml", **options)

    return load


def hazard_of(scenario, event=0):
    return next(iter(resolved(scenario).model.risks[event].hazards.values()))[0].age


def notes_of(scenario, event):
    return " ".join(
        str(note) for schedule in resolved(scenario).schedules[event] for note in schedule.notes
    )


def test_women_start_in_the_first_state_named(load):
    assert load(DEATH).states == ("alive",)
    assert load(DEATH + BIRTH).states == ("childless", "mother")
    assert load(DEATH + BIRTH, changes={"cohort.state": "mother"}).states[0] == "mother"


@pytest.mark.parametrize(
    ("hazard", "at_10"),
    [
        ("0.25", 0.25),
        ("{exponential: {rate: 2e-1}}", 0.2),
        ("{ages: [0, 1, 5], rates: [0.3, 0.2, 0.1]}", 0.1),
        ("{weibull: {shape: 2, scale: 10}}", 0.2),
        ("{gompertz: {a: 0.01, b: 0.1}}", 0.01 * math.e),
        ("{gompertz_makeham: {a: 0.01, b: 0.1, c: 1}}", 1 + 0.01 * math.e),
        ("{siler: {a1: 1, b1: 0.1, a2: 1, a3: 0, b3: 0}}", 1 + 1 / math.e),
    ],
)
def test_each_form_of_hazard(load, hazard, at_10):
    assert hazard_of(load(HEAD + f"  death: {{hazard: {hazard}}}")).h(10) == pytest.approx(at_10)


@pytest.mark.parametrize(
    ("event", "rates", "at_200", "note"),
    [
        ("{hazard: rates.csv}", "0,0.1 5+,0.2", 0.2, "open group's rate (0.2)"),
        ("{hazard: rates.csv}", "0,0.1 5+,0", 0.1, "last positive rate (0.1)"),
        ("{hazard: rates.csv}", "70,0.1 75,0.2 80,0", 0.2, "From age 85 on"),
        ("{hazard: {file: rates.csv, beyond: last}}", "0,0.1 5,0.2", 0.2, "From age 10 on"),
        ("{from: a, to: b, hazard: rates.csv}", "15,0.1 20,0.2", 0, "no hazard from age 25"),
        ("{from: a, to: b, hazard: rates.csv}", "80,0.1 85,0.2", 0, "no hazard before age 80"),
    ],
)
def test_each_closing_rule_is_applied_and_shown(load, event, rates, at_200, note):
    scenario = load(HEAD + f"  event: {event}\n  death: {{hazard: 0.1}}", rates)
    assert hazard_of(scenario).h(200) == at_200
    assert note in notes_of(scenario, "event")
    assert notes_of(cs.build_scenario(scenario.to_dict()), "event") == notes_of(scenario, "event")


def test_a_short_mortality_table_needs_a_choice(load):
    text = HEAD + "  death: {hazard: rates.csv}\n"
    with pytest.raises(cs.CohortsimError, match=r"stop at age 10.*until: 10.*beyond: last"):
        load(text, "0,0.1 5,0.2")
    stopped = load(text + "observe: {until: 10}")
    with pytest.raises(cs.CohortsimError, match="stop at age 10"):
        cs.build_scenario(stopped.to_dict()).with_changes({"observe.until": 11})


def test_an_unfinished_cohort_is_never_carried_on_silently(load, tmp_path):
    rows = "".join(
        f"{c},{age},{'.' if c == 1960 and age > 1 else (age + 1) / 10}\n"
        for c in (1900, 1960)
        for age in range(4)
    )
    (tmp_path / "c.csv").write_text("cohort,age,mx\n" + rows)
    text = HEAD + "  death: {hazard: {file: c.csv, cohort: 1960}}\n"
    with pytest.raises(cs.CohortsimError, match=r"until: 2.*complete:"):
        load(text)
    completed = load(text, "0,0.9 3+,0.8", changes={"events.death.hazard.complete": "rates.csv"})
    assert hazard_of(completed).h([1, 2, 50]).tolist() == [0.2, 0.9, 0.8]


def test_a_second_birth_never_takes_the_first_births_column_unasked(load):
    file = (SCENARIOS / "data/uy2011_births_by_parity.csv").as_posix()
    text = DEATH + BIRTH + f"  second: {{from: mother, to: two, hazard: '{file}'}}"
    with pytest.raises(cs.CohortsimError, match="column: m2x"):
        load(text)
    assert hazard_of(load(text, changes={"events.second.hazard.column": "m2"}), 2).h(20) == 0.131183


def test_changes_reach_any_key_and_leave_the_original():
    usual = shipped("riskpaths")
    changed = usual.with_changes({"events.first_union.hazard.ages.0": 14, "observe.until": 30})
    assert hazard_of(changed).h(14.5) > 0
    assert hazard_of(changed, 4).h(14.5) == hazard_of(usual).h(14.5) == 0
    grouped = shipped("uranga").with_changes({"events.cause_1.hazard.groups.0": 0.5})
    assert hazard_of(grouped).h(1) == 0.5


def test_a_name_may_hold_a_dot(load):
    scenario = load(HEAD + "  death.other: {hazard: 0.1}", changes={"events.death.other.scale": 2})
    assert cs.expected(scenario)["life_expectancy"] == pytest.approx(5)


def test_inputs_are_hashed_and_an_edited_file_is_read_again(load, tmp_path):
    name = "data/uy1990_mortality.csv"
    digest = hashlib.sha256((SCENARIOS / name).read_bytes()).hexdigest()
    assert resolved(shipped("uy1990")).inputs[name] == digest
    text = HEAD + "  death: {hazard: rates.csv}"
    assert [hazard_of(load(text, f"0+,{rate}")).h(1) for rate in (0.1, 0.2)] == [0.1, 0.2]


COVARIATES = "covariates: {z: {shares: {low: 0.5, high: 0.5}}, x: {uniform: [0, 1]}}\n"
TWO = DEATH + "  other: {hazard: 0.1}\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("hello", "s.yaml: is 'hello', but should hold keys such as `cohort:`"),
        ("events: [", "line 1: is not valid YAML"),
        ("cohort: {size: 10}", "events: is required"),
        ("replicates: 3\nscenario: x", "is a sweep"),
        ("format_version: 99", "format version 99.*Upgrade"),
        (DEATH + "sead: 1", "line 4: sead: is not a known key. Did you mean 'seed'"),
        (
            HEAD + "  death:\n    hazzard: 1",
            "line 4: events.death.hazzard: .*Did you mean 'hazard'",
        ),
        (HEAD + "  death: {hazard: {gompertz: {a: 1}}}", "hazard.gompertz.b: is required"),
        (HEAD + "  death: {hazard: -1}", "line 3: events.death.hazard: .*0 or more; it is -1"),
        (HEAD + "  death: {hazard: .nan}", "must be finite"),
        (HEAD + "  death: {hazard: true}", "should be a number, the path"),
        (HEAD + "  death: {hazard: 1, scale: -1}", "scale: should be greater than or equal to 0"),
        (HEAD + "  death: {hazard: gone.csv}", "line 3: events.death.hazard: .*gone.csv"),
        (HEAD + "  death: {scale: 1}", "hazard: is required"),
        (HEAD + "  death: {hazard: {ages: [0]}}", "rates: is required with `ages`"),
        (HEAD + "  death: {hazard: {ages: [0, 0], rates: [1, 1]}}", "each age once"),
        (HEAD + "  death: {hazard: {ages: [0], rates: [null]}}", "rates.0: .*it is empty"),
        (HEAD + "  death: {hazard: {ages: [0], rates: [1], year: 1}}", "does not go with `ages`"),
        (HEAD + "  death: {hazard: {ages: [0], rates: [1], beyond: zero}}", "needs `end`"),
        (HEAD + "  birth: {hazard: 1, to: mother}", "to: needs `from`"),
        (HEAD + "  death: {hazard: 1, from: a, to: Dead}", "without `to` ends the history"),
        (DEATH + "covariates: {exit: {bernoulli: 0.5}}", "already a column"),
        (HEAD + BIRTH, "could stay 'childless' for ever.*observe: {until: AGE}"),
        (HEAD + "  death: {hazard: 1, scale: 0}", "for ever"),
        (HEAD + "  death: {hazard: 1, never: 0.1}", "for ever"),
        (HEAD + "  death: {hazard: {gompertz: {a: 1, b: -1}}}", "for ever"),
        (
            DEATH + BIRTH + "  second: {from: motehr, to: two, hazard: 1}",
            "line 5.*Did you mean 'mother'",
        ),
        (DEATH.replace("10", "100.000"), "write thousands as 100000"),
        (DEATH.replace("10", "0"), "cohort.size: should be greater than or equal to 1"),
        (DEATH + "observe: {until_year: 2000}", "needs `cohort.birth_year`"),
        (DEATH + "observe: {until: 5, entry: 9}", "stops at age 5, but begins at 9"),
        (DEATH + "observe: {entry: [9, 5]}", "lower end first"),
        (COVARIATES + DEATH.replace("0.1", "1, ratios: {y: 2}"), "no covariate 'y'"),
        (COVARIATES + DEATH.replace("0.1", "1, ratios: {z: 2}"), "a ratio for each level"),
        (COVARIATES + DEATH.replace("0.1", "1, ratios: {z: {hihg: 2}}"), "Did you mean 'high'"),
        (
            COVARIATES + DEATH.replace("0.1", "{by: z, groups: {low: 1}}"),
            "groups.high: is required",
        ),
        (COVARIATES + DEATH + "by: x", "'x' is continuous"),
        (DEATH + "covariates: {z: {shares: {a: 50, b: 50}}}", "sum to 100"),
        (DEATH + "frailty: {z: {variance: 1, events: [deth]}}", "Did you mean 'death'"),
        (
            TWO + "copula: {family: gumbel, tau: -0.5, events: [death, other]}",
            "can be negative only",
        ),
        (TWO + "copula: {family: frank, tau: 0.5, events: [death]}", "two or more"),
    ],
)
def test_a_mistake_gets_its_place_and_a_remedy(load, text, message):
    with pytest.raises(cs.CohortsimError, match=message) as caught:
        load(text)
    assert "s.yaml: " in str(caught.value)
    assert "\n" not in str(caught.value)


def test_a_mistake_in_a_change_is_not_blamed_on_the_file(load):
    with pytest.raises(
        cs.CohortsimError, match=r"^after setting events.deth.scale: .*mean 'death'"
    ):
        load(DEATH, changes={"events.deth.scale": 2})


def places(content, keys=()):
    if isinstance(content, dict | list):
        items = content.items() if isinstance(content, dict) else enumerate(content[:1])
        for key, value in items:
            yield (*keys, key)
            yield from places(value, (*keys, key))


GARBAGE = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner, max_size=2)
    ),
    max_leaves=4,
)


@settings(max_examples=200)
@given(st.sampled_from(SHIPPED), st.data(), GARBAGE)
def test_garbage_anywhere_gives_a_scenario_or_a_clear_error(name, data, garbage):
    content = shipped(name).to_dict()
    dotted = ".".join(map(str, data.draw(st.sampled_from([*places(content)]))))
    try:
        changed = cs.build_scenario(content).with_changes({dotted: garbage})
    except cs.CohortsimError as error:
        assert len(str(error)) > 20
    else:
        assert changed.events
