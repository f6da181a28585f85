import numpy as np
import pandas as pd
import pytest

from cohortsim.errors import CohortsimError
from cohortsim.estimators.regression import cox, fine_gray, piecewise_exponential
from cohortsim.estimators.regression.rows import Roles, read_rows
from tests.estimators.regression.frozen import (
    PROFILES,
    WOMEN,
    R,
    assert_close,
    assert_estimates,
    assert_same_fit,
    frozen,
)

FORMULAS = frozen("formulas")
MATRICES = FORMULAS["matrices"]


def terms(formula, women=WOMEN):
    return list(cox(formula, women, of=1).coef.index)


@pytest.mark.parametrize("formula", R["formulas"])
def test_formulas_mean_what_they_mean_in_r(formula):
    fit, expected = cox(formula, WOMEN, of=1), R["formulas"][formula]
    assert_close(fit.log_likelihood, expected["loglik"][1])
    hazards = -np.log(fit.predict_survival(PROFILES, 5)["estimate"])
    assert_close(np.log(hazards[1] / hazards[0]), expected["contrast"])
    if not formula.startswith("ns"):  # The same curves, from another basis.
        assert_estimates(fit, expected)


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("~ x:region + x", ["x", "x:region[south]"]),
        ("relevel(education, ref='high')", ["education[basic]", "education[middle]"]),
        ("C(count, 2) - 1", ["count[1]", "count[3]"]),
        ("I(x^2) + np.log(income)", ["I(x^2)", "np.log(income)"]),
        ("poly(x, 2)", ["poly(x, 2)[1]", "poly(x, 2)[2]"]),
        ("I(x/1e3)+bs( x,df = 4 ) - bs(x, df=4)", ["I(x / 1000.0)"]),
        ('I(region=="north" & !urban)', ["I((region == 'north') & !urban)"]),
        ("I((x>0) & (count==1))", ["I((x > 0) & (count == 1))"]),
        ("I((urban & count) == 0)", ["I((urban & count) == 0)"]),
        ("cut(income, c(0, 2.5, Inf), right=F)", ["income[[2.5,Inf)]"]),
        ("x:I(count > 1)", ["x:I(count > 1)[FALSE]", "x:I(count > 1)[TRUE]"]),
        ("region * log(time)", ["region[south]", "region[south]:log(time)"]),
        (
            "region:factor(urban)",
            ["region[south]:urban[0]", "region[north]:urban[1]", "region[south]:urban[1]"],
        ),
    ],
)
def test_names(formula, names):
    assert terms(formula) == names


def test_a_new_reference_level_moves_the_coefficients():
    plain, moved = (
        cox(f, WOMEN, of=1).coef.to_numpy() for f in ("education", "C(education, 'high')")
    )
    assert_close(moved, [-plain[0], plain[1] - plain[0]])


def test_categories_keep_their_order_and_lose_unused_levels():
    order = pd.CategoricalDtype(["none", "middle", "high", "basic"])
    assert terms("education", WOMEN.astype({"education": order})) == [
        "education[high]",
        "education[basic]",
    ]


@pytest.mark.parametrize("name", ["ph.ecog", "años", "`my income`", "`a^b ~ c`", "`class`", "log"])
def test_awkward_column_names(name):
    women = WOMEN.rename(columns={"income": name.strip("`")})
    assert_same_fit(cox(f"{name} + sqrt({name})", women), cox("income + sqrt(income)", WOMEN))


@pytest.mark.parametrize("dtype", [bool, "boolean", "Int64", object, "float32", "int8[pyarrow]"])
def test_numbers_of_any_type(dtype):
    assert_same_fit(cox("urban", WOMEN.astype({"urban": dtype})), cox("urban", WOMEN))


def test_comparisons_and_logic():
    women = WOMEN.assign(both=(WOMEN["region"] == "north") & WOMEN["x"].between(-1, 1))
    assert_same_fit(cox("I((region == 'north') & (-1 <= x <= 1))", women), cox("both", women))


@pytest.mark.parametrize("formula", MATRICES)
def test_design_matrices_equal_model_matrix(formula):
    """Each column is one of R's, known by its products with three fixed vectors."""
    expected = MATRICES[formula]
    roles = Roles("time", "event", None, None, None, None, 0, None, "refuse")
    rows = read_rows(formula, WOMEN, roles)
    probes = np.sin(np.outer([1, 2, 3], rows.position + 1))
    ours = (probes @ (rows.x + rows.centre)).T
    theirs = np.reshape(expected, (-1, 3))
    matches = np.isclose(ours[:, None], theirs, rtol=1e-8, atol=1e-8).all(axis=2)
    assert matches.any(axis=1).all()
    # Where the columns add up to one, R keeps them all for coxph to drop the last.
    lacking = ~matches.any(axis=0)
    if lacking.any():
        with_intercept = np.column_stack([rows.x, np.ones(len(rows))])
        assert np.linalg.matrix_rank(with_intercept) == FORMULAS["ranks"][formula]
    assert len(ours) + lacking.sum() >= len(theirs)


@pytest.mark.parametrize("formula", FORMULAS["fits"])
def test_fits_and_predictions_equal_coxph(formula):
    fit, expected = cox(formula, WOMEN, of=1), FORMULAS["fits"][formula]
    assert_close(fit.log_likelihood, expected["loglik"])
    assert_close(fit.predict_survival(PROFILES, 5)["estimate"], expected["survival"])
    if "ns(" not in formula:
        assert_close(np.sort(fit.se), np.sort(expected["se"]))


def test_and_binds_less_tightly_than_a_comparison():
    generator = np.random.default_rng(1)
    women = pd.DataFrame({"urban": generator.integers(0, 2, 600), "event": 1})
    women["parity"] = generator.integers(0, 3, 600)
    women["time"] = generator.exponential(np.exp(-0.8 * (women["urban"] & (women["parity"] == 0))))
    assert cox("I(urban & parity == 0)", women).coef.round(3).item() == 0.867
    assert cox("I(urban | parity == 0)", women).coef.round(3).item() == 0.161


@pytest.mark.parametrize("values", [[0, 1, "2+"], [0, 1, "2+", "0", 1.0, "2+"]])
def test_a_column_of_numbers_and_text_is_a_factor(values):
    women = WOMEN.assign(parity=values * (300 // len(values)), text=["0", "1", "2+"] * 100)
    fit = cox("parity", women, of=1)
    assert list(fit.coef.index) == ["parity[1]", "parity[2+]"]
    assert_same_fit(fit, cox("text", women, of=1))
    assert_same_fit(cox("I(parity == 1)", women), cox("I(text == '1')", women))
    assert fit.predict_survival({"parity": 1}, 5).equals(fit.predict_survival({"parity": "1"}, 5))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("formula", ["g*z", "g + g:z", "g*z - z", "g * strata(z)", "g:z", "z/g"])
def test_a_factor_can_differ_by_stratum(formula):
    generator = np.random.default_rng(1)
    women = pd.DataFrame({"time": generator.exponential(size=200), "event": 1})
    women["g"] = generator.choice(["a", "b"], 200)
    women["z"] = generator.choice(["A", "B"], 200)
    coef = cox(formula, women, strata="z").coef
    first, second = coef if "g[b]" in coef else (coef.iloc[0], coef.diff().iloc[1])
    assert (round(first, 4), round(second, 4)) == (0.0909, 0.0074)


@pytest.mark.parametrize("fit", [cox, fine_gray, piecewise_exponential])
def test_an_offset_is_a_term_with_a_known_coefficient(fit):
    free = fit("x + income", WOMEN, of=1)
    fixed = fit(f"x + offset({free.coef['income']} * income)", WOMEN, of=1)
    assert_close(fixed.coef, free.coef[:1])
    column = "rate" if fit is piecewise_exponential else "hazard"
    assert_close(fixed.baseline[column], free.baseline[column])
    if fit is fine_gray:
        curves = [each.predict_incidence(PROFILES, 5, resamples=0) for each in (fixed, free)]
    else:
        curves = [each.predict_survival(PROFILES, 5) for each in (fixed, free)]
    assert_close(curves[0]["estimate"], curves[1]["estimate"])


def test_an_offset_goes_with_a_term_in_time():
    free = cox("x:log(time) + income", WOMEN, of=1)
    fixed = cox(f"x:log(time) + offset({free.coef['income']} * income)", WOMEN, of=1)
    assert_close(fixed.log_likelihood, free.log_likelihood)


def test_a_model_without_strata_refuses_them():
    with pytest.raises(CohortsimError, match=r"cannot take strata\(\)"):
        piecewise_exponential("x + strata(region)", WOMEN)


def test_a_formula_cannot_run_code(tmp_path):
    marker = (tmp_path / "ran").as_posix()
    for formula in (
        f"I(open('{marker}', 'w'))",
        f"{{x + __import__('os').mkdir('{marker}')}}",
        f"np.save('{marker}', x)",
        f"I(x.tofile('{marker}'))",
        f'Q(\'open("{marker}", "w")\')',
        f"C(x, ref=(lambda: open('{marker}', 'w'))())",
        "I([each for each in x])",
        "I(x[0])",
        "log(*x)",
        "poly(x, **x)",
        "I(f'{x}')",
        "I((y := x))",
        "I(x.__class__)",
    ):
        with pytest.raises(CohortsimError, match=r"not allowed|no column|cannot be read"):
            cox(formula, WOMEN)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("", "must be text"),
        (["x"], "must be text"),
        ("educacion", "Did you mean 'education'"),
        ("Surv(time, event) ~ x", "only what follows"),
        ("x + log(strata(region))", "term of its own"),
        ("x:offset(urban)", "cannot be part of an interaction"),
        ("x + offset(log(time))", "offset cannot involve time"),
        ("x + offset(region)", "one column of numbers"),
        ("x + offset(log(urban))", r"offset\(log\(urban\)\) is not a finite number"),
        ("x + strata(x > 0)", "takes names of columns"),
        ("x + cluster(family) + cluster(region)", "one column, once"),
        ("x + (1 | family)", "strata option"),
        ("urban + x > 0", "belongs inside I"),
        ("x + !urban", "belongs inside I"),
        ("x:1", "a term on each side"),
        ("I(urban && x > 0)", "Write & instead"),
        ("I(urban = 1)", "Its arguments here are x"),
        ("I(count == c(1, 2))", "Did you mean %in%"),
        ("I(count %in% urban)", "not as a column"),
        ("I(region < 'p')", "needs numbers"),
        ("as.numeric(factor(count))", "needs numbers"),
        ("mean(x)", "a value for each row"),
        ("cut(count, 1:3)", "include.lowest=TRUE"),
        ("cut(x, c(-9, 0, 0, 9))", "different numbers"),
        ("cut(x, 3, labels=c('a', 'b'))", "3 levels, but 2 labels"),
        ("cut(x, seq(-9, 9, by=1e-9))", "1,000 values"),
        ("factor(count, levels=c(1, 2))", "leaves out '3'"),
        ("relevel(factor(count - 1), ref=2)", "position, which is the level '1'"),
        ("relevel(factor(count), ref='4')", "no level '4'"),
        ("ordered(count)", r"Use factor\(\)"),
        ("pspline(x)", r"write ns\("),
        ("tt(x)", r"x:log\(time\)"),
        ("ns(x, knots=50)", "strictly between"),
        ("ns(x, df=3, intercept=TRUE)", "Its arguments here are x, df, knots, Boundary.knots"),
        ("bs(x, 5, 2)", "by name"),
        ("years at school", "backticks"),
        ("I(region == 'north)", "never closed"),
        ("x | region", "strata option"),
        (".", "Name each covariate"),
        ("x +", "cannot be read"),
        ("(x", "cannot be read"),
        ("log(x", "cannot be read"),
        ("log(x y)", "cannot be read"),
        ("x + x^2", r"write I\(x\^2\)"),
        ("2:x", "not a term"),
        ("I(3)", "uses no column"),
        ("x + event", "is the outcome"),
        ("x + time", "is the time scale"),
        ("I(x * time)", "mixes time"),
        ("x:factor(time)", "step in time"),
        ("x:log(time - 0.5)", "not finite at time 0.5"),
        ("log(x)", r"log\(x\) is not a finite number in row"),
        ("I(log(x) > 0)", "not a finite number"),
        ("I(log(x) == 0)", "not a finite number"),
        ("I(x + 9**9**9**9)", "not a finite number"),
        ("I(x + " + "9" * 400 + ")", "not a finite number"),
        ("log(region)", "needs numbers"),
        ("I(x * 'a')", "needs numbers"),
        ("I(x == 'a')", "compares numbers with text"),
        ("exp(x, 2)", "too many"),
        ("poly(x, 1e9)", "from 1 to 30"),
        ("poly(urban, 3)", "different values"),
        ("I(poly(x, 2) * x)", "several columns"),
        ("ns(urban, df=4)", "too few different values.*knots="),
        ("scale(x, wrong=1)", "wrong"),
        ("C(education, ref='hihg')", "Did you mean 'high'"),
        ("factor(untied):factor(family)", "limit is 1,000"),
        ("x + " * 2000 + "x", "limit is 5,000"),
        ("*".join(f"v{i}" for i in range(40)), "too many terms"),
        ("(" + "+".join(f"v{i}" for i in range(40)) + ")^9", "too many terms"),
        ("(x + urban)^999999999", "from 1 to 10"),
        ("I(" + "x+" * 2000 + "x)", "nested"),
        ("I(" + "-" * 60 + "x)", "nested"),
        ("I(" + "-" * 4000 + "x)", "nested"),
        ("I(" + "(" * 1000 + "x" + ")" * 1000 + ")", "nested"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_bad_formulas_are_refused(formula, message):
    with pytest.raises(CohortsimError, match=message):
        cox(formula, WOMEN)
