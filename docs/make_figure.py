"""Draw docs/loop.png, the README's figure: `python docs/make_figure.py`."""

from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

import cohortsim as cs
from cohortsim import plots
from cohortsim.support.style import SETTINGS

DOCS = Path(__file__).parent


def draw_loop(file: Path) -> None:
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


if __name__ == "__main__":
    draw_loop(DOCS / "loop.png")
