"""Years by state, counts and birth orders, against known answers and plain arithmetic."""

import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

import cohortsim as cs
from tests.models import scenario

pytestmark = pytest.mark.filterwarnings("ignore::cohortsim.CohortsimWarning")


def gompertz(a, b):
    return {"gompertz": {"a": a, "b": b}}


def healthy_life(size, **keys):
    events = {
        "onset": {"from": "healthy", "to": "ill", "hazard": gompertz(0.0005, 0.065)},
        "recovery": {"from": "ill", "to": "healthy", "hazard": gompertz(1.5, -0.03)},
        "death": {"hazard": gompertz(0.00002, 0.095), "in_state": {"ill": {"scale": 3}}},
    }
    return scenario(events, size, cohort={"start_age": 50, "state": "healthy"}, **keys)


def spaced_births(size, **observe):
    later = {
        "hazard": {"ages": [15, 35, 40], "rates": [1, 0.6, 0.15], "end": 45},
        "duration": {"years": [0, 0.75, 2, 5], "rates": [0, 0.12, 0.25, 0.08]},
    }
    first = {"ages": [15, 20, 30, 40], "rates": [0.04, 0.09, 0.08, 0.01], "end": 45}
    events = {
        "first": {"from": "p0", "to": "p1", "hazard": first},
        "second": {"from": "p1", "to": "p2", **later},
        "third": {"from": "p2", "to": "p3", "scale": 0.4, **later},
        "higher": {"from": "p3", "repeats": True, "scale": 0.3, **later},
    }
    totals = {"children": list(events)}
    return scenario(events, size, totals=totals, observe={"until": 45, **observe})


def assert_near_exact(table):
    """Within four errors, which one figure in 16,000 is not."""
    table = table.dropna(subset=["se", "exact"]).query("se > 0")
    assert len(table) > 3
    assert ((table["estimate"] - table["exact"]).abs() < 4 * table["se"]).all(), table


@pytest.mark.parametrize("observe", [{}, {"loss": 0.02, "entry": [50, 55]}])
def test_healthy_life_expectancy(observe):
    summary = cs.run(healthy_life(100_000, observe=observe), engine="compiled").summary
    summary = summary.set_index("measure")
    known = {
        "life_expectancy": 30.90562,
        "healthy.years": 26.56929,
        "ill.years": 4.336328,
        "onset.mean_count": 1.231599,
    }
    assert_allclose(summary["exact"][list(known)], list(known.values()), rtol=2e-6)
    assert summary["se"][list(known)].notna().all()
    assert_near_exact(summary)
    years = summary["estimate"]
    assert years["healthy.years"] + years["ill.years"] == approx(years["life_expectancy"])


@pytest.mark.parametrize("observe", [{}, {"loss": 0.02}])
def test_spaced_births(observe):
    run = cs.run(spaced_births(50_000, **observe), engine="compiled")
    summary = run.summary.set_index("measure")
    exact = summary["exact"][["children.mean_count", "children.mean_age_all"]]
    assert_allclose(exact, [1.806824, 27.4555], rtol=1e-5)
    orders = run.tables["orders"].query("event == 'children' and order <= 4")
    progression = orders.query("measure == 'progression'").set_index("order")["exact"]
    assert_allclose(progression[[2, 3]], [0.7413739, 0.3785273], rtol=1e-5)
    assert_near_exact(summary)
    assert_near_exact(orders)


def test_a_poisson_process_has_gamma_ages_and_exponential_intervals():
    births = {"repeats": True, "hazard": {"ages": [15], "rates": [0.2], "end": 45}}
    run = cs.run(scenario({"birth": births}, 5000, observe={"until": 45}), engine="compiled")
    exact = run.summary.set_index("measure")["exact"]
    assert exact["birth.mean_age_all"] == approx(30)
    assert exact["birth.mean_age"] == approx(19.93, abs=0.005)
    orders = run.tables["orders"].pivot(index="order", columns="measure", values="exact").loc[:5]
    reached = stats.poisson.sf(orders.index - 1, 6)
    assert_allclose(orders["probability"], reached, rtol=1e-9)
    assert_allclose(orders["median_age"], 15 + stats.gamma.median(orders.index, scale=5), atol=1e-3)
    assert_allclose(orders["median_interval"].iloc[1:], math.log(2) / 0.2, atol=1e-3)
    assert_near_exact(run.tables["orders"].query("order <= 8"))


def test_whole_histories_give_plain_means():
    model = healthy_life(300)
    episodes = cs.simulate(model).episodes
    summary = cs.run(model).summary.set_index("measure")
    ill = (episodes["exit"] - episodes["entry"]).where(episodes["state"] == "ill", 0)
    years = ill.groupby(episodes["id"]).sum()
    interval = stats.ttest_1samp(years, 0).confidence_interval()
    assert_allclose(summary.loc["ill.years"].iloc[:4], [years.mean(), years.sem(), *interval])
    onsets = episodes[episodes["event"] == "onset"]
    assert summary["estimate"]["onset.mean_age_all"] == approx(onsets["exit"].mean())


def test_sullivans_method_agrees_with_plain_means_on_whole_histories():
    episodes = cs.simulate(healthy_life(300)).episodes
    plain = cs.estimate(episodes)
    weighted = cs.estimate(episodes.assign(n=1), weights="n", weight_type="frequency")
    for name in ("summary", "orders"):
        pd.testing.assert_frame_equal(weighted.tables[name], plain.tables[name], atol=1e-8)


@pytest.mark.verify
def test_errors_under_loss_are_the_jackknifes():
    """Each woman's influence is the change in an estimate as her weight is nudged."""
    model = healthy_life(15, observe={"loss": 0.02, "until": 85})
    episodes = cs.simulate(model).episodes.drop(columns="censoring_age")

    def figures(nudged=None):
        weights = 0.5 + episodes["id"] % 3
        weights = weights * np.where(episodes["id"] == nudged, 1 + 1e-6, 1)
        study = cs.estimate(episodes.assign(w=weights), weights="w")
        rows = ["restricted_life_expectancy", "ill.years", "onset.mean_count", "onset.mean_age_all"]
        second = study.tables["orders"].query("event == 'onset' and order == 2").iloc[:2]
        return pd.concat([study.summary.set_index("measure").loc[rows], second])

    found = figures()
    influences = [(figures(id_)["estimate"] - found["estimate"]) / 1e-6 for id_ in range(15)]
    assert_allclose(found["se"], np.linalg.norm(influences, axis=0), rtol=1e-4)


def test_orders_by_hand():
    births = {"b1": [20.1, 22.3, 25.2, None], "b2": [22.1, 22.3, None, None], "interview": 40.5}
    study = cs.estimate(pd.DataFrame(births), event={"birth": ["b1", "b2"]})
    orders = study.tables["orders"].set_index(["order", "measure"])
    assert_allclose(orders["estimate"][:, "probability"], [3 / 4, 2 / 4])
    assert_allclose(orders["estimate"][:, "progression"], [3 / 4, 2 / 3])
    assert orders["se"][2, "progression"] == approx(math.sqrt(2 / 9 / 3))
    assert orders["estimate"][2, "median_interval"] == approx(2)  # Of 0, 2, and 15.3 still open.
    summary = study.summary.set_index("measure")["estimate"]
    assert summary["birth.mean_count"] == approx(5 / 4)
    assert summary["birth.mean_age_all"] == approx((20.1 + 22.1 + 22.3 + 22.3 + 25.2) / 5)
