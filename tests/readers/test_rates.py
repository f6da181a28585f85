import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cohortsim.errors import CohortsimError
from cohortsim.language import Language
from cohortsim.readers.rates.reading import read_rates
from cohortsim.support.folders import write_csv
from tests.models import SCENARIOS

DATA = SCENARIOS / "data"


def keys(schedule):
    assert all(Language("es").note(note) != str(note) for note in schedule.notes)
    return {note.key.removeprefix("reading.") for note in schedule.notes}


def by_age(ages, name="rate", value=0.01):
    return f"age,{name}\n" + "".join(f"{age},{value}\n" for age in ages)


def cohort_deaths():
    """In the Human Mortality Database's layout, observed up to the year 2000."""
    lines = ["Ruritania, Death rates (cohort 1x1), \tLast modified: 01 Jan 2002", ""]
    lines.append("  Year   Age   Female   Male   Total")
    for cohort in (1800, 1850, 1880, 1960):
        for age in range(111):
            seen = 1820 <= cohort + age <= 2000 and not (cohort == 1850 and age > 96)
            rates = "0.010000 0.020000 0.015000" if seen else ". . ."
            lines.append(f"  {cohort}  {age}{'+' * (age == 110)}  {rates}")
    return "\n".join(lines)


def cohort_births():
    """In the Human Fertility Database's layout, observed from 1970 to 2015."""
    lines = ["Ruritania, Cohort fertility tables, birth orders 1 to 5+", "Last modified: 1/1/2018"]
    lines.append("Cohort x b1x l0x m1x q1x m2x")
    for cohort in (1950, 1955, 1960, 1980):
        for age in range(12, 56):
            left = 10000 * math.exp(-0.05 * (age - 12))
            second = "0.1" if age in (15, *range(17, 56)) else "."
            cells = f"1 {left:.6f} 0.05 {-math.expm1(-0.05):.10f} {second}"
            label = {12: "12-", 55: "55+"}.get(age, age)
            lines.append(f"{cohort} {label} {cells if 1970 <= cohort + age <= 2015 else '. ' * 5}")
    return "\n".join(lines)


def period_rate(year, age):
    return round((year - 1989) / 100 + age / 1000, 6)


def periods():
    rows = (f"{y},{a},{period_rate(y, a)}\n" for y in range(1990, 1994) for a in range(6))
    return "year,age,mx\n" + "".join(rows)


def test_shipped_files():
    deaths = read_rates(DATA / "uy1990_mortality.csv", ends_history=True)
    expected = pd.read_csv(DATA / "uy1990_mortality.csv")
    assert_allclose(deaths.rates, expected.rate, rtol=1e-14)
    assert (deaths.end, deaths.basis, deaths.notes) == (math.inf, tuple(expected.basis), ())
    births = read_rates(DATA / "uy1990_first_birth.csv", ends_history=False)
    assert (births.starts[0], births.end) == (12, 50)
    assert math.exp(-births.rates.sum()) == pytest.approx(1 - 0.824955, abs=1e-6)
    parities = pd.read_csv(DATA / "uy2011_births_by_parity.csv")
    for column in ("m1", "m2", "m3", "m4"):
        rates = read_rates(DATA / "uy2011_births_by_parity.csv", column=column, ends_history=False)
        assert_allclose(rates.rates, parities[column])


@pytest.mark.parametrize(
    ("ages", "starts", "end"),
    [
        (["0", "1-4", "5-9", "10+"], [0, 1, 5, 10], math.inf),
        (["Menos de 1", "1 a 4", "5 a 84", "85 y más"], [0, 1, 5, 85], math.inf),
        (["Menores de 1 año", "De 1 a 4 años", "5 años y más"], [0, 1, 5], math.inf),
        (["<1", "1 to 4", "5 and over"], [0, 1, 5], math.inf),
        (["15\u201319", "20 - 24"], [15, 20], 25),
        (["15-20", "20-25"], [15, 20], 25),
        (['"[15,20)"', '"[20,Inf)"'], [15, 20], math.inf),
        (["15", "17.5", "20"], [15, 17.5, 20], 22.5),
        (["0", "1", "5", "10", "15"], [0, 1, 5, 10, 15], 20),
        (["20"], [20], 21),
    ],
)
def test_age_labels(saved, ages, starts, end):
    schedule = read_rates(saved(by_age(ages)))
    assert (schedule.starts.tolist(), schedule.end) == (starts, end)


def test_ages_with_spaces_between_columns_of_spaces(saved):
    schedule = read_rates(saved("Edad Tasa\nMenos de 1 0,02\n1 a 84 0,01\n85 y más 0,2\n"))
    assert (schedule.starts.tolist(), schedule.rates.tolist()) == ([0, 1, 85], [0.02, 0.01, 0.2])


def test_edge_groups_of_fertility_are_one_group_wide(saved):
    schedule = read_rates(saved(by_age(["Menos de 15", "15-19", "20-24", "25 y más"], "fx")))
    assert (schedule.starts[0], schedule.end) == (10, 30)
    assert "edge_group" in keys(schedule)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (by_age([0, 1, 1, 2]), r"line 4: age 1 is repeated \(it is also on line 3\)"),
        (by_age(["15-19", "18-24", "25-29"]), "line 3: the ages from 18 overlap"),
        (by_age(["0", "5+", "10"]), "line 4: the ages from 10 overlap"),
        (by_age(["15-19", "25-29"]), "line 3: ages from 20 up to 25 are missing"),
        (by_age([0, 1, 2, 4, 5]), "line 5: ages from 3 up to 4 are missing"),
        (by_age([15, 17, 18, 19]), "ages from 16 up to 17 are missing"),
        (by_age([-1, 0, 1]), "line 2: the age -1 is negative"),
        (by_age([0, "", 2]), "line 3: the age is missing"),
        (by_age([0, "one or so", 2]), "line 3: 'one or so' is not an age"),
        (by_age([0, 1, 2, "three"]), "line 5: 'three' is not an age"),
        (by_age([0, "#REF!", 2]), "line 3: '#REF!' is not an age"),
        ("age_months,rate\n0,0.1\n1,0.2\n", "no column of ages"),
        ("Survivors per 100000\nage,mx,lx\n0,0.1,9\n1,0.2,8\n", "title says per 100,000"),
        (by_age([0, "01-abr", "10-14"]), "line 3: .*spreadsheet"),
        ("age,rate\n0,0.1\n1,-0.2\n", "line 3: -0.2 in column 'rate' is negative"),
        ("age,rate\n0,inf\n1,0.2\n", "line 2: .*infinite"),
        ("age,rate\n0,abc\n1,0.2\n", "line 2: 'abc' in column 'rate' is not a number"),
        ("age,rate\n0,\n1,0.2\n2,0.1\n", "line 2: .*no figure at age 0"),
        ("age,rate\n0,0.1\n1,.\n2,0.1\n", "line 3: .*A missing rate is not zero"),
        ("age,rate\n0,0.1\n1,0.1\n2,NA\n", "line 4: .*no figure at age 2"),
        ("a,b,c\n0,0.1,1\n1,0.2,2\n", "no column of ages"),
        ("age,a,b\n0,0.1,1\n1,0.2,2\n", r"several columns.*\(a, b\).*`column: a` or `--column a`"),
        ("age,qx\n0,0.1\n1,12\n", "line 3: .*not a probability"),
        ("age,qx\n0,1\n1,0.5\n", "line 2: .*is 1"),
        ("age,lx\n0,100\n1,101\n", "line 3: .*rises"),
        ("age,Lx\n0,100\n1,90\n", "years lived"),
        ("age,deaths\n0,1\n1,2\n", "no exposure"),
        ("age,deaths,exposure\n0,1,0\n1,2,5\n", "line 2: there are events"),
        (by_age([15, 20], value=85.5), "look like rates per 1,000.*--kind per_1000"),
    ],
)
def test_bad_rate_files(saved, content, message):
    with pytest.raises(CohortsimError, match=message):
        read_rates(saved(content))


@pytest.mark.parametrize(
    "options", [{"year": 1990}, {"cohort": 1990}, {"country": "SWE"}, {"event": "a"}, {"sheet": 1}]
)
def test_an_option_that_chooses_nothing_is_refused(saved, options):
    with pytest.raises(CohortsimError, match=f"remove `{next(iter(options))}: "):
        read_rates(saved(by_age([0, 1])), **options)


def test_one_row_of_rates_under_its_ages(saved):
    schedule = read_rates(saved("Edad;15-19;20-24;25-29\nTasa;0,1;0,2;0,3\n"))
    assert (schedule.rates.tolist(), schedule.end) == ([0.1, 0.2, 0.3], 30)


def test_a_life_table_in_the_notation_of_textbooks(saved):
    schedule = read_rates(
        saved("x;n;m(x,n);l(x)\n0;1;0,012;100.000\n1;4;0,001;98.810\n5;;0,02;98.400")
    )
    assert (schedule.rates.tolist(), schedule.end) == ([0.012, 0.001, 0.02], math.inf)


def test_a_file_without_a_header(saved):
    schedule = read_rates(saved("0,0.2\n1,0.1\n2,0.3\n"))
    assert schedule.rates.tolist() == [0.2, 0.1, 0.3]
    assert "first_column" in keys(schedule)


@pytest.mark.parametrize(
    ("content", "kind", "rates", "note"),
    [
        ("age,qx\n0,0.5\n5,0.75\n", None, [math.log(2) / 5, math.log(4) / 5], "probabilities"),
        ("age,p\n0,500\n1,750\n", "qx, per_1000", [math.log(2), math.log(4)], "per"),
        ("age,lx\n0,800\n1,400\n3,100\n", None, [math.log(2), math.log(2)], "survivors"),
        ("age,Lx,lx\n0,9,8\n1,5,4\n", None, [math.log(2)], "survivors"),
        ("edad,defunciones,población\n0,5,100\n1,3,300\n", None, [0.05, 0.01], "counts"),
        ("age,rate\n15,85.5\n20,120\n", "per_1000", [0.0855, 0.12], "per"),
        ("edad;Tasa (por mil)\n15;1,5\n20;0,5\n", None, [0.0015, 0.0005], "per"),
        ("age,rate\n15,0.1\n20,0.05\n", "all_women", [math.log(2) / 5] * 2, "all_women"),
        ("Tasas por mil\nedad,tasa\n15,85\n20,0.5\n", None, [0.085, 0.0005], "per"),
        ("age,qx (%)\n0,50\n1,75\n", None, [math.log(2), math.log(4)], "per"),
        ("age,qx\n0,0.5\n1,1\n", None, [math.log(2)] * 2, "open_previous"),
        ("age,qx,ex\n0,0.5,2\n1,1,4\n", None, [math.log(2), 0.25], "open_expectancy"),
        ("age,qx,mx\n0,0.5,0.7\n1+,1,0.4\n", "qx", [math.log(2), 0.4], "open_rate"),
    ],
)
def test_kinds(saved, content, kind, rates, note):
    schedule = read_rates(saved(content), kind=kind)
    assert_allclose(schedule.rates, rates)
    assert note in keys(schedule)


def test_high_rates_are_taken_at_the_users_word(saved):
    assert read_rates(saved(by_age([0, 1], value=12)), kind="rates").rates.tolist() == [12, 12]


def test_rates_over_all_women_are_never_hazards(saved):
    path = saved("Year Age ASFR ASFR1 ASFR2\n2000 20 0.6 0.5 0.1\n2000 21 0.3 0.25 0.05\n")
    with pytest.raises(CohortsimError, match=r"all orders.*--column ASFR1"):
        read_rates(path, ends_history=False)
    with pytest.raises(CohortsimError, match="all orders"):
        read_rates(path, column="ASFR", kind="all_women")
    with pytest.raises(CohortsimError, match="not a hazard"):
        read_rates(path, column="ASFR2")
    assert_allclose(read_rates(path, column="asfr1").rates, [math.log(2)] * 2)
    assert read_rates(path, column="ASFR", kind="rates").rates.tolist() == [0.6, 0.3]


def test_deaths_and_births_in_one_file(saved):
    path = saved("age,mx,qx,fx,pop\n20,0.01,0.01,0.7,5\n21,0.5,1,0.8,5\n")
    deaths = read_rates(path, ends_history=True)
    assert (deaths.rates.tolist(), deaths.end) == ([0.01, 0.5], math.inf)
    for options, message in [
        ({}, "several columns"),
        ({"ends_history": False}, "'fx' is by convention births of all orders"),
        ({"ends_history": False, "kind": "all_women"}, r"add up to 1\.5 births"),
        ({"ends_history": False, "column": "mx"}, "looks like mortality"),
    ]:
        with pytest.raises(CohortsimError, match=message):
            read_rates(path, **options)


@pytest.mark.parametrize("name", ["fx", "mx", "h"])
def test_two_columns_are_taken_at_their_word(saved, name):
    assert read_rates(saved(by_age([15, 16], name)), ends_history=False).rates[0] == 0.01


def test_mortality_is_known_by_its_shape():
    with pytest.raises(CohortsimError, match="looks like mortality"):
        read_rates(DATA / "uy1990_mortality.csv", ends_history=False)
    assert read_rates(DATA / "uy1990_mortality.csv", ends_history=False, kind="rates").end > 100


def test_cohort_death_rates(saved):
    path = saved(cohort_deaths())
    whole = read_rates(path, cohort=1880)
    assert (whole.rates.tolist(), whole.end, whole.unfinished) == ([0.01] * 111, math.inf, False)
    assert "female" in keys(whole)
    assert read_rates(path, cohort=1880, sex="hombres").rates[0] == 0.02
    living, extinct = read_rates(path, cohort=1960), read_rates(path, cohort=1850)
    assert (living.end, living.unfinished) == (41, True)
    assert (extinct.end, extinct.unfinished) == (97, False)
    for options, message in [
        ({}, "holds the cohorts 1800, 1850, 1880, 1960. Choose one with `cohort: 18"),
        ({"cohort": 1800}, "no figure at age 0"),
        ({"cohort": 1961}, "has no cohort 1961"),
        ({"year": 1960}, "holds cohorts, not calendar years"),
        ({"cohort": 1960, "complete": 2000}, "holds no calendar years"),
        ({"cohort": 1960, "ends_history": False}, "looks like mortality"),
    ]:
        with pytest.raises(CohortsimError, match=message):
            read_rates(path, **options)


def test_cohort_fertility_table(saved):
    path = saved(cohort_births())
    for column in (None, "q1x"):
        schedule = read_rates(path, cohort=1960, column=column, ends_history=False)
        assert (schedule.starts[0], schedule.end, schedule.unfinished) == (12, 56, False)
        assert_allclose(schedule.rates, 0.05)
    assert_allclose(read_rates(path, cohort=1960, column="l0x").rates, 0.05, rtol=1e-6)
    assert read_rates(path, cohort=1955).starts[0] == 15
    young = read_rates(path, cohort=1980)
    assert (young.end, young.unfinished) == (36, True)
    second = read_rates(path, cohort=1960, column="m2x")
    assert (second.starts[0], second.rates[:3].tolist()) == (15, [0.1, 0, 0.1])
    assert {"starts_late", "nobody_at_risk"} <= keys(second)
    for column in ("m1x", "m2x"):
        with pytest.raises(CohortsimError, match=r"no figure at age 1[25]"):
            read_rates(path, cohort=1950, column=column)


def test_countries_sexes_and_variants(saved):
    rows = [
        f"{place},{code},{variant},2030,{sex},{age},{span},{rate + code / 1000}\n"
        for place, code in (("Perú", 1), ("Chile", 2))
        for variant, sex, rate in (
            ("Medium", "Female", 0.1),
            ("Medium", "Male", 0.2),
            ("Low", "Female", 0.3),
        )
        for age, span in ((0, 1), (1, 4), (5, -1))
    ]
    path = saved("Location,LocID,Variant,Time,Sex,AgeGrpStart,AgeGrpSpan,mx\n" + "".join(rows))
    with pytest.raises(CohortsimError, match=r"2 countries \(Perú, Chile\)"):
        read_rates(path)
    schedule = read_rates(path, country="peru")
    assert (schedule.rates.tolist(), schedule.end) == ([0.101] * 3, math.inf)
    assert {"female", "variant"} <= keys(schedule)
    assert read_rates(path, country=2, sex="male").rates[0] == 0.202


@pytest.mark.parametrize(("women", "men"), [("M", "H"), ("F", "M"), ("Mujeres", "Varones")])
def test_words_for_the_sexes(saved, women, men):
    path = saved(f"sexo,edad,tasa\n{men},0,0.2\n{men},1,0.2\n{women},0,0.1\n{women},1,0.1\n")
    assert read_rates(path).rates.tolist() == [0.1, 0.1]


def test_numbered_sexes_need_a_choice(saved):
    path = saved("sex,age,rate\n1,0,0.2\n2,0,0.1\n")
    with pytest.raises(CohortsimError, match="holds 1, 2"):
        read_rates(path)
    assert read_rates(path, sex="2").rates.tolist() == [0.1]


@pytest.mark.parametrize("form", ["long", "years across", "blank corner", "R names", "ages across"])
def test_a_year_and_the_lexis_diagonal(saved, form):
    long = pd.read_csv(saved(periods()))
    wide = long.pivot(index="age", columns="year", values="mx")
    content = {
        "long": periods(),
        "years across": wide.to_csv(),
        "blank corner": wide.rename_axis(None).to_csv(),
        "R names": wide.add_prefix("X").to_csv(),
        "ages across": wide.T.to_csv(),
    }[form]
    path = saved(content)
    assert_allclose(read_rates(path, year=1991).rates, [period_rate(1991, a) for a in range(6)])
    cohort = read_rates(path, cohort=1990)
    assert_allclose(cohort.rates, [0.01, (0.021 + 0.031) / 2, (0.032 + 0.042) / 2])
    assert (cohort.end, cohort.unfinished) == (3, True)
    assert "diagonal" in keys(cohort)
    with pytest.raises(CohortsimError, match="holds the years 1990 to 1993"):
        read_rates(path)
    with pytest.raises(CohortsimError, match="no figure at age 0"):
        read_rates(path, cohort=1988)


def test_the_diagonal_through_groups_of_ages_and_years(saved):
    path = saved("age,1990-1995,1995-2000\n0-4,0.1,0.2\n5-9,0.3,0.4\n")
    assert_allclose(read_rates(path, cohort=1990).rates, [0.1] * 4 + [0.15] + [0.4] * 4)
    assert read_rates(path, column="1995-2000").rates.tolist() == [0.2, 0.4]


def test_completing_a_cohort(saved):
    path = saved(periods())
    from_year = read_rates(path, cohort=1990, complete=1993)
    assert_allclose(from_year.rates[3:], [0.043, 0.044, 0.045])
    assert (from_year.end, from_year.unfinished) == (6, False)
    assert from_year.basis == ("observed",) * 3 + ("assumed",) * 3
    other = saved("age,rate\n0,0.5\n5,0.6\n10+,0.7\n", "other.csv")
    from_file = read_rates(path, cohort=1990, complete=read_rates(other))
    assert from_file.starts.tolist() == [0, 1, 2, 3, 5, 10]
    assert (from_file.rates[3:].tolist(), from_file.files) == ([0.5, 0.6, 0.7], (path, other))
    assert "completed_from_file" in keys(from_file)
    with pytest.raises(CohortsimError, match="stops at age 3"):
        read_rates(path, cohort=1990, complete=read_rates(saved(by_age([10, 11]), "late.csv")))


def test_our_own_estimates(tmp_path):
    table = pd.DataFrame(
        [
            ("=birth", 0, 1, 0, 0.0, np.nan),
            ("=birth", 1, 1, 3, 1.0, 3.0),
            ("=birth", 2, 1, 0, 0.0, np.nan),
            ("=birth", 3, 2, 1, 4.0, 0.25),
            ("=birth", 5, np.inf, 0, 0.0, np.nan),
            ("death", 0, 5, 1, 10.0, 0.1),
            ("death", 5, np.inf, 1, 2.0, 0.5),
        ],
        columns=["event", "age", "width", "events", "exposure", "rate"],
    ).assign(lower=0.0, upper=9.0, input=np.nan, rate_all_women=0.01)
    write_csv(table, path := tmp_path / "rates.csv")
    births = read_rates(path, event="=birth", ends_history=False)
    assert (births.starts.tolist(), births.rates.tolist(), births.end) == (
        [1, 2, 3],
        [3, 0, 0.25],
        5,
    )
    assert "nobody_at_risk" in keys(births)
    deaths = read_rates(path, ends_history=True)
    assert (deaths.rates.tolist(), deaths.end) == ([0.1, 0.5], math.inf)
    with pytest.raises(CohortsimError, match="several events"):
        read_rates(path)


@pytest.mark.parametrize("last", [400, 0.4])
def test_an_open_groups_rate_beside_probabilities_per_1000(saved, last):
    path = saved(f"age,mx,qx\n0,,10\n1,,20\n2,{last},1000\n")
    assert read_rates(path, kind="probabilities,per_1000").rates[-1] == 0.4


def test_ages_reached_during_the_year_hold_one_cohort(saved):
    rows = (f"{y},{a},{(y - a - 1900) / 1000}\n" for y in range(1990, 2000) for a in range(15, 20))
    schedule = read_rates(saved("year,ARDY,rate\n" + "".join(rows)), cohort=1980)
    assert_allclose(schedule.starts, np.arange(14.5, 19))
    assert_allclose(schedule.rates, 0.08)
    assert {"diagonal_reached", "age_reached"} <= keys(schedule)


@pytest.mark.parametrize("header", ["TEF", "Tasa específica de fecundidad"])
def test_each_step_of_the_advice_on_fertility_per_1000_leads_on(tmp_path, header):
    path = tmp_path / "tef.csv"
    path.write_text(f"Edad;{header}\n15-19;45\n20-24;80\n", encoding="utf-8")
    with pytest.raises(CohortsimError, match="all orders over all women"):
        read_rates(path)
    with pytest.raises(CohortsimError, match="rates,per_1000"):
        read_rates(path, kind="rates")
    with pytest.raises(CohortsimError, match="per_1000"):
        read_rates(path, kind="all_women")
    assert_allclose(read_rates(path, kind="rates,per_1000").rates, [0.045, 0.08])
    assert_allclose(read_rates(path, kind="all_women,per_1000").rates[0], -math.log(0.775) / 5)
