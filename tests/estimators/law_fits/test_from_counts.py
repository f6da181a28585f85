import math
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import cohortsim as cs
from cohortsim import estimators as est
from cohortsim import hazards
from cohortsim.estimators.law_fits.law_fit import BoundaryWarning, NotConvergedWarning
from tests.estimators.law_fits.samples import TRUTHS


def life_table(law, edges, radix=1e5):
    """The deaths and the years lived of a cohort that follows the law exactly."""
    years = [integrate.quad(law.S, *ends)[0] for ends in pairwise(edges)]
    return -radix * np.diff(law.S(edges)), radix * np.array(years)


@pytest.mark.parametrize("name", TRUTHS)
def test_a_laws_own_life_table_gives_it_back_from_wide_and_open_intervals(name):
    law, first, last = TRUTHS[name]
    edges = [first, first + 1, *range(first + 5, last + 1, 5)]
    if name != "coale_mcneil":
        edges.append(math.inf)
    fit = est.fit_law(name, edges, *life_table(law, edges))
    assert fit.parameters == pytest.approx(law.parameters, rel=1e-6)
    assert fit.deviance == pytest.approx(0, abs=1e-6)
    assert fit.converged and not fit.cautions


def test_a_constant_rate_by_hand():
    fit = est.fit_law("exponential", [0, 1, 2], [3, 5, 0], [100, 60, 40])
    [row] = fit.table.to_dict("records")
    assert (row["estimate"], row["se"]) == pytest.approx((0.04, 0.04 / math.sqrt(8)))
    assert row["upper"] == pytest.approx(0.04 * math.exp(1.959964 / math.sqrt(8)))
    assert fit.log_likelihood == pytest.approx(stats.poisson.logpmf([3, 5, 0], [4, 2.4, 1.6]).sum())
    assert fit.aic == pytest.approx(2 - 2 * fit.log_likelihood)


def test_ages_may_be_starts_edges_or_have_widths():
    events, exposure = [10, 0, 30, 70], [1000, 0, 900, 800]
    wanted = est.fit_law("gompertz", [50, 55, 60, 65, 70], events, exposure).parameters
    assert est.fit_law("Gompertz", [50, 55, 60, 65], events, exposure).parameters == wanted
    split = est.fit_law(
        "gompertz", [65, 50, 60, 65], [30, 10, 30, 40], [500, 1000, 900, 300], widths=5
    )
    assert split.parameters == pytest.approx(wanted, rel=1e-7)


def test_a_negative_makeham_term_is_a_boundary():
    edges = np.arange(50, 96, 5)
    deaths, years = life_table(hazards.Gompertz(a=5e-5, b=0.09), edges)
    for events in (deaths, deaths - 0.001 * years):
        with pytest.warns(BoundaryWarning, match="c is 0"):
            fit = est.fit_law("gompertz_makeham", edges, events, years)
        plain = est.fit_law("gompertz", edges, events, years)
        assert fit.converged and fit.parameters["c"] == 0
        assert_allclose(fit.table.iloc[:2, 1:], plain.table.iloc[:, 1:], rtol=1e-5)
        assert math.isnan(fit.se["c"])


@pytest.mark.parametrize(
    ("law", "events", "unsettled"),
    [("gompertz", [0, 0, 0, 0, 9], "a, b"), ("kannisto", [150, 160, 170, 180, 190], "a")],
)
def test_a_fit_that_runs_off_says_so(law, events, unsettled):
    with pytest.warns(NotConvergedWarning, match=f"do not settle {unsettled}"):
        fit = est.fit_law(law, range(5), events, [100] * 5)
    assert not fit.converged and math.isnan(fit.se["a"])
    assert "no convergió" in fit.to_text(lang="es")


def test_silers_infancy_cannot_be_told_from_the_deaths_of_adults():
    edges = np.arange(40, 96, 5)
    truth = hazards.GompertzMakeham(a=5e-5, b=0.09, c=0.002)
    with pytest.warns(cs.CohortsimWarning):
        fit = est.fit_law("siler", edges, *life_table(truth, edges))
    assert not fit.converged and math.isnan(fit.se["b1"])
    assert fit.parameters["b3"] == pytest.approx(0.09, rel=1e-4)


def test_the_scenario_of_a_fit_has_its_law(tmp_path):
    law, first, last = TRUTHS["coale_mcneil"]
    edges = np.arange(first, last + 1)
    fit = est.fit_law("Coale-McNeil", edges, *life_table(law, edges))
    model = cs.load_scenario(fit.write_scenario(tmp_path / "fit.yaml", event="marriage"))
    right = 1 - law.S(last) / law.S(first)
    assert cs.expected(model)["marriage.probability"] == pytest.approx(right, abs=1e-6)
    with pytest.raises(cs.CohortsimError, match="exists"):
        fit.write_scenario(tmp_path / "fit.yaml")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("gompretz", [0, 1], [1, 1], [9, 9]), "Did you mean 'gompertz'"),
        (("gompertz", [0, 1], [0, 0], [9, 9]), "no events"),
        (("gompertz", [0, 1], [1, 1], [9, 0]), "exposure is zero in row 2"),
        (("gompertz", [0, 1], [1, -1], [9, 9]), "events is negative"),
        (("gompertz", [1, 0], [1, 1], [9, 9]), "does not rise"),
        (("gompertz", [0, 1, 2, 3], [1, 1], [9, 9]), "4 ages and 2 counts"),
        (("siler", [0, 1], [1, 1], [9, 9]), "5 parameters"),
        (("coale_mcneil", [10, 20, 30, math.inf], [1, 5, 1], [9, 9, 9]), "open interval"),
    ],
)
def test_bad_counts_are_refused(arguments, message):
    with pytest.raises(cs.CohortsimError, match=message):
        est.fit_law(*arguments)
