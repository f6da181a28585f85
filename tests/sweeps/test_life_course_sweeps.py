"""Sweeps of life courses: their keys, and fits with true values only where those are true."""

import json
import math
import shutil

import pytest
from pytest import approx

import cohortsim as cs
from cohortsim.sweeps.planning import plan_of
from cohortsim.sweeps.store import open_store
from tests.models import ROOT, scenario

pytestmark = pytest.mark.filterwarnings("ignore::cohortsim.CohortsimWarning")

GOMPERTZ = {"gompertz": {"a": 0.05, "b": 0.02}}
IF_MARRIED = {"married": {"scale": 3}}
PERIOD = {"years": [2000], "rates": [2]}
DURATION = {"years": [0, 1], "rates": [0, 1]}


def births(cohort=None, **birth):
    events = {
        "marriage": {"from": "single", "to": "married", "hazard": 0.1},
        "hiring": {"from": "idle", "to": "busy", "hazard": 0.1},
        "birth": {"repeats": True, "hazard": GOMPERTZ, "ratios": {"x": 2}} | birth,
    }
    keys = {
        "domains": {"union": ["single", "married"], "work": ["idle", "busy"]},
        "covariates": {"x": {"uniform": [0, 1]}},
        "observe": {"until": 20},
    }
    return scenario(events, 300, cohort, **keys)


def true_values(model, **fit):
    keys = {"replicates": 1, "fits": {"f": {"of": "birth"} | fit}}
    [cell] = plan_of(model, keys, lambda: None).cells
    return {name: round(math.exp(value), 9) for name, value in cell.true_values.items()}


@pytest.mark.parametrize(
    ("birth", "fit", "ratios"),
    [
        ({"in_state": IF_MARRIED}, {"cox": "union + work"}, [3, 1]),
        ({"hazard": 0.1, "in_state": {"married": {"hazard": 0.4}}}, {"cox": "union"}, [4]),
        ({"in_state": {"married": {"hazard": 0.4}}}, {"cox": "union"}, []),
        ({"in_state": IF_MARRIED}, {"cox": "work"}, []),
        ({"in_state": IF_MARRIED}, {"cox": "work + x", "strata": ["union"]}, [1, 2]),
        ({"in_state": IF_MARRIED, "duration": DURATION}, {"cox": "union"}, []),
        ({"by_count": {"birth": [1, 0.5]}}, {"cox": "x"}, []),
        ({"by_count": {"birth": [1, 0.5]}}, {"cox": "x", "occurrences": "first"}, [2]),
        ({"by_count": {"hiring": [1, 0.5]}}, {"cox": "x", "occurrences": "first"}, []),
        ({"period": PERIOD, "cohort": {"birth_year": [1985, 1995]}}, {"cox": "x"}, []),
        ({"period": PERIOD, "cohort": {"birth_year": 1990}}, {"cox": "x"}, [2]),
        ({"after": 2, "hazard": None, "ratios": {}}, {"cox": "x"}, []),
    ],
)
def test_true_ratios(birth, fit, ratios):
    assert list(true_values(births(**birth), **fit).values()) == ratios


def test_a_law_has_true_parameters_only_if_it_is_the_whole_hazard():
    fit = {"parametric": "union + x", "law": "gompertz"}
    found = true_values(births(in_state=IF_MARRIED), **fit)
    assert math.log(found["f.a"]) == approx(0.05)
    assert found["f.union[married]"] == 3
    assert "f.a" not in true_values(births({"birth_year": 1990}, period=PERIOD), **fit)


def test_a_model_of_incidence_refuses_a_domain():
    with pytest.raises(cs.CohortsimError, match="'union' changes over life"):
        true_values(births(), fine_gray="union")


def test_a_fit_recovers_the_ratio_of_a_domain():
    model = births(in_state=IF_MARRIED, ratios={})
    fits = {"f": {"of": "birth", "cox": "union"}}
    sweep = cs.sweep(model, replicates=10, fits=fits, measures=[], workers=1)
    [found] = sweep.summary.itertuples()
    assert found.exact == approx(math.log(3))
    assert abs(found.bias) < 4 * found.mc_se


def test_replicates_from_before_durations_had_their_own_clocks_are_not_used(tmp_path):
    """The event that restarted the clock is too rare for any sample of replicates to show it."""
    events = {
        "marriage": {"from": "single", "to": "married", "hazard": 0.1},
        "divorce": {"from": "married", "to": "divorced", "duration": DURATION},
        "triplets": {"repeats": True, "hazard": 1e-9},
    }
    model = scenario(events, 20, observe={"until": 5})
    options = {"replicates": 2, "out": tmp_path, "report": False, "workers": 1}
    cs.sweep(model, set={"events.divorce.duration.since": "any_event"}, **options)
    with open_store(tmp_path) as store:
        store.record("version", "0.1.0")
    with pytest.warns(cs.CohortsimWarning, match="are not used"):
        cs.sweep(model, **options)


def test_an_old_sweep_says_so_if_its_durations_now_mean_something_else(tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored/v1/sweep", tmp_path / "sweep")
    record = json.loads((folder / "sweep.json").read_text(encoding="utf-8"))

    def remarks():
        return [remark["key"] for remark in cs.load_sweep(folder).record["remarks"]]

    assert "sweep.shared_clock" not in remarks()
    record["scenario"]["events"]["move"] = {"repeats": True, "hazard": 0.1}
    (folder / "sweep.json").write_text(json.dumps(record), encoding="utf-8")
    assert "sweep.shared_clock" in remarks()


def test_a_sweep_varies_the_keys_of_life_courses():
    events = {"retiring": {"from": "working", "to": "retired", "after": 5}}
    values = {"pension": {"per_year": {"retired": 1}}}
    model = scenario(events, 10, values=values, observe={"until": 10})
    vary = {"events.retiring.after": [4, 8], "values.pension.per_year.retired": [1, -2]}
    sweep = cs.sweep(model, replicates=2, vary=vary, measures=["pension.value"], workers=1)
    assert sweep.summary["mean"].tolist() == approx([6, -12, 2, -4])
    assert sweep.summary["exact"].tolist() == approx([6, -12, 2, -4], rel=1e-4)
