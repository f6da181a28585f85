"""The scenarios and sweeps that ship with cohortsim."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cohortsim.readers.documents import read_document
from cohortsim.scenario.checking import named
from cohortsim.support.folders import write_new_files

_PACKAGE = Path(__file__).resolve().parents[1]


def _home() -> Path:
    """The examples' folder: inside an installed package, and beside the package in a checkout."""
    installed = _PACKAGE / "examples"
    if installed.is_dir():
        return installed
    return _PACKAGE.parent / "scenarios"


def examples() -> dict[str, Path]:
    """The file of each example, by name."""
    return {path.stem: path for path in sorted(_home().glob("*.yaml"))}


def question_of(example: Path) -> str:
    """The question that an example answers, which is the comment on its first line."""
    return example.read_text(encoding="utf-8").splitlines()[0].removeprefix("# ")


def is_sweep(example: Path) -> bool:
    """Whether an example is a sweep, and not a scenario."""
    return "scenario" in read_document(example).content


def copy_example(name: str, folder: Path) -> Path:
    """Copy an example and the files that it names into `folder`, replacing nothing."""
    example = named(name.removesuffix(".yaml"), examples(), "example")
    copies = {path.relative_to(_home()): path.read_bytes() for path in _needs(example)}
    write_new_files(folder, copies)
    return folder / example.name


def _needs(path: Path) -> Iterator[Path]:
    """A file, and every file that must be copied with it."""
    yield path
    if path.suffix != ".yaml":
        yield path.parent / "README.md"  # The data's credits and limits go with them.
        return
    for text in _texts(read_document(path).content):
        if text.endswith((".csv", ".yaml")):
            yield from _needs(path.parent / text)


def _texts(content: Any) -> Iterator[str]:
    """Every text among some nested values."""
    if isinstance(content, str):
        yield content
    elif isinstance(content, dict | list):
        for item in content.values() if isinstance(content, dict) else content:
            yield from _texts(item)
