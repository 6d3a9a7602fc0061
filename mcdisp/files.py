"""Writing files so that an earlier one is never lost or left half replaced."""

import contextlib
import os
import secrets
from collections.abc import Iterator
from pathlib import Path

from mcdisp.errors import InputError

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike, force: bool) -> Path:
    """Refuse now an output that could not be written later."""
    path = Path(path)
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder; name a file to write")
        if path.exists() and not force:
            raise InputError(f"{path} exists; name another file, or replace it with --force")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not an ordinary file; name a file to write")
        probe = _scratch_name(path)
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
    return path


@contextlib.contextmanager
def atomic_output(path: PathLike, force: bool) -> Iterator[Path]:
    """Yield a scratch path beside `path`, and move it into place once the block has filled it."""
    path = check_writable(path, force)
    scratch = _scratch_name(path)
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        check_writable(path, force)  # it may have appeared meanwhile
        scratch.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        scratch.unlink(missing_ok=True)


def _scratch_name(path: Path) -> Path:
    return path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.tmp")
