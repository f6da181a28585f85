"""Fine and Gray's model for the cumulative incidence of a cause."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError, warn
from cohortsim.estimators.inputs import as_level, as_queries
from cohortsim.estimators.regression.censoring import Estimate, Form
from cohortsim.estimators.regression.coefficients import Causes, chosen_statuses, lay_out
from cohortsim.estimators.regression.cox_model import is_efron
from cohortsim.estimators.regression.diagnostics import baseline_table, schoenfeld_table
from cohortsim.estimators.regression.fits import Fit, chi_square, notes_on_tests
from cohortsim.estimators.regression.frames import Names, Table, as_count
from cohortsim.estimators.regression.prediction import long_table
from cohortsim.estimators.regression.rows import Roles, read_rows
from cohortsim.language import Language
from cohortsim.support.arrays import Floats, Ints

MOST_RESAMPLES = 100_000
_MOST_FAILED_SHARE = 0.1
_ONE = 1 + 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class FineGrayFit(Fit):
    """Subdistribution hazard ratios. Each cause has a model of its own."""

    _form: Form
    _estimates: tuple[Estimate, ...]

    @property
    def method(self) -> str:
        return self._form.method

    @property
    def table(self) -> pd.DataFrame:
        """As for Cox. After imputation, `z` has Student's distribution with Rubin's `df`."""
        table = super().table
        if self.method == "imputation":
            table.insert(table.columns.get_loc("p_value"), "df", self._df)
        return table

    @property
    def tests(self) -> pd.DataFrame:
        """For each cause, the Wald test that every coefficient is zero."""
        groups = np.arange(len(self._coef)).reshape(len(self.causes), len(self.rows.centre))
        causes = self.causes if groups.size else ()
        tested = [list(places) for places in groups[: len(causes)]]
        return self._with_causes(
            causes,
            test=["wald"] * len(causes),
            **chi_square(list(map(self._wald, tested)), list(map(len, tested))),
        )

    @property
    def baseline(self) -> pd.DataFrame:
        """The subdistribution hazard with every covariate at zero."""
        tables = []
        for cause, each in zip(self.causes, self._estimates, strict=True):
            imputed = [baseline_table([cause], [fit]) for fit in each.fits]
            hazards = ["hazard", "cumulative_hazard"]
            imputed[0][hazards] = np.mean([table[hazards] for table in imputed], axis=0)
            tables.append(imputed[0])
        return pd.concat(tables, ignore_index=True)

    def schoenfeld(self) -> pd.DataFrame:
        """Each event's covariates, less the mean of those at risk."""
        fits = [each.fits for each in self._estimates]
        residuals = [np.mean([fit.schoenfeld() for fit in own], axis=0) for own in fits]
        return schoenfeld_table(self.causes, [own[0] for own in fits], residuals)

    def predict_incidence(
        self,
        profiles: Table,
        times: ArrayLike | None = None,
        *,
        resamples: int = 200,
        seed: int = 0,
    ) -> pd.DataFrame:
        """profile, cause, time, estimate, se, lower, upper, for each row of `profiles`.

        The limits are percentiles over `resamples` refits. With none, they are NaN.
        """
        resamples = as_count(resamples, "resamples", 0, MOST_RESAMPLES)
        generator = np.random.default_rng(as_count(seed, "seed", 0, None))
        x, strata = self.rows.read_new(profiles, "profiles")
        steps = [each.fits[0].sets.grid.times for each in self._estimates]
        when = np.unique(np.concatenate(steps)) if times is None else as_queries(times)
        estimate = _incidences(self._estimates, x, strata, when)
        _doubt_totals(estimate.sum(axis=1).max(axis=1, initial=0.0), "profile(s)")
        se = lower = upper = np.full_like(estimate, np.nan)
        if resamples:
            refits = self._refits(resamples, generator)
            draws = np.array([_incidences(refit, x, strata, when) for refit in refits])
            lower, upper = np.quantile(draws, [0.5 - self.level / 2, 0.5 + self.level / 2], axis=0)
            se = draws.std(axis=0, ddof=1) if len(draws) > 1 else se
        columns = {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
        curves = [(when, {name: a[i] for name, a in columns.items()}) for i in range(len(x))]
        return long_table(curves, self.causes)

    def _refits(self, resamples: int, generator: np.random.Generator) -> Iterator[list[Estimate]]:
        failed = 0
        for _ in range(resamples):
            rows = self.rows.resampled(generator)
            try:
                statuses = chosen_statuses(rows, self.causes)
                yield [self._form.estimate(rows, s, generator, errors=False) for s in statuses]
            except CohortsimError as error:
                failed += 1
                if failed > _MOST_FAILED_SHARE * resamples:
                    raise CohortsimError(
                        "Over a tenth of the bootstrap samples cannot be fitted, so there are no "
                        f"intervals; resamples=0 gives the estimates alone. The last: {error}"
                    ) from None
        if failed:
            warn(f"{failed} of {resamples} bootstrap samples could not be fitted and are left out.")

    @property
    def _df(self) -> Floats:
        return np.concatenate([each.df for each in self._estimates])

    def _tails(self, z: Floats) -> tuple[Floats, Floats]:
        from scipy.special import stdtr, stdtrit

        if self.method != "imputation":
            return super()._tails(z)
        return 2 * stdtr(self._df, -np.abs(z)), stdtrit(self._df, 0.5 + self.level / 2)

    def _ratio_key(self) -> str:
        return "regression_axis.subdistribution_ratio"

    def _title(self, say: Language) -> str:
        return say("regression_title.fine_gray", causes=", ".join(map(str, self.causes)))

    def _notes(self, say: Language) -> list[str]:
        form = say(self._form.key(self.rows), imputations=self._form.imputations)
        return [form, *super()._notes(say), *notes_on_tests(self.tests, say)]


def _incidences(estimates: Sequence[Estimate], x: Floats, strata: Ints, when: Floats) -> Floats:
    """By profile, cause and time."""
    return np.array(
        [[each.incidence(*row, when) for each in estimates] for row in zip(x, strata, strict=True)]
    )


def _doubt_totals(totals: Floats, what: str) -> None:
    if (over := totals > _ONE).any():
        warn(
            f"The causes' predicted incidences add up to more than one for {over.sum():,} {what}, "
            f"reaching {totals.max():.3f}, so their Fine-Gray models cannot all be right. "
            "Predictions from cox() always add up to one."
        )


def _block_diagonal(blocks: Sequence[Floats]) -> Floats:
    """The covariance between separate models is not estimated, so it is NaN rather than zero."""
    size = len(blocks[0])
    matrix = np.full((size * len(blocks),) * 2, np.nan)
    for number, block in enumerate(blocks):
        own = slice(number * size, (number + 1) * size)
        matrix[own, own] = block
    return matrix


def fine_gray(
    formula: str,
    data: Table,
    *,
    time: str = "time",
    cause: str = "cause",
    of: Causes = 1,
    entry: str | None = None,
    method: str | None = None,
    censoring_time: str | None = None,
    censoring_groups: Names = None,
    match_crr: bool = False,
    imputations: int = 20,
    bootstrap: bool = False,
    seed: int = 0,
    ties: str = "breslow",
    strata: Names = None,
    weights: str | None = None,
    weight_type: str = "frequency",
    cluster: str | None = None,
    robust: bool = False,
    censored: Hashable = 0,
    causes: Iterable[Hashable] | None = None,
    missing: str = "refuse",
    level: float = 0.95,
) -> FineGrayFit:
    """Fit F(t | x) = 1 - exp(-A(t) exp(x b)) for the cause `of`, a list of causes, or None for all.

    `method` says how censoring after a competing event is dealt with: "weights" (the default),
    "administrative" (implied by `censoring_time`), or "imputation", which draws `imputations`
    sets of censoring times, each from a resample of the data if `bootstrap`.
    `match_crr` treats `censoring_groups` as R's crr does, which leaves out part of the variance.
    """
    level = as_level(level)
    roles = Roles(time, cause, entry, weights, weight_type, cluster, censored, causes, missing)
    roles = replace(
        roles, strata=strata, censoring_groups=censoring_groups, censoring_time=censoring_time
    )
    method = method or ("weights" if censoring_time is None else "administrative")
    form = Form(method, is_efron(ties), imputations, bootstrap, robust, match_crr)
    form.check(roles)
    generator = np.random.default_rng(as_count(seed, "seed", 0, None))
    rows = read_rows(formula, data, roles)
    statuses = chosen_statuses(rows, of)
    labels = tuple(rows.causes[status - 1] for status in statuses)
    estimates = tuple(form.estimate(rows, status, generator) for status in statuses)
    if len(estimates) > 1:
        _doubt_totals(
            np.sum([each.final_incidences() for each in estimates], axis=0), "row(s) of the data"
        )
    return FineGrayFit(
        rows,
        lay_out(rows, labels, shared=False)[0],
        np.concatenate([each.coef for each in estimates]),
        _block_diagonal([each.covariance for each in estimates]),
        labels,
        form.variance(rows),
        level,
        form,
        estimates,
    )
