"""Properties that hold on any data, with ties, delayed entry and weights."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from cohortsim import estimators as est

pytestmark = pytest.mark.filterwarnings("ignore::cohortsim.errors.CohortsimWarning")
GRID, EDGES, CAUSES = np.arange(-1, 13) / 2, [0, 1, 2.5, 4, 7], {"causes": [1, 2, 3]}
ROW = st.tuples(st.integers(0, 4), st.integers(1, 6), st.integers(0, 3), st.integers(1, 3))
examples = settings(max_examples=25, deadline=None)


@st.composite
def cohorts(draw):
    start, stay, cause, count = np.array(draw(st.lists(ROW, min_size=2, max_size=20))).T
    data = pd.DataFrame({"cause": cause, "count": count, "group": np.arange(len(cause)) % 2})
    if draw(st.booleans()):
        return data.assign(entry=start / 2, time=(start + stay) / 2)
    return data.assign(time=(stay - 1) / 2)


def everything(d, **options):
    """The numbers of each estimator, in one vector."""
    weights = dict(options)
    options["entry"], event = d.get("entry"), d.cause > 0
    with_causes, net = options | CAUSES, {"resamples": 0}
    parts = [
        est.kaplan_meier(d.time, event, **options).table,
        est.nelson_aalen(d.time, event, **options).table,
        est.cumulative_incidence(d.time, d.cause, **with_causes).table,
        est.cumulative_incidence(d.time, d.cause, variance="aalen", **with_causes).table,
        est.subdistribution_hazard(d.time, d.cause, **with_causes).table,
        est.multiple_decrement_table(d.time, d.cause, ages=EDGES, **with_causes).table,
        est.life_table(d.time, event, ages=EDGES, **options).table,
        est.right_truncated(d.time, d.time + d.cause, **weights).table,
        est.net_survival(d.time, d.cause, given=d.group, **net, **with_causes).table,
        est.copula_graphic(d.time, d.cause, tau=0.5, **net, **with_causes).table,
        est.logrank(d.time, event, d.group, method="peto", **options).statistic,
    ]
    if "entry" not in d:
        parts.append(est.gray_test(d.time, d.cause, d.group, **with_causes).statistic)
    return np.concatenate([np.asarray(part, dtype=float).ravel() for part in parts])


@examples
@given(cohorts())
def test_survival_and_incidences_add_up_to_one(d):
    options = {"entry": d.get("entry"), "weights": d["count"]}
    survival = est.kaplan_meier(d.time, d.cause > 0, **options).at(GRID).estimate
    fit = est.cumulative_incidence(d.time, d.cause, **options, **CAUSES)
    assert_allclose(survival + sum(fit.at(GRID, cause=k).estimate for k in fit.causes), 1)
    table = est.multiple_decrement_table(d.time, d.cause, ages=EDGES, **options, **CAUSES)
    total = sum(table.at(GRID, cause=k).estimate for k in (None, 1, 2, 3))
    assert_allclose(total, np.where(table.at(GRID).estimate.isna(), np.nan, 1))


@examples
@given(cohorts())
def test_one_minus_kaplan_meier_is_never_below_the_incidence(d):
    options = {"entry": d.get("entry"), "weights": d["count"]}
    net = 1 - est.kaplan_meier(d.time, d.cause == 1, **options).at(GRID).estimate
    crude = est.cumulative_incidence(d.time, d.cause, **options, **CAUSES).at(GRID, cause=1)
    assert (net >= crude.estimate - 1e-12).all()


@examples
@given(cohorts(), st.integers(0, 1000))
def test_row_order_does_not_matter(d, seed):
    assert_allclose(everything(d.sample(frac=1, random_state=seed)), everything(d), atol=1e-7)


@examples
@given(cohorts())
def test_competing_risks_are_a_multi_state_model(d):
    options = {"entry": d.get("entry"), "weights": d["count"]}
    fit = est.transition_probabilities(
        d.time, np.full(len(d), 9), d.cause, censored=0, states=[9, 1, 2, 3], **options
    )
    crude = est.cumulative_incidence(d.time, d.cause, **options, **CAUSES).at(GRID, cause=2)
    columns = ["estimate", "se"]
    assert_allclose(fit.at(GRID, state=2)[columns], crude[columns], atol=1e-7)
    assert_allclose(fit.matrix(3).sum(axis=1), 1)


@examples
@given(cohorts(), st.sampled_from(["clayton", "frank", "gumbel"]), st.floats(-0.99, 0.99))
def test_copula_curves_are_inside_petersons_bounds_and_classic_at_zero(d, copula, tau):
    tau = abs(tau) if copula == "gumbel" else tau
    options = {"entry": d.get("entry"), "resamples": 0, **CAUSES}
    fit = est.copula_graphic(d.time, d.cause, copula=copula, tau=[0, tau], **options)
    bounds = fit.bounds(GRID)
    assert fit.at(GRID, tau=tau).estimate.between(bounds.lower - 1e-9, bounds.upper + 1e-9).all()
    classic = est.kaplan_meier(d.time, d.cause == 1, entry=d.get("entry")).at(GRID).estimate
    alive = bounds.lower > 0  # Once all are gone, late entrants cannot move this estimator.
    assert_allclose(fit.at(GRID, tau=0).estimate[alive], classic[alive], atol=1e-12)
