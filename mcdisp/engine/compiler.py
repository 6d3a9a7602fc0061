"""All that depends on XLA's unstable interfaces. Each is probed, and results do not need it."""

import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax

from mcdisp.kernels.module import Tree

_CPU_OPTIONS = {"xla_cpu_prefer_vector_width": 512}


@functools.cache
def _options() -> dict[str, Any]:
    if jax.default_backend() != "cpu":
        return {}
    try:
        jax.jit(lambda: 0, compiler_options=_CPU_OPTIONS).lower().compile()
    except Exception:  # the type differs between versions
        return {}
    return _CPU_OPTIONS


def jit(function: Callable[..., Tree], **options: Any) -> Callable[..., Tree]:
    """`jax.jit` with the best options for this back end. It must be the outermost `jit`."""
    return jax.jit(function, compiler_options=_options(), **options)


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
