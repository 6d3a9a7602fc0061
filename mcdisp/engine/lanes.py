"""`vmap` with the runs on the last axis.

`jax.vmap` moves the batch axis to the front at every broadcast, which leaves a CPU with inner
loops three or six long. Here a function of one run is traced once and its operations are replayed
with the runs last, so kernels are written with no thought of batches. Whatever no run-dependent
value reaches is computed once, and small matrix products are unrolled so that they fuse. An
operation without a rule in `lane_rules` goes through `jax.vmap`, which is slower but equal.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Literal

from mcdisp.engine.lane_rules import Lanes, apply, inner_jaxpr, is_lanes, spread
from mcdisp.kernels.module import Tree


class Program:
    """A function of one run, traced, that can be applied to arguments holding `Lanes`."""

    def __init__(self, function: Callable[..., Tree], *arguments: Tree) -> None:
        def one_run(leaf: Any) -> Any:
            if not is_lanes(leaf):
                return leaf
            return jax.ShapeDtypeStruct(leaf.array.shape[:-1], leaf.array.dtype)

        examples = jax.tree.map(one_run, arguments, is_leaf=is_lanes)
        self.jaxpr, outputs = jax.make_jaxpr(function, return_shape=True)(*examples)
        self._outputs = jax.tree.structure(outputs)

    def __call__(self, *arguments: Tree) -> Tree:
        """The results: `Lanes` where they depend on the run, plain arrays elsewhere."""
        leaves = jax.tree.leaves(arguments, is_leaf=is_lanes)
        return jax.tree.unflatten(self._outputs, _replay(self.jaxpr, leaves))

    def varying_outputs(self, varying_inputs: Sequence[bool]) -> list[bool]:
        """Which result leaves depend on the run, given which argument leaves do."""
        return _reach(self.jaxpr, varying_inputs)


def lanewise(function: Callable[..., Tree], *arguments: Tree) -> Tree:
    """Apply a function of one run to arguments holding `Lanes`."""
    return Program(function, *arguments)(*arguments)


def lanewise_step(
    step: Callable[..., Tree], width: int, state: Tree, *others: Tree
) -> tuple[Tree, Callable[..., Tree], Program]:
    """Prepare `step(state, *others) -> state` to be the body of a loop.

    Returns the state, with every leaf spread that some later step would make run-dependent; a
    step that keeps that form; and its trace.
    """
    program = Program(step, state, *others)
    leaves, form = jax.tree.flatten(state, is_leaf=is_lanes)
    varying = [is_lanes(leaf) for leaf in leaves]
    fixed = [is_lanes(leaf) for leaf in jax.tree.leaves(others, is_leaf=is_lanes)]
    while True:
        reached = program.varying_outputs(varying + fixed)
        if varying == (grown := [a or b for a, b in zip(varying, reached, strict=True)]):
            break
        varying = grown

    def conform(state: Tree) -> Tree:
        return jax.tree.unflatten(
            form, _conform(jax.tree.leaves(state, is_leaf=is_lanes), varying, width)
        )

    return conform(state), lambda *arguments: conform(program(*arguments)), program


def unwrap(tree: Tree, width: int) -> Tree:
    """Plain arrays, each with the runs on its last axis."""
    return jax.tree.map(lambda leaf: spread(leaf, width), tree, is_leaf=is_lanes)


def _conform(leaves: Sequence[Any], varying: Sequence[bool], width: int) -> list[Any]:
    pairs = zip(leaves, varying, strict=True)
    return [Lanes(spread(leaf, width)) if wanted else jnp.asarray(leaf) for leaf, wanted in pairs]


def _replay(closed: Any, arguments: Sequence[Any]) -> list[Any]:
    jaxpr = closed.jaxpr
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *arguments], strict=True))

    def read(atom: Any) -> Any:
        return atom.val if isinstance(atom, Literal) else values[atom]

    for equation in jaxpr.eqns:
        results = replay_equation(equation, [read(atom) for atom in equation.invars])
        values.update(zip(equation.outvars, results, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def replay_equation(equation: Any, operands: Sequence[Any]) -> list[Any]:
    """The results of one traced equation, on operands that may be `Lanes`."""
    if (inner := inner_jaxpr(equation)) is not None:
        return _replay(inner, operands)
    if equation.primitive.name == "cond" and not is_lanes(operands[0]):
        return _switch(operands[0], equation.params["branches"], operands[1:])
    if equation.primitive.name == "scan" and any(map(is_lanes, operands)):
        return _scan(equation, operands)
    return apply(equation, operands)


def varying_results(equation: Any, varying_operands: Sequence[bool]) -> list[bool]:
    """Which results of `replay_equation` are `Lanes`, given which operands are."""
    if not any(varying_operands):
        return [False] * len(equation.outvars)
    if (inner := inner_jaxpr(equation)) is not None:
        return _reach(inner, varying_operands)
    if equation.primitive.name == "cond" and not varying_operands[0]:
        return _reach_any(equation.params["branches"], varying_operands[1:])
    if equation.primitive.name == "scan":
        return _reach_scan(equation, varying_operands)
    return [True] * len(equation.outvars)


def _switch(index: Any, branches: Sequence[Any], operands: Sequence[Any]) -> list[Any]:
    """A branch that all runs take together stays a branch."""
    width = next((operand.array.shape[-1] for operand in operands if is_lanes(operand)), 0)
    varying = _reach_any(branches, [is_lanes(operand) for operand in operands])

    def replay(branch: Any) -> Callable[[], list[Any]]:
        return lambda: _conform(_replay(branch, operands), varying, width)

    return jax.lax.switch(index, [replay(branch) for branch in branches])


def _scan(equation: Any, operands: Sequence[Any]) -> list[Any]:
    """An inner loop keeps the runs last too, and carries once what they share."""
    width = next(operand.array.shape[-1] for operand in operands if is_lanes(operand))
    varying = _reach_scan(equation, [is_lanes(operand) for operand in operands])
    carry, options = carry_of(equation), equation.params
    count = carry.stop - carry.start

    def body(carried: list[Any], rows: list[Any]) -> tuple[list[Any], list[Any]]:
        results = _replay(options["jaxpr"], [*operands[: carry.start], *carried, *rows])
        results = _conform(results, varying, width)
        return results[:count], results[count:]

    carried, stacked = jax.lax.scan(
        body,
        _conform(operands[carry], varying[:count], width),
        list(operands[carry.stop :]),
        **{key: options[key] for key in ("length", "reverse", "unroll")},
    )
    return [*carried, *stacked]


def carry_of(scan: Any) -> slice:
    """Which operands a scan carries. JAX versions record that differently, so ranks tell it."""

    def unstacked(outer: Sequence[Any], inner: Sequence[Any]) -> int:
        return sum(a.aval.ndim == b.aval.ndim for a, b in zip(outer, inner, strict=True))

    body = scan.params["jaxpr"].jaxpr
    end = unstacked(scan.invars, body.invars)
    return slice(end - unstacked(scan.outvars, body.outvars), end)


def _reach_scan(scan: Any, varying_inputs: Sequence[bool]) -> list[bool]:
    carry, inputs = carry_of(scan), list(varying_inputs)
    while True:
        outputs = _reach(scan.params["jaxpr"], inputs)
        grown = [a or b for a, b in zip(inputs[carry], outputs, strict=False)]
        if grown == inputs[carry]:
            return grown + outputs[len(grown) :]
        inputs[carry] = grown


def _reach(closed: Any, varying_inputs: Sequence[bool]) -> list[bool]:
    jaxpr = closed.jaxpr
    varying = {var for var, flag in zip(jaxpr.invars, varying_inputs, strict=True) if flag}

    def flags(atoms: Sequence[Any]) -> list[bool]:
        return [not isinstance(atom, Literal) and atom in varying for atom in atoms]

    for equation in jaxpr.eqns:
        outputs = varying_results(equation, flags(equation.invars))
        varying.update(var for var, flag in zip(equation.outvars, outputs, strict=True) if flag)
    return flags(jaxpr.outvars)


def _reach_any(branches: Sequence[Any], varying_inputs: Sequence[bool]) -> list[bool]:
    reached = (_reach(branch, varying_inputs) for branch in branches)
    return [any(flags) for flags in zip(*reached, strict=True)]
