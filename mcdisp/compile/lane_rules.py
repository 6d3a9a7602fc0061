"""How each JAX primitive acts on arrays that have the runs on their last axis."""

import dataclasses
import functools
import itertools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from mcdisp.compile import parameters
from mcdisp.compile.traces import bind

_UNROLLED = 24  # the longest sum that is written out

# Their axis parameters count from the front, so a further last axis leaves them valid.
_AXES_FROM_FRONT = frozenset(
    "concatenate stack unstack split squeeze rev reduce_sum reduce_max reduce_min reduce_and "  # noqa: SIM905
    "reduce_or reduce_prod cumsum argmax argmin".split()
)
_ELEMENTWISE = frozenset(
    "abs acos add add_any and asin atan atan2 ceil clamp convert_element_type copy cos cosh div "  # noqa: SIM905
    "eq erf erf_inv exp expm1 floor ge gt integer_pow is_finite le log log1p logistic lt max min "
    "mul ne neg not or pow rem round rsqrt select_n shift_left shift_right_arithmetic "
    "shift_right_logical sign sin sinh sqrt square stop_gradient sub tan tanh xor".split()
)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Lanes:
    """A value that differs from run to run."""

    array: Array  # the shape of one run's value, then the runs


def is_lanes(value: Any) -> bool:
    """Whether a value depends on the run."""
    return isinstance(value, Lanes)


def spread(value: Any, width: int) -> Array:
    """Any value as an array with the runs last."""
    if is_lanes(value):
        return value.array
    shape = jnp.shape(value)
    return lax.broadcast_in_dim(value, (*shape, width), tuple(range(len(shape))))


def apply(equation: Any, operands: Sequence[Any]) -> list[Any]:
    """The results of one traced operation."""
    name = equation.primitive.name
    width = next((operand.array.shape[-1] for operand in operands if is_lanes(operand)), None)
    if (result := _by_rule(_UNROLLERS, equation, operands, width)) is not None:
        return [result if width is None else Lanes(result)]
    if width is None:
        return bind(equation, *operands)
    if name in _ELEMENTWISE:
        shape = equation.outvars[0].aval.shape
        results = bind(equation, *(_expand(x, shape, _leading(x), width) for x in operands))
    elif name in _AXES_FROM_FRONT:
        results = bind(equation, *(spread(operand, width) for operand in operands))
    elif (result := _by_rule(_RESHAPERS, equation, operands, width)) is not None:
        results = [result]
    else:
        axes = [-1 if is_lanes(operand) else None for operand in operands]
        batched = jax.vmap(functools.partial(bind, equation), in_axes=axes, out_axes=-1)
        results = batched(*(x.array if is_lanes(x) else x for x in operands))
    return [Lanes(result) for result in results]


def _by_rule(rules: dict[str, Any], equation: Any, operands: Any, width: Any) -> Array | None:
    if (rule := rules.get(equation.primitive.name)) is None:
        return None
    params = parameters.essential(equation)
    return None if parameters.unread(rule, params) else rule(equation, operands, width, **params)


def _leading(value: Any) -> tuple[int, ...]:
    return tuple(range(value.array.ndim - 1 if is_lanes(value) else jnp.ndim(value)))


def _expand(value: Any, shape: Sequence[int], places: Sequence[int], width: int | None) -> Array:
    """Broadcast to `shape`, and to the runs if `width` is given; axis k goes to `places[k]`."""
    full = tuple(shape) if width is None else (*shape, width)
    if is_lanes(value):
        value, places = value.array, (*places, len(shape))
    return value if jnp.shape(value) == full else lax.broadcast_in_dim(value, full, tuple(places))


def _take(value: Any, axes: Sequence[int], indices: Sequence[int]) -> Any:
    """The slice at these indices, with their axes dropped."""
    array = value.array if is_lanes(value) else value
    starts, limits = [0] * array.ndim, list(array.shape)
    for axis, index in zip(axes, indices, strict=True):
        starts[axis], limits[axis] = index, index + 1
    array = lax.squeeze(lax.slice(array, starts, limits), axes)
    return Lanes(array) if is_lanes(value) else array


def _dot(
    equation: Any, operands: Any, width: int | None, *, dimension_numbers: Any
) -> Array | None:
    contracted, batch = dimension_numbers
    shapes, result = [atom.aval.shape for atom in equation.invars], equation.outvars[0].aval
    sizes = [shapes[0][axis] for axis in contracted[0]]
    alike = all(atom.aval.dtype == result.dtype for atom in equation.invars)
    in_front = all(tuple(axes) == tuple(range(len(axes))) for axes in batch)
    if not (0 < math.prod(sizes) <= _UNROLLED and alike and in_front):
        return None
    shared, kept = len(batch[0]), len(shapes[0]) - len(sizes)
    places = (range(kept), [*range(shared), *range(kept, len(result.shape))])
    terms, is_logic = [], result.dtype == bool
    add, multiply = (lax.bitwise_or, lax.bitwise_and) if is_logic else (lax.add, lax.mul)
    for indices in itertools.product(*map(range, sizes)):
        left, right = (
            _expand(_take(operand, axes, indices), result.shape, place, width)
            for operand, axes, place in zip(operands, contracted, places, strict=True)
        )
        terms.append(multiply(left, right))
    return functools.reduce(add, terms)


def _sum(equation: Any, operands: Any, width: int | None, *, axes: Any) -> Array | None:
    sizes = [equation.invars[0].aval.shape[axis] for axis in axes]
    if not 0 < math.prod(sizes) <= _UNROLLED:
        return None
    terms = (_take(operands[0], axes, at) for at in itertools.product(*map(range, sizes)))
    return functools.reduce(operator.add, (t.array if is_lanes(t) else t for t in terms))


def _broadcast(equation: Any, operands: Any, width: int, *, broadcast_dimensions: Any) -> Array:
    shape, places = equation.params["shape"], broadcast_dimensions
    return lax.broadcast_in_dim(operands[0].array, (*shape, width), (*places, len(shape)))


def _slice(equation: Any, operands: Any, width: int, *, start_indices: Any, strides: Any) -> Array:
    limits = (*equation.params["limit_indices"], width)
    return lax.slice(operands[0].array, (*start_indices, 0), limits, strides and (*strides, 1))


def _transpose(equation: Any, operands: Any, width: int, *, permutation: Any) -> Array:
    return lax.transpose(operands[0].array, (*permutation, len(permutation)))


def _reshape(equation: Any, operands: Any, width: int, *, dimensions: Any) -> Array | None:
    if dimensions is not None:
        return None
    return lax.reshape(operands[0].array, (*equation.params["new_sizes"], width))


def _pad(equation: Any, operands: Any, width: int, *, padding_config: Any) -> Array | None:
    if is_lanes(operands[1]):
        return None
    return lax.pad(operands[0].array, operands[1], (*padding_config, (0, 0, 0)))


def _bitcast(equation: Any, operands: Any, width: int, *, new_dtype: Any) -> Array | None:
    if equation.invars[0].aval.shape != equation.outvars[0].aval.shape:
        return None
    return lax.bitcast_convert_type(operands[0].array, new_dtype)


def _dynamic_slice(equation: Any, operands: Sequence[Any], width: int) -> Array | None:
    if any(map(is_lanes, operands[1:])):
        return None
    starts = (*operands[1:], jnp.zeros_like(operands[-1]))
    sizes = (*equation.params["slice_sizes"], width)
    return lax.dynamic_slice(operands[0].array, starts, sizes, allow_negative_indices=False)


# A rule leaves a case to the general path by returning None, or by not declaring a parameter.
_UNROLLERS: dict[str, Callable[..., Array | None]] = {"dot_general": _dot, "reduce_sum": _sum}
_RESHAPERS: dict[str, Callable[..., Array | None]] = {
    "bitcast_convert_type": _bitcast,
    "broadcast_in_dim": _broadcast,
    "dynamic_slice": _dynamic_slice,
    "pad": _pad,
    "reshape": _reshape,
    "slice": _slice,
    "transpose": _transpose,
}
