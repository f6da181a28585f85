"""The command line: parse the arguments, call the library, and print the result.

Each command is the function `command` of the module with its name, and that function's docstring
is its help. Heavy imports wait inside the commands, so that `--help` is quick.
"""

import gc
import io
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from cohortsim.errors import CohortsimError, CohortsimWarning
from cohortsim.support.second_core import allow_forks
from cohortsim.version import __version__

_COMMANDS = ("run", "validate", "sweep", "compare", "estimate", "rates", "report", "example", "new")

# Exit statuses.
BAD_INPUT = 2
INTERRUPTED = 130

app = typer.Typer(
    name="cohortsim",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for _name in _COMMANDS:
    app.command(_name)(import_module(f"{__name__}.{_name}").command)


def _print_version(asked: bool) -> None:
    """Print the version and stop, if `--version` was given."""
    if asked:
        print(f"cohortsim {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Simulate a birth cohort from age-specific rates, and get the rates back.

    To start: cohortsim example uy1990 demo, and then cohortsim run demo/uy1990.yaml

    For any country: cohortsim new Chile 1985, and then cohortsim run chile_1985.yaml
    """


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status.

    Errors and warnings go to standard error as plain messages, without a traceback.

    Args:
        arguments: The words after `cohortsim`. By default, this process's own.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # An old console may lack some letters.
            stream.reconfigure(errors="replace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", CohortsimWarning)
            warnings.showwarning = lambda message, *_, **__: _complain("Warning", message)
            app(args=arguments, prog_name="cohortsim")
    except SystemExit as stop:
        return int(stop.code or 0)
    except CohortsimError as error:
        _complain("Error", error)
        return BAD_INPUT
    except MemoryError:
        _complain("Error", "There is not enough memory. Try a smaller cohort or file.")
        return BAD_INPUT
    except KeyboardInterrupt:
        return INTERRUPTED
    return 0


def script() -> int:
    """Run `main` as the whole of a process, which may fork and tune the garbage collector."""
    # Imports and SimPy make millions of objects and little garbage. By default, looking for it
    # takes a fifth of a run.
    gc.set_threshold(500_000)
    allow_forks()
    try:
        return main()
    finally:
        gc.freeze()  # Nor is there any point in looking on the way out.


def _complain(kind: str, message: object) -> None:
    """Print an error or a warning to standard error."""
    from cohortsim.language import printable

    print(printable(f"{kind}: {message}"), file=sys.stderr)
