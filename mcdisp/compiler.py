"""Compiling and caching. XLA's options are unstable: each is probed, and results need none."""

import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax

from mcdisp.kernels.module import Tree

_CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    # Its reciprocal square root is a scalar instruction, which stops a loop from vectorising.
    "xla_cpu_enable_platform_dependent_math": False,
    # Tiles already fill the cores, and handing a 3 us loop to another thread costs more than it.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
}
_PLAIN_CODE = {"xla_cpu_use_fusion_emitters": False}
_QUICK_OPTIONS = _PLAIN_CODE | {"xla_backend_optimization_level": 0}


def _accepted(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if _accepts(name, value)}


@functools.cache
def _accepts(name: str, value: Any) -> bool:
    if jax.default_backend() != "cpu":
        return False
    try:
        jax.jit(lambda: 0, compiler_options={name: value}).lower().compile()
    except Exception:  # the type differs between versions
        return False
    return True


def jit(function: Callable[..., Tree], **options: Any) -> Any:
    """`jax.jit` with the best options for this back end. It must be the outermost `jit`."""
    return jax.jit(function, compiler_options=_accepted(_CPU_OPTIONS), **options)


def jit_once(function: Callable[..., Tree], **options: Any) -> Callable[..., Tree]:
    """`jit` for a large program that runs briefly: it compiles in about a quarter of the time."""
    return jax.jit(function, compiler_options=_accepted(_QUICK_OPTIONS), **options)


def quick_jit(*, loops: bool, **options: Any) -> Callable[[Any], Callable[..., Tree]]:
    """`jit_once` as a decorator, which probes nothing until the first call.

    A program that `loops` is still optimised.
    """

    def decorate(function: Callable[..., Tree]) -> Callable[..., Tree]:
        @functools.cache
        def program() -> Callable[..., Tree]:
            wanted = _PLAIN_CODE if loops else _QUICK_OPTIONS
            return jax.jit(function, compiler_options=_accepted(wanted), **options)

        return functools.wraps(function)(lambda *arguments: program()(*arguments))

    return decorate


@functools.cache
def use_disk_cache() -> None:
    """Keep compiled programs between processes, unless the user has configured that already."""
    config = jax.config.values
    if config["jax_compilation_cache_dir"] or not config["jax_enable_compilation_cache"]:
        return
    try:
        home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        folder = home / "mcdisp"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # it holds executable code
    except (OSError, RuntimeError):
        return
    from jax.experimental.compilation_cache import compilation_cache

    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    compilation_cache.set_cache_dir(str(folder))
    compilation_cache.reset_cache()  # it latches off at the first compilation without a folder
