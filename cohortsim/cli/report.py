"""`cohortsim report`: draw the report of a stored run, sweep or comparison again."""

from pathlib import Path
from typing import Annotated

import typer

from cohortsim.cli import common_options as options
from cohortsim.errors import CohortsimError


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of the results.")],
    lang: options.Lang = "en",
    figures: Annotated[
        list[str] | None,
        typer.Option(metavar="pdf|png", help="Save the figures in this format, as well as SVG."),
    ] = None,
) -> None:
    """Draw the report of a run, a sweep or a comparison again, in either language."""
    from cohortsim.language import Language
    from cohortsim.report.common_text import report_in
    from cohortsim.report.comparison import comparison_page
    from cohortsim.report.run import run_page
    from cohortsim.report.sweep import sweep_page
    from cohortsim.report.terminal import print_blocks
    from cohortsim.support.folders import REPORT

    say = Language(lang)
    home = folder
    if folder.name in ("run.json", "sweep.json", "compare.json", REPORT):
        home = folder.parent
    if (home / "run.json").is_file():
        run_page.redraw(home, say, formats=figures or ())
    elif (home / "sweep.json").is_file():
        sweep_page.redraw(home, say, formats=figures or ())
    elif (home / "compare.json").is_file():
        comparison_page.redraw(home, say, formats=figures or ())
    else:
        raise CohortsimError(
            f"{folder}: holds no run.json or sweep.json. "
            "Give a folder that `cohortsim run`, `sweep` or `compare` wrote. "
            "To redraw the report of `cohortsim estimate`, give that command again."
        )
    print_blocks([report_in(say, home)])
