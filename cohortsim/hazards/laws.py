"""The parametric laws of mortality, marriage and waiting times. Each is defined here alone."""

import math
from typing import ClassVar

import numpy as np

from cohortsim.errors import CohortsimError, refuse_unknown
from cohortsim.hazards.base import Hazard, parameter
from cohortsim.hazards.law_base import Ages, EventAges, Law, Range
from cohortsim.hazards.piecewise import Piecewise
from cohortsim.support.arrays import Floats

_LARGEST_EXPONENT = 700  # exp overflows a little above this.


class Exponential(Law, Piecewise):
    """The same hazard at every age.

    Args:
        rate: Events per year at risk. The mean wait is 1 / rate.

    Examples:
        >>> print(Exponential(0.02).H(50))
        1.0
    """

    key = "exponential"
    ranges: ClassVar = {"rate": Range.NOT_NEGATIVE}
    levels = ("rate",)
    _H_inverse_of_one = Piecewise._H_inverse_of_one

    def __init__(self, rate: float) -> None:
        self._set_parameters(rate=parameter("The rate", rate))
        super().__init__([0.0], [rate])

    @classmethod
    def first_guesses(cls, ages: EventAges) -> list[dict[str, float]]:
        return [{"rate": 1 / ages.mean}]


class Weibull(Law):
    """H(x) = (x / scale) ** shape, as in R's `dweibull`.

    Args:
        shape: Above 1 the hazard rises with age, and below 1 it falls.
        scale: The age by which 63% have had the event.

    Examples:
        >>> print(Weibull(shape=2, scale=10).H(30))
        9.0
    """

    key = "weibull"
    ranges: ClassVar = {"shape": Range.POSITIVE, "scale": Range.POSITIVE}
    starts_at_zero = True

    def __init__(self, *, shape: float, scale: float) -> None:
        self._set_parameters(shape=shape, scale=scale)
        self.shape = float(shape)
        self.scale = float(scale)

    def _h(self, age: Floats) -> Floats:
        return self.shape / self.scale * (age / self.scale) ** (self.shape - 1)

    def _H(self, age: Floats) -> Floats:
        return (age / self.scale) ** self.shape

    def _H_inverse(self, budget: Floats) -> Floats:
        return self.scale * budget ** (1 / self.shape)

    def log_h_at(self, ages: Ages) -> Floats:
        constant = math.log(self.shape) - self.shape * math.log(self.scale)
        return (self.shape - 1) * ages.log + constant

    def H_at(self, ages: Ages) -> Floats:
        return np.exp(self.shape * (ages.log - math.log(self.scale)))

    def parameters_times(self, ratio: float) -> dict[str, float]:
        return {"shape": self.shape, "scale": self.scale * np.power(ratio, -1 / self.shape)}

    @classmethod
    def first_guesses(cls, ages: EventAges) -> list[dict[str, float]]:
        return [{"shape": min(ages.mean / ages.sd, 5), "scale": ages.mean}]


class ExponentialSum(Law):
    """h(x) = the sum of a exp(b x) over some terms (a, b): the form of the next three laws."""

    terms: tuple[tuple[float, float], ...]
    _H_inverse_of_one = Hazard._H_inverse_of_one  # With `_H_of_one`, root finding is the faster.

    def _set_terms(self, *terms: tuple[float, float]) -> None:
        self.terms = tuple((float(a), float(b)) for a, b in terms if a > 0)

    def _h(self, age: Floats) -> Floats:
        parts = (a * np.exp(b * age if b else 0) for a, b in self.terms)
        return sum(parts, np.zeros_like(age))

    def _H(self, age: Floats) -> Floats:
        parts = (a / b * np.expm1(b * age) if b else a * age for a, b in self.terms)
        return sum(parts, np.zeros_like(age))

    def _H_of_one(self, age: float) -> float:
        return sum(
            a / b * math.expm1(min(b * age, _LARGEST_EXPONENT)) if b else a * age
            for a, b in self.terms
        )

    def _H_inverse(self, budget: Floats) -> Floats:
        if len(self.terms) != 1:
            return super()._H_inverse(budget)
        [(a, b)] = self.terms
        if b == 0:
            return budget / a
        return np.log1p(np.maximum(b * budget / a, -1)) / b


def _rising_guess(ages: EventAges) -> tuple[float, float]:
    """The a and b of a Gompertz law whose deaths lie roughly at these ages."""
    b = min(1 / ages.sd, 8 / ages.mean)
    return b * math.exp(-b * ages.mean), b


class Gompertz(ExponentialSum):
    """h(x) = a exp(b x): adult mortality.

    Args:
        a: The hazard at age 0.
        b: The yearly growth of its log. If it is negative, the event may never happen.

    Examples:
        >>> median = Gompertz(a=5e-5, b=0.09).H_inverse(math.log(2))
        >>> print(median.round(2))
        79.22
    """

    key = "gompertz"
    ranges: ClassVar = {"a": Range.NOT_NEGATIVE, "b": Range.SLOPE}
    levels = ("a",)

    def __init__(self, *, a: float, b: float) -> None:
        self._set_parameters(a=a, b=b)
        self._set_terms((a, b))

    @classmethod
    def first_guesses(cls, ages: EventAges) -> list[dict[str, float]]:
        a, b = _rising_guess(ages)
        return [{"a": a, "b": b}]


class GompertzMakeham(ExponentialSum):
    """h(x) = a exp(b x) + c: Gompertz's law, and a risk that does not depend on age.

    Args:
        a: The first term at age 0.
        b: The yearly growth of its log.
        c: The constant hazard.

    Examples:
        >>> print(GompertzMakeham(a=0.001, b=0.09, c=0.002).h(0))
        0.003
    """

    key = "gompertz_makeham"
    ranges: ClassVar = {"a": Range.NOT_NEGATIVE, "b": Range.SLOPE, "c": Range.MAY_VANISH}
    levels = ("a", "c")

    def __init__(self, *, a: float, b: float, c: float) -> None:
        self._set_parameters(a=a, b=b, c=c)
        self._set_terms((a, b), (c, 0.0))

    @classmethod
    def first_guesses(cls, ages: EventAges) -> list[dict[str, float]]:
        a, b = _rising_guess(ages)
        rate = 1 / ages.mean
        return [
            {"a": a, "b": b, "c": rate / 10},
            {"a": a / 100, "b": 2 * b, "c": rate / 2},
            {"a": 5 * rate, "b": -5 / ages.mean, "c": rate / 2},
        ]


class Siler(ExponentialSum):
    """h(x) = a1 exp(-b1 x) + a2 + a3 exp(b3 x): the bathtub of mortality over a whole life.

    Args:
        a1: The hazard of infancy, at birth.
        b1: How fast it fades, per year.
        a2: The hazard that does not depend on age.
        a3: The hazard of ageing, at birth.
        b3: How fast it grows, per year.

    Examples:
        >>> bathtub = Siler(a1=0.02, b1=1.5, a2=4e-4, a3=3e-5, b3=0.09)
        >>> bathtub.h([0, 10, 80]).round(4).tolist()
        [0.0204, 0.0005, 0.0406]
    """

    key = "siler"
    ranges: ClassVar = {
        "a1": Range.NOT_NEGATIVE,
        "b1": Range.NOT_NEGATIVE,
        "a2": Range.MAY_VANISH,
        "a3": Range.NOT_NEGATIVE,
        "b3": Range.NOT_NEGATIVE,
    }
    levels = ("a1", "a2", "a3")

    def __init__(self, *, a1: float, b1: float, a2: float, a3: float, b3: float) -> None:
        self._set_parameters(a1=a1, b1=b1, a2=a2, a3=a3, b3=b3)
        self._set_terms((a1, -b1), (a2, 0.0), (a3, b3))

    @classmethod
    def first_guesses(cls, ages: EventAges) -> list[dict[str, float]]:
        life = ages.mean + ages.sd
        ageing = {"a2": 0.1 / life, "a3": 0.01 / life, "b3": 7 / life}
        # Infancy may take a tenth of a life, or a thousandth.
        return [{"a1": 0.05 * b1, "b1": b1} | ageing for b1 in (100 / life, 10 / life, 1000 / life)]


class Kannisto(Law):
    """h(x) = a exp(b x) / (1 + a exp(b x)): mortality of the oldest, which levels off at 1.

    Args:
        a: The odds h / (1 - h) at age 0. Where age is counted from 80, as in the Human
            Mortality Database, the published a is this a times exp(80 b).
        b: The yearly growth of the log odds.

    Examples:
        >>> Kannisto(a=1e-5, b=0.11).h([80, 100, 120]).round(3).tolist()
        [0.062, 0.375, 0.844]
    """

    key = "kannisto"
    ranges: ClassVar = {"a": Range.POSITIVE, "b": Range.SLOPE}

    def __init__(self, *, a: float, b: float) -> None:
        self._set_parameters(a=a, b=b)
        self.a = float(a)
        self.b = float(b)
        self._at_birth = self.a / (1 + self.a)

    def _h(self, age: Floats) -> Floats:
        if self.b == 0:
            return np.full_like(age, self._at_birth)
        return 1 / (1 + np.exp(-self.b * age) / self.a)

    def _H(self, age: Floats) -> Floats:
        if self.b == 0:
            return self._at_birth * age
        growth = self.b * age
        # Long before exp overflows the hazard is 1, and H gains a year each year.
        capped = np.minimum(growth, _LARGEST_EXPONENT)
        beyond = np.maximum(growth - _LARGEST_EXPONENT, 0)
        return (np.log1p(self._at_birth * np.expm1(capped)) + beyond) / self.b

    def _H_inverse(self, budget: Floats) -> Floats:
        if self.b == 0:
            return budget / self._at_birth
        growth = self.b * budget
        capped = np.minimum(growth, 50)  # From here on too, the hazard is 1 to the last digit.
        beyond = np.maximum(growth - 50, 0)
        return (np.log1p(np.maximum(np.expm1(capped) / self._at_birth, -1)) + beyond) / self.b

    @classmethod
    def first_guesses(cls, ages: EventAges) -> list[dict[str, float]]:
        a, b = _rising_guess(ages)
        return [{"a": a, "b": b}, {"a": 1 / ages.mean, "b": 0.0}]


class Lognormal(Law):
    """An age at the event whose log is normal.

    Args:
        mean: The mean of the age itself, not of its log.
        sd: The standard deviation of the age itself.

    Attributes:
        meanlog, sdlog: The mean and standard deviation of the log, as in R's `dlnorm`.

    Examples:
        >>> marriage = Lognormal(mean=22, sd=3)
        >>> print(marriage.F(25).round(3), round(marriage.sdlog, 4))
        0.844 0.1357
    """

    key = "lognormal"
    ranges: ClassVar = {"mean": Range.POSITIVE, "sd": Range.POSITIVE}
    starts_at_zero = True

    def __init__(self, *, mean: float, sd: float) -> None:
        self._set_parameters(mean=mean, sd=sd)
        if not 1e-9 <= sd / mean <= 1e150:
            raise CohortsimError(
                f"Lognormal's sd must lie between 1e-9 and 1e150 times its mean; it is {sd:g}."
            )
        variance = math.log1p((sd / mean) ** 2)
        self.meanlog = math.log(mean) - variance / 2
        self.sdlog = math.sqrt(variance)

    def _h(self, age: Floats) -> Floats:
        inside = (age > 0) & (age < np.inf)
        return np.where(inside, np.exp(self.log_h_at(Ages(np.where(inside, age, 1.0)))), 0.0)

    def log_h_at(self, ages: Ages) -> Floats:
        from scipy.special import log_ndtr

        z = (ages.log - self.meanlog) / self.sdlog
        return -(z**2) / 2 - ages.log - math.log(self.sdlog * math.sqrt(math.tau)) - log_ndtr(-z)

    def _H(self, age: Floats) -> Floats:
        from scipy.special import log_ndtr

        return -log_ndtr((self.meanlog - np.log(age)) / self.sdlog)

    def _H_inverse(self, budget: Floats) -> Floats:
        from scipy.special import ndtri_exp

        return np.exp(self.meanlog - self.sdlog * ndtri_exp(-budget))

    @classmethod
    def first_guesses(cls, ages: EventAges) -> list[dict[str, float]]:
        return [{"mean": ages.mean, "sd": max(ages.sd, ages.mean / 4)}]


class LogLogistic(Law):
    """S(x) = 1 / (1 + (x / scale) ** shape): an age at the event whose log is logistic.

    Args:
        shape: Above 1 the hazard rises to a peak and then falls. Otherwise it only falls.
        scale: The median age.

    Examples:
        >>> print(LogLogistic(shape=3, scale=40).S(40))
        0.5
    """

    key = "loglogistic"
    ranges: ClassVar = {"shape": Range.POSITIVE, "scale": Range.POSITIVE}
    starts_at_zero = True

    def __init__(self, *, shape: float, scale: float) -> None:
        self._set_parameters(shape=shape, scale=scale)
        self.shape = float(shape)
        self.scale = float(scale)

    def _h(self, age: Floats) -> Floats:
        relative = age / self.scale
        return self.shape / self.scale / (relative + relative ** (1 - self.shape))

    def _H(self, age: Floats) -> Floats:
        return np.logaddexp(0, self.shape * np.log(age / self.scale))

    def _H_inverse(self, budget: Floats) -> Floats:
        log_odds = budget + np.log(-np.expm1(-budget))
        return self.scale * np.exp(log_odds / self.shape)

    @classmethod
    def first_guesses(cls, ages: EventAges) -> list[dict[str, float]]:
        return [{"shape": min(1.8 * ages.mean / ages.sd, 8), "scale": ages.mean}]


class CoaleMcNeil(Law):
    """Coale and McNeil's schedule of first marriages, with a share who never marry.

    Among those who do, w = exp(-1.896 (z + 0.805)) has a gamma distribution of shape 0.604,
    where z is the age less its mean, over its standard deviation. The curve has no youngest age,
    so the law is that of those still single at age 0: for any usual schedule, everyone.

    Args:
        mean: The mean age at the event, among those who have it.
        sd: Its standard deviation.
        ever: The share who ever have the event.

    Examples:
        >>> marriage = CoaleMcNeil(mean=21, sd=5, ever=0.9)
        >>> marriage.F([15, 20, 30, math.inf]).round(3).tolist()
        [0.048, 0.451, 0.849, 0.9]
    """

    key = "coale_mcneil"
    ranges: ClassVar = {"mean": Range.POSITIVE, "sd": Range.POSITIVE, "ever": Range.SHARE}

    # Rodríguez and Trussell's constants, which give z a mean of 0 and an sd of 1 to three decimals.
    _SHAPE = 0.604
    _STEEPNESS = 1.896
    _OFFSET = 0.805

    def __init__(self, *, mean: float, sd: float, ever: float = 1.0) -> None:
        self._set_parameters(mean=mean, sd=sd, ever=ever)
        self.mean = float(mean)
        self.sd = float(sd)
        self.ever = float(ever)
        with np.errstate(over="ignore", divide="ignore"):
            self._before_birth = -float(self._log_single(np.zeros(())))

    def _log_w(self, age: Floats) -> Floats:
        return -self._STEEPNESS * ((age - self.mean) / self.sd + self._OFFSET)

    def _log_single(self, age: Floats) -> Floats:
        """The log of the share yet to have the event, from whichever tail is the more exact."""
        from scipy.special import gammainc, gammaincc

        log_w = self._log_w(age)
        w = np.exp(log_w)
        # These functions are slow, so each is given an end of its range where it is not needed.
        married = gammaincc(self._SHAPE, np.where(w > 1, w, np.inf))
        waiting = gammainc(self._SHAPE, np.where(w > 1, 0, w))
        # Far out, where w underflows, the gamma distribution function is a power of w.
        power = self._SHAPE * log_w - math.lgamma(self._SHAPE + 1)
        log_waiting = np.where(log_w < -40, power, np.log(waiting))
        late = np.logaddexp(np.log1p(-self.ever), math.log(self.ever) + log_waiting)
        return np.where(w > 1, np.log1p(-self.ever * married), late)

    def log_h_at(self, ages: Ages) -> Floats:
        age = np.minimum(ages.years, self.mean + 1e4 * self.sd)  # By then it is at its limit.
        log_w = self._log_w(age)
        constant = math.log(self.ever * self._STEEPNESS / self.sd) - math.lgamma(self._SHAPE)
        log_density = constant + self._SHAPE * log_w - np.exp(log_w)
        return log_density - self._log_single(age)

    def _h(self, age: Floats) -> Floats:
        return np.exp(self.log_h_at(Ages(age)))

    def _H(self, age: Floats) -> Floats:
        return np.maximum(-self._log_single(age) - self._before_birth, 0)

    def _H_inverse(self, budget: Floats) -> Floats:
        from scipy.special import gammainccinv, gammaincinv

        total = budget + self._before_birth
        married = np.minimum(-np.expm1(-total) / self.ever, 1)
        waiting = np.maximum(np.exp(-total) - (1 - self.ever), 0) / self.ever
        is_early = married < 0.2
        w = np.empty_like(total)
        w[is_early] = gammainccinv(self._SHAPE, married[is_early])
        w[~is_early] = gammaincinv(self._SHAPE, waiting[~is_early])
        log_w = np.log(w)
        if self.ever == 1:
            power = (math.lgamma(self._SHAPE + 1) - total) / self._SHAPE
            log_w = np.where(power < -40, power, log_w)
        return np.maximum(self.mean - self.sd * (log_w / self._STEEPNESS + self._OFFSET), 0)

    @classmethod
    def first_guesses(cls, ages: EventAges) -> list[dict[str, float]]:
        return [
            {"mean": ages.mean, "sd": 1.5 * ages.sd, "ever": 0.8},
            {"mean": ages.mean, "sd": max(2 * ages.sd, ages.mean / 2), "ever": 0.3},
        ]


LAWS: dict[str, type[Law]] = {
    law.key: law
    for law in (
        Exponential,
        Weibull,
        Gompertz,
        GompertzMakeham,
        Siler,
        Kannisto,
        Lognormal,
        LogLogistic,
        CoaleMcNeil,
    )
}


def law_named(name: str) -> type[Law]:
    """The law with this key. Capitals, hyphens and spaces do not matter: `Log-logistic`."""

    def letters(text: str) -> str:
        return "".join(filter(str.isalpha, text.lower()))

    for key, law in LAWS.items():
        if letters(key) == letters(str(name)):
            return law
    refuse_unknown("law", str(name), LAWS)
    return LAWS[name]
