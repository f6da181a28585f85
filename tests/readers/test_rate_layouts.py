"""Small invented files in the layouts of statistical offices and databases.

Most hold one table, whose constant hazards give women 79.0679 years and men 72.0258. The tables
of one-year probabilities come from a Gompertz-Makeham law that gives women 80.63.
"""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from cohortsim.errors import CohortsimError
from cohortsim.language import Language
from cohortsim.studies.rate_tables import RateTable

FILES = Path(__file__).parent / "rate_files"
WOMEN = approx(79.0679, abs=1e-3)
MEN = approx(72.0258, abs=1e-3)
BY_LAW = approx(80.63, abs=0.005)
AGES = ["0", "1-4", "5-19", "20-39", "40-59", "60-69", "70-79", "80+"]
RATES = [0.01, 0.0005, 0.0003, 0.0008, 0.003, 0.012, 0.03, 0.11]


def read(path, use="death", **keys):
    return RateTable(FILES / path, keys, use)


def cautions(rates):
    assert all(Language("es").note(note) != str(note) for note in (*rates.notes, *rates.cautions))
    return [note.key.removeprefix("rate_caution.") for note in rates.cautions]


def lines(form, rates=RATES):
    return "".join(form.format(age, rate) + "\n" for age, rate in zip(AGES, rates, strict=True))


@pytest.mark.parametrize(
    ("name", "keys", "years"),
    [
        ("periods_with_slash.csv", {"year": 2011}, WOMEN),
        ("periods_with_slash.csv", {"year": "2010-2012"}, WOMEN),
        ("qx_qy.csv", {"sex": "female"}, BY_LAW),
        ("qx_qy.csv", {"column": "qx"}, approx(74.5, abs=0.01)),
        ("probabilities_by_sex.csv", {}, BY_LAW),
        ("wpp_life_table.xlsx", {"country": "Ruritania"}, WOMEN),
        ("wpp_life_table.xlsx", {"column": "Probability of dying q(x,n)"}, WOMEN),
        ("wpp_life_table.xlsx", {"column": "mx"}, WOMEN),
        ("Deaths.txt", {"exposure": FILES / "Exposures.txt"}, WOMEN),
        ("Deaths.txt", {"exposure": {"file": FILES / "Exposures.txt"}, "column": "Male"}, MEN),
        ("commutation.csv", {}, WOMEN),
        ("commutation.csv", {"column": "B"}, WOMEN),
        ("commutation.csv", {"column": "q(x)"}, WOMEN),
        ("sexes_stacked.xlsx", {}, WOMEN),
        ("sexes_stacked.xlsx", {"sex": "hombres"}, MEN),
        ("sexes_stacked.xlsx", {"range": "A5:B12"}, MEN),
        ("periods_stacked.xlsx", {"year": 1997}, WOMEN),
        ("periods_stacked.xlsx", {"year": 1994}, MEN),
        ("indicator_rows.csv", {}, WOMEN),
        ("indicator_rows.csv", {"column": "Riesgo de muerte", "sex": "male"}, MEN),
        ("region_column.csv", {"where": "departamento=Norte"}, WOMEN),
        ("region_column.csv", {"where": {"Departamento": "Sur"}}, MEN),
        ("eurostat.tsv", {"year": 2019}, WOMEN),
        ("eurostat_sdmx.csv", {}, WOMEN),
        ("who.csv", {"year": 2019}, WOMEN),
        ("repeated_unused_column.csv", {"column": "mx"}, WOMEN),
        ("two_halves.csv", {}, BY_LAW),
        ("xls_with_shape.xls", {}, WOMEN),
        ("portuguese.xlsx", {}, WOMEN),
        ("unknown_age_row.csv", {}, WOMEN),
        ("xtbml.xml", {}, BY_LAW),
        ("flag_drops_column.csv", {"column": "urbano"}, WOMEN),
        ("merged_sex_cells.csv", {}, WOMEN),
    ],
)
def test_a_layout_gives_its_life_expectancy(name, keys, years):
    rates = read(name, **keys)
    assert (rates.measures["life_expectancy"], cautions(rates)) == (years, [])


@pytest.mark.parametrize(
    ("name", "keys", "years", "caution"),
    [
        # A fitted Gompertz law lacks the table's Makeham term, which is worth 0.02 years.
        ("qx_open_at_80.csv", {}, approx(80.63, abs=0.1), "open_by_law"),
        ("qx_open_at_80.csv", {"graduate": True}, approx(80.63, abs=0.03), "open_by_law"),
        ("portal_q.csv", {}, approx(80.2, abs=0.01), "open_by_law"),
        ("only_men.csv", {"sex": "female"}, MEN, "sex_not_stated"),
        ("starts_at_60.csv", {}, approx(23.65, abs=0.01), "no_early_deaths"),
    ],
)
def test_a_doubtful_reading_is_cautioned(name, keys, years, caution):
    rates = read(name, **keys)
    assert (rates.measures["life_expectancy"], cautions(rates)) == (years, [caution])


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("wpp_asfr_wide.csv", {"year": 2012, "use": None}, r"all orders.*add up to 5\.35"),
        ("periods_with_slash.csv", {}, "holds the years 1899 to 1902, 1959 to 1961, 2010 to 2012"),
        ("flag_drops_column.csv", {}, r"several columns.*\(urbano, rural\)"),
        ("region_column.csv", {}, r"\(Norte, Sur\).*--where Departamento=Norte"),
        ("Deaths.txt", {}, "^(?!.*per_1000).*holds counts.*--exposure"),
        ("Deaths.txt", {"kind": "per_1000"}, "holds counts"),
        ("Deaths.txt", {"exposure": FILES / "Deaths.txt"}, "does not hold exposures"),
        ("Deaths.txt", {"exposure": "Exposure.txt"}, "names no file that exists"),
        ("Exposures.txt", {}, "does not hold rates"),
        ("flag_in_deaths.csv", {}, "line 3: '#DIV/0!' in column 'deaths'"),
        ("commutation.csv", {"column": "e(x)"}, r'does not hold rates. Use.*--column "q\(x\)"'),
        ("eurostat.tsv", {"year": 2018}, "no figures"),
    ],
)
def test_a_choice_is_asked_for_and_a_fault_named(name, keys, message):
    with pytest.raises(CohortsimError, match=message):
        read(name, **keys)


def test_all_orders_are_the_hazard_of_births_that_repeat():
    assert cautions(read("fx_all_orders.csv", "birth")) == ["named_all_orders", "few_childless"]
    for rates in (
        read("fx_all_orders.csv", "births"),
        read("wpp_asfr_wide.csv", "births", year=2012),
    ):
        assert (rates.measures["total_rate"], cautions(rates)) == (approx(5.35), [])


@pytest.mark.parametrize(
    ("name", "keys"), [("hfd_ardy.txt", {"cohort": 1950}), ("hfd_triangles.txt", {"year": 2000})]
)
def test_the_shapes_of_the_lexis_diagram(name, keys):
    assert read(name, "birth", column="ASFR1", **keys).measures["never"] == approx(0.2)


def test_a_cohorts_triangles_and_counts_by_triangle(saved):
    rows = [(1980 + age + upper, age, 1980) for age in range(3) for upper in (0, 1)]
    text = "".join(f"{year} {age} {cohort} {year - 1979}\n" for year, age, cohort in rows)
    exposure = "".join(f"{year} {age} {cohort} 50\n" for year, age, cohort in rows)
    deaths = saved("Year Age Cohort Deaths\n" + text, "deaths.txt")
    exposures = saved("Year Age Cohort Exposure\n" + exposure, "exposures.txt")
    rates = read(deaths, cohort=1980, exposure=exposures)
    assert rates.table["rate"].tolist() == approx([0.03, 0.05, 0.07])


@pytest.mark.parametrize(
    ("column", "message"),
    [("q2x", "not a probability.*--column m2x"), ("w0x", "--column l0x"), ("L0x", "--column l0x")],
)
def test_columns_of_fertility_tables_that_mislead(saved, column, message):
    body = "1950 20 0.9 100 95 0.1 0.2 0.3\n1950 21 0.8 90 85 0.1 0.2 0.3\n"
    path = saved("Cohort x w0x l0x L0x m1x m2x q2x\n" + body)
    with pytest.raises(CohortsimError, match=message):
        read(path, "birth", column=column)


def test_any_table_can_be_pointed_at(saved):
    header = "Väestö 2020\nAlue;Ikä;Kuolleet;Keskiväkiluku\n"
    deaths = [rate * 10_000 for rate in RATES]
    path = saved(header + lines("A;{};{:g};10000", deaths) + lines("B;{};1;10000", deaths))
    for age, column, exposure in (
        ("Ikä", "Kuolleet", "Keskiväkiluku"),
        ("B", "C", "D"),
    ):
        for rows in ({"where": "Alue=A"}, {"range": "2:10"}):
            rates = read(path, age=age, column=column, exposure=exposure, **rows)
            assert rates.measures["life_expectancy"] == WOMEN


def test_tables_under_other_headings_are_offered_by_them(saved):
    double = [2 * rate for rate in RATES]
    path = saved("edad,mx\nUrbano,\n" + lines("{},{}") + "Rural,\n" + lines("{},{}", double))
    with pytest.raises(CohortsimError, match=r"\(Urbano, Rural\).*--where table=Urbano"):
        read(path)
    assert read(path, where="table=urbano").measures["life_expectancy"] == WOMEN


def test_a_merged_label_may_stand_anywhere(saved):
    men = lines("{},{},", np.multiply(RATES, 2)).replace("0.02,", "0.02,Hombres")
    women = lines("{},{},").replace("0.0008,", "0.0008,Mujeres")
    assert read(saved("edad,mx,sexo\n" + men + women)).measures["life_expectancy"] == WOMEN


def test_rolling_periods_are_not_guessed_between(saved):
    path = saved("age,2017-2019,2018-2020,2019-2021\n" + lines("{},0.5,{},0.5"))
    with pytest.raises(CohortsimError, match="2017-2019, 2018-2020, 2019-2021"):
        read(path, year=2019)
    assert read(path, year="2018-2020").measures["life_expectancy"] == WOMEN


def test_single_ages_are_taken_before_their_groups(saved):
    rows = {"TOTAL": 1.3, "Y15-19": 0.1, "Y20-24": 0.16, "Y20": ":", "Y21": ":"}
    rows |= {f"Y{age}": (age - 12) / 50 for age in range(15, 20)}
    text = "".join(f"{age},COMPLET,ES\t{rate} p\n" for age, rate in rows.items())
    rates = read(saved("age,agedef,geo\\time\t2019\n" + text), "births")
    assert rates.table["age"].tolist() == [15, 16, 17, 18, 19, 20]
    assert "total of 1.3, and its ages add up to 1.3" in " ".join(map(str, rates.notes))


@pytest.mark.parametrize(
    ("content", "caution"),
    [
        ("age,mx,ex\n" + lines("{},{},75"), "expectancy_differs"),
        ("age,mx,lx\n0,0.01,1000\n1,0.01,950\n2,0.01,900\n", "survivors_differ"),
        ("age,deaths,exposure\n0,5,100\n1,3,100\nTotal,10,200\n", "total_differs"),
        ("age,deaths,exposure\n0,5,100\n1,3,100\nUnknown,2,\n", "unknown_ages"),
        ("age,mx\n" + lines("{},{}", np.divide(RATES, 20)), "unlike_mortality"),
        ("age,mx\n" + lines("{},{}").replace("80+,0.11\n", ""), "long_old_age"),
    ],
)
def test_a_reading_is_held_against_the_evidence(saved, content, caution):
    assert caution in cautions(read(saved(content)))


@pytest.mark.parametrize(("name", "figure"), [("mx", 0.11), ("ex", 1 / 0.11), ("Lx", 100 / 0.11)])
def test_an_open_group_is_closed_from_the_files_own_figures(saved, name, figure):
    rates = read(saved(f"age,qx,lx,{name}\n70-79,0.5,200,\n80+,1,100,{figure}\n"), column="qx")
    assert rates.table["rate"].iloc[-1] == approx(0.11)


def test_a_select_table_is_read_by_age_at_issue(saved):
    axes = "".join(f"<AxisDef><AxisName>{n}</AxisName></AxisDef>" for n in ("Age", "Duration"))
    values = "".join(
        f'<Axis t="{age}"><Axis><Y t="1">0.{age}</Y><Y t="2">0.{age}5</Y></Axis></Axis>'
        for age in (40, 41)
    )
    path = saved(
        f"<XTbML><Table><MetaData>{axes}</MetaData><Values>{values}</Values></Table></XTbML>"
    )
    with pytest.raises(CohortsimError, match="issued_at=40"):
        read(path)
    table = read(path, where="issued_at=41").life_table
    assert table[["age", "qx"]].to_numpy() == approx(np.array([[41, 0.41], [42, 0.415]]))


def test_a_matrix_of_r():
    path = Path(__file__).parent / "r_files" / "workspace.rda"
    assert read(path, sheet="mx", year=2001).table["rate"].tolist() == [0.04, 0.05, 0.06]


@pytest.mark.parametrize(
    ("title", "name"),
    [
        ("", "ex_smokers"),
        ("", "tx_mortalidade"),
        ("", "hazard_from_qx"),
        ("", "deaths_smoothed"),
        ("Cancer survivors\n", "Z"),
        ("Life expectancy in Ruritania\n", "Z"),
    ],
)
def test_a_word_in_a_name_does_not_outweigh_the_figures(saved, title, name):
    path = saved(f"{title}age,{name}\n" + lines("{},{}"))
    assert read(path).measures["life_expectancy"] == WOMEN


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("age,n,deaths\n" + lines("{},100,3"), "holds counts.*--exposure n`"),
        (",age,per,mx\n1,0,43,0.1\n2,0,48,0.2\n3,1,43,0.1\n4,1,48,0.2\n", "--where per=43"),
        (
            "age,Z\n" + lines("{},{}", [100, 20, 45, 160, 600, 960, 1800, 3300]),
            "^(?!.*per_).*counts",
        ),
        ("age,Z\n" + lines("{},{}", np.multiply(RATES, 100)), "^(?!.*per_1000).*--kind per_100`"),
    ],
)
def test_only_advice_that_leads_somewhere_is_given(saved, content, message):
    with pytest.raises(CohortsimError, match=message):
        read(saved(content))


def test_rows_without_ages_are_counted_only_from_infancy(saved):
    rates = [0.1, 0.03, *np.linspace(0.01, 0.002, 10)]
    path = saved("".join(f"{rate},{rate},{rate}\n" for rate in rates))
    assert "ages_assumed" in cautions(read(path, column="V2"))
    with pytest.raises(CohortsimError, match="no column of ages"):
        read(saved("".join(f"{rate},{rate},{rate}\n" for rate in rates[::-1])), column="V2")


def test_an_open_group_that_no_law_fits_is_cautioned(saved):
    assert "open_unknown" in cautions(read(saved("age,qx\n60,0.2\n70,0.2\n80+,1\n")))


def test_unnamed_figures_that_may_be_probabilities_are_cautioned(saved):
    path = saved("age,Female\n60-64,0.04\n65-69,0.06\n70-74,0.1\n75-79,0.17\n80-84,0.28\n")
    assert "maybe_probabilities" in cautions(read(path))
    assert "maybe_probabilities" not in cautions(read(path, kind="probabilities"))
