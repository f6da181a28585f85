"""`cohortsim compare`: how two scenarios differ, and from which events and ages."""

from pathlib import Path
from typing import Annotated

import typer

from cohortsim.cli import common_options as options


def command(
    a: Annotated[Path, typer.Argument(metavar="A", help="A scenario file, or a run's folder.")],
    b: Annotated[Path, typer.Argument(metavar="B", help="Another. Differences are B - A.")],
    measure: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Split only this measure, such as life_expectancy."),
    ] = None,
    changes: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a key of B alone."),
    ] = None,
    size: options.Size = None,
    seed: options.Seed = None,
    out: options.Out = None,
    lang: options.Lang = "en",
    no_report: options.NoReport = False,
) -> None:
    """Compare two scenarios, and split their difference by event and age."""
    from cohortsim.api import compare
    from cohortsim.language import Language
    from cohortsim.report.comparison.comparison_text import comparison_summary
    from cohortsim.report.terminal import print_blocks
    from cohortsim.support.progress import progress_bar

    say = Language(lang)
    first = options.scenario_from(a, None, size=size, seed=seed)
    second = options.scenario_from(b, changes, size=size, seed=seed)
    folder = out or Path("outputs") / f"{_name_of(a)}-vs-{_name_of(b)}"
    women = 2 * max(first.size, second.size)
    with progress_bar(say, say("progress.simulating"), women) as advance:
        result = compare(
            first,
            second,
            measure=measure or (),
            out=folder,
            lang=lang,
            report=not no_report,
            _command=options.command_line(),
            _sources=[str(a), ", ".join([str(b), *(changes or ())])],
            _advance=advance,
        )
    print_blocks(comparison_summary(result, say, folder, report=not no_report))


def _name_of(source: Path) -> str:
    """Name a scenario after its file, or a stored run after its folder."""
    if source.name == "run.json":
        return source.resolve().parent.name
    if source.is_dir():
        return source.resolve().name
    return source.stem
