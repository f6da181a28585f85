"""The columns of a file of women, as its keys name them."""

import pytest

import cohortsim as cs


def test_a_column_is_found_in_any_letter_case(tmp_path):
    (tmp_path / "women.csv").write_text("EDAD,Peso\n10,3\n20,1\n")
    women = {"file": tmp_path / "women.csv", "start_age": "edad", "weight": "peso"}
    keys = {"cohort": {"size": 4, "women": women}, "events": {"death": {"hazard": 0.1}}}
    assert cs.expected(cs.build_scenario(keys))["death.mean_age"] == pytest.approx(12.5 + 10)
