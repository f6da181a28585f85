import io
import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure

from cohortsim.estimators.regression import cox, fine_gray, piecewise_exponential
from tests.estimators.regression.frozen import FORMULA, PROFILES, WOMEN, R, assert_close

FITS = pytest.mark.parametrize("fit", [cox, fine_gray, piecewise_exponential])


def test_the_table_follows_from_the_estimates():
    from scipy import stats

    fit, expected = cox(FORMULA, WOMEN, of=1, level=0.9), R["efron"]["plain"]
    coef, variance = np.array(expected["coef"]), np.array(expected["var"])
    se = np.sqrt(np.diag(variance))
    table = fit.table
    assert list(table) == ["term", "coef", "se", "z", "p_value", "ratio", "lower", "upper"]
    assert_close(table["p_value"], stats.chi2.sf((coef / se) ** 2, 1))
    assert_close(table[["lower", "upper"]].T, np.exp(stats.norm.interval(0.9, coef, se)))
    wald = coef[2:] @ np.linalg.solve(variance[2:, 2:], coef[2:])
    assert_close(fit.term_tests.iloc[2, 1:], [wald, 2, stats.chi2.sf(wald, 2)])


@FITS
def test_a_fit_owns_its_numbers(fit):
    women = WOMEN.copy()
    result = fit(FORMULA, women)
    before = str(result), result.baseline.to_csv()
    women.loc[:, ["x", "time"]] = 1.0
    for table in (result.coef, result.covariance, result.table, result.baseline):
        table.iloc[-1] = table.iloc[0]
    with pytest.raises(AttributeError):
        result.level = 0.5
    restored = pickle.loads(pickle.dumps(result))
    assert (str(restored), restored.baseline.to_csv()) == before
    assert restored.predict_incidence(PROFILES, 5).equals(result.predict_incidence(PROFILES, 5))


@pytest.mark.parametrize(
    ("fit", "options", "english", "spanish"),
    [
        (cox, {"cluster": "family"}, "Robust score test", "Conglomerados"),
        (cox, {"strata": "region"}, "Strata: 2 (region)", "razón de verosimilitudes"),
        (fine_gray, {}, "estimated weights", "Prueba de Wald"),
        (fine_gray, {"entry": "entry"}, "Geskus", "entrada tardía"),
        (fine_gray, {"censoring_time": "limit"}, "administrative", "administrativos"),
        (fine_gray, {"method": "imputation"}, "20 imputations", "reglas de Rubin"),
        (
            fine_gray,
            {"method": "imputation", "bootstrap": True, "robust": True},
            "bootstrap",
            "robusta",
        ),
        (piecewise_exponential, {}, "education = basic", "por tramos"),
    ],
)
def test_it_says_what_was_fitted(fit, options, english, spanish):
    result = fit(FORMULA, WOMEN, **options)
    assert english in str(result) and spanish in result.to_text(lang="es")


def test_the_forest_plot_draws_each_interval_beside_its_term():
    women = WOMEN.assign(region=WOMEN["region"].replace("south", r"$\bad{$<b>"))
    fit = cox("x + region", women)
    axes = Figure().subplots()
    assert fit.plot(axes, lang="es") is axes
    axes.figure.savefig(io.BytesIO(), format="png")
    assert [label.get_text() for label in axes.get_yticklabels()] == list(fit.table["term"][:2])
    drawn = np.concatenate([lines.get_segments() for lines in axes.collections])
    assert_close(drawn[:, :, 0], fit.table[["lower", "upper"]])
    assert_close(drawn[:, 0, 1].reshape(2, 2).mean(axis=0), axes.get_yticks())
    assert axes.get_xscale() == "log" and axes.get_xlabel().startswith("Razón de riesgos")
    assert "<b>" not in fit.to_html()
