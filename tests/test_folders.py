import errno
import json
from pathlib import Path

import pytest

from cohortsim import CohortsimError
from cohortsim.support.folders import MANIFEST, staged_folder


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


def test_a_file_held_open_leaves_the_old_result_whole(tmp_path, monkeypatch):
    write(tmp_path, {"a": "1", "b": "1", "c": "1"})
    replace = Path.replace

    def locked(source, target):
        if source == tmp_path / "b":
            raise PermissionError(errno.EACCES, "Permission denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(CohortsimError, match="close any program"):
        write(tmp_path, {"a": "2", "b": "2", "c": "2"})
    assert contents(tmp_path) == {"a": "1", "b": "1", "c": "1"}


def test_a_manifest_cannot_claim_files_outside_its_folder(tmp_path):
    (tmp_path / "thesis").write_text("mine")
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / MANIFEST).write_text(json.dumps({"kind": "run", "files": ["../thesis"]}))
    write(tmp_path / "out", {"a": "1"})
    assert (tmp_path / "thesis").read_text() == "mine"
