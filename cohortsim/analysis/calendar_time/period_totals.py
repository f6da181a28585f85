"""An event's total rate in each calendar year, its mean age, and its tempo-adjusted rate.

The rate at an age is the events over the years lived by all women, whatever their state. For
births these are the total fertility rate, the mean age at childbearing, and Bongaarts and Feeney's
adjusted rate. The same formulas serve a run's counts and the exact ones.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cohortsim.analysis.calendar_time.coverage import Coverage
from cohortsim.analysis.calendar_time.lexis_tally import Squares
from cohortsim.analysis.calendar_time.rate_variances import LifeSample, Slopes, variances
from cohortsim.analysis.intervals import Estimate, Settings, allowing_for_rarity, mean_interval
from cohortsim.analysis.waiting_times import FEWEST_FOR_A_MEAN_AGE
from cohortsim.estimators.risk_table import ratio
from cohortsim.support.arrays import Flags, Floats

_MOST_UNSEEN = 1e-3  # The share of a total rate that may fall at ages where no woman was seen.
_MOST_RELATIVE_ERROR = 0.4  # Of an adjusted rate that has an interval.


def yearly_change(mean_ages: Floats) -> Floats:
    """Take half the change from each year before to the year after. The ends have none."""
    padded = np.pad(mean_ages, 1, constant_values=np.nan)
    return (padded[2:] - padded[:-2]) / 2


def tempo_adjusted(total_rates: Floats, mean_ages: Floats) -> Floats:
    """Adjust one order's total rates, in successive years, as Bongaarts and Feeney do.

    That is the rate over 1 - r, where r is the yearly change in the mean age. It means nothing
    where r reaches 1, and is NaN there.
    """
    left = 1 - yearly_change(mean_ages)
    adjusted = total_rates / np.where(left > 0, left, np.nan)
    return np.where(total_rates == 0, 0.0, adjusted)


def with_neighbours(years: Flags) -> Flags:
    """Keep the years whose year before and year after are there too."""
    padded = np.pad(years, 1)
    return years & padded[:-2] & padded[2:]


@dataclass(frozen=True, eq=False)
class PeriodTotals:
    """The measures of an event, or of a total's events, in every year."""

    squares: Squares
    coverage: Coverage
    events: tuple[int, ...]

    @cached_property
    def _per_event(self) -> Floats:
        """What one more event in each square adds to its year's total rate."""
        return ratio(self.coverage.covered * self.coverage.widths, self.squares.exposure)

    @cached_property
    def _terms(self) -> Floats:
        """Each square's rate, times the width of its age."""
        return self._per_event * self.squares.of(self.events)

    @cached_property
    def _middles(self) -> Floats:
        return self.coverage.edges[:-1] + self.coverage.widths / 2

    @cached_property
    def parts(self) -> list[PeriodTotals]:
        """The measures of each event apart. A total's events are taken as its orders."""
        return [PeriodTotals(self.squares, self.coverage, (event,)) for event in self.events]

    @cached_property
    def total_rate(self) -> Floats:
        """The sum of the rates over age."""
        return self._terms.sum(axis=1)

    @cached_property
    def mean_age(self) -> Floats:
        """The mean of the middles of the ages, weighted by their rates."""
        return ratio(self._terms @ self._middles, self.total_rate, otherwise=np.nan)

    @cached_property
    def tempo_adjusted_rate(self) -> Floats:
        """The sum of each event's own adjusted rate."""
        return np.sum([tempo_adjusted(part.total_rate, part.mean_age) for part in self.parts], 0)

    def estimates(
        self, needs: Floats, sample: LifeSample, settings: Settings
    ) -> dict[str, Estimate]:
        """Give each measure with its interval in every year, by the measure's name.

        `needs` is the share of each year's total rate that may fall at each age.
        """
        is_unseen = (needs * (self._per_event == 0)).sum(axis=1) > _MOST_UNSEEN
        number = (self.squares.of(self.events) * self.coverage.covered).sum(axis=1)

        slopes = Slopes.of_own_year(self.events, self._per_event)
        total = mean_interval(
            self.total_rate, variances(slopes, self.squares, sample), None, settings
        )
        women = (self.squares.exposure * (needs > 0)).sum(axis=1)
        most_per_event = (self._per_event * (needs > _MOST_UNSEEN)).max(axis=1)
        total = allowing_for_rarity(total, women, settings, most=most_per_event * women)

        slopes = Slopes.of_own_year(self.events, self._mean_age_slopes)
        age = mean_interval(
            self.mean_age, variances(slopes, self.squares, sample), number, settings
        )
        age = age.no_interval_if((number < FEWEST_FOR_A_MEAN_AGE) | (age.se == 0), "too_few")

        se = np.sqrt(variances(self._adjusted_slopes(), self.squares, sample))
        adjusted = _reciprocal_interval(self.tempo_adjusted_rate, se, settings)
        return {
            "total_rate": total.empty_if(is_unseen, "ages_unseen"),
            "mean_age": age.empty_if(is_unseen, "ages_unseen"),
            "tempo_adjusted_rate": adjusted.empty_if(~with_neighbours(~is_unseen), "ages_unseen"),
        }

    @cached_property
    def _mean_age_slopes(self) -> Floats:
        """What one more event in each square adds to its year's mean age."""
        from_the_mean = self._middles - self.mean_age[:, None]
        return np.nan_to_num(self._per_event * from_the_mean / self.total_rate[:, None])

    def _adjusted_slopes(self) -> Slopes:
        """Find what one more event adds to the adjusted rates of its year and of those around."""
        by_event = []
        for part in self.parts:
            factor = np.nan_to_num(ratio(part.tempo_adjusted_rate, part.total_rate))
            per_year_of_age = np.pad(part.total_rate * factor**2 / 2, 1)[:, None]
            year_before = per_year_of_age[:-2] * part._mean_age_slopes
            own_year = factor[:, None] * part._per_event
            year_after = -per_year_of_age[2:] * part._mean_age_slopes
            by_event.append(np.stack([year_before, own_year, year_after], axis=-1))
        return Slopes(self.events, np.array(by_event))


def _reciprocal_interval(rate: Floats, se: Floats, settings: Settings) -> Estimate:
    """Give an adjusted rate the limits of its reciprocal, (1 - r) / TFR, which is nearly normal."""
    relative_error = se / rate
    reach = settings.z * relative_error
    found = Estimate.of(
        rate, np.where(np.isnan(rate), np.nan, se), rate / (1 + reach), rate / (1 - reach)
    )
    return found.no_interval_if(~(relative_error <= _MOST_RELATIVE_ERROR), "too_few")
