"""Every result prints, plots and cannot be changed."""

import dataclasses
import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from cohortsim import estimators as est

HOSTILE = "_<b>$\\frac$</b>"
TIME = np.arange(1.0, 9.0)
EVENT = np.array([1, 0, 1, 1, 0, 1, 1, 0])
CAUSE = [HOSTILE, 0, "b", HOSTILE, 0, "b", HOSTILE, 0]
EDGES = np.array([0.0, 4, 9])
GROUP, NET = [HOSTILE, "b"] * 4, {"of": HOSTILE, "resamples": 5, "seed": 1}
LABELLED = {
    "hazards": lambda: est.cause_specific_hazards(TIME, CAUSE),
    "incidence": lambda: est.cumulative_incidence(TIME, CAUSE),
    "subdistribution": lambda: est.subdistribution_hazard(TIME, CAUSE),
    "decrements": lambda: est.multiple_decrement_table(TIME, CAUSE, ages=EDGES),
    "transitions": lambda: est.transition_probabilities(TIME, ["a"] * 8, CAUSE, censored=0),
    "logrank": lambda: est.logrank(TIME, EVENT, GROUP),
    "gray": lambda: est.gray_test(TIME, CAUSE, GROUP, of=HOSTILE),
    "net": lambda: est.net_survival(TIME, CAUSE, given=GROUP, method="actuarial", **NET),
    "copula": lambda: est.copula_graphic(TIME, CAUSE, **NET),
}
RESULTS = LABELLED | {
    "survival": lambda: est.kaplan_meier(TIME, EVENT),
    "hazard": lambda: est.nelson_aalen(TIME, EVENT),
    "truncated": lambda: est.right_truncated(TIME, TIME + 2),
    "actuarial": lambda: est.actuarial_table(TIME, EVENT, ages=EDGES),
    "rates": lambda: est.occurrence_exposure(TIME, EVENT, ages=[0, 4, np.inf]),
    "life": lambda: est.life_table(TIME, EVENT, ages=EDGES),
    "deleted": lambda: est.cause_deleted_life_table([0, 50], [0.01, 0.1], [0.005, 0.02]),
}


@pytest.mark.parametrize("name", RESULTS)
def test_prints_and_plots_in_both_languages_with_text_left_as_text(name):
    result = RESULTS[name]()
    assert result.to_text(lang="es").splitlines()[0] != repr(result).splitlines()[0]
    assert (HOSTILE in repr(result)) == ("&lt;b&gt;" in result._repr_html_()) == (name in LABELLED)
    assert "<b>" not in result._repr_html_()
    english, spanish = Figure().subplots(2)
    assert result.plot(english) is english
    assert result.plot(spanish, lang="es").get_ylabel() != english.get_ylabel()
    assert english.lines or english.patches
    english.figure.savefig(io.BytesIO(), format="svg")


@pytest.mark.parametrize("name", RESULTS)
def test_cannot_be_changed_and_leaves_its_input_alone(name):
    result = RESULTS[name]()
    before, table = result.table.copy(), result.table
    for column in table.select_dtypes("number"):
        table.loc[0, column] = -1
    pd.testing.assert_frame_equal(result.table, before)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.left_out = 1
    assert TIME.flags.writeable
    assert EDGES.flags.writeable


def test_a_table_that_shares_memory_cannot_change_its_result():
    fit = est.cumulative_incidence(TIME, EVENT)
    for table in (fit.table, fit.survival.table):
        table.loc[:, ["time", "at_risk", "estimate"]] = -1.0
    assert fit.at(1).estimate[0] == 1 - fit.survival.at(1).estimate[0] == 0.125
    assert fit.at_risk(1)[0] == 8


def test_a_legend_keeps_a_label_that_starts_with_an_underscore():
    legend = LABELLED["incidence"]().plot(Figure().subplots()).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == [HOSTILE, "b"]


def test_control_characters_do_not_reach_the_terminal():
    assert "\x1b" not in repr(est.cumulative_incidence([1, 2], ["\x1b[2J", 0]))


def test_a_large_curve_prints_and_plots_lightly():
    fit = est.kaplan_meier(np.random.default_rng(7).exponential(size=200_000), np.ones(200_000))
    assert len(repr(fit).splitlines()) < 40
    time, height = fit.plot(Figure().subplots()).lines[0].get_data()
    assert len(time) < 2100
    assert -np.diff(height).min() < 0.002


def test_one_estimator_does_not_import_the_rest():
    code = (
        "import sys; from cohortsim.estimators import kaplan_meier, cumulative_incidence;"
        "print({'numba', 'scipy', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_no_module_hides_an_export():
    for name in est.__all__ * 2:
        assert callable(getattr(est, name))
