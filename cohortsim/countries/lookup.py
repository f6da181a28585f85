"""Finding a country by its name or code."""

from __future__ import annotations

from difflib import get_close_matches
from functools import cache

from cohortsim.countries.archive import Country, countries
from cohortsim.errors import CohortsimError
from cohortsim.readers.names import plain

_MOST_SUGGESTIONS = 6
_SMALL_WORDS = {"and", "y", "the", "of", "de", "del", "la", "el", "los", "las"}
_WITHOUT_RATES = (
    *("Holy See", "Vatican", "Vatican City", "Santa Sede", "Vaticano", "Ciudad del Vaticano"),
    *("VA", "VAT", "336"),
)
# Names in common use, beside those of the UN and of Unicode's CLDR.
_OTHER_NAMES = {
    "ARE": ("UAE",),
    "BHR": ("Bahrein",),
    "BLR": ("Belarús",),
    "CIV": ("Ivory Coast", "Costa de Marfil"),
    "COD": ("DR Congo", "DRC", "RD Congo"),
    "COG": ("Republic of the Congo", "República del Congo"),
    "CZE": ("Czech Republic", "República Checa"),
    "FLK": ("Falklands", "Malvinas"),
    "GBR": ("UK",),
    "HKG": ("Hong Kong",),
    "KOR": ("República de Corea", "Korea, Republic of"),
    "MAC": ("Macao", "Macau"),
    "MDA": ("República de Moldova",),
    "MMR": ("Burma", "Birmania"),
    "NLD": ("Holland", "Holanda"),
    "NZL": ("Nueva Zelandia",),
    "PRK": ("Democratic People's Republic of Korea",),
    "PSE": ("Palestine", "Palestina", "Estado de Palestina"),
    "RUS": ("Federación de Rusia",),
    "SAU": ("Arabia Saudita",),
    "SWZ": ("Swaziland", "Suazilandia"),
    "TLS": ("East Timor", "Timor Oriental"),
    "TTO": ("Trinidad y Tabago",),
    "TUR": ("Turkey",),
    "USA": ("EE. UU.", "Estados Unidos de América"),
}


def find_country(name: str | int) -> Country:
    """The country with this name, in English or Spanish, or with this ISO or UN code."""
    key = _key(str(name))
    known = _by_key()
    if key in known:
        return known[key]
    if key in map(_key, _WITHOUT_RATES):
        raise CohortsimError("The UN publishes no rates for the Holy See. Choose another country.")
    guess = ""
    if similar := _similar_to(str(name)):
        guess = f" Did you mean {' or '.join(similar)}?"
    raise CohortsimError(
        f"There is no country '{str(name)[:60]}'.{guess} `cohortsim new` lists the names and codes."
    )


def names_of(country: Country) -> list[str]:
    return [country.en, country.es, country.un_name, *_OTHER_NAMES.get(country.iso3, ())]


def codes_of(country: Country) -> list[str]:
    return [code for code in (country.iso3, country.iso2, country.un_code) if code]


def _words(name: str) -> list[str]:
    """The words that tell one name from another. A code such as DE is kept whole."""
    words = plain(name).split("_")
    telling = ["saint" if word == "st" else word for word in words if word not in _SMALL_WORDS]
    if len(words) == 1 or not telling:
        return words
    return telling


def _key(name: str) -> str:
    return "".join(_words(name)).lstrip("0")


@cache
def _by_key() -> dict[str, Country]:
    return {
        _key(name): country
        for country in countries()
        for name in (*names_of(country), *codes_of(country))
    }


def _similar_to(name: str) -> list[str]:
    """The names that hold each word of this one, or else those that are spelled nearly alike."""
    words = _words(name[:60])
    labels: dict[str, tuple[Country, str]] = {}
    holding = []
    for country in countries():
        for own in names_of(country):
            key = _key(own)
            labels.setdefault(key, (country, f"{own} ({country.iso3})"))
            if len(words[0]) > 2 and all(word in key for word in words):
                holding.append(key)
    near = get_close_matches("".join(words), labels, n=3, cutoff=0.7)
    suggestions: dict[Country, str] = {}
    for key in holding or near:
        suggestions.setdefault(*labels[key])
    return list(suggestions.values())[:_MOST_SUGGESTIONS]
