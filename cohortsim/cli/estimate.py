"""`cohortsim estimate`."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from cohortsim.cli import common_options as options
from cohortsim.cli import file_options as files
from cohortsim.cli.file_options import Text, Texts, option
from cohortsim.errors import CohortsimError, flag_of
from cohortsim.studies.options import ADDITIONS, OPTIONS

_LONGEST_LIST = 10_000
_TESTS = "logrank, wilcoxon, tarone-ware, peto, fleming-harrington:P,Q, gray or gray:RHO"


def _switch(name: str, help: str) -> Any:
    return typer.Option(f"--{name}", help=help)


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="An event file, or a run's folder.")],
    out: options.Out = None,
    lang: options.Lang = "en",
    no_report: options.NoReport = False,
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
    psu: files.Psu = None,
    survey_strata: files.SurveyStrata = None,
    all_women: files.AllWomen = None,
    none: files.NoEvent = None,
    unknown: files.Unknown = None,
    label: files.Label = None,
    dates: files.Dates = None,
    ending: files.Ending = None,
    rounded: files.Rounded = None,
    rounding: files.Rounding = None,
    where: files.Where = None,
    drop_invalid: files.DropInvalid = False,
    sheet: files.Sheet = None,
    range: files.Range = None,
    decimal: files.Decimal = None,
    encoding: files.Encoding = None,
    right_truncated: Annotated[
        bool, _switch("right-truncated", "The file holds only women who had the event.")
    ] = False,
    drop_missing: Annotated[
        bool, _switch("drop-missing", "Leave out women who lack a covariate that is used.")
    ] = False,
    possible: Annotated[
        Texts, option("possible", "EVENT=STATES", "Where an event can happen. Repeatable.")
    ] = None,
    until: Annotated[
        float | None, option("until", "AGE", "Stop observing here, and give restricted means.")
    ] = None,
    ages: Annotated[
        Text, option("ages", "LIST", "The intervals' width, or their edges: 0,1,5,10,...,85,inf.")
    ] = None,
    at: Annotated[Text, option("at", "LIST", "Read the curves at these ages: 20,30,40.")] = None,
    quantiles: Annotated[Text, option("quantiles", "LIST", "Beside the median: 0.25,0.75.")] = None,
    ci: Annotated[Text, option("ci", "SCALE", "log-log (the default), log or plain.")] = None,
    level: Annotated[float | None, option("level", "L", "Of the intervals; 0.95.")] = None,
    variance: Annotated[
        Text, option("variance", "NAME", "Of the incidence: greenwood, aalen or robust.")
    ] = None,
    last_months: Annotated[
        int | None, options.whole_number("N", "Period rates and the TFR before the interview: 36.")
    ] = None,
    of: Annotated[
        Texts, option("of", "EVENT", "Test, add and fit for this event only. Repeatable.")
    ] = None,
    by: Annotated[Text, option("by", "COLUMN", "Estimate by group, and test the groups.")] = None,
    test: Annotated[Texts, option("test", "NAME", f"{_TESTS}. Repeatable.")] = None,
    strata: Annotated[
        Texts, option("strata", "COLUMN", "The strata of tests and fits. Repeatable.")
    ] = None,
    occurrences: Annotated[
        Text, option("occurrences", "WHICH", "Test and fit all (the default), or the first.")
    ] = None,
    add: Annotated[Texts, option("add", "NAME", f"{', '.join(ADDITIONS)}. Repeatable.")] = None,
    start: Annotated[float | None, option("start", "AGE", "Transitions from this age.")] = None,
    given: Annotated[
        Text, option("given", "COLUMN", "Net survival, if causes are independent given this.")
    ] = None,
    dependent_time: Annotated[
        Texts,
        option("dependent-time", "EVENT=COLUMN", "Net survival under partial independence. Twice."),
    ] = None,
    copula: Annotated[Text, option("copula", "NAME", "clayton, frank or gumbel.")] = None,
    tau: Annotated[Text, option("tau", "LIST", "Kendall's tau: 0,0.25,0.5,0.75.")] = None,
    reduction: Annotated[
        float | None, option("reduction", "SHARE", "Remove this share of a cause, not all.")
    ] = None,
    resamples: Annotated[int | None, options.whole_number("N", "For a bootstrap; 200.")] = None,
    seed: options.Seed = None,
    formula: Annotated[Text, option("formula", "TERMS", 'A regression: "area + school".')] = None,
    model: Annotated[
        Text, option("model", "NAME", "cox, fine-gray, piecewise, or a law such as gompertz.")
    ] = None,
    ties: Annotated[Text, option("ties", "NAME", "efron or breslow.")] = None,
    shared: Annotated[
        Texts, option("shared", "TERM", "One coefficient for all causes. Repeatable.")
    ] = None,
    cluster: Annotated[Text, option("cluster", "COLUMN", "Robust errors by cluster.")] = None,
    robust: Annotated[bool, _switch("robust", "Robust errors by woman.")] = False,
    censoring_time: Annotated[
        Text, option("censoring-time", "COLUMN", "Fine-Gray with known censoring times.")
    ] = None,
    censoring_groups: Annotated[
        Texts, option("censoring-groups", "COLUMN", "Censoring differs by this. Repeatable.")
    ] = None,
    imputations: Annotated[
        int | None, options.whole_number("N", "Fine-Gray with imputed censoring times.")
    ] = None,
    bootstrap: Annotated[bool, _switch("bootstrap", "Impute from resampled data.")] = False,
    predict: Annotated[
        Path | None, option("predict", "FILE", "Predict incidences for these rows of covariates.")
    ] = None,
) -> None:
    """Estimate rates, curves and regressions from your own histories, and report.

    Columns with obvious names need no options. The rates come with a scenario that simulates them.
    """
    arguments = dict(locals())
    from cohortsim.api import estimate
    from cohortsim.language import Language
    from cohortsim.report.study.study_page import study_summary
    from cohortsim.report.terminal import print_blocks
    from cohortsim.support.progress import compilation_notice

    say = Language(lang)
    folder = out or options.default_folder(file, "-estimate" if file.is_dir() else "")
    keywords = files.reading(arguments) | _analysis_options(arguments)
    with compilation_notice(say):
        study = estimate(
            file,
            out=folder,
            lang=lang,
            report=not no_report,
            _command=options.command_line(),
            **keywords,
        )
    print_blocks(study_summary(study, say, folder, report=not no_report))


def _analysis_options(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Turn the flags about the analysis into the keywords of `estimate`."""
    chosen = files.given(arguments, OPTIONS)
    for name in {"ages", "at", "quantiles", "tau"} & set(chosen):
        chosen[name] = _numbers(chosen[name], flag_of(name))
    if times := chosen.get("dependent_time"):
        chosen["dependent_time"] = files.pairs(times, "--dependent-time", "EVENT=COLUMN")
    if possible := chosen.get("possible"):
        by_event = files.pairs(possible, "--possible", "EVENT=STATE,STATE")
        chosen["possible"] = {event: states.split(",") for event, states in by_event.items()}
    return chosen


def _numbers(text: str, flag: str) -> list[float]:
    """`10,15,...,30` goes on in the step before the dots."""
    numbers: list[float] = []
    words = text.replace(",", " ").split()
    try:
        for word, following in zip(words, [*words[1:], ""], strict=True):
            if word == "...":
                numbers += _between(numbers, float(following))
            else:
                numbers += [float(word)]
    except (ValueError, ArithmeticError):
        numbers = []
    if not 0 < len(numbers) <= _LONGEST_LIST or any(map(math.isnan, numbers)):
        raise CohortsimError(
            f"{flag} {text}: needs numbers with commas between them, such as 20,30,40 or "
            f"15,20,...,50, and at most {_LONGEST_LIST:,}."
        )
    return numbers


def _between(earlier: list[float], end: float) -> list[float]:
    before, last = earlier[-2:]
    step = last - before
    count = round((end - last) / step, 6)
    if not (count.is_integer() and 0 < count <= _LONGEST_LIST):
        raise ValueError
    return [round(last + step * index, 10) for index in range(1, int(count))]
