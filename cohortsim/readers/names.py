"""Matching the names that people give to columns and values, and naming options in messages."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

_DEATH = re.compile(r"death|dead|died|mortal|muert|defunc|fallec|deces|obito")
_RELATIVE = re.compile(r"child|partner|spouse|husband|parent|hij[oa]|pareja|conyuge|espos|padre")


@lru_cache(maxsize=4096)
def plain(name: str) -> str:
    """`name` without case, accents or punctuation: ' Año (t)' becomes 'ano_t'."""
    letters = unicodedata.normalize("NFKD", name.casefold())
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return "_".join(re.findall(r"[^\W_]+", bare))


def matching(names: Iterable[str], *patterns: str) -> list[str]:
    """The names whose plain form fits the earliest of the patterns that any of them fits."""
    names = list(names)
    for pattern in patterns:
        if found := [name for name in names if re.fullmatch(pattern, plain(name))]:
            return found
    return []


def mentions_death(name: str) -> bool:
    return bool(_DEATH.search(plain(name)))


def names_death(name: str) -> bool:
    """Is it the woman's own death, and not a relative's?"""
    return mentions_death(name) and not _RELATIVE.search(plain(name))


def names_birth(name: str) -> bool:
    return bool(re.search(r"birth|child|nacimiento|hij[oa]|parto|fertil|fecund", plain(name)))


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
    return f"`--{name.replace('_', '-')} {text}`"
