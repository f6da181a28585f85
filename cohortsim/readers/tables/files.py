"""From a path to bytes and to text, however the file was saved."""

import codecs
import re
import stat
import unicodedata
from pathlib import Path

from cohortsim.errors import CohortsimError, choices_for

MEGABYTE = 1_000_000
LEGACY_ENCODING = "windows-1252"
# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_INVISIBLE = ("\ufeff", "\u200b", "\u200e", "\u200f", "\u2060", "\x1a")
_UTF8_LETTER = re.compile(rb"\xc3[\xa0-\xbf]")
_FOREIGN_WORD = re.compile(rb"[\x80-\x9f\xa1-\xff]{4}")
_NOT_TEXT = "is not plain text: it holds binary data or control characters. Save it as UTF-8 text."
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_WEB_PAGE = re.compile(r"\s*(<\?xml[^>]*>\s*)?<(!doctype|html|head|body|meta|table|!--)", re.I)
_LOGIN = re.compile(r"log[ -]?in|sign[ -]?in|password|contraseña|iniciar sesi", re.I)
# What the start of a folder's name becomes when "data\tasas.csv" is read with escapes.
_SWALLOWED = str.maketrans({"\t": "/t", "\n": "/n", "\r": "/r", "\b": "/b", "\f": "/f", "\\": "/"})


def check_size(path: Path, most_bytes: int) -> None:
    """Refuse, without reading it, what is not a file or is too large."""
    try:
        status = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        raise CohortsimError(f"there is no such file. {_neighbours(path)}".strip()) from None
    except (OSError, ValueError) as error:
        raise _unreadable(error) from None
    if not stat.S_ISREG(status.st_mode):
        if stat.S_ISDIR(status.st_mode):
            what = "a folder"
        else:
            what = "a device or a pipe"
        raise CohortsimError(f"is {what}, not a file. Give the path of a saved file.")
    if status.st_size > most_bytes:
        raise CohortsimError(
            f"is {status.st_size / MEGABYTE:,.2f} MB, and the limit for this kind of file is "
            f"{most_bytes / MEGABYTE:,g} MB. Check that it is the right file, or keep only the "
            "part that you need."
        )


def read_bytes(path: Path, most_bytes: int, *, first: int = -1) -> bytes:
    """The file's content, or its `first` bytes."""
    check_size(path, most_bytes)
    try:
        with path.open("rb") as file:
            return file.read(first)
    except OSError as error:
        raise _unreadable(error) from None


def _unreadable(error: Exception) -> CohortsimError:
    return CohortsimError(
        f"cannot be read ({getattr(error, 'strerror', None) or error}). Check the path and its "
        "permissions, and close any program that has the file open."
    )


def _neighbours(path: Path) -> str:
    try:
        files = [other for other in path.parent.iterdir() if other.is_file()]
    except OSError:
        return f"The folder {path.parent} does not exist either."
    # The name may lack its ending, or have another.
    names = sorted(
        file.name for file in files if path.stem == file.stem or path.suffix == file.suffix
    )
    if not names:
        return ""
    return choices_for(path.name, names)


def decode(content: bytes, encoding: str | None = None) -> tuple[str, str]:
    """The text, with plain line ends, and the encoding that it was read by."""
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if content.startswith(b"%PDF"):
        raise CohortsimError("is a PDF. Copy its table into a spreadsheet, and save that.")
    encoding = marked or encoding or _likely_encoding(content)
    try:
        text = content.decode(encoding)
        text.encode("utf-8")  # Some codecs let lone surrogates through.
    except LookupError:
        raise CohortsimError(
            f"there is no encoding '{encoding}'. Common ones are utf-8, windows-1252, cp850 "
            "and mac-roman."
        ) from None
    except ValueError:
        raise CohortsimError(
            f"cannot be read as {encoding} text: it is damaged, is not text, or has another "
            "encoding. Save it as UTF-8."
        ) from None
    for character in _INVISIBLE:
        text = text.replace(character, "")
    text = text.rstrip("\0").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    _refuse_other_content(text)
    return unicodedata.normalize("NFC", text), encoding


def _likely_encoding(content: bytes) -> str:
    start = content[:2000]
    if start.count(0) > len(start) / 3:
        if start[1::2].count(0) > start[::2].count(0):
            return "utf-16-le"
        return "utf-16-be"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError as error:
        if b"\0" in start:
            raise CohortsimError(_NOT_TEXT) from None
        if _UTF8_LETTER.search(content) or _FOREIGN_WORD.search(content):
            line = content.count(b"\n", 0, error.start) + 1
            raise CohortsimError(
                f"line {line}: is neither UTF-8 nor Windows-1252, or the file mixes the two. Save "
                "it as UTF-8, or for a table, name its `encoding`."
            ) from None
        return LEGACY_ENCODING
    return "utf-8"


def _refuse_other_content(text: str) -> None:
    start = text[:100_000]
    if _WEB_PAGE.match(start):
        if _LOGIN.search(start):
            raise CohortsimError(
                "is a saved login page, not data. Sign in to the site in a browser, then "
                "download the file again."
            )
        raise CohortsimError(
            "is a web page (HTML), not data. Download the raw file, or open this one in a "
            "spreadsheet and save it as CSV."
        )
    if start.startswith("version https://git-lfs"):
        raise CohortsimError("is a Git LFS pointer, not the data. Fetch it with `git lfs pull`.")
    if start.startswith("{\\rtf") or _CONTROL.search(start) or "\0" in text:
        raise CohortsimError(_NOT_TEXT)
    if not text.strip():
        raise CohortsimError("is empty.")


def resolve_path(text: str, base: Path) -> Path:
    """A path as typed on any system, taken from the folder `base` unless it is absolute."""
    if re.match(r"(https?|ftp)://", text.strip(), re.I):
        raise CohortsimError(
            f"'{text}' is a web address, and cohortsim reads only saved files. Download it, "
            "and give its path."
        )
    path = Path(text.translate(_SWALLOWED).strip())
    try:
        return base / path.expanduser()
    except (RuntimeError, ValueError):
        return base / path
