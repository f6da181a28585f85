import numpy as np
import pytest

from cohortsim.errors import CohortsimError
from cohortsim.estimators.cautions import FewClustersWarning, SingleClusterWarning
from cohortsim.estimators.regression import cox, fine_gray, piecewise_exponential
from cohortsim.estimators.survey import SurveyDesign
from tests.estimators.regression.frozen import (
    FORMULA,
    PROFILES,
    SURVEY,
    WOMEN,
    assert_close,
    assert_estimates,
    assert_same_fit,
    frozen,
    influences,
)

pytestmark = pytest.mark.filterwarnings(
    "ignore::cohortsim.estimators.cautions.SingleClusterWarning"
)

R = frozen("survey")
DESIGN = {"psu": "psu", "survey_strata": "stratum", "weights": "weight"}
FITS = pytest.mark.parametrize("fit", [cox, fine_gray, piecewise_exponential])


def design_of(women):
    return SurveyDesign.of(women["psu"], women["stratum"])


@pytest.mark.parametrize(
    ("name", "formula", "options"),
    [
        ("plain", FORMULA, {}),
        ("breslow", FORMULA, {"ties": "breslow"}),
        ("entry", "x + education", {"entry": "entry", "strata": "urban"}),
        ("strata_only", FORMULA, {"psu": None}),
        ("psu_only", FORMULA, {"survey_strata": None}),
    ],
)
@pytest.mark.filterwarnings("ignore::cohortsim.estimators.cautions.FewClustersWarning")
def test_cox_equals_svycoxph(name, formula, options):
    fit = cox(formula, SURVEY, of=1, **DESIGN | options)
    assert_estimates(fit, R["cox"][name])
    assert list(fit.tests["test"]) == ["wald", "robust_score"]


def test_rows_left_out_are_a_domain_of_the_whole_survey():
    inside = SURVEY["x"] > 0.6
    ready = design_of(SURVEY).subset(inside)
    given = cox(FORMULA, SURVEY[inside], of=1, weights="weight", psu=ready)
    assert_estimates(given, R["cox"]["domain"])
    weightless = SURVEY.assign(weight=SURVEY["weight"] * inside)
    assert_same_fit(cox(FORMULA, weightless, of=1, **DESIGN), given)
    with pytest.warns(UserWarning, match="missing values"):
        gaps = SURVEY.assign(x=SURVEY["x"].where(inside))
        assert_same_fit(cox(FORMULA, gaps, of=1, missing="drop", **DESIGN), given)


def test_rates_and_ratios_equal_svyglm():
    fit = piecewise_exponential(
        FORMULA, SURVEY, of=1, entry="entry", ages=[0, 2, 5, 10, np.inf], **DESIGN
    )
    coef, variance = np.array(R["poisson"]["coef"]), np.array(R["poisson"]["var"])
    assert_estimates(fit, {"coef": coef[4:], "var": variance[4:, 4:]})
    assert_close(fit.term_tests.iloc[-1][list(R["education"])], list(R["education"].values()))
    upper = coef[:4] + 1.959963985 * np.sqrt(np.diag(variance)[:4])
    assert_close(np.log(fit.baseline["upper"]), upper)

    x = np.array([1, 1, 1, 0])
    hazards = np.array([2, 3, 1, 0]) * np.exp(coef[:4] + x @ coef[4:])
    slope = np.append(hazards, hazards.sum() * x)
    survival = np.exp(-hazards.sum())
    ours = fit.predict_survival(PROFILES[1:], 6).iloc[0]
    assert_close(ours[["estimate", "se"]], [survival, survival * np.sqrt(slope @ variance @ slope)])


def test_fine_gray_with_known_censoring_times_equals_svycoxph():
    fit = fine_gray(FORMULA, SURVEY, censoring_time="limit", **DESIGN)
    assert_estimates(fit, R["administrative"])


def test_fine_gray_with_estimated_weights_is_linearised_exactly():
    women = SURVEY.query("stratum <= 3")
    options = {"entry": "entry", "weights": "weight", "weight_type": "sampling"}
    design = design_of(women)
    totals = influences(lambda rows: fine_gray("x", rows, **options).coef, women, design.psu)
    fit = fine_gray("x", women, psu=design, **options)
    assert_close(fit.se**2, (design.deviations(totals) ** 2).sum())


def test_the_trend_test_is_the_score_test_of_a_term_in_time():
    # Each is a design-based test of the same term, so they agree to first order.
    trend = cox("x", SURVEY, of=1, **DESIGN).proportional_hazards(transform="identity")
    wald = cox("x + x:time", SURVEY, of=1, **DESIGN).term_tests
    assert abs(trend["statistic"][0] ** 0.5 - wald["statistic"][1] ** 0.5) < 0.15
    scaled = cox("x", SURVEY.assign(weight=SURVEY["weight"] / 777), of=1, **DESIGN)
    assert_close(scaled.proportional_hazards(transform="identity")["statistic"], trend["statistic"])


@FITS
def test_names_arrays_and_a_ready_design_are_alike(fit):
    with pytest.warns(SingleClusterWarning):
        named = fit("x", SURVEY, **DESIGN)
    arrays = {"psu": SURVEY["psu"].to_numpy(), "survey_strata": list(SURVEY["stratum"])}
    assert_same_fit(fit("x", SURVEY, weights="weight", **arrays), named)
    assert_same_fit(fit("x", SURVEY, weights="weight", psu=design_of(SURVEY)), named)
    assert_same_fit(fit("x", SURVEY.assign(id=SURVEY.index), cluster="id", **DESIGN), named)
    assert named.variance == "design"
    assert "37 PSUs, 30 degrees" in str(named) and "37 UPM" in named.to_text(lang="es")


def test_the_bootstrap_resamples_psus():
    """100 resamples give an error to 7%, so a margin of 30% fails about once in 30,000."""
    ours = fine_gray("1", SURVEY, **DESIGN).predict_incidence({"x": 0}, 9, resamples=100)
    linearised = cox("1", SURVEY, **DESIGN).predict_incidence({"x": 0}, 9)
    assert_close(ours["se"][0], linearised["se"][0], 0.3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"psu": "pus"}, "Did you mean 'psu'"),
        ({"psu": [1, 2, 3]}, "3 values where 400"),
        ({"psu": np.ones(400)}, "one cluster"),
        ({"psu": "psu", "cluster": "education"}, "several PSUs"),
        ({**DESIGN, "psu": None, "weight_type": "frequency"}, "cannot be a count"),
    ],
)
def test_bad_designs_are_refused(options, message):
    with pytest.raises(CohortsimError, match=message):
        cox("x", SURVEY, **options)


@FITS
@pytest.mark.parametrize("role", ["cluster", "psu"])
@pytest.mark.parametrize("count", [2, 3, 4])
def test_too_few_clusters_give_a_warning_and_no_test(fit, role, count):
    women = WOMEN.assign(year=1950 + WOMEN["family"], group=WOMEN.index % count)
    with pytest.warns(FewClustersWarning) as caught:
        result = fit("x + year * urban", women, of=1, **{role: "group"})
    assert len(caught) == 2
    tests = result.tests.set_index("test")["statistic"]
    assert tests.filter(["wald", "robust_score"]).isna().all()
    assert result.term_tests["statistic"].notna().all()


@pytest.mark.filterwarnings("error")
def test_enough_clusters_give_no_warning():
    assert cox("x", WOMEN, cluster="family").tests["statistic"].notna().all()
