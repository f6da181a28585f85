import ast
import math
import re
import tomllib
from collections import Counter
from pathlib import Path
from string import Formatter

import pytest

import cohortsim
from cohortsim.language import LANGUAGES, UNDEFINED, Language, Note, catalog, printable

PACKAGE = Path(cohortsim.__file__).parent


def fields(sentence):
    return {(name, spec) for _, name, spec, _ in Formatter().parse(sentence) if name is not None}


def keys_in(expression):
    """As patterns: `f"check.{name}"` stands for any key that starts so."""
    match expression:
        case ast.Constant(str(key)):
            yield re.escape(key)
        case ast.JoinedStr(parts):
            yield "".join(
                re.escape(p.value) if isinstance(p, ast.Constant) else ".+" for p in parts
            )
        case ast.IfExp(_, first, second):
            yield from (*keys_in(first), *keys_in(second))


def sentences_used():
    """For each `say(key, ...)` and `Note(key, ...)`: where it is, its key, and the call."""
    for file in PACKAGE.rglob("*.py"):
        for call in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            is_call = isinstance(call, ast.Call) and call.args
            if is_call and ast.unparse(call.func).rpartition(".")[2] in ("say", "Note"):
                yield from ((f"{file.name}:{call.lineno}", k, call) for k in keys_in(call.args[0]))


def values_given(call):
    """None where they cannot be read off the source."""
    names = [keyword.arg for keyword in call.keywords]
    for values in call.args[1:]:
        keys = values.keys if isinstance(values, ast.Dict) else [None]
        names += [getattr(key, "value", None) for key in keys]
    return None if None in names else set(names)


def test_every_sentence_is_in_each_language_with_the_same_fields():
    for key, sentence in catalog().items():
        assert sorted(sentence) == sorted(LANGUAGES), key
        assert all(sentence.values()), key
        assert fields(sentence["en"]) == fields(sentence["es"]), key


def test_no_key_stands_in_two_files():
    keys = Counter(
        f"{table}.{name}"
        for file in (PACKAGE / "language/catalog").iterdir()
        for table, names in tomllib.loads(file.read_text(encoding="utf-8")).items()
        for name in names
    )
    assert [key for key, count in keys.items() if count > 1] == []


def test_every_key_used_exists_and_is_given_its_fields():
    uses = list(sentences_used())
    assert len(uses) > 100
    for place, pattern, call in uses:
        keys = list(filter(re.compile(pattern).fullmatch, catalog()))
        assert keys, place
        if len(keys) == 1 and (given := values_given(call)) is not None:
            assert {name for name, _ in fields(catalog()[keys[0]]["en"])} <= given, place


@pytest.mark.parametrize(
    ("lang", "value", "spec", "text"),
    [
        ("en", 1234.5, ",.2f", "1,234.50"),
        ("es", 1234.5, ",.2f", "1\N{NO-BREAK SPACE}234,50"),
        ("es", 2**63, "", "9223372036854775808"),
        ("es", math.nan, ".2f", UNDEFINED),
        ("en", None, "", UNDEFINED),
    ],
)
def test_numbers(lang, value, spec, text):
    assert Language(lang).number(value, spec) == text


def test_a_stored_note_is_read_in_either_language():
    stored = Note("closing.none_before", {"age": 12.5}).to_json()
    assert "before age 12.5," in stored["text"]
    assert "los 12,5 años" in Language("es").note(Note.from_json(stored))


def test_users_text_is_neither_formatted_nor_obeyed():
    assert "{0} 1.5" in Language("es")("stratum.state", state="{0} 1.5")
    assert printable("a\x1b[2J\nb") == "a\N{REPLACEMENT CHARACTER}[2J\nb"
