"""Hosts that wait between flights, and between campaigns of the same software."""

import contextlib
import dataclasses
import threading
from collections.abc import Iterator
from pathlib import Path

from mcdisp.external.code import Code
from mcdisp.external.host import Holdings
from mcdisp.external.interface import Interface
from mcdisp.external.process import HostHandle, HostProcess, LocalHost

# A host is replaced once its software has leaked so much since its first flight.
_MOST_LEAKED_FILES, _MOST_LEAKED_BYTES = 200, 500e6


@dataclasses.dataclass
class _Kept:
    key: object
    host: HostHandle
    stamps: dict[Path, object] = dataclasses.field(default_factory=dict)  # of the files it has read
    first: Holdings | None = None

    def is_stale(self) -> bool:
        return any(_stamp(path) != stamp for path, stamp in self.stamps.items())

    def has_leaked(self, now: Holdings) -> bool:
        first = self.first = self.first or now
        files, memory = now.descriptors - first.descriptors, now.most_bytes - first.most_bytes
        return files > _MOST_LEAKED_FILES or memory > _MOST_LEAKED_BYTES


_idle = list[_Kept]()  # all of one software
_lock, _in_process = threading.Lock(), threading.RLock()


@contextlib.contextmanager
def lent(code: Code, interface: Interface, read: set[Path]) -> Iterator[HostHandle]:
    """A host for one flight, kept only if all goes well. The files that it has `read` are added."""
    if code.is_in_process:
        with _in_process, contextlib.closing(LocalHost(code, interface)) as local:
            yield local
        return
    key = (code.digest, code.path, interface, Path.cwd())
    kept = _take(key) or _Kept(key, HostProcess(code, interface))
    try:
        yield kept.host
        holdings: Holdings = kept.host.call("holdings")
    except BaseException:
        kept.host.close()
        raise
    kept.stamps = {path: _stamp(path) for path in holdings.files} | kept.stamps
    with _lock:
        read.update(holdings.files)
        if kept.has_leaked(holdings):
            kept.host.close()
        else:
            _idle.append(kept)


def close_all() -> None:
    """End the hosts that are idle."""
    _take(None)


def _take(key: object) -> _Kept | None:
    with _lock:
        while _idle:
            if (kept := _idle.pop()).key == key and not kept.is_stale():
                return kept
            kept.host.close()
    return None


def _stamp(path: Path) -> object:
    try:
        found = path.stat()
    except OSError:
        return None
    return found.st_mtime_ns, found.st_size
