"""A run's results in calendar time: stored, printed and drawn."""

import pandas as pd
import pytest
from matplotlib.figure import Figure

import cohortsim as cs
from cohortsim.errors import CohortsimError
from cohortsim.language import Language
from cohortsim.readers.documents import parse_value
from cohortsim.report.page import Table
from cohortsim.report.run.calendar_section import calendar_section
from cohortsim.report.run.headlines import Headlines
from cohortsim.report.run.view import RunView

SCENARIO = """
cohort: {size: 3000, start_age: 20, birth_year: [1950, 1960]}
seed: 1
events:
  birth:
    repeats: true
    hazard: {ages: [20], rates: [0.5], end: 24}
    period: {years: [1976, 1977], rates: [0.5, 1]}
  death: {hazard: 0.05}
observe: {until: 25}
"""


def test_a_run_stores_prints_and_draws_its_years(command, tmp_path):
    (tmp_path / "dip.yaml").write_text(SCENARIO)
    status, printed, _ = command("run", "dip.yaml", "--engine", "compiled", "--lang", "es")
    assert status == 0
    [dip, *_] = [line.split() for line in printed.splitlines() if line.startswith("  1976")]
    assert dip[-1] == "1,000"
    assert "se dan para 1974-1979" in " ".join(printed.split())

    folder = tmp_path / "outputs" / "dip"
    assert (folder / "report.html").read_text("utf-8").count("se dan para 1974-1979") == 1
    drawn = {file.stem for file in (folder / "figures").iterdir()}
    assert {"lexis", "rate_surface-death", "period_and_cohort-birth-total_rate"} <= drawn
    stored = cs.load_run(folder)
    fresh = cs.run(cs.load_scenario("dip.yaml"), engine="compiled")
    assert ",".join(stored.tables["periods"]) == "year,measure,estimate,se,lower,upper,exact"
    for name in ("periods", "cohorts", "lexis"):
        pd.testing.assert_frame_equal(stored.tables[name], fresh.tables[name], check_dtype=False)

    lives = stored.tables["lives"]
    dates, ages = cs.plots.lexis(stored, Figure().subplots()).lines[0].get_data()
    assert (dates - ages)[::3] == pytest.approx(lives["birth_year"].to_numpy())
    [image] = cs.plots.rate_surface(stored, Figure().subplots(), event="birth").images
    assert list(image.get_extent()) == [1970, 1984, 20, 24]
    with pytest.raises(CohortsimError, match=r"birth\.total_rate"):
        cs.plots.period_and_cohort(stored, Figure().subplots(), measure="birth.total")


@pytest.mark.parametrize("figure", ["lexis", "rate_surface", "period_and_cohort"])
def test_one_cohort_has_nothing_in_calendar_time(figure):
    keys = {"cohort": {"size": 20, "birth_year": 1990}, "events": {"death": {"hazard": 0.2}}}
    run = cs.run(cs.build_scenario(keys), seed=1)
    assert "periods" not in run.tables
    with pytest.raises(CohortsimError, match="This run has no"):
        getattr(cs.plots, figure)(run, Figure().subplots())


def test_a_stored_run_with_no_year_and_no_cohort_says_why(tmp_path):
    keys = parse_value(SCENARIO) | {"observe": {"until_year": 1973}}
    keys["cohort"] |= {"size": 50, "birth_year": [1950, 1951]}
    cs.run(cs.build_scenario(keys), out=tmp_path / "run", report=False)
    view = RunView(cs.load_run(tmp_path / "run"), Language())
    blocks = list(calendar_section(view, Headlines(view)))
    assert not any(isinstance(block, Table) for block in blocks)
    assert "cuts short the cohorts of 1950." in " ".join(blocks[1].items)
