"""Parametric laws of mortality."""

import math

import numpy as np

from cohortsim.hazards.base import Hazard, parameter
from cohortsim.support.arrays import Floats


class Weibull(Hazard):
    """H(x) = (x / scale) ** shape, as in R's `dweibull`."""

    def __init__(self, *, shape: float, scale: float) -> None:
        self.shape = parameter("Weibull's shape", shape, strict=True)
        self.scale = parameter("Weibull's scale", scale, strict=True)

    def __repr__(self) -> str:
        return f"Weibull(shape={self.shape}, scale={self.scale})"

    def _h(self, age: Floats) -> Floats:
        return self.shape / self.scale * (age / self.scale) ** (self.shape - 1)

    def _H(self, age: Floats) -> Floats:
        return (age / self.scale) ** self.shape

    def _H_inverse(self, budget: Floats) -> Floats:
        return self.scale * budget ** (1 / self.shape)

    def _H_inverse_of_one(self, budget: float) -> float:
        return float(self.H_inverse(budget))


class ExponentialSum(Hazard):
    """h(x) = the sum of a exp(b x) over terms (a, b): the family of the three laws below."""

    def __init__(self, *terms: tuple[float, float]) -> None:
        self.terms = tuple((a, b) for a, b in terms if a > 0)

    def __repr__(self) -> str:
        formula = " + ".join(f"{a:g} exp({b:g} x)" if b else f"{a:g}" for a, b in self.terms)
        return f"<{type(self).__name__}: h(x) = {formula or 0}>"

    def _h(self, age: Floats) -> Floats:
        return sum((a * np.exp(b * age if b else 0) for a, b in self.terms), np.zeros_like(age))

    def _H(self, age: Floats) -> Floats:
        parts = (a / b * np.expm1(b * age) if b else a * age for a, b in self.terms)
        return sum(parts, np.zeros_like(age))

    def _H_of_one(self, age: float) -> float:
        return sum(a / b * math.expm1(min(b * age, 700)) if b else a * age for a, b in self.terms)

    def _H_inverse(self, budget: Floats) -> Floats:
        if len(self.terms) != 1:
            return super()._H_inverse(budget)
        [(a, b)] = self.terms
        return np.log1p(np.maximum(b * budget / a, -1)) / b if b else budget / a


class Gompertz(ExponentialSum):
    """h(x) = a exp(b x). With a negative b, the event may never happen."""

    def __init__(self, *, a: float, b: float) -> None:
        super().__init__(_gompertz_term(a, b))


class GompertzMakeham(ExponentialSum):
    """h(x) = a exp(b x) + c."""

    def __init__(self, *, a: float, b: float, c: float) -> None:
        super().__init__(_gompertz_term(a, b), (parameter("Makeham's c", c), 0.0))


class Siler(ExponentialSum):
    """The bathtub: h(x) = a1 exp(-b1 x) + a2 + a3 exp(b3 x)."""

    def __init__(self, *, a1: float, b1: float, a2: float, a3: float, b3: float) -> None:
        super().__init__(
            (parameter("Siler's a1", a1), -parameter("Siler's b1", b1)),
            (parameter("Siler's a2", a2), 0.0),
            (parameter("Siler's a3", a3), parameter("Siler's b3", b3)),
        )


def _gompertz_term(a: float, b: float) -> tuple[float, float]:
    return parameter("Gompertz's a", a), parameter("Gompertz's b", b, least=-math.inf)
