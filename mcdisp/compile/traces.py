"""Reading JAX's traces, whose form differs a little between versions."""

import contextlib
import functools
import gc
import inspect
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
from jax.interpreters.partial_eval import dce_jaxpr

from mcdisp.compile.identity import holds_users_code
from mcdisp.compile.recent import Recent
from mcdisp.compile.trees import Tree

_stand_ins = Recent(8)
_BODIES = {
    "jit": "jaxpr",
    "remat2": "jaxpr",
    "closed_call": "call_jaxpr",
    "eval_jaxpr": "call_jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "custom_vjp_call": "call_jaxpr",
    "custom_vmap_call": "call",
}


@contextlib.contextmanager
def uncollected() -> Iterator[None]:
    """Pause Python's collector, which would search a growing program again and again in vain."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def parts_of(traced: Any) -> tuple[Any, Sequence[Any]]:
    """A jaxpr, open or closed, as its equations and its constants."""
    return getattr(traced, "jaxpr", traced), getattr(traced, "consts", ())


def body_of(equation: Any) -> Any:
    """The jaxpr of an equation that only calls one; None for any other."""
    key = _BODIES.get(equation.primitive.name)
    return None if key is None else equation.params[key]


def bind(equation: Any, *operands: Any) -> list[Any]:
    """The results of an equation on other operands."""
    primitive = equation.primitive
    results = primitive.bind(*operands, **primitive.get_bind_params(equation.params))
    return list(results) if primitive.multiple_results else [results]


def evaluate(traced: Any, arguments: Sequence[Any], apply: Callable[..., Any]) -> list[Any]:
    """The results of a jaxpr, if those of each equation are `apply(equation, operands)`."""
    jaxpr, constants = parts_of(traced)
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *arguments], strict=True))

    def read(atom: Any) -> Any:
        return atom.val if hasattr(atom, "val") else values[atom]

    for equation in jaxpr.eqns:
        results = apply(equation, [read(atom) for atom in equation.invars])
        values.update(zip(equation.outvars, results, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def carry_of(scan: Any) -> slice:
    """Which operands a scan carries. JAX versions record that differently, so ranks tell it."""

    def unstacked(outer: Sequence[Any], inner: Sequence[Any]) -> int:
        return sum(a.aval.ndim == b.aval.ndim for a, b in zip(outer, inner, strict=True))

    body = scan.params["jaxpr"].jaxpr
    end = unstacked(scan.invars, body.invars)
    return slice(end - unstacked(scan.outvars, body.outvars), end)


def pruned(traced: Any, wanted: Sequence[bool] | bool = True) -> Any:
    """A closed jaxpr with only the wanted results, less all that they do not need, in loops too."""
    jaxpr, _ = dce_jaxpr(traced.jaxpr, wanted, instantiate=True)
    return jaxpr if type(jaxpr) is type(traced) else type(traced)(jaxpr, traced.consts)


def stand_in(kept: Recent, key: tuple[Any, ...], arguments: Tree, new: Any) -> Any:
    """A new function, or the one that was kept for like arguments, whose trace JAX still has.

    JAX keeps a trace for as long as its function lives, so this bounds them. That of a user's code
    is never used again: it holds the user's arrays, which may have been changed in place.
    """
    leaves, form = jax.tree.flatten(arguments)
    if holds_users_code(form):
        return new
    key = (*key, form, tuple(getattr(leaf, "shape", ()) for leaf in leaves))
    kept.keep(key, found := kept.find(key) or new)
    return found


def trace(function: Callable[..., Tree], *examples: Tree) -> tuple[Any, Any]:
    """A function's closed jaxpr, and the structure of its results."""
    if inspect.isfunction(function) and "<locals>" not in function.__qualname__:
        function = stand_in(_stand_ins, (function,), examples, functools.partial(function))
    traced, results = jax.make_jaxpr(function, return_shape=True)(*examples)
    return traced, jax.tree.structure(results)
