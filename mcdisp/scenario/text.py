"""The one place where users' text files are decoded."""

import codecs
from pathlib import Path

from mcdisp.errors import ScenarioError


def read_text(path: Path) -> str:
    """A file's text, with its byte-order mark removed and its line ends made plain."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise ScenarioError(f"cannot read {path}: {error.strerror}") from error
    utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        raise ScenarioError(f"{path} is not text in UTF-8 or UTF-16: {error.reason}") from error
    return text.replace("\r\n", "\n").replace("\r", "\n")
