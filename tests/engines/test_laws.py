"""Each law as a scenario's key, on the two engines."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cohortsim as cs
from cohortsim.hazards.laws import LAWS
from tests.models import birth_and_death, scenario

EXTREMES = [
    ("kannisto", {"a": 1e-5, "b": 0.11}),
    ("kannisto", {"a": 0.2, "b": -0.05}),
    ("kannisto", {"a": 50, "b": 3}),
    ("lognormal", {"mean": 22, "sd": 3}),
    ("lognormal", {"mean": 0.75, "sd": 0.001}),
    ("lognormal", {"mean": 5, "sd": 500}),
    ("loglogistic", {"shape": 0.1, "scale": 3}),
    ("loglogistic", {"shape": 60, "scale": 80}),
    ("coale_mcneil", {"mean": 21, "sd": 5, "ever": 0.9}),
    ("coale_mcneil", {"mean": 21, "sd": 0.1}),
    ("coale_mcneil", {"mean": 2, "sd": 9, "ever": 0.05}),
]


@pytest.mark.parametrize(("law", "parameters"), EXTREMES)
def test_the_compiled_engine_inverts_a_law_as_its_formula_does(law, parameters):
    """An exponential wait at the rate 1 is each woman's budget itself."""

    def ages(hazard):
        model = scenario({"event": {"hazard": hazard}}, 8000, observe={"until": 1000})
        return cs.simulate(model, engine="compiled").episodes["exit"]

    wanted = np.minimum(LAWS[law](**parameters).H_inverse(ages(1)), 1000)
    assert_allclose(ages({law: parameters}), wanted, rtol=0, atol=1e-9)


def test_a_lognormal_age_has_the_mean_that_its_keys_give():
    model = scenario({"marriage": {"hazard": {"lognormal": {"mean": 22, "sd": 3}}}})
    assert cs.expected(model)["marriage.mean_age"] == pytest.approx(22, abs=1e-5)


@pytest.mark.parametrize("case", [0, 3, 7, 8])
def test_a_law_has_exact_values_and_is_validated(case):
    from scipy.integrate import quad

    law, parameters = EXTREMES[case]
    model = birth_and_death(birth={law: parameters}, size=5000)
    density = LAWS[law](**parameters).f
    right = quad(lambda age: density(age) * math.exp(-0.02 * age), 0, 200, points=[20, 80])[0]
    assert cs.expected(model)["first_birth.probability"] == pytest.approx(right, abs=1e-5)
    histories = cs.simulate(model, engine="compiled")
    assert cs.validate(histories, model).passed
    assert not cs.validate(histories, model.with_changes({"events.first_birth.scale": 1.3})).passed


@pytest.mark.parametrize(
    ("hazard", "message"),
    [
        ({"lognormal": {"meanlog": 3.1, "sdlog": 0.1}}, "of the age itself, not of its log"),
        ({"coale_mcneil": {"mean": 21, "sd": 5, "ever": 90}}, "coale_mcneil: .*is a share"),
        ({"kannisto": {"a": 1e-5}}, "kannisto.b: is required"),
        ({"log_logistic": {"shape": 2, "scale": 5}}, "Did you mean 'loglogistic'"),
        ({"coale_mcneil": {"mean": 21, "sd": 5, "ever": 0.9}}, "observe"),
    ],
)
def test_slips_in_a_laws_keys_are_refused(hazard, message):
    with pytest.raises(cs.CohortsimError, match=message):
        scenario({"death": {"hazard": hazard}})
