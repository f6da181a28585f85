import numpy as np
import pytest
import simpy
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import cohortsim as cs
from tests.models import birth_and_death, scenario


def halve_deaths_at_20(cohort):
    yield cohort.env.timeout(20)
    for woman in cohort.women:
        woman.scale_hazard("death", 0.5)


def test_a_process_that_only_watches_changes_nothing():
    heard = []

    def watcher(cohort):
        births = cohort.watch("first_birth")
        while True:
            mother = yield births.get()
            heard.append((cohort.env.now, mother.id, mother.state))

    histories = cs.simulate(birth_and_death(), processes=[watcher])
    assert_frame_equal(histories.episodes, cs.simulate(birth_and_death()).episodes)
    births = histories.people().dropna(subset="first_birth").sort_values("first_birth")
    assert [woman for _, woman, _ in heard] == births["id"].tolist()
    assert_allclose([age for age, *_ in heard], births["first_birth"])
    assert {state for *_, state in heard} == {"mother"}


def test_the_last_event_is_heard_too():
    heard = []

    def watcher(cohort):
        heard.append((yield cohort.women[0].next("death")))

    assert [cs.simulate(birth_and_death(size=1), processes=[watcher]).people()["death"][0]] == heard


def test_a_changed_hazard_equals_the_same_change_in_the_table():
    changed = cs.simulate(birth_and_death(), processes=[halve_deaths_at_20])
    table = birth_and_death(death={"ages": [0, 20], "rates": [0.02, 0.01]})
    assert_frame_equal(changed.episodes, cs.simulate(table).episodes, rtol=1e-12)


def test_a_change_at_the_very_start_or_in_a_duration_equals_the_table():
    def stop_and_start(cohort):
        for factor, wait in ((0, 5), (2, 0)):
            for woman in cohort.women:
                woman.scale_hazard("move", factor)
            yield cohort.env.timeout(wait)

    def model(rates):
        move = {"repeats": True, "hazard": rates, "duration": {"years": [0, 2], "rates": [0.5, 1]}}
        return scenario({"move": move}, observe={"until": 20})

    changed = cs.simulate(model(0.1), processes=[stop_and_start])
    table = cs.simulate(model({"ages": [5], "rates": [0.2]}))
    assert_frame_equal(changed.episodes, table.episodes, rtol=1e-11)


def test_validation_follows_each_womans_changed_hazard():
    model = birth_and_death(size=5000)
    histories = cs.simulate(model, processes=[halve_deaths_at_20])
    assert cs.validate(histories, model).passed
    assert not cs.validate(histories.episodes, model).passed
    run = cs.run(model, processes=[halve_deaths_at_20])
    assert run.validation.passed
    assert run.summary["exact"].isna().all()


def test_a_hazard_may_be_switched_off_at_its_own_event():
    def one_only(cohort):
        births = cohort.watch("birth")
        while True:
            (yield births.get()).scale_hazard("birth", 0)

    birth = {"from": "b", "repeats": True, "hazard": 0.1}
    events = {"move": {"from": "a", "to": "b", "hazard": 0.2}, "birth": birth}
    model = scenario(events, observe={"until": 30})
    histories = cs.simulate(model, processes=[one_only])
    assert "birth_2" not in histories.people()
    assert cs.validate(histories, model).passed


def test_women_share_a_resource():
    busy = []

    def programme(cohort):
        places = simpy.Resource(cohort.env, capacity=10)

        def apply(woman):
            with places.request() as place:
                yield place | woman.ended
                if woman.state:
                    busy.append(places.count)
                    woman.record("enrolled", cohort.env.now)
                    woman.scale_hazard("first_birth", 0)
                    yield cohort.env.timeout(2) | woman.ended
                    woman.scale_hazard("first_birth", 1)

        for woman in cohort.women:
            cohort.env.process(apply(woman))

    model = birth_and_death(size=500, observe={"until": 10})
    histories = cs.simulate(model, processes=[programme])
    women = histories.people()
    assert max(busy) == 10
    assert 50 <= women["enrolled"].count() < 70
    assert not (women["first_birth"] - women["enrolled"]).between(0, 2).any()
    assert cs.validate(histories, model).passed


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda woman: woman.scale_hazard("deth", 1), "Did you mean 'death'"),
        (lambda woman: woman.scale_hazard("death", np.nan), "finite and 0 or more"),
        (lambda woman: woman.scale_hazard("death", 0), "never ends"),
        (lambda woman: woman.record("exit", 0), "already have a column"),
    ],
)
def test_mistakes_in_a_process_are_named(act, message):
    with pytest.raises(cs.CohortsimError, match=message):
        cs.simulate(birth_and_death(size=3), processes=[lambda cohort: act(cohort.women[0])])
