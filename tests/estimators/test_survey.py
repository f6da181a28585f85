"""Design-based errors: against R's survey 4.1.1, their definition, and repeated samples."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cohortsim import estimators as est
from cohortsim.errors import CohortsimError
from cohortsim.estimators.cautions import FewClustersWarning, SingleClusterWarning

pytestmark = pytest.mark.filterwarnings(
    "ignore::cohortsim.estimators.cautions.SingleClusterWarning",
    "error::cohortsim.estimators.cautions.FractionalWeightsWarning",
)
FOLDER = Path(__file__).parent / "reference"
R = json.loads((FOLDER / "survey.json").read_text(encoding="utf-8"))
D = pd.read_csv(FOLDER / "survey.csv").assign(event=lambda d: d.cause > 0)
GRID, EDGES = R["grid"], R["edges"]


def survey(d, *, late=True):
    design = {"weights": d.weight, "psu": d.psu, "survey_strata": d.stratum}
    return design | ({"entry": d.entry} if late else {})


def stays_of(d):
    ill = d[d.cause == 1]
    first = d.assign(state="well", to=d.cause.map({1: "ill", 2: "dead"}))
    second = ill.assign(state="ill", to=ill.dies.map({1: "dead"}), entry=ill.time, time=ill.later)
    return pd.concat([first, second], ignore_index=True)


def transitions(d, **options):
    stays = stays_of(d)
    return est.transition_probabilities(
        stays.time, stays.state, stays.to, **survey(stays), **options
    )


def groups(estimator, status, by="group"):
    return est.by_group(estimator, D.time, D[status], group=D[by], **survey(D))


LINEARISED = {
    "survival": lambda: est.kaplan_meier(D.time, D.event, **survey(D)).at(GRID),
    "urban_survival": lambda: groups(est.kaplan_meier, "event", "urban")[1].at(GRID),
    "hazard": lambda: est.nelson_aalen(D.time, D.event, **survey(D)).at(GRID),
    "incidence": lambda: est.cumulative_incidence(D.time, D.cause, **survey(D)).at(GRID, cause=1),
    "restricted_mean": lambda: est.kaplan_meier(D.time, D.event, **survey(D)).restricted_mean(8),
    "years_lost": lambda: groups(est.cumulative_incidence, "cause").pooled.years_lost(8, cause=1),
    "mean_difference": lambda: groups(est.kaplan_meier, "event").restricted_mean_difference(8)[:1],
    "lost_difference": lambda: groups(est.cumulative_incidence, "cause").years_lost_difference(8)[
        :1
    ],
    "ill": lambda: transitions(D).at(GRID, origin="well", state="ill"),
}


@pytest.mark.parametrize("name", LINEARISED)
def test_curves_and_areas_agree_with_r(name):
    ours = LINEARISED[name]()
    for column, values in R["linearised"][name].items():
        assert_allclose(ours[column], np.ravel(values), rtol=1e-6)


@pytest.mark.parametrize("given", ["both", "psu", "strata"])
def test_rates_agree_with_svyratio(given):
    design = {
        "both": {"psu": D.psu, "survey_strata": D.stratum},
        "psu": {"psu": 100 * D.stratum + D.psu},
        "strata": {"survey_strata": D.stratum, "weight_type": "sampling"},
    }[given]
    fit = est.occurrence_exposure(
        D.time, D.event, ages=EDGES, entry=D.entry, weights=D.weight, **design
    )
    assert_allclose([fit.table.rate, fit.se], R["rates"][given], rtol=1e-9)


def test_life_expectancy_without_censoring_agrees_with_svymean():
    for ages in (None, [*EDGES, np.inf]):
        table = est.life_table(D.time, np.ones(len(D)), ages=ages, **survey(D, late=False)).table
        assert_allclose([table.ex[0], table.ex_se[0]], R["mean_time"], rtol=1e-9)


def test_survival_is_close_to_svykm_which_takes_exp_of_the_cumulative_hazard():
    hazard = est.nelson_aalen(D.exact, D.event, **survey(D, late=False)).at(GRID)
    assert_allclose(np.exp(-hazard.estimate), R["svykm"]["estimate"], rtol=1e-9)
    assert_allclose(np.exp(-hazard.estimate) * hazard.se, R["svykm"]["se"], rtol=1e-9)
    curve = est.kaplan_meier(D.exact, D.event, **survey(D, late=False)).at(GRID)
    assert_allclose(curve.se, R["svykm"]["se"], rtol=0.02)


@pytest.mark.parametrize("by", ["urban", "group"])
def test_logrank_agrees_with_svylogrank(by):
    test = est.logrank(D.exact, D.event, D[by], **survey(D, late=False))
    assert_allclose(test.statistic, R["logrank"][by], rtol=1e-9)


def test_degrees_of_freedom_agree_with_degf():
    design = est.SurveyDesign.of(D.psu, D.stratum)
    assert design.degrees_of_freedom == R["degf"]
    assert design.subset(D.urban == 1).degrees_of_freedom == R["urban_degf"]


def pair(table, estimate="estimate", se="se"):
    return table[estimate].to_numpy(), table[se].to_numpy()


def life(d, name, ages):
    return pair(est.life_table(d.time, d.event, ages=ages, **survey(d)).table, name, f"{name}_se")


def scores(d):
    test = est.logrank(d.time, d.event, d.group, strata=d.id % 2, **survey(d))
    return test.table.score.to_numpy(), np.sqrt(np.diag(test.covariance))


def rates(d):
    fit = est.occurrence_exposure(d.time, d.event, ages=[1, 2.2, 5, np.inf], **survey(d))
    return fit.table.rate.to_numpy(), fit.se


def rounded_survival(d):
    options = survey(d) | {"entry": np.floor(d.entry), "rounded": "years"}
    return pair(est.kaplan_meier(np.floor(d.time), d.event, **options).at(GRID))


DERIVED = {
    "qx": lambda d: life(d, "qx", [1, 2, 5, 9]),
    "ex": lambda d: life(d, "ex", [1, 2, 5, 9]),
    "open ex": lambda d: life(d, "ex", [*EDGES, np.inf]),
    "rates": rates,
    "scores": scores,
    "rounded": rounded_survival,
    "decrements": lambda d: pair(
        est.multiple_decrement_table(d.time, d.cause, ages=[1, 2, 5, 9], **survey(d)).table
    ),
    "actuarial": lambda d: pair(
        est.actuarial_table(d.time, d.event, ages=EDGES, **survey(d)).table
    ),
    "hazards": lambda d: pair(est.cause_specific_hazards(d.time, d.cause, **survey(d)).table),
    "transitions": lambda d: pair(transitions(d, start=2).table),
    "truncated": lambda d: pair(
        est.right_truncated(d.time, d.time + 20 * d.cause, **survey(d, late=False)).table
    ),
}


@pytest.mark.filterwarnings("ignore::cohortsim.estimators.cautions.FewClustersWarning")
@pytest.mark.parametrize("name", DERIVED)
def test_errors_that_r_lacks_follow_from_nudging_each_clusters_weight(name):
    d = D[D.stratum.isin([3, 4, 5, 7])]
    estimate, se = DERIVED[name](d)
    variance = 0
    for _, stratum in d.groupby("stratum"):
        slopes = []
        for _, cluster in stratum.groupby("psu"):
            nudged = d.assign(weight=d.weight * (1 + 1e-6 * d.id.isin(cluster.id)))
            slopes.append((DERIVED[name](nudged)[0] - estimate) / 1e-6)
        variance += len(slopes) * np.var(slopes, axis=0, ddof=1) if slopes[1:] else slopes[0] ** 2
    assert np.max(se) > 0.01
    assert_allclose(se, np.sqrt(variance), rtol=1e-4, atol=1e-7, equal_nan=False)


def test_the_bootstrap_of_clusters_has_the_linearised_error():
    linear = est.kaplan_meier(D.time, D.cause == 1, **survey(D)).at(GRID).se
    net = est.net_survival(D.time, D.cause, resamples=2000, seed=1, **survey(D))
    assert_allclose(net.at(GRID).se, linear, rtol=0.08)


@pytest.mark.filterwarnings("ignore::cohortsim.estimators.cautions.FewClustersWarning")
def test_a_resample_that_misses_a_whole_domain_is_drawn_again():
    design = est.SurveyDesign.of(psu=[1, 1, 2, 3]).subset([0, 1])
    net = est.net_survival([1, 2], [1, 0], given=[0, 0], psu=design, resamples=30, seed=1)
    assert_allclose(net.at(1)[["lower", "upper"]], 0.5)


def test_cutting_rows_in_two_changes_nothing_if_a_design_ties_them_together():
    design = est.SurveyDesign.of(D.psu, D.stratum)
    rows = np.tile(np.arange(len(D)), 2)
    middle = (D.entry + D.time) / 2
    halves = est.cumulative_incidence(
        np.append(middle, D.time),
        np.append(0 * D.cause, D.cause),
        entry=np.append(D.entry, middle),
        weights=D.weight[rows],
        psu=design.subset(rows),
    )
    assert_allclose(halves.at(GRID, cause=1), LINEARISED["incidence"]())


def test_rows_of_no_weight_keep_their_clusters_as_a_domain_does():
    fit = est.kaplan_meier(D.time, D.event, **survey(D.assign(weight=D.weight * D.urban)))
    assert_allclose(fit.at(GRID).se, R["linearised"]["urban_survival"]["se"], rtol=1e-6)
    assert fit.variance == "design"
    assert f"{R['urban_degf']} degrees of freedom" in repr(fit)


def test_running_sums_stay_accurate_to_the_end_of_a_long_curve():
    draw = np.random.default_rng(1)
    time, psu = draw.exponential(size=100_000), draw.integers(300, size=100_000)
    weights = draw.lognormal(14, 1, len(time))
    design = est.SurveyDesign.of(psu, psu % 2)
    curve = est.kaplan_meier(time, time > 0, weights=weights, psu=design)
    for when in np.sort(time)[[3, 50_000, -30, -3]]:
        share = np.average(time > when, weights=weights)
        variance = design.variance(weights * ((time > when) - share) / weights.sum())
        assert_allclose(curve.at(when).se ** 2, variance, rtol=1e-6)


def test_a_stratum_of_one_cluster_is_named():
    with pytest.warns(SingleClusterWarning, match=r"single cluster: 1 \(7\)"):
        est.kaplan_meier(D.time, D.event, **survey(D))


def test_few_clusters_draw_a_warning_and_too_few_leave_no_test():
    with pytest.warns(FewClustersWarning, match="only 7 cluster"):
        est.kaplan_meier(D.time, D.event, psu=D.stratum)
    with pytest.warns(FewClustersWarning) as caught:
        test = est.logrank(D.time, D.event, D.group, psu=D.stratum % 3)
    assert "no test" in str(caught[-1].message)
    assert np.isnan([test.statistic, test.p_value]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"psu": [1, 2]}, "psu has 2 values where 3"),
        ({"psu": [1, None, 2]}, "psu is missing in row 2"),
        ({"psu": [1, 2, 3], "survey_strata": [1, 1]}, "survey_strata has 2 values"),
        ({"psu": [5, 5, 5]}, "one cluster"),
        ({"psu": est.SurveyDesign.of([1, 2, 3]), "survey_strata": [1, 1, 1]}, "has its strata"),
        ({"survey_strata": [1, 1, 1], "weights": [2, 1, 1]}, "weight_type='sampling'"),
    ],
)
def test_a_bad_design_is_refused(options, message):
    with pytest.raises(CohortsimError, match=message):
        est.kaplan_meier([1, 2, 3], [1, 0, 1], **options)


def test_what_has_no_design_based_form_is_refused():
    with pytest.raises(CohortsimError, match="fine_gray"):
        est.gray_test(D.time, D.cause, D.group, psu=D.id)
    with pytest.raises(CohortsimError, match="need variance='robust'"):
        est.cumulative_incidence(D.time, D.cause, variance="aalen", psu=D.id)


def cluster_sample(draw):
    """Ten strata of 15 clusters, whose gamma frailties act on two causes and on the weights."""
    psu = np.repeat(np.arange(150), 12)
    frailty = draw.gamma(3, 1 / 3, 150)[psu]
    life = draw.exponential(1 / (0.2 * frailty))
    cause = np.where(draw.random(len(psu)) < 0.7, 1, 2)
    seen = draw.uniform(2, 20, len(psu))
    columns = {"time": np.minimum(life, seen), "cause": cause * (life < seen), "psu": psu}
    weight = draw.uniform(0.5, 2, 150)[psu] * draw.uniform(0.8, 1.2, len(psu))
    return pd.DataFrame(columns).assign(stratum=psu % 10, weight=weight, group=psu // 10 % 2)


@pytest.mark.verify
def test_intervals_cover_in_cluster_samples():
    def survival(t):
        return (1 + t / 15) ** -3

    def years(t):
        return 7.5 * (1 - (1 + t / 15) ** -2)

    def covers(table, truth, names=("lower", "upper")):
        return table[names[0]].iloc[0] <= truth <= table[names[1]].iloc[0]

    draw, hits = np.random.default_rng(2024), []
    for _ in range(1500):
        d = cluster_sample(draw)
        event = d.cause > 0
        design = {"weights": d.weight, "psu": est.SurveyDesign.of(d.psu, d.stratum)}
        fits = est.by_group(est.cumulative_incidence, d.time, d.cause, group=d.group, **design)
        crude, curve = fits.pooled, fits.pooled.survival
        moves = est.transition_probabilities(d.time, ["a"] * len(d), d.cause, censored=0, **design)
        table = est.life_table(d.time, event, ages=[0, 2, 5, 10], **design).table
        actuarial = est.actuarial_table(d.time, event, ages=np.arange(6), **design)
        rate = est.occurrence_exposure(d.time, event, ages=[0, 2], **design).table
        hazard = est.nelson_aalen(d.time, event, **design)
        hit = {
            "survival": covers(curve.at(5), survival(5)),
            "median": covers(curve.quantiles(0.5), 15 * (2 ** (1 / 3) - 1)),
            "restricted mean": covers(curve.restricted_mean(10), years(10)),
            "hazard": covers(hazard.at(5), -np.log(survival(5))),
            "incidence": covers(crude.at(5, cause=1), 0.7 * (1 - survival(5))),
            "years lost": covers(crude.years_lost(10, cause=1), 0.7 * (10 - years(10))),
            "difference": covers(fits.restricted_mean_difference(10), 0),
            "transition": covers(moves.at(5, state=2), 0.3 * (1 - survival(5))),
            "rate": covers(rate, (1 - survival(2)) / years(2)),
            "qx": covers(table, 1 - survival(2), ("qx_lower", "qx_upper")),
            "ex": covers(table, years(10), ("ex_lower", "ex_upper")),
            "actuarial": covers(actuarial.at(5), survival(5)),
            "log-rank": est.logrank(d.time, event, d.group, **design).p_value > 0.05,
            "no design": covers(est.kaplan_meier(d.time, event).at(5), survival(5)),
        }
        hits.append(hit)
    coverage = pd.DataFrame(hits).mean()
    print(coverage)
    assert coverage.pop("no design") < 0.9
    assert coverage.between(0.93, 0.97).all(), coverage
