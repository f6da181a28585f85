import pytest

from cohortsim.analysis.measures import SummaryRow
from cohortsim.language import Language
from cohortsim.report.labels import labels_in, measure_label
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
    def parts(name):
        measure, *others = SummaryRow.parse(name)
        return measure.name, *others

    assert parts("a.b[1].share[x=[0, 5)]") == ("share", "a.b[1]", None, "x=[0, 5)")
    assert parts("life_expectancy.share") == ("share", "life_expectancy", None, None)
    assert parts("life_expectancy[x=a.years]") == ("life_expectancy", None, None, "x=a.years")
    assert parts("death.survival_at_2.5") == ("survival_at", "death", 2.5, None)
    assert measure_label("something_else", SPANISH) == "something_else"
