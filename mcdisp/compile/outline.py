"""The outline of a program: its trace, with each function of one run left uncompiled.

It takes a fraction of the time of the whole trace, and decides all that the program computes.
"""

import contextvars
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive

from mcdisp.compile.lane_rules import is_lanes
from mcdisp.compile.traces import trace
from mcdisp.compile.trees import Tree

_outlining = contextvars.ContextVar("outlining", default=False)

_on_tile = Primitive("on_tile")
_on_tile.multiple_results = True
_on_tile.def_abstract_eval(
    lambda *_, jaxpr, width, how: [
        jax.core.ShapedArray((*form.shape, width), form.dtype) for form in jaxpr.out_avals
    ]
)


def outline(function: Callable[..., Tree], *arguments: Tree) -> tuple[Any, Any]:
    """A function's outline, as a closed jaxpr, and the structure of its results."""
    token = _outlining.set(True)
    try:
        return trace(functools.partial(function), *arguments)  # a new object, so traced anew
    finally:
        _outlining.reset(token)


def is_outlining() -> bool:
    """Whether the present trace is an outline. No cache of traces may then be read or filled."""
    return _outlining.get()


def on_tile(traced: Any, operands: Sequence[Any], width: int, how: str) -> list[Any]:
    """In an outline, a jaxpr's results (..., width) on operands that may be `Lanes`."""
    arrays = (jnp.asarray(each.array if is_lanes(each) else each) for each in operands)
    return _on_tile.bind(*arrays, jaxpr=traced, width=width, how=how)
