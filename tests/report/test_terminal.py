from pathlib import Path

import pytest

import cohortsim as cs
from cohortsim.language import Language
from cohortsim.report.page import Code, Table
from cohortsim.report.run.run_summary import run_summary
from cohortsim.report.terminal import print_blocks
from tests.models import by_default
from tests.report import cohorts


@pytest.fixture
def printed(capsys, monkeypatch):
    def show(run, lang="en", *, columns=80, report=True):
        monkeypatch.setenv("COLUMNS", str(columns))
        print_blocks(run_summary(run, Language(lang), Path("out"), report=report))
        return capsys.readouterr().out

    return show


def flowing(text):
    return " ".join(text.split())


def test_the_summary_holds_what_a_reader_needs(printed):
    run = cohorts.run("uy1990")
    text, figures = flowing(printed(run)), run.summary.set_index("measure")
    assert text.startswith("Women born in Uruguay in 1990 2,000 women, seed 1990, SimPy engine")
    for label, measure, exact in (
        ("crude probability (CIF)", "first_birth.probability", "0.8013"),
        ("net probability (1 - KM)", "first_birth.net_probability", "0.8250"),
    ):
        estimate, lower, upper = figures.loc[measure, ["estimate", "lower", "upper"]]
        assert f"{label} {estimate:.4f} {lower:.4f} \N{EN DASH} {upper:.4f} {exact}" in text
    assert "reconstructed from age 12 to 21" in text
    assert "assumed from age 33 to 50" in text
    assert "The open group's rate (0.2618) holds from age 100 on." in text
    assert "derived, not official" in text
    assert "Validation passed" in text
    assert str(Path("out/report.html")) in text
    assert "report.html" not in printed(run, report=False)


def test_spanish(printed):
    text = printed(cohorts.run("uy1990"), "es")
    assert "función de incidencia acumulada" in flowing(text)
    assert "84,53" in text
    assert "84.53" not in text


@pytest.mark.parametrize(
    "name",
    by_default(
        cohorts.SHIPPED + cohorts.UNUSUAL,
        "uy1990",
        "reproduction",
        "markup",
        "own_ages",
        "one_woman",
        "no_births",
        "late_entry",
        "education_survey",
    ),
)
def test_it_fits_80_columns_and_no_gap_is_left_unexplained(printed, name):
    for lang in ("es", "en"):
        lines = printed(cohorts.run(name), lang).splitlines()
        assert max(map(len, lines)) <= 80
    assert not [line for line in lines if "— — —" in flowing(line) or "nan" in line.split()]


@pytest.mark.parametrize(
    ("name", "row", "explanation"),
    [
        ("no_births", "mean age — no events", "happened to none"),
        ("stopped_early", "(net, KM) — not reached", "never falls that far"),
        ("education_survey", "(CIF) — survivors only", "survey of those who are alive"),
        ("riskpaths", "(1 - KM) — not estimable", "changes on the way"),
        ("late_entry", "(CIF) — late entry", "before a person was first seen"),
        ("lost", "Life expectancy — none at risk", "The curves show how far the data reach"),
        ("outrun", "(1 - KM) — none at risk", "while the event could still come"),
        ("empty_group", "kind: rare — nobody seen", "nobody was observed"),
        ("one_woman", "too few events", "not enough for an interval"),
    ],
)
def test_an_empty_cell_gives_its_reason(printed, name, row, explanation):
    text = flowing(printed(cohorts.run(name)))
    assert row in text
    assert explanation in text


def test_years_are_a_life_expectancy_only_from_birth_to_death(printed):
    assert "Years until first pregnancy, or age 40" in flowing(printed(cohorts.run("riskpaths")))
    late = flowing(printed(cohorts.run("late_entry"), columns=100))
    assert "Years lived up to age 90 (from age 20)" in late


def test_dependence_is_flagged_beside_the_net_figures(printed):
    text = flowing(printed(cohorts.run("uranga")))
    assert "net probability (1 - KM) *" in text
    assert "classic: independent risks" in text
    assert "adjusted: independent given the covariate" in text
    assert "*" not in printed(cohorts.run("uy1990"))


def test_a_failure_names_the_event(printed):
    run = cohorts.run("uy1990")
    wrong = cs.validate(cs.simulate(cohorts.scenario("uy1990")), cohorts.scenario("no_births"))
    text = flowing(printed(cs.Run(run.tables, wrong, run.record)))
    assert "Validation failed" in text
    assert "First birth, events where the hazard is zero" in text


def test_users_text_cannot_drive_the_terminal(printed):
    text = printed(cohorts.run("markup"))
    assert cohorts.TITLE in text
    assert "\x1b" not in text


def test_numbers_and_paths_are_never_cut(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "20")
    numbers, path = ["10 000 000 000", "0.123456 to 0.654321"], "a folder/" * 9
    print_blocks([Table(["what", "how many", "range"], [["a long label", *numbers]]), Code(path)])
    text = capsys.readouterr().out
    assert all(part in text for part in (*numbers, path))


def test_a_cycle_shows_its_start_and_which_occurrence_a_figure_is_of(printed):
    events = {
        "onset": {"from": "healthy", "to": "ill", "hazard": 0.1},
        "recovery": {"from": "ill", "to": "healthy", "hazard": 0.3},
        "death": {"hazard": 0.05},
    }
    scenario = {"cohort": {"size": 300, "state": "ill"}, "events": events}
    text = flowing(printed(cs.run(cs.build_scenario(scenario))))
    assert "in the state 'ill'" in text
    assert text.count("mean age at the first") == text.count("mean age, all occurrences") == 2
    # That everyone dies is no finding.
    assert "Death median age (net, KM)" in text
