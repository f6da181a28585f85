"""What a user sees in Jupyter, tried in a real kernel."""

import pytest

pytestmark = pytest.mark.verify

CELLS = {
    "start": """
import cohortsim as cs
from cohortsim import estimators
from cohortsim.support import progress
keys = {"cohort": {"size": 2000}, "seed": 1, "events": {"death": {"hazard": 0.02}}}
scenario = cs.build_scenario(keys)
""",
    "our first plot": "estimators.kaplan_meier([1.5, 2.5, 3.5], [1, 0, 1]).plot();",
    "the user's plot": "from matplotlib import pyplot\npyplot.plot([1, 2]);",
    "a report": "cs.run(scenario, out='run');",
    "our second plot": "estimators.kaplan_meier([1.5, 2.5, 3.5], [1, 0, 1]).plot();",
    "quick work": "progress._SECONDS_BEFORE_A_NOTEBOOKS_BAR = 600\ncs.run(scenario);",
    "simulate": "progress._SECONDS_BEFORE_A_NOTEBOOKS_BAR = 0\ncs.simulate(scenario);",
    "run": "cs.run(scenario, lang='es');",
    "sweep": "cs.sweep(scenario, replicates=20);",
    "compiling": """
import numba
def compile_something(cohort):
    yield cohort.env.timeout(numba.njit(lambda: 1.0)())
cs.simulate(scenario, processes=[compile_something]);
""",
}


@pytest.fixture(scope="module")
def notebook(tmp_path_factory):
    """Each cell's outputs at the end, and the texts that were displayed under it meanwhile."""
    nbclient = pytest.importorskip("nbclient")
    from nbformat.v4 import new_code_cell, new_notebook

    displayed = {name: [] for name in CELLS}

    class Watching(nbclient.NotebookClient):
        def process_message(self, msg, cell, cell_index):
            if msg["msg_type"] in ("display_data", "update_display_data"):
                displayed[list(CELLS)[cell_index]].append(msg["content"]["data"]["text/plain"])
            return super().process_message(msg, cell, cell_index)

    book = new_notebook(cells=[new_code_cell(source) for source in CELLS.values()])
    folder = tmp_path_factory.mktemp("notebook")
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("MPLBACKEND", raising=False)
        Watching(book, timeout=600, resources={"metadata": {"path": str(folder)}}).execute()
    return {name: cell.outputs for name, cell in zip(CELLS, book.cells, strict=True)}, displayed


@pytest.mark.parametrize(
    ("cell", "figures"),
    [("our first plot", 1), ("the user's plot", 1), ("a report", 0), ("our second plot", 1)],
)
def test_every_figure_appears_under_its_own_cell(notebook, cell, figures):
    outputs, _ = notebook
    assert sum("image/png" in output.get("data", {}) for output in outputs[cell]) == figures


@pytest.mark.parametrize("cell", ["simulate", "run", "sweep"])
def test_long_work_shows_a_bar_and_takes_it_away(notebook, cell):
    outputs, displayed = notebook
    assert "100%" in displayed[cell][-2]
    assert [output.data["text/plain"] for output in outputs[cell] if "data" in output] == [""]


def test_the_bar_speaks_the_runs_language(notebook):
    _, displayed = notebook
    assert "Escribiendo resultados" in displayed["run"][-2]


def test_quick_work_shows_nothing(notebook):
    outputs, _ = notebook
    assert outputs["quick work"] == []


def test_the_wait_for_the_compiler_is_explained(notebook):
    outputs, _ = notebook
    assert sum("Compiling" in output.get("text", "") for output in outputs["compiling"]) == 1
