"""Settings of the whole process that shorten a command. A library must not make them."""

import atexit
import contextlib
import gc
import os
import sys
import traceback
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any

_MANY_MODULES = 20
_is_ours = False


def take_over() -> None:
    """Call this only where the process runs one command and then ends."""
    global _is_ours
    _is_ours = True
    # An idle BLAS thread on each core spins before it sleeps: for 2^16 cycles, in place of 2^28.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
    _collect_less()


def _collect_less() -> None:
    """Importing and tracing make many objects and little garbage.

    What imports make lasts, so the collector is not shown it; nor anything at the exit.
    """
    modules = 0

    def skip_imports(phase: str, _: Any) -> None:
        nonlocal modules
        if phase == "start":
            if len(sys.modules) - modules >= _MANY_MODULES:
                gc.freeze()
            modules = len(sys.modules)

    gc.set_threshold(100_000, 50, 100)
    gc.callbacks.append(skip_imports)
    atexit.register(gc.freeze)


def is_traced() -> bool:
    """Whether a debugger such as gdb is attached. Only Linux tells."""
    with contextlib.suppress(OSError):
        return "\nTracerPid:\t0\n" not in Path("/proc/self/status").read_text()
    return False


def expect_plain_arrays() -> None:
    """Keep xarray from importing Dask and Pint, only to see that no array is one of theirs."""
    if _is_ours and PathFinder in sys.meta_path:
        sys.meta_path[sys.meta_path.index(PathFinder)] = _PlainArrayFinder


class _PlainArrayFinder(PathFinder):
    """To xarray, which takes both to be optional, they seem not to be installed."""

    @classmethod
    def find_spec(cls, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if fullname in ("dask", "pint"):
            scopes = (frame.f_globals for frame, _ in traceback.walk_stack(sys._getframe()))
            if any(scope.get("__name__", "").startswith("xarray.") for scope in scopes):
                return None
        return super().find_spec(fullname, path, target)
