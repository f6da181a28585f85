"""Graduation and extrapolation, against the exact life table of a known law."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import cohortsim as cs
from cohortsim.estimators.life_tables import life_table_from_rates
from cohortsim.readers.rates.graduation import graduate

STARTS = np.array([0, 1, *range(5, 101, 5)])
EDGES = np.append(STARTS, np.inf)
LAW = cs.hazards.Siler(a1=0.5, b1=5, a2=0.002, a3=0.00005, b3=0.095)


def abridged(survival, ages):
    """q, m, a and e on the wide intervals, from survival on a grid that holds their edges."""
    middles = (survival[1:] + survival[:-1]) / 2
    rows = np.searchsorted(ages, STARTS - 1e-9)
    years = np.add.reduceat(middles * np.diff(ages), rows)
    alive = survival[rows]
    deaths = alive - np.append(alive[1:], 0)
    ax = (years - np.append(np.diff(STARTS) * alive[1:], 0)) / deaths
    ex = np.cumsum(years[::-1])[::-1] / alive
    columns = {"mx": deaths / years, "qx": deaths / alive, "ax": ax, "lx": alive, "Lx": years}
    return pd.DataFrame({"age": STARTS, **columns, "ex": ex})


def table_of(hazard):
    ages = np.union1d(np.linspace(0, 1, 20_001), np.arange(100, 16_001) / 100)
    return abridged(np.exp(-hazard.H(ages)), ages)


TRUE = table_of(LAW)


def test_each_intervals_q_and_years_lived_are_kept():
    hazards = np.append(np.diff(LAW.H(STARTS)) / np.diff(STARTS), TRUE["mx"].iloc[-1])
    edges, rates = graduate(EDGES, hazards, ax=TRUE["ax"])
    ours = table_of(cs.hazards.Piecewise(edges[:-1], rates))
    assert_allclose(ours["qx"], TRUE["qx"], rtol=1e-8)
    assert_allclose(ours[["ax", "ex"]], TRUE[["ax", "ex"]], atol=1e-3)
    adult = (edges[:-1] >= 15) & (edges[:-1] < 100)
    assert_allclose(rates[adult], LAW.h(edges[:-1][adult] + 0.25), rtol=0.01)


def test_many_tables_keep_their_central_rates_as_each_would_alone():
    tables = TRUE["mx"].to_numpy() * np.array([[0.2], [1], [2]])
    tables[0, 3] = 0
    edges, rates = graduate(EDGES, tables, central=True)
    for central, own in zip(tables, rates, strict=True):
        assert_allclose(own, graduate(EDGES, central, central=True)[1], rtol=1e-6)
        fine = life_table_from_rates(edges[:-1], own)
        sums = fine.groupby(np.searchsorted(STARTS, fine["age"], "right"))[["dx", "Lx"]].sum()
        assert_allclose(sums["dx"] / sums["Lx"], central, rtol=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_ragged_tables_keep_their_probabilities(seed):
    random = np.random.default_rng(seed)
    edges = np.cumsum([0, *random.choice([0.5, 1, 4, 5, 20], 12)])
    rates = np.exp(random.normal(-4, 2.5, (20, 12))) * (random.random((20, 12)) > 0.2)
    ax = random.random((20, 12)) * np.diff(edges) * 1.2
    steps, smooth = graduate(edges, rates, ax=ax, mortality=seed < 3)
    totals = np.add.reduceat(smooth * np.diff(steps), np.searchsorted(steps, edges[:-1]), axis=1)
    assert (smooth >= 0).all()
    assert_allclose(totals, rates * np.diff(edges), rtol=1e-6)


def test_fertility_keeps_each_groups_mean_and_recovers_its_curve():
    ages = np.arange(15.25, 50, 0.5)
    curve = 0.012 * (ages - 14) ** 2.5 * np.exp(-(ages - 14) / 4)
    groups = curve.reshape(7, 10).mean(axis=1)
    _, rates = graduate(np.arange(15, 51, 5), groups, mortality=False)
    assert_allclose(rates.reshape(7, 10).mean(axis=1), groups)
    assert np.abs(rates - curve).mean() < np.abs(groups.repeat(10) - curve).mean() / 4


@pytest.mark.parametrize("columns", ["mx qx ax ex", "mx lx Lx ex", "qx lx Lx ex", "mx ex"])
def test_a_published_life_expectancy_comes_back(saved, columns):
    path = saved(TRUE[["age", *columns.split()]].round(9).to_csv(index=False))
    with pytest.warns(cs.CohortsimWarning, match="With `graduate: true`"):
        cs.read_rates(path)
    rates = cs.read_rates(path, graduate=True)
    assert rates.measures["life_expectancy"] == approx(TRUE["ex"][0], abs=0.02)
    assert not rates.cautions


@pytest.mark.filterwarnings("ignore::cohortsim.CohortsimWarning")
def test_extrapolation_follows_the_law_and_keeps_an_open_groups_years(saved):
    law = cs.hazards.Gompertz(a=0.00005, b=0.09)
    rates = np.diff(law.H(np.arange(71)))
    text = "age,rate\n" + "".join(f"{age},{rate}\n" for age, rate in enumerate(rates))
    carried = cs.read_rates(saved(text), beyond="extrapolate")
    assert_allclose(carried.hazard.H(np.arange(70, 111)), law.H(np.arange(70, 111)), rtol=1e-4)
    assert carried.table["basis"].tolist()[69:71] == ["observed", "assumed"]
    life_table = cs.read_rates(saved(text + "70+,0.08\n"), beyond="extrapolate").life_table
    assert life_table["ex"][70] == approx(12.5)
    assert life_table["mx"][90] > 5 * life_table["mx"][70]
    with pytest.raises(cs.CohortsimError, match="needs rates that reach age 50"):
        cs.read_rates(saved("age,rate\n0,0.1\n1,0.2\n"), beyond="extrapolate")


def test_a_last_age_that_may_be_open_keeps_its_rate(saved):
    rates = TRUE["mx"][:19].tolist()
    text = "age,mx\n" + "".join(f"{age},{rate}\n" for age, rate in zip(STARTS, rates, strict=False))
    bare = cs.read_rates(saved(text), graduate=True)
    marked = cs.read_rates(saved(text.replace("\n85,", "\n85+,")), graduate=True)
    assert bare.measures == approx(marked.measures)
    typed = {"ages": STARTS[:19], "rates": rates, "end": 90, "graduate": True}
    scenario = cs.build_scenario({"cohort": {"size": 1}, "events": {"death": {"hazard": typed}}})
    assert cs.expected(scenario)["life_expectancy"] == approx(marked.measures["life_expectancy"])
