"""Hosts that wait between flights, and between campaigns of the same software."""

import contextlib
import logging
import threading
from collections.abc import Iterator
from pathlib import Path

from mcdisp.external.code import Code
from mcdisp.external.interface import Interface
from mcdisp.external.process import HostHandle, HostProcess, LocalHost

_Stamps = dict[Path, tuple[int, int] | None]

_idle = list[tuple[object, HostHandle, _Stamps]]()  # all of one software
_warned = set[tuple[str, Path]]()
_lock, _in_process = threading.Lock(), threading.RLock()


@contextlib.contextmanager
def lent(code: Code, interface: Interface) -> Iterator[HostHandle]:
    """A host for one flight. It is kept only if all goes well."""
    if code.functions is not None or code.is_debugged:
        with _in_process, contextlib.closing(LocalHost(code, interface)) as local:
            yield local
        return
    key = (code.digest, code.path, interface, Path.cwd())
    host, stamps = _take(key) or (HostProcess(code, interface), {})
    try:
        yield host
        stamps = {path: _stamp(path) for path in host.files()} | stamps
    except BaseException:
        host.close()
        raise
    with _lock:
        _idle.append((key, host, stamps))
        covered = {path.resolve() for path, _ in code.files.values()}
        for path in sorted(path for path in stamps if path.resolve() not in covered):
            if (code.digest, path) not in _warned:
                _warned.add((code.digest, path))
                logging.getLogger(__name__).warning(
                    "warning: %s reads %s, which its digest does not cover, so a change to that "
                    "file will not be noticed, and workers are not sent it",
                    *(code.path.name, path),
                )


def close_all() -> None:
    """End the hosts that are idle."""
    _take(None)


def _take(key: object) -> tuple[HostHandle, _Stamps] | None:
    """An idle host of this software, if none of the files that it has read has changed."""
    with _lock:
        while _idle:
            own, host, stamps = _idle.pop()
            if own == key and all(_stamp(path) == stamp for path, stamp in stamps.items()):
                return host, stamps
            host.close()
    return None


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        found = path.stat()
    except OSError:
        return None
    return found.st_mtime_ns, found.st_size
