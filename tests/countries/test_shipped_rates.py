"""The shipped rates, against figures of the UN's World Population Prospects 2024."""

import numpy as np
import pytest

import cohortsim as cs
from cohortsim.countries import archive
from cohortsim.countries.archive import YEARS, countries, rates_of
from cohortsim.countries.lookup import codes_of, find_country, names_of
from cohortsim.scenario.loading import resolved


@pytest.mark.parametrize(
    ("country", "year", "expectancy", "children"),
    [
        ("Afghanistan", 1950, 28.834, 7.248),
        ("Rwanda", 1994, 13.325, 6.415),
        ("Peru", 2021, 74.714, 2.029),
        ("South Korea", 2023, 87.158, 0.720),
        ("Japan", 2100, 97.406, 1.472),
    ],
)
def test_a_year_has_the_published_life_expectancy_and_fertility(
    country, year, expectancy, children
):
    scenario = cs.new_scenario(country, year, period=True)
    assert not resolved(scenario).cautions
    assert cs.expected(scenario)["life_expectancy"] == pytest.approx(expectancy, abs=0.015)
    immortal = scenario.with_changes({"events.death": None, "observe.until": 55})
    assert cs.expected(immortal)["birth.mean_count"] == pytest.approx(children, abs=0.003)


# From a separate derivation, by splines.
COHORTS = [
    ("Chile", 1985, 85.93, 1.871),
    ("Mexico", 1960, 66.89, 3.689),
    ("Spain", 1975, 87.94, 1.368),
    ("Japan", 1985, 92.36, 1.491),
    ("Nigeria", 2000, 51.94, 3.886),
]


@pytest.mark.parametrize(("country", "year", "expectancy", "children"), COHORTS)
def test_five_cohorts(country, year, expectancy, children):
    scenario = cs.new_scenario(country, year)
    assert cs.expected(scenario)["life_expectancy"] == pytest.approx(expectancy, abs=0.15)
    immortal = scenario.with_changes({"events.death": None, "observe.until": 55})
    assert cs.expected(immortal)["birth.mean_count"] == pytest.approx(children, abs=0.02)


@pytest.mark.verify
@pytest.mark.parametrize(("country", "year", "expectancy", "children"), COHORTS)
def test_five_cohorts_on_both_engines(country, year, expectancy, children):
    scenario = cs.new_scenario(country, year)
    plain, fast = (cs.simulate(scenario, size=3000, engine=e) for e in ("simpy", "compiled"))
    assert np.allclose(plain.episodes["exit"], fast.episodes["exit"], rtol=1e-9)
    episodes = cs.simulate(scenario, size=2_000_000).episodes
    died = episodes.loc[episodes["event"] == "death", "exit"]
    assert died.mean() == pytest.approx(expectancy, abs=0.15)
    immortal = scenario.with_changes({"events.death": None, "observe.until": 55})
    births = cs.simulate(immortal, size=500_000).episodes["event"] == "birth"
    assert births.sum() / 500_000 == pytest.approx(children, abs=0.02)


@pytest.mark.verify
def test_every_country_gives_a_scenario_without_cautions():
    for number, country in enumerate(countries()):
        scenario = cs.new_scenario(country.iso3, int(YEARS[number * 7 % len(YEARS)]))
        assert not resolved(scenario).cautions, country


def test_every_country_has_rates_that_a_population_could_have():
    assert len(countries()) == 236 + 1
    assert archive.ARCHIVE.stat().st_size < 6e6
    for country in countries():
        rates = rates_of(country)
        assert rates.mortality.shape == (151, 111)
        assert ((rates.mortality > 0) & (rates.mortality < 3)).all(), country
        assert (np.abs(rates.fertility.sum(axis=1) - 4.75) < 4.25).all(), country
        assert (np.abs(rates.girls - 0.475) < 0.04).all(), country


def test_the_archive_keeps_each_figure_to_a_twentieth_of_a_percent(tmp_path, monkeypatch):
    figures = np.exp(np.random.default_rng(1).uniform(-7, 1, (151, 45)))
    figures[:, 0] = 0
    chile = find_country("Chile")
    monkeypatch.setattr(archive, "ARCHIVE", tmp_path / "rates.npz")
    rates = archive.CountryRates(figures, figures, figures[:, 1])
    archive.write_archive(archive.ARCHIVE, {chile: rates})
    assert rates_of(chile).fertility == pytest.approx(figures, rel=5.1e-4, abs=0)


def test_every_name_and_code_finds_its_own_country():
    for country in countries():
        for name in (*names_of(country), *codes_of(country)):
            assert find_country(name) is find_country(name.upper()) is country, name


@pytest.mark.parametrize(
    ("name", "code"),
    [
        *[("espana", "ESP"), ("MÉXICO", "MEX"), ("NA", "NAM"), ("no", "NOR"), ("de", "DEU")],
        *[("EEUU", "USA"), ("U.S.A.", "USA"), ("cote divoire", "CIV"), ("Saint Lucia", "LCA")],
        *[("Bosnia and Herzegovina", "BIH"), ("The Gambia", "GMB"), ("032", "ARG"), (858, "URY")],
        *[("Niger", "NER"), ("Dominica", "DMA"), ("costa_rica", "CRI"), ("mundo", "WLD")],
    ],
)
def test_names_as_people_type_them(name, code):
    assert find_country(name).iso3 == code


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("Chille", r"Did you mean Chile \(CHL\)"),
        ("Corea", r"Corea del Norte \(PRK\) or Corea del Sur \(KOR\)"),
        ("Virgin Islands", "VGB.*VIR"),
        ("Vaticano", "no rates for the Holy See"),
        ("", "no country ''. `cohortsim new`"),
        ("x" * 10**5, "no country 'x{60}'"),
    ],
    ids=lambda text: text[:12],
)
def test_an_unknown_name_gets_suggestions_and_no_guess(name, message):
    with pytest.raises(cs.CohortsimError, match=message):
        find_country(name)
