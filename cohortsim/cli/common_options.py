"""The arguments and options that several commands share."""

from __future__ import annotations

import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cohortsim.errors import CohortsimError, located
from cohortsim.support.shell import quoted

if TYPE_CHECKING:
    from cohortsim.scenario.loading import Scenario


def _whole_number(text: str) -> int:
    """Read a whole number, which may be written as 100000, 100_000 or 1e5."""
    if not re.fullmatch(r"\d[\d_]{0,30}|\d(\.\d{1,9})?[eE]\+?\d{1,2}", text):
        raise typer.BadParameter(f"'{text}' is not a whole number such as 100000, 100_000 or 1e5.")
    digits = text.replace("_", "")
    if digits.isdecimal():
        return int(digits)
    if not float(digits).is_integer():
        raise typer.BadParameter(f"'{text}' is not a whole number.")
    return int(float(digits))


def whole_number(metavar: str, help: str) -> typer.models.OptionInfo:
    """Declare an option that takes a whole number."""
    return typer.Option(parser=_whole_number, metavar=metavar, help=help)


ScenarioFile = Annotated[
    Path, typer.Argument(metavar="SCENARIO", help="A scenario file, or a run's run.json.")
]
Size = Annotated[int | None, whole_number("N", "The number of women.")]
Seed = Annotated[int | None, whole_number("S", "The random seed.")]
Changes = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key: events.death.scale=0.8."),
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Where to write. By default, under outputs/.")
]
Lang = Annotated[str, typer.Option(metavar="en|es", help="The language of the summary and report.")]
NoReport = Annotated[bool, typer.Option("--no-report", help="Draw no report and no figures.")]
Alpha = Annotated[
    float, typer.Option(metavar="A", help="The false-alarm rate of all checks together.")
]


def scenario_from(
    path: Path, changes: list[str] | None, *, size: int | None = None, seed: int | None = None
) -> Scenario:
    """Load and calibrate the scenario in a file, with `--set`, `--size` and `--seed` applied."""
    from cohortsim.calibration.calibrating import calibrated
    from cohortsim.readers.documents import parse_value
    from cohortsim.scenario.loading import load_scenario

    values = {}
    for change in changes or ():
        # A measure's group, as in life_expectancy[area=rural], holds a sign of its own.
        key = "".join(re.findall(r"^(?:\[[^\[\]]*\]|[^=])*", change))
        _, equals, value = change.removeprefix(key).partition("=")
        with located(f"--set {change}"):
            if not (key.strip() and equals and value.strip()):
                raise CohortsimError("needs KEY=VALUE, such as events.death.scale=0.8.")
            values[key.strip()] = parse_value(value)
    if size is not None:
        values["cohort.size"] = size
    if seed is not None:
        values["seed"] = seed
    return calibrated(load_scenario(path, changes=values))


def default_folder(source: Path, suffix: str = "") -> Path:
    """Choose where to write without `--out`: under outputs/, by the name of the source.

    If the source is a stored run, the name gets `suffix` or "-repeat", so that it is not replaced.
    """
    if source.name == "run.json":
        stored = source.parent
    else:
        stored = source
    if stored.is_dir():
        return Path("outputs") / f"{stored.resolve().name}{suffix or '-repeat'}"
    return Path("outputs") / f"{source.stem}{suffix}"


def command_line() -> str:
    """Give the command that started this process, as the user could type it again."""
    return quoted(["cohortsim", *sys.argv[1:]])
