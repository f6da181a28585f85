"""Remake every figure of the manual, and the notebook's outputs: `make figures`.

A guide's figures are those that following it makes. The guide to R needs `Rscript`.
"""

import os
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import nbformat
from matplotlib import rc_context
from matplotlib.figure import Figure
from nbclient import NotebookClient

import cohortsim as cs
from cohortsim import plots
from cohortsim.support.style import SETTINGS
from scripts.guides import DOCS, GUIDES, figures_of, follow, is_excerpt, needs_r


def draw_loop(file: Path) -> None:
    """Draw the README's figure."""
    run = cs.run(cs.load_scenario(DOCS.parent / "scenarios" / "uy1990.yaml"))
    with rc_context(SETTINGS):
        figure = Figure(figsize=(12.5, 4.3))
        went_in, happened, came_back = figure.subplots(1, 3)
        plots.inversion(run, went_in, event="first_birth")
        plots.life_lines(run, happened)
        plots.rates(run, came_back, event="first_birth")
        went_in.set_title("1. First-birth rates turn draws into ages")
        happened.set_title(f"2. {run.record['size']:,} women live their lives")
        came_back.set_title("3. Their histories give the rates back")
        figure.savefig(file, dpi=130, metadata={"Software": None})


def copy_figures(guide: Path) -> None:
    """Follow a guide and keep its figures. Print any output that it shows wrongly."""
    # A fixed date and salt give the same SVG each time.
    with (
        TemporaryDirectory() as folder,
        patch.dict(os.environ, SOURCE_DATE_EPOCH="0"),
        rc_context({"svg.hashsalt": "manual"}),
    ):
        for shown, printed in follow(guide, Path(folder)):
            if not is_excerpt(shown, printed):
                print(f"An output in {guide.name} is out of date. It is now:\n\n{printed}")
        for shown_file, made in figures_of(guide).items():
            shutil.copyfile(Path(folder, made), shown_file)


def execute_notebook(file: Path) -> None:
    """Run a notebook in an empty folder, and store its outputs in it."""
    notebook = nbformat.read(file, as_version=4)
    with TemporaryDirectory() as folder:
        resources = {"metadata": {"path": folder}}
        NotebookClient(notebook, record_timing=False, resources=resources).execute()
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if not _is_passing(output)]
    nbformat.write(notebook, file)


def _is_passing(output: nbformat.NotebookNode) -> bool:
    """Tell whether an output is a progress bar's empty place, or the notice of compilation."""
    is_empty = output.get("data", {}).get("text/plain") == ""
    return is_empty or output.get("name") == "stderr"


if __name__ == "__main__":
    draw_loop(DOCS / "figures" / "loop.png")
    for page in GUIDES:
        if needs_r(page) and not shutil.which("Rscript"):
            print(f"Without Rscript, the figure of {page.name} stays as it is.", file=sys.stderr)
        else:
            copy_figures(page)
    execute_notebook(DOCS / "tutorial.ipynb")
