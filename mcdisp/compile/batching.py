"""Functions of one run that a caller's own `vmap` turns into a kernel."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero

from mcdisp.compile.backends import Backend
from mcdisp.compile.lane_rules import Lanes
from mcdisp.compile.trees import Tree


def per_run(function: Callable[..., Tree], backend: Backend) -> Callable[..., Tree]:
    """The same function, which the back end maps over runs under `vmap`, in reverse mode too."""

    def call(*arguments: Tree) -> Tree:
        leaves, form = jax.tree.flatten(arguments)
        results = []

        @jax.jit  # so that it is traced once
        def flat(leaves: list[Any]) -> list[Any]:
            found, shape = jax.tree.flatten(function(*jax.tree.unflatten(form, leaves)))
            results.append(shape)
            return found

        mapped = jax.custom_vjp(_mapped(flat, backend))

        def forward(primals: list[Any]) -> tuple[list[Any], Tree]:
            values = [primal.value for primal in primals]
            return mapped(values), (values, {k: None for k, x in enumerate(primals) if x.perturbed})

        mapped.defvjp(forward, functools.partial(_pull, flat, backend), symbolic_zeros=True)
        found = mapped(leaves)
        return jax.tree.unflatten(results[0], found)

    return call


def _mapped(function: Callable[..., Tree], backend: Backend) -> Callable[..., Tree]:
    mapped = custom_vmap(function)

    @mapped.def_vmap
    def over_runs(width: int, are_batched: list[Tree], *arguments: Tree) -> tuple[Tree, Tree]:
        def runs_last(leaf: Any, is_batched: bool) -> Any:
            return Lanes(jnp.moveaxis(leaf, 0, -1)) if is_batched else leaf

        given = jax.tree.map(runs_last, list(arguments), list(are_batched))
        found = jax.tree.map(
            lambda x: jnp.moveaxis(x, -1, 0), backend.apply(function, given, width)[0]
        )
        return found, jax.tree.map(lambda _: True, found)

    return lambda *arguments: mapped(*arguments)


def _pull(function: Callable[..., Tree], backend: Backend, saved: Tree, pushed: list[Any]) -> Tree:
    leaves, moving = saved
    weights = {
        k: x
        for k, x in enumerate(pushed)
        if not isinstance(x, SymbolicZero) and jnp.issubdtype(x.dtype, jnp.floating)
    }

    def reverse(leaves: list[Any], weights: dict[int, Any]) -> dict[int, Any]:
        def of_moving(moved: dict[int, Any]) -> dict[int, Any]:
            found = function([moved.get(k, x) for k, x in enumerate(leaves)])
            return {k: found[k] for k in weights}

        floats = {k: leaves[k] for k in moving if jnp.issubdtype(leaves[k].dtype, jnp.floating)}
        gradients = jax.vjp(of_moving, floats)[1](weights)[0]
        # A run that has failed may have no finite derivative, and must not spoil the others' sum.
        counts = jnp.array([(x != 0).any() for x in weights.values()], bool).any()
        return jax.tree.map(lambda x: jnp.where(counts, x, 0.0), gradients)

    gradients = _mapped(reverse, backend)(leaves, weights)
    return ([gradients.get(k) for k in range(len(leaves))],)
