"""Scenario and sweep files: YAML 1.2 or JSON, as plain values that remember their lines."""

from __future__ import annotations

import json
import re
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode

from cohortsim.errors import CohortsimError, located
from cohortsim.readers.tables.files import MEGABYTE, decode, read_bytes

MOST_YAML_BYTES = MEGABYTE // 4
MOST_JSON_BYTES = 100 * MEGABYTE
MOST_LEVELS = 40
MOST_VALUES = 100_000

_Keys = tuple[str | int, ...]
_TOO_DEEP = f"is nested more than {MOST_LEVELS} levels deep, which no scenario needs."
_CORE_TAG = "tag:yaml.org,2002:"
_QUOTED = re.compile(r'((?:^|[:\-,\[{]) {0,40})"([^"\n]{1,1000})"', re.M)
_PATH = re.compile(r"(?:[A-Za-z]:|\.{1,2}|~)\\.*|.*\.[A-Za-z][A-Za-z0-9]{1,6}")
_TRUE_ESCAPE = re.compile(r"\\\\|\\u[0-9A-Fa-f]{4}|\\x[C-F][0-9A-F]")
_COMMA_NUMBER = re.compile(r"[-+]?([\d.]+/)?\d+(,\d+)+([eE][-+]?\d+| ?[%‰]|/\d+)?")
_COMMA_ADVICE = (
    "Write decimals with a point (0.5), thousands with no mark or an underscore (100_000), "
    "and a list in brackets with a space after each comma."
)


@dataclass(frozen=True)
class Document:
    """What a file holds, as plain dicts, lists and scalars."""

    path: Path
    content: Any
    _lines: Mapping[_Keys, int] = field(default_factory=dict, repr=False)
    _json: str = field(default="", repr=False)

    def line_of(self, keys: Sequence[str | int]) -> int | None:
        """The line of the deepest of these nested keys that exists."""
        lines = self._lines
        if 0 < len(self._json) <= MOST_YAML_BYTES:
            # JSON is YAML too, so the slower parser can find its lines once one is wanted.
            with suppress(CohortsimError):
                lines = _parse_yaml(self._json)[1]
        prefixes = (tuple(keys[:depth]) for depth in range(len(keys), 0, -1))
        return next((lines[prefix] for prefix in prefixes if prefix in lines), None)


def read_document(path: Path | str) -> Document:
    """Read a scenario or sweep file."""
    path = Path(path)
    with located(path):
        if path.suffix.lower() == ".json":
            text, _ = decode(read_bytes(path, MOST_JSON_BYTES))
            return Document(path, _parse_json(text), _json=text)
        text, _ = decode(read_bytes(path, MOST_YAML_BYTES))
        return Document(path, *_parse_yaml(text))


def parse_value(text: str) -> Any:
    """The VALUE of `--set KEY=VALUE`, read as it would be in a file."""
    try:
        return _parse_yaml(text)[0]
    except CohortsimError as error:
        raise CohortsimError(str(error).removeprefix("line 1: ")) from None


def _parse_json(text: str) -> Any:
    """Parse JSON, refusing repeated keys and nesting past the limit."""
    try:
        try:
            content = json.loads(text, object_pairs_hook=_without_repeats)
        except json.JSONDecodeError:
            content = json.loads(_with_literal_paths(text), object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise CohortsimError(f"line {error.lineno}: is not valid JSON ({error.msg}).") from None
    except RecursionError:
        raise CohortsimError(_TOO_DEEP) from None
    except CohortsimError:
        raise
    except ValueError:
        raise CohortsimError("holds a number with too many digits.") from None
    _refuse_deep_nesting(content)
    return content


def _refuse_deep_nesting(content: Any) -> None:
    """Go down a level at a time, which no depth of nesting can overflow."""
    level = [content]
    for _ in range(MOST_LEVELS + 1):
        below: list[Any] = []
        for item in level:
            if isinstance(item, dict):
                below += item.values()
            elif isinstance(item, list):
                below += item
        level = below
    if level:
        raise CohortsimError(_TOO_DEEP)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content = {}
    for key, value in pairs:
        if key in content:
            raise CohortsimError(f"the key '{key}' is given twice. Keep one.")
        content[key] = value
    return content


def _with_literal_paths(text: str) -> str:
    """Double the backslashes of a quoted Windows path, which would be read as escapes."""

    def mend(match: re.Match[str]) -> str:
        before, inside = match.groups()
        if "\\" in _TRUE_ESCAPE.sub("", inside) and _PATH.fullmatch(inside):
            inside = inside.replace("\\", "\\\\")
        return f'{before}"{inside}"'

    return _QUOTED.sub(mend, text)


def _with_plain_spaces(text: str) -> str:
    """Replace tabs and no-break spaces, unless the indentation depends on a tab's width."""
    text = re.sub("[\u00a0\u202f]", " ", text)
    tabbed = re.search(r"^ *\t[ \t]*[^\s#]", text, re.M)
    if tabbed and re.search(r"^ [ \t]*[^\s#]", text, re.M):
        line = text.count("\n", 0, tabbed.start()) + 1
        raise CohortsimError(
            f"line {line}: is indented with a tab, and other lines with spaces, so its level "
            "is unclear. Indent with spaces only."
        )
    return re.sub(r"^\t+", lambda tabs: "    " * len(tabs[0]), text, flags=re.M).replace("\t", " ")


def _parse_yaml(text: str) -> tuple[Any, dict[_Keys, int]]:
    """Parse YAML into plain values, and the line of each nested key."""
    text = _with_literal_paths(_with_plain_spaces(text))
    yaml = YAML(typ="safe", pure=True)
    try:
        with warnings.catch_warnings(action="ignore"):
            roots = [root for root in yaml.compose_all(text) if root.value != ""]
    except MarkedYAMLError as error:
        raise CohortsimError(_describe(error, text)) from None
    except RecursionError:
        raise CohortsimError(_TOO_DEEP) from None
    except (YAMLError, ValueError, AssertionError, OverflowError) as error:
        raise CohortsimError(f"is not valid YAML ({str(error).splitlines()[0]}).") from None
    if len(roots) > 1:
        raise _fault(roots[1], "a second document begins here. Remove the `---` above it.")
    if not roots:
        return None, {}
    builder = _Builder(yaml)
    return builder.value(roots[0], ()), builder.lines


def _describe(error: MarkedYAMLError, text: str) -> str:
    """Put the parser's complaint in plain words, with the line and the likeliest remedy."""
    opening = error.context_mark
    mark = error.problem_mark or opening
    problem = error.problem or error.context or ""
    advice = "Check the indentation, and that each key is followed by a colon and a space."
    if "escape" in problem:
        advice = "Put text that has backslashes in single quotes."
    elif "mapping values" in problem:
        advice += " Put text that holds a colon in quotes."
    elif opening and re.search("flow|quoted", error.context or ""):
        advice = f"Check the bracket or quote that opens on line {opening.line + 1}."
    elif opening and "simple key" in (error.context or ""):
        mark = opening
    shown = text.split("\n")[mark.line : mark.line + 1]
    near = ""
    if shown and shown[0].strip():
        near = f" near '{shown[0].strip()[:60]}'"
    return f"line {mark.line + 1}: is not valid YAML{near} ({problem}). {advice}"


def _fault(node: Node, message: str) -> CohortsimError:
    return CohortsimError(f"line {node.start_mark.line + 1}: {message}")


class _Builder:
    """Turns YAML's nodes into plain values, copying out each alias within the limits."""

    def __init__(self, yaml: YAML) -> None:
        self.lines: dict[_Keys, int] = {}
        self._constructor = yaml.constructor
        self._count = 0

    def value(self, node: Node, keys: _Keys, level: int = 0) -> Any:
        """Build the value of a node, which stands under `keys`."""
        self._count += 1
        if level > MOST_LEVELS:
            raise _fault(node, f"{_TOO_DEEP} An alias may refer to itself.")
        if self._count > MOST_VALUES:
            raise CohortsimError(
                f"holds more than {MOST_VALUES:,} values once its aliases are written out. "
                "Put long tables in rate files."
            )
        if isinstance(node, ScalarNode):
            return self._scalar(node)
        if node.flow_style:  # type: ignore[attr-defined]
            _refuse_split_numbers(node)
        if isinstance(node, MappingNode):
            return self._mapping(node, keys, level + 1)
        for index, item in enumerate(node.value):
            self.lines[*keys, index] = item.start_mark.line + 1
        return [self.value(item, (*keys, i), level + 1) for i, item in enumerate(node.value)]

    def _mapping(self, node: MappingNode, keys: _Keys, level: int) -> dict[Any, Any]:
        """Build a mapping. Its own keys overrule those that `<<` merges in."""
        merged: dict[Any, Any] = {}
        own: dict[Any, Any] = {}
        for name, item in node.value:
            if not isinstance(name, ScalarNode):
                raise _fault(name, "a key must be a name, not a list or a mapping.")
            if name.tag == f"{_CORE_TAG}merge":
                if isinstance(item, SequenceNode):
                    sources = item.value
                else:
                    sources = [item]
                for source in sources:
                    if not isinstance(source, MappingNode):
                        raise _fault(name, "`<<` must be followed by the alias of a mapping.")
                    merged = self.value(source, keys, level) | merged
                continue
            key = self._scalar(name)
            if key in own:
                raise _fault(name, f"the key '{key}' is given twice. Keep one.")
            self.lines[*keys, key] = name.start_mark.line + 1
            own[key] = self.value(item, (*keys, key), level)
        return merged | own

    def _scalar(self, node: ScalarNode) -> Any:
        """Build a number, a truth value, None or text. Dates stay text."""
        kind = str(node.tag).removeprefix(_CORE_TAG)
        if node.style is None and _COMMA_NUMBER.fullmatch(node.value):
            raise _fault(node, f"'{node.value}' has a comma in it. {_COMMA_ADVICE}")
        if kind in ("str", "timestamp", "value", "merge"):
            return str(node.value)
        if kind not in ("int", "float", "bool", "null"):
            raise _fault(node, f"the tag '{node.tag}' is not supported. Remove it.")
        try:
            with warnings.catch_warnings(action="ignore"):
                value = self._constructor.construct_object(node)
        except (ValueError, LookupError, YAMLError):
            return str(node.value)
        # 1e5 is a whole number. 100.000 stays a float, so that a count can refuse it.
        whole = kind == "float" and "e" in node.value.lower() and value.is_integer()
        if whole and abs(value) < 2**53:
            return int(value)
        return value


def _refuse_split_numbers(node: Node) -> None:
    """Inside brackets YAML reads 0,5 as two items. Refuse where one number was likely meant."""
    is_mapping = isinstance(node, MappingNode)
    if is_mapping:
        items = [part for pair in node.value for part in pair]
    else:
        items = node.value
    runs: list[list[str]] = []
    end = None
    for item in items:
        if isinstance(item, ScalarNode) and item.style is None:
            text = item.value
        else:
            text = "?"
        if item.start_mark.index - 1 == end:
            runs[-1].append(text)
        else:
            runs.append([text])
        end = item.end_mark.index
    # [0,1,5] is a list typed without spaces; [0,5, 0,7] and [0,05] are not.
    spaced = len(runs) > 1 and max(map(len, runs)) == 2
    for text in map(",".join, runs):
        is_one_number = is_mapping or spaced or re.search(r",0\d|[%‰]$", text)
        if _COMMA_NUMBER.fullmatch(text) and is_one_number:
            raise _fault(node, f"'{text[:40]}' could be one number or several. {_COMMA_ADVICE}")
