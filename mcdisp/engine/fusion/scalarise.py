"""From a traced function of one run to a graph of scalars."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal, primitives

from mcdisp.engine.fusion.graph import (
    Element,
    Graph,
    Node,
    Opaque,
    Operation,
    Switch,
    Value,
    Whole,
    nodes_of,
)
from mcdisp.engine.lane_rules import ELEMENTWISE, inner_jaxpr
from mcdisp.engine.lanes import varying_results

LARGEST = 200  # elements; a larger array is left whole
MOST_WORK = 40_000  # scalar operations in a step; more take longer to compile than they save
_CHEAP_BRANCHES = 120  # operations per run, below which computing every branch beats a jump

_REDUCERS = {
    "reduce_sum": primitives.add_p,
    "reduce_prod": primitives.mul_p,
    "reduce_max": primitives.max_p,
    "reduce_min": primitives.min_p,
    "reduce_and": primitives.and_p,
    "reduce_or": primitives.or_p,
}


def is_small(aval: Any) -> bool:
    """Whether an array is taken apart."""
    return 0 < math.prod(aval.shape) <= LARGEST and isinstance(aval.dtype, np.dtype)


def scalar_work(closed: Any) -> int:
    """An upper bound on the scalar operations that a traced function is taken apart into."""
    work = 0
    for equation in closed.jaxpr.eqns:
        name, result = (
            equation.primitive.name,
            equation.outvars[0].aval if equation.outvars else None,
        )
        if (inner := _inlined(equation)) is not None:
            work += scalar_work(inner)
        elif name == "cond":
            work += sum(map(scalar_work, equation.params["branches"]))
        elif result is not None and is_small(result):
            summed = equation.params["dimension_numbers"][0][0] if name == "dot_general" else ()
            terms = math.prod(2 * equation.invars[0].aval.shape[axis] for axis in summed)
            work += math.prod(result.shape) * terms * (name in ELEMENTWISE or bool(summed))
    return work


def _inlined(equation: Any) -> Any:
    custom = equation.primitive.name == "custom_jvp_call"
    return equation.params["call_jaxpr"] if custom else inner_jaxpr(equation)


class Scalariser(Graph):
    """Replays traced equations on arrays of nodes."""

    def __init__(self) -> None:
        super().__init__()
        self.arguments: dict[Node, Any] = {}  # the arrays behind the nodes that have no inputs

    def argument(self, array: Any, varying: bool) -> Value:
        """An array from outside, with the runs last if it varies."""
        if not varying and not isinstance(array, jax.Array) and is_small(np.asarray(array)):
            return self._constants(array, np.asarray(array).dtype)
        shape = np.shape(array)[:-1] if varying else np.shape(array)
        node = self.add(Whole(varying=varying, dtype=array.dtype, shape=shape))
        self.arguments[node] = array
        return node

    def replay(self, closed: Any, arguments: Sequence[Value]) -> list[Value]:
        """The results of a closed jaxpr."""
        jaxpr, constants = closed.jaxpr, [self.argument(array, False) for array in closed.consts]
        values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *arguments], strict=True))

        def read(atom: Any) -> Value:
            if isinstance(atom, Literal):
                return self.argument(np.asarray(atom.val, atom.aval.dtype), False)  # type: ignore[attr-defined]
            return values[atom]

        for equation in jaxpr.eqns:
            results = self._equation(equation, [read(atom) for atom in equation.invars])
            values.update(zip(equation.outvars, results, strict=True))
        return [read(atom) for atom in jaxpr.outvars]

    def _constants(self, array: Any, dtype: Any) -> np.ndarray:
        return _each(lambda value: self.constant(value, dtype), np.asarray(array))

    def _equation(self, equation: Any, operands: list[Value]) -> Sequence[Value]:
        name, params = equation.primitive.name, equation.params
        if (inner := _inlined(equation)) is not None:
            return self.replay(inner, operands)
        if name == "cond" and all(is_small(var.aval) for var in equation.outvars):
            return self._branch(self.scalars(operands[0]).item(), params["branches"], operands[1:])
        if all(is_small(atom.aval) for atom in (*equation.invars, *equation.outvars)):
            results = self._small(equation, [self.scalars(operand) for operand in operands])
            if results is not None:
                return [np.asarray(result, object) for result in results]
        whole = tuple(map(_rejoin, operands))
        inputs = tuple(node for value in whole for node in nodes_of(value))
        flags = [any(node.varying for node in nodes_of(value)) for value in whole]
        node = self.add(
            Opaque(varying=any(flags), inputs=inputs, equation=equation, operands=whole)
        )
        varying = varying_results(equation, flags)
        return [
            self._result(node, place, var.aval.shape, var.aval.dtype, varying[place])
            for place, var in enumerate(equation.outvars)
        ]

    def _result(self, of: Node, place: int, shape: Any, dtype: Any, varying: bool) -> Whole:
        return self.add(Whole(varying=varying, dtype=dtype, inputs=(of,), shape=shape, place=place))

    def _small(self, equation: Any, operands: list[np.ndarray]) -> Sequence[Any] | None:
        primitive, params, result = equation.primitive, equation.params, equation.outvars[0].aval
        name, dtype = primitive.name, result.dtype

        def combine(how: Any, *inputs: Node) -> Node:
            return self.operate(
                how, inputs, dtype, {"out_dtype": None} if how.name == "mul" else {}
            )

        if name in ELEMENTWISE or (
            name == "bitcast_convert_type" and operands[0].shape == result.shape
        ):
            return [
                _each(lambda *inputs: self.operate(primitive, inputs, dtype, params), *operands)
            ]
        if name in _REDUCERS:
            terms = np.moveaxis(operands[0], params["axes"], range(len(params["axes"])))
            return [
                _fold(
                    functools.partial(combine, _REDUCERS[name]), lambda t: t, [terms], result.shape
                )
            ]
        if name == "dot_general" and all(atom.aval.dtype == dtype for atom in equation.invars):
            left, right = _align(operands, *params["dimension_numbers"])
            add, mul = (functools.partial(combine, p) for p in (primitives.add_p, primitives.mul_p))
            pairs = np.broadcast_arrays(left, right)
            return [_fold(add, mul, pairs, result.shape)]
        if name == "iota":
            return [self._constants(np.indices(result.shape)[params["dimension"]], dtype)]
        return _rearrange(name, params, operands, result.shape)

    def _branch(self, index: Node, branches: Sequence[Any], operands: list[Value]) -> list[Value]:
        first, outside, outcomes = self.count, self.known, []
        work = 0.0
        for branch in branches:
            self.known = dict(outside)  # what a branch computes does not exist outside it
            outcomes.append([self.scalars(value) for value in self.replay(branch, operands)])
            work += _work([node for value in outcomes[-1] for node in value.flat], first)
        self.known = outside
        pairs = list(zip(*outcomes, strict=True))

        if index.varying or work <= _CHEAP_BRANCHES:

            def select(*options: Node) -> Node:
                return self.operate(primitives.select_n_p, (index, *options), options[0].dtype, {})

            return [_each(select, *options) for options in pairs]

        distinct = dict.fromkeys(
            nodes
            for options in pairs
            for nodes in zip(*(option.flat for option in options), strict=True)
            if len(set(nodes)) > 1
        )
        switch = self.add(Switch(varying=True, index=index, first=first, results=tuple(distinct)))
        for place, nodes in enumerate(distinct):
            whole = self._result(switch, place, (), nodes[0].dtype, any(n.varying for n in nodes))
            distinct[nodes] = self.scalars(whole).item()
        return [_each(lambda *n: distinct.get(n) or n[0], *options) for options in pairs]


def _work(results: list[Node], first: int) -> float:
    """How many operations per run a branch takes; infinite if it holds more than scalars."""
    seen, work = set(), 0
    while results:
        node = results.pop()
        if node.number >= first and node not in seen:
            if isinstance(node, Switch) or (isinstance(node, Opaque) and not _is_lookup(node)):
                return math.inf
            seen.add(node)
            work += node.varying and isinstance(node, Operation)
            results.extend(node.inputs)
    return work


def _is_lookup(node: Opaque) -> bool:
    return node.equation.primitive.name == "dynamic_slice" and not node.varying


def _rejoin(value: Value) -> Value:
    """The array in memory, if these scalars are just its elements in order."""
    if isinstance(value, Whole) or not isinstance(value.flat[0], Element):
        return value
    (whole,) = value.flat[0].inputs
    assert isinstance(whole, Whole)
    same = whole.shape == value.shape and all(
        isinstance(node, Element) and node.inputs[0] is whole and node.index == index
        for index, node in np.ndenumerate(value)
    )
    return whole if same else value


def _each(function: Callable[..., Any], *arrays: np.ndarray) -> np.ndarray:
    arrays = np.broadcast_arrays(*arrays)
    results = np.empty(arrays[0].shape, object)
    for index in np.ndindex(results.shape):
        results[index] = function(*(array[index] for array in arrays))
    return results


def _fold(
    add: Callable[..., Node], term: Callable[..., Node], factors: Sequence[np.ndarray], shape: Any
) -> np.ndarray:
    """Add up the terms along the leading axes, one result after another, so that few are live."""
    factors, results = [factor.reshape(-1, *shape) for factor in factors], np.empty(shape, object)
    for index in np.ndindex(shape):
        results[index] = functools.reduce(add, map(term, *(f[(..., *index)] for f in factors)))
    return results


def _align(operands: list[np.ndarray], contracted: Any, batch: Any) -> list[np.ndarray]:
    """A product's factors with axes (contracted, batch, left's own, right's own), to broadcast."""
    left, right = (
        np.moveaxis(operand, [*summed, *paired], range(len(summed) + len(paired)))
        for operand, summed, paired in zip(operands, contracted, batch, strict=True)
    )
    common = len(contracted[0]) + len(batch[0])
    return [
        left.reshape(left.shape + (1,) * (right.ndim - common)),
        right.reshape(right.shape[:common] + (1,) * (left.ndim - common) + right.shape[common:]),
    ]


def _rearrange(
    name: str, params: Any, operands: list[np.ndarray], shape: tuple[int, ...]
) -> Sequence[Any] | None:
    """The results of a primitive that only moves elements; None for any other."""
    array = operands[0] if operands else np.empty(0)
    match name:
        case "squeeze" | "reshape" if params.get("dimensions") is None or name == "squeeze":
            return [array.reshape(shape)]
        case "broadcast_in_dim":
            sizes = dict(zip(params["broadcast_dimensions"], array.shape, strict=True))
            return [
                np.broadcast_to(array.reshape([sizes.get(k, 1) for k in range(len(shape))]), shape)
            ]
        case "slice":
            strides = params["strides"] or [1] * array.ndim
            spans: Any = map(slice, params["start_indices"], params["limit_indices"], strides)
            return [array[(*spans, ...)]]
        case "transpose":
            return [array.transpose(params["permutation"])]
        case "rev":
            return [np.flip(array, params["dimensions"])]
        case "concatenate":
            return [np.concatenate(operands, params["dimension"])]
        case "stack":
            return [np.stack(operands, params["axis"])]
        case "unstack":
            return list(np.moveaxis(array, params["axis"], 0))
        case "split":
            return np.split(array, np.cumsum(params["sizes"])[:-1], params["axis"])
        case "pad" if min(map(min, params["padding_config"]), default=-1) >= 0:
            padded = np.full(shape, operands[1].item(), object)
            spans = zip(params["padding_config"], shape, strict=True)
            padded[tuple(slice(low, size - high, gap + 1) for (low, high, gap), size in spans)] = (
                array
            )
            return [padded]
    return None
