"""`cohortsim sweep`: run or resume a sweep, and write its tables and report."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from cohortsim.cli import common_options as options


def command(
    file: Annotated[Path, typer.Argument(metavar="SWEEP", help="A sweep file.")],
    replicates: Annotated[
        int | None, options.whole_number("N", "The number of replicates in each cell.")
    ] = None,
    seed: options.Seed = None,
    workers: Annotated[
        int | None, options.whole_number("N", "How many cores to use. By default, all.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's cluster.")
    ] = None,
    out: options.Out = None,
    lang: options.Lang = "en",
    no_report: options.NoReport = False,
) -> None:
    """Run Monte Carlo replicates over a grid. The same command resumes."""
    from cohortsim.api import sweep
    from cohortsim.language import Language
    from cohortsim.report.sweep.sweep_summary import sweep_summary
    from cohortsim.report.terminal import print_blocks
    from cohortsim.support.progress import progress_bar

    say = Language(lang)
    folder = out or options.default_folder(file)

    @contextmanager
    def progress(work: int, saved: int) -> Iterator[Callable[[int], None]]:
        """Draw the progress bar, and say when work is resumed or interrupted."""
        if saved:
            print(say("sweep.resuming", replicates=saved), file=sys.stderr)
        try:
            with progress_bar(say, say("progress.simulating"), work) as advance:
                yield advance
        except KeyboardInterrupt:
            print(say("sweep.interrupted"), file=sys.stderr)
            raise

    result = sweep(
        file,
        out=folder,
        workers=workers,
        scheduler=scheduler,
        lang=lang,
        report=not no_report,
        replicates=replicates,
        seed=seed,
        _progress=progress,
        _may_spawn=True,
    )
    print_blocks(sweep_summary(result, say, folder, report=not no_report))
