"""`vmap` with the runs on the last axis.

`jax.vmap` moves the batch axis to the front at every broadcast, which leaves a CPU with inner
loops three or six long. Here a function of one run is traced once and its operations are replayed
with the runs last, so kernels are written with no thought of batches. Whatever no run-dependent
value reaches is computed once, and small matrix products are unrolled so that they fuse. An
operation without a rule in `lane_rules` goes through `jax.vmap`, which is slower but equal.
"""

import functools
import weakref
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Literal, jaxprs_in_params

from mcdisp.compile.lane_rules import Lanes, apply, is_lanes, spread
from mcdisp.compile.traces import body_of, carry_of, evaluate, parts_of, pruned, trace
from mcdisp.compile.trees import Tree

_CHEAP_BRANCH = 40  # equations, below which computing a branch costs less than asking who needs it
_REACHED = weakref.WeakKeyDictionary[Any, dict[tuple[bool, ...], list[bool]]]()


class Program:
    """A function of one run, traced, that can be applied to arguments holding `Lanes`."""

    def __init__(self, function: Callable[..., Tree], *arguments: Tree) -> None:
        def one_run(leaf: Any) -> Any:
            if not is_lanes(leaf):
                return leaf
            return jax.ShapeDtypeStruct(leaf.array.shape[:-1], leaf.array.dtype)

        examples = jax.tree.map(one_run, arguments, is_leaf=is_lanes)
        self.jaxpr, self.results = trace(function, *examples)

    def __call__(self, *arguments: Tree) -> Tree:
        """The results: `Lanes` where they depend on the run, plain arrays elsewhere."""
        leaves = jax.tree.leaves(arguments, is_leaf=is_lanes)
        return jax.tree.unflatten(self.results, _replay(self.jaxpr, leaves))

    def some(self, wanted: Sequence[bool], *arguments: Tree) -> list[Any]:
        """Only the wanted leaves of the results, at the cost of those alone."""
        return _replay(pruned(self.jaxpr, wanted), jax.tree.leaves(arguments, is_leaf=is_lanes))

    def varying_outputs(self, varying_inputs: Sequence[bool]) -> list[bool]:
        """Which result leaves depend on the run, given which argument leaves do."""
        return _reach(self.jaxpr, varying_inputs)


def lanewise(function: Callable[..., Tree], *arguments: Tree) -> Tree:
    """Apply a function of one run to arguments holding `Lanes`."""
    return Program(function, *arguments)(*arguments)


def unwrap(tree: Tree, width: int) -> Tree:
    """Plain arrays, each with the runs on its last axis."""
    return jax.tree.map(lambda leaf: spread(leaf, width), tree, is_leaf=is_lanes)


def _conform(leaves: Sequence[Any], varying: Sequence[bool], width: int) -> list[Any]:
    pairs = zip(leaves, varying, strict=True)
    return [Lanes(spread(leaf, width)) if wanted else jnp.asarray(leaf) for leaf, wanted in pairs]


def _inlined(equation: Any) -> Any:
    """The body of a call that has no rules of its own for derivatives or batches; else None."""
    return None if equation.primitive.name.startswith("custom_") else body_of(equation)


def _replay(traced: Any, arguments: Sequence[Any]) -> list[Any]:
    return evaluate(traced, arguments, apply_equation)


def apply_equation(equation: Any, operands: Sequence[Any]) -> list[Any]:
    """The results of one traced operation, which may be a call, a branch or a loop."""
    if (inner := _inlined(equation)) is not None:
        return _replay(inner, operands)
    if equation.primitive.name == "cond":
        switch = _switch_each if is_lanes(operands[0]) else _switch
        return switch(operands[0], equation.params["branches"], operands[1:])
    if equation.primitive.name == "scan" and any(map(is_lanes, operands)):
        return _scan(equation, operands)
    return apply(equation, operands)


def _varying_results(equation: Any, varying_operands: Sequence[bool]) -> list[bool]:
    """Which results of `apply_equation` are `Lanes`, given which operands are."""
    if not any(varying_operands):
        return [False] * len(equation.outvars)
    if (inner := _inlined(equation)) is not None:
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


def _switch_each(index: Lanes, branches: Sequence[Any], operands: Sequence[Any]) -> list[Any]:
    """Each run has its own branch. A costly one is computed only if some run needs it."""
    (width,) = index.array.shape

    def take(branch: Any, chosen: Any, others: list[Any]) -> list[Any]:
        pairs = zip(unwrap(_replay(branch, operands), width), others, strict=True)
        return [jnp.where(chosen, own, other) for own, other in pairs]

    results = [jnp.zeros((*form.shape, width), form.dtype) for form in branches[0].out_avals]
    for k, branch in enumerate(branches):
        chosen = jnp.clip(index.array, 0, len(branches) - 1) == k
        taken = functools.partial(take, branch, chosen)
        is_cheap = _length(branch.jaxpr) < _CHEAP_BRANCH
        results = taken(results) if is_cheap else jax.lax.cond(chosen.any(), taken, list, results)
    return list(map(Lanes, results))


def _length(jaxpr: Any) -> int:
    """How many equations it has; a loop counts as many."""
    return sum(
        (_CHEAP_BRANCH if equation.primitive.name in ("scan", "while") else 1)
        + sum(map(_length, jaxprs_in_params(equation.params)))
        for equation in jaxpr.eqns
    )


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


def _reach_scan(scan: Any, varying_inputs: Sequence[bool]) -> list[bool]:
    carry, inputs = carry_of(scan), list(varying_inputs)
    while True:
        outputs = _reach(scan.params["jaxpr"], inputs)
        grown = [a or b for a, b in zip(inputs[carry], outputs, strict=False)]
        if grown == inputs[carry]:
            return grown + outputs[len(grown) :]
        inputs[carry] = grown


def _reach(traced: Any, varying_inputs: Sequence[bool]) -> list[bool]:
    jaxpr, key = parts_of(traced)[0], tuple(varying_inputs)
    if key in (known := _REACHED.setdefault(jaxpr, {})):  # nested loops ask again and again
        return known[key]
    varying = {var for var, flag in zip(jaxpr.invars, varying_inputs, strict=True) if flag}

    def flags(atoms: Sequence[Any]) -> list[bool]:
        return [not isinstance(atom, Literal) and atom in varying for atom in atoms]

    for equation in jaxpr.eqns:
        outputs = _varying_results(equation, flags(equation.invars))
        varying.update(var for var, flag in zip(equation.outvars, outputs, strict=True) if flag)
    return known.setdefault(key, flags(jaxpr.outvars))


def _reach_any(branches: Sequence[Any], varying_inputs: Sequence[bool]) -> list[bool]:
    reached = (_reach(branch, varying_inputs) for branch in branches)
    return [any(flags) for flags in zip(*reached, strict=True)]
