"""The one place where users' files are found, and their text decoded."""

import codecs
import contextlib
import logging
import re
import stat
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, TypeVar

from mcdisp.errors import ScenarioError, located

T = TypeVar("T")

MEGABYTE = 2**20
MOST_SCENARIO_BYTES = 1 * MEGABYTE
MOST_DATA_BYTES = 64 * MEGABYTE
NOWHERE = Path("\0")  # the folder of a scenario that must stand alone

_MARKS = (  # UTF-32's little-endian mark starts with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_PACKED = {b"PK\x03\x04": "a workbook or a zip archive", b"\x1f\x8b": "compressed with gzip"}
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""", re.IGNORECASE)
_OTHER_SCRIPT = re.compile(rb"([\x80-\xff])(?!\1)[\x80-\xff]{3}")  # Western words mix in ASCII
_STRAY = re.compile("[\udc80-\udcff]")
_MOST_STRAYS = 100
_SAVE_AGAIN = "save it as UTF-8"


def read_bytes(path: Path, limit: int) -> bytes:
    """The whole of an ordinary file that is within a limit."""
    try:
        # Opening a pipe would wait for ever, and a device may never end.
        if not stat.S_ISREG((status := path.stat()).st_mode):
            raise OSError(0, "it is not an ordinary file")
        with path.open("rb") as file:
            if status.st_size > limit or len(data := file.read(limit + 1)) > limit:
                raise OSError(0, f"it is larger than the limit of {limit // MEGABYTE} MB")
    except (OSError, ValueError) as error:
        raise ScenarioError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from error
    return data


def read_text(path: Path, limit: int = MOST_SCENARIO_BYTES) -> str:
    """A file's text, with its byte-order mark removed and its line ends made plain."""
    data = read_bytes(path, limit)
    for start, what in _PACKED.items():
        if data.startswith(start):
            raise ScenarioError(f"{path} is {what}; save it as plain text")
    try:
        text = _decode(data, path).rstrip("\0\x1a")
    except UnicodeDecodeError as error:
        raise ScenarioError(
            f"{path} is not text in UTF-8, UTF-16 or Windows-1252 (see byte {error.start:,}); "
            f"if it is in another encoding, {_SAVE_AGAIN}"
        ) from error
    if (zero := text.find("\0")) >= 0:
        line = text.count("\n", 0, zero) + 1
        raise ScenarioError(f"{path} is not text, or is damaged: line {line} has a NUL character")
    return plain(text)


def plain(text: str) -> str:
    """Text with line feeds only, and no byte-order mark: joined files have them inside too."""
    for line_end in ("\r\r\n", "\r\n", "\r"):
        text = text.replace(line_end, "\n")
    return text.replace("\ufeff", "")


def _decode(data: bytes, path: Path) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    # Unmarked UTF-16 shows by the zero beside each Latin letter.
    head = data[:200]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return data.decode(encoding)
    # UTF-8 comes before a declaration, which editors leave as it was when they convert a file.
    with contextlib.suppress(UnicodeDecodeError):
        return data.decode("utf-8")
    if declared := _DECLARED.match(head):
        with contextlib.suppress(LookupError, ValueError):
            if (text := data.decode(declared[1].decode())).lstrip().startswith("<"):
                return text
    return _decode_western(data, path)


def _decode_western(data: bytes, path: Path) -> str:
    """Windows-1252, or UTF-8 into which a few characters of it were pasted."""
    valid = data.decode("utf-8", "ignore")
    encoded = len(valid.encode())
    if len(data) - encoded <= min(encoded - len(valid), _MOST_STRAYS):
        text = data.decode("utf-8", "surrogateescape")
        return _STRAY.sub(lambda stray: bytes([ord(stray[0]) & 0xFF]).decode("cp1252"), text)
    text = data.decode("cp1252")
    if _OTHER_SCRIPT.search(data):
        message = "warning: %s is read as Windows-1252; if its names come out wrong, %s"
        logging.getLogger(__name__).warning(message, path, _SAVE_AGAIN)
    return text


class Sources:
    """The files that a scenario names. Each is read once, and then serves its changed copies."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = Path() if folder is None else folder
        self._parsed: dict[tuple[str, Callable[[Any], Any]], Any] = {}

    def path(self, name: str) -> Path:
        """Where a file is. A path typed on Windows serves elsewhere too."""
        return self.folder / Path(name.strip().replace("\\", "/")).expanduser()

    def read(self, name: Any, parse: Callable[[str], T]) -> T:
        """What `parse` makes of a file's text. Raises ValueError, naming the file."""
        return self._read(name, parse, read_text)

    def read_binary(self, name: Any, parse: Callable[[bytes], T]) -> T:
        """Likewise, of its bytes."""
        return self._read(name, parse, read_bytes)

    def paths(self) -> list[Path]:
        """Of the files that have been read."""
        return [self.path(name) for name, _ in self._parsed]

    def without(self, names: Collection[str]) -> "Sources":
        """A copy that will read these files again."""
        fresh = Sources(self.folder)
        fresh._parsed = {key: each for key, each in self._parsed.items() if key[0] not in names}
        return fresh

    def _read(self, name: Any, parse: Callable[[Any], T], load: Callable[[Path, int], Any]) -> T:
        if not isinstance(name, str) or not name.strip():
            raise ValueError("expected the path of a file, in quotes")
        if self.folder == NOWHERE:
            raise ValueError(f"it names the file {name[:80]!r}, and a result opens no other file")
        if (name, parse) not in self._parsed:
            try:
                content = load(self.path(name), MOST_DATA_BYTES)
            except RuntimeError as error:  # "~" with no such user
                raise ValueError(f"cannot read {name}: {error}") from error
            with located(name):
                self._parsed[name, parse] = parse(content)
        return self._parsed[name, parse]
