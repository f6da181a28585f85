import pytest

from cohortsim.language import Language
from cohortsim.report.names import Measure, labels_in, measure_label, parse_measure
from tests.report import cohorts

SPANISH = Language("es")


@pytest.mark.parametrize("name", ["uy1990", "uy2011_parity", "education_survey"])
def test_every_measure_has_a_label_of_its_own(name):
    measures = list(cohorts.run(name).summary["measure"])
    labels = {measure_label(measure, SPANISH) for measure in measures}
    assert len(labels) == len(measures)
    assert not labels & set(measures)


def test_users_labels_reach_events_and_groups():
    stored = {"union": {"en": "union", "es": "unión"}, "low": "baja", "edu": {"en": "school"}}
    label = measure_label("union.mean_age[edu=low, z=1]", SPANISH, labels_in(stored, SPANISH))
    assert label == "unión: edad media (school: baja, z: 1)"


def test_names_may_hold_dots_and_brackets():
    assert parse_measure("a.b[1].share[x=[0, 5)]") == Measure("a.b[1]", "share", "x=[0, 5)")
    assert parse_measure("life_expectancy.share") == Measure("life_expectancy", "share", None)
    assert measure_label("something_else", SPANISH) == "something_else"
