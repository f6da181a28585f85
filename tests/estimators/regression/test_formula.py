import numpy as np
import pandas as pd
import pytest

from cohortsim.errors import CohortsimError
from cohortsim.estimators.regression import cox
from tests.estimators.regression.frozen import (
    PROFILES,
    WOMEN,
    R,
    assert_close,
    assert_estimates,
    assert_same_fit,
)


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
        with pytest.raises(CohortsimError, match=r"not allowed|no column"):
            cox(formula, WOMEN)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("", "must be text"),
        (["x"], "must be text"),
        ("educacion", "Did you mean 'education'"),
        ("Surv(time, event) ~ x", "only what follows"),
        ("x + strata(region)", "Use the strata option"),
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
        ("I(x + " + "9" * 400 + ")", "too large"),
        ("log(region)", "needs numbers"),
        ("I(x * 'a')", "needs numbers"),
        ("I(x == 'a')", "compares numbers with text"),
        ("I(x > 0 & urban == 1)", "in brackets"),
        ("log(x, 2)", "takes 1 argument"),
        ("poly(x, 1e9)", "from 1 to 30"),
        ("poly(urban, 3)", "different values"),
        ("I(poly(x, 2) * x)", "broadcast"),
        ("ns(urban, df=4)", "too few different values"),
        ("scale(x, wrong=1)", "wrong"),
        ("C(education, ref='hihg')", "Did you mean 'high'"),
        ("factor(untied):factor(family)", "limit is 1,000"),
        ("x + " * 2000 + "x", "limit is 5,000"),
        ("*".join(f"v{i}" for i in range(40)), "too many terms"),
        ("(" + "+".join(f"v{i}" for i in range(40)) + ")^9", "too many terms"),
        ("(x + urban)^999999999", "from 1 to 10"),
        ("I(" + "-" * 60 + "x)", "nested"),
        ("I(" + "-" * 4000 + "x)", "nested"),
        ("I(" + "(" * 1000 + "x" + ")" * 1000 + ")", "nested"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_bad_formulas_are_refused(formula, message):
    with pytest.raises(CohortsimError, match=message):
        cox(formula, WOMEN)
