"""`cohortsim example`: list the shipped examples, or copy one out."""

from pathlib import Path
from typing import Annotated

import typer

from cohortsim.support.shell import quoted


def command(
    name: Annotated[str | None, typer.Argument(help="Leave it out for the list.")] = None,
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to copy it.")] = Path(),
) -> None:
    """List the shipped scenarios and sweeps, or copy one out with its data."""
    from cohortsim.scenario.examples import copy_example, examples, is_sweep, question_of

    if name is None:
        width = max(map(len, examples()))
        for stem, path in examples().items():
            prefix = "Sweep. " if is_sweep(path) else ""
            print(f"{stem:{width}}  {prefix}{question_of(path)}")
        print("\nTo copy one out: cohortsim example NAME DIR")
        return
    copy = copy_example(name, folder)
    verb = "sweep" if is_sweep(copy) else "run"
    next_step = quoted(["cohortsim", verb, str(copy)])
    print(f"Copied to {copy}. To run it: {next_step}")
