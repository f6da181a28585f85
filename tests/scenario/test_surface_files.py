"""Rate files by age and year, or by age and cohort, in scenarios that have birth years."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cohortsim as cs
from cohortsim.hazards.surface import LexisSurface
from cohortsim.readers.rates.regions import LexisRegion
from cohortsim.scenario.loading import resolved

YEARS = range(2000, 2010)
AGES = range(101)


def rate(age, year):
    return round((1e-4 + 3e-5 * math.exp(0.095 * age)) * (1 + (year - 2000) / 10), 8)


def long_csv(years=YEARS, ages=AGES, figure=rate, header="year,age,mx"):
    rows = [f"{y},{x}{'+' * (x == 100)},{figure(x, y)}" for y in years for x in ages]
    return "\n".join([header, *rows])


@pytest.fixture
def build(tmp_path):
    """Save a text as a rate file, and build a scenario whose one event has it."""

    def scenario(text, born, *, event=None, cohort=None, observe=None, **keys):
        (tmp_path / "rates.csv").write_text(text)
        event = {"hazard": {"file": "rates.csv", **keys}, **(event or {})}
        name = "birth" if "to" in event or "repeats" in event else "death"
        content = {
            "cohort": {"size": 10, "birth_year": born, **(cohort or {})},
            "events": {name: event},
            "observe": observe or {},
        }
        return cs.build_scenario(content, base=tmp_path)

    return scenario


def schedule(scenario):
    [[only]] = resolved(scenario).schedules.values()
    return only


def hazard_at(scenario, born, age):
    hazard = schedule(scenario).hazard
    if isinstance(hazard, LexisSurface):
        hazard = hazard.table_for(born)
    return float(hazard.h(age))


def cautions(scenario):
    return {note.key.removeprefix("rate_caution."): note for note in resolved(scenario).cautions}


ONCE = {"from": "childless", "to": "mother"}
FROM_60 = {"cohort": {"start_age": 60}, "observe": {"until_year": 2010}}
LAYOUTS = {
    "long": (long_csv(), {}),
    "shuffled": ("\n".join(["year,age,mx", *long_csv().splitlines()[:0:-1]]), {}),
    "years across": (
        "\n".join(
            [",".join(["edad", *map(str, YEARS)])]
            + [",".join([str(x), *(str(rate(x, y)) for y in YEARS)]) for x in AGES]
        ),
        {},
    ),
    "database": (
        "Utopia, Death rates (period 1x1)\n\nYear Age Female Male Total\n"
        + "\n".join(f"{y} {x} 0.5 {rate(x, y):.8f} ." for y in YEARS for x in AGES),
        {"sex": "male"},
    ),
    "probabilities": (
        long_csv(ages=range(100), figure=lambda x, y: -math.expm1(-rate(x, y)), header="year,x,qx"),
        {},
    ),
    "counts": (
        long_csv(figure=lambda x, y: f"{rate(x, y) * 2e8:.0f},2e8", header="year,age,deaths,pop"),
        {},
    ),
    "regions": (
        "year,age,mx,zona\n"
        + "\n".join(f"{y},{x},{rate(x, y)},Sur\n{y},{x},0.5,Norte" for y in YEARS for x in AGES),
        {"where": "zona=Sur"},
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_woman_has_the_rate_of_her_age_and_year(build, layout):
    text, keys = LAYOUTS[layout]
    scenario = build(text, [1941, 1945], **FROM_60, **keys)
    for born, age in [(1941.2, 60.3), (1941.8, 60.3), (1944.9, 64.9), (1942.5, 67.2)]:
        assert hazard_at(scenario, born, age) == pytest.approx(rate(int(age), int(born + age)))
    assert not cautions(scenario)


def test_survival_is_the_integral_along_the_diagonals(build):
    scenario = build(long_csv(), [1941, 1943], cohort={"start_age": 60}, observe={"until": 65})
    # Born a share u into a year, she spends 1 - u of each age in one year, and u in the next.
    survival = []
    for cohort in (1941, 1942):
        early = sum(rate(x, cohort + x) for x in range(60, 65))
        late = sum(rate(x, cohort + x + 1) for x in range(60, 65))
        survival.append((math.exp(-early) - math.exp(-late)) / (late - early))
    assert cs.expected(scenario)["death.probability"] == pytest.approx(1 - np.mean(survival))


def test_only_the_years_needed_are_read_and_kept(build):
    text = long_csv().replace(f"2000,5,{rate(5, 2000)}", "2000,5,typo")
    scenario = build(text, [1943, 1945], cohort={"start_age": 60}, observe={"until": 62})
    kept = scenario.to_dict()["events"]["death"]["hazard"]["surface"]
    years = [year for year, row in zip(kept["years"], kept["rates"], strict=True) if row[0]]
    assert years == [2003, 2004, 2005, 2006]
    # The stored keys know where their rates end.
    with pytest.raises(cs.CohortsimError, match="no rates for 2007-2009"):
        cs.build_scenario(scenario.to_dict()).with_changes({"observe.until": 65})


@pytest.mark.parametrize(
    ("born", "until_year", "message"),
    [
        ([1941, 1945], None, r"no rates for 2010-2044, .*until_year: 2010\}`, or .*other_years"),
        ([1941, 1945], 2010.5, "no rates for 2010,"),
        ([1938, 1945], 2010, "no rates for 1998-1999, .*birth_year"),
        (1990, None, "no rates for 2050-2089"),
        (1700, None, "no rates for 1760-1799"),
    ],
)
def test_years_that_the_file_lacks_are_refused(build, born, until_year, message):
    with pytest.raises(cs.CohortsimError, match=message):
        build(long_csv(), born, cohort={"start_age": 60}, observe={"until_year": until_year})


def test_the_nearest_year_stands_in_if_asked_and_draws_a_caution(build):
    text = long_csv([2000, 2005]) + "\n" + "\n".join(f"2006,{x},." for x in AGES)
    scenario = build(text, [1938, 1940], cohort={"start_age": 60}, other_years="nearest")
    for age, year in {60: 2000, 64: 2000, 65: 2005, 68: 2005, 90: 2005}.items():
        assert hazard_at(scenario, 1938, age + 0.5) == rate(age, year)
    assert cautions(scenario)["years_held"].values["years"] == "1998-1999, 2001-2004, 2006-2039"


def test_years_lacking_only_past_100_are_noted(build):
    scenario = build(long_csv(), [1905, 1910], cohort={"start_age": 95})
    assert "surface.held_in_old_age" in [note.key for note in schedule(scenario).notes]


def test_a_year_completes_the_surface_and_is_marked_as_assumed(build):
    scenario = build(long_csv(), [1941, 1945], cohort={"start_age": 60}, complete=2003)
    assert hazard_at(scenario, 1942, 67.5) == rate(67, 2009)
    assert hazard_at(scenario, 1942, 68.5) == rate(68, 2003)
    assert schedule(scenario).basis == ((60, 69, "observed"), (65, math.inf, "assumed"))


def test_a_starting_population_needs_no_years_before_it_starts(build):
    women = {"columns": {"edad": [0, 40, 80], "anio": [2002, 1962, 1922]}}
    women |= {"start_age": "edad", "birth_year": "anio"}
    scenario = build(long_csv(), None, cohort={"women": women}, observe={"until_year": 2010})
    assert hazard_at(scenario, 1922, 83.5) == rate(83, 2005)


def test_a_shift_keeps_the_years_and_moves_the_ages_that_are_needed(build):
    text = long_csv(
        ages=range(20, 25), figure=lambda x, y: (y - 1990) / 100, header="year,age,rate"
    )
    scenario = build(text, [1980, 1981], event={"repeats": True, "shift": 3}, observe={"until": 50})
    assert hazard_at(scenario, 1980, 22.5) == 0
    assert hazard_at(scenario, 1980, 27.5) == 0.17
    with pytest.raises(cs.CohortsimError, match="no rates for 2010,"):
        build(text, [1980, 1981], event={"repeats": True, "shift": 5}, observe={"until": 50})


def test_groups_of_years_and_ages(build):
    groups = [f"{x}-{x + 4}" for x in range(15, 50, 5)]
    periods = {"1995-2000": 0.1, "2000-2005": 0.08, "2005-2010": 0.06}
    text = "period,age,asfr\n" + "\n".join(
        f"{period},{group},{figure}" for period, figure in periods.items() for group in groups
    )
    keys = {"event": {"repeats": True}, "observe": {"until": 28}}
    assert cs.expected(build(text, 1982, **keys))["birth.mean_count"] == pytest.approx(
        3 * 0.1 + 5 * 0.08 + 5 * 0.06
    )


def test_a_year_takes_the_overlapping_period_that_is_centred_on_it(build):
    rows = [f"{y - 1}-{y + 1},{x},{rate(x, y)}" for y in range(2001, 2009) for x in AGES]
    scenario = build("\n".join(["period,age,mx", *rows]), 1940, **FROM_60)
    for age, year in {60: 2001, 64: 2004, 69: 2008}.items():
        assert hazard_at(scenario, 1940, age + 0.5) == rate(age, year)


@pytest.mark.parametrize("keys", [{"graduate": True}, {"beyond": "extrapolate"}])
def test_each_year_is_graduated_and_closed_as_it_would_be_alone(build, keys):
    text = long_csv([2000, 2001], [0, 1, *range(5, 90, 5)])
    surface = schedule(build(text, [2000, 2001], other_years="nearest", **keys)).hazard
    for year in (2000, 2001):
        alone = schedule(build(text, None, year=year, **keys)).hazard
        assert surface.rates[surface.row_of(year)] == pytest.approx(alone.h(surface.ages))


def test_the_oldest_ages_may_be_missing_and_no_others(build):
    def sparse(age, year):
        return "." if (year, age) in {(2003, 97), (2004, 99), (2004, 100)} else rate(age, year)

    keys = {"cohort": {"start_age": 95}, "observe": {"until_year": 2010}}
    scenario = build(long_csv(figure=sparse), [1905, 1907], **keys)
    assert hazard_at(scenario, 1906, 97.5) == rate(96, 2003)
    assert hazard_at(scenario, 1905, 99.5) == rate(98, 2004)
    with pytest.raises(cs.CohortsimError, match=r"year 2003: line 366: .*no figure at age 61"):
        build(long_csv().replace(f"2003,61,{rate(61, 2003)}", "2003,61,"), 1942, **FROM_60)


def test_a_year_on_another_scale_is_refused(build):
    text = long_csv(figure=lambda x, y: rate(x, y) * (1000 if y == 2007 else 1))
    with pytest.raises(cs.CohortsimError, match=r"year 2007: .*per 1,000"):
        build(text, 1942, **FROM_60)


def test_a_table_that_ends_early_is_closed_by_the_usual_rules(build):
    text = long_csv(ages=range(63))
    with pytest.raises(cs.CohortsimError, match="stop at age 63"):
        build(text, [1941, 1942], **FROM_60)
    assert hazard_at(build(text, 1941, beyond="last", **FROM_60), 1941, 66.5) == rate(62, 2007)
    assert hazard_at(build(text, 1941, beyond="zero", **FROM_60), 1941, 66.5) == 0


def test_a_last_rate_that_holds_on_is_read_for_all_the_later_years(build):
    text = long_csv(ages=range(20, 22), figure=lambda x, y: y / 10_000, header="year,age,rate")
    scenario = build(text, 1980, event=ONCE, observe={"until": 30}, beyond="last")
    assert hazard_at(scenario, 1980, 29.5) == 0.2009


def test_blank_last_years_are_completed(build):
    text = long_csv(figure=lambda x, y: "." if y > 2007 else rate(x, y))
    scenario = build(text, 1941, cohort={"start_age": 60}, complete=2003)
    assert hazard_at(scenario, 1941, 67.5) == rate(67, 2003)


def cohort_csv(blank):
    """First births of the cohorts of 1960 to 1975, known to the end of 2015."""
    rows = ["cohort,age,m1x"]
    for cohort in range(1960, 1976):
        for age in range(15, 50):
            if cohort + age < 2015:
                rows.append(f"{cohort},{age},{(cohort - 1900) / 1000}")
            elif blank:
                rows.append(f"{cohort},{age},.")
    return "\n".join(rows)


@pytest.mark.parametrize("blank", [True, False])
def test_cohorts_have_their_own_rates_and_the_unfinished_are_refused(build, blank):
    keys = {"event": ONCE, "observe": {"until": 60}}
    mothers = cs.expected(build(cohort_csv(blank), [1960, 1962], **keys))["birth.probability"]
    assert mothers == pytest.approx(1 - (math.exp(-35 * 0.06) + math.exp(-35 * 0.061)) / 2)
    with pytest.raises(cs.CohortsimError, match=r"cohorts of 1970-1971, .* age 45.*: 2015\}"):
        build(cohort_csv(blank), [1970, 1972], **keys)
    with pytest.raises(cs.CohortsimError, match="cohorts of 1959,"):
        build(cohort_csv(blank), [1959, 1962], **keys)
    held = build(cohort_csv(blank), [1970, 1972], other_years="nearest", **keys)
    assert [hazard_at(held, 1970.5, age) for age in (44, 45, 49, 50)] == [0.07, 0.069, 0.065, 0]
    assert "cohorts_held" in cautions(held)


def test_first_births_over_all_women_are_converted_along_each_cohort(build):
    # In 2004 alone these add up to more than one first birth a woman.
    text = long_csv(
        range(1990, 2040),
        range(15, 50),
        lambda x, y: 0.04 if y == 2004 else 0.02,
        header="year,age,ASFR1",
    )
    exact = cs.expected(build(text, [1980, 1983], event=ONCE, observe={"until": 60}))
    assert exact["birth.probability"] == pytest.approx(34 * 0.02 + 0.04)
    with pytest.raises(cs.CohortsimError, match="cohorts of 1970"):
        build(text, [1970, 1971], event=ONCE, observe={"until": 60})


def test_without_birth_years_the_error_offers_them(build):
    with pytest.raises(cs.CohortsimError, match=r"`year: 2009`.*`cohort.birth_year`"):
        build(long_csv(), None)
    with pytest.raises(cs.CohortsimError, match="other_years: is for a file of several years"):
        build(long_csv(), 1990, year=2005, other_years="nearest")


def test_the_cautions_on_birth_years_are_true(build):
    assert list(cautions(build(long_csv(), [1950, 1960], year=2005))) == ["one_schedule"]
    assert not cautions(
        build(long_csv(), 1941, **FROM_60).with_changes({"cohort.birth_year": 1942})
    )
    fixed = build(long_csv([2005]), 1941).with_changes({"cohort.birth_year": 1942})
    assert list(cautions(fixed)) == ["birth_year_unused"]
    too_low = build(
        long_csv(figure=lambda x, y: rate(x, y) / 100), [2000, 2005], other_years="nearest"
    )
    assert "unlike_mortality" in cautions(too_low)


def test_both_engines_give_the_same_lives(build):
    scenario = build(long_csv(), [1905, 1915], cohort={"start_age": 95}, other_years="nearest")
    with pytest.warns(cs.CohortsimWarning, match="nearest year"):
        plain, fast = (
            cs.simulate(scenario, size=200, seed=1, engine=engine).episodes
            for engine in ("simpy", "compiled")
        )
    pd.testing.assert_frame_equal(plain, fast)


SPANS = st.lists(st.integers(0, 8), min_size=2, max_size=2).map(sorted).map(tuple)


@settings(max_examples=60)
@given(SPANS, SPANS, SPANS, st.booleans())
def test_a_region_crosses_the_cells_that_its_life_lines_do(births, ages, dates, by_cohort):
    region = LexisRegion((births[0], births[1] + 0.5), ages, (dates[0] + 2, dates[1] + 4))
    born, age = np.meshgrid(np.arange(0.03, 9, 0.125), np.arange(0.06, 9, 0.125))
    inside = np.ones(born.shape, bool)
    for values, (low, high) in zip((born, age, born + age), vars(region).values(), strict=True):
        inside &= (low < values) & (values < high)
    lived = np.zeros((18, 9), bool)
    row = born if by_cohort else born + age
    lived[row[inside].astype(int), age[inside].astype(int)] = True
    crossed = region.crosses(np.arange(10.0), np.arange(19.0), by_cohort=by_cohort)
    assert (crossed == lived).all()
