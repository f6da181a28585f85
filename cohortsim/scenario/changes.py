"""Set dotted keys, such as `events.death.scale`, in a scenario's content."""

import os
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np

from cohortsim.errors import choices_for
from cohortsim.language import Note
from cohortsim.readers.names import names_death
from cohortsim.scenario.calibration_keys import spelled_out_target
from cohortsim.scenario.checking import ChangeError, as_name
from cohortsim.scenario.hazard_schema import spelled_out
from cohortsim.scenario.spelling import Likeness, likeness, numbers_in

_NAMED_SECTIONS = {"events": "event", "covariates": "covariate"}
_TARGETS = "calibrate.targets."


def changed(content: Any, changes: Mapping[str, Any]) -> Any:
    """A copy of `content` with each key set. None removes a key."""
    content = copy_of(content)
    for key, value in changes.items():
        dotted = str(key)
        _refuse_mistyped_name(content, dotted, value)
        if dotted.startswith(_TARGETS) and isinstance(content, dict):
            dotted = _key_of_target(content, dotted, value)
        _set(content, dotted, copy_of(value), dotted)
    return content


def copy_of(content: Any) -> Any:
    """Copy with new dicts and lists throughout, so that what YAML aliased can change apart."""
    if isinstance(content, np.ndarray | np.generic):
        return content.tolist()
    if isinstance(content, os.PathLike):
        return os.fspath(content)
    if isinstance(content, Mapping):
        return {key: copy_of(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [copy_of(item) for item in content]
    return content


def cautions_on_changes(before: Any, after: Any, changes: Mapping[str, Any]) -> Iterator[Note]:
    """Point out each event that was added by its hazard alone, under a name like another's."""
    if not (isinstance(before.get("events"), dict) and isinstance(after.get("events"), dict)):
        return
    known = [str(as_name(name)) for name in before["events"] if name in after["events"]]
    for name, event in after["events"].items():
        is_added = name not in before["events"] and f"events.{name}.hazard" in changes
        if not is_added or {"from", "to", "repeats"} & event.keys():
            continue
        rivals = [other for other in known if numbers_in(other) == numbers_in(name)]
        similar = get_close_matches(name, rivals, n=1, cutoff=0.7)
        if names_death(name):
            similar += filter(names_death, rivals)
        if similar:
            yield Note("slip.added_event", {"event": name, "other": similar[0]})


def _refuse_mistyped_name(content: Any, dotted: str, value: Any) -> None:
    """Refuse a change that is meant for an existing event or covariate, and would add another."""
    section, _, path = dotted.partition(".")
    if section not in _NAMED_SECTIONS or not path or not isinstance(content, dict):
        return
    entries = content.get(section) or {}
    if not isinstance(entries, dict):
        return
    name, rest = _first_key(entries, path, dotted)
    if name in entries:
        return
    noun = _NAMED_SECTIONS[section]
    known = [str(as_name(other)) for other in entries]
    twins = [other for other in known if likeness(name, other) >= Likeness.MISTYPED]
    if twins and rest and value is not None:
        advice = (
            f"Did you mean '{twins[0]}'? To add another {noun}, set {section}.{name} "
            "to all its keys at once."
        )
    elif value is None or (section == "events" and rest not in ("", "hazard")):
        # A new event comes whole or by its hazard.
        advice = choices_for(name, known)
    else:
        return
    problem = f"there is no {noun} '{name}'. {advice}"
    raise ChangeError(f"after setting {dotted}: {problem}", problem=problem)


def _key_of_target(content: dict[str, Any], dotted: str, value: Any) -> str:
    """Make room for a change to a target, whose name may hold dots, and give the key to set.

    A number for a target that has an error or a weight replaces its value alone.
    """
    if content.get("calibrate") is None:
        content["calibrate"] = {}
    if not isinstance(content["calibrate"], dict):
        return dotted
    targets = content["calibrate"].setdefault("targets", {})
    if not isinstance(targets, dict):
        return dotted
    path = dotted.removeprefix(_TARGETS)
    name, rest = _first_key(targets, path, dotted)
    if name not in targets and value is None:
        problem = f"there is no target '{path}'. {choices_for(path, targets)}"
        raise ChangeError(f"after setting {dotted}: {problem}", problem=problem)
    if name not in targets:
        targets[path] = None
    elif rest:
        targets[name] = spelled_out_target(targets[name])
    elif isinstance(targets[name], dict) and "value" in targets[name]:
        is_number = value is not None and spelled_out_target(value) == {"value": value}
        if is_number:
            return f"{dotted}.value"
    return dotted


def _set(container: Any, path: str, value: Any, dotted: str) -> None:
    """Set the key `path` inside `container`. `dotted` is the whole key, for messages."""
    key, rest = _first_key(container, path, dotted)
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
    """Split `path` into its first key, as `container` knows it, and the rest."""
    first, _, rest = path.partition(".")
    if isinstance(container, list):
        if first.isdecimal() and int(first) < len(container):
            return int(first), rest
        problem = f"'{first}' should be a position in a list, from 0 to {len(container) - 1}."
        raise ChangeError(f"{dotted}: {problem}", key=dotted, problem=problem)
    if not isinstance(container, dict):
        problem = f"there is no '{first}' inside the value {container!r}."
        raise ChangeError(f"{dotted}: {problem}", key=dotted, problem=problem)
    # A name may itself hold a dot, so the longest one that fits is taken.
    keys = {as_name(key): key for key in container if isinstance(as_name(key), str)}
    for name in sorted(keys, key=len, reverse=True):
        if f"{path}.".startswith(f"{name}."):
            return keys[name], path[len(name) + 1 :]
    return first, rest
