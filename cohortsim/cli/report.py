"""`cohortsim report`."""

from pathlib import Path
from typing import Annotated

import typer

from cohortsim.cli import options
from cohortsim.errors import located


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run or a sweep.")],
    lang: options.Lang = "en",
    figures: Annotated[
        list[str] | None,
        typer.Option(metavar="pdf|png", help="Save a run's figures in this format too."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write. By default, into DIR.")
    ] = None,
) -> None:
    """Draw a stored result's report again, in either language."""
    from cohortsim.folders import staged_folder
    from cohortsim.language import Language
    from cohortsim.report.page import REPORT, Code, write_page
    from cohortsim.report.run_page import run_page
    from cohortsim.report.terminal import print_blocks
    from cohortsim.runs.results import load_run

    say = Language(lang)
    home = folder.parent if folder.name in ("run.json", "sweep.json") else folder
    target = out or home
    run = load_run(home)
    in_place = target.resolve() == home.resolve()
    with located(home):
        page = run_page(run, say)
    with staged_folder(
        target, "run" if in_place else "report", names=[REPORT], adding=in_place
    ) as stage:
        write_page(page, stage, say, formats=figures or ())
    print_blocks([Code(say("run.report_in", file=str(target / REPORT)))])
