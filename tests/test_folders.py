import errno
import json
import os
from pathlib import Path

import pytest

import cohortsim as cs
from cohortsim import CohortsimError
from cohortsim.support.folders import MANIFEST, staged_folder
from cohortsim.support.locks import signature


def write(target, files, kind="run", **options):
    with staged_folder(target, kind, **options) as stage:
        for name, text in files.items():
            (stage / name).parent.mkdir(exist_ok=True)
            (stage / name).write_text(text)


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != MANIFEST)
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def test_a_new_result_replaces_the_old_and_spares_the_users_files(tmp_path):
    write(tmp_path / "out", {"a": "1", "figures/b": "1"})
    (tmp_path / "out/notes").write_text("mine")
    write(tmp_path / "out", {"a": "2"})
    write(tmp_path / "out", {"c": "3"}, adding=True)
    assert contents(tmp_path / "out") == {"a": "2", "c": "3", "notes": "mine"}


@pytest.mark.parametrize("names", [(), ["a"]])
def test_a_users_file_is_never_replaced(tmp_path, names):
    (tmp_path / "a").write_text("mine")
    with pytest.raises(CohortsimError, match="was not written by cohortsim"):
        write(tmp_path, {"a": "1", "b": "1"}, names=names)
    assert contents(tmp_path) == {"a": "mine"}


def test_another_commands_folder_is_refused(tmp_path):
    write(tmp_path, {"a": "1"})
    with pytest.raises(CohortsimError, match="results of `cohortsim run`"):
        write(tmp_path, {"b": "1"}, kind="estimate")


def test_work_that_fails_leaves_nothing(tmp_path):
    with (
        pytest.raises(CohortsimError, match="No space"),
        staged_folder(tmp_path / "out", "run") as stage,
    ):
        (stage / "a").write_text("1")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert not list(tmp_path.iterdir())


def hold_open(monkeypatch, file):
    """Refuse to move a file, as Windows does while Excel has it open."""
    replace = Path.replace

    def refusing(source, target):
        if source == file:
            raise PermissionError(errno.EACCES, "Permission denied", str(source), None, str(target))
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", refusing)


def test_a_file_held_open_costs_neither_the_old_result_nor_the_new(tmp_path, monkeypatch):
    out = tmp_path / "out"
    write(out, {"a": "1", "b": "1", "c": "1"})
    hold_open(monkeypatch, out / "b")
    for kept, text in [("out-new", "2"), ("out-new-2", "3")]:
        with pytest.raises(CohortsimError) as refusal:
            write(out, dict.fromkeys("abc", text))
        assert str(refusal.value).startswith(f"{out / 'b'}: cannot be replaced")
        assert f"safe in {tmp_path / kept}," in str(refusal.value)
        assert contents(tmp_path / kept) == dict.fromkeys("abc", text)
    assert contents(out) == {"a": "1", "b": "1", "c": "1"}


def test_a_result_is_kept_even_if_no_folder_can_be_renamed(tmp_path, monkeypatch):
    def refusing(*_):
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(Path, "rename", refusing)
    with pytest.raises(CohortsimError, match="out-new"):
        write(tmp_path / "out", {"a": "1"})
    assert contents(tmp_path) == {"out-new/a": "1"}


def test_a_run_whose_summary_is_open_in_excel_can_be_loaded(tmp_path, monkeypatch):
    scenario = cs.build_scenario({"cohort": {"size": 50}, "events": {"death": {"hazard": 0.02}}})
    cs.run(scenario, out=tmp_path / "out", seed=1, report=False)
    hold_open(monkeypatch, tmp_path / "out/summary.csv")
    with pytest.raises(CohortsimError, match="out-new"):
        cs.run(scenario, out=tmp_path / "out", seed=2, report=False)
    assert [cs.load_run(tmp_path / name).record["seed"] for name in ("out", "out-new")] == [1, 2]


@pytest.mark.parametrize("home", [".", "out"])
def test_only_stages_that_are_surely_abandoned_are_cleared(tmp_path, ended_process, home):
    def stage(name, file="a", long_ago=False):
        path = tmp_path / home / f".cohortsim-partial-{name}"
        path.mkdir(parents=True)
        (path / file).write_text("1")
        if long_ago:
            os.utime(path, (0, 0))
            os.utime(path / file, (0, 0))
        return path

    stage(f"{ended_process}-killed")
    stage("0000beef-1-forgotten", long_ago=True)
    staying = {
        stage(f"{signature()}-running", long_ago=True),
        stage("0000beef-1-elsewhere"),
        stage(f"{ended_process}-finished", MANIFEST),
    }
    write(tmp_path / "out", {"a": "1"})
    assert set(tmp_path.rglob(".cohortsim-partial-*")) == staying


def test_a_manifest_cannot_claim_files_outside_its_folder(tmp_path):
    (tmp_path / "thesis").write_text("mine")
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / MANIFEST).write_text(json.dumps({"kind": "run", "files": ["../thesis"]}))
    write(tmp_path / "out", {"a": "1"})
    assert (tmp_path / "thesis").read_text() == "mine"
