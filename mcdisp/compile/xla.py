"""Compiling and caching. XLA's options are unstable: each is probed, and results need none."""

import functools
from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import jaxpr_as_fun

from mcdisp.compile.backends import wants_kernels
from mcdisp.compile.cache import use_disk_cache as use_disk_cache
from mcdisp.compile.kernel import call
from mcdisp.compile.kernel.graph import UnsupportedError
from mcdisp.compile.stored import Program
from mcdisp.compile.traces import trace, uncollected
from mcdisp.compile.trees import Tree

_CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    # Its reciprocal square root is a scalar instruction, which stops a loop from vectorising.
    "xla_cpu_enable_platform_dependent_math": False,
    # Tiles already fill the cores, and handing a 3 us loop to another thread costs more than it.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
}
# CUDA graphs then hold loops and branches too, which the host would otherwise wait to decide.
GPU_OPTIONS = {
    "xla_gpu_enable_command_buffer": (
        "FUSION,CUBLAS,CUBLASLT,CUSTOM_CALL,CONDITIONAL,WHILE,DYNAMIC_SLICE_FUSION"
    ),
    "xla_gpu_graph_min_graph_size": 1,
    # It turns slices in inner loops into copies that the host directs, which no graph can hold.
    "xla_disable_hlo_passes": "dynamic-slice-annotator",
}
_PLAIN_CODE = {"xla_cpu_use_fusion_emitters": False}
_QUICK_OPTIONS = _PLAIN_CODE | {"xla_backend_optimization_level": 0}


def _accepted(on_cpu: dict[str, Any], on_gpu: dict[str, Any] | None = None) -> dict[str, Any]:
    options = {"cpu": on_cpu, "gpu": on_gpu}.get(jax.default_backend()) or {}
    if _accepts(*options.items()):
        return options
    return dict(option for option in options.items() if _accepts(option))


@functools.cache
def _accepts(*options: tuple[str, Any]) -> bool:
    try:
        jax.jit(lambda: 0, compiler_options=dict(options)).lower().compile()
    except Exception:  # the type differs between versions
        return False
    return True


def _for_speed() -> dict[str, Any]:
    return _accepted(_CPU_OPTIONS, GPU_OPTIONS)


def _for_loops() -> dict[str, Any]:
    return _accepted(_PLAIN_CODE)


def _for_once() -> dict[str, Any]:
    return _accepted(_QUICK_OPTIONS)


def jit(function: Callable[..., Tree]) -> Program:
    """`jax.jit` with the best options for this back end. It must be the outermost `jit`."""
    return Program(function, _for_speed)


def jit_once(function: Callable[..., Tree]) -> Program:
    """`jit` for a large program that runs briefly: it compiles in about a quarter of the time."""
    return Program(function, _for_once)


def _by_kernel(is_brief: bool, function: Callable[..., Tree], *arguments: Tree) -> Tree:
    if jax.default_backend() != "cpu" or not wants_kernels():
        return function(*arguments)
    with uncollected():
        traced, form = trace(functools.partial(function, *arguments))
        try:
            return jax.tree.unflatten(form, call.apply_once(traced, (), is_brief))
        except UnsupportedError:
            return jax.tree.unflatten(form, jaxpr_as_fun(traced)())


def _as_brief_kernel(function: Callable[..., Tree]) -> Callable[..., Tree]:
    return functools.partial(_by_kernel, True, function)


def _as_kernel(function: Callable[..., Tree]) -> Callable[..., Tree]:
    return functools.partial(_by_kernel, False, function)


def quick_jit(
    *, loops: bool, static_argnums: int | tuple[int, ...] = ()
) -> Callable[[Any], Callable[..., Tree]]:
    """A decorator like `jit_once`, for work that all runs share. It probes nothing until called.

    On a CPU the kernel compiler takes it if it can, being several times quicker than XLA. A program
    that `loops` is still optimised. Within another trace it is the plain function.
    """
    options, lowering = (_for_loops, _as_kernel) if loops else (_for_once, _as_brief_kernel)

    def decorate(function: Callable[..., Tree]) -> Callable[..., Tree]:
        program = Program(function, options, static_argnums, lowering)

        @functools.wraps(function)
        def either(*arguments: Tree) -> Tree:
            leaves = [jax.device_put(0), *jax.tree.leaves(arguments)]
            is_traced = any(isinstance(leaf, jax.core.Tracer) for leaf in leaves)
            return (function if is_traced else program)(*arguments)

        return either

    return decorate
