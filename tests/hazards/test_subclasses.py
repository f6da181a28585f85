"""A subclass of a built-in hazard is simulated, solved and validated as itself."""

import math
import pickle
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import cohortsim as cs
from cohortsim import hazards
from cohortsim.hazards.base import Shifted
from cohortsim.scenario.loading import resolved
from tests.models import birth_and_death, scenario


class Both:
    def _h(self, age):
        return super()._h(age) / 2

    def _H(self, age):
        return super()._H(age) / 2


class OnlyRate:
    def _h(self, age):
        return super()._h(age) / 2


class OnlyCumulative:
    def _H(self, age):
        return super()._H(age) / 2


class Public:
    def h(self, age):
        return super().h(age) / 2

    def H(self, age):
        return super().H(age) / 2


class OnlyPublicRate:
    def h(self, age):
        return super().h(age) / 2


class HalfGompertz(hazards.Gompertz):
    def _h(self, age):
        return super()._h(age) / 2

    def _H(self, age):
        return super()._H(age) / 2


PARENTS_WITH_SHORTCUTS = [hazards.Piecewise, hazards.Weibull, hazards.GompertzMakeham]
OTHER_HALVINGS = [OnlyRate, OnlyCumulative, Public, OnlyPublicRate]
PARENTS = {
    hazards.Piecewise: {"ages": [0, 10.3, 15, 40], "rates": [0.01, 0, 0.03, 0.2]},
    hazards.Exponential: {"rate": 0.03},
    hazards.Weibull: {"shape": 3, "scale": 40},
    hazards.Gompertz: {"a": 1e-4, "b": 0.09},
    hazards.GompertzMakeham: {"a": 1e-4, "b": 0.09, "c": 0.002},
    hazards.Siler: {"a1": 0.1, "b1": 1.2, "a2": 0.001, "a3": 5e-5, "b3": 0.1},
    hazards.Kannisto: {"a": 1e-4, "b": 0.1},
    hazards.Lognormal: {"mean": 40, "sd": 10},
    hazards.LogLogistic: {"shape": 5, "scale": 40},
    hazards.CoaleMcNeil: {"mean": 25, "sd": 6},
    hazards.HazardFunction: {"function": lambda age: age / 800},
    hazards.CumulativeFunction: {"function": lambda age: (age / 40) ** 2},
    Shifted: {"hazard": hazards.Weibull(shape=3, scale=40), "years": 2},
}


def halved(parent, halving=Both):
    return type("Halved", (halving, parent), {})(**PARENTS[parent])


@pytest.mark.parametrize(
    ("parent", "halving"),
    [*product(PARENTS, [Both]), *product(PARENTS_WITH_SHORTCUTS, OTHER_HALVINGS)],
)
def test_every_method_follows_the_override(parent, halving):
    whole, half = parent(**PARENTS[parent]), halved(parent, halving)
    ages = np.array([7.0, 21.0, 55.0])
    assert_allclose(half.h(ages), whole.h(ages) / 2, rtol=1e-6, atol=1e-12)
    assert_allclose(half.H(ages), whole.H(ages) / 2, atol=1e-12)
    assert_allclose(half.H_inverse([0.2, 1]), whole.H_inverse([0.4, 2]))
    assert half._H_of_one(21.0) == pytest.approx(whole.H(21) / 2)
    assert half._H_inverse_of_one(1.0) == pytest.approx(whole.H_inverse(2))
    assert half.shifted(3).H(24) == pytest.approx(whole.H(21) / 2)
    assert not half.is_stepwise


@pytest.mark.parametrize(
    ("parent", "halving"),
    [(parent, Both) for parent in list(PARENTS)[:-3]]
    + [(hazards.Piecewise, OnlyRate), (hazards.Gompertz, OnlyRate), (hazards.Weibull, Public)],
)
def test_both_engines_give_the_lives_of_the_parent_at_half_its_scale(parent, halving):
    def lives(hazard, scale, engine):
        death = {"hazard": hazard, "scale": scale, "shift": -2, "in_state": {"b": {"scale": 3}}}
        death["from"] = ["a", "b"]
        events = {"move": {"from": "a", "to": "b", "hazard": 0.03}, "death": death}
        return cs.simulate(scenario(events, 12), engine=engine).episodes

    wanted = lives(parent(**PARENTS[parent]), 0.5, "simpy")
    for engine in ("simpy", "compiled"):
        assert_frame_equal(lives(halved(parent, halving), 1, engine), wanted, rtol=0, atol=1e-9)


def test_a_halved_gompertz_has_its_own_life_expectancy():
    from scipy.special import exp1

    model = scenario({"death": {"hazard": HalfGompertz(a=1e-4, b=0.1)}}, size=100_001)
    right = math.exp(5e-4) * exp1(5e-4) / 0.1
    assert right == pytest.approx(70.28, abs=0.005)
    assert cs.expected(model)["life_expectancy"] == pytest.approx(right, rel=1e-6)
    ages = cs.simulate(model).episodes["exit"]
    assert ages.mean() == pytest.approx(right, abs=4 * ages.sem())


class Ramp(hazards.Piecewise):
    """A table times age / 20, which is constant nowhere."""

    def _h(self, age):
        return super()._h(age) * age / 20


def test_a_subclass_of_a_table_is_solved_and_validated_as_itself():
    ramp = birth_and_death(birth=Ramp([0], [0.1]), size=3000)
    same = birth_and_death(birth={"weibull": {"shape": 2, "scale": 20}}, size=3000)
    assert dict(cs.expected(ramp)) == pytest.approx(dict(cs.expected(same)), rel=1e-6, nan_ok=True)
    histories = cs.simulate(same)
    assert cs.validate(histories, ramp).passed
    assert not cs.validate(histories, birth_and_death(birth=0.1)).passed
    assert not resolved(ramp).is_storable


def test_a_subclass_that_changes_no_hazard_keeps_its_shortcuts():
    class Named(hazards.Piecewise):
        source = "a census"

    assert Named([0], [0.1]).is_stepwise
    assert Named([0], [0.1]).shifted(5).is_stepwise
    assert Named._H_inverse is hazards.Piecewise._H_inverse


def test_a_closed_inverse_of_ones_own_is_outdated_by_a_later_override():
    class Own(HalfGompertz):
        def _H_inverse(self, budget):
            return np.log1p(2 * budget * 0.1 / 1e-4) / 0.1

    class Quarter(Both, Own):
        pass

    whole = hazards.Gompertz(a=1e-4, b=0.1)
    assert Own(a=1e-4, b=0.1).H_inverse(1) == pytest.approx(whole.H_inverse(2))
    assert Quarter(a=1e-4, b=0.1).H_inverse(1) == pytest.approx(whole.H_inverse(4))


def test_a_subclass_can_be_sent_to_a_worker():
    ramp = Ramp([0], [0.1])
    assert ramp.H(20) == pytest.approx(1)
    assert pickle.loads(pickle.dumps(ramp)).H(40) == pytest.approx(4)


@pytest.mark.parametrize(
    ("methods", "problem"),
    [
        ({"_h": lambda self, age: age, "_H": lambda self, age: age}, "h is not the slope of H"),
        ({"S": lambda self, age: np.exp(-self.H(age) / 2)}, "S is not exp"),
        ({"_H_inverse": lambda self, budget: budget}, "inverse does not undo H"),
    ],
)
def test_overrides_that_contradict_one_another_are_refused(methods, problem):
    hazard = type("Odd", (hazards.Gompertz,), methods)(a=1e-4, b=0.09)
    with pytest.raises(cs.CohortsimError, match=f"events.death.hazard: Odd .*{problem}"):
        scenario({"death": {"hazard": hazard}})
