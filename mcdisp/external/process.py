"""A campaign's side of a host: in a process of its own, which is watched, or in this one."""

import contextlib
import ctypes
import itertools
import logging
import math
import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import weakref
from concurrent.futures import CancelledError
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
_SLOW_LOADING = 10.0  # s
_STANDARD_ERROR, _NOWHERE = 2, subprocess.DEVNULL
# At a line or the end of its input, it ends a host with its children, and removes its folder.
_CLEANER = 'read -r _; [ -z "$1" ] || kill -s KILL -- "-$1"; rm -rf -- "$2"'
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
        self.close = weakref.finalize(self, self._cleanup.close)

    def call(self, method: str, *arguments: Any) -> Any:
        """One of `Host`. Raises InputError, or HostLostError."""
        raise NotImplementedError

    def _clean_up_at_the_end(self, group: int | None) -> None:
        """Another process does it, so that it is done even if this one is killed."""
        command = ["/bin/sh", "-c", _CLEANER, "sh", str(group or ""), str(self.workspace)]
        cleaner = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=_NOWHERE, stderr=_NOWHERE, start_new_session=True
        )
        self._cleanup.callback(cleaner.communicate, b"\n")


class HostProcess(HostHandle):
    """A host in a process of its own. What the software prints goes to standard error."""

    def __init__(self, code: Code, interface: Interface) -> None:
        super().__init__(interface)
        (ours, theirs), self._is_abandoned = socket.socketpair(), False
        descriptors = [theirs.fileno(), *(each.descriptor for each in self.memories)]
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "mcdisp.external.host_main", *map(str, descriptors)],
            stdin=_NOWHERE,
            stdout=_STANDARD_ERROR,
            pass_fds=descriptors,
            env=_ONE_THREAD | os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,  # or Ctrl-C would look like a crash
        )
        theirs.close()
        self._connection = Connection(ours.detach())
        self._cleanup.callback(self._process.wait)
        self._cleanup.callback(self._connection.close)
        self._clean_up_at_the_end(self._process.pid)
        _processes.add(self)
        try:
            self._request((code, interface, self.workspace), f"{code.path.name} is still loading")
        except HostLostError as lost:
            raise InputError(f"{code.path.name}: as it was loaded, {lost.cause}") from None

    def call(self, method: str, *arguments: Any) -> Any:
        return self._request((method, arguments))

    def abandon(self) -> None:
        """End it now. A flight that is using it is cancelled."""
        self._is_abandoned = True
        self._process.kill()

    def _request(self, message: Any, if_slow: str = "") -> Any:
        watch, looks = _Watch(self.memories[0]), itertools.count(1)
        try:
            self._connection.send(message)
            while not self._connection.poll(self.interface.timeout / _LOOKS):
                if self._process.poll() is not None:  # its children keep the socket open
                    raise EOFError
                if watch.sees_hang():
                    self.close()
                    raise HostLostError(*activity(self.memories[0]), hang_in_words(self.interface))
                if if_slow and next(looks) == math.ceil(
                    _SLOW_LOADING * _LOOKS / self.interface.timeout
                ):
                    logging.getLogger(__name__).warning("note: %s; that has no time-out", if_slow)
            reply = self._connection.recv()
        except (EOFError, OSError):
            status = self._process.wait()
            self.close()
            if self._is_abandoned:
                raise CancelledError from None
            raise HostLostError(*activity(self.memories[0]), *_ending(status)) from None
        if isinstance(reply, InputError):
            raise reply
        return reply


_processes = weakref.WeakSet[HostProcess]()


def abandon_all() -> None:
    """For a command that is ending, which would otherwise wait for software that hangs."""
    for host in list(_processes):
        host.abandon()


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
        self._clean_up_at_the_end(None)
        path = code.placed(self.workspace)
        self._host = Host(code, path, interface, self.workspace, self.memories)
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
