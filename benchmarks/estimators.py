"""Kaplan-Meier and the cumulative incidence, with intervals, against R and statsmodels."""

import subprocess
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from statsmodels.duration.survfunc import CumIncidenceRight, SurvfuncRight

from benchmarks.measuring import Ratio, best_time, best_times, slow_down, speed_up
from cohortsim import estimators as est
from cohortsim.support.arrays import Floats, Ints

# Only the fits are timed: not R's start, nor its reading of the data.
R_TIMINGS = """
suppressMessages({library(survival); library(cmprsk)})
file <- commandArgs(TRUE)[1]
data <- matrix(readBin(file, "double", file.size(file) / 8), ncol = 2)
time <- data[, 1]; cause <- data[, 2]
best <- function(fit) min(replicate(3, system.time(fit())[["elapsed"]]))
cat(best(function() survfit(Surv(time, cause > 0) ~ 1, conf.type = "log-log")),
    best(function() cuminc(time, cause)))
"""


def cohort(rows: int) -> tuple[Floats, Ints]:
    """Two causes and censoring. No times are tied, so the tables are as long as they can be."""
    latent = np.random.default_rng(1).exponential([[40], [25], [50]], (3, rows))
    return latent.min(axis=0), latent.argmin(axis=0)


def our_survival(time: Floats, cause: Ints) -> object:
    return est.kaplan_meier(time, cause > 0).table


def our_incidence(time: Floats, cause: Ints) -> object:
    return est.cumulative_incidence(time, cause).table


def statsmodels_survival(time: Floats, cause: Ints) -> object:
    """It gives errors only, so the same log-log limits are added."""
    fit = SurvfuncRight(time, cause > 0)
    return _log_log(fit.surv_prob, fit.surv_prob_se)


def statsmodels_incidence(time: Floats, cause: Ints) -> object:
    fit = CumIncidenceRight(time, cause)
    return [_log_log(*curve) for curve in zip(fit.cinc, fit.cinc_se, strict=True)]


def _log_log(estimate: Floats, se: Floats) -> tuple[Floats, Floats]:
    power = np.exp(1.96 * se / (estimate * np.log(estimate)))
    return estimate ** (1 / power), estimate**power


def r_timings(time: Floats, cause: Ints) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        data, script = Path(folder) / "cohort.bin", Path(folder) / "timings.R"
        np.concatenate([time, cause]).tofile(data)
        script.write_text(R_TIMINGS, encoding="utf-8")
        printed = subprocess.check_output(["Rscript", script, data], encoding="utf-8")
    return [float(seconds) for seconds in printed.split()]


def survey_estimates(rows: int) -> dict[str, Callable[[], object]]:
    """The design-based estimators on a weighted sample with 5,000 clusters in 50 strata."""
    time, cause = cohort(rows)
    draw = np.random.default_rng(2)
    psu = draw.integers(5000, size=rows)
    survey = {"weights": draw.uniform(0.5, 2, rows), "psu": psu, "survey_strata": psu % 50}
    event, state = cause > 0, np.full(rows, -1)
    return {
        "Kaplan-Meier": partial(est.kaplan_meier, time, event, **survey),
        "incidence": partial(est.cumulative_incidence, time, cause, **survey),
        "life table": partial(est.life_table, time, event, **survey),
        "transitions": partial(
            est.transition_probabilities, time, state, cause, censored=0, **survey
        ),
    }


def measure(rows: int = 1_000_000) -> Iterator[Ratio]:
    tenth, data, tenfold = cohort(rows // 10), cohort(rows), cohort(10 * rows)
    contests = [
        ("Kaplan-Meier", our_survival, statsmodels_survival, "survfit"),
        ("Cumulative incidence", our_incidence, statsmodels_incidence, "cuminc"),
    ]
    for (name, ours, peer, r_name), in_r in zip(contests, r_timings(*data), strict=True):
        what, rivals = f"{name}, {rows:,} rows", (partial(ours, *data), partial(peer, *data))
        with np.errstate(all="ignore"):
            seconds, in_statsmodels = best_times(*rivals, rounds=15)
        yield speed_up(f"{what}, against R's {r_name}", seconds, in_r, at_least=10)
        yield speed_up(f"{what}, against statsmodels", seconds, in_statsmodels, at_least=2)
        smaller, larger = best_time(partial(ours, *tenth), 15), best_time(partial(ours, *tenfold))
        yield slow_down(f"{what}: cost against a tenth as many", seconds, smaller, at_most=14)
        yield slow_down(f"{what}: cost of ten times as many", larger, seconds, at_most=14)
    small_survey = survey_estimates(rows // 10)
    for name, estimate in survey_estimates(rows).items():
        what = f"Design-based {name}, {rows:,} rows: cost against a tenth as many"
        yield slow_down(what, best_time(estimate), best_time(small_survey[name]), at_most=20)
