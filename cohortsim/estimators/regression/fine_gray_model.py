"""Fine and Gray's model for the cumulative incidence of a cause."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.errors import CohortsimError, warn
from cohortsim.estimators.cautions import ApproximationWarning
from cohortsim.estimators.inputs import as_level, as_queries
from cohortsim.estimators.regression.censoring import MOST_WOMEN_IMPUTED, Estimate, Form
from cohortsim.estimators.regression.coefficients import (
    Causes,
    Unestimated,
    chosen_statuses,
    lay_out,
)
from cohortsim.estimators.regression.cox_model import is_efron
from cohortsim.estimators.regression.diagnostics import schoenfeld_table
from cohortsim.estimators.regression.fits import Fit, chi_square, notes_on_tests, warn_of_fit
from cohortsim.estimators.regression.frames import Names, Table, as_count
from cohortsim.estimators.regression.prediction import (
    BLOCK_CELLS,
    baseline_table,
    long_table,
    refuse_far_profiles,
    slices,
    undetermined,
    warn_of_undetermined,
)
from cohortsim.estimators.regression.rows import (
    Profiles,
    Roles,
    Rows,
    SurveyColumn,
    read_rows,
    totals_by,
)
from cohortsim.estimators.regression.standardised import (
    Population,
    StandardisedCurves,
    populations,
    refuse_undetermined,
    standard_times,
)
from cohortsim.language import Language, Note
from cohortsim.support.arrays import Flags, Floats

MOST_RESAMPLES = 100_000
_MOST_FAILED_SHARE = 0.1
_ONE = 1 + 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class FineGrayFit(Fit):
    """Subdistribution hazard ratios. Each cause has a model of its own. `fine_gray` returns one."""

    _form: Form
    _estimates: tuple[Estimate, ...]

    @property
    def method(self) -> str:
        """How censoring after a competing event was dealt with."""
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
        size = len(self.rows.design.columns)
        causes = self.causes if size else ()
        tests = [self._wald(range(k * size, (k + 1) * size)) for k in range(len(causes))]
        return self._with_causes(causes, test=["wald"] * len(causes), **chi_square(tests))

    @property
    def baseline(self) -> pd.DataFrame:
        """The subdistribution hazard with every covariate at zero, or at the values in `at`."""
        return baseline_table(self.causes, [each.fits for each in self._estimates])

    def schoenfeld(self) -> pd.DataFrame:
        """Give the Schoenfeld residuals: each event's covariates, less the mean of those at risk.

        Returns:
            A row for each event, and a column for each term.

        Examples:
            >>> from cohortsim import estimators as est
            >>> data = {"time": [1, 2, 3, 4, 5, 6], "event": [1] * 6, "x": [1, 0, 1, 1, 0, 0]}
            >>> fit = est.fine_gray("x", data, cause="event", of=1)
            >>> len(fit.schoenfeld())
            6
        """
        tables = []
        for cause, each in zip(self.causes, self._estimates, strict=True):
            residuals = np.mean([fit.schoenfeld() for fit in each.fits], axis=0)
            tables.append(schoenfeld_table(cause, each.fits[0].sets, residuals))
        return pd.concat(tables)

    def predict_incidence(
        self,
        profiles: Table,
        times: ArrayLike | None = None,
        *,
        resamples: int = 200,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Predict the cumulative incidence of each fitted cause.

        Args:
            profiles: A table with a row of covariates, held fixed, for each curve.
            times: Where to read the curves. By default, wherever they change.
            resamples: How many bootstrap refits give the errors and the percentile limits.
                With none, those are NaN.
            seed: Fixes the resamples.

        Returns:
            profile (its row, from 0), cause, time, estimate, se, lower, upper.

        Examples:
            >>> from cohortsim import estimators as est
            >>> data = {"time": [1, 2, 3, 4, 5, 6], "event": [1] * 6, "x": [1, 0, 1, 1, 0, 0]}
            >>> fit = est.fine_gray("x", data, cause="event", of=1)
            >>> curves = fit.predict_incidence({"x": [0, 1]}, [3], resamples=0)
            >>> curves["estimate"].round(3).tolist()
            [0.226, 0.644]
        """
        refits = self._refits(as_count(resamples, "resamples", 0, MOST_RESAMPLES), seed)
        women = self.rows.read_new(profiles, "profiles")
        refuse_far_profiles([each.fits[0] for each in self._estimates], women)
        unknown = self._undetermined(women)
        warn_of_undetermined(unknown)
        steps = [each.fits[0].sets.grid.times for each in self._estimates]
        if times is None:
            when = np.unique(np.concatenate(steps))
        else:
            when = as_queries(times)

        def incidences(estimates: Sequence[Estimate]) -> Floats:
            curves = np.stack([each.incidences(women, when) for each in estimates], axis=1)
            curves[unknown] = np.nan
            return curves

        estimate = incidences(self._estimates)
        _warn_of_totals(estimate[~unknown].sum(axis=1).max(axis=1, initial=0.0), "profiles")
        columns = self._percentiles(estimate, [incidences(refit) for _, refit in refits])
        curves = [
            (when, {name: values[row] for name, values in columns.items()})
            for row in range(len(estimate))
        ]
        return long_table(curves, self.causes)

    def standardise(
        self,
        settings: Table | None = None,
        times: ArrayLike | None = None,
        *,
        population: Table | None = None,
        weights: str | None = None,
        resamples: int = 200,
        seed: int = 0,
    ) -> StandardisedCurves:
        """Average the predicted incidences over a population, as if all had each setting in turn.

        Args:
            settings: A table with a row for each curve, and a column for each covariate to set.
                The other covariates keep each woman's own values. By default, nothing is set.
            times: Where to read the curves. By default, at up to 50 of the times of events.
            population: A table of women. By default it is the fitted rows, by their weights, and
                it is resampled with them. One that is given is taken as known.
            weights: The column of `population` that says how much each row counts.
            resamples: How many bootstrap refits give the errors and the percentile limits.
            seed: Fixes the resamples.

        Returns:
            The incidences in `.table`, and their differences from the first setting in
            `.differences`.

        Examples:
            >>> from cohortsim import estimators as est
            >>> data = {"time": [1, 2, 3, 4, 5, 6], "event": [1] * 6, "x": [1, 0, 1, 1, 0, 0]}
            >>> fit = est.fine_gray("x", data, cause="event", of=1)
            >>> curves = fit.standardise({"x": [0, 1]}, [3], resamples=0)
            >>> curves.table["estimate"].round(3).tolist()
            [0.226, 0.644]
        """
        refits = self._refits(as_count(resamples, "resamples", 0, MOST_RESAMPLES), seed)
        when = standard_times(self.rows, times)
        women = populations(self.rows, settings, population, weights)
        for name, each in women.items():
            refuse_undetermined(name, self._undetermined(each.profiles))

        def means(rows: Rows, estimates: Sequence[Estimate]) -> Floats:
            size = len(rows.index)
            row_weights = totals_by(rows.position, rows.weights, size)[self.rows.position]
            resampled = [each.reweighted(row_weights) for each in women.values()]
            return np.array(
                [[_mean_incidence(fit, each, when) for fit in estimates] for each in resampled]
            )

        estimate = means(self.rows, self._estimates)
        draws = [means(*refit) for refit in refits]
        differences = [draw[1:] - draw[0] for draw in draws]
        return StandardisedCurves(
            settings=tuple(women),
            outcomes=self.causes,
            time=when.copy(),
            level=self.level,
            _curves=self._percentiles(estimate, draws),
            _differences=self._percentiles(estimate[1:] - estimate[0], differences),
            _over_sample=population is None,
            _variance="bootstrap",
        )

    def _percentiles(self, estimate: Floats, draws: Sequence[Floats]) -> dict[str, Floats]:
        """The columns estimate, se, lower and upper, from the bootstrap's `draws`."""
        se = lower = upper = np.full_like(estimate, np.nan)
        if draws:
            lower, upper = np.quantile(draws, [0.5 - self.level / 2, 0.5 + self.level / 2], axis=0)
        if len(draws) > 1:
            se = np.std(draws, axis=0, ddof=1)
        return {"estimate": estimate, "se": se, "lower": lower, "upper": upper}

    def _refits(self, resamples: int, seed: int) -> Iterator[tuple[Rows, list[Estimate]]]:
        """Bootstrap samples and their fits, less those that cannot be fitted."""
        generator = np.random.default_rng(as_count(seed, "seed", 0, None))
        failed = 0
        for _ in range(resamples):
            rows = self.rows.resampled(generator)
            try:
                yield rows, self._refit(rows, generator)
            except CohortsimError as error:
                failed += 1
                if failed > _MOST_FAILED_SHARE * resamples:
                    raise CohortsimError(
                        "Over a tenth of the bootstrap samples cannot be fitted, so there are no "
                        f"intervals; resamples=0 gives the estimates alone. The last: {error}"
                    ) from None
        if failed:
            counts = {"failed": failed, "resamples": resamples}
            warn(ApproximationWarning(Note("regression_caution.failed_resamples", counts)))

    def _refit(self, rows: Rows, generator: np.random.Generator) -> list[Estimate]:
        """Fit a bootstrap sample, which must give every coefficient that the data give."""
        statuses = chosen_statuses(rows, self.causes)
        estimates = [self._form.estimate(rows, each, generator, errors=False) for each in statuses]
        lost = _unestimated(estimates).flags & ~np.isnan(self._coef)
        if lost.any():
            raise CohortsimError(f"{self._names[lost.argmax()]} has no estimate.")
        return estimates

    def _undetermined(self, profiles: Profiles) -> Flags:
        flags = np.zeros(len(profiles.x), dtype=bool)
        for each in self._estimates:
            flags |= undetermined(each.fits[0].sets, each.unestimated.aliases, profiles)
        return flags

    @property
    def _df(self) -> Floats:
        df = np.concatenate([each.df for each in self._estimates])
        return np.where(np.isnan(self._coef), np.nan, df)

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


def _mean_incidence(estimate: Estimate, population: Population, times: Floats) -> Floats:
    total = np.zeros(len(times))
    for part in slices(len(population.shares), BLOCK_CELLS // len(times)):
        total += population.shares[part] @ estimate.incidences(
            population.profiles.take(part), times
        )
    return total


def _warn_of_totals(totals: Floats, what: str) -> None:
    """Warn if the causes' incidences add up to more than one for some "rows" or "profiles"."""
    if (over := totals > _ONE).any():
        values = {"count": int(over.sum()), "largest": float(totals.max())}
        warn(ApproximationWarning(Note(f"regression_caution.{what}_over_one", values)))


def _unestimated(estimates: Sequence[Estimate]) -> Unestimated:
    """Those of all the causes' coefficients that have no estimate."""
    return Unestimated(
        _block_diagonal([each.unestimated.aliases for each in estimates], between=0.0),
        np.concatenate([each.unestimated.infinite for each in estimates]),
    )


def _block_diagonal(blocks: Sequence[Floats], between: float) -> Floats:
    size = len(blocks[0])
    matrix = np.full((size * len(blocks),) * 2, between)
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
    weight_type: str | None = None,
    cluster: str | None = None,
    robust: bool = False,
    psu: SurveyColumn = None,
    survey_strata: SurveyColumn = None,
    rounded: str | None = None,
    rounding: str | None = None,
    censored: Hashable = 0,
    causes: Iterable[Hashable] | None = None,
    missing: str = "refuse",
    level: float = 0.95,
) -> FineGrayFit:
    """Fit Fine and Gray's model of a cumulative incidence, F(t | x) = 1 - exp(-A(t) exp(x b)).

    Args:
        formula: The right-hand side of a formula as in R, such as "education + log(income)".
        data: A DataFrame, or a dict of columns. The options below name its columns.
        time: When each row ends.
        cause: How it ends: its cause, or the value `censored`.
        of: The cause to fit, a list of causes, or None for all. Each has a model of its own.
        entry: When each row starts. If a woman has several rows, name her in `cluster`.
        method: How long a woman stays at risk after a competing event: for ever but with falling
            "weights" (the default), until her "administrative" `censoring_time` (the default if
            that is given), or until a time drawn by "imputation".
        censoring_time: When follow-up would have ended, for rows with a competing event.
        censoring_groups: One column or several. Each group has its own censoring distribution.
        match_crr: Treat those groups as R's `crr` does, which leaves out part of the variance.
        imputations: How many sets of censoring times are drawn.
        bootstrap: Draw each set from the censoring distribution of a resample.
        seed: Fixes the imputations.
        ties: "breslow" or "efron", the rule for events at the same time.
        strata: One column or several. Each stratum has its own baseline.
        weights: How much each row counts.
        weight_type: "frequency" or "sampling", as in `cox`.
        cluster: Groups of rows that are not independent.
        robust: Give robust errors. The weighted form always does.
        psu: A survey's clusters, for design-based errors, as in `cox`.
        survey_strata: The survey's strata.
        rounded: "years" or "months", if times are known only in whole units.
        rounding: How they were rounded: "down" (the default), "nearest" or "up".
        censored: The value of `cause` that means censored, or None for an empty cell.
        causes: All the causes, in the order wanted. By default, those found, sorted.
        missing: "refuse" rows with a missing value, or "drop" them with a warning.
        level: The confidence level of the intervals.

    Returns:
        The fit, with its `.table`, tests and predictions.

    Examples:
        >>> women = {"time": [1, 2, 3, 4], "cause": [2, 1, 1, 0], "urban": [0, 1, 0, 1]}
        >>> fine_gray("urban", women).table[["term", "ratio"]].round(3)
            term  ratio
        0  urban  1.414
    """
    level = as_level(level)
    roles = Roles(
        time=time,
        event=cause,
        entry=entry,
        weights=weights,
        weight_type=weight_type,
        cluster=cluster,
        censored=censored,
        causes=causes,
        missing=missing,
        strata=strata,
        censoring_groups=censoring_groups,
        censoring_time=censoring_time,
        psu=psu,
        survey_strata=survey_strata,
        rounded=rounded,
        rounding=rounding,
        specials=("offset", "strata", "cluster"),
    )
    if not method:
        if censoring_time is None:
            method = "weights"
        else:
            method = "administrative"
    form = Form(method, is_efron(ties), imputations, bootstrap, robust, match_crr)
    form.check(roles)
    generator = np.random.default_rng(as_count(seed, "seed", 0, None))
    rows = read_rows(formula, data, roles)
    statuses = chosen_statuses(rows, of)
    labels = tuple(rows.causes[status - 1] for status in statuses)
    coefficients, _ = lay_out(rows, labels, shared=False)
    estimates = tuple(form.estimate(rows, status, generator) for status in statuses)

    unestimated = _unestimated(estimates)
    cautions = warn_of_fit(rows, coefficients, unestimated)
    if form.has_too_many_women(rows):
        note = Note("regression_caution.imputed_by_row", {"most": MOST_WOMEN_IMPUTED})
        warn(ApproximationWarning(note))
    if len(estimates) > 1:
        at_end = [each.incidences(rows.profiles, np.array([np.inf]))[:, 0] for each in estimates]
        _warn_of_totals(np.sum(at_end, axis=0), "rows")
    # The covariance between separate models is not estimated, so it is NaN rather than zero.
    covariance = _block_diagonal([each.covariance for each in estimates], between=np.nan)
    return FineGrayFit(
        rows=rows,
        _coefficients=coefficients,
        _coef=unestimated.blank(np.concatenate([each.coef for each in estimates])),
        _covariance=unestimated.blank(covariance),
        causes=labels,
        variance=form.variance(rows),
        level=level,
        cautions=cautions,
        _form=form,
        _estimates=estimates,
    )
