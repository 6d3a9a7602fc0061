"""A campaign's side of a host: in a process of its own, which is watched, or in this one."""

import contextlib
import ctypes
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import weakref
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from mcdisp.errors import InputError
from mcdisp.external.code import Code
from mcdisp.external.host import Host
from mcdisp.external.interface import Interface
from mcdisp.external.memory import SharedMemory
from mcdisp.external.python import Hang, hang_in_words
from mcdisp.external.table import NOBODY, activity

_LOOKS = 10  # at a host, within its time-out
_STANDARD_ERROR = 2
_FROM_OUTSIDE = ("SIGKILL", "SIGTERM", "SIGINT", "SIGHUP")
# Hosts fill the cores already.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class HostLostError(Exception):
    """A host has crashed, or was ended because it hung."""

    def __init__(self, slot: int, call: int, cause: str, may_be_outside: bool = False) -> None:
        """The slot is `NOBODY` if no call of the software was under way."""
        super().__init__(cause)
        self.slot, self.call, self.cause, self.may_be_outside = slot, call, cause, may_be_outside


class _Watch:
    """Looks are counted, and not time, so that a machine that sleeps times nothing out."""

    def __init__(self, memory: SharedMemory) -> None:
        self._memory, self._seen, self._looks = memory, (NOBODY, 0), 0

    def sees_hang(self) -> bool:
        now = activity(self._memory)
        self._looks = self._looks + 1 if now == self._seen and now[0] != NOBODY else 0
        self._seen = now
        return self._looks >= _LOOKS


class HostHandle:
    """What both kinds have."""

    def __init__(self, interface: Interface) -> None:
        self.interface, self.memories = interface, (SharedMemory(), SharedMemory())
        self.memories[0].view(8).view("i8")[0] = NOBODY
        self.workspace = Path(tempfile.mkdtemp(prefix="mcdisp-"))
        self._cleanup = contextlib.ExitStack()
        self._cleanup.callback(shutil.rmtree, self.workspace, ignore_errors=True)
        self.close = weakref.finalize(self, self._cleanup.close)

    def call(self, method: str, *arguments: Any) -> Any:
        """One of `Host`. Raises InputError, or HostLostError."""
        raise NotImplementedError

    def files(self) -> list[Path]:
        """Those of the user's that the software is known to have read."""
        return []


class HostProcess(HostHandle):
    """A host in a process of its own. What the software prints goes to standard error."""

    def __init__(self, code: Code, interface: Interface) -> None:
        super().__init__(interface)
        (ours, theirs), (lifeline, held) = socket.socketpair(), os.pipe()
        descriptors = [theirs.fileno(), lifeline, *(each.descriptor for each in self.memories)]
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "mcdisp.external.host_main", *map(str, descriptors)],
            stdin=subprocess.DEVNULL,
            stdout=_STANDARD_ERROR,
            pass_fds=descriptors,
            env=_ONE_THREAD | os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,  # or Ctrl-C would look like a crash
        )
        theirs.close()
        os.close(lifeline)
        self._connection = Connection(ours.detach())
        for step in (self._process.wait, self._process.kill, self._connection.close):
            self._cleanup.callback(step)
        self._cleanup.callback(os.close, held)
        try:
            self._request((code, interface, self.workspace))
        except HostLostError as lost:
            raise InputError(f"{code.path.name}: as it was loaded, {lost.cause}") from None

    def call(self, method: str, *arguments: Any) -> Any:
        return self._request((method, arguments))

    def files(self) -> list[Path]:
        return self.call("files")

    def _request(self, message: Any) -> Any:
        watch = _Watch(self.memories[0])
        try:
            self._connection.send(message)
            while not self._connection.poll(self.interface.timeout / _LOOKS):
                if watch.sees_hang():
                    self.close()
                    raise HostLostError(*activity(self.memories[0]), hang_in_words(self.interface))
            reply = self._connection.recv()
        except (EOFError, OSError):
            status = self._process.wait()
            self.close()
            raise HostLostError(*activity(self.memories[0]), *_ending(status)) from None
        if isinstance(reply, InputError):
            raise reply
        return reply


def _ending(status: int) -> tuple[str, bool]:
    """In words, and whether someone else may have ended the process."""
    if status >= 0:
        return f"it exited with status {status}", False
    name = next((each.name for each in signal.Signals if each == -status), f"signal {-status}")
    return f"it crashed with {name} ({signal.strsignal(-status)})", name in _FROM_OUTSIDE


class LocalHost(HostHandle):
    """A host in this process: for an object, whose hang is interrupted, or for a debugger."""

    def __init__(self, code: Code, interface: Interface) -> None:
        super().__init__(interface)
        self._host = Host(
            code, code.placed(self.workspace), interface, self.workspace, self.memories
        )
        self._caller: list[int | None] = [None]
        if not code.is_debugged:
            self._cleanup.callback((closed := threading.Event()).set)
            given = (_Watch(self.memories[0]), interface.timeout, self._caller, closed)
            threading.Thread(target=_interrupt_hangs, args=given, daemon=True).start()

    def call(self, method: str, *arguments: Any) -> Any:
        self._caller[0] = threading.get_ident()
        try:
            return getattr(self._host, method)(*arguments)
        finally:
            self._caller[0] = None


def _interrupt_hangs(
    watch: _Watch, timeout: float, caller: list[int | None], closed: threading.Event
) -> None:
    while not closed.wait(timeout / _LOOKS):
        if watch.sees_hang() and (thread := caller[0]) is not None:
            ctypes.pythonapi.PyThreadState_SetAsyncExc(
                ctypes.c_ulong(thread), ctypes.py_object(Hang)
            )
