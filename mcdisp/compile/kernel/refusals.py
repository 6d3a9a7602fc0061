"""Saying why the kernel compiler cannot serve, in terms of what the user wrote."""

import contextlib
import inspect
import itertools
import os
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax

from mcdisp.compile.kernel.graph import UnsupportedError

_JAX = f"{Path(jax.__file__).parent}{os.sep}"
# Where a function has several names, the first counts.
_NAMESPACES = (
    "numpy numpy.linalg numpy.fft random scipy.special scipy.linalg scipy.signal scipy.fft nn "
    "debug experimental lax lax.linalg"
)


class OperationError(UnsupportedError):
    """An operation has no rule. `call` is the user's call that it came from, if that is known."""

    def __init__(self, reason: str, call: str) -> None:
        super().__init__(reason, call)
        self.reason, self.call = reason, call

    def __str__(self) -> str:
        return f"the kernel compiler cannot take {self.call or 'an operation'} ({self.reason})"


@contextlib.contextmanager
def as_refusal() -> Iterator[None]:
    """Make any failure an UnsupportedError. The user's code is traced before, and not within."""
    try:
        yield
    except UnsupportedError:
        raise
    except Exception as error:
        cause = ": ".join([type(error).__name__, *str(error).strip()[:200].splitlines()[:1]])
        raise UnsupportedError(f"the kernel compiler failed ({cause})") from error


def located(error: UnsupportedError, equation: Any, has_body: bool) -> UnsupportedError:
    """An error that arose in an equation, or in the body of one that `has_body`."""
    if not isinstance(error, OperationError):
        return OperationError(str(error), _call(equation))
    # JAX keeps the traces of its own functions, so theirs may have the line of another call.
    if error.call and has_body and not _jitted(equation)[0].startswith(_JAX):
        return error
    return OperationError(error.reason, _call(equation) or error.call)


def _jitted(equation: Any) -> tuple[str, str]:
    """The file and the name of the function that a `jit` calls; else empty."""
    if equation.primitive.name != "jit":
        return "", ""
    return equation.params["jaxpr"].jaxpr.debug_info.func_filename or "", equation.params["name"]


def _call(equation: Any) -> str:
    """Such as "`jax.numpy.linalg.eig` at laws.py:17"."""
    traceback = equation.source_info.traceback
    frames = traceback.frames if traceback else []  # the innermost first
    if (caller := next((x for x in frames if _is_callers(x.file_name)), None)) is None:
        return ""
    inner = itertools.takewhile(lambda frame: frame is not caller, frames)
    called = [_jitted(equation), *((frame.file_name, frame.function_name) for frame in inner)]
    names = _public_names()
    name = next((f"`{names[key]}`" for key in reversed(called) if key in names), "an operation")
    return f"{name} at {Path(caller.file_name).name}:{caller.line_num}"


def _is_callers(file: str) -> bool:
    is_standard = file.startswith(sysconfig.get_path("stdlib")) and "-packages" not in file
    return not (is_standard or file.startswith((_JAX, "<frozen")))


def _public_names() -> dict[tuple[str, str], str]:
    """JAX's functions, by the file and the name of their code."""
    names = dict[tuple[str, str], str]()
    for module in [*(f"jax.{each}" for each in _NAMESPACES.split()), "jax"]:
        for name, value in vars(sys.modules.get(module, object)).items():
            if code := callable(value) and getattr(inspect.unwrap(value), "__code__", None):
                names.setdefault((code.co_filename, code.co_name), f"{module}.{name}")
    return names
