import math

import numpy as np
import pytest
from scipy import stats

import cohortsim as cs
from cohortsim import estimators as est
from cohortsim import sweep
from cohortsim.engines.streams import BLOCK_SIZE
from tests.models import exact_values_within
from tests.sweeps.samples import UY1990, two_causes

COVARIATES = {
    "z": {"bernoulli": 0.5},
    "x": {"normal": {"mean": 1, "sd": 2}},
    "edu": {"shares": {"mid": 0.4, "low": 0.3, "high": 0.3}},
}
RATIOS = {"z": 2, "x": 1.1, "edu": {"mid": 1.5, "high": 0.6}}
ALL = "z + x + edu"


def study(size=300, **keys):
    events = {
        "birth": {"hazard": 0.2, "ratios": RATIOS},
        "death": {"hazard": 0.1, "ratios": {"z": 0.5}},
    }
    return two_causes(size, covariates=COVARIATES, events=events, observe={"loss": 0.1}) | keys


def fitted(scenario, fits, **keys):
    # Solving these mixtures would take most of the time, and no fit reads the solution.
    with exact_values_within(0):
        return sweep({"scenario": scenario, "replicates": 1, "fits": fits, "measures": []} | keys)


def history(scenario, replicate):
    scenario = cs.build_scenario(scenario | {"replicate": replicate})
    episodes = cs.simulate(scenario, engine="compiled").episodes
    return episodes.assign(cause=episodes["event"].astype(object).fillna("none"))


@pytest.mark.parametrize(
    ("size", "observe"),
    [(300, {"loss": 0.1}), (300, {"entry": [0, 1], "until": 9}), (BLOCK_SIZE + 50, {"loss": 0.1})],
)
def test_a_fit_is_the_estimator_on_that_replicates_histories(size, observe):
    scenario = study(size, observe=observe)
    fits = {
        "cox": {"cox": ALL},
        "fg": {"fine_gray": "z + x", "strata": "edu"},
        "pe": {"piecewise_exponential": "z", "ages": [0, 2, 5]},
        "lr": {"logrank": "edu", "method": "peto", "strata": "z"},
        "gray": {"gray_test": "z"},
    }
    done = fitted(
        scenario, {name: fit | {"of": "birth"} for name, fit in fits.items()}, replicates=2
    )
    ours, data = done.results.query("replicate == 1"), history(scenario, 1)
    entry = "entry" if "entry" in observe else None
    roles = {"time": "exit", "entry": entry, "of": "birth", "censored": "none"}
    tables = [
        est.cox(ALL, data, event="cause", **roles).table,
        est.fine_gray("z + x", data, strata="edu", **roles).table,
        est.piecewise_exponential("z", data, event="cause", ages=[0, 2, 5], **roles).table,
    ]
    time, cause, late = data["exit"], data["cause"], {"entry": data.get(entry)}
    tests = [
        est.logrank(time, cause == "birth", data["edu"], method="peto", strata=data["z"], **late),
        est.gray_test(time, cause, data["z"], of="birth", censored="none", **late),
    ]
    coef, se, p = (np.hstack([t[column] for t in tables]) for column in ("coef", "se", "p_value"))
    np.testing.assert_allclose(ours["estimate"], [*coef, *(t.statistic for t in tests)], rtol=1e-8)
    np.testing.assert_allclose(ours["p_value"], [*p, *(t.p_value for t in tests)], rtol=1e-6)
    np.testing.assert_allclose(ours["upper"][:-2], coef + stats.norm.ppf(0.975) * se, rtol=1e-8)


def test_a_later_event_is_at_risk_only_in_its_own_state():
    events = {
        "first": {"from": "p0", "to": "p1", "hazard": 0.2, "ratios": {"z": 3}},
        "second": {"from": "p1", "to": "p2", "hazard": 0.3, "ratios": {"z": 0.5}},
        "death": {"hazard": 0.05},
    }
    scenario = study(events=events)
    mothers = history(scenario, 0).query("state == 'p1'")
    roles = {"time": "exit", "entry": "entry", "event": "cause", "censored": "none"}
    summary = fitted(scenario, {"f": {"cox": "z", "of": "second"}}).summary
    assert summary["mean"][0] == pytest.approx(
        est.cox("z", mothers, of="second", **roles).coef["z"]
    )
    assert summary["exact"][0] == pytest.approx(math.log(0.5))


@pytest.mark.parametrize(
    ("fit", "ratios", "remark"),
    [
        ({"cox": ALL}, [2, 1.1, 1 / 1.5, 0.4], None),
        ({"piecewise_exponential": "z + x + factor(edu, ref='low')"}, [2, 1.1, 1.5, 0.6], None),
        ({"cox": "z * I(x / 10)", "strata": "edu"}, [2, 1.1**10, 1], None),
        ({"cox": "z + x + z:exit", "strata": "edu"}, [2, 1.1, 1], None),
        ({"cox": "z"}, [2], "conditional"),
        ({"cox": "z + I(x^2)"}, [np.nan] * 2, "none"),
        ({"cox": "scale(x)"}, [np.nan], "none"),
        ({"fine_gray": "z"}, [np.nan], "subdistribution"),
        ({"fine_gray": "z + x", "true_ratios": {"z": 3}}, [3, np.nan], None),
        ({"fine_gray": "z", "true_ratios": "scenario", "method": "imputation"}, [2], "conditional"),
    ],
)
def test_true_values_are_stated_or_follow_from_the_ratios(fit, ratios, remark):
    done = fitted(study(), {"f": fit | {"of": "birth"}})
    np.testing.assert_allclose(np.exp(done.summary["exact"]), ratios, rtol=1e-9)
    remarks = [note["key"] for note in done.record["remarks"] if "sweep" in note["key"]]
    assert remarks == ([f"sweep_truth.{remark}"] if remark else [])
    assert not done.summary["undefined"].any()


def test_a_hazard_by_group_has_no_true_ratio_unless_a_cell_states_it():
    events = {"birth": {"hazard": {"by": "z", "groups": {0: 0.1, 1: 0.3}}}}
    variants = {"silent": {}, "stated": {"fits.f.true_ratios.z": 3}}
    done = fitted(study(events=events), {"f": {"cox": "z", "of": "birth"}}, variants=variants)
    np.testing.assert_allclose(done.summary["exact"], [np.nan, math.log(3)])


def test_a_fit_that_fails_is_undefined_and_the_first_reason_is_kept():
    fits = {"f": {"cox": "edu", "of": "birth"}, "t": {"logrank": "z", "of": "birth"}}
    done = fitted(study(5), fits, replicates=30)
    failed = done.results[done.results["estimate"].isna()]
    assert 0 < done.summary["undefined"][0] == (failed["measure"] == "f.edu[low]").sum() < 30
    first = done.record["first_failures"]["f"]
    assert first["replicate"] == failed["replicate"].min()
    assert first["reason"]
    for replicate in range(
        30
    ):  # Without the reference level, the others would mean something else.
        if history(study(5), replicate)["edu"].nunique() < 3:
            assert replicate in set(failed["replicate"])


def assert_recovered(summary):
    """With 4,000 replicates the bounds are over four standard errors from 95%."""
    assert not summary["undefined"].any()
    assert summary["coverage"].between(0.935, 0.965).all(), summary[["measure", "coverage"]]
    assert (summary["bias"].abs() < 0.15 * summary["sd"]).all()


@pytest.mark.verify
def test_sweeps_recover_cause_specific_ratios():
    changes = {
        "cohort.size": 1000,
        "covariates": COVARIATES,
        "by": [],
        "events.first_birth.ratios": RATIOS,
        "events.death.ratios": {"z": 0.5},
        "events.death.scale": 8,
        "observe": {"loss": 0.01, "until": 50},
    }
    fits = {
        "births": {"cox": ALL, "of": "first_birth"},
        "deaths": {"cox": "z + x", "of": "death"},
        "rates": {"piecewise_exponential": ALL, "of": "first_birth"},
    }
    summary = fitted(UY1990, fits, replicates=4000, set=changes).summary
    assert_recovered(summary)
    assert 0.035 <= summary.set_index("measure")["power"]["deaths.x"] <= 0.065


@pytest.mark.verify
def test_sweeps_recover_a_subdistribution_ratio():
    """The incidence is 1 - exp(-a r^z (1 - exp(-t))), so its hazards are in the ratio r.

    Where z is 0 nothing competes. Where it is 1 the event's hazard is constant, and the competing
    one makes up the rest. So the cause-specific hazards are far from proportional.
    """
    a, r = 0.4, 2
    birth = {0: {"gompertz": {"a": a, "b": -1}}, 1: a * r}
    death = {0: 0, 1: {"gompertz_makeham": {"a": a * r, "b": -1, "c": 1 - a * r}}}
    hazards = {"birth": birth, "death": death}
    events = {name: {"hazard": {"by": "z", "groups": own}} for name, own in hazards.items()}
    scenario = two_causes(600, events=events, by=["z"], observe={"until": 3, "loss": 0.3})
    exact = sweep({"scenario": scenario, "replicates": 1}).summary.set_index("measure")["exact"]
    for z in (0, 1):
        incidence = 1 - math.exp(-a * r**z * (1 - math.exp(-3)))
        assert exact[f"birth.probability[z={z}]"] == pytest.approx(incidence, abs=1e-5)

    truth = {"of": "birth", "true_ratios": {"z": r}}
    fits = {
        "weights": {"fine_gray": "z", **truth},
        "known": {"fine_gray": "z", "method": "administrative", **truth},
        "cox": {"cox": "z", **truth},
    }
    summary = fitted(scenario, fits, replicates=4000).summary
    assert_recovered(summary[:2])
    assert summary["coverage"][2] < 0.5


@pytest.mark.verify
def test_the_women_needed_agree_with_schoenfelds_formula():
    """It asks for 4 (1.96 + 0.84)^2 / log(ratio)^2 events, and here every woman has one."""
    scenario = two_causes(events={"birth": {"hazard": 0.2, "ratios": {"z": 1.3}}})
    vary = {"events.birth.ratios.z": [1, 1.3], "cohort.size": [300, 600]}
    done = fitted(scenario, {"t": {"logrank": "z", "of": "birth"}}, replicates=3000, vary=vary)
    needed = 4 * (stats.norm.ppf([0.975, 0.8]).sum() / math.log(1.3)) ** 2
    assert done.tables["sample_size"]["women"].item() == pytest.approx(needed, rel=0.1)
    assert done.summary["power"][:2].between(0.035, 0.065).all()


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("observe", [{}, {"round": "years"}])
def test_a_repeating_event_neither_doubles_a_woman_nor_hides_her_death(robust, observe):
    events = {
        "illness": {"hazard": 0.2, "repeats": True, "ratios": {"z": 4}},
        "death": {"hazard": 0.1},
    }
    scenario = two_causes(events=events, observe=observe)
    ours = fitted(scenario, {"cox": {"cox": "z", "of": "death", "robust": robust}}).results
    lives = history(scenario, 0).drop_duplicates("id", keep="last")
    theirs = est.cox(
        "z", lives.assign(event=1, exit=lives["exit"] + 1), time="exit", robust=robust
    ).table
    np.testing.assert_allclose(ours[["estimate", "se"]], theirs[["coef", "se"]], rtol=1e-6)
