"""The program of a host process: it makes the calls that its campaign sends, on one `Host`."""

import contextlib
import ctypes
import os
import resource
import sys
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from mcdisp.errors import InputError
from mcdisp.external.host import Holdings, Host
from mcdisp.external.memory import SharedMemory
from mcdisp.plugins import is_installed

_SYSTEM = ("/dev/", "/etc/", "/lib", "/proc/", "/sys/", "/usr/", sys.prefix, sys.base_prefix)


class _Reads:
    """The user's own files that this process has read, as far as it can tell."""

    def __init__(self, workspace: Path) -> None:
        self._others = (*_SYSTEM, str(workspace), str(Path(__file__).parents[1]))
        self._opened, self._mapped_before = set[str](), _mapped_libraries()
        self._modules_before = set(sys.modules)
        sys.addaudithook(self._note)

    def _note(self, event: str, arguments: tuple[Any, ...]) -> None:
        is_read = event == "open" and not arguments[2] & (os.O_WRONLY | os.O_RDWR)
        if is_read and isinstance(arguments[0], str | os.PathLike):
            self._opened.add(os.fsdecode(arguments[0]))

    def files(self) -> list[Path]:
        modules = (
            each for name, each in [*sys.modules.items()] if name not in self._modules_before
        )
        names = self._opened | (_mapped_libraries() - self._mapped_before)
        names |= {name for each in modules if (name := vars(each).get("__file__"))}
        paths = {Path(name).absolute() for name in names if not name.endswith(".pyc")}
        own = (p for p in paths if not str(p).startswith(self._others) and not is_installed(p))
        return [path for path in own if path.is_file()]


def _mapped_libraries() -> set[str]:
    with contextlib.suppress(OSError):
        lines = Path("/proc/self/maps").read_text(errors="surrogateescape").splitlines()
        return {line.split(maxsplit=5)[-1] for line in lines if " r-xp " in line and "/" in line}
    return set()


def _holdings() -> tuple[int, int]:
    """The open files, and the most bytes of memory so far."""
    unit = 1 if sys.platform == "darwin" else 1024
    return len(os.listdir("/dev/fd")), unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # noqa: PTH208


def main(socket: int, table: int, buffers: int) -> None:
    """The arguments are file descriptors. A reply is a result, or an InputError."""
    connection, sys.dont_write_bytecode = Connection(socket), True
    code, interface, workspace = connection.recv()
    with contextlib.suppress(ValueError):  # each run of a tile may open a file
        resource.setrlimit(
            resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2
        )
    try:
        if (path := code.placed(workspace)) != code.path:
            os.chdir(path.parent)
        reads = _Reads(workspace)
        host = Host(code, path, interface, workspace, (SharedMemory(table), SharedMemory(buffers)))
    except InputError as error:
        connection.send(error)
        return
    reply: Any = None
    while True:
        connection.send(reply)
        method, arguments = connection.recv()
        try:
            if method == "holdings":
                reply = Holdings(reads.files(), *_holdings())
            else:
                reply = getattr(host, method)(*arguments)
        except InputError as error:
            reply = error
        if method == "end":  # what the software has printed
            sys.stdout.flush()
            ctypes.CDLL(None).fflush(None)


if __name__ == "__main__":
    with contextlib.suppress(EOFError, ConnectionError):
        main(*map(int, sys.argv[1:]))
