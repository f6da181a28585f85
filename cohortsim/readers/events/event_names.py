"""The names by which the columns of an event file, and the events in it, are recognised."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable

from cohortsim.readers.names import names_death, plain

ID = r"id|caseid|(woman|person|subject|patient|case)_?id|id_(mujer|persona|paciente)|identificador"
STATE = r"state|from|from_state|estado|origen"
ENTRY = r"(age_(at_)?|edad_(de_)?|date_(of_)?|fecha_(de_)?)?(entry|entrada|ingreso|start|inicio)"
ENTRY += r"|(entry|start)_(age|date|time)|t_?start|t0|enter"
EXIT = r"(age_(at_)?|edad_(de_)?|date_(of_)?|fecha_(de_)?)?(exit|salida|stop|end|fin)"
EXIT += r"|(exit|end|stop)_(age|date|time)|t_?stop"
_IN_UNITS = r"(_(in_|en_)?(years|anos|months|meses|weeks|semanas|days|dias))?"
TIME = (
    EXIT,
    f"(time|tiempo|t|duration|duracion|[fs]u?time|survtime){_IN_UNITS}",
    r"(age|edad)(_years|_anos)?|date|fecha",
)
AGE = r"(.*_)?(age|edad)(_.*)?"
CAUSE = (r"cause|causa", r"event|evento|suceso", r"f?status|outcome|desenlace|delta|estado")
DESTINATION = r"to|to_state|destino"
CENSORING = r"cens(or|ored|oring|ura|urad[oa])?"
BIRTH = (
    r"date_of_birth|birth_?date|dob|born|(fecha|f)_?(de_)?nac(imiento)?|birth_cmc|cmc_birth",
    r"birth_year|year_of_birth|ano_(de_)?nac(imiento)?",
)
BIRTH_OR_EVENT = r"birth|nacimiento"
INTERVIEW = (
    r"(.*_)?(interview|entrevista|survey|encuesta)(_(date|age|cmc|year))?",
    r"(.*_)?(last_seen|censor(ed|ing)?|censura)(_(at|age|date))?|(current_age|edad_actual)",
    EXIT,
    r"age|edad",
)
WEIGHT = (
    r"weights|(sampl(e|ing)|survey|person)_?weights?|pweight|ponderador|ponderacion|pesos"
    r"|factor(_de)?_expansion|peso_muestral|expansor"
)
WEIGHT_OR_MASS = r"weight|peso|wt"

_AFFIXES = re.compile(
    r"^(age|edad|date|fecha|year|ano|cmc|time)_((at|of|de|del|al|a)_)?(la_)?|_(age|date|year|cmc)$"
)
_ORDINALS = (
    "first|1st|primera?|1er",
    "second|2nd|segund[oa]",
    "third|3rd|tercera?",
    "fourth|4th|cuart[oa]",
    "fifth|5th|quint[oa]",
)
_FAMILIES = {
    "birth": r"birth|child|hij[oa]|nacimiento|parto",
    "union": r"union|marriage|matrimonio|casamiento",
    "separation": r"divorce|separation|dissolution|divorcio|separacion|disolucion",
}


def event_in(column: str) -> str:
    """The event that a column dates: `age_at_first_birth` dates `first_birth`."""
    return _AFFIXES.sub("", plain(column)) or column


def meaning(event: str) -> tuple[str, int]:
    """What kind of event it is, and which of its kind: `segundo_hijo` is ('birth', 2)."""
    name, order = plain(event), 1
    if numbered := re.fullmatch(r"(.*?[a-z])_?([0-9]{1,2})", name):
        name, order = numbered[1], int(numbered[2])
    for number, words in enumerate(_ORDINALS, start=1):
        if ordinal := re.fullmatch(f"(?:{words})_?(.+)", name):
            name, order = ordinal[1], number
    if names_death(name) and "_" not in name:
        return "death", order
    families = (family for family, words in _FAMILIES.items() if re.fullmatch(words, name))
    return next(families, name), order


def is_familiar(event: str) -> bool:
    return meaning(event)[0] in ("death", *_FAMILIES)


def among(event: str, known: Collection[str]) -> str | None:
    """The known event that `event` names, in any letter case or in the other language."""
    for same in (str, plain, meaning):
        found = [name for name in known if same(name) == same(event)]
        if len(found) == 1:
            return found[0]
    return None


def predecessor(event: str, others: Iterable[str]) -> str | None:
    """The event that must come first: a second birth needs a first, and a divorce a union."""
    family, order = meaning(event)
    if not is_familiar(event) or family == "death":
        return None
    needed = ("union", order) if family == "separation" else (family, order - 1)
    return next((other for other in others if meaning(other) == needed), None)
