"""Compiling programs that run for a moment, so that compiling is nearly all of their cost."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import jax

from mcdisp.kernels.module import Tree

# XLA's options are not a stable interface. Each is probed, and results do not need it.
_PLAIN_CODE = ("xla_cpu_use_fusion_emitters", False)
_NO_OPTIMISING = ("xla_backend_optimization_level", 0)


@functools.cache
def _accepted(option: tuple[str, Any]) -> bool:
    with contextlib.suppress(Exception):  # the type differs between versions
        jax.jit(lambda: 0, compiler_options=dict([option])).lower().compile()
        return jax.default_backend() == "cpu"
    return False


def quick_jit(*, loops: bool, **keys: Any) -> Callable[[Callable[..., Tree]], Callable[..., Tree]]:
    """`jax.jit`, for use outside any trace. A program that `loops` is still worth optimising."""
    wanted = [_PLAIN_CODE] if loops else [_PLAIN_CODE, _NO_OPTIMISING]

    def decorate(function: Callable[..., Tree]) -> Callable[..., Tree]:
        @functools.cache
        def program() -> Callable[..., Tree]:
            return jax.jit(function, compiler_options=dict(filter(_accepted, wanted)), **keys)

        return functools.wraps(function)(lambda *arguments: program()(*arguments))

    return decorate
