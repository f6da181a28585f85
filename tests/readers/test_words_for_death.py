import pytest

from cohortsim.readers.names import names_death


@pytest.mark.parametrize(
    "name",
    [
        *("death", "Dead", "cvdeath", "isDead", "Defunción", "falecida", "óbito", "morte"),
        *("death_in_childbirth", "death_without_child", "muerte_sin_hijos", "apparent_death"),
    ],
)
def test_her_own_death(name):
    assert names_death(name)


@pytest.mark.parametrize(
    "name",
    [
        *("studied", "deadline", "mortgage", "diet", "first_birth"),
        *("child_death", "childdeath", "infant_death", "muerte_del_hijo", "morte_do_filho"),
    ],
)
def test_not_her_death(name):
    assert not names_death(name)
