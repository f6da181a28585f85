"""Which column of a rate file to read, and what kind of figure it holds."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from cohortsim.errors import CohortsimError, choices_for
from cohortsim.language import Note
from cohortsim.readers.names import listed, matching, names_death, option, plain
from cohortsim.readers.rates import selection
from cohortsim.readers.rates.selection import SEXES, sex_named_in, sex_of
from cohortsim.readers.tables.headers import ROW_NAMES
from cohortsim.readers.tables.table import Table

KINDS = ("rates", "probabilities", "survivors", "counts", "all_women")
SCALES = {"per_100": 100, "per_1000": 1000, "per_10000": 10_000, "per_100000": 100_000}
_ALIASES = {
    **{"rate": "rates", "hazard": "rates", "mx": "rates", "events": "counts"},
    **{"probability": "probabilities", "qx": "probabilities", "lx": "survivors"},
}
_RATE = r"(rates?|tasas?|hazards?|riesgo|h|hx|h_x|value|valor|obs_value)"
_DEATH_RATE = r"n?_?m_?x(_n)?|m|(tasas?_(de_)?)?mortalidad|(mortality|death)_rates?|mortality"
_DEATH_RATE += r"|.*death_rate_m_?x"
_PROBABILITY = r"n?_?q_?x(_n)?|q|q[1-9]p?x?|prob(ability|abilities|abilidad(es)?)?(_.*)?"
_SURVIVORS = r"l_?x|l|l0x|survivors|s(obre|uper)vivientes|survival|supervivencia"
_COUNT = r"events?|eventos|deaths|defunciones|muertes|births|nacimientos|d_?x|occurrences|count"
EXPOSURE = (
    r"exposures?|exposicion|(person|woman)_years|anos_(persona|mujer)|py|pop(ulation)?|poblacion"
)
_FIRST_BIRTH = r"m1x?|first_birth(_rates?)?|primer_(nacimiento|hijo)"
_FERTILITY = r"n?_?f_?x|f|(tasas?_(de_)?)?fecundidad|fertility(_rates?)?"
_ALL_ORDERS = r"asfr|tefe?|tasas?_especificas?_(de_)?fecundidad(_por_edad)?"
_ALL_ORDERS += r"|age_specific_fertility_rates?"
_BY_ORDER = r"(?:asfr|f)_?([1-9])p?x?"
_LIFE_TABLE = r"n?(ax|dx|lx|tx|ex|px|sx|qx)(_n)?"
_KNOWN = "|".join((_RATE, _DEATH_RATE, _PROBABILITY, _FIRST_BIRTH, _FERTILITY, _SURVIVORS, ""))
_PER = re.compile(r"(?:^|_)(?:per|por|x)_?(?:cada_)?(mil|thousand|100_?000|10_?000|1_?000)(?=_|$)")


@dataclass(frozen=True)
class Measure:
    column: str
    kind: str
    per: int
    """The figures are per this many women."""
    stated: bool
    """The user gave the kind, so it is not second-guessed."""
    subject: str | None
    """`deaths` or `births`, where the file tells."""
    order: int = 1
    """The birth order, for which few women are at risk at young ages."""


def stem(name: str) -> str:
    """A column's plain name without its sex or unit: 'Mx, females (per 1,000)' is 'mx'."""
    bare = _PER.sub("", plain(name))
    return re.sub(f"(^|_)({'|'.join(SEXES.values())})(?=_|$)", "", bare).strip("_")


def _is(pattern: str, name: str) -> bool:
    return bool(re.fullmatch(pattern, stem(name)))


def choose_measure(
    table: Table,
    age: str,
    *,
    column: str | None,
    kind: str | None,
    sex: str | None,
    ends_history: bool | None,
    notes: list[Note],
) -> Measure:
    stated, per = _parse_kind(kind)
    candidates = _value_columns(table, age)
    if column is None:
        name = _likely_column(table, _of_sex(candidates, sex, notes), stated, ends_history)
        if len(candidates) > 1 and not _is(_RATE, name) and stem(name):
            notes.append(Note("reading.column", {"column": name}))
    else:
        name = _named_column(table, column, sex, notes)
    if per is None and (stated or _kind_of(table, name)) not in ("survivors", "counts"):
        per = 100 if "%" in name else stated_scale(name) or _scale_in_title(table, name, stated)
    order = re.fullmatch(r"[mq]([1-9])p?x?", stem(name))
    measure = Measure(
        name,
        stated or _kind_of(table, name),
        per or 1,
        kind is not None,
        _subject(table, name, candidates),
        int(order[1]) if order else 1,
    )
    if stated != "rates":
        _refuse_other_figures(table, measure, candidates, ends_history)
    return measure


def _parse_kind(kind: str | None) -> tuple[str | None, int | None]:
    """`all_women, per_1000` gives both what the figures are and their scale."""
    words = [word.replace("-", "_") for word in re.split(r"[ ,+]+", (kind or "").lower()) if word]
    words = [_ALIASES.get(word, word) for word in words]
    for word in words:
        if word not in KINDS and word not in SCALES:
            raise CohortsimError(
                f"there is no kind '{word}'. {choices_for(word, [*KINDS, *SCALES])}"
            )
    kinds = [word for word in words if word in KINDS]
    scales = [SCALES[word] for word in words if word in SCALES]
    if len(kinds) > 1 or len(scales) > 1:
        raise CohortsimError(f"the kind '{kind}' says two things. Give one kind and one scale.")
    return next(iter(kinds), None), next(iter(scales), None)


def stated_scale(text: str) -> int | None:
    if "\N{PER MILLE SIGN}" in text:
        return 1000
    match = _PER.search(plain(text))
    if match is None:
        return None
    return 1000 if match[1].isalpha() else int(match[1])


def _scale_in_title(table: Table, name: str, kind: str | None) -> int | None:
    """A title may speak of other columns, so the figures must bear it out."""
    per = stated_scale(table.title)
    if per is None or (table.numbers(name) > 1).any():
        return per
    if kind is None:
        raise CohortsimError(
            f"its title says per {per:,}, but column '{name}' is never above 1. Give "
            f"{option('kind', f'per_{per}')}, or `{_kind_of(table, name)}` if it is per woman."
        )
    return None


def _value_columns(table: Table, age: str) -> list[str]:
    roles = [*selection.AGE[:2], selection.WIDTH, selection.AGE_END, selection.YEAR]
    roles += [selection.COHORT, selection.SEX, selection.COUNTRY, selection.VARIANT, "basis|id"]
    described = {age, ROW_NAMES, *matching(table.names, "|".join(roles))}
    names = [name for name in table.names if name not in described]
    if len(names) > 1:
        head = table.take(np.arange(min(len(table), 200)))
        names = [name for name in names if _is(_KNOWN, name) or head.holds_numbers(name)]
    if not names:
        raise CohortsimError(
            f"has no column of rates beside its ages. Its columns are: {listed(table.names)}."
        )
    return names


def _of_sex(names: list[str], sex: str | None, notes: list[Note]) -> list[str]:
    sexes = {name: sex_named_in(name) for name in names}
    if len(set(sexes.values()) - {None}) < 2:
        # Beside deaths, a lone column named `women` or `total` is a count, not a sex.
        held = sexes[names[0]] if len(names) == 1 else None
        selection.check_only_sex(held, sex, notes)
        return names
    wanted = sex_of(sex) if sex else "female"
    found = [name for name in names if sexes[name] == wanted]
    if not found:
        raise CohortsimError(
            f"has no column for the sex '{sex or wanted}'. It has {listed(names)}: choose one "
            f"with {option('column', names[0])}."
        )
    if sex is None:
        notes.append(Note("reading.female"))
    return found


def _named_column(table: Table, column: str, sex: str | None, notes: list[Note]) -> str:
    by_sex = [name for name in table.names if stem(name) == plain(column) and sex_named_in(name)]
    if len(by_sex) > 1 and column not in table.names:
        return _of_sex(by_sex, sex, notes)[0]
    name = table.column(column)
    if sex:
        selection.check_only_sex(sex_named_in(name), sex, notes)
    return name


def _likely_column(
    table: Table, names: list[str], kind: str | None, ends_history: bool | None
) -> str:
    if len(names) == 1:
        return names[0]
    deaths = [_DEATH_RATE, r"n?_?q_?x(_n)?|q", r"l_?x|l"]
    births = [_FIRST_BIRTH, "q1x?", _FERTILITY]
    held = [[name for name in names if _is("|".join(group), name)] for group in (deaths, births)]
    if ends_history is None and all(held):
        raise _several(names, held[0][0])
    preferred = births + deaths if ends_history is False else deaths + births
    patterns = {
        "probabilities": [_PROBABILITY] if ends_history else ["q1x?", _PROBABILITY],
        "survivors": [_SURVIVORS],
        "counts": [_COUNT],
        "all_women": [r"(asfr|f)_?1x?|.*all_women.*", _RATE, _FERTILITY],
    }.get(kind or "", [_RATE, *preferred, _PROBABILITY, _SURVIVORS, _ALL_ORDERS])
    if kind is None and table.find(EXPOSURE):
        patterns.append(_COUNT)
    for pattern in patterns:
        # Lx is years lived, and only its capital tells it from lx.
        found = [name for name in names if _is(pattern, name) and not _is_years_lived(name)]
        if len(found) == 1:
            return found[0]
        if found:
            raise _several(found, found[0])
    raise _several(names, names[0])


def _is_years_lived(name: str) -> bool:
    return bool(re.fullmatch(r"nL_?x|L_?x(_n)?|L\(x, ?n\)", name))


def _several(names: list[str], example: str) -> CohortsimError:
    if len(set(names)) < len(names):
        return CohortsimError(f"has two columns named '{example}'. Rename or remove one.")
    return CohortsimError(
        f"has several columns that could be the rates ({listed(names)}). Choose one with "
        f"{option('column', example)}."
    )


def _kind_of(table: Table, name: str) -> str:
    order = re.fullmatch(_BY_ORDER, stem(name))
    if (order and order[1] == "1") or "all_women" in plain(name):
        return "all_women"
    for kind, pattern in {"probabilities": _PROBABILITY, "survivors": _SURVIVORS}.items():
        if _is(pattern, name):
            return kind
    return "counts" if _is(_COUNT, name) and table.find(EXPOSURE) else "rates"


def _subject(table: Table, name: str, candidates: list[str]) -> str | None:
    if _is(f"{_FIRST_BIRTH}|{_FERTILITY}|{_ALL_ORDERS}|{_BY_ORDER}|[mql][0-9]p?x?", name):
        return "births"
    title = plain(table.title)
    if re.search("fertility|fecundidad", title):
        return "births"
    life_table = any(_is(_LIFE_TABLE, other) for other in candidates if other != name)
    said = names_death(f"{name} {title}") or re.search("life_table|tablas?_de_vida", title)
    return "deaths" if said or (life_table and _is(f"{_DEATH_RATE}|{_LIFE_TABLE}", name)) else None


def _refuse_other_figures(
    table: Table, measure: Measure, candidates: list[str], ends_history: bool | None
) -> None:
    """Figures that would run as hazards, and give a wrong answer without a sign."""
    name = measure.column
    as_it_is = f"To use it as a hazard all the same, give {option('kind', 'rates')}."
    order = re.fullmatch(_BY_ORDER, stem(name))
    if order and order[1] != "1":
        raise CohortsimError(
            f"column '{name}' is a rate over all women, not over those at risk of birth number "
            f"{order[1]}, so it is not a hazard. Use conditional rates, such as m{order[1]}x in "
            "the Human Fertility Database's fertility tables."
        )
    beside_others = len(candidates) > 1 or table.find(selection.YEAR) is not None
    vague = _is(_FERTILITY, name) and beside_others and measure.kind == "rates"
    first = next((other for other in candidates if _is(r"(asfr|f)_?1x?", other)), None)
    said_to_be_first = measure.kind == "all_women" and first is None
    if (_is(_ALL_ORDERS, name) and not said_to_be_first) or vague:
        mend = (
            f"{option('column', first)} converts the first births in this file into a hazard."
            if first
            else "Use first-birth rates among childless women, or, if these are first births "
            f"only, convert them with {option('kind', 'all_women')}."
        )
        raise CohortsimError(
            f"column '{name}' is by convention births of all orders over all women, which is not "
            f"the hazard of a first birth. {mend} For births that repeat, or if it is a hazard "
            f"already, give {option('kind', 'rates')}."
        )
    if measure.stated:
        return
    if measure.subject == "deaths" and ends_history is False:
        raise mortality_as_fertility(measure)
    other = r"n?(ax|dx|tx|ex|px|sx)|s?b[1-9]p?x|l[1-9]x|chix|cpfr.*|ccfr.*"
    if measure.kind != "counts" and (_is(f"{other}|{_COUNT}|{EXPOSURE}", name)):
        raise CohortsimError(
            f"column '{name}' does not hold rates, and there is no exposure to make rates of it. "
            f"{as_it_is}"
        )
    if _is_years_lived(name):
        raise CohortsimError(
            f"column '{name}' is by convention years lived. If it holds survivors, give "
            f"{option('kind', 'survivors')}."
        )


def mortality_as_fertility(measure: Measure) -> CohortsimError:
    return CohortsimError(
        f"column '{measure.column}' looks like mortality, but is given for an event that does not "
        f"end the history. Check the file's name; if it is meant, give "
        f"{option('kind', measure.kind)}."
    )
