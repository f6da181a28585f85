"""Follow a guide of the manual, as its reader would.

What a fenced block means depends on its language:

- With a `title`, it is a file to save under that name.
- `console` holds commands. One that ends in `# exit status 1` must end so, and any other with 0.
- `python` blocks run in one namespace, and each `r` block runs as a script.
- `text` shows what the block before it prints. A line of `...` stands for lines left out.

A figure's title, as in `![Rates](rates.svg "outputs/run/rates.svg")`, is the file it is a copy of.
"""

import io
import os
import re
import shlex
import subprocess
from collections.abc import Iterator
from contextlib import chdir, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest.mock import patch

from cohortsim.cli import main

DOCS = Path(__file__).resolve().parents[1] / "docs"
GUIDES = [*sorted((DOCS / "guides").glob("*.md")), DOCS / "es.md"]

_FENCE = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```', re.M | re.S)
_FIGURE = re.compile(r'!\[[^]]*\]\((\S+) "([^"]+)"\)')


@dataclass(frozen=True)
class Block:
    """A fenced block of a page. `file` is its title, or empty."""

    language: str
    file: str
    text: str


def blocks_of(page: Path) -> list[Block]:
    """List a page's fenced blocks, in order."""
    return [Block(*found) for found in _FENCE.findall(page.read_text(encoding="utf-8"))]


def figures_of(page: Path) -> dict[Path, str]:
    """Map each figure that a guide shows to the file that following the guide makes."""
    found = _FIGURE.findall(page.read_text(encoding="utf-8"))
    return {page.parent / shown: made for shown, made in found}


def needs_r(page: Path) -> bool:
    """Tell whether following a guide takes R."""
    return any(block.language == "r" for block in blocks_of(page))


def follow(page: Path, folder: Path) -> list[tuple[str, str]]:
    """Do all that a guide says in `folder`, and pair each output shown with the one printed."""
    outputs = []
    namespace: dict[str, Any] = {}
    printed = ""
    with chdir(folder), patch.dict(os.environ, COLUMNS="80"):
        for block in blocks_of(page):
            if block.file:
                Path(block.file).write_text(block.text, encoding="utf-8")
            elif block.language == "text":
                outputs.append((block.text, printed))
            else:
                with redirect_stdout(io.StringIO()) as screen:
                    _run(block, namespace)
                printed = screen.getvalue()
    return outputs


def is_excerpt(shown: str, printed: str) -> bool:
    """Tell whether `shown` is `printed`, but for blanks at the ends of lines and each `...`."""
    pattern = ""
    for line in _lines(shown):
        if line == "...\n":
            pattern += r"(?:.*\n)*?"
        else:
            pattern += re.escape(line)
    return re.fullmatch(pattern, "".join(_lines(printed))) is not None


def _lines(text: str) -> Iterator[str]:
    for line in text.strip("\n").splitlines():
        yield line.rstrip() + "\n"


def _run(block: Block, namespace: dict[str, Any]) -> None:
    if block.language == "console":
        for line in block.text.splitlines():
            _run_command(line)
    elif block.language == "python":
        exec(block.text, namespace)
    elif block.language == "r":
        script = ["Rscript", "--vanilla", "-"]
        print(subprocess.check_output(script, input=block.text, encoding="utf-8"))


def _run_command(line: str) -> None:
    wanted = 1 if line.endswith("# exit status 1") else 0
    status = main(shlex.split(line, comments=True)[1:])
    if status != wanted:
        raise RuntimeError(f"`{line}` ended with status {status}.")
