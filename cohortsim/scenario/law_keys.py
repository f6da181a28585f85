"""The keys by which a scenario gives a hazard as a parametric law."""

from cohortsim import hazards
from cohortsim.scenario.checking import Amount, Number, Section, under


class Exponential(Section):
    rate: Amount


class Weibull(Section):
    shape: Amount
    scale: Amount


class Gompertz(Section):
    a: Amount
    b: Number


class GompertzMakeham(Gompertz):
    c: Amount


class Siler(Section):
    a1: Amount
    b1: Amount
    a2: Amount
    a3: Amount
    b3: Amount


class LawKeys(Section):
    exponential: Exponential | None = None
    weibull: Weibull | None = None
    gompertz: Gompertz | None = None
    gompertz_makeham: GompertzMakeham | None = None
    siler: Siler | None = None


LAWS = tuple(LawKeys.model_fields)


def law_of(keys: LawKeys) -> hazards.Hazard:
    """Build the one law that these keys give."""
    name = next(name for name in LAWS if getattr(keys, name))
    with under(name):
        family = getattr(hazards, name.title().replace("_", ""))
        law: hazards.Hazard = family(**getattr(keys, name).model_dump())
        return law
