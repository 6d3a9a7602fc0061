"""Derivatives by a large table that a loop reads a row at a time.

In reverse mode each look-up would add a whole table of zeros to the table's cotangent, so the cost
would grow with the square of the steps. Here the table's Jacobian by a few parameters is known
beforehand, and is looked up beside it.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.compile.traces import bind, body_of, carry_of, evaluate


@dataclasses.dataclass(frozen=True, eq=False)
class Table:
    """An array that depends on some parameters."""

    values: Array
    jacobian: Array  # (parameters, ...)
    parameters: Array

    def read(self, look_up: Any = lambda whole: whole) -> Array:
        """Some of its elements, which can be differentiated by the parameters."""
        jacobian = jax.vmap(look_up)(self.jacobian)
        return _with_jacobian(look_up(self.values), jacobian, self.parameters)


@jax.custom_jvp
def _with_jacobian(values: Array, jacobian: Array, parameters: Array) -> Array:
    return values


@_with_jacobian.defjvp
def _with_jacobian_jvp(primals: Sequence[Array], tangents: Sequence[Array]) -> tuple[Array, Array]:
    return primals[0], jnp.tensordot(tangents[2], primals[1], 1).astype(primals[0].dtype)


def replay(traced: Any, arguments: Sequence[Any]) -> list[Array]:
    """The results of a jaxpr, some of whose arguments are `Table`."""
    return _plain(evaluate(traced, arguments, _apply))


def _plain(values: Sequence[Any]) -> list[Array]:
    return [value.read() if isinstance(value, Table) else value for value in values]


def _apply(equation: Any, operands: list[Any]) -> Sequence[Any]:
    name, params = equation.primitive.name, equation.params
    if not any(isinstance(operand, Table) for operand in operands):
        return bind(equation, *operands)
    if name in ("dynamic_slice", "gather", "slice"):
        return [operands[0].read(lambda whole: bind(equation, whole, *operands[1:])[0])]
    if name == "jit":
        return evaluate(body_of(equation), operands, _apply)
    if name == "remat2":
        body = functools.partial(replay, body_of(equation), operands)
        return jax.checkpoint(body, prevent_cse=False)()
    if name == "cond":
        branches = [functools.partial(replay, each, operands[1:]) for each in params["branches"]]
        return jax.lax.switch(operands[0], branches)
    if name != "scan":
        return bind(equation, *_plain(operands))
    carry = carry_of(equation)

    def step(carried: list[Array], rows: list[Array]) -> tuple[list[Array], list[Array]]:
        results = replay(params["jaxpr"], [*operands[: carry.start], *carried, *rows])
        return results[: len(carried)], results[len(carried) :]

    start, rows = _plain(operands[carry]), _plain(operands[carry.stop :])
    carried, stacked = jax.lax.scan(step, start, rows, params["length"], params["reverse"])
    return [*carried, *stacked]
