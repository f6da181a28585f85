"""The results say "women" only of women."""

import re

import pandas as pd
import pytest

import cohortsim as cs
from cohortsim.language import Language, catalog
from tests.test_language import fields

OF_WOMEN = re.compile(r"\b(wom[ae]n|she|her|mujer(es)?)\b", re.IGNORECASE)
KEYS = {
    "cohort": {"size": 200},
    "seed": 1,
    "events": {"death": {"hazard": 0.02}, "fall": {"hazard": 0.05, "repeats": True}},
}


def test_a_sentence_about_women_has_a_form_for_others():
    # These are said only of a file of women, or of what a rate file holds.
    true_of_women = ("events.all_women", "events.ever_married", "people.women", "judged.file")
    of_rate_files = ("rate_caution.", "reading.", "surface.", "new.", "new_note.")
    left = [
        key
        for key, sentence in catalog().items()
        if OF_WOMEN.search(re.sub(r"\{.*?\}|`.*?`", "", " ".join(sentence.values())))
        and f"for_people.{key}" not in catalog()
        and not key.startswith((*true_of_women, *of_rate_files))
    ]
    assert left == []


def test_a_reworded_sentence_keeps_its_fields():
    for key, sentence in catalog().items():
        if key.startswith("for_"):
            assert fields(sentence["en"]) == fields(catalog()[key.partition(".")[2]]["en"]), key
    assert Language("es").about("men")("axis.rate") == "Tasa (por año-persona)"


@pytest.mark.parametrize(("lang", "men"), [("en", "200 men"), ("es", "200 hombres")])
def test_a_scenario_can_say_men(command, tmp_path, lang, men):
    (tmp_path / "men.yaml").write_text(str(KEYS | {"people": "men"}))
    run = tmp_path / "run"
    texts = [
        command("run", tmp_path / "men.yaml", "--out", run, "--lang", lang, "--no-report")[1],
        command("estimate", run, "--out", tmp_path / "study", "--lang", lang, "--no-report")[1],
        command("validate", tmp_path / "men.yaml", "--lang", lang)[1],
    ]
    assert men in texts[0]
    assert all(re.search(r"(Men|Hombres): 200", " ".join(text.split())) for text in texts[1:])
    assert OF_WOMEN.findall(" ".join(texts)) == []


@pytest.mark.verify
def test_the_report_of_men_and_its_figures_say_so(tmp_path):
    cs.run(cs.build_scenario(KEYS | {"people": "men"}), out=tmp_path / "run")
    files = [tmp_path / "run/report.html", *(tmp_path / "run/figures").glob("*.svg")]
    assert [file.name for file in files if OF_WOMEN.search(file.read_text("utf-8"))] == []


def test_who_they_are_changes_no_history_and_no_sweep(tmp_path):
    women, men = cs.build_scenario(KEYS), cs.build_scenario(KEYS | {"people": "men"})
    pd.testing.assert_frame_equal(cs.simulate(women).episodes, cs.simulate(men).episodes)
    assert cs.estimate(cs.simulate(women)).studied.data.people == "women"
    assert cs.estimate(cs.simulate(men)).studied.data.people == "men"
    saved = []
    for scenario in (women, men):
        cs.sweep(scenario, replicates=2, workers=1, out=tmp_path / "sweep", report=False)
        saved.append(sorted((tmp_path / "sweep").rglob("*")))
    assert saved[0] == saved[1]
