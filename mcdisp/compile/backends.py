"""The two ways to apply a function of one run to a tile: as one kernel, or as XLA's arrays."""

import dataclasses
import functools
import os
from collections.abc import Callable, Sequence
from typing import Any, Literal

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import jaxpr_as_fun

from mcdisp.compile.kernel import call
from mcdisp.compile.kernel.graph import UnsupportedError
from mcdisp.compile.lane_rules import Lanes, is_lanes
from mcdisp.compile.lanes import Program, unwrap
from mcdisp.compile.outline import is_outlining, on_tile
from mcdisp.compile.traces import pruned, uncollected
from mcdisp.compile.trees import Tree

Choice = Literal["auto", "xla", "kernel"]


def wants_kernels() -> bool:
    """False if the environment has MCDISP_FUSE=0."""
    return os.environ.get("MCDISP_FUSE") != "0"


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Backend:
    """How to compile, or how something was compiled. As an argument or a result, it is static."""

    name: Choice = "auto"  # which tries the kernel on a CPU, and otherwise takes XLA
    platform: str = "cpu"  # or "cuda", and so on
    reason: str = ""  # why "auto" could not take the kernel

    @classmethod
    def of(cls, name: Choice, device: Any) -> "Backend":
        """For a JAX device. MCDISP_FUSE=0 in the environment makes "auto" mean "xla"."""
        platform = device.platform
        if platform == "gpu" and "cuda" in device.client.platform_version.lower():
            platform = "cuda"
        if name == "auto" and (platform != "cpu" or not wants_kernels()):
            name = "xla"
        return cls(name, platform)

    @property
    def is_transient(self) -> bool:
        """A reason may name a line of the user's, or a failure that will not recur."""
        return bool(self.reason)

    @property
    def attributes(self) -> dict[str, str]:
        """What a result records of it."""
        return {"backend": self.name} | ({"backend_note": self.reason} if self.reason else {})

    @uncollected()
    def apply(
        self,
        function: Callable[..., Tree],
        arguments: Tree,
        width: int,
        runs: Any = None,
        threads: Any = 1,
    ) -> tuple[Tree, "Backend"]:
        """A function's results (..., width) on arguments that hold `Lanes`, and what made them.

        Only the first `runs` of them need be right. It works under `jit` and `grad`.
        A CPU's kernel shares the runs among `threads`, and heeds `kernel.outputs` in the results.
        Raises UnsupportedError if this is "kernel" and cannot serve.
        """
        program, used = Program(function, *arguments), []
        operands = jax.tree.leaves(arguments, is_leaf=is_lanes)
        if is_outlining():
            found = on_tile(program.jaxpr, operands, width, self.name)
            return jax.tree.unflatten(program.results, found), self

        @jax.custom_vjp
        def results(operands: list[Any], runs: Any) -> list[Any]:
            found, backend = self._apply(program, operands, width, runs, threads)
            used.append(backend)
            return found

        def forward(*primals: Any) -> tuple[list[Any], Tree]:
            operands, runs = jax.tree.map(lambda primal: primal.value, primals)
            moving = {k: None for k, x in enumerate(jax.tree.leaves(primals[0])) if x.perturbed}
            return results(operands, runs), (operands, runs, moving)

        pull = functools.partial(self._pull, program, width)
        results.defvjp(forward, pull, symbolic_zeros=True)
        found = results(operands, jnp.asarray(width if runs is None else runs, jnp.int32))
        return jax.tree.unflatten(program.results, found), used[0]

    def _apply(
        self, program: Program, operands: Sequence[Any], width: int, runs: Any, threads: Any
    ) -> tuple[list[Any], "Backend"]:
        reason = self.reason
        if self.name != "xla":
            try:
                found = call.apply(
                    program.jaxpr, operands, width, runs, self.platform, program.results, threads
                )
                return found, Backend("kernel", self.platform)
            except UnsupportedError as error:
                if self.name == "kernel":
                    raise
                reason = str(error)
        found = jax.tree.leaves(unwrap(program(*operands), width))
        return found, Backend("xla", self.platform, reason)

    def _pull(self, program: Program, width: int, saved: Tree, pushed: list[Any]) -> Tree:
        """One run is reversed first, and that is applied to the tile like any other function."""
        operands, runs, moving = saved
        wanted = [
            not isinstance(x, SymbolicZero) and jnp.issubdtype(x.dtype, jnp.floating)
            for x in pushed
        ]
        function = jaxpr_as_fun(pruned(program.jaxpr, wanted))

        def reverse(operands: list[Any], pushed: list[Any]) -> dict[int, Any]:
            def of_moving(moved: dict[int, Any]) -> list[Any]:
                return function(*(moved.get(k, x) for k, x in enumerate(operands)))

            return jax.vjp(of_moving, {k: operands[k] for k in moving})[1](pushed)[0]

        pushed = [Lanes(x) for x, keep in zip(pushed, wanted, strict=True) if keep]
        cotangents, _ = self.apply(reverse, (operands, pushed), width, runs)
        found: list[Any] = [None] * len(operands)
        for k, cotangent in cotangents.items():
            cotangent = jnp.where(jnp.arange(width) < runs, cotangent, 0)
            found[k] = Lanes(cotangent) if is_lanes(operands[k]) else cotangent.sum(axis=-1)
        return found, None
