"""Write output folders that appear whole or not at all, and the CSV and JSON files in them."""

from __future__ import annotations

import json
import math
import shutil
import time
import uuid
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cohortsim.errors import CohortsimError
from cohortsim.support.locks import is_running, signature

if TYPE_CHECKING:
    import pandas as pd

MANIFEST = ".cohortsim.json"
REPORT = "report.html"
_STAGE = ".cohortsim-partial-"
_SET_ASIDE = ".old"
_SECONDS_UNTIL_ABANDONED = 30 * 24 * 3600
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


@contextmanager
def staged_folder(
    target: Path, kind: str, *, names: Collection[str] = (), adding: bool = False
) -> Iterator[Path]:
    """Yield an empty folder, whose files move to `target` once all of them are written.

    A manifest in `target` lists the files that cohortsim wrote, and no other is ever replaced.
    If the files are finished but cannot move in, they are kept, and the error says where.

    Args:
        target: The output folder. It need not exist yet.
        kind: The command that writes it. A folder of another command's results is refused.
        names: Files that will be written, so that a clash is found before the work starts.
        adding: Whether the files of an earlier result stay. By default they are removed.
    """
    target = target.resolve()
    home = target if target.is_dir() else target.parent
    stage = home / f"{_STAGE}{signature()}-{uuid.uuid4().hex[:6]}"
    try:
        _check_replaceable(target, kind, names)
        clear_abandoned_stages(target)
        clear_abandoned_stages(target.parent)
        stage.mkdir(parents=True)
        yield stage
        _publish(stage, target, kind, adding)
    except OSError as error:
        raise CohortsimError(
            f"{target}: cannot be written ({error.strerror or error}). "
            "Free some space, close any program that has its files open, or choose another "
            "folder with --out."
        ) from None
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def clear_abandoned_stages(folder: Path, *, locked: bool = False) -> None:
    """Remove the unfinished files that killed commands left in a folder.

    Args:
        folder: The folder to look in.
        locked: Whether the caller holds a sweep's lock on it. Then no other machine is writing
            there, and whatever was left can be made again from the saved replicates.
    """
    with suppress(OSError):  # Tidying up must never stop the work.
        for stage in folder.glob(f"{_STAGE}*"):
            with suppress(OSError):
                if _is_abandoned(stage, locked):
                    shutil.rmtree(stage, ignore_errors=True)


def _is_abandoned(stage: Path, locked: bool) -> bool:
    """Tell whether nobody is writing in a stage, and it holds nothing worth keeping."""
    running = is_running(stage.name.removeprefix(_STAGE))
    if running:
        return False
    if locked:
        return True
    if (stage / MANIFEST).exists() or (stage / _SET_ASIDE).exists():
        return False  # It was killed while moving in, and may hold the only copy of a result.
    if running is None:
        last_written = max(path.lstat().st_mtime for path in [stage, *stage.rglob("*")])
        return time.time() - last_written > _SECONDS_UNTIL_ABANDONED
    return True


def _check_replaceable(target: Path, kind: str, names: Collection[str]) -> set[str]:
    """Refuse to overwrite anything that is not ours, and give our files in `target`."""
    if target.exists() and not target.is_dir():
        raise CohortsimError(f"{target}: is a file, not a folder. Choose a folder with --out.")
    manifest = _read_manifest(target)
    if manifest.get("kind", kind) != kind:
        raise CohortsimError(
            f"{target}: holds the results of `cohortsim {manifest['kind']}`. "
            "Choose another folder with --out."
        )
    ours = {
        name for name in manifest.get("files", ()) if target in (target / name).resolve().parents
    }
    for name in sorted(set(names) - ours):
        if (target / name).exists():
            raise CohortsimError(
                f"{target / name}: was not written by cohortsim, so it will not be replaced. "
                "Move it, or choose another folder with --out."
            )
    return ours


def _read_manifest(folder: Path) -> dict[str, Any]:
    """Read a folder's manifest. A missing or damaged one is taken as empty."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        stored = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        return {"kind": str(stored["kind"]), "files": [str(name) for name in stored["files"]]}
    return {}


def _publish(stage: Path, target: Path, kind: str, adding: bool) -> None:
    """Move the staged files into `target`, or keep a whole result elsewhere if that fails."""
    new = {path.relative_to(stage).as_posix() for path in stage.rglob("*") if path.is_file()}
    if adding:  # An addition is no use apart from its folder, and is quickly made again.
        _move_in(stage, target, kind, new, adding)
        return
    write_json({"kind": kind, "files": sorted(new)}, stage / MANIFEST)
    try:
        _move_in(stage, target, kind, new, adding)
    except OSError as error:
        raise CohortsimError(
            f"{_file_at_fault(error, target)}: cannot be replaced ({error.strerror or error}). "
            f"The new results are safe in {_kept(stage, target)}, and {target} is as it was. "
            "Before the next time, close any program that has its files open, such as Excel."
        ) from None
    except CohortsimError as error:
        raise CohortsimError(
            f"{error} The new results are safe in {_kept(stage, target)}."
        ) from None


def _file_at_fault(error: OSError, target: Path) -> Path:
    """Find which of the files in `target` a failed move was about. By default, the folder."""
    for name in (error.filename, error.filename2):
        if name and not any(part.startswith(_STAGE) for part in Path(name).parts):
            return Path(name)
    return target


def _kept(stage: Path, target: Path) -> Path:
    """Give a finished stage a lasting name, beside `target` or else inside it."""
    set_aside = stage / _SET_ASIDE
    if not any(path.is_file() for path in set_aside.rglob("*")):
        shutil.rmtree(set_aside, ignore_errors=True)
    for home in (target.parent, stage.parent):
        place = _unused(home / f"{target.name}-new")
        with suppress(OSError):
            return stage.rename(place)
    return shutil.copytree(stage, place)  # The stage itself is held open, as by a virus scanner.


def _unused(wanted: Path) -> Path:
    """Give a path at which there is nothing yet: the one wanted, or that with a number."""
    numbered = (wanted.with_name(f"{wanted.name}-{number}") for number in count(2))
    path = wanted
    while path.exists():
        path = next(numbered)
    return path


def _move_in(stage: Path, target: Path, kind: str, new: set[str], adding: bool) -> None:
    """Move the staged files into `target`, in place of the earlier result's."""
    old = _check_replaceable(target, kind, new)
    staying = old - new if adding else set()
    write_json({"kind": kind, "files": sorted(new | staying)}, stage / MANIFEST)
    if not target.exists():
        stage.rename(target)
        return
    # Old files step aside before new ones come in, so that two results never mix, and a
    # failure half way (a file held open on Windows) can be undone.
    leaving = [*(old - staying), MANIFEST]
    moves = [
        (target / name, stage / _SET_ASIDE / name) for name in leaving if (target / name).exists()
    ]
    moves += [(stage / name, target / name) for name in [MANIFEST, *sorted(new)]]
    _move_all_or_none(moves)


def _move_all_or_none(moves: list[tuple[Path, Path]]) -> None:
    """Move each file to its destination, and move them all back if one fails."""
    done = []
    try:
        for source, destination in moves:
            destination.parent.mkdir(parents=True, exist_ok=True)
            source.replace(destination)
            done.append((source, destination))
    except BaseException:
        for source, destination in reversed(done):
            destination.replace(source)
        raise


def write_new_files(folder: Path, contents: Mapping[Path, bytes]) -> None:
    """Write files for the user to edit. If one of them exists and differs, none is written."""
    files = {folder / path: content for path, content in contents.items()}
    try:
        for target, content in files.items():
            if target.exists() and target.read_bytes() != content:
                raise CohortsimError(
                    f"{target}: exists already, and differs from what would be written. "
                    "Move it, or give another folder."
                )
        for target, content in files.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(content)
    except OSError as error:
        raise CohortsimError(
            f"{folder}: cannot be written ({error.strerror}). Give another folder."
        ) from None


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write UTF-8 CSV, with an apostrophe before text that a spreadsheet would run."""
    safe = table.rename(columns=_guarded)
    for column in safe.select_dtypes(exclude=["number", "bool"]):
        safe[column] = safe[column].astype(object).map(_guarded)
    safe.to_csv(path, index=False, lineterminator="\n", encoding="utf-8")


def read_csv(path: Path, *, text: Collection[str] = ()) -> pd.DataFrame:
    """Read back what `write_csv` wrote. Columns in `text` stay text even if they look numeric."""
    import pandas as pd

    from cohortsim.support.text_columns import TEXT, text_columns

    read = partial(pd.read_csv, path, keep_default_na=False, na_values=[""])
    table = read(dtype=dict.fromkeys(text, TEXT))
    # Before version 3.1, pandas drops a number's last digits. Python's `float` keeps them all.
    floats = list(table.select_dtypes("float"))
    table[floats] = read(usecols=floats, dtype=object).astype(float)
    for column in text_columns(table):
        table[column] = table[column].astype(TEXT).str.removeprefix("'")
    return table.rename(columns=lambda name: name.removeprefix("'"))


def _guarded(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS):
        return f"'{cell}"
    return cell


def write_json(content: object, path: Path) -> None:
    """Write strict JSON, in which a number that is not finite becomes null."""
    text = json.dumps(plain(content), indent=1, ensure_ascii=False, allow_nan=False)
    path.write_text(text + "\n", encoding="utf-8", newline="\n")


def plain(value: Any) -> Any:
    """Convert a value to the types that JSON can hold.

    A number that is not finite becomes None. Any other object is replaced by its type's name.
    """
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, float):
        if not math.isfinite(value):
            return None
        return value
    if isinstance(value, str | int | None):
        return value
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, Mapping):
        return {_key(key): plain(item) for key, item in value.items()}
    return {"python": type(value).__name__}


def _key(key: object) -> str:
    """Write a mapping's key as text, with booleans as JSON spells them."""
    if isinstance(key, bool):
        return str(key).lower()
    return str(key)
