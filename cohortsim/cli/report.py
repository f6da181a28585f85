"""`cohortsim report`."""

from pathlib import Path
from typing import Annotated

import typer

from cohortsim.cli import options
from cohortsim.errors import CohortsimError


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run or a sweep.")],
    lang: options.Lang = "en",
    figures: Annotated[
        list[str] | None,
        typer.Option(metavar="pdf|png", help="Save the figures in this format, as well as SVG."),
    ] = None,
) -> None:
    """Draw a run's or a sweep's report again, in either language."""
    from cohortsim.language import Language
    from cohortsim.report.common_text import report_in
    from cohortsim.report.run import run_page
    from cohortsim.report.sweep import sweep_page
    from cohortsim.report.terminal import print_blocks
    from cohortsim.support.folders import REPORT

    say, redrawers = Language(lang), {"run.json": run_page.redraw, "sweep.json": sweep_page.redraw}
    home = folder.parent if folder.name in (*redrawers, REPORT) else folder
    held = [name for name in redrawers if (home / name).is_file()]
    if not held:
        raise CohortsimError(
            f"{folder}: holds no run.json or sweep.json. "
            "Give a folder that `cohortsim run` or `cohortsim sweep` wrote. "
            "To redraw the report of `cohortsim estimate`, give that command again."
        )
    redrawers[held[0]](home, say, formats=figures or ())
    print_blocks([report_in(say, home)])
