"""A function of one run, applied to a tile through the fused path."""

import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.engine.fusion.emit import Emitter
from mcdisp.engine.fusion.graph import Node, Value, Whole, nodes_of
from mcdisp.engine.fusion.scalarise import MOST_WORK, Scalariser, is_small, scalar_work
from mcdisp.engine.lane_rules import Lanes, is_lanes, spread
from mcdisp.engine.lanes import carry_of, replay_equation, varying_results
from mcdisp.kernels.module import Module, Tree, static


class Cells(Module):
    """A small array as separate scalars, each (runs,) if it varies and () if not.

    A loop carries its state so, and nothing is packed or unpacked between one step and the next.
    """

    scalars: tuple[Array, ...]
    shape: tuple[int, ...] = static()


def _is_leaf(value: Any) -> bool:
    return isinstance(value, Cells | Lanes)


def fused(jaxpr: Any, arguments: Tree, like: Tree, width: int, apart: bool = True) -> Tree:
    """Apply a traced function of one run to arguments that hold `Lanes` and `Cells`.

    The result has the structure of `like`, and varies between runs where `like` holds `Lanes`.
    Its small arrays are `Cells`, if `apart`.
    """
    graph, carried = Scalariser(), list[Node]()

    def read(leaf: Any) -> Value:
        if isinstance(leaf, Cells):
            nodes = [graph.scalars(graph.argument(s, jnp.ndim(s) > 0)).item() for s in leaf.scalars]
            carried.extend(nodes)
            return np.array(nodes, object).reshape(leaf.shape)
        return graph.argument(leaf.array if is_lanes(leaf) else jnp.asarray(leaf), is_lanes(leaf))

    values = graph.replay(jaxpr, list(map(read, jax.tree.leaves(arguments, is_leaf=_is_leaf))))
    values = [
        graph.scalars(value) if is_small(aval) else value
        for value, aval in zip(values, jaxpr.out_avals, strict=True)
    ]
    emitter = Emitter(graph.arguments, width, _replay)
    wanted = [node for value in values for node in nodes_of(value)]
    if apart:
        emitter.copy_aside(carried, wanted)
    emitter.compute(wanted)

    forms, structure = jax.tree.flatten(like, is_leaf=is_lanes)
    cells = [
        (node, is_lanes(form))
        for value, form in zip(values, forms, strict=True)
        if apart and not isinstance(value, Whole)
        for node in value.flat
    ]
    claimed = iter(emitter.claim(cells))

    def write(value: Value, form: Any) -> Any:
        if apart and not isinstance(value, Whole):
            return Cells(tuple(itertools.islice(claimed, value.size)), value.shape)
        array = emitter.array(value)
        return Lanes(spread(array, width)) if is_lanes(form) else array

    return jax.tree.unflatten(structure, map(write, values, forms))


def _replay(equation: Any, operands: list[Any]) -> list[Any]:
    """`replay_equation`, but an inner loop over a small state is fused like the outer one."""
    flags = list(map(is_lanes, operands))
    if equation.primitive.name != "scan" or not any(flags):
        return replay_equation(equation, operands)
    body, carry = equation.params["jaxpr"], carry_of(equation)
    if not all(map(is_small, [*body.in_avals, *body.out_avals])) or scalar_work(body) > MOST_WORK:
        return replay_equation(equation, operands)
    width, count = operands[flags.index(True)].array.shape[-1], carry.stop - carry.start
    like = [Lanes(jnp.zeros(())) if varies else 0 for varies in varying_results(equation, flags)]
    start = [
        Lanes(spread(value, width)) if is_lanes(form) else jnp.asarray(value)
        for value, form in zip(operands[carry], like, strict=False)
    ]

    def step(carried: list[Any], rows: list[Any]) -> tuple[list[Any], list[Any]]:
        results = fused(body, (operands[: carry.start], carried, rows), like, width)
        return results[:count], put_together(results[count:])

    options = {key: equation.params[key] for key in ("length", "reverse")}
    final, stacked = jax.lax.scan(step, take_apart(start), operands[carry.stop :], **options)
    return [*put_together(final), *stacked]


def take_apart(leaves: list[Any]) -> list[Any]:
    """Small arrays as `Cells`, the form in which the fused path carries them."""

    def apart(leaf: Any) -> Any:
        array = leaf.array if is_lanes(leaf) else leaf
        shape = array.shape[: array.ndim - is_lanes(leaf)]
        if not is_small(jax.ShapeDtypeStruct(shape, array.dtype)):
            return leaf
        return Cells(tuple(jnp.unstack(array.reshape(-1, *array.shape[len(shape) :]))), shape)

    return list(map(apart, leaves))


def put_together(tree: Tree) -> Tree:
    """`Cells` as whole arrays again: `Lanes` where they vary."""

    def together(leaf: Any) -> Any:
        if not isinstance(leaf, Cells):
            return leaf
        array = jnp.stack(leaf.scalars).reshape(leaf.shape + leaf.scalars[0].shape)
        return Lanes(array) if leaf.scalars[0].ndim else array

    return jax.tree.map(together, tree, is_leaf=_is_leaf)
