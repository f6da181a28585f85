"""`cohortsim rates`."""

from pathlib import Path
from typing import Annotated

import typer

from cohortsim.cli import common_options as options
from cohortsim.cli import file_options as files
from cohortsim.cli.file_options import Text, option
from cohortsim.errors import CohortsimError, located, refuse_unknown

_KINDS = "rates, probabilities, survivors, counts, all_women or per_1000."
_USES = "death, birth (any event after which life goes on) or births (one that repeats)."
_KEYS = (
    *("cohort", "year", "sex", "country", "column", "kind", "event", "where", "age", "exposure"),
    *("complete", "beyond", "graduate", "sheet", "range", "decimal", "encoding"),
)


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A rate file.")],
    cohort: Annotated[int | None, option("cohort", "YEAR", "A birth cohort.")] = None,
    year: Annotated[
        Text, option("year", "YEAR", "A calendar year, or a period: 2018-2020.")
    ] = None,
    sex: Annotated[Text, option("sex", "NAME", "female (the default), male or total.")] = None,
    country: Annotated[Text, option("country", "NAME", "A name or a code.")] = None,
    column: Annotated[Text, option("column", "NAME", "The column of figures.")] = None,
    kind: Annotated[Text, option("kind", "NAME", _KINDS)] = None,
    event: Annotated[Text, option("event", "NAME", "One event of a rates.csv.")] = None,
    where: files.Where = None,
    age: Annotated[Text, option("age", "NAME", "The column of ages.")] = None,
    exposure: Annotated[
        Text, option("exposure", "NAME", "The column or the file of exposures, for counts.")
    ] = None,
    graduate: Annotated[
        bool, typer.Option("--graduate", help="A smooth hazard that keeps each interval's q.")
    ] = False,
    complete: Annotated[
        Text,
        option("complete", "YEAR", 'Finish a cohort from a year, or "{file: PATH, year: YEAR}".'),
    ] = None,
    beyond: Annotated[
        Text, option("beyond", "RULE", "Past the end: last, zero or extrapolate.")
    ] = None,
    use: Annotated[Text, option("for", "USE", _USES)] = None,
    fit: Annotated[
        Text, option("fit", "LAW", "Fit a law, such as kannisto, and write its scenario.")
    ] = None,
    fit_ages: Annotated[Text, option("fit-ages", "AGES", "The ages to fit: 80-99 or 60+.")] = None,
    sheet: files.Sheet = None,
    range: files.Range = None,
    decimal: files.Decimal = None,
    encoding: files.Encoding = None,
    out: Annotated[Path | None, option("out", "DIR", "Write the tables here as CSV.")] = None,
    lang: options.Lang = "en",
) -> None:
    """Show how a rate file is read, and its life table."""
    keys = files.given(locals(), _KEYS)
    from cohortsim.language import Language
    from cohortsim.readers.documents import parse_value
    from cohortsim.report.rate_summary import rate_file_summary
    from cohortsim.report.terminal import print_blocks
    from cohortsim.scenario.checking import KeyedError
    from cohortsim.studies.rate_fits import fit_to_rates, save_rates
    from cohortsim.studies.rate_tables import USES, RateTable

    say = Language(lang)
    if use is not None:
        with located("--for"):
            refuse_unknown("use", use, USES)
    if fit_ages and not fit:
        raise CohortsimError("--fit-ages has no effect without --fit.")
    if year is not None and year.isdecimal():
        keys["year"] = int(year)
    if complete is not None:
        with located("--complete"):
            keys["complete"] = parse_value(complete)
    if exposure is not None and exposure.startswith("{"):
        with located("--exposure"):
            keys["exposure"] = parse_value(exposure)
    try:
        rates = RateTable(file, keys, use)
    except KeyedError as error:
        flag = f"--{error.keys[0]}: " if error.keys else ""
        raise CohortsimError(flag + error.problem) from None
    fitted = None
    if fit:
        fitted = fit_to_rates(rates, fit, fit_ages)
        out = out or options.default_folder(file, f"-{fit}")
    if out:
        save_rates(rates, fitted, out)
    print_blocks(rate_file_summary(rates, fitted, say, out))
