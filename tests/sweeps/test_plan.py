import pytest

from cohortsim import CohortsimError, sweep
from cohortsim.cli import main
from tests.sweeps.samples import UY1990, sweep_file, two_causes

SCALE = "events.death.scale"


def draw(distribution, **keys):
    return {"draw": {"count": 6, "values": {SCALE: distribution}, **keys}}


def fit(**keys):
    return {"fits": {"f": {"of": "birth", **keys}}}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"very": {}}, "line 3: very: is not a known key. Did you mean 'vary'?"),
        ({"replicates": 0}, "line 2: replicates: should be greater"),
        ({"scenario": "gone.yaml"}, "line 1: scenario: "),
        ({"scenario": 3}, "should be the path of a scenario file"),
        ({"vary": {SCALE: 2}}, "should be a list of values"),
        ({"vary": {SCALE: []}}, "at least 1 item"),
        ({"vary": {SCALE: [1, 1.0]}}, "has 1.0 twice"),
        ({"vary": {"cohort.size": [5], SCALE: [1, 2, -1]}}, f"line 3: vary.{SCALE}: should be"),
        ({"vary": {"events.death.scal": [1]}}, "Did you mean 'scale'?"),
        ({"vary": {"events.death.scale.x.y": [1]}}, "vary.events.death.scale.x.y"),
        ({"vary": {"replicate": [1]}}, "Use `replicates`"),
        ({"vary": {"seed": [*range(200)], SCALE: [*range(200)]}}, "more than 10,000 cells"),
        ({"vary": {"seed": [1, 2]}, "replicates": 10**7}, "over 100,000,000 results"),
        ({"vary": {SCALE: [1]}, "variants": {"a": {SCALE: 2}}}, "would undo variants.a"),
        ({"vary": {SCALE: [1], "events.death": [{"hazard": 1}]}}, f"would undo vary.{SCALE}"),
        ({"variants": {"a": {}, "b": {"events.death.hazard": "no.csv"}}}, "cell variant=b"),
        ({"vary": {SCALE: [1, 2]}, "baseline": {SCALE: 3}}, "is 3, which no cell has"),
        ({"variants": {"low": {}}, "baseline": "lwo"}, "Did you mean 'low'?"),
        ({"measures": ["birth.probabilty"]}, "Did you mean 'birth.probability'?"),
        ({"measures": []}, "measures: is empty"),
        ({"differences": {"d": ["life_expectancy", "x"]}}, "differences.d: there is no measure"),
        ({"differences": {"life_expectancy": ["birth.mean_age"] * 2}}, "is already a measure"),
        (draw({"uniform": [2, 1]}), "should rise"),
        (draw({}), "needs exactly one of uniform"),
        (draw({"uniform": [1, 2]}, method="sobol"), "such as 4 or 8"),
        (draw({"normal": {"mean": 0, "sd": 1}}), "In the cell draw="),
        (fit(), "needs exactly one of cox"),
        (fit(cox="z", of="brith"), "fits.f.of: there is no event 'brith'"),
        (fit(cox="zz"), "fits.f.cox: there is no covariate 'zz'"),
        (fit(cox="z +"), "cannot be read"),
        (fit(cox="z + I(2 * z)"), "fits.f: "),
        (fit(cox="z", ties="exact"), "Choose from: efron, breslow"),
        (fit(cox="z", rho=1), "does not go with `cox`"),
        (fit(cox="z", true_ratios={"y": 2}), "there is no term 'y'"),
        (fit(logrank="z", method="petto"), "Did you mean 'peto'?"),
        ({"fits": {"birth": {"cox": "z", "of": "birth"}}}, "is already the name"),
    ],
)
def test_a_fault_is_found_before_anything_is_run_or_written(tmp_path, capsys, keys, message):
    file = sweep_file(tmp_path, **{"scenario": two_causes(), "replicates": 2} | keys)
    assert main(["sweep", str(file), "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (UY1990, {}, "is a scenario, not a sweep"),
        (3, {}, "not a int"),
        ({"scenario": UY1990}, {}, "replicates: is required"),
        ({}, {"workers": 0}, "workers must be"),
        ({}, {"scheduler": 8786}, "must be an address"),
        ({}, {"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "has its own workers"),
    ],
)
def test_wrong_arguments_are_explained(source, options, message):
    with pytest.raises(CohortsimError, match=message):
        sweep(source, **options)
