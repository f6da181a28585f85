"""What MkDocs needs beyond docs/: the README as the first page, and the notebook as a page."""

import base64
import json
import os
import re
from pathlib import Path
from typing import Any

import griffe
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
NOTEBOOK = DOCS / "tutorial.ipynb"

# Each file of the repository that the site takes in, by its name there.
BORROWED = {
    "index.md": ROOT / "README.md",
    "shipped-rates.md": ROOT / "scenarios" / "data" / "README.md",
    "licence.md": ROOT / "LICENSE",
    "CITATION.cff": ROOT / "CITATION.cff",
    "scenario.schema.json": ROOT / "cohortsim" / "scenario.schema.json",
}
_NAMES = {source: name for name, source in BORROWED.items()} | {NOTEBOOK: "tutorial.md"}
_LINK = re.compile(r"(?<=\]\()(?!https?:)[^)#\s]+")


# As in "ci, level: As in `kaplan_meier`.", with any lines that carry it on.
_SHARED_ENTRY = re.compile(r"^ {4}(?P<names>\w+(, \w+)+): (?P<text>.*(\n {8}.*)*)", re.M)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the borrowed files, and the notebook's page with its figures."""
    contents: dict[str, str | bytes] = {name: path.read_bytes() for name, path in BORROWED.items()}
    contents |= _notebook_files()
    for name, content in contents.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    """Turn links that are right in the repository into links that are right in the site."""
    place = DOCS / page.file.src_uri
    source = BORROWED.get(page.file.src_uri, place)

    def in_site(link: re.Match[str]) -> str:
        target = (source.parent / link[0]).resolve()
        if target in _NAMES:
            target = DOCS / _NAMES[target]
        return Path(os.path.relpath(target, place.parent)).as_posix()

    markdown = _LINK.sub(in_site, markdown)
    if page.file.src_uri == "tutorial.md":
        markdown += f"\n\n[Download this notebook · Descargar este cuaderno]({NOTEBOOK.name})\n"
    # GitHub needs a backslash before a bar in a table's code, and MkDocs would show it.
    markdown = markdown.replace(r"\|", "|")
    # A `console` block has no prompts, so its lexer would take every line for output.
    return markdown.replace("```console\n", "```sh\n")


def _notebook_files() -> dict[str, str | bytes]:
    """Write the notebook and its stored outputs as Markdown, with a file for each figure."""
    files: dict[str, str | bytes] = {}
    parts = []
    for cell in json.loads(NOTEBOOK.read_text(encoding="utf-8"))["cells"]:
        source = "".join(cell["source"])
        if cell["cell_type"] == "markdown":
            parts.append(source)
            continue
        parts.append(f"```python\n{source}\n```")
        for output in cell["outputs"]:
            if output["output_type"] == "stream":
                parts.append(f"```text\n{''.join(output['text'])}```")
            else:
                name = f"figures/tutorial-{len(files) + 1}.png"
                files[name] = base64.b64decode(output["data"]["image/png"])
                parts.append(f"![The figure that this cell draws]({name})")
    return files | {"tutorial.md": "\n\n".join(parts)}


class TidyArguments(griffe.Extension):
    """Give each argument its own entry in the reference, and hide the command line's own."""

    def on_function_instance(self, *, func: griffe.Function, **_: Any) -> None:
        public = [each for each in func.parameters if not each.name.startswith("_")]
        func.parameters = griffe.Parameters(*public)
        if func.docstring:
            func.docstring.value = _SHARED_ENTRY.sub(_one_entry_each, func.docstring.value)


def _one_entry_each(entry: re.Match[str]) -> str:
    return "\n".join(f"    {name}: {entry['text']}" for name in entry["names"].split(", "))
