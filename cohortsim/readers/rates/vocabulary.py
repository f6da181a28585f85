"""What the names of columns, indicators and titles mean, in the languages of rate files."""

from __future__ import annotations

import re
from collections.abc import Iterable
from enum import Enum, auto
from functools import lru_cache

from cohortsim.readers.names import plain

# Patterns for the plain names of the columns that say what a row is about.
_AGE_WORD = r"age|edad|idade|alter|eta|leeftijd|alder|wiek"
AGE = (
    rf"{_AGE_WORD}|agegrpstart|age_?(start|from)|start_age|edad_(inicial|desde)|edades|idades",
    r"x|age_?gr(ou)?ps?|grupos?_(de_)?(edad|idade)(e?s)?|(grupo|faixa)s?_etari[oa]s?|ardy|ages"
    r"|a[nl]b|altersgruppe|groupe_d_age|(age|edad|idade)_x",
    rf"({_AGE_WORD}|edades|idades)_(?!end|to|hasta|final|span|width|interval_n|id$"
    r"|.*(month|meses|days|dias|week)).*|.*_(age|edad|edades|idade|alter)",
)
WIDTH = r"width|agegrpspan|age_(span|width|interval_n)|amplitud(_n)?|ancho"
AGE_END = r"age_?(end|to)|end_age|edad_(final|hasta)"
YEAR = (
    r"year|ano|anio|time|period|periodo|calendar_year|time_period"
    r"|annee|periode|jahr|anno|jaar|ref_date|year_display"
)
COHORT = r"cohort|cohorte|coorte|birth_year|generacion|ano_(de_)?nacimiento"
SEX = r"sex|sexo|gender|genero|sexe|sesso|geschlecht|sex_display"
COUNTRY = (
    r"country|pais|location|code|iso[23](_code|_alpha_code)?|country_(code|name)|popname|geo|locid"
    r"|.*country_or_area|location_code|ref_area"
)
EVENT = r"event|evento|cause|causa"
VARIANT = r"variant|variante"
ERRORS = r"(.*_)?(se|sd|error|lower|upper|inferior|superior|variance)(_.*)?"
VALUE = r"value|valor|valeur|obs_value|numeric|factvaluenumeric"

SEXES = {
    "female": r"females?|wom[ae]n|mujer(es)?|fem[ei]nin[oa]?|mulher(es)?|femmes?|frauen|weiblich"
    r"|femmine|donne",
    "male": r"males?|m[ae]n|hombres?|varon(es)?|masculin[oa]?|home(m|ns)|hommes?|manner|mannlich"
    r"|maschi|uomini",
    "total": r"total|both(_sexes)?|amb[oa]s(_os)?(_sexos)?|ensemble|deux_sexes|insgesamt|btsx",
}
_SEX_LETTERS = {"f": "female", "w": "female", "fmle": "female", "t": "total", "b": "total"}
_SEX_LETTERS |= {"m": "male", "h": "male", "v": "male", "mle": "male"}


class Quantity(Enum):
    """What a column of figures holds."""

    RATE = auto()
    DEATH_RATE = auto()
    PROBABILITY = auto()
    SURVIVORS = auto()
    YEARS_LIVED = auto()
    YEARS_TO_LIVE = auto()
    EXPECTANCY = auto()
    YEARS_LIVED_BY_DYING = auto()
    COUNT = auto()
    EXPOSURE = auto()
    FIRST_BIRTH_RATE = auto()
    FERTILITY = auto()
    ALL_ORDERS = auto()
    ONE_ORDER_ALL_WOMEN = auto()
    OTHER = auto()
    """A known figure that gives no hazard, such as a probability of surviving."""


# The whole of a name, once its sex and unit are gone.
_NAMES = {
    Quantity.RATE: r"rates?|tasas?|taxas?|taux|hazards?|riesgo|h|hx|h_x",
    Quantity.DEATH_RATE: r"n?_?m_?x(_n)?|m|(tasas?_(de_)?)?mortalidad|(mortality|death)_rates?"
    r"|mortality|.*death_rate_m_?x",
    Quantity.PROBABILITY: r"n?_?q_?x(_n)?|q|q[1-9]p?x?"
    r"|prob(ability|abilities|abilidade?(e?s)?)?(?!.*(surviv|s(uper|obre)viv))(_.*)?",
    Quantity.SURVIVORS: r"l_?x|l|l0x|survivors|s(obre|uper)vivientes|survival|supervivencia",
    Quantity.COUNT: r"events?|eventos|deaths|defunciones|muertes|births|nacimientos|d_?x"
    r"|occurrences|count|obitos|nascimentos|deces",
    Quantity.EXPOSURE: r"exposures?|exposicion|(person|woman)_years|anos_(persona|mujer)|py"
    r"|pop(ulation|ulacao)?|poblacion|exposicao",
    Quantity.FIRST_BIRTH_RATE: r"m1x?|first_birth(_rates?)?|primer_(nacimiento|hijo)",
    Quantity.FERTILITY: r"n?_?f_?x|f|(tasas?_(de_)?)?fecundidad|fertility(_rates?)?",
    Quantity.ALL_ORDERS: r"asfr|tefe?|tasas?_especificas?_(de_)?fecundidad(_por_edad)?"
    r"|age_specific_fertility_rates?",
    Quantity.ONE_ORDER_ALL_WOMEN: r"(asfr|f)_?[1-9]p?x?",
    Quantity.OTHER: r"s?b[1-9]p?x|l[1-9]x|w[0-9]p?x|chix|cpfr.*|ccfr.*",
}
# A life table's symbol, anywhere in a name: `nqx`, `5qx`, `q_x`, `Q (X, N)`.
_SYMBOL = re.compile(
    r"(?<![^\W_])[nN15]?_?([mqpldteasMQPLDTEAS])"
    r"(?:_?[xX]n?(?![^\W_])| ?\( ?[xX] ?(?:[,;] ?[^()]{1,6})?\))"
)
_SYMBOLS = {
    "m": Quantity.DEATH_RATE,
    "q": Quantity.PROBABILITY,
    "l": Quantity.SURVIVORS,
    "L": Quantity.YEARS_LIVED,
    "t": Quantity.YEARS_TO_LIVE,
    "e": Quantity.EXPECTANCY,
    "a": Quantity.YEARS_LIVED_BY_DYING,
    "d": Quantity.COUNT,
    "p": Quantity.OTHER,
    "s": Quantity.OTHER,
}
_RATE_WORD = r"(rates?|tasas?|taxas?|tx|taux|tass[oi])"
_DEATH_WORD = r"(mortal|death|defunc)"
_BY_ORDER = r"first|second|third|order|parity|conditional|primer|segund|orden|ordem|condicional"
# Words anywhere in a name. The first that fits decides.
_WORDS = {
    Quantity.EXPECTANCY: r"esperan[zc]|expectativa|expectancy|expectation|lebenserwart|speranza"
    r"|lifexp",
    Quantity.OTHER: r"prob.*(surviv|s(uper|obre)viv|sopravviv)|probsurv|berlebenswahr"
    r"|survival_ratio|(razon|relacion)_de_s(uper|obre)viv",
    Quantity.PROBABILITY: r"probabili|probdeath|riesgo_de_mu|quotient|[cq]u?ociente|sterbewahr",
    Quantity.YEARS_LIVED_BY_DYING: r"(promedio_de_anos|average_number_of_years)_(vivi|lived)",
    Quantity.YEARS_TO_LIVE: r"tiempo_por_vivir|totpyliv|lived_above",
    Quantity.YEARS_LIVED: r"years_lived|anos_vividos|estacionaria|pyliv",
    Quantity.SURVIVORS: r"survivors|s(obre|uper)vivi?entes|survivants|sopravviventi|berlebende"
    r"|left_alive|number_(of_lives|surviving)",
    Quantity.DEATH_RATE: rf"{_RATE_WORD}_.*{_DEATH_WORD}|{_DEATH_WORD}.*rate|sterbeziffer",
    Quantity.ALL_ORDERS: rf"^(?!.*({_BY_ORDER})).*(age_specific_fertility|especificas?_de_fecundi"
    r"|(fertility_rates?|fecundidade?)_(by|por)_(age|edad|idade|grupo))",
    Quantity.COUNT: rf"^(?!.*{_RATE_WORD})(.*_)?"
    r"(deaths|defunciones|obitos|births|nacimientos)(_|$)",
    Quantity.EXPOSURE: r"exposure_to_risk|population_size",
}
_PER = re.compile(
    r"(?:^|_)(?:per|por|pour|pro|je|x)_?(?:cada_)?"
    r"(mill?e?|thousand|cent|ciento|100_?000|100_?mil|10_?000|1_?000|100)(?=_|$)"
)
_NAMED_SCALES = {"mil": 1000, "mile": 1000, "mill": 1000, "mille": 1000, "thousand": 1000}
_NAMED_SCALES |= {"cent": 100, "ciento": 100, "100mil": 100_000}
PLACE_IN_SHEET = re.compile(r" \[[A-Z]+\]$")
"""What is added to each of two columns of one name: `rate [B]` and `rate [C]`."""


def stem(name: str) -> str:
    """A column's plain name without its sex or unit: 'Mx, females (per 1,000)' is 'mx'."""
    bare = _PER.sub("", plain(PLACE_IN_SHEET.sub("", name)))
    return re.sub(f"(^|_)({'|'.join(SEXES.values())})(?=_|$)", "", bare).strip("_")


@lru_cache(maxsize=4096)
def quantity_of(name: str) -> Quantity | None:
    """What a column holds by its name, or None if the name does not tell."""
    # Only a capital tells years lived from survivors.
    if re.fullmatch(r"L[0-9]x", name):
        return Quantity.OTHER
    symbol = _SYMBOL.search(name)
    # A hazard may be named for what it was made from, and `tx` is short for `taxa`.
    is_rate = re.search(rf"(^|_)(hazard|from)_|^tx_.*{_DEATH_WORD}", plain(name))
    if symbol and symbol[0] != "LX" and not (is_rate and symbol[1] not in "mM"):
        return _SYMBOLS.get(symbol[1]) or _SYMBOLS[symbol[1].lower()]
    for quantity, pattern in _NAMES.items():
        if re.fullmatch(pattern, stem(name)):
            return quantity
    for quantity, pattern in _WORDS.items():
        if re.search(pattern, plain(name)):
            return quantity
    return None


def is_usual_name(name: str) -> bool:
    """Whether it is the bare name of a quantity, as `mx` is and `mx_lower` is not."""
    return any(re.fullmatch(pattern, stem(name)) for pattern in _NAMES.values())


def quantity_in_title(title: str) -> Quantity | None:
    """The one quantity that a title speaks of, which its unnamed columns then hold."""
    named = set()
    for phrase in re.split(r"[\n;:]|,(?!\d{3})| (?:and|y|e) ", title):
        found = quantity_of(phrase.strip())
        if found and re.search(r"[^\W\d]{4}|[qm]\(?x", phrase):
            named.add(found)
    # `Mortality` heads tables of any kind, and says only what they are about.
    if not re.search(_RATE_WORD, plain(title)):
        named.discard(Quantity.DEATH_RATE)
    if len(named) > 1 and stated_scale(title):
        named.discard(Quantity.COUNT)  # These are the `births per 1,000 women` of a rate.
    if len(named) == 1:
        return named.pop()
    return None


def stated_scale(text: str) -> int | None:
    """The number of women that a name or a title says the figures are per."""
    if "\N{PER MILLE SIGN}" in text:
        return 1000
    match = _PER.search(plain(text))
    if match is None:
        return None
    number = match[1].replace("_", "")
    return _NAMED_SCALES.get(number) or int(number)


def spaced(name: str) -> str:
    """The name of a file or a sheet with its words apart: 'malesQx' is 'males Qx'."""
    return re.sub(r"(?<=[a-z])(?=[A-Z\d])", " ", name)


def names_age(name: str) -> bool:
    return any(re.fullmatch(pattern, plain(name)) for pattern in AGE)


def sexes_in(text: str) -> list[str]:
    words = plain(text)
    return [sex for sex, names in SEXES.items() if re.search(f"(^|_)({names})(_|$)", words)]


def sex_named_in(text: str) -> str | None:
    """The one sex that a name or a title mentions. `Total, women` mentions women."""
    named = sexes_in(text)
    if len(named) > 1 and "total" in named:
        named.remove("total")
    if len(named) == 1:
        return named[0]
    return None


def without_sex(text: str) -> str:
    """The text without its words for a sex."""

    def kept(word: re.Match[str]) -> str:
        is_of_sex = sexes_in(word[0]) or re.fullmatch(
            "sex(es?|os?)?|combined|les|deux", plain(word[0])
        )
        if is_of_sex:
            return ""
        return word[0]

    return re.sub(r"[^\W\d_]+", kept, text)


def sex_of(value: str, others: Iterable[str] = ()) -> str | None:
    """The sex that a value stands for. M is a man beside F, and a mujer beside H or V."""
    if plain(value) == "m" and any(plain(other) in ("h", "v") for other in others):
        return "female"
    return _SEX_LETTERS.get(plain(value)) or sex_named_in(value)
