"""Settings of the whole process that shorten a command. A library must not make them."""

import atexit
import gc
import os
import sys
import traceback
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


def expect_plain_arrays() -> None:
    """Keep xarray from importing Dask and Pint, only to see that no array is one of theirs.

    Dask then seems absent to all. Pint may yet be needed for a rare unit.
    """
    if _is_ours:
        sys.modules.setdefault("dask", None)  # type: ignore[arg-type]
        sys.meta_path.insert(0, _NoPintForXarray())


class _NoPintForXarray:
    """A finder, as `sys.meta_path` takes them."""

    def find_spec(self, name: str, *_: object) -> None:
        if name == "pint":
            callers = (frame.f_globals.get("__name__") for frame, _ in traceback.walk_stack(None))
            if "xarray.namedarray.pycompat" in callers:  # which takes it to be optional
                raise ModuleNotFoundError(name=name)
