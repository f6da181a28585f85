"""Matching the names that people give to columns and values, and naming options in messages."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from itertools import takewhile
from typing import Any

from cohortsim.errors import flag_of

# Letters, digits, or a sign that carries meaning, as in `hiv+`, `hiv-` and `<5`.
_WORD = re.compile(r"[^\W\d_]+|\d+|^-|-$|[^\w\s.-]")
DEATH = re.compile(
    r"dead|deaths?|die[ds]?|deceased?|demise|killed|passedaway|mortality|exitus"
    r"|muert[aeo]s?|muere|murio|fallec(e|io|id[ao]s?|imientos?)|defuncion(es)?|decesos?"
    r"|d[ei]funt[ao]s?|finad[ao]s?|occis[ao]s?|mortalidade?|obitos?|deces"
    r"|mort[aeo]s?|morreu?|falec(eu?|id[ao]s?|imentos?)"
)
"""The words for death in English, Spanish and Portuguese."""
RELATIVE = re.compile(
    r"child(ren)?|infant|baby|son|daughter|neonatal|perinatal|fo?etal|partner|spouse|husband|wife"
    r"|parents?|father|sibling|hij[ao]s?|nin[ao]|bebe|infantil|pareja|conyuge|espos[ao]|marido"
    r"|padres?|filh[ao]s?|crianca|conjuge|parceir[ao]|pai"
)
"""The words that make a death someone else's."""
# Stems that mean the same inside a longer word, as in `cvdeath`. "died" does not: `studied`.
_DEATH_STEM = re.compile(r"death|(?<!im)mortal|muert|defunc|fallec|^(is|age)(dead|died)$")
_RELATIVE_STEM = re.compile(r"^(child|partner|spouse|husband|parent)s?(death|mortal)")
_CIRCUMSTANCE = ("with", "without", "before", "after", "sin", "con", "antes", "tras", "sem", "com")


@lru_cache(maxsize=1024)
def words_of(name: str) -> tuple[str, ...]:
    """Split a name, and drop capitals and accents: `DefunciónTipo2` gives defuncion, tipo, 2."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _without_accents(name))
    return tuple(_WORD.findall(spaced.casefold()))


@lru_cache(maxsize=4096)
def plain(name: str) -> str:
    """`name` without case, accents or punctuation: ' Año (t)' becomes 'ano_t'."""
    return "_".join(re.findall(r"[^\W_]+", _without_accents(name.casefold())))


def _without_accents(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name)
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def matching(names: Iterable[str], *patterns: str) -> list[str]:
    """The names whose plain form fits the earliest of the patterns that any of them fits."""
    names = list(names)
    for pattern in patterns:
        if found := [name for name in names if re.fullmatch(pattern, plain(name))]:
            return found
    return []


def names_death(name: str) -> bool:
    """Is it the woman's own death, and not a relative's? `death_without_child` is hers."""
    words = list(takewhile(lambda word: word not in _CIRCUMSTANCE, words_of(name)))
    if any(RELATIVE.fullmatch(word) or _RELATIVE_STEM.search(word) for word in words):
        return False
    return any(DEATH.fullmatch(word) or _DEATH_STEM.search(word) for word in words)


def names_birth(name: str) -> bool:
    return bool(re.search(r"birth|child|nacimiento|hij[oa]|parto|fertil|fecund", plain(name)))


def several(given: Any) -> list[Any]:
    """Make a list of an option that takes one value or many."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [given]
    return list(given)


def listed(values: Iterable[object], most: int = 40) -> str:
    """The values for a message, with a count of those past the first `most`."""
    names = [str(value) for value in values]
    if len(names) > most:
        return f"{', '.join(names[:most])} and {len(names) - most} more"
    return ", ".join(names)


def option(name: str, value: object) -> str:
    """An option as a scenario writes it, and as the command line does."""
    return f"`{name}: {value}` or {flag(name, value)}"


def flag(name: str, value: object) -> str:
    """An option as the command line takes it, in quotes where a shell would need them."""
    text = str(value)
    if re.search(r"[\s()<>$&;|]", text):
        text = f"'{text}'" if "$" in text else f'"{text}"'
    return f"`{flag_of(name)} {text}`"
