"""Cox and Fine-Gray with five covariates, against R's coxph and crr and against comprisk.

Each of our timings runs from a DataFrame to the table with its errors.
"""

import subprocess
import tempfile
import tracemalloc
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measuring import Ratio, best_time, slow_down, speed_up
from cohortsim.estimators.regression import cox, fine_gray

COVARIATES = [f"x{number}" for number in range(1, 6)]
FORMULA = " + ".join(COVARIATES)
_R_SCRIPT = """
suppressMessages({{library(survival); library(cmprsk)}})
values <- readBin(commandArgs(TRUE)[1], "double", {cells})
d <- setNames(as.data.frame(matrix(values, ncol = 7)), c(paste0("x", 1:5), "time", "cause"))
seconds <- min(replicate(2, system.time(fit <<- {call})[["elapsed"]]))
cat(format(c(seconds, fit$coef, sqrt(diag(fit$var))), digits = 15))
"""


def women(size: int) -> pd.DataFrame:
    """Two causes and censoring, each ending about a third of the rows."""
    generator = np.random.default_rng(size)
    x = generator.normal(size=(size, 5))
    effects = np.array([[0] * 5, [0.5, -0.4, 0.3, -0.2, 0.1], [-0.2, 0.2, 0, 0.1, 0.3]])
    latent = generator.exponential(np.exp(-x @ effects.T))
    return pd.DataFrame(x, columns=COVARIATES).assign(time=latent.min(1), cause=latent.argmin(1))


def our_cox(data: pd.DataFrame) -> pd.DataFrame:
    return cox(FORMULA, data, event="cause", of=1).table


def our_fine_gray(data: pd.DataFrame) -> pd.DataFrame:
    return fine_gray(FORMULA, data).table


def _check_agreement(ours: pd.DataFrame, coef: np.ndarray, se: np.ndarray, within: float) -> None:
    """A race counts only if both ran to the same place."""
    np.testing.assert_allclose(ours["coef"], coef, atol=1e-5)
    np.testing.assert_allclose(ours["se"], se, rtol=within)


def _against_r(
    what: str, fit: Callable[[pd.DataFrame], pd.DataFrame], call: str, size: int, target: float
) -> Ratio:
    data = women(size)
    with tempfile.TemporaryDirectory() as folder:
        script, values = Path(folder, "fit.R"), Path(folder, "values")
        script.write_text(_R_SCRIPT.format(cells=data.size, call=call), encoding="utf-8")
        data.to_numpy(float).T.tofile(values)
        done = subprocess.run(["Rscript", script, values], capture_output=True, check=True)
    seconds, *numbers = map(float, done.stdout.split())
    _check_agreement(fit(data), *np.reshape(numbers, (2, -1)), within=1e-4)
    return speed_up(what, best_time(lambda: fit(data)), seconds, target)


def _against_comprisk(size: int) -> Ratio:
    from comprisk import FineGrayRegression

    data, peer = women(size), FineGrayRegression(robust_se=True)
    x, time, cause = (data[names].to_numpy() for names in (COVARIATES, "time", "cause"))
    peer.fit(x[:500], time=time[:500], event=cause[:500])  # Compiles it.
    seconds = best_time(lambda: peer.fit(x, time=time, event=cause), 2, warm_up=False)
    _check_agreement(our_fine_gray(data), peer.coef_, peer.se_, within=0.01)
    what = f"Fine-Gray with its variance, {size:,} rows, against comprisk"
    return speed_up(what, best_time(lambda: our_fine_gray(data)), seconds, 3)


def _peak_bytes(fit: Callable[[pd.DataFrame], object], data: pd.DataFrame) -> int:
    tracemalloc.start()
    try:
        fit(data)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _growth(name: str, fit: Callable[[pd.DataFrame], object], size: int) -> Iterator[Ratio]:
    small, large = women(size // 10), women(size)
    what = f"{name}, {size:,} rows over {size // 10:,}"
    times = [best_time(lambda data=data: fit(data), 5) for data in (large, small)]
    yield slow_down(f"{what}: time", *times, at_most=14)
    more, less = (_peak_bytes(fit, data) / 1e6 for data in (large, small))
    detail = f"{more:.3g} MB against {less:.3g} MB"
    yield Ratio(f"{what}: memory", more / less, at_most=11, detail=detail)


def measure(size: int = 1_000_000) -> Iterator[Ratio]:
    coxph = f"coxph(Surv(time, cause == 1) ~ {FORMULA}, d)"
    yield _against_r(f"Cox, {size:,} rows, against coxph", our_cox, coxph, size, 10)
    yield _against_comprisk(size // 10)
    crr, few = "crr(d$time, d$cause, as.matrix(d[1:5]))", size // 250
    yield _against_r(f"Fine-Gray, {few:,} rows, against crr", our_fine_gray, crr, few, 200)
    yield from _growth("Cox", our_cox, size)
    yield from _growth("Fine-Gray", our_fine_gray, size)
