"""`cohortsim new`: write a scenario for a country and a year, or list the countries."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cohortsim.errors import CohortsimError
from cohortsim.support.shell import quoted

if TYPE_CHECKING:
    from cohortsim.language import Language


def command(
    words: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="COUNTRY YEAR [DIR]",
            help="A name in English or Spanish, or an ISO code; the year of birth, or a range "
            "such as 1950-2000; and where to write. Leave them out for the list of countries.",
        ),
    ] = None,
    period: Annotated[
        bool, typer.Option("--period", help="Give every age the rates of that calendar year.")
    ] = False,
    childless: Annotated[
        str | None,
        typer.Option(metavar="P", help="For first births: the share childless, as 0.15."),
    ] = None,
    mean_age: Annotated[
        str | None, typer.Option(metavar="A", help="For first births: their mean age.")
    ] = None,
    lang: Annotated[
        str, typer.Option(metavar="en|es", help="The language of the scenario's comments.")
    ] = "en",
) -> None:
    """Write a scenario for any country, from rates derived from the UN's."""
    from cohortsim.language import Language

    say = Language(lang)
    if not words:
        _list_countries(say)
        return
    country, year, folder = _split(words)

    from cohortsim.countries.new_scenarios import write_scenario
    from cohortsim.countries.request import checked_request

    path = write_scenario(checked_request(country, year, period, childless, mean_age), folder, say)
    run = ["cohortsim", "run", str(path)]
    if lang != "en":
        run += ["--lang", lang]
    print(say("new.written", path=path))
    print(say("new.credit"))
    print(say("new.to_run", command=quoted(run)))


def _split(words: list[str]) -> tuple[str, str, Path]:
    """Find the country, the year and the folder. A name of several words needs no quotes."""
    from cohortsim.countries.lookup import find_country

    years = [place for place, word in enumerate(words) if place and re.match(r"\d", word)]
    if not years:
        if len(words) == 1 and not words[0][:1].isdecimal():
            find_country(words[0])
        raise CohortsimError(
            "Give a country and then a year, as in `cohortsim new Chile 1985` or "
            "`cohortsim new Chile 1950-2000`."
        )
    year, *rest = words[years[0] :]
    if len(rest) > 1 or (rest and re.fullmatch(r"(19|20|21)\d\d", rest[0])):
        raise CohortsimError(
            f"After the year comes one folder, and not '{' '.join(rest)}'. Write a range of years "
            "as 1950-2000, a folder named for a year as ./2000, and one with spaces in quotes."
        )
    return " ".join(words[: years[0]]), year, Path(*rest)


def _list_countries(say: "Language") -> None:
    from cohortsim.countries.archive import YEARS, countries
    from cohortsim.readers.names import plain

    for country in sorted(countries(), key=lambda country: plain(country.name(say.code))):
        names = dict.fromkeys([country.name(say.code), country.en, country.es])
        print(f"{country.iso3}  {country.iso2:2}  {' / '.join(names)}")
    print()
    print(say("new.credit"))
    print(say("new.to_write", first=int(YEARS[0]), last=int(YEARS[-1])))
