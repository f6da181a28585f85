"""The report of a life course: its diagram, its words, and its figures by domain."""

import itertools
import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import cohortsim as cs
from cohortsim import plots
from cohortsim.language import Language
from cohortsim.report.page import Table
from cohortsim.report.run import model_words
from cohortsim.report.run.diagram import Layout
from cohortsim.report.run.life_figures import stacks_of
from cohortsim.report.run.run_summary import run_summary
from cohortsim.report.run.view import RunView
from tests.report import cohorts
from tests.report.test_plots import draw, legend, top_of
from tests.report.test_run_page import blocks, charts, prose


def view_of(name, lang="en"):
    return RunView(cohorts.run(name), Language(lang))


def arrows(name, domain="state"):
    return {
        arrow.event.name: (
            arrow.kind,
            [box.state for box in arrow.origins],
            arrow.target and arrow.target.state,
        )
        for arrow in Layout(view_of(name), domain).arrows
    }


def words(ax):
    return " ".join(text.get_text() for text in ax.texts)


def test_the_diagram_has_the_scenarios_moves():
    assert arrows("unions_births_work", "union") == {
        "union_formation": ("lane", ["single", "separated"], "partnered"),
        "separation": ("down", ["partnered"], "separated"),
        "birth": ("loop", [None], None),
    }
    assert arrows("healthy_life")["death"] == ("exit", ["healthy", "disabled"], None)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("reproduction", "birth fixed wait (years): 0.75"),
        ("reproduction", "conception by count of “birth”, wanted family size"),
        ("unions_births_work", "separation by time in the state"),
        ("unions_births_work", "birth by union, work, count of “birth”"),
        ("healthy_life", "healthy start: 85% disabled start: 15%"),
        ("own_ages", "well start: 60% ill start: 40%"),  # By weight, not by row.
        ("own_ages", "death by date"),
        ("clocks", "scan by time since relapse"),
        ("markup", cohorts.EVENT),
    ],
)
def test_the_diagram_says_what_an_event_depends_on(name, expected):
    assert expected in words(draw(plots.diagram, name))


def test_no_word_of_a_crowded_diagram_touches_another_or_a_line():
    figure = Figure((4.6, 30), dpi=144)
    ax = plots.diagram(cohorts.run("twelve_states"), figure.add_axes((0, 0, 1, 1)), lang="es")
    figure.draw_without_rendering()
    boxes = [text.get_window_extent().padded(-1) for text in ax.texts]
    assert min(text.get_size() for text in ax.texts) == pytest.approx(8.5)
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
    for line in ax.lines:
        path = line.get_path().transformed(ax.transData)
        assert not any(path.intersects_bbox(box, filled=False) for box in boxes)


def test_too_many_arrows_are_listed(monkeypatch):
    monkeypatch.setattr("cohortsim.report.run.diagram.MOST_ARROWS", 3)
    [table] = [t for t in blocks(cohorts.run("healthy_life"), Table) if "too many" in t.caption]
    assert table.rows[-1] == ["death", "any state", "the end of the history", "by state"]
    with pytest.raises(cs.CohortsimError, match="at most 3 arrows"):
        draw(plots.diagram, "healthy_life")


def test_states_and_life_lines_go_by_domain():
    ax = draw(plots.states, "unions_births_work", domain="work")
    assert legend(ax) == ["not working", "working", "exact"]
    assert top_of(ax.collections[-1], 30) == pytest.approx(1)
    ax = draw(plots.life_lines, "unions_births_work", domain="work")
    assert legend(ax) == ["not working", "working", "job entry", "job exit", "last seen"]
    with pytest.raises(cs.CohortsimError, match="Did you mean 'work'"):
        draw(plots.states, "unions_births_work", domain="wrok")


def test_hazards_are_listed_one_domain_at_a_time():
    hazards = cohorts.run("unions_births_work").tables["hazards"]
    at_20 = hazards.query("event == 'birth' and age == 20").set_index("state")["hazard"]
    scales = {"single": 0.15, "partnered": 1, "separated": 0.25}
    scales |= {"not_working": 0.15, "working": 0.15 * 0.8}
    assert (at_20 / 0.25).to_dict() == pytest.approx(scales)
    assert "keeps the rest at: single, not working" in prose("unions_births_work")


def test_a_law_in_duration_is_drawn_on_its_clock():
    years, cumulative = draw(plots.cumulative_hazard, "clocks", event="death").lines[0].get_data()
    np.testing.assert_allclose(cumulative[1:], (years[1:] / 3) ** 1.5)
    ax = draw(plots.duration_factor, "clocks", event="scan")
    years, factors = ax.lines[0].get_data()
    np.testing.assert_allclose(factors, 3 * np.exp(-0.5 * years))
    assert ax.get_xlabel() == "Years since relapse"


def test_a_fixed_wait_has_no_hazard():
    assert "hazard-birth" not in charts("reproduction")
    assert "The hazard is zero" not in prose("reproduction")
    with pytest.raises(cs.CohortsimError, match="fixed wait"):
        draw(plots.hazard, "reproduction", event="birth")


def test_factors_and_values_are_written_out():
    view = view_of("unions_births_work", "es")
    [table] = model_words.factor_tables(view, view.event("birth"))
    assert table.rows == [["0", "1"], ["1", "1"], ["2 o más", "0,3"]]
    view = view_of("own_ages")
    [table] = model_words.factor_tables(view, view.event("death"))
    assert table.rows == [["before 2030", "1"], ["from 2030", "1.3"], ["from 2032", "1"]]
    _, values = model_words.values(view_of("healthy_life"))
    assert values.items[-1] == (
        "Cost of care, in thousands: 12 a year in the state “disabled”; "
        "3 at each “onset of disability”. Discounted at 3% a year."
    )


def test_one_start_is_not_assumed():
    view = view_of("own_ages")
    assert model_words.starting_state(view) == [
        "Starting ages run from 40 to 70. Starting states: well (60%), ill (40%)."
    ]
    assert stacks_of(view) == {}


@pytest.mark.verify
def test_five_domains_give_a_short_summary_without_combinations(tmp_path):
    run = cohorts.run("five_domains")
    summary = run_summary(run, Language(), tmp_path, report=False)
    rows = [row for block in summary if isinstance(block, Table) for row in block.rows]
    assert len(rows) < 100
    assert ["Years lived in the state: school"] in rows
    everything = str(blocks(run, Table)) + prose("five_domains")
    assert not re.search(r"union.\d, work.\d", everything)
    view = view_of("five_domains")
    assert {view.domain_of(event) for event in view.events} == set(view.domains)
