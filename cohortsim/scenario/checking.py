"""Check plain values against a schema, and say which key of which line is wrong."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails

from cohortsim.errors import CohortsimError, choices_for
from cohortsim.readers.documents import Document
from cohortsim.scenario import percentages

Key = str | int
Found = TypeVar("Found")

_NOT_IN_THE_FILE = ("[key]", "per_unit", "levels")


class KeyedError(CohortsimError):
    """A fault under some nested keys, which `in_document` turns into a file and a line."""

    def __init__(self, keys: tuple[Key, ...], problem: str) -> None:
        super().__init__(f"{'.'.join(map(str, keys))}: {problem}" if keys else problem)
        self.keys = keys
        self.problem = problem


class ChangeError(CohortsimError):
    """A fault that follows from setting some keys, as `--set` and a sweep do.

    Attributes:
        key: The dotted key at fault, if the message names one.
        problem: What is wrong with it, for a caller that says in its own way what was set.
    """

    def __init__(self, message: str, *, key: str = "", problem: str = "") -> None:
        super().__init__(message)
        self.key = key
        self.problem = problem


@contextmanager
def under(*keys: Key) -> Iterator[None]:
    """Blame any CohortsimError raised inside on these keys."""
    try:
        yield
    except KeyedError as error:
        raise KeyedError((*keys, *error.keys), error.problem) from None
    except CohortsimError as error:
        raise KeyedError(keys, str(error)) from None


@contextmanager
def in_document(document: Document | None, changed: tuple[str, ...] = ()) -> Iterator[None]:
    """Put the file and line before a fault, unless it lies in one of the `changed` keys."""
    try:
        yield
    except KeyedError as error:
        at_fault = ".".join(map(str, error.keys))
        dotted = f"{at_fault}."
        if any(dotted.startswith(f"{key}.") or key.startswith(dotted) for key in changed):
            message = f"after setting {', '.join(changed)}: {error}"
            raise ChangeError(message, key=at_fault, problem=error.problem) from None
        if document is None:
            raise CohortsimError(str(error)) from None
        place = str(document.path)
        if line := document.line_of(error.keys):
            place += f": line {line}"
        raise CohortsimError(f"{place}: {error}") from None


def named(name: str, known: Mapping[str, Found], noun: str) -> Found:
    """Look up a name, or refuse it with the nearest choices. `noun` says what it should name."""
    if name not in known:
        raise CohortsimError(f"there is no {noun} '{name}'. {choices_for(name, known)}")
    return known[name]


class Section(BaseModel):
    """A mapping with a fixed set of keys."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, use_attribute_docstrings=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, content: Any) -> Any:
        valid = [field.alias or name for name, field in cls.model_fields.items()]
        if isinstance(content, cls):
            return content
        if not isinstance(content, Mapping):
            if content is None:
                found = "is empty"
            else:
                found = f"is {_shown(content)}"
            raise CohortsimError(f"{found}, but should hold keys such as `{valid[0]}:`.")
        for key in content:
            if key not in valid:
                raise KeyedError((key,), f"is not a known key. {choices_for(key, valid)}")
        return content


Checked = TypeVar("Checked", bound=Section)


def checked(schema: type[Checked], content: Any) -> Checked:
    """Check `content` against a schema, and raise its first fault as a KeyedError."""
    try:
        return schema.model_validate(content)
    except ValidationError as failure:
        raise _first_fault(failure.errors()[0]) from None


def _first_fault(fault: ErrorDetails) -> KeyedError:
    """Put one of pydantic's faults into our own words."""
    keys = tuple(key for key in fault["loc"] if key not in _NOT_IN_THE_FILE)
    cause = fault.get("ctx", {}).get("error")
    if isinstance(cause, KeyedError):
        return KeyedError((*keys, *cause.keys), cause.problem)
    if cause:
        return KeyedError(keys, str(cause))
    if fault["type"] == "missing":
        return KeyedError(keys, "is required. Add it.")
    if "parsing" in fault["type"]:
        wanted = fault["msg"].split(",")[0]
    else:
        wanted = fault["msg"]
    wanted = wanted.replace("Input should", "should").replace("valid ", "")
    wanted = wanted.replace("dictionary", "mapping of names to values")
    return KeyedError(
        keys, f"{wanted.removesuffix(' after validation')}; it is {_shown(fault['input'])}."
    )


def _shown(value: object) -> str:
    text = "empty" if value is None else repr(value)
    if len(text) <= 60:
        return text
    return f"{text[:57]}..."


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise CohortsimError(f"should be a number; it is {str(value).lower()}.")
    return value


def _not_dotted_thousands(value: Any) -> Any:
    """Refuse 100.000 as a count: it was read as 100, and most likely means 100,000."""
    if isinstance(value, float) and abs(value) < 1000:
        raise CohortsimError(
            f"should be a whole number; it is {value}. A point marks decimals, so write "
            "thousands as 100000 or 100_000."
        )
    return _not_a_flag(value)


def as_name(value: Any) -> Any:
    """Turn a level or state that is written as a number or a truth value into text."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return str(value)
    return value


def as_list(value: Any) -> Any:
    """Turn an array or a Series into a list."""
    if hasattr(value, "tolist"):
        return value.tolist()
    return value


class _AllowsText:
    """Tells the JSON Schema that a number may also be written as a percentage or a fraction."""

    @staticmethod
    def __get_pydantic_json_schema__(schema: Any, handler: Any) -> Any:
        return handler(schema) | {"type": ["number", "string"], "pattern": percentages.PATTERN}


_FRACTIONS = BeforeValidator(percentages.read_fraction)
PlainNumber = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_not_a_flag)]
"""For ages and years, where `15/49` and `2020/21` are no fractions."""
Number = Annotated[PlainNumber, _FRACTIONS, _AllowsText]
Amount = Annotated[
    float, Field(ge=0, allow_inf_nan=False), BeforeValidator(_not_a_flag), _FRACTIONS, _AllowsText
]
WHOLE = BeforeValidator(_not_dotted_thousands)
Count = Annotated[int, Field(ge=0), WHOLE]
Name = Annotated[
    str,
    Field(min_length=1, max_length=200),
    BeforeValidator(as_name, json_schema_input_type=str | float),
]
Names = Annotated[
    list[Name],
    BeforeValidator(
        lambda value: value if isinstance(value, list | tuple) else [value],
        json_schema_input_type=Name | list[Name],
    ),
]
