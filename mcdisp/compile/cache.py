"""What is kept between processes: whole programs, XLA's programs, kernels, tables and plans.

It holds executable code, so only a folder that no one else can write is used. Each entry is sealed
with a digest, and a damaged one counts as absent, so that it is made and written again.
"""

import contextlib
import contextvars
import functools
import hashlib
import logging
import os
import stat
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import jax

MOST_BYTES = 500_000_000  # beyond it, the entries longest unused are removed
_SUFFIX = ".mcdisp"
_SEAL_BYTES = 32
# What this process may still write to each folder before it measures that folder again.
_allowance: dict[Path, int] = {}
_is_bypassed = contextvars.ContextVar("is_bypassed", default=False)


class _ForJax:
    """In place of JAX's own store, which keeps damaged entries and needs a package for a bound."""

    def __init__(self, folder: Path) -> None:
        self._path = folder

    def get(self, key: str) -> bytes | None:
        return None if _is_bypassed.get() else read(key)

    def put(self, key: str, value: bytes) -> None:
        if not _is_bypassed.get():
            write(key, value)


@contextlib.contextmanager
def bypassed() -> Iterator[None]:
    """Meanwhile, in this thread, XLA neither reads nor writes our store."""
    token = _is_bypassed.set(True)
    try:
        yield
    finally:
        _is_bypassed.reset(token)


def is_users_own() -> bool:
    """Whether XLA may use a store of JAX's, which cannot be bypassed."""
    state = sys.modules.get("jax._src.compilation_cache")
    is_on = jax.config.values["jax_compilation_cache_dir"]
    return bool(is_on) and not isinstance(getattr(state, "_cache", None), _ForJax)


@functools.cache
def use_disk_cache() -> None:
    """Keep compiled programs between processes, unless the user has configured that already."""
    config = jax.config.values
    if config["jax_compilation_cache_dir"] or not config["jax_enable_compilation_cache"]:
        return
    if (folder := _own_folder()) is None:
        return
    from jax.experimental.compilation_cache import compilation_cache

    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    compilation_cache.set_cache_dir(str(folder))
    compilation_cache.reset_cache()  # it latches off at the first compilation without a folder
    with contextlib.suppress(ImportError):  # this is no promise of JAX's; without it, JAX's serves
        from jax._src import compilation_cache as state

        if hasattr(state, "_cache") and hasattr(state, "_cache_initialized"):
            state._cache, state._cache_initialized = _ForJax(folder), True  # type: ignore[assignment]


def _own_folder() -> Path | None:
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "mcdisp"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        facts = folder.stat()
    except (OSError, RuntimeError):
        return None
    if os.name != "posix":
        return folder
    with contextlib.suppress(OSError):
        if facts.st_uid == os.geteuid():
            if facts.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
                _make_private(folder, facts.st_mode)
            return folder
    logging.getLogger(__name__).warning(
        "warning: the cache %s is not used, since others could put code in it; "
        "set XDG_CACHE_HOME to a folder of your own",
        folder,
    )
    return None


def _make_private(folder: Path, mode: int) -> None:
    """And remove what others have put there, or could have changed."""
    folder.chmod(mode & stat.S_IRWXU)
    for path in folder.iterdir():
        facts = path.lstat()
        if facts.st_uid != os.geteuid() or facts.st_mode & stat.S_IWOTH:
            path.unlink()


def _path(name: str) -> Path | None:
    config = jax.config.values
    folder = config["jax_enable_compilation_cache"] and config["jax_compilation_cache_dir"]
    return Path(folder, name + _SUFFIX) if folder and "://" not in str(folder) else None


def _seal(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def read(name: str) -> bytes | None:
    """What was written under a name, if it is still there and whole."""
    if (path := _path(name)) is None:
        return None
    try:
        sealed = path.read_bytes()
    except OSError:
        return None
    if sealed[:_SEAL_BYTES] != _seal(name, content := sealed[_SEAL_BYTES:]):
        return None
    with contextlib.suppress(OSError):
        os.utime(path)
    return content


def write(name: str, content: bytes) -> None:
    """Keep some bytes, if there is somewhere to keep them. `name` must suit a file."""
    if (path := _path(name)) is None:
        return
    with contextlib.suppress(OSError):
        handle, scratch = tempfile.mkstemp(_SUFFIX, "unfinished-", path.parent)
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(_seal(name, content) + content)
            Path(scratch).replace(path)
        finally:
            Path(scratch).unlink(missing_ok=True)
        _allowance[path.parent] = _allowance.get(path.parent, 0) - _SEAL_BYTES - len(content)
        if _allowance[path.parent] < 0:
            # Other processes fill it too, so each takes no more than 1 % on trust.
            _allowance[path.parent] = min(_trim(path.parent), MOST_BYTES // 100)


def _trim(folder: Path) -> int:
    """Remove the entries longest unused until the rest fit. Returns the bytes that are free."""
    entries = []
    for entry in os.scandir(folder):
        if entry.name.endswith(_SUFFIX):
            with contextlib.suppress(OSError):  # another process may be trimming too
                entries.append((entry.stat().st_mtime_ns, entry.stat().st_size, entry.path))
    excess = sum(size for _, size, _ in entries) - MOST_BYTES
    for _, size, path in sorted(entries):
        if excess <= 0:
            break
        Path(path).unlink(missing_ok=True)
        excess -= size
    return -excess
