"""A Weibull regression with five covariates, against R's survreg.

Each of our timings runs from a DataFrame to the table with its errors.
"""

import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measuring import Ratio, best_time, best_times, slow_down, speed_up
from cohortsim.estimators import parametric

COVARIATES = [f"x{number}" for number in range(1, 6)]
FORMULA = " + ".join(COVARIATES)
_R_SCRIPT = """
suppressMessages(library(survival))
values <- readBin(commandArgs(TRUE)[1], "double", {cells})
d <- setNames(as.data.frame(matrix(values, ncol = 7)), c(paste0("x", 1:5), "time", "event"))
once <- function() system.time(fit <<- survreg(Surv(time, event) ~ {formula}, d))[["elapsed"]]
seconds <- min(once(), once())
cat(format(c(seconds, 1 / fit$scale, exp(coef(fit)[1]), -coef(fit)[-1] / fit$scale), digits = 15))
"""


def women(size: int) -> pd.DataFrame:
    """Weibull lives, of which about a third are censored."""
    generator = np.random.default_rng(size)
    x = generator.normal(size=(size, 5))
    age = 30 * generator.exponential(np.exp(-x @ [0.5, -0.4, 0.3, -0.2, 0.1])) ** (1 / 1.7)
    limit = generator.uniform(0, 90, size)
    return pd.DataFrame(x, columns=COVARIATES).assign(
        time=np.minimum(age, limit), event=age < limit
    )


def our_weibull(data: pd.DataFrame) -> pd.DataFrame:
    return parametric(FORMULA, data, law="weibull").table


def _survreg(data: pd.DataFrame) -> tuple[float, list[float]]:
    """R's time, and its estimates in our terms."""
    with tempfile.TemporaryDirectory() as folder:
        script, values = Path(folder, "fit.R"), Path(folder, "values")
        script.write_text(_R_SCRIPT.format(cells=data.size, formula=FORMULA), encoding="utf-8")
        data.to_numpy(float).T.tofile(values)
        done = subprocess.run(["Rscript", script, values], capture_output=True, check=True)
    seconds, *estimates = map(float, done.stdout.split())
    return seconds, estimates


def measure(size: int = 1_000_000) -> Iterator[Ratio]:
    small, large = women(size // 10), women(size)
    seconds, estimates = _survreg(large)
    # A race counts only if both ran to the same place.
    np.testing.assert_allclose(our_weibull(large)["estimate"], estimates, rtol=1e-6)
    what = f"Weibull regression, {size:,} rows"
    yield speed_up(f"{what}, against survreg", best_time(lambda: our_weibull(large)), seconds, 5)
    more, less = best_times(lambda: our_weibull(large), lambda: our_weibull(small), rounds=3)
    yield slow_down(f"{what} over {size // 10:,}: time", more, less, at_most=12)
