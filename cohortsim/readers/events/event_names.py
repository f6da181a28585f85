"""The names by which the columns of an event file, and the events in it, are recognised.

Each pattern is matched against a whole name in its plain form: lower case, without accents, and
with `_` between its words. In a tuple of patterns the earlier ones take precedence.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable

from cohortsim.readers.names import names_death, plain

ID = (
    r"id|caseid|lex_id|(woman|person|subject|patient|case)_?id|id_(mujer|persona|paciente)"
    r"|identificador"
)
_PERSON = r"woman|mother|person|subject|subj|patient|pat|pt|resp|respondent|individual|ind"
_PERSONA = r"mujer|madre|persona|paciente|sujeto|individuo"
LIKELY_ID = (
    rf"({_PERSON})_?(id|no|nr|num|number)|(id|nro|num|numero|cod|codigo)_?(de_)?({_PERSONA})"
    rf"|id_?({_PERSON})|woman|person|subject|patient|paciente|sujeto|individuo"
    r"|pid|pidp|uid|idno|id_?num|ident|usubjid|numero|nro|folio|cedula"
)
STATE = r"state|from|from_state|estado|origen"
DESTINATION = r"to|to_state|destino"
_AGE_OR_DATE_AT = r"(age_(at_)?|edad_(de_)?|date_(of_)?|fecha_(de_)?)?"
ENTRY = (
    rf"{_AGE_OR_DATE_AT}(entry|entrada|ingreso|start|inicio)"
    r"|(entry|start)_(age|date|time)|t_?start|t0|enter"
)
EXIT = rf"{_AGE_OR_DATE_AT}(exit|salida|stop|end|fin)|(exit|end|stop)_(age|date|time)|t_?stop"
ENTRIES_WITH_EXITS = (("doe", "dox"), ("age_?in", "age_?out"), ("time_?1", "time_?2"))
"""Names that mean the entry and the exit only where they stand together."""

UNITS = {
    "years": "years?|yrs?|anos|anios",
    "months": "months?|meses",
    "weeks": "weeks?|semanas",
    "days": "days?|dias",
}
_UNIT = f"({'|'.join(UNITS.values())})"
_IN_UNITS = rf"(_(in_|en_)?{_UNIT})?"
DURATION = rf"(duration|duracion){_IN_UNITS}"
FOLLOW_UP = rf"([fs]u?time|survtime){_IN_UNITS}"
PLAIN_AGE = r"(age|edad)(_years|_anos)?"
TIME = (EXIT, rf"(time|tiempo|t){_IN_UNITS}|{DURATION}|{FOLLOW_UP}", rf"{PLAIN_AGE}|date|fecha")
LIKELY_DURATION = (
    r"(.*_)?(ivl|interval|intervalo|dur|duration|duracion|gap|spell|fu|follow_?up|seguimiento"
    r"|surv|survival|supervivencia|pyrs?|weeks?|days|dias|months|meses|semanas)(_.*)?"
    r"|.*(time|tiempo).*|years|anos"
)
AGE = r"(.*_)?(age|edad)(_.*)?|age(in|out)"

CAUSE = (r"cause|causa", r"event|evento|suceso", r"f?status|outcome|desenlace|delta|estado")
STATUS = r"f?status|event|evento|delta|fail(ure|ed)?"
"""What may stand beside a column of causes, and say whether any event happened."""
FAILURE = r"fail(ure|ed)?|fustat"
CENSORING = r"cens(or|ored|oring|ura|urad[oa])?"
BIRTH = (
    r"date_of_birth|birth_?date|dob|born|(fecha|f)_?(de_)?nac(imiento)?|birth_cmc|cmc_birth",
    r"birth_year|year_of_birth|ani?o_(de_)?nac(imiento)?",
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
LIKELY_WEIGHT = (
    r"(?!.*(birth|body|nac|loss|gain|kg|^b_?w))"
    r"(.*(weight|wgt|wght|ponder|expan).*|.*wt|wt.*|w|[psf]w|pond.*|peso_.*|m?v005"
    r"|factor.*|fac(_.*)?|f_?exp?(_.*)?|freq|frequency|frecuencia|count)"
)
LIKELY_CLUSTER = r"(.*_)?(psu|upm)(_.*)?|sdmvpsu|cluster(_?(id|no))?|conglomerado|conglome"
SEX = r"sex|sexo|gender|genero"
CHILDREN = r"(n|num|number_of|total)_?(children|births|hijos)|children|hijos|ceb|parity|paridez"

# Cells and value labels.
NO_EVENT = (
    r"(right_)?cens(or|ored|ura|urad[oa])?|none|never|nunca|ningun[oa]?|(still_)?alive|living|viv[oa]"
    r"|no|false|falso|childless|event_?free|libre_de_evento"
    r"|(no|sin|never)_(first_)?(event|evento|births?|child(ren)?|hijos?|union|married)"
)
UNKNOWN = (
    r"(don_?t|do_not|does_?n_?o?t)_(know|remember).*|dk|unknown|not_(known|stated|reported)"
    r"|missing|refus(ed|al)|no_(answer|response)|inconsistent|no_(sabe|responde|recuerda).*"
    r"|ns(_?n[rc])?|ignorad[oa]|desconocid[oa]|sin_dato|no_especificad[oa]"
)
NOT_APPLICABLE = r".*(not_appl|inappl|no_aplica|no_corresponde).*|niu|not_in_universe"

_AFFIXES = re.compile(
    r"^(age|edad|date|fecha|year|ani?o|cmc|time)_((at|of|de|del|al|a)_)?(la_)?"
    r"|_(age|date|year|cmc)$"
)
_ORDINALS = (
    "first|1st|primera?|1er",
    "second|2nd|segund[oa]",
    "third|3rd|tercera?",
    "fourth|4th|cuart[oa]",
    "fifth|5th|quint[oa]",
    "sixth|6th|sext[oa]",
    "seventh|7th|septim[oa]",
    "eighth|8th|octav[oa]",
    "ninth|9th|noven[oa]",
    "tenth|10th|decim[oa]",
)
_LATER = r"^(later|next|higher(_order)?|further|subsequent|other|otr[oa]s?|siguientes?)_"
_FAMILIES = {
    "birth": r"birth|child|hij[oa]|nacimiento|parto",
    "union": r"union|marriage|matrimonio|casamiento",
    "separation": r"divorce|separation|dissolution|divorcio|separacion|disolucion",
}


def is_named(name: str | None, *patterns: str) -> bool:
    """Whether there is a name, and it fits one of the patterns."""
    return name is not None and any(re.fullmatch(pattern, plain(name)) for pattern in patterns)


def event_in(column: str) -> str:
    """The event that a column dates: `age_at_first_birth` dates `first_birth`."""
    return _AFFIXES.sub("", plain(column)) or column


def _without_order(event: str) -> tuple[str, int | None]:
    """`segundo_hijo` is ('hijo', 2), and `hijo` is ('hijo', None)."""
    name = plain(event)
    order = None
    if numbered := re.fullmatch(r"(.*?[a-z])_?([0-9]{1,2})", name):
        name = numbered[1]
        order = int(numbered[2])
    for number, words in enumerate(_ORDINALS, start=1):
        if ordinal := re.fullmatch(f"(?:{words})_?(.+)", name):
            name = ordinal[1]
            order = number
    return name, order


def stated_order(event: str) -> int | None:
    """The order that an event's name states, as `first_birth` and `birth_2` do."""
    return _without_order(event)[1]


def meaning(event: str) -> tuple[str, int]:
    """What kind of event it is, and which of its kind: `segundo_hijo` is ('birth', 2)."""
    name, order = _without_order(event)
    if order is None:
        order = 1
    if names_death(name) and "_" not in name:
        return "death", order
    for kind, words in _FAMILIES.items():
        if re.fullmatch(words, name):
            return kind, order
    return name, order


def kind_of(event: str) -> str:
    """The kind of event, whatever its order: 'birth' for `hijo_2`, `births` and `later_birth`."""
    name = re.sub(_LATER, "", plain(event))
    singular = meaning(name.removesuffix("s"))[0]
    if singular in _FAMILIES:
        return singular
    return meaning(name)[0]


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
    kind, order = meaning(event)
    if not is_familiar(event) or kind == "death":
        return None
    if kind == "separation":
        needed = ("union", order)
    else:
        needed = (kind, order - 1)
    return next((other for other in others if meaning(other) == needed), None)
