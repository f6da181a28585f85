"""The text of a new scenario. Its comments are in one language, and what it shows in both."""

from __future__ import annotations

import json
from typing import Any

from cohortsim.countries.archive import LAST_ESTIMATED_YEAR, YEARS
from cohortsim.countries.rate_files import CohortFiles, RateCsv
from cohortsim.countries.request import Request
from cohortsim.language import LANGUAGES, Language
from cohortsim.readers.rates.schedule import ASSUMED, ESTIMATED, HELD, PROJECTED

SIZE = 100_000
_BASES = {ESTIMATED: "estimated", PROJECTED: "projected", HELD: "held", ASSUMED: "assumed"}


def scenario_text(request: Request, files: CohortFiles, say: Language) -> str:
    """Write the scenario as YAML."""
    title = {lang: _title(request, Language(lang)) for lang in LANGUAGES}
    lines = [
        f"# {say('new.opening')}",
        f"title: {_inline(title)}",
        *_cohort(request, say),
        f"seed: {request.years[0]}",
        *_events(request, files, say),
        "",
        f"# {say('new.the_rest')}",
        *_notes(request, files),
        *_words(request, files),
    ]
    return "\n".join([*lines, ""])


def _title(request: Request, say: Language) -> str:
    country = request.country.name(say.code)
    first = request.years[0]
    if request.period:
        return say("new.title_period", country=country, year=first)
    if request.is_range:
        return say("new.title_range", country=country, first=first, last=request.years[-1])
    return say("new.title", country=country, year=first)


def _cohort(request: Request, say: Language) -> list[str]:
    lines = ["cohort:", f"  size: {SIZE}"]
    first = request.years[0]
    last = request.years[-1]
    if request.is_range:
        comment = say("new.birth_years", first=first, last=last)
        lines.append(f"  birth_year: [{first}, {last + 1}]  # {comment}")
    elif not request.period:
        lines.append(f"  birth_year: {first}  # {say('new.birth_year')}")
    return lines


def _events(request: Request, files: CohortFiles, say: Language) -> list[str]:
    lines = ["events:"]
    if request.targets:
        lines += ["  first_birth:", "    from: childless", "    to: mother"]
    else:
        lines += [
            "  birth:",
            "    repeats: true",
            f"    all_orders: true  # {say('new.all_orders')}",
        ]
    lines += [
        *_hazard(files.births, say),
        "  death:",
        *_hazard(files.deaths, say),
        f"    scale: 1  # {say('new.scale')}",
    ]
    if not request.targets:
        lines += [
            "values:",
            f"  daughters: {{on_event: {{birth: {files.girls:.4f}}}}}  # {say('new.daughters')}",
        ]
    return lines


def _hazard(file: RateCsv, say: Language) -> list[str]:
    if not file.needs_later_years:
        return [f"    hazard: {file.name}"]
    return [
        "    hazard:",
        f"      file: {file.name}",
        f"      other_years: nearest  # {say('new.other_years', year=int(YEARS[-1]))}",
    ]


def _notes(request: Request, files: CohortFiles) -> list[str]:
    first = request.years[0]
    last = request.years[-1]
    notes = [_in_both("new_note.derived")]
    if request.period:
        notes.append(_in_both("new_note.period", year=first))
    else:
        notes.append(_in_both("new_note.no_migration"))
    if request.targets:
        notes.append(_in_both("new_note.first_births", **request.targets._asdict()))
    elif request.is_range:
        children = {"earliest": files.children[0], "latest": files.children[-1]}
        mean = sum(files.children) / len(files.children)
        notes.append(
            _in_both("new_note.children_range", first=first, last=last, mean=mean, **children)
        )
    else:
        notes.append(_in_both("new_note.children", children=files.children[0]))
    lines = ["notes:"]
    for note in notes:
        lines += [f"  - en: {_quoted(note['en'])}", f"    es: {_quoted(note['es'])}"]
    return [*lines, "sources:", f"  - {_inline(_in_both('new_note.source'))}"]


def _words(request: Request, files: CohortFiles) -> list[str]:
    """What the `basis` values mean, and what reports call them, the events and the states."""
    used = files.deaths.bases | files.births.bases
    bases = {basis: key for basis, key in _BASES.items() if basis in used}
    years = {"estimated": LAST_ESTIMATED_YEAR, "last": int(YEARS[-1])}
    lines = ["basis:"]
    for basis, key in bases.items():
        lines.append(f"  {basis}: {_inline(_in_both(f'new_basis.{key}', **years))}")
    if request.targets:
        names = ["first_birth", "death", "childless", "mother"]
    else:
        names = ["birth", "death", "daughters"]
    lines.append("labels:")
    for name, key in ({name: name for name in names} | bases).items():
        lines.append(f"  {name}: {_inline(_in_both(f'new_label.{key}'))}")
    return lines


def _in_both(key: str, **values: Any) -> dict[str, str]:
    return {lang: Language(lang)(key, **values) for lang in LANGUAGES}


def _inline(text: dict[str, str]) -> str:
    return f"{{en: {_quoted(text['en'])}, es: {_quoted(text['es'])}}}"


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
