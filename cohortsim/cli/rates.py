"""`cohortsim rates`."""

from pathlib import Path
from typing import Annotated

import typer

from cohortsim.cli import file_options as files
from cohortsim.cli import options
from cohortsim.cli.file_options import Text, option
from cohortsim.errors import located

_KINDS = "rates, probabilities, survivors, counts, all_women or per_1000."
_KEYS = (
    *("cohort", "year", "sex", "country", "column", "kind", "event", "complete", "beyond"),
    *("sheet", "decimal", "encoding"),
)


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A rate file.")],
    cohort: Annotated[int | None, option("cohort", "YEAR", "A birth cohort.")] = None,
    year: Annotated[int | None, option("year", "YEAR", "A calendar year.")] = None,
    sex: Annotated[Text, option("sex", "NAME", "female (the default), male or total.")] = None,
    country: Annotated[Text, option("country", "NAME", "A name or a code.")] = None,
    column: Annotated[Text, option("column", "NAME", "The column of figures.")] = None,
    kind: Annotated[Text, option("kind", "NAME", _KINDS)] = None,
    event: Annotated[Text, option("event", "NAME", "One event of a rates.csv.")] = None,
    complete: Annotated[
        Text,
        option("complete", "YEAR", 'Finish a cohort from a year, or "{file: PATH, year: YEAR}".'),
    ] = None,
    beyond: Annotated[Text, option("beyond", "RULE", "Past the end: last or zero.")] = None,
    use: Annotated[
        Text, option("for", "USE", "death, or birth: any event after which life goes on.")
    ] = None,
    sheet: files.Sheet = None,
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
    from cohortsim.studies.rate_tables import save_view, view_rates

    say = Language(lang)
    if complete is not None:
        with located("--complete"):
            keys["complete"] = parse_value(complete)
    view = view_rates(file, keys, use=use)
    if out:
        save_view(view, out)
    print_blocks(rate_file_summary(view, say, out))
