"""Results by calendar year and by birth cohort, against known answers and plain sums."""

import math
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.stats import norm

import cohortsim as cs
from cohortsim.analysis.calendar_time import rate_variances
from cohortsim.analysis.calendar_time.calendar_tables import CalendarTally
from cohortsim.analysis.calendar_time.period_life_tables import life_expectancy
from cohortsim.analysis.calendar_time.period_totals import tempo_adjusted
from cohortsim.engines.cohorts import Simulation
from cohortsim.scenario.loading import resolved
from tests.models import SCENARIOS

G = {"gompertz": {"a": 0.00002, "b": 0.1}}
BIRTH = {"repeats": True, "hazard": {"ages": [20, 25], "rates": [0.3, 0.1], "end": 30}}
FIGURES = ["estimate", "se", "lower", "upper"]


def scenario(events, observe=None, births=(1950, 1970), **cohort):
    keys = {"cohort": {"size": 1, **cohort}, "events": events, "observe": observe or {}}
    if "women" not in cohort:
        keys["cohort"]["birth_year"] = list(births)
    return cs.build_scenario(keys)


class Results:
    """The tables in calendar time alone, without the rest of a run."""

    def __init__(self, of, size, *, seed=1, exact=True, **options):
        model = resolved(of).model
        tally = CalendarTally(model, size)
        for block in Simulation(model, size, seed, **options).map(tally.block):
            tally.add(block)
        self.tables, notes = tally.results(has_exact_values=exact)
        self.remarks = {note.key.removeprefix("calendar."): note.values for note in notes}

    def years(self, measure):
        return self.tables["periods"].query("measure == @measure").set_index("year")

    def cohorts(self, measure):
        return self.tables["cohorts"].query("measure == @measure").set_index("cohort")


def assert_near_exact(rows):
    assert len(rows)
    assert (abs(rows["estimate"] - rows["exact"]) < 4.5 * rows["se"]).all()


def assert_engines_agree(of, size):
    slow, fast = (Results(of, size, exact=False, engine=e) for e in ("simpy", "compiled"))
    assert slow.tables["periods"]["estimate"].count() > 10
    for name, table in fast.tables.items():
        pd.testing.assert_frame_equal(slow.tables[name], table, rtol=1e-6)


@cache
def pandemic():
    death = {"hazard": G, "period": {"years": [2020, 2022], "rates": [1.3, 1]}}
    return scenario({"death": death}, births=(1905, 2025))


@cache
def postponement():
    cohorts = np.arange(1945, 1995)
    mean_ages = 25 + 0.2 * (cohorts[:, None] + 0.5 - 1950)
    rates = 2 * np.diff(norm.cdf(np.arange(61), mean_ages, 5), axis=1)
    surface = {"ages": list(range(60)), "cohorts": cohorts.tolist(), "rates": rates.tolist()}
    birth = {"repeats": True, "hazard": {"surface": surface}}
    return scenario({"birth": birth}, {"until": 60}, births=(1945, 1995))


def test_a_pandemic_lowers_the_life_expectancy_of_its_own_years():
    results = Results(pandemic(), 200_000)
    found = results.years("life_expectancy")
    assert list(found.index) == list(range(2010, 2025))
    known = np.where(found.index.isin([2020, 2021]), 76.79870, 79.41766)
    assert found["exact"].to_numpy() == pytest.approx(known, abs=2e-4)
    assert_near_exact(found)
    assert results.remarks["life_table_years"]["years"] == "2010-2024"
    assert results.cohorts("life_expectancy")["exact"][2024] == pytest.approx(79.41766, abs=1e-4)
    assert_engines_agree(pandemic(), 6000)


def test_postponement_lowers_the_total_rate_but_not_the_adjusted_one():
    results = Results(postponement(), 100_000)
    known = {"total_rate": 5 / 3, "tempo_adjusted_rate": 2}
    for measure, value in known.items():
        assert results.years(f"birth.{measure}")["exact"].to_numpy() == pytest.approx(value, 1e-4)
    on_new_year = results.years("birth.mean_age")["exact"][[1999, 2000]].mean()
    assert on_new_year == pytest.approx(29.16667, abs=1e-4)
    assert results.cohorts("birth.mean_count")["exact"].to_numpy() == pytest.approx(2, 1e-5)
    assert_near_exact(results.tables["periods"])
    assert_near_exact(results.tables["cohorts"])
    assert_engines_agree(postponement(), 4000)


def test_the_shipped_scenario_has_two_children_in_every_cohort():
    results = Results(cs.load_scenario(SCENARIOS / "postponement.yaml"), 1000)
    assert results.cohorts("birth.mean_count")["exact"].to_numpy() == pytest.approx(2, 1e-5)
    rates = results.years("birth.total_rate")["exact"]
    assert rates[[1955, 1993, 2035]].tolist() == pytest.approx([2, 5 / 3, 2], abs=2e-3)


def test_the_adjustment_by_hand():
    adjusted = tempo_adjusted(np.array([1, 1.2, 1, 1]), np.array([25, 25.1, 25.8, 27.2]))
    assert adjusted == pytest.approx([math.nan, 1.2 / 0.6, math.nan, math.nan], nan_ok=True)


def test_a_life_table_is_unbiased_under_a_steep_infant_hazard():
    def alive(age):
        return math.exp(-0.3 * age**0.2 - 0.0002 * math.expm1(0.1 * age))

    survivors = 1e9 * np.array([alive(age) for age in range(111)])
    lived = 1e9 * np.array([quad(alive, age, age + 1)[0] for age in range(110)])
    columns = -np.diff(survivors), lived, lived - survivors[1:]
    found, _ = life_expectancy(*columns, widths=np.ones(110), span=math.inf)
    assert found == pytest.approx(quad(alive, 0, 130, points=[1])[0], abs=1e-5)


def spaced_births():
    """Each order has its own event, and the second comes soon after the first, if at all."""
    ages = {"ages": [20], "rates": [0.4], "end": 26}
    events = {
        "first": {"from": "none", "to": "one", "hazard": ages},
        "later": {
            "from": "one",
            "repeats": True,
            "hazard": ages,
            "duration": {"years": [0, 0.5], "rates": [8, 0.5]},
        },
        "death": {"hazard": 0.01},
    }
    cohort = {"size": 1, "start_age": 19.5, "birth_year": [1950, 1962]}
    totals = {"births": ["first", "later"]}
    return cs.build_scenario(
        {"cohort": cohort, "events": events, "totals": totals, "observe": {"until": 26}}
    )


def test_errors_are_those_of_reweighting_each_woman():
    size, year = 3000, 1979
    episodes = cs.simulate(spaced_births(), size=size, seed=1, engine="compiled").episodes
    born, entry, exit_ = (episodes[name].to_numpy() for name in ("birth_year", "entry", "exit"))
    years, ages = np.meshgrid(year + np.arange(-1, 2), np.arange(20, 26), indexing="ij")
    since = np.maximum(ages[..., None], years[..., None] - born)
    until = np.minimum(ages[..., None] + 1, years[..., None] + 1 - born)
    lived = np.maximum(np.minimum(until, exit_) - np.maximum(since, entry), 0)
    ends_there = (exit_ > since) & (exit_ <= until)
    events = [ends_there & (episodes["event"] == name).to_numpy() for name in ("first", "later")]
    by_woman = np.zeros((size, 3, *years.shape))
    np.add.at(by_woman, episodes["id"], np.moveaxis([lived, *events], -1, 0))

    def measures(sums):
        rates = sums[..., 1:, :, :] / sums[..., :1, :, :]
        totals = rates.sum(axis=-1)
        means = (rates * (ages + 0.5)).sum(axis=-1) / totals
        adjusted = totals[..., 1] / (1 - (means[..., 2] - means[..., 0]) / 2)
        total = totals[..., 1].sum(axis=-1)
        return np.array([total, (totals * means)[..., 1].sum(axis=-1) / total, adjusted.sum(-1)])

    whole = by_woman.sum(axis=0)
    influences = (measures(whole + 1e-5 * by_woman) - measures(whole)[:, None]) / 1e-5
    results = Results(spaced_births(), size, exact=False)
    names = ("total_rate", "mean_age", "tempo_adjusted_rate")
    found = pd.DataFrame([results.years(f"births.{name}").loc[year] for name in names])
    assert found["estimate"].tolist() == pytest.approx(measures(whole))
    assert found["se"].tolist() == pytest.approx(np.linalg.norm(influences, axis=1), rel=1e-3)
    poisson = math.sqrt((whole[1:, 1].sum(axis=0) / whole[0, 1] ** 2).sum())
    assert found["se"].iloc[0] > 1.2 * poisson


def test_blocks_change_nothing_and_a_sample_of_lives_changes_errors_little(monkeypatch):
    whole = Results(spaced_births(), 40_000, exact=False).tables
    blocks = Results(spaced_births(), 40_000, exact=False, block_size=7000).tables
    for name, table in whole.items():
        pd.testing.assert_frame_equal(blocks[name], table, rtol=1e-8)
    monkeypatch.setattr(rate_variances, "SAMPLED_WOMEN", 15_000)
    sampled = Results(spaced_births(), 40_000, exact=False).tables["periods"]
    assert not sampled["se"].equals(whole["periods"]["se"])
    assert sampled["se"].to_numpy() == pytest.approx(whole["periods"]["se"], rel=0.15, nan_ok=True)


@pytest.mark.filterwarnings("ignore::cohortsim.errors.CohortsimWarning")
def test_a_cohorts_figures_are_those_of_its_own_histories():
    episodes = cs.simulate(spaced_births(), size=3000, seed=1, engine="compiled").episodes
    own = episodes[episodes["birth_year"] // 1 == 1955]
    alone = cs.estimate(own.drop(columns="birth_year")).summary.set_index("measure")
    found = Results(spaced_births(), 3000, exact=False).tables["cohorts"].query("cohort == 1955")
    found = found.set_index("measure").drop(["births.mean_count", "births.mean_age_all"])
    assert len(found) == 5
    assert found[FIGURES].to_numpy() == pytest.approx(alone.loc[found.index, FIGURES].to_numpy())


def test_a_date_leaves_out_what_it_cuts_short():
    events = {"birth": BIRTH, "death": {"hazard": 0.01}}
    results = Results(scenario(events, {"until": 35, "until_year": 1990.5}, start_age=20), 20_000)
    assert list(results.years("birth.total_rate").index) == list(range(1980, 1990))
    assert list(results.years("birth.tempo_adjusted_rate").index) == list(range(1981, 1989))
    assert results.years("birth.total_rate")["exact"].to_numpy() == pytest.approx(2)
    assert list(results.cohorts("birth.mean_count").index) == list(range(1950, 1960))
    lived = results.cohorts("restricted_life_expectancy")
    assert list(lived.index) == list(range(1950, 1955))
    assert lived["exact"].to_numpy() == pytest.approx(-100 * math.expm1(-0.15))
    assert results.remarks["cut_short"] == {"cohorts": "1955-1969", "date": 1990.5}
    assert results.remarks["from_age"] == {"age": 20}
    assert_near_exact(results.tables["periods"])


@pytest.mark.parametrize("exact", [True, False])
def test_no_figure_comes_from_cohorts_that_a_date_keeps_young(exact):
    events = {"birth": BIRTH, "death": {"hazard": G}}
    results = Results(scenario(events, {"until_year": 1977}), 2000, exact=exact)
    assert results.tables["periods"].empty and results.tables["cohorts"].empty
    assert {"no_life_table", "no_rate_years", "cut_short"} <= results.remarks.keys()


def test_a_census_gives_a_life_table_of_its_own_year():
    ages = np.arange(60, 111)
    columns = {"age": ages.tolist(), "born": (2011 - ages).tolist(), "n": (120 - ages).tolist()}
    women = {"columns": columns, "start_age": "age", "birth_year": "born", "weight": "n"}
    results = Results(scenario({"death": {"hazard": G}}, women=women), 30_000)

    def years_left(age):
        return quad(
            lambda x: math.exp(0.0002 * (math.exp(0.1 * age) - math.exp(0.1 * x))), age, 140
        )[0]

    found = results.years("life_expectancy")
    assert found["exact"].to_dict() == pytest.approx({2011: years_left(60)}, abs=1e-3)
    assert_near_exact(found)
    by_cohort = results.cohorts("life_expectancy")
    assert by_cohort["exact"][1931] == pytest.approx(years_left(80), abs=1e-3)
    assert_near_exact(by_cohort)
    assert "own_starts" in results.remarks


def test_dates_from_a_file_meet_a_new_year_within_a_step():
    women = {"columns": {"born": np.arange(1950.03, 1965, 0.1).tolist()}, "birth_year": "born"}
    birth = BIRTH | {"period": {"years": [1982], "rates": [0.5]}}
    results = Results(scenario({"birth": birth}, {"until": 30}, women=women, start_age=20), 9000)
    found = results.years("birth.total_rate")
    assert found["exact"].to_dict() == pytest.approx({1980: 2, 1981: 2, 1982: 1, 1983: 1, 1984: 1})
    assert_near_exact(found)


def test_an_event_after_a_fixed_wait_needs_only_the_ages_at_which_it_comes():
    events = {
        "conception": {"from": "fecund", "to": "pregnant", "hazard": {**BIRTH["hazard"]}},
        "birth": {"from": "pregnant", "to": "fecund", "after": 0.5},
    }
    results = Results(scenario(events, {"until": 40}, (1950, 1963), start_age=20), 5000)
    found = results.years("birth.total_rate")
    assert list(found.index) == [1981, 1982]
    assert found["exact"][1981] == pytest.approx(results.cohorts("birth.mean_count")["exact"][1950])
    assert_near_exact(found)


def test_a_single_event_is_among_those_to_whom_it_can_come():
    events = {"onset": {"from": "well", "to": "ill", "hazard": 0.1}}
    shares = {"well": 0.6, "ill": 0.4}
    results = Results(scenario(events, {"until": 5}, (1950, 1957), state=shares), 5000)
    by_cohort = results.cohorts("onset.probability")
    assert by_cohort["exact"].to_numpy() == pytest.approx(-math.expm1(-0.5))
    assert_near_exact(by_cohort)
    assert_near_exact(results.tables["periods"])


@pytest.mark.parametrize(
    ("observe", "remark", "estimated"),
    [
        ({"loss": 0.1}, "incomplete", {"restricted_life_expectancy", "birth.total_rate"}),
        ({"entry": [19, 21]}, "late_entry", {"restricted_life_expectancy", "birth.total_rate"}),
        ({"survey": {"ages": [20, 30]}}, "incomplete", {"birth.total_rate"}),
        ({"round": "years"}, "rounded", set()),
    ],
)
def test_what_a_study_does_not_see_is_left_empty(observe, remark, estimated):
    events = {"birth": BIRTH, "death": {"hazard": 0.03}}
    results = Results(scenario(events, {"until": 30} | observe, start_age=19), 30_000)
    assert remark in results.remarks
    assert results.tables["cohorts"]["estimate"].isna().all()
    assert results.years("birth.total_rate")["exact"].to_numpy() == pytest.approx(2)
    for measure in ("restricted_life_expectancy", "birth.total_rate"):
        if measure in estimated:
            assert_near_exact(results.years(measure))
        else:
            assert results.years(measure)["estimate"].isna().all()


def test_rates_count_from_an_entry_within_a_year_of_age():
    birth = {"repeats": True, "hazard": {"ages": [20, 20.5], "rates": [2, 0.2]}}
    observe = {"until": 25, "entry": [20.5, 20.5]}
    results = Results(scenario({"birth": birth}, observe, (1950, 1957), start_age=20), 5000)
    assert results.years("birth.total_rate")["exact"].to_numpy() == pytest.approx(0.9)
    assert_near_exact(results.tables["periods"])


def test_too_few_women_leave_years_empty_and_say_so():
    results = Results(scenario({"birth": BIRTH, "death": {"hazard": 0.03}}, {"until": 30}), 3)
    rates = results.years("birth.total_rate")
    assert len(rates) == 10 and rates["estimate"].isna().all()
    assert "too_few" in results.remarks


def test_a_few_events_do_not_decide_which_ages_are_needed():
    rare = scenario({"birth": BIRTH | {"scale": 0.001}}, {"until": 30})
    rates = Results(rare, 1000, exact=False).years("birth.total_rate")
    assert list(rates.index) == list(range(1980, 1990))
    assert (rates["upper"] > 0.002).all()


def test_too_many_cohorts_get_a_remark():
    results = Results(scenario({"death": {"hazard": G}}, births=(1000, 2000)), 10)
    assert (results.tables, results.remarks) == ({}, {"too_many_cohorts": {"most": 500}})


@pytest.mark.verify
@pytest.mark.parametrize(
    ("make", "size", "seeds"),
    [(pandemic, 30_000, 120), (postponement, 30_000, 120), (spaced_births, 100_000, 100)],
)
def test_intervals_cover_the_exact_values(make, size, seeds):
    of = make()
    exact = Results(of, size).tables
    runs = [Results(of, size, seed=seed, exact=False).tables for seed in range(seeds)]
    for name, index in (("periods", "year"), ("cohorts", "cohort")):
        found = pd.concat(run[name].drop(columns="exact") for run in runs).dropna()
        found = found.merge(exact[name][[index, "measure", "exact"]])
        covers = found["exact"].between(found["lower"], found["upper"]).groupby(found["measure"])
        assert covers.ngroups == exact[name]["measure"].nunique()
        allowed = 0.005 + 3.5 * np.sqrt(0.05 * 0.95 / covers.size())
        print(covers.mean(), covers.size())
        assert (abs(covers.mean() - 0.95) < allowed).all(), covers.mean()
