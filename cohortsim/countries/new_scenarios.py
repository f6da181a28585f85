"""A scenario for any country and year, from the rates that ship with cohortsim."""

from __future__ import annotations

import os
from pathlib import Path
from tempfile import TemporaryDirectory

from cohortsim.countries.rate_files import files_for
from cohortsim.countries.request import Request, checked_request
from cohortsim.countries.scenario_text import scenario_text
from cohortsim.language import Language
from cohortsim.readers.names import plain
from cohortsim.scenario.loading import Scenario, build_scenario, load_scenario
from cohortsim.support.folders import write_new_files


def new_scenario(
    country: str | int,
    year: int | str | tuple[int, int],
    *,
    out: str | os.PathLike[str] | None = None,
    period: bool = False,
    childless: float | str | None = None,
    mean_age: float | None = None,
    lang: str = "en",
) -> Scenario:
    """Make a scenario of a country's women, as `cohortsim new` does.

    The rates are derived from the UN's World Population Prospects 2024: estimates from 1950 to
    2023, and the medium projection to 2100. The events are `death` and `birth`, which repeats.

    Args:
        country: A name in English or Spanish, with or without accents, or an ISO code.
        year: The year of birth, or a range of them: "1950-2000" or (1950, 2000), ends included.
        out: The folder in which to write the scenario and its rate files, to be edited. Without
            one, nothing is left on disk.
        period: Give every age the rates of that calendar year, for a synthetic cohort.
        childless: The share who never have a child, among women who do not die. With `mean_age`,
            it replaces `birth` by `first_birth`, whose hazard is assumed and meets both.
        mean_age: The mean age at first birth, among women who do not die.
        lang: The language of the file's name and comments, "en" or "es".

    Returns:
        The scenario, of 100,000 women.

    Raises:
        CohortsimError: If the country is unknown, a year is outside 1950 to 2100, the cohort's
            fertility cannot meet the targets, or `out` holds other files of the same names.

    Examples:
        >>> import cohortsim as cs
        >>> exact = cs.expected(cs.new_scenario("Chile", 1985))
        >>> round(exact["life_expectancy"], 1)
        85.9
    """
    request = checked_request(country, year, period, childless, mean_age)
    say = Language(lang)
    if out is not None:
        return load_scenario(write_scenario(request, Path(out), say))
    with TemporaryDirectory() as folder:
        keys = load_scenario(write_scenario(request, Path(folder), say)).to_dict()
    return build_scenario(keys)


def write_scenario(request: Request, folder: Path, say: Language) -> Path:
    """Write a scenario with its rate files beside it, replacing nothing, and give its path."""
    files = files_for(request)
    name = f"{plain(request.country.name(say.code))}_{request.when}"
    if request.targets:
        name += "_first_birth"
    texts = {
        f"{name}.yaml": scenario_text(request, files, say),
        files.deaths.name: files.deaths.text,
        files.births.name: files.births.text,
    }
    write_new_files(folder, {Path(file): text.encode() for file, text in texts.items()})
    return folder / f"{name}.yaml"
