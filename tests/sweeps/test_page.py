import re

import pytest

from cohortsim.cli import main
from cohortsim.language import Language
from cohortsim.report.sweep.sweep_page import redraw
from tests.sweeps.samples import sweep_file, two_causes

SCALE = "events.death.scale"
BRIEF = {"scenario": two_causes(), "replicates": 6, "measures": ["life_expectancy"]}


def reported(tmp_path, capsys, keys, *words):
    file = sweep_file(tmp_path, **BRIEF | keys)
    assert main(["sweep", str(file), "--out", str(tmp_path / "out"), *words]) == 0
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    figures = {path.stem for path in (tmp_path / "out" / "figures").iterdir()}
    return " ".join(capsys.readouterr().out.split()), page, figures


def test_a_grid_with_a_fit_shows_bands_error_coverage_power_and_failures(tmp_path, capsys):
    keys = {
        "vary": {"cohort.size": [2, 300], "events.birth.ratios.z": [2]},
        "fits": {"f": {"cox": "z", "of": "birth"}},
    }
    printed, page, figures = reported(tmp_path, capsys, keys)
    assert figures >= {"life_expectancy-cohort-size", "error-f-z", "coverage", "power-f-z"}
    for text in ("undefined in 6 of 12", "first fails in replicate 0", "Size or power", "0.69"):
        assert text in printed
        assert text in page


def test_draws_are_reported_in_spanish_and_can_be_redrawn_in_english(tmp_path, capsys):
    keys = {
        "variants": {"a": {}, "b": {"events.birth.scale": 2}},
        "draw": {"count": 3, "values": {SCALE: {"uniform": [1, 2]}}},
    }
    printed, page, figures = reported(tmp_path, capsys, keys, "--lang", "es", "--seed", "12345")
    assert figures == {"draws-life_expectancy-events-death-scale", "coverage"}
    for text in (printed, page):
        assert "Diferencias con la referencia en las extracciones" in text
        assert "Semilla: 12345" in text
        assert re.search(r"\d,\d", text)
    redraw(tmp_path / "out", Language("en"))
    assert "Parameter uncertainty" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert (tmp_path / "out" / "summary.csv").exists()


@pytest.mark.parametrize(
    "keys",
    [
        {"variants": {"<b>$x_{$": {}, "[red]": {SCALE: 2}}},
        {"replicates": 1, "vary": {"cohort.size": [1, 2]}},
        {"vary": {"observe.until": [None, 3], "by": [[], ["z"]]}, "baseline": {"by": ["z"]}},
        {"measures": ["birth.mean_age", "life_expectancy"], "set": {"events.birth.scale": 0}},
    ],
)
def test_odd_sweeps_are_reported_and_users_text_stays_text(tmp_path, capsys, keys):
    printed, page, _ = reported(tmp_path, capsys, keys | {"title": "<b>[red]Mine"})
    assert "<b>[red]Mine" in printed
    assert "&lt;b&gt;[red]Mine" in page
    assert "<b>" not in page
    assert not re.search(r"\bnan\b", printed)


def test_the_default_folder_is_named_for_the_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    words = ["sweep", str(sweep_file(tmp_path, **BRIEF)), "--no-report", "--replicates"]
    assert main([*words, "3"]) == main([*words, "5"]) == 0
    assert "not computed again: 3" in capsys.readouterr().err
    written = {path.name for path in (tmp_path / "outputs" / "study").glob("[!.]*")}
    assert written == {"results.parquet", "summary.csv", "cells.csv", "sweep.json", "saved.sqlite"}


def test_a_key_that_changes_nothing_is_cautioned_and_years_read_as_years(tmp_path, capsys):
    printed, page, _ = reported(tmp_path, capsys, {"vary": {"cohort.birth_year": [1950, 1990]}})
    assert "changes no figure" in printed
    assert "changes no figure" in page
    assert "1990" in printed
    assert "1,990" not in printed
