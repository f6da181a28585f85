import numpy as np
import pytest
from numpy.testing import assert_allclose

from cohortsim import estimators as est
from cohortsim.errors import CohortsimError, CohortsimWarning


@pytest.mark.parametrize(("reduction", "left"), [(1, 0.03), (0.5, 0.04), (0, 0.05)])
def test_constant_hazards(reduction, left):
    fit = est.cause_deleted_life_table([0, 30], [0.05] * 2, [0.02] * 2, reduction=reduction)
    assert_allclose(fit.gain, 1 / left - 20, atol=1e-12)
    assert_allclose(fit.at([0, 10, 45]).estimate, np.exp(-left * np.array([0, 10, 45])))


def test_it_equals_chiangs_formula_and_can_differ_by_age():
    fit = est.cause_deleted_life_table([0, 5], [0.1, 0.2], [0.04, 0.1], reduction=[1, 0], end=10)
    assert_allclose(1 - fit.table.qx, (1 - fit.all_causes.qx) ** [0.6, 1])
    assert fit.table.gain[1] == 0
    assert np.isnan(fit.at(11).estimate[0])


def test_deleting_the_only_cause_warns():
    with pytest.warns(CohortsimWarning, match="never ends"):
        assert est.cause_deleted_life_table([0], [0.1 + 0.2], [0.3]).gain == np.inf


def test_bad_rates():
    with pytest.raises(CohortsimError, match="above rates"):
        est.cause_deleted_life_table([0], [0.1], [0.2])
    with pytest.raises(CohortsimError, match="above 1"):
        est.cause_deleted_life_table([0], [0.1], [0.05], reduction=25)
