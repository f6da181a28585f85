"""`cohortsim run`: simulate a scenario, and write its tables and report."""

from typing import Annotated

import typer

from cohortsim.cli import common_options as options


def command(
    scenario: options.ScenarioFile,
    size: options.Size = None,
    seed: options.Seed = None,
    engine: Annotated[
        str, typer.Option(metavar="auto|simpy|compiled", help="Both give the same histories.")
    ] = "auto",
    changes: options.Changes = None,
    replicate: Annotated[
        int | None, options.whole_number("R", "Rerun this replicate of a sweep.")
    ] = None,
    alpha: options.Alpha = 0.001,
    out: options.Out = None,
    lang: options.Lang = "en",
    no_report: options.NoReport = False,
    no_histories: Annotated[
        bool, typer.Option("--no-histories", help="Write no histories.parquet.")
    ] = False,
) -> None:
    """Simulate a cohort, estimate its rates, validate them, and report."""
    from cohortsim.api import run
    from cohortsim.language import Language
    from cohortsim.report.run.run_summary import run_summary
    from cohortsim.report.terminal import print_blocks
    from cohortsim.support.progress import progress_bar

    say = Language(lang)
    loaded = options.scenario_from(scenario, changes, size=size, seed=seed)
    folder = out or options.default_folder(scenario)
    with progress_bar(say, say("progress.simulating"), loaded.size) as advance:
        result = run(
            loaded,
            out=folder,
            replicate=replicate,
            engine=engine,
            alpha=alpha,
            lang=lang,
            report=not no_report,
            histories=not no_histories,
            _command=options.command_line(),
            _advance=advance,
        )
    print_blocks(run_summary(result, say, folder, report=not no_report))
