import json
import shutil

import pytest

import cohortsim as cs
from cohortsim.cli import main

SCENARIO = "cohort: {size: 200}\nseed: 1\nevents: {death: {hazard: 0.5}}\n"


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    home = tmp_path_factory.mktemp("stored")
    (home / "small.yaml").write_text(SCENARIO, encoding="utf-8")
    cs.run(cs.load_scenario(home / "small.yaml"), out=home / "run")
    (home / "small.yaml").unlink()
    return home / "run"


@pytest.fixture
def folder(stored, tmp_path):
    return shutil.copytree(stored, tmp_path / "run")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_stored_run_redraws_byte_for_byte_without_its_histories(folder):
    (folder / "histories.parquet").unlink()
    (folder / "figures/mine.txt").write_text("mine", encoding="utf-8")
    before = contents(folder)
    (folder / "report.html").unlink()
    assert main(["report", str(folder / "run.json")]) == 0
    assert contents(folder) == before


def test_spanish_changes_the_page_and_figures_alone(folder, capsys):
    before = contents(folder)
    assert main(["report", str(folder), "--lang", "es"]) == 0
    assert capsys.readouterr().out == f"Informe: {folder / 'report.html'}\n"
    after = contents(folder)
    assert after.keys() == before.keys()
    assert {path.suffix for path in after if after[path] != before[path]} == {".html", ".svg"}
    assert "Tasas específicas por edad" in after[folder / "report.html"].decode()


@pytest.mark.verify
def test_figures_for_a_paper(folder):
    assert main(["report", str(folder), "--figures", "pdf"]) == 0
    stems = [{path.stem for path in folder.glob(f"figures/*.{kind}")} for kind in ("svg", "pdf")]
    assert "rates-death" in stems[0]
    assert stems[0] == stems[1]


def test_a_sweep_is_redrawn(tmp_path):
    (tmp_path / "small.yaml").write_text(SCENARIO, encoding="utf-8")
    sweep, out = tmp_path / "sweep.yaml", tmp_path / "out"
    grid = "scenario: small.yaml\nreplicates: 3\nvary: {events.death.scale: [1, 2]}\n"
    sweep.write_text(grid, encoding="utf-8")
    assert main(["sweep", str(sweep), "--out", str(out), "--workers", "1", "--no-report"]) == 0
    assert main(["report", str(out), "--lang", "es"]) == 0
    assert '<html lang="es">' in (out / "report.html").read_text(encoding="utf-8")


def edited(change):
    def spoil(folder):
        record = json.loads((folder / "run.json").read_text(encoding="utf-8"))
        change(record)
        (folder / "run.json").write_text(json.dumps(record), encoding="utf-8")

    return spoil


def emptied(name):
    def spoil(folder):
        header = (folder / name).read_text(encoding="utf-8").splitlines()[0]
        (folder / name).write_text(header, encoding="utf-8")

    return spoil


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda folder: (folder / "run.json").unlink(), [], "holds no run.json or sweep.json"),
        (lambda folder: (folder / "rates.csv").unlink(), [], "rates.csv: is missing"),
        (lambda folder: (folder / ".cohortsim.json").unlink(), [], "will not be replaced"),
        (edited(lambda record: record["model"].pop("events")), [], "'model.events' is missing"),
        (edited(lambda record: record["tables"].pop("states")), [], "'tables.states' is missing"),
        (edited(lambda record: record["remarks"].append({"key": "x"})), [], "'remarks.0'"),
        (emptied("states.csv"), [], "states.csv: has no rows"),
        (emptied("summary.csv"), [], "summary.csv: has no rows"),
        (lambda _: None, ["--lang", "fr"], "no language 'fr'"),
        (lambda _: None, ["--figures", "bmp"], "cannot be saved as 'bmp'"),
    ],
)
def test_bad_input_is_refused_and_nothing_changes(folder, capsys, spoil, options, message):
    spoil(folder)
    before = contents(folder)
    assert main(["report", str(folder), *options]) == 2
    assert message in capsys.readouterr().err
    assert contents(folder) == before
