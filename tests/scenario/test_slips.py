"""Slips that would otherwise run without a word."""

import json

import pytest

import cohortsim as cs
from cohortsim.language import Language
from cohortsim.scenario.loading import resolved
from tests.models import SHIPPED, scenario, shipped

DEATH = {"death": {"hazard": 0.02}}


def cautions(model):
    return {note.key.removeprefix("slip."): dict(note.values) for note in resolved(model).cautions}


def move(origin, target, hazard=0.1):
    return {"from": origin, "to": target, "hazard": hazard}


def illness(healthy="healthy", recovered="healthy", **keys):
    death = {"hazard": 0.02, "in_state": {"ill": {"scale": 5}}}
    events = {"onset": move(healthy, "ill"), "recovery": move("ill", recovered, 0.3)}
    return scenario(events | {"death": death}, **keys)


@pytest.mark.parametrize("name", SHIPPED)
def test_the_shipped_scenarios_have_none(name):
    assert not [note for note in resolved(shipped(name)).cautions if note.key.startswith("slip.")]


@pytest.mark.parametrize(
    ("name", "typed"),
    [
        *(("healthy", typed) for typed in ["Healthy", "helthy", "haelthy", "healthyy", "heakthy"]),
        *(("healthy", typed) for typed in ["healthy ", "health", "jealthy", "ehalthy"]),
        ("unión_libre", "union libre"),
        ("saudável", "saudavel"),
        ("sana", "sano"),
        ("fit", "fiit"),
        ("fit", "fir"),
        ("not_ill", "notill"),
        ("parity1", "parity_1"),
        ("parity1", "partiy1"),
    ],
)
def test_a_mistyped_state_is_pointed_out(name, typed):
    assert cautions(illness(name, typed)) == {"twin_states": {"first": name, "second": typed}}


def test_a_mistyped_origin_is_pointed_out_when_the_start_is_given():
    events = {"onset": move("healthy", "ill"), "recovery": move("Ill", "healthy")} | DEATH
    assert "twin_states" in cautions(scenario(events, cohort={"state": "healthy"}))


@pytest.mark.parametrize(
    "names",
    [
        ("parity1", "parity2"),
        ("parity_1", "parity_11"),
        ("parity3", "parity3+"),
        ("hiv+", "hiv-"),
        ("stage_a", "stage_b"),
        ("stageA", "stageB"),
        ("stage", "stage_b"),
        ("stage_ii", "stage_iii"),
        ("stage_IIIa", "stage_IIIb"),
        ("symptomatic", "asymptomatic"),
        ("employed", "unemployed"),
        ("migration", "emigration"),
        ("hired", "fired"),
        ("nace_hijo", "nace_hija"),
        ("hbv", "hcv"),
        ("a", "b"),
    ],
)
def test_names_that_differ_on_purpose_pass(names):
    first, second = names
    in_a_chain = {"one": move("start", first), "two": move(first, second)}
    side_by_side = {first: move("start", first), second: move("start", second)}
    assert cautions(scenario(in_a_chain | DEATH)) == cautions(scenario(side_by_side | DEATH)) == {}


def test_twin_events_are_pointed_out_unless_both_are_labelled():
    events = DEATH | {"deaht": {"hazard": 0.01}}
    assert cautions(scenario(events)) == {"twin_events": {"first": "death", "second": "deaht"}}
    assert cautions(scenario(events, labels={"death": "one", "deaht": "another"})) == {}


def test_a_start_that_the_order_picked_is_named():
    events = illness().to_dict()["events"]
    swapped = scenario({name: events[name] for name in ("recovery", "onset", "death")})
    assert cautions(swapped) == {"start_in_cycle": {"state": "ill"}}
    assert cs.expected(swapped)["life_expectancy"] == pytest.approx(70 / 3)
    for lang in ("en", "es"):
        assert "cohort.state" in Language(lang).note(resolved(swapped).cautions[0])
    mended = swapped.with_changes({"cohort.state": "healthy"})
    assert cautions(mended) == {}
    assert cs.expected(mended)["life_expectancy"] == pytest.approx(250 / 9)


def test_a_cycle_after_the_start_leaves_no_doubt():
    events = {"wed": move("single", "married"), "split": move("married", "apart")}
    assert cautions(scenario(events | {"rewed": move("apart", "married")} | DEATH)) == {}


@pytest.mark.parametrize(
    "state",
    [
        *("Dead", "deceased", "passed_away"),
        *("muerta", "defuncion", "Defunción", "fallecimiento", "difunta", "deceso"),
        *("morta", "morte", "Óbito", "falecida"),
    ],
)
def test_death_as_a_state_is_refused(state):
    with pytest.raises(cs.CohortsimError, match=r"events.end.to: .*without `to` ends the history"):
        scenario({"end": move("alive", state)}, observe={"until": 110})


@pytest.mark.parametrize(
    ("event", "state"),
    [("cancer", "dead_of_cancer"), ("cvd", "MuerteCardiaca"), ("morte", "fim"), ("death", "D")],
)
def test_what_may_be_death_gets_a_caution_and_is_never_told_to_add_an_age_limit(event, state):
    events = {event: move("alive", state)}
    found = cautions(scenario(events, observe={"until": 110}))
    assert found == {"death_to_state": {"event": event, "state": state}}
    with pytest.raises(cs.CohortsimError, match="without `to` ends the history"):
        scenario(events)


@pytest.mark.parametrize(
    ("event", "state"),
    [
        ("death_of_spouse", "alone"),
        ("muerte", "viuda"),
        ("loss", "child_dead"),
        ("obito_fetal", "sem_filhos"),
        ("loan", "mortgage"),
        ("graduation", "studied"),
    ],
)
def test_other_deaths_and_other_words_pass(event, state):
    assert cautions(scenario({event: move("start", state)}, observe={"until": 50})) == {}


def test_a_stored_run_with_death_as_a_state_still_repeats(tmp_path):
    content = scenario({"muerte": move("viva", "x")}, observe={"until": 9}).to_dict()
    content["events"]["muerte"]["to"] = "defuncion"
    (tmp_path / "run.json").write_text(json.dumps({"format_version": 1, "scenario": content}))
    stored = cs.load_scenario(tmp_path, changes={"cohort.size": 10})
    assert "death_to_state" in cautions(stored)
    assert cs.simulate(stored).size == 10


@pytest.mark.parametrize(
    ("key", "value", "meant"),
    [
        ("events.deth.hazard", 0.04, "death"),
        ("events.Death.hazard", 0.04, "death"),
        ("events.deaths.hazard.exponential.rate", 0.04, "death"),
        ("events.deth", None, "death"),
        ("covariates.smoks.bernoulli", 0.5, "smokes"),
    ],
)
def test_a_change_to_a_mistyped_name_is_refused(key, value, meant):
    model = scenario(DEATH, covariates={"smokes": {"bernoulli": 0.2}})
    with pytest.raises(cs.CohortsimError, match=f"Did you mean '{meant}'"):
        model.with_changes({key: value})


@pytest.mark.parametrize(
    "keys",
    [
        {"vary": {"events.deth.hazard": [0.02, 0.04]}},
        {"set": {"events.deth.hazard": 0.04}},
        {"variants": {"usual": {}, "worse": {"events.deth.hazard": 0.04}}},
        {"draw": {"count": 2, "values": {"events.deth.hazard": {"uniform": [0.02, 0.04]}}}},
    ],
)
def test_a_sweep_refuses_a_mistyped_event(keys):
    with pytest.raises(cs.CohortsimError, match=r"no event 'deth'\. Did you mean 'death'"):
        cs.sweep({"scenario": scenario(DEATH).to_dict(), "replicates": 2} | keys)


def test_an_event_can_be_added_on_purpose():
    model = scenario(DEATH)
    for changes, expected in [
        ({"events.emigration.hazard": 0.03}, []),
        ({"events.death2.hazard": 0.03}, []),
        ({"events.mortality": {"hazard": 0.03}}, []),
        ({"events.mortality.hazard": 0.03}, ["added_event"]),
        ({"events.dth.hazard": 0.03}, ["added_event"]),
        ({"events.deth": {"hazard": 0.03}}, ["twin_events"]),
    ]:
        added = model.with_changes(changes)
        assert cs.expected(added)["life_expectancy"] == pytest.approx(20)
        assert list(cautions(added)) == expected


@pytest.mark.parametrize(
    ("death", "caution"),
    [
        ({"from": "childless"}, "Nobody dies after .* mother"),
        ({"repeats": True}, "again and again"),
    ],
)
def test_a_death_that_spares_a_state_or_repeats_is_cautioned(death, caution):
    events = {
        "birth": {"from": "childless", "to": "mother", "hazard": 0.05},
        "death": {"hazard": 0.02, **death},
    }
    keys = {"cohort": {"size": 10}, "events": events, "observe": {"until": 100}}
    with pytest.warns(cs.CohortsimWarning, match=caution):
        cs.expected(cs.build_scenario(keys))


@pytest.mark.parametrize(
    ("born", "years", "is_slip"),
    [(1990, [20, 22], True), (1990, [2020, 2022], False), (0, [20, 22], False)],
)
def test_a_period_given_in_ages(born, years, is_slip):
    death = {"hazard": 0.02, "period": {"years": years, "rates": [2, 1]}}
    keys = {"cohort": {"size": 10, "birth_year": born}, "events": {"death": death}}
    assert ("period_not_dates" in cautions(cs.build_scenario(keys))) == is_slip
