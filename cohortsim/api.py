"""The public verbs: simulate, expected, calibrate, validate, run, sweep, compare and estimate.

The command line calls these too, so each gives what its command gives.
"""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortsim.analysis.design import design_of
from cohortsim.analysis.exact_values import Expected
from cohortsim.calibration.calibrating import Calibration, calibrated, residual_table
from cohortsim.engines.cohorts import joined
from cohortsim.errors import CohortsimError, choices_for, warn
from cohortsim.exact.values import solve
from cohortsim.histories import Histories, Lives, Unseen, unseen_in
from cohortsim.language import Caution, Language, Note
from cohortsim.model.ages import table_ages
from cohortsim.runs import run_folder
from cohortsim.runs.running import run_scenario, versions
from cohortsim.runs.setup import settled, simulation_of
from cohortsim.scenario.loading import Scenario, load_scenario, resolved, restated, without_targets
from cohortsim.support.folders import REPORT, staged_folder
from cohortsim.support.progress import notebook_compilation_notice, notebook_progress
from cohortsim.validation.outside import validate_lives
from cohortsim.validation.tables import lives_from
from cohortsim.validation.verdict import DEFAULT_ALPHA, Validation, checked_alpha

if TYPE_CHECKING:
    from cohortsim.comparisons.comparison_folder import Comparison
    from cohortsim.engines.processes import Process
    from cohortsim.studies.sources import Source as StudySource
    from cohortsim.studies.study import Study
    from cohortsim.sweeps.planning import Source as SweepSource
    from cohortsim.sweeps.resuming import Progress
    from cohortsim.sweeps.sweep_folder import Sweep

MOST_WOMEN_IN_MEMORY = 200_000_000


def simulate(
    scenario: Scenario,
    *,
    size: int | None = None,
    seed: int | None = None,
    replicate: int | None = None,
    engine: str = "auto",
    processes: Sequence[Process] = (),
    threads: int | None = None,
) -> Histories:
    """Simulate the life histories of a cohort.

    The histories depend on the scenario, the seed and the replicate, and on nothing else.

    Args:
        scenario: From `load_scenario` or `build_scenario`.
        size: The number of women, in place of the scenario's.
        seed: The seed, in place of the scenario's. With neither, one is drawn.
        replicate: Which replicate of a sweep to simulate. They count from 0.
        engine: "simpy", "compiled", or "auto", which takes SimPy up to 100,000 women.
        processes: SimPy generator functions of your own, each called with the cohort.
        threads: How many cores the compiled engine uses. By default, all.

    Returns:
        The histories. `.episodes` has a row for each episode, and `.people()` for each woman.

    Examples:
        >>> import cohortsim as cs
        >>> keys = {"cohort": {"size": 100}, "events": {"death": {"hazard": 0.02}}}
        >>> histories = cs.simulate(cs.build_scenario(keys), seed=1)
        >>> list(histories.episodes)
        ['id', 'state', 'entry', 'exit', 'event']
    """
    scenario = settled(scenario, size=size, seed=seed, replicate=replicate)
    if scenario.size > MOST_WOMEN_IN_MEMORY:
        raise CohortsimError(
            f"The histories of {scenario.size:,} women do not fit in memory (the limit is "
            f"{MOST_WOMEN_IN_MEMORY:,}). Use `run`, which works block by block."
        )
    simulation = simulation_of(scenario, engine=engine, processes=processes, threads=threads)
    _warn_of_slips(scenario)
    model = simulation.model
    with notebook_progress(Language("en"), simulation.size) as advance:
        lives = joined(_counted(simulation.map(lambda block: block), advance), simulation.size)
    latent = {
        covariate.name: covariate.values(lives.covariates[covariate.name])
        for covariate in model.covariates
        if covariate.latent
    }
    return Histories(
        lives.table(model),
        simulation.size,
        simulation.seed,
        simulation.replicate,
        simulation.engine,
        Unseen(
            latent, lives.adjustments, design_of(model).to_json(), resolved(scenario).spec.people
        ),
    )


def expected(scenario: Scenario, *, ages: ArrayLike | None = None) -> Expected:
    """Work out a scenario's exact values from its rates, with no simulation.

    Args:
        scenario: From `load_scenario` or `build_scenario`.
        ages: The ages of the tables `.states` and `.incidence`. By default, each year.

    Returns:
        The exact value of each measure, by name.

    Raises:
        CohortsimError: If the model has no exact values. The message says why.

    Examples:
        >>> import cohortsim as cs
        >>> events = {"cancer": {"hazard": 0.01}, "stroke": {"hazard": 0.03}}
        >>> exact = cs.expected(cs.build_scenario({"cohort": {"size": 1}, "events": events}))
        >>> round(exact["cancer.probability"], 6)
        0.25
    """
    scenario = calibrated(scenario)
    model = resolved(scenario).model
    if ages is None:
        wanted = table_ages(model)
    else:
        wanted = np.unique(np.asarray(ages, dtype=float))
    first, last = model.origin, model.observation.horizon
    if not (len(wanted) and first <= wanted[0] and wanted[-1] <= last and wanted[-1] < np.inf):
        raise CohortsimError(f"`ages` must be finite numbers from {first:g} to {last:g}.")
    _warn_of_slips(scenario)
    return Expected(solve(model, scenario.size, wanted))


def calibrate(scenario: Scenario) -> Calibration:
    """Find the values that a scenario's `calibrate` asks for.

    Every other verb calibrates by itself. This one is for reading the values and the residuals.

    Args:
        scenario: From `load_scenario` or `build_scenario`, with the key `calibrate`.

    Returns:
        The calibration, with `.values`, `.errors`, `.residuals` and the calibrated `.scenario`.

    Raises:
        CohortsimError: If a target is out of reach, or the targets do not determine the keys.

    Examples:
        >>> import cohortsim as cs
        >>> keys = {"cohort": {"size": 1000}, "events": {"death": {"hazard": 0.02}}}
        >>> keys["calibrate"] = {"targets": {"life_expectancy": 80}, "adjust": "events.death.scale"}
        >>> round(cs.calibrate(cs.build_scenario(keys)).values["events.death.scale"], 6)
        0.625
    """
    scenario = calibrated(scenario)
    found = resolved(scenario).calibration
    if found is None:
        raise CohortsimError(
            "The scenario has no `calibrate`. Add it, as in "
            "`calibrate: {targets: {life_expectancy: 80}, adjust: [events.death.scale]}`."
        )
    _warn_of_slips(scenario)
    return Calibration(
        {each.key: each.value for each in found.keys},
        {each.key: each.mc_se or 0.0 for each in found.keys},
        residual_table(found),
        without_targets(scenario),
    )


def validate(
    histories: Histories | pd.DataFrame,
    scenario: Scenario,
    *,
    alpha: float = DEFAULT_ALPHA,
    events: Collection[str] | None = None,
    rounded: str | None = None,
    rounding: str | None = None,
) -> Validation:
    """Test whether histories follow a scenario's rates.

    Args:
        histories: From `simulate`, or a table of episodes from any source, with the columns `id`,
            `state`, `entry`, `exit`, `event` and any covariates. A column for each domain can
            replace `state`, and neither is needed if her events lead from a known start.
        scenario: The rates that they should follow.
        alpha: The chance of rejecting correct histories, over all the checks together.
        events: Those that the histories record, if not all.
        rounded: "years", "months" or "no". By default, whole ages are noticed.
        rounding: "down", "nearest" or "up". By default, histories pass if they do under any.

    Returns:
        The verdict, with `.passed`, `.p_value` and each check.

    Examples:
        >>> import cohortsim as cs
        >>> keys = {"cohort": {"size": 2000}, "seed": 1, "events": {"death": {"hazard": 0.02}}}
        >>> scenario = cs.build_scenario(keys)
        >>> histories = cs.simulate(scenario)
        >>> cs.validate(histories, scenario.with_changes({"events.death.scale": 1.5})).passed
        False
    """
    model = resolved(calibrated(scenario)).model
    alpha = checked_alpha(alpha)
    if isinstance(events, str):
        events = [events]
    if isinstance(histories, Histories):
        table, unseen = histories.episodes, unseen_in(histories)
        latent = {name: values[table["id"]] for name, values in unseen.latent.items()}
        lives = lives_from(table.assign(**latent), model, unseen.adjustments)
    elif isinstance(histories, pd.DataFrame):
        lives = lives_from(histories, model, recorded=events)
    else:
        raise CohortsimError(
            f"Histories or a DataFrame of episodes are needed, not a {type(histories).__name__}."
        )
    return validate_lives(lives, model, alpha, events=events, rounded=rounded, rounding=rounding)


def run(
    scenario: Scenario,
    *,
    out: str | os.PathLike[str] | None = None,
    size: int | None = None,
    seed: int | None = None,
    replicate: int | None = None,
    engine: str = "auto",
    processes: Sequence[Process] = (),
    threads: int | None = None,
    alpha: float = DEFAULT_ALPHA,
    lang: str = "en",
    report: bool = True,
    histories: bool = True,
    _command: str | None = None,
    _advance: Callable[[int], None] | None = None,
) -> run_folder.Run:
    """Simulate a cohort, estimate its rates back, and validate them, as `cohortsim run` does.

    Args:
        scenario: From `load_scenario` or `build_scenario`.
        out: The folder to write. Without one, nothing is written.
        size: The number of women, in place of the scenario's.
        seed: The seed, in place of the scenario's. With neither, one is drawn.
        replicate: Which replicate of a sweep to run. They count from 0.
        engine: "simpy", "compiled", or "auto", which takes SimPy up to 100,000 women.
        processes: SimPy generator functions of your own, each called with the cohort.
        threads: How many cores the compiled engine uses. By default, all.
        alpha: Validation's chance of a false alarm.
        lang: The report's language, "en" or "es".
        report: Whether the folder gets report.html and its figures.
        histories: Whether the folder gets histories.parquet.

    Returns:
        The run, with `.summary`, `.tables`, `.validation` and `.record`.

    Examples:
        >>> import cohortsim as cs
        >>> keys = {"cohort": {"size": 2000}, "seed": 1, "events": {"death": {"hazard": 0.02}}}
        >>> result = cs.run(cs.build_scenario(keys))
        >>> result.summary.loc[0, ["measure", "exact"]].tolist()[0]
        'life_expectancy'
        >>> result.validation.passed
        True
    """
    say = Language(lang)
    alpha = checked_alpha(alpha)
    scenario = settled(scenario, size=size, seed=seed, replicate=replicate)
    simulation = simulation_of(scenario, engine=engine, processes=processes, threads=threads)
    if _command is None:  # The command prints them with its results.
        _warn_of_slips(scenario)
    parts = resolved(scenario)
    watching = nullcontext(_advance) if _advance else notebook_progress(say, simulation.size)
    if out is None:
        with watching as advance:
            return run_scenario(parts, simulation, alpha=alpha, advance=advance)

    names = list(run_folder.FILES)
    if histories:
        names.append(run_folder.HISTORIES)
    if report:
        names.append(REPORT)
    with staged_folder(Path(out), "run", names=names) as stage, watching as advance:
        writer = run_folder.histories_writer(stage / run_folder.HISTORIES)
        with writer if histories else nullcontext() as keep:
            result = run_scenario(
                parts, simulation, alpha=alpha, command=_command, keep=keep, advance=advance
            )
        run_folder.save_run(result, stage)
        if report:
            from cohortsim.report.run.run_page import write_run_report

            write_run_report(result, stage, say)
    return result


def sweep(
    source: SweepSource,
    *,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    lang: str = "en",
    report: bool = True,
    _progress: Progress | None = None,
    _may_spawn: bool = False,
    **keys: Any,
) -> Sweep:
    """Run Monte Carlo replicates in each cell of a grid, as `cohortsim sweep` does.

    Args:
        source: A sweep file, a dict of its keys, or a scenario.
        out: The folder in which to save the replicates, and from which to resume.
        workers: How many cores to use. By default, all.
        scheduler: The address of a Dask scheduler, to run on its cluster.
        lang: The report's language, "en" or "es".
        report: Whether the folder gets report.html and its figures.
        **keys: Any key of a sweep file, such as `replicates` or `vary`. It replaces the source's.

    Returns:
        The sweep, with `.summary`, `.results` by replicate, `.tables` and `.record`.

    Examples:
        >>> import cohortsim as cs
        >>> keys = {"cohort": {"size": 200}, "seed": 1, "events": {"death": {"hazard": 0.02}}}
        >>> vary = {"events.death.scale": [1, 2]}
        >>> result = cs.sweep(cs.build_scenario(keys), replicates=20, vary=vary)
        >>> result.summary.query("measure == 'life_expectancy'")["exact"].round(6).tolist()
        [50.0, 25.0]
    """
    from cohortsim.sweeps import sweep_folder
    from cohortsim.sweeps.planning import plan_of
    from cohortsim.sweeps.resuming import last_seed, run_sweep, staged_sweep_folder
    from cohortsim.sweeps.workers import Workers

    say = Language(lang)
    where = Workers(workers, scheduler, _may_spawn)
    folder = None if out is None else Path(out)
    keys = {key: value for key, value in keys.items() if value is not None}
    plan = plan_of(source, keys, lambda: last_seed(folder))
    if _progress is None:  # The command prints them with its results.
        for caution in {str(note): note for cell in plan.cells for note in cell.cautions}.values():
            warn(Caution(caution))
    progress = _progress or (lambda work, _: notebook_progress(say, work))
    if folder is None:
        return run_sweep(plan, None, where, progress)

    names = list(sweep_folder.FILES)
    if report:
        names.append(REPORT)
    with staged_sweep_folder(folder, names) as stage:
        result = run_sweep(plan, folder, where, progress)
        sweep_folder.save_sweep(result, stage)
        if report:
            from cohortsim.report.sweep.sweep_page import write_sweep_report

            write_sweep_report(result, stage, say)
    return result


def compare(
    scenario: Scenario | str | os.PathLike[str],
    other: Scenario | str | os.PathLike[str],
    *,
    measure: str | Sequence[str] = (),
    out: str | os.PathLike[str] | None = None,
    size: int | None = None,
    seed: int | None = None,
    lang: str = "en",
    report: bool = True,
    _command: str | None = None,
    _sources: Sequence[str | None] = (None, None),
    _advance: Callable[[int], None] | None = None,
) -> Comparison:
    """Find how two scenarios differ, and from which events and ages, as `cohortsim compare` does.

    Args:
        scenario: A, from which differences are counted: a scenario, its file, or a run's folder.
        other: B, likewise. Every difference is B - A.
        measure: The measure, or measures, whose difference to split. By default, all.
        out: The folder to write. Without one, nothing is written.
        size: The number of women in each cohort. By default, the larger of the scenarios'.
        seed: The seed of both cohorts. By default, the lower of the scenarios'.
        lang: The report's language, "en" or "es".
        report: Whether the folder gets report.html and its figures.

    Returns:
        The comparison, with `.summary` and `.decomposition`. If a difference cannot be split, a
        `CohortsimWarning` says why.

    Examples:
        >>> import cohortsim as cs
        >>> keys = {"cohort": {"size": 500}, "seed": 1, "events": {"death": {"hazard": 0.02}}}
        >>> before = cs.build_scenario(keys)
        >>> after = before.with_changes({"events.death.scale": 0.5})
        >>> parts = cs.compare(before, after, measure="life_expectancy").decomposition
        >>> print(round(parts["contribution"].sum(), 6))
        50.0
    """
    from cohortsim.comparisons import comparison_folder
    from cohortsim.comparisons.comparing import compare_scenarios

    say = Language(lang)
    both = []
    for given in (scenario, other):
        loaded = load_scenario(given) if isinstance(given, str | os.PathLike) else given
        options = {"cohort.size": size, "seed": seed}
        changes = {key: value for key, value in options.items() if value is not None}
        both.append(calibrated(restated(loaded, changes)))
    measures = [measure] if isinstance(measure, str) else list(measure or ())

    def work() -> Comparison:
        a, b = map(resolved, both)
        women = 2 * max(own.size for own in both)
        with nullcontext(_advance) if _advance else notebook_progress(say, women) as advance:
            return compare_scenarios(
                a, b, measures=measures, sources=_sources, command=_command, advance=advance
            )

    if out is None:
        result = work()
    else:
        names = list(comparison_folder.FILES)
        if report:
            names.append(REPORT)
        with staged_folder(Path(out), comparison_folder.KIND, names=names) as stage:
            result = work()
            comparison_folder.save_comparison(result, stage)
            if report:
                from cohortsim.report.comparison.comparison_page import write_comparison_report

                write_comparison_report(result, stage, say)
    if _command is None:  # The command prints them with its results.
        for own in both:
            _warn_of_slips(own)
        for note in map(Note.from_json, result.record["remarks"]):
            if note.key.startswith("unsplit."):
                warn(Caution(note))
    return result


def estimate(
    source: StudySource,
    *,
    out: str | os.PathLike[str] | None = None,
    lang: str = "en",
    report: bool = True,
    _command: str | None = None,
    **options: Any,
) -> Study:
    """Estimate rates, curves and regressions from histories, as `cohortsim estimate` does.

    Args:
        source: An event file, a DataFrame, a run's folder, or what `read_events` or `simulate`
            gives. Simulated histories come with their model's design.
        out: The folder to write. Without one, nothing is written.
        lang: The report's language, "en" or "es".
        report: Whether the folder gets report.html and its figures.
        **options: The command's flags as keywords, such as `at=[20, 30]`, `by="education"` or
            `formula="area + school"`, and the keywords of `read_events`.

    Returns:
        The study, with `.summary` and `.tables`. Each caution is issued as a `CohortsimWarning`.

    Examples:
        >>> import cohortsim as cs
        >>> import pandas as pd
        >>> data = pd.DataFrame({"time": [2.5, 4.5, 6.5, 8.5], "death": [1, 0, 1, 1]})
        >>> study = cs.estimate(data, at=[5])
        >>> float(study.summary.set_index("measure").loc["death.survival_at_5", "estimate"])
        0.75
    """
    from cohortsim.readers.events.event_file import read_events
    from cohortsim.studies import study as studies
    from cohortsim.studies.options import OPTIONS, Options

    say = Language(lang)
    for_reading = list(inspect.signature(read_events).parameters)[1:]
    for name in options.keys() - {*for_reading, *OPTIONS}:
        raise CohortsimError(
            f"estimate has no option '{name}'. {choices_for(name, [*OPTIONS, *for_reading])}"
        )
    given = {name: value for name, value in options.items() if value is not None}
    reading = {name: value for name, value in given.items() if name in for_reading}
    asked = Options.from_keywords({name: value for name, value in given.items() if name in OPTIONS})
    notice = notebook_compilation_notice(say)
    if out is None:
        with notice:
            study = studies.make_study(source, reading, asked)
    else:
        names = [studies.RECORD, "summary.csv"]
        if report:
            names.append(REPORT)
        with staged_folder(Path(out), "estimate", names=names) as stage, notice:
            study = studies.make_study(source, reading, asked)
            provenance = {"command": _command, "versions": versions()}
            studies.save_study(study, stage, provenance)
            if report:
                from cohortsim.report.study.study_page import write_study_report

                write_study_report(study, stage, say, provenance)
    if _command is None:  # The command prints them with its results.
        for caution in study.cautions:
            warn(Caution(caution))
    return study


def _counted(blocks: Iterable[Lives], advance: Callable[[int], None]) -> Iterator[Lives]:
    """Pass each block on, and tell `advance` how many women it has."""
    for block in blocks:
        advance(block.size)
        yield block


def _warn_of_slips(scenario: Scenario) -> None:
    for caution in resolved(scenario).cautions:
        warn(Caution(caution))
