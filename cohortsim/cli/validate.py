"""`cohortsim validate`: test whether histories follow a scenario's rates."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cohortsim.cli import common_options as options
from cohortsim.cli import file_options as files
from cohortsim.errors import CohortsimError, no_effect

if TYPE_CHECKING:
    from cohortsim.language import Language
    from cohortsim.scenario.loading import Scenario
    from cohortsim.validation.verdict import Validation

REJECTED = 1
_ABOUT_THE_FILE = ("only", "weight_type", "rounded", "rounding")


def command(
    scenario: options.ScenarioFile,
    histories: Annotated[
        Path | None,
        files.option(
            "histories", "FILE", "An event file, or a run's folder. By default, simulate."
        ),
    ] = None,
    alpha: options.Alpha = 0.001,
    out: Annotated[Path | None, files.option("out", "DIR", "Write validation.json here.")] = None,
    changes: options.Changes = None,
    size: options.Size = None,
    seed: options.Seed = None,
    lang: options.Lang = "en",
    only: Annotated[
        files.Texts, files.option("only", "EVENT", "The file records only this. Repeatable.")
    ] = None,
    time: files.Time = None,
    cause: files.Cause = None,
    entry: files.Entry = None,
    duration: files.Duration = None,
    id: files.Id = None,
    state: files.State = None,
    event: files.Event = None,
    birth: files.Birth = None,
    interview: files.Interview = None,
    weights: files.Weights = None,
    weight_type: files.WeightType = None,
    none: files.NoEvent = None,
    unknown: files.Unknown = None,
    label: files.Label = None,
    dates: files.Dates = None,
    rounded: files.Rounded = None,
    rounding: files.Rounding = None,
    where: files.Where = None,
    drop_invalid: files.DropInvalid = False,
    sheet: files.Sheet = None,
    range: files.Range = None,
    decimal: files.Decimal = None,
    encoding: files.Encoding = None,
) -> None:
    """Do these histories, from any source, follow these rates?

    The exit status is 0 if they do, 1 if they are rejected, and 2 if they cannot be checked.
    """
    arguments = dict(locals())
    from cohortsim.language import Language
    from cohortsim.report.calibration_summary import calibration_blocks
    from cohortsim.report.page import Items
    from cohortsim.report.terminal import print_blocks
    from cohortsim.report.validation_summary import verdict_summary
    from cohortsim.scenario.loading import resolved
    from cohortsim.studies.outside import save_validation, validate_file
    from cohortsim.studies.sources import event_file
    from cohortsim.support.progress import compilation_notice
    from cohortsim.validation.verdict import checked_alpha

    say = Language(lang)
    alpha = checked_alpha(alpha)
    _refuse_idle_options(arguments)
    loaded = options.scenario_from(scenario, changes, size=size, seed=seed)
    invalid = None
    if histories is None:
        say = say.about(resolved(loaded).spec.people)
        verdict = _of_own_histories(loaded, alpha, say)
    else:
        path = event_file(histories)
        about = files.given(arguments, _ABOUT_THE_FILE)
        with compilation_notice(say):
            verdict, invalid = validate_file(
                path, loaded, files.reading(arguments), alpha=alpha, **about
            )
    written = None
    if out:
        written = save_validation(verdict, out, invalid)
    if resolved(loaded).calibration:
        print_blocks(calibration_blocks(loaded.to_dict(), say, {}, brief=True))
        print_blocks([Items([say.note(note) for note in resolved(loaded).cautions])])
    print_blocks(verdict_summary(verdict, say, written))
    if verdict.passed is None:
        raise CohortsimError("Nothing could be checked, for the reasons given above.")
    if not verdict.passed:
        raise typer.Exit(REJECTED)


def _refuse_idle_options(arguments: Mapping[str, Any]) -> None:
    """Refuse an option that would have no effect beside the others given."""
    if arguments["histories"] is None:
        idle = [*files.reading(arguments), *files.given(arguments, _ABOUT_THE_FILE)]
        reason = "without --histories"
    else:
        idle = list(files.given(arguments, ("size", "seed")))
        reason = "with --histories, as nothing is simulated"
    if idle:
        raise no_effect(idle[0], reason)
    if arguments["rounding"] and arguments["rounded"] == "no":
        raise no_effect("rounding", "with --rounded no")


def _of_own_histories(scenario: Scenario, alpha: float, say: Language) -> Validation:
    """Simulate the scenario, and validate the histories that it gives."""
    from cohortsim.api import run
    from cohortsim.language import Note
    from cohortsim.support.progress import progress_bar
    from cohortsim.validation.verdict import with_notes

    with progress_bar(say, say("progress.simulating"), scenario.size) as advance:
        result = run(scenario, alpha=alpha, _advance=advance)
    values = {"size": scenario.size, "seed": str(result.record["seed"])}
    return with_notes(result.validation, Note("judged.own", values))
