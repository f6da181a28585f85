"""Set dotted keys, such as `events.death.scale`, in a scenario's content."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from cohortsim.errors import CohortsimError, choices_for
from cohortsim.scenario.checking import as_name
from cohortsim.scenario.hazard_schema import spelled_out


def changed(content: Any, changes: Mapping[str, Any]) -> Any:
    """A copy of `content` with each key set. None removes a key."""
    content = copy_of(content)
    for dotted, value in changes.items():
        _set(content, str(dotted), copy_of(value), dotted)
    return content


def copy_of(content: Any) -> Any:
    """New dicts and lists throughout, so that what YAML aliased can change apart."""
    if isinstance(content, np.ndarray | np.generic):
        return content.tolist()
    if isinstance(content, os.PathLike):
        return os.fspath(content)
    if isinstance(content, Mapping):
        return {key: copy_of(value) for key, value in content.items()}
    return [copy_of(item) for item in content] if isinstance(content, list | tuple) else content


def _set(container: Any, path: str, value: Any, dotted: str) -> None:
    key, rest = _first_key(container, path, dotted)
    # A new event comes whole or by its hazard; otherwise the name is mistyped.
    if dotted == f"events.{path}" and rest not in ("", "hazard") and key not in container:
        raise CohortsimError(
            f"after setting {dotted}: there is no event '{key}'. {choices_for(key, container)}"
        )
    if not rest:
        if value is None and isinstance(container, dict) and key in container:
            del container[key]
        else:
            container[key] = value
        return
    if isinstance(container, dict):
        if container.get(key) is None:
            container[key] = {}
        if key in ("hazard", "loss"):
            container[key] = spelled_out(container[key])
    _set(container[key], rest, value, dotted)


def _first_key(container: Any, path: str, dotted: str) -> tuple[Any, str]:
    first, _, rest = path.partition(".")
    if isinstance(container, list):
        if first.isdecimal() and int(first) < len(container):
            return int(first), rest
        raise CohortsimError(
            f"{dotted}: '{first}' should be a position in a list, from 0 to {len(container) - 1}."
        )
    if not isinstance(container, dict):
        raise CohortsimError(f"{dotted}: there is no '{first}' inside the value {container!r}.")
    # A name may itself hold a dot, so the longest one that fits is taken.
    names = {as_name(key): key for key in container}
    for name in sorted(filter(lambda name: isinstance(name, str), names), key=len, reverse=True):
        if f"{path}.".startswith(f"{name}."):
            return names[name], path[len(name) + 1 :]
    return first, rest
